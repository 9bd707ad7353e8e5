"""Models and results that hold sums where statsmodels' hold rows."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn, cast

import numpy as np
import pandas as pd
import patsy
from statsmodels.iolib.summary import Summary

from .._adapters.formula.design_info import SPEC, intercept_column, without_terms
from .._adapters.models import linear
from .._adapters.models.model_rows import detached, require_rows
from .._adapters.models.with_effects import build_with_reference_levels
from .._adapters.results.linear import RegressionResults
from .._estimators import COV_TYPES
from .._fits.fit import Fit, Groups
from .._inputs.bar_formula import BarFormula, refuse_slopes
from .._saved import Saved
from .._sums.regression.least_squares import RFactor, Solution, solve
from .._thresholds.inference import IMPLICIT_CONSTANT
from .._typing import Floats, Keywords
from ._absorbing import absorb, find_levels
from ._checked_reader import CheckedReader
from ._dask_source import DaskSource, not_in_memory
from ._dtypes import Dtypes, with_real_dtypes
from ._formula import learn
from ._levels import Seen, without_singletons
from ._partitioned_fit import Columns, DaskFit
from ._partitions import column_names, require_dask_frame
from ._reading import Reader
from ._sufficient_statistics import SufficientStatistics

if TYPE_CHECKING:
    import dask.dataframe as dd


class _Elsewhere(Saved):
    """Stands where statsmodels keeps an array of rows, and says why it cannot be used."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise not_in_memory("this")

    __array__ = __len__ = __getitem__ = __iter__ = __sub__ = __mul__ = __matmul__ = _refuse
    shape = ndim = T = property(_refuse)


