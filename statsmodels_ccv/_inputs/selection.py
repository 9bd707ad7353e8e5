"""``subset``, and columns such as ``weights``, settled before statsmodels sees them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._typing import ColumnsLike, Floats, Ints
from .alignment import Alignment, model_data


def apply_subset(data: Any, subset: Any) -> tuple[Any, tuple[Ints, int] | None]:
    """The rows that ``subset`` selects, as in statsmodels; and their positions, out of how many."""
    if subset is None:
        return data, None
    if callable(subset):
        subset = subset(data)
    converted = model_data(subset)
    if converted is not subset:  # A Polars or Arrow column has no labels to match by.
        subset = converted.to_numpy()
    positions = pd.Series(np.arange(len(data)), data.index).loc[subset].to_numpy()
    return data.loc[subset], (positions, len(data))


def aligned_numbers(value: ColumnsLike, alignment: Alignment, argument: str) -> Floats:
    """A named or given column as floats in the aligned rows, with NaN for a missing value."""
    column = alignment.column(value, argument)
    try:
        return column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise TypeError(f"{argument} must be numbers, not {column.dtype}: convert them.") from None
