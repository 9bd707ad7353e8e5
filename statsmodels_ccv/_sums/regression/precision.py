"""How much of a column may be rounding error."""

from __future__ import annotations

import numpy as np

from ..._typing import Floats, Mask

SINGLE = 1e-7
"""The relative length of a float32 column's rounding errors, with room for a few operations."""


def is_single(columns: Floats) -> Mask:
    """Which columns were once stored as float32, as Stata's are, judged on a few rows.

    Quarters and the like, and whole numbers up to 2^24, are exact in it, so do not count.
    """
    rows = np.asarray(columns[:: len(columns) // 256 + 1], dtype=float)
    with np.errstate(over="ignore", invalid="ignore"):
        fits = (rows.astype(np.float32) == rows).all(axis=0)
        rounded = (np.ldexp(np.frexp(rows)[0], 18) % 1 != 0) & (
            (rows % 1 != 0) | (abs(rows) > 2**24)
        )
        return fits & rounded.any(axis=0)


def precision_of(x: Floats, y: Floats) -> Floats:
    """`SINGLE` or 0, for each column of ``[x, y]``."""
    return SINGLE * np.append(is_single(x), is_single(y[:, None]))
