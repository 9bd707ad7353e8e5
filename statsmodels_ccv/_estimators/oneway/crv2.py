"""The bias-reduced cluster covariance, CR2 (Bell and McCaffrey 2002).

CR2 multiplies cluster g's residuals by A_g, the inverse square root of their covariance B_g under
a working model. B_g differs from the identity by a matrix of low rank, so all that is needed of
A_g follows from the cluster's cross-products, whatever its size.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._sums.fixed_effects.cluster_effects import cluster_level
from ..._sums.fixed_effects.inverse import require_invertible
from ..._sums.grouping import products_by, sum_by
from ..._sums.rows import Rows
from ..._sums.sample import Sample
from ..._thresholds.resources import MAX_INVERTED_LEVELS_IF_WEIGHTED
from ..._thresholds.rounding import EXPANDED_VARIANCE_ERROR, SINGULAR
from ..._typing import Floats
from ..covariance import Covariance
from ..many_effects.between import SharedEffects, require_few_pairs
from ..many_effects.powers import block_powers
from ..many_effects.residuals import ResidualCovariance
from ..many_effects.routes import adjustment_is_sparse
from ..options import Options, one_of
from ..satterthwaite import Satterthwaite

_WHITENED = "pass working_model='whitened', or use cov_type='cluster-crv3'"


@dataclass(frozen=True)
class CRV2Options(Options):
    """The options of CR2."""

    working_model: str = one_of("identity", "whitened")
    """Whether the errors' variances are taken as equal, or as inverse to the weights."""


def crv2(sample: Sample, options: CRV2Options) -> Covariance:
    """Estimate the CR2 covariance, with what its Satterthwaite degrees of freedom need."""
    sample = sample.regression
    equal_variances = sample.weighted and options.working_model == "identity"
    if adjustment_is_sparse(sample, equal_variances):
        regression = sample
        scores, df = _adjust_with_many_effects(sample, equal_variances)
    elif equal_variances:
        regression = cluster_level(sample, exact=True)
        has_intercepts = regression.rank < sample.rank + sample.n_effects
        scores, df = _adjust_for_equal_variances(regression, has_intercepts)
    else:
        regression = cluster_level(sample)
        scores, df = _adjust_for_whitened_errors(regression)
    description = (
        "Standard errors are cluster-robust and bias-reduced (CR2, Bell and McCaffrey 2002), "
        "with Satterthwaite degrees of freedom."
    )
    assumed = "equal variances" if options.working_model == "identity" else "variances 1/weight"
    notes = (f"The bias is removed exactly for errors with {assumed}.",) if sample.weighted else ()
    matrix = regression.sandwich(scores.T @ scores)
    return Covariance(matrix, sample.n_clusters - 1, description, notes, satterthwaite=df)


def _inverse_root(values: Floats) -> Floats:
    """Return the inverse square roots of eigenvalues, and 0 for those that are 0."""
    return np.where(values > SINGULAR, values, np.inf) ** -0.5


def _spectral(vectors: Floats, values: Floats) -> Floats:
    """Return V diag(values) V' for each cluster's vectors V."""
    return (vectors * values[:, None, :]) @ vectors.swapaxes(1, 2)


def _adjust_for_whitened_errors(sample: Sample) -> tuple[Floats, Satterthwaite]:
    """Return the clusters' adjusted scores and their covariances, if whitened errors are iid.

    Then B_g = I - x_g x_g', so x_g' A_g = (I - x_g'x_g)^(-1/2) x_g'.
    """
    grams, sums = sample.source.in_one_pass(
        lambda: sample.cluster_grams, lambda: sample.cluster_scores
    )
    leverages, vectors = np.linalg.eigh(grams)
    root = _inverse_root(1 - leverages)
    scores = np.einsum("gij,gj->gi", _spectral(vectors, root), sums)
    variances = _spectral(vectors, leverages * (root > 0))
    factors = _spectral(vectors, leverages * root)
    return scores, Satterthwaite(sample.basis, variances, factors, -np.eye(sample.rank))


def _adjust_for_equal_variances(sample: Sample, intercepts: bool) -> tuple[Floats, Satterthwaite]:
    """Return the adjusted scores and their covariances, if a weighted fit's errors are iid.

    Then B_g = I + U C U', with U = [X_g, W_g X_g] and C = [[X'W^2X, -I], [-I, 0]], where X is
    orthonormal in the weights W. With ``intercepts``, the clusters' own effects have been
    partialled out, and each cluster's X gains that effect back as a last column.
    """
    r = sample.rank
    k = r + 1 if intercepts else r
    gram, residual, unit = _balanced_products(sample, intercepts)

    x, wx = slice(0, r), slice(k, k + r)  # The columns of U that hold X and WX.
    squared = gram[:, wx, wx].sum(axis=0)  # X'W^2X
    core = np.zeros_like(gram)  # C
    core[:, :k, :k] = gram[:, k:, k:]
    core[:, x, x] = squared
    core[:, :k, k:] = core[:, k:, :k] = -np.eye(k)

    # With U'U = LL', any function f has U' f(B) = U' + L h(L'CL) L'C U', h(v) = (f(1 + v) - 1)/v.
    values, vectors = np.linalg.eigh(gram)
    root = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    values, vectors = np.linalg.eigh(root.swapaxes(1, 2) @ core @ root)
    root = root @ vectors  # L, rotated so that L'CL is diagonal.
    regular = 1 + values > SINGULAR
    length = np.sqrt(np.where(regular, 1 + values, 1))
    h = np.where(regular, -1 / (length * (1 + length)), 1)  # For f(v) = v^(-1/2), and f(0) = 0.
    scores = (residual + _spectral(root, h) @ core @ residual)[:, wx, 0] / unit
    variances = _spectral(root[:, wx], regular)

    # Two clusters' adjusted scores covary only through the columns that all clusters share.
    adjusted = _spectral(root, _inverse_root(1 + values))[:, :, wx]  # U' A_g W_g X_g
    weighted_part = adjusted[:, wx]
    if intercepts:
        weighted_part = weighted_part - gram[:, wx, -1:] * adjusted[:, r : r + 1]
    factors = np.concatenate([adjusted[:, x], weighted_part], axis=1)
    shared_core = np.block([[squared, -np.eye(r)], [-np.eye(r), np.zeros((r, r))]])
    return scores, Satterthwaite(sample.basis, variances, factors, shared_core)


