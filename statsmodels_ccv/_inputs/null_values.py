"""The values that a hypothesis gives to the endogenous regressors' coefficients."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._typing import Floats
from .._warnings import listing


def null_values(value: Any, names: list[str]) -> Floats:
    """Return a number for each name, from one for all, a sequence, or a dict or Series by name."""
    wanted = "a finite number"
    if len(names) > 1:
        wanted += f", or a list or dict with one for each of {listing(names)}"
    error = ValueError(f"value={value!r} is not valid: it must be {wanted}.")
    if hasattr(value, "keys"):
        if set(value.keys()) != set(names):
            raise error
        value = [value[name] for name in names]
    try:
        numbers = np.asarray(value)
    except ValueError:
        raise error from None
    is_numeric = numbers.dtype.kind in "iuf"
    if not (is_numeric and numbers.shape in ((), (len(names),)) and np.isfinite(numbers).all()):
        raise error
    return numbers + np.zeros(len(names))
