"""Two-way clustering with period shocks that persist (Chiang, Hansen and Sasaki 2024)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._sums.fixed_effects.cluster_effects import is_nuisance
from ..._sums.grouping import sum_by
from ..._sums.sample import Periods, Sample
from ..._typing import Floats, Ints
from ..._warnings import InputWarning
from ..covariance import Covariance
from ..options import Options
from ..repair import repair_eigenvalues


@dataclass(frozen=True)
class HACOptions(Options):
    lags: int | None = None
    bias_correction: bool = True
    psd_fix: bool = True


def twoway_hac(sample: Sample, options: HACOptions) -> Covariance:
    """Clustered by unit, plus Driscoll-Kraay, less the panel Newey-West that both contain."""
    (units, periods), cells = sample.dimensions, sample.cell_scores
    assert isinstance(periods, Periods)
    times, step = periods.numbers, periods.step
    span = int(times.max()) + 1
    by_period = sum_by(cells.codes[1], len(periods), cells.values)
    lags = options.lags
    if lags is None:
        lags = min(andrews_lags(persistence(sample, by_period, times), len(times)), span - 1)
    elif lags >= span:
        raise ValueError(
            f"lags={lags} is too many: {periods.name!r} spans {span:,} periods of {step}. Use at "
            f"most {span - 1:,}."
        )
    by_unit = sum_by(cells.codes[0], len(units), cells.values)
    # Units' histories are laid end to end, too far apart for any lag to join them.
    positions = cells.codes[0].astype(np.int64) * (span + lags) + times[cells.codes[1]]
    meat = by_unit.T @ by_unit + bartlett(by_period, times, lags)
    meat -= bartlett(cells.values, positions, lags)
    description = (
        f"Standard errors are clustered by {units.name} and by {periods.name}, whose shocks may "
        "persist (Chiang, Hansen and Sasaki 2024)"
    )
    if options.bias_correction:
        b = (lags + 1) / span
        meat /= 1 - b + b**2 / 3
        description += ", with Chen and Vogelsang's bias correction"
    matrix, warnings = repair_eigenvalues(sample, meat, options.psd_fix)
    if span > 2 * len(periods):
        message = (
            f"{periods.name!r} has {len(periods):,} values that span {span:,} periods of {step}, "
            "and the gaps count as lags. If they are codes such as 202012, make them dates."
        )
        warnings = (InputWarning(message), *warnings)
    chosen = ", chosen by Andrews' AR(1) rule" * (options.lags is None)
    note = f"Bartlett weights reach M = {lags} lags, in periods of {step}{chosen}."
    return Covariance(matrix, sample.n_clusters - 1, description + ".", (note,), warnings)


def bartlett(scores: Floats, times: Ints, lags: int) -> Floats:
    """The sum of s_t s_r' over all pairs of rows, weighted by 1 - |t - r| / (M + 1) if positive."""
    order = np.argsort(times, kind="stable")
    scores, times = scores[order], times[order]
    meat = scores.T @ scores
    for offset in range(1, min(lags + 1, len(times))):
        weights = np.maximum(1 - (times[offset:] - times[:-offset]) / (lags + 1), 0)
        products = (scores[offset:].T * weights) @ scores[:-offset]
        meat += products + products.T
    return meat


def persistence(sample: Sample, by_period: Floats, times: Ints) -> Floats:
    """The AR(1) coefficient of the periods' influence on each slope."""
    order = np.argsort(times)
    influence, adjacent = by_period[order] @ sample.basis.T, np.diff(times[order]) == 1
    before, after = influence[:-1][adjacent], influence[1:][adjacent]
    squares = np.sum(before**2, axis=0)
    usable = (squares > 1e-12 * sample.variances(sample.robust_meat)) & ~is_nuisance(sample)
    slopes = usable & (np.arange(len(usable)) != sample.intercept)
    used = slopes if slopes.any() else usable
    return np.clip(np.sum(before * after, axis=0)[used] / squares[used], -0.97, 0.97)


def andrews_lags(rho: Floats, n_periods: int) -> int:
    """1.8171 (T rho^2 / (1 - rho^2)^2)^(1/3), pooled over coefficients with Andrews' weights."""
    if not len(rho):
        return 0
    weights = ((1 + rho) / (1 - rho)) ** 2
    pooled = np.average(rho**2 / (1 - rho**2) ** 2, weights=weights)
    return int(1.8171 * (n_periods * pooled) ** (1 / 3))


def shocks_persist(sample: Sample, periods: Periods, coefficient: int) -> bool:
    """Whether different units in adjacent periods add 5% to a variance, beyond chance at 5%."""
    cells = sample.cell_scores
    (units, codes), influence = cells.codes, cells.values @ sample.basis[[coefficient]].T
    by_unit, by_period = (
        sum_by(c, n, influence) for c, n in zip(cells.codes, cells.sizes, strict=True)
    )
    positions = units.astype(np.int64) * (periods.numbers.max() + 2) + periods.numbers[codes]
    without, with_one = (
        np.sum(bartlett(by_period, periods.numbers, lags) - bartlett(influence, positions, lags))
        for lags in (0, 1)
    )
    adjacent, squares = with_one - without, np.sum(by_period**2)
    variance = np.sum(by_unit**2) + max(without, 0)
    return bool(2 * adjacent > 0.05 * variance and adjacent > 1.645 * squares / len(periods) ** 0.5)
