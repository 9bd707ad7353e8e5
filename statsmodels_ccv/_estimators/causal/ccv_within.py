"""V(1) of ccv-analytic with cluster effects: eq. 20 of Abadie et al. (2023), for any basis.

The extension beyond two arms is ours. The symbols are those of "Cluster effects" in
``docs/methods/causal.rst``.
"""

from __future__ import annotations

import numpy as np

from ..._sums.fixed_effects.cluster_effects import n_nested_dummies, nested_sets
from ..._sums.sample import Sample, scores
from ..._sums.treatment.units import independent_meat
from ..._sums.treatment.within_variation import WithinVariation
from ..._thresholds.methods import FEW_UNITS_PER_EFFECT, MAX_DOSE_ORDER
from ..._thresholds.rounding import CONSTANT_IN_ALL_CLUSTERS, CONSTANT_IN_ONE_CLUSTER, SINGULAR
from ..._typing import Floats
from ..repair import with_variances
from .design_based import lacking_notes


def within_variance(sample: Sample, as_printed: bool) -> tuple[Floats, tuple[str, ...]]:
    """Return V(1) and notes on it: the robust variance, plus part of the cluster one's excess.

    That part is the one which comes from random assignment. With ``as_printed``, the robust
    variance has no small-sample factor, as in the paper.
    """
    regression, treatment = sample.regression, sample.treatment
    variation, clustered, independent = sample.source.in_one_pass(
        lambda: WithinVariation.of(regression, 1 + min(treatment.order, MAX_DOSE_ORDER)),
        lambda: sample.cluster_meat,
        lambda: independent_meat(sample, scores),
    )
    whitening = _whitening(variation.spreads.mean(axis=0))
    spreads = whitening.T @ variation.spreads @ whitening  # Their mean is now the identity.
    factor = 1 if as_printed else _small_sample_factor(sample)
    cluster = sample.sandwich(clustered)
    robust = factor * sample.sandwich(independent)

    width = whitening.shape[1]
    share = 1 - width / np.mean(np.sum(spreads**2, axis=(1, 2)))  # With two arms, lambda.
    matrix = robust + share * (cluster - robust)
    if width > 1:  # In the basis itself, each direction has a share of its own.
        cluster_meat, robust_meat, slopes = variation.meats(regression)
        excess = whitening.T @ (cluster_meat - factor * robust_meat) @ whitening
        loadings = regression.basis @ slopes.T @ variation.spreads.mean(axis=0) @ whitening
        matrix += loadings @ ((1 - share) * excess - _fixed_part(spreads, excess)) @ loadings.T
        bounds = np.sort([np.diag(robust), np.diag(cluster)], axis=0)
        variances = np.clip(np.diag(matrix), *bounds)
        matrix = with_variances(_without_negative_variances(matrix, robust), variances)
    constant = np.einsum("gii->g", spreads) < CONSTANT_IN_ONE_CLUSTER
    return matrix, lacking_notes(constant, "only one treatment", "they say nothing of the effect")


def _whitening(mean_spread: Floats) -> Floats:
    """Return T for which T' mean(H_m) T is the identity, less directions that never vary."""
    variances = np.diag(mean_spread)
    lengths = np.sqrt(np.where(variances > CONSTANT_IN_ALL_CLUSTERS, variances, np.inf))
    values, vectors = np.linalg.eigh(mean_spread / np.outer(lengths, lengths))
    varies = values > SINGULAR
    return vectors[:, varies] / np.sqrt(values[varies]) / lengths[:, None]


def _fixed_part(spreads: Floats, excess: Floats) -> Floats:
    """Solve mean(H_m D H_m) = M_c - M_r for D.

    D is the part of the excess that comes from the clusters' own responses. Those are the same in
    every experiment, so it is no part of the variance.
    """
    size, width = spreads.shape[:2]
    flat = spreads.reshape(size, -1)
    kronecker = (flat.T @ flat / size).reshape((width,) * 4).swapaxes(1, 2).reshape(width**2, -1)
    solution = np.linalg.pinv(kronecker, SINGULAR, hermitian=True) @ excess.ravel()
    return solution.reshape(width, width)


def _without_negative_variances(matrix: Floats, robust: Floats) -> Floats:
    """Give a coefficient whose variance is not positive its row and column of ``robust``."""
    failed = np.diag(matrix) <= 0
    matrix = np.where(failed | failed[:, None], robust, matrix)
    return (matrix + matrix.T) / 2


def _small_sample_factor(sample: Sample) -> float:
    """Return n / (n - G) if each of G effects rests on few of the n units, and otherwise 1."""
    units = sample.treatment.units
    n_columns = sample.regression.rank + sample.n_effects
    if units is None and sample.nobs >= FEW_UNITS_PER_EFFECT * n_columns:
        return 1  # There are too few columns for that, which spares a pass to count the dummies.
    n_units = sample.nobs if units is None else len(units)
    n_effects = _n_nested_effects(sample) if units is None else sample.sizes[0]
    if n_effects < n_units < FEW_UNITS_PER_EFFECT * n_effects:
        return n_units / (n_units - n_effects)
    return 1


def _n_nested_effects(sample: Sample) -> int:
    """Count the effects that lie inside single clusters, absorbed or as dummies."""
    nested = nested_sets(sample)[0]
    if sample.effects is not None and nested:
        return sample.effects.rank(nested)
    return max(n_nested_dummies(sample), sample.sizes[0])
