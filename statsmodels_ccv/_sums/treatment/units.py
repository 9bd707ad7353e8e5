"""Units, such as households, whose rows were assigned together."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._typing import Floats
from ..._warnings import listing
from ..grouping import sum_by
from ..rows import Assigned, Rows
from ..sample import Sample, cached_on_sample


@dataclass(frozen=True)
class _Extremes:
    """Each unit's lowest and highest cluster code, arm and doses, which should be equal.

    The arrays have a row for each of those attributes, and a column for each unit.
    """

    low: Floats
    high: Floats

    @classmethod
    def of(cls, size: int, rows: Rows) -> _Extremes:
        arms, doses, units = rows.treatment
        assert units is not None
        columns = [rows.clusters[0], arms]
        if doses is not None:
            columns.extend(doses.T)
        low = np.full((len(columns), size), np.inf)
        high = np.full((len(columns), size), -np.inf)
        for j, column in enumerate(columns):
            np.minimum.at(low[j], units, column.astype(float))
            np.maximum.at(high[j], units, column.astype(float))
        return cls(low, high)

    def __add__(self, other: _Extremes) -> _Extremes:
        return _Extremes(np.minimum(self.low, other.low), np.maximum(self.high, other.high))


@cached_on_sample
def unit_attributes(sample: Sample) -> Floats:
    """Return the units' clusters, arms and doses, as rows. Raise if a unit's rows differ."""
    units, clusters = sample.treatment.units, sample.dimensions[0]
    assert units is not None
    extremes = sample.total(partial(_Extremes.of, len(units)), len(units))
    differs = extremes.low != extremes.high
    if differs[0].any():
        first = int(differs[0].argmax())
        both = clusters.labels[[int(extremes.low[0, first]), int(extremes.high[0, first])]]
        raise ValueError(
            f"units must nest in the clusters, but {differs[0].sum():,} of {units.name!r} do not: "
            f"{listing(units.labels[[first]])} is in {clusters.name} {listing(both)}. If clusters "
            "reuse labels, give each unit its own."
        )
    if differs.any():
        mixed = units.labels[differs.any(axis=0)]
        raise ValueError(
            f"a unit's rows must share one treatment, but {sample.treatment.name} varies in "
            f"{len(mixed):,} of {units.name!r}: {listing(mixed, 3)}. As units, give what was "
            "assigned as a whole, such as the household."
        )
    return extremes.low


def sums_by_unit(sample: Sample, values_of: Callable[[Rows], Floats]) -> Floats:
    """Sum ``values_of(rows)`` in each unit."""
    assert sample.treatment.units is not None
    size = len(sample.treatment.units)
    return sample.total(partial(_sum_by_unit, size, values_of), size)


def _sum_by_unit(size: int, values_of: Callable[[Rows], Floats], rows: Rows) -> Floats:
    assert rows.treatment.units is not None
    return sum_by(rows.treatment.units, size, values_of(rows))


def by_assignment_unit(sample: Sample, values_of: Callable[[Rows], Floats]) -> Sample:
    """Return a sample with a row for each unit, or the sample itself if it has no units.

    Its ``x`` is the sum of ``values_of`` and its ``y`` is 1, so those sums are its scores.
    """
    if sample.treatment.units is None:
        return sample
    clusters, arms, *doses = unit_attributes(sample)
    assigned = Assigned(arms.astype(int), np.transpose(doses) if doses else None)
    sums = sums_by_unit(sample, values_of)
    rows = Rows(sums, np.ones(len(arms)), clusters=(clusters.astype(int),), assigned=assigned)
    return replace(sample, source=rows, nobs=len(rows), working=None, effects=None)


def independent_meat(sample: Sample, values_of: Callable[[Rows], Floats]) -> Floats:
    """Sum the outer products of ``values_of`` over what was assigned: rows, or whole units."""
    if sample.treatment.units is None:
        return sample.total(partial(_outer_products, values_of))
    sums = sums_by_unit(sample, values_of)
    return sums.T @ sums


def _outer_products(values_of: Callable[[Rows], Floats], rows: Rows) -> Floats:
    values = values_of(rows)
    return values.T @ values
