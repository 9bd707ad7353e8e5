"""OLS and WLS."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.regression import linear_model as stock
from statsmodels.tools import sm_exceptions

from ..._inputs.alignment import Alignment, model_data, to_pandas
from ..._inputs.keywords import fit_options, is_about_covariance, refuse_misplaced, type_name
from ..._inputs.selection import aligned_numbers
from ..._inputs.unused_keywords import check_least_squares_fit, refuse_consequential, unused_error
from ..._sums.regression.least_squares import Solution, least_squares
from ..._typing import ColumnsLike, CovType, Floats, Keywords
from ..._warnings import CovarianceWarning, warn
from ..covariance_help import lists_covariance_types
from ..formula.design_info import SPEC, intercept_column
from ..formula.direct_design import DirectDesign
from ..formula.from_formula import FormulaModel
from ..results.linear import LinearResults, OLSResults, RegressionResults
from ..results.saving import FormulaData
from .absorbing import AbsorbingModel
from .collinearity import warn_of_collinearity
from .model_rows import (
    NotFiniteError,
    detached,
    require_usable,
    rows_of,
    shallow_copy,
)
from .with_effects import check_singletons

if TYPE_CHECKING:
    from typing_extensions import Unpack

    import statsmodels_ccv._interface as public


class WLS(FormulaModel, AbsorbingModel):
    """Weighted least squares, with more covariance types and absorbed fixed effects.

    The arguments are those of `statsmodels.regression.linear_model.WLS`, and two more.

    Parameters
    ----------
    absorb : array, Series, DataFrame or list of them, optional
        Labels of one or several sets of fixed effects; with a formula, also column names. The
        effects take the constant's place and are not reported. Slopes, residuals, predictions,
        ``df_resid`` and R-squared equal those of the regression with dummies. ``"a:b"`` is the
        intersection of two columns. Rows that lack a label count as missing.
    drop_singletons : bool
        Whether to drop rows that are alone in a level of the effects, until none is left.

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_ccv as smc
    >>> data = sm.datasets.grunfeld.load_pandas().data
    >>> model = smc.WLS(data.invest, data[["capital"]], weights=1 / data.value, absorb=data.firm)
    >>> model.fit(cov_type="cluster", cov_kwds={"groups": data.firm}).n_groups
    11
    """

    _results_class: type[LinearResults] = RegressionResults
    _column_keywords = ("weights",)
    _robust_use_t = False
    """Whether statsmodels tests this model with t under a robust covariance."""

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        weights: ArrayLike = 1.0,
        missing: str = "none",
        hasconst: bool | None = None,
        *,
        absorb: ColumnsLike | None = None,
        drop_singletons: bool = False,
        **kwargs: Any,
    ) -> None:
        refuse_misplaced(kwargs, "the model")
        check_singletons(absorb, drop_singletons)
        self._check_unused(kwargs, weights)
        endog, exog = model_data(endog), model_data(exog)
        if "formula" not in kwargs and isinstance(weights, str | pd.Series):
            weights = _aligned_weights(weights, endog, exog)
        if absorb is not None:
            hasconst = True
        try:
            with np.errstate(invalid="ignore"):  # Negative weights are refused just below.
                if type(self) is OLS and missing == "none" and np.ndim(weights) == 0:
                    # statsmodels would fill a column with the weights that OLS ignores.
                    weights = np.broadcast_to(weights, np.shape(endog)[:1])
                    options = {"missing": missing, "weights": weights, "hasconst": hasconst}
                    stock.RegressionModel.__init__(self, endog, exog, **options, **kwargs)
                else:
                    super().__init__(endog, exog, to_pandas(weights), missing, hasconst, **kwargs)
        except sm_exceptions.MissingDataError as error:
            raise NotFiniteError(
                f"{error}. Drop those rows: missing='drop' does so for NaN, but not for infinite "
                "values."
            ) from None
        FormulaData.install(self)
        require_usable(self, allow_nan=True)
        if absorb is not None:
            self._absorb(absorb, missing == "drop", drop_singletons)

    def _check_unused(self, keywords: Keywords, weights: ArrayLike) -> None:
        """Refuse or warn of the model's keywords that least squares does not use.

        OLS takes an offset, since statsmodels' ``fit_regularized`` uses one; `fit` refuses it.
        """
        is_ols = isinstance(self, stock.OLS)
        taken = ["offset"] if is_ols else []
        given = [name for name, value in keywords.items() if value is not None]
        refuse_consequential([name for name in given if name not in taken], "the model")
        self._check_kwargs(keywords, taken)
        if is_ols and np.ndim(weights) > 0:
            warn(sm_exceptions.ValueWarning("ols ignores weights=. To use them, call wls."))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        subset: ArrayLike | None = None,
        drop_cols: Sequence[str] | None = None,
        *args: Any,
        absorb: ColumnsLike | None = None,
        drop_singletons: bool = False,
        **kwargs: Any,
    ) -> WLS:
        """Set up the model from a formula and a data frame, as `ols` and `wls` do.

        Parameters
        ----------
        formula, data, subset, drop_cols, absorb, drop_singletons
            As for `statsmodels_ccv.wls`. Between two columns of booleans, or of the integers 0 and
            1, a bar is a logical or, with a warning. Inside ``I(...)`` it is always an or.
        *args, **kwargs
            The model's other arguments, such as ``weights``, which may be a column's name.

        Returns
        -------
        OLS or WLS
            The model, not yet fitted.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> smc.WLS.from_formula("invest ~ capital", data, weights="value").exog_names
        ['Intercept', 'capital']
        """
        arguments = (subset, drop_cols, *args)
        return cls._with_effects(
            super().from_formula, formula, data, arguments, absorb, drop_singletons, kwargs
        )

    @classmethod
    def _of_design(cls, design: DirectDesign, args: tuple[object, ...], kwargs: Keywords) -> WLS:
        """The model of a design that was built without the engine.

        If its rows are complete and its first column is the intercept, statsmodels is spared its
        searches for missing values and for a constant, and is given what they would have found.
        """
        other_keywords = kwargs.keys() - {"missing", "missing_idx", "formula", SPEC, "weights"}
        complete = design.missing is None and np.isfinite(np.sum(kwargs.get("weights", 1.0)))
        if args or other_keywords or not complete or intercept_column(design.spec) != 0:
            return super()._of_design(design, args, kwargs)
        model = super()._of_design(design, args, {**kwargs, "missing": "none", "hasconst": False})
        model._init_keys.remove("hasconst")
        model.k_constant = model.data.k_constant = 1
        model.data.const_idx = 0
        model.data.missing_row_idx = []
        return model

    def _solve(self) -> Solution:
        try:
            return least_squares(rows_of(self), self._rounding())
        except np.linalg.LinAlgError:
            require_usable(self)  # It names the NaN that is the usual cause.
            raise

    def _solved(self) -> Solution:
        """The solution, which is computed now if it was statsmodels that fitted the model."""
        if self._solution is None and self.endog is not None and self.wendog.ndim == 1:
            self._solution = self._solve()
        return self._solution  # type: ignore[return-value]

    @lists_covariance_types
    def fit(
        self,
        method: str = "pinv",
        cov_type: CovType = "nonrobust",
        cov_kwds: Keywords | None = None,
        use_t: bool | None = None,
        **kwargs: Unpack[public.Printing],
    ) -> public.RegressionResults:
        """Estimate the coefficients, with the standard errors that ``cov_type`` names.

        If you are unsure which type suits the study, call ``diagnose`` on the result.

        Parameters
        ----------
        method : {"pinv", "qr"}
            As in statsmodels. Both give the same estimates.
        cov_type : str
            The covariance type, such as "HC1", "cluster", "cluster-crv3", "twoway" or
            "ccv-analytic". ``help`` lists them all, with their options, under Notes.
        cov_kwds : dict, optional
            The type's options, such as ``{"groups": "state"}``.
        use_t : bool, optional
            Whether tests and intervals use the t distribution. For the types that statsmodels
            lacks, they do unless this is False.
        **kwargs
            An optimiser's settings, such as ``disp``, which least squares does not need. Any other
            keyword draws a warning or an error.

        Returns
        -------
        RegressionResults
            statsmodels' results, with further methods such as `diagnose`, `compare_se` and
            `wild_test`. A model from `iv2sls` gives `IVResults`.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster-crv2", cov_kwds={"groups": "firm"})
        >>> print(f"{res.params['capital']:.3f} ({res.bse['capital']:.3f})")
        0.228 (0.111)
        """
        refuse_misplaced(kwargs, "fit()")
        check_least_squares_fit(kwargs)
        if getattr(self, "offset", None) is not None:
            raise unused_error("offset", "least squares")
        if method not in ("pinv", "qr"):
            raise ValueError(
                f"method={method!r} is not valid: use 'pinv' or 'qr'. A covariance is chosen by "
                "name: fit(cov_type='ccv', cov_kwds={'groups': ...})."
            )
        options, use_t = fit_options(cov_type, cov_kwds, use_t)
        params = self._estimate(method)
        extra = {} if isinstance(self, stock.OLS) else kwargs
        results = self._results_class(self, params, self.normalized_cov_params, **extra)
        stock_use_t = self._robust_use_t or type_name(cov_type) == "nonrobust"
        results._set_covariance(cov_type, use_t, stock_use_t, options)
        return results._wrapped()

    def _estimate(self, method: str) -> Floats:
        """Solve the model, set the attributes that statsmodels' fit sets, and give the params."""
        if self._absorption is not None:
            solution = self._solved()
        elif not self._is_ordinary():
            self._solution = None
            return stock.WLS.fit(self, method)._results.params
        else:
            if method == "qr":  # This only sets further attributes: our solution is by QR too.
                stock.WLS.fit(self, method)
            solution = self._solve()
        self._set_solution(solution)
        return solution.params.copy()

    def _is_ordinary(self) -> bool:
        """Whether there is one real outcome, and real regressors. statsmodels fits all else."""
        is_real = self.wendog.dtype.kind in "fiub" and self.wexog.dtype.kind in "fiub"
        return is_real and self.wendog.ndim == 1 and self.wexog.size > 0

    def _set_solution(self, solution: Solution) -> None:
        """Set statsmodels' attributes from a solution, and warn if it is collinear or exact."""
        self._set_rank(solution)
        self.normalized_cov_params = solution.basis @ solution.basis.T
        self.wexog_singular_values = solution.singular_values[: int(self.nobs)]
        self.__dict__.pop("pinv_wexog", None)
        absorption = self._absorption
        doubtful = solution.doubtful or bool(absorption and absorption.doubtful)
        warn_of_collinearity(self, solution.identified, absorption is not None, doubtful)
        if solution.is_rounding[solution.identified].any() and self.nobs > self.rank:
            warn(
                CovarianceWarning(
                    f"The model explains {self.endog_names!r} wholly, so its standard errors are "
                    "rounding error. Coefficients that are 0 but for rounding have NaN tests. "
                    "Check that the outcome, or something made from it, is not a regressor."
                )
            )

    @cached_property
    def pinv_wexog(self) -> Floats:
        """The pseudo-inverse of the design. It is as large as the data, so is built on demand."""
        if self._solution is None:
            raise AttributeError("pinv_wexog exists once the model has been fitted")
        basis = self._solution.basis
        return basis @ (self.wexog @ basis).T

    def predict(self, params: Floats, exog: ArrayLike | None = None) -> Floats:
        """Predict the outcome at given coefficients. For a new data frame, use the result's method.

        Parameters
        ----------
        params : array
            The coefficients.
        exog : array, optional
            A design matrix. With absorbed effects its rows get the average effect, as in Stata's
            ``areg``. By default the model's own rows are used, each with its own effects.

        Returns
        -------
        ndarray
            A prediction for each row.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> smc.ols("invest ~ value", data).predict([1, 0.5], [[1, 10]])
        array([6.])
        """
        absorption = self._absorption
        if absorption is None:
            return super().predict(params, exog)
        params = np.asarray(params)
        if exog is None:
            return self.exog @ params + absorption.fitted(
                params, self._absorbed_codes, self._slope_columns
            )
        return absorption.without_absorbed(np.asarray(exog)) @ params + absorption.average(params)

    def fit_regularized(self, *args: Any, **kwargs: Any) -> Any:
        """Fit the model with a penalty on the coefficients, as statsmodels does.

        It cannot be combined with ``absorb``, and has no robust covariance.

        Parameters
        ----------
        *args, **kwargs
            The arguments of statsmodels' method, such as the penalty's weight ``alpha`` and its
            lasso share ``L1_wt``.

        Returns
        -------
        results
            statsmodels' results of a penalised fit.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> smc.wls("invest ~ value - 1", data).fit_regularized(alpha=1).params.round(2).tolist()
        [0.14]
        """
        self._check_regularized(kwargs)
        return super().fit_regularized(*args, **kwargs)

    def _check_regularized(self, keywords: Keywords) -> None:
        """Refuse what a penalised fit would ignore: absorbed effects, and any covariance."""
        self._refuse_absorbed("fit_regularized")
        for keyword in filter(is_about_covariance, keywords):
            raise TypeError(
                f"fit_regularized() would ignore {keyword}=: statsmodels has no robust covariance "
                "for a penalised fit. Leave it out, or call fit."
            )
        refuse_consequential(keywords.keys() - {"alpha", "L1_wt"}, "fit_regularized()")

    def _reweighted(self, weights: Floats) -> WLS:
        """The same regression with other weights, without evaluating the formula again."""
        model = detached(self)
        model.weights = weights
        model._solution = None
        model.initialize()
        return model


