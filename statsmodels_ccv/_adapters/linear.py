"""OLS and WLS."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.regression import linear_model as stock
from statsmodels.tools import sm_exceptions

from .._inputs.alignment import Alignment, to_pandas
from .._inputs.keywords import fit_options, refuse_misplaced, type_name
from .._inputs.labels import Labels, encode
from .._inputs.selection import aligned_numbers
from .._sums.absorption import Absorption
from .._sums.least_squares import Solution, least_squares
from .._typing import ColumnsLike, Floats, Ints, Keywords
from .collinearity import warn_of_collinearity
from .formulas import FormulaModel, one_deeper
from .linear_results import LinearResults, OLSResults, RegressionResults, ResultsWrapper
from .model_rows import (
    NotFiniteError,
    alignment_of,
    detached,
    require_usable,
    rows_of,
    shallow_copy,
)
from .saving import FormulaData
from .specs import SPEC, without_intercept


class WLS(FormulaModel, stock.WLS):
    """Weighted least squares, with more covariance types and absorbed fixed effects.

    The arguments are those of `statsmodels.regression.linear_model.WLS`, and one more.

    Parameters
    ----------
    absorb : array, Series, DataFrame or list of them, optional
        Labels of one or several sets of fixed effects; with a formula, also column names. The
        effects take the constant's place and are not reported. Slopes, residuals, predictions,
        ``df_resid`` and R-squared equal those of the regression with dummies.

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_ccv as smc
    >>> data = sm.datasets.grunfeld.load_pandas().data
    >>> model = smc.WLS(data.invest, data[["capital"]], weights=1 / data.value, absorb=data.firm)
    >>> model.fit(cov_type="cluster", cov_kwds={"groups": data.firm}).n_groups
    11
    """

    exog: Floats
    wexog: Floats
    wendog: Floats
    _results_class: type[LinearResults] = RegressionResults
    _absorption: Absorption | None = None
    _absorbed_codes: tuple[Ints, ...] = ()
    _column_keywords = ("weights",)
    _robust_use_t = False
    """Whether statsmodels tests this model with t under a robust covariance."""
    _solution: Solution | None = None

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        weights: ArrayLike = 1.0,
        missing: str = "none",
        hasconst: bool | None = None,
        *,
        absorb: ColumnsLike | None = None,
        **kwargs: Any,
    ) -> None:
        refuse_misplaced(kwargs, "the model")
        self._check_kwargs(kwargs, ["offset"] if isinstance(self, stock.OLS) else None)
        endog, exog = to_pandas(endog), to_pandas(exog)
        if "formula" not in kwargs and isinstance(weights, str | pd.Series):
            index = next(
                (a.index for a in (exog, endog) if isinstance(a, pd.Series | pd.DataFrame)), None
            )
            weights = aligned_numbers(weights, Alignment(np.shape(endog)[0], index), "weights")
        try:
            with np.errstate(invalid="ignore"):  # Negative weights are refused just below.
                hasconst = hasconst if absorb is None else True
                super().__init__(endog, exog, to_pandas(weights), missing, hasconst, **kwargs)
        except sm_exceptions.MissingDataError as error:
            raise NotFiniteError(
                f"{error}. Drop those rows: missing='drop' does so for NaN, but not for infinite "
                "values."
            ) from None
        FormulaData.install(self)
        require_usable(self, allow_nan=True)
        if absorb is not None:
            self._absorb(absorb)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        subset: ArrayLike | None = None,
        drop_cols: Sequence[str] | None = None,
        *args: Any,
        absorb: ColumnsLike | None = None,
        **kwargs: Any,
    ) -> WLS:
        """Create a model from a formula and a data frame.

        The arguments are those of `statsmodels.formula.api.ols` and ``wls``, with these additions.

        Parameters
        ----------
        data : DataFrame
            Also a Polars frame or an Arrow table.
        weights : str or array, optional
            For ``wls``: also a column's name. Weights lose the rows that ``subset`` leaves out.
        absorb : str, list of str, array, Series or DataFrame, optional
            One or several sets of fixed effects, fitted without building dummies.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data, absorb="firm")
        >>> model.fit(cov_type="cluster", cov_kwds={"groups": "firm"}).bse.round(4)
        value      0.0151
        capital    0.0525
        dtype: float64
        """
        model = super().from_formula(formula, data, subset, drop_cols, *args, **one_deeper(kwargs))
        if absorb is not None:
            model._absorb(absorb)
        return model

    def _absorb(self, absorb: ColumnsLike | Labels) -> None:
        require_usable(self)
        labels = encode(absorb, alignment_of(self), "absorb")
        constant = self._drop_constant()
        self.initialize()
        rows = replace(rows_of(self), effects=labels.codes)
        rows = replace(rows, x=rows.x.astype(float, copy=False), y=rows.y.astype(float, copy=False))
        self._absorption = replace(
            Absorption.of(rows, labels.dimensions, len(rows)), constant=constant
        )
        rows = self._absorption.remove_from_all(rows)
        self.wexog, self.wendog, self._absorbed_codes = rows.x, rows.y, labels.codes
        self._set_rank(self._solve())

    def _drop_constant(self) -> int | None:
        """Remove the constant, which absorbed effects include, and return where it stood."""
        data, names = self.data, list(self.exog_names or ())
        spec = getattr(data, SPEC, None)
        if spec is not None:
            constant = names.index("Intercept") if "Intercept" in names else None
        else:
            level = np.flatnonzero(np.ptp(self.exog.astype(float, copy=False), axis=0) == 0)
            constant = next((int(j) for j in level if self.exog[0, j]), None)
        keep = [j for j in range(len(names)) if j != constant]
        if not keep:
            raise ValueError("absorb leaves no coefficient to estimate: add a regressor.")
        if constant is not None:
            self.exog = data.exog = self.exog[:, keep]
            if isinstance(data.orig_exog, pd.DataFrame):
                columns = data.orig_exog.columns[keep]
                data.orig_exog = pd.DataFrame(self.exog, data.row_labels, columns, copy=False)
            else:
                data.orig_exog = self.exog
            data.xnames = [names[j] for j in keep]
            if spec is not None:
                setattr(data, SPEC, without_intercept(spec))
        self.k_constant, data.k_constant, data.const_idx = 1, 1, None
        return constant

    def _set_rank(self, solution: Solution) -> None:
        """Count absorbed effects in the rank, as dummies would be. Degrees of freedom follow."""
        absorbed = self._absorption.rank if self._absorption else 0
        self._solution, self.rank = solution, solution.rank + absorbed

    def _solve(self) -> Solution:
        try:
            return least_squares(rows_of(self), absorbed=self._absorption is not None)
        except np.linalg.LinAlgError:
            require_usable(self)  # It names the NaN that is the usual cause.
            raise

    def _solved(self) -> Solution:
        """The solution, also where it was statsmodels that fitted the model."""
        if self._solution is None and self.endog is not None and self.wendog.ndim == 1:
            self._solution = self._solve()
        return self._solution  # type: ignore[return-value]

    def fit(
        self,
        method: str = "pinv",
        cov_type: str = "nonrobust",
        cov_kwds: Keywords | None = None,
        use_t: bool | None = None,
        **kwargs: object,
    ) -> ResultsWrapper:
        """Fit the model.

        Parameters
        ----------
        method : {"pinv", "qr"}
            As in statsmodels.
        cov_type : str
            Any of statsmodels' types, or "ccv", "ccv-analytic", "tscb", "twoway", "multiway",
            "menzel", "pigeonhole", "dyadic", "cluster-crv2", "cluster-crv3" or "cluster-jk".
        cov_kwds : dict, optional
            The type's options, such as ``{"groups": "state"}``.
        use_t : bool, optional
            Whether tests use the t distribution. For the types that statsmodels lacks, they do
            unless this is False.

        Returns
        -------
        RegressionResults
            statsmodels' results, with `compare_se`, `wild_test`, `diagnose` and `bootstrap`.
        """
        refuse_misplaced(kwargs, "fit()")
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
        real = self.wendog.dtype.kind in "fiub" and self.wexog.dtype.kind in "fiub"
        ordinary = real and self.wendog.ndim == 1 and self.wexog.size > 0
        if self._absorption is None and (method == "qr" or not ordinary):
            # For "qr" this only sets statsmodels' further attributes: our solution is by QR too.
            self._solution, params = None, stock.WLS.fit(self, method)._results.params
            if not ordinary:
                return params
        solution = self._solution if self._absorption and self._solution else self._solve()
        self._adopt(solution)
        return solution.params.copy()

    def _adopt(self, solution: Solution) -> None:
        self._set_rank(solution)
        self.normalized_cov_params = solution.basis @ solution.basis.T
        self.wexog_singular_values = solution.singular_values[: int(self.nobs)]
        self.__dict__.pop("pinv_wexog", None)
        warn_of_collinearity(self, solution.identified, self._absorption is not None)

    @cached_property
    def pinv_wexog(self) -> Floats:
        """The pseudo-inverse of the design. It is as large as the data, so is built on demand."""
        if self._solution is None:
            raise AttributeError("pinv_wexog exists once the model has been fitted")
        basis = self._solution.basis
        return basis @ (self.wexog @ basis).T

    def predict(self, params: Any, exog: Any = None) -> Any:
        """As in statsmodels. Absorbed effects are included for the model's own rows only."""
        if exog is None and self._absorption is not None:
            return self.exog @ params + self._absorption.fitted(params, self._absorbed_codes)
        return super().predict(params, exog)

    def fit_regularized(self, *args: Any, **kwargs: Any) -> Any:
        """As in statsmodels. It cannot be combined with ``absorb``."""
        self._refuse_absorbed("fit_regularized")
        return super().fit_regularized(*args, **kwargs)

    def _refuse_absorbed(self, what: str) -> None:
        if self._absorption is not None:
            raise ValueError(f"{what} would ignore the absorbed effects: write them as C(...).")

    def _reweighted(self, weights: Floats) -> WLS:
        """The same regression with other weights, without evaluating the formula again."""
        model = detached(self)
        model.weights, model._solution = weights, None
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
        """The log-likelihood, with any absorbed effects at their estimates."""
        return stock.OLS.loglike(self._partialled(), params, scale)

    def _partialled(self) -> OLS:
        if self._absorption is None:
            return self
        model = shallow_copy(self)
        model.endog, model.exog = self.wendog, self.wexog
        return model

    def fit_regularized(self, *args: Any, **kwargs: Any) -> Any:
        """As in statsmodels. It cannot be combined with ``absorb``."""
        self._refuse_absorbed("fit_regularized")
        return super().fit_regularized(*args, **kwargs)


ols = OLS.from_formula
wls = WLS.from_formula
