"""The study's design, found once. Warnings at fit, ``compare_se`` and ``diagnose`` all read it."""

from __future__ import annotations

from functools import cached_property
from typing import Literal

from .._fits.fit import Fit, Groups
from .._fits.variables import Clusters
from .._inputs.periods import is_calendar
from .few_treated import FewTreated, find_few_treated
from .groupings import Grouping
from .panels.search import Panel, PanelSearch, Pattern
from .strata import SmallStrata, small_strata
from .treatment import TreatmentColumns, first_term


class StudyDesign:
    """How the clusters stand to the model and to a treatment.

    What the caller declared comes first: ``units``, ``time``, and an experiment's design. The rest
    is found from the data's values when it is first read, and never from a column's name.
    ``time=False`` declares that there are no periods.
    """

    def __init__(
        self,
        fit: Fit,
        labels: Clusters,
        treatment: TreatmentColumns | None,
        units: Clusters | None,
        time: Clusters | Literal[False] | None,
    ) -> None:
        self.fit, self.labels, self.sample = fit, labels, fit.sample(labels)
        self.treatment, self.units, self.time = treatment, units, time

    @classmethod
    def of(
        cls,
        fit: Fit,
        labels: Clusters,
        treatment: TreatmentColumns | None = None,
        units: Groups | None = None,
        time: Groups | Literal[False] | None = None,
    ) -> StudyDesign:
        """The design, which all that is computed in one call shares."""
        units = fit.one_column(units, "units")
        time = False if time is False else fit.one_column(time, "time")
        key = cls, labels, treatment and treatment.columns, units, time
        if key not in fit.cache:
            fit.cache[key] = cls(fit, labels, treatment, units, time)
        return fit.cache[key]

    # How the clusters stand to the model

    @cached_property
    def few_treated(self) -> FewTreated:
        """The regressors, reference levels and instruments that rest on one or two clusters."""
        return find_few_treated(self.fit, self.labels)

    @cached_property
    def strata(self) -> SmallStrata | None:
        """The finest small strata of whole clusters that have their own effects."""
        if self.treatment is None or self.fit.is_instrumented:
            return small_strata(self.fit, self.labels)
        return small_strata(self.fit, self.labels, self.treatment.columns)

    @cached_property
    def adopters_across_clusters(self) -> Grouping | None:
        """If the clusters are dates or years: the units that adopt the first term as those pass."""
        clusters, *others = self.sample.dimensions
        has_sets = self.fit.estimates.absorbed or self.fit.estimates.layout.factors
        if others or not has_sets or not is_calendar(clusters.labels):
            return None
        first = first_term(self.fit, self.sample)
        if first is None or len(first.arms) != 1:
            return None
        return PanelSearch(self.fit, self.labels, first).adopters_across_clusters()

    # How the treatment was assigned

    @cached_property
    def _search(self) -> PanelSearch:
        assert self.treatment is not None
        return PanelSearch(self.fit, self.labels, self.treatment, self.units, self.time or None)

    @cached_property
    def is_by_cluster(self) -> bool:
        """Whether the treatment is constant within clusters, some of which have several rows."""
        if self.treatment is None or self.sample.sizes[0] == self.sample.nobs:
            return False
        return self._search.histories(self._search.clusters, Grouping()) is not None

    @cached_property
    def panel(self) -> Panel | None:
        """How the treatment goes with time, if it does.

        A cluster's periods may each have been assigned whole, if ``units`` declare as much.
        """
        panel = self._search.panel if self.treatment and self.time is not False else None
        if panel and panel.pattern is Pattern.CELLS_ASSIGNED and self.units is not None:
            return None
        return panel

    @property
    def periods(self) -> Grouping | None:
        """The periods in which each cluster has one treatment, if clusters differ in those."""
        if self.panel and self.panel.pattern in (Pattern.CLUSTERS_ADOPT, Pattern.CELLS_ASSIGNED):
            return self.panel.periods
        return None

    @property
    def why_not_by_row(self) -> str | None:
        """What rules the causal types out, if anything does."""
        if self.fit.experiment and self.fit.experiment.paired:
            return "treatment was assigned to whole units within pairs or small strata"
        if self.panel and self.panel.is_guess:
            return f"{self.panel.description} (if that column is not time, pass time=False)"
        return self.panel.description if self.panel else None

    @property
    def undeclared_units(self) -> Grouping | None:
        """A column of the data, such as the household, that looks assigned whole."""
        if self.treatment is None or self.units is not None or self.why_not_by_row:
            return None
        return self._search.shared_by