class OLS(stock.OLS, WLS):
    """Ordinary least squares, with more covariance types and absorbed fixed effects.

    The arguments are those of `statsmodels.regression.linear_model.OLS`, and ``absorb`` as in
    `WLS`.

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_ccv as smc
    >>> data = sm.datasets.grunfeld.load_pandas().data
    >>> model = smc.OLS(data.invest, sm.add_constant(data[["value", "capital"]]))
    >>> res = model.fit(cov_type="twoway", cov_kwds={"groups": data[["firm", "year"]]})
    >>> res.n_groups
    (11, 20)
    """

    _results_class = OLSResults

    def loglike(self, params: Floats, scale: float | None = None) -> float:
        """Return the normal log-likelihood, with any absorbed effects at their estimates.

        Parameters
        ----------
        params : array
            The coefficients.
        scale : float, optional
            The errors' variance. By default, the one that maximises the likelihood.

        Returns
        -------
        float
            The log-likelihood.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> print(f"{smc.ols('invest ~ value | firm', data).loglike([0.2]):.1f}")
        -1276.8
        """
        return stock.OLS.loglike(self._partialled(), params, scale)

    def _partialled(self) -> OLS:
        """A copy whose ``endog`` and ``exog`` are net of the absorbed effects, if it has any."""
        if self._absorption is None:
            return self
        model = shallow_copy(self)
        model.endog, model.exog = self.wendog, self.wexog
        return model

    def fit_regularized(self, *args: Any, **kwargs: Any) -> Any:
        """Fit the model with a penalty on the coefficients, as statsmodels does.

        It cannot be combined with ``absorb``, and has no robust covariance.

        Parameters
        ----------
        *args, **kwargs
            The arguments of statsmodels' method, such as the penalty's weight ``alpha`` and its
            lasso share ``L1_wt``.

        Returns
        -------
        results
            statsmodels' results of a penalised fit.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> smc.ols("invest ~ value - 1", data).fit_regularized(alpha=1).params.round(2).tolist()
        [0.14]
        """
        self._check_regularized(kwargs)
        return super().fit_regularized(*args, **kwargs)


def _aligned_weights(weights: str | pd.Series, endog: ArrayLike, exog: ArrayLike) -> Floats:
    """A Series of weights as an array, once its labels are checked against the data's."""
    labelled = [each for each in (exog, endog) if isinstance(each, pd.Series | pd.DataFrame)]
    index = labelled[0].index if labelled else None
    return aligned_numbers(weights, Alignment(np.shape(endog)[0], index), "weights")
