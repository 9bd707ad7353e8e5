"""The estimates without each cluster in turn, from sums. Every jackknife is built on them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._sums.fixed_effects.cluster_effects import is_nuisance
from ..._sums.regression.downdate import ClusterDowndate, Factors
from ..._sums.rows import Rows
from ..._sums.sample import Sample, cached_on_sample
from ..._thresholds.methods import HIGH_LEVERAGE
from ..._thresholds.rounding import COEFFICIENT_UNMOVED, DIRECTION_MOVES_COEFFICIENTS, SINGULAR
from ..._typing import Floats, Mask
from ..many_effects.downdate import downdate_of
from ..resampling.replicates import invert
from .refits import Refits, refit_influential

Unidentified = dict[int, Floats]
"""By cluster, the directions of the coefficients that only it identifies, as columns."""


@dataclass(frozen=True)
class LeaveOneOut:
    """How the estimates change when each cluster is left out.

    Where the other clusters have many solutions, the one of least norm is taken, as in Hansen's
    jackknife.
    """

    changes: Floats
    """b_(-g) - b, with a row for each cluster g."""
    lost: Unidentified
    """What is not identified without a cluster, unless it is only that one's dummy or trend."""
    refits: Refits | None = None
    """For a likelihood, what was done beyond one Newton step."""

    @classmethod
    def of(
        cls, sample: Sample, whole: Sample | None = None, in_batches: bool = False
    ) -> LeaveOneOut:
        """Leave out each cluster of a sample that is clustered in one dimension.

        If that is one of several, ``whole`` is the sample in all of them. With
        ``in_batches``, the clusters' cross-products are held a few at a time where possible.
        """
        downdate = downdate_of(sample, in_batches)
        if downdate.regression.endogenous:
            changes, unidentified = _two_stages(downdate)
        elif sample.sizes[0] == downdate.regression.nobs:
            changes, unidentified = _single_rows(downdate)
        elif in_batches:
            changes, unidentified = _least_squares_in_batches(downdate)
        else:
            changes, unidentified = _least_squares(downdate)
        refits = None
        if sample.family == "likelihood":
            changes += _beyond_the_regression(sample)
            counted = ~is_nuisance(sample if whole is None else whole)
            changes, refits = refit_influential(sample, changes, counted, downdate)
        lost = {}
        for cluster, directions in unidentified.items():
            counted = ~is_nuisance(sample if whole is None else whole)
            directions, inverse = least_norm(directions, downdate.regression.basis, counted)
            if directions.size:
                changes[cluster] -= directions @ (inverse @ (sample.params + changes[cluster]))
                lost[cluster] = directions
        return cls(changes, lost, refits)

    def covariance(self) -> Floats:
        """Return CRV3: (G - 1)/G times the sum of the changes' outer products."""
        return self.changes.T @ self.changes * (1 - 1 / len(self.changes))

    def loses(self, coefficient: int) -> Mask:
        """Find the clusters without which a coefficient is not identified, or diverges."""
        needed = [cluster for cluster, each in self.lost.items() if each[coefficient].any()]
        if self.refits:
            needed += [g for g, each in self.refits.diverging.items() if each[coefficient]]
        return np.isin(np.arange(len(self.changes)), needed)


@cached_on_sample
def leave_one_out(sample: Sample) -> LeaveOneOut:
    """Return the `LeaveOneOut` of a sample that is clustered in one dimension."""
    return LeaveOneOut.of(sample)


def row_lengths(basis: Floats) -> Floats:
    """Return a column by which to divide out the coefficients' units; 1 where a row is 0."""
    lengths = np.linalg.norm(basis, axis=1, keepdims=True)
    return np.where(lengths > 0, lengths, 1)


def least_norm(directions: Floats, basis: Floats, counted: Mask) -> tuple[Floats, Floats]:
    """Return the unidentified directions that move ``counted`` coefficients, and their inverse.

    With these two, ``b - directions @ (inverse @ b)`` is the solution in which the counted
    coefficients have the least norm.
    """
    lengths = row_lengths(basis)
    relative = directions / lengths
    _, values, right = np.linalg.svd(relative * counted[:, None], full_matrices=False)
    relative = relative @ right[values > DIRECTION_MOVES_COEFFICIENTS].T
    directions = np.where(abs(relative) > COEFFICIENT_UNMOVED, relative, 0) * lengths
    return directions, np.linalg.pinv(directions * counted[:, None], 0)


