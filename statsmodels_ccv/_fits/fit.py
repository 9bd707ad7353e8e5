"""A fit: all that inference and the reports know of a model, wherever its rows are."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from .._estimators import COV_TYPES
from .._saved import Saved
from .._sums.fixed_effects.absorption import Absorption
from .._sums.regression.least_squares import Solution
from .._sums.rows import Job, Rows, Source, TransformedSource
from .._sums.sample import Dimension, Family, Sample, ToScores, Treatment
from .._sums.treatment.coding import Coder, keys_of
from .._typing import ColumnsLike, Floats, Mask
from .effect_columns import cluster_slope_terms, period_terms
from .layout import Layout
from .variables import Clusters, Variables

Groups = ColumnsLike | Clusters
"""Cluster columns as the caller gives them, or as an earlier call resolved them."""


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
    """The coefficients that are not collinear with others."""
    absorbed: tuple[Dimension, ...] = ()
    notes: tuple[str, ...] = ()
    """What a reader must know of them, whichever covariance goes with them."""
    absorbed_slopes: tuple[str, ...] = ()
    """The names of the varying slopes, such as ``"state[year]"``."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.layout.names


@dataclass(frozen=True)
class Experiment(Saved):
    """A design that the caller declared: whole ``units`` were assigned, within any ``strata``."""

    treatment: str
    """Its term in the formula."""
    units: Clusters | None
    strata: Clusters | None
    paired: bool = False
    """Whether the strata are so small that they serve as the clusters."""


class Fit(ABC):
    """One call's view of a fitted model. Types computed in that call share its samples' sums."""

    least_squares = True
    family: Family = "least squares"
    n_weightless = 0
    """How many rows have zero weight."""
    cautions: tuple[Warning, ...] = ()
    """Doubts about the estimates, which every covariance repeats."""
    experiment: Experiment | None = None
    solution: Solution | None = None
    """That of the fit's regression, or of the one that it resembles, if it has either."""

    def __init__(self, estimates: Estimates, regressors: Variables) -> None:
        self.estimates, self.names, self.terms = estimates, estimates.names, estimates.layout.terms
        self.regressors = regressors
        self.assignable = regressors
        """Where a treatment is looked for: among the regressors, or else the instruments."""
        self.cache: dict[object, Any] = {}
        """What has been found out about the study's design."""
        self._samples: dict[tuple[Clusters | None, bool, bool], Sample] = {}

    @property
    def is_instrumented(self) -> bool:
        """Whether what was assigned is an instrument, rather than a regressor."""
        return self.assignable is not self.regressors

    @cached_property
    def effect_terms(self) -> list[str]:
        """The terms that read as fixed effects, whatever the clusters."""
        layout = self.estimates.layout
        if not layout.factors:
            return []
        return [*layout.effect_terms(len(self.estimates.absorbed)), *layout.calendar_terms]

    @cached_property
    def contrasts_to_check(self) -> dict[str, tuple[int, ...]]:
        """The regressors and reference levels that could rest on few clusters."""
        return self.regressors.columns_and_references(self.effect_terms)

    def with_assigned_values(self, labels: Clusters, columns: tuple[int, ...]) -> Source:
        """The regressors' rows, whose ``y`` tells apart the values of some `assignable` columns."""
        return TransformedSource(self.regressors.source(labels), partial(_with_keys, columns))

    def without_separated(self, labels: Clusters) -> tuple[int, ...] | None:
        """How many clusters of each column have a row that is not separated. None if no row is."""
        return None

    def in_one_pass(self, *jobs: Job) -> list[Any]:
        """The results of independent jobs, which share their readings if those are costly."""
        return [job() for job in jobs]

    def offers(self, cov_type: str) -> bool:
        """Whether a covariance type serves this kind of model."""
        kind = COV_TYPES[cov_type]
        return self.least_squares or kind.any_model or (kind.working and self.is_regression)

    @property
    def is_regression(self) -> bool:
        """Whether it is least squares, or a likelihood that its working regression describes.

        That leaves out the models that estimate a dispersion.
        """
        if self.family == "likelihood":
            return self.regressors.width == len(self.names)
        return self.least_squares

    def sample(
        self, labels: Clusters | None = None, *, shared: bool = False, keep_weightless: bool = False
    ) -> Sample:
        """The scores and the bread, clustered by ``labels``.

        With ``shared``, two cluster columns name units of one population. With
        ``keep_weightless``, rows of zero weight count in N and in G.
        """
        key = (labels, shared, keep_weightless and self.n_weightless > 0)
        if key not in self._samples:
            self._samples[key] = self._with_terms(self._sample(*key), labels)
        return self._samples[key]

    def _with_terms(self, sample: Sample, labels: Clusters | None) -> Sample:
        """Tell a sample which of its columns form terms, and which of those are controls."""
        effects, slopes = self.effect_terms, []
        if labels is not None:
            n_absorbed = len(self.estimates.absorbed)
            effects = [*effects, *period_terms(self.regressors, labels, n_absorbed)]
            others = [term for term in self.terms if term not in effects]
            slopes = list(cluster_slope_terms(self.regressors, labels, others))
        return replace(
            sample,
            terms=tuple(self.terms.values()),
            intercept=self.estimates.layout.intercept,
            effect_columns=tuple(j for term in effects for j in self.terms[term]),
            cluster_slopes=tuple(j for term in slopes for j in self.terms[term]),
            params=self.estimates.params,
        )

    def sample_for(self, cov_type: str, labels: Clusters | None) -> Sample:
        """The sample as one type counts it. statsmodels' own count rows of zero weight."""
        kind = COV_TYPES[cov_type]
        return self.sample(labels, shared=kind.shared_labels, keep_weightless=kind.stock)

    @abstractmethod
    def _sample(self, labels: Clusters | None, shared: bool, keep_weightless: bool) -> Sample:
        """`sample`, before it knows the terms of the formula."""

    @abstractmethod
    def labels(self, groups: Groups, argument: str = "groups") -> Clusters:
        """Resolve ``groups``, or another argument that takes what it takes."""

    @abstractmethod
    def places(self, coordinates: Groups) -> Clusters:
        """Resolve ``coordinates`` into clusters of the rows that are at one place."""

    def one_column(self, value: Groups | None, argument: str) -> Clusters | None:
        """Resolve an optional argument that takes a single column of labels."""
        labels = None if value is None else self.labels(value, argument)
        if labels is not None and len(labels.dimensions) != 1:
            raise ValueError(
                f"{argument} must be one column, not {len(labels.dimensions)}. For the "
                "intersection of two, write 'a:b'."
            )
        return labels

    def column_names(self, labels: Clusters) -> list[str] | None:
        """The names that would give these labels as ``groups``; None if the data lack them."""
        return [dimension.name for dimension in labels.dimensions]

    @abstractmethod
    def each_row(self) -> Clusters:
        """Clusters of one row."""

    @abstractmethod
    def with_treatment(
        self, sample: Sample, treatment: Treatment, coding: Coder, units: Clusters | None = None
    ) -> Sample:
        """The sample with what each row was assigned. ``coding`` reads `assignable`."""


def _with_keys(columns: tuple[int, ...], rows: Rows) -> Rows:
    """The rows, with a ``y`` that is equal where some columns all are."""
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
