"""Statistics that describe how a treatment and its effect vary between clusters."""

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


def describe_treatment(sample: Sample, estimate: float) -> tuple[Figures, ByCluster]:
    """Spreads are net of sampling noise. An effect is the first arm's, or the first dose's."""
    return (_doses if sample.treatment.n_doses else _arms)(sample, estimate)


def _weights_and_residuals(rows: Rows) -> Floats:
    root = np.ones(len(rows)) if rows.root_weights is None else rows.root_weights
    return np.array([root**2, root * rows.y]).T


def _arms(sample: Sample, estimate: float) -> tuple[Figures, ByCluster]:
    size, n_arms = sample.sizes[0], sample.treatment.n_arms
    sums_of = partial(_arm_sums, size, n_arms, sample.treatment.units is not None)
    sums = by_assignment_unit(sample, _weights_and_residuals).total(sums_of, size * n_arms)
    counts, weight, wu, ww, wwu, wwuu = np.moveaxis(sums.reshape(size, n_arms, -1), 2, 0)
    n = counts.sum(axis=1)
    expected = np.outer(n, counts.sum(axis=0)) / n.sum()
    chi2 = np.sum((counts - expected) ** 2 / expected)
    shares, mean = 1 - counts[:, 0] / n, 1 - counts[:, 0].sum() / n.sum()
    excess = n @ (shares - mean) ** 2 - mean * (1 - mean) * (size - 1)
    share_variance = ratio(excess, n.sum() - n @ n / n.sum() - size + 1)

    with np.errstate(invalid="ignore", divide="ignore"):  # A cluster may lack an arm.
        means = wu / weight
        noise = (wwuu - 2 * means * wwu + means**2 * ww) / weight**2 * counts / (counts - 1)
        noise = noise[:, 0] + noise[:, 1]
    effects = estimate + means[:, 1] - means[:, 0]
    carriers = np.count_nonzero(counts, axis=0)
    figures = {
        "treated_share": mean,
        "share_sd": np.sqrt(np.maximum(share_variance, 0)),
        "share_pvalue": stats.chi2.sf(chi2, (size - 1) * (n_arms - 1)),
        "effect_sd": _spread(effects, noise, n, counts[:, :2].min(axis=1) >= 2),
        "treated_clusters": carriers[1:].min(),
        "control_clusters": carriers[0],
        "mixed_clusters": np.sum(np.count_nonzero(counts, axis=1) > 1),
        "rows_in_usable_clusters": n[counts.min(axis=1) >= 2].sum() / n.sum(),
    }
    return figures, {"treated_share": shares, "effect": effects}


def _arm_sums(size: int, n_arms: int, summed: bool, rows: Rows) -> Floats:
    w, wu = (rows.x if summed else _weights_and_residuals(rows)).T
    columns = np.column_stack([np.ones_like(w), w, wu, w * w, w * wu, wu * wu])
    return sum_by(rows.cells(n_arms), size * n_arms, columns)


def _doses(sample: Sample, estimate: float) -> tuple[Figures, ByCluster]:
    size, treatment = sample.sizes[0], sample.treatment
    sums_of = partial(_dose_sums, size, treatment.n_arms, treatment.units is not None)
    sums, squares, weighted = by_assignment_unit(sample, _weights_and_residuals).total(
        sums_of, size
    )
    n, (centre, scale) = sums[:, 0], treatment.first_dose
    means = sums[:, 1:] / n[:, None]
    inside = squares[:, 1:] - means * sums[:, 1:]
    between = n @ (means - n @ means / n.sum()) ** 2 / (size - 1)
    with np.errstate(invalid="ignore", divide="ignore"):  # A cluster may have only one dose.
        noise = np.maximum(inside.sum(axis=0), 0) / (n.sum() - size)
        pvalues = stats.f.sf(between / noise, size - 1, n.sum() - size)
        (w, wd, wdd), (wu, wud, _), (s, sd, sdd) = np.moveaxis(weighted, 0, 2)
        mixed, mean = inside[:, 0] > 1e-10 * n, wd / w
        spread = np.where(mixed, wdd - mean * wd, np.nan) * scale
        effects = estimate + (wud - mean * wu) / spread
        slope_noise = (sdd - 2 * mean * sd + mean**2 * s) / spread**2
    usable = CellRegressions.of(by_assignment_unit(sample, scores), 2).usable
    variance = (between[0] - noise[0]) * (size - 1) / (n.sum() - n @ n / n.sum())
    figures = {
        "mean_dose": centre,
        "dose_sd": scale * np.sqrt(np.maximum(variance, 0)),
        "share_pvalue": min(1, len(pvalues) * np.fmin.reduce(pvalues)),
        "effect_sd": _spread(effects, slope_noise, n, usable & mixed),
        "mixed_clusters": mixed.sum(),
        "rows_in_usable_clusters": n[usable].sum() / n.sum(),
    }
    return figures, {"mean_dose": centre + scale * means[:, 0], "effect": effects}


def _dose_sums(size: int, n_arms: int, summed: bool, rows: Rows) -> tuple[Floats, ...]:
    """Of the basis and its squares; and of w, wu and (wu)^2 times the first dose's powers."""
    w, wu = (rows.x if summed else _weights_and_residuals(rows)).T
    basis = np.column_stack([powers(rows, 2), rows.treatment.arms[:, None] == np.arange(1, n_arms)])
    first, clusters = np.vander(basis[:, 1], 3, increasing=True), rows.clusters[0]
    weighted = products_by(clusters, size, np.column_stack([w, wu, wu**2]), first)
    return sum_by(clusters, size, basis), sum_by(clusters, size, basis**2), weighted


def _spread(effects: Floats, noise: Floats, n: Floats, usable: Mask) -> float:
    if usable.sum() < 2:
        return np.nan
    centre = np.average(effects[usable], weights=n[usable])
    excess = (effects[usable] - centre) ** 2 - noise[usable]
    return np.sqrt(np.maximum(np.average(excess, weights=n[usable]), 0))
