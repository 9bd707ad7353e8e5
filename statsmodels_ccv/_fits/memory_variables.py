"""Regressors or instruments that are an array in memory."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd

from .._inputs.alignment import Alignment
from .._inputs.labels import Labels, encode, split_columns
from .._sums.cluster_support import ColumnSums, cluster_moments, count_support
from .._sums.grouping import Nesting
from .._sums.rows import Rows
from .._sums.treatment.coding import MAX_BASIS
from .._thresholds.terms import ENOUGH_TO_COMPARE, FEWEST_CLUSTERS, GLIMPSE_ROWS
from .._typing import ColumnsLike, Floats, Ints, Mask
from .data_columns import DataColumns
from .layout import Layout
from .variables import Clusters, TwoValued, Variables


def glimpse(nobs: int) -> slice:
    """About `GLIMPSE_ROWS` rows, spread through the data, to rule columns out cheaply."""
    return slice(None, None, nobs // GLIMPSE_ROWS | 1)  # An odd step does not skip every other.


class MemoryVariables(Variables):
    """The columns of ``values``. Rows of zero weight count as absent."""

    def __init__(
        self,
        layout: Layout,
        values: Floats,
        alignment: Alignment,
        weights: Floats | None = None,
        effects: tuple[Ints, ...] = (),
    ) -> None:
        super().__init__(layout)
        self.alignment, self._values, self._effects = alignment, values, effects
        self.width = min(self.width, values.shape[1])  # A dispersion has a name but no column.
        self.positive: Mask | None = None if weights is None or weights.all() else weights > 0
        """The rows that have weight, if some have none."""
        self._counted: dict[Labels, Labels] = {}

    def counted(self, labels: Clusters) -> Labels:
        assert isinstance(labels, Labels)
        if self.positive is None:
            return labels
        if labels not in self._counted:
            self._counted[labels] = labels.select(self.positive)
        return self._counted[labels]

    @cached_property
    def values(self) -> Floats:
        """The columns, in the rows that have weight."""
        values = self._values[:, : self.width]
        return values if self.positive is None else values[self.positive]

    @property
    def nobs(self) -> int:
        return len(self.values)

    def source(self, labels: Clusters) -> Rows:
        effects = tuple(e if self.positive is None else e[self.positive] for e in self._effects)
        unused_outcome = self.values[:, 0]
        return Rows(self.values, unused_outcome, None, self.counted(labels).codes, effects)

    @cached_property
    def two_valued(self) -> TwoValued:
        some = self.values[glimpse(self.nobs)]
        at_most_two = ((some == some.min(axis=0)) | (some == some.max(axis=0))).all(axis=0)
        found = {}
        for j in np.flatnonzero(at_most_two).tolist():
            if j == self.layout.intercept:
                continue
            column = np.ascontiguousarray(self.values[:, j])
            low, high = column.min(), column.max()
            n_extreme = np.count_nonzero(column == low) + np.count_nonzero(column == high)
            if low < high and n_extreme == len(column):
                found[j] = (float(low), float(high))
        return found

    def cluster_support(self, labels: Clusters, columns: ColumnSums, within: bool) -> Ints:
        rows, sizes = self.source(labels), map(len, labels.dimensions)
        counts = [_support(rows, columns, within, *each) for each in enumerate(sizes)]
        return np.stack(counts, axis=1)

    @cached_property
    def data_columns(self) -> DataColumns:
        return DataColumns(self.alignment, self.positive)

    def in_data(self, name: str) -> bool:
        return self.alignment.has_column(name)

    def split(self, value: ColumnsLike) -> Sequence[ColumnsLike]:
        return split_columns(value, self.alignment, "treatment")

    def coding(self, column: ColumnsLike) -> tuple[int, ...]:
        labels = self.counted(encode(column, self.alignment, "treatment"))
        (codes,), (levels,) = labels.codes, labels.dimensions
        dummies = self._dummies_of(codes, len(levels)) if len(levels) <= MAX_BASIS else ()
        if dummies and len(levels) <= 2:
            return dummies[:1]
        # A column that equals it comes first: other dummies may be constant within a dose's levels.
        numbers = pd.to_numeric(pd.Series(levels.labels), errors="coerce").to_numpy(float)[codes]
        equal = tuple(j for j, each in enumerate(self.values.T) if np.array_equal(each, numbers))
        return equal[:1] or dummies

    def _dummies_of(self, codes: Ints, n_levels: int) -> tuple[int, ...]:
        """The two-valued columns that are constant within each level."""
        return tuple(
            j
            for j, (_, high) in self.two_valued.items()
            if Nesting.of(codes, n_levels, self.values[:, j] == high).holds
        )


def _support(rows: Rows, columns: ColumnSums, within: bool, dimension: int, size: int) -> Ints:
    """`count_support` on a glimpse of the rows, and on all of them where that finds too few."""
    some = rows.select(glimpse(len(rows)))
    moments = _moments(columns, dimension, size, some)
    counts = count_support(moments)
    if len(some) == len(rows):
        return counts
    if np.count_nonzero(moments[:, 0]) < ENOUGH_TO_COMPARE:
        counts[:] = 0  # Too few clusters were seen to know the usual value, so count all anew.
    supporting, varying = counts
    doubtful = np.flatnonzero((varying if within else supporting) < FEWEST_CLUSTERS).tolist()
    if doubtful:
        sums_of = partial(_moments, [columns[j] for j in doubtful], dimension, size)
        counts[:, doubtful] = count_support(rows.total(sums_of, size))
    return counts


def _moments(columns: ColumnSums, dimension: int, size: int, rows: Rows) -> Floats:
    return cluster_moments(columns, rows.clusters[dimension], size, rows.x)
