"""Randomisation inference: the t ratio of a regression, under other assignments.

Under a constant effect that lies d below the estimate, what the treatment leaves of the outcome is
the residual plus d times the treatment. Each assignment is regressed on both.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..._sums.grouping import indicator
from ..._sums.regression.collapsed import CollapsedRegression
from ..._thresholds.rounding import ASSIGNMENT_EXPLAINED, SAME_TREATMENT
from ..._typing import Floats, Ints
from .inversion import Replicates
from .reassignment import PermutationOptions, Reassignment


def treatment_paths(cells: CollapsedRegression) -> tuple[Floats, Ints, Ints, int]:
    """Find the distinct paths of the treatment over the periods, which are what is permuted.

    Return the paths (by path, period and regressor), each cluster's path, each cell's period, and
    the number of clusters whose path lacked a period and was completed.
    """
    periods = np.unique(cells.periods, return_inverse=True)[1]
    scale = SAME_TREATMENT * abs(cells.values).max(axis=0)
    n_clusters = len(cells.within_products)
    grid = np.full((n_clusters, periods.max() + 1, len(scale)), np.inf)
    grid[cells.clusters, periods] = np.round(cells.values / scale)
    seen, first_clusters, seen_of, counts = np.unique(
        grid, return_index=True, return_inverse=True, return_counts=True, axis=0
    )
    paths, path_of = np.unique(
        _completed(seen, counts, first_clusters), axis=0, return_inverse=True
    )
    n_completed = int(counts[np.isinf(seen[:, :, 0]).any(axis=1)].sum())
    return paths * scale, path_of.ravel()[seen_of.ravel()], periods, n_completed


def _completed(seen: Floats, counts: Ints, first_clusters: Ints) -> Floats:
    """Fill each path's missing periods, which are infinite, from the nearest path that has them.

    Distance is the mean absolute difference in the periods that two paths share. Of paths that are
    equally near, the one that most clusters follow is taken, then the least treated, then the one
    whose first cluster comes first. The periods' codes, which follow the rows, decide nothing.
    """
    known = np.isfinite(seen[:, :, 0])
    values = np.where(np.isfinite(seen), seen, 0)
    preference = [first_clusters, values.sum(axis=(1, 2)), -counts]
    paths = seen.copy()
    for index in np.flatnonzero(~known.all(axis=1)):
        shared = known & known[index]
        gaps = np.sum(abs(values - values[index]).sum(axis=2) * shared, axis=1)
        distances = gaps / np.maximum(shared.sum(axis=1), 1)
        nearest_first = np.lexsort([*preference, distances, ~shared.any(axis=1)])
        missing = np.flatnonzero(~known[index])
        donors = nearest_first[known[nearest_first][:, missing].argmax(axis=0)]
        paths[index, missing] = seen[donors, missing]
    return paths


class Refit(Protocol):
    """Refits a regression under a batch of assignments."""

    floats_each: int
    """The memory that one assignment takes."""

    def __call__(self, drawn: Ints) -> tuple[Floats, Floats]:
        """Return the tested regressor's estimate and variance, as polynomials in d."""


def permutation_replicates(
    refit: Refit, reassignment: Reassignment, factor: float, options: PermutationOptions
) -> Replicates:
    """Refit under each reassignment. ``factor`` multiplies every variance."""
    actual = reassignment.treatments
    _, actual_variance = refit(actual[None])
    standard_error = np.sqrt(factor * actual_variance[2, 0])  # The constant term: d = 0.
    estimates, variances, ties = [], [], []
    for drawn in reassignment.batches(options, refit.floats_each):
        estimate, variance = refit(drawn)
        estimates.append(estimate)
        variances.append(factor * variance)
        ties.append((drawn == actual).all(axis=1))
    return Replicates(
        standard_error,
        np.hstack(estimates),
        np.hstack(variances),
        np.hstack(ties),
        reassignment.is_enumerated(options),
    )


