"""Tests and intervals whose degrees of freedom, or whose validity, depend on the hypothesis."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults

from .._estimators.satterthwaite import Satterthwaite
from .._inference.wald import JointTest, t_intervals, t_pvalues
from .._typing import Floats, Hypothesis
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
        return super().pvalues

    def conf_int(self, alpha: float = 0.05, cols: ArrayLike | None = None) -> Floats:
        """The coefficients' confidence intervals, as in statsmodels."""
        if not (self._inference and self._satterthwaite and self.use_t):
            return super().conf_int(alpha) if cols is None else super().conf_int(alpha, cols)
        intervals = t_intervals(self.params, self.bse, self._inference.df, alpha)
        return intervals if cols is None else intervals[np.asarray(cols)]

    def t_test(
        self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """As in statsmodels. Under CR2, each restriction has its own degrees of freedom."""
        test = super().t_test(r_matrix, cov_p=cov_p, use_t=use_t)
        if self._satterthwaite is None or not self._is_own(cov_p) or test.distribution != "t":
            return test
        matrix, _ = linear_constraints(r_matrix, self.model.data.cov_names)
        df = self._satterthwaite.each(matrix)
        df_denom = float(df[0]) if len(df) == 1 else df
        return ContrastResults(effect=test.effect, t=test.tvalue, sd=test.sd, df_denom=df_denom)

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        **kwargs: bool,
    ) -> ContrastResults:
        """As in statsmodels, with two differences for the new covariance types.

        A test of more restrictions than their covariance has rank is NaN, with a warning. Under
        CR2 the F test is the approximate Hotelling test of Pustejovsky and Tipton (2018).
        """
        usual = self._is_own(cov_p) and invcov is None and df_constraints is None
        if not (self._is_ours and usual):
            return super().wald_test(r_matrix, cov_p, invcov, use_f, df_constraints, **kwargs)
        matrix, values = linear_constraints(r_matrix, self.model.data.cov_names)
        test, reason = self._joint_test(matrix, values, self.use_t if use_f is None else use_f)
        if reason:
            warn(CovarianceWarning(reason))
        return test

    def _is_own(self, cov_p: ArrayLike | None) -> bool:
        """Whether a test is of this result's covariance, which ``anova_lm`` passes back to it."""
        return cov_p is None or np.array_equal(cov_p, self.cov_params())

    def _unclustered(self) -> tuple[Floats, float]:
        """A bread and a scale, whose product is a covariance of full rank."""
        return self.normalized_cov_params, self.scale

    def _joint_test(
        self, matrix: Floats, values: Floats, use_f: bool
    ) -> tuple[ContrastResults, str | None]:
        """The Wald test of ``matrix @ params = values``; or NaN, and the reason."""
        distances = matrix @ self.params - values
        test = JointTest.of(matrix, distances, self.cov_params(), *self._unclustered())
        chi2, q = test.statistic, len(test.restrictions)
        if use_f:
            statistic, denominator, reason = test.as_f(self._satterthwaite or self._df)
            return ContrastResults(F=statistic, df_denom=denominator, df_num=q), reason
        named = {"df_denom": q, "distribution": "chi2", "distargs": (q,)}
        return ContrastResults(chi2=chi2, statistic=chi2, **named), test.reason
