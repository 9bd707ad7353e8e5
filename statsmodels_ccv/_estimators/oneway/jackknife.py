"""The cluster jackknife (MacKinnon, Nielsen and Webb 2023)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._sums.fixed_effects.cluster_effects import has_cluster_dummies, is_nuisance
from ..._sums.sample import Sample
from ..._thresholds.methods import NOTABLE_JACKKNIFE_ERROR
from ..._typing import Floats, Mask
from ..._warnings import CovarianceWarning, listing
from ..covariance import Covariance
from .classical import ClusterOptions
from .leave_one_out import LeaveOneOut, leave_one_out
from .refits import Refits


def crv3(sample: Sample, options: ClusterOptions) -> Covariance:
    """The jackknife centred on the full-sample estimate."""
    return _one_way(sample, options, "CRV3", centred=False)


def centred_jackknife(sample: Sample, options: ClusterOptions) -> Covariance:
    """The jackknife centred on the mean of the leave-one-out estimates."""
    return _one_way(sample, options, "jackknife", centred=True)


def _one_way(sample: Sample, options: ClusterOptions, name: str, centred: bool) -> Covariance:
    """The sum of the squared changes from leaving out each cluster, times (G - 1) / G."""
    if sample.least_squares and has_cluster_dummies(sample) and not sample.terms:
        # statsmodels promises this error. A formula or absorb= marks the dummies as fixed effects.
        raise ValueError(
            "exog holds cluster dummies, so leaving out a cluster makes it rank-deficient. Pass "
            "the clusters as absorb= in their place, or use a formula with C(...)."
        )
    left_out = leave_one_out(sample)
    changes = left_out.changes
    if centred:
        changes = changes - changes.mean(axis=0)
    factor = 1 - 1 / len(changes) if options.use_correction else 1
    description = f"Standard Errors are robust to cluster correlation ({name})"
    matrix = factor * (changes.T @ changes)
    covariance = Covariance(matrix, options.df(sample), description)
    return without_lost(covariance, sample, [left_out])


def _with_refits(covariance: Covariance, sample: Sample, left_out: list[LeaveOneOut]) -> Covariance:
    """Say how a likelihood's leave-one-out estimates were found, and warn of any that diverge."""
    refits = [each.refits for each in left_out if each.refits]
    if not refits:
        return covariance
    n_refitted = sum(each.count for each in refits)
    n_others = sum(sample.sizes) - n_refitted
    remaining_error = max(each.remaining_error for each in refits)
    refitted = (
        f"The model was refitted without each of the {n_refitted:,} most influential clusters"
    )
    if all(each.is_impossible for each in refits):
        note = "Each leave-one-out estimate is one Newton step from the full fit, not a refit."
    elif not n_refitted:
        note = "Each cluster moves the estimates so little that one Newton step is close enough."
    elif remaining_error:
        note = (
            f"{refitted}, which is the limit with so many rows and effects. The other {n_others:,} "
            "take one Newton step, so a standard error may be off by up to "
            f"{remaining_error:.1%}."
        )
    elif n_others:
        note = f"{refitted}. For the other {n_others:,}, one Newton step is close enough."
    else:
        note = "The model was refitted without each cluster."
    if remaining_error > NOTABLE_JACKKNIFE_ERROR:
        warning = CovarianceWarning(f"{note} Check the tests with res.wild_test.")
        covariance = replace(covariance, warnings=(*covariance.warnings, warning))
    else:
        covariance = replace(covariance, notes=(*covariance.notes, note))
    return _with_divergence(covariance, sample, refits)


def _with_divergence(covariance: Covariance, sample: Sample, refits: list[Refits]) -> Covariance:
    """Warn of coefficients that diverge without some cluster. Fixed effects only get a note."""
    labels: list[object] = []
    diverging: set[int] = set()
    for dimension, each in zip(sample.dimensions, refits, strict=True):
        for cluster, coefficients in sorted(each.diverging.items()):
            labels.append(dimension.labels[cluster])
            diverging.update(np.flatnonzero(coefficients))
    if not diverging:
        return covariance
    message = (
        f"Without cluster {listing(labels, 3)} the estimates of "
        f"{listing(sample.names[j] for j in sorted(diverging))} do not converge, as when they "
        "predict some outcomes perfectly. The jackknife takes one Newton step there, so their "
        "standard errors are too small."
    )
    if diverging <= set(sample.effect_columns):
        return replace(covariance, notes=(*covariance.notes, message))
    warning = CovarianceWarning(f"{message} Do not rely on their tests.")
    return replace(covariance, warnings=(*covariance.warnings, warning))


def without_lost(
    covariance: Covariance, sample: Sample, left_out: list[LeaveOneOut], remedy: str | None = None
) -> Covariance:
    """Withhold the tests of whatever one cluster alone identifies. Raise if nothing is left.

    ``left_out`` has an entry for each dimension of the sample. A likelihood's refits are reported.
    ``remedy`` takes the place of the usual advice on what is withheld.
    """
    covariance = _with_refits(covariance, sample, left_out)
    labels: list[object] = []
    free: list[Floats] = []
    for dimension, each in zip(sample.dimensions, left_out, strict=True):
        labels += [dimension.labels[cluster] for cluster in each.lost]
        free += each.lost.values()
    if not free:
        return covariance
    directions = np.hstack(free)
    covariance = replace(covariance, nonestimable=directions)

    counted = ~is_nuisance(sample)
    withheld = directions.any(axis=1) & counted
    names = listing(sample.names[j] for j in np.flatnonzero(withheld))
    cause = (
        f"without cluster {listing(labels, 3)} the design is rank-deficient and does not identify "
        f"{names}"
    )
    if remedy is None:
        remedy = _remedy(sample, withheld)
    remaining = counted & ~withheld & sample.regression.basis.any(axis=1)
    if not remaining.any():
        raise ValueError(f"the cluster jackknife is undefined: {cause}. {remedy}.")
    if set(np.flatnonzero(withheld)) <= set(sample.effect_columns):
        note = f"Some fixed effects have no standard error: {cause}."
        return replace(covariance, notes=(*covariance.notes, note))
    warning = CovarianceWarning(
        f"The jackknife is NaN in part: {cause}. The other coefficients are not affected. {remedy}."
    )
    return replace(covariance, warnings=(*covariance.warnings, warning))


def _remedy(sample: Sample, withheld: Mask) -> str:
    """What to do about the coefficients that one cluster alone identifies."""
    if withheld[list(sample.regression.endogenous)].any():
        return (
            "Perhaps an instrument varies only there, and then no clustered standard error is "
            "reliable"
        )
    if sample.least_squares and len(sample.dimensions) == 1:
        return "Use cov_type='cluster-hansen' for them"
    return "Drop them from the model"
