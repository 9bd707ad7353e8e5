"""Statistics that describe how a treatment and its effect vary between clusters.

In the names of sums, w is the weight, u the residual and d the first dose: ``wud`` sums w u d.
Where rows were assigned together, each such unit counts as one row.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import stats

from .._sums.grouping import products_by, sum_by
from .._sums.rows import Rows
from .._sums.sample import Sample, scores
from .._sums.treatment.cell_regressions import CellRegressions, powers
from .._sums.treatment.units import by_assignment_unit
from .._typing import Floats, Mask
from .cluster_statistics import ByCluster, Figures, ratio
from .thresholds import NO_SPREAD_OF_DOSES


def describe_treatment(sample: Sample, estimate: float) -> tuple[Figures, ByCluster]:
    """Return how the treatment and its effect vary between clusters, overall and in each.

    The effect is that of the first treated arm, or of the first dose, and ``estimate`` is its
    coefficient. Standard deviations between clusters are net of sampling noise.
    """
    if sample.treatment.n_doses:
        return _describe_doses(sample, estimate)
    return _describe_arms(sample, estimate)


def _weights_and_residuals(rows: Rows) -> Floats:
    """Return the two columns w and w u."""
    root = np.ones(len(rows)) if rows.root_weights is None else rows.root_weights
    return np.array([root**2, root * rows.y]).T


def _describe_arms(sample: Sample, estimate: float) -> tuple[Figures, ByCluster]:
    """Describe a treatment with arms. A cluster's effect is a difference of two arms' means."""
    n_clusters, n_arms = sample.sizes[0], sample.treatment.n_arms
    sums_of = partial(_arm_sums, n_clusters, n_arms, sample.treatment.units is not None)
    sums = by_assignment_unit(sample, _weights_and_residuals).total(sums_of, n_clusters * n_arms)
    counts, w, wu, ww, wwu, wwuu = np.moveaxis(sums.reshape(n_clusters, n_arms, -1), 2, 0)
    n = counts.sum(axis=1)
    shares = 1 - counts[:, 0] / n
    overall_share = 1 - counts[:, 0].sum() / n.sum()

    with np.errstate(invalid="ignore", divide="ignore"):  # A cluster may lack an arm.
        means = wu / w
        mean_noise = (wwuu - 2 * means * wwu + means**2 * ww) / w**2 * counts / (counts - 1)
        effect_noise = mean_noise[:, 0] + mean_noise[:, 1]
    effects = estimate + means[:, 1] - means[:, 0]
    clusters_by_arm = np.count_nonzero(counts, axis=0)
    figures = {
        "treated_share": overall_share,
        "share_sd": _share_sd(shares, overall_share, n),
        "share_pvalue": _equal_shares_pvalue(counts),
        "effect_sd": _effect_sd(effects, effect_noise, n, counts[:, :2].min(axis=1) >= 2),
        "treated_clusters": clusters_by_arm[1:].min(),
        "control_clusters": clusters_by_arm[0],
        "mixed_clusters": np.sum(np.count_nonzero(counts, axis=1) > 1),
        "rows_in_usable_clusters": n[counts.min(axis=1) >= 2].sum() / n.sum(),
    }
    return figures, {"treated_share": shares, "effect": effects}


def _share_sd(shares: Floats, overall: float, n: Floats) -> float:
    """Return the standard deviation of the clusters' chances of treatment, less binomial noise."""
    excess = n @ (shares - overall) ** 2 - overall * (1 - overall) * (len(n) - 1)
    variance = ratio(float(excess), n.sum() - n @ n / n.sum() - len(n) + 1)
    return np.sqrt(np.maximum(variance, 0))


def _equal_shares_pvalue(counts: Floats) -> float:
    """Return the p-value of Pearson's test that the arms have the same chances in all clusters."""
    n_clusters, n_arms = counts.shape
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    chi2 = np.sum((counts - expected) ** 2 / expected)
    return stats.chi2.sf(chi2, (n_clusters - 1) * (n_arms - 1))


def _arm_sums(n_clusters: int, n_arms: int, by_unit: bool, rows: Rows) -> Floats:
    """Sum 1, w, w u, w^2, w^2 u and (w u)^2 in each arm of each cluster."""
    w, wu = (rows.x if by_unit else _weights_and_residuals(rows)).T
    columns = np.column_stack([np.ones_like(w), w, wu, w * w, w * wu, wu * wu])
    return sum_by(rows.cells(n_arms), n_clusters * n_arms, columns)


