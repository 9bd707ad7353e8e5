"""Resampled t statistics as functions of the hypothesis, so that a test can be inverted.

With d the distance of the hypothesis from the estimate, a replicate's estimate is linear in d and
its variance quadratic (Roodman, Nielsen, MacKinnon and Webb 2019). Their five coefficients are
kept, so that inverting the test draws nothing anew.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._saved import Saved
from ..._thresholds.methods import BISECTIONS, BRACKET_GROWTH, UNBOUNDED_STANDARD_ERRORS
from ..._thresholds.rounding import SAME_STATISTIC, ZERO_STATISTIC
from ..._typing import Floats, Mask


@dataclass(frozen=True)
class Replicates(Saved):
    """The replicates of a resampling test, as polynomials in the distance d.

    Coefficients come highest power first, with a column for each replicate.
    """

    standard_error: float
    """That of the estimate in the sample."""
    estimates: Floats
    """Two rows: each replicate's estimate, less the hypothesis."""
    variances: Floats
    """Three rows: its variance."""
    ties: Mask
    """The replicates that repeat the sample's statistic exactly, but for its sign."""
    enumerated: bool
    """Whether every possible replicate is here once, instead of a random sample of them."""

    def statistics(self, distance: float) -> Floats:
        """Return the replicates' t statistics, less any whose variance is not positive."""
        variances = np.polyval(self.variances, distance)
        variances = np.where(variances > 0, variances, np.nan)
        statistics = np.polyval(self.estimates, distance) / np.sqrt(variances)
        statistics[self.ties] = (
            np.sign(self.estimates[0, self.ties]) * distance / self.standard_error
        )
        return statistics[~np.isnan(statistics)]

    def pvalue(self, distance: float) -> float:
        """Return the two-sided p-value of the hypothesis at this distance from the estimate."""
        observed = abs(distance) / self.standard_error
        return share_as_large(abs(self.statistics(distance)), observed, self.enumerated)

    def accepted_distance(self, alpha: float, sign: int) -> float:
        """Find how far the hypothesis can move in one direction before the test rejects it."""
        accepted = 0.0
        rejected = sign * self.standard_error
        while self.pvalue(rejected) > alpha:
            accepted = rejected
            rejected = BRACKET_GROWTH * rejected
            if abs(rejected) > UNBOUNDED_STANDARD_ERRORS * self.standard_error:
                return sign * np.inf
        for _ in range(BISECTIONS):
            middle = (accepted + rejected) / 2
            if self.pvalue(middle) > alpha:
                accepted = middle
            else:
                rejected = middle
        return accepted


def share_as_large(statistics: Floats, observed: float, enumerated: bool) -> float:
    """Return the share of statistics that are at least as large as the observed one.

    The sample's own statistic counts among them. An enumeration holds it already.
    """
    if observed < ZERO_STATISTIC:
        observed = 0
    n_as_large = np.sum(statistics >= observed * (1 - SAME_STATISTIC))
    if enumerated:
        return float(n_as_large / len(statistics))
    return float((n_as_large + 1) / (len(statistics) + 1))
