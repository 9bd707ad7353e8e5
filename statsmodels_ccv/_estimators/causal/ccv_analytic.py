"""The causal cluster variance without sample splitting. This estimator is the project's own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._sums.fixed_effects.cluster_effects import has_cluster_effects, within
from ..._sums.grouping import sum_by
from ..._sums.sample import Sample, cached_on_sample
from ..._warnings import FewClustersWarning
from ..covariance import Covariance
from ..oneway.jackknife import without_lost
from ..oneway.leave_one_out import leave_one_out
from ..options import Options
from ..repair import repair_correlations
from .ccv_pooled import all_clusters_variance
from .ccv_within import within_variance
from .design_based import assumptions

_DESCRIPTION = (
    "Standard errors are statsmodels_ccv's own analytic estimate of the causal cluster variance of "
    "Abadie, Athey, Imbens and Wooldridge (2023); the estimator is not theirs."
)


@dataclass(frozen=True)
class AnalyticOptions(Options):
    cluster_fraction: float = 1
    unit_fraction: float = 1


def ccv_analytic(sample: Sample, options: AnalyticOptions) -> Covariance:
    """q V(1) + (1 - q) V_crv3. The paper's own design keeps its eq. 20, and G - 1."""
    q, p, size = options.cluster_fraction, options.unit_fraction, sample.n_clusters
    treatment, effects = sample.treatment, has_cluster_effects(sample)
    as_printed = sample.least_squares and treatment.is_binary_by_row
    (matrix, notes), left_out, _ = sample.source.in_one_pass(
        lambda: (
            within_variance(sample, as_printed) if effects else all_clusters_variance(sample, p)
        ),
        lambda: leave_one_out(sample) if q < 1 and not (effects and as_printed) else None,
        lambda: q < 1 and effective_clusters(sample),
    )
    if effects:
        relation = "is" if as_printed else "extends"
        notes = (f"With cluster fixed effects this {relation} the paper's eq. 20.", *notes)
    df: float = size - 1
    warnings: tuple[Warning, ...] = ()
    if q < 1:
        sampled = left_out.covariance() if left_out else sample.sandwich(sample.cluster_meat)
        matrix = q * matrix + (1 - q) * sampled
        effective = min(effective_clusters(sample), df)
        df = df if as_printed else 1 / (q / df + (1 - q) / effective)
        warnings = (_uneven(sample, effective, as_printed),) * is_too_uneven(sample)
    matrix, repaired = repair_correlations(matrix)
    notes = (*assumptions(sample, q, p), *repaired, *notes)
    covariance = Covariance(matrix, df, _DESCRIPTION, notes, warnings)
    return without_lost(covariance, sample, [left_out]) if left_out else covariance


@cached_on_sample
def effective_clusters(sample: Sample) -> float:
    """Satterthwaite's df for the sum of S_m^2, the least over the treatment's coefficients.

    The variance of S_m goes with the cluster's partial leverage if its rows are independent, and
    with the square if they move together. This takes the power halfway between.
    """
    level, size = within(sample), sample.sizes[0]
    contrasts = level.basis[list(sample.treatment.coefficients)]
    contrasts = contrasts[contrasts.any(axis=1)].T
    leverages = level.total(
        lambda rows: sum_by(rows.clusters[0], size, (rows.x @ contrasts) ** 2), size
    )
    variances = (leverages / leverages.sum(axis=0)) ** 1.5
    return float(np.min(variances.sum(axis=0) ** 2 / np.sum(variances**2, axis=0), initial=size))


def is_too_uneven(sample: Sample) -> bool:
    """With such sizes, one cluster that was not sampled can carry the population's effect."""
    return min(effective_clusters(sample), sample.n_clusters - 1) < min(sample.n_clusters / 2, 20)


def _uneven(sample: Sample, effective: float, as_printed: bool) -> Warning:
    remedy = "If sizes are the cause, weights of 1/size avoid it, but count clusters equally."
    remedy += " cov_type='cluster-crv2' is safer too." * as_printed
    message = (
        f"The {sample.n_clusters:,} clusters are so uneven, in size or leverage, that they weigh "
        f"like {effective:.0f} equal ones. A dominant one may be among those not sampled, and 95% "
        f"intervals then cover under 93%. {remedy}"
    )
    return FewClustersWarning(message)
