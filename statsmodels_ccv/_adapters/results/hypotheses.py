"""statsmodels' standard errors, tests and intervals, answered by the result's `Covariance`."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._estimators.covariance import Contrasts
from ..._estimators.wald import JointTest, t_intervals, t_pvalues
from ..._thresholds.inference import SINGULAR_CORRELATION
from ..._typing import Floats, Hypothesis
from ..._warnings import CovarianceWarning, warn
from ..formula.design_info import linear_constraints
from .base import BaseResults, cache_readonly


class HypothesisTests(BaseResults):
    """The tests of a result. One of several outcomes, or with no covariance, keeps statsmodels'."""

    @cache_readonly
    def bse(self) -> Floats:
        """The standard errors. One that the covariance withholds is NaN."""
        if not self._has_covariance:
            return super().bse
        return self._covariance.of_coefficients().standard_errors

    @cache_readonly
    def tvalues(self) -> Floats:
        """The coefficients over their standard errors."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.params / self.bse

    @cache_readonly
    def pvalues(self) -> Floats:
        """The two-sided p-values of the coefficients."""
        if not self._has_covariance:
            return super().pvalues
        if not self.use_t:
            return t_pvalues(self.tvalues, np.inf)
        coefficients = self._covariance.of_coefficients()
        return t_pvalues(self.tvalues * coefficients.scales, coefficients.df)

    def conf_int(self, alpha: float = 0.05, cols: ArrayLike | None = None) -> Floats:
        """Return the coefficients' confidence intervals, under the result's covariance.

        Parameters
        ----------
        alpha : float
            The confidence level is ``1 - alpha``.
        cols : array of int, optional
            The positions of some coefficients. statsmodels has deprecated it: select rows instead.

        Returns
        -------
        DataFrame
            A row for each coefficient, with the lower end in column 0 and the upper in column 1.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> res.conf_int().loc["capital"].round(3).tolist()
        [0.06, 0.395]
        """
        if not (self.use_t and self._has_covariance and self._covariance.satterthwaite):
            # statsmodels needs only `bse` and one number of degrees of freedom.
            return super().conf_int(alpha) if cols is None else super().conf_int(alpha, cols)
        coefficients = self._covariance.of_coefficients()
        intervals = t_intervals(self.params, self.bse / coefficients.scales, coefficients.df, alpha)
        return intervals if cols is None else intervals[np.asarray(cols)]

    def t_test(
        self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear restrictions one at a time, under the result's covariance.

        Under some types, such as CR2, each restriction has its own degrees of freedom.

        Parameters
        ----------
        r_matrix : str, array or tuple
            The restrictions: text such as ``"a = b, c = 0"``, a matrix R for R b = 0, or a pair (R,
            q).
        cov_p : array, optional
            A covariance of the coefficients, to use in place of the result's.
        use_t : bool, optional
            Whether to use the t distribution and not the normal. By default, as the result does.

        Returns
        -------
        ContrastResults
            statsmodels' report, with ``effect``, ``sd``, ``pvalue`` and ``conf_int()``.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> print(f"{res.t_test('value = capital').pvalue:.3f}")
        0.230
        """
        with np.errstate(invalid="ignore"):  # It takes the root of a negative variance.
            stock = super().t_test(r_matrix, cov_p=cov_p, use_t=use_t)
        if not self._is_own(cov_p):
            return stock
        rows, values = linear_constraints(r_matrix, self.model.data.cov_names)
        covariance = self._covariance
        contrasts = covariance.of_contrasts(rows)
        if not (contrasts.reasons or covariance.candidates or covariance.satterthwaite):
            return stock
        return _as_t_test(contrasts, rows @ self.params - values, stock)

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        **kwargs: bool,
    ) -> ContrastResults:
        """Test linear restrictions jointly, under the result's covariance.

        It is statsmodels' test, with two differences for the types that statsmodels lacks. A test
        of more restrictions than their covariance has rank is NaN, with a warning. Under CR2 and
        Hansen's jackknife, the F test is the approximate Hotelling test.

        Parameters
        ----------
        r_matrix : str, array or tuple
            The restrictions: text such as ``"a = b, c = 0"``, a matrix R for R b = 0, or a pair (R,
            q).
        cov_p : array, optional
            A covariance of the coefficients, to use in place of the result's.
        invcov : array, optional
            An inverse of the restrictions' covariance, to use in place of the result's.
        use_f : bool, optional
            Whether to use F and not chi-squared. By default F, if the result uses t.
        df_constraints : int, optional
            The number of restrictions, if it is not the rank of their covariance.
        **kwargs
            statsmodels' ``scalar``: whether the statistic is a number and not an array.

        Returns
        -------
        ContrastResults
            statsmodels' report, with ``statistic`` and ``pvalue``.

        References
        ----------
        Pustejovsky and Tipton (2018), *Journal of Business & Economic Statistics* 36, 672-683.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> print(f"{res.wald_test('value = 0.1, capital = 0.1', scalar=True).pvalue:.3f}")
        0.064
        """
        if not (self._is_own(cov_p) and invcov is None and df_constraints is None):
            return super().wald_test(r_matrix, cov_p, invcov, use_f, df_constraints, **kwargs)
        rows, values = linear_constraints(r_matrix, self.model.data.cov_names)
        covariance = self._covariance
        if not (self._is_ours or covariance.of_contrasts(rows).reasons):
            inverse, rank = _stock_inverse(self.cov_params(r_matrix=rows))
            return super().wald_test(r_matrix, cov_p, inverse, use_f, rank, **kwargs)
        use_f = self.use_t if use_f is None else use_f
        test = covariance.joint_test(rows, rows @ self.params - values, use_f)
        if test.reason:
            warn(CovarianceWarning(test.reason))
        return as_f_test(test) if use_f else _as_chi2_test(test)

    def _is_own(self, cov_p: ArrayLike | None) -> bool:
        """Whether a test is of this result's covariance, which ``anova_lm`` passes back to it."""
        return self._has_covariance and (cov_p is None or np.array_equal(cov_p, self.cov_params()))


