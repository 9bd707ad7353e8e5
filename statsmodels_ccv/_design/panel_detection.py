"""Signs that clusters were assigned whole paths of treatment. The thresholds are our own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from .._sums.grouping import Cells, compress
from .._typing import Floats, Ints

_LEVEL = 0.001


@dataclass(frozen=True)
class Switches:
    """One treatment for each cell of a cluster and a level, in the clusters where it changes."""

    clusters: Ints
    levels: Ints
    rows: Floats
    values: Floats
    """Less their cluster's mean."""
    is_panel: bool
    """Whether the clusters share their levels, as a panel's share periods."""

    @classmethod
    def of(cls, cells: Cells) -> Switches | None:
        """None if no cluster switches, or if the level alone decides the treatment."""
        (clusters, levels), rows = cells.codes, cells.values[:, 0]
        values = cells.values[:, 1] / rows
        tolerance = 1e-9 * abs(values).max()
        changes = abs(_demeaned(clusters, values)) > tolerance
        if not changes.any() or abs(_demeaned(levels, values)).max() <= tolerance:
            return None
        kept = np.bincount(clusters, changes)[clusters] > 0
        is_panel = 4 * len(rows) >= cells.sizes[0] * cells.margin([1])[1]
        own = compress(clusters[kept], cells.sizes[0])[0]
        values = np.round(values[kept] / tolerance) * tolerance
        return cls(own, levels[kept], rows[kept], _demeaned(own, values), is_panel)

    def rows_move_together(self) -> bool:
        """Whether ten cells would hold two treatments, were rows assigned one by one."""
        pairs, cell = np.unique([self.clusters, self.values], axis=1, return_inverse=True)
        sizes, owners = np.bincount(self.clusters, self.rows), pairs[0].astype(int)
        same = np.bincount(owners, (np.bincount(cell.ravel(), self.rows) / sizes[owners]) ** 2)
        return bool((sizes - np.bincount(self.clusters)) @ (1 - same) >= 10)

    def follow_time(self, times: Floats) -> bool:
        """Whether treatment only rises or only falls, or persists, or goes with the period."""
        totals = np.bincount(self.levels, self.values, len(times))
        means = totals / np.maximum(np.bincount(self.levels, minlength=len(times)), 1)
        monotone = self._is_monotone(times) or self._is_monotone(means)
        return self.is_panel and (monotone or min(self._persists(times), self._shifts()) < _LEVEL)

    def _neighbours(self, times: Floats) -> tuple[Floats, Floats]:
        order = np.lexsort([times[self.levels], self.clusters])
        values, same = self.values[order], np.diff(self.clusters[order]) == 0
        return values[:-1][same], values[1:][same]

    def _is_monotone(self, times: Floats) -> bool:
        before, after = self._neighbours(times)
        return bool((after >= before).all() or (after <= before).all())

    def _persists(self, times: Floats) -> float:
        """The p-value of the lag-one covariance, were each cluster's periods exchangeable."""
        before, after = self._neighbours(times)
        squares, counts = np.bincount(self.clusters, self.values**2), np.bincount(self.clusters)
        excess = before @ after + np.sum(squares / counts)
        return stats.norm.sf(excess / np.sqrt(np.sum(squares**2 / counts)))

    def _shifts(self) -> float:
        """The p-value of all periods having one mean."""
        counts = np.bincount(self.clusters)
        each = np.bincount(self.clusters, self.values**2) / (counts - 1)
        variances = np.bincount(self.levels, each[self.clusters])
        seen = variances > 0
        chi2 = np.sum(np.bincount(self.levels, self.values)[seen] ** 2 / variances[seen])
        return stats.chi2.sf(chi2, seen.sum() - 1)


def _demeaned(codes: Ints, values: Floats) -> Floats:
    return values - (np.bincount(codes, values) / np.maximum(np.bincount(codes), 1))[codes]
