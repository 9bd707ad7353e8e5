"""Detecting columns that were stored in single precision, and so carry larger errors.

The tolerances for collinearity are widened for such columns.
"""

from __future__ import annotations

import numpy as np

from ..._thresholds.resources import PRECISION_PROBE_ROWS
from ..._thresholds.rounding import (
    FLOAT32_ERROR,
    FLOAT32_LARGEST_EXACT_INTEGER,
    SHORT_MANTISSA_BITS,
)
from ..._typing import Floats, Mask


def is_single(columns: Floats) -> Mask:
    """Find the columns that were once rounded to float32, as Stata's are, from a few rows.

    Short fractions such as quarters, and whole numbers up to 2^24, are exact in a float32, so
    they do not count.
    """
    step = (len(columns) // PRECISION_PROBE_ROWS + 1) | 1  # Odd, to see both of two periods.
    rows = np.asarray(columns[::step], dtype=float)
    with np.errstate(over="ignore", invalid="ignore"):
        fits_float32 = (rows.astype(np.float32) == rows).all(axis=0)
        # A fraction remains if the mantissa needs more than that many bits.
        mantissas = np.ldexp(np.frexp(rows)[0], SHORT_MANTISSA_BITS)
        has_long_mantissa = np.floor(mantissas) != mantissas
        is_exact_integer = (np.floor(rows) == rows) & (abs(rows) <= FLOAT32_LARGEST_EXACT_INTEGER)
    return fits_float32 & (has_long_mantissa & ~is_exact_integer).any(axis=0)


def precision_of(x: Floats, y: Floats) -> Floats:
    """Return the relative error from storage of each column of ``[x, y]``; 0 for a float64."""
    return FLOAT32_ERROR * np.append(is_single(x), is_single(y[:, None]))
