"""Separation: rows whose outcome the model can predict perfectly, so that no maximum exists.

Rows are separated if some combination z of the regressors and the effects is 0 in all other rows,
and in these has the sign of `Problem.bounds` (Correia, Guimarães and Zylkin). Adding ever more of z
to the index then always raises the likelihood. The other rows alone determine the estimates.

The search is ours. Like their iterative rectifier it needs only least squares, and reads nothing of
the outcome but its bounds. It keeps a growing set of *overlapping* rows, which are known not to be
separated, so that any such z is 0 in them. At first they are the rows that are at no bound.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from statsmodels.base.model import LikelihoodModel

from ..._inputs.labels import Labels
from ..._sums.fixed_effects.slopes import standardise
from ..._thresholds import fitting
from ..._typing import Floats, Ints, Mask
from .problem import Problem


def separated_rows(problem: Problem) -> Mask:
    """Find all the separated rows.

    The suspects are the rows whose index the overlapping ones do not determine. Each round shows
    either that some of them overlap too, or that all of them are separated.
    """
    separated = _in_constant_levels(problem)
    rows = ~separated & (problem.weights > 0)
    overlapping = rows & (problem.bounds == 0)
    if (rows & ~overlapping).any():
        overlapping |= _overlap_shown_by_sample(problem, rows)
    while (rows & ~overlapping).any():
        free = _free_combination(problem, overlapping, rows)
        suspects = rows & ~overlapping & (np.abs(free) > fitting.DETERMINED_INDEX)
        if not suspects.any():
            break
        cleared = _overlap_among(problem, suspects, overlapping)
        if cleared.any():
            overlapping |= cleared
        else:
            separated |= suspects
            rows &= ~suspects
    return separated if rows.any() else np.ones_like(separated)


def separation_in(model: LikelihoodModel) -> tuple[Mask, list[str]]:
    """The separated rows of a model without absorbed effects, and the coefficients that run off.

    Those are the ones that all the rows identify, but the other rows alone do not.
    """
    problem = Problem.of(model, Labels((), ()))
    separated = np.zeros(len(problem.y), dtype=bool)
    with suppress(np.linalg.LinAlgError):  # The fit is statsmodels', and stands without a cause.
        separated = separated_rows(problem)
    if not separated.any():
        return separated, []
    whole, rest = (
        problem.regress(problem.y, weights).solution.identified
        for weights in (problem.weights, problem.weights * ~separated)
    )
    is_diverging = whole & ~rest if (whole & ~rest).any() else ~rest
    return separated, [model.exog_names[j] for j in np.flatnonzero(is_diverging)]


def _in_constant_levels(problem: Problem) -> Mask:
    """The rows of each level whose outcomes are all at one bound.

    Without them another level may be so too, so the search is repeated.
    """
    separated = np.zeros(len(problem.y), dtype=bool)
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


def _free_combination(problem: Problem, overlapping: Mask, rows: Mask) -> Floats:
    """An arbitrary combination of the regressors and the effects that is 0 in the overlapping rows.

    Its coefficients are random. So where it is 0, or the same in two rows, every such combination
    is. Each column is scaled to its size in the ``rows``.
    """
    rng, sets = np.random.default_rng(0), problem.labels.codes
    sizes = np.array([np.abs(column * rows).max() for column in problem.x.T])
    combination = problem.x @ (rng.uniform(1, 2, len(sizes)) / np.where(sizes > 0, sizes, np.inf))
    for codes in sets:
        combination += rng.standard_normal(codes.max() + 1).take(codes)
    for index, column in standardise(problem.slopes, sets, 1.0 * rows)[1]:
        combination += rng.standard_normal(sets[index].max() + 1).take(sets[index]) * column
    return problem.residuals(combination, overlapping)


def _overlap_among(problem: Problem, suspects: Mask, overlapping: Mask) -> Mask:
    """Some of the suspects that are not separated; or none, if they all are.

    It seeks a combination z that is 0 in the overlapping rows, and at least 1 towards the bound in
    each suspect. Newton's method minimises the sum of the squared gaps: each step regresses them on
    the columns, leaving out the suspects that have passed 1.

    A regression's residuals are orthogonal to every combination. So if none of them is negative in
    a suspect, no separating combination can be positive in a suspect whose residual is.
    """
    signs = np.where(suspects, problem.bounds, 1)
    gaps = 1.0 * suspects
    for _ in range(fitting.MOST_SEPARATION_STEPS):
        # A suspect that is just at 1 stays in, or two might take turns to push each other back.
        is_short = suspects & (gaps > -fitting.SEPARATION_ROUNDING)
        residuals = signs * problem.residuals(signs * gaps, overlapping | is_short)
        if residuals[is_short].min(initial=0) > -fitting.SEPARATION_ROUNDING:
            cleared = is_short & (residuals > fitting.CLEAR_GAP)
            if cleared.any():
                return cleared
            if residuals[suspects].max() <= fitting.CLEAR_GAP:
                return _left_unseparated(problem, residuals, suspects, overlapping)
        gaps = _halved(gaps, residuals, suspects, overlapping)
    raise np.linalg.LinAlgError(
        "the search for separation did not end, so it is not known whether the estimates exist. "
        "Absorb fewer or coarser effects, and look for outliers in the regressors."
    )


def _halved(gaps: Floats, target: Floats, suspects: Mask, overlapping: Mask) -> Floats:
    """The gaps after a step, which is halved until it does not raise their sum of squares."""

    def sum_of_squares(values: Floats) -> float:
        return np.sum(values**2, where=overlapping | (suspects & (values > 0)))

    limit = sum_of_squares(gaps) * (1 + fitting.SAME_SUM_OF_SQUARES)
    for _ in range(fitting.MOST_HALVINGS):
        if sum_of_squares(target) <= limit:
            break
        target = (gaps + target) / 2
    return target


def _left_unseparated(problem: Problem, gaps: Floats, suspects: Mask, overlapping: Mask) -> Mask:
    """The likeliest suspect to overlap, unless the combination with these tiny gaps separates all.

    The combination may be only nearly 0 in the overlapping rows, as when a suspect is an outlier.
    Subtracting its regression on them makes it exactly so, and must leave most of it elsewhere.
    """
    combination = np.where(suspects, problem.bounds * (1 - gaps), -gaps)
    gains = problem.bounds * problem.residuals(combination, overlapping)
    failed = suspects & (gains < 1 / 2)
    return failed & (gaps == gaps[failed].max(initial=-np.inf))


def _overlap_shown_by_sample(problem: Problem, rows: Mask) -> Mask:
    """Some overlapping rows of a large problem, and usually all, from a search of only a sample.

    Rows that overlap in a sample do so in the whole. They usually determine all but the effects of
    the largest set, so that any separating combination is constant in each of its levels. That
    constant must be 0, since no level's ``rows`` are all at one bound.
    """
    overlapping = np.zeros_like(rows)
    if not problem.labels.codes or np.count_nonzero(rows) < fitting.FEWEST_ROWS_TO_SAMPLE:
        return overlapping
    if len(problem.labels.codes) > 2 and (problem.bounds == 0).any():
        return overlapping  # A sample seldom ties three sets together, but the rows at no bound do.
    codes = max(problem.labels.codes, key=np.max)
    sample = _sample(codes, rows)
    if not sample.any() or np.array_equal(sample, rows):
        return overlapping
    overlapping[sample] = ~separated_rows(problem.select(sample))
    if _leaves_only_the_largest_set(problem, overlapping):
        return rows
    free = _free_combination(problem, overlapping, rows)
    in_one_row = np.zeros(codes.max() + 1)
    in_one_row[codes[rows]] = free[rows]
    differs = rows & (np.abs(free - in_one_row.take(codes)) > fitting.DETERMINED_INDEX)
    is_constant = np.bincount(codes, differs) == 0
    return overlapping | (rows & is_constant.take(codes))


def _leaves_only_the_largest_set(problem: Problem, sample: Mask) -> bool:
    """Whether some rows identify the regressors, and all effects of the smaller of two sets.

    Their rank tells, which spares a pass over all the rows.
    """
    sizes = [len(each) for each in problem.labels.dimensions]
    if len(sizes) > 2 or problem.slopes or not sample.any():
        return False
    part = problem.select(sample)
    regression = part.regress(part.y, np.ones(len(part.y)))
    assert regression.absorption is not None
    largest = int(np.argmax([codes.max() for codes in problem.labels.codes]))
    n_in_largest = len(np.unique(part.labels.codes[largest]))
    n_contrasts = sum(size - 1 for index, size in enumerate(sizes) if index != largest)
    is_connected = regression.absorption.rank == n_in_largest + n_contrasts
    return is_connected and bool(regression.solution.identified.all())


def _sample(codes: Ints, rows: Mask) -> Mask:
    """A random sample of the rows that takes small levels whole, since only those can overlap."""
    rng, n_levels, nobs = np.random.default_rng(0), codes.max() + 1, np.count_nonzero(rows)
    share = max(fitting.SAMPLED_SHARE, fitting.FEWEST_SAMPLED_ROWS / nobs)
    share_of_level = np.clip(fitting.SAMPLED_ROWS_PER_LEVEL * n_levels / nobs, share, 1)
    is_chosen = rng.random(n_levels) < share / share_of_level
    sample = rows & is_chosen.take(codes)
    sample[sample] = rng.random(np.count_nonzero(sample)) < share_of_level
    return sample
