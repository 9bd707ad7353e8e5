"""The marginal effects of a factor's levels, each against the reference level.

With ``dummy=True`` statsmodels switches one dummy on and leaves the others as they are, so that a
row may be at two levels at once. Stata's ``margins`` switches the others off, and so do we.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from statsmodels.discrete import discrete_margins
from statsmodels.discrete.discrete_margins import DiscreteMargins

from ..._typing import Floats
from ..formula.design_info import layout_of


def switched_factors(margins: DiscreteMargins) -> dict[str, list[int]]:
    """The columns of each factor that has several dummies which ``dummy=True`` switched."""
    dummies = getattr(margins, "dummy_idx", None)
    if dummies is None:
        return {}
    layout = layout_of(margins.results.model)
    return {
        term: list(columns)
        for term, columns in layout.terms.items()
        if term in layout.factors and len(columns) > 1 and np.isin(columns, dummies).any()
    }


def has_reference(dummies: Floats) -> bool:
    """Whether a factor's columns each mark one level, and some rows are at none of these."""
    if not ((dummies == 0) | (dummies == 1)).all():
        return False
    n_marked = dummies.sum(axis=1)
    return n_marked.min() == 0 and n_marked.max() == 1


def compare_with_reference(
    margins: DiscreteMargins, jacobian: Floats | None, factors: Iterable[list[int]], atexog: Any
) -> None:
    """Rewrite the effects of some factors' dummies, their rows of the Jacobian, and the covariance.

    There is no Jacobian under ``at="all"``, which gives an effect for each row.
    """
    results, options = margins.results, margins.margeff_options
    model, params, method = results.model, results.params, options["method"]
    varies, _ = discrete_margins._get_const_index(model.exog)
    varying = np.flatnonzero(varies)
    points = discrete_margins._get_margeff_exog(model.exog.copy(), options["at"], atexog, varies)
    for columns in factors:
        at_reference = np.array(points, dtype=float)
        at_reference[:, columns] = 0
        effects = np.zeros_like(at_reference)
        discrete_margins._get_dummy_effects(effects, at_reference, columns, method, model, params)
        effects = discrete_margins._effects_at(effects[:, columns], options["at"])
        margins.margeff[..., np.searchsorted(varying, columns)] = effects
        if jacobian is not None:
            discrete_margins._margeff_cov_params_dummy(
                model, jacobian, params, at_reference, columns, method, 1
            )
    if jacobian is not None:
        margins.margeff_cov = jacobian[varying] @ results.cov_params() @ jacobian[varying].T
        with np.errstate(invalid="ignore"):
            margins.margeff_se = np.sqrt(np.diag(margins.margeff_cov))
