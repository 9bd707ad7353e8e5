"""Warnings that the data cannot support a covariance. Each names only remedies that the fit has."""

from __future__ import annotations

import numpy as np

from .._estimators.covariance import Covariance
from .._sums.cluster_effects import is_nuisance
from .._sums.sample import Sample
from .._warnings import CovarianceWarning, FewClustersWarning, InputWarning, listing
from .fit import Fit
from .variables import Clusters

FEW_CLUSTERS = 10


def small_sample_type(fit: Fit) -> str | None:
    """The fit's best one-way covariance for few or uneven clusters."""
    return next((name for name in ("cluster-crv2", "cluster-crv3") if fit.offers(name)), None)


def few_clusters(fit: Fit, sample: Sample, cov_type: str) -> list[Warning]:
    fewest, n_dimensions = min(sample.dimensions, key=len), len(sample.dimensions)
    if len(fewest) >= FEW_CLUSTERS:
        return []
    checks, better = [], small_sample_type(fit)
    if fit.least_squares and n_dimensions <= 2:
        checks.append("res.wild_test(..., weights='webb')")
    if better and better != cov_type and (n_dimensions == 1 or not checks):
        checks.append(
            f"cov_type={better!r}" + f", clustered by {fewest.name} alone" * (n_dimensions > 1)
        )
    remedy = f" Check them with {' or '.join(checks)}." if checks else ""
    message = f"{fewest.name!r} has only {len(fewest)} clusters, so tests may reject too often."
    return [FewClustersWarning(message + remedy)]


def few_treated(fit: Fit, labels: Clusters, sample: Sample) -> list[Warning]:
    """Warn of a two-valued regressor whose rarer value occurs in only one or two clusters."""
    names = [
        fit.names[j] for j in fit.regressors.rarely_varying(labels) if not is_nuisance(sample)[j]
    ]
    if not names:
        return []
    remedy = "Use randomisation inference"
    if fit.offers("cluster-crv2") and len(sample.dimensions) == 1:
        remedy += ", or at least cov_type='cluster-crv2'"
    also = ", and the wild bootstrap is unreliable too" if fit.least_squares else ""
    return [
        FewClustersWarning(
            f"Only one or two clusters are treated (or untreated) in {listing(names)}. Clustered "
            f"standard errors are then far too small{also}. {remedy}."
        )
    ]


def vanishing(sample: Sample, covariance: Covariance) -> list[Warning]:
    """Warn of a variance that is only rounding error, as when each cluster has its own slope."""
    iid = np.sum(sample.regression.basis**2, axis=1) * sample.regression.mean_square
    vanishes = np.abs(np.diag(covariance.matrix)) < 1e-14 * iid
    if vanishes.any():
        vanishes &= ~is_nuisance(sample) & (sample.variances(sample.robust_meat) > 1e-6 * iid)
    if not vanishes.any():
        return []
    names = listing(sample.names[j] for j in np.flatnonzero(vanishes))
    return [
        CovarianceWarning(
            f"The clustered variance of {names} is zero by construction, since the model fits it "
            "separately in each cluster. Its tests mean nothing: use cov_type='HC1' for it."
        )
    ]


def weightless_rows(count: int) -> Warning:
    return InputWarning(
        f"{count:,} rows have zero weight. statsmodels' own covariance types count them in N, in G "
        "and in the degrees of freedom. Drop those rows if they are not observations."
    )
