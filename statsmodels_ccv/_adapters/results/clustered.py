"""What this package adds to a result of any family, written once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..._estimators.options import RandomOptions
from ..._estimators.resampling.reassignment import PermutationOptions
from ..._estimators.resampling.wild_bootstrap import WildOptions
from ..._inputs.keywords import settle_seed, type_names, without_reported
from ..._reports.diagnosis.diagnose import diagnose
from ..._reports.diagnosis.report import Diagnosis
from ..._reports.resampling.bootstrap import Bootstrap
from ..._reports.resampling.conley_taber_test import ConleyTaberTest, conley_taber_test
from ..._reports.resampling.permutation_test import PermutationTest, permutation_test
from ..._reports.resampling.wild_test import JointWildTest, WildTest, wild_test
from ..._reports.side_by_side.columns import shown_rows, without_effects
from ..._reports.side_by_side.comparison import Comparison, present
from ..._reports.side_by_side.type_selection import ComparisonBuilder, ComparisonContents
from ..._typing import ColumnsLike, Hypothesis, Keywords, Mask, RandomState
from ..covariance_help import lists_covariance_types
from ..formula.design_info import linear_constraints
from ..tables.fit_statistics import weighted_count
from ..tables.maketables_plugin import ForMaketables
from ..tables.summaries import Summaries
from .covariances import CovarianceMethods
from .hypotheses import HypothesisTests

if TYPE_CHECKING:
    from typing_extensions import Unpack

    import statsmodels_ccv._interface as public


class ClusteredResults(ForMaketables, CovarianceMethods, HypothesisTests, Summaries):
    """What the results of every model add to statsmodels': more covariances, tests and advice."""

    @property
    def bootstrap(self) -> Bootstrap | None:
        """The draws of a resampling covariance, with intervals and p-values; otherwise None."""
        return Bootstrap.of(self._estimates(), self._inference)

    @lists_covariance_types
    def compare_se(
        self,
        cov_types: str | Sequence[str] | None = None,
        *,
        show_effects: bool = False,
        **options: Unpack[public.ComparisonOptions],
    ) -> Comparison:
        """Put the standard errors of several covariance types side by side.

        Parameters
        ----------
        cov_types : str or list of str, optional
            The types to show. ``help`` lists them all, with their options, under Notes. By default
            they are the usual ones for these clusters, as `statsmodels_ccv.compare_se` says.
        show_effects : bool
            Whether to show fixed-effect dummies.
        **options
            ``groups``, and any options of the types. Those not given are taken from the fit.

        Returns
        -------
        Comparison
            A table that prints, with ``bse``, ``to_frame()`` and ``plot()``.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> res.compare_se(["HC1", "cluster", "cluster-crv3"]).bse.loc["capital"].round(3).tolist()
        [0.049, 0.085, 0.147]
        """
        contents = self._contents(type_names(cov_types), without_reported(options))
        return present(contents, self._estimates(), show_effects)

    def _shown(self) -> Mask:
        """Which coefficients a table shows by default: all but the fixed effects."""
        if "beside" in self._kept:
            return self._kept["beside"][1]
        estimates = self._estimates()
        if self.model.endog is None or self._labels is None:
            return without_effects(estimates)
        return shown_rows(self._fit(), self._labels)

    def _contents(self, named: list[str] | None, options: Keywords) -> ComparisonContents:
        """The columns of `compare_se`: those that were kept if they serve, or else new ones."""
        kept = None if options else self._kept_contents()
        if kept and named is None:
            return kept
        if kept and named and self.model.endog is None and set(named) <= kept.columns.keys():
            return kept.only(named)
        contents = ComparisonBuilder(
            self._fit(), self._specification(), self._stock_covariance, options
        ).contents(named)
        if not (named or options):
            # Keeping the table keeps its seed, and lets it outlive the data.
            self._kept["comparison"] = contents
        return contents

    def _kept_contents(self) -> ComparisonContents | None:
        """The last default table; failing that, once the rows are gone, the summary's columns."""
        contents, beside = self._kept.get("comparison"), self._kept.get("beside")
        if contents is None and self.model.endog is None and beside and self._inference:
            return ComparisonContents.of_summary(
                beside, self._estimates(), self._specification(), weighted_count(self)
            )
        return contents

    def diagnose(
        self,
        groups: ColumnsLike | None = None,
        treatment: ColumnsLike | None = None,
        cluster_fraction: float | None = None,
        units: ColumnsLike | None = None,
        time: ColumnsLike | bool | None = None,
        *,
        rng: RandomState = None,
    ) -> Diagnosis:
        """Choose the method of inference that the design calls for, and give its interval.

        The report describes the clusters and how the treatment looks assigned. It then picks a
        covariance type, or a test where no standard error serves, and carries that out for one
        coefficient.

        Parameters
        ----------
        groups : optional
            One or two cluster columns; by default the fit's. If one is time, put it second.
        treatment : optional
            What was assigned, as for ``"ccv-analytic"``; by default the fit's. Without one, the
            report is about the formula's first term, fixed effects aside.
        cluster_fraction : float, optional
            The share q of the population's clusters that was sampled. The data cannot tell it.
            Without it, here or below 1 in the fit, the advice covers both q = 1 and a small q,
            and the interval is the more cautious one, for a small q.
        units : optional
            The groups of rows that were assigned together; by default the fit's.
        time : optional
            The column of periods; by default the fit's. Without it, periods are looked for in the
            values of the data's columns. False says that there are none.
        rng : int or numpy.random.Generator, optional
            The seed, if the advised method draws random numbers. Without it, one is drawn and
            shown in the report's line of code.

        Returns
        -------
        Diagnosis
            It prints as a report. Its ``method``, ``conf_int()`` and ``pvalue`` are the answer.

        References
        ----------
        Abadie, A., Athey, S., Imbens, G. W. and Wooldridge, J. M. (2023). When should you adjust
        standard errors for clustering? *Quarterly Journal of Economics* 138, 1-35. The rules that
        choose a method are our own.

        Examples
        --------
        >>> import statsmodels_ccv as smc, wooldridge
        >>> data = wooldridge.data("census2000").eval("college = 1 * (educ >= 13)")
        >>> res = smc.ols("lweekinc ~ college", data).fit()
        >>> report = res.diagnose("state", cluster_fraction=1)
        >>> report.method, report.conf_int().round(3).tolist()
        ('ccv-analytic', [0.29, 0.331])
        """
        study = {"treatment": treatment, "units": units, "time": time}
        seed = settle_seed(rng)
        return diagnose(self._fit(), self._specification(), groups, cluster_fraction, study, seed)

    def wild_test(
        self,
        hypothesis: Hypothesis,
        *,
        groups: ColumnsLike | None = None,
        weights: str = "rademacher",
        n_boot: int = 9999,
        rng: RandomState = None,
        progress: bool | None = None,
    ) -> WildTest | JointWildTest:
        """Test linear restrictions by the restricted wild cluster bootstrap.

        For a likelihood model it resamples the working regression at the estimates.

        Parameters
        ----------
        hypothesis : str, array or tuple
            As for ``t_test``, such as ``"union = 0"``. Several, as in ``"a = 0, b = 0"``, are
            tested jointly.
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

        Returns
        -------
        WildTest or JointWildTest
            A report that prints, with ``statistic`` and ``pvalue``. For one restriction it also has
            ``conf_int(alpha)``.

        References
        ----------
        Cameron, Gelbach and Miller (2008), *Review of Economics and Statistics* 90, 414-427.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> res = smc.ols("invest ~ value + capital", data).fit()
        >>> test = res.wild_test("capital = 0", groups="firm")
        >>> round(test.statistic, 2), test.n_boot
        (2.66, 2048)
        """
        options = WildOptions(settle_seed(rng), progress, n_boot, weights)
        fit = self._fit()
        matrix, values = linear_constraints(hypothesis, fit.names)
        return wild_test(fit, matrix, values, self._specification().groups_or(groups), options)

    def conley_taber_test(
        self,
        treatment: ColumnsLike,
        *,
        groups: ColumnsLike | None = None,
        time: ColumnsLike | None = None,
        rng: RandomState = None,
    ) -> ConleyTaberTest:
        """Test a policy that only one to about five clusters of a panel adopt, with an interval.

        The untreated clusters show how large a treated cluster's error could be. Their errors are
        rescaled to its own noise, which is our addition, so that it may be a small and noisy
        state. A 95% interval takes at least 19 untreated clusters.

        The model needs effects for clusters and periods, absorbed or as dummies. It may have
        covariates, weights, trends, further effects, missing periods and many rows in a period.
        For a likelihood model the test uses the working regression at the estimates.

        Parameters
        ----------
        treatment : str
            A coefficient, or the column behind it: a dummy or a dose, with one value for each
            cluster in each period. It may start at different dates, and stop again.
        groups : optional
            One cluster column; by default the fit's.
        time : optional
            The column of periods; by default the fit's, or else found from the data.
        rng : int or numpy.random.Generator, optional
            The seed. Without it, one is drawn and reported.

        Returns
        -------
        ConleyTaberTest
            A report that prints, with ``pvalue``, ``conf_int(alpha)`` and ``plot()``.

        References
        ----------
        Conley, T. G. and Taber, C. R. (2011). Inference with "difference in differences" with a
        small number of policy changes. *Review of Economics and Statistics* 93, 113-125.

        Examples
        --------
        >>> import statsmodels_ccv as smc
        >>> from causaldata import organ_donations
        >>> data = organ_donations.load_pandas().data
        >>> data["law"] = 1 * ((data.State == "California") & (data.Quarter_Num > 3))
        >>> res = smc.ols("Rate ~ law | State + Quarter_Num", data).fit()
        >>> test = res.conley_taber_test("law", groups="State", rng=1)
        >>> test.conf_int().round(2)
        array([-0.07,  0.02])
        """
        options = RandomOptions(settle_seed(rng))
        return conley_taber_test(
            self._fit(), self._specification(), treatment, groups, time, options
        )

    def permutation_test(
        self,
        treatment: ColumnsLike,
        *,
        groups: ColumnsLike | None = None,
        strata: ColumnsLike | None = None,
        time: ColumnsLike | bool | None = None,
        n_resamples: int = 9999,
        rng: RandomState = None,
        progress: bool | None = None,
    ) -> PermutationTest:
        """Test that a treatment has no effect, by assigning it anew and refitting.

        If the treatment is constant in each cluster, or switches by period as in a panel,
        whole clusters exchange their treatments. Otherwise rows do, within their clusters.

        For ``glm``, ``logit``, ``probit`` and ``poisson`` it is a score test, of our own
        construction: the model is refitted once without the treatment, and the treatment is
        reassigned in that fit's working regression. The interval takes about fifteen more refits.

        Parameters
        ----------
        treatment : str
            A coefficient, or the column behind it.
        groups : optional
            One cluster column; by default the fit's, or its ``units`` within its clusters. With
            none, rows are reassigned freely.
        strata : optional
            The blocks within which treatment was randomised; by default an experiment's.
        time : optional
            The column of periods, in a panel; by default the fit's, or else found from the data.
            False says that there are none.
        n_resamples : int
            The number of assignments. If there are no more than this, each is used once.
        rng : int or numpy.random.Generator, optional
            The seed. Without it, one is drawn and reported.
        progress : bool, optional
            Whether to show a progress bar; by default, only after two seconds.

        Returns
        -------
        PermutationTest
            A report that prints, with ``pvalue``, ``conf_int(alpha)`` and ``plot()``.

        References
        ----------
        The idea is that of Fisher (1935), *The Design of Experiments*. The manual's pages of
        methods state what is computed.

        Examples
        --------
        >>> import statsmodels_ccv as smc
        >>> from causaldata import organ_donations
        >>> data = organ_donations.load_pandas().data
        >>> data["law"] = 1 * ((data.State == "California") & (data.Quarter_Num > 3))
        >>> res = smc.ols("Rate ~ law", data, absorb=["State", "Quarter_Num"]).fit()
        >>> test = res.permutation_test("law", groups="State")
        >>> round(test.pvalue, 3), test.n_resamples
        (0.185, 27)
        """
        options = PermutationOptions(settle_seed(rng), progress, n_resamples)
        return permutation_test(
            self._fit(), self._specification(), treatment, groups, strata, time, options
        )
