"""How many clusters hold each value of a two-valued regressor."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._typing import Floats, Ints, Mask
from .grouping import sum_by


def value_counts(codes: Ints, size: int, at_high: Mask) -> Floats:
    """Each cluster's rows at each column's high value, then at each one's low."""
    return sum_by(codes, size, np.hstack([at_high, ~at_high]).astype(float))


def fewest_carriers(counts: Sequence[Floats]) -> Ints:
    """For each column, the fewest clusters, in any dimension, that hold one of its two values.

    A dimension with under five clusters is passed over: it is warned of as such.
    """
    occupied = [np.where(len(each) < 5, 5, np.count_nonzero(each, axis=0)) for each in counts]
    return np.min(occupied, axis=0).reshape(2, -1).min(axis=0)
