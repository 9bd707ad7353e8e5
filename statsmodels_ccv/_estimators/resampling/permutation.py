"""Randomisation inference: the t ratio of a regression, under other assignments.

Under a constant effect that lies d below the estimate, what the treatment leaves of the outcome is
the residual plus d times the treatment. Each assignment is regressed on both.
"""

from __future__ import annotations

import numpy as np

from ..._sums.grouping import indicator
from ..._sums.regression.collapsed import CollapsedRegression
from ..._typing import Floats, Ints
from .inversion import Replicates
from .reassignment import PermutationOptions, Reassignment


def treatment_paths(cells: CollapsedRegression) -> tuple[Floats, Ints, Ints, int]:
    """The distinct paths, each cluster's, each cell's period, and how many paths were completed.

    A cluster that is not seen in some period takes its value from the most similar that is.
    """
    periods = np.unique(cells.periods, return_inverse=True)[1]
    scale = 1e-10 * abs(cells.values).max(axis=0)
    grid = np.full((len(cells.inside), periods.max() + 1, len(scale)), np.inf)
    grid[cells.clusters, periods] = np.round(cells.values / scale)
    seen, owners, counts = np.unique(grid, axis=0, return_inverse=True, return_counts=True)
    known, paths = np.isfinite(seen[:, :, 0]), seen.copy()
    values = np.where(np.isfinite(seen), seen, 0)
    for index in np.flatnonzero(~known.all(axis=1)):
        shared = known & known[index]
        gaps = np.sum(abs(values - values[index]).sum(axis=2) * shared, axis=1)
        order = np.lexsort([-counts, gaps / np.maximum(shared.sum(axis=1), 1), ~shared.any(axis=1)])
        lacking = np.flatnonzero(~known[index])
        paths[index, lacking] = seen[order[known[order][:, lacking].argmax(axis=0)], lacking]
    paths, merged = np.unique(paths, axis=0, return_inverse=True)
    completed = int(counts[~known.all(axis=1)].sum())
    return paths * scale, merged.ravel()[owners.ravel()], periods, completed


def permutation_replicates(
    cells: CollapsedRegression,
    paths: Floats,
    periods: Ints,
    reassignment: Reassignment,
    factor: float,
    options: PermutationOptions,
) -> Replicates:
    """``factor`` is the variance's small-sample factor."""
    refit = _Refit(cells, paths, periods)
    own = reassignment.treatments
    variance = refit(own[None])[1][2, 0]
    estimates, variances, ties = [], [], []
    floats_each = (
        paths.shape[2] * (8 * len(periods) + cells.z.shape[1]) + cells.inside[:, :, 0].size
    )
    for drawn in reassignment.batches(options, floats_each):
        estimate, polynomial = refit(drawn)
        estimates.append(estimate)
        variances.append(factor * polynomial)
        ties.append((drawn == own).all(axis=1))
    found = np.hstack(estimates), np.hstack(variances), np.hstack(ties)
    return Replicates(np.sqrt(factor * variance), *found, reassignment.is_enumerated(options))


class _Refit:
    """Indices: i and j moving regressors, c cells, m directions within them, b replicates."""

    def __init__(self, cells: CollapsedRegression, paths: Floats, periods: Ints) -> None:
        self.cells, self.periods, self.n_periods = cells, periods, paths.shape[1]
        self.values = paths.reshape(-1, paths.shape[2]).T
        n_clusters, m = cells.inside.shape[:2]
        self.by_cluster = None
        if n_clusters < len(periods):
            self.by_cluster = indicator(cells.clusters, n_clusters)
        self.grams, self.crosses = cells.inside[:, :, :m], cells.inside[:, :, m:]

    def __call__(self, drawn: Ints) -> tuple[Floats, Floats]:
        """The first regressor's estimate and variance, as polynomials in d."""
        cells = self.cells
        w, p, lengths = self._partialled(drawn)
        gram = np.einsum("icb,jcb->bij", w, w)
        gram += np.einsum("imb,jmb->bij", p, self.grams.sum(axis=0) @ p)
        values, vectors = np.linalg.eigh(gram / lengths[:, :, None] / lengths[:, None, :])
        values[values[:, 0] < 1e-12] = np.nan  # The other regressors explain this assignment.
        vectors /= lengths[:, :, None]
        inverse = (vectors / values[:, None, :]) @ vectors.swapaxes(1, 2)
        products = cells.e.T @ w - self.crosses.sum(axis=0).T @ p
        slopes = np.einsum("bij,jeb->eib", inverse, products)
        x, x_inside = (np.einsum("bi,icb->cb", inverse[:, 0], each) for each in (w, p))
        scores = []
        for e, cross, b in zip(cells.e.T, np.moveaxis(self.crosses, 2, 0), slopes, strict=True):
            score = x * (e[:, None] - np.einsum("icb,ib->cb", w, b))
            score = score if self.by_cluster is None else self.by_cluster @ score
            if len(x_inside):
                fitted = self.grams @ np.einsum("imb,ib->mb", p, b)
                score -= cross @ x_inside + np.einsum("gmb,mb->gb", fitted, x_inside)
            scores.append(score)
        aa, ab, bb = (
            np.einsum("gb,gb->b", scores[i], scores[j]) for i, j in ((0, 0), (0, 1), (1, 1))
        )
        return slopes[:, 0], np.array([aa, 2 * ab, bb])

    def _partialled(self, drawn: Ints) -> tuple[Floats, Floats, Floats]:
        """The cells' values less their fit on z; that fit within cells; their former lengths."""
        cells = self.cells
        positions = drawn.T[cells.clusters] * self.n_periods + self.periods[:, None]
        w = self.values.take(positions, axis=1) * cells.root[:, None]
        lengths = np.sqrt(np.einsum("icb,icb->bi", w, w))
        if cells.effects is not None:
            for each in w:
                each -= cells.effects.T @ (cells.effects @ each)
        fitted = cells.z.T @ w
        w -= cells.z @ fitted
        return w, cells.varying.T @ fitted, np.where(lengths > 0, lengths, 1)
