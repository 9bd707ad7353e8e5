"""Each cluster's regression of the scores on a basis in the treatment.

The basis is an indicator for each arm, times the powers of any doses. So a cluster's regression
falls apart into one for each of its *cells*, the rows of one arm. Arrays are by cluster, then arm.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Mask
from ..grouping import products_by, sum_by, weighted_grams
from ..rows import Rows, require_memory
from ..sample import Sample, scores


def powers(rows: Rows, degree: int) -> Floats:
    """1, then every product of up to ``degree`` doses."""
    doses, columns = rows.treatment.doses, [np.ones(len(rows))]
    for count in range(1, degree + 1) if doses is not None else ():
        assert doses is not None
        chosen = combinations_with_replacement(range(doses.shape[1]), count)
        columns += [doses[:, each].prod(axis=1) for each in chosen]
    return np.array(columns).T


@dataclass(frozen=True)
class CellRegressions:
    degree: int
    grams: Floats
    """The sums of BB'. As B starts with 1, a matrix's first row holds the sums of B."""
    inverses: Floats
    sums: Floats
    """The sums of B times the scores."""
    usable: Mask
    """The clusters whose regression is identified, and leaves each row a residual."""
    squares: Floats | None = None
    """Without a dose: the sums of the scores' products, where keeping them saves a reading."""

    @classmethod
    def of(cls, sample: Sample, degree: int) -> CellRegressions:
        if (cls, degree) not in sample.cache:
            sample.cache[cls, degree] = cls._read(sample, degree)
        return sample.cache[cls, degree]

    @classmethod
    def _read(cls, sample: Sample, degree: int) -> CellRegressions:
        shape = sample.sizes[0], sample.treatment.n_arms
        size, width = shape[0] * shape[1], (degree + 1) ** sample.treatment.n_doses
        require_memory(
            size * width * sample.rank, "The sums by cluster and arm", "Use cov_type='cluster'."
        )
        at_once = size * sample.rank**2 < 2**24 and (sample.rank < 4 or not sample.source.in_memory)
        *found, squares = sample.total(partial(_products, shape[1], size, degree, at_once), size)
        grams, sums = (each.reshape(*shape, *each.shape[1:]) for each in found)
        if not sample.treatment.n_doses:
            usable = grams.min(axis=(1, 2, 3)) >= 2
            return cls(
                degree, grams, 1 / np.maximum(grams, 1), sums, usable, squares if at_once else None
            )
        inverses, identified = _inverses(grams)
        saturated = sample.total(partial(_saturated, degree, inverses), shape[0])
        return cls(degree, grams, inverses, sums, identified & (saturated == 0))

    @property
    def counts(self) -> Floats:
        return self.grams[:, :, 0, 0]

    @property
    def weights(self) -> Floats:
        """G_m^-1 times the mean of B over all rows. A row's b_i is its B times these."""
        mean = self.grams[:, :, 0].sum(axis=0) / self.counts.sum()
        return np.einsum("gaij,aj->gai", self.inverses, mean)

    def noise(self, sample: Sample, shrunk: Floats, unsampled: float) -> Floats:
        """Over the usable clusters, the sums of s_i and of (a_i^2 + (1 - p) N_m b_i^2) s_i.

        ``shrunk`` takes the place of `weights`, and ``unsampled`` is 1 - p.
        """
        n_arms, slopes = self.counts.shape[1], self.inverses @ self.sums
        sizes, usable = (np.repeat(each, n_arms) for each in (self.counts.sum(axis=1), self.usable))
        inverses, slopes, weights = (
            each.reshape(-1, *each.shape[2:]) for each in (self.inverses, slopes, shrunk)
        )
        if sample.treatment.n_doses:
            by_cell = _ByCell(inverses, slopes, weights, sizes, usable)
            return sample.total(partial(_noise_of_doses, n_arms, self.degree, unsampled, by_cell))
        # Without a dose, a cell's rows share their leverage and their b_i.
        factors = _factors(inverses[:, 0, 0], weights[:, 0], sizes, usable, unsampled)
        if self.squares is not None:
            totals = self.sums.reshape(len(slopes), -1)
            centred = self.squares - totals[:, :, None] * slopes
            return np.einsum("cw,cij->wij", factors, centred)
        return sample.total(partial(_noise_of_arms, n_arms, slopes[:, 0].T.copy(), factors))


