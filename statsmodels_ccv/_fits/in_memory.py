"""Fits whose rows are arrays in memory."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._inputs.alignment import Alignment
from .._inputs.labels import Labels, encode
from .._sums.fixed_effects.absorption import Absorption
from .._sums.regression.least_squares import Solution
from .._sums.rows import Assigned, Rows, TransformedSource
from .._sums.sample import Dimension, Sample, Treatment
from .._sums.treatment.coding import Coder
from .._typing import Floats
from .fit import Estimates, Fit, Groups, regression_sample
from .memory_variables import MemoryVariables
from .variables import Clusters


class MemoryFit(Fit):
    regressors: MemoryVariables
    assignable: MemoryVariables

    def __init__(self, estimates: Estimates, regressors: MemoryVariables) -> None:
        super().__init__(estimates, regressors)
        self.positive = regressors.positive
        self.n_weightless = 0 if self.positive is None else int(np.sum(~self.positive))

    def labels(self, groups: Groups, argument: str = "groups") -> Labels:
        return encode(groups, self.regressors.alignment, argument)

    def each_row(self) -> Labels:
        numbers = np.arange(self.regressors.alignment.nobs)
        return Labels((Dimension("single rows", numbers),), (numbers,))

    def _clustered(
        self, rows: Rows, labels: Clusters | None, shared: bool, keep_weightless: bool
    ) -> tuple[Rows, tuple[Dimension, ...]]:
        coded = Labels((), ()) if labels is None else self.labels(labels)
        if self.positive is not None and not keep_weightless:
            rows, coded = rows.select(self.positive), self.regressors.counted(coded)
        if shared:
            coded = coded.shared()
        return replace(rows, clusters=coded.codes), coded.dimensions

    def with_treatment(
        self, sample: Sample, treatment: Treatment, coding: Coder, units: Clusters | None = None
    ) -> Sample:
        assigned = coding(self.assignable.values)
        if units is not None:
            assigned = Assigned(
                assigned.arms, assigned.doses, self.regressors.counted(units).codes[0]
            )
        return _assigning(sample, treatment, assigned)


class LinearFit(MemoryFit):
    """OLS or WLS. ``rows`` are whitened, and any absorbed effects have been taken out of them."""

    solution: Solution

    def __init__(
        self,
        estimates: Estimates,
        alignment: Alignment,
        exog: Floats,
        rows: Rows,
        solution: Solution,
        absorption: Absorption | None,
    ) -> None:
        weights, effects = rows.root_weights, rows.effects
        regressors = MemoryVariables(estimates.layout, exog, alignment, weights, effects)
        super().__init__(estimates, regressors)
        self.rows, self.solution, self.absorption = rows, solution, absorption

    def _sample(self, labels: Clusters | None, shared: bool, keep_weightless: bool) -> Sample:
        rows, dimensions = self._clustered(self.rows, labels, shared, keep_weightless)
        weighted = rows.root_weights is not None
        return regression_sample(
            rows, len(rows), dimensions, self.names, self.solution, self.absorption, weighted
        )


def _assigning(sample: Sample, treatment: Treatment, assigned: Assigned) -> Sample:
    source = TransformedSource(sample.source, partial(_with_assigned, assigned))
    working = sample.working and _assigning(sample.working, treatment, assigned)
    return replace(sample, source=source, assignment=treatment, working=working)


def _with_assigned(assigned: Assigned, rows: Rows) -> Rows:
    block = slice(rows.start, rows.start + len(rows))
    return replace(rows, assigned=assigned.select(block))
