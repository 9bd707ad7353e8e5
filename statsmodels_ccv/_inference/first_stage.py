"""How strongly the instruments predict each endogenous regressor."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._estimators import COV_TYPES
from .._estimators.multiway.dyadic import DyadicOptions, dyadic
from .._estimators.multiway.inclusion_exclusion import inclusion_exclusion, sample_size_factor
from .._fits.fit import Estimates
from .._fits.in_memory import LinearFit
from .._fits.variables import Clusters
from .._inputs.alignment import Alignment
from .._sums.fixed_effects.absorption import Absorption
from .._sums.regression.least_squares import Solution
from .._sums.regression.two_stages import FirstStage
from .._sums.rows import Rows
from .._sums.sample import Sample
from .._typing import Floats
from .wald import JointTest


def first_stage_f(
    estimates: Estimates,
    alignment: Alignment,
    rows: Rows,
    stage: FirstStage,
    absorption: Absorption | None,
    cov_type: str,
    labels: Clusters | None,
) -> dict[str, float]:
    """Each endogenous regressor's F statistic of the excluded instruments."""
    q, statistics = stage.excluded.shape[1], {}
    shared = cov_type in COV_TYPES and COV_TYPES[cov_type].shared_labels
    # The instruments are orthonormal, and the outcome below is the residual already.
    solution = Solution(np.zeros(q), np.eye(q), np.ones(q), np.ones(q, dtype=bool), 0)
    for j, slopes, residuals in zip(
        stage.endogenous, stage.slopes.T, stage.residuals.T, strict=True
    ):
        regression = replace(rows, x=stage.excluded, y=residuals)
        fit = LinearFit(estimates, alignment, stage.excluded, regression, solution, absorption)
        sample = fit.sample(labels, shared=shared)
        scale = residuals @ residuals / (sample.nobs - stage.rank - sample.n_effects)
        if scale < 1e-20 * (slopes @ slopes):  # The instruments predict it perfectly.
            statistics[estimates.names[j]] = np.inf
            continue
        covariance = (
            scale * np.eye(q) if cov_type == "nonrobust" else _robust(sample, stage, shared)
        )
        test = JointTest.of(np.eye(q), slopes, covariance, np.eye(q), scale)
        statistics[estimates.names[j]] = test.statistic / q
    return statistics


def _robust(sample: Sample, stage: FirstStage, shared: bool) -> Floats:
    if not sample.dimensions:
        return sample.robust_meat * sample.nobs / (sample.nobs - stage.rank - sample.n_effects)
    if shared:
        return dyadic(sample, DyadicOptions()).matrix
    return inclusion_exclusion(sample, "each") * sample_size_factor(sample, stage.rank)
