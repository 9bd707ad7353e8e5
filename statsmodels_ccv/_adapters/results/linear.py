"""The results of linear models: OLS and WLS, and what two-stage least squares shares with them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np
from statsmodels.base import wrapper
from statsmodels.iolib.summary import Summary
from statsmodels.regression import linear_model as stock

from ..._design.assumption_checks import weightless_rows
from ..._estimators import COV_TYPES
from ..._estimators.covariance import Covariance
from ..._estimators.wald import JointTest
from ..._fits.fit import Estimates, Fit, Groups
from ..._fits.in_memory import LinearFit
from ..._inference.infer import Inference
from ..._inference.zero_variance import for_exact_fit
from ..._inputs.keywords import type_name
from ..._reports.summary import effects_alone
from ..._saved import Saved
from ..._typing import Keywords
from ..._warnings import quietly, warn
from ..models.model_rows import alignment_of, require_rows, require_usable, rows_of, weights_of
from .base import cache_readonly
from .clustered import ClusteredResults
from .delegated import aligned_options
from .hypotheses import as_f_test
from .prediction import Predictions

Results = TypeVar("Results", bound="LinearResults")

_SCALARS = ("nobs", "scale", "ssr", "centered_tss", "uncentered_tss", "ess", "rsquared_within")
"""The figures that are worked out from the rows, and so must be cached before those go."""


class LinearResults(ClusteredResults, Predictions, stock.RegressionResults):
    """What the results of OLS, WLS and two-stage least squares share."""

    df_resid: float

    def __init__(self, *args: object, **kwargs: object) -> None:
        self._kept = {}
        super().__init__(*args, **kwargs)

    def _estimates(self) -> Estimates:
        estimates, model = super()._estimates(), self.model
        if model._solution is not None:
            estimates = replace(estimates, identified=model._solution.identified)
        return estimates

    @property
    def _covariance(self) -> Covariance:
        covariance = super()._covariance
        return for_exact_fit(covariance, self.model._solution) if self.df_resid > 0 else covariance

    def _conventions(self) -> tuple[str, ...]:
        if self.use_t and self._predicts_with_residual_df():
            return ("get_prediction uses the residual degrees of freedom, as in statsmodels.",)
        return super()._conventions()

    # Choosing a covariance

    def _fresh(self: Results) -> Results:
        results = type(self)(self.model, self.params, self.normalized_cov_params)
        results._notes = self._notes
        return results

    def _wrapped(self) -> ResultsWrapper:
        return ResultsWrapper(self)

    def _record(self, inference: Inference, use_t: bool, groups: Groups | None) -> None:
        super()._record(inference, use_t, groups)
        if inference.nobs != self.model.nobs:  # Rows of zero weight count as absent.
            self._cache["nobs"] = float(inference.nobs)
            self.df_resid = float(inference.nobs - self.model.rank)
            self.scale = self.ssr / self.df_resid

    def _delegate(self, cov_type: str, use_t: bool, options: Keywords) -> None:
        name, model = type_name(cov_type), self.model
        options = aligned_options(model, name, options)
        weights = weights_of(model)
        if weights is not None and not weights.all():
            warn(weightless_rows(int(np.sum(weights == 0))))
        if name == "nonrobust":
            self.use_t = use_t
            return
        spelling = name if name == "fixed scale" and cov_type != "fixed_scale" else cov_type
        stock.RegressionResults.get_robustcov_results(
            self, spelling, use_t, use_self=True, **options
        )
        if model._absorption is not None and self.cov_kwds.get("use_correction"):
            # statsmodels' HAC corrections divide by N - K, and its K lacks the absorbed effects.
            self.cov_params_default *= (model.nobs - len(self.params)) / self.df_resid

    def _stock_covariance(self, name: str, options: Keywords) -> Covariance | None:
        # Users set df_resid after demeaning by hand, and statsmodels' types honour that.
        from_sums = name in COV_TYPES and self.model.df_resid == self.model.nobs - self.model.rank
        return None if from_sums else super()._stock_covariance(name, options)

    # The F test of all slopes

    @cache_readonly
    def _slopes_test(self) -> JointTest | None:
        """The F test that all slopes are 0, or None if statsmodels' own serves."""
        if self._has_stock_f():
            return None
        slopes, constant = np.eye(len(self.params)), self.model.data.const_idx
        if constant is not None:
            slopes = np.delete(slopes, constant, axis=0)
        implicit_constant = self.k_constant and constant is None and self.model._absorption is None
        if implicit_constant or not len(slopes):
            return JointTest(np.nan, len(slopes), np.nan)
        return self._covariance.joint_test(slopes, slopes @ self.params)

    def _has_stock_f(self) -> bool:
        """Whether statsmodels' F test serves: it knows neither our types nor absorbed effects."""
        return not self._is_ours and self.model._absorption is None

    @cache_readonly
    def fvalue(self) -> float:
        """The F statistic of all coefficients but the constant and any absorbed effects."""
        test = self._slopes_test
        return float(test.statistic) if test else super().fvalue

    @cache_readonly
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        if self._slopes_test:
            return float(as_f_test(self._slopes_test).pvalue)
        _ = self.fvalue  # statsmodels leaves a robust test's p-value in the cache as it goes.
        return super().f_pvalue

    # Summaries and saving

    def _remarks(self) -> list[str]:
        remarks = []
        if self.model._absorption:
            within = ""
            if not np.isnan(self.rsquared_within):
                within = f"; the within R-squared is {self.rsquared_within:.3f}"
            remarks.append(
                f"R-squared counts the absorbed effects{within}. The F test is of the slopes alone."
            )
        if self._slopes_test and self._slopes_test.reason:
            remarks.append(f"F-statistic: {self._slopes_test.reason}")
        return remarks

    def _keep_summaries(self) -> None:
        super()._keep_summaries()
        if self.params.ndim == 1:
            with quietly():
                for name in _SCALARS:
                    getattr(self, name, None)

    def _stock_removal(self) -> None:
        self.model.pinv_wexog = None  # statsmodels would build it, only to see that it is there.
        super()._stock_removal()


