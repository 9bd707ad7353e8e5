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
from .thresholds import EQUAL_SIZES, TAIL_SHARE

Figures = dict[str, float]
"""Statistics of the whole sample, by name."""
ByCluster = dict[str, Floats]
"""Statistics with a value for each cluster, by name."""


def describe_clusters(sample: Sample, coefficient: int) -> tuple[Figures, ByCluster]:
    """Return the clusters' sizes, their leverages, and the correlations within them.

    Below, x is the coefficient's regressor with the others partialled out, scaled to length 1, and
    u is the residual. So a cluster's sum of x^2 is its partial leverage.
    """
    regression = within(sample)
    n_clusters = sample.sizes[0]
    contrast = regression.basis[coefficient] / np.linalg.norm(regression.basis[coefficient])
    sums = regression.total(partial(_cluster_sums, n_clusters, contrast), n_clusters)
    n, leverage, x, xx, u, uu, score, score_2, score_4 = sums.T
    x_correlation, u_correlation = correlation(n, x, xx), correlation(n, u, uu)
    z = score_covariance_test(score, score_2, score_4)
    figures = {
        "nobs": n.sum(),
        "n_clusters": n_clusters,
        "size_min": n.min(),
        "size_median": np.median(n),
        "size_max": n.max(),
        "tail_exponent": hill_estimates(n)[hill_order(n_clusters) - 1],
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


def _cluster_sums(n_clusters: int, contrast: Floats, rows: Rows) -> Floats:
    """Sum in each cluster 1, the leverage, x, x^2, u, u^2, and the score's powers 1, 2 and 4."""
    x = rows.x @ contrast
    u = rows.y
    leverage = np.einsum("ij,ij->i", rows.x, rows.x)
    score = x * u
    columns = [np.ones_like(x), leverage, x, x**2, u, u**2, score, score**2, (score**2) ** 2]
    return sum_by(rows.clusters[0], n_clusters, np.column_stack(columns))


def ratio(top: float, bottom: float) -> float:
    """Return the ratio, or NaN if its denominator is not positive."""
    return top / bottom if bottom > 0 else np.nan


def correlation(n: Floats, sums: Floats, squares: Floats) -> float:
    """Return an intraclass correlation, from each cluster's size, sum and sum of squares.

    It is the mean product of two different rows of one cluster, over the mean square.
    """
    return ratio(np.sum(sums**2 - squares) * n.sum(), np.sum(n * (n - 1)) * squares.sum())


def score_covariance_test(sums: Floats, squares: Floats, fourths: Floats) -> float:
    """Return the z statistic of the hypothesis that scores are uncorrelated within clusters.

    It is the sum of products of different rows' scores in a cluster, over the standard deviation
    that this sum would have if the rows were independent.
    """
    return ratio(np.sum(sums**2 - squares), np.sqrt(max(2 * np.sum(squares**2 - fourths), 0)))


def effective_number(partial_leverages: Floats) -> Floats:
    """Return the effective number of clusters, which is G when all of them weigh the same.

    It is G / (1 + CV^2), where CV is the partial leverages' coefficient of variation.
    """
    return partial_leverages.sum(axis=0) ** 2 / np.sum(partial_leverages**2, axis=0)


def hill_estimates(sizes: Floats) -> Floats:
    """Return Hill's tail exponent from the k largest sizes, for k = 1, ..., G - 1."""
    logs = np.log(np.sort(sizes)[::-1])
    excess = np.cumsum(logs)[:-1] / np.arange(1, len(logs)) - logs[1:]
    return np.divide(1, excess, out=np.full_like(excess, np.inf), where=excess > EQUAL_SIZES)


def hill_order(n_clusters: int) -> int:
    """Return how many of the largest clusters enter the reported tail exponent."""
    wanted = max(np.sqrt(n_clusters), TAIL_SHARE * n_clusters)
    return min(n_clusters - 1, int(np.ceil(wanted)))
