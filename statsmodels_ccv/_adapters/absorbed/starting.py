"""Starting values under the log link, from sweeps that cost a tenth of an exact step each.

Where the sets of effects are well connected they come so near a Poisson model's estimates that one
exact step is enough. They prove nothing: only that step says whether the fit has converged.
"""

from __future__ import annotations

import numpy as np

from ..._thresholds import fitting
from ..._typing import Floats, Ints
from .problem import Problem


def rough_poisson_means(problem: Problem) -> Floats:
    """The means of a Poisson fit that updates the effects and the slopes in turn.

    Each sweep scales every level's means to its outcomes' total (iterative proportional fitting),
    and then takes a Newton step in the slopes. Sweeps end once they settle, or stop gaining.
    """
    outcomes = problem.weights * np.maximum(problem.y, 0)
    means = problem.weights * np.exp(problem.offset - problem.offset.max())
    sets = [codes.astype(np.intp, copy=False) for codes in problem.labels.codes]
    totals = [np.bincount(codes, outcomes) for codes in sets]
    within = np.array(problem.x.T, order="C")
    last_change = np.inf
    for sweep in range(fitting.MOST_SWEEPS):
        change = 0.0
        for codes, total in zip(sets, totals, strict=True):
            ratios = total / np.bincount(codes, means)
            means *= ratios.take(codes)
            change = max(change, np.abs(np.log(ratios)).max())
        if sweep < fitting.SWEEPS_THAT_DEMEAN:
            _demean(within, sets, means)
        step = _slopes_step(within, outcomes, means)
        longest = max(step.max(), -step.min())
        if longest > fitting.LONGEST_ROUGH_STEP:
            step *= fitting.LONGEST_ROUGH_STEP / longest
        means *= np.exp(step, out=step)
        change = max(change, longest)
        is_gaining = change < last_change * fitting.SLOWEST_SWEEP_RATE
        if change < fitting.SAME_WEIGHTS or not (is_gaining or sweep < fitting.SWEEPS_THAT_DEMEAN):
            break
        last_change = change
    if not change < fitting.NEARLY_SETTLED_SWEEP:  # Lean on the outcome instead.
        means = (means + outcomes) / 2
    return means / problem.weights


def _demean(columns: Floats, sets: list[Ints], weights: Floats) -> None:
    """Take each set's weighted means out of the rows of ``columns``, once and in place."""
    for codes in sets:
        level_weights = np.bincount(codes, weights)
        for column in columns:
            column -= (np.bincount(codes, column * weights) / level_weights).take(codes)


def _slopes_step(columns: Floats, outcomes: Floats, means: Floats) -> Floats:
    """How far a Newton step in the slopes alone moves each row's index."""
    information = np.array([columns @ (column * means) for column in columns])
    if not np.isfinite(information).all():
        return np.zeros_like(means)
    lengths = np.sqrt(np.diag(information))
    lengths[lengths == 0] = 1
    inverse = np.linalg.pinv(information / np.outer(lengths, lengths), hermitian=True)
    return inverse @ (columns @ (outcomes - means) / lengths) / lengths @ columns
