"""V(1) of ccv-analytic with cluster effects: eq. 20 of Abadie et al. (2023), for any basis."""

from __future__ import annotations

import numpy as np

from ..._sums.fixed_effects.cluster_effects import nested_sets
from ..._sums.sample import Sample, scores
from ..._sums.treatment.units import independent_meat
from ..._sums.treatment.within_variation import WithinVariation
from ..._typing import Floats
from ..repair import with_variances
from .design_based import lacking_notes

_FEW_FOR_EACH_EFFECT = 50


def within_variance(sample: Sample, as_printed: bool) -> tuple[Floats, tuple[str, ...]]:
    """The robust variance, plus the share of the cluster variance's excess that is random."""
    regression, treatment = sample.regression, sample.treatment
    variation = WithinVariation.of(regression, 1 + min(treatment.order, 3))
    whitening = _whitening(variation.spreads.mean(axis=0))
    spreads = whitening.T @ variation.spreads @ whitening  # Their mean is now the identity.
    factor = 1 if as_printed else _lost_to_the_effects(sample)
    cluster = sample.sandwich(sample.cluster_meat)
    robust = factor * sample.sandwich(independent_meat(sample, scores))

    width = whitening.shape[1]
    share = 1 - width / np.mean(np.sum(spreads**2, axis=(1, 2)))  # With two arms, lambda.
    matrix = robust + share * (cluster - robust)
    if width > 1:  # In the basis itself, each direction has a share of its own.
        cluster_meat, robust_meat, slopes = variation.meats(regression)
        excess = whitening.T @ (cluster_meat - factor * robust_meat) @ whitening
        loadings = regression.basis @ slopes.T @ variation.spreads.mean(axis=0) @ whitening
        matrix += loadings @ ((1 - share) * excess - _fixed_part(spreads, excess)) @ loadings.T
        bounds = np.sort([np.diag(robust), np.diag(cluster)], axis=0)
        matrix = with_variances(_positive(matrix, robust), np.clip(np.diag(matrix), *bounds))
    constant = np.einsum("gii->g", spreads) < 1e-9
    return matrix, lacking_notes(constant, "only one treatment", "they say nothing of the effect")


def _whitening(mean_spread: Floats) -> Floats:
    lengths = np.sqrt(np.where(np.diag(mean_spread) > 1e-12, np.diag(mean_spread), np.inf))
    values, vectors = np.linalg.eigh(mean_spread / np.outer(lengths, lengths))
    varies = values > 1e-10
    return vectors[:, varies] / np.sqrt(values[varies]) / lengths[:, None]


def _fixed_part(spreads: Floats, excess: Floats) -> Floats:
    """D of mean(H_m D H_m) = M_c - M_r: the clusters' own responses, which never vary."""
    size, width = spreads.shape[:2]
    flat = spreads.reshape(size, -1)
    kronecker = (flat.T @ flat / size).reshape((width,) * 4).swapaxes(1, 2).reshape(width**2, -1)
    solution = np.linalg.pinv(kronecker, 1e-10, hermitian=True) @ excess.ravel()
    return solution.reshape(width, width)


def _positive(matrix: Floats, robust: Floats) -> Floats:
    """A coefficient whose variance came out negative takes its correlations from ``robust``."""
    failed = np.diag(matrix) <= 0
    matrix = np.where(failed | failed[:, None], robust, matrix)
    return (matrix + matrix.T) / 2


def _lost_to_the_effects(sample: Sample) -> float:
    """n / (n - G), where each effect rests on few units: fitting it shrinks their residuals."""
    units, nested = sample.treatment.units, nested_sets(sample)[0]
    count, effects = len(units) if units else sample.nobs, sample.sizes[0]
    if sample.effects is not None and nested and not units:
        effects = sample.effects.rank(nested)
    return count / (count - effects) if effects < count < _FEW_FOR_EACH_EFFECT * effects else 1