def _adjust_with_many_effects(
    sample: Sample, equal_variances: bool
) -> tuple[Floats, Satterthwaite]:
    """Return the adjusted scores and their covariances, with all the effects kept absorbed.

    The regressors are multiplied by A_g itself, under either working model.
    """
    effects, size = sample.effects, sample.n_clusters
    assert effects is not None
    require_few_pairs(size)
    sample.require_grams(size)
    rows = sample.source.collect()
    (clusters,) = rows.clusters
    root = np.ones(len(rows))
    if equal_variances:
        require_invertible(effects, MAX_INVERTED_LEVELS_IF_WEIGHTED, _WHITENED)
        assert rows.root_weights is not None
        root = rows.root_weights / np.sqrt(np.mean(rows.root_weights**2))
        covariance = ResidualCovariance.for_equal_variances(effects, rows)
    else:
        covariance = ResidualCovariance.for_whitened_errors(effects, rows)
    adjusted, times_b = block_powers(covariance, clusters, rows.x * root[:, None], -0.5)
    own = products_by(clusters, size, adjusted, times_b)
    if equal_variances:
        whitened = ResidualCovariance.for_whitened_errors(effects, rows)
        _require_accurate(covariance, whitened, adjusted, root[:, None], own)
    factors = products_by(clusters, size, covariance.x, adjusted)
    shared = SharedEffects.of(covariance, clusters, adjusted)
    scores = sum_by(clusters, size, adjusted, rows.y / root)
    return scores, Satterthwaite(sample.basis, own, factors, covariance.x_core, shared)


def _require_accurate(
    covariance: ResidualCovariance,
    whitened: ResidualCovariance,
    adjusted: Floats,
    root: Floats,
    own: Floats,
) -> None:
    """Refuse a weighted CR2 in which rounding error has been taken for a small eigenvalue.

    The variance of the total of the adjusted scores is found twice: from the expanded
    ``covariance``, whose terms cancel, and as a sum of squares, which keeps its digits.
    """
    everyone = np.arange(len(adjusted))
    expanded = np.sum(adjusted * covariance.multiplier(everyone)(adjusted), axis=0)
    squares = np.sum((root * whitened.multiplier(everyone)(adjusted / root)) ** 2, axis=0)
    if np.any(abs(expanded - squares) > EXPANDED_VARIANCE_ERROR * np.einsum("gii->i", own)):
        raise ValueError(
            "CR2 for equal variances cannot be computed accurately, since the weights are very "
            f"uneven, or the many absorbed effects are only weakly connected: {_WHITENED}."
        )


def _balanced_products(sample: Sample, intercepts: bool) -> tuple[Floats, Floats, float]:
    """Return each cluster's U'U and U'u, with U's halves scaled alike, and the scale used.

    X is divided by that scale and WX multiplied by it. This amounts to rescaling the weights to
    average 1 in X's metric, which changes no result but keeps U'U well conditioned.
    """
    size, r = sample.sizes[0], sample.rank
    k = r + 1 if intercepts else r
    sample.require_grams(4 * size)
    products = sample.total(partial(_unwhitened_products, size, intercepts), size)
    scale = np.ones((size, k))
    if intercepts:
        scale[:, r] = products[:, r, k + r] ** -0.5
    unit = np.sqrt(np.trace(products[:, :r, :r], axis1=1, axis2=2).sum() / r)
    scale = np.hstack([scale / unit, scale * unit])
    gram = products[:, :, :-1] * scale[:, :, None] * scale[:, None, :]
    return gram, products[:, :, -1:] * scale[:, :, None], unit


def _unwhitened_products(size: int, intercepts: bool, rows: Rows) -> Floats:
    """Return U'[U, u] in each cluster, with the residuals u in the outcome's own units."""
    assert rows.root_weights is not None
    root = rows.root_weights[:, None]
    x = np.hstack([rows.x, root]) if intercepts else rows.x
    columns = np.hstack([x / root, x * root, rows.y[:, None] / root])
    return products_by(rows.clusters[0], size, columns[:, :-1], columns)
