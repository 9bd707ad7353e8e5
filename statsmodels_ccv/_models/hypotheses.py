"""Tests and intervals whose degrees of freedom, or whose validity, depend on the hypothesis."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats
from statsmodels.stats.contrast import ContrastResults

from .._estimators.satterthwaite import Satterthwaite
from .._typing import Floats
from .._warnings import CovarianceWarning, warn


def joint_test(
    results: Any, matrix: Floats, values: Floats, use_f: bool, df: Satterthwaite | None
) -> tuple[ContrastResults, str | None]:
    """The Wald test of ``matrix @ params = values``; or NaN, and the reason."""
    whitening, tolerance = _independent_restrictions(matrix, results.normalized_cov_params)
    matrix, distances = whitening @ matrix, whitening @ (matrix @ results.params - values)
    q, denominator = len(matrix), getattr(results, "df_resid_inference", results.df_resid)
    variances, directions = np.linalg.eigh(matrix @ results.cov_params() @ matrix.T)
    rank = int(np.sum(variances > tolerance * np.max(variances, initial=0)))
    rank *= np.max(variances, initial=0) > 1e-16 * results.scale
    reason, statistic = None, np.nan
    if rank < q or not q:
        reason = (
            f"A joint test of {q} restrictions is NaN: their covariance has rank {rank}, as happens "
            "with more restrictions than clusters. Test fewer restrictions, or absorb the dummies."
        )
    else:
        statistic = float(np.sum((distances @ directions) ** 2 / variances))
    if not use_f:
        test = ContrastResults(
            chi2=statistic, df_denom=q, statistic=statistic, distribution="chi2", distargs=(q,)
        )
        return test, reason
    if df is not None and reason is None:  # The approximate Hotelling test.
        eta = df.joint(matrix)
        denominator = eta - q + 1
        if denominator > 0:
            statistic *= denominator / eta
        else:
            statistic, denominator = np.nan, np.nan
            reason = (
                f"A joint test of {q} restrictions is NaN: the clusters leave it no degrees of "
                "freedom. Test fewer restrictions."
            )
    return ContrastResults(F=statistic / max(q, 1), df_denom=denominator, df_num=q), reason


def _independent_restrictions(matrix: Floats, bread: Floats) -> tuple[Floats, float]:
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


def warn_of(reason: str | None) -> None:
    if reason:
        warn(CovarianceWarning(reason))


def with_df(test: ContrastResults, df: Floats) -> ContrastResults:
    """A t test with each row's own degrees of freedom."""
    df_denom = float(df[0]) if len(df) == 1 else df
    return ContrastResults(effect=test.effect, t=test.tvalue, sd=test.sd, df_denom=df_denom)


def pvalues(statistics: Floats, df: Floats) -> Floats:
    return 2 * stats.t.sf(np.abs(statistics), df)


def intervals(params: Floats, bse: Floats, df: Floats, alpha: float) -> Floats:
    half = stats.t.isf(alpha / 2, df) * bse
    return np.column_stack([params - half, params + half])
