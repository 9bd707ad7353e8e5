"""Samples derived from another: clustered differently, rotated, or with effects as columns.

None copies the data. Each changes the blocks of rows as they are read.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._typing import Floats, Ints
from .canonical_order import cluster_orders
from .fixed_effects.effects import look_up
from .rows import Rows, TransformedSource
from .sample import Dimension, Sample

_IN_MEMORY = "Fit the model on data in memory, where more can be refitted"


def one_way(sample: Sample, dimension: int) -> Sample:
    """Return the sample clustered in only one of its dimensions."""
    if len(sample.dimensions) == 1:
        return sample
    step = partial(_keep_dimension, dimension)
    return _reclustered(sample, step, (sample.dimensions[dimension],))


def by_intersection(sample: Sample) -> Sample:
    """Return the sample clustered by the occupied cells of its two dimensions."""
    first, second = sample.cell_scores.codes
    keys = first.astype(np.int64) * sample.sizes[1] + second
    cells = Dimension(":".join(each.name for each in sample.dimensions), np.arange(len(keys)))
    return _reclustered(sample, partial(_cell_codes, keys, sample.sizes[1]), (cells,))


def merged(sample: Sample, index: int, codes: Ints, coarser: Dimension) -> Sample:
    """Return the sample in which one dimension's clusters are merged into ``coarser`` ones.

    ``codes`` holds the coarser cluster of each of the present ones.
    """
    numbers = [np.arange(size) for size in sample.sizes]
    dimensions = list(sample.dimensions)
    numbers[index] = codes
    dimensions[index] = coarser
    return _reclustered(sample, partial(_renumber, numbers), tuple(dimensions))


def in_canonical_order(sample: Sample, shared: bool = False) -> Sample:
    """Renumber the clusters so that a seed's draws depend on neither labels nor row order.

    With ``shared``, both dimensions hold the same units and are renumbered alike.
    """
    return renumbered(sample, cluster_orders(sample, shared))


def renumbered(sample: Sample, orders: list[Ints]) -> Sample:
    """Return the sample whose clusters are numbered in these orders, one for each dimension."""
    dimensions = tuple(
        Dimension(dimension.name, dimension.labels[order])
        for dimension, order in zip(sample.dimensions, orders, strict=True)
    )
    step = partial(_renumber, [np.argsort(order) for order in orders])
    return _reclustered(sample, step, dimensions)


def rotated(sample: Sample, rotation: Floats) -> Sample:
    """Return the sample whose regressors are ``x @ rotation``, for orthonormal columns of it."""
    source = TransformedSource(sample.source, partial(_rotate, rotation))
    return replace(sample, source=source, basis=sample.basis @ rotation)


def with_explicit_effects(sample: Sample, kept: Sequence[int], remedy: str = _IN_MEMORY) -> Sample:
    """Make columns of all absorbed sets but those ``kept``, so that refits estimate them.

    The new columns are orthonormal, and no reported coefficient depends on them. The ``remedy`` is
    what to do if they are too many.
    """
    if sample.effects is None or not sample.effects.others(kept):
        return sample
    table = sample.effects.columns_beyond(kept, remedy)
    source = TransformedSource(sample.source, partial(_append_effects, sample.effects.sizes, table))
    basis = np.hstack([sample.basis, np.zeros((len(sample.basis), table.shape[1]))])
    return replace(sample, source=source, basis=basis)


def _reclustered(
    sample: Sample, step: Callable[[Rows], Rows], dimensions: tuple[Dimension, ...]
) -> Sample:
    """Return the sample with new ``dimensions``, whose codes ``step`` gives to each block."""
    source = TransformedSource(sample.source, step)
    working = None if sample.working is None else _reclustered(sample.working, step, dimensions)
    return replace(sample, source=source, dimensions=dimensions, working=working)


def _keep_dimension(dimension: int, rows: Rows) -> Rows:
    return replace(rows, clusters=(rows.clusters[dimension],))


def _cell_codes(keys: Ints, size: int, rows: Rows) -> Rows:
    """Give each row the position of its pair of clusters among the occupied cells' ``keys``."""
    first, second = rows.clusters
    return replace(rows, clusters=(np.searchsorted(keys, first.astype(np.int64) * size + second),))


def _renumber(numbers: list[Ints], rows: Rows) -> Rows:
    return replace(rows, clusters=tuple(map(np.take, numbers, rows.clusters)))


def _rotate(rotation: Floats, rows: Rows) -> Rows:
    return replace(rows, x=rows.x @ rotation)


def _append_effects(sizes: tuple[int, ...], table: Floats, rows: Rows) -> Rows:
    columns = look_up(sizes, table, rows.effects, rows.slopes)
    return replace(rows, x=np.hstack([rows.x, rows.whiten(columns)]))
