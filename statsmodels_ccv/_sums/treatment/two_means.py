"""A short cut for a difference of two means, ``y ~ w``, whose regressors are constant in each arm.

Every sum over a cell's rows is then a constant times the sum of 1, of y or of y squared.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats, Ints
from ..rows import Rows


def regressors_by_cell(size: int, rows: Rows) -> Floats | None:
    """Return the regressors in each of the ``size`` cells, or None if they vary within an arm."""
    if rows.x.shape[1] > 2:  # Two arms identify no more columns than that.
        return None
    arms = rows.treatment.arms
    x_by_arm = rows.x[[arms.argmin(), arms.argmax()]]
    for arm, regressors in enumerate(x_by_arm):
        differs = (rows.x != regressors).any(axis=1)
        if (differs & (arms == arm)).any():
            return None
    return np.tile(x_by_arm, (size // 2, 1))


@dataclass(frozen=True)
class TwoMeans:
    """One block's sums by `Rows.arms`, and the regressors that each cell's rows share."""

    x: Floats
    counts: Ints
    totals: Floats
    """The sums of the residuals."""
    ssr: Floats
    """The sums of their squares."""

    @classmethod
    def of(cls, size: int, rows: Rows) -> TwoMeans | None:
        """Return the sums, or None if the short cut does not apply."""
        x = regressors_by_cell(size, rows)
        if x is None:
            return None
        cells = rows.arms
        return cls(x, *(np.bincount(cells, power, size) for power in (None, rows.y, rows.y**2)))

    @property
    def scores(self) -> Floats:
        """The sums of the scores xy."""
        return self.x * self.totals[:, None]

    @property
    def grams(self) -> Floats:
        """The sums of xx'."""
        return self._outer_products(self.counts)

    @property
    def score_squares(self) -> Floats:
        """The sums of the scores' outer products."""
        return self._outer_products(self.ssr)

    def _outer_products(self, factors: Floats | Ints) -> Floats:
        return self.x[:, :, None] * self.x[:, None, :] * factors[:, None, None]
