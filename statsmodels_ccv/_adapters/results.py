"""The results of OLS and WLS."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from statsmodels.base import wrapper
from statsmodels.regression import linear_model as stock

from .._estimators import COV_TYPES
from .._inputs.keywords import DELEGATED_OPTIONS, REPORTED, type_name
from .._saved import Saved
from .._typing import Floats
from . import saving
from .delegated import set_delegated_covariance
from .design import Design, LinearDesign
from .hypotheses import HypothesisTests
from .inference import infer, record, with_inherited
from .prediction import Predictions

if TYPE_CHECKING:
    from .._reports.bootstrap import Bootstrap
    from .._reports.comparison import Comparison
    from .._reports.diagnosis import Diagnosis
    from .._reports.wild_test import WildTest


class RegressionResults(Saved, HypothesisTests, Predictions):
    """statsmodels' regression results, with more covariance types and ways to compare them."""

    _labels: Any = None
    """The fit's cluster codes."""
    _notes: tuple[str, ...] = ()
    """What the summary says of the estimate, whichever covariance it has."""
    _adopted_from: tuple[str, dict[str, Any]] | None = None
    """For a result that statsmodels fitted: its covariance type and options."""
    n_groups: Any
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
            self.__dict__.clear()
            self.__dict__.update(vars(results))
            return self
        if name in COV_TYPES and not COV_TYPES[name].stock:
            return ResultsWrapper(results)
        if hasattr(results, "n_groups") and self._inference is None:
            self.n_groups = results.n_groups  # statsmodels records it here.
        return results

    def _fresh(self) -> RegressionResults:
        """The same estimates, with the nonrobust covariance and nothing cached."""
        results = type(self)(self.model, self.params, self.normalized_cov_params)
        results._notes = self._notes
        return results

    def _design(self) -> Design:
        solution = self.model._solved()
        return LinearDesign(self.model, solution and replace(solution, params=self.params))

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
        from .._reports.wild_test import wild_test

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
        return dict(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__dict__.pop("_format_version", None)  # Format 1 kept its number here.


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

    def el_test(self, *args: Any, **kwargs: Any) -> Any:
        """As in statsmodels. It cannot be combined with ``absorb``."""
        self.model._refuse_absorbed("el_test")
        return super().el_test(*args, **kwargs)


class ResultsWrapper(Saved, stock.RegressionResultsWrapper):
    """Attaches pandas labels. It must be populated anew to call this module's overrides."""

    _wrap_attrs: ClassVar = {**stock.RegressionResultsWrapper._wrap_attrs, "bse_units": "columns"}


wrapper.populate_wrapper(ResultsWrapper, RegressionResults)
