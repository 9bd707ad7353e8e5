"""Which clusters a likelihood's jackknife refits the model without.

One Newton step, which comes from sums, is enough for a cluster that moves the estimates little. The
others are refitted, the most influential first. The rule for when to stop is ours.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._sums.regression.downdate import ClusterDowndate
from ..._sums.sample import Sample
from ..._thresholds import methods
from ..._thresholds.fitting import UNSOLVED_SCORE_STATISTIC
from ..._typing import Floats, Mask
from .newton import DenseNewton, Newton, ProjectedNewton


@dataclass(frozen=True)
class Refits:
    """What was done beyond the first Newton step."""

    count: int = 0
    """How many clusters were left out by a refit."""
    diverging: dict[int, Mask] = field(default_factory=dict)
    """By cluster, the coefficients that do not converge without it. They keep their first step."""
    is_impossible: bool = False
    """Whether the model could not be refitted at all."""
    remaining_error: float = 0
    """If the limit on refits was reached, the share by which a standard error may still be off."""


def refit_influential(
    sample: Sample, first_steps: Floats, counted: Mask, downdate: ClusterDowndate
) -> tuple[Floats, Refits]:
    """Return each cluster's b_(-g) - b, close enough to refits for the ``counted`` coefficients.

    A step's size is its largest entry, in jackknife standard errors. Its error goes with the square
    of that size, so the refits made so far tell how much the remaining ones could matter.
    """
    if not _can_refit(sample) or not counted.any():
        return first_steps, Refits(is_impossible=True)
    first_errors = errors = _standard_errors(sample, first_steps)
    relative = abs(first_steps[:, counted]) / first_errors[counted]
    sizes = relative.max(axis=1)
    is_cheap = (
        len(sizes) <= methods.ALL_REFITTED_CLUSTERS and sample.nobs <= methods.ALL_REFITTED_ROWS
    )
    if not is_cheap and sizes.max() < methods.LARGE_FIRST_STEP and _is_quadratic(sample, downdate):
        return first_steps, Refits()
    fewest = len(sizes) if is_cheap else methods.FEWEST_REFITS
    newton, most = _method(sample, counted)
    order = np.argsort(-sizes)
    # For each place in the order, what the clusters from there on could add to a standard error.
    exposures = np.cumsum((relative * sizes[:, None] ** 2)[order[::-1]], axis=0)[::-1].max(axis=1)

    changes = first_steps.copy()
    nonlinearity = 0.0
    count = 0
    diverging: dict[int, Mask] = {}
    for cluster, exposure in zip(order, exposures, strict=True):
        is_small = count >= fewest and sizes[cluster] < methods.LARGE_FIRST_STEP
        remaining_error = nonlinearity * exposure * np.max(first_errors / errors) ** 2
        if is_small and remaining_error < methods.JACKKNIFE_ERROR:
            break
        if count == most:
            return changes, Refits(count, diverging, remaining_error=remaining_error)
        change, moving = newton.without(cluster, first_steps[cluster], errors / np.sqrt(len(order)))
        changes[cluster] = np.where(moving, first_steps[cluster], change)
        count += 1
        if np.any(moving & counted):
            diverging[int(cluster)] = moving & counted
        correction = abs(changes[cluster] - first_steps[cluster]) / first_errors
        if sizes[cluster] > 0:
            nonlinearity = max(nonlinearity, correction[counted].max() / sizes[cluster] ** 2)
        errors = np.where(counted, _standard_errors(sample, changes), first_errors)
    return changes, Refits(count, diverging)


def _can_refit(sample: Sample) -> bool:
    """Whether the likelihood is at hand, and at its maximum."""
    score = sample.regression.cluster_scores.sum(axis=0)
    is_maximum = score @ score <= UNSOLVED_SCORE_STATISTIC * sample.regression.mean_square
    return sample.likelihood is not None and is_maximum


def _method(sample: Sample, counted: Mask) -> tuple[Newton, int]:
    """The way to refit that suits the number of absorbed effects, and its limit on refits."""
    n_entries = sample.n_effects * sample.nobs
    if sample.n_effects <= methods.MOST_DENSE_EFFECTS and n_entries <= methods.MOST_DENSE_ENTRIES:
        return DenseNewton(sample, counted), sample.sizes[0]
    most = np.clip(methods.MOST_PROJECTED_ROWS // sample.nobs, *methods.PROJECTED_REFITS)
    return ProjectedNewton(sample, counted), int(most)


def _standard_errors(sample: Sample, changes: Floats) -> Floats:
    """The jackknife's standard errors, with a floor for those that are only rounding error."""
    regression = sample.regression
    independent = regression.mean_square * np.sum(regression.basis**2, axis=1)
    variances = np.einsum("gj,gj->j", changes, changes)
    variances = np.maximum(variances, methods.NEGLIGIBLE_JACKKNIFE_VARIANCE * independent)
    return np.sqrt(np.where(variances > 0, variances, 1))


def _is_quadratic(sample: Sample, downdate: ClusterDowndate) -> bool:
    """Whether each row's curvature stays close to its working weight, as far as any step reaches.

    A first step errs by less than the share by which they differ, unless there is a dispersion.
    """
    likelihood = sample.likelihood
    assert likelihood is not None
    if likelihood.x.shape[1] < len(sample.names):
        return False
    reach = downdate.largest_shift()
    if likelihood.is_self_concordant or np.isinf(reach):
        return reach <= methods.JACKKNIFE_ERROR
    with np.errstate(all="ignore"):  # A curvature that overflows is not close.
        _, curvatures = likelihood.derivatives(np.array([reach]), np.zeros(0))
        weights = likelihood.root_weights**2
        return bool(np.all(abs(curvatures - weights) <= methods.JACKKNIFE_ERROR * weights))
