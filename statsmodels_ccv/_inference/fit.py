"""A fit: all that inference and the reports know of a model, wherever its rows are."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial

from .._estimators import COV_TYPES
from .._sums.absorption import Absorption
from .._sums.coding import Coding
from .._sums.least_squares import Solution
from .._sums.rows import Mapped, Source
from .._sums.sample import Dimension, Sample, Treatment, scored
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


class Fit(ABC):
    """One call's view of a fitted model. Types computed in that call share its samples' sums."""

    least_squares = True
    n_weightless = 0
    """How many rows have zero weight."""
    cautions: tuple[Warning, ...] = ()
    """Doubts about the estimates, which every covariance repeats."""

    def __init__(self, estimates: Estimates, regressors: Variables) -> None:
        self.estimates, self.names, self.terms = estimates, estimates.names, estimates.layout.terms
        self.regressors = self.assignable = regressors
        """``assignable`` is where a treatment is looked for: the regressors, or the instruments."""
        self._samples: dict[tuple[Clusters | None, bool, bool], Sample] = {}

    def offers(self, cov_type: str) -> bool:
        return self.least_squares or COV_TYPES[cov_type].any_model

    def sample(
        self, labels: Clusters | None = None, *, shared: bool = False, keep_weightless: bool = False
    ) -> Sample:
        """The scores and the bread, clustered by ``labels``."""
        key = (labels, shared, keep_weightless and self.n_weightless > 0)
        if key not in self._samples:
            terms, params = tuple(self.terms.values()), self.estimates.params
            self._samples[key] = replace(self._sample(*key), terms=terms, params=params)
        return self._samples[key]

    def sample_for(self, cov_type: str, labels: Clusters | None) -> Sample:
        """The sample as one type counts it. statsmodels' own count rows of zero weight."""
        kind = COV_TYPES[cov_type]
        return self.sample(labels, shared=kind.shared_labels, keep_weightless=kind.stock)

    @abstractmethod
    def _sample(self, labels: Clusters | None, shared: bool, keep_weightless: bool) -> Sample: ...

    @abstractmethod
    def labels(self, groups: Groups) -> Clusters:
        """Resolve the ``groups`` argument."""

    @abstractmethod
    def units(self, units: Groups) -> Clusters:
        """Resolve the ``units`` argument."""

    @abstractmethod
    def with_treatment(
        self, sample: Sample, treatment: Treatment, coding: Coding, units: Clusters | None = None
    ) -> Sample:
        """The sample with what each row was assigned. ``coding`` reads `assignable`."""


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
        Mapped(source, partial(scored, solution.basis, solution.params)),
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
