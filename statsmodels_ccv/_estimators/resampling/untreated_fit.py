"""The residuals of a panel regression whose coefficients come from the untreated clusters alone.

A *cell* is a cluster in a period. Giving each treated cell a dummy of its own takes the treated
clusters out of the fit. With D those dummies, scaled to length 1, P the model's projection and e
its residual, the dummies' coefficients g solve (I - D'PD) g = D'e, and the outcome less the rest of
that fit is u = e + PDg. So nothing is refitted, whatever covariates and effects the model has.

The sample's first cluster column holds the clusters, and its second the periods.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._sums.fixed_effects.effects import Effects, look_up
from ..._sums.grouping import sum_by
from ..._sums.rows import Rows
from ..._sums.sample import Sample
from ..._thresholds.resources import BATCH_FLOATS
from ..._thresholds.rounding import PATH_FITTED_EXACTLY
from ..._typing import Floats, Ints, Mask


@dataclass(frozen=True)
class PanelCells:
    """A panel's cells, as tables with a row for each cluster and a column for each period."""

    weights: Floats
    """The total weight of each cell. It is 0 where the cell is empty."""
    influence: Floats
    """How far the estimate moves if the outcomes of a cell all rise by 1."""
    paths: Floats
    """The treatment of each cell, less any path that the untreated clusters share."""
    treated: Mask
    """The clusters whose path varies."""

    @property
    def is_treated_cell(self) -> Mask:
        return self.treated[:, None] & (self.weights > 0)


@dataclass(frozen=True)
class UntreatedFit:
    """What is left of the outcome after the fit to the untreated clusters."""

    residuals: Floats
    """The mean of u in each cell, and 0 in an empty one."""
    scores: Floats
    """What each cluster's u would add to the estimate."""
    own_paths: list[Floats]
    """For each treated cluster, columns that span the paths which the untreated cannot speak to.

    They are its treatment, its level, and any trend or event dummies that the model gives it. Each
    has an entry for each period in which the cluster is seen, times the root of the cell's weight.
    """


class _Refit(NamedTuple):
    """The term PDg, as coefficients on the sample's regressors and a table of absorbed effects."""

    slopes: Floats
    sizes: tuple[int, ...]
    """The number of levels in each absorbed set."""
    table: Floats | None

    def residuals(self, rows: Rows) -> Floats:
        """Return each row's whitened u."""
        residuals = rows.y + rows.x @ self.slopes
        if self.table is None:
            return residuals
        effects = look_up(self.sizes, self.table, rows.effects, rows.slopes)
        return residuals + rows.whiten(effects)[:, 0]


def fit_to_untreated(sample: Sample, tested: int, cells: PanelCells) -> UntreatedFit:
    """Take the treated cells out of a regression, in two readings of its rows."""
    refit, fitted_exactly = _without_treated_cells(sample, cells)
    sums_of = partial(_residual_sums, refit, sample.basis[tested], cells.weights.shape)
    totals, scores = sample.total(sums_of, cells.weights.size)
    residuals = totals / np.where(cells.weights > 0, cells.weights, 1)
    shared = _levels_and_common_shocks(residuals, cells)
    ends = np.cumsum(cells.is_treated_cell.sum(axis=1)[cells.treated])
    return UntreatedFit(
        residuals - shared,
        scores - np.sum(cells.influence * shared, axis=1),
        np.split(fitted_exactly, ends[:-1]),
    )


