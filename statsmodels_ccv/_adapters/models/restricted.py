"""A likelihood refitted with one coefficient held at a hypothesised value."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from statsmodels.base.model import LikelihoodModel
from statsmodels.genmod import families

from ..._fits.scores import WorkingRegression
from ..._inputs.labels import Labels
from ..._sums.rows import Rows
from ..._thresholds import fitting
from ..._typing import Floats, Mask
from ..absorbed.irls import NotConverged, maximise
from ..absorbed.problem import Problem
from ..absorbed.separation import separated_rows


def restricted_regression(
    read_problem: Callable[[], Problem], params: Floats, column: int, value: float
) -> WorkingRegression | None:
    """The working regression, on all regressors, at the fit in which one has a given coefficient.

    It is None if that fit has no maximum. Separated rows have no weight in it. ``params`` are the
    full fit's estimates.
    """
    problem = read_problem()
    others = problem.x.copy()
    others[:, column] = 0
    offset = problem.offset + value * problem.x[:, column]
    if not problem.labels.codes:
        # The fit falls back on an index of 0, which must give means within the family's range.
        offset += others @ params
    restricted = replace(problem, x=others, offset=offset)
    used = ~separated_rows(restricted) & (problem.weights > 0)
    if not used.any():
        return None
    try:
        with np.errstate(all="ignore"):  # A step may overflow, and is then halved.
            maximum = maximise(restricted.select(used), fitting.MOST_STEPS, fitting.INDEX_SETTLED)
    except NotConverged:
        return None
    residuals, weights = _working_residuals(restricted, used, maximum.index)
    if not (np.isfinite(residuals).all() and np.isfinite(weights).all()):
        return None
    regression = problem.regress(residuals, weights)
    roots = np.sqrt(weights)
    rows = Rows(
        problem.x * roots[:, None],
        residuals * roots,
        roots,
        effects=problem.labels.codes,
        slopes=regression.slope_columns,
    )
    if regression.absorption is not None:
        rows = regression.absorption.remove_from_all(rows)
    return WorkingRegression(rows, regression.solution, regression.absorption)


def plain_problem(model: LikelihoodModel) -> Problem:
    """The arrays of a model that has neither absorbed effects nor a dispersion."""
    problem = Problem.of(model, Labels((), ()))
    if getattr(model, "loglike_method", None) == "geometric":
        return replace(problem, family=families.NegativeBinomial(alpha=1.0))
    return problem


def _working_residuals(problem: Problem, used: Mask, index: Floats) -> tuple[Floats, Floats]:
    """Each row's working residual (y - mu) g'(mu), and its expected curvature as its weight.

    ``index`` is that of the ``used`` rows. The others get zeros.
    """
    family = problem.family
    residuals, weights = np.zeros((2, len(used)))
    with np.errstate(all="ignore"):  # A hypothesis far from the estimate may overflow.
        means = family.link.inverse(index + problem.offset[used])
        derivatives = family.link.deriv(means)
        residuals[used] = (problem.y[used] - means) * derivatives
        weights[used] = problem.weights[used] / (derivatives**2 * family.variance(means))
    return residuals, weights
