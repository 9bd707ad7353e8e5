"""Looking for evidence that a treatment was not assigned separately to each row.

Periods are those declared, or else any grouping of the model or column of the data. Units are the
clusters, and whatever repeats inside them. No column's name plays any part.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from functools import cache, cached_property, partial

import numpy as np

from ..._fits.fit import Fit
from ..._fits.variables import Clusters
from ..._inputs.labels import Labels
from ..._inputs.periods import is_calendar
from ..._sums.fixed_effects.cluster_effects import nested_sets
from ..._sums.grouping import Cells, Nesting, intersect
from ..._sums.rows import Rows, Source, select_rows
from ..._sums.sample import Dimension
from ..._thresholds.terms import CELLS_AT_ONCE
from ..._typing import Ints
from ..groupings import AbsorbedSet, Grouping, LabelColumn, effect_sets, trends
from ..thresholds import (
    ARMS_PER_CLUSTER,
    CHANCE,
    FEWEST_PERIODS,
    FEWEST_SWITCHERS,
    NEARLY_CONSTANT,
)
from ..treatment import TreatmentColumns
from .histories import CellVariance, ConstantCells, Histories, cell_moments
from .screening import Screening, screening_rows, varies_freely

_LIKE_A_DID = "as in a difference-in-differences design"


class Pattern(Enum):
    """How a treatment goes with time, and how to say so."""

    CLUSTERS_ADOPT = f"whole clusters switch treatment by {{periods}}, {_LIKE_A_DID}"
    CELLS_ASSIGNED = (
        f"the rows of a cluster switch treatment by {{periods}} together, {_LIKE_A_DID}"
    )
    UNITS_ADOPT = f"the treatment of each {{units}} persists along {{periods}}, {_LIKE_A_DID}"
    SHARES_CHANGE = f"a cluster's chances of treatment change with {{periods}}, {_LIKE_A_DID}"
    ALL_AT_ONCE = "all clusters switch treatment at once, by {periods}, as in a before-after study"


@dataclass(frozen=True)
class Panel:
    """A treatment that goes with time."""

    pattern: Pattern
    periods: Grouping
    units: Grouping

    @property
    def is_guess(self) -> bool:
        """Whether the periods may just as well number a cluster's rows, or be a covariate."""
        if isinstance(self.periods, LabelColumn):
            return self.periods.is_guess
        return self.pattern is Pattern.SHARES_CHANGE

    @property
    def description(self) -> str:
        return self.pattern.value.format(periods=self.periods.name, units=self.units.name)


