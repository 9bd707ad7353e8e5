"""A fit: all that inference and the reports know of a model, wherever its rows are."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

from .._estimators import COV_TYPES
from .._sums.absorption import Absorption
from .._sums.least_squares import Solution
from .._sums.rows import Mapped, Source
from .._sums.sample import Dimension, Sample, scored
from .._typing import ColumnsLike, Floats, Mask

Terms = dict[str, tuple[int, ...]]
"""The columns of each term of a formula."""

TwoValued = dict[int, tuple[float, float]]


class Clusters(Protocol):
    """The ``groups`` argument, once it has been lined up with a fit's rows."""

    @property
    def dimensions(self) -> tuple[Dimension, ...]: ...

    def only(self, index: int) -> Clusters: ...


Groups = ColumnsLike | Clusters


@dataclass(frozen=True)
class Estimates:
    """What is known of a fit even after its rows are gone."""

    model: str
    """The kind of model, as messages name it."""
    outcome: str
    names: tuple[str, ...]
    params: Floats
    df_resid: float
    terms: Terms
    identified: Mask
    absorbed: tuple[Dimension, ...] = ()
    notes: tuple[str, ...] = ()
    """What a reader must know of them, whichever covariance goes with them."""


class Fit(ABC):
    """One call's view of a fitted model. Types computed in that call share its samples' sums."""

    least_squares = True
    n_weightless = 0
    """How many rows have zero weight."""
    cautions: tuple[Warning, ...] = ()
    """Doubts about the estimates, which every covariance repeats."""

    def __init__(self, estimates: Estimates) -> None:
        self.estimates, self.names, self.terms = estimates, estimates.names, estimates.terms
        self._samples: dict[tuple[Clusters | None, bool, bool], Sample] = {}

    def offers(self, cov_type: str) -> bool:
        return self.least_squares or COV_TYPES[cov_type].any_model

    def sample(
        self, labels: Clusters | None = None, *, shared: bool = False, keep_weightless: bool = False
    ) -> Sample:
        """The scores and the bread, clustered by ``labels``."""
        key = (labels, shared, keep_weightless and self.n_weightless > 0)
        if key not in self._samples:
            self._samples[key] = replace(self._sample(*key), terms=tuple(self.terms.values()))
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
    def regressors(self, labels: Clusters) -> Source:
        """The unweighted regressors, with the codes of the clusters and the absorbed effects."""

    @property
    @abstractmethod
    def two_valued(self) -> TwoValued:
        """The low and the high value of each regressor that takes exactly two."""

    @abstractmethod
    def rarely_varying(self, labels: Clusters) -> list[int]:
        """The two-valued `lone_columns` whose rarer value occurs in one or two clusters."""

    @abstractmethod
    def coefficient_of(self, column: ColumnsLike) -> int | None:
        """The two-valued regressor that codes a column of the data, if one does."""

    @abstractmethod
    def with_treatment(self, sample: Sample, coefficient: int) -> Sample:
        """The sample with each row's arm."""

    @property
    def lone_columns(self) -> list[int]:
        """The regressors that are not one of a term's several columns."""
        shared = {j for columns in self.terms.values() if len(columns) > 1 for j in columns}
        return [j for j in range(len(self.names)) if j not in shared]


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
        mean_square=solution.ssr / nobs,
    )


def needs_two_arms(name: str, found: str) -> ValueError:
    return ValueError(
        f"treatment={name!r} takes {found}, but the method needs exactly two arms. Compare two "
        "arms at a time, or use cov_type='cluster-crv3'."
    )
