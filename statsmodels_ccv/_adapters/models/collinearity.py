"""The warning that some coefficients are not identified."""

from __future__ import annotations

import numpy as np
from statsmodels.base.model import Model
from statsmodels.tools import sm_exceptions

from ..._sums.regression.least_squares import decompose
from ..._typing import Mask
from ..._warnings import CollinearityWarning, listing, warn
from ..formula.design_info import term_columns
from .overflow import advice_to_rescale

_CERTAIN = "The rest are unaffected. Drop the redundant regressors."
_DOUBTFUL = (
    "They may only be badly scaled, and then the other coefficients are wrong too. Centre the "
    "regressors, such as a year, before taking powers or products, and drop any that are redundant."
)


class _Collinearity(CollinearityWarning, getattr(sm_exceptions, "SingularMatrixWarning", Warning)):  # type: ignore[misc]
    """Filters that were set for statsmodels 0.15's warning apply to ours."""


_Collinearity.__name__ = "CollinearityWarning"


def warn_of_collinearity(
    model: Model, identified: Mask, absorbed: bool = False, doubtful: bool = False
) -> None:
    """Warn of the coefficients that are not identified, if there are any.

    ``doubtful`` says that their columns are nearly, but not clearly, collinear.
    """
    if identified.all():
        return
    # Terms of few columns come first, so that a long list of dummies does not crowd them out.
    widths = {j: len(columns) for columns in term_columns(model).values() for j in columns}
    collinear = sorted(np.flatnonzero(~identified).tolist(), key=lambda j: widths.get(j, 1))
    names = listing(model.exog_names[j] for j in collinear)
    others = "the other regressors or the absorbed effects" if absorbed else "the other regressors"
    warn(
        _Collinearity(
            f"The design matrix is rank-deficient: {names} "
            f"cannot be told apart from {others}, so these coefficients and their standard "
            f"errors mean nothing. {_DOUBTFUL if doubtful else _CERTAIN}"
        )
    )


def singular(model: Model, error: np.linalg.LinAlgError) -> np.linalg.LinAlgError:
    """An optimiser's error, with the collinear or large regressors that caused it, if any."""
    identified = decompose(model.exog).identified
    if identified.all():
        advice = advice_to_rescale(model)
        return np.linalg.LinAlgError(f"{error}.{advice}") if advice else error
    names = listing(model.exog_names[j] for j in np.flatnonzero(~identified))
    return np.linalg.LinAlgError(f"{error}: {names} are collinear. Drop the redundant regressors.")
