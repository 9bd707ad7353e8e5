"""A fit whose rows are in a Dask DataFrame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._fits.fit import Estimates, Fit, Groups, regression_sample
from .._fits.layout import Layout
from .._fits.variables import Clusters, TwoValued, Variables
from .._inputs.labels import share_labels
from .._saved import Saved
from .._sums.cluster_support import ColumnSums, count_support
from .._sums.fixed_effects.absorption import Absorption
from .._sums.fixed_effects.cluster_effects import has_cluster_effects, nested_sets
from .._sums.regression.least_squares import Solution
from .._sums.rows import Job, Source, TransformedSource
from .._sums.sample import Dimension, Sample, Treatment
from .._sums.treatment.coding import Coder
from .._typing import ColumnsLike, Floats, Ints
from ._batching import in_one_pass
from ._dask_source import DaskSource, columns_of, not_in_memory
from ._levels import find_labels, moments_of
from ._partitions import column_names, given_names
from ._sufficient_statistics import SufficientStatistics


@dataclass(frozen=True, eq=False)
class Columns(Saved):
    """Cluster columns, with their labels in the rows that have weight and in all rows."""

    dimensions: tuple[Dimension, ...]
    with_weightless: tuple[Dimension, ...]
    counts: tuple[Floats, ...] = ()
    """For each column, the `cluster_moments` of `Fit.contrasts_to_check`."""

    def only(self, index: int) -> Columns:
        """Return one of the columns alone."""
        each = slice(index, index + 1)
        return Columns(self.dimensions[each], self.with_weightless[each], self.counts[each])

    def beside(self, other: Columns) -> Columns:
        """Return these columns followed by the other's, with their counts if both have them."""
        return Columns(
            self.dimensions + other.dimensions,
            self.with_weightless + other.with_weightless,
            self.counts + other.counts if self.counts and other.counts else (),
        )


class DaskVariables(Variables):
    """The regressors of a Dask fit. Most questions are answered from its first reading's sums."""

    def __init__(self, layout: Layout, rows: DaskSource, statistics: SufficientStatistics) -> None:
        super().__init__(layout)
        self.rows = rows
        self.statistics = statistics

    def source(self, labels: Clusters) -> Source:
        clusters = columns_of(labels.dimensions)
        return self.rows.changed(clusters=clusters, keep_weightless=False, whiten=False)

    @property
    def nobs(self) -> int:
        return self.statistics.n_weighted

    @property
    def two_valued(self) -> TwoValued:
        values = enumerate(self.statistics.values)
        return {j: (float(each[0]), float(each[1])) for j, each in values if len(each) == 2}

    def cluster_support(self, labels: Clusters, columns: ColumnSums, within: bool) -> Ints:
        assert isinstance(labels, Columns)  # Their sums were gathered with the labels.
        return np.stack(list(map(count_support, labels.counts)), axis=1)

    def in_data(self, name: str) -> bool:
        return name in self.rows.checked_reader.frame.columns

    def split(self, value: ColumnsLike) -> Sequence[ColumnsLike]:
        return given_names(value, "treatment")

    def coding(self, column: ColumnsLike) -> tuple[int, ...]:
        return ()  # Only a column that the formula reads can be traced to its regressors.


