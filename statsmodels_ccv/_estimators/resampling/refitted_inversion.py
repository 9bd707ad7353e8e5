"""Inverting a resampling test that needs a refit of the model for each hypothesis."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq

from ..._thresholds import methods
from ..._thresholds.fitting import UNSOLVED_SCORE_STATISTIC
from ..._thresholds.rounding import SAME_STATISTIC
from ..._typing import Floats
from .inversion import Replicates

RefittedTest = Callable[[float], tuple[float, Replicates] | None]
"""Tests a hypothesis, always with the same draws. It returns the step of the working regression
from there and the replicates, or None if the model cannot be fitted under that hypothesis."""


def refitted_interval(test: RefittedTest, estimate: float, alpha: float) -> Floats:
    """Find the ends of the stretch of hypotheses around the estimate that a test does not reject.

    An end is infinite if no rejected hypothesis is found. Both are NaN if the estimate is not
    the likelihood's maximum, as when it has run off to infinity.
    """
    found = test(estimate)
    if found is None:
        return np.full(2, np.nan)
    step, replicates = found
    is_maximum = (step / replicates.standard_error) ** 2 <= UNSOLVED_SCORE_STATISTIC
    if not is_maximum or _margin(step, replicates, alpha) < 0:
        return np.full(2, np.nan)
    ends = []
    for sign in (-1, 1):
        linear_end = replicates.accepted_distance(alpha, -sign)
        if np.isinf(linear_end):
            ends.append(sign * np.inf)
            continue
        reach = sign * max(abs(linear_end), replicates.standard_error)
        ends.append(_end(test, estimate, reach, alpha))
    return np.array(ends)


def _end(test: RefittedTest, estimate: float, reach: float, alpha: float) -> float:
    """Find one end, in multiples of ``reach``, which is where a linear model would have it."""

    @cache
    def margin(multiple: float) -> float:
        found = test(estimate + multiple * reach)
        return methods.SURELY_ACCEPTED if found is None else _margin(*found, alpha)

    accepted = 0.0
    for multiple in methods.BRACKET_GROWTH ** np.arange(methods.MOST_BRACKET_REFITS):
        if margin(multiple) < 0:
            root = brentq(
                margin,
                accepted,
                multiple,
                xtol=methods.REFITTED_END_ERROR,
                maxiter=methods.MOST_ROOT_REFITS,
                disp=False,
            )
            return estimate + root * reach
        accepted = multiple
    return np.sign(reach) * np.inf


def _margin(step: float, replicates: Replicates, alpha: float) -> float:
    """Return the critical value less the sample's absolute t ratio. A negative one rejects.

    Unlike the p-value it is continuous in the hypothesis, so that few refits find its root.
    """
    observed = abs(step) / replicates.standard_error
    statistics = abs(replicates.statistics(step))
    others = statistics[abs(statistics - observed) > SAME_STATISTIC * observed]
    count = len(statistics) if replicates.enumerated else len(statistics) + 1
    n_tied = count - len(others)
    pvalues = (n_tied + np.arange(len(others) + 1)) / count
    n_needed = int(np.sum(pvalues <= alpha))  # So many others must be larger, for it to accept.
    if not n_needed:
        return methods.SURELY_ACCEPTED
    return float(np.sort(others)[-n_needed] - observed)
