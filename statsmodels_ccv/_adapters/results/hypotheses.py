"""Tests and intervals whose degrees of freedom, or whose validity, depend on the hypothesis."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults

from ..._estimators.satterthwaite import Satterthwaite
from ..._inference.wald import JointTest, t_intervals, t_pvalues
from ..._typing import Floats, Hypothesis, Mask
from ..._warnings import CovarianceWarning, warn
from ..formula.design_info import linear_constraints
from .base import BaseResults, cache_readonly


class HypothesisTests(BaseResults):
    @property
    def _satterthwaite(self) -> Satterthwaite | None:
        return self._inference.covariance.satterthwaite if self._inference else None

    @cache_readonly
    def bse(self) -> Floats:
        """The standard errors. One whose variance is negative, or only rounding error, is NaN."""
        if self._inference is not None:
            return self._inference.bse
        undefined = self._undefined()
        return super().bse if undefined is None else np.where(undefined, np.nan, super().bse)

    def _undefined(self) -> Mask | None:
        """The coefficients that have no test, if there are any."""
        return self._inference.covariance.vanishing if self._inference else None

    @cache_readonly
    def pvalues(self) -> Floats:
        """The two-sided p-values of the coefficients."""
        if self._inference and self._satterthwaite and self.use_t:
            return t_pvalues(self.tvalues * self._inference.scales, self._inference.df)
        return super().pvalues

    def conf_int(self, alpha: float = 0.05, cols: ArrayLike | None = None) -> Floats:
        """The coefficients' confidence intervals, as in statsmodels."""
        if not (self._inference and self._satterthwaite and self.use_t):
            return super().conf_int(alpha) if cols is None else super().conf_int(alpha, cols)
        errors = self.bse / self._inference.scales
        intervals = t_intervals(self.params, errors, self._inference.df, alpha)
        return intervals if cols is None else intervals[np.asarray(cols)]

    def t_test(
        self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """As in statsmodels. Under some types, a restriction has its own reference or variance."""
        test = super().t_test(r_matrix, cov_p=cov_p, use_t=use_t)
        if not self._is_own(cov_p) or self.params.ndim > 1:
            return test
        matrix, values = linear_constraints(r_matrix, self.model.data.cov_names)
        untestable, satterthwaite = self._untestable(matrix), self._satterthwaite
        covariance = self._inference and self._inference.covariance
        if not (untestable.any() or satterthwaite or (covariance and covariance.rivals)):
            return test
        shape, sd = np.shape(test.sd), np.ravel(test.sd)
        if covariance and covariance.rivals:
            sd = np.sqrt(covariance.variances(matrix))
        sd = np.where(untestable, np.nan, sd)
        statistic = ((matrix @ self.params - values) / sd).reshape(shape)
        figures = {"effect": test.effect, "sd": sd.reshape(shape)}
        if test.distribution != "t":
            return ContrastResults(statistic=statistic, distribution="norm", **figures)
        if satterthwaite is None:
            return ContrastResults(t=statistic, df_denom=test.df_denom, **figures)
        df, scales = (
            float(each[0]) if len(each) == 1 else each
            for each in (satterthwaite.each(matrix), satterthwaite.scales(matrix))
        )
        test = ContrastResults(t=statistic, df_denom=df, **figures)
        test.dist_args = df, 0, 1 / scales
        test.pvalue = np.squeeze(t_pvalues(statistic * scales, df))
        return test

    def _untestable(self, matrix: Floats) -> Mask:
        """The restrictions whose variance is only rounding error, or rests on one cluster."""
        undefined, rounding = self._undefined(), np.zeros(len(matrix), dtype=bool)
        absorbed = getattr(self.model, "_absorption", None)  # Its columns may have no variance.
        if absorbed or (self._inference is not None and self._inference.clusters):
            (bread, scale), covariance = self._unclustered(), self.cov_params()
            variances, usual = (np.sum(matrix @ v * matrix, axis=1) for v in (covariance, bread))
            rounding = abs(variances) <= 1e-14 * scale * usual
        if self._inference is not None:
            rounding |= self._inference.covariance.involves_lost(matrix)
        return rounding if undefined is None else rounding | ~matrix[:, ~undefined].any(axis=1)

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        **kwargs: bool,
    ) -> ContrastResults:
        """As in statsmodels, but in any units, and with two differences for the new types.

        A test of more restrictions than their covariance has rank is NaN, with a warning. Under
        CR2 and Hansen's jackknife, the F test is the approximate Hotelling test of Pustejovsky and
        Tipton (2018).
        """
        usual = self._is_own(cov_p) and invcov is None and df_constraints is None
        if not usual or self.params.ndim > 1:
            return super().wald_test(r_matrix, cov_p, invcov, use_f, df_constraints, **kwargs)
        matrix, values = linear_constraints(r_matrix, self.model.data.cov_names)
        if not (self._is_ours or self._untestable(matrix).any()):
            return super().wald_test(r_matrix, cov_p, self._inverse(matrix), use_f, **kwargs)
        test, reason = self._joint_test(matrix, values, self.use_t if use_f is None else use_f)
        if reason:
            warn(CovarianceWarning(reason))
        return test

    def _inverse(self, matrix: Floats) -> Floats | None:
        """The inverse of the restrictions' covariance, if it has one. statsmodels' needs units."""
        covariance = self.cov_params(r_matrix=matrix)
        if not (np.isfinite(covariance).all() and (np.diag(covariance) > 0).all()):
            return None
        scale = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
        regular = np.linalg.matrix_rank(covariance / scale, 1e-13 * len(scale)) == len(scale)
        return np.linalg.inv(covariance / scale) / scale if regular else None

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
        covariance = self._inference and self._inference.covariance
        matrices = (covariance and covariance.rivals) or (self.cov_params(),)
        test = JointTest.most_cautious(
            [JointTest.of(matrix, distances, each, *self._unclustered()) for each in matrices]
        )
        if covariance and covariance.involves_lost(matrix).any():
            why = "A joint test is NaN: it tests what one cluster alone identifies."
            test = JointTest(np.nan, matrix, why)
        undefined = self._undefined()
        if undefined is not None and not matrix[:, ~undefined].any(axis=1).all():
            why = "A joint test is NaN: it tests a coefficient whose variance is rounding error."
            test = JointTest(np.nan, matrix, why)
        chi2, q = test.statistic, len(test.restrictions)
        if use_f:
            statistic, denominator, reason = test.as_f(self._satterthwaite or self._df)
            return ContrastResults(F=statistic, df_denom=denominator, df_num=q), reason
        named = {"df_denom": q, "distribution": "chi2", "distargs": (q,)}
        return ContrastResults(chi2=chi2, statistic=chi2, **named), test.reason
