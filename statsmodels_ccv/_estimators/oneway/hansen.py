"""B. Hansen's cluster jackknife, whose tests are matched to the design.

Every leave-one-out estimate counts, even where leaving the cluster out makes X'X singular.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth

from ..._sums.fixed_effects.cluster_effects import cluster_level, is_nuisance
from ..._sums.regression.downdate import ClusterDowndate
from ..._sums.sample import Sample
from ..._typing import Floats, Mask
from ..._warnings import listing
from ..covariance import Covariance
from ..many_effects.between import require_few_pairs
from ..many_effects.downdate import SparseDowndate
from ..many_effects.routes import adjustment_is_sparse
from ..options import Options
from ..satterthwaite import Satterthwaite
from .leave_one_out import least_norm, row_lengths, solve_remainders

_DESCRIPTION = (
    "Standard errors are Hansen's cluster jackknife, which errs upwards. Tests and intervals "
    "divide them by a scale a that removes that bias, and use Satterthwaite degrees of freedom."
)


@dataclass(frozen=True)
class ScaledSatterthwaite(Satterthwaite):
    """Satterthwaite's df for a variance that is a^2 times too large under the working model."""

    def scales(self, restrictions: Floats) -> Floats:
        """Return Hansen's scale a for each row.

        Under independent errors, a^2 is the jackknife's expected variance over the true one.
        """
        contrasts = restrictions @ self.basis
        expected = np.sum(contrasts @ self.own.sum(axis=0) * contrasts, axis=1)
        true = np.sum(contrasts**2, axis=1)
        return np.sqrt(np.divide(expected, true, out=np.ones_like(true), where=expected > 0))

    def rescaling(self, restrictions: Floats) -> Floats:
        """Return the scale a as a matrix that multiplies R b - r: our extension to joint tests."""
        contrasts, r_factor = np.linalg.qr((restrictions @ self.basis).T)
        values, vectors = np.linalg.eigh(contrasts.T @ self.own.sum(axis=0) @ contrasts)
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        return r_factor.T @ root @ np.linalg.pinv(r_factor.T)


def hansen(sample: Sample, options: Options) -> Covariance:
    """Return Hansen's jackknife covariance, with the degrees of freedom and scales of its tests.

    It is the sum of (b_(-g) - b)(b_(-g) - b)', where b_(-g) is the solution of least norm without
    cluster g. A is X'X and A_g is cluster g's part of it.
    """
    n_clusters = sample.n_clusters
    downdate = _downdate(sample)
    regression = downdate.regression
    grams, scores = downdate.normal_equations()
    of_interest = ~is_nuisance(sample)
    # Orthonormal axes for the directions that move a reported coefficient.
    span = orth((regression.basis / row_lengths(regression.basis)).T)
    basis = regression.basis @ span
    # A column of u[g] is (A - A_g)^+ r for one of these contrasts.
    contrasts = np.broadcast_to(span, (n_clusters, *span.shape))
    u, free = solve_remainders(grams, contrasts, regression.basis)

    # Where the other clusters leave some directions free, move along them to the least norm. With
    # P = directions @ inverse the change is (I - P)(b_(-g) - b) - P b: u takes the first term, and
    # shifts the second.
    shifts = np.zeros((n_clusters, len(basis)))
    nonestimable = np.zeros(len(basis), dtype=bool)
    for cluster, directions in free.items():
        directions, inverse = least_norm(directions, basis, of_interest)
        u[cluster] -= u[cluster] @ (inverse @ basis).T @ _coordinates(basis, directions).T
        shifts[cluster] = directions @ (inverse @ sample.params)
        nonestimable |= directions.any(axis=1)

    changes = -np.einsum("grc,gr->gc", u, scores) @ basis.T - shifts
    df = _working_model(basis, u, z=u - span, q=grams @ u)
    if isinstance(downdate, SparseDowndate):
        df = replace(df, shared=downdate.shared_effects().combined(u))
    return Covariance(
        changes.T @ changes,
        n_clusters - 1,
        _DESCRIPTION,
        _least_norm_notes(sample, nonestimable & of_interest) if nonestimable.any() else (),
        satterthwaite=df,
    )


def _downdate(sample: Sample) -> ClusterDowndate:
    """Return what each cluster adds to X'X. Effects across clusters are columns, if they fit."""
    if adjustment_is_sparse(sample):
        require_few_pairs(sample.n_clusters)
        return SparseDowndate(sample.regression)
    return ClusterDowndate(cluster_level(sample))


def _coordinates(basis: Floats, directions: Floats) -> Floats:
    """Solve ``basis @ x = directions``, whatever the coefficients' units."""
    lengths = row_lengths(basis)
    return np.linalg.lstsq(basis / lengths, directions / lengths, None)[0]


def _working_model(basis: Floats, u: Floats, z: Floats, q: Floats) -> ScaledSatterthwaite:
    """Return the covariances L of the clusters' changes, for independent errors of variance 1.

    For a contrast r, u_g is (A - A_g)^+ r, z_g is u_g - r and q_g is A_g u_g. As A is the identity,
    L[g, h] = 1{g = h} u_g'q_g + z_g'z_h - z_g'q_h - q_g'z_h.
    z_g equals q_g unless A - A_g is singular.
    """
    identity = np.eye(u.shape[1])
    factors = np.concatenate([z, q], axis=1)
    core = np.block([[identity, -identity], [-identity, np.zeros_like(identity)]])
    own = u.swapaxes(1, 2) @ q + factors.swapaxes(1, 2) @ (core @ factors)
    return ScaledSatterthwaite(basis, own, factors, core)


def _least_norm_notes(sample: Sample, nonestimable: Mask) -> tuple[str, ...]:
    """Return the note on the coefficients that one cluster alone identifies."""
    names = listing(sample.names[j] for j in np.flatnonzero(nonestimable))
    note = (
        f"One cluster alone identifies {names}. When the jackknife leaves that cluster out, it "
        "takes the estimate nearest 0. So a test of 0 almost never rejects, and tests of other "
        "values can be wrong."
    )
    return (note,)
