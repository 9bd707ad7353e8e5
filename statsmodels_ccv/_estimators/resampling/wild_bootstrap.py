"""The restricted wild cluster bootstrap (Cameron, Gelbach and Miller 2008), from cluster sums.

A replicate multiplies each cluster's residuals under the hypothesis by a random weight v. Its
estimate is then linear in v and its variance quadratic, so no replicate reads the rows (Roodman,
Nielsen, MacKinnon and Webb 2019).
"""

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
from ..._thresholds.resources import MAX_ENUMERATED_CLUSTERS
from ..._thresholds.rounding import SINGULAR, ZERO_JOINT_VARIANCE, ZERO_VARIANCE
from ..._typing import Floats
from ..many_effects.routes import wild_is_sparse
from ..many_effects.wild import RefittedScores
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
"""Each distribution of the weights: its values, and their chances unless those are equal."""


@dataclass(frozen=True)
class WildOptions(BootstrapOptions):
    """The options of the wild cluster bootstrap. ``weights`` names the distribution of v."""

    n_boot: int = 9999
    weights: str = one_of(*_WEIGHTS)


def weighted_dimension(sample: Sample) -> int:
    """Return the dimension whose clusters get the weights: the one with the fewest."""
    return int(np.argmin(sample.sizes))


def is_enumerated(sample: Sample, options: WildOptions) -> bool:
    """Whether ``n_boot`` is enough to use every pattern of Rademacher signs once."""
    if options.weights != "rademacher" or sample.n_clusters > MAX_ENUMERATED_CLUSTERS:
        return False
    return 2**sample.n_clusters <= options.n_boot


def wild_bootstrap(sample: Sample, restriction: Floats, options: WildOptions) -> Replicates:
    """Return the replicates for one restriction, as functions of its hypothesised value."""
    regression, is_sparse = regression_to_refit(sample, 2)
    (contrast,), cells, score, (slope,) = _cell_sums(regression, restriction[None])
    # Under the hypothesis a cell's score is score + d * slope / c'c.
    parts = (slope / (contrast @ contrast), score)
    dimension = weighted_dimension(sample)
    size = sample.n_clusters
    sums = [sum_by(cells.codes[dimension], size, part) for part in parts]
    forms: VarianceForms | RefittedScores
    if is_sparse:
        forms = RefittedScores(regression, dimension, partial(_parts_and_influence, contrast))
    else:
        forms = VarianceForms(cells, dimension, [part @ contrast for part in parts], [slope, slope])
    factor = sample_size_factor(sample, sample.rank)
    # The sample is the replicate with v = 1 and d = 0, which changes nothing.
    variance = forms.products(np.ones((1, size)), [np.zeros((1, len(contrast)))] * 2)[0, 1, 1]
    if not variance > ZERO_VARIANCE * sample.mean_square * (contrast @ contrast):
        raise ValueError(
            "the cluster-robust variance of the hypothesis is zero or negative, so it has no t "
            "statistic. With two cluster columns, pass one of them as groups."
        )
    estimates, variances, ties = [], [], []
    for v in draw_weights(sample, options, size + len(contrast)):
        changes = [v @ each for each in sums]
        products = factor * forms.products(v, changes)
        estimates.append([change @ contrast for change in changes])
        variances.append([products[:, 0, 0], 2 * products[:, 0, 1], products[:, 1, 1]])
        ties.append(np.ptp(v, axis=1) == 0)
    return Replicates(
        np.sqrt(factor * variance),
        np.hstack(estimates),
        np.hstack(variances),
        np.hstack(ties),
        is_enumerated(sample, options),
    )


def wild_walds(
    sample: Sample, restrictions: Floats, distances: Floats, options: WildOptions
) -> tuple[float, Floats]:
    """Return the sample's Wald statistic of several restrictions, and the replicates'.

    The rows of ``restrictions @ sample.basis`` must be orthonormal. ``distances`` is R b - r.
    Replicates whose covariance is singular are left out.
    """
    regression, is_sparse = regression_to_refit(sample, len(restrictions))
    contrasts, cells, score, slopes = _cell_sums(regression, restrictions)
    dimension = weighted_dimension(sample)
    size = sample.n_clusters
    q = len(contrasts)
    restricted = score + np.tensordot(distances, slopes, 1)
    sums = sum_by(cells.codes[dimension], size, restricted)
    forms: VarianceForms | RefittedScores
    if is_sparse:
        columns = partial(_restricted_and_influences, contrasts, distances)
        forms = RefittedScores(regression, dimension, columns)
    else:
        forms = VarianceForms(cells, dimension, list(contrasts @ restricted.T), list(slopes))
    factor = sample_size_factor(sample, sample.rank)
    floor = ZERO_JOINT_VARIANCE * sample.mean_square

    def walds(v: Floats) -> Floats:
        changes = v @ sums
        values, vectors = np.linalg.eigh(factor * forms.products(v, [changes] * q))
        values[values[:, 0] < np.maximum(SINGULAR * values[:, -1], floor)] = np.nan
        return np.sum(np.einsum("bi,bij->bj", changes @ contrasts.T, vectors) ** 2 / values, axis=1)

    (observed,) = walds(np.ones((1, size)))
    if np.isnan(observed):
        raise ValueError(
            f"the cluster-robust covariance of the {q} restrictions is singular or negative, as "
            f"happens with too many for {size} clusters. Test fewer, or use one cluster column."
        )
    statistics = []
    for v in draw_weights(sample, options, q * (size + score.shape[1] + q)):
        repeats_sample = np.ptp(v, axis=1) == 0
        statistics.append(np.where(repeats_sample, observed, walds(v)))
    drawn = np.concatenate(statistics)
    return float(observed), drawn[~np.isnan(drawn)]