class PanelSearch:
    """The search, for one treatment and one cluster column. Its parts run when first asked for."""

    def __init__(
        self,
        fit: Fit,
        labels: Clusters,
        treatment: TreatmentColumns,
        units: Clusters | None = None,
        time: Clusters | None = None,
    ) -> None:
        self.fit, self.labels, self.treatment = fit, labels, treatment
        self.declared_units, self.declared_time = units, time
        self.clusters = LabelColumn.of_units(fit, labels)

    @cached_property
    def panel(self) -> Panel | None:
        """The strongest sign that treatment goes with time, if there is any."""
        of_clusters = cache(self._panel_of_clusters)
        of_units = cache(self._panel_of_units)
        of_shares = cache(self._changing_shares)
        if not self.fit.regressors.source(self.labels).in_memory:  # The rules share readings.
            self.fit.in_one_pass(of_clusters, of_units, of_shares)
        found = of_clusters()
        if found and found.pattern is Pattern.CLUSTERS_ADOPT:
            return found
        return of_units() or found or of_shares()

    @cached_property
    def shared_by(self) -> Grouping | None:
        """A column of the data, such as the household, whose rows share their treatment."""
        for units in self._units_in_data:
            as_levels = LabelColumn.of_periods(self.fit, units.labels)
            histories = self._with_switchers(self.clusters, as_levels)
            if histories is None:
                continue
            n_arms = min(histories.n_treatments, ARMS_PER_CLUSTER)
            is_finer_than_arms = histories.n_periods > n_arms * histories.n_units
            if is_finer_than_arms and histories.switchers.cells_were_assigned_whole():
                return units
        return None

    def adopters_across_clusters(self) -> Grouping | None:
        """For clusters that are periods: a set of effects whose levels each switch at most once."""
        periods = LabelColumn.of_periods(self.fit, self.labels)
        for units in self._effect_sets:
            histories = self._with_switchers(units, periods)
            if histories is None or histories.period_decides:
                continue
            if histories.switchers.is_monotone(periods.times()):
                return units
        return None

    # One rule for each pattern

    def _panel_of_clusters(self) -> Panel | None:
        found = None
        for periods, histories in self._each_period(self.clusters):
            pattern = self._pattern_of_clusters(periods, histories)
            if pattern is Pattern.CLUSTERS_ADOPT:
                return Panel(pattern, periods, self.clusters)
            if pattern and not found:
                found = Panel(pattern, periods, self.clusters)
        return found

    def _pattern_of_clusters(self, periods: Grouping, histories: Histories) -> Pattern | None:
        is_declared = self.declared_time is not None
        if histories.period_decides:
            is_time = is_declared or _is_panel_index(histories)
            return Pattern.ALL_AT_ONCE if is_time else None
        if (is_declared or histories.periods_recur) and self._follows_time(histories, periods):
            return Pattern.CLUSTERS_ADOPT
        return Pattern.CELLS_ASSIGNED if histories.switchers.cells_were_assigned_whole() else None

    def _follows_time(self, histories: Histories, periods: Grouping) -> bool:
        """Whether treatment only rises or only falls, or persists, or goes with the period."""
        switchers, times = histories.switchers, periods.times()
        if isinstance(periods, LabelColumn) and periods.is_guess:
            # Some one of many columns goes with the treatment, and a rare one may rise along it.
            has_an_onset = switchers.is_monotone(times) or _follows_a_baseline(switchers, times)
            return (histories.is_a_grid and has_an_onset) or _persists(switchers, times)
        if switchers.is_monotone(times):
            return True
        return min(switchers.persistence_pvalue(times), switchers.period_effect_pvalue()) < CHANCE

    def _panel_of_units(self) -> Panel | None:
        for units in self._units():
            for periods, histories in self._each_period(units):
                if self._units_adopt(periods, histories):
                    return Panel(Pattern.UNITS_ADOPT, periods, units)
        for units in self._numbered_units():  # Only dates made these look like units.
            for periods, histories in self._each_period(units):
                panel = Panel(Pattern.UNITS_ADOPT, periods, units)
                if not panel.is_guess and self._units_adopt(periods, histories):
                    return panel
        return None

    def _units_adopt(self, periods: Grouping, histories: Histories) -> bool:
        switchers, times = histories.switchers, periods.times()
        all_one_way = switchers.n_units >= FEWEST_SWITCHERS and switchers.is_monotone(times)
        if not (all_one_way or _persists(switchers, times)):
            return False
        if self.declared_time is not None:
            return True
        is_time = not histories.period_decides or _is_panel_index(histories)
        return is_time and histories.periods_recur and self._crosses_clusters(periods)

    def _changing_shares(self) -> Panel | None:
        """Periods within which a cluster's treatment is not constant, as when a law starts in May.

        In declared periods, any change in the treated share counts.
        """
        if self.declared_units is not None:
            return None
        candidates = self._periods_for_shares()
        variances = self.fit.in_one_pass(*(partial(self._variance, each) for each in candidates))
        for periods, variance in zip(candidates, variances, strict=True):
            if variance is None or variance.shares_change_pvalue() >= CHANCE:
                continue
            if self.declared_time is not None or variance.share_within_cells() < NEARLY_CONSTANT:
                return Panel(Pattern.SHARES_CHANGE, periods, self.clusters)
        return None

    # The candidates

    def _each_period(self, units: Grouping) -> Iterator[tuple[Grouping, Histories]]:
        """Each candidate for time along which some unit switches, but never within a period."""
        in_model = [each for each in self._periods_in_model if each is not units]
        jobs = (partial(self._with_switchers, units, each) for each in in_model)
        found = self.fit.in_one_pass(*jobs)
        yield from ((each, its) for each, its in zip(in_model, found, strict=True) if its)
        if self.declared_time is not None or self._screening is None:
            return
        for labels in self._screening.period_columns(units):
            periods = self._found_periods(labels)
            if histories := self._with_switchers(units, periods):
                yield periods, histories

    def _periods_for_shares(self) -> list[Grouping]:
        """The candidates for time that are worth reading although cells hold several treatments."""
        in_model = self._periods_in_model
        if self.declared_time is not None:
            return in_model
        if self._screening is None:  # None can be ruled out cheaply, so take only the likeliest.
            nested = nested_sets(self.fit.sample(self.labels))[0]
            return [e for e in in_model if isinstance(e, AbsorbedSet) and e.index not in nested]
        return [*self._effect_sets, *map(self._found_periods, self._screening.calendar_columns())]

    def _found_periods(self, labels: Clusters) -> LabelColumn:
        periods = LabelColumn.of_periods(self.fit, labels)
        return replace(periods, is_guess=not is_calendar(labels.dimensions[0].labels))

    @cached_property
    def _periods_in_model(self) -> list[Grouping]:
        if self.declared_time is not None:
            return [LabelColumn.of_periods(self.fit, self.declared_time)]
        return [*self._effect_sets, *trends(self.fit, self._treatment_regressors)]

    def _units(self) -> Iterator[Grouping]:
        """The groups of rows, finer than the clusters, that may be seen in several periods."""
        if self.declared_units is not None:
            yield LabelColumn.of_units(self.fit, self.declared_units)
        yield from (each for each in self._effect_sets if each.n_levels > self.clusters.size)
        yield from self._units_in_data

    def _numbered_units(self) -> Iterator[Grouping]:
        """The groups of rows that a cluster and a number within it name together."""
        if self._screening is not None:
            for numbers in self._screening.unit_numbers():
                yield LabelColumn.of_units(self.fit, _within(self.labels, numbers))

    @cached_property
    def _units_in_data(self) -> list[LabelColumn]:
        if self._screening is None:
            return []
        return [LabelColumn.of_units(self.fit, each) for each in self._screening.unit_columns()]

    @cached_property
    def _effect_sets(self) -> list[Grouping]:
        return effect_sets(self.fit, self.fit.sample(self.labels), self._treatment_regressors)

    @property
    def _treatment_regressors(self) -> tuple[int, ...]:
        return self.fit.sample(self.labels).regression.endogenous or self.treatment.columns

    @cached_property
    def _screening(self) -> Screening | None:
        """The search of the data's columns, but for the outcome and the treatment themselves."""
        data, layout = self.fit.regressors.data_columns, self.fit.assignable.layout
        if data is None:
            return None
        terms = {layout.term_of(j) for j in self.treatment.columns} & layout.terms.keys()
        excluded = {self.fit.estimates.outcome, *terms} if terms else ()
        return Screening(data, excluded, self.clusters, self._source)

    # Reading the rows

    def histories(self, units: Grouping, periods: Grouping) -> Histories | None:
        """Each unit's treatment in each period; None if some cell holds two."""
        source, sums_of = self._source(units, periods), partial(ConstantCells.of, units, periods)
        if source.in_memory:
            for rows in screening_rows(self.fit.regressors.nobs)[:-1]:
                if select_rows(source, rows).total(sums_of).cells is None:
                    return None
        cells = source.total(sums_of, min(units.size * periods.size, CELLS_AT_ONCE)).cells
        return None if cells is None else Histories.of(cells)

    def _with_switchers(self, units: Grouping, periods: Grouping) -> Histories | None:
        """The `histories`, provided that some unit's treatment changes."""
        histories = self.histories(units, periods)
        return histories if histories and histories.switchers.n_units else None

    def _variance(self, periods: Grouping) -> CellVariance | None:
        """The treatment's variance by cluster and period; None if it plainly shows nothing."""
        source = self._source(self.clusters, periods)
        if source.in_memory and self.declared_time is None:
            for rows in screening_rows(self.fit.regressors.nobs):
                some = select_rows(source, rows).collect()
                if not periods.applies_to(some):
                    return None
                if varies_freely(cell_moments(self.clusters, periods, some)):
                    return None
        cells, n_unfit = source.total(partial(_moments, self.clusters, periods), CELLS_AT_ONCE)
        return None if n_unfit else CellVariance(cells)

    def _crosses_clusters(self, periods: Grouping) -> bool:
        """Whether some level occurs in several clusters, as a period does and a firm does not."""
        source = self._source(self.clusters, periods)
        return not source.total(partial(_nesting_in_clusters, periods), periods.size).holds

    def _source(self, units: Grouping, periods: Grouping | None = None) -> Source:
        """The rows, with the treatment as ``y`` and the codes that both groupings read."""
        labels = units.labels if isinstance(units, LabelColumn) else self.labels
        if isinstance(periods, LabelColumn):
            labels = labels.beside(periods.labels)
        return self.fit.with_assigned_values(labels, self.treatment.arms + self.treatment.doses)


