"""B. Hansen's jackknife: no cluster is dropped, and tests are matched to the design."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from ..._sums.fixed_effects.cluster_effects import cluster_level, is_nuisance
from ..._sums.sample import Sample
from ..._typing import Floats, Mask
from ..._warnings import listing
from ..covariance import Covariance
from ..options import Options
from ..satterthwaite import Satterthwaite
from .leave_one_out import least_norm, row_lengths, solve_remainders

_DESCRIPTION = (
    "Standard errors are Hansen's cluster jackknife, which errs upwards. Tests and intervals "
    "divide them by a scale a that removes that bias, and use Satterthwaite degrees of freedom."
)


@dataclass(frozen=True)
class ScaledSatterthwaite(Satterthwaite):
    """For a variance that is too large under the working model, by a factor a^2."""

    def scales(self, restrictions: Floats) -> Floats:
        """a, the root of tr L over r'(X'X)^-1 r, for each row."""
        contrasts = restrictions @ self.basis
        expected = np.sum(contrasts @ self.own.sum(axis=0) * contrasts, axis=1)
        true = np.sum(contrasts**2, axis=1)
        return np.sqrt(np.divide(expected, true, out=np.ones_like(true), where=expected > 0))

    def rescaling(self, restrictions: Floats) -> Floats:
        """Our extension to joint tests: a as a matrix, by which to multiply R b - r."""
        contrasts, triangle = np.linalg.qr((restrictions @ self.basis).T)
        values, vectors = np.linalg.eigh(contrasts.T @ self.own.sum(axis=0) @ contrasts)
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        return triangle.T @ root @ np.linalg.pinv(triangle.T)


def hansen(sample: Sample, options: Options) -> Covariance:
    """The sum of (b_(-g) - b)^2, where b_(-g) is the solution of least norm."""
    level = cluster_level(sample)
    basis, grams, size = level.basis, level.cluster_grams, sample.n_clusters
    span = orth((basis / row_lengths(basis)).T)  # It holds every contrast.
    # A column of u[g] is (A - A_g)^+ r for one of these contrasts.
    u, free = solve_remainders(grams, np.broadcast_to(span, (size, *span.shape)), basis)
    basis, shifts, lost = basis @ span, np.zeros((size, len(basis))), np.zeros(len(basis), bool)
    for cluster, directions in free.items():
        directions, shares = least_norm(directions, basis, ~is_nuisance(sample))
        u[cluster] -= u[cluster] @ (shares @ basis).T @ _coordinates(basis, directions).T
        shifts[cluster] = directions @ (shares @ sample.params)
        lost |= directions.any(axis=1)
    changes = -np.einsum("grc,gr->gc", u, level.cluster_scores) @ basis.T - shifts
    notes = _least_norm_notes(sample, lost & ~is_nuisance(sample)) if lost.any() else ()
    reference = _reference(basis, u, u - span, grams @ u)
    return Covariance(changes.T @ changes, size - 1, _DESCRIPTION, notes, satterthwaite=reference)


def _coordinates(basis: Floats, directions: Floats) -> Floats:
    """Solve ``basis @ x = directions``, whatever the coefficients' units."""
    lengths = row_lengths(basis)
    return np.linalg.lstsq(basis / lengths, directions / lengths, None)[0]


def _reference(basis: Floats, u: Floats, z: Floats, q: Floats) -> ScaledSatterthwaite:
    """L[g, h] = 1{g = h} u_g'q_g + z_g'z_h - z_g'q_h - q_g'z_h, since A is the identity."""
    identity, factors = np.eye(u.shape[1]), np.concatenate([z, q], axis=1)
    core = np.block([[identity, -identity], [-identity, 0 * identity]])
    own = u.swapaxes(1, 2) @ q + factors.swapaxes(1, 2) @ (core @ factors)
    return ScaledSatterthwaite(basis, own, factors, core)


def _least_norm_notes(sample: Sample, lost: Mask) -> tuple[str, ...]:
    names = listing(sample.names[j] for j in np.flatnonzero(lost))
    return (
        f"One cluster alone identifies {names}. Without it the estimate is taken as the one "
        "nearest 0, so a test of 0 almost never rejects, and tests of other values can be wrong.",
    )