def _without_treated_cells(sample: Sample, cells: PanelCells) -> tuple[_Refit, Floats]:
    """Solve for g. Also return the null space of I - D'PD: the paths that are fitted exactly."""
    is_treated, effects = cells.is_treated_cell, sample.effects
    numbers = np.where(is_treated, np.cumsum(is_treated).reshape(is_treated.shape) - 1, -1)
    lengths = np.sqrt(cells.weights[is_treated])
    sizes = () if effects is None else effects.sizes
    sums_of = partial(_products_with_dummies, numbers, lengths, sizes)
    with_x, with_residual, with_effects = sample.total(sums_of, sum(sizes))

    explained = with_x @ with_x.T
    if effects is not None:
        explained += _explained_by_effects(effects, with_effects)
    unexplained, directions = np.linalg.eigh(np.eye(len(lengths)) - explained)
    is_free = unexplained > PATH_FITTED_EXACTLY
    free = directions[:, is_free]
    g = free @ (with_residual @ free / unexplained[is_free])

    table = None
    if effects is not None:
        length = np.array([np.linalg.norm(g)])
        table = effects.solve((g @ with_effects)[:, None], length, effects.sets)
    return _Refit(g @ with_x, sizes, table), directions[:, ~is_free]


def cell_codes(n_periods: int, rows: Rows) -> Ints:
    """Return each row's position in a flattened table of clusters by periods."""
    clusters, periods = rows.clusters
    return clusters.astype(np.intp) * n_periods + periods


def _products_with_dummies(
    numbers: Ints, lengths: Floats, sizes: tuple[int, ...], rows: Rows
) -> tuple[Floats, Floats, sparse.csr_array]:
    """Return the products of D with the regressors, the residual and the absorbed effects.

    ``numbers`` gives each treated cell its column of D, and every other cell -1.
    """
    rows = rows.select(numbers[rows.clusters] >= 0)
    cell, n_cells = numbers[rows.clusters], len(lengths)
    root_weights = rows.whiten(np.ones((len(rows), 1)))[:, 0]
    dummies = root_weights / lengths[cell]
    products = sum_by(cell, n_cells, rows.columns, dummies)
    columns = [(index, root_weights) for index in range(len(sizes))]
    columns += [(index, root_weights * variable) for index, variable in rows.slopes]
    blocks = [
        sparse.csr_array((dummies * values, (cell, rows.effects[index])), (n_cells, sizes[index]))
        for index, values in columns
    ]
    with_effects = sparse.hstack(blocks) if blocks else (n_cells, 0)
    return products[:, :-1], products[:, -1], sparse.csr_array(with_effects)


def _explained_by_effects(effects: Effects, products: sparse.csr_array) -> Floats:
    """Return the absorbed effects' part of D'PD, from their ``products`` with D."""
    n_cells, n_levels = products.shape
    size = max(1, BATCH_FLOATS // n_levels)
    columns = []
    for start in range(0, n_cells, size):
        sums = products[start : start + size].toarray().T
        columns.append(products @ effects.solve(sums, np.ones(sums.shape[1]), effects.sets))
    return np.hstack(columns)


def _residual_sums(
    refit: _Refit, contrast: Floats, shape: tuple[int, ...], rows: Rows
) -> tuple[Floats, Floats]:
    """Return the weighted sum of u in each cell, and each cluster's score."""
    n_clusters, n_periods = shape
    residual = refit.residuals(rows)
    weighted = rows.whiten(residual[:, None])[:, 0]
    totals = np.bincount(cell_codes(n_periods, rows), weighted, n_clusters * n_periods)
    scores = np.bincount(rows.clusters[0], residual * (rows.x @ contrast), n_clusters)
    return totals.reshape(shape), scores


def _levels_and_common_shocks(residuals: Floats, cells: PanelCells) -> Floats:
    """Return each cluster's mean residual, plus the untreated clusters' mean in each period.

    Both are 0 in a model with effects for clusters and periods. They are not in one that has only
    dummies for "treated" and "after", though in a balanced panel its estimate is the same.
    """
    levels = _weighted_means(residuals, cells.weights, axis=1)
    untreated = ~cells.treated
    shocks = _weighted_means((residuals - levels)[untreated], cells.weights[untreated], axis=0)
    return np.where(cells.weights > 0, levels + shocks, 0)


def _weighted_means(values: Floats, weights: Floats, axis: int) -> Floats:
    totals = weights.sum(axis, keepdims=True)
    return np.sum(values * weights, axis, keepdims=True) / np.where(totals > 0, totals, 1)
