"""A model's factors, and the treatment's value in each cell of a cluster and a factor's level."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._typing import Floats, Ints
from ..grouping import Cells
from ..rows import Rows, Source

WHOLE_NUMBERS = 2**12
"""How many consecutive values of a regressor, such as a year, can be told apart as levels."""


@dataclass(frozen=True, eq=False)
class Factor:
    """An absorbed set, some dummies, a column of whole numbers, ``given`` codes, or one level."""

    name: str
    size: int = 1
    absorbed: int | None = None
    columns: tuple[int, ...] = ()
    highs: tuple[float, ...] = ()
    """Where the columns are dummies, the value that marks each one's level."""
    given: Ints | None = None
    """For all rows, in the order of time."""

    def codes(self, rows: Rows) -> Ints:
        if self.given is not None:
            return self.given[rows.start : rows.start + len(rows)]
        return self.codes_in(rows.x) if self.absorbed is None else rows.effects[self.absorbed]

    def codes_in(self, x: Floats) -> Ints:
        if self.given is not None:
            return self.given
        if self.highs:
            return (x[:, list(self.columns)] == self.highs) @ np.arange(1, len(self.highs) + 1)
        if self.columns:
            return (x[:, self.columns[0]] % WHOLE_NUMBERS).astype(int) % WHOLE_NUMBERS
        return np.zeros(len(x), dtype=int)

    def is_in(self, rows: Rows) -> bool:
        return bool(self.highs or not self.columns or not (rows.x[:, self.columns[0]] % 1).any())


@dataclass(frozen=True)
class TreatmentHistories:
    """The sums of 1, y and y^2 by cluster and level; None once y is seen to vary in some cell."""

    cells: Cells | None

    @classmethod
    def of(cls, factor: Factor, n_clusters: int, rows: Rows) -> TreatmentHistories:
        if not factor.is_in(rows):
            return cls(None)
        values = np.array([np.ones(len(rows)), rows.y, rows.y**2]).T
        codes = [rows.clusters[0], factor.codes(rows)]
        return cls._if_constant(Cells.of(codes, [n_clusters, factor.size], values))

    @classmethod
    def _if_constant(cls, cells: Cells) -> TreatmentHistories:
        n, total, squares = cells.values.T
        return cls(None if (squares - total**2 / n > 1e-11 * squares).any() else cells)

    def __add__(self, other: TreatmentHistories) -> TreatmentHistories:
        if self.cells is None or other.cells is None:
            return TreatmentHistories(None)
        return self._if_constant(self.cells + other.cells)


def constant_within(source: Source, n_clusters: int, factors: list[Factor]) -> dict[Factor, Cells]:
    """The factors within whose levels each cluster has one value of ``y``, with its cells."""
    if factors and source.in_memory:
        head = source.head()
        factors = [each for each in factors if TreatmentHistories.of(each, n_clusters, head).cells]
    if not factors:
        return {}
    n_sums = min(n_clusters * max(each.size for each in factors), 2**19)
    found = source.total(partial(_paths, factors, n_clusters), n_sums)
    return {each: paths.cells for each, paths in zip(factors, found, strict=True) if paths.cells}


def _paths(factors: list[Factor], n_clusters: int, rows: Rows) -> tuple[TreatmentHistories, ...]:
    return tuple(TreatmentHistories.of(each, n_clusters, rows) for each in factors)
