"""How a model's fixed effects, absorbed or written as dummies, are related to its clusters."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import null_space

from ..._thresholds.rounding import CLUSTER_MEANS_FITTED, CLUSTER_MEANS_NEARLY_FITTED
from ..._typing import Floats, Mask
from ..grouping import Nesting, sum_by
from ..rows import Rows, Source, TransformedSource
from ..sample import Sample, cached_on_sample, loads_on
from ..transforms import one_way, rotated, with_explicit_effects
from .effects import subtract_effects


@cached_on_sample
def nested_sets(sample: Sample) -> tuple[tuple[int, ...], ...]:
    """Return, for each dimension, the sets of absorbed effects that are nested in its clusters.

    A set is nested if each of its levels lies inside one cluster.
    """
    if sample.effects is None:
        return ((),) * len(sample.dimensions)
    nestings = sample.total(partial(_nestings, sample.effects.sizes), max(sample.effects.sizes))
    return tuple(
        tuple(index for index, nesting in enumerate(sets) if nesting.holds) for sets in nestings
    )


def n_charged_effects(sample: Sample) -> int:
    """Return how many absorbed effects count towards K in the small-sample factor.

    All those that are nested in the clusters count as one.
    """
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
    probe = TransformedSource(sample.source, partial(_cluster_column, numbers))
    effects = sample.effects
    (total_squares, residual_squares), table = probe.in_one_pass(
        lambda: _regress(probe), lambda: None if effects is None else effects.fit(probe)
    )
    if effects is not None:
        residual_squares -= table[:, -1] @ (effects.gram @ table[:, -1])
        if residual_squares < CLUSTER_MEANS_NEARLY_FITTED * total_squares:
            rest = TransformedSource(probe, partial(subtract_effects, effects.sizes, table))
            _, residual_squares = _regress(rest)  # The difference above has lost its digits.
    return bool(residual_squares < CLUSTER_MEANS_FITTED * total_squares)


def _regress(source: Source) -> tuple[float, float]:
    """Return the sum of squares of ``y``, and what the orthonormal ``x`` leaves of it."""
    squares, projection = source.total(lambda rows: (rows.y @ rows.y, rows.y @ rows.x))
    return float(squares), float(squares - projection @ projection)


def has_cluster_dummies(sample: Sample) -> bool:
    """Whether cluster effects are among the columns, instead of partialled out already."""
    return not nested_sets(sample)[0] and has_cluster_effects(sample)


@cached_on_sample
def _dummy_directions(sample: Sample) -> tuple[Sample, Floats]:
    """Return the regression with every effect as a column, and its cluster dummies' directions.

    Those are orthonormal rows, one for each cluster, in the coordinates of the regression's ``x``.
    """
    remedy = "It must, since the model has dummies for its clusters. Absorb those too"
    whole = with_explicit_effects(sample.regression, (), remedy)
    size = sample.sizes[0]
    sums = whole.total(lambda rows: sum_by(rows.clusters[0], size, rows.x, rows.root_weights))
    lengths = np.linalg.norm(sums, axis=1)
    return whole, sums[lengths > 0] / lengths[lengths > 0, None]


def n_nested_dummies(sample: Sample) -> int:
    """Return how many dummies and slopes lie inside single clusters, in whatever coding.

    They span the directions that the model still fits exactly after each cluster's rows have been
    multiplied by an arbitrary number.
    """
    numbers = np.random.default_rng(0).standard_normal((sample.sizes[0], 1))

    def products(rows: Rows) -> tuple[Floats, Floats]:
        multiplied = rows.x * numbers[rows.clusters[0]]
        return multiplied.T @ multiplied, rows.x.T @ multiplied

    squares, projection = _dummy_directions(sample)[0].total(products)
    residual_squares = np.linalg.eigvalsh(squares - projection.T @ projection)
    return int(np.sum(residual_squares < CLUSTER_MEANS_FITTED))


def within(sample: Sample) -> Sample:
    """Return the regression with any cluster dummies partialled out, as if they were absorbed."""
    regression = _without_dummies(sample) if has_cluster_dummies(sample) else sample.regression
    if not regression.rank:
        raise ValueError("the model has only cluster effects: add a regressor, or drop them.")
    return regression


@cached_on_sample
def _without_dummies(sample: Sample) -> Sample:
    whole, dummies = _dummy_directions(sample)
    return replace(rotated(whole, null_space(dummies)), effects=None, n_effects=len(dummies))


@cached_on_sample
def cluster_mean_variance(sample: Sample) -> Floats:
    """Return what sampling error in the clusters' own means adds to their dummies' covariance."""
    if not has_cluster_dummies(sample):
        return np.zeros((len(sample.names),) * 2)
    whole, dummies = _dummy_directions(sample)
    projection = dummies.T @ dummies
    return whole.sandwich(projection @ whole.robust_meat @ projection)


@cached_on_sample
def is_cluster_effect(sample: Sample) -> Mask:
    """Find the coefficients that are cluster dummies, or the intercept that goes with them."""
    if not has_cluster_dummies(sample):
        return np.zeros(len(sample.names), dtype=bool)
    whole, dummies = _dummy_directions(sample)
    return loads_on(whole.basis, dummies.T)


@cached_on_sample
def is_nuisance(sample: Sample) -> Mask:
    """Find the coefficients that belong to single clusters, and so are of no interest.

    They are the clusters' dummies. In a model with cluster effects, the clusters' own slopes count
    too, and so do other fixed effects with about as many levels as there are clusters, or more.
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
    """Return the regression on which leaving out or reweighting a cluster equals a full refit.

    Effects nested in the clusters stay partialled out; the others become columns. With ``exact``,
    only the clusters' own effects stay, and finer ones become columns too.
    """
    if has_cluster_dummies(sample):
        return within(sample)
    return with_explicit_effects(sample.regression, partialled_sets(sample, exact))


def partialled_sets(sample: Sample, exact: bool = False) -> tuple[int, ...]:
    """Return the sets of effects that stay partialled out in `cluster_level`."""
    kept = nested_sets(sample)[0]
    if exact and sample.effects is not None:
        n_clusters = sample.sizes[0]
        kept = tuple(index for index in kept if len(sample.effects.levels([index])) == n_clusters)
    return kept


def _nestings(sizes: tuple[int, ...], rows: Rows) -> tuple[tuple[Nesting, ...], ...]:
    """Record, for each dimension and each set of effects, which clusters each level meets."""
    sets = list(zip(rows.effects, sizes, strict=True))
    return tuple(tuple(Nesting.of(*each, outer) for each in sets) for outer in rows.clusters)


def _cluster_column(numbers: Floats, rows: Rows) -> Rows:
    """Replace each row's outcome by the number that was given to its cluster."""
    return replace(rows, y=rows.whiten(numbers[rows.clusters[0]])[:, 0])
