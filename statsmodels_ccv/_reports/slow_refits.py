"""The refits of very many absorbed effects that reports do not start unasked.

They are those that can be done, but may take more than about half a minute.
"""

from __future__ import annotations

from math import prod

import numpy as np

from .._estimators.instruments.anderson_rubin import is_pooled
from .._estimators.many_effects.routes import (
    adjustment_is_sparse,
    jackknife_must_be_sparse,
    wild_is_sparse,
)
from .._estimators.resampling.wild_bootstrap import weighted_dimension
from .._sums.fixed_effects.cluster_effects import nested_sets
from .._sums.fixed_effects.effects import Effects
from .._sums.fixed_effects.inverse import n_inverted
from .._sums.sample import Sample
from .._sums.transforms import one_way
from .._thresholds import resources


def is_slow(sample: Sample, cov_type: str) -> bool:
    """Whether a covariance type could be computed, but would refit the effects for too long."""
    regression = sample.regression
    effects = regression.effects
    if effects is None or n_inverted(effects) > resources.MAX_INVERTED_LEVELS:
        return False
    if cov_type in ("cluster-crv2", "cluster-hansen"):
        return _adjustment_is_slow(regression, cov_type == "cluster-crv2" and regression.weighted)
    if cov_type in ("cluster-crv3", "twoway-jk"):
        return _jackknife_is_slow(sample)
    return False


def untried(cov_type: str) -> str:
    """Return the sentence that names a better type which was too slow to try."""
    return (
        f"Ask for cov_type={cov_type!r}: it is better, but was not tried, since refitting so many "
        "absorbed effects may take minutes."
    )


def anderson_rubin_is_slow(sample: Sample) -> bool:
    """Whether the Anderson-Rubin test would refit the effects for too long."""
    if sample.effects is None or is_pooled(sample):
        return False
    nested = nested_sets(sample)[weighted_dimension(sample)]
    return wild_is_sparse(sample, nested, 1) and _blocks_are_slow(sample, sample.n_clusters)


def _adjustment_is_slow(sample: Sample, equal_variances: bool) -> bool:
    """Whether CR2 or Hansen's is slow. Their degrees of freedom visit all pairs of clusters."""
    assert sample.effects is not None
    size, n_levels = sample.n_clusters, n_inverted(sample.effects)
    is_refused = size > resources.MAX_PAIRED_CLUSTERS or (
        equal_variances and n_levels > resources.MAX_INVERTED_LEVELS_IF_WEIGHTED
    )
    if is_refused or not adjustment_is_sparse(sample, equal_variances):
        return False
    if equal_variances and 2 * n_levels > resources.UNASKED_INVERTED_LEVELS:
        return True
    return size > resources.UNASKED_PAIRED_CLUSTERS or _blocks_are_slow(sample, size)


def _jackknife_is_slow(sample: Sample) -> bool:
    """Whether a jackknife is slow. With two cluster columns it also leaves out each cell."""
    each_way = [one_way(sample, index) for index in range(len(sample.dimensions))]
    if not any(map(jackknife_must_be_sparse, each_way)):
        return False
    if sample.likelihood is not None and sample.regression.nobs > resources.UNASKED_REFITTED_ROWS:
        return True
    return _blocks_are_slow(sample.regression, min(prod(sample.sizes), sample.regression.nobs))


def _blocks_are_slow(sample: Sample, n_clusters: int) -> bool:
    """Whether it is slow to invert the effects' cross-products, or to visit each cluster."""
    effects = sample.effects
    assert effects is not None
    n_levels = n_inverted(effects)
    if n_levels > resources.UNASKED_INVERTED_LEVELS:
        return True
    if sample.nobs * sample.rank > resources.UNASKED_ENTRIES:
        return True
    is_narrow = n_levels <= resources.FEW_INVERTED_LEVELS
    return (
        not is_narrow and n_clusters * _mean_square_of_links(effects) > resources.UNASKED_LOOK_UPS
    )


def _mean_square_of_links(effects: Effects) -> float:
    """Return the mean square of how many other levels a level of the largest set meets."""
    links = np.diff(effects.gram.indptr)[effects.levels([effects.largest])]
    return float(np.mean(links.astype(float) ** 2))
