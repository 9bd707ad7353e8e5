"""How a model's fixed effects, absorbed or written as dummies, stand to its clusters."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import null_space

from ..._typing import Floats, Mask
from ..grouping import Nesting, sum_by
from ..rows import Rows, Source, TransformedSource
from ..sample import Sample, cached_on_sample, loads_on
from ..transforms import one_way, rotated, with_explicit_effects
from .effects import squared_lengths, subtract_effects


@cached_on_sample
def nested_sets(sample: Sample) -> tuple[tuple[int, ...], ...]:
    """For each dimension, the absorbed sets whose levels each lie inside one cluster."""
    if sample.effects is None:
        return ((),) * len(sample.dimensions)
    nestings = sample.total(partial(_nestings, sample.effects.sizes), max(sample.effects.sizes))
    return tuple(
        tuple(index for index, nesting in enumerate(sets) if nesting.holds) for sets in nestings
    )


def n_charged_effects(sample: Sample) -> int:
    """Absorbed effects in the small-sample factor: those nested in clusters count as one."""
    nested = sorted({index for sets in nested_sets(sample) for index in sets})
    if sample.effects is None or not nested:
        return sample.n_effects
    return sample.n_effects - sample.effects.rank(nested) + 1


@cached_on_sample
def has_cluster_effects(sample: Sample) -> bool:
    """Whether the model fits each cluster's mean, absorbed or through dummies in any coding.

    It does if it fits exactly a column that gives each cluster an arbitrary number.
    """
    if not sample.least_squares:
        return sample.working is not None and has_cluster_effects(sample.working)
    if nested_sets(sample)[0]:
        return True
    if sample.rank + sample.n_effects < sample.sizes[0]:
        return False
    numbers = np.random.default_rng(0).standard_normal((sample.sizes[0], 1))
    probe: Source = TransformedSource(sample.source, partial(_cluster_column, numbers))
    length = probe.total(squared_lengths)[-1]
    if sample.effects is not None:
        table = sample.effects.fit(probe)
        probe = TransformedSource(probe, partial(subtract_effects, sample.effects.sizes, table))
    left, fitted = probe.total(lambda rows: (rows.y @ rows.y, rows.y @ rows.x))
    return bool(left - fitted @ fitted < 1e-11 * length)


def has_cluster_dummies(sample: Sample) -> bool:
    """Whether cluster effects are among the columns, instead of partialled out already."""
    return not nested_sets(sample)[0] and has_cluster_effects(sample)


@cached_on_sample
def _cluster_means(sample: Sample) -> tuple[Sample, Floats]:
    """With cluster dummies: a sample that spans them, and their orthonormal coordinates."""
    whole, size = with_explicit_effects(sample.regression, ()), sample.sizes[0]
    sums = whole.total(lambda rows: sum_by(rows.clusters[0], size, rows.x, rows.root_weights))
    lengths = np.linalg.norm(sums, axis=1)
    return whole, sums[lengths > 0] / lengths[lengths > 0, None]


def within(sample: Sample) -> Sample:
    """The regression with any cluster dummies partialled out, as if they had been absorbed."""
    level = _without_dummies(sample) if has_cluster_dummies(sample) else sample.regression
    if not level.rank:
        raise ValueError("the model has only cluster effects: add a regressor, or drop them.")
    return level


@cached_on_sample
def _without_dummies(sample: Sample) -> Sample:
    whole, means = _cluster_means(sample)
    return replace(rotated(whole, null_space(means)), effects=None, n_effects=len(means))


@cached_on_sample
def cluster_mean_variance(sample: Sample) -> Floats:
    """What sampling error in the clusters' own means adds to the covariance of dummies."""
    if not has_cluster_dummies(sample):
        return np.zeros((len(sample.names),) * 2)
    whole, means = _cluster_means(sample)
    projection = means.T @ means
    return whole.sandwich(projection @ whole.robust_meat @ projection)


@cached_on_sample
def is_cluster_effect(sample: Sample) -> Mask:
    """Which coefficients are cluster dummies, or the intercept that goes with them."""
    if not has_cluster_dummies(sample):
        return np.zeros(len(sample.names), dtype=bool)
    whole, means = _cluster_means(sample)
    return loads_on(whole.basis, means.T)


@cached_on_sample
def is_nuisance(sample: Sample) -> Mask:
    """Which coefficients are the clusters' own: their dummies, and beside those their trends.

    Other fixed effects count too, if they have about as many levels as there are clusters.
    """
    nuisance = np.zeros(len(sample.names), dtype=bool)
    controls = {*sample.effect_columns, *sample.cluster_slopes}
    for index, size in enumerate(sample.sizes):
        by_one_column = one_way(sample, index)
        if not has_cluster_effects(by_one_column):
            continue
        nuisance |= is_cluster_effect(by_one_column)
        for columns in sample.terms:
            if len(columns) >= max(size - 1, 2) and {*columns} <= controls:
                nuisance[list(columns)] = True
    return nuisance


def cluster_level(sample: Sample, exact: bool = False) -> Sample:
    """The regression on which leaving out or reweighting a cluster equals a full refit.

    Effects nested in the clusters stay partialled out; the others become columns. With ``exact``,
    only the clusters' own effects stay, and finer ones become columns too.
    """
    if has_cluster_dummies(sample):
        return within(sample)
    kept = nested_sets(sample)[0]
    if exact and sample.effects is not None:
        kept = tuple(s for s in kept if len(sample.effects.levels([s])) == sample.sizes[0])
    return with_explicit_effects(sample.regression, kept)


def _nestings(sizes: tuple[int, ...], rows: Rows) -> tuple[tuple[Nesting, ...], ...]:
    sets = list(zip(rows.effects, sizes, strict=True))
    return tuple(tuple(Nesting.of(*each, outer) for each in sets) for outer in rows.clusters)


def _cluster_column(numbers: Floats, rows: Rows) -> Rows:
    return replace(rows, y=rows.whiten(numbers[rows.clusters[0]])[:, 0])
