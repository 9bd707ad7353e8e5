"""The restricted wild cluster bootstrap (Cameron, Gelbach and Miller 2008), from cluster sums."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import sparse

from ..._sums.fixed_effects.cluster_effects import nested_sets
from ..._sums.grouping import Cells, sum_by
from ..._sums.rows import Rows, require_memory
from ..._sums.sample import Sample
from ..._sums.transforms import in_canonical_order, with_explicit_effects
from ..._typing import Floats
from ..multiway.inclusion_exclusion import intersections, sample_size_factor
from ..options import BootstrapOptions, one_of
from .inversion import Replicates
from .replicates import batches

_GOLDEN = (1 + 5**0.5) / 2
_WEIGHTS = {
    "rademacher": (np.array([-1.0, 1.0]), None),
    "webb": (np.sqrt([0.5, 1, 1.5] * 2) * np.repeat([-1, 1], 3), None),
    "mammen": (np.array([1 - _GOLDEN, _GOLDEN]), np.array([_GOLDEN, _GOLDEN - 1]) / 5**0.5),
}


@dataclass(frozen=True)
class WildOptions(BootstrapOptions):
    n_boot: int = 9999
    weights: str = one_of(*_WEIGHTS)


def weighted_dimension(sample: Sample) -> int:
    """The one whose clusters are given the weights."""
    return int(np.argmin(sample.sizes))


def is_enumerated(sample: Sample, options: WildOptions) -> bool:
    size = sample.n_clusters
    return options.weights == "rademacher" and size < 63 and 2**size <= options.n_boot


def wild_bootstrap(sample: Sample, restriction: Floats, options: WildOptions) -> Replicates:
    """For one restriction, whatever value it is tested against."""
    (contrast,), cells, score, (slope,) = _cell_sums(sample, restriction[None])
    # Under the hypothesis a cell's score is score + d * slope / c'c.
    parts = (slope / (contrast @ contrast), score)
    dimension, size = weighted_dimension(sample), sample.n_clusters
    sums = [sum_by(cells.codes[dimension], size, part) for part in parts]
    forms = _VarianceForms(cells, dimension, [part @ contrast for part in parts], [slope, slope])
    factor, variance = sample_size_factor(sample, sample.rank), forms.aa[1, 1].sum()
    if not variance > 1e-14 * sample.mean_square * (contrast @ contrast):
        raise ValueError(
            "the cluster-robust variance of the hypothesis is zero or negative, so it has no t "
            "statistic. With two cluster columns, pass one of them as groups."
        )
    estimates, variances, ties = [], [], []
    for v in _weights(sample, options, size + len(contrast)):
        changes = [v @ each for each in sums]
        products = factor * forms.products(v, changes)
        estimates.append([change @ contrast for change in changes])
        variances.append([products[:, 0, 0], 2 * products[:, 0, 1], products[:, 1, 1]])
        ties.append(np.ptp(v, axis=1) == 0)
    drawn = np.hstack(estimates), np.hstack(variances), np.hstack(ties)
    return Replicates(np.sqrt(factor * variance), *drawn, is_enumerated(sample, options))


def wild_walds(
    sample: Sample, restrictions: Floats, distances: Floats, options: WildOptions
) -> tuple[float, Floats]:
    """The Wald statistic of R b - r = 0, and the replicates'. The contrasts are orthonormal."""
    contrasts, cells, score, slopes = _cell_sums(sample, restrictions)
    dimension, size, q = weighted_dimension(sample), sample.n_clusters, len(contrasts)
    restricted = score + np.tensordot(distances, slopes, 1)
    sums = sum_by(cells.codes[dimension], size, restricted)
    forms = _VarianceForms(cells, dimension, list(contrasts @ restricted.T), list(slopes))
    factor, floor = sample_size_factor(sample, sample.rank), 1e-12 * sample.mean_square

    def walds(v: Floats) -> Floats:
        changes = v @ sums
        values, vectors = np.linalg.eigh(factor * forms.products(v, [changes] * q))
        values[values[:, 0] < np.maximum(1e-10 * values[:, -1], floor)] = np.nan
        return np.sum(np.einsum("bi,bij->bj", changes @ contrasts.T, vectors) ** 2 / values, axis=1)

    (observed,) = walds(np.ones((1, size)))
    if np.isnan(observed):
        raise ValueError(
            f"the cluster-robust covariance of the {q} restrictions is singular or negative, as "
            f"happens with too many for {size} clusters. Test fewer, or use one cluster column."
        )
    drawn = np.concatenate(
        [
            np.where(np.ptp(v, axis=1) == 0, observed, walds(v))
            for v in _weights(sample, options, q * (size + score.shape[1] + q))
        ]
    )
    return float(observed), drawn[~np.isnan(drawn)]


