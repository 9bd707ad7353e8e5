"""Finding the variances that are zero but for rounding."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._estimators.covariance import Covariance
from .._sums.fixed_effects.cluster_effects import is_nuisance
from .._sums.sample import Sample
from .._sums.transforms import one_way
from .._typing import Floats
from .._warnings import CovarianceWarning, listing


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
