"""What a regression's cross-products lose when a cluster is left out and its effects refitted."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._thresholds.resources import MAX_BATCH_GRAMS
from ..._thresholds.rounding import EMPTIED_LEVEL
from ..._typing import Floats
from ..fixed_effects.cluster_effects import cluster_level, has_cluster_dummies, nested_sets
from ..fixed_effects.effects import effect_leverage
from ..grouping import Cells, products_by, sum_by
from ..rows import Rows, TransformedSource, select_rows
from ..sample import Dimension, Sample
from ..transforms import with_explicit_effects

Factors = Callable[[Rows], tuple[Floats, Floats]]
"""Gives the two matrices, left and right, whose product left'right is wanted."""


def kept_absorbed(sample: Sample) -> tuple[int, ...]:
    """Return the nested sets of effects, or else the largest set if that leaves fewer columns.

    The formula for a crossing set is for dummies alone, so one with slopes is passed over.
    """
    effects, nested = sample.regression.effects, nested_sets(sample)[0]
    if effects is None:
        return nested
    largest = effects.largest_without_slopes
    if largest is None or len(effects.levels(nested)) >= len(effects.levels([largest])):
        return nested
    return (largest,)


@dataclass(frozen=True)
class ClusterDowndate:
    """The amounts to subtract from a regression's cross-products to leave out each cluster.

    Absorbed effects must be refitted too. Those nested in the clusters need nothing, as they go
    with their cluster. Others are made columns, except that one set may be handled by formula.
    """

    regression: Sample
    """Has all absorbed effects as columns but the nested ones, or else all but ``crossing``."""
    crossing: int | None = None
    """An absorbed set whose levels span clusters, so that their means shift when one is dropped."""

    @classmethod
    def of(cls, sample: Sample) -> ClusterDowndate:
        """Make columns of the effects that `kept_absorbed` does not name."""
        kept = kept_absorbed(sample)
        if has_cluster_dummies(sample) or kept == nested_sets(sample)[0]:
            return cls(cluster_level(sample))
        return cls(with_explicit_effects(sample.regression, kept), *kept)

    @property
    def _level_weights(self) -> Floats:
        """The total weight of each level of the crossing set."""
        effects = self.regression.effects
        assert effects is not None and self.crossing is not None
        return effects.weights_of(self.crossing)

    def batches(self) -> Iterator[tuple[int, ClusterDowndate]]:
        """Yield runs of clusters whose matrices take little memory, each after its first code.

        Rows that are not in memory cannot be picked out, so their clusters come all at once.
        """
        regression = self.regression
        (dimension,) = regression.dimensions
        length = max(MAX_BATCH_GRAMS // regression.rank**2, 1)
        if len(dimension) <= length or not regression.source.in_memory:
            yield 0, self
            return
        codes = np.concatenate(regression.total(lambda rows: [rows.clusters[0]]))
        for first in range(0, len(dimension), length):
            rows = np.flatnonzero((codes >= first) & (codes < first + length))
            source = select_rows(regression.source, rows)
            batch = replace(
                regression,
                source=TransformedSource(source, partial(_counted_from, first)),
                dimensions=(Dimension(dimension.name, dimension.labels[first : first + length]),),
                nobs=len(rows),
            )
            yield first, replace(self, regression=batch)

    def normal_equations(self) -> tuple[Floats, Floats]:
        """Return what x'x and x'u lose with each cluster."""
        if self.crossing is None:
            grams, scores = self.regression.source.in_one_pass(
                lambda: self.regression.cluster_grams, lambda: self.regression.cluster_scores
            )
            return grams, scores
        products = self.products(lambda rows: (rows.x, rows.columns))
        return products[:, :, :-1], products[:, :, -1]

    def products(self, factors: Factors) -> Floats:
        """Return what left'right loses with each cluster. Both must be free of the effects.

        That is the cluster's own product. For each level of the crossing set it is also the
        product of the cluster's two sums in that level, over the weight that the level has left.
        """
        regression = self.regression
        size = regression.sizes[0]
        regression.require_grams(size)
        if self.crossing is None:
            return regression.total(
                lambda rows: products_by(rows.clusters[0], size, *factors(rows)), size
            )
        n_levels = len(self._level_weights)
        sums_of = partial(_products_and_cell_sums, factors, self.crossing, (size, n_levels))
        products, cells = regression.total(sums_of, min(size * n_levels, regression.nobs))
        cell_weight, left, right = np.split(cells.values, [1, 1 + products.shape[1]], axis=1)
        level_weight = self._level_weights[cells.codes[1], None]
        remaining = level_weight - cell_weight
        remaining[remaining <= EMPTIED_LEVEL * level_weight] = np.inf
        return products + products_by(cells.codes[0], size, left / remaining, right)

    def single_rows(self) -> tuple[Floats, Floats, Floats]:
        """Return each row's ``basis @ x``, residual and leverage, where each is its own cluster."""
        regression = self.regression
        weights = None if self.crossing is None else self._level_weights
        sums_of = partial(_row_figures, regression.basis, self.crossing, weights, regression.nobs)
        # Every block returns an array as long as the data, so ask for only a few blocks.
        figures = regression.total(sums_of, regression.nobs // 16)
        return figures[:, :-2], figures[:, -2], figures[:, -1]

    def largest_shift(self) -> float:
        """Return a bound on how far leaving out any cluster moves any other row's fitted value.

        In orthonormal coordinates, a step is at most as long as the cluster's score over one less
        its leverage. By Cauchy-Schwarz it moves a row by at most that times the row's length.
        """
        regression = self.regression
        size = regression.sizes[0]
        weights = None if self.crossing is None else self._level_weights
        sums_of = partial(_leverages, self.crossing, weights, size)
        leverages, longest_rows = regression.total(sums_of, size)
        if leverages.max() >= 1:
            return np.inf
        squared_scores = np.sum(regression.cluster_scores**2, axis=1)
        if self.crossing is not None and weights is not None:
            sums_of_cells = partial(_cell_residuals, self.crossing, (size, len(weights)))
            cells = regression.total(sums_of_cells, min(size * len(weights), regression.nobs))
            clusters, levels = cells.codes
            shares = effect_leverage(weights, levels, cells.values[:, 0] ** 2)
            squared_scores += np.bincount(clusters, shares, size)
        return float(max(longest_rows) * np.max(np.sqrt(squared_scores) / (1 - leverages)))


def _leverages(
    crossing: int | None, level_weights: Floats | None, size: int, rows: Rows
) -> tuple[Floats, list[float]]:
    """Return each cluster's leverage, and in a list the greatest length of an unweighted row."""
    leverage = _row_leverage(crossing, level_weights, rows)
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    squared_lengths = leverage / np.where(weights > 0, weights, np.inf)
    return np.bincount(rows.clusters[0], leverage, size), [np.sqrt(squared_lengths.max())]


def _cell_residuals(crossing: int, sizes: tuple[int, int], rows: Rows) -> Cells:
    """Return the weighted sum of the residuals in each cell of cluster and crossing level."""
    codes = [rows.clusters[0], rows.effects[crossing]]
    return Cells.of(codes, sizes, rows.y[:, None], rows.root_weights)


def _row_leverage(crossing: int | None, level_weights: Floats | None, rows: Rows) -> Floats:
    """Return each row's leverage, from the columns and from any crossing set."""
    leverage = np.einsum("ij,ij->i", rows.x, rows.x)
    if crossing is not None and level_weights is not None:
        leverage += effect_leverage(level_weights, rows.effects[crossing], rows.weights)
    return leverage


def _counted_from(first: int, rows: Rows) -> Rows:
    return replace(rows, clusters=(rows.clusters[0] - first,))


def _products_and_cell_sums(
    factors: Factors, crossing: int, sizes: tuple[int, int], rows: Rows
) -> tuple[Floats, Cells]:
    """Return left'right by cluster, and the weighted sums of [1, left, right] by cell."""
    left, right = factors(rows)
    columns = np.hstack([rows.whiten(np.ones((len(rows), 1))), left, right])
    cells = Cells.of([rows.clusters[0], rows.effects[crossing]], sizes, columns, rows.root_weights)
    return products_by(rows.clusters[0], sizes[0], left, right), cells


def _row_figures(
    basis: Floats, crossing: int | None, level_weights: Floats | None, size: int, rows: Rows
) -> Floats:
    """Return one block's part of `ClusterDowndate.single_rows`, placed by cluster code."""
    leverage = _row_leverage(crossing, level_weights, rows)
    return sum_by(rows.clusters[0], size, np.column_stack([rows.x @ basis.T, rows.y, leverage]))
