"""The figures of a fit that go beneath a table's column."""

from __future__ import annotations

import threading
from contextlib import suppress
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModelResults

from ..._reports.notes import frequency_total
from ..._warnings import quietly

FILTERS_LOCK = threading.RLock()
"""Held while statsmodels makes a summary or fits a null model for us.

It changes the process's warning filters there for a moment. Two threads that did so at once could
leave the change behind.
"""

_HEADINGS = {
    "rsquared": "R-squared",
    "rsquared_within": "Within R-squared",
    "prsquared": "Pseudo R-squared",
}


def read_figure(results: LikelihoodModelResults, name: str) -> Any:
    """A result's attribute; None if the family lacks it, it is not finite, or its rows are gone."""
    with (
        suppress(AttributeError, NotImplementedError, TypeError, ValueError),
        quietly(),
        FILTERS_LOCK,
    ):
        value = getattr(results, name)
        return value if isinstance(value, dict) or np.isfinite(value) else None
    return None


def weighted_count(results: LikelihoodModelResults) -> int | None:
    """The sum of a GLM's frequency weights, if it has any. It outlives the data."""
    total = getattr(results.model, "wnobs", None)
    return None if total is None else frequency_total(total, results.nobs)


def fit_statistics(results: LikelihoodModelResults) -> dict[str, float]:
    """N, the R-squareds and the first-stage F statistics that a result has, by their headings."""
    statistics: dict[str, float] = {}
    if (nobs := read_figure(results, "nobs")) is not None:
        statistics["N"] = weighted_count(results) or int(nobs)
    for name, heading in _HEADINGS.items():
        if (value := read_figure(results, name)) is not None:
            statistics[heading] = float(value)
    first_stage = read_figure(results, "first_stage_fvalue") or {}
    for regressor, value in first_stage.items():
        heading = "First-stage F" if len(first_stage) == 1 else f"First-stage F, {regressor}"
        statistics[heading] = float(value)
    return statistics
