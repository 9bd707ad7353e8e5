"""What a regression's cross-products lose when a cluster is left out and its effects refitted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._typing import Floats
from ..fixed_effects.cluster_effects import cluster_level, has_cluster_dummies, nested_sets
from ..fixed_effects.effects import own_shares
from ..grouping import Cells, products_by, sum_by
from ..rows import Rows
from ..sample import Sample
from ..transforms import with_explicit_effects

Factors = Callable[[Rows], tuple[Floats, Floats]]


@dataclass(frozen=True)
class ClusterDowndate:
    """``level`` has all effects as columns but the nested ones, or else all but ``crossing``.

    That set's levels span several clusters. Without one of them, a level's mean shifts.
    """

    level: Sample
    crossing: int | None = None

    @classmethod
    def of(cls, sample: Sample) -> ClusterDowndate:
        """Whichever needs fewer columns."""
        effects = sample.regression.effects
        if effects is None or has_cluster_dummies(sample):
            return cls(cluster_level(sample))
        if len(effects.levels(nested_sets(sample)[0])) >= len(effects.levels([effects.largest])):
            return cls(cluster_level(sample))
        return cls(with_explicit_effects(sample.regression, [effects.largest]), effects.largest)

    @property
    def _totals(self) -> Floats:
        """The weight of each level of the crossing set."""
        effects = self.level.effects
        assert effects is not None and self.crossing is not None
        return effects.weights_of(self.crossing)

    def normal_equations(self) -> tuple[Floats, Floats]:
        """What x'x and x'u lose with each cluster."""
        if self.crossing is None:
            grams, scores = self.level.source.in_one_pass(
                lambda: self.level.cluster_grams, lambda: self.level.cluster_scores
            )
            return grams, scores
        products = self.products(lambda rows: (rows.x, rows.columns))
        return products[:, :, :-1], products[:, :, -1]

    def products(self, factors: Factors) -> Floats:
        """What left'right loses with each cluster. The effects must be out of both factors."""
        level, size = self.level, self.level.sizes[0]
        level.require_grams(size)
        if self.crossing is None:
            return level.total(lambda r: products_by(r.clusters[0], size, *factors(r)), size)
        totals = self._totals
        sums_of = partial(_with_cell_sums, factors, self.crossing, (size, len(totals)))
        products, cells = level.total(sums_of, min(size * len(totals), level.nobs))
        weight, left, right = np.split(cells.values, [1, 1 + products.shape[1]], axis=1)
        whole = totals[cells.codes[1], None]
        rest = np.where(whole - weight > 1e-10 * whole, whole - weight, np.inf)
        return products + products_by(cells.codes[0], size, left / rest, right)

    def single_rows(self) -> tuple[Floats, Floats, Floats]:
        """Where each cluster is one row: its ``basis @ x``, its residual and its leverage."""
        level, totals = self.level, None if self.crossing is None else self._totals
        sums_of = partial(_row_figures, level.basis, self.crossing, totals, level.nobs)
        figures = level.total(sums_of, level.nobs // 16)
        return figures[:, :-2], figures[:, -2], figures[:, -1]


def _with_cell_sums(
    factors: Factors, crossing: int, sizes: tuple[int, int], rows: Rows
) -> tuple[Floats, Cells]:
    left, right = factors(rows)
    columns = np.hstack([rows.whiten(np.ones((len(rows), 1))), left, right])
    cells = Cells.of([rows.clusters[0], rows.effects[crossing]], sizes, columns, rows.root_weights)
    return products_by(rows.clusters[0], sizes[0], left, right), cells


def _row_figures(
    basis: Floats, crossing: int | None, totals: Floats | None, size: int, rows: Rows
) -> Floats:
    leverage = np.einsum("ij,ij->i", rows.x, rows.x)
    if crossing is not None and totals is not None:
        leverage += own_shares(totals, rows.effects[crossing], rows.weights)
    return sum_by(rows.clusters[0], size, np.column_stack([rows.x @ basis.T, rows.y, leverage]))
