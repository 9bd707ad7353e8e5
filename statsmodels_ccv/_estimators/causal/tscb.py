"""The two-stage cluster bootstrap (Abadie, Athey, Imbens and Wooldridge 2023, Algorithm 1).

The first stage draws clusters, and gives each the treated share of another. The second draws that
many treated and control rows from it, with replacement, and refits.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._sums.canonical_order import cluster_orders, row_order
from ..._sums.fixed_effects.cluster_effects import (
    cluster_level,
    cluster_mean_variance,
    has_cluster_dummies,
    has_cluster_effects,
    nested_sets,
    within,
)
from ..._sums.grouping import sum_by
from ..._sums.rows import Rows
from ..._sums.sample import Sample
from ..._sums.transforms import renumbered
from ..._sums.treatment.arms import ArmMoments, arm_counts
from ..._thresholds.resources import (
    BATCH_FLOATS,
    MAX_HYPERGEOMETRIC_POPULATION,
    MAX_REFITTED_LEVELS,
    MAX_REFITTING_WORK,
    MAX_ROW_RESAMPLES_IN_BATCH,
    ROWS_WORTH_A_CLUSTER,
)
from ..._thresholds.rounding import TIED_RESIDUALS
from ..._typing import Floats, Ints
from ..._warnings import CovarianceWarning, listing
from ..covariance import Covariance, Draws
from ..options import BootstrapOptions, one_of
from ..resampling.replicates import (
    Refits,
    batches,
    covariance_of,
    monte_carlo_error,
    require_draws,
    seed_text,
    tally,
)
from .design_based import assumptions


@dataclass(frozen=True)
class TSCBOptions(BootstrapOptions):
    """The options of the two-stage cluster bootstrap."""

    cluster_fraction: float = 1
    """q: the share of the population's clusters that was sampled."""
    method: str = one_of("moments", "rows")
    """Whether the second stage is integrated out, or run as printed."""


def tscb(sample: Sample, options: TSCBOptions) -> Covariance:
    """Estimate the covariance of the two-stage cluster bootstrap's replicates."""
    require_draws(options.n_boot, len(sample.names))
    regression, caveats = _regression_to_refit(sample)
    generator = np.random.default_rng(options.rng)
    refits = Refits(regression.basis)
    second_stage = _IntegratedRows if options.method == "moments" else _ResampledRows
    stage = second_stage(sample, regression, has_cluster_effects(sample), refits)
    counts = stage.counts
    dummies_variance = cluster_mean_variance(sample)

    means, variances, noise = [], [], []
    noise_meat = np.zeros((regression.rank, regression.rank))
    for count in batches(options.n_boot, stage.floats_each, "tscb", options.progress):
        clusters, n = first_stage(generator, counts, options.cluster_fraction, count)
        mean, meats = stage.given_counts(generator, clusters, n)
        means.append(mean @ regression.basis.T)
        variances.append(regression.variances(meats))
        noise.append(_normal_draws(generator, meats) @ regression.basis.T)
        noise_meat += meats.sum(axis=0) / options.n_boot

    # Var = Var(E[b | counts]) + E(Var[b | counts]). Resampling rows leaves it all in the first.
    errors = np.concatenate(means)
    errors -= errors.mean(axis=0)
    matrix = covariance_of(errors) + regression.sandwich(noise_meat) + dummies_variance
    error = monte_carlo_error(errors**2 + np.concatenate(variances), np.diag(matrix))
    errors += np.concatenate(noise)
    if has_cluster_dummies(sample):
        errors += _normal_draws(generator, dummies_variance[None], options.n_boot)
    description = (
        "Standard errors are from the two-stage cluster bootstrap (TSCB) of Abadie, Athey, Imbens "
        "and Wooldridge (2023)."
    )
    note = f"{options.n_boot:,} replicates, {seed_text(options.rng)}; {stage.note}"
    notes = assumptions(sample, options.cluster_fraction)
    warnings = (*caveats, *refits.warnings(sample))
    return Covariance(
        matrix, len(counts) - 1, description, notes, warnings, error, Draws(errors), details=(note,)
    )


