"""How much of a column may be rounding error."""

from __future__ import annotations

import numpy as np

from .._typing import Floats, Mask

SINGLE = 2e-7
"""The relative length of a float32 column's rounding errors, with room for a few operations."""


def is_single(columns: Floats) -> Mask:
    """Which columns were once stored as float32, as Stata's are, judged on a few rows.

    Whole numbers and short fractions, such as quarters, are exact in it, so do not count.
    """
    rows = np.asarray(columns[:: len(columns) // 256 + 1], dtype=float)
    with np.errstate(over="ignore", invalid="ignore"):
        fits = (rows.astype(np.float32) == rows).all(axis=0)
        return fits & (np.ldexp(np.frexp(rows)[0], 18) % 1 * (rows % 1) != 0).any(axis=0)


def precision_of(x: Floats, y: Floats) -> Floats:
    """`SINGLE` or 0, for each column of ``[x, y]``."""
    return SINGLE * np.append(is_single(x), is_single(y[:, None]))
