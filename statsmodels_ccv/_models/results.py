"""The results of OLS and WLS."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from statsmodels.base import wrapper
from statsmodels.regression import linear_model as stock

from .._estimators import COV_TYPES
from .._estimators.satterthwaite import Satterthwaite
from .._inputs.alignment import to_pandas
from .._inputs.options import DELEGATED_OPTIONS, REPORTED, type_name
from .._typing import Floats
from . import hypotheses, prediction, saving
from .delegated import set_delegated_covariance
from .design import Design, LinearDesign
from .inference import Inference, infer, record, with_inherited
from .rows import rows_of
from .specs import linear_constraints

if TYPE_CHECKING:
    from .._reports.bootstrap import Bootstrap
    from .._reports.comparison import Comparison
    from .._reports.diagnosis import Diagnosis
    from .._reports.wild import WildTest

cache_readonly = stock.cache_readonly  # Its own module moved in statsmodels 0.15.


class RegressionResults(stock.RegressionResults):
    """statsmodels' regression results, with more covariance types and ways to compare them."""

    _inference: Inference | None = None
    _labels: Any = None
    """The fit's cluster codes."""
    _notes: tuple[str, ...] = ()
    """What the summary says of the estimate, whichever covariance it has."""
    _kept: dict[str, Any]
    """Columns of tables already computed; after `remove_data`, also the summaries."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._kept = {}
        super().__init__(*args, **kwargs)

    # Choosing a covariance

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **kwargs: Any
    ) -> Any:
        """The same fit with another covariance.

        Parameters
        ----------
        cov_type : str
            Any type that ``fit`` takes.
        use_t : bool, optional
            Whether tests use the t distribution.
        **kwargs
            The type's options. Without ``groups``, the fit's clusters are used, with its
            ``treatment``, ``cluster_fraction`` and ``unit_fraction``.

        Returns
        -------
        RegressionResults
            Labelled like the results of ``fit``. For the types that statsmodels has too, the
            attributes are plain arrays, as they are there.
        """
        name, in_place = type_name(cov_type), kwargs.pop("use_self", False)
        options = {key: value for key, value in kwargs.items() if key not in REPORTED}
        if name in COV_TYPES:
            options = with_inherited(self, name, options)
        results = self._fresh()
        results._set_covariance(cov_type, use_t, self.use_t, options)
        if in_place:
            vars(self).clear()
            vars(self).update(vars(results))
            return self
        if name in COV_TYPES and not COV_TYPES[name].stock:
            return ResultsWrapper(results)
        return results

    def _fresh(self) -> RegressionResults:
        """The same estimates, with the nonrobust covariance and nothing cached."""
        results = type(self)(self.model, self.params, self.normalized_cov_params)
        results._notes = self._notes
        return results

    def _design(self) -> Design:
        return LinearDesign(self.model, self.model._solved())

    def _set_covariance(
        self, cov_type: str, use_t: bool | None, stock_use_t: bool, options: dict[str, Any]
    ) -> None:
        """Give a fresh result its covariance. ``stock_use_t`` is statsmodels' default for it."""
        name = type_name(cov_type)
        if self._delegates(name):
            set_delegated_covariance(
                self, cov_type, stock_use_t if use_t is None else use_t, options
            )
            return
        kind, design = COV_TYPES[name], self._design()
        inference, self._labels = infer(design, name, {**options, "use_t": use_t})
        inference.warn()
        if use_t is None:
            use_t = stock_use_t if kind.stock else True
        record(
            self, inference, bool(use_t), self._reported_groups(options.get("groups"), kind.stock)
        )
        if inference.nobs != self.model.nobs:  # Rows of zero weight count as absent.
            self._cache["nobs"] = float(inference.nobs)
            self.df_resid = float(inference.nobs - self.model.rank)
            self.scale = self.ssr / self.df_resid

    def _amend(self, **changes: Any) -> None:
        """Change fields of a covariance that was just set, before anything has read it."""
        assert self._inference is not None
        covariance = replace(self._inference.covariance, **changes)
        record(
            self,
            replace(self._inference, covariance=covariance),
            self.use_t,
            self.cov_kwds["groups"],
        )

    def _delegates(self, name: str) -> bool:
        return name in DELEGATED_OPTIONS

    def _reported_groups(self, groups: Any, stock_type: bool) -> Any:
        """``groups`` for ``cov_kwds``. statsmodels reads its own types' as an array of the rows."""
        as_array = getattr(groups, "shape", (0,))[0] == self.model.nobs
        if as_array or not (stock_type or groups is self._labels) or self._labels is None:
            return groups
        codes = self._labels.codes
        return codes[0] if len(codes) == 1 else np.column_stack(codes)

    @property
    def _is_ours(self) -> bool:
        """Whether the covariance is one that statsmodels 0.14 lacks."""
        return self._inference is not None and self._inference.cov_type not in _PLAIN

    # What is new

    @property
    def bootstrap(self) -> Bootstrap | None:
        """The draws of a resampling covariance, with intervals and p-values; otherwise None."""
        from .._reports.bootstrap import Bootstrap

        return Bootstrap.of(self)

    def compare_se(self, cov_types: Any = None, **options: Any) -> Comparison:
        """Every standard error that applies, side by side. See `statsmodels_ccv.compare_se`."""
        from .._reports.comparison import compare_se

        return compare_se(self, cov_types, **options)

    def wild_test(
        self,
        hypothesis: Any,
        *,
        groups: Any = None,
        weights: str = "rademacher",
        n_boot: int = 9999,
        rng: Any = None,
        progress: bool | None = None,
    ) -> WildTest:
        """Test one linear restriction by the restricted wild cluster bootstrap.

        Parameters
        ----------
        hypothesis : str, array or tuple
            As for ``t_test``, such as ``"union = 0"``.
        groups : optional
            One or two cluster columns; by default the fit's. With two, the statistic is two-way
            clustered and the column with fewer clusters carries the weights.
        weights : {"rademacher", "webb", "mammen"}
            Webb's six values suit ten clusters or fewer.
        n_boot : int
            The number of replicates. If there are no more Rademacher sign patterns than this,
            each is used once.
        rng : int or numpy.random.Generator, optional
            The seed. Without it, one is drawn and reported.
        progress : bool, optional
            Whether to show a progress bar; by default, only after two seconds.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> res = smc.ols("invest ~ value + capital", data).fit()
        >>> test = res.wild_test("capital = 0", groups="firm")
        >>> round(test.statistic, 2), test.n_boot
        (2.66, 2048)
        """
        from .._reports.wild import wild_test

        groups = self._labels if groups is None else groups
        return wild_test(self, hypothesis, groups, weights, n_boot, rng, progress)

    def diagnose(
        self, groups: Any = None, treatment: Any = None, cluster_fraction: float | None = None
    ) -> Diagnosis:
        """Describe the clusters, and say which standard error the design calls for.

        Parameters
        ----------
        groups : optional
            One cluster column; by default the fit's.
        treatment : str, optional
            The regressor of interest; by default the fit's, or the only 0/1 regressor.
        cluster_fraction : float, optional
            The share q of the population's clusters that was sampled. The data cannot tell it.
            Without it, here or below 1 in the fit, the advice covers both q = 1 and a small q.
        """
        from .._reports.diagnosis import diagnose

        return diagnose(self, groups, treatment, cluster_fraction)

    # Tests and intervals

    @property
    def _satterthwaite(self) -> Satterthwaite | None:
        return self._inference.covariance.satterthwaite if self._inference else None

    @cache_readonly
    def pvalues(self) -> Floats:
        """The two-sided p-values of the coefficients."""
        if self._inference and self._satterthwaite and self.use_t:
            return hypotheses.pvalues(self.tvalues, self._inference.df)
        return _inherited(self, "pvalues")

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> Floats:
        """The coefficients' confidence intervals, as in statsmodels."""
        if not (self._inference and self._satterthwaite and self.use_t):
            return super().conf_int(alpha) if cols is None else super().conf_int(alpha, cols)
        intervals = hypotheses.intervals(self.params, self.bse, self._inference.df, alpha)
        return intervals if cols is None else intervals[np.asarray(cols)]

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """As in statsmodels. Under CR2, each restriction has its own degrees of freedom."""
        test = super().t_test(r_matrix, cov_p=cov_p, use_t=use_t)
        if self._satterthwaite is None or cov_p is not None or test.distribution != "t":
            return test
        matrix, _ = linear_constraints(r_matrix, self.model.data.cov_names)
        return hypotheses.with_df(test, self._satterthwaite.each(matrix))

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
        test, reason = hypotheses.joint_test(self, matrix, values, use_f, self._satterthwaite)
        hypotheses.warn_of(reason)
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
        test, reason = hypotheses.joint_test(self, slopes, zeros, True, self._satterthwaite)
        return float(test.fvalue), float(test.pvalue), reason

    @cache_readonly
    def fvalue(self) -> float:
        """The F statistic of all coefficients but the constant and any absorbed effects."""
        test = self._overall_test
        return test[0] if test else _inherited(self, "fvalue")

    @cache_readonly
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        test = self._overall_test
        return test[1] if test else _inherited(self, "f_pvalue")

    # Absorbed effects

    @cache_readonly
    def fittedvalues(self) -> Floats:
        """The predicted values, with any absorbed effects."""
        if self.model._absorption is None:
            return _inherited(self, "fittedvalues")
        return self.predict()

    @cache_readonly
    def resid(self) -> Floats:
        """The residuals, before weighting."""
        if self.model._absorption is None:
            return _inherited(self, "resid")
        return self.model.endog - self.fittedvalues

    @cache_readonly
    def uncentered_tss(self) -> float:
        """The weighted sum of squares of the outcome."""
        if self.model._absorption is None:
            return _inherited(self, "uncentered_tss")
        return np.sum(self.model.whiten(self.model.endog) ** 2)

    def _abat_diagonal(self, a: Floats, b: Floats) -> Floats:
        """The leverages that statsmodels uses for HC2 and HC3."""
        leverage = super()._abat_diagonal(a, b)
        if self.model._absorption is None:
            return leverage
        rows = replace(rows_of(self.model), effects=self.model._absorbed_codes)
        leverage += self.model._absorption.leverage(rows)
        return np.where(leverage > 1 - 1e-10, 0, leverage)  # Such a row has no residual.

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        """As in statsmodels.

        With absorbed effects, ``exog`` must hold their columns, or ``absorb=`` give their labels.
        """
        if self.model._absorption is not None:
            return prediction.predict_absorbed(self, exog, transform, kwargs.pop("absorb", None))
        return super().predict(exog, transform, *args, **kwargs)

    def _transform_predict_exog(self, exog: Any, transform: bool = True) -> tuple[Any, Any]:
        return (None, None) if exog is None else prediction.new_rows(self, exog, transform)

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        weights: Any = None,
        row_labels: Any = None,
        **kwargs: Any,
    ) -> Any:
        """As in statsmodels. For the new covariance types, with their degrees of freedom."""
        exog, within = to_pandas(exog), None
        if self.model._absorption is None:
            predicted = super().get_prediction(exog, transform, weights, row_labels, **kwargs)
        else:
            predicted, within = prediction.absorbed_prediction(
                self, exog, transform, weights, row_labels, kwargs.get("absorb")
            )

        def contrasts() -> Floats:
            if within is not None:
                return within
            return (
                self.model.exog if exog is None else prediction.new_rows(self, exog, transform)[0]
            )

        if self._inference and self.use_t and not COV_TYPES[self._inference.cov_type].stock:
            predicted.df = prediction.prediction_df(self, contrasts)
            predicted.dist_args = (predicted.df,)
        return predicted

    # Summaries and saving

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        slim: bool = False,
    ) -> Any:
        """statsmodels' summary. A new covariance type adds a table and its assumptions."""
        from .._reports.summary import summary

        return summary(self, yname, xname, title, alpha, slim)

    def _stock_summary(self, *args: Any) -> Any:
        return super().summary(*args)

    def _stock_summary2(self, *args: Any) -> Any:
        return super().summary2(*args)

    def _beside(self, usual: dict[str, Floats]) -> dict[str, Floats]:
        """The columns of the summary's second table, given the robust and the cluster ones."""
        return {**usual, self.cov_type: self.bse}

    def summary2(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Any:
        """statsmodels' second summary. A new covariance type adds its assumptions."""
        from .._reports.summary import summary2

        return summary2(self, yname, xname, title, alpha, float_format)

    def remove_data(self) -> None:
        """Drop everything as long as the data. Standard errors, tests and summaries remain.

        Other results of the same model keep their data.
        """
        from .._reports.summary import keep_summaries

        if self.model.endog is not None:
            keep_summaries(self)
        saving.remove_rows(self, super().remove_data)

    def __getstate__(self) -> dict[str, Any]:
        return saving.stamped(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(saving.current(state))


class OLSResults(RegressionResults, stock.OLSResults):
    """`RegressionResults`, with the influence measures of statsmodels' OLS results."""

    def get_influence(self) -> Any:
        """As in statsmodels. It cannot be combined with ``absorb``."""
        self.model._refuse_absorbed("get_influence")
        return super().get_influence()

    def outlier_test(self, *args: Any, **kwargs: Any) -> Any:
        """As in statsmodels. It cannot be combined with ``absorb``."""
        self.model._refuse_absorbed("outlier_test")
        return super().outlier_test(*args, **kwargs)


class ResultsWrapper(stock.RegressionResultsWrapper):
    """Attaches pandas labels. It must be populated anew to call this module's overrides."""

    _wrap_attrs: ClassVar = {**stock.RegressionResultsWrapper._wrap_attrs, "bse_units": "columns"}


wrapper.populate_wrapper(ResultsWrapper, RegressionResults)

_PLAIN = ("nonrobust", "HC0", "HC1", "cluster")


def _inherited(results: RegressionResults, name: str) -> Any:
    """Compute one of statsmodels' cached attributes in statsmodels' way."""
    attribute = getattr(stock.RegressionResults, name)
    return (getattr(attribute, "func", None) or attribute.fget)(results)
