"""The causal cluster variance (Abadie, Athey, Imbens and Wooldridge 2023, eq. 13, 14 and 20)."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._sums.fixed_effects.cluster_effects import has_cluster_effects
from ..._sums.sample import Sample
from ..._sums.treatment.arms import ArmScores, arm_means
from ..._sums.treatment.splits import Splits
from ..._thresholds.display import NOTABLE_SPLITTING_RATIO
from ..._typing import Floats, Ints
from ..._warnings import CovarianceWarning, listing
from ..covariance import Covariance
from ..notes import Aside
from ..options import RandomOptions
from ..repair import repair_correlations, with_variances
from ..resampling.replicates import BATCH_FLOATS, batches, monte_carlo_error, seed_text
from .ccv_pooled import all_clusters_variance
from .design_based import assumptions, cluster_effects, fixed_effects_variance, one_arm_notes

_DESCRIPTION = (
    "Standard errors are the causal cluster variance (CCV) of Abadie, Athey, Imbens and "
    "Wooldridge (2023)."
)

# Each batch of splits draws a seed of its own, so these two fix the figures that a seed gives.
_SPLITS_PER_BATCH = 32
_N_SEEDS = 2**63


@dataclass(frozen=True)
class CCVOptions(RandomOptions):
    """The options of ``cov_type="ccv"``."""

    cluster_fraction: float = 1
    """The paper's q: the share of the population's clusters that was sampled."""
    unit_fraction: float = 1
    """The paper's p: the share of those clusters' units that was sampled."""
    n_splits: int = 32
    """The number of random splits of the rows into halves, over which eq. 13 is averaged."""
    repeat_sampling_term: bool = False
    """Whether the last term of eq. 13 is added once for each cluster, and not once in all."""


def ccv(sample: Sample, options: CCVOptions) -> Covariance:
    """The causal cluster variance: eq. 20 with cluster fixed effects, otherwise eq. 13 and 14.

    If no cluster has both arms, it is the cluster variance without a small-sample factor.
    """
    q = options.cluster_fraction
    df = sample.n_clusters - 1
    assumed = assumptions(sample, q, options.unit_fraction)
    if has_cluster_effects(sample):
        matrix, notes = fixed_effects_variance(sample, q)
        return Covariance(matrix, df, _DESCRIPTION, assumed + notes)
    if not sample.source.in_memory:
        _read_ahead(sample, options)
    arms = ArmScores.of(sample)
    scores = arms.sums.sum(axis=1)
    cluster = sample.sandwich(scores.T @ scores)
    if arms.counts.min(axis=1).any():
        result = _from_splits(sample, arms, cluster, options)
    else:
        result = Covariance(cluster, df, _DESCRIPTION)
    one_arm = one_arm_notes(arms.counts, "their own effect is taken to be the average one")
    return replace(result, notes=assumed + result.notes + one_arm)


def _read_ahead(sample: Sample, options: CCVOptions) -> None:
    """Ask at once for the sums that will be needed, so that data on disk are read less often."""
    ahead = replace(options, rng=copy.deepcopy(options.rng), progress=False)
    sample.source.in_one_pass(
        lambda: all_clusters_variance(sample, 1), lambda: next(_splits(sample, ahead))
    )


def _from_splits(
    sample: Sample, arms: ArmScores, cluster: Floats, options: CCVOptions
) -> Covariance:
    """Eq. 14: q times eq. 13 (the variance if all clusters are sampled) plus 1 - q ``cluster``."""
    q, p = options.cluster_fraction, options.unit_fraction
    split_meat, split_variances = _average_splits(sample, arms, options)
    repeats = sample.n_clusters if options.repeat_sampling_term else 1
    all_clusters = sample.sandwich(split_meat + repeats * (1 - p) * sampling_term(arms))
    all_clusters, warnings = _replace_nonpositive(sample, all_clusters)
    matrix, repaired = repair_correlations(q * all_clusters + (1 - q) * cluster)

    notes: list[str] = []
    if options.repeat_sampling_term:
        notes.append("The (1 - p) term is added once for each cluster, not once as in eq. 13.")
    analytic = q * all_clusters_variance(sample, p)[0] + (1 - q) * cluster
    (j,) = sample.treatment.coefficients
    notes += _splitting_notes(matrix[j, j], analytic[j, j])
    return Covariance(
        matrix,
        sample.n_clusters - 1,
        _DESCRIPTION,
        notes=(*notes, *repaired),
        warnings=warnings,
        monte_carlo_error=monte_carlo_error(q * split_variances, np.diag(matrix)),
        details=(
            f"Averaged over {len(split_variances):,} sample splits, {seed_text(options.rng)}.",
        ),
    )


def _splitting_notes(variance: float, analytic: float) -> list[str]:
    """The note on how far the treatment's variance exceeds ccv-analytic's, if that is notable."""
    if not variance > NOTABLE_SPLITTING_RATIO**2 * analytic > 0:
        return []
    ratio = np.sqrt(variance / analytic)
    return [Aside("ccv", f"is {ratio:.1f} times ccv-analytic, since it splits the sample.")]


def _average_splits(sample: Sample, arms: ArmScores, options: CCVOptions) -> tuple[Floats, Floats]:
    """The mean of `split_terms`, and each split's variances of the coefficients."""
    total = np.zeros((sample.rank, sample.rank))
    variances = []
    for splits in _splits(sample, options):
        meats = split_terms(splits, arms.counts, arms.treated_share)
        total += meats.sum(axis=0)
        variances.append(sample.variances(meats))
    each = np.concatenate(variances)
    if not len(each):
        raise ValueError("every split left one half of the rows empty: raise n_splits.")
    return total / len(each), each


