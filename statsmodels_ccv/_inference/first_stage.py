"""How strongly the instruments predict each endogenous regressor, and when to doubt that."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._design.causal_study import CausalStudy
from .._design.thresholds import INSTRUMENTS_PER_CLUSTER, SATURATED_FIRST_STAGE, WEAK_FIRST_STAGE
from .._estimators import COV_TYPES
from .._estimators.covariance import Covariance
from .._fits.first_stages import FirstStages
from .._fits.in_memory import LinearFit
from .._fits.variables import Clusters
from .._inputs.periods import as_periods
from .._sums.regression.least_squares import least_squares
from .._sums.rows import Rows
from .._thresholds.inference import PERFECT_FIRST_STAGE, ZERO_VARIANCE
from .._typing import Floats, Keywords
from .._warnings import CovarianceWarning, FewClustersWarning, InputWarning, listing, quietly
from .infer import settled
from .zero_variance import with_zero_variances

CovarianceOf = Callable[[LinearFit], Covariance]
"""A covariance type with its options, to be applied to a first stage."""


def first_stage_f(stages: FirstStages, covariance_of: CovarianceOf | None) -> dict[str, float]:
    """Each endogenous regressor's F statistic of the excluded instruments.

    It is the classical one if ``covariance_of`` is None. It is infinite where the instruments
    reproduce the regressor, and NaN where the covariance allows no joint test.
    """
    alone = zip(stages.names, np.eye(len(stages.names)), strict=True)
    return {name: _f_test(stages, weights, covariance_of)[0] for name, weights in alone}


def conditional_f(stages: FirstStages, covariance_of: CovarianceOf | None) -> dict[str, float]:
    """Each endogenous regressor's conditional F statistic (Sanderson and Windmeijer 2016).

    The regressor is fitted on the m - 1 others by two-stage least squares, and the k instruments
    are tested on its residual. Their Wald statistic is divided by k - m + 1. It is NaN for a
    regressor that is collinear with others.
    """
    if len(stages.names) == 1:
        return first_stage_f(stages, covariance_of)
    statistics = dict.fromkeys(stages.names, np.nan)
    for i, j in enumerate(stages.stage.endogenous):
        if stages.estimates.identified[j]:
            weights, n_others = _net_of_others(stages.stage.slopes, i)
            statistic, n_tested = _f_test(stages, weights, covariance_of)
            statistics[stages.names[i]] = statistic * n_tested / (stages.n_instruments - n_others)
    return statistics


def _net_of_others(slopes: Floats, i: int) -> tuple[Floats, int]:
    """The weights that give regressor i's residual from 2SLS on the others, and their rank."""
    others = np.delete(slopes, i, axis=1)
    solution = least_squares(Rows(others, slopes[:, i]))
    return np.insert(-solution.params, i, 1), solution.rank


def _f_test(
    stages: FirstStages, weights: Floats, covariance_of: CovarianceOf | None
) -> tuple[float, int]:
    """The instruments' F for a combination of the endogenous regressors, and how many it tests."""
    k = stages.n_instruments
    if stages.df_resid <= 0 or not k:
        return np.nan, k
    slopes, residuals = stages.stage.slopes @ weights, stages.stage.residuals.dot(weights)
    explained = float(slopes @ slopes)  # The instruments behind these slopes are orthonormal.
    scale = float(residuals @ residuals) / stages.df_resid
    if scale <= PERFECT_FIRST_STAGE * explained:
        return np.inf, k
    if covariance_of is None:
        return explained / k / scale, k
    try:
        with quietly():  # The structural equation has given the warnings about these clusters.
            covariance = covariance_of(stages.fit(weights))
    except ValueError:  # As from a jackknife, if one cluster alone identifies every coefficient.
        return np.nan, k
    test = covariance.joint_test(stages.restrictions, slopes)
    if np.isnan(test.statistic):
        kept = _random_directions(slopes, stages.stage.excluded * residuals[:, None])
        if kept is not None:
            test = covariance.joint_test(kept @ stages.restrictions, kept @ slopes)
    return test.statistic, test.n_restrictions


def _random_directions(slopes: Floats, scores: Floats) -> Floats | None:
    """The contrasts of the instruments that are not 0 by construction; None if that drops none.

    ``w:f`` is exactly 0 where f is, so there the instrument's effect on it is 0, with no error.
    """
    variances, directions = np.linalg.eigh(scores.T @ scores)
    is_exact = variances <= ZERO_VARIANCE * variances[-1]
    is_zero = (slopes @ directions) ** 2 <= ZERO_VARIANCE * (slopes @ slopes)
    is_trivial = is_exact & is_zero
    return directions[:, ~is_trivial].T if is_trivial.any() else None


