"""The covariance types that statsmodels computes itself, given checked and aligned options."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.regression import linear_model as stock

from .._inputs.keywords import DELEGATED_OPTIONS, require_known, type_name
from .._inputs.labels import encode
from .._warnings import warn
from .inference import weightless_rows
from .model_rows import alignment_of, weights_of


def set_delegated_covariance(
    results: Any, cov_type: str, use_t: bool, options: dict[str, Any]
) -> None:
    name, model, options = type_name(cov_type), results.model, dict(options)
    require_known(options, DELEGATED_OPTIONS[name], f"cov_type={name!r}")
    if model.endog is None:
        raise ValueError("the data were removed from this result: fit the model again.")
    weights = weights_of(model)
    if weights is not None and not weights.all():
        warn(weightless_rows(int(np.sum(weights == 0))))
    if name == "nonrobust":
        results.use_t = use_t
        return
    if "maxlags" in DELEGATED_OPTIONS[name] and "maxlags" not in options:
        raise ValueError(f"cov_type={name!r} needs maxlags: the number of lags to allow for.")
    if options.get("groups") is not None:
        options["groups"], *more = encode(options["groups"], alignment_of(model), "groups").codes
        if more:
            raise ValueError(f"cov_type={name!r} takes one column of groups: the panel's units.")
    if options.get("time") is not None:
        options["time"] = alignment_of(model).column(options["time"], "time").to_numpy()
    spelling = name if name == "fixed scale" and cov_type != "fixed_scale" else cov_type
    stock.RegressionResults.get_robustcov_results(
        results, spelling, use_t, use_self=True, **options
    )
    if model._absorption is not None and results.cov_kwds.get("use_correction"):
        # statsmodels' HAC corrections divide by N - K, and its K lacks the absorbed effects.
        results.cov_params_default *= (model.nobs - len(results.params)) / results.df_resid
