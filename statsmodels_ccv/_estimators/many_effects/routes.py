"""Whether a method refits the absorbed effects as columns, or through their sparse factors."""

from __future__ import annotations

from collections.abc import Sequence

from ..._sums.fixed_effects.cluster_effects import has_cluster_dummies, partialled_sets
from ..._sums.fixed_effects.inverse import n_inverted
from ..._sums.regression.downdate import kept_absorbed
from ..._sums.sample import Sample
from ..._thresholds.resources import FEW_EFFECT_COLUMNS, MAX_COLUMN_WORK, MAX_FLOATS


def wild_is_sparse(sample: Sample, kept: Sequence[int], n_scores: int) -> bool:
    """Whether a wild bootstrap of so many scores cannot make columns of the sets not ``kept``."""
    if not _has_sparse_factors(sample, kept):
        return False
    if _has_too_many_levels(sample, kept):
        return True
    n_columns = _n_columns(sample, kept, exact=False)
    return n_scores**2 * (sample.n_clusters + n_columns) * n_columns > MAX_FLOATS


def adjustment_is_sparse(sample: Sample, equal_variances: bool = False) -> bool:
    """Whether CR2 or Hansen's jackknife cannot make columns of the effects across clusters.

    ``equal_variances`` is the working model of a weighted CR2, which needs twice the columns.
    """
    n_grams = sample.n_clusters * (4 if equal_variances else 1)
    return _exceeds_columns(sample, partialled_sets(sample, equal_variances), n_grams)


def jackknife_must_be_sparse(sample: Sample, in_batches: bool = False) -> bool:
    """Whether a jackknife cannot make columns of the effects that it has no formula for."""
    size, regression = sample.sizes[0], sample.regression
    n_grams = size
    if regression.endogenous:
        n_grams = 4 * size
    elif in_batches or size == regression.nobs:
        n_grams = 0
    return _exceeds_columns(sample, kept_absorbed(sample), n_grams)


def jackknife_is_quicker_sparse(sample: Sample) -> bool:
    """Whether a jackknife is quicker through sparse factors, even if columns fit in memory."""
    regression, kept = sample.regression, kept_absorbed(sample)
    effects, size = regression.effects, sample.sizes[0]
    if effects is None or not _has_sparse_factors(sample, kept):
        return False
    n_levels = len(effects.levels(effects.others(kept)))
    is_mostly_effects = n_levels > max(FEW_EFFECT_COLUMNS, regression.rank)
    has_matrices = size < regression.nobs  # Single rows need none.
    if not (is_mostly_effects and has_matrices) or n_inverted(effects) > n_levels:
        return False
    work = (regression.nobs + size * n_levels) * n_levels**2
    return work > MAX_COLUMN_WORK and not has_cluster_dummies(sample)


def _exceeds_columns(sample: Sample, kept: Sequence[int], n_grams: int) -> bool:
    """Whether the sets not ``kept``, or ``n_grams`` matrices as wide, are too large as columns.

    A model with dummies for its clusters has no other way.
    """
    if not _has_sparse_factors(sample, kept):
        return False
    is_too_large = _has_too_many_levels(sample, kept) or all(
        n_grams * _n_columns(sample, kept, exact) ** 2 > MAX_FLOATS for exact in (False, True)
    )
    return is_too_large and not has_cluster_dummies(sample)


def _has_sparse_factors(sample: Sample, kept: Sequence[int]) -> bool:
    """Whether there are effects to refit, and rows in memory from which to build their factors."""
    regression = sample.regression
    if regression.effects is None:
        return False
    return regression.source.in_memory and bool(regression.effects.others(kept))


def _has_too_many_levels(sample: Sample, kept: Sequence[int]) -> bool:
    assert sample.regression.effects is not None
    return not sample.regression.effects.fit_as_columns(kept)


def _n_columns(sample: Sample, kept: Sequence[int], exact: bool) -> int:
    """Count the regressors and the sets' columns. Leaving out the redundant ones is slower."""
    regression = sample.regression
    effects = regression.effects
    assert effects is not None
    if exact:
        return regression.rank + regression.n_effects - effects.rank(kept)
    return regression.rank + len(effects.levels(effects.others(kept)))
