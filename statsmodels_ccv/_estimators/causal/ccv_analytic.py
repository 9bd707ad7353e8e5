"""The causal cluster variance without sample splitting. This estimator is the project's own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._sums.fixed_effects.cluster_effects import has_cluster_effects, within
from ..._sums.grouping import sum_by
from ..._sums.sample import Sample, cached_on_sample
from ..._thresholds.methods import ENOUGH_EFFECTIVE_CLUSTERS, EVEN_ENOUGH_SHARE, LEVERAGE_POWER
from ..._typing import Floats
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
    """The shares of the population that were sampled, which the data cannot tell."""

    cluster_fraction: float = 1
    """q: the share of its clusters."""
    unit_fraction: float = 1
    """p: the share of a sampled cluster's units."""


def ccv_analytic(sample: Sample, options: AnalyticOptions) -> Covariance:
    """Estimate the causal cluster variance as q V(1) + (1 - q) V_crv3.

    V(1) is the variance when every cluster is sampled, and V_crv3 the cluster jackknife's.
    ``docs/methods/causal.rst`` derives it.
    """
    q, p = options.cluster_fraction, options.unit_fraction
    is_equation_20 = has_cluster_effects(sample) and _is_papers_design(sample)
    (matrix, notes), left_out, effective = sample.source.in_one_pass(
        lambda: _variance_given_all_clusters(sample, p),
        lambda: leave_one_out(sample) if q < 1 and not is_equation_20 else None,
        lambda: effective_clusters(sample) if q < 1 else None,
    )
    df: float = sample.n_clusters - 1
    warnings: tuple[Warning, ...] = ()
    if q < 1:
        if left_out is None:
            cluster_variance = sample.sandwich(sample.cluster_meat)
        else:
            cluster_variance = left_out.covariance()
        matrix = q * matrix + (1 - q) * cluster_variance
        effective = min(effective, df)
        if not _is_papers_design(sample):
            df = 1 / (q / df + (1 - q) / effective)
        if is_too_uneven(sample):
            warnings = (_uneven_warning(sample, effective),)
    matrix, repaired = repair_correlations(matrix)
    notes = (*assumptions(sample, q, p), *repaired, *notes)
    covariance = Covariance(matrix, df, _DESCRIPTION, notes, warnings)
    return covariance if left_out is None else without_lost(covariance, sample, [left_out])


def _is_papers_design(sample: Sample) -> bool:
    """Whether this is least squares with two arms assigned row by row.

    That design keeps the paper's G - 1 degrees of freedom, and its eq. 20 as printed.
    """
    return sample.least_squares and sample.treatment.is_binary_by_row


def _variance_given_all_clusters(sample: Sample, p: float) -> tuple[Floats, tuple[str, ...]]:
    """Return V(1), with or without cluster fixed effects, and notes on it."""
    if not has_cluster_effects(sample):
        return all_clusters_variance(sample, p)
    as_printed = _is_papers_design(sample)
    matrix, notes = within_variance(sample, as_printed)
    relation = "is" if as_printed else "extends"
    note = (
        f"With cluster fixed effects this {relation} the paper's eq. 20, a mix of the clustered "
        "and the robust variance."
    )
    return matrix, (note, *notes)


@cached_on_sample
def effective_clusters(sample: Sample) -> float:
    """Return G*, the number of equal clusters that these are worth for the treatment.

    It is Satterthwaite's degrees of freedom for the sum of the clusters' squared scores, with
    variances taken from their partial leverages. Of several coefficients, the least counts.
    """
    regression = within(sample)
    size = sample.sizes[0]
    contrasts = regression.basis[list(sample.treatment.coefficients)]
    contrasts = contrasts[contrasts.any(axis=1)].T
    leverages = regression.total(
        lambda rows: sum_by(rows.clusters[0], size, (rows.x @ contrasts) ** 2), size
    )
    variances = (leverages / leverages.sum(axis=0)) ** LEVERAGE_POWER
    return float(np.min(variances.sum(axis=0) ** 2 / np.sum(variances**2, axis=0), initial=size))


def is_too_uneven(sample: Sample) -> bool:
    """Whether clusters differ so much that an unsampled one could carry the population's effect."""
    effective = min(effective_clusters(sample), sample.n_clusters - 1)
    return effective < min(EVEN_ENOUGH_SHARE * sample.n_clusters, ENOUGH_EFFECTIVE_CLUSTERS)


def _uneven_warning(sample: Sample, effective: float) -> Warning:
    remedy = (
        "If sizes are the cause, weights of 1/size avoid it, but change the estimand: all clusters "
        "then count equally."
    )
    if _is_papers_design(sample):
        remedy += " cov_type='cluster-crv2' is safer too."
    message = (
        f"The {sample.n_clusters:,} clusters are so uneven, in size or leverage, that they weigh "
        f"like {effective:.0f} equal ones. A dominant one may be among those not sampled, and 95% "
        f"intervals then cover the truth under 93% of the time. {remedy}"
    )
    return FewClustersWarning(message)
