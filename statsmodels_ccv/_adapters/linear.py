"""OLS and WLS."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression import linear_model as stock
from statsmodels.tools import sm_exceptions

from .._inputs.alignment import Alignment, to_pandas
from .._inputs.keywords import REPORTED, refuse_misplaced, type_name
from .._inputs.labels import encode
from .._inputs.selection import aligned_weights, apply_subset
from .._saved import Saved
from .._sums.least_squares import Solution, least_squares
from .._typing import Floats, Ints
from .._warnings import CollinearityWarning, listing, warn
from .absorption import Absorption
from .model_rows import (
    NotFiniteError,
    alignment_of,
    detached,
    require_usable,
    rows_of,
    shallow_copy,
    witnesses_in_frame,
)
from .results import OLSResults, RegressionResults, ResultsWrapper
from .saving import FormulaData
from .specs import SPEC, term_columns, uses_formulaic, without_intercept


class _Collinearity(CollinearityWarning, getattr(sm_exceptions, "SingularMatrixWarning", Warning)):  # type: ignore[misc]
    """Filters that were set for statsmodels 0.15's warning apply to ours."""


_Collinearity.__name__ = "CollinearityWarning"


class WLS(Saved, stock.WLS):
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

    exog: Any
    wexog: Any
    wendog: Any
    _results_class: type[RegressionResults] = RegressionResults
    _absorption: Absorption | None = None
    _absorbed_codes: tuple[Ints, ...] = ()
    _subset: tuple[Ints, int] | None = None
    _witnesses: tuple[tuple[str, Floats], ...] = ()
    _records_subset = True
    _solution: Solution | None = None

    def __init__(
        self,
        endog: Any,
        exog: Any,
        weights: Any = 1.0,
        missing: str = "none",
        hasconst: bool | None = None,
        *,
        absorb: Any = None,
        **kwargs: Any,
    ) -> None:
        refuse_misplaced(kwargs, "the model")
        self._check_kwargs(kwargs, ["offset"] if isinstance(self, stock.OLS) else None)
        endog, exog = to_pandas(endog), to_pandas(exog)
        if "formula" not in kwargs and isinstance(weights, str | pd.Series):
            index = next(
                (a.index for a in (exog, endog) if isinstance(a, pd.Series | pd.DataFrame)), None
            )
            weights = aligned_weights(weights, Alignment(len(endog), index))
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
        formula: Any,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *args: Any,
        absorb: Any = None,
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
        depth = kwargs.get("eval_env")
        if depth is None or (isinstance(depth, int) and depth >= 0):
            kwargs["eval_env"] = 2 if depth is None else depth + 1  # This frame is one more.
        data, chosen = apply_subset(to_pandas(data), subset)
        weights: Any = kwargs.get("weights")
        if isinstance(data, pd.DataFrame) and (isinstance(weights, str) or np.ndim(weights) == 1):
            rows = Alignment(len(data), data.index, data, subset=chosen)
            kwargs["weights"] = aligned_weights(weights, rows)
        elif isinstance(weights, str):
            kwargs["weights"] = data[weights]
        # formulaic cannot drop missing rows from a frame whose index repeats.
        renumber = uses_formulaic() and isinstance(data, pd.DataFrame) and not data.index.is_unique
        frame = data.reset_index(drop=True) if renumber else data
        model = super().from_formula(formula, frame, None, drop_cols, *args, **kwargs)
        model.data.frame, model._subset = data, chosen
        if renumber:
            for kept in (model.data.orig_endog, model.data.orig_exog):
                kept.index = data.index[kept.index]
        model._witnesses = witnesses_in_frame(model)
        if absorb is not None:
            model._absorb(absorb)
        return model

    def _absorb(self, absorb: Any) -> None:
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
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        **kwargs: Any,
    ) -> Any:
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
        if not isinstance(cov_kwds, Mapping | None):
            raise TypeError(
                f"cov_kwds must be a dict, such as {{'groups': ...}}, not {cov_kwds!r}."
            )
        options = {key: value for key, value in (cov_kwds or {}).items() if key not in REPORTED}
        if type_name(cov_type) == "nonrobust" and set(options) - {"use_t"}:
            raise ValueError(
                f"cov_kwds has {listing(options)}, but no cov_type was given to use it. Add "
                "cov_type='cluster', or another type."
            )
        params = self._estimate(method)
        extra = {} if isinstance(self, stock.OLS) else kwargs
        results = self._results_class(self, params, self.normalized_cov_params, **extra)
        use_t_option = options.pop("use_t", None)
        use_t = use_t_option if use_t is None else use_t
        results._set_covariance(cov_type, use_t, type_name(cov_type) == "nonrobust", options)
        return ResultsWrapper(results)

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
        self._warn_of_collinearity(solution)

    def _warn_of_collinearity(self, solution: Solution) -> None:
        if solution.identified.all():
            return
        widths = {j: len(columns) for columns in term_columns(self).values() for j in columns}
        lost = sorted(np.flatnonzero(~solution.identified).tolist(), key=lambda j: widths.get(j, 1))
        others = "the other regressors" + (" or the absorbed effects" if self._absorption else "")
        warn(
            _Collinearity(
                f"The design matrix is rank-deficient: {listing(self.exog_names[j] for j in lost)} "
                f"cannot be told apart from {others}, so these coefficients and their standard "
                "errors mean nothing. The rest are unaffected. Drop the redundant regressors."
            )
        )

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
