"""Each unit's treatment in each period, and tests of whether it follows time. They are our own.

A *unit* here is a cluster, or something inside it such as a firm. A *cell* is a unit in a period.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from ..._sums.grouping import Cells, compress
from ..._sums.rows import Rows
from ..._thresholds.terms import FILLED_PANEL, NO_VARIATION
from ..._typing import Floats, Ints, Mask
from ..groupings import Grouping
from ..thresholds import (
    CELLS_PER_OCCUPIED,
    EXPECTED_MIXED,
    FEWEST_CELLS,
    FEWEST_FURTHER_ROWS,
    SAME_TREATMENT,
)


def cell_moments(units: Grouping, periods: Grouping, rows: Rows) -> Cells:
    """Each cell's rows, and its sums of the treatment ``rows.y`` and of its square."""
    values = np.array([np.ones(len(rows)), rows.y, rows.y**2]).T
    return Cells.of([units.codes(rows), periods.codes(rows)], [units.size, periods.size], values)


@dataclass(frozen=True)
class ConstantCells:
    """`cell_moments`, which add across rows until some cell is seen to hold two treatments."""

    cells: Cells | None

    @classmethod
    def of(cls, units: Grouping, periods: Grouping, rows: Rows) -> ConstantCells:
        if not periods.applies_to(rows):
            return cls(None)
        return cls.if_constant(cell_moments(units, periods, rows))

    @classmethod
    def if_constant(cls, cells: Cells) -> ConstantCells:
        n, total, squares = cells.values.T
        varies = squares - total**2 / n > NO_VARIATION * squares
        return cls(None if varies.any() else cells)

    def __add__(self, other: ConstantCells) -> ConstantCells:
        if self.cells is None or other.cells is None:
            return ConstantCells(None)
        return self.if_constant(self.cells + other.cells)


@dataclass(frozen=True)
class CellVariance:
    """An analysis of the treatment's variance, for cells that hold several treatments."""

    cells: Cells
    """From `cell_moments`."""

    def _within(self, codes: Ints) -> tuple[float, float]:
        """The sum of squares within some groups of cells, and its degrees of freedom."""
        n, total, squares = self.cells.values.T
        sizes = np.bincount(codes, n)
        between = np.bincount(codes, total) ** 2 / np.maximum(sizes, 1)
        return squares.sum() - between.sum(), n.sum() - np.count_nonzero(sizes)

    @property
    def _within_cells(self) -> tuple[float, float]:
        return self._within(np.arange(len(self.cells.values)))

    def shares_change_pvalue(self) -> float:
        """The F test that each unit has one mean treatment in all periods."""
        residual, df_residual = self._within_cells
        total, df_total = self._within(self.cells.codes[0])
        if df_total == df_residual or residual <= 0:
            return 1.0
        statistic = (total - residual) / (df_total - df_residual) / (residual / df_residual)
        return stats.f.sf(statistic, df_total - df_residual, df_residual)

    def share_within_cells(self) -> float:
        """The variance within cells, over the lesser of those within units and within periods.

        It is NaN if too few rows share a cell to tell.
        """
        residual, df_residual = self._within_cells
        if df_residual < FEWEST_FURTHER_ROWS:
            return np.nan
        least = min(squares / df for squares, df in map(self._within, self.cells.codes))
        return residual / df_residual / least if least > 0 else 1.0