def solve_remainders(grams: Floats, right: Floats, basis: Floats) -> tuple[Floats, Unidentified]:
    """Return (I - x_g'x_g)^+ times each cluster's ``right``, and what each leaves unidentified.

    I - x_g'x_g is the Gram matrix of the remaining clusters. Only those that may be singular get
    the slower pseudo-inverse.
    """
    remainders = np.eye(grams.shape[1]) - grams
    influential = np.flatnonzero(np.trace(grams, axis1=1, axis2=2) > HIGH_LEVERAGE)
    inverses, nonestimable = invert(remainders[influential], basis)
    essential = influential[nonestimable.any(axis=1)]
    unidentified = {int(g): _null_directions(remainders[g], basis) for g in essential}
    remainders[influential] = np.eye(grams.shape[1])
    solutions = np.linalg.solve(remainders, right)
    solutions[influential] = inverses @ right[influential]
    return solutions, unidentified


def _null_directions(gram: Floats, basis: Floats) -> Floats:
    """Return the directions of the coefficients that a Gram matrix does not identify."""
    values, vectors = np.linalg.eigh(gram)
    return basis @ vectors[:, values < SINGULAR]


def _least_squares(downdate: ClusterDowndate) -> tuple[Floats, Unidentified]:
    """Find the changes in least squares, which are -(I - x_g'x_g)^-1 x_g'u_g."""
    basis = downdate.regression.basis
    grams, scores = downdate.normal_equations()
    solutions, unidentified = solve_remainders(grams, scores[:, :, None], basis)
    return -solutions[:, :, 0] @ basis.T, unidentified


def _least_squares_in_batches(downdate: ClusterDowndate) -> tuple[Floats, Unidentified]:
    """Find the changes in least squares for one run of clusters after another."""
    changes = []
    unidentified: Unidentified = {}
    for first, batch in downdate.batches():
        own_changes, own_unidentified = _least_squares(batch)
        changes.append(own_changes)
        unidentified |= {first + cluster: each for cluster, each in own_unidentified.items()}
    return np.concatenate(changes), unidentified


def _single_rows(downdate: ClusterDowndate) -> tuple[Floats, Unidentified]:
    """Find the changes where each cluster is one row: -x_i u_i / (1 - h_i), with no matrices."""
    directions, residuals, leverages = downdate.single_rows()
    essential = leverages > 1 - SINGULAR
    changes = -directions * (residuals / np.where(essential, np.inf, 1 - leverages))[:, None]
    return changes, {int(row): directions[row, :, None] for row in np.flatnonzero(essential)}


def _two_stages(downdate: ClusterDowndate) -> tuple[Floats, Unidentified]:
    """Find the changes in 2SLS, by refitting both stages from the others' z'z, z'x and z'u."""
    regression = downdate.regression
    basis = regression.basis
    regression.require_grams(4 * regression.sizes[0])
    factors = partial(_instruments, basis[list(regression.endogenous)])
    everyone = regression.total(partial(_product, factors))
    others = everyone - downdate.products(factors)
    m = len(everyone)
    zz, zx, zu = others[..., :m], others[..., m:-1], others[..., -1:]
    first_stage = zx.swapaxes(1, 2) @ invert(zz, np.zeros((0, m)))[0]
    grams = first_stage @ zx
    inverses, nonestimable = invert(grams, basis)
    essential = np.flatnonzero(nonestimable.any(axis=1))
    unidentified = {int(g): _null_directions(grams[g], basis) for g in essential}
    return (inverses @ first_stage @ zu)[:, :, 0] @ basis.T, unidentified


def _product(factors: Factors, rows: Rows) -> Floats:
    left, right = factors(rows)
    return left.T @ right


def _instruments(loadings: Floats, rows: Rows) -> tuple[Floats, Floats]:
    """Return z and [z, x, u].

    The instruments z are the fitted regressors and the spare instruments. The regressors x are the
    fitted ones plus the first stage's residuals, which ``loadings`` rotates as the sample's columns
    were.
    """
    assert rows.first_stage is not None
    spare, residuals = np.split(rows.first_stage, [-len(loadings)], axis=1)
    z = np.hstack([rows.x, spare])
    return z, np.column_stack([z, rows.x + residuals @ loadings, rows.y])


def _beyond_the_regression(sample: Sample) -> Floats:
    """Return the part of a likelihood's changes that its working regression lacks.

    An estimated dispersion causes such a part. With it the changes are one Newton step. Each
    cluster is given a leverage of 1/G here.
    """
    if sample.likelihood is not None and sample.likelihood.is_self_concordant:
        return np.zeros(1)  # Its working regression has the Hessian's own weights.
    whole, working = (each.cluster_scores @ each.basis.T for each in (sample, sample.regression))
    return (working - whole) / (1 - 1 / sample.n_clusters)
