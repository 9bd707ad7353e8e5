"""Regressors or instruments that are an array in memory."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial

import numpy as np
import pandas as pd

from .._inputs.alignment import Alignment
from .._inputs.labels import Labels, encode, split_columns
from .._inputs.periods import is_called_time
from .._sums.cluster_support import FEWEST, Watched, carriers, moments
from .._sums.grouping import Nesting
from .._sums.rows import Rows
from .._sums.treatment.coding import MAX_BASIS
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
        self.width = min(self.width, values.shape[1])
        self.positive: Mask | None = None if weights is None or weights.all() else weights > 0
        """The rows that have weight, if some have none."""

    def counted(self, labels: Clusters) -> Labels:
        """The labels of the rows that have weight."""
        assert isinstance(labels, Labels)
        return labels if self.positive is None else labels.select(self.positive)

    @cached_property
    def values(self) -> Floats:
        """In the rows that have weight."""
        values = self._values[:, : self.width]
        return values if self.positive is None else values[self.positive]

    def source(self, labels: Clusters) -> Rows:
        effects = tuple(e if self.positive is None else e[self.positive] for e in self._effects)
        return Rows(self.values, self.values[:, 0], None, self.counted(labels).codes, effects)

    @cached_property
    def two_valued(self) -> TwoValued:
        glimpse, found = self.values[_glimpse(len(self.values))], {}
        for j in np.flatnonzero(_at_most_two_values(glimpse)):
            if self.names[j] == "Intercept" and "Intercept" in self.terms:
                continue
            column = np.ascontiguousarray(self.values[:, j])
            low, high = column.min(), column.max()
            if low < high and sum(np.count_nonzero(column == v) for v in (low, high)) == len(
                column
            ):
                found[int(j)] = (float(low), float(high))
        return found

    def carriers(self, labels: Clusters, watched: Watched, inside: bool) -> Ints:
        rows, counts = self.source(labels), []
        glimpse = rows.select(_glimpse(len(rows)))
        for d, size in enumerate(map(len, labels.dimensions)):
            sums = _moments(watched, d, size, glimpse)
            found = carriers(sums)
            if len(glimpse) < len(rows):
                found *= np.count_nonzero(sums[:, 0]) >= 2 * FEWEST - 1
                doubtful = np.flatnonzero(found[int(inside)] < FEWEST).tolist()
                sums_of = partial(_moments, [watched[j] for j in doubtful], d, size)
                found[:, doubtful] = carriers(rows.total(sums_of, size)) if doubtful else 0
            counts.append(found)
        return np.stack(counts, axis=1)

    def time_columns(self) -> dict[str, np.ndarray]:
        frame, found = self.alignment.frame, {}
        if not isinstance(frame, pd.DataFrame):
            return {}
        dated = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
        for name in [*frame.columns, *frame.index.names]:
            with suppress(ValueError):  # The frame may have changed since the fit.
                if isinstance(name, str) and (name in dated or is_called_time(name)):
                    column = self.alignment.column(name, "time").array
                    found[name] = column if self.positive is None else column[self.positive]
        return found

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


def _moments(watched: Watched, dimension: int, size: int, rows: Rows) -> Floats:
    return moments(watched, rows.clusters[dimension], size, rows.x)
