"""The covariances between clusters' adjusted scores that shared fixed effects cause."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from ..._saved import Saved
from ..._thresholds.resources import MAX_PAIRED_CLUSTERS, MAX_STACKED_FLOATS
from ..._typing import Floats, Ints
from ..resampling.replicates import progress_bar
from .residuals import ResidualCovariance, by_level


def require_few_pairs(n_clusters: int) -> None:
    """Refuse clusters that are too many for a sum over all their pairs."""
    if n_clusters > MAX_PAIRED_CLUSTERS:
        raise ValueError(
            "with so many absorbed effects across the clusters, the degrees of freedom need every "
            f"pair of clusters, and {n_clusters:,} clusters are too many (the limit is "
            f"{MAX_PAIRED_CLUSTERS:,}). Use cov_type='cluster-crv3'."
        )


@dataclass(frozen=True)
class SharedEffects(Saved):
    """The effects' part of the covariance P_gh of two clusters' k adjusted scores.

    It is left_g right_h' + z_g core z_h'. Each of the three sparse matrices has k consecutive rows
    for each cluster: the sums, by its adjusted regressors, of that factor of `ResidualCovariance`.
    """

    left: sparse.csr_array
    right: sparse.csr_array
    z: sparse.csr_array
    core: Floats
    _cache: dict[bytes, float] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, covariance: ResidualCovariance, clusters: Ints, adjusted: Floats) -> SharedEffects:
        """Sum the factors of the residuals' covariance, each row times its ``adjusted`` x."""
        summing = sparse.csr_array(by_level(clusters, adjusted).T)
        return cls(
            summing @ by_level(covariance.levels, covariance.left),
            summing @ by_level(covariance.levels, covariance.right),
            summing @ covariance.dummies @ covariance.net,
            covariance.core,
        )

    def combined(self, weights: Floats) -> SharedEffects:
        """Return the same for combinations of the scores: cluster g's are ``weights[g]``."""
        size, k, q = weights.shape
        blocks = np.ascontiguousarray(weights.swapaxes(1, 2)), np.arange(size), np.arange(size + 1)
        mixing = sparse.csr_array(sparse.bsr_array(blocks, shape=(size * q, size * k)))
        return replace(self, left=mixing @ self.left, right=mixing @ self.right, z=mixing @ self.z)

    def wishart_terms(self, contrasts: Floats, factors: Floats, core: Floats) -> float:
        """Return the sum of tr(P_gh P_gh) + (tr P_gh)^2 over pairs of different clusters.

        The columns of ``contrasts`` combine the scores. ``factors`` and ``core`` give the
        regressors' part of P_gh, as in `Satterthwaite`, and must be the same in every call.
        """
        key = contrasts.tobytes()
        if key not in self._cache:
            combined = self.combined(np.broadcast_to(contrasts, (len(factors), *contrasts.shape)))
            self._cache[key] = combined._sum_over_pairs(factors @ contrasts, core)
        return self._cache[key]

    def _sum_over_pairs(self, factors: Floats, core: Floats) -> float:
        """Add the terms of a few clusters g at a time with all later clusters h, and double it."""
        size, _, q = factors.shape
        x = factors.swapaxes(1, 2).reshape(size * q, -1)
        length = max(MAX_STACKED_FLOATS // (q * max(size * q, len(self.core))), 1)
        total = 0.0
        with progress_bar(size, "degrees of freedom", None) as bar:
            for start in range(0, size, length):
                count = min(length, size - start)
                these, later = slice(start * q, (start + count) * q), slice(start * q, None)
                p = self.z[later] @ (self.z[these] @ self.core).T
                p += (self.left[later] @ self.right[these].T).toarray()
                p += x[later] @ (core @ x[these].T)
                p = p.reshape(size - start, q, count, q)
                p[:count] *= np.tri(count, k=-1)[:, None, :, None]
                traces = np.einsum("higi->hg", p)
                total += np.einsum("higj,hjgi->", p, p) + np.einsum("hg,hg->", traces, traces)
                bar.update(count)
        return 2 * total
