"""Turning partitions into the rows that the sums are made of."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, NoReturn

import numpy as np

from .._inputs.labels import positions_in
from .._sums.rows import Assigned, Job, Rows, Source, Sums, TransformedSource
from .._sums.sample import Dimension
from .._sums.treatment.coding import Coder
from .._typing import Ints
from ._batching import in_one_pass
from ._checked_reader import CheckedReader, changed
from ._reading import PartitionRows

Coded = tuple[tuple[str, np.ndarray, Ints | None], ...]
"""Columns of labels: each one's name, its labels in all partitions, and any new codes for them."""


def not_in_memory(what: str) -> ValueError:
    """The error for something that cannot be computed from sums."""
    return ValueError(
        f"{what} needs the rows in memory, and this model's are in a Dask DataFrame. Fit "
        "data.compute() with statsmodels_ccv.ols, or choose a method that works from sums."
    )


def columns_of(dimensions: tuple[Dimension, ...]) -> Coded:
    """The columns of some dimensions, with their codes as they are."""
    return tuple((each.name, each.labels, None) for each in dimensions)


@dataclass(frozen=True)
class Loader:
    """Makes a partition's `Rows`. It is sent to the workers."""

    keep_weightless: bool = True
    """Whether to keep the rows whose weight is 0."""
    clusters: Coded = ()
    effects: Coded = ()
    """The absorbed effects."""
    coding: Coder | None = None
    """Finds each row's treatment from its regressors, for the types that need it."""
    units: Coded = ()
    """The units to which that treatment was assigned, if they are not rows."""
    whiten: bool = True
    """Whether to multiply each row by the square root of its weight."""

    def kept(self, partition: PartitionRows) -> PartitionRows:
        return partition if self.keep_weightless else partition.with_weight

    def source(self, partition: PartitionRows) -> Source:
        """A partition's rows. Each block is finished only when visited, while it is in cache."""
        partition = self.kept(partition)
        columns = (*self.clusters, *self.units, *self.effects)
        local = Rows(
            partition.x,
            partition.y,
            partition.root_weights if self.whiten else None,
            clusters=tuple(partition.coded(name)[0] for name, _, _ in columns),
            start=partition.start,
        )
        tables = [_shared_codes(partition, *column) for column in columns]
        return TransformedSource(local, partial(self._finish, tables))

    def _finish(self, tables: list[Ints], local: Rows) -> Rows:
        """Whiten a block, find its treatment, and look its local codes up in the ``tables``."""
        codes = map(np.take, tables, local.clusters)
        clusters = tuple(islice(codes, len(self.clusters)))
        units = tuple(islice(codes, len(self.units)))
        assigned = None
        if self.coding is not None:
            arms, doses, _ = self.coding(local.x)
            assigned = Assigned(arms, doses, *units)
        root = local.root_weights
        y = local.y if root is None else local.y * root
        return Rows(local.whiten(local.x), y, root, clusters, tuple(codes), assigned, local.start)


def _shared_codes(
    partition: PartitionRows, name: str, labels: np.ndarray, new_codes: Ints | None
) -> Ints:
    """For each of a partition's own codes in a column, the code that all partitions share."""
    local_codes, local_labels = partition.coded(name)
    shared = positions_in(labels, local_labels)
    if local_codes.min(initial=0) < 0 or shared.min(initial=0) < 0:
        raise changed(f"other values of {name!r}")
    return shared if new_codes is None else new_codes[shared]


def _sums(
    loader: Loader, sums_of: Callable[[Rows], Sums], n_sums: int, partition: PartitionRows
) -> Sums | None:
    """One partition's sums, or None if it has no rows."""
    if not len(loader.kept(partition).y):
        return None
    return loader.source(partition).total(sums_of, n_sums)


@dataclass(frozen=True)
class DaskSource:
    """The `Source` of a model on Dask: it adds sums over partitions, and never holds the rows."""

    checked_reader: CheckedReader
    loader: Loader = Loader()
    in_memory = False

    def changed(self, **changes: Any) -> DaskSource:
        """The same rows, with other settings of the `Loader`."""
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