def regression_to_refit(sample: Sample, n_scores: int) -> tuple[Sample, bool]:
    """Return the regression that each replicate refits, with its clusters in canonical order.

    Absorbed effects that are not nested in the weighted clusters become columns. The second value
    says whether they were too many for that, so that `RefittedScores` must refit them.
    ``n_scores`` is how many scores each cluster has.
    """
    nested = nested_sets(sample)[weighted_dimension(sample)]
    ordered = in_canonical_order(sample)
    if wild_is_sparse(sample, nested, n_scores):
        return ordered, True
    return with_explicit_effects(ordered, nested), False


def _parts_and_influence(contrast: Floats, rows: Rows) -> tuple[Floats, Floats]:
    """Return the two parts of the restricted residual, x c / c'c and u, and then x c."""
    influence = rows.x @ contrast
    return np.column_stack([influence / (contrast @ contrast), rows.y]), influence[:, None]


def _restricted_and_influences(
    contrasts: Floats, distances: Floats, rows: Rows
) -> tuple[Floats, Floats]:
    """Return the residual under several restrictions, and x c for each of their contrasts."""
    influences = rows.x @ contrasts.T
    return (rows.y + influences @ distances)[:, None], influences


def _cell_sums(regression: Sample, restrictions: Floats) -> tuple[Floats, Cells, Floats, Floats]:
    """Return the contrasts c, the cells, each cell's score x'u, and its slope x'x c for each c.

    Cells are the occupied intersections of the clusters.
    """
    contrasts = restrictions @ regression.basis
    cells = regression.cells(partial(_scores_and_slopes, contrasts))
    score, *slopes = np.split(cells.values, 1 + len(contrasts), axis=1)
    return contrasts, cells, score, np.array(slopes)


def _scores_and_slopes(contrasts: Floats, rows: Rows) -> Floats:
    return np.hstack([rows.x * each[:, None] for each in (rows.y, *(contrasts @ rows.x.T))])


def draw_weights(sample: Sample, options: WildOptions, floats_each: int) -> Iterator[Floats]:
    """Yield batches of weights v: a row for each replicate, and a column for each cluster."""
    size = sample.n_clusters
    enumerated = is_enumerated(sample, options)
    generator = np.random.default_rng(options.rng)
    values, chances = _WEIGHTS[options.weights]
    done = 0
    total = 2**size if enumerated else options.n_boot
    for count in batches(total, floats_each, "wild bootstrap", options.progress):
        if enumerated:  # Replicate k takes its signs from the binary digits of k.
            yield values[np.arange(done, done + count)[:, None] >> np.arange(size) & 1]
        else:
            yield generator.choice(values, (count, size), p=chances)
        done += count


class VarianceForms:
    """A replicate's covariances as quadratic forms in its weights v and its changes b.

    Each term of them is a sum of products of A v - K b, where A sums the cells' scores for a
    contrast by cluster and by weight, and K sums their slopes by cluster. For two of the
    ``scores``, i and j, ``aa``, ``ak`` and ``kk`` hold A_i'A_j, A_i'K_j and K_i'K_j, added over the
    terms of inclusion and exclusion.
    """

    def __init__(
        self, cells: Cells, dimension: int, scores: list[Floats], slopes: list[Floats]
    ) -> None:
        weight_of = cells.codes[dimension]
        size = cells.sizes[dimension]
        count, rank = len(scores), slopes[0].shape[1]
        require_memory(count**2 * (size + rank) * rank, "This test", "Test fewer restrictions.")
        pairs = list(product(range(count), repeat=2))
        self.aa = {pair: sparse.csr_array((size, size)) for pair in pairs}
        self.ak = np.zeros((count, count, size, rank))
        self.kk = np.zeros((count, count, rank, rank))
        for factor, codes, n in intersections(cells, "each"):
            a = [sparse.csr_array((each, (codes, weight_of)), (n, size)) for each in scores]
            k = [sum_by(codes, n, each) for each in slopes]
            for i, j in pairs:
                self.aa[i, j] += factor * (a[i].T @ a[j])
                self.ak[i, j] += factor * (a[i].T @ k[j])
                self.kk[i, j] += factor * (k[i].T @ k[j])

    def products(self, v: Floats, b: list[Floats]) -> Floats:
        """Return each replicate's covariance matrix, given its weights and its changes."""
        covariances = np.empty((len(v), len(b), len(b)))
        for i, j in combinations_with_replacement(range(len(b)), 2):
            rest = (b[i] @ self.kk[i, j] - v @ self.ak[i, j]) * b[j] - v @ self.ak[j, i] * b[i]
            quadratic = np.einsum("bg,bg->b", v @ self.aa[i, j], v)
            covariances[:, i, j] = covariances[:, j, i] = quadratic + rest.sum(axis=1)
        return covariances
