"""All columns of a model's data frame, with its index, for a search of their values."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pandas as pd

from .._inputs.alignment import Alignment
from .._inputs.labels import Labels, factorize
from .._inputs.periods import time_ranks
from .._sums.sample import Dimension
from .._thresholds.terms import WIDE_FRAME
from .._typing import Ints, Mask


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

    def hashes(self, columns: Ints, rows: Ints) -> tuple[np.ndarray, Mask]:
        """Numbers that are equal where a column's values are; and whether it has no fractions."""
        numbers = self._numbers(columns, self._in_model(rows))
        numbers = np.nan_to_num(numbers, nan=-np.inf, posinf=np.inf, neginf=-np.inf) + 0.0
        hashes = pd.util.hash_array(numbers.ravel()).reshape(numbers.shape)
        return hashes, (numbers == np.floor(numbers)).all(axis=1)

    def distinct(self, column: int, rows: Ints) -> np.ndarray:
        """The values that a column takes in some rows."""
        return factorize(self._values(column, self._in_model(rows)))[1]

    def labels(self, column: int) -> Labels | None:
        """A whole column, coded in the order of time; None if it cannot be coded.

        Missing values are one more level, at the end.
        """
        with suppress(TypeError):
            codes, labels = factorize(self._values(column, np.arange(self._alignment.nobs)))
            ranks = time_ranks(labels)
            size = len(labels) + int(codes.min() < 0)
            dimension = Dimension(str(self._names[column]), np.arange(size))
            return Labels((dimension,), (np.append(ranks, len(labels))[codes],))
        return None

    def _in_model(self, rows: Ints) -> Ints:
        return rows if self._weighted_rows is None else self._weighted_rows[rows]

    def _values(self, column: int, rows: Ints) -> pd.Series:
        """A column in some of the model's rows."""
        width = self._frame.shape[1]
        if column < width:
            values = self._frame.iloc[:, column].array.take(self._alignment.in_frame(rows))
            return pd.Series(values, copy=False)
        assert self._index is not None
        return pd.Series(self._index.take(rows).get_level_values(int(column) - width))

    def _numbers(self, columns: Ints, rows: Ints) -> np.ndarray:
        """A row of numbers for each column. Text and dates are replaced by codes."""
        numbers = np.empty((len(columns), len(rows)))
        in_bulk = np.zeros(len(columns), dtype=bool)
        if len(columns) > WIDE_FRAME:
            dtypes = self._frame.dtypes
            in_bulk = np.isin(columns, np.flatnonzero([_is_plain_number(e) for e in dtypes]))
            excerpt = self._frame.take(self._alignment.in_frame(rows))
            numbers[in_bulk] = excerpt.iloc[:, columns[in_bulk]].to_numpy(float).T
        for position in np.flatnonzero(~in_bulk):
            numbers[position] = _as_numbers(self._values(columns[position], rows))
        return numbers


def _is_plain_number(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _as_numbers(values: pd.Series) -> np.ndarray:
    if values.dtype.kind in "biuf":
        return values.to_numpy(float, na_value=np.nan)
    try:
        return pd.factorize(values)[0]
    except (TypeError, NotImplementedError):  # Lists and the like are no labels.
        return np.zeros(len(values))
