"""Tests and intervals whose degrees of freedom, or whose validity, depend on the hypothesis."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats
from statsmodels.stats.contrast import ContrastResults

from .._estimators.satterthwaite import Satterthwaite
from .._typing import Floats
from .._warnings import CovarianceWarning, warn
from .base import BaseResults, cache_readonly
from .specs import linear_constraints


class HypothesisTests(BaseResults):
    @property
    def _satterthwaite(self) -> Satterthwaite | None:
        return self._inference.covariance.satterthwaite if self._inference else None

    @cache_readonly
    def pvalues(self) -> Floats:
        """The two-sided p-values of the coefficients."""
        if self._inference and self._satterthwaite and self.use_t:
            return t_pvalues(self.tvalues, self._inference.df)
        return self._inherited("pvalues")

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> Floats:
        """The coefficients' confidence intervals, as in statsmodels."""
        if not (self._inference and self._satterthwaite and self.use_t):
            return super().conf_int(alpha) if cols is None else super().conf_int(alpha, cols)
        intervals = t_intervals(self.params, self.bse, self._inference.df, alpha)
        return intervals if cols is None else intervals[np.asarray(cols)]

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """As in statsmodels. Under CR2, each restriction has its own degrees of freedom."""
        test = super().t_test(r_matrix, cov_p=cov_p, use_t=use_t)
        if self._satterthwaite is None or cov_p is not None or test.distribution != "t":
            return test
        matrix, _ = linear_constraints(r_matrix, self.model.data.cov_names)
        df = self._satterthwaite.each(matrix)
        df_denom = float(df[0]) if len(df) == 1 else df
        return ContrastResults(effect=test.effect, t=test.tvalue, sd=test.sd, df_denom=df_denom)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        **kwargs: Any,
    ) -> Any:
        """As in statsmodels, with two differences for the new covariance types.

        A test of more restrictions than their covariance has rank is NaN, with a warning. Under
        CR2 the F test is the approximate Hotelling test of Pustejovsky and Tipton (2018).
        """
        if not self._is_ours or any(each is not None for each in (cov_p, invcov, df_constraints)):
            return super().wald_test(r_matrix, cov_p, invcov, use_f, df_constraints, **kwargs)
        matrix, values = linear_constraints(r_matrix, self.model.data.cov_names)
        use_f = self.use_t if use_f is None else use_f
        test, reason = joint_test(self, matrix, values, use_f, self._satterthwaite)
        if reason:
            warn(CovarianceWarning(reason))
        return test

    @cache_readonly
    def _overall_test(self) -> tuple[float, float, str | None] | None:
        """The F test of all slopes, its p-value, and why it is NaN; None if statsmodels' serves."""
        if not self._is_ours and self.model._absorption is None:
            return None
        slopes, constant = np.eye(len(self.params)), self.model.data.const_idx
        if constant is not None:
            slopes = np.delete(slopes, constant, axis=0)
        implicit = self.k_constant and constant is None and self.model._absorption is None
        if implicit or not len(slopes):
            return np.nan, np.nan, None
        zeros = np.zeros(len(slopes))
        test, reason = joint_test(self, slopes, zeros, True, self._satterthwaite)
        return float(test.fvalue), float(test.pvalue), reason

    @cache_readonly
    def fvalue(self) -> float:
        """The F statistic of all coefficients but the constant and any absorbed effects."""
        test = self._overall_test
        return test[0] if test else self._inherited("fvalue")

    @cache_readonly
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        test = self._overall_test
        return test[1] if test else self._inherited("f_pvalue")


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
            f"A joint test of {q} restrictions is NaN: their covariance has rank {rank}, as "
            "happens with more restrictions than clusters. Test fewer restrictions, or absorb "
            "the dummies."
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


def t_pvalues(statistics: Floats, df: Floats) -> Floats:
    return 2 * stats.t.sf(np.abs(statistics), df)


def t_intervals(params: Floats, bse: Floats, df: Floats, alpha: float) -> Floats:
    half = stats.t.isf(alpha / 2, df) * bse
    return np.column_stack([params - half, params + half])
