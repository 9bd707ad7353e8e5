"""Statistics that describe the clusters, for one coefficient."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import stats

from .._sums.fixed_effects.cluster_effects import within
from .._sums.grouping import sum_by
from .._sums.rows import Rows
from .._sums.sample import Sample
from .._typing import Floats

Figures = dict[str, float]
ByCluster = dict[str, Floats]


def describe_clusters(sample: Sample, coefficient: int) -> tuple[Figures, ByCluster]:
    """Sizes, leverage and within-cluster correlation. x is the regressor, others partialled out."""
    level, size = within(sample), sample.sizes[0]
    contrast = level.basis[coefficient] / np.linalg.norm(level.basis[coefficient])
    sums = level.total(partial(_cluster_sums, size, contrast), size)
    n, leverage, x, xx, u, uu, score, score_2, score_4 = sums.T
    x_correlation, u_correlation = correlation(n, x, xx), correlation(n, u, uu)
    z = score_covariance_test(score, score_2, score_4)
    figures = {
        "nobs": n.sum(),
        "n_clusters": size,
        "size_min": n.min(),
        "size_median": np.median(n),
        "size_max": n.max(),
        "tail_exponent": hill_estimates(n)[hill_order(size) - 1],
        "leverage_max": leverage.max() / leverage.sum(),
        "partial_leverage_max": xx.max(),
        "effective_clusters": effective_number(xx),
        "regressor_correlation": x_correlation,
        "residual_correlation": u_correlation,
        "moulton_factor": 1 + x_correlation * u_correlation * (n @ n / n.sum() - 1),
        "score_statistic": z,
        "score_pvalue": 2 * stats.norm.sf(abs(z)),
    }
    return figures, {"size": n.astype(int), "leverage": leverage, "partial_leverage": xx}


def _cluster_sums(size: int, contrast: Floats, rows: Rows) -> Floats:
    x, u = rows.x @ contrast, rows.y
    leverage, score = np.einsum("ij,ij->i", rows.x, rows.x), x * u
    columns = [np.ones_like(x), leverage, x, x**2, u, u**2, score, score**2, (score**2) ** 2]
    return sum_by(rows.clusters[0], size, np.column_stack(columns))


def ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else np.nan


def correlation(n: Floats, sums: Floats, squares: Floats) -> float:
    """The mean product of two different rows of one cluster, over the mean square."""
    return ratio(np.sum(sums**2 - squares) * n.sum(), np.sum(n * (n - 1)) * squares.sum())


def score_covariance_test(sums: Floats, squares: Floats, fourths: Floats) -> float:
    """The sum of within-cluster products of scores, over its spread were rows independent."""
    return ratio(np.sum(sums**2 - squares), np.sqrt(max(2 * np.sum(squares**2 - fourths), 0)))


def effective_number(partial_leverages: Floats) -> Floats:
    """G / (1 + CV^2) of the partial leverages: G when all clusters weigh the same."""
    return partial_leverages.sum(axis=0) ** 2 / np.sum(partial_leverages**2, axis=0)


def hill_estimates(sizes: Floats) -> Floats:
    """Hill's tail exponent from the k largest sizes, for k = 1, ..., G - 1."""
    logs = np.log(np.sort(sizes)[::-1])
    excess = np.cumsum(logs)[:-1] / np.arange(1, len(logs)) - logs[1:]
    return np.divide(1, excess, out=np.full_like(excess, np.inf), where=excess > 1e-9)


def hill_order(n_clusters: int) -> int:
    """The k that is reported: sqrt(G), or a tenth of the clusters if that is more."""
    return min(n_clusters - 1, int(np.ceil(max(np.sqrt(n_clusters), n_clusters / 10))))