class Results(RegressionResults):
    """The results of a fit on a Dask DataFrame. Residuals and fitted values are not available."""

    model: Any

    def __init__(self, model: WLS, *args: Any, **kwargs: Any) -> None:
        super().__init__(model, *args, **kwargs)
        assert model._solution is not None
        # statsmodels would work these figures out from the rows, so they are cached from the sums.
        n, ssr = model.nobs, model._solution.ssr
        centring = model._survey.centring.r
        with np.errstate(divide="ignore", invalid="ignore"):
            llf = (model._survey.log_weights - n * (np.log(2 * np.pi * ssr / n) + 1)) / 2
            self._cache.update(nobs=n, ssr=ssr, scale=np.divide(ssr, self.df_resid), llf=llf)
        self._cache.update(
            centered_tss=centring[1, 1] ** 2, uncentered_tss=np.sum(centring[:, 1] ** 2)
        )

    def _fit(self) -> Fit:
        model = self.model
        require_rows(model)
        return DaskFit(
            self._estimates(), model._source, model._survey, model._solution, model._absorption
        )

    def _set_covariance(
        self, cov_type: str, use_t: bool | None, stock_use_t: bool, options: Keywords
    ) -> None:
        if cov_type == "nonrobust" and not options:
            self.use_t = stock_use_t if use_t is None else use_t
        else:
            super()._set_covariance(cov_type, use_t, stock_use_t, options)

    def _delegates(self, name: str) -> bool:
        if name not in COV_TYPES:
            raise not_in_memory(f"cov_type={name!r}")
        return False

    def _reported_groups(self, groups: Groups | None, stock_type: bool) -> Groups | None:
        return [each.name for each in groups.dimensions] if isinstance(groups, Columns) else groups

    @property
    def resid(self) -> NoReturn:
        raise not_in_memory("reading residuals or fitted values")

    wresid = fittedvalues = resid

    def _stock_summary(  # type: ignore[override]
        self,
        yname: str | None,
        xname: list[str] | None,
        title: str | None,
        alpha: float,
        slim: bool = False,
    ) -> Summary:
        """The two tables of statsmodels' summary that need no residuals."""
        left = ["Dep. Variable:", "Model:", "No. Observations:", "Df Residuals:", "Df Model:"]
        right = {
            "R-squared:" if self.k_constant else "R-squared (uncentered):": f"{self.rsquared:.3f}",
            "Adj. R-squared:": f"{self.rsquared_adj:.3f}",
            "F-statistic:": f"{self.fvalue:.4g}",
            "Prob (F-statistic):": f"{self.f_pvalue:.3g}",
            "Covariance Type:": self.cov_type,
        }
        summary = Summary()
        summary.add_table_2cols(
            self,
            title or f"{type(self.model).__name__} Regression Results (Dask)",
            [(label, None) for label in left],
            [(label, [value]) for label, value in right.items()],
            yname,
            xname,
        )
        summary.add_table_params(self, yname, xname, alpha, self.use_t)
        summary.add_extra_txt(["Notes:", f"[1] {self.cov_kwds['description']}"])
        return summary

    def _stock_summary2(self, *args: Any) -> None:
        return None

    def summary2(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise not_in_memory("summary2, unlike summary,")

    def remove_data(self) -> None:
        """Let go of the Dask DataFrame. Standard errors, tests and summaries remain."""
        if self.model.endog is not None:
            self._keep_summaries()
            self.model = detached(self.model)
            vars(self.model).update(self.model.__getstate__())

    def __getstate__(self) -> dict[str, Any]:
        """A saved result leaves the Dask DataFrame behind, as if by `remove_data`."""
        if self.model.endog is not None:
            self._keep_summaries()
        return dict(self.__dict__)


def _first_sums(source: DaskSource, names: list[str]) -> SufficientStatistics:
    """Read a model's sufficient statistics, and refuse data that leave it no rows."""
    statistics = source.checked_reader.total(partial(SufficientStatistics.of, names))
    if not (statistics and statistics.n_weighted):
        raise ValueError("data has no rows that are complete and have a positive weight.")
    return statistics


class WLS(linear.WLS):
    """Weighted least squares on a Dask DataFrame, which holds the sums of one reading of it."""

    _results_class = Results
    _survey: SufficientStatistics
    _factor: RFactor
    """That of ``[x, y]`` without any absorbed effects. Only the constructor needs it."""

    def __init__(
        self,
        formula: str,
        margins: Collection[str],
        dtypes: Dtypes,
        *,
        data: dd.DataFrame,
        weights: str | None,
        absorbed: tuple[str, ...],
        drop_singletons: bool,
        environment: patsy.EvalEnvironment,
    ) -> None:
        weighting = () if weights is None else column_names(data, weights, "weights")
        (outcome, whole), columns = learn(formula, data, dtypes, environment)
        design = without_terms(whole, margins) if absorbed else whole
        checked = {name: dtypes[name] for name in columns if name in dtypes}
        reader = Reader([outcome, design], [*columns, *weighting], checked, weights, absorbed)
        if drop_singletons:
            reader, self._n_singletons_dropped = without_singletons(data, reader)
        self._source = DaskSource(CheckedReader(data, reader))
        names = [*outcome.column_names, *design.column_names]
        self._survey, levels = self._source.in_one_pass(
            partial(_first_sums, self._source, names), partial(find_levels, self._source)
        )

        # statsmodels' constructor learns the names from one stand-in row.
        y, x = (pd.DataFrame(1.0, [0], each.column_names) for each in (outcome, design))
        super().__init__(y, x, hasconst=False, formula=formula, **{SPEC: design})
        self.formula = formula
        self.nobs = float(self._survey.nobs)
        self.endog = self.exog = self.wendog = self.wexog = self.weights = cast(
            Floats, _Elsewhere()
        )
        self.data.frame_columns = tuple(columns)
        if absorbed:
            self._absorb_columns(levels, whole)
        else:
            self._factor = self._survey.regression
            self._set_rank(self._solve())
        self._find_constant()

    @classmethod
    def of(
        cls,
        formula: str,
        data: dd.DataFrame,
        weights: str | None,
        absorb: str | Sequence[str] | None,
        drop_singletons: bool,
        environment: patsy.EvalEnvironment,
    ) -> WLS:
        """Check the arguments of `ols` or `wls`, and build the model."""
        require_dask_frame(data)
        written = BarFormula.of(formula, data)
        absorb = written.absorb(absorb)
        linear.check_singletons(absorb, drop_singletons)
        refuse_slopes(absorb, data.columns.__contains__, "a model on Dask")
        absorbed = () if absorb is None else column_names(data, absorb, "absorb")
        decimals = [name for name, dtype in data.dtypes.items() if "decimal" in str(dtype)]
        # Assigning a column changes a Dask DataFrame in place, so the model holds a copy.
        frame = data.astype(dict.fromkeys(decimals, float)) if decimals else data.copy()

        def build(text: str, margins: Collection[str]) -> WLS:
            given_dtypes = partial(
                cls,
                text,
                margins,
                data=frame,
                weights=weights,
                absorbed=absorbed,
                drop_singletons=drop_singletons,
                environment=environment,
            )
            return with_real_dtypes(given_dtypes, dict(frame.dtypes))

        regression = written.for_engine(data, formulaic=False)
        if not absorbed:
            return build(regression, ())
        model = build_with_reference_levels(build, regression)
        if written.effects:
            model.formula = formula
        return model

    def _absorb_columns(self, levels: tuple[Seen, ...], whole: patsy.DesignInfo) -> None:
        """Partial out the effects that have these levels.

        ``whole`` is the design of the whole formula, with the columns that the effects replace.
        """
        self._source, absorption, self._factor = absorb(self._source, levels, self._survey)
        constant = intercept_column(whole)
        omitted = (
            j
            for j, name in enumerate(whole.column_names)
            if j != constant and name not in self.exog_names
        )
        self._install(replace(absorption, constant=constant, omitted=tuple(omitted)))

    def _precision(self) -> Floats:
        return np.asarray(self._survey.precision)

    def _solve(self) -> Solution:
        return solve(self._factor, self._rounding())

    def _find_constant(self) -> None:
        """Find the constant as statsmodels does: one such column, or several that add up to 1."""
        assert self._solution is not None
        constants = [j for j, each in enumerate(self._survey.values) if len(each) == 1 and each[0]]
        fitted = np.sum((self._survey.totals @ self._solution.basis) ** 2)
        implicit = fitted > IMPLICIT_CONSTANT * self._survey.centring.r[0, 0] ** 2
        self.data.const_idx = constants[0] if constants and not self._absorption else None
        self.k_constant = self.data.k_constant = int(
            bool(self._absorption or constants or implicit)
        )

    def _estimate(self, method: str) -> Floats:
        assert self._solution is not None
        self._set_solution(self._solution)
        return self._solution.params.copy()

    def __getstate__(self) -> dict[str, Any]:
        state = {**self.__dict__, "_source": None, "endog": None}
        state.pop("_factor", None)
        return state


class OLS(WLS):
    """The name under which an unweighted fit is summarised."""