def _products(n_arms: int, size: int, degree: int, squared: bool, rows: Rows) -> tuple[Floats, ...]:
    cells, squares = rows.cells(n_arms), np.zeros(0)
    if rows.treatment.doses is None:  # The basis is 1.
        counts, each = np.bincount(cells, minlength=size)[:, None, None], scores(rows)
        squares = products_by(cells, size, each, each) if squared else squares
        return 1.0 * counts, sum_by(cells, size, each)[:, None], squares
    basis = powers(rows, degree)
    grams = products_by(cells, size, basis, basis)
    return grams, products_by(cells, size, basis * rows.y[:, None], rows.x), squares


def _inverses(grams: Floats) -> tuple[Floats, Mask]:
    """Invert each cell's Gram matrix in the directions in which its arm's doses vary at all."""
    pooled = grams.sum(axis=0)
    lengths = np.sqrt(np.einsum("aii->ai", pooled))
    lengths[lengths == 0] = 1
    values, vectors = np.linalg.eigh(pooled / lengths[:, :, None] / lengths[:, None, :])
    varies = values > 1e-11
    whitening = vectors / lengths[:, :, None] / np.sqrt(np.where(varies, values, np.inf))[:, None]
    values, vectors = np.linalg.eigh(whitening.swapaxes(1, 2) @ grams @ whitening)
    kept = values > 1e-9 * values[..., -1:]
    root = whitening @ vectors / np.sqrt(np.where(kept, values, np.inf))[:, :, None]
    return root @ root.swapaxes(2, 3), (kept.sum(axis=2) == varies.sum(axis=1)).all(axis=1)


def _leverages(basis: Floats, inverses: Floats) -> Floats:
    return np.einsum("ni,ni->n", np.einsum("nij,nj->ni", inverses, basis), basis)


def _saturated(degree: int, inverses: Floats, rows: Rows) -> Floats:
    """How many of each cluster's rows have a leverage of 1."""
    own = inverses[rows.clusters[0], rows.treatment.arms]
    exact = _leverages(powers(rows, degree), own) > 1 - 1e-6
    return np.bincount(rows.clusters[0], exact, len(inverses))


def _factors(h: Floats, b: Floats, n: Floats, usable: Mask, unsampled: float) -> Floats:
    """What a squared residual is multiplied by, in each of the two sums."""
    once = usable / np.maximum(1 - h, 1e-6)
    return np.column_stack([once, once * ((1 - n * b) ** 2 + unsampled * n * b**2)])


def _noise_of_arms(n_arms: int, means: Floats, factors: Floats, rows: Rows) -> Floats:
    cells = rows.cells(n_arms)
    return weighted_grams(factors.take(cells, axis=0), scores(rows) - means.take(cells, axis=1).T)


class _ByCell(NamedTuple):
    inverses: Floats
    slopes: Floats
    weights: Floats
    sizes: Floats
    usable: Mask


def _noise_of_doses(
    n_arms: int, degree: int, unsampled: float, by_cell: _ByCell, rows: Rows
) -> Floats:
    cells, basis = rows.cells(n_arms), powers(rows, degree)
    inverses, slopes, weights, sizes, usable = (each.take(cells, axis=0) for each in by_cell)
    residuals = scores(rows) - np.einsum("ni,nir->nr", basis, slopes)
    h, b = _leverages(basis, inverses), np.einsum("ni,ni->n", basis, weights)
    return weighted_grams(_factors(h, b, sizes, usable, unsampled), residuals)
