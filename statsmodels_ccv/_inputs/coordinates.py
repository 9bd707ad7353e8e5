"""Reading latitudes and longitudes, and finding the distinct places among them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._sums.sample import Places
from .._typing import Floats
from .alignment import Alignment
from .labels import Labels, split_columns

_RANGES = {"latitude": (-90, 90), "longitude": (-180, 360)}
"""The degrees that each column may hold. Longitudes may run from -180 to 180, or from 0 to 360."""


def encode_places(value: Any, alignment: Alignment) -> Labels:
    """Code each row by its place, given two columns as ``groups`` would take them."""
    if isinstance(value, Labels):
        return value
    if isinstance(value, list | tuple) and len(value) in alignment.lengths:  # A pair for each row.
        value = np.array(value)
    parts = split_columns(value, alignment, "coordinates")
    if len(parts) != len(_RANGES):
        raise ValueError(
            f"coordinates must be two columns, latitude and then longitude, not {len(parts):,}: "
            "write coordinates=['lat', 'lon']."
        )
    names, degrees = [], []
    for part, kind in zip(parts, _RANGES, strict=True):
        column = alignment.column(part, "coordinates")
        names.append(f"{kind} {column.name!r}" if column.name else f"the given {kind}")
        degrees.append(_degrees(column, names[-1], *_RANGES[kind]))
    codes, distinct = pd.factorize(degrees[0] + 1j * degrees[1])
    places = Places(" and ".join(names), np.column_stack([distinct.real, distinct.imag]))
    return Labels((places,), (codes,))


def _degrees(column: pd.Series, name: str, low: float, high: float) -> Floats:
    """Return a column as numbers, once they are known to be all there and in their range."""
    try:
        degrees = column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError(
            f"coordinates: {name} does not hold numbers. Give decimal degrees, such as -33.87."
        ) from None
    if n_missing := np.isnan(degrees).sum():
        raise ValueError(
            f"coordinates: {n_missing} of the rows used have a missing value in {name}. Drop those "
            "rows from the data, or give them a place."
        )
    if degrees.min() < low or degrees.max() > high:
        raise ValueError(
            f"coordinates: {name} runs from {degrees.min():g} to {degrees.max():g}, but must lie "
            f"between {low} and {high}. Are the two columns swapped? Give latitude first and "
            "longitude second, in degrees."
        )
    return degrees
