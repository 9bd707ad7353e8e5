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
        self._index = alignment.index
        self._names = list(self._frame.columns)
        if self._index is not None and not isinstance(self._index, pd.RangeIndex):
            self._names += ["the index" if name is None else name for name in self._index.names]

    def all_but(self, names: Collection[str]) -> Ints:
        """The positions of all other columns."""
        return np.flatnonzero([name not in names for name in self._names])

    def numbers(self, columns: Ints, rows: Ints) -> Floats:
        """A row of numbers for each column, in some rows. Text and dates are replaced by codes."""
        rows, numbers = self._in_model(rows), np.empty((len(columns), len(rows)))
        in_bulk = np.zeros(len(columns), dtype=bool)
        if len(columns) > WIDE_FRAME:
            dtypes = self._frame.dtypes
            in_bulk = np.isin(columns, np.flatnonzero(list(map(_is_plain_number, dtypes.tolist()))))
            excerpt = self._frame.take(self._alignment.in_frame(rows))
            numbers[in_bulk] = excerpt.iloc[:, columns[in_bulk]].to_numpy(float).T
        for position in np.flatnonzero(~in_bulk):
            numbers[position] = _as_numbers(self._values(columns[position], rows))
        return numbers

    def dates_or_years(self, columns: Ints, numbers: Floats) -> Ints:
        """Those of some columns that hold dates, or whose `numbers` look like years."""
        first, last = CALENDAR_YEARS
        lowest, highest = np.fmin.reduce(numbers, axis=1), np.fmax.reduce(numbers, axis=1)
        is_date = [dtype.kind == "M" for dtype in self._frame.dtypes.tolist()]
        is_year = (lowest >= first) & (highest <= last)
        return columns[is_year | np.isin(columns, np.flatnonzero(is_date))]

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
        series = self._frame[self._names[column]]
        if not isinstance(series, pd.Series):  # Several columns share the name.
            series = self._frame.iloc[:, column]
        values = series.to_numpy() if _is_plain_number(series.dtype) else series.array
        return values.take(self._alignment.in_frame(rows))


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