def _regression_to_refit(sample: Sample) -> tuple[Sample, tuple[Warning, ...]]:
    """Return the regression that each replicate refits, and any warning about it.

    Absorbed effects are refitted, as dummies would be, if that is affordable. Otherwise they are
    partialled out once. Beside cluster effects that is right to first order. Without them, new
    treated shares should move the effects of any strata of clusters.
    """
    effects = sample.effects
    if effects is None:
        return cluster_level(sample), ()
    levels = len(effects.levels(effects.others(nested_sets(sample)[0])))
    work = (sample.rank + levels) ** 2 * max(sample.nobs, ROWS_WORTH_A_CLUSTER * sample.n_clusters)
    if not levels or (levels <= MAX_REFITTED_LEVELS and work <= MAX_REFITTING_WORK):
        return cluster_level(sample), ()
    if has_cluster_effects(sample):
        return within(sample), ()
    warning = CovarianceWarning(
        f"The {levels:,} absorbed effects are too many for tscb to refit in each replicate. If "
        "they group whole clusters, the standard errors are too small: absorb the clusters too."
    )
    return sample, (warning,)


def _require_both_arms(labels: np.ndarray, counts: Ints) -> None:
    lacking = labels[counts.min(axis=1) == 0]
    if len(lacking):
        raise ValueError(
            f"tscb needs treated and control rows in every cluster, but {len(lacking):,} of "
            f"{len(counts):,} lack an arm: {listing(sorted(lacking, key=str))}. "
            "Use cov_type='ccv-analytic', which allows that."
        )


def _normal_draws(generator: np.random.Generator, covariances: Floats, count: int = 0) -> Floats:
    """Draw one centred normal vector for each covariance, or ``count`` for a single one."""
    values, vectors = np.linalg.eigh(covariances)
    root = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]) @ vectors.swapaxes(1, 2)
    shape = (count if count else len(root), values.shape[1], 1)
    return (root @ generator.standard_normal(shape))[..., 0]


def first_stage(
    generator: np.random.Generator, counts: Ints, q: float, count: int
) -> tuple[Ints, Ints]:
    """Draw the G clusters of ``count`` replicates, and how many rows each takes from its arms.

    A cluster keeps its size, and takes the treated share of a donor that is drawn at random. Both
    of its counts are rounded down.
    """
    clusters = draw_clusters(generator, len(counts), q, count)
    donors = generator.integers(len(counts), size=clusters.shape)
    sizes = counts.sum(axis=1)
    return clusters, sizes[clusters][..., None] * counts[donors] // sizes[donors][..., None]


def draw_clusters(generator: np.random.Generator, size: int, q: float, count: int) -> Ints:
    """Draw ``size`` clusters for each of ``count`` replicates, as if a share q were sampled.

    They are drawn without replacement from f or f + 1 copies of each cluster, f = floor(1/q). The
    choice between those makes the mean of 1/copies equal q (Chao and Lo 1985).
    """
    everyone = np.tile(np.arange(size), count)
    if q == 1:
        return everyone.reshape(count, size)
    if (1 / q + 1) * size >= MAX_HYPERGEOMETRIC_POPULATION:
        return generator.integers(size, size=(count, size))
    f = int(1 / q)
    copies = f + (generator.random(count) < (1 / f - q) * f * (f + 1))
    times = np.empty((count, size), dtype=int)
    for each in (f, f + 1):
        chosen = copies == each
        times[chosen] = generator.multivariate_hypergeometric(
            np.full(size, each), size, chosen.sum()
        )
    return np.repeat(everyone, times.ravel()).reshape(count, size)


