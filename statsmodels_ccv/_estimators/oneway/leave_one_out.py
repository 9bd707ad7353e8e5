"""The estimates without each cluster in turn, from sums. Every jackknife is built on them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._sums.fixed_effects.cluster_effects import is_nuisance
from ..._sums.regression.downdate import ClusterDowndate
from ..._sums.rows import Rows
from ..._sums.sample import Sample, cached_on_sample
from ..._typing import Floats, Mask
from ..resampling.replicates import SINGULAR, invert

Unidentified = dict[int, Floats]
"""By cluster, the directions in which the coefficients are free to move without it, as columns."""


@dataclass(frozen=True)
class LeaveOneOut:
    """How the coefficients move, a row for each cluster.

    Where the other clusters have many solutions, it is the one of least norm, as in Hansen's
    jackknife. ``lost`` has those clusters, unless only their own dummies and trends are at stake.
    """

    changes: Floats
    lost: Unidentified

    @classmethod
    def of(cls, sample: Sample, whole: Sample | None = None) -> LeaveOneOut:
        """``whole`` is the sample in all its dimensions, if this is a view of one."""
        downdate = ClusterDowndate.of(sample)
        if downdate.level.endogenous:
            changes, free = _two_stages(downdate)
        elif sample.sizes[0] == downdate.level.nobs:
            changes, free = _single_rows(downdate)
        else:
            changes, free = _least_squares(downdate)
        if sample.family == "likelihood":
            changes += _beyond_the_regression(sample)
        lost, basis = {}, downdate.level.basis
        for cluster, directions in free.items():
            counted = ~is_nuisance(whole or sample)
            directions, shares = least_norm(directions, basis, counted)
            if directions.size:
                changes[cluster] -= directions @ (shares @ (sample.params + changes[cluster]))
                lost[cluster] = directions
        return cls(changes, lost)

    def covariance(self) -> Floats:
        """CRV3."""
        return self.changes.T @ self.changes * (1 - 1 / len(self.changes))

    def loses(self, coefficient: int) -> Mask:
        """The clusters without which a coefficient is not identified."""
        needed = [cluster for cluster, each in self.lost.items() if each[coefficient].any()]
        return np.isin(np.arange(len(self.changes)), needed)


@cached_on_sample
def leave_one_out(sample: Sample) -> LeaveOneOut:
    """For a sample clustered in one dimension."""
    return LeaveOneOut.of(sample)


def row_lengths(basis: Floats) -> Floats:
    """A column by which to divide out the coefficients' units; 1 where a row is 0."""
    lengths = np.linalg.norm(basis, axis=1, keepdims=True)
    return np.where(lengths > 0, lengths, 1)


def least_norm(directions: Floats, basis: Floats, counted: Mask) -> tuple[Floats, Floats]:
    """The free directions that move ``counted`` coefficients, and how to regress those on them."""
    lengths = row_lengths(basis)
    relative = directions / lengths
    _, values, right = np.linalg.svd(relative * counted[:, None], full_matrices=False)
    relative = relative @ right[values > 1e-6].T
    directions = np.where(abs(relative) > 1e-7, relative, 0) * lengths
    return directions, np.linalg.pinv(directions * counted[:, None], 0)


def solve_remainders(grams: Floats, right: Floats, basis: Floats) -> tuple[Floats, Unidentified]:
    """(I - x_g'x_g)^+ times each cluster's ``right``."""
    remainders = np.eye(grams.shape[1]) - grams
    # Leverages add up to the rank, so only a few clusters can leave a singular remainder.
    heavy = np.flatnonzero(np.trace(grams, axis1=1, axis2=2) > 0.5)
    inverses, lost = invert(remainders[heavy], basis)
    free = {int(g): _free(remainders[g], basis) for g in heavy[lost.any(axis=1)]}
    remainders[heavy] = np.eye(grams.shape[1])
    solutions = np.linalg.solve(remainders, right)
    solutions[heavy] = inverses @ right[heavy]
    return solutions, free


def _free(gram: Floats, basis: Floats) -> Floats:
    values, vectors = np.linalg.eigh(gram)
    return basis @ vectors[:, values < SINGULAR]


def _least_squares(downdate: ClusterDowndate) -> tuple[Floats, Unidentified]:
    """-(I - x_g'x_g)^-1 x_g'u_g."""
    (grams, scores), basis = downdate.normal_equations(), downdate.level.basis
    solutions, free = solve_remainders(grams, scores[:, :, None], basis)
    return -solutions[:, :, 0] @ basis.T, free


def _single_rows(downdate: ClusterDowndate) -> tuple[Floats, Unidentified]:
    """-x_i u_i / (1 - h_i), which needs no matrix for each cluster."""
    moves, residuals, leverages = downdate.single_rows()
    alone = leverages > 1 - SINGULAR
    changes = -moves * (residuals / np.where(alone, np.inf, 1 - leverages))[:, None]
    return changes, {int(row): moves[row, :, None] for row in np.flatnonzero(alone)}


def _two_stages(downdate: ClusterDowndate) -> tuple[Floats, Unidentified]:
    """Refit both stages from the other clusters' z'z, z'x and z'u."""
    level = downdate.level
    level.require_grams(4 * level.sizes[0])
    factors = partial(_instruments, level.basis[list(level.endogenous)])
    others = level.total(lambda rows: (pair := factors(rows))[0].T @ pair[1])
    others, m = others - downdate.products(factors), len(others)
    zz, zx, zu = others[..., :m], others[..., m:-1], others[..., -1:]
    fitted = zx.swapaxes(1, 2) @ invert(zz, np.zeros((0, m)))[0]
    grams = fitted @ zx
    inverses, lost = invert(grams, level.basis)
    free = {int(g): _free(grams[g], level.basis) for g in np.flatnonzero(lost.any(axis=1))}
    return (inverses @ fitted @ zu)[:, :, 0] @ level.basis.T, free


def _instruments(loadings: Floats, rows: Rows) -> tuple[Floats, Floats]:
    """z and [z, x, u]. z is the fitted regressors, and x those plus their residuals."""
    assert rows.first_stage is not None
    spare, residuals = np.split(rows.first_stage, [-len(loadings)], axis=1)
    z = np.hstack([rows.x, spare])
    return z, np.column_stack([z, rows.x + residuals @ loadings, rows.y])


def _beyond_the_regression(sample: Sample) -> Floats:
    """A likelihood's influence that its working regression lacks, as through a dispersion.

    With it the changes are one Newton step. Each cluster is given a leverage of 1/G here.
    """
    whole, working = (each.cluster_scores @ each.basis.T for each in (sample, sample.regression))
    return (working - whole) / (1 - 1 / sample.n_clusters)
