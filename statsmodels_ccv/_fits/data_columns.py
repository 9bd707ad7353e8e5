"""All columns of a model's data frame, with its index, for a search of their values."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from .._inputs.alignment import Alignment
from .._inputs.labels import Labels, factorize
from .._inputs.periods import time_ranks
from .._sums.sample import Dimension
from .._thresholds.terms import CALENDAR_YEARS, WIDE_FRAME
from .._typing import Floats, Ints, Mask


class DataColumns:
    """Columns are known by position: first the frame's, then the levels of the index.

    Rows are numbered among those of the model that have weight.
    """

    def __init__(self, alignment: Alignment, positive: Mask | None) -> None:
        self._alignment = alignment
        self._weighted_rows = None if positive is None else np.flatnonzero(positive)
        self.nobs = alignment.nobs if positive is None else int(positive.sum())
        is_usable = isinstance(alignment.frame, pd.DataFrame) and alignment.is_unchanged
        self._frame = alignment.frame if is_usable else pd.DataFrame()
        self._fetched: dict[int, np.ndarray | ExtensionArray] = {}
        self._index = alignment.index
        self._names = list(alignment.column_names) if is_usable else []
        if self._index is not None and not isinstance(self._index, pd.RangeIndex):
            self._names += ["the index" if name is None else name for name in self._index.names]

    def all_but(self, names: Collection[str]) -> Ints:
        """The positions of all other columns."""
        return np.array([j for j, name in enumerate(self._names) if name not in names], dtype=int)

    def numbers(self, columns: Ints, rows: Ints) -> Floats:
        """A row of numbers for each column, in some rows. Text and dates are replaced by codes."""
        rows, numbers = self._in_model(rows), np.empty((len(columns), len(rows)))
        one_by_one = list(range(len(columns)))
        if len(columns) > WIDE_FRAME:
            is_plain = list(map(_is_plain_number, self._frame.dtypes.tolist()))
            in_bulk = np.isin(columns, np.flatnonzero(is_plain))
            excerpt = self._frame.take(self._alignment.in_frame(rows))
            numbers[in_bulk] = excerpt.take(columns[in_bulk], axis=1).to_numpy(float).T
            one_by_one = np.flatnonzero(~in_bulk).tolist()
        for position in one_by_one:
            numbers[position] = _as_numbers(self._values(columns[position], rows))
        return numbers

    def dates_or_years(self, columns: Ints, numbers: Floats) -> Ints:
        """Those of some columns that hold dates, or whose `numbers` look like years."""
        first, last = CALENDAR_YEARS
        lowest, highest = np.fmin.reduce(numbers, axis=1), np.fmax.reduce(numbers, axis=1)
        is_year = (lowest >= first) & (highest <= last)
        fetched = self._fetched  # It holds all the dates, since they are never read in bulk.
        is_date = [j in fetched and fetched[j].dtype.kind == "M" for j in columns.tolist()]
        return columns[is_year | np.array(is_date, dtype=bool)]

    def distinct(self, column: int, rows: Ints) -> np.ndarray:
        """The values that a column takes in some rows."""
        return factorize(pd.Series(self._values(column, self._in_model(rows))))[1]

    def labels(self, column: int) -> Labels | None:
        """A whole column, with missing values as a level; None if it cannot be coded."""
        with suppress(TypeError):
            values = self._values(column, np.arange(self._alignment.nobs))
            codes, labels = factorize(pd.Series(values, copy=False))
            if codes.min() < 0:  # The level of missing values repeats the latest one's label.
                codes, labels = (
                    codes % (len(labels) + 1),
                    np.append(labels, labels[[time_ranks(labels).argmax()]]),
                )
            return Labels((Dimension(str(self._names[column]), labels),), (codes,))
        return None

    def _in_model(self, rows: Ints) -> Ints:
        return rows if self._weighted_rows is None else self._weighted_rows[rows]

    def _values(self, column: int, rows: Ints) -> np.ndarray | ExtensionArray:
        """A column in some of the model's rows."""
        width = self._frame.shape[1]
        if column >= width:
            assert self._index is not None
            return self._index.take(rows).get_level_values(int(column) - width).array
        if column not in self._fetched:
            self._fetched[column] = self._fetch(column)
        return self._fetched[column].take(self._alignment.in_frame(rows))

    def _fetch(self, column: int) -> np.ndarray | ExtensionArray:
        """A whole column of the frame, without a copy."""
        series = self._frame[self._names[column]]
        if not isinstance(series, pd.Series):  # Several columns share the name.
            series = self._frame.iloc[:, column]
        return series.to_numpy() if _is_plain_number(series.dtype) else series.array


def _is_plain_number(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _as_numbers(values: np.ndarray | ExtensionArray) -> np.ndarray:
    """Numbers as they are, and codes for any other values."""
    if isinstance(values, np.ndarray):
        return values
    if values.dtype.kind in "biuf":
        return values.to_numpy(dtype=float, na_value=np.nan)
    try:
        return values.factorize()[0]
    except (TypeError, NotImplementedError):  # Lists and the like are no labels.
        return np.zeros(len(values))