@dataclass(frozen=True)
class Histories:
    """The one treatment of each occupied cell. Arrays have an entry for each cell."""

    units: Ints
    """Numbered 0, 1, ... without gaps."""
    periods: Ints
    n_rows: Floats
    treatments: Floats
    """In whole steps of the smallest difference that counts, so that they compare exactly."""

    @classmethod
    def of(cls, cells: Cells) -> Histories:
        """From `ConstantCells`."""
        n_rows = cells.values[:, 0]
        treatments = cells.values[:, 1] / n_rows
        step = SAME_TREATMENT * abs(treatments).max() or 1
        units = compress(cells.codes[0], cells.sizes[0])[0]
        return cls(units, cells.codes[1], n_rows, np.round(treatments / step))

    @property
    def n_units(self) -> int:
        return int(self.units.max(initial=-1)) + 1

    @property
    def n_periods(self) -> int:
        return int(np.count_nonzero(np.bincount(self.periods)))

    @property
    def n_treatments(self) -> int:
        return len(np.unique(self.treatments))

    @property
    def periods_recur(self) -> bool:
        """Whether the units share their periods, as those of a panel do."""
        return CELLS_PER_OCCUPIED * len(self.units) >= self.n_units * self.n_periods

    @property
    def is_a_grid(self) -> bool:
        """Whether most cells are occupied, or many by one row each: unlike a covariate's."""
        if len(self.units) >= FILLED_PANEL * self.n_units * self.n_periods:
            return True
        return len(self.units) >= FEWEST_CELLS and self.n_rows.max() == 1

    @property
    def period_decides(self) -> bool:
        """Whether all units have the same treatment in each period."""
        return not self._varies_within(self.periods).any()

    @cached_property
    def switchers(self) -> Histories:
        """The histories of the units whose treatment changes."""
        kept = self._varies_within(self.units)
        units = compress(self.units[kept], self.n_units)[0]
        return Histories(units, self.periods[kept], self.n_rows[kept], self.treatments[kept])

    def _varies_within(self, codes: Ints) -> Mask:
        """For each cell, whether the cells that share its code have different treatments."""
        some = np.empty(codes.max() + 1)
        some[codes] = self.treatments
        differs = abs(self.treatments - some[codes]) > 1  # One step may be rounding.
        return np.bincount(codes, differs)[codes] > 0

    # Tests, which are meant for the `switchers`

    def cells_were_assigned_whole(self) -> bool:
        """Whether many cells would hold two treatments, were rows assigned one by one."""
        pairs, pair = np.unique([self.units, self.treatments], axis=1, return_inverse=True)
        sizes, owners = np.bincount(self.units, self.n_rows), pairs[0].astype(int)
        shares = np.bincount(pair.ravel(), self.n_rows) / sizes[owners]
        chance_to_differ = 1 - np.bincount(owners, shares**2)
        further_rows = sizes - np.bincount(self.units)
        return bool(further_rows @ chance_to_differ >= EXPECTED_MIXED)

    def is_monotone(self, times: Ints) -> bool:
        """Whether treatment only rises, or only falls: along ``times``, or in some other order.

        Labels need not tell the order of time. If treatment only rises, so does the periods' mean.
        """
        totals = np.bincount(self.periods, self._deviations, len(times))
        means = totals / np.maximum(np.bincount(self.periods, minlength=len(times)), 1)
        steps = (np.subtract(*self._neighbours(order)) for order in (times, means))
        return any((each >= 0).all() or (each <= 0).all() for each in steps)

    def start_alike(self, times: Ints) -> bool:
        """Whether all have one treatment in the earliest period, as before a programme begins."""
        when = times[self.periods]
        return not self._varies_within(self.periods)[when == when.min()].any()

    def persistence_pvalue(self, times: Ints) -> float:
        """The p-value of the lag-one covariance, were each unit's periods exchangeable."""
        before, after = self._neighbours(times)
        squares, counts = np.bincount(self.units, self._deviations**2), np.bincount(self.units)
        excess = before @ after + np.sum(squares / counts)
        spread = np.sqrt(np.sum(squares**2 / counts))
        return stats.norm.sf(excess / spread) if spread else 1.0

    def less_period_means(self) -> Histories:
        """The histories without what all units share in each period."""
        counts = np.maximum(np.bincount(self.periods), 1)
        means = np.bincount(self.periods, self._deviations) / counts
        return replace(self, treatments=self.treatments - means[self.periods])

    def period_effect_pvalue(self) -> float:
        """The p-value of all periods having one mean treatment."""
        by_unit = np.bincount(self.units, self._deviations**2) / (np.bincount(self.units) - 1)
        variances = np.bincount(self.periods, by_unit[self.units])
        seen = variances > 0
        chi2 = np.sum(np.bincount(self.periods, self._deviations)[seen] ** 2 / variances[seen])
        return stats.chi2.sf(chi2, seen.sum() - 1)

    @cached_property
    def _deviations(self) -> Floats:
        """The treatments, less their unit's mean."""
        means = np.bincount(self.units, self.treatments) / np.bincount(self.units)
        return self.treatments - means[self.units]

    def _neighbours(self, times: Floats) -> tuple[Floats, Floats]:
        """The earlier and the later deviation, for each pair of a unit's consecutive cells."""
        order = np.lexsort([times[self.periods], self.units])
        deviations, same_unit = self._deviations[order], np.diff(self.units[order]) == 0
        return deviations[:-1][same_unit], deviations[1:][same_unit]
