"""Reading a column's labels as time."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Integral, Real

import numpy as np
import pandas as pd

from .._sums.sample import Dimension, Periods
from .._thresholds.terms import CALENDAR_YEARS, STEP_SLACK
from .._typing import Ints
from .._warnings import listing

_SECONDS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}


def as_periods(column: Dimension) -> Periods:
    """Number the labels from the first, in the longest step that divides all their distances."""
    scale = _on_a_scale(column.labels.tolist())
    if scale is None or len(np.unique(scale[0])) < max(len(column), 2):
        raise ValueError(
            f"groups: the second column is time, but {column.name!r} holds "
            f"{listing(column.labels.tolist(), 3)}. Put the units first, and give each period as "
            "one number or date, as from pandas.to_datetime."
        )
    times, unit = scale
    elapsed = times - times.min()
    step = _longest_step(elapsed)
    numbers = np.round(elapsed / step)
    if abs(elapsed / step - numbers).max() > STEP_SLACK:
        raise ValueError(
            f"groups: the periods of {column.name!r} are not whole steps apart, so lags cannot be "
            "counted. Number them 1, 2, 3 and so on, or give them as dates."
        )
    return Periods(column.name, column.labels, numbers.astype(np.int64), _step_text(step, unit))


def _longest_step(elapsed: np.ndarray) -> float:
    """Return the longest step of which each time since the first is about a whole multiple."""
    if (elapsed == np.round(elapsed)).all():
        return np.gcd.reduce(elapsed.astype(np.int64))
    gaps = np.diff(np.sort(elapsed))  # Fractions, such as quarters that are written 2001.25.
    return elapsed.max() / np.sum(np.round(gaps / gaps.min()))


def _step_text(step: float, unit: str) -> str:
    """Write a step with its unit, if that is known, as in "3 months"."""
    if not unit:
        return f"{step:g}"
    return f"1 {unit}" if step == 1 else f"{step:g} {unit}s"


def _on_a_scale(labels: list) -> tuple[np.ndarray, str] | None:
    """Return the labels as numbers, with their unit if it is known; None if they are not times."""
    labels = _numbers_or_dates(labels)
    if all(isinstance(each, Integral) for each in labels):
        return np.array([int(each) for each in labels]), ""
    if all(isinstance(each, Real | Decimal) for each in labels):
        return np.array(labels, dtype=float), ""
    if all(isinstance(each, pd.Period) for each in labels):
        return np.array([each.ordinal for each in labels]), ""
    if all(isinstance(each, datetime.date) for each in labels):
        return _dates(pd.DatetimeIndex([pd.Timestamp(each).tz_localize(None) for each in labels]))
    return None


def _numbers_or_dates(labels: list) -> list:
    """Return the labels, with text read as numbers or dates if all of it can be."""
    if all(isinstance(each, str) for each in labels):
        with suppress(ValueError):
            return list(map(_parsed, labels))
    return labels


def _parsed(text: str) -> float | pd.Timestamp:
    """Read text as a number, or as a date, month or quarter that starts with its year."""
    return pd.Period(text).start_time if re.match(r"\d{4}(-\d|-?[Qq])", text) else float(text)


def _dates(dates: pd.DatetimeIndex) -> tuple[np.ndarray, str]:
    """Count dates in months if no two share one, and otherwise in the longest unit that fits."""
    months = np.asarray(12 * dates.year + dates.month)
    if len(np.unique(months)) == len(months):
        return months, "month"
    seconds = np.asarray((dates - dates.min()).total_seconds())
    for unit, length in _SECONDS.items():
        if not (seconds % length).any():
            return seconds / length, unit
    return seconds, "second"


def is_calendar(labels: Sequence[object] | np.ndarray) -> bool:
    """Whether labels are dates, or numbers that look like years."""
    return all(map(_is_date_or_year, labels))


def _is_date_or_year(label: object) -> bool:
    (label,) = _numbers_or_dates([label])
    if isinstance(label, Real):
        first, last = CALENDAR_YEARS
        return first <= float(label) <= last
    return isinstance(label, datetime.date | pd.Period)


def time_ranks(labels: np.ndarray) -> Ints:
    """Return each label's rank in time. Labels that are neither numbers nor dates sort as text."""
    scale = _on_a_scale(labels.tolist())
    positions = np.array(list(map(str, labels))) if scale is None else scale[0]
    return positions.argsort(kind="stable").argsort()
