"""A fit: all that inference and the reports know of a model, wherever its rows are."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from .._estimators import COV_TYPES
from .._inputs.frames import words_in
from .._saved import Saved
from .._sums.fixed_effects.absorption import Absorption
from .._sums.regression.least_squares import Solution
from .._sums.rows import Job, Rows, Source, TransformedSource
from .._sums.sample import INTERCEPTS, Dimension, Sample, ToScores, Treatment
from .._sums.treatment.coding import Coder, keys_of
from .._typing import ColumnsLike, Floats, Mask
from .variables import Clusters, Layout, Variables

Groups = ColumnsLike | Clusters


@dataclass(frozen=True)
class Estimates:
    """What is known of a fit even after its rows are gone."""

    model: str
    """The kind of model, as messages name it."""
    outcome: str
    layout: Layout
    params: Floats
    df_resid: float
    identified: Mask
    absorbed: tuple[Dimension, ...] = ()
    notes: tuple[str, ...] = ()
    """What a reader must know of them, whichever covariance goes with them."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.layout.names


@dataclass(frozen=True)
class Experiment(Saved):
    """A design that the caller declared: whole ``units`` were assigned, within any ``strata``."""

    treatment: str
    units: Clusters | None
    strata: Clusters | None
    paired: bool = False
    """Whether the strata are so small that they serve as the clusters."""


class Fit(ABC):
    """One call's view of a fitted model. Types computed in that call share its samples' sums."""

    least_squares = True
    n_weightless = 0
    """How many rows have zero weight."""
    cautions: tuple[Warning, ...] = ()
    """Doubts about the estimates, which every covariance repeats."""
    experiment: Experiment | None = None

    def __init__(self, estimates: Estimates, regressors: Variables) -> None:
        self.estimates, self.names, self.terms = estimates, estimates.names, estimates.layout.terms
        self.regressors = self.assignable = regressors
        """``assignable`` is where a treatment is looked for: the regressors, or the instruments."""
        self._samples: dict[tuple[Clusters | None, bool, bool], Sample] = {}
        self.cache: dict[object, Any] = {}
        """What has been found out about the study's design."""

    @cached_property
    def effect_terms(self) -> list[str]:
        """The formula's fixed effects, as far as names tell."""
        layout = self.estimates.layout
        return [*layout.effect_terms(len(self.estimates.absorbed)), *layout.period_terms]

    @property
    def _effect_columns(self) -> tuple[int, ...]:
        return tuple(j for term in self.effect_terms for j in self.terms[term])

    @cached_property
    def watched(self) -> dict[str, tuple[int, ...]]:
        """The columns that could rest on few clusters, and the factors' reference levels."""
        effects = {*self._effect_columns}
        names = self.names[: self.regressors.width]
        found: dict[str, tuple[int, ...]] = {
            name: (j,)
            for j, name in enumerate(names)
            if j not in effects and name not in INTERCEPTS
        }
        factors = [term for term in self.terms if term not in self.effect_terms]
        factors = [t for t in factors if t in self.estimates.layout.factors and self.terms[t][1:]]
        return found | {f"the reference level of {term}": self.terms[term] for term in factors}

    def with_assigned_values(self, labels: Clusters, columns: tuple[int, ...]) -> Source:
        """The regressors' rows, whose ``y`` tells apart the values of some `assignable` columns."""
        return TransformedSource(self.regressors.source(labels), partial(_with_keys, columns))

    def in_one_pass(self, *jobs: Job) -> list[Any]:
        """The results of independent jobs, which share their readings if those are costly."""
        return [job() for job in jobs]

    def offers(self, cov_type: str) -> bool:
        return self.least_squares or COV_TYPES[cov_type].any_model

    def sample(
        self, labels: Clusters | None = None, *, shared: bool = False, keep_weightless: bool = False
    ) -> Sample:
        """The scores and the bread, clustered by ``labels``."""
        key = (labels, shared, keep_weightless and self.n_weightless > 0)
        if key not in self._samples:
            self._samples[key] = replace(
                self._sample(*key),
                terms=tuple(self.terms.values()),
                words=tuple(map(words_in, self.terms)),
                effect_columns=self._effect_columns,
                params=self.estimates.params,
            )
        return self._samples[key]

    def sample_for(self, cov_type: str, labels: Clusters | None) -> Sample:
        """The sample as one type counts it. statsmodels' own count rows of zero weight."""
        kind = COV_TYPES[cov_type]
        return self.sample(labels, shared=kind.shared_labels, keep_weightless=kind.stock)

    @abstractmethod
    def _sample(self, labels: Clusters | None, shared: bool, keep_weightless: bool) -> Sample: ...

    @abstractmethod
    def labels(self, groups: Groups, argument: str = "groups") -> Clusters:
        """Resolve ``groups``, or another argument that takes what it takes."""

    @abstractmethod
    def each_row(self) -> Clusters:
        """Clusters of one row."""

    @abstractmethod
    def with_treatment(
        self, sample: Sample, treatment: Treatment, coding: Coder, units: Clusters | None = None
    ) -> Sample:
        """The sample with what each row was assigned. ``coding`` reads `assignable`."""


def _with_keys(columns: tuple[int, ...], rows: Rows) -> Rows:
    return replace(rows, y=keys_of(rows.x, columns))


def regression_sample(
    source: Source,
    nobs: int,
    dimensions: tuple[Dimension, ...],
    names: tuple[str, ...],
    solution: Solution,
    absorption: Absorption | None,
    weighted: bool,
) -> Sample:
    """The sample of a regression whose whitened rows are ``source``."""
    return Sample(
        TransformedSource(source, ToScores(solution.basis, solution.params)),
        solution.basis,
        names,
        nobs,
        dimensions,
        effects=absorption.effects if absorption else None,
        n_effects=absorption.rank if absorption else 0,
        weighted=weighted,
        is_exact=solution.is_exact,
        mean_square=solution.ssr / nobs,
    )
