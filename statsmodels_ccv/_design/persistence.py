"""Which of two cluster columns is time, and into how many blocks its periods should be cut.

A test for persistent shocks has little power, so blocks are advised unless the data speak against
persistence. All these rules are our own.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._estimators.multiway.twoway_hac import shocks_persist
from .._inputs.periods import as_periods, is_calendar
from .._sums.grouping import Cells, sum_by
from .._sums.rows import Rows
from .._sums.sample import Dimension, Periods, Sample
from .._thresholds.methods import MAX_AUTOCORRELATION, PERSISTENCE_CRITICAL_VALUE
from .._typing import Floats, Ints
from .thresholds import (
    BLOCKS_FROM_PERIODS,
    FEW_EFFECTIVE_PERIODS,
    FEWEST_BLOCKS,
    FEWEST_PERIODS,
    HARMLESS_PERSISTENCE,
    ORDER_SHOWS,
    SIGN_OF_PERSISTENCE,
    TOO_FEW_EFFECTIVE_PERIODS,
)


def advised_blocks(sample: Sample, periods: Periods, coefficient: int) -> int | None:
    """Return the ``blocks`` for ``"twoway-jk"``, or None if single periods will do.

    ``periods`` is the sample's second dimension.
    """
    shocks = _PeriodShocks.of(sample, periods, coefficient)
    is_harmless = shocks.most_added < HARMLESS_PERSISTENCE
    if is_harmless and not shocks_persist(sample, periods, coefficient):
        return None
    blocks = max(count for fewest, count in BLOCKS_FROM_PERIODS if len(periods) >= fewest)
    if shocks.are_worth_under(FEW_EFFECTIVE_PERIODS):
        blocks = FEWEST_BLOCKS
    return blocks if blocks < len(periods) else None


def outlasts_blocks(sample: Sample, periods: Periods, coefficient: int) -> bool:
    """Whether shocks last so long that even the advised blocks cover only about 91% to 93%."""
    if advised_blocks(sample, periods, coefficient) is None:
        return False
    shocks = _PeriodShocks.of(sample, periods, coefficient)
    return shocks.are_worth_under(TOO_FEW_EFFECTIVE_PERIODS)


@dataclass(frozen=True)
class _PeriodShocks:
    """The periods' sums S_t of the rows' influence on one coefficient, taken as an AR(1) series."""

    n_periods: int
    autocorrelation: float
    """The sum of S_t S_(t+1) over that of S_t^2, plus 1/T since the S_t add up to 0.

    Products of a unit's own rows are left out, as clustering by unit allows for them.
    """
    share: float
    """The sum of S_t^2 over the two-way variance."""

    @classmethod
    def of(cls, sample: Sample, periods: Periods, coefficient: int) -> _PeriodShocks:
        cells = sample.cell_scores
        influence = cells.values @ sample.basis[coefficient]
        units, times = cells.codes[0], periods.ranks[cells.codes[1]]
        by_unit, by_period = np.bincount(units, influence), np.bincount(times, influence)
        squares = by_period @ by_period
        variance = by_unit @ by_unit + max(squares - influence @ influence, 0)
        if not (squares > 0 and variance > 0):
            return cls(len(periods), 0, 0)
        earlier, later = _successive(units, times)
        between_units = by_period[:-1] @ by_period[1:] - influence[earlier] @ influence[later]
        return cls(len(periods), between_units / squares + 1 / len(periods), squares / variance)

    @property
    def _standard_error(self) -> float:
        """That of the autocorrelation, if the periods are independent."""
        return self.n_periods**-0.5

    @property
    def most_added(self) -> float:
        """The share that persistence adds to the variance, at the upper confidence bound of rho.

        All lags together add 2 rho / (1 - rho) times the sum of S_t^2.
        """
        bound = self.autocorrelation + PERSISTENCE_CRITICAL_VALUE * self._standard_error
        rho = min(bound, MAX_AUTOCORRELATION)
        return self.share * 2 * rho / (1 - rho)

    def are_worth_under(self, count: int) -> bool:
        """Whether they seem to persist, and T (1 - rho) / (1 + rho) is under ``count``.

        That many independent periods would be as informative.
        """
        rho = self.autocorrelation
        if rho <= SIGN_OF_PERSISTENCE * self._standard_error:
            return False
        return bool(self.n_periods * (1 - rho) / (1 + rho) < count)


def _successive(units: Ints, times: Ints) -> tuple[Ints, Ints]:
    """Return the cells that their unit follows with one in the next period, and those next ones."""
    order = np.lexsort((times, units))
    follows = (np.diff(units[order]) == 0) & (np.diff(times[order]) == 1)
    return order[:-1][follows], order[1:][follows]


def time_column(sample: Sample, coefficient: int) -> int | None:
    """Return the position of the cluster column that is time, or None if neither seems to be.

    Years and dates are time. Other numbers may be identifiers, so they are time only if their order
    shows in the data, or if they come second and count the rows of a panel. Mistaking identifiers
    for time gives an interval that is valid, but wider.
    """
    ordered = {}
    for position in (1, 0):
        if (periods := _as_periods_or_none(sample.dimensions[position])) is not None:
            ordered[position] = periods
    for position, periods in ordered.items():
        if is_calendar(periods.labels):
            return position
    if not ordered:
        return None
    means = _cell_means(sample.regression, coefficient)
    for position, periods in ordered.items():
        units, times = means.codes[1 - position], periods.ranks[means.codes[position]]
        if _serial_statistic(means.values, units, times) > ORDER_SHOWS[position]:
            return position
    has_no_gaps = 1 in ordered and ordered[1].numbers.max() == len(ordered[1]) - 1
    has_one_row_a_cell = len(means.values) == sample.nobs
    return 1 if has_no_gaps and has_one_row_a_cell else None


def _as_periods_or_none(column: Dimension) -> Periods | None:
    """Return a column as periods, or None if its labels are too few or have no order."""
    if len(column) < FEWEST_PERIODS:
        return None
    try:
        return as_periods(column)
    except ValueError:
        return None


def _cell_means(regression: Sample, coefficient: int) -> Cells:
    """Return each cell's mean of the regressor, net of the others, and of the residual."""
    sums = regression.cells(partial(_weighted_columns, regression.basis[coefficient]))
    weights, totals = sums.values[:, :1], sums.values[:, 1:]
    means = np.divide(totals, weights, out=np.zeros_like(totals), where=weights > 0)
    return Cells(sums.codes, sums.sizes, means)


def _weighted_columns(direction: Floats, rows: Rows) -> Floats:
    """Return each row's weight, and that times its regressor and times its residual."""
    roots = rows.whiten(np.ones((len(rows), 1)))
    return roots * np.column_stack([roots, rows.x @ direction, rows.y])


def _serial_statistic(values: Floats, units: Ints, times: Ints) -> float:
    """Return a z statistic for a unit's ``values`` being more alike in successive periods.

    Each column is centred within units and scaled. Products of successive values are compared with
    their mean under a random order, and summed by period, since units may share shocks.
    """
    counts = np.bincount(units)[:, None]
    centred = values - (sum_by(units, len(counts), values) / counts)[units]
    lengths = np.linalg.norm(centred, axis=0)
    centred = centred / np.where(lengths > 0, lengths, 1)
    by_chance = -sum_by(units, len(counts), centred**2) / np.maximum(counts * (counts - 1), 1)
    earlier, later = _successive(units, times)
    excess = centred[earlier] * centred[later] - by_chance[units[earlier]]
    by_period = np.bincount(times[earlier], excess.sum(axis=1))
    spread = np.linalg.norm(by_period)
    return float(by_period.sum() / spread) if spread > 0 else 0
