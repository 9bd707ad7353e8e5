"""The cluster jackknife, in one dimension and in two (MacKinnon, Nielsen and Webb 2023, 2024)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._sums.fixed_effects.cluster_effects import has_cluster_dummies, is_nuisance
from ..._sums.sample import Sample
from ..._sums.transforms import by_intersection, one_way
from ..._warnings import CovarianceWarning, listing
from ..covariance import Covariance
from ..options import Options
from ..repair import nearest_with_variances
from .classical import ClusterOptions
from .leave_one_out import LeaveOneOut, leave_one_out

_ONE_STEP = "Each leave-one-out estimate is one Newton step from the full fit, not a refit."


def crv3(sample: Sample, options: ClusterOptions) -> Covariance:
    """The jackknife centred on the full-sample estimate."""
    return _one_way(sample, options, "CRV3", centred=False)


def centred_jackknife(sample: Sample, options: ClusterOptions) -> Covariance:
    """The jackknife centred on the mean of the leave-one-out estimates."""
    return _one_way(sample, options, "jackknife", centred=True)


def _one_way(sample: Sample, options: ClusterOptions, name: str, centred: bool) -> Covariance:
    if sample.least_squares and has_cluster_dummies(sample) and not sample.terms:
        # statsmodels promises this error. A formula or absorb= marks the dummies as fixed effects.
        raise ValueError(
            "exog holds cluster dummies, so leaving out a cluster makes it rank-deficient. Pass "
            "the clusters as absorb= in their place, or use a formula with C(...)."
        )
    left_out = leave_one_out(sample)
    changes = left_out.changes - centred * left_out.changes.mean(axis=0)
    factor = 1 - 1 / len(changes) if options.use_correction else 1
    description = f"Standard Errors are robust to cluster correlation ({name})"
    notes = (_ONE_STEP,) * (sample.family == "likelihood")
    covariance = Covariance(factor * (changes.T @ changes), options.df(sample), description, notes)
    return without_lost(covariance, sample, [left_out])


def twoway_jackknife(sample: Sample, options: Options) -> Covariance:
    """A contrast's variance is the largest of V_G, V_H and V_G + V_H - V_I."""
    views = one_way(sample, 0), one_way(sample, 1), by_intersection(sample)
    left_out = [LeaveOneOut.of(view, sample) for view in views]
    first, second, cells = (each.covariance() for each in left_out)
    rivals = first, second, first + second - cells
    variances = np.array([np.diag(each) for each in rivals])
    names = [*(f"by {each.name}" for each in sample.dimensions), "two-way"]
    covariance = Covariance(
        nearest_with_variances(rivals[2], variances.max(axis=0)),
        sample.n_clusters - 1,
        "Standard errors are the largest of three cluster jackknives: by each column, and two-way "
        "(MacKinnon, Nielsen and Webb 2024).",
        (_ONE_STEP,) * (sample.family == "likelihood"),
        components=dict(zip(names, variances, strict=True)),
        rivals=rivals,
    )
    return without_lost(covariance, sample, left_out[:2])


def without_lost(covariance: Covariance, sample: Sample, left_out: list[LeaveOneOut]) -> Covariance:
    """Withhold the tests of whatever one cluster alone identifies. Raise if nothing is left."""
    needed = [
        (dimension.labels[cluster : cluster + 1], directions)
        for dimension, each in zip(sample.dimensions, left_out, strict=True)
        for cluster, directions in each.lost.items()
    ]
    if not needed:
        return covariance
    directions, counted = np.hstack([each for _, each in needed]), ~is_nuisance(sample)
    lost = directions.any(axis=1) & counted
    labels = listing((label[0] for label, _ in needed), 3)
    names = listing(sample.names[j] for j in np.flatnonzero(lost))
    cause = f"without cluster {labels} the design is rank-deficient and does not identify {names}"
    remedy = "Use cov_type='cluster-hansen' for them" if sample.least_squares else "Drop them"
    if len(sample.dimensions) > 1:
        remedy = "Drop them"
    if lost[list(sample.regression.endogenous)].any():
        remedy = "Perhaps an instrument varies only there"
    if not (counted & ~lost & sample.regression.basis.any(axis=1)).any():
        raise ValueError(f"the cluster jackknife is undefined: {cause}. {remedy}.")
    if {*np.flatnonzero(lost)} <= {*sample.effect_columns}:
        note = f"Some fixed effects have no standard error: {cause}."
        return replace(covariance, lost=directions, notes=(*covariance.notes, note))
    warning = CovarianceWarning(
        f"The jackknife is NaN in part: {cause}. The other coefficients are not affected. {remedy}."
    )
    return replace(covariance, lost=directions, warnings=(*covariance.warnings, warning))
