"""A large likelihood model as several small ones, each of which holds a block of its rows.

statsmodels' formulas make many temporary arrays as long as the data. Those of a block stay in the
processor's cache, so the same formulas run faster.
"""

from __future__ import annotations

import numpy as np
from statsmodels.base.model import LikelihoodModel
from statsmodels.discrete.discrete_model import Logit, Poisson, Probit
from statsmodels.genmod.generalized_linear_model import GLM

from ..._sums.regression.least_squares import Solution, decompose
from ..._sums.rows import block_slices
from ..._thresholds.fitting import CLEAR_RANK_PER_ROW, FEWEST_ROWS_TO_DIVIDE
from ..._typing import Floats
from .model_rows import shallow_copy

ONE = np.ones(1)
"""The coefficient of an index."""
_PER_ROW = (
    *("endog", "exog", "offset", "exposure", "_offset_exposure"),
    *("freq_weights", "var_weights", "iweights", "n_trials"),
)
"""The attributes of a model that may hold a value for each row."""
_FORMULAS = ("loglike", "score", "hessian", "predict", "cdf", "pdf")
"""The methods that a user might replace on one model, to change its likelihood."""


def is_large(model: LikelihoodModel) -> bool:
    """Whether a model has many rows of regressors, in double precision."""
    x = model.exog
    if np.ndim(x) != 2 or x.dtype != float:
        return False
    return len(x) >= FEWEST_ROWS_TO_DIVIDE and x.shape[1] > 0


def is_divisible(model: LikelihoodModel) -> bool:
    """Whether a model is large, and is known to be the sum of its blocks.

    A user's own subclass or family is not: it may add a penalty, or keep other values by row.
    """
    if not is_large(model) or stock_class(model) not in (GLM, Logit, Probit, Poisson):
        return False
    if model.endog.dtype == np.float32 or any(name in vars(model) for name in _FORMULAS):
        return False
    if not isinstance(model, GLM):
        return True
    family = model.family
    parts = (family, family.link, family.variance)
    is_stock = all(type(part).__module__.startswith("statsmodels.") for part in parts)
    return is_stock and not any(np.ndim(value) for value in vars(family).values())


def stock_class(model: LikelihoodModel) -> type:
    """The class that one of our models extends. For any other model, its own class."""
    cls = type(model)
    return cls.__bases__[-1] if cls.__module__.startswith("statsmodels_ccv.") else cls


def blocks_of(model: LikelihoodModel) -> list[LikelihoodModel]:
    """A copy of a divisible model for each block, with a view of those rows."""
    nobs, attributes = len(model.exog), vars(model)
    per_row = [name for name in _PER_ROW if np.shape(attributes.get(name))[:1] == (nobs,)]
    blocks = []
    for rows in block_slices(nobs):
        block = shallow_copy(model)
        vars(block).update({name: attributes[name][rows] for name in per_row})
        blocks.append(block)
    return blocks


def blocks_on_index(model: LikelihoodModel, params: Floats) -> list[LikelihoodModel]:
    """The blocks of a copy whose only regressor is the index x'b, to be evaluated at `ONE`.

    Each of statsmodels' formulas would otherwise multiply the regressors out again.
    """
    copy = shallow_copy(model)
    copy.exog = (model.exog @ params)[:, None]
    return blocks_of(copy)


def has_clear_rank(solution: Solution, nobs: int) -> bool:
    """Whether a regression has full rank by our test, and by a wide margin under statsmodels'."""
    values = solution.singular_values
    return solution.rank == len(values) and values[-1] > CLEAR_RANK_PER_ROW * nobs * values[0]


def has_independent_columns(model: LikelihoodModel) -> bool:
    """Whether the regressors clearly have full rank. It takes one pass over the blocks."""
    try:
        with np.errstate(all="ignore"):
            return has_clear_rank(decompose(model.exog), len(model.exog))
    except np.linalg.LinAlgError:  # Some value is not finite.
        return False
