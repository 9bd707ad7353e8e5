"""Cluster-randomised trials that were stratified."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._estimators.covariance import Covariance
from .._estimators.oneway.classical import ClusterOptions
from .._estimators.oneway.jackknife import without_lost
from .._estimators.oneway.leave_one_out import leave_one_out
from .._inputs.labels import Labels
from .._saved import Saved
from .._sums.grouping import sum_by
from .._sums.sample import Sample
from .._thresholds.inference import SMALL_STRATA_SHORTFALL
from .._typing import Floats, Ints
from .._warnings import FewClustersWarning, listing
from .assignment import per_cluster


@dataclass(frozen=True)
class Strata(Saved):
    """The strata within which a trial's clusters were randomised."""

    name: str
    counts: Ints
    """The clusters in each stratum and arm."""
    cells: Ints
    """Each cluster's position in ``counts.ravel()``."""

    @classmethod
    def of(cls, strata: Labels, clusters: Labels, arm: Ints, arms: tuple[str, ...]) -> Strata:
        """Count the clusters by stratum and arm, and refuse a stratum with under two in an arm."""
        (dimension,) = strata.dimensions
        remedy = (
            "Each cluster must lie in one stratum. If strata reuse labels, give each cluster its "
            "own, or write the clusters as 'stratum:cluster'."
        )
        cells = len(arms) * per_cluster(strata.codes[0], clusters, "strata", remedy) + arm
        counts = np.bincount(cells, minlength=len(dimension) * len(arms)).reshape(-1, len(arms))
        small = counts.min(axis=1) < 2
        if small.any():
            raise ValueError(
                f"strata: {small.sum():,} of {len(small):,} have under two clusters in some arm: "
                f"{listing(dimension.labels[small])}. A stratum needs two in every treatment and "
                "control group. Merge each with a similar one, or use paired_ate, which clusters "
                "by stratum."
            )
        return cls(dimension.name, counts, cells)

    @property
    def shares(self) -> Floats:
        """For each cluster, its arm's share of its stratum."""
        return (self.counts / self.counts.sum(axis=1, keepdims=True)).ravel()[self.cells]

    def covariance(self, weights: Floats, sample: Sample, options: ClusterOptions) -> Covariance:
        """The large-sample covariance that allows for the strata.

        ``weights`` holds each cluster's total weight. ``sample`` is clustered as it was assigned.
        """
        matrix = sample.sandwich(self._sum_of_squares(sample.cluster_scores))
        notes = ("It allows for the strata.",)
        warnings = self._warnings(weights)
        return Covariance(matrix, options.df(sample), self.description, notes, warnings)

    def jackknife(self, weights: Floats, sample: Sample, options: ClusterOptions) -> Covariance:
        """The covariance that allows for the strata, corrected for small samples. It is our own.

        Residuals are too small where a cluster has high leverage, so each score gives way to the
        change in the estimates without that cluster. Taking out the mean of a stratum's arm costs
        one of its n_sa clusters, but 1/n_s of that noise is counted again between the strata. So
        the squares within are multiplied by n_sa/(n_sa - 1) times (n_s - 1)/n_s.
        """
        factors = (1 - 1 / self.counts.sum(axis=1, keepdims=True)) / (1 - 1 / self.counts)
        left_out = leave_one_out(sample)
        matrix = self._sum_of_squares(left_out.changes, factors.ravel()[self.cells])
        description = (
            f"Standard errors are from a jackknife that allows for randomisation within "
            f"{len(self.counts):,} strata of {self.name}, with Satterthwaite degrees of freedom. "
            "The formula is statsmodels_ccv's own."
        )
        covariance = Covariance(matrix, self._degrees_of_freedom(weights), description)
        return without_lost(covariance, sample, [left_out])

    def _sum_of_squares(self, scores: Floats, factors: Floats | float = 1) -> Floats:
        """The squares of scores within strata and arms, plus those of the strata's means.

        ``factors`` multiplies each cluster's square within.
        """
        totals = sum_by(self.cells, self.counts.size, scores)
        within = scores - (totals / self.counts.reshape(-1, 1))[self.cells]
        between = totals.reshape(*self.counts.shape, -1).sum(axis=1)
        return (within.T * factors) @ within + (between.T / self.counts.sum(axis=1)) @ between

    def _degrees_of_freedom(self, weights: Floats) -> float:
        """Satterthwaite's degrees of freedom for an arm's effect: the fewest, if there are several.

        A cluster's part in the variance is taken as its weight over the square of its arm's. With
        equal weights and two equal arms, this gives G less the number of means taken out.
        """
        arm = self.cells % self.counts.shape[1]
        parts = weights / np.bincount(arm, weights)[arm] ** 2
        in_cell = self.counts.ravel()[self.cells]
        sums = np.bincount(arm, parts)
        squares = np.bincount(arm, parts**2 * in_cell / (in_cell - 1))
        return float(np.min((sums[0] + sums[1:]) ** 2 / (squares[0] + squares[1:])))

    @property
    def description(self) -> str:
        return (
            f"Standard errors allow for randomisation within {len(self.counts):,} strata of "
            f"{self.name}, with no small-sample factor. The formula is statsmodels_ccv's own "
            "extension of Bugni, Canay, Shaikh and Tabord-Meehan (2022)."
        )

    def _warnings(self, weights: Floats) -> tuple[Warning, ...]:
        """A warning if the clusters are so few or uneven that the large-sample variance is too low.

        Each mean that is taken out, but one for each stratum, costs an effective cluster's share.
        """
        n_means = self.counts.size
        effective = self._degrees_of_freedom(weights) + n_means
        shortfall = (n_means - len(self.counts) + 1) / effective
        if shortfall <= SMALL_STRATA_SHORTFALL:
            return ()
        message = (
            f"The clusters weigh like {effective:,.0f} equal ones in {len(self.counts):,} strata, "
            f"so this variance is about {shortfall:.0%} too low, and its intervals are too short. "
            "Use res.diagnose().conf_int(), which corrects that, or res.permutation_test."
        )
        return (FewClustersWarning(message),)
