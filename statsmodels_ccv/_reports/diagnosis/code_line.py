"""Writing a call as a user would type it, for a result that is called ``res``."""

from __future__ import annotations

from numbers import Number

import numpy as np

from ..._fits.fit import Fit
from ..._typing import Keywords


def call(fit: Fit, method: str, first: str | None, options: Keywords) -> str:
    """The text of ``res.method(first, **options)``. Options that are None are left out."""
    arguments = [] if first is None else [repr(first)]
    for name, value in options.items():
        if value is not None:
            arguments.append(f"{name}={_literal(fit, value) or name}")
    return f"res.{method}({', '.join(arguments)})"


def _literal(fit: Fit, value: object) -> str | None:
    """A value as it would be typed. It is None for an array, which only its owner can name."""
    if isinstance(value, np.generic):
        value = value.item()
    if hasattr(value, "dimensions"):
        value = fit.column_names(value)  # type: ignore[arg-type]
        if value and len(value) == 1:
            value = value[0]
    is_names = isinstance(value, list | tuple) and all(isinstance(each, str) for each in value)
    return repr(value) if is_names or isinstance(value, str | Number) else None
