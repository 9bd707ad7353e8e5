"""How the treatment varies within each cluster, and what the residuals share with it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._thresholds.rounding import COLLINEAR_POWERS
from ..._typing import Floats
from ..grouping import products_by, sum_by
from ..rows import Rows, require_memory
from ..sample import Sample
from .cell_regressions import powers
from .units import independent_meat


@dataclass(frozen=True)
class WithinVariation:
    """The moments of B, the treatment's basis without its constant, demeaned in each cluster.

    The symbols are those of "Cluster effects" in ``docs/methods/causal.rst``.
    """

    degree: int
    """The highest power of the doses in B."""
    spreads: Floats
    """H_m: each cluster's mean of BB', unweighted."""
    means: Floats
    """Each cluster's weighted mean of the basis, which its fixed effect removes."""

    @classmethod
    def of(cls, sample: Sample, degree: int) -> WithinVariation:
        size = sample.sizes[0]
        treatment = sample.treatment
        width = treatment.n_arms * (degree + 1) ** treatment.n_doses
        require_memory(size * width**2, "The treatment's spreads", "Use cov_type='cluster'.")
        unweighted, weighted = sample.total(partial(_moments, size, treatment.n_arms, degree), size)
        # The basis starts with 1, so the first entry is a count and the first row holds sums.
        unweighted = unweighted / unweighted[:, :1, :1]
        spreads = unweighted[:, 1:, 1:] - unweighted[:, 1:, :1] * unweighted[:, :1, 1:]
        totals = np.where(weighted[:, :1] > 0, weighted[:, :1], np.inf)
        return cls(degree, spreads, weighted[:, 1:] / totals)

    def meats(self, sample: Sample) -> tuple[Floats, Floats, Floats]:
        """Return the cluster and the robust meat of Bu, and the slopes of the regressors on B."""
        demeaned = partial(_demeaned, sample.treatment.n_arms, self.degree, self.means)
        size = len(self.means)
        (sums, gram, cross), robust = sample.source.in_one_pass(
            lambda: sample.total(partial(_with_residuals, size, demeaned), size),
            lambda: independent_meat(sample, lambda rows: demeaned(rows) * rows.y[:, None]),
        )
        lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))[:, None]
        inverse = np.linalg.pinv(gram / lengths / lengths.T, COLLINEAR_POWERS, hermitian=True)
        return sums.T @ sums, robust, inverse @ (cross / lengths) / lengths


def _basis(n_arms: int, degree: int, rows: Rows) -> Floats:
    """Return the basis with its constant: the doses' powers, then those times each arm's dummy."""
    dose_powers = powers(rows, degree).T
    by_arm = [dose_powers * (rows.treatment.arms == arm) for arm in range(1, n_arms)]
    return np.vstack([dose_powers, *by_arm]).T


def _moments(size: int, n_arms: int, degree: int, rows: Rows) -> tuple[Floats, Floats]:
    """Return each cluster's unweighted cross-products of the basis, and its weighted sums."""
    basis, clusters = _basis(n_arms, degree, rows), rows.clusters[0]
    return products_by(clusters, size, basis, basis), sum_by(clusters, size, basis, rows.weights)


def _demeaned(n_arms: int, degree: int, means: Floats, rows: Rows) -> Floats:
    """Return B: the basis less its cluster's mean, whitened."""
    return rows.whiten(_basis(n_arms, degree, rows)[:, 1:] - means.take(rows.clusters[0], axis=0))


def _with_residuals(size: int, demeaned: partial[Floats], rows: Rows) -> tuple[Floats, ...]:
    """Return B'u in each cluster, and B'B and B'x over all rows."""
    basis = demeaned(rows)
    return sum_by(rows.clusters[0], size, basis, rows.y), basis.T @ basis, basis.T @ rows.x
