"""What a regression's cross-products lose without a cluster, when many effects are refitted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._sums.grouping import products_by
from ..._sums.regression.downdate import ClusterDowndate, Factors
from ..._sums.rows import Rows
from ..._sums.sample import Sample
from ..._typing import Floats
from .between import SharedEffects
from .powers import block_powers
from .residuals import ResidualCovariance
from .routes import jackknife_is_quicker_sparse, jackknife_must_be_sparse


def downdate_of(sample: Sample, in_batches: bool = False) -> ClusterDowndate:
    """Return the downdate that suits the number of absorbed effects."""
    if jackknife_must_be_sparse(sample, in_batches) or jackknife_is_quicker_sparse(sample):
        return SparseDowndate(sample.regression)
    return ClusterDowndate.of(sample)


@dataclass(frozen=True)
class SparseDowndate(ClusterDowndate):
    """A downdate in which all the effects stay absorbed.

    Leaving cluster g out is the same as giving each of its rows a dummy. With M the projection off
    the effects, left'right then loses left_g' M_gg^+ right_g.
    """

    @cached_property
    def rows(self) -> Rows:
        return self.regression.source.collect()

    @cached_property
    def covariance(self) -> ResidualCovariance:
        """The matrix M."""
        assert self.regression.effects is not None
        return ResidualCovariance.of_effects(self.regression.effects, self.rows)

    @cached_property
    def _solved_x(self) -> tuple[Floats, Floats]:
        return self._solve(self.rows.x)

    def _solve(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return a_g = M_gg^+ columns_g for each cluster, and the misfit columns_g - M_gg a_g.

        Adding misfit'a to a product a'columns leaves it only the square of an iteration's error.
        That is needed to tell whether the other clusters' cross-products are singular.
        """
        solved, fitted = block_powers(self.covariance, self.rows.clusters[0], columns, -1)
        return solved, columns - fitted

    def shared_effects(self) -> SharedEffects:
        """Return the effects' part of the covariances between the clusters' x_g' M_gg^+ u_g."""
        return SharedEffects.of(self.covariance, self.rows.clusters[0], self._solved_x[0])

    def normal_equations(self) -> tuple[Floats, Floats]:
        solved, misfit = self._solved_x
        products = self._by_cluster(solved, self.rows.columns)
        return products[:, :, :-1] + self._by_cluster(misfit, solved), products[:, :, -1]

    def products(self, factors: Factors) -> Floats:
        left, right = factors(self.rows)
        solved, misfit = self._solve(np.hstack([left, right]))
        k = left.shape[1]
        products = self._by_cluster(solved[:, :k], right)
        return products + self._by_cluster(misfit[:, :k], solved[:, k:])

    def _by_cluster(self, left: Floats, right: Floats) -> Floats:
        size = self.regression.sizes[0]
        self.regression.require_grams(size)
        return products_by(self.rows.clusters[0], size, left, right)

    def single_rows(self) -> tuple[Floats, Floats, Floats]:
        rows = self.rows
        inverses = self._solve(np.ones((len(rows), 1)))[0][:, 0]
        remaining = np.divide(1, inverses, out=np.zeros(len(rows)), where=inverses > 0)
        leverages = 1 - remaining + np.einsum("ij,ij->i", rows.x, rows.x)
        order = np.argsort(rows.clusters[0])
        return rows.x[order] @ self.regression.basis.T, rows.y[order], leverages[order]

    def largest_shift(self) -> float:
        """Return the bound that columns give, or infinity if the effects are too many for them."""
        if jackknife_must_be_sparse(self.regression, in_batches=True):
            return np.inf
        return ClusterDowndate.of(self.regression).largest_shift()
