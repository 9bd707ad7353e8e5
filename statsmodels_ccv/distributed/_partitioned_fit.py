"""A fit whose rows are in a Dask DataFrame."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from .._inference.fit import (
    Clusters,
    Estimates,
    Fit,
    Groups,
    TwoValued,
    needs_two_arms,
    regression_sample,
)
from .._inputs.labels import share_labels
from .._saved import Saved
from .._sums.absorption import Absorption
from .._sums.carriers import fewest_carriers
from .._sums.least_squares import Solution
from .._sums.rows import Mapped, Source
from .._sums.sample import Dimension, Sample
from .._typing import ColumnsLike, Floats
from ._partitions import column_names
from ._source import DaskSource
from ._survey import Survey


@dataclass(frozen=True, eq=False)
class Columns(Saved):
    """Cluster columns, with their labels in the rows that have weight and in all rows."""

    dimensions: tuple[Dimension, ...]
    with_weightless: tuple[Dimension, ...]
    counts: tuple[Floats, ...] = ()
    """The `value_counts` of the two-valued regressors that are terms of their own."""

    def only(self, index: int) -> Columns:
        each = slice(index, index + 1)
        return Columns(self.dimensions[each], self.with_weightless[each], self.counts[each])


class DaskFit(Fit):
    def __init__(
        self,
        estimates: Estimates,
        source: DaskSource,
        survey: Survey,
        solution: Solution,
        absorption: Absorption | None,
    ) -> None:
        super().__init__(estimates)
        self.source, self.survey = source, survey
        self.solution, self.absorption = solution, absorption
        self.n_weightless = survey.nobs - survey.n_weighted

    def labels(self, groups: Groups) -> Columns:
        if isinstance(groups, Columns):
            return groups
        names = column_names(self.source.frame, groups, "groups")
        source = self.source.changed(keep_weightless=False)
        weighted, counts = source.dimensions(names, "groups", self._highs)
        everyone = self.source.dimensions(names, "groups")[0] if self.n_weightless else weighted
        return Columns(weighted, everyone, counts)

    @property
    def _highs(self) -> dict[int, float]:
        two_valued = self.two_valued
        return {j: two_valued[j][1] for j in self.lone_columns if j in two_valued}

    def _clustered(
        self, labels: Clusters | None, shared: bool, keep_weightless: bool
    ) -> tuple[DaskSource, tuple[Dimension, ...]]:
        columns = Columns((), ()) if labels is None else self.labels(labels)
        own = columns.with_weightless if keep_weightless else columns.dimensions
        dimensions, numbers = share_labels(own) if shared else (own, [None] * len(own))
        clusters = tuple((each.name, each.labels, n) for each, n in zip(own, numbers, strict=True))
        return self.source.changed(clusters=clusters, keep_weightless=keep_weightless), dimensions

    def _sample(self, labels: Clusters | None, shared: bool, keep_weightless: bool) -> Sample:
        source, dimensions = self._clustered(labels, shared, keep_weightless)
        nobs = self.survey.nobs if keep_weightless else self.survey.n_weighted
        weighted = source.loader.reader.weights is not None
        rows: Source = Mapped(source, self.absorption.remove) if self.absorption else source
        return regression_sample(
            rows, nobs, dimensions, self.names, self.solution, self.absorption, weighted
        )

    def regressors(self, labels: Clusters) -> Source:
        return self._clustered(labels, False, False)[0].changed(whiten=False)

    @property
    def two_valued(self) -> TwoValued:
        values = enumerate(self.survey.values)
        return {j: (float(each[0]), float(each[1])) for j, each in values if len(each) == 2}

    def rarely_varying(self, labels: Clusters) -> list[int]:
        carriers = fewest_carriers(self.labels(labels).counts)
        return np.array(list(self._highs), dtype=int)[carriers <= 2].tolist()

    def coefficient_of(self, column: ColumnsLike) -> int | None:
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


def _loading(source: Source, treatment: tuple[int, float]) -> Source:
    """The same steps, on partitions that are loaded with their arms."""
    if isinstance(source, Mapped):
        return Mapped(_loading(source.source, treatment), source.step)
    assert isinstance(source, DaskSource)
    return source.changed(treatment=treatment)