class _IntegratedRows:
    """The second stage integrated out, which is our own shortcut.

    Given the counts n_c of rows drawn from each cell, the estimate has the mean M^-1 sum n_c b_c
    and the covariance M^-1 (sum n_c C_c) M^-1. Here M = sum n_c A_c, and A_c, b_c and C_c are the
    cell's `ArmMoments`.
    """

    note = "the resampling of rows is integrated out (method='moments', our own shortcut)."

    def __init__(self, sample: Sample, regression: Sample, demean: bool, refits: Refits) -> None:
        self.moments = ArmMoments.of(regression, intercepts=demean, fitted=sample)
        self.counts = self.moments.counts
        _require_both_arms(self.moments.labels, self.counts)
        self.demean = demean
        self.refits = refits
        self.rank = regression.rank
        floats_per_cell = self.rank + 1 if demean else 1
        self.floats_each = self.counts.size * floats_per_cell + self.rank**2

    def given_counts(self, generator: object, clusters: Ints, n: Ints) -> tuple[Floats, Floats]:
        """Return each replicate's mean error, and its covariance, given the first stage."""
        if self.demean:
            gram, score, meat = self._demeaned(clusters, n)
        else:
            m = self.moments
            gram, score, meat = self._add(clusters, n, m.grams, m.means, m.covariances)
        bread = self.refits.inverses(gram)
        return (bread @ score[..., None])[..., 0], bread @ meat @ bread

    @staticmethod
    def _add(clusters: Ints, n: Floats, *moments: Floats) -> list[Floats]:
        """Add up cell moments, each as many times as a replicate draws from its cell."""
        cells = (2 * clusters[..., None] + np.arange(2)).reshape(len(n), -1)
        times = tally(cells, cells.shape[1], n).reshape(n.shape)
        return [np.tensordot(times, moment, 2) for moment in moments]

    def _demeaned(self, clusters: Ints, n: Ints) -> tuple[Floats, Floats, Floats]:
        """Return x'x, x'u and the meat, with x and u measured from each drawn cluster's new means.

        A row's score becomes [I, -x_mean] (h - u_mean k), where h = w (x, 1) u and k = w (x, 1).
        The moments hold h and k side by side. Indices: b replicates, g clusters, a arms.
        """
        r, m = self.rank, self.moments
        h, k = slice(0, r + 1), slice(r + 1, None)
        sums = np.einsum("bga,bgai->bgi", n, m.means[clusters])
        weight = sums[..., -1:]
        x_mean = sums[..., r + 1 : -1] / weight
        u_mean = sums[..., r : r + 1] / weight
        weighted = (x_mean * weight).swapaxes(1, 2)
        gram = self._add(clusters, n, m.grams[..., :r, :r])[0] - weighted @ x_mean
        score = sums[..., :r].sum(axis=1) - (weighted @ u_mean)[..., 0]

        # The covariance of h - u_mean k is a quadratic in u_mean. Its last column, which belongs to
        # the intercept, is kept by cluster, since it is multiplied by that cluster's x_mean.
        c = m.covariances
        by_power = (c[..., h, h], -c[..., h, k] - c[..., k, h], c[..., k, k])
        meat = np.zeros_like(gram)
        last_column = np.zeros((*clusters.shape, r + 1))
        for power, part in enumerate(by_power):
            times = n * u_mean**power
            meat += self._add(clusters, times, part[..., :r, :r])[0]
            last_column += np.einsum("bga,bgai->bgi", times, part[..., r][clusters])
        cross = x_mean.swapaxes(1, 2) @ (last_column[..., :r] - last_column[..., r:] * x_mean / 2)
        return gram, score, meat - cross - cross.swapaxes(1, 2)


class _ResampledRows:
    """The second stage as printed: draw rows with replacement from each arm, and refit."""

    note = "rows are resampled (method='rows')."

    def __init__(self, sample: Sample, regression: Sample, demean: bool, refits: Refits) -> None:
        orders = cluster_orders(sample)
        sample = renumbered(sample, orders)
        self.counts = counts = arm_counts(sample)
        _require_both_arms(sample.dimensions[0].labels, counts)
        rows = renumbered(regression, orders).source.collect()
        tolerance = TIED_RESIDUALS * rows.y.std()
        self.rows = rows.select(row_order(sample, [rows.y, rows.arms], tolerance, ordered=True))
        self.first_rows = (np.cumsum(counts) - counts.ravel()).reshape(-1, 2)
        self.demean = demean
        self.refits = refits
        self.floats_each = max(len(rows), BATCH_FLOATS // MAX_ROW_RESAMPLES_IN_BATCH)

    def given_counts(
        self, generator: np.random.Generator, clusters: Ints, n: Ints
    ) -> tuple[Floats, Floats]:
        """Return each replicate's error, and a covariance of 0, since nothing is left to draw."""
        products = np.array(
            [self._products(generator, *each) for each in zip(clusters, n, strict=True)]
        )
        gram, score = products[:, :-1, :-1], products[:, :-1, -1:]
        return (self.refits.inverses(gram) @ score)[..., 0], np.zeros_like(gram)

    def _products(self, generator: np.random.Generator, clusters: Ints, n: Ints) -> Floats:
        """Draw one replicate's rows, and return their cross-products of ``[x, y]``."""
        first_rows = np.repeat(self.first_rows[clusters], n.ravel())
        cell_sizes = np.repeat(self.counts[clusters], n.ravel())
        picked = first_rows + generator.integers(cell_sizes)
        weights = self.rows.root_weights
        drawn = Rows(
            self.rows.x[picked], self.rows.y[picked], None if weights is None else weights[picked]
        )
        columns = drawn.columns
        products = columns.T @ columns
        if self.demean:  # A cluster that is drawn twice counts as two.
            drawn_clusters = np.repeat(np.arange(len(clusters)), n.sum(axis=1))
            sums = sum_by(drawn_clusters, len(clusters), columns, drawn.root_weights)
            products -= (sums.T / np.bincount(drawn_clusters, drawn.weights, len(clusters))) @ sums
        return products
