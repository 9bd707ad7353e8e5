"""How many clusters carry a coefficient: those in which its column is not one common value."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._typing import Floats, Ints, Mask
from .grouping import sum_by

Watched = Sequence[tuple[int, ...]]
"""Each stands for its columns' sum. A factor's dummies add up to 0 in its reference level."""

FEWEST = 3
"""A coefficient that rests on fewer clusters has no usable clustered standard error."""


def moments(columns: Watched, codes: Ints, size: int, x: Floats) -> Floats:
    """Each cluster's rows, then its sums, then its sums of squares."""
    values = np.ones((1 + 2 * len(columns), len(x)))
    for j, each in enumerate(columns, start=1):
        values[j] = x[:, each[0]] if len(each) == 1 else x[:, list(each)].sum(axis=1)
        values[j + len(columns)] = values[j] ** 2
    return sum_by(codes, size, values.T)


def varies(sums: Floats) -> Mask:
    """From `moments`: whether each column varies within each cluster."""
    totals, squares = np.split(sums[:, 1:], 2, axis=1)
    return squares - totals**2 / np.maximum(sums[:, :1], 1) > 1e-11 * squares


def carriers(sums: Floats) -> Ints:
    """From `moments`: how many clusters carry each column, and in a second row, see it vary."""
    sums = sums[sums[:, 0] > 0]
    means = np.split(sums[:, 1:], 2, axis=1)[0] / sums[:, :1]
    usual = np.sort(means, axis=0)[(len(means) - 1) // 2]
    differs = abs(means - usual) > 1e-9 * (abs(means) + abs(usual))
    changes = varies(sums)
    return np.array([changes | differs, changes]).sum(axis=1)
