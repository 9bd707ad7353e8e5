"""Blocks of rows, and sources that add up a function of their blocks.

Estimators ask a source only for totals, so the same code serves arrays in memory and data that are
read in partitions.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from .._thresholds.resources import BLOCK_ROWS, FLOATS_IN_A_GB, HEAD_ROWS, MAX_FLOATS
from .._typing import Floats, Ints, Mask

Sums = TypeVar("Sums")

Job = Callable[[], Any]
"""A computation that reads a source. It may be begun again, so it changes nothing until it ends."""

SlopeColumns = tuple[tuple[int, Floats], ...]
"""For each varying slope: the position of its set of effects, and its standardised variable."""

UNKNOWN_START = -(2**62)
"""The `Rows.start` of rows whose order may differ from one visit to the next."""


class Source(Protocol):
    """Rows that can be visited a block at a time: arrays in memory, or Dask partitions."""

    @property
    def in_memory(self) -> bool:
        """Whether the rows are in memory, so that a further visit is cheap."""

    def total(self, sums_of: Callable[[Rows], Sums], n_sums: int = 1) -> Sums:
        """Add up ``sums_of(block)`` over the blocks.

        ``n_sums`` is roughly how many groups it sums by. It only guides the size of the blocks.
        """

    def in_one_pass(self, *jobs: Job) -> list[Any]:
        """Return the results of independent jobs, which share any costly readings."""

    def collect(self) -> Rows:
        """Return all rows at once, or raise if they are not in memory."""

    def head(self) -> Rows:
        """Return the first few thousand rows, in memory."""


class Assigned(NamedTuple):
    """The treatment that each row was assigned."""

    arms: Ints
    """The code of each row's arm. With two arms, 0 is control and 1 is treated."""
    doses: Floats | None = None
    """The continuous treatments, centred and scaled, with a column for each."""
    units: Ints | None = None
    """The codes of the groups of rows that were assigned together."""

    def select(self, rows: slice | Mask | Ints) -> Assigned:
        return Assigned(self.arms[rows], _pick(self.doses, rows), _pick(self.units, rows))


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of a regression, with ``x`` and ``y`` already times ``root_weights``.

    Rows in memory are also the simplest `Source`.
    """

    x: Floats
    y: Floats
    root_weights: Floats | None = None
    """The square roots of the weights, or None without weights."""
    clusters: tuple[Ints, ...] = ()
    """Each row's cluster code, with an array for each dimension of clustering."""
    effects: tuple[Ints, ...] = ()
    """Each row's level, with an array for each set of absorbed fixed effects."""
    assigned: Assigned | None = None
    start: int = 0
    """The position of the first row among all rows."""
    first_stage: Floats | None = None
    """For two-stage least squares: the spare instruments, then the first stage's residuals."""
    slopes: SlopeColumns = ()
    """The variables on which absorbed effects have slopes. They are not whitened."""

    in_memory = True

    def __len__(self) -> int:
        return len(self.y)

    def select(self, rows: slice | Mask | Ints, start: int = 0) -> Rows:
        """Return some of the rows, as a block whose position among all rows is ``start``."""
        return Rows(
            self.x[rows],
            self.y[rows],
            _pick(self.root_weights, rows),
            tuple(codes[rows] for codes in self.clusters),
            tuple(codes[rows] for codes in self.effects),
            None if self.assigned is None else self.assigned.select(rows),
            start,
            _pick(self.first_stage, rows),
            tuple((index, column[rows]) for index, column in self.slopes),
        )

    @property
    def weights(self) -> Floats | None:
        return None if self.root_weights is None else self.root_weights**2

    @property
    def treatment(self) -> Assigned:
        """What the rows were assigned, where that is known to have been given."""
        assert self.assigned is not None
        return self.assigned

    def cells(self, n_arms: int) -> Ints:
        """Return each row's code for its cluster m and arm a together: ``m * n_arms + a``."""
        cells = np.multiply(self.clusters[0], n_arms, dtype=np.intp)
        cells += self.treatment.arms
        return cells

    @property
    def arms(self) -> Ints:
        """The `cells` of two arms: 2 m for cluster m's controls, and 2 m + 1 for its treated."""
        return self.cells(2)

    @property
    def columns(self) -> Floats:
        """The matrix ``[x, y]``, stored column by column."""
        return np.vstack([self.x.T, self.y]).T

    def whiten(self, columns: Floats) -> Floats:
        """Multiply further columns by the root weights, as ``x`` and ``y`` have been."""
        return columns if self.root_weights is None else columns * self.root_weights[:, None]

    def total(self, sums_of: Callable[[Rows], Sums], n_sums: int = 1) -> Sums:
        # Blocks grow with the number of sums, so that adding them never costs more than the rows.
        size = max(BLOCK_ROWS, 2 * n_sums)
        if len(self) <= size:
            return sums_of(self)
        starts = range(0, len(self), size)
        blocks = (self.select(slice(i, i + size), self.start + i) for i in starts)
        return reduce(add, map(sums_of, blocks))

    def in_one_pass(self, *jobs: Job) -> list[Any]:
        return [job() for job in jobs]

    def collect(self) -> Rows:
        return self

    def head(self) -> Rows:
        return self.select(slice(HEAD_ROWS), self.start)


@dataclass(frozen=True)
class TransformedSource:
    """A source whose blocks pass through ``step`` when visited, so no copy of them is kept."""

    source: Source
    step: Callable[[Rows], Rows]

    def total(self, sums_of: Callable[[Rows], Sums], n_sums: int = 1) -> Sums:
        return self.source.total(partial(_after, self.step, sums_of), n_sums)

    def in_one_pass(self, *jobs: Job) -> list[Any]:
        return self.source.in_one_pass(*jobs)

    def collect(self) -> Rows:
        return self.step(self.source.collect())

    def head(self) -> Rows:
        return self.step(self.source.head())

    @property
    def in_memory(self) -> bool:
        return self.source.in_memory


def select_rows(source: Source, rows: slice | Ints) -> Source:
    """Return some rows of a source that is in memory, without transforming the others."""
    if isinstance(source, TransformedSource):
        return TransformedSource(select_rows(source.source, rows), source.step)
    return source.collect().select(rows)


def block_slices(nobs: int) -> list[slice]:
    """The rows of each block. A block is short enough to stay in the processor's cache."""
    return [slice(start, start + BLOCK_ROWS) for start in range(0, nobs, BLOCK_ROWS)]


def _pick(column: np.ndarray | None, rows: slice | Mask | Ints) -> np.ndarray | None:
    return None if column is None else column[rows]


def _after(step: Callable[[Rows], Rows], sums_of: Callable[[Rows], Any], rows: Rows) -> Any:
    return sums_of(step(rows))


def add(left: Any, right: Any) -> Any:
    """Add the sums of two disjoint sets of rows. Tuples add element by element."""
    if isinstance(left, tuple):
        return tuple(map(add, left, right))
    return left + right


def require_memory(n_floats: float, what: str, remedy: str) -> None:
    """Refuse, before any work is done, to build an array of more than `MAX_FLOATS` numbers."""
    if n_floats > MAX_FLOATS:
        raise ValueError(
            f"{what} would take {n_floats / FLOATS_IN_A_GB:,.1f} GB; the limit is "
            f"{MAX_FLOATS / FLOATS_IN_A_GB:.0f} GB. {remedy}"
        )