class CollapsedRefit:
    """Regresses both columns of ``cells.e`` on reassigned treatments, by Frisch-Waugh-Lovell.

    A reassigned regressor is constant in each cell, but its fit on the other regressors z need not
    be. So its residual has a part ``w`` between cells and a part within them, which is minus ``p``
    times the directions of z that vary there.

    Indices: i and j permuted regressors, c cells, g clusters, m varying directions, e the two
    columns, b replicates.
    """

    def __init__(self, cells: CollapsedRegression, paths: Floats, periods: Ints) -> None:
        self.cells = cells
        self.periods = periods
        self.n_periods = paths.shape[1]
        self.values = paths.reshape(-1, paths.shape[2]).T
        n_clusters, m = cells.within_products.shape[:2]
        self.grams, self.crosses = np.split(cells.within_products, [m], axis=2)
        self.floats_each = paths.shape[2] * (8 * len(periods) + cells.z.shape[1]) + n_clusters * m
        self.by_cluster = None
        if n_clusters < len(periods):
            self.by_cluster = indicator(cells.clusters, n_clusters)

    def __call__(self, drawn: Ints) -> tuple[Floats, Floats]:
        """Return the first regressor's estimate and variance, as polynomials in d.

        ``drawn`` has a row for each replicate, with the path that it gives to each cluster.
        """
        w, p, lengths = self._partialled(drawn)
        inverse = self._inverse_gram(w, p, lengths)
        products = self.cells.e.T @ w - self.crosses.sum(axis=0).T @ p
        slopes = np.einsum("bij,jeb->eib", inverse, products)
        of_treatment, of_residual = self._cluster_scores(w, p, inverse[:, 0], slopes)
        variance = [
            np.einsum("gb,gb->b", of_treatment, of_treatment),
            2 * np.einsum("gb,gb->b", of_treatment, of_residual),
            np.einsum("gb,gb->b", of_residual, of_residual),
        ]
        return slopes[:, 0], np.array(variance)

    def _inverse_gram(self, w: Floats, p: Floats, lengths: Floats) -> Floats:
        """Invert each replicate's cross-products. It is NaN if other regressors explain it."""
        gram = np.einsum("icb,jcb->bij", w, w)
        gram += np.einsum("imb,jmb->bij", p, self.grams.sum(axis=0) @ p)
        values, vectors = np.linalg.eigh(gram / lengths[:, :, None] / lengths[:, None, :])
        values[values[:, 0] < ASSIGNMENT_EXPLAINED] = np.nan
        vectors /= lengths[:, :, None]
        return (vectors / values[:, None, :]) @ vectors.swapaxes(1, 2)

    def _cluster_scores(self, w: Floats, p: Floats, bread: Floats, slopes: Floats) -> list[Floats]:
        """Return each cluster's influence on the first slope, for each column of ``cells.e``."""
        x = np.einsum("bi,icb->cb", bread, w)
        x_within = np.einsum("bi,imb->mb", bread, p)
        crosses = np.moveaxis(self.crosses, 2, 0)
        scores = []
        for e, cross, slope in zip(self.cells.e.T, crosses, slopes, strict=True):
            score = x * (e[:, None] - np.einsum("icb,ib->cb", w, slope))
            if self.by_cluster is not None:
                score = self.by_cluster @ score
            if len(x_within):
                fitted = self.grams @ np.einsum("imb,ib->mb", p, slope)
                score -= cross @ x_within + np.einsum("gmb,mb->gb", fitted, x_within)
            scores.append(score)
        return scores

    def _partialled(self, drawn: Ints) -> tuple[Floats, Floats, Floats]:
        """Return ``w``, ``p``, and the reassigned regressors' lengths before partialling out."""
        cells = self.cells
        positions = drawn.T[cells.clusters] * self.n_periods + self.periods[:, None]
        w = self.values.take(positions, axis=1) * cells.root_weights[:, None]
        lengths = np.sqrt(np.einsum("icb,icb->bi", w, w))
        if cells.effects is not None:
            for each in w:
                each -= cells.effects.T @ (cells.effects @ each)
        fitted = cells.z.T @ w
        w -= cells.z @ fitted
        return w, cells.varying.T @ fitted, np.where(lengths > 0, lengths, 1)
