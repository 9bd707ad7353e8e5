"""The two-stage cluster bootstrap (Abadie, Athey, Imbens and Wooldridge 2023, Algorithm 1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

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
from ..._sums.transforms import in_canonical_order
from ..._sums.treatment.arms import ArmMoments, arm_counts
from ..._typing import Floats, Ints
from ..._warnings import CovarianceWarning, listing
from ..covariance import Covariance, Draws
from ..options import BootstrapOptions, one_of
from ..resampling.replicates import (
    BATCH_FLOATS,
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
    cluster_fraction: float = 1
    method: str = one_of("moments", "rows")


def tscb(sample: Sample, options: TSCBOptions) -> Covariance:
    require_draws(options.n_boot, len(sample.names))
    level, caveats = _refitting_level(sample)
    generator, refits = np.random.default_rng(options.rng), Refits(level.basis)
    second_stage = _Moments if options.method == "moments" else _Resampler
    stage = second_stage(level, has_cluster_effects(sample), refits)
    counts, of_means = stage.counts, cluster_mean_variance(sample)

    means, variances, noise = [], [], []
    noise_meat = np.zeros((level.rank, level.rank))
    for count in batches(options.n_boot, stage.floats_each, "tscb", options.progress):
        clusters, n = first_stage(generator, counts, options.cluster_fraction, count)
        mean, meats = stage.given_counts(generator, clusters, n)
        means.append(mean @ level.basis.T)
        variances.append(level.variances(meats))
        noise.append(_normal(generator, meats) @ level.basis.T)
        noise_meat += meats.sum(axis=0) / options.n_boot

    # Var = Var(E[b | counts]) + E(Var[b | counts]). Resampling rows leaves it all in the first.
    errors = np.concatenate(means)
    errors -= errors.mean(axis=0)
    matrix = covariance_of(errors) + level.sandwich(noise_meat) + of_means
    error = monte_carlo_error(errors**2 + np.concatenate(variances), np.diag(matrix))
    errors += np.concatenate(noise)
    if has_cluster_dummies(sample):
        errors += _normal(generator, of_means[None], options.n_boot)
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


def _refitting_level(sample: Sample) -> tuple[Sample, tuple[Warning, ...]]:
    """Refit absorbed effects in each replicate, as dummies would be, if that is affordable.

    Otherwise they are partialled out once. Beside cluster effects that is right to first order.
    Without them, new treated shares should move the effects of any strata of clusters.
    """
    effects = sample.effects
    levels = len(effects.levels(effects.others(nested_sets(sample)[0]))) if effects else 0
    work = (sample.rank + levels) ** 2 * max(sample.nobs, 200 * sample.n_clusters)
    if not levels or (levels <= 200 and work <= 5e9):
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


def _normal(generator: np.random.Generator, covariances: Floats, count: int = 0) -> Floats:
    """One centred normal draw for each covariance, or ``count`` draws for a single one."""
    values, vectors = np.linalg.eigh(covariances)
    root = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]) @ vectors.swapaxes(1, 2)
    return (root @ generator.standard_normal((count or len(root), values.shape[1], 1)))[..., 0]


def first_stage(
    generator: np.random.Generator, counts: Ints, q: float, count: int
) -> tuple[Ints, Ints]:
    """Draw each replicate's G clusters, and how many rows each takes from its two arms."""
    clusters = draw_clusters(generator, len(counts), q, count)
    donors = generator.integers(len(counts), size=clusters.shape)
    sizes = counts.sum(axis=1)
    return clusters, sizes[clusters][..., None] * counts[donors] // sizes[donors][..., None]


def draw_clusters(generator: np.random.Generator, size: int, q: float, count: int) -> Ints:
    """Draw without replacement from f or f + 1 copies of each cluster, f = floor(1/q).

    The choice between them makes the mean of 1/copies equal q (Chao and Lo 1985).
    """
    everyone = np.tile(np.arange(size), count)
    if q == 1:
        return everyone.reshape(count, size)
    if (1 / q + 1) * size >= 1e9:  # Beyond NumPy's hypergeometric, and the same to nine digits.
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


