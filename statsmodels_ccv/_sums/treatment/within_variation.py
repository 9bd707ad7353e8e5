"""How the treatment varies within each cluster, and what the residuals share with it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._typing import Floats
from ..grouping import products_by, sum_by
from ..rows import Rows, require_memory
from ..sample import Sample
from .cell_regressions import powers
from .units import independent_meat


@dataclass(frozen=True)
class WithinVariation:
    """Sums of B, the treatment's basis without its constant, demeaned in each cluster."""

    degree: int
    spreads: Floats
    """H_m: each cluster's mean of BB', unweighted."""
    means: Floats
    """Each cluster's weighted mean of the basis, which its fixed effect removes."""

    @classmethod
    def of(cls, sample: Sample, degree: int) -> WithinVariation:
        size, treatment = sample.sizes[0], sample.treatment
        width = treatment.n_arms * (degree + 1) ** treatment.n_doses
        require_memory(size * width**2, "The treatment's spreads", "Use cov_type='cluster'.")
        plain, weighted = sample.total(partial(_moments, size, treatment.n_arms, degree), size)
        plain = plain / plain[:, :1, :1]
        spreads = plain[:, 1:, 1:] - plain[:, 1:, :1] * plain[:, :1, 1:]
        totals = np.where(weighted[:, :1] > 0, weighted[:, :1], np.inf)
        return cls(degree, spreads, weighted[:, 1:] / totals)

    def meats(self, sample: Sample) -> tuple[Floats, Floats, Floats]:
        """The cluster and the robust meat of Bu, and the slopes of the regressors on B."""
        demeaned = partial(_demeaned, sample.treatment.n_arms, self.degree, self.means)
        size = len(self.means)
        sums, gram, cross = sample.total(partial(_with_residuals, size, demeaned), size)
        robust = independent_meat(sample, lambda rows: demeaned(rows) * rows.y[:, None])
        lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))[:, None]
        inverse = np.linalg.pinv(gram / lengths / lengths.T, 1e-11, hermitian=True)
        return sums.T @ sums, robust, inverse @ (cross / lengths) / lengths


def _basis(n_arms: int, degree: int, rows: Rows) -> Floats:
    """The powers in all rows, then in each arm but the first."""
    each, arms = powers(rows, degree).T, rows.treatment.arms
    return np.vstack([each, *(each * (arms == arm) for arm in range(1, n_arms))]).T


def _moments(size: int, n_arms: int, degree: int, rows: Rows) -> tuple[Floats, Floats]:
    basis, clusters = _basis(n_arms, degree, rows), rows.clusters[0]
    return products_by(clusters, size, basis, basis), sum_by(clusters, size, basis, rows.weights)


def _demeaned(n_arms: int, degree: int, means: Floats, rows: Rows) -> Floats:
    return rows.whiten(_basis(n_arms, degree, rows)[:, 1:] - means.take(rows.clusters[0], axis=0))


def _with_residuals(size: int, demeaned: partial[Floats], rows: Rows) -> tuple[Floats, ...]:
    basis = demeaned(rows)
    return sum_by(rows.clusters[0], size, basis, rows.y), basis.T @ basis, basis.T @ rows.x
