"""An order of the clusters, or of the rows, that depends only on the data in them.

Resampling in this order gives the same draws for a seed whatever the labels, the order of the rows
or their partitions. Clusters are ordered by their residual sum of squares. Those sums often tie
with a 0/1 or count outcome, and only then are the rows read again, for their `Fingerprints`.

Pass the sample as it was fitted. Partialling dummies out of it would leave rows of its basis that
are only rounding error, and a fingerprint would depend on those.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from .._thresholds.resources import MAX_EXPLICIT_LEVELS
from .._typing import Floats, Ints, Mask
from .fingerprints import Fingerprints
from .grouping import Cells
from .rows import Rows
from .sample import Sample
from .tie_breaking import TieBreaker, has_ties, ranks_in_order, split_ties


def cluster_orders(
    sample: Sample, shared: bool = False, squares: Sequence[Floats] | None = None
) -> list[Ints]:
    """Return each dimension's cluster codes in canonical order.

    With ``shared``, both dimensions hold the same units and are ordered alike. ``squares`` saves
    a reading, if each dimension's residual sums of squares are known.
    """
    if squares is None:
        squares = sample.total(partial(_cluster_squares, sample.sizes), max(sample.sizes))
    ranks = _split_each([np.zeros(size, dtype=int) for size in sample.sizes], squares, shared)
    if any(map(has_ties, ranks)):
        ranks = _break_cluster_ties(sample, ranks, shared)
    return [np.argsort(each, kind="stable") for each in ranks[: len(sample.sizes)]]


def row_order(
    sample: Sample, keys: Sequence[np.ndarray], tolerance: float = 0, ordered: bool = False
) -> Ints:
    """Return the order of rows in memory that ``np.lexsort(keys)`` gives, with its ties broken.

    Values of the first key, which counts least, tie if they are within ``tolerance``. With
    ``ordered``, the clusters are already numbered canonically.
    """
    order = np.lexsort(keys)
    steps = abs(np.diff(keys[0][order])) > tolerance
    for key in keys[1:]:
        steps |= np.diff(key[order]) != 0
    if steps.all():
        return order

    fingerprints = Fingerprints.of(sample)
    rows = sample.source.collect()
    ranks = [np.arange(size) if ordered else np.zeros(size, dtype=int) for size in sample.sizes]
    sets = () if sample.effects is None else sample.effects.sets
    level_ranks = _ranks_by_neighbours(sample, fingerprints, ranks, sets, shared=False)

    first, second = fingerprints(rows).T
    row_ranks = split_ties(ranks_in_order(order, steps), first)
    for codes, each in zip((*rows.clusters, *rows.effects), level_ranks, strict=True):
        positions = np.argsort(np.argsort(each, kind="stable"))
        row_ranks = split_ties(row_ranks, positions[codes])
    return np.argsort(split_ties(row_ranks, second), kind="stable")


def _split_each(ranks: list[Ints], sums: Sequence[Floats], shared: bool) -> list[Ints]:
    """Split each dimension's ties by its clusters' sums; if shared, by both dimensions' total."""
    if shared:
        return [split_ties(ranks[0], np.sum(sums, axis=0))] * len(ranks)
    return list(map(split_ties, ranks, sums))


def _break_cluster_ties(sample: Sample, ranks: list[Ints], shared: bool) -> list[Ints]:
    """Split ties by the clusters' own rows, which is cheap, and what remains by neighbours."""
    fingerprints = Fingerprints.of(sample)
    is_tied = [np.bincount(each)[each] > 1 for each in ranks]
    sums = sample.total(partial(_tied_sums, fingerprints, is_tied), max(sample.sizes))
    ranks = _split_each(ranks, sums, shared)
    if not any(map(has_ties, ranks)):
        return ranks
    # Larger sets of effects are never refitted, and their cells might not fit in memory.
    sizes = () if sample.effects is None else sample.effects.sizes
    sets = [index for index, size in enumerate(sizes) if size <= MAX_EXPLICIT_LEVELS]
    return _ranks_by_neighbours(sample, fingerprints, ranks, sets, shared)


def _ranks_by_neighbours(
    sample: Sample, fingerprints: Fingerprints, ranks: list[Ints], sets: Sequence[int], shared: bool
) -> list[Ints]:
    """Refine the clusters' ``ranks``. Return them, then those of the absorbed ``sets``' levels."""
    if sample.effects is not None:
        ranks = ranks + [np.zeros(sample.effects.sizes[index], dtype=int) for index in sets]
    sizes = [len(each) for each in ranks]
    sums_of = partial(_cell_sums, fingerprints, sets, sizes)
    cells = sample.total(sums_of, min(prod(sizes), sample.nobs))

    # Absorbed effects of the clusters themselves add nothing, and would only slow the search.
    n_dimensions = len(sample.sizes)
    kept = [d for d in range(len(sizes)) if d < n_dimensions or not _repeats_earlier(cells, d)]
    cells = replace(
        cells, codes=tuple(cells.codes[d] for d in kept), sizes=tuple(sizes[d] for d in kept)
    )
    factor_of = [0 if shared and d < n_dimensions else d for d in kept]
    refined = TieBreaker(cells, factor_of, {factor: ranks[factor] for factor in factor_of}).run()
    for d, factor in zip(kept, factor_of, strict=True):
        ranks[d] = refined[factor]
    return ranks


def _repeats_earlier(cells: Cells, dimension: int) -> bool:
    """Whether a dimension groups the cells just as an earlier one does."""
    count = cells.margin([dimension])[1]
    return any(
        cells.margin([earlier])[1] == count == cells.margin([earlier, dimension])[1]
        for earlier in range(dimension)
    )


def _cluster_squares(sizes: tuple[int, ...], rows: Rows) -> tuple[Floats, ...]:
    pairs = zip(rows.clusters, sizes, strict=True)
    return tuple(np.bincount(codes, rows.y**2, size) for codes, size in pairs)


def _tied_sums(fingerprints: Fingerprints, is_tied: list[Mask], rows: Rows) -> tuple[Floats, ...]:
    """Sum the first fingerprint by cluster, over only the rows of clusters that tie."""
    rows = rows.select(np.any(list(map(np.take, is_tied, rows.clusters)), axis=0))
    values = fingerprints(rows)[:, 0]
    pairs = zip(rows.clusters, is_tied, strict=True)
    return tuple(np.bincount(codes, values, len(tied)) for codes, tied in pairs)


def _cell_sums(
    fingerprints: Fingerprints, sets: Sequence[int], sizes: list[int], rows: Rows
) -> Cells:
    codes = [*rows.clusters, *(rows.effects[index] for index in sets)]
    return Cells.of(codes, sizes, fingerprints(rows))
