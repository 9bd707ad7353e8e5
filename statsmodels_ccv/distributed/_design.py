"""The samples of a model whose rows are in a Dask DataFrame."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

from .._adapters.design import Design, TwoValued, linear_sample, needs_two_arms
from .._inputs.labels import share_labels
from .._saved import Saved
from .._sums.rows import Mapped, Source
from .._sums.sample import Dimension, Sample
from ._partitions import column_names
from ._source import DaskSource, label_index


@dataclass(frozen=True, eq=False)
class Columns(Saved):
    """Cluster columns, with their labels in the rows that have weight and in all rows."""

    dimensions: tuple[Dimension, ...]
    with_weightless: tuple[Dimension, ...]

    def only(self, index: int) -> Columns:
        return Columns((self.dimensions[index],), (self.with_weightless[index],))


class DaskDesign(Design):
    def __init__(self, model: Any) -> None:
        if model.endog is None:
            raise ValueError("the data were removed from this result: fit the model again.")
        super().__init__(model, model.exog_names)
        self.source: DaskSource = model._source
        self.survey = model._survey
        self.n_weightless = self.survey.nobs - self.survey.n_weighted

    def labels(self, groups: Any) -> Columns:
        if isinstance(groups, Columns):
            return groups
        names = column_names(self.source.frame, groups, "groups")
        weighted = self.source.changed(keep_weightless=False).dimensions(names, "groups")
        return Columns(
            weighted, self.source.dimensions(names, "groups") if self.n_weightless else weighted
        )

    def _clustered(
        self, labels: Columns | None, shared: bool, keep_weightless: bool
    ) -> tuple[DaskSource, tuple[Dimension, ...]]:
        labels = labels or Columns((), ())
        own = labels.with_weightless if keep_weightless else labels.dimensions
        dimensions, numbers = share_labels(own) if shared else (own, [None] * len(own))
        clusters = tuple(
            (each.name, label_index(each.labels), n) for each, n in zip(own, numbers, strict=True)
        )
        return self.source.changed(clusters=clusters, keep_weightless=keep_weightless), dimensions

    def _sample(self, labels: Columns | None, shared: bool, keep_weightless: bool) -> Sample:
        source, dimensions = self._clustered(labels, shared, keep_weightless)
        nobs = self.survey.nobs if keep_weightless else self.survey.n_weighted
        weighted = source.loader.reader.weights is not None
        rows = self.model._without_effects(source)
        return linear_sample(self, self.model._solution, rows, nobs, dimensions, weighted)

    def regressors(self, labels: Columns) -> list[Source]:
        return [self._clustered(labels, False, False)[0].changed(whiten=False)]

    @property
    def two_valued(self) -> TwoValued:
        values = enumerate(self.survey.values)
        return {j: (float(each[0]), float(each[1])) for j, each in values if len(each) == 2}

    def coefficient_of(self, column: Any) -> int | None:
        (name,) = column_names(self.source.frame, column, "treatment")
        codes = re.compile(rf"(C\()?(Q\(['\"])?{re.escape(name)}(['\"]\))?([,)].*)?")
        for term, columns in self.terms.items():
            if ":" not in term and codes.fullmatch(term):
                if (
                    len(columns) > 1 + ("Intercept" not in self.names)
                    or columns[0] not in self.two_valued
                ):
                    raise needs_two_arms(name, "more than two values")
                return columns[0]
        return None

    def with_treatment(self, sample: Sample, coefficient: int) -> Sample:
        treatment = coefficient, self.two_valued[coefficient][1]
        return replace(sample, source=_loading(sample.source, treatment), treatment=coefficient)


def _loading(source: Any, treatment: tuple[int, float]) -> Source:
    """The same steps, on partitions that are loaded with their arms."""
    if isinstance(source, Mapped):
        return Mapped(_loading(source.source, treatment), source.step)
    return source.changed(treatment=treatment)