class RegressionResults(LinearResults):
    """statsmodels' regression results, with more covariance types and ways to compare them."""

    def _fit(self) -> Fit:
        model = self.model
        require_rows(model)
        if model.wendog.ndim != 1:
            raise ValueError("clustered standard errors need one outcome: fit each in turn.")
        solution = replace(model._solved(), params=self.params)
        if not np.isfinite(solution.ssr):
            require_usable(model)
        rows = replace(rows_of(model), effects=model._absorbed_codes)
        return LinearFit(
            self._estimates(), alignment_of(model), model.exog, rows, solution, model._absorption
        )

    def compare_lm_test(self, restricted: LinearResults, *args: bool, **kwargs: bool) -> Any:
        """Test a restricted model against this one by the Lagrange multiplier, as statsmodels does.

        It cannot be combined with ``absorb``: use ``compare_f_test``.

        Parameters
        ----------
        restricted : RegressionResults
            A fit of the same rows, with some of these regressors.
        *args, **kwargs
            statsmodels' ``demean`` and ``use_lr``.

        Returns
        -------
        tuple
            The statistic, its p-value, and the number of restrictions.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> res = smc.ols("invest ~ value + capital", data).fit()
        >>> print(f"{res.compare_lm_test(smc.ols('invest ~ value', data).fit())[0]:.1f}")
        63.6
        """
        self.model._refuse_absorbed("compare_lm_test")
        bare = getattr(restricted, "_results", restricted)  # Its labels would break the algebra.
        return super().compare_lm_test(bare, *args, **kwargs)

    def _handed_over(self: Results, results: Results) -> Results | ResultsWrapper:
        if results._inference and not COV_TYPES[results._inference.cov_type].stock:
            return results._wrapped()
        if hasattr(results, "n_groups") and self._inference is None:
            self.n_groups = results.n_groups  # statsmodels records it here.
        return results

    def summary(  # type: ignore[override]
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        slim: bool = False,
    ) -> Summary:
        """Return statsmodels' summary, with the clusters and the degrees of freedom beneath it.

        A type that statsmodels lacks adds the usual standard errors beside its own, and says what
        it assumes.

        Parameters
        ----------
        yname : str, optional
            A name for the outcome.
        xname : list of str, optional
            Names for the coefficients.
        title : str, optional
            A title for the first table.
        alpha : float
            The confidence level is ``1 - alpha``.
        slim : bool
            Whether to leave out the diagnostics of the residuals.

        Returns
        -------
        Summary
            It prints as text, displays as HTML in a notebook, and has ``as_latex()``.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> "firm" in res.summary().as_text()
        True
        """
        if not len(self.params):
            return effects_alone(self._estimates(), self.nobs, self.rsquared, title)
        return super().summary(yname, xname, title, alpha, slim=slim)

    def _keep_summaries(self) -> None:
        super()._keep_summaries()
        if "summary" in self._kept:
            with quietly():
                self._kept["slim summary"] = self._stock_summary(None, None, None, 0.05, slim=True)


class OLSResults(RegressionResults, stock.OLSResults):
    """`RegressionResults`, with the influence measures of statsmodels' OLS results."""

    def get_influence(self) -> Any:
        """As in statsmodels. It cannot be combined with ``absorb``."""
        self.model._refuse_absorbed("get_influence")
        return super().get_influence()

    def outlier_test(self, *args: object, **kwargs: object) -> Any:
        """As in statsmodels. It cannot be combined with ``absorb``."""
        self.model._refuse_absorbed("outlier_test")
        return super().outlier_test(*args, **kwargs)

    def el_test(self, *args: object, **kwargs: object) -> Any:
        """As in statsmodels. It cannot be combined with ``absorb``."""
        self.model._refuse_absorbed("el_test")
        return super().el_test(*args, **kwargs)


class ResultsWrapper(Saved, stock.RegressionResultsWrapper):
    """Attaches pandas labels. It must be populated anew to call this module's overrides."""

    _wrap_attrs: ClassVar = {**stock.RegressionResultsWrapper._wrap_attrs, "bse_units": "columns"}


wrapper.populate_wrapper(ResultsWrapper, RegressionResults)
