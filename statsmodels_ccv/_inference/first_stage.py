"""How strongly the instruments predict each endogenous regressor."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._estimators.covariance import Covariance
from .._estimators.multiway.dyadic import DyadicOptions, dyadic
from .._estimators.multiway.inclusion_exclusion import inclusion_exclusion, sample_size_factor
from .._fits.fit import Estimates
from .._fits.in_memory import LinearFit
from .._fits.layout import Layout
from .._fits.variables import Clusters
from .._inputs.alignment import Alignment
from .._sums.fixed_effects.absorption import Absorption
from .._sums.regression.least_squares import Solution
from .._sums.regression.two_stages import FirstStage
from .._sums.rows import Rows
from .._sums.sample import Sample
from .._thresholds.inference import PERFECT_FIRST_STAGE
from .._typing import Floats


def first_stage_f(
    estimates: Estimates,
    alignment: Alignment,
    rows: Rows,
    stage: FirstStage,
    absorption: Absorption | None,
    labels: Clusters | None,
    *,
    classical: bool,
    dyads: bool,
) -> dict[str, float]:
    """Each endogenous regressor's F statistic of the excluded instruments.

    It is clustered by ``labels``, which name the two units of a pair if ``dyads``. Without labels
    it is robust, unless ``classical``.
    """
    q = stage.excluded.shape[1]
    identity = np.eye(q)
    # The instruments are orthonormal, and the outcome below is the residual already.
    solution = Solution(np.zeros(q), identity, np.ones(q), np.ones(q, dtype=bool), 0)
    of_instruments = replace(estimates, layout=Layout(tuple(map(str, range(q)))))
    statistics = {}
    for j, slopes, residuals in zip(
        stage.endogenous, stage.slopes.T, stage.residuals.T, strict=True
    ):
        regression = replace(rows, x=stage.excluded, y=residuals)
        fit = LinearFit(of_instruments, alignment, stage.excluded, regression, solution, absorption)
        sample = fit.sample(labels, shared=dyads)
        df_resid = sample.nobs - stage.rank - sample.n_effects
        scale = residuals @ residuals / df_resid
        if scale < PERFECT_FIRST_STAGE * (slopes @ slopes):
            statistics[estimates.names[j]] = np.inf
            continue
        iid = scale * identity
        matrix = iid if classical else _robust_matrix(sample, stage.rank, dyads)
        covariance = Covariance(matrix, df_resid, "", yardstick=iid, clustered=labels is not None)
        statistics[estimates.names[j]] = covariance.joint_test(identity, slopes).statistic
    return statistics


def _robust_matrix(sample: Sample, rank: int, dyads: bool) -> Floats:
    """The covariance of a first stage's slopes, with Stata's factor for its ``rank`` columns."""
    if not sample.dimensions:
        return sample.robust_meat * sample.nobs / (sample.nobs - rank - sample.n_effects)
    if dyads:
        return dyadic(sample, DyadicOptions()).matrix
    return inclusion_exclusion(sample, "each") * sample_size_factor(sample, rank)
