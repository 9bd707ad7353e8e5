"""The restricted wild cluster bootstrap (Cameron, Gelbach and Miller 2008), from cluster sums.

With d the distance of the hypothesis from the estimate, a replicate's estimate is linear in d and
its variance quadratic (Roodman, Nielsen, MacKinnon and Webb 2019). Their five coefficients are
kept, so that inverting the test draws nothing anew.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from scipy import sparse

from .._saved import Saved
from .._sums.cluster_effects import nested_sets
from .._sums.grouping import Cells, sum_by
from .._sums.rows import Rows
from .._sums.sample import Sample
from .._sums.views import in_canonical_order, with_explicit_effects
from .._typing import Floats, Mask
from .multiway import intersections, sample_size_factor
from .options import BootstrapOptions, one_of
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


@dataclass(frozen=True)
class WildReplicates(Saved):
    """Polynomials in d, highest power first, with a column for each replicate."""

    standard_error: float
    estimates: Floats
    variances: Floats
    ties: Mask
    """The replicates whose weights are all equal: they repeat the sample's statistic exactly."""
    enumerated: bool
    dimension: int
    """The dimension whose clusters were given the weights."""

    def statistics(self, distance: float) -> Floats:
        """The replicates' t statistics, less any whose two-way variance is not positive."""
        variances = np.polyval(self.variances, distance)
        variances = np.where(variances > 0, variances, np.nan)
        statistics = np.polyval(self.estimates, distance) / np.sqrt(variances)
        statistics[self.ties] = (
            np.sign(self.estimates[0, self.ties]) * distance / self.standard_error
        )
        return statistics[~np.isnan(statistics)]

    def pvalue(self, distance: float) -> float:
        """The share of statistics, the sample's own included, at least as large as the sample's."""
        statistics = np.abs(self.statistics(distance))
        extreme = np.sum(statistics >= abs(distance) / self.standard_error * (1 - 1e-9))
        own = not self.enumerated
        return float((extreme + own) / (len(statistics) + own))

    def accepted_distance(self, alpha: float, sign: int) -> float:
        """How far the hypothesis can move in one direction before the test rejects it."""
        inside, outside = 0.0, sign * self.standard_error
        while self.pvalue(outside) > alpha:
            inside, outside = outside, 1.5 * outside
            if abs(outside) > 1e3 * self.standard_error:
                return sign * np.inf
        for _ in range(45):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self.pvalue(middle) > alpha else (inside, middle)
        return inside


def wild_bootstrap(sample: Sample, restriction: Floats, options: WildOptions) -> WildReplicates:
    dimension = int(np.argmin(sample.sizes))
    size = sample.sizes[dimension]
    level = in_canonical_order(with_explicit_effects(sample, nested_sets(sample)[dimension]))
    contrast = restriction @ level.basis
    cells = level.cells(partial(_scores_and_slopes, contrast))
    score, slope = np.split(cells.values, 2, axis=1)
    # Under the hypothesis a cell's score is score + d * slope / c'c.
    parts = (slope / (contrast @ contrast), score)
    sums = [sum_by(cells.codes[dimension], size, part) for part in parts]
    forms = _VarianceForms(cells, dimension, [part @ contrast for part in parts], slope)
    factor = sample_size_factor(sample, sample.rank)
    if not forms.sample_variance > 1e-14 * sample.mean_square * (contrast @ contrast):
        raise ValueError(
            "the cluster-robust variance of the hypothesis is zero or negative, so it has no t "
            "statistic. With two cluster columns, pass one of them as groups."
        )

    enumerated = options.weights == "rademacher" and size < 63 and 2**size <= options.n_boot
    generator, (values, chances) = np.random.default_rng(options.rng), _WEIGHTS[options.weights]
    estimates, variances, ties, done = [], [], [], 0
    total = 2**size if enumerated else options.n_boot
    for count in batches(total, size + level.rank, "wild bootstrap", options.progress):
        if enumerated:
            v = values[np.arange(done, done + count)[:, None] >> np.arange(size) & 1]
        else:
            v = generator.choice(values, (count, size), p=chances)
        changes = [v @ each for each in sums]
        estimates.append([change @ contrast for change in changes])
        variances.append(factor * forms.polynomial(v, changes))
        ties.append(np.ptp(v, axis=1) == 0)
        done += count
    error = np.sqrt(factor * forms.sample_variance)
    return WildReplicates(
        error, np.hstack(estimates), np.hstack(variances), np.hstack(ties), enumerated, dimension
    )


def _scores_and_slopes(contrast: Floats, rows: Rows) -> Floats:
    return np.hstack([rows.x * rows.y[:, None], rows.x * (rows.x @ contrast)[:, None]])


class _VarianceForms:
    """A replicate's variance as quadratic forms in its weights v and its change b.

    Each term of the variance is a sum of squares of A v - K b, where A sums the cells' scores for
    the contrast by cluster and by weight, and K sums their slopes by cluster.
    """

    def __init__(self, cells: Cells, dimension: int, scores: list[Floats], slope: Floats) -> None:
        owner, size = cells.codes[dimension], cells.sizes[dimension]
        pairs = list(product(range(2), repeat=2))
        self.aa = {pair: sparse.csr_array((size, size)) for pair in pairs}
        self.ak = np.zeros((2, size, slope.shape[1]))
        self.kk = np.zeros((slope.shape[1],) * 2)
        for factor, codes, count in intersections(cells, "each"):
            a = [sparse.csr_array((each, (codes, owner)), (count, size)) for each in scores]
            k = sum_by(codes, count, slope)
            for i, j in pairs:
                self.aa[i, j] += factor * (a[i].T @ a[j])
            self.ak += factor * np.array([each.T @ k for each in a])
            self.kk += factor * (k.T @ k)
        self.sample_variance = self.aa[1, 1].sum()

    def polynomial(self, v: Floats, b: list[Floats]) -> Floats:
        fitted = [v @ each for each in self.ak]

        def form(i: int, j: int) -> Floats:
            rest = (b[i] @ self.kk - fitted[i]) * b[j] - fitted[j] * b[i]
            return np.einsum("bg,bg->b", v @ self.aa[i, j], v) + rest.sum(axis=1)

        return np.array([form(0, 0), 2 * form(0, 1), form(1, 1)])
