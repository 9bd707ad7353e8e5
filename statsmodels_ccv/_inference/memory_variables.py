"""Regressors or instruments that are an array in memory."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd

from .._inputs.alignment import Alignment
from .._inputs.labels import Labels, encode, split_columns
from .._sums.carriers import fewest_carriers, value_counts
from .._sums.coding import MAX_BASIS
from .._sums.grouping import Nesting
from .._sums.rows import Rows
from .._typing import ColumnsLike, Floats, Ints, Mask
from .variables import Clusters, Layout, TwoValued, Variables


class MemoryVariables(Variables):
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
        self.positive: Mask | None = None if weights is None or weights.all() else weights > 0
        """The rows that have weight, if some have none."""

    def counted(self, labels: Clusters) -> Labels:
        """The labels of the rows that have weight."""
        assert isinstance(labels, Labels)
        return labels if self.positive is None else labels.select(self.positive)

    @cached_property
    def values(self) -> Floats:
        """In the rows that have weight. Some models' parameters have no column."""
        values = self._values[:, : len(self.names)]
        return values if self.positive is None else values[self.positive]

    def source(self, labels: Clusters) -> Rows:
        effects = tuple(e if self.positive is None else e[self.positive] for e in self._effects)
        return Rows(self.values, self.values[:, 0], None, self.counted(labels).codes, effects)

    @cached_property
    def two_valued(self) -> TwoValued:
        glimpse, found = self.values[_glimpse(len(self.values))], {}
        for j in np.flatnonzero(_at_most_two_values(glimpse)):
            column = np.ascontiguousarray(self.values[:, j])
            if column.min() < column.max() and _at_most_two_values(column):
                found[int(j)] = (float(column.min()), float(column.max()))
        return found

    def rarely_varying(self, labels: Clusters) -> list[int]:
        rows, sizes = self.source(labels), [len(each) for each in labels.dimensions]
        glimpse = rows.select(_glimpse(len(rows)))
        columns = [j for j in self.lone_columns if j < rows.x.shape[1]]
        x = glimpse.x[:, columns]
        possible = _at_most_two_values(x) & ~(x == 1).all(axis=0)
        possible &= fewest_carriers(_counts(sizes, columns, x.max(axis=0), glimpse)) <= 2
        columns = [j for j, may in zip(columns, possible, strict=True) if may]
        columns = [j for j in columns if j in self.two_valued]
        if not columns:
            return []
        highs = np.array([self.two_valued[j][1] for j in columns])
        carriers = fewest_carriers(rows.total(partial(_counts, sizes, columns, highs), max(sizes)))
        return [j for j, count in zip(columns, carriers, strict=True) if count <= 2]

    def in_data(self, name: str) -> bool:
        return self.alignment.has_column(name)

    def split(self, value: ColumnsLike) -> Sequence[ColumnsLike]:
        return split_columns(value, self.alignment, "treatment")

    def coding(self, column: ColumnsLike) -> tuple[int, ...]:
        labels = self.counted(encode(column, self.alignment, "treatment"))
        (codes,), (levels,) = labels.codes, labels.dimensions
        if len(levels) <= MAX_BASIS:
            highs = ((j, self.values[:, j] == high) for j, (_, high) in self.two_valued.items())
            dummies = [j for j, high in highs if Nesting.of(codes, len(levels), high).holds]
            if dummies:
                return tuple(dummies if len(levels) > 2 else dummies[:1])
        numbers = pd.to_numeric(pd.Series(levels.labels), errors="coerce").to_numpy(float)[codes]
        return tuple(j for j, each in enumerate(self.values.T) if np.array_equal(each, numbers))[:1]


def _glimpse(nobs: int) -> slice:
    """About two thousand rows, spread through the data, to rule columns out cheaply."""
    return slice(None, None, nobs // 2000 | 1)


def _at_most_two_values(columns: Floats) -> Mask:
    return ((columns == columns.min(axis=0)) | (columns == columns.max(axis=0))).all(axis=0)


def _counts(sizes: list[int], columns: list[int], highs: Floats, rows: Rows) -> tuple[Floats, ...]:
    at_high = rows.x[:, columns] == highs
    return tuple(value_counts(*each, at_high) for each in zip(rows.clusters, sizes, strict=True))
