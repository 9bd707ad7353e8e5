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
from ..._typing import Floats, Ints
from ..._warnings import CovarianceWarning, listing
from ..covariance import Covariance
from ..notes import Aside
from ..options import RandomOptions
from ..repair import repair_correlations, with_variances
from ..resampling.replicates import BATCH_FLOATS, batches, monte_carlo_error, seed_text
from .ccv_pooled import all_clusters_variance
from .design_based import assumptions, cluster_effects, fixed_effects_variance, thin_cluster_notes

_DESCRIPTION = (
    "Standard errors are the causal cluster variance (CCV) of Abadie, Athey, Imbens and "
    "Wooldridge (2023)."
)


@dataclass(frozen=True)
class CCVOptions(RandomOptions):
    cluster_fraction: float = 1
    unit_fraction: float = 1
    n_splits: int = 32
    repeat_sampling_term: bool = False


def ccv(sample: Sample, options: CCVOptions) -> Covariance:
    q, df = options.cluster_fraction, sample.n_clusters - 1
    assumed = assumptions(sample, q, options.unit_fraction)
    if has_cluster_effects(sample):
        matrix, notes = fixed_effects_variance(sample, q)
        return Covariance(matrix, df, _DESCRIPTION, assumed + notes)
    if not sample.source.in_memory:  # Ask for all the sums at once. They are read again below.
        ahead = replace(options, rng=copy.deepcopy(options.rng), progress=False)
        sample.source.in_one_pass(
            lambda: all_clusters_variance(sample, 1), lambda: next(_splits(sample, ahead))
        )
    arms = ArmScores.of(sample)
    scores = arms.sums.sum(axis=1)
    result = Covariance(sample.sandwich(scores.T @ scores), df, _DESCRIPTION)
    if arms.counts.min(axis=1).any():
        result = _from_splits(sample, arms, result.matrix, options)
    thin = thin_cluster_notes(arms.counts, "they are given the average effect")
    return replace(result, notes=assumed + result.notes + thin)


def _from_splits(
    sample: Sample, arms: ArmScores, cluster: Floats, options: CCVOptions
) -> Covariance:
    q, p = options.cluster_fraction, options.unit_fraction
    split_meat, split_variances = _average_splits(sample, arms, options)
    repeats = sample.n_clusters if options.repeat_sampling_term else 1
    all_clusters = sample.sandwich(split_meat + repeats * (1 - p) * sampling_term(arms))
    all_clusters, warnings = _replace_nonpositive(sample, all_clusters)
    matrix, repaired = repair_correlations(q * all_clusters + (1 - q) * cluster)  # eq. 14

    details = (f"Averaged over {len(split_variances):,} sample splits, {seed_text(options.rng)}.",)
    notes: list[str] = []
    if options.repeat_sampling_term:
        notes.append("The (1 - p) term is added once for each cluster, not once as in eq. 13.")
    (j,) = sample.treatment.coefficients
    analytic = q * all_clusters_variance(sample, p)[0][j, j] + (1 - q) * cluster[j, j]
    if matrix[j, j] > 1.2**2 * analytic > 0:
        ratio = np.sqrt(matrix[j, j] / analytic)
        notes.append(
            Aside("ccv", f"is {ratio:.1f} times ccv-analytic, since it splits the sample.")
        )
    error = monte_carlo_error(q * split_variances, np.diag(matrix))
    return Covariance(
        matrix,
        sample.n_clusters - 1,
        _DESCRIPTION,
        (*notes, *repaired),
        warnings,
        error,
        details=details,
    )


def _average_splits(sample: Sample, arms: ArmScores, options: CCVOptions) -> tuple[Floats, Floats]:
    """The mean of `split_terms`, and each split's variances of the coefficients."""
    total, variances = np.zeros((sample.rank, sample.rank)), []
    for splits in _splits(sample, options):
        meats = split_terms(splits, arms.counts, arms.treated_share)
        total += meats.sum(axis=0)
        variances.append(sample.variances(meats))
    each = np.concatenate(variances)
    if not len(each):
        raise ValueError("every split left one half of the rows empty: raise n_splits.")
    return total / len(each), each


def _splits(sample: Sample, options: CCVOptions) -> Iterator[Splits]:
    generator = np.random.default_rng(options.rng)
    floats_each = max(2 * sample.n_clusters * sample.rank, BATCH_FLOATS // 32)
    for count in batches(options.n_splits, floats_each, "ccv splits", options.progress):
        yield Splits.of(sample, int(generator.integers(2**63)), count)


def split_terms(splits: Splits, counts: Ints, share: float) -> Floats:
    """The sum over clusters in eq. 13, for each split that leaves rows in both halves.

    With v_i = psi_i - c_m on the half Z = 1, it is the sum over m of
    (sum v_i)^2 / Z^2 - (1 - Z) / Z^2 * sum v_i^2, where Z is that half's share of the rows.
    """
    fitted_counts = counts[..., None] - splits.counts
    means = arm_means(splits.totals - splits.sums, fitted_counts)
    c = cluster_effects(means, fitted_counts, share).swapaxes(0, 1)
    n, psi = splits.counts.sum(axis=1).T[..., None], splits.sums.sum(axis=1).swapaxes(0, 1)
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
    robust, cluster = sample.sandwich(sample.robust_meat), sample.sandwich(sample.cluster_meat)
    variances = np.where(failed, np.maximum(np.diag(robust), np.diag(cluster)), np.diag(matrix))
    fallback = with_variances(robust + cluster, variances)
    warning = CovarianceWarning(
        f"The ccv variance of {listing(sample.names[j] for j in np.flatnonzero(failed))} was not "
        "positive, so the larger of the robust and cluster variances is used. Raise n_splits, or "
        "use cov_type='ccv-analytic'."
    )
    return np.where(failed | failed[:, None], fallback, matrix), (warning,)
