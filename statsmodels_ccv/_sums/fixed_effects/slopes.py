"""Varying slopes: a slope on some variable for each level of a set of fixed effects.

Within each level the variable is centred, made orthogonal to that set's earlier slopes, and scaled
to a mean square of 1. That changes no fitted value. It keeps calendar years from costing digits,
and it makes all of one set's columns orthogonal, as its dummies alone are.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._saved import Saved
from ..._thresholds.rounding import SURELY_ABSORBED
from ..._typing import Floats, Ints, Mask
from ..rows import SlopeColumns


@dataclass(frozen=True)
class VaryingSlope(Saved):
    """One slope of a set of effects, and how its variable is standardised in each level."""

    index: int
    """The position of its set."""
    variable: str
    coefficients: Floats
    """The variable's regression on 1 and the set's earlier slope columns: a row for each level."""
    spreads: Floats
    """The root mean square of that regression's residuals; 0 where a level has no slope."""

    def standardised(self, residuals: Floats, codes: Ints) -> Floats:
        """Scale residuals to the slope's column, which is 0 in a level that has no slope."""
        return residuals / np.where(self.spreads > 0, self.spreads, np.inf)[codes]


def standardise(
    variables: Sequence[tuple[int, str, Floats]], codes: Sequence[Ints], weights: Floats | None
) -> tuple[tuple[VaryingSlope, ...], SlopeColumns]:
    """Return the slopes and their columns, given each one's set, variable's name and values.

    The columns are orthogonal only under these ``weights``.
    """
    slopes: list[VaryingSlope] = []
    columns: SlopeColumns = ()
    for index, name, values in variables:
        levels = codes[index]
        regressors = _earlier_columns(columns, index, len(values))
        coefficients = np.zeros((levels.max() + 1, len(regressors)))
        residuals = values
        for _ in range(2):  # The second pass removes what rounding left of the first.
            for j, regressor in enumerate(regressors):
                step = _level_means(levels, residuals * regressor, weights)
                coefficients[:, j] += step
                residuals = residuals - step[levels] * regressor
        spreads = np.sqrt(_level_means(levels, residuals**2, weights))
        spreads[spreads <= SURELY_ABSORBED * np.sqrt(_level_means(levels, values**2, weights))] = 0
        slope = VaryingSlope(index, name, coefficients, spreads)
        slopes.append(slope)
        columns += ((index, slope.standardised(residuals, levels)),)
    return tuple(slopes), columns


def columns_of_new_rows(
    slopes: Sequence[VaryingSlope], variables: Sequence[Floats], codes: Sequence[Ints]
) -> tuple[SlopeColumns, Mask | bool]:
    """Return the slopes' columns in new rows, and which rows need no slope that a level lacks."""
    columns: SlopeColumns = ()
    estimable: Mask | bool = True
    for slope, values in zip(slopes, variables, strict=True):
        levels = codes[slope.index]
        regressors = _earlier_columns(columns, slope.index, len(values))
        parts = slope.coefficients[levels] * np.column_stack(regressors)
        residuals = values - parts.sum(axis=1)
        is_as_fitted = abs(residuals) <= SURELY_ABSORBED * abs(parts).sum(axis=1)
        estimable = estimable & (is_as_fitted | (slope.spreads[levels] > 0))
        columns += ((slope.index, slope.standardised(residuals, levels)),)
    return columns, estimable


def in_own_units(
    slopes: Sequence[VaryingSlope], intercepts: Sequence[Floats], estimates: Sequence[Floats]
) -> tuple[list[Floats], list[Floats]]:
    """Undo the standardising: return the sets' effects where the variables are 0, and the slopes.

    ``estimates`` are the coefficients of the slopes' columns. A slope that a level lacks is NaN.
    """
    by_set = [[each] for each in intercepts]
    for slope, estimate in zip(slopes, estimates, strict=True):
        by_set[slope.index].append(estimate)
    found = []
    for slope in reversed(slopes):
        *earlier, estimate = by_set[slope.index]
        per_unit = estimate / np.where(slope.spreads > 0, slope.spreads, np.inf)
        by_set[slope.index] = list(np.array(earlier) - per_unit * slope.coefficients.T)
        found.append(np.where(slope.spreads > 0, per_unit, np.nan))
    return [each for (each,) in by_set], found[::-1]


def _earlier_columns(columns: SlopeColumns, index: int, nobs: int) -> list[Floats]:
    """Return a column of ones, and the columns that one set has so far."""
    return [np.ones(nobs), *(column for owner, column in columns if owner == index)]


def _level_means(codes: Ints, values: Floats, weights: Floats | None) -> Floats:
    """Return the weighted mean of each level, or 0 if it has no weight."""
    totals = np.bincount(codes, weights)
    sums = np.bincount(codes, values if weights is None else values * weights)
    return sums / np.where(totals > 0, totals, np.inf)
