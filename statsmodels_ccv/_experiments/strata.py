"""Cluster-randomised trials that were stratified."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._estimators.covariance import Covariance
from .._estimators.oneway.classical import ClusterOptions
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
        remedy = "Each cluster must lie in one stratum. If strata reuse labels, cross the columns."
        cells = len(arms) * per_cluster(strata.codes[0], clusters, "strata", remedy) + arm
        counts = np.bincount(cells, minlength=len(dimension) * len(arms)).reshape(-1, len(arms))
        small = counts.min(axis=1) < 2
        if small.any():
            raise ValueError(
                f"strata: {small.sum():,} of {len(small):,} have under two clusters in some arm: "
                f"{listing(dimension.labels[small])}. Merge each with a similar one, or use "
                "paired_ate, which clusters by stratum."
            )
        return cls(dimension.name, counts, cells)

    @property
    def shares(self) -> Floats:
        """For each cluster, its arm's share of its stratum."""
        return (self.counts / self.counts.sum(axis=1, keepdims=True)).ravel()[self.cells]

    def covariance(self, sample: Sample, options: ClusterOptions) -> Covariance:
        """The covariance that allows for the strata, from a sample clustered as it was assigned."""
        matrix = sample.sandwich(self.meat(sample.cluster_scores))
        notes = ("It allows for the strata.",)
        return Covariance(matrix, options.df(sample), self.description, notes, self.warnings)

    def meat(self, scores: Floats) -> Floats:
        """The scores' sum of squares within strata and arms, plus that of the strata's means."""
        totals = sum_by(self.cells, self.counts.size, scores)
        within = scores - (totals / self.counts.reshape(-1, 1))[self.cells]
        between = totals.reshape(*self.counts.shape, -1).sum(axis=1)
        return within.T @ within + (between.T / self.counts.sum(axis=1)) @ between

    @property
    def description(self) -> str:
        return (
            f"Standard errors allow for randomisation within {len(self.counts):,} strata of "
            f"{self.name}, with no small-sample factor. The formula is statsmodels_ccv's own "
            "extension of Bugni, Canay, Shaikh and Tabord-Meehan (2022)."
        )

    @property
    def warnings(self) -> tuple[Warning, ...]:
        """A warning if the strata are so small that the variance is much too low.

        Each mean that is taken out, but one for each stratum, costs a cluster's share of it.
        """
        shortfall = (self.counts.size - len(self.counts) + 1) / self.counts.sum()
        message = (
            f"The strata are small, so this variance is about {shortfall:.0%} too low. Use "
            "res.permutation_test, or paired_ate, which clusters by stratum."
        )
        return (FewClustersWarning(message),) if shortfall > SMALL_STRATA_SHORTFALL else ()
