"""Counting the clusters that identify a coefficient, from the values of its column.

A cluster *supports* a column unless the column is constant there, at the value that it has in most
clusters. A treatment is thus supported by the treated clusters, or by the controls if they are
fewer.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._thresholds.terms import NO_VARIATION, SAME_MEAN
from .._typing import Floats, Ints, Mask
from .grouping import sum_by

ColumnSums = Sequence[tuple[int, ...]]
"""Each tuple stands for the sum of some columns of a design, and usually holds just one.

A factor's dummies add up to 0 in its reference level, so their sum has that level's support.
"""


def cluster_moments(columns: ColumnSums, codes: Ints, size: int, x: Floats) -> Floats:
    """A row for each cluster: its size, then the columns' totals, then their sums of squares."""
    values = np.ones((1 + 2 * len(columns), len(x)))
    for j, each in enumerate(columns, start=1):
        values[j] = x[:, each[0]] if len(each) == 1 else x[:, list(each)].sum(axis=1)
        values[j + len(columns)] = values[j] ** 2
    return sum_by(codes, size, values.T)


def _parts(moments: Floats) -> tuple[Floats, Floats, Floats]:
    """The sizes, the totals and the sums of squares that `cluster_moments` puts side by side."""
    first_square = 1 + moments.shape[1] // 2
    return moments[:, :1], moments[:, 1:first_square], moments[:, first_square:]


def cluster_means(moments: Floats) -> Floats:
    """From `cluster_moments`: each column's mean in each cluster."""
    sizes, totals, _ = _parts(moments)
    return totals / sizes


def varies_within(moments: Floats) -> Mask:
    """From `cluster_moments`: whether each column varies within each cluster."""
    sizes, totals, squares = _parts(moments)
    return squares - totals**2 / np.maximum(sizes, 1) > NO_VARIATION * squares


def count_support(moments: Floats) -> Ints:
    """How many clusters support each column; and in a second row, within how many it varies."""
    moments = moments[moments[:, 0] > 0]
    means = cluster_means(moments)
    usual = np.sort(means, axis=0)[(len(means) - 1) // 2]
    is_unusual = abs(means - usual) > SAME_MEAN * (abs(means) + abs(usual))
    varies = varies_within(moments)
    return np.array([varies | is_unusual, varies]).sum(axis=1)
