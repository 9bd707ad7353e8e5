"""Regressors so large, such as an income in dollars, that an optimiser overflows."""

from __future__ import annotations

import numpy as np
from statsmodels.base.model import Model
from statsmodels.discrete.discrete_model import Poisson

from ..._thresholds.fitting import FARTHEST_START, LARGE_REGRESSOR, STOCK_STARTING_SLOPE
from ..._typing import Floats
from ..._warnings import CovarianceWarning, listing


def safer_start(model: Poisson) -> Floats | None:
    """Return the fit of an intercept alone, or None if statsmodels' own start will serve.

    statsmodels adds a small slope for each regressor, whatever its units.
    """
    intercept = model.data.const_idx
    if intercept is None:  # statsmodels then starts from 0.
        return None
    shifts = model.exog @ np.full(model.exog.shape[1], STOCK_STARTING_SLOPE)
    if max(shifts.max(), -shifts.min()) <= FARTHEST_START:
        return None
    start = np.zeros(model.exog.shape[1])
    start[intercept] = model._get_start_params_null()[0] / model.exog[0, intercept]
    return start


def advice_to_rescale(model: Model) -> str:
    """Return a sentence, after a space, that names the large regressors; or nothing if none is."""
    if np.ndim(model.exog) != 2:
        return ""
    is_large = np.abs(model.exog).max(axis=0) > LARGE_REGRESSOR
    large = [name for name, each in zip(model.exog_names, is_large, strict=False) if each]
    if not large:
        return ""
    return f" Large values can make the optimiser overflow: rescale {listing(large)}."


def no_estimates(model: Model) -> Warning:
    """The warning that an optimiser ended at NaN, which statsmodels may take for convergence."""
    return CovarianceWarning(
        "The fit did not converge: its estimates are not finite. Try other start_params, or "
        f"another method.{advice_to_rescale(model)}"
    )
