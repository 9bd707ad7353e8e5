"""Keywords that statsmodels accepts and then drops, and what to write in their place."""

from __future__ import annotations

from collections.abc import Collection

from .._typing import Keywords
from .._warnings import InputWarning, warn
from .alignment import did_you_mean

DISPLAY = ("disp", "verbose", "full_output", "retall", "warn_convergence")
"""The keywords that only say what an optimiser prints or keeps. No number depends on them."""

OPTIMISER = (
    *("start_params", "maxiter", "max_iter", "maxfun", "callback", "skip_hessian"),
    *("tol", "atol", "rtol", "gtol", "xtol", "ftol"),
)
"""The settings of an iterative fit. Least squares is solved exactly, whatever they are."""

_WEIGHTS = "Give weights to the model: weights= of wls or gee, or freq_weights= of glm."
_OFFSET = "Give it to glm, poisson or gee; in a linear model write 'I(y - offset) ~ x'."
_ROWS = "Give it to the function that builds the model, beside the formula."
_PENALTY = "For a penalty, call fit_regularized."
_EFFECTS = "Write fixed effects as C(...), or pass absorb= to ols or wls."
_COVARIANCE = "Name a covariance as in fit(cov_type='HC1'), where the model has that argument."
REMEDIES = {
    **dict.fromkeys(["weights", "weight", "sample_weight", "sample_weights"], _WEIGHTS),
    **dict.fromkeys(["freq_weights", "var_weights", "aweights", "fweights", "pweights"], _WEIGHTS),
    **dict.fromkeys(["offset", "exposure"], _OFFSET),
    **dict.fromkeys(["subset", "missing"], _ROWS),
    **dict.fromkeys(["alpha", "L1_wt"], _PENALTY + " For an interval, call conf_int(alpha)."),
    **dict.fromkeys(["absorb", "fixef", "fixed_effects", "drop_singletons"], _EFFECTS),
    **dict.fromkeys(["entity_effects", "time_effects"], _EFFECTS),
    **dict.fromkeys(["robust", "se", "se_type", "cov"], _COVARIANCE),
    **dict.fromkeys(["q", "tau", "quantile"], "For a quantile, write quantreg(...).fit(q=...)."),
    **dict.fromkeys(["family", "link"], "Give it to glm, as family=."),
    **dict.fromkeys(["constraint", "constraints"], "Write constraints into the formula."),
    "sigma": "Give the errors' covariance to gls.",
    "scale": "In a linear model, write fit(cov_type='fixed scale', cov_kwds={'scale': ...}).",
}
"""The keywords that ask for other numbers, each with where it does belong."""


def unused_error(keyword: str, where: str, valid: Collection[str] = ()) -> TypeError:
    """The error for a keyword that would be dropped. ``valid`` are those that ``where`` takes."""
    remedy = REMEDIES.get(keyword, f"Leave it out.{did_you_mean(keyword, valid)}")
    return TypeError(f"{where} would ignore {keyword}=. {remedy}")


def refuse_consequential(keywords: Collection[str], where: str) -> None:
    """Refuse any of some unused keywords that asks for other numbers than would be given."""
    for keyword in keywords:
        if keyword in REMEDIES:
            raise unused_error(keyword, where)


def check_least_squares_fit(keywords: Keywords) -> None:
    """Check the extra keywords of a least-squares ``fit``, none of which changes the estimates."""
    refuse_consequential(keywords, "fit()")
    checked_elsewhere = ("use_correction", "df_correction", "time", "cov_kwargs")
    for keyword in keywords:
        if keyword not in (*DISPLAY, *OPTIMISER, *checked_elsewhere):
            warn(InputWarning(f"fit() ignores {keyword}=, which is not one of its arguments."))
