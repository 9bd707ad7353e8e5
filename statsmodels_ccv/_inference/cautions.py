"""Warnings that the data cannot support a covariance. Each names only remedies that the fit has."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._estimators.covariance import Covariance
from .._sums.cluster_effects import is_nuisance
from .._sums.effects import Effects, look_up
from .._sums.rows import Rows
from .._sums.sample import Sample
from .._sums.views import one_way
from .._typing import Floats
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


def with_vanishing(sample: Sample, covariance: Covariance) -> Covariance:
    """Mark the variances that are only rounding error, and say why."""
    regression = sample.regression
    iid = np.sum(regression.basis**2, axis=1) * regression.mean_square
    vanishes = np.abs(np.diag(covariance.matrix)) < 1e-14 * iid
    if not vanishes.any():
        return covariance
    of_interest = vanishes & ~is_nuisance(sample)
    repaired = of_interest & (_one_way_variances(sample) > 1e-14 * iid)
    fitted = of_interest & ~repaired & (sample.variances(sample.robust_meat) > 1e-6 * iid)
    causes = {
        "was negative or zero, and cannot be repaired. Cluster by one column": repaired,
        "is zero by construction, since the model fits it separately in each cluster. Use "
        "cov_type='HC1' for it": fitted,
    }
    warnings = tuple(
        CovarianceWarning(
            f"The clustered variance of {listing(sample.names[j] for j in np.flatnonzero(mask))} "
            f"{cause}. Its standard error and its tests are NaN."
        )
        for cause, mask in causes.items()
        if mask.any()
    )
    notes = (*covariance.notes, "A standard error of NaN is of a variance that is rounding error.")
    return replace(
        covariance, vanishing=vanishes, notes=notes, warnings=(*warnings, *covariance.warnings)
    )


def _one_way_variances(sample: Sample) -> Floats:
    """The least over the dimensions."""
    views = (one_way(sample, index) for index in range(len(sample.sizes)))
    return np.min([view.variances(view.cluster_meat) for view in views], axis=0)


def singleton_clusters(sample: Sample) -> list[Warning]:
    """Warn of clusters that count in G although absorbed effects fit all their rows exactly."""
    effects = sample.effects
    if effects is None or effects.alone is None:
        return []
    informative = sample.total(partial(_rows_in_company, effects, sample.sizes), max(sample.sizes))
    return [
        FewClustersWarning(
            f"{np.sum(rows == 0):,} of the {len(rows):,} clusters of {dimension.name!r} hold only "
            "singletons, rows that are alone in a level of the absorbed effects. They say nothing "
            "of the slopes, yet count in G, so tests reject too often. Pass drop_singletons=True."
        )
        for dimension, rows in zip(sample.dimensions, informative, strict=True)
        if not rows.all()
    ]


def _rows_in_company(effects: Effects, sizes: tuple[int, ...], rows: Rows) -> tuple[Floats, ...]:
    assert effects.alone is not None
    company = look_up(effects.sizes, 1.0 * effects.alone, rows.effects) == 0
    return tuple(
        np.bincount(c, company, size) for c, size in zip(rows.clusters, sizes, strict=True)
    )


def weightless_rows(count: int) -> Warning:
    return InputWarning(
        f"{count:,} rows have zero weight. statsmodels' own covariance types count them in N, in G "
        "and in the degrees of freedom. Drop those rows if they are not observations."
    )