class _Moments:
    """Stage 2 integrated out: the mean and covariance of the estimate, given the counts."""

    note = "the resampling of rows is integrated out (method='moments', our own shortcut)."

    def __init__(self, sample: Sample, demean: bool, refits: Refits) -> None:
        self.moments = ArmMoments.of(sample, intercepts=demean)
        self.counts = counts = self.moments.counts
        _require_both_arms(self.moments.labels, counts)
        self.demean, self.refits, self.rank = demean, refits, sample.rank
        self.floats_each = counts.size * (sample.rank + 1 if demean else 1) + sample.rank**2

    def given_counts(self, generator: object, clusters: Ints, n: Ints) -> tuple[Floats, Floats]:
        if self.demean:
            gram, score, spread = self._demeaned(clusters, n)
        else:
            m = self.moments
            gram, score, spread = self._add(clusters, n, m.grams, m.means, m.covariances)
        bread = self.refits.inverses(gram)
        return (bread @ score[..., None])[..., 0], bread @ spread @ bread

    @staticmethod
    def _add(clusters: Ints, n: Floats, *moments: Floats) -> list[Floats]:
        """Add up cell moments, each as many times as a replicate draws from its cell."""
        cells = (2 * clusters[..., None] + np.arange(2)).reshape(len(n), -1)
        times = tally(cells, cells.shape[1], n).reshape(n.shape)
        return [np.tensordot(times, moment, 2) for moment in moments]

    def _demeaned(self, clusters: Ints, n: Ints) -> tuple[Floats, Floats, Floats]:
        """The same sums with x and u measured from each drawn cluster's new means.

        A row's score becomes [I, -x_mean] (h - u_mean k), where h = w (x, 1) u and k = w (x, 1).
        """
        r, m = self.rank, self.moments
        h, k = slice(0, r + 1), slice(r + 1, None)
        sums = np.einsum("bga,bgai->bgi", n, m.means[clusters])
        weight = sums[..., -1:]
        x_mean, u_mean = sums[..., r + 1 : -1] / weight, sums[..., r : r + 1] / weight
        weighted = (x_mean * weight).swapaxes(1, 2)
        gram = self._add(clusters, n, m.grams[..., :r, :r])[0] - weighted @ x_mean
        score = sums[..., :r].sum(axis=1) - (weighted @ u_mean)[..., 0]

        c = m.covariances
        by_power = (c[..., h, h], -c[..., h, k] - c[..., k, h], c[..., k, k])
        spread, edge = np.zeros_like(gram), np.zeros((*clusters.shape, r + 1))
        for power, part in enumerate(by_power):
            times = n * u_mean**power
            spread += self._add(clusters, times, part[..., :r, :r])[0]
            edge += np.einsum("bga,bgai->bgi", times, part[..., r][clusters])
        cross = x_mean.swapaxes(1, 2) @ (edge[..., :r] - edge[..., r:] * x_mean / 2)
        return gram, score, spread - cross - cross.swapaxes(1, 2)


class _Resampler:
    """Stage 2 as printed: draw rows with replacement from each arm, and refit."""

    note = "rows are resampled (method='rows')."

    def __init__(self, sample: Sample, demean: bool, refits: Refits) -> None:
        sample = in_canonical_order(sample)
        self.counts = counts = arm_counts(sample)
        _require_both_arms(sample.dimensions[0].labels, counts)
        rows = sample.source.collect()
        self.rows = rows.select(np.lexsort((rows.y, rows.arms)))
        self.counts, self.firsts = counts, (np.cumsum(counts) - counts.ravel()).reshape(-1, 2)
        self.demean, self.refits = demean, refits
        self.floats_each = max(len(rows), BATCH_FLOATS // 64)

    def given_counts(
        self, generator: np.random.Generator, clusters: Ints, n: Ints
    ) -> tuple[Floats, Floats]:
        products = np.array(
            [self._products(generator, *each) for each in zip(clusters, n, strict=True)]
        )
        gram, score = products[:, :-1, :-1], products[:, :-1, -1:]
        return (self.refits.inverses(gram) @ score)[..., 0], np.zeros_like(gram)

    def _products(self, generator: np.random.Generator, clusters: Ints, n: Ints) -> Floats:
        firsts, counts = (
            np.repeat(each[clusters], n.ravel()) for each in (self.firsts, self.counts)
        )
        picked = firsts + generator.integers(counts)
        weights = self.rows.root_weights
        drawn = Rows(
            self.rows.x[picked], self.rows.y[picked], None if weights is None else weights[picked]
        )
        columns = drawn.columns
        products = columns.T @ columns
        if self.demean:
            slots = np.repeat(np.arange(len(clusters)), n.sum(axis=1))
            sums = sum_by(slots, len(clusters), columns, drawn.root_weights)
            products -= (sums.T / np.bincount(slots, drawn.weights, len(clusters))) @ sums
        return products