class DaskFit(Fit):
    """A fit by OLS or WLS that reads its rows from the partitions whenever a sum is needed."""

    regressors: DaskVariables
    solution: Solution

    def __init__(
        self,
        estimates: Estimates,
        source: DaskSource,
        statistics: SufficientStatistics,
        solution: Solution,
        absorption: Absorption | None,
    ) -> None:
        super().__init__(estimates, DaskVariables(estimates.layout, source, statistics))
        self.source = source
        self.statistics = statistics
        self.solution = solution
        self.absorption = absorption
        self.n_weightless = statistics.nobs - statistics.n_weighted
        self._nested_sets: dict[tuple[str, bool], tuple[int, ...]] = {}
        """The absorbed sets that were seen to be nested in a column when its labels were found.

        The keys are the column's name, and whether the rows of zero weight were counted.
        """

    def labels(self, groups: Groups, argument: str = "groups") -> Columns:
        checked = list(self.contrasts_to_check.values()) if argument == "groups" else []
        return self._columns(groups, argument, checked)

    def in_one_pass(self, *jobs: Job) -> list[Any]:
        return self.source.in_one_pass(*jobs)

    def places(self, coordinates: Groups) -> Columns:
        raise not_in_memory("cov_type='conley'")

    def each_row(self) -> Columns:
        raise not_in_memory("resampling single rows")

    def _columns(self, value: Groups, argument: str, checked: ColumnSums) -> Columns:
        """Find the named columns' labels, and the sums of ``checked`` by label, in one reading."""
        if isinstance(value, Columns):
            return value
        names = column_names(self.source.checked_reader.frame, value, argument)
        source = self.source.changed(whiten=False)
        weighted = source.changed(keep_weightless=False)
        jobs = [partial(find_labels, weighted, names, argument, partial(moments_of, checked))]
        if self.n_weightless:
            jobs.append(partial(find_labels, source, names, argument))
        found = in_one_pass(*jobs)
        dimensions = {}
        for keep_weightless, columns in [(False, found[0]), (True, found[-1])]:
            dimensions[keep_weightless] = tuple(map(Dimension, names, (c.labels for c in columns)))
            for name, seen in zip(names, columns, strict=True):
                self._nested_sets[name, keep_weightless] = seen.nested_sets
        return Columns(dimensions[False], dimensions[True], tuple(seen.sums for seen in found[0]))

    def sample(
        self, labels: Clusters | None = None, *, shared: bool = False, keep_weightless: bool = False
    ) -> Sample:
        """`Fit.sample`, told which effects are nested in its clusters if that saves a reading."""
        sample = super().sample(labels, shared=shared, keep_weightless=keep_weightless)
        keys = [(each.name, keep_weightless) for each in sample.dimensions]
        if not shared and all(key in self._nested_sets for key in keys):
            sample.cache[nested_sets] = tuple(self._nested_sets[key] for key in keys)
        return sample

    def _sample(self, labels: Clusters | None, shared: bool, keep_weightless: bool) -> Sample:
        columns = Columns((), ()) if labels is None else self.labels(labels)
        own = columns.with_weightless if keep_weightless else columns.dimensions
        dimensions, numbers = share_labels(own) if shared else (own, [None] * len(own))
        clusters = tuple((each.name, each.labels, n) for each, n in zip(own, numbers, strict=True))
        source = self.source.changed(clusters=clusters, keep_weightless=keep_weightless)
        nobs = self.statistics.nobs if keep_weightless else self.statistics.n_weighted
        weighted = source.checked_reader.reader.weights is not None
        rows: Source = source
        if self.absorption is not None:
            rows = TransformedSource(source, self.absorption.remove)
        return regression_sample(
            rows, nobs, dimensions, self.names, self.solution, self.absorption, weighted
        )

    def with_treatment(
        self, sample: Sample, treatment: Treatment, coding: Coder, units: Clusters | None = None
    ) -> Sample:
        columns = columns_of(units.dimensions) if units else ()
        source = _loading(sample.source, coding=coding, units=columns)
        assigned = replace(sample, source=source, assignment=treatment)
        for question in sample.cache.keys() & {nested_sets, has_cluster_effects}:
            assigned.cache[question] = sample.cache[question]  # No treatment changes the answer.
        return assigned


def _loading(source: Source, **changes: object) -> Source:
    """Return the source with the same steps, and with ``changes`` to how partitions are loaded."""
    if isinstance(source, TransformedSource):
        return TransformedSource(_loading(source.source, **changes), source.step)
    assert isinstance(source, DaskSource)
    return source.changed(**changes)
