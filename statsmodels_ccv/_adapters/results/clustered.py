"""What this package adds to a result of any family, written once."""

from __future__ import annotations

from collections.abc import Sequence

from ..._inputs.keywords import type_names, without_reported
from ..._reports.diagnosis import Diagnosis, diagnose
from ..._reports.resampling.bootstrap import Bootstrap
from ..._reports.side_by_side.columns import shown_rows, without_effects
from ..._reports.side_by_side.comparison import Comparison, present
from ..._reports.side_by_side.type_selection import ComparisonBuilder, ComparisonContents
from ..._typing import ColumnsLike, Keywords, Mask
from ..tables.fit_statistics import weighted_count
from ..tables.maketables_plugin import ForMaketables
from ..tables.summaries import Summaries
from .covariances import CovarianceMethods
from .hypotheses import HypothesisTests


class ClusteredResults(ForMaketables, CovarianceMethods, HypothesisTests, Summaries):
    """Mixed into each of statsmodels' results classes: more covariances, and ways to judge them."""

    @property
    def bootstrap(self) -> Bootstrap | None:
        """The draws of a resampling covariance, with intervals and p-values; otherwise None."""
        return Bootstrap.of(self._estimates(), self._inference)

    def compare_se(
        self,
        cov_types: str | Sequence[str] | None = None,
        *,
        show_effects: bool = False,
        **options: object,
    ) -> Comparison:
        """Every standard error that applies, side by side. See `statsmodels_ccv.compare_se`."""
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
    ) -> Diagnosis:
        """Describe the clusters, and say which standard error the design calls for.

        Parameters
        ----------
        groups : optional
            One or two cluster columns; by default the fit's. If one is time, put it second.
        treatment : optional
            What was assigned, as for ``"ccv-analytic"``; by default the fit's. Without one, the
            report is about the formula's first term, fixed effects aside.
        cluster_fraction : float, optional
            The share q of the population's clusters that was sampled. The data cannot tell it.
            Without it, here or below 1 in the fit, the advice covers both q = 1 and a small q.
        units : optional
            The groups of rows that were assigned together; by default the fit's.
        time : optional
            The column of periods; by default the fit's. Without it, periods are looked for in the
            values of the data's columns. False says that there are none.
        """
        return diagnose(
            self._fit(), self._specification(), groups, treatment, cluster_fraction, units, time
        )
