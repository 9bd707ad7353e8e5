"""A fitted model, wherever its rows are, as a maker of the samples that estimators read."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._inputs.labels import Labels, encode
from .._sums.least_squares import Solution
from .._sums.rows import Mapped, Rows, Source
from .._sums.sample import Sample, scored
from .._typing import Floats, Mask
from .model_rows import alignment_of, require_usable, rows_of
from .specs import term_columns

TwoValued = dict[int, tuple[float, float]]


class Design(ABC):
    """One call's view of a fit. Types computed in the same call share its samples' sums."""

    least_squares = True
    n_weightless = 0
    """How many rows have zero weight."""

    def __init__(self, model: Any, names: list[str]) -> None:
        self.model, self.names = model, tuple(map(str, names))
        self.terms = term_columns(model)
        self._samples: dict[tuple[Any, ...], Sample] = {}

    def sample(
        self, labels: Any = None, *, shared: bool = False, keep_weightless: bool = False
    ) -> Sample:
        """The rows clustered by ``labels``, which come from `labels`."""
        key = (labels, shared, keep_weightless and self.n_weightless > 0)
        if key not in self._samples:
            self._samples[key] = replace(self._sample(*key), terms=tuple(self.terms.values()))
        return self._samples[key]

    @abstractmethod
    def _sample(self, labels: Any, shared: bool, keep_weightless: bool) -> Sample: ...

    @abstractmethod
    def labels(self, groups: Any) -> Any:
        """Resolve the ``groups`` argument. The result has ``dimensions``, and ``only(index)``."""

    @abstractmethod
    def regressors(self, labels: Any) -> list[Source]:
        """The unweighted regressors, with all codes: perhaps a few rows first, then all."""

    @property
    @abstractmethod
    def two_valued(self) -> TwoValued:
        """The low and the high value of each regressor that takes exactly two."""

    @abstractmethod
    def coefficient_of(self, column: Any) -> int | None:
        """The two-valued regressor that codes a column of the data, if one does."""

    @abstractmethod
    def with_treatment(self, sample: Sample, coefficient: int) -> Sample: ...


class MemoryDesign(Design):
    """A model whose rows are arrays in memory."""

    positive: Mask | None = None
    """The rows that have weight, if some have none."""

    def labels(self, groups: Any) -> Labels:
        return encode(groups, alignment_of(self.model), "groups")

    def _clustered(
        self, rows: Rows, labels: Labels | None, shared: bool, keep_weightless: bool
    ) -> tuple[Rows, Any]:
        labels = labels or Labels((), ())
        if self.positive is not None and not keep_weightless:
            rows, labels = rows.select(self.positive), labels.select(self.positive)
        if shared:
            labels = labels.shared()
        return replace(rows, clusters=labels.codes), labels.dimensions

    @cached_property
    def exog(self) -> Floats:
        """The regressors, in the rows that have weight. Some models' parameters have none."""
        exog = self.model.exog[:, : len(self.names)]
        return exog if self.positive is None else exog[self.positive]

    def regressors(self, labels: Labels) -> list[Source]:
        labels = labels if self.positive is None else labels.select(self.positive)
        effects = getattr(self.model, "_absorbed_codes", ())
        effects = effects if self.positive is None else tuple(e[self.positive] for e in effects)
        rows = Rows(self.exog, self.exog[:, 0], clusters=labels.codes, effects=effects)
        return [rows.select(_glimpse(len(rows))), rows]

    @cached_property
    def two_valued(self) -> TwoValued:
        glimpse, found = self.exog[_glimpse(len(self.exog))], {}
        for j in np.flatnonzero(_at_most_two_values(glimpse)):
            column = np.ascontiguousarray(self.exog[:, j])
            if column.min() < column.max() and _at_most_two_values(column):
                found[int(j)] = (float(column.min()), float(column.max()))
        return found

    def coefficient_of(self, column: Any) -> int | None:
        labels = encode(column, alignment_of(self.model), "treatment")
        labels = labels if self.positive is None else labels.select(self.positive)
        if len(labels.codes) != 1 or len(labels.dimensions[0]) != 2:
            raise needs_two_arms(labels.dimensions[0].name, f"{len(labels.dimensions[0]):,} values")
        for j, (_, high) in self.two_valued.items():
            agrees = (self.exog[:, j] == high) == labels.codes[0]
            if agrees.all() or not agrees.any():
                return j
        return None

    def with_treatment(self, sample: Sample, coefficient: int) -> Sample:
        treated = self.exog[:, coefficient] == self.two_valued[coefficient][1]
        source = Mapped(sample.source, partial(_with_arms, treated))
        return replace(sample, source=source, treatment=coefficient)


class LinearDesign(MemoryDesign):
    """OLS or WLS, with any absorbed effects."""

    def __init__(self, model: Any, solution: Solution) -> None:
        if model.endog is None:
            raise ValueError("the data were removed from this result: fit the model again.")
        if model.wendog.ndim != 1:
            raise ValueError("clustered standard errors need one outcome: fit each in turn.")
        super().__init__(model, model.exog_names)
        if not np.isfinite(solution.ssr):
            require_usable(model)
        self.solution = solution
        self.rows = replace(rows_of(model), effects=model._absorbed_codes)
        if self.rows.root_weights is not None and not self.rows.root_weights.all():
            self.positive = self.rows.root_weights > 0
            self.n_weightless = int(np.sum(~self.positive))

    def _sample(self, labels: Labels | None, shared: bool, keep_weightless: bool) -> Sample:
        rows, dimensions = self._clustered(self.rows, labels, shared, keep_weightless)
        weighted = rows.root_weights is not None
        return linear_sample(self, self.solution, rows, len(rows), dimensions, weighted)


def linear_sample(
    design: Design, solution: Solution, source: Source, nobs: int, dimensions: Any, weighted: bool
) -> Sample:
    absorption = design.model._absorption
    return Sample(
        Mapped(source, partial(scored, solution.basis, solution.params)),
        solution.basis,
        design.names,
        nobs,
        dimensions,
        effects=absorption and absorption.effects,
        n_effects=absorption.rank if absorption else 0,
        weighted=weighted,
        mean_square=solution.ssr / nobs,
    )


def needs_two_arms(name: str, found: str) -> ValueError:
    return ValueError(
        f"treatment={name!r} takes {found}, but the method needs exactly two arms. Compare two "
        "arms at a time, or use cov_type='cluster-crv3'."
    )


def _glimpse(nobs: int) -> slice:
    """About two thousand rows, spread through the data, to rule columns out cheaply."""
    return slice(None, None, nobs // 2000 | 1)


def _at_most_two_values(columns: Floats) -> Mask:
    return ((columns == columns.min(axis=0)) | (columns == columns.max(axis=0))).all(axis=0)


def _with_arms(treated: Mask, rows: Rows) -> Rows:
    return replace(rows, treated=treated[rows.start : rows.start + len(rows)])
