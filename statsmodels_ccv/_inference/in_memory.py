"""Fits whose rows are arrays in memory."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .._inputs.alignment import Alignment
from .._inputs.labels import Labels, encode
from .._sums.absorption import Absorption
from .._sums.carriers import fewest_carriers, value_counts
from .._sums.least_squares import Solution
from .._sums.rows import Mapped, Rows
from .._sums.sample import Dimension, Sample
from .._typing import ColumnsLike, Floats, Ints, Mask
from .fit import Clusters, Estimates, Fit, Groups, TwoValued, needs_two_arms, regression_sample


class MemoryFit(Fit):
    def __init__(
        self,
        estimates: Estimates,
        alignment: Alignment,
        exog: Floats,
        weights: Floats | None,
        effects: tuple[Ints, ...] = (),
    ) -> None:
        super().__init__(estimates)
        self.alignment, self._exog, self._effects = alignment, exog, effects
        self.positive: Mask | None = None
        """The rows that have weight, if some have none."""
        if weights is not None and not weights.all():
            self.positive = weights > 0
            self.n_weightless = int(np.sum(~self.positive))

    def labels(self, groups: Groups) -> Labels:
        return encode(groups, self.alignment, "groups")

    def _counted(self, labels: Clusters) -> Labels:
        """The labels of the rows that have weight."""
        assert isinstance(labels, Labels)
        return labels if self.positive is None else labels.select(self.positive)

    def _clustered(
        self, rows: Rows, labels: Clusters | None, shared: bool, keep_weightless: bool
    ) -> tuple[Rows, tuple[Dimension, ...]]:
        coded = Labels((), ()) if labels is None else self.labels(labels)
        if self.positive is not None and not keep_weightless:
            rows, coded = rows.select(self.positive), self._counted(coded)
        if shared:
            coded = coded.shared()
        return replace(rows, clusters=coded.codes), coded.dimensions

    @cached_property
    def exog(self) -> Floats:
        """The regressors, in the rows that have weight. Some models' parameters have none."""
        exog = self._exog[:, : len(self.names)]
        return exog if self.positive is None else exog[self.positive]

    def regressors(self, labels: Clusters) -> Rows:
        effects = tuple(e if self.positive is None else e[self.positive] for e in self._effects)
        return Rows(self.exog, self.exog[:, 0], None, self._counted(labels).codes, effects)

    @cached_property
    def two_valued(self) -> TwoValued:
        glimpse, found = self.exog[_glimpse(len(self.exog))], {}
        for j in np.flatnonzero(_at_most_two_values(glimpse)):
            column = np.ascontiguousarray(self.exog[:, j])
            if column.min() < column.max() and _at_most_two_values(column):
                found[int(j)] = (float(column.min()), float(column.max()))
        return found

    def rarely_varying(self, labels: Clusters) -> list[int]:
        rows, sizes = self.regressors(labels), [len(each) for each in labels.dimensions]
        glimpse = rows.select(_glimpse(len(rows)))
        columns = [j for j in self.lone_columns if j < rows.x.shape[1]]
        x = glimpse.x[:, columns]
        possible = _at_most_two_values(x) & ~(x == 1).all(axis=0)
        possible &= fewest_carriers(_counts(sizes, columns, x.max(axis=0), glimpse)) <= 2
        columns = [j for j, may in zip(columns, possible, strict=True) if may]
        columns = [j for j in columns if j in self.two_valued]
        if not columns:
            return []
        highs = np.array([self.two_valued[j][1] for j in columns])
        carriers = fewest_carriers(rows.total(partial(_counts, sizes, columns, highs), max(sizes)))
        return [j for j, count in zip(columns, carriers, strict=True) if count <= 2]

    def coefficient_of(self, column: ColumnsLike) -> int | None:
        labels = self._counted(encode(column, self.alignment, "treatment"))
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


class LinearFit(MemoryFit):
    """OLS or WLS. ``rows`` are whitened, and any absorbed effects have been taken out of them."""

    def __init__(
        self,
        estimates: Estimates,
        alignment: Alignment,
        exog: Floats,
        rows: Rows,
        solution: Solution,
        absorption: Absorption | None,
    ) -> None:
        super().__init__(estimates, alignment, exog, rows.root_weights, rows.effects)
        self.rows, self.solution, self.absorption = rows, solution, absorption

    def _sample(self, labels: Clusters | None, shared: bool, keep_weightless: bool) -> Sample:
        rows, dimensions = self._clustered(self.rows, labels, shared, keep_weightless)
        weighted = rows.root_weights is not None
        return regression_sample(
            rows, len(rows), dimensions, self.names, self.solution, self.absorption, weighted
        )


def _glimpse(nobs: int) -> slice:
    """About two thousand rows, spread through the data, to rule columns out cheaply."""
    return slice(None, None, nobs // 2000 | 1)


def _at_most_two_values(columns: Floats) -> Mask:
    return ((columns == columns.min(axis=0)) | (columns == columns.max(axis=0))).all(axis=0)


def _counts(sizes: list[int], columns: list[int], highs: Floats, rows: Rows) -> tuple[Floats, ...]:
    at_high = rows.x[:, columns] == highs
    return tuple(value_counts(*each, at_high) for each in zip(rows.clusters, sizes, strict=True))


def _with_arms(treated: Mask, rows: Rows) -> Rows:
    return replace(rows, treated=treated[rows.start : rows.start + len(rows)])