def _cell_sums(sample: Sample, restrictions: Floats) -> tuple[Floats, Cells, Floats, Floats]:
    """The contrasts c, the cells, and each one's x'u and, for each contrast, x'x c."""
    nested = nested_sets(sample)[weighted_dimension(sample)]
    level = in_canonical_order(with_explicit_effects(sample, nested))
    contrasts = restrictions @ level.basis
    cells = level.cells(partial(_scores_and_slopes, contrasts))
    score, *slopes = np.split(cells.values, 1 + len(contrasts), axis=1)
    return contrasts, cells, score, np.array(slopes)


def _scores_and_slopes(contrasts: Floats, rows: Rows) -> Floats:
    return np.hstack([rows.x * each[:, None] for each in (rows.y, *(contrasts @ rows.x.T))])


def _weights(sample: Sample, options: WildOptions, floats_each: int) -> Iterator[Floats]:
    """Batches of replicates, with a weight for each cluster."""
    size, enumerated, done = sample.n_clusters, is_enumerated(sample, options), 0
    generator, (values, chances) = np.random.default_rng(options.rng), _WEIGHTS[options.weights]
    total = 2**size if enumerated else options.n_boot
    for count in batches(total, floats_each, "wild bootstrap", options.progress):
        if enumerated:
            yield values[np.arange(done, done + count)[:, None] >> np.arange(size) & 1]
        else:
            yield generator.choice(values, (count, size), p=chances)
        done += count


class _VarianceForms:
    """A replicate's covariances as quadratic forms in its weights v and its changes b.

    Each term of them is a sum of products of A v - K b, where A sums the cells' scores for a
    contrast by cluster and by weight, and K sums their slopes by cluster.
    """

    def __init__(
        self, cells: Cells, dimension: int, scores: list[Floats], slopes: list[Floats]
    ) -> None:
        owner, size = cells.codes[dimension], cells.sizes[dimension]
        count, rank = len(scores), slopes[0].shape[1]
        require_memory(count**2 * (size + rank) * rank, "This test", "Test fewer restrictions.")
        pairs = list(product(range(count), repeat=2))
        self.aa = {pair: sparse.csr_array((size, size)) for pair in pairs}
        self.ak = np.zeros((count, count, size, rank))
        self.kk = np.zeros((count, count, rank, rank))
        for factor, codes, n in intersections(cells, "each"):
            a = [sparse.csr_array((each, (codes, owner)), (n, size)) for each in scores]
            k = [sum_by(codes, n, each) for each in slopes]
            for i, j in pairs:
                self.aa[i, j] += factor * (a[i].T @ a[j])
                self.ak[i, j] += factor * (a[i].T @ k[j])
                self.kk[i, j] += factor * (k[i].T @ k[j])

    def products(self, v: Floats, b: list[Floats]) -> Floats:
        found = np.empty((len(v), len(b), len(b)))
        for i, j in combinations_with_replacement(range(len(b)), 2):
            rest = (b[i] @ self.kk[i, j] - v @ self.ak[i, j]) * b[j] - v @ self.ak[j, i] * b[i]
            own = np.einsum("bg,bg->b", v @ self.aa[i, j], v)
            found[:, i, j] = found[:, j, i] = own + rest.sum(axis=1)
        return found