def _as_t_test(contrasts: Contrasts, distances: Floats, stock: ContrastResults) -> ContrastResults:
    """The tests that ``distances`` are 0, in the shapes and the distribution of ``stock``."""
    errors = contrasts.standard_errors.reshape(np.shape(stock.sd))
    statistic = distances.reshape(errors.shape) / errors
    figures = {"effect": stock.effect, "sd": errors}
    if stock.distribution != "t":
        return ContrastResults(statistic=statistic, distribution="norm", **figures)
    if contrasts.covariance.satterthwaite is None:
        return ContrastResults(t=statistic, df_denom=stock.df_denom, **figures)
    df, scales = _scalar_if_one(contrasts.df), _scalar_if_one(contrasts.scales)
    test = ContrastResults(t=statistic, df_denom=df, **figures)
    test.dist_args = df, 0, 1 / scales
    test.pvalue = np.squeeze(t_pvalues(statistic * scales, df))
    return test


def _scalar_if_one(values: Floats) -> Floats | float:
    return float(values[0]) if len(values) == 1 else values


def as_f_test(test: JointTest) -> ContrastResults:
    """An F test, in statsmodels' class."""
    return ContrastResults(F=test.statistic, df_denom=test.df, df_num=test.n_restrictions)


def _as_chi2_test(test: JointTest) -> ContrastResults:
    chi2, q = test.statistic, test.n_restrictions
    return ContrastResults(
        chi2=chi2, statistic=chi2, df_denom=q, distribution="chi2", distargs=(q,)
    )


def _stock_inverse(covariance: Floats) -> tuple[Floats | None, int | None]:
    """The inverse of the restrictions' covariance for statsmodels' test, and its rank if not full.

    It is inverted as a correlation matrix, since statsmodels' own inverse depends on units. If it
    is singular, it gets statsmodels' pseudo-inverse and warning, which `quietly` can hold back.
    """
    if not np.isfinite(covariance).all():
        return None, None
    q, variances = len(covariance), np.diag(covariance)
    if (variances > 0).all():
        scale = np.sqrt(np.outer(variances, variances))
        if np.linalg.matrix_rank(covariance / scale, SINGULAR_CORRELATION * q) == q:
            return np.linalg.inv(covariance / scale) / scale, None
    rank = np.linalg.matrix_rank(covariance)
    if rank < q:
        warn(
            ValueWarning(
                "covariance of constraints does not have full rank. The number of constraints is "
                f"{q}, but rank is {rank}"
            )
        )
    return np.linalg.pinv(covariance), rank