def _within(clusters: Clusters, numbers: Clusters) -> Labels:
    """The units that a column numbers anew in each cluster."""
    both = clusters.beside(numbers)
    assert isinstance(both, Labels)
    codes, count = intersect(both.codes, list(map(len, both.dimensions)))
    name = ":".join(each.name for each in both.dimensions)
    return Labels((Dimension(name, np.arange(count)),), (codes,))


def _follows_a_baseline(switchers: Histories, times: Ints) -> bool:
    """Whether treatment comes only after the first period, even if it does not last."""
    return switchers.start_alike(times) and switchers.period_effect_pvalue() < CHANCE


def _persists(switchers: Histories, times: Ints) -> bool:
    """Whether a unit's treatment carries over to its next period, beyond what all units share."""
    return switchers.less_period_means().persistence_pvalue(times) < CHANCE


def _is_panel_index(histories: Histories) -> bool:
    """Whether levels that decide the treatment are a panel's periods, and not just its labels."""
    has_one_row_per_cell = histories.n_rows.max() == 1
    is_finer = histories.n_periods >= max(FEWEST_PERIODS, histories.n_treatments + 1)
    return has_one_row_per_cell and is_finer and histories.periods_recur and histories.is_a_grid


def _moments(units: Grouping, periods: Grouping, rows: Rows) -> tuple[Cells, int]:
    """`cell_moments`, and 1 if the rows have no such periods after all."""
    return cell_moments(units, periods, rows), int(not periods.applies_to(rows))


def _nesting_in_clusters(periods: Grouping, rows: Rows) -> Nesting:
    return Nesting.of(periods.codes(rows), periods.size, rows.clusters[0])
