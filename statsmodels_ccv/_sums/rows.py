"""Blocks of rows, and sources that add up a function of their blocks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from .._typing import Floats, Ints, Mask

Sums = TypeVar("Sums")

Job = Callable[[], Any]
"""A computation that reads a source. It may be begun again, so it changes nothing until it ends."""

BLOCK_ROWS = 2**15
"""Rows reduced at a time: few enough that a block's temporaries stay in the processor's cache."""

UNKNOWN_START = -(2**62)
"""The position of rows whose order may differ from one visit to the next."""

MAX_FLOATS = 2**28
"""The largest single array (2 GB) that a method may build before it is refused."""


class Source(Protocol):
    """Rows that can be visited a block at a time: arrays in memory, or Dask partitions."""

    @property
    def in_memory(self) -> bool:
        """Whether a further visit is cheap."""

    def total(self, sums_of: Callable[[Rows], Sums], n_sums: int = 1) -> Sums:
        """Add ``sums_of(block)`` over blocks. ``n_sums`` is how many groups it sums by."""

    def in_one_pass(self, *jobs: Job) -> list[Any]:
        """The results of independent jobs, which share their readings if those are costly."""

    def collect(self) -> Rows:
        """Return all rows at once, or raise if they are not in memory."""

    def head(self) -> Rows:
        """The first few thousand of rows in memory: enough to rule most things out."""


class Assigned(NamedTuple):
    """What each row was assigned."""

    arms: Ints
    doses: Floats | None = None
    """Centred and scaled, a column for each."""
    units: Ints | None = None
    """The codes of the groups of rows that were assigned together."""

    def select(self, rows: slice | Mask | Ints) -> Assigned:
        doses, units = (None if each is None else each[rows] for each in (self.doses, self.units))
        return Assigned(self.arms[rows], doses, units)


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of a regression, with ``x`` and ``y`` already times ``root_weights``."""

    x: Floats
    y: Floats
    root_weights: Floats | None = None
    clusters: tuple[Ints, ...] = ()
    effects: tuple[Ints, ...] = ()
    assigned: Assigned | None = None
    start: int = 0
    """The position of the first row among all rows."""
    first_stage: Floats | None = None
    """For two-stage least squares: the spare instruments, then the first stage's residuals."""

    in_memory = True

    def __len__(self) -> int:
        return len(self.y)

    def select(self, rows: slice | Mask | Ints, start: int = 0) -> Rows:
        def pick(column: Any) -> Any:
            return None if column is None else column[rows]

        return Rows(
            self.x[rows],
            self.y[rows],
            pick(self.root_weights),
            tuple(map(pick, self.clusters)),
            tuple(map(pick, self.effects)),
            self.assigned and self.assigned.select(rows),
            start,
            pick(self.first_stage),
        )

    @property
    def weights(self) -> Floats | None:
        return None if self.root_weights is None else self.root_weights**2

    @property
    def treatment(self) -> Assigned:
        assert self.assigned is not None
        return self.assigned

    def cells(self, n_arms: int) -> Ints:
        """Codes of cluster and arm."""
        cells = np.multiply(self.clusters[0], n_arms, dtype=np.intp)
        cells += self.treatment.arms
        return cells

    @property
    def arms(self) -> Ints:
        """For two arms: ``2 m`` for cluster m's controls, ``2 m + 1`` for its treated."""
        return self.cells(2)

    @property
    def columns(self) -> Floats:
        """``[x, y]``, column-major."""
        return np.vstack([self.x.T, self.y]).T

    def whiten(self, columns: Floats) -> Floats:
        return columns if self.root_weights is None else columns * self.root_weights[:, None]

    def total(self, sums_of: Callable[[Rows], Sums], n_sums: int = 1) -> Sums:
        # Blocks grow with the number of sums, so that adding them never costs more than the rows.
        size = max(BLOCK_ROWS, 2 * n_sums)
        starts = range(0, max(len(self), 1), size)
        blocks = (self.select(slice(i, i + size), self.start + i) for i in starts)
        return reduce(add, map(sums_of, blocks))

    def in_one_pass(self, *jobs: Job) -> list[Any]:
        return [job() for job in jobs]

    def collect(self) -> Rows:
        return self

    def head(self) -> Rows:
        return self.select(slice(4096), self.start)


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
            f"{what} would take {8 * n_floats / 2**30:,.1f} GB; the limit is "
            f"{8 * MAX_FLOATS / 2**30:.0f} GB. {remedy}"
        )
