"""Tests and intervals from a covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from .._estimators.satterthwaite import Satterthwaite
from .._typing import Floats


@dataclass(frozen=True)
class JointTest:
    """A Wald statistic; or NaN, and the reason."""

    statistic: float
    restrictions: Floats
    """Those tested, less any that are redundant."""
    reason: str | None = None
    distances: Floats | None = None
    covariance: Floats | None = None
    """Of the ``distances``."""

    @classmethod
    def of(
        cls, matrix: Floats, distances: Floats, covariance: Floats, bread: Floats, scale: float
    ) -> JointTest:
        """Test that ``distances``, R b - r, are 0. ``bread * scale`` ignores the clusters."""
        whitening, tolerance = independent_restrictions(matrix, bread)
        matrix, distances = whitening @ matrix, whitening @ distances
        covariance = matrix @ covariance @ matrix.T
        variances, directions = np.linalg.eigh(covariance)
        largest = np.max(variances, initial=0)
        rank = int(np.sum(variances > tolerance * largest)) if largest > 1e-16 * scale else 0
        if rank == len(matrix) > 0:
            statistic = float(np.sum((distances @ directions) ** 2 / variances))
            return cls(statistic, matrix, None, distances, covariance)
        if not len(matrix):
            return cls(np.nan, matrix, "A test is NaN: the model does not identify what it tests.")
        reason = (
            f"A joint test of {len(matrix)} restrictions is NaN: their covariance has rank {rank}, "
            "as happens with more restrictions than clusters. Test fewer restrictions."
        )
        return cls(np.nan, matrix, reason)

    @classmethod
    def most_cautious(cls, tests: list[JointTest]) -> JointTest:
        """Of several covariances' tests, the least statistic among those that have one."""
        return min(tests, key=lambda test: np.nan_to_num(test.statistic, nan=np.inf))

    def as_f(self, df: float | Satterthwaite) -> tuple[float, float, str | None]:
        """F, its denominator's degrees of freedom, and why it is NaN if it is."""
        q = len(self.restrictions)
        if not isinstance(df, Satterthwaite):
            return self.statistic / max(q, 1), df, self.reason
        if self.distances is None or self.covariance is None:
            return np.nan, np.nan, self.reason
        eta = df.joint(self.restrictions)  # The approximate Hotelling test.
        if eta > q - 1:
            distances = df.rescaling(self.restrictions) @ self.distances
            statistic = distances @ np.linalg.solve(self.covariance, distances)
            return statistic / q * (eta - q + 1) / eta, eta - q + 1, None
        reason = (
            f"A joint test of {q} restrictions is NaN: the clusters leave it no degrees of "
            "freedom. Test fewer restrictions."
        )
        return np.nan, np.nan, reason


def independent_restrictions(matrix: Floats, bread: Floats) -> tuple[Floats, float]:
    """Combine restrictions so that they would be uncorrelated, with unit variance, for iid errors.

    Redundant ones drop out, and the rank of what remains does not depend on any units. Also
    return the relative size below which an eigenvalue is then rounding error.
    """
    gram = matrix @ bread @ matrix.T
    lengths = np.sqrt(np.maximum(np.diag(gram), 0))
    lengths[lengths == 0] = np.inf
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = values > 1e-14 * max(values[-1], 1)
    tolerance = max(1e-10, 1e-15 * values[-1] / np.min(values[kept], initial=np.inf))
    return (vectors[:, kept] / np.sqrt(values[kept])).T / lengths, tolerance


def t_pvalues(statistics: Floats, df: Floats | float) -> Floats:
    return 2 * stats.t.sf(np.abs(statistics), df)


def t_intervals(params: Floats, bse: Floats, df: Floats | float, alpha: float) -> Floats:
    half = stats.t.isf(alpha / 2, df) * bse
    return np.column_stack([params - half, params + half])
