"""The arithmetic of Wald and t tests. `Covariance` decides what they are given."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from .._saved import Saved
from .._thresholds.inference import REDUNDANT_RESTRICTION, SINGULAR_COVARIANCE, WHITENING_ERROR
from .._typing import Floats
from .satterthwaite import Satterthwaite


@dataclass(frozen=True)
class JointTest(Saved):
    """The test of several restrictions R b = r. One that cannot be made is NaN, and says why."""

    statistic: float
    """Wald's chi-squared, or F."""
    n_restrictions: int
    """How many were tested, once any that are redundant have been dropped."""
    df: float
    """The degrees of freedom of the denominator of F."""
    reason: str | None = None


def wald_test(
    restrictions: Floats,
    distances: Floats,
    matrices: tuple[Floats, ...],
    yardstick: Floats,
    df: float | Satterthwaite,
    use_f: bool,
) -> JointTest:
    """Test that ``distances``, R b - r, are 0.

    Of the covariance ``matrices`` under which the test exists, it uses the one that gives the least
    statistic. ``yardstick`` is a covariance that ignores the clusters: it tells a restriction that
    is redundant from one that the clusters are too few to test.
    """
    whitening, tolerance = independent_restrictions(restrictions, yardstick)
    restrictions, distances = whitening @ restrictions, whitening @ distances
    q = len(restrictions)
    fixed_df = np.nan if isinstance(df, Satterthwaite) else df
    if q == 0:
        reason = (
            "A test is NaN: the model does not identify what it tests. Drop the collinear "
            "regressors, or leave them out of the test."
        )
        return JointTest(np.nan, q, fixed_df, reason)

    covariances = [restrictions @ matrix @ restrictions.T for matrix in matrices]
    regular = [each for each in covariances if _rank(each, tolerance) == q]
    if not regular:
        reason = (
            f"A joint test of {q} restrictions is NaN: their covariance has rank "
            f"{_rank(covariances[0], tolerance)}, as happens with more restrictions than clusters. "
            "Test fewer restrictions."
        )
        return JointTest(np.nan, q, fixed_df, reason)

    covariance = min(regular, key=lambda each: _chi_squared(distances, each))
    if use_f and isinstance(df, Satterthwaite):
        return _hotelling_test(restrictions, distances, covariance, df)
    statistic = _chi_squared(distances, covariance)
    return JointTest(statistic / q if use_f else statistic, q, fixed_df)


def _rank(covariance: Floats, tolerance: float) -> int:
    """The number of eigenvalues that are positive, and not merely by rounding."""
    values = np.linalg.eigvalsh(covariance)
    return int(np.sum(values > tolerance * max(values[-1], 0)))


def _chi_squared(distances: Floats, covariance: Floats) -> float:
    return float(distances @ np.linalg.solve(covariance, distances))


def _hotelling_test(
    restrictions: Floats, distances: Floats, covariance: Floats, satterthwaite: Satterthwaite
) -> JointTest:
    """The approximate Hotelling test of Pustejovsky and Tipton (2018), as an F statistic."""
    q, eta = len(restrictions), satterthwaite.joint(restrictions)
    df = eta - q + 1
    if not df > 0:
        reason = (
            f"A joint test of {q} restrictions is NaN: the clusters leave it no degrees of "
            "freedom. Test fewer restrictions."
        )
        return JointTest(np.nan, q, np.nan, reason)
    distances = satterthwaite.rescaling(restrictions) @ distances
    return JointTest(_chi_squared(distances, covariance) / q * df / eta, q, df)


def independent_restrictions(matrix: Floats, bread: Floats) -> tuple[Floats, float]:
    """Weights that combine restrictions into ones of unit variance and no correlation.

    Those are taken under the covariance ``bread``. Redundant restrictions drop out, and the rank of
    what remains does not depend on any units. The second value is the relative size below which an
    eigenvalue is then rounding error.
    """
    gram = matrix @ bread @ matrix.T
    lengths = np.sqrt(np.maximum(np.diag(gram), 0))
    lengths[lengths == 0] = np.inf
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = values > REDUNDANT_RESTRICTION * max(values[-1], 1)
    condition = values[-1] / np.min(values[kept], initial=np.inf)
    tolerance = max(SINGULAR_COVARIANCE, WHITENING_ERROR * condition)
    return (vectors[:, kept] / np.sqrt(values[kept])).T / lengths, tolerance


def t_pvalues(statistics: Floats, df: Floats | float) -> Floats:
    """Two-sided p-values. Infinite degrees of freedom give those of the normal distribution."""
    if np.isposinf(df).all():
        return 2 * stats.norm.sf(np.abs(statistics))
    return 2 * stats.t.sf(np.abs(statistics), df)


def t_intervals(params: Floats, bse: Floats, df: Floats | float, alpha: float) -> Floats:
    """Two-sided confidence intervals, with a row for each estimate."""
    half = stats.t.isf(alpha / 2, df) * bse
    return np.column_stack([params - half, params + half])
