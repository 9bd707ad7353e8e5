"""Separation: rows whose outcome the model can predict perfectly, so that no maximum exists.

Rows are separated if some combination z of the regressors and the effects is 0 in all other rows,
and in these has the sign of `Problem.bounds` (Correia, Guimarães and Zylkin). Adding ever more of z
to the index then always raises the likelihood. The other rows alone determine the estimates.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice

import numpy as np
from statsmodels.base.model import LikelihoodModel

from ..._inputs.labels import Labels
from ..._thresholds import fitting
from ..._typing import Floats, Mask
from .irls import Iterate, iterates
from .problem import Problem


@dataclass(frozen=True)
class Maximum:
    """The estimates from the rows that are not separated."""

    separated: Mask
    last: Iterate | None
    """The last iterate, for the other rows that have weight. None if there is no maximum."""
    n_steps: int = 0


def maximise(problem: Problem, maxiter: int, tol: float) -> Maximum:
    """Fit the model, and begin again without any rows that prove to be separated."""
    separated = np.zeros(len(problem.y), dtype=bool)
    while True:
        separated = in_constant_levels(problem, separated)
        used = ~separated & (problem.weights > 0)
        if not used.any():
            return Maximum(np.ones_like(separated), None)
        with np.errstate(all="ignore"):  # A step may overflow, and is then halved.
            found = _iterate(problem.select(used), maxiter, tol)
        if not found.separated.any():
            return Maximum(separated, found.last, found.n_steps)
        separated[used] = found.separated


def separation_in(model: LikelihoodModel) -> tuple[Mask, list[str]]:
    """The separated rows of a model without absorbed effects, and the coefficients that run off.

    Those are the ones that all the rows identify, but the other rows alone do not.
    """
    problem = Problem.of(model, Labels((), ()))
    if not problem.bounds.any():
        return problem.bounds != 0, []
    separated = maximise(problem, fitting.MOST_STEPS, fitting.INDEX_SETTLED).separated
    if not separated.any():
        return separated, []
    whole, rest = (
        problem.regress(problem.x, problem.y, weights).solution.identified
        for weights in (problem.weights, problem.weights * ~separated)
    )
    is_diverging = whole & ~rest if (whole & ~rest).any() else ~rest
    return separated, [model.exog_names[j] for j in np.flatnonzero(is_diverging)]


def in_constant_levels(problem: Problem, separated: Mask) -> Mask:
    """Add to the ``separated`` rows those of each level whose outcomes are all at one bound.

    Without them another level may be so too, so the search is repeated.
    """
    separated = separated.copy()
    while True:
        n_known = np.count_nonzero(separated)
        for codes in problem.labels.codes:
            counted = ~separated & (problem.weights > 0)
            sizes = np.bincount(codes, counted)
            is_constant = np.abs(np.bincount(codes, problem.bounds * counted)) == sizes
            is_constant &= sizes > 0
            if is_constant.any():
                separated |= is_constant[codes]
        if np.count_nonzero(separated) == n_known:
            return separated


def _iterate(problem: Problem, maxiter: int, tol: float) -> Maximum:
    """Step until the estimates settle, or some rows prove to be separated, or the steps run out."""
    none = np.zeros(len(problem.y), dtype=bool)
    for n_steps, iterate in enumerate(islice(iterates(problem), maxiter), start=1):
        if n_steps >= fitting.STEPS_BEFORE_SEPARATION or iterate.size <= tol:
            separated = _running_off(problem, iterate)
            if separated.any():
                return Maximum(separated, None)
        if iterate.size <= tol:
            return Maximum(none, iterate, n_steps)
    return Maximum(none, None)


def _running_off(problem: Problem, iterate: Iterate) -> Mask:
    """The rows that an iterate proves to be separated.

    Under separation the steps, and in the end the index itself, come to point along z. The suspects
    are the rows at a bound that still move, or that are already fitted all but perfectly.
    """
    is_moving = np.abs(iterate.step) > fitting.SEPARATING_STEP
    at_bound = problem.bounds != 0
    if not at_bound.any() or (is_moving & ~at_bound).any():
        return np.zeros_like(at_bound)
    errors = np.abs(problem.y - problem.family.link.inverse(iterate.index + problem.offset))
    is_fitted = errors < fitting.FITTED_AT_BOUND * np.abs(problem.y).mean()
    suspects = at_bound & (is_moving | is_fitted)
    if suspects.any():
        for direction in (iterate.step, iterate.index):
            separated = _separated_by(problem, direction, suspects)
            if separated.any():
                return separated
    return np.zeros_like(at_bound)


def _separated_by(problem: Problem, direction: Floats, suspects: Mask) -> Mask:
    """The rows that a combination of the columns separates, once it is made 0 in all but suspects.

    Subtracting its regression on the other rows makes it so. If a suspect is then left with the
    wrong sign, it proves nothing, so no row is ever dropped merely for being hard to fit.
    """
    if not suspects.all():
        regression = problem.regress(problem.x, direction, 1.0 * ~suspects)
        direction = direction - problem.fitted(regression)
    gains = np.where(suspects, problem.bounds * direction, -np.abs(direction))
    if gains.min() < -fitting.SEPARATION_ROUNDING:
        return np.zeros_like(suspects)
    return gains > fitting.SEPARATING_STEP