def _describe_doses(sample: Sample, estimate: float) -> tuple[Figures, ByCluster]:
    """Describe a continuous treatment. A cluster's effect is its own slope on the first dose.

    The doses' powers and the arms' dummies each get an analysis of variance between the clusters.
    The p-value is the least of theirs, with Bonferroni's correction.
    """
    n_clusters, treatment = sample.sizes[0], sample.treatment
    sums_of = partial(_dose_sums, n_clusters, treatment.n_arms, treatment.units is not None)
    units = by_assignment_unit(sample, _weights_and_residuals)
    sums, squares, weighted = units.total(sums_of, n_clusters)
    n = sums[:, 0]
    centre, scale = treatment.first_dose

    means = sums[:, 1:] / n[:, None]
    squares_within = squares[:, 1:] - means * sums[:, 1:]
    between = n @ (means - n @ means / n.sum()) ** 2 / (n_clusters - 1)
    with np.errstate(invalid="ignore", divide="ignore"):  # The dose may be fixed in each cluster.
        within = np.maximum(squares_within.sum(axis=0), 0) / (n.sum() - n_clusters)
        pvalues = stats.f.sf(between / within, n_clusters - 1, n.sum() - n_clusters)
    dose_variance = (between[0] - within[0]) * (n_clusters - 1) / (n.sum() - n @ n / n.sum())

    mixed = squares_within[:, 0] > NO_SPREAD_OF_DOSES * n
    slopes, slope_noise = _residual_slopes(weighted, mixed, scale)
    effects = estimate + slopes
    usable = CellRegressions.of(by_assignment_unit(sample, scores), 2).usable
    figures = {
        "mean_dose": centre,
        "dose_sd": scale * np.sqrt(np.maximum(dose_variance, 0)),
        "share_pvalue": min(1, len(pvalues) * np.fmin.reduce(pvalues)),
        "effect_sd": _effect_sd(effects, slope_noise, n, usable & mixed),
        "mixed_clusters": mixed.sum(),
        "rows_in_usable_clusters": n[usable].sum() / n.sum(),
    }
    return figures, {"mean_dose": centre + scale * means[:, 0], "effect": effects}


def _residual_slopes(weighted: Floats, mixed: Mask, scale: float) -> tuple[Floats, Floats]:
    """Return each cluster's slope of the residual on the first dose, and its robust variance.

    Both are NaN unless the cluster is ``mixed``, with several doses. ``scale`` restores the dose's
    own units. Below, s is (w u)^2.
    """
    (w, wd, wdd), (wu, wud, _), (s, sd, sdd) = np.moveaxis(weighted, 0, 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = wd / w
        spread = np.where(mixed, wdd - mean * wd, np.nan) * scale
        return (wud - mean * wu) / spread, (sdd - 2 * mean * sd + mean**2 * s) / spread**2


def _dose_sums(n_clusters: int, n_arms: int, by_unit: bool, rows: Rows) -> tuple[Floats, ...]:
    """Return three sets of sums in each cluster.

    The first is of the basis, which holds 1, the doses' powers and the arms' dummies. The second is
    of its squares. The third is of w, w u and (w u)^2, each times 1, d and d^2.
    """
    w, wu = (rows.x if by_unit else _weights_and_residuals(rows)).T
    clusters = rows.clusters[0]
    basis = np.column_stack([powers(rows, 2), rows.treatment.arms[:, None] == np.arange(1, n_arms)])
    dose_powers = np.vander(basis[:, 1], 3, increasing=True)
    weighted = products_by(clusters, n_clusters, np.column_stack([w, wu, wu**2]), dose_powers)
    return sum_by(clusters, n_clusters, basis), sum_by(clusters, n_clusters, basis**2), weighted


def _effect_sd(effects: Floats, noise: Floats, n: Floats, usable: Mask) -> float:
    """Return the standard deviation of the usable clusters' effects, less their sampling noise."""
    if usable.sum() < 2:
        return np.nan
    centre = np.average(effects[usable], weights=n[usable])
    excess = (effects[usable] - centre) ** 2 - noise[usable]
    return np.sqrt(np.maximum(np.average(excess, weights=n[usable]), 0))
