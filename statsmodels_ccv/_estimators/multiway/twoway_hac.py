"""Two-way clustering with period shocks that persist (Chiang, Hansen and Sasaki 2024)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._sums.fixed_effects.cluster_effects import is_nuisance
from ..._sums.grouping import Cells, sum_by
from ..._sums.sample import Periods, Sample
from ..._thresholds.methods import (
    MATERIAL_PERSISTENCE,
    MAX_AUTOCORRELATION,
    PERSISTENCE_CRITICAL_VALUE,
)
from ..._thresholds.rounding import NO_PERIOD_SHOCKS
from ..._typing import Floats, Ints
from ..._warnings import InputWarning
from ..covariance import Covariance
from ..options import Options
from ..repair import repair_eigenvalues

_ANDREWS_CONSTANT = 1.8171
"""The factor in the AR(1) rule for the lags of Bartlett's weights."""


@dataclass(frozen=True)
class HACOptions(Options):
    """The options of two-way clustering with persistent period shocks."""

    lags: int | None = None
    """M, the most periods apart that shocks are correlated. By default Andrews' rule chooses it."""
    bias_correction: bool = True
    """Whether to apply Chen and Vogelsang's correction."""
    psd_fix: bool = True
    """Whether to set the covariance's negative eigenvalues to 0."""


def twoway_hac(sample: Sample, options: HACOptions) -> Covariance:
    """Estimate the covariance that allows correlation within a unit, and between nearby periods.

    Its meat is that of clustering by unit, plus Driscoll and Kraay's, less the panel Newey-West
    meat that both contain.
    """
    units, periods = sample.dimensions
    assert isinstance(periods, Periods)
    cells = sample.cell_scores
    by_unit = sum_by(cells.codes[0], len(units), cells.values)
    by_period = sum_by(cells.codes[1], len(periods), cells.values)
    lags = _lags(sample, periods, by_period, options.lags)
    meat = by_unit.T @ by_unit + bartlett(by_period, periods.numbers, lags)
    meat -= bartlett(cells.values, _end_to_end(cells, periods, lags), lags)
    description = (
        f"Standard errors are clustered by {units.name} and by {periods.name}, whose shocks may "
        "persist (Chiang, Hansen and Sasaki 2024)"
    )
    if options.bias_correction:
        b = (lags + 1) / _span(periods)
        meat /= 1 - b + b**2 / 3
        description += ", with Chen and Vogelsang's bias correction"
    matrix, repairs = repair_eigenvalues(sample, meat, options.psd_fix)
    warnings = (*_gap_warnings(periods), *repairs)
    chosen = ", chosen by Andrews' AR(1) rule" if options.lags is None else ""
    note = f"Bartlett weights reach M = {lags} lags, in periods of {periods.step}{chosen}."
    return Covariance(matrix, sample.n_clusters - 1, description + ".", (note,), warnings)


def _span(periods: Periods) -> int:
    """Return the number of periods from the first to the last, with those that have no rows."""
    return int(periods.numbers.max()) + 1


def _lags(sample: Sample, periods: Periods, by_period: Floats, given: int | None) -> int:
    """Return the lags that were given, if the periods allow so many, or else Andrews' choice."""
    span = _span(periods)
    if given is None:
        rho = persistence(sample, by_period, periods.numbers)
        return min(andrews_lags(rho, len(periods)), span - 1)
    if given >= span:
        raise ValueError(
            f"lags={given} is too many: {periods.name!r} spans {span:,} periods of "
            f"{periods.step}. Use at most {span - 1:,}."
        )
    return given


def _end_to_end(cells: Cells, periods: Periods, lags: int) -> Ints:
    """Return each cell's time, with the units' histories laid too far apart for a lag to join."""
    unit_codes, period_codes = cells.codes
    return unit_codes.astype(np.int64) * (_span(periods) + lags) + periods.numbers[period_codes]


def _gap_warnings(periods: Periods) -> tuple[Warning, ...]:
    """Warn if most of the span has no rows, which suggests that the periods are codes."""
    span = _span(periods)
    if span <= 2 * len(periods):
        return ()
    message = (
        f"{periods.name!r} has {len(periods):,} values that span {span:,} periods of "
        f"{periods.step}, and the gaps count as lags. If they are codes such as 202012, make them "
        "dates."
    )
    return (InputWarning(message),)


def bartlett(scores: Floats, times: Ints, lags: int) -> Floats:
    """Return the Newey-West meat of scores that were observed at the given times.

    It is the sum of s_t s_r' over all pairs of rows, weighted by 1 - |t - r| / (M + 1) if positive.
    """
    order = np.argsort(times, kind="stable")
    scores, times = scores[order], times[order]
    meat = scores.T @ scores
    for offset in range(1, min(lags + 1, len(times))):
        weights = np.maximum(1 - (times[offset:] - times[:-offset]) / (lags + 1), 0)
        products = (scores[offset:].T * weights) @ scores[:-offset]
        meat += products + products.T
    return meat


def persistence(sample: Sample, by_period: Floats, times: Ints) -> Floats:
    """Return, for each slope, the AR(1) coefficient of the periods' influence on it.

    The intercept is used only if there is no slope to use.
    """
    order = np.argsort(times)
    influence = by_period[order] @ sample.basis.T
    adjacent = np.diff(times[order]) == 1
    before, after = influence[:-1][adjacent], influence[1:][adjacent]
    squares = np.sum(before**2, axis=0)
    has_shocks = squares > NO_PERIOD_SHOCKS * sample.variances(sample.robust_meat)
    usable = has_shocks & ~is_nuisance(sample)
    slopes = usable & (np.arange(len(usable)) != sample.intercept)
    used = slopes if slopes.any() else usable
    rho = np.sum(before * after, axis=0)[used] / squares[used]
    return np.clip(rho, -MAX_AUTOCORRELATION, MAX_AUTOCORRELATION)


def andrews_lags(rho: Floats, n_periods: int) -> int:
    """Return the number of lags that Andrews' AR(1) rule gives.

    It is 1.8171 (T rho^2 / (1 - rho^2)^2)^(1/3), pooled over coefficients with Andrews' weights.
    """
    if not len(rho):
        return 0
    weights = ((1 + rho) / (1 - rho)) ** 2
    pooled = np.average(rho**2 / (1 - rho**2) ** 2, weights=weights)
    return int(_ANDREWS_CONSTANT * (n_periods * pooled) ** (1 / 3))


def shocks_persist(sample: Sample, periods: Periods, coefficient: int) -> bool:
    """Whether period shocks persist enough to matter for a coefficient. The test is our own.

    The covariance between different units in adjacent periods must add materially to the two-way
    variance, and be more than chance would give.
    """
    cells = sample.cell_scores
    influence = cells.values @ sample.basis[[coefficient]].T
    by_unit = sum_by(cells.codes[0], cells.sizes[0], influence)
    by_period = sum_by(cells.codes[1], cells.sizes[1], influence)
    positions = _end_to_end(cells, periods, lags=1)

    def between_units(lags: int) -> float:
        all_pairs = bartlett(by_period, periods.numbers, lags)
        return np.sum(all_pairs - bartlett(influence, positions, lags))

    same_period = between_units(0)
    adjacent = between_units(1) - same_period  # Bartlett's weight on it is a half.
    variance = np.sum(by_unit**2) + max(same_period, 0)
    standard_error = np.sum(by_period**2) / len(periods) ** 0.5
    is_material = 2 * adjacent > MATERIAL_PERSISTENCE * variance
    return bool(is_material and adjacent > PERSISTENCE_CRITICAL_VALUE * standard_error)
