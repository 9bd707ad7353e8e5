"""The leave-one-cluster-out jackknife (MacKinnon, Nielsen and Webb 2023)."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._sums.cluster_effects import cluster_level, has_cluster_dummies, is_nuisance
from .._sums.grouping import products_by
from .._sums.rows import Rows
from .._sums.sample import Sample
from .._typing import Floats, Mask
from .._warnings import listing
from .classical import ClusterOptions
from .covariance import Covariance
from .replicates import invert

_ONE_STEP = "Each leave-one-out estimate is one Newton step from the full fit, not a refit."


def crv3(sample: Sample, options: ClusterOptions) -> Covariance:
    """The jackknife centred on the full-sample estimate."""
    description = "Standard Errors are robust to cluster correlation (CRV3)"
    return _covariance(sample, _changes(sample), options, description)


def centred_jackknife(sample: Sample, options: ClusterOptions) -> Covariance:
    """The jackknife centred on the mean of the leave-one-out estimates."""
    changes = _changes(sample)
    description = "Standard Errors are robust to cluster correlation (jackknife)"
    return _covariance(sample, changes - changes.mean(axis=0), options, description)


def _changes(sample: Sample) -> Floats:
    if sample.least_squares and has_cluster_dummies(sample) and not sample.terms:
        # statsmodels promises this error. A formula or absorb= marks the dummies as fixed effects.
        raise ValueError(
            "exog holds cluster dummies, so leaving out a cluster makes it rank-deficient. Pass "
            "the clusters as absorb= in their place, or use a formula with C(...)."
        )
    return leave_one_out(sample)


def _covariance(sample: Sample, changes: Floats, options: ClusterOptions, text: str) -> Covariance:
    factor = (len(changes) - 1) / len(changes) if options.use_correction else 1
    notes = (_ONE_STEP,) if sample.family == "likelihood" else ()
    return Covariance(factor * (changes.T @ changes), options.df(sample), text, notes)


def leave_one_out(sample: Sample) -> Floats:
    """How the coefficients move when each cluster is left out, a row for each."""
    level = cluster_level(sample)
    changes, lost = _two_stages(level) if level.endogenous else _least_squares(level)
    if lost.any():
        _refuse_lost_coefficients(sample, lost & ~is_nuisance(sample))
    return changes + _beyond_the_regression(sample) if sample.family == "likelihood" else changes


def _least_squares(level: Sample) -> tuple[Floats, Mask]:
    """-(I - x_g'x_g)^-1 x_g'u_g, and the coefficients that each cluster's absence loses."""
    grams, scores = level.cluster_grams, level.cluster_scores[:, :, None]
    remainders = np.eye(level.rank) - grams
    # Leverages add up to the rank, so only a few clusters can leave a singular remainder.
    heavy = np.flatnonzero(np.trace(grams, axis1=1, axis2=2) > 0.5)
    lost = np.zeros((len(grams), len(level.names)), dtype=bool)
    inverses, lost[heavy] = invert(remainders[heavy], level.basis)
    remainders[heavy] = np.eye(level.rank)
    changes = np.linalg.solve(remainders, scores)
    changes[heavy] = inverses @ scores[heavy]
    return -changes[:, :, 0] @ level.basis.T, lost


def _two_stages(level: Sample) -> tuple[Floats, Mask]:
    """Refit both stages from the other clusters' z'z, z'x and z'u."""
    size, loadings = level.sizes[0], level.basis[list(level.endogenous)]
    level.require_grams(4 * size)
    products = level.total(partial(_instrument_products, size, loadings), size)
    others, m = products.sum(axis=0) - products, products.shape[1]
    zz, zx, zu = others[..., :m], others[..., m:-1], others[..., -1:]
    fitted = zx.swapaxes(1, 2) @ invert(zz, np.zeros((0, m)))[0]
    inverses, lost = invert(fitted @ zx, level.basis)
    return (inverses @ fitted @ zu)[:, :, 0] @ level.basis.T, lost


def _instrument_products(size: int, loadings: Floats, rows: Rows) -> Floats:
    """z'[z, x, u] by cluster. z is the fitted regressors, and x those plus their residuals."""
    assert rows.first_stage is not None
    spare, residuals = np.split(rows.first_stage, [-len(loadings)], axis=1)
    z = np.hstack([rows.x, spare])
    columns = np.column_stack([z, rows.x + residuals @ loadings, rows.y])
    return products_by(rows.clusters[0], size, z, columns)


def _beyond_the_regression(sample: Sample) -> Floats:
    """A likelihood's influence that its working regression lacks, as through a dispersion.

    With it the changes are one Newton step. Each cluster is given a leverage of 1/G here.
    """
    whole, working = (each.cluster_scores @ each.basis.T for each in (sample, sample.regression))
    return (working - whole) / (1 - 1 / sample.n_clusters)


def _refuse_lost_coefficients(sample: Sample, lost: Mask) -> None:
    if not lost.any():
        return
    first = int(np.argmax(lost.any(axis=1)))
    label = listing(sample.dimensions[0].labels[first : first + 1])
    names = listing(sample.names[j] for j in np.flatnonzero(lost[first]))
    remedy = f"use cov_type={'cluster-crv2' if sample.least_squares else 'cluster'!r}"
    if sample.family != "likelihood":
        remedy = f"pass them to absorb= if they are fixed effects, or else {remedy}"
    remedy = f"Drop those regressors, or {remedy}."
    if lost[first, list(sample.regression.endogenous)].any():
        remedy = "Perhaps an instrument varies only there. Use cov_type='cluster'."
    raise ValueError(
        f"the cluster jackknife is undefined: without cluster {label} the design is "
        f"rank-deficient and does not identify {names}. {remedy}"
    )
