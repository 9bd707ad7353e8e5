"""Each cluster's regression of the scores on a basis in the treatment.

The basis is an indicator for each arm, times the powers of any doses. So a cluster's regression
falls apart into one for each of its *cells*, the rows of one arm. Arrays are by cluster, then arm.
The symbols are those of "The basis" in ``docs/methods/causal.rst``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ..._thresholds.resources import FEW_COLUMNS, MAX_CELL_SQUARES
from ..._thresholds.rounding import COLLINEAR_POWERS, COLLINEAR_POWERS_IN_CELL, LEVERAGE_OF_ONE
from ..._typing import Floats, Ints, Mask
from ..grouping import products_by, sum_by, weighted_grams
from ..rows import Rows, require_memory
from ..sample import Sample, scores
from .two_means import TwoMeans


def powers(rows: Rows, degree: int) -> Floats:
    """Return the columns of B in one arm: 1, then every product of up to ``degree`` doses."""
    doses = rows.treatment.doses
    columns = [np.ones(len(rows))]
    if doses is not None:
        for count in range(1, degree + 1):
            chosen = combinations_with_replacement(range(doses.shape[1]), count)
            columns += [doses[:, each].prod(axis=1) for each in chosen]
    return np.array(columns).T


@dataclass(frozen=True)
class CellRegressions:
    """The normal equations of the scores' regression on the basis B, in every cell."""

    degree: int
    """The highest power of the doses in B."""
    grams: Floats
    """The sums of BB'. As B starts with 1, a matrix's first row holds the sums of B."""
    inverses: Floats
    """The generalised inverses of ``grams``."""
    sums: Floats
    """The sums of B times the scores."""
    usable: Mask
    """The clusters whose regression is identified, and leaves each row a residual."""
    squares: Floats | None = None
    """Without a dose: the sums of the scores' products, where keeping them saves a reading."""

    @classmethod
    def of(cls, sample: Sample, degree: int) -> CellRegressions:
        """Return the regressions, which are read only once for each sample and degree."""
        if (cls, degree) not in sample.cache:
            sample.cache[cls, degree] = cls.unchecked(sample, degree)._without_exact_fits(sample)
        return sample.cache[cls, degree]

    @classmethod
    def unchecked(cls, sample: Sample, degree: int) -> CellRegressions:
        """Read the regressions, supposing that none fits a row exactly on account of its dose."""
        n_clusters = sample.sizes[0]
        n_arms = sample.treatment.n_arms
        size = n_clusters * n_arms
        width = (degree + 1) ** sample.treatment.n_doses
        require_memory(
            size * width * sample.rank, "The sums by cluster and arm", "Use cov_type='cluster'."
        )
        keep_squares = _squares_are_worth_keeping(sample, size)
        sums_of = partial(_cell_products, n_arms, size, degree, keep_squares)
        grams, sums, squares = sample.total(sums_of, size)
        grams = grams.reshape(n_clusters, n_arms, *grams.shape[1:])
        sums = sums.reshape(n_clusters, n_arms, *sums.shape[1:])
        if not sample.treatment.n_doses:  # Each Gram matrix is just the cell's count.
            usable = grams.min(axis=(1, 2, 3)) >= 2
            inverses = 1 / np.maximum(grams, 1)
            return cls(degree, grams, inverses, sums, usable, squares if keep_squares else None)
        inverses, identified = _inverses(grams)
        return cls(degree, grams, inverses, sums, identified)

    def _without_exact_fits(self, sample: Sample) -> CellRegressions:
        """Mark as unusable the clusters in which a row's dose gives it a leverage of 1."""
        if not sample.treatment.n_doses:
            return self
        count = partial(_count_exact_fits, self.degree, self.inverses)
        return replace(self, usable=self.usable & (sample.total(count, len(self.usable)) == 0))

    @property
    def counts(self) -> Floats:
        """The number of rows in each cell."""
        return self.grams[:, :, 0, 0]

    @property
    def weights(self) -> Floats:
        """G_m^-1 times the mean of B over all rows. A row's b_i is its B times these."""
        mean = self.grams[:, :, 0].sum(axis=0) / self.counts.sum()
        return np.einsum("gaij,aj->gai", self.inverses, mean)

    def noise(self, sample: Sample, shrunk: Floats, unsampled: float) -> Floats:
        """Return the sums of s_i and of (a_i^2 + (1 - p) N_m b_i^2) s_i, in the usable clusters.

        s_i estimates a row's own noise. ``shrunk`` takes the place of `weights`, and ``unsampled``
        is 1 - p.
        """
        n_arms = self.counts.shape[1]
        cells = _ByCell(
            inverses=_flatten(self.inverses),
            slopes=_flatten(self.inverses @ self.sums),
            weights=_flatten(shrunk),
            cluster_sizes=np.repeat(self.counts.sum(axis=1), n_arms),
            usable=np.repeat(self.usable, n_arms),
        )
        if sample.treatment.n_doses:
            return sample.total(partial(_noise_of_doses, n_arms, self.degree, unsampled, cells))
        # Without a dose, a cell's rows share their leverage and their b_i.
        h, b = cells.inverses[:, 0, 0], cells.weights[:, 0]
        factors = _noise_factors(h, b, cells.cluster_sizes, cells.usable, unsampled)
        if self.squares is not None:
            totals = self.sums.reshape(len(factors), -1)
            centred = self.squares - totals[:, :, None] * cells.slopes
            return np.einsum("cw,cij->wij", factors, centred)
        return sample.total(partial(_noise_of_arms, n_arms, cells.slopes[:, 0].T.copy(), factors))