def _splits(sample: Sample, options: CCVOptions) -> Iterator[Splits]:
    """The sums over random halves of the rows, in batches that bound the memory used."""
    generator = np.random.default_rng(options.rng)
    floats_each = max(2 * sample.n_clusters * sample.rank, BATCH_FLOATS // _SPLITS_PER_BATCH)
    for count in batches(options.n_splits, floats_each, "ccv splits", options.progress):
        yield Splits.of(sample, int(generator.integers(_N_SEEDS)), count)


def split_terms(splits: Splits, counts: Ints, share: float) -> Floats:
    """The sum over clusters in eq. 13, for each split that leaves rows in both halves.

    With v_i = psi_i - c_m on the half Z = 1, it is the sum over m of
    (sum v_i)^2 / Z^2 - (1 - Z) / Z^2 * sum v_i^2, where Z is that half's share of the rows.
    psi_i is a row's score. It and the cluster effects c_m come from the fit on the other half.
    Below, the axes are the split, the cluster and the coefficient.
    """
    fitted_counts = counts[..., None] - splits.counts
    means = arm_means(splits.totals - splits.sums, fitted_counts)
    c = cluster_effects(means, fitted_counts, share).swapaxes(0, 1)
    n = splits.counts.sum(axis=1).T[..., None]
    psi = splits.sums.sum(axis=1).swapaxes(0, 1)
    v = psi - n * c
    v_squares = splits.squares - c.swapaxes(1, 2) @ psi - v.swapaxes(1, 2) @ c
    z = n.sum(axis=1, keepdims=True) / counts.sum()
    usable = ((z > 0) & (z < 1)).ravel()
    return (v.swapaxes(1, 2) @ v - (1 - z) * v_squares)[usable] / z[usable] ** 2


def sampling_term(arms: ArmScores) -> Floats:
    """The last term of eq. 13, before its factor 1 - p: the sum of N_m c_m^2."""
    c = cluster_effects(arms.means, arms.counts, arms.treated_share)
    return (c.T * arms.counts.sum(axis=1)) @ c


def _replace_nonpositive(sample: Sample, matrix: Floats) -> tuple[Floats, tuple[Warning, ...]]:
    """Give a coefficient whose variance is not positive the larger of robust and cluster."""
    failed = (np.diag(matrix) <= 0) & sample.basis.any(axis=1)
    if not failed.any():
        return matrix, ()
    robust = sample.sandwich(sample.robust_meat)
    cluster = sample.sandwich(sample.cluster_meat)
    variances = np.where(failed, np.maximum(np.diag(robust), np.diag(cluster)), np.diag(matrix))
    fallback = with_variances(robust + cluster, variances)
    warning = CovarianceWarning(
        f"The ccv variance of {listing(sample.names[j] for j in np.flatnonzero(failed))} was not "
        "positive, so the larger of the robust and cluster variances is used. Raise n_splits, or "
        "use cov_type='ccv-analytic'."
    )
    return np.where(failed | failed[:, None], fallback, matrix), (warning,)
