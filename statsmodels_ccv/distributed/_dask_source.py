"""Turning partitions into the rows that the sums are made of."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from .._inputs.labels import positions_in
from .._sums.rows import Assigned, Job, Rows, Sums
from .._sums.sample import Dimension
from .._sums.treatment.coding import Coder
from .._typing import Ints
from ._batching import in_one_pass
from ._checked_reader import CheckedReader, changed
from ._reading import PartitionRows

Coded = tuple[tuple[str, np.ndarray, Ints | None], ...]
"""For each column: its name, its labels, and any renumbering of their codes."""


def not_in_memory(what: str) -> ValueError:
    return ValueError(
        f"{what} needs the rows in memory, and this model's are in a Dask DataFrame. Fit "
        "data.compute() with statsmodels_ccv.ols, or choose a method that works from sums."
    )


def columns_of(dimensions: tuple[Dimension, ...]) -> Coded:
    return tuple((each.name, each.labels, None) for each in dimensions)


@dataclass(frozen=True)
class Loader:
    """Makes a partition's `Rows`. It is sent to the workers."""

    keep_weightless: bool = True
    clusters: Coded = ()
    effects: Coded = ()
    coding: Coder | None = None
    units: Coded = ()
    whiten: bool = True

    def rows(self, piece: PartitionRows) -> Rows:
        piece = piece if self.keep_weightless else piece.with_weight
        clusters, effects, units = (
            tuple(_codes(piece, *each) for each in columns)
            for columns in (self.clusters, self.effects, self.units)
        )
        assigned = None
        if self.coding is not None:
            arms, doses, _ = self.coding(piece.x)
            assigned = Assigned(arms, doses, *units)
        return replace(
            piece.rows(self.whiten), clusters=clusters, effects=effects, assigned=assigned
        )


def _codes(piece: PartitionRows, name: str, labels: np.ndarray, numbers: Ints | None) -> Ints:
    codes, present = piece.coded(name)
    known = positions_in(labels, present)
    if codes.min(initial=0) < 0 or known.min(initial=0) < 0:
        raise changed(f"other values of {name!r}")
    return (known if numbers is None else numbers[known]).take(codes)


def _sums(
    loader: Loader, sums_of: Callable[[Rows], Sums], n_sums: int, piece: PartitionRows
) -> Sums | None:
    rows = loader.rows(piece)
    return rows.total(sums_of, n_sums) if len(rows) else None


@dataclass(frozen=True)
class DaskSource:
    checked_reader: CheckedReader
    loader: Loader = Loader()
    in_memory = False

    def changed(self, **changes: Any) -> DaskSource:
        return DaskSource(self.checked_reader, replace(self.loader, **changes))

    def total(self, sums_of: Callable[[Rows], Sums], n_sums: int = 1) -> Sums:
        loader = self.loader
        names = [name for name, _, _ in (*loader.clusters, *loader.effects, *loader.units)]
        return self.checked_reader.total(partial(_sums, loader, sums_of, n_sums), names)

    def in_one_pass(self, *jobs: Job) -> list[Any]:
        return in_one_pass(*jobs)

    def collect(self) -> NoReturn:
        raise not_in_memory("resampling single rows")

    head = collect
