"""Repairs for covariance estimates that are not positive semi-definite."""

from __future__ import annotations

import numpy as np

from .._sums.fixed_effects.cluster_effects import is_nuisance
from .._sums.sample import LINEAR, Sample
from .._thresholds.methods import NOTABLE_REPAIR
from .._thresholds.rounding import NEGATIVE_EIGENVALUE
from .._typing import Floats, Mask
from .._warnings import CovarianceWarning, listing


def _clip_eigenvalues(matrix: Floats) -> Floats:
    """Return the matrix with its negative eigenvalues set to 0."""
    # With the largest variances first, LAPACK keeps the digits of those many orders smaller.
    order = np.argsort(-np.abs(np.diag(matrix)), kind="stable")
    values, vectors = np.linalg.eigh(matrix[np.ix_(order, order)])
    vectors = vectors[np.argsort(order)]
    clipped = (vectors * np.maximum(values, 0)) @ vectors.T
    return (clipped + clipped.T) / 2


def _is_indefinite(matrix: Floats) -> bool:
    """Whether the matrix has an eigenvalue that is negative beyond rounding error."""
    values = np.linalg.eigvalsh(matrix)
    return bool(values[0] < -NEGATIVE_EIGENVALUE * abs(values).max())


def correlations(matrix: Floats) -> Floats:
    """Return a covariance's correlations, which are 0 where a variance is not positive."""
    root = np.sqrt(np.maximum(np.diag(matrix), 0))
    inverse = np.divide(1, root, out=np.zeros_like(root), where=root > 0)
    return matrix * np.outer(inverse, inverse)


def with_variances(matrix: Floats, variances: Floats) -> Floats:
    """Return the matrix with the same correlations and the given diagonal."""
    root = np.sqrt(np.maximum(variances, 0))
    return correlations(matrix) * np.outer(root, root)


def nearest_with_variances(matrix: Floats, variances: Floats) -> Floats:
    """Return a positive semi-definite matrix with the given diagonal, close to ``matrix``.

    The matrix is scaled by those variances, its negative eigenvalues are set to 0, and the
    correlations of the result are kept.
    """
    root = np.sqrt(np.where(variances > 0, variances, 1))
    nearest = with_variances(_clip_eigenvalues(matrix / np.outer(root, root)), variances)
    np.fill_diagonal(nearest, variances)
    return nearest


def repair_correlations(matrix: Floats) -> tuple[Floats, tuple[str, ...]]:
    """Make the matrix positive semi-definite without changing a standard error.

    A note is returned with it if it needed the repair.
    """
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
    """Return the sandwich, with its negative eigenvalues set to 0 if ``psd_fix``, and any warning.

    The repair is Cameron, Gelbach and Miller's (2011). The meat has negative eigenvalues exactly
    when the covariance has, and is better scaled, so it decides whether a repair is due.
    """
    matrix = sample.sandwich(meat)
    if not _is_indefinite(meat):
        return matrix, ()
    if not psd_fix:
        remedy = "Use psd_fix=True."
        if len(sample.sizes) == 2:
            remedy = "Use psd_fix=True, or cov_type='menzel'."
        return matrix, negative_variances(sample, matrix, remedy)
    repaired = _clip_eigenvalues(matrix)
    return repaired, (_repair_warning(sample, matrix, repaired),)


def _repair_warning(sample: Sample, matrix: Floats, repaired: Floats) -> Warning:
    """Return the warning that says what a repair changed, and how to avoid it."""
    before = np.diag(matrix)
    growth = np.sqrt(np.diag(repaired) / np.where(before > 0, before, np.inf)) - 1
    most = int(np.argmax(growth))
    changes = []
    if negative := _negative_names(sample, matrix):
        changes.append(f"The variance of {negative} was negative.")
    if before[most] > 0:
        name = sample.names[most]
        changes.append(f"Standard errors rose by up to {growth[most]:.1%} ({name!r}).")
    if len(sample.sizes) == 2 and sample.family != "moments":
        changes += _blame_on_dummies(sample, matrix, growth)
    absorbing = "Absorbing dummies often avoids it; " if sample.family in LINEAR else ""
    return CovarianceWarning(
        "The covariance had negative eigenvalues, which were set to 0 so that no variance is "
        f"negative. {' '.join(changes)} The repair depends on the regressors' units. "
        f"{absorbing}psd_fix=False turns it off."
    )


def _blame_on_dummies(sample: Sample, matrix: Floats, growth: Floats) -> list[str]:
    """Say so if a slope's standard error grew although the slopes alone needed no repair."""
    dummies = _is_dummy(sample)
    slopes = np.flatnonzero(~dummies)
    if dummies.sum() < 2 or not (growth[slopes] > NOTABLE_REPAIR).any():
        return []
    of_slopes = matrix[np.ix_(slopes, slopes)]
    if (np.diag(of_slopes) < 0).any() or _is_indefinite(correlations(of_slopes)):
        return []
    most = slopes[np.argmax(growth[slopes])]
    return [
        f"Dummies are the cause, and raise the standard error of {sample.names[most]!r} by "
        f"{growth[most]:.1%}: use cov_type='twoway-jk', which needs no repair."
    ]


def _is_dummy(sample: Sample) -> Mask:
    """Find the intercept and the terms of several columns; with no formula, the cluster dummies."""
    dummies = np.arange(len(sample.names)) == sample.intercept
    if not sample.terms:
        return dummies | is_nuisance(sample)
    for columns in sample.terms:
        if len(columns) > 1:
            dummies[list(columns)] = True
    return dummies


def _negative_names(sample: Sample, matrix: Floats) -> str:
    return listing(sample.names[j] for j in np.flatnonzero(np.diag(matrix) < 0))


def negative_variances(sample: Sample, matrix: Floats, remedy: str) -> tuple[Warning, ...]:
    """Return a warning that names the coefficients whose variance is negative, if any is."""
    names = _negative_names(sample, matrix)
    message = f"The variance of {names} is negative, so its standard error is NaN. {remedy}"
    return (CovarianceWarning(message),) if names else ()
