"""Iteratively reweighted least squares, with fixed effects projected out of each step.

It follows Correia, Guimarães and Zylkin's ppmlhdfe, for any family and link.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from ..._thresholds import fitting
from ..._typing import Floats
from .problem import Problem, Regression
from .starting import rough_poisson_means


@dataclass(frozen=True)
class Maximum:
    """The estimates that maximise the likelihood."""

    index: Floats
    regression: Regression
    """The regression that gave the last step."""
    weights: Floats
    """The rows' weights in it."""
    n_steps: int


class NotConverged(ValueError):
    """The steps did not reach a maximum."""


def maximise(problem: Problem, maxiter: int, tol: float) -> Maximum:
    """Step until the estimates settle, or raise. No row may be weightless or separated."""
    index = problem.family.link(_starting_means(problem)) - problem.offset
    for n_steps in range(1, maxiter + 1):
        outcome, weights = _working_regression(problem, index)
        if not (np.isfinite(outcome).all() and np.isfinite(weights).all()):
            break
        regression = problem.regress(outcome, weights)
        target = problem.fitted(regression)
        size = _relative_size(problem, target - index, index)
        is_small = size < fitting.STEP_TOO_SMALL_TO_JUDGE
        if is_small and _is_in_range(problem, _means(problem, target)):
            index = target
        else:
            # The model may be unable to give the starting means, so nothing retreats to those.
            origin = _constant_index(problem) if n_steps == 1 else index
            better = _halved(problem, origin, target)
            if better is None and n_steps > 1:
                break
            index = origin if better is None else better
        if size <= tol:
            return Maximum(index, regression, weights, n_steps)
    raise NotConverged(
        f"the fit did not converge within maxiter={maxiter} steps. Raise maxiter, or look for "
        "outliers in the regressors. If the link lets a mean leave its range, as the identity "
        "does, there may be no maximum inside it: use the family's default link."
    )


def _halved(problem: Problem, origin: Floats, target: Floats) -> Floats | None:
    """The index at the end of a step, which is halved until it does not raise the deviance."""
    deviance = _deviance(problem, _means(problem, origin))
    for share in 0.5 ** np.arange(fitting.MOST_HALVINGS):
        index = origin + share * (target - origin)
        new_deviance = _deviance(problem, _means(problem, index))
        if np.isfinite(new_deviance) and new_deviance <= deviance:
            return index
    return None


def _constant_index(problem: Problem) -> Floats:
    """An index that fits the mean outcome, to fall back on if the first step fails."""
    if not problem.labels.codes:  # The model may lack an intercept.
        return np.zeros(len(problem.y))
    mean = np.average(problem.y, weights=problem.weights)
    return np.full(len(problem.y), problem.family.link(mean) - problem.offset.mean())


def _starting_means(problem: Problem) -> Floats:
    """The means at which the first step is taken: under the log link, those of a rough fit."""
    if isinstance(problem.family.link, links.Log) and problem.labels.codes:
        means = rough_poisson_means(problem)
        if np.isfinite(means).all() and means.min() > 0 and _is_in_range(problem, means):
            return means
    return problem.family.starting_mu(problem.y)


def _means(problem: Problem, index: Floats) -> Floats:
    return problem.family.link.inverse(index + problem.offset)


def _is_in_range(problem: Problem, means: Floats) -> bool:
    """Whether the family can have these means. A binary link may round one to 0 or 1."""
    family = problem.family
    if isinstance(family, families.Gaussian) or isinstance(family.link, links.Logit):
        return True
    return means.min() >= 0 and (means.max() < 1 or not isinstance(family, families.Binomial))


def _deviance(problem: Problem, means: Floats) -> float:
    """The deviance, which is infinite for means that the family cannot have."""
    if not _is_in_range(problem, means):
        return np.inf
    deviance = problem.family.deviance(problem.y, means, problem.weights)
    return deviance if np.isfinite(deviance) else np.inf


def _working_regression(problem: Problem, index: Floats) -> tuple[Floats, Floats]:
    """The outcome and the weights of the regression whose fit is the next index.

    The weights are the observed curvatures, as in Newton's method, but never far below the expected
    ones, since an observed one can be 0 or negative.
    """
    family, link = problem.family, problem.family.link
    means = _means(problem, index)
    derivatives, variances = link.deriv(means), family.variance(means)
    residuals = (problem.y - means) * derivatives
    weights = problem.weights / (derivatives**2 * variances)
    if not problem.is_canonical:
        bend = link.deriv2(means) / derivatives + family.variance.deriv(means) / variances
        ratios = np.nan_to_num(1 + (problem.y - means) * bend, nan=1, posinf=1)
        ratios = np.maximum(ratios, fitting.LEAST_CURVATURE_SHARE)
        residuals /= ratios
        weights *= ratios
    is_flat = weights == 0  # The mean has reached a bound of its range, to the machine's precision.
    return index + np.where(is_flat, 0, residuals), weights


def _relative_size(problem: Problem, step: Floats, index: Floats) -> float:
    """The largest move of a linear predictor, as a share of its own size plus a usual one.

    Only under a power link has the predictor units. Under any other, the usual size is 1.
    """
    sizes = np.abs(index + problem.offset)
    usual = sizes.mean() if isinstance(problem.family.link, links.Power) else 1
    return float(np.max(np.abs(step) / (sizes + usual)))
