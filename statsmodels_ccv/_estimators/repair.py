"""Repairs for covariance estimates that are not positive semi-definite."""

from __future__ import annotations

import numpy as np

from .._sums.fixed_effects.cluster_effects import is_nuisance
from .._sums.sample import LINEAR, Sample
from .._typing import Floats
from .._warnings import CovarianceWarning, listing


def _clip_eigenvalues(matrix: Floats) -> Floats:
    # With the largest variances first, LAPACK keeps the digits of those many orders smaller.
    order = np.argsort(-np.abs(np.diag(matrix)), kind="stable")
    values, vectors = np.linalg.eigh(matrix[np.ix_(order, order)])
    vectors = vectors[np.argsort(order)]
    clipped = (vectors * np.maximum(values, 0)) @ vectors.T
    return (clipped + clipped.T) / 2


def _is_indefinite(matrix: Floats) -> bool:
    values = np.linalg.eigvalsh(matrix)
    return bool(values[0] < -1e-12 * abs(values).max())


def correlations(matrix: Floats) -> Floats:
    root = np.sqrt(np.maximum(np.diag(matrix), 0))
    inverse = np.divide(1, root, out=np.zeros_like(root), where=root > 0)
    return matrix * np.outer(inverse, inverse)


def with_variances(matrix: Floats, variances: Floats) -> Floats:
    """The matrix with the same correlations and the given diagonal."""
    root = np.sqrt(np.maximum(variances, 0))
    return correlations(matrix) * np.outer(root, root)


def nearest_with_variances(matrix: Floats, variances: Floats) -> Floats:
    """A positive semi-definite matrix with this diagonal, whose correlations are the other's."""
    root = np.sqrt(np.where(variances > 0, variances, 1))
    nearest = with_variances(_clip_eigenvalues(matrix / np.outer(root, root)), variances)
    np.fill_diagonal(nearest, variances)
    return nearest


def repair_correlations(matrix: Floats) -> tuple[Floats, tuple[str, ...]]:
    """Make the matrix positive semi-definite without changing a standard error; note if so."""
    correlation = correlations(matrix)
    if not _is_indefinite(correlation):
        return matrix, ()
    note = (
        "The estimated correlations between coefficients were inconsistent and were repaired; "
        "no standard error changed."
    )
    return with_variances(_clip_eigenvalues(correlation), np.diag(matrix)), (note,)


def repair_eigenvalues(
    sample: Sample, meat: Floats, psd_fix: bool
) -> tuple[Floats, tuple[Warning, ...]]:
    """The sandwich, with negative eigenvalues set to 0 (Cameron, Gelbach and Miller 2011).

    The meat has negative eigenvalues exactly when the covariance has, and is better scaled, so
    it decides whether a repair is due.
    """
    matrix = sample.sandwich(meat)
    if not _is_indefinite(meat):
        return matrix, ()
    before = np.diag(matrix)
    negative = listing(sample.names[j] for j in np.flatnonzero(before < 0))
    if not psd_fix:
        other = ", or cov_type='menzel'" * (len(sample.sizes) == 2)
        return matrix, negative_variances(sample, matrix, f"Use psd_fix=True{other}.")
    repaired = _clip_eigenvalues(matrix)
    growth = np.sqrt(np.diag(repaired) / np.where(before > 0, before, np.inf)) - 1
    most = int(np.argmax(growth))
    moves = [f"The variance of {negative} was negative."] if negative else []
    if before[most] > 0:
        moves.append(f"Standard errors rose by up to {growth[most]:.1%} ({sample.names[most]!r}).")
    absorbing = "Absorbing dummies often avoids it; " * (sample.family in LINEAR)
    if len(sample.sizes) == 2 and sample.family != "moments":
        moves += _through_dummies(sample, matrix, growth)
    message = (
        f"The covariance had negative eigenvalues, which were set to 0. {' '.join(moves)} The "
        f"repair depends on the regressors' units. {absorbing}psd_fix=False turns it off."
    )
    return repaired, (CovarianceWarning(message),)


def _through_dummies(sample: Sample, matrix: Floats, growth: Floats) -> list[str]:
    """Say so if a slope's standard error moved although the slopes alone needed no repair."""
    dummies = np.arange(len(sample.names)) == sample.intercept
    for columns in sample.terms:
        dummies[list(columns)] |= len(columns) > 1
    if not sample.terms:
        dummies |= is_nuisance(sample)
    slopes = np.flatnonzero(~dummies)
    block = matrix[np.ix_(slopes, slopes)]
    if dummies.sum() < 2 or not (growth[slopes] > 0.001).any() or (np.diag(block) < 0).any():
        return []
    if _is_indefinite(correlations(block)):
        return []
    most = slopes[np.argmax(growth[slopes])]
    return [
        f"Dummies are the cause, and raise the standard error of {sample.names[most]!r} by "
        f"{growth[most]:.1%}: use cov_type='twoway-jk', which needs no repair."
    ]


def negative_variances(sample: Sample, matrix: Floats, remedy: str) -> tuple[Warning, ...]:
    names = listing(sample.names[j] for j in np.flatnonzero(np.diag(matrix) < 0))
    message = f"The variance of {names} is negative, so its standard error is NaN. {remedy}"
    return (CovarianceWarning(message),) if names else ()
