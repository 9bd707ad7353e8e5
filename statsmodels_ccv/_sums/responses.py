"""Each cluster's regression of the scores on a basis in the treatment.

The basis is an indicator for each arm, times the powers of any doses. So a cluster's regression
falls apart into one for each of its *cells*, the rows of one arm. Arrays are by cluster, then arm.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from .._typing import Floats, Mask
from .grouping import products_by, weighted_grams
from .rows import Rows, require_memory
from .sample import Sample, scores


def powers(rows: Rows, degree: int) -> Floats:
    """1, then every product of up to ``degree`` doses."""
    doses, columns = rows.treatment.doses, [np.ones(len(rows))]
    for count in range(1, degree + 1) if doses is not None else ():
        assert doses is not None
        chosen = combinations_with_replacement(range(doses.shape[1]), count)
        columns += [doses[:, each].prod(axis=1) for each in chosen]
    return np.array(columns).T


@dataclass(frozen=True)
class Responses:
    degree: int
    grams: Floats
    """The sums of BB'. As B starts with 1, a matrix's first row holds the sums of B."""
    inverses: Floats
    sums: Floats
    """The sums of B times the scores."""
    usable: Mask
    """The clusters whose regression is identified, and leaves each row a residual."""

    @classmethod
    def of(cls, sample: Sample, degree: int) -> Responses:
        shape = sample.sizes[0], sample.treatment.n_arms
        size, width = shape[0] * shape[1], (degree + 1) ** sample.treatment.n_doses
        require_memory(
            size * width * sample.rank, "The sums by cluster and arm", "Use cov_type='cluster'."
        )
        found = sample.total(partial(_products, shape[1], size, degree), size)
        grams, sums = (each.reshape(*shape, *each.shape[1:]) for each in found)
        if not sample.treatment.n_doses:
            usable = grams.min(axis=(1, 2, 3)) >= 2
            return cls(degree, grams, 1 / np.maximum(grams, 1), sums, usable)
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
        by_cell = (self.inverses, self.inverses @ self.sums, shrunk)
        inverses, slopes, weights = (each.reshape(-1, *each.shape[2:]) for each in by_cell)
        sizes = self.counts.sum(axis=1)
        return sample.total(
            partial(_noise, self.degree, self.usable, sizes, unsampled, inverses, slopes, weights)
        )


def _products(n_arms: int, size: int, degree: int, rows: Rows) -> tuple[Floats, Floats]:
    cells, basis = rows.cells(n_arms), powers(rows, degree)
    grams = products_by(cells, size, basis, basis)
    return grams, products_by(cells, size, basis * rows.y[:, None], rows.x)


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


def _noise(
    degree: int,
    usable: Mask,
    sizes: Floats,
    unsampled: float,
    inverses: Floats,
    slopes: Floats,
    weights: Floats,
    rows: Rows,
) -> Floats:
    clusters, cells = rows.clusters[0], rows.cells(len(weights) // len(sizes))
    basis, n = powers(rows, degree), sizes.take(clusters)
    residuals = scores(rows) - np.einsum("ni,nir->nr", basis, slopes.take(cells, axis=0))
    remaining = np.maximum(1 - _leverages(basis, inverses.take(cells, axis=0)), 1e-6)
    b = np.einsum("ni,ni->n", basis, weights.take(cells, axis=0))
    once = usable.take(clusters) / remaining
    both = np.array([once, once * ((1 - n * b) ** 2 + unsampled * n * b**2)]).T
    return weighted_grams(both, residuals)