def own_covariance(name: str, options: Keywords, fit: LinearFit) -> Covariance:
    """A first stage's covariance of one of `COV_TYPES`. Any ``groups`` are resolved already.

    It is what `infer` would give, without the cost of checking the study's design a second time.
    """
    kind, labels = COV_TYPES[name], options.get("groups")
    sample = fit.sample_for(name, options.get("coordinates", labels))
    if kind.treatment and labels:
        sample = CausalStudy.of(name, fit, labels, options).sample
    if name == "cluster":  # As in the second stage, K leaves out redundant columns.
        sample = replace(sample, family="two stages", working=sample)
    settings = copy.deepcopy(settled(name, options))  # The recorded generator must not move on.
    if kind.reads_time(settings):
        units, time = sample.dimensions
        sample = replace(sample, dimensions=(units, as_periods(time)))
    return with_zero_variances(kind.estimate(sample, settings), sample, fit.solution)


def former_covariance(cov_type: str, labels: Clusters | None, fit: LinearFit) -> Covariance:
    """The covariance behind the F of a result saved in formats 1 to 3, which keeps that figure.

    It is the plainest of the type's kind, and counts no row of zero weight.
    """
    if labels is None:
        name = "nonrobust" if cov_type == "nonrobust" else "HC1"
        covariance = COV_TYPES[name].estimate(fit.sample(), settled(name, {}))
        return with_zero_variances(covariance, fit.sample(), fit.solution)
    if COV_TYPES[cov_type].shared_labels:
        return own_covariance("dyadic", {"groups": labels}, fit)
    return own_covariance("multiway", {"groups": labels, "psd_fix": False}, fit)


def describe_weakness(
    statistics: dict[str, float], conditional: dict[str, float] | None = None
) -> str | None:
    """The sentence that gives the F statistics under `WEAK_FIRST_STAGE`; None if there are none.

    If the ordinary ones all pass, it looks at the ``conditional`` ones.
    """
    if weak := _weak_ones(statistics):
        finding = f"The first-stage F is {weak}."
    elif weak := _weak_ones(conditional or {}):
        finding = f"The regressors are hard to tell apart: the conditional F is {weak}."
    else:
        return None
    return (
        f"{finding} Under about {WEAK_FIRST_STAGE}, the estimates lean towards least squares, and "
        "their tests and intervals are unreliable whatever the standard error."
    )


def _weak_ones(statistics: dict[str, float]) -> str:
    weak = [f"{f:.3g} for {name!r}" for name, f in statistics.items() if f < WEAK_FIRST_STAGE]
    return " and ".join(weak)


def weak_instruments(statistics: dict[str, float], conditional: dict[str, float]) -> list[Warning]:
    """Warn if the instruments barely predict some endogenous regressor, alone or given the rest."""
    weakness = describe_weakness(statistics, conditional)
    if weakness is None:
        return []
    message = (
        f"The instruments are weak. {weakness} Use res.anderson_rubin_test(), which holds however "
        "weak they are."
    )
    return [CovarianceWarning(message)]


def doubts_about_f(
    stages: FirstStages, statistics: dict[str, float], n_clusters: int | None
) -> list[Warning]:
    """Warn, with the first reason that applies, if the F statistics do not measure strength."""
    q = stages.n_instruments
    available = q + stages.df_resid - stages.n_weightless
    if q and q >= SATURATED_FIRST_STAGE * available:
        message = (
            f"The first stage nearly fits the rows exactly: its {q:,} excluded instruments use "
            f"most of the {available:,} degrees of freedom. The estimates are then close to least "
            "squares, and the first-stage F cannot be trusted. Use fewer instruments, and check "
            "that no numeric one was read as text."
        )
        return [InputWarning(message)]
    if n_clusters and q > 1 and q >= INSTRUMENTS_PER_CLUSTER * n_clusters:
        message = (
            f"The first-stage F cannot be trusted: {n_clusters:,} clusters are too few for "
            f"{q:,} excluded instruments, so it is far too large, or NaN. Use fewer instruments, "
            "or combine them into one, such as a leave-out mean."
        )
        return [FewClustersWarning(message)]
    if missing := [name for name, f in statistics.items() if np.isnan(f)]:
        message = (
            f"The first-stage F of {listing(missing)} is NaN, so the instruments' strength is not "
            "known: this covariance cannot test them all. Drop any instrument that varies in one "
            "cluster only, or that marks a single cluster."
        )
        return [CovarianceWarning(message)]
    return []
