"""The scores and the bread of a likelihood from which fixed effects have been profiled out.

Let the regressors be net of the effects, in a regression weighted by the rows' observed curvatures.
Their sandwich is then the slopes' block of the one with dummies (Frisch-Waugh-Lovell).
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModelResults

from ..._fits.scores import Scores, WorkingRegression
from ..._sums.fixed_effects.effects import Effects, look_up
from ..._sums.rows import Rows
from ..._thresholds.fitting import (
    FEW_ROWS_PER_DUMMY,
    MANY_DUMMIES,
    MOST_SIGNED_STEPS,
    NET_OF_EFFECTS,
)
from ..._typing import Floats
from ..._warnings import InputWarning
from ..models.derivatives import likelihood_scores, working_regression
from ..models.likelihood_checks import count_trials, is_binomial
from ..models.model_rows import shallow_copy
from ..models.restricted import restricted_regression


def absorbed_scores(results: LikelihoodModelResults) -> Scores:
    """The slopes' scores and bread, and a working regression that knows the effects."""
    stand_in = shallow_copy(results)
    stand_in.model, working = profiled(results.model, results.params)
    scores = likelihood_scores(stand_in, working)
    return replace(
        scores,
        cautions=(*scores.cautions, *incidental_parameters(results.model)),
        restricted=partial(restricted_regression, results.model._problem, results.params),
    )


def profiled(model: Any, params: Floats) -> tuple[Any, WorkingRegression]:
    """A model without effects that has the profile likelihood's derivatives at the estimates.

    Also return the working regression, with the effects partialled out.
    """
    absorption, codes = model._absorption, model._absorbed_codes
    working, curvatures = working_regression(model._on_index(model._index(params)), np.ones(1))
    slopes = model._slope_columns
    within = model.exog - absorption.of_regressors(codes, slopes)
    within[:, absorption.explained] = 0
    rows = replace(working.rows, x=working.rows.whiten(within), effects=codes, slopes=slopes)
    basis = model._solution.basis
    solution = replace(
        model._solution,
        params=basis @ (basis.T @ (rows.y @ rows.x)),
        ssr=working.solution.ssr,
        floor=working.solution.floor,
    )
    if not np.allclose(curvatures, np.asarray(rows.weights), atol=0):
        within = _net_of_effects(curvatures, rows, within, absorption.effects)
    working = replace(working, rows=rows, solution=solution, absorption=absorption)
    return model._on_regressors(within, params), working


def _net_of_effects(curvatures: Floats, rows: Rows, x: Floats, effects: Effects) -> Floats:
    """The regressors net of the effects, under curvatures of which some are negative or 0.

    Rows cannot carry such weights. At a maximum the dummies' cross-products D'CD are positive
    definite all the same, so conjugate gradients solve D'CD a = D'Cx. The projection under the
    ``rows``' own weights is their preconditioner.
    """
    blocks = [(index, 1.0) for index in effects.sets] + list(rows.slopes)

    def spread(table: Floats) -> Floats:
        return look_up(effects.sizes, table, rows.effects, rows.slopes)

    def gather(values: Floats) -> Floats:
        weighted = curvatures * values
        sums = [np.bincount(rows.effects[s], weighted * z, effects.sizes[s]) for s, z in blocks]
        return np.concatenate(sums)

    within = x.copy()
    for column, length in zip(within.T, np.linalg.norm(rows.x, axis=0), strict=True):
        direction, last = np.zeros(len(effects.weights)), np.inf
        for _ in range(MOST_SIGNED_STEPS):
            sums = gather(column)
            step = effects.solve(sums[:, None], np.array([length]), effects.sets)[:, 0]
            left = float(sums @ step)
            if left <= (NET_OF_EFFECTS * length) ** 2:
                break
            direction = step + left / last * direction
            change = spread(direction)
            column -= change * left / (curvatures @ change**2)
            last = left
        else:
            raise ValueError(
                "the likelihood is almost flat in some absorbed effects, so no robust covariance "
                "can be found. Use the family's default link, or write the effects as C(...)."
            )
    return within


def incidental_parameters(model: Any) -> tuple[Warning, ...]:
    """A warning if a binary model has an effect for each few rows, which biases its slopes."""
    if not is_binomial(model):
        return ()
    nobs = count_trials(model)
    n_effects = model._absorption.rank
    if n_effects <= MANY_DUMMIES or nobs > FEW_ROWS_PER_DUMMY * n_effects:
        return ()
    message = (
        f"The model absorbs {n_effects:,} effects, one for each {nobs / n_effects:.3g} "
        "observations. With so few, the coefficients are biased away from 0 (the "
        "incidental-parameter problem), and no standard error allows for that. Use a conditional "
        "logit, or ols with absorb=."
    )
    return (InputWarning(message),)
