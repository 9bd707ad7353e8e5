"""Resampled t statistics as functions of the hypothesis, so that a test can be inverted.

With d the distance of the hypothesis from the estimate, a replicate's estimate is linear in d and
its variance quadratic (Roodman, Nielsen, MacKinnon and Webb 2019). Their five coefficients are
kept, so that inverting the test draws nothing anew.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._saved import Saved
from ..._typing import Floats, Mask


@dataclass(frozen=True)
class Replicates(Saved):
    """Polynomials in d, highest power first, with a column for each replicate."""

    standard_error: float
    estimates: Floats
    variances: Floats
    ties: Mask
    """The replicates that repeat the sample's statistic exactly, but for its sign."""
    enumerated: bool

    def statistics(self, distance: float) -> Floats:
        """The replicates' t statistics, less any whose variance is not positive."""
        variances = np.polyval(self.variances, distance)
        variances = np.where(variances > 0, variances, np.nan)
        statistics = np.polyval(self.estimates, distance) / np.sqrt(variances)
        statistics[self.ties] = (
            np.sign(self.estimates[0, self.ties]) * distance / self.standard_error
        )
        return statistics[~np.isnan(statistics)]

    def pvalue(self, distance: float) -> float:
        """Two-sided."""
        observed = abs(distance) / self.standard_error
        return share_as_large(abs(self.statistics(distance)), observed, self.enumerated)

    def accepted_distance(self, alpha: float, sign: int) -> float:
        """How far the hypothesis can move in one direction before the test rejects it."""
        inside, outside = 0.0, sign * self.standard_error
        while self.pvalue(outside) > alpha:
            inside, outside = outside, 1.5 * outside
            if abs(outside) > 1e3 * self.standard_error:
                return sign * np.inf
        for _ in range(45):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self.pvalue(middle) > alpha else (inside, middle)
        return inside


def share_as_large(statistics: Floats, observed: float, enumerated: bool) -> float:
    """The sample's own statistic counts. An enumeration has it already."""
    extreme, own = np.sum(statistics >= observed * (1 - 1e-9)), not enumerated
    return float((extreme + own) / (len(statistics) + own))
