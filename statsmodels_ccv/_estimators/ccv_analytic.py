"""The causal cluster variance without sample splitting. This estimator is the project's own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._sums.arms import ArmScores
from .._sums.cluster_effects import has_cluster_effects
from .._sums.sample import Sample
from .._typing import Floats
from .classical import ClusterOptions
from .covariance import Covariance
from .design_based import assumptions, cluster_effects, fixed_effects_variance, thin_cluster_notes
from .jackknife import crv3
from .options import Options
from .repair import repair_correlations


@dataclass(frozen=True)
class AnalyticOptions(Options):
    cluster_fraction: float = 1
    unit_fraction: float = 1


def ccv_analytic(sample: Sample, options: AnalyticOptions) -> Covariance:
    q, p = options.cluster_fraction, options.unit_fraction
    if has_cluster_effects(sample):
        matrix, notes = fixed_effects_variance(sample, q)
    else:
        arms = ArmScores.of(sample)
        matrix = all_clusters_variance(sample, arms, p)
        if q < 1:
            matrix = q * matrix + (1 - q) * crv3(sample, ClusterOptions()).matrix
        matrix, notes = repair_correlations(matrix)
        notes += thin_cluster_notes(arms.counts, 2, "they enter as in the cluster variance")
    description = (
        "Standard errors are statsmodels_ccv's own analytic estimate of the causal cluster "
        "variance of Abadie, Athey, Imbens and Wooldridge (2023); the estimator is not theirs."
    )
    return Covariance(matrix, sample.n_clusters - 1, description, assumptions(sample, q, p) + notes)


def all_clusters_variance(sample: Sample, arms: ArmScores, p: float) -> Floats:
    """V(1): noise within cells, plus what the random treated shares and sampling add between.

    Each squared cell mean has its own sampling noise, s/n, taken off.
    """
    n, share, means = arms.counts, arms.treated_share, arms.means
    usable = n.min(axis=1) >= 2
    size = n.sum(axis=1) * usable
    d, excess = means[:, 1] - means[:, 0], (n[:, 1] * usable - size * share) ** 2
    c, sampled = cluster_effects(means, n, share), (1 - p) * size
    squared = excess[:, None] + np.outer(sampled, [(1 - share) ** 2, share**2])
    within, noise = arms.covariances(
        sample, np.array([n * usable[:, None], squared / np.maximum(n, 1)])
    )
    between = sample.sandwich((d.T * excess) @ d + (c.T * sampled) @ c - noise)
    # A variance that counts as 0 takes its covariances with it. Left in, they would spoil every
    # combination of correlated coefficients, such as a prediction from an uncentred regressor.
    positive = np.diag(between) > 0
    between *= np.outer(positive, positive)

    others = arms.sums[~usable].sum(axis=1)
    return sample.sandwich(within + others.T @ others) + between
