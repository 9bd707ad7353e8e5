"""Warnings that statsmodels will read a likelihood model otherwise than was meant, or misfit it."""

from __future__ import annotations

import inspect
from collections.abc import Collection

import numpy as np
from scipy.special import ndtri
from statsmodels.base.model import LikelihoodModel
from statsmodels.discrete.discrete_model import BinaryModel, Probit
from statsmodels.genmod.families import Binomial, links
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._thresholds.fitting import FEW_ROWS_PER_DUMMY, MANY_DUMMIES, RARE_DUMMY
from ..._typing import Floats
from ..._warnings import InputWarning, listing, warn

_INTERNAL = (
    "missing",
    "missing_idx",
    "formula",
    "design_info",
    "model_spec",
    "hasconst",
    "n_trials",
)
"""What statsmodels passes to a model's constructor, beside the arguments in its signature."""

_WEIGHTS = (
    "The fit is unweighted. Only glm takes weights, with this model's family: freq_weights= for "
    "repeated rows, or var_weights= for means and for sampling weights."
)
_REMEDIES = {
    "exposure": "Only models of counts take an exposure. To shift the index, pass offset=.",
    "link": "A link goes inside glm's family, as in family=Binomial(links.Probit()).",
}


class _UnknownKeyword(InputWarning, ValueWarning):
    """Filters that were set for statsmodels' own warning of unknown keywords apply to ours."""


_UnknownKeyword.__name__ = "InputWarning"


def model_arguments(model: LikelihoodModel) -> list[str]:
    """The arguments that statsmodels' class of this model takes."""
    stock = next(cls for cls in type(model).__mro__ if cls.__module__.startswith("statsmodels."))
    return [name for name in inspect.signature(stock).parameters if name != "kwargs"]


def warn_of_unknown_keywords(model: LikelihoodModel, keywords: Collection[str]) -> None:
    """Warn of each keyword of a model that statsmodels keeps and never uses."""
    arguments = model_arguments(model)
    for keyword in keywords:
        if keyword not in (*arguments, *_INTERNAL):
            ignored = f"{type(model).__name__} ignores unknown kwargs [{keyword!r}]."
            warn(_UnknownKeyword(f"{ignored} {_remedy(keyword, arguments)}"))


def warn_of_unused_in_fit(model: LikelihoodModel, keyword: str, used: Collection[str]) -> None:
    """Warn of a keyword of ``fit`` that is none of those in ``used``."""
    if keyword in model_arguments(model):
        remedy = "It is an argument of the model: pass it there."
    else:
        remedy = _remedy(keyword, used)
    warn(InputWarning(f"The fit ignores {keyword}=. {remedy}"))


def belongs_to_a_model(keyword: str) -> bool:
    """Whether a keyword describes some likelihood model, and so means nothing to an optimiser."""
    return _is_weight(keyword) or keyword in ("offset", "family", *_REMEDIES)


def _is_weight(keyword: str) -> bool:
    """Whether a keyword is some package's word for weights, such as pweight or sample_weight."""
    return "weight" in keyword


def _remedy(keyword: str, valid: Collection[str]) -> str:
    """What to write in place of a keyword that is ignored."""
    if _is_weight(keyword):
        return _WEIGHTS
    return _REMEDIES.get(keyword, f"The arguments are {listing(valid, most=len(valid))}.")


def is_binomial(model: LikelihoodModel) -> bool:
    if isinstance(model, GLM):
        return isinstance(model.family, Binomial)
    return isinstance(model, BinaryModel)


def warn_of_categorical_outcome(model: LikelihoodModel) -> None:
    """Warn that a binomial GLM models the first level of an outcome, where R models the second.

    A formula codes a True/False, text or categorical outcome as two dummies, ``y[False]`` and
    ``y[True]``. statsmodels reads any two columns as the numbers of successes and of failures.
    """
    columns = list(map(str, getattr(model.data.orig_endog, "columns", ())))
    if not (is_binomial(model) and hasattr(model.data, "formula") and len(columns) == 2):
        return
    first, second = columns
    is_one_variable = "[" in first and first.partition("[")[0] == second.partition("[")[0]
    if is_one_variable and np.all(model.n_trials == 1):
        message = (
            f"The outcome is not a number, so statsmodels models the probability of its first "
            f"level, {first}, and not of {second}. For the second, which R models, convert the "
            "outcome to 0 and 1."
        )
        warn(InputWarning(message))


def warnings_of_bias(model: LikelihoodModel, params: Floats) -> tuple[Warning, ...]:
    """The warnings that a binary model's estimates are off, although its optimiser converged."""
    if not is_binomial(model):
        return ()
    return (*_incidental_parameters(model), *_clipped_probit(model, params))


def _clipped_probit(model: LikelihoodModel, params: Floats) -> tuple[Warning, ...]:
    """A warning if a probit finds some outcome so unlikely that statsmodels clips its probability.

    Such a row pulls on the estimates less than it should, or not at all.
    """
    link = model.family.link if isinstance(model, GLM) else None
    if not (isinstance(model, Probit) or isinstance(link, links.Probit)):
        return ()
    index = model.predict(params, which="linear")
    limit = -ndtri(links.FLOAT_EPS)
    is_clipped = ((index < -limit) & (model.endog > 0)) | ((index > limit) & (model.endog < 1))
    n_clipped = np.count_nonzero(is_clipped * getattr(model, "iweights", 1))
    if not n_clipped:
        return ()
    message = (
        f"The probit gives the outcome of {n_clipped:,} rows a probability of almost 0. "
        "statsmodels clips it, so these estimates do not maximise the likelihood. Look for "
        "outliers in the regressors, such as a code for a missing value."
    )
    return (InputWarning(message),)


def count_trials(model: LikelihoodModel) -> float:
    """How many binary outcomes the rows stand for."""
    if isinstance(model, GLM):
        return np.sum(model.n_trials * model.iweights.clip(min=1))
    return len(model.endog)


def _incidental_parameters(model: LikelihoodModel) -> tuple[Warning, ...]:
    """A warning if a binary model has a dummy for each few rows, which biases its slopes.

    This is Neyman and Scott's problem of incidental parameters. More units do not cure it.
    """
    nobs = count_trials(model)
    if nobs > FEW_ROWS_PER_DUMMY * (model.exog.shape[1] + 1):
        return ()
    is_dummy = np.isin(model.exog, (-1, 0, 1)).all(axis=0)
    is_rare = np.count_nonzero(model.exog, axis=0) < RARE_DUMMY * len(model.exog)
    n_dummies = int(np.sum(is_dummy & is_rare))
    rows_each = nobs / (n_dummies + 1)  # The reference level has no column.
    if n_dummies < MANY_DUMMIES or rows_each > FEW_ROWS_PER_DUMMY:
        return ()
    message = (
        f"The model has {n_dummies:,} dummies, one for each {rows_each:.3g} observations. With so "
        "few, the other coefficients are biased away from 0 (the incidental-parameter problem), "
        "and no standard error allows for that. Use a conditional logit, or ols with absorb=."
    )
    return (InputWarning(message),)
