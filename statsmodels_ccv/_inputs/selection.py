"""``subset``, and columns such as ``weights``, settled before statsmodels sees them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._typing import ColumnsLike, Floats, Ints
from .alignment import Alignment, to_pandas


def apply_subset(data: Any, subset: Any) -> tuple[Any, tuple[Ints, int] | None]:
    """Apply ``subset`` as statsmodels does, and remember the positions that it chose."""
    if subset is None:
        return data, None
    subset = subset(data) if callable(subset) else subset
    if to_pandas(subset) is not subset:
        subset = to_pandas(subset).to_numpy()
    positions = pd.Series(np.arange(len(data)), data.index).loc[subset].to_numpy()
    return data.loc[subset], (positions, len(data))


def aligned_numbers(value: ColumnsLike, alignment: Alignment, argument: str) -> Floats:
    column = alignment.column(value, argument)
    try:
        return column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise TypeError(f"{argument} must be numbers, not {column.dtype}: convert them.") from None
