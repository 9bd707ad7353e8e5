"""Fits whose rows are arrays in memory."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from .._inputs.alignment import Alignment
from .._inputs.coordinates import encode_places
from .._inputs.labels import Labels, encode
from .._sums.fixed_effects.absorption import Absorption
from .._sums.regression.least_squares import Solution
from .._sums.rows import Assigned, Rows, TransformedSource
from .._sums.sample import Dimension, Sample, Treatment
from .._sums.treatment.coding import Coder
from .._typing import Floats
from .._warnings import quietly
from .fit import Estimates, Fit, Groups, regression_sample
from .memory_variables import MemoryVariables
from .variables import Clusters


class MemoryFit(Fit):
    """A fit whose rows are in memory, whatever its model family."""

    regressors: MemoryVariables
    assignable: MemoryVariables

    def __init__(self, estimates: Estimates, regressors: MemoryVariables) -> None:
        super().__init__(estimates, regressors)
        self.positive = regressors.positive
        self.n_weightless = 0 if self.positive is None else int(np.sum(~self.positive))

    def labels(self, groups: Groups, argument: str = "groups") -> Labels:
        return encode(groups, self.regressors.alignment, argument)

    def column_names(self, labels: Clusters) -> list[str] | None:
        names = [dimension.name for dimension in labels.dimensions]
        with suppress(ValueError, TypeError, KeyError), quietly():
            if all(map(np.array_equal, self.labels(names).codes, self.labels(labels).codes)):
                return names
        return None

    def places(self, coordinates: Groups) -> Labels:
        return encode_places(coordinates, self.regressors.alignment)

    def each_row(self) -> Labels:
        numbers = np.arange(self.regressors.alignment.nobs)
        return Labels((Dimension("single rows", numbers),), (numbers,))

    def _clustered(
        self, rows: Rows, labels: Clusters | None, shared: bool, keep_weightless: bool
    ) -> tuple[Rows, tuple[Dimension, ...]]:
        """Return the rows with their cluster codes, and the dimensions that those refer to.

        Rows of weight 0 are dropped unless ``keep_weightless``. With ``shared``, all dimensions
        are coded by one set of labels, as the two members of a dyad are.
        """
        coded = Labels((), ()) if labels is None else self.labels(labels)
        if self.positive is not None and not keep_weightless:
            rows = rows.select(self.positive)
            coded = self.regressors.counted(coded)
        if shared:
            coded = coded.shared()
        return replace(rows, clusters=coded.codes), coded.dimensions

    def with_treatment(
        self, sample: Sample, treatment: Treatment, coding: Coder, units: Clusters | None = None
    ) -> Sample:
        assigned = coding(self.assignable.values)
        if units is not None:
            unit_codes = self.regressors.counted(units).codes[0]
            assigned = Assigned(assigned.arms, assigned.doses, unit_codes)
        return _assigning(sample, treatment, assigned)


class LinearFit(MemoryFit):
    """A fit by OLS or WLS. Its ``rows`` are whitened, with any absorbed effects taken out."""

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
        regressors = MemoryVariables(
            estimates.layout, exog, alignment, rows.root_weights, rows.effects
        )
        super().__init__(estimates, regressors)
        self.rows = rows
        self.solution = solution
        self.absorption = absorption

    def _sample(self, labels: Clusters | None, shared: bool, keep_weightless: bool) -> Sample:
        rows, dimensions = self._clustered(self.rows, labels, shared, keep_weightless)
        weighted = rows.root_weights is not None
        return regression_sample(
            rows, len(rows), dimensions, self.names, self.solution, self.absorption, weighted
        )


def _assigning(sample: Sample, treatment: Treatment, assigned: Assigned) -> Sample:
    """Return the sample, and any working regression, with rows that carry their treatment."""
    source = TransformedSource(sample.source, partial(_with_assigned, assigned))
    working = None if sample.working is None else _assigning(sample.working, treatment, assigned)
    return replace(sample, source=source, assignment=treatment, working=working)


def _with_assigned(assigned: Assigned, rows: Rows) -> Rows:
    """Give a block of rows its own part of the whole sample's treatment."""
    block = slice(rows.start, rows.start + len(rows))
    return replace(rows, assigned=assigned.select(block))
