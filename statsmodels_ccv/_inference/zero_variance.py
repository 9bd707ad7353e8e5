"""Finding the variances that are zero but for rounding, and the yardstick that tells them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._estimators.covariance import Covariance, is_rounding_error
from .._estimators.multiway.inclusion_exclusion import inclusion_exclusion
from .._sums.fixed_effects.cluster_effects import is_nuisance
from .._sums.regression.least_squares import Solution
from .._sums.sample import Places, Sample
from .._sums.transforms import one_way
from .._thresholds.inference import NEWTON_STEPS, RESIDUAL_ROUNDING, SMALL_VARIANCE, ZERO_VARIANCE
from .._typing import Floats, Mask
from .._warnings import CovarianceWarning, listing


def with_yardstick(
    covariance: Covariance, yardstick: Floats, *, clustered: bool, absorbed: bool
) -> Covariance:
    """Add the yardstick, and mark as unidentified the coefficients with no variance under either.

    With neither clusters nor absorbed effects, those keep statsmodels' standard error of 0.
    """
    empty = (np.diag(yardstick) == 0) & (np.diag(covariance.matrix) == 0)
    unidentified = empty if (clustered or absorbed) and empty.any() else None
    return replace(covariance, yardstick=yardstick, clustered=clustered, unidentified=unidentified)


def for_exact_fit(covariance: Covariance, solution: Solution | None) -> Covariance:
    """If the residuals are rounding error, withhold the tests of the estimates that are too."""
    if solution is None or not solution.is_exact:
        return covariance
    return replace(covariance, zero_variance=solution.is_rounding)


def with_zero_variances(
    covariance: Covariance, sample: Sample, solution: Solution | None
) -> Covariance:
    """Mark the variances of an estimator's covariance that are rounding error, and warn of why.

    ``solution`` is that of the sample's regression, if it has one.
    """
    clustered = bool(sample.dimensions)
    yardstick = _yardstick(covariance, sample, solution)
    absorbed = sample.effects is not None
    covariance = with_yardstick(covariance, yardstick, clustered=clustered, absorbed=absorbed)
    if not clustered:
        return for_exact_fit(covariance, solution)
    is_zero = is_rounding_error(np.diag(covariance.matrix), np.diag(yardstick))
    if len(sample.dimensions) > 1:
        is_zero |= _lost_their_sign(covariance, sample, ~is_zero)
    if not is_zero.any():
        return covariance
    note = "A standard error of NaN means that its variance is 0 but for rounding error."
    return replace(
        covariance,
        zero_variance=is_zero,
        notes=(*covariance.notes, note),
        warnings=(*_causes(sample, is_zero, np.diag(yardstick)), *covariance.warnings),
    )


def _lost_their_sign(covariance: Covariance, sample: Sample, among: Mask) -> Mask:
    """Find the multiway variances that are negative, but so far below the others as to pass for 0.

    `Sample.sandwich` takes such a one for rounding error and drops its sign, so no repair sees it.
    It cannot do better, since the meat alone does not tell a small variance from terms that have
    cancelled. The yardstick does, and ``among`` holds the variances that it has found to be real.
    """
    regression = sample.regression
    pooled = np.sum(regression.basis**2, axis=1) * regression.mean_square
    tiny = among & is_rounding_error(np.diag(covariance.matrix), pooled)
    if not tiny.any():
        return tiny
    return tiny & (sample.variances(inclusion_exclusion(sample, "each")) < 0)


def _yardstick(covariance: Covariance, sample: Sample, solution: Solution | None) -> Floats:
    """Return the covariance for independent errors whose variance may differ between regressors.

    It is T diag(s) T', where T is the basis that makes the regressors orthonormal and s holds the
    mean squared residual along each of them. The pooled mean square serves for all of them, and
    spares a reading of the rows, unless some variance is far below what that implies.
    """
    regression = sample.regression
    basis = regression.basis
    mean_squares = np.full(regression.rank, regression.mean_square)
    is_small = np.abs(np.diag(covariance.matrix)) < SMALL_VARIANCE * (basis**2 @ mean_squares)
    if sample.dimensions and solution is not None and is_small.any():
        mean_squares = _mean_squares_by_regressor(sample, solution)
    yardstick = (basis * mean_squares) @ basis.T
    if not sample.least_squares:
        # A parameter outside the regression, such as a dispersion, has its robust variance.
        robust = np.sum(sample.basis**2, axis=1)
        yardstick += np.diag(np.where(np.diag(yardstick) == 0, robust, 0))
    return yardstick


def _mean_squares_by_regressor(sample: Sample, solution: Solution) -> Floats:
    """Return the mean squared residual along each orthonormal regressor.

    Where its rows are fitted exactly, the residuals are only the error of the fit: rounding, and
    the step that an optimiser had still to take. That is no yardstick, so the pooled one is kept.
    """
    regression = sample.regression
    mean_squares = np.diag(regression.robust_meat)
    errors = np.full(regression.rank, RESIDUAL_ROUNDING * solution.floor)
    if not sample.least_squares:
        errors += NEWTON_STEPS * np.abs(regression.cluster_scores.sum(axis=0))
    return np.where(mean_squares > errors**2, mean_squares, regression.mean_square)


def _causes(sample: Sample, is_zero: Mask, yardsticks: Floats) -> list[Warning]:
    """Return a warning for each cause of a zero variance. Dummies and exact fits need none."""
    of_interest = is_zero & ~is_nuisance(sample)
    repaired = of_interest & ~is_rounding_error(_least_one_way_variances(sample), yardsticks)
    robust = _robust_variances(sample, of_interest)
    cancelled = ~repaired & (robust > SMALL_VARIANCE * yardsticks)
    swamped = ~repaired & ~cancelled & (robust > ZERO_VARIANCE**2 * yardsticks)
    is_spatial = isinstance(sample.dimensions[0], Places)
    remedy = "Use a shorter cutoff" if is_spatial else "Cluster by one column"
    causes = {
        f"was negative or zero, and cannot be repaired. {remedy}": repaired,
        "is zero by construction, since the model fits it separately in each cluster. Use "
        "cov_type='HC1' for it": cancelled,
        "cannot be told from rounding error, since its rows vary far less than the others. Fit "
        "those rows in a model of their own": swamped,
    }
    return [
        CovarianceWarning(
            f"The clustered variance of {listing(sample.names[j] for j in np.flatnonzero(mask))} "
            f"{cause}. Its standard error and its tests are NaN."
        )
        for cause, mask in causes.items()
        if mask.any()
    ]


def _robust_variances(sample: Sample, wanted: Mask) -> Floats:
    """Return the HC0 variances of the wanted coefficients, and 0 for the others.

    Each row's influence is found before it is squared, which keeps twice a sandwich's digits.
    """
    variances = np.zeros(len(wanted))
    if wanted.any():
        basis = sample.basis[wanted]
        variances[wanted] = sample.total(lambda rows: rows.y**2 @ (rows.x @ basis.T) ** 2)
    return variances


def _least_one_way_variances(sample: Sample) -> Floats:
    """Return each coefficient's smallest variance from clustering by one of the columns alone."""
    by_column = (one_way(sample, index) for index in range(len(sample.sizes)))
    return np.min([each.variances(each.cluster_meat) for each in by_column], axis=0)
