"""Checking and aligning the options of the covariance types that statsmodels computes itself."""

from __future__ import annotations

import numpy as np
from statsmodels.base.model import Model

from ..._inputs.keywords import DELEGATED_OPTIONS, require_known
from ..._inputs.labels import encode
from ..._typing import Keywords
from ..._warnings import InputWarning, warn
from ..models.model_rows import alignment_of, require_rows


def aligned_options(model: Model, name: str, given: Keywords) -> Keywords:
    """A type's options, checked, with ``groups`` and ``time`` as arrays of the model's rows."""
    options = dict(given)
    require_known(options, DELEGATED_OPTIONS[name], f"cov_type={name!r}")
    require_rows(model)
    if "maxlags" in DELEGATED_OPTIONS[name] and "maxlags" not in options:
        raise ValueError(f"cov_type={name!r} needs maxlags: the number of lags to allow for.")
    if "kernel" in options and "weights_func" in options:
        raise ValueError("kernel and weights_func are two names for one option: keep one.")
    if options.get("use_correction") == "clusters":  # statsmodels would read it as False.
        raise ValueError(
            f"cov_type={name!r} has no use_correction='clusters'. Pass statsmodels' own values: "
            "True or False for HAC, and 'hac', 'cluster' or False for a panel."
        )
    if options.get("groups") is not None:
        options["groups"], *more = encode(options["groups"], alignment_of(model), "groups").codes
        if more:
            raise ValueError(f"cov_type={name!r} takes one column of groups: the panel's units.")
    if options.get("time") is not None:
        options["time"] = alignment_of(model).column(options["time"], "time").to_numpy()
    if options.get("groups") is not None and options.get("time") is not None:
        _warn_unless_in_time_order(options["groups"], options["time"])
    return options


def _warn_unless_in_time_order(units: np.ndarray, time: np.ndarray) -> None:
    """Warn if the rows are not sorted by unit and time. Given both, statsmodels drops time."""
    same_unit = units[1:] == units[:-1]
    n_runs = 1 + np.sum(~same_unit)
    if n_runs > units.max() + 1 or np.any(same_unit & (time[1:] < time[:-1])):
        warn(
            InputWarning(
                "Given groups, cov_type='hac-panel' ignores time and takes the lags from the order "
                "of the rows, which are not sorted by groups and then time. Sort the data so."
            )
        )
