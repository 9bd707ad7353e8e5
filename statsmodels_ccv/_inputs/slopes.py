"""Reading varying slopes from ``absorb``: ``"state[year]"`` has a slope on year for each state."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .._typing import Floats
from .alignment import Alignment
from .labels import Labels, split_columns
from .selection import aligned_numbers

_WITH_SLOPES = re.compile(r"([^][]+)\[(.*)\]\s*", re.DOTALL)


def split_slopes(name: Any, is_column: Callable[[str], bool]) -> tuple[Any, list[str]]:
    """Split ``"state[year, z]"`` into its labels and variables, unless a column has that name."""
    match = _WITH_SLOPES.fullmatch(name) if isinstance(name, str) else None
    if match is None or is_column(name) or all(map(is_column, name.split(":"))):
        return name, []
    labels, inside = match[1].strip(), match[2].strip()
    if inside.startswith("[") and inside.endswith("]"):
        raise ValueError(
            f"{name!r} asks for slopes without the effects of {labels}, which cannot be absorbed. "
            f"For both, write '{labels}{inside}'."
        )
    return labels, [each.strip() for each in inside.split(",")]


def without_slopes(absorb: Any, alignment: Alignment) -> tuple[Any, list[tuple[int, str]]]:
    """Return ``absorb`` with labels alone, and for each slope its set's position and its variable.

    A set that is named again, as in ``["state", "state[year]"]``, is one set.
    """
    if isinstance(absorb, Labels):
        return absorb, []
    parts = split_columns(absorb, alignment, "absorb")
    split = [split_slopes(part, alignment.has_column) for part in parts]
    if not any(variables for _, variables in split):
        return absorb, []
    sets: list[Any] = []
    positions: dict[str, int] = {}
    slopes = []
    for labels, variables in split:
        if not isinstance(labels, str):
            sets.append(labels)
            continue
        if labels not in positions:
            positions[labels] = len(sets)
            sets.append(labels)
        slopes += [(positions[labels], variable) for variable in variables]
    return sets, list(dict.fromkeys(slopes))


def slope_variable(name: str, alignment: Alignment) -> Floats:
    """Return the column that a slope is on, with NaN for a missing value."""
    argument = f"absorb: the slope's variable {name!r}"
    column = alignment.column(name, "absorb")
    if column.dtype.kind in "mMc":
        raise TypeError(f"{argument} must be real numbers, not {column.dtype}: convert it.")
    values = aligned_numbers(name, alignment, argument)
    if np.isinf(values).any():
        raise ValueError(f"{argument} is infinite in {np.isinf(values).sum()} rows. Drop them.")
    return values
