"""The study's design, found once. Warnings at fit, ``compare_se`` and ``diagnose`` all read it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial

import numpy as np
import pandas as pd

from .._fits.fit import Fit, Groups
from .._fits.variables import Clusters
from .._inputs.labels import factorize
from .._inputs.periods import as_periods
from .._sums.cluster_support import FEWEST
from .._sums.fixed_effects.cluster_effects import (
    has_cluster_effects,
    is_cluster_effect,
    is_nuisance,
    nested_sets,
)
from .._sums.grouping import Cells, Nesting
from .._sums.rows import Rows, Source
from .._sums.sample import INTERCEPTS, Dimension
from .._sums.transforms import one_way
from .._sums.treatment.histories import WHOLE_NUMBERS, Factor, TreatmentHistories, constant_within
from .._typing import Floats
from .panel_detection import Switches
from .treatment import TreatmentColumns, first_term

SMALL_STRATUM = 10
"""The most clusters that a small stratum holds, on average."""


class StudyDesign:
    """How the clusters stand to the model and to a treatment. Parts are found when first read."""

    def __init__(
        self,
        fit: Fit,
        labels: Clusters,
        named: TreatmentColumns | None,
        units: Clusters | None,
        time: Clusters | None,
    ) -> None:
        self.fit, self.labels, self.named = fit, labels, named
        self.units, self.time = units, time
        self.sample = fit.sample(labels)

    @classmethod
    def of(
        cls,
        fit: Fit,
        labels: Clusters,
        named: TreatmentColumns | None = None,
        units: Groups | None = None,
        time: Groups | None = None,
    ) -> StudyDesign:
        units = None if units is None else fit.labels(units, "units")
        time = None if time is None else fit.labels(time, "time")
        key = cls, labels, named and named.columns, units, time
        if key not in fit.cache:
            fit.cache[key] = cls(fit, labels, named, units, time)
        return fit.cache[key]

    # What does not depend on the treatment

    @cached_property
    def thin(self) -> list[str]:
        """The coefficients, and reference levels, that rest on one or two clusters."""
        fit, sizes = self.fit, self.sample.sizes
        if not fit.watched:
            return []
        watched = list(fit.watched.values())
        counts, inside = fit.regressors.carriers(self.labels, watched, self._may_have_own_effects)
        # Beside their own effects, clusters carry only what varies within them.
        matters = (inside < FEWEST).any(axis=1) & self._may_have_own_effects
        own = [matters[index] and self._has_own_effects(index) for index in range(len(sizes))]
        counts = np.where(np.array(own)[:, None], inside, counts)
        # With under five clusters everything is thin, and that has its own warning.
        few = (counts > 0) & (counts < FEWEST) & (np.array(sizes)[:, None] >= 2 * FEWEST - 1)
        if not few.any():
            return []
        found = {name: fit.watched[name] for name in np.array(list(fit.watched))[few.any(axis=0)]}
        layout, lone = fit.estimates.layout, {each[0] for each in found.values() if not each[1:]}
        for term in layout.factors:
            columns = {*layout.terms[term]}
            is_strata = 4 * len(columns) >= min(sizes) and not any(own)
            is_strata &= len(columns & lone) > max(len(columns) / 2, 1)
            if is_strata and term not in layout.written_order[:1]:
                found = {name: each for name, each in found.items() if not {*each} <= columns}
            elif columns <= lone:  # Their sum is then thin because they are.
                found.pop(f"the reference level of {term}", None)
        return [str(name) for name, each in found.items() if not is_nuisance(self.sample)[each[0]]]

    @property
    def _may_have_own_effects(self) -> bool:
        layout = self.fit.estimates.layout
        counts = {len(layout.terms[term]) + more for term in layout.factors for more in (0, 1)}
        return self.sample.effects is not None or bool(counts & {*self.sample.sizes})

    def _has_own_effects(self, dimension: int) -> bool:
        if self.sample.effects is None:
            return has_cluster_effects(one_way(self.sample, dimension))
        return bool(nested_sets(self.sample)[dimension])

    @cached_property
    def strata(self) -> tuple[str, int] | None:
        """The finest small strata of whole clusters that have their own effects, and how many."""
        size, experiment = self.sample.sizes[0], self.fit.experiment
        if experiment and experiment.paired and experiment.strata:
            (pairs,) = experiment.strata.dimensions
            return (pairs.name, len(pairs)) if len(pairs) < size else None
        lengths = [len(each) for each in self.fit.estimates.absorbed]
        lengths += [len(each) + 1 for each in self.fit.terms.values()] or [len(self.fit.names)]
        if not any(size <= SMALL_STRATUM * n and (n < size or not self.fit.terms) for n in lengths):
            return None
        factors = [
            each for each in self._effects(()) if each.absorbed is not None or each.highs[1:]
        ]
        if not factors or nested_sets(self.sample)[0]:
            return None
        source = self.fit.regressors.source(self.labels)
        nestings = source.total(partial(_nestings, factors, size), size)
        first = first_term(self.fit, self.sample) if any(e.holds for e in nestings) else None
        found = [
            (factor.name, len(np.unique(nesting.outer_of)))
            for factor, nesting in zip(factors, nestings, strict=True)
            if nesting.holds and (first is None or factor.name not in first.labels)
        ]
        found = [each for each in found if 2 < each[1] < size <= SMALL_STRATUM * each[1]]
        return max(found, key=lambda each: each[1], default=None)

    # How the treatment was assigned

    @cached_property
    def is_by_cluster(self) -> bool:
        """Whether the treatment is constant within clusters, some of which have several rows."""
        several = self.sample.sizes[0] < self.sample.nobs
        return several and bool(self._constant_within([Factor("")]))

    @property
    def periods(self) -> Factor | None:
        """The factor, such as the year, by which whole clusters switch treatment."""
        return self._switching[0]

    @property
    def persists(self) -> bool:
        """Whether those switches follow time, so that a cluster and period are not a unit."""
        return self._switching[1]

    @property
    def why_not_by_row(self) -> str | None:
        """What the design has against the causal types, if anything."""
        experiment = self.fit.experiment
        if experiment and experiment.paired:
            return "treatment was assigned to whole units within pairs or small strata"
        if self.periods and (self.persists or self.units is None):
            return (
                f"whole clusters switch treatment by {self.periods.name}, as in a "
                "difference-in-differences design"
            )
        return None

    @cached_property
    def _switching(self) -> tuple[Factor | None, bool]:
        assert self.named is not None
        fit, together = self.fit, None
        own = self.sample.regression.endogenous or self.named.columns
        factors = self._effects(own)
        lone = [j for j in fit.regressors.lone_columns if j < fit.regressors.width]
        lone = [j for j in lone if j not in own and fit.names[j] not in INTERCEPTS]
        factors += [Factor(fit.names[j], WHOLE_NUMBERS, columns=(j,)) for j in lone]
        for factor, cells in self._constant_within([*factors, *self._times_in_data()]).items():
            switches = Switches.of(cells)
            if switches and switches.follow_time(self._times(factor)):
                return factor, True
            if switches and not together and switches.rows_move_together():
                together = factor
        return together, False

    def _times_in_data(self) -> Iterator[Factor]:
        """Periods need not be in the model. Most such columns are ruled out on the first rows."""
        columns = self.fit.regressors.time_columns()
        absorbed = {each.name for each in self.fit.estimates.absorbed}
        for name in (name for name in columns if name not in absorbed):
            head = self._assigned.head()
            first = _in_order(name, columns[name][: len(head)])
            if TreatmentHistories.of(first, self.sample.sizes[0], head).cells:
                yield _in_order(name, columns[name])

    @cached_property
    def _assigned(self) -> Source:
        assert self.named is not None
        return self.fit.with_assigned_values(self.labels, self.named.arms + self.named.doses)

    def _constant_within(self, factors: list[Factor]) -> dict[Factor, Cells]:
        return constant_within(self._assigned, self.sample.sizes[0], factors)

    def _effects(self, excluded: tuple[int, ...]) -> list[Factor]:
        """The absorbed sets, the terms of dummies, and any hand-made dummies taken together."""
        fit, variables = self.fit, self.fit.regressors
        factors = [Factor(d.name, len(d), index) for index, d in enumerate(fit.estimates.absorbed)]
        dummies = [j for j in variables.two_valued if j not in excluded]
        lone = [j for j in variables.lone_columns if j in dummies]
        if len(lone) >= self.sample.sizes[0] - 1 and self.sample.effects is None:
            lone = [j for j in lone if not is_cluster_effect(self.sample)[j]]
        for name, columns in {**fit.terms, "the dummies": tuple(lone)}.items():
            if len(columns) > 1 and {*columns} <= {*dummies}:
                highs = tuple(variables.two_valued[j][1] for j in columns)
                size = len(columns) * (len(columns) + 1) // 2 + 1
                factors.append(Factor(name, size, None, columns, highs))
        return factors

    def _times(self, factor: Factor) -> Floats:
        """Where each level stands in time: by its label if that is a time, or else by its code."""
        if factor.absorbed is not None:
            with suppress(ValueError):
                return as_periods(self.fit.estimates.absorbed[factor.absorbed]).numbers * 1.0
        return np.arange(factor.size, dtype=float)


def _in_order(name: str, column: np.ndarray) -> Factor:
    codes, labels = factorize(pd.Series(column, copy=False))
    ranks = np.arange(len(labels))
    with suppress(ValueError):
        ranks = as_periods(Dimension(name, labels)).numbers.argsort().argsort()
    return Factor(name, len(labels) + 1, given=np.append(ranks, len(labels))[codes])


def _nestings(factors: list[Factor], size: int, rows: Rows) -> tuple[Nesting, ...]:
    return tuple(Nesting.of(rows.clusters[0], size, each.codes(rows)) for each in factors)
