"""Checking and aligning the options of the covariance types that statsmodels computes itself."""

from __future__ import annotations

from statsmodels.base.model import Model

from ..._inputs.keywords import DELEGATED_OPTIONS, require_known
from ..._inputs.labels import encode
from ..._typing import Keywords
from ..models.model_rows import alignment_of, require_rows


def aligned_options(model: Model, name: str, given: Keywords) -> Keywords:
    """A type's options, checked, with ``groups`` and ``time`` as arrays of the model's rows."""
    options = dict(given)
    require_known(options, DELEGATED_OPTIONS[name], f"cov_type={name!r}")
    require_rows(model)
    if "maxlags" in DELEGATED_OPTIONS[name] and "maxlags" not in options:
        raise ValueError(f"cov_type={name!r} needs maxlags: the number of lags to allow for.")
    if options.get("groups") is not None:
        options["groups"], *more = encode(options["groups"], alignment_of(model), "groups").codes
        if more:
            raise ValueError(f"cov_type={name!r} takes one column of groups: the panel's units.")
    if options.get("time") is not None:
        options["time"] = alignment_of(model).column(options["time"], "time").to_numpy()
    return options
