"""The leave-one-cluster-out jackknife (MacKinnon, Nielsen and Webb 2023)."""

from __future__ import annotations

import numpy as np

from .._sums.cluster_effects import cluster_level, has_cluster_dummies, is_nuisance
from .._sums.sample import Sample
from .._typing import Floats
from .._warnings import listing
from .classical import ClusterOptions
from .covariance import Covariance
from .replicates import invert


def crv3(sample: Sample, options: ClusterOptions) -> Covariance:
    """The jackknife centred on the full-sample estimate."""
    description = "Standard Errors are robust to cluster correlation (CRV3)"
    return _covariance(sample, leave_one_out(sample), options, description)


def centred_jackknife(sample: Sample, options: ClusterOptions) -> Covariance:
    """The jackknife centred on the mean of the leave-one-out estimates."""
    changes = leave_one_out(sample)
    description = "Standard Errors are robust to cluster correlation (jackknife)"
    return _covariance(sample, changes - changes.mean(axis=0), options, description)


def _covariance(sample: Sample, changes: Floats, options: ClusterOptions, text: str) -> Covariance:
    factor = (len(changes) - 1) / len(changes) if options.use_correction else 1
    return Covariance(factor * (changes.T @ changes), options.df(sample), text)


def leave_one_out(sample: Sample) -> Floats:
    """How the coefficients move when each cluster is left out: -(I - x_g'x_g)^-1 x_g'u_g."""
    if has_cluster_dummies(sample) and not sample.terms:
        # statsmodels promises this error. A formula or absorb= marks the dummies as fixed effects.
        raise ValueError(
            "exog holds cluster dummies, so leaving out a cluster makes it rank-deficient. Pass "
            "the clusters as absorb= in their place, or use a formula with C(...)."
        )
    level = cluster_level(sample)
    grams, scores = level.cluster_grams, level.cluster_scores[:, :, None]
    remainders = np.eye(level.rank) - grams
    # Leverages add up to the rank, so only a few clusters can leave a singular remainder.
    heavy = np.flatnonzero(np.trace(grams, axis1=1, axis2=2) > 0.5)
    inverses, lost = invert(remainders[heavy], level.basis)
    if lost.any():
        _refuse_lost_coefficients(sample, heavy, lost & ~is_nuisance(sample))
    remainders[heavy] = np.eye(level.rank)
    changes = np.linalg.solve(remainders, scores)
    changes[heavy] = inverses @ scores[heavy]
    return -changes[:, :, 0] @ level.basis.T


def _refuse_lost_coefficients(sample: Sample, clusters: np.ndarray, lost: np.ndarray) -> None:
    if lost.any():
        first = int(np.argmax(lost.any(axis=1)))
        label = listing(sample.dimensions[0].labels[clusters[first : first + 1]])
        names = listing(sample.names[j] for j in np.flatnonzero(lost[first]))
        raise ValueError(
            f"the cluster jackknife is undefined: without cluster {label} the design is "
            f"rank-deficient and does not identify {names}. If these are fixed effects, pass "
            "them to absorb=; otherwise use cov_type='cluster-crv2'."
        )