class _ByCell(NamedTuple):
    """What a row needs to know of its cell's regression, indexed by `Rows.cells`."""

    inverses: Floats
    slopes: Floats
    weights: Floats
    cluster_sizes: Floats
    usable: Mask


def _flatten(by_cluster_and_arm: Floats) -> Floats:
    return by_cluster_and_arm.reshape(-1, *by_cluster_and_arm.shape[2:])


def _squares_are_worth_keeping(sample: Sample, n_cells: int) -> bool:
    """Whether the scores' products by cell fit in memory, and cost less than another reading."""
    if n_cells * sample.rank**2 >= MAX_CELL_SQUARES:
        return False
    return sample.rank <= FEW_COLUMNS or not sample.source.in_memory


def _cell_products(
    n_arms: int, size: int, degree: int, keep_squares: bool, rows: Rows
) -> tuple[Floats, ...]:
    """Return one block's part of the grams, sums and squares of `CellRegressions`."""
    if rows.treatment.doses is None:  # The basis is 1.
        counts, sums, squares = _arm_sums(n_arms, size, keep_squares, rows)
        return counts.astype(float)[:, None, None], sums[:, None], squares
    cells, basis = rows.cells(n_arms), powers(rows, degree)
    grams = products_by(cells, size, basis, basis)
    return grams, products_by(cells, size, basis * rows.y[:, None], rows.x), np.zeros(0)


def _arm_sums(
    n_arms: int, size: int, keep_squares: bool, rows: Rows
) -> tuple[Ints, Floats, Floats]:
    """Sum by cell the rows, their scores and, if they are to be kept, the scores' products."""
    if n_arms == 2 and keep_squares and (short := TwoMeans.of(size, rows)):
        return short.counts, short.scores, short.score_squares
    cells, row_scores = rows.cells(n_arms), scores(rows)
    squares = products_by(cells, size, row_scores, row_scores) if keep_squares else np.zeros(0)
    return np.bincount(cells, minlength=size), sum_by(cells, size, row_scores), squares


def _inverses(grams: Floats) -> tuple[Floats, Mask]:
    """Invert each cell's Gram matrix in the directions in which its arm's doses vary at all.

    Also return which clusters vary in all those directions, so that their regression is identified.
    """
    pooled = grams.sum(axis=0)
    lengths = np.sqrt(np.einsum("aii->ai", pooled))
    lengths[lengths == 0] = 1
    values, vectors = np.linalg.eigh(pooled / lengths[:, :, None] / lengths[:, None, :])
    varies = values > COLLINEAR_POWERS
    whitening = vectors / lengths[:, :, None] / np.sqrt(np.where(varies, values, np.inf))[:, None]
    values, vectors = np.linalg.eigh(whitening.swapaxes(1, 2) @ grams @ whitening)
    kept = values > COLLINEAR_POWERS_IN_CELL * values[..., -1:]
    root = whitening @ vectors / np.sqrt(np.where(kept, values, np.inf))[:, :, None]
    identified = (kept.sum(axis=2) == varies.sum(axis=1)).all(axis=1)
    return root @ root.swapaxes(2, 3), identified


def _leverages(basis: Floats, inverses: Floats) -> Floats:
    """Return each row's h_i = B_i' G^-1 B_i, given its cell's inverse."""
    return np.einsum("ni,ni->n", np.einsum("nij,nj->ni", inverses, basis), basis)


def _count_exact_fits(degree: int, inverses: Floats, rows: Rows) -> Floats:
    """Count each cluster's rows that have a leverage of 1."""
    row_inverses = inverses[rows.clusters[0], rows.treatment.arms]
    exact = _leverages(powers(rows, degree), row_inverses) > 1 - LEVERAGE_OF_ONE
    return np.bincount(rows.clusters[0], exact, len(inverses))


def _noise_factors(h: Floats, b: Floats, n: Floats, usable: Mask, unsampled: float) -> Floats:
    """Return what multiplies a squared residual in each sum of `CellRegressions.noise`.

    ``h`` is the leverage, ``b`` is b_i, and ``n`` is the cluster's size N_m.
    """
    to_s = usable / np.maximum(1 - h, LEVERAGE_OF_ONE)
    a = 1 - n * b
    return np.column_stack([to_s, to_s * (a**2 + unsampled * n * b**2)])


def _noise_of_arms(n_arms: int, means: Floats, factors: Floats, rows: Rows) -> Floats:
    """Return one block's noise without doses, where a residual is a score less its cell's mean."""
    cells = rows.cells(n_arms)
    return weighted_grams(factors.take(cells, axis=0), scores(rows) - means.take(cells, axis=1).T)


def _noise_of_doses(
    n_arms: int, degree: int, unsampled: float, by_cell: _ByCell, rows: Rows
) -> Floats:
    """Return one block's noise with doses, where each row has its own leverage and b_i."""
    cells = rows.cells(n_arms)
    basis = powers(rows, degree)
    inverses, slopes, weights, sizes, usable = (each.take(cells, axis=0) for each in by_cell)
    residuals = scores(rows) - np.einsum("ni,nir->nr", basis, slopes)
    h = _leverages(basis, inverses)
    b = np.einsum("ni,ni->n", basis, weights)
    return weighted_grams(_noise_factors(h, b, sizes, usable, unsampled), residuals)
