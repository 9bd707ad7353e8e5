"""The figures of a fit that go beneath a table's column."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModelResults

from ..._warnings import quietly

_HEADINGS = {
    "rsquared": "R-squared",
    "rsquared_within": "Within R-squared",
    "prsquared": "Pseudo R-squared",
}


def read_figure(results: LikelihoodModelResults, name: str) -> Any:
    """None if the family has no such figure, or it needs rows that are gone."""
    with suppress(AttributeError, NotImplementedError, TypeError, ValueError), quietly():
        value = getattr(results, name)
        return value if isinstance(value, dict) or np.isfinite(value) else None
    return None


def fit_statistics(results: LikelihoodModelResults) -> dict[str, float]:
    found = {heading: read_figure(results, name) for name, heading in _HEADINGS.items()}
    first_stage = read_figure(results, "first_stage_fvalue") or {}
    for name, value in first_stage.items():
        found["First-stage F" + f", {name}" * (len(first_stage) > 1)] = value
    nobs = read_figure(results, "nobs")
    counted: dict[str, float] = {} if nobs is None else {"N": int(nobs)}
    return counted | {heading: float(each) for heading, each in found.items() if each is not None}
