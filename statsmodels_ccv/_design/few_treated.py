"""Finding the coefficients that rest on one or two clusters, by counting them and by weighing them.

Clustered standard errors of such a coefficient are far too small, since the residuals of those
clusters are nearly orthogonal to its regressor by construction (MacKinnon and Webb 2017).
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from .._fits.fit import Fit
from .._fits.layout import Layout
from .._fits.memory_variables import glimpse
from .._fits.variables import Clusters, Variables
from .._sums.fixed_effects.cluster_effects import (
    has_cluster_effects,
    is_nuisance,
    nested_sets,
)
from .._sums.grouping import sum_by
from .._sums.rows import Rows, select_rows
from .._sums.sample import Sample
from .._sums.transforms import one_way
from .._thresholds.terms import ENOUGH_TO_COMPARE, FEWEST_CLUSTERS
from .._typing import Floats, Mask
from .cluster_statistics import effective_number
from .thresholds import (
    CLUSTERS_PER_STRATUM_DUMMY,
    GLIMPSE_IS_TYPICAL,
    MISLEADING_COUNT,
    SURELY_SPREAD_OUT,
)

Contrasts = dict[str, tuple[int, ...]]
"""Columns and reference levels by name, as from `Variables.columns_and_references`."""


class FewTreated(NamedTuple):
    """The names of the regressors, reference levels and instruments that rest on few clusters."""

    names: list[str]
    by_weight_alone: list[str]
    """Those among them that many clusters support, though one or two hold most of the variation."""


def find_few_treated(fit: Fit, labels: Clusters) -> FewTreated:
    """Check every regressor that is not a fixed effect, and every instrument."""
    sample, checked = fit.sample(labels), fit.contrasts_to_check
    by_count, by_weight = fit.in_one_pass(
        lambda: _supported_by_few(fit, fit.regressors, labels, checked),
        lambda: _dominated_by_few(sample.regression, checked),
    )
    # If a reference level is found, that explains its factor's dummies.
    explained = {j for name in by_count for j in checked[name]}
    by_weight = [name for name in by_weight if checked[name][0] not in explained]
    found = {name: checked[name] for name in checked if name in by_count or name in by_weight}
    names = list(_without_controls(fit, sample, found)) if found else []
    if fit.is_instrumented:
        instruments = fit.assignable.columns_and_references()
        names += _supported_by_few(fit, fit.assignable, labels, instruments)
    return FewTreated(names, by_weight)


# Counting


def _supported_by_few(
    fit: Fit, variables: Variables, labels: Clusters, checked: Contrasts
) -> list[str]:
    """Those that have one value in all clusters but one or two.

    Beside the clusters' own effects, only the clusters within which a column varies count.
    """
    if not checked:
        return []
    sample = fit.sample(labels)
    may_have_effects = _may_have_cluster_effects(fit.estimates.layout, sample)
    supporting, varying = variables.cluster_support(labels, [*checked.values()], may_have_effects)
    is_few = np.zeros(len(checked), dtype=bool)
    for dimension, size in enumerate(sample.sizes):
        counts = supporting[dimension]
        effects_matter = may_have_effects and (varying[dimension] < FEWEST_CLUSTERS).any()
        if effects_matter and _has_cluster_effects(sample, dimension):
            counts = varying[dimension]
        if size >= ENOUGH_TO_COMPARE:
            is_few |= (counts > 0) & (counts < FEWEST_CLUSTERS)
    return [name for name, few in zip(checked, is_few, strict=True) if few]


def _may_have_cluster_effects(layout: Layout, sample: Sample) -> bool:
    """Whether the model absorbs effects, or has a factor with a level for each cluster."""
    n_dummies = {len(layout.terms[term]) for term in layout.factors}
    return sample.effects is not None or any({size, size - 1} & n_dummies for size in sample.sizes)


def _has_cluster_effects(sample: Sample, dimension: int) -> bool:
    """Whether one cluster column has effects. Beside absorbed ones, dummies are not looked for."""
    if sample.effects is None:
        return has_cluster_effects(one_way(sample, dimension))
    return bool(nested_sets(sample)[dimension])


# Weighing


def _dominated_by_few(regression: Sample, checked: Contrasts) -> list[str]:
    """The regressors whose effective number of clusters is under three.

    That finds what counting misses, such as one state's minimum wage rising above a common trend.
    """
    columns = {each[0]: name for name, each in checked.items() if len(each) == 1}
    lengths = np.linalg.norm(regression.basis, axis=1)
    identified = np.array([j for j in columns if lengths[j] > 0], dtype=int)
    if not len(identified) or not regression.least_squares:
        return []
    directions = regression.basis[identified] / lengths[identified, None]
    doubtful = ~_is_surely_spread_out(regression, directions)
    if not doubtful.any():
        return []
    sums_of = partial(_partial_leverages, directions[doubtful], regression.sizes)
    by_dimension = regression.total(sums_of, max(regression.sizes))
    is_few = [
        effective_number(each) < min(FEWEST_CLUSTERS, len(each) / MISLEADING_COUNT)
        for each in by_dimension
    ]
    return [columns[j] for j in identified[doubtful][np.any(is_few, axis=0)]]


def _is_surely_spread_out(regression: Sample, directions: Floats) -> Mask:
    """Whether a glimpse of the rows shows that no cluster dominates a regressor.

    Partial leverages add up to 1 over all rows, so a glimpse can tell if it has missed much.
    """
    rows = glimpse(regression.nobs)
    if rows.step == 1 or not regression.source.in_memory:
        return np.zeros(len(directions), dtype=bool)
    sums_of = partial(_partial_leverages, directions, regression.sizes)
    by_dimension = select_rows(regression.source, rows).total(sums_of)
    largest = np.max([each.max(axis=0) for each in by_dimension], axis=0)
    seen = by_dimension[0].sum(axis=0)
    return (rows.step * seen > GLIMPSE_IS_TYPICAL) & (largest < SURELY_SPREAD_OUT * seen)


def _partial_leverages(directions: Floats, sizes: tuple[int, ...], rows: Rows) -> tuple:
    """For each cluster column: the clusters' sums of squares of each partialled regressor."""
    squares = (directions @ rows.x.T).T ** 2
    return tuple(
        sum_by(codes, size, squares) for codes, size in zip(rows.clusters, sizes, strict=True)
    )


# What is not worth a warning


def _without_controls(fit: Fit, sample: Sample, found: Contrasts) -> Contrasts:
    """Leave out fixed effects, strata, the clusters' own terms, and what is implied by the rest."""
    layout, controls = fit.estimates.layout, {*sample.effect_columns}
    controls |= {*np.flatnonzero(is_nuisance(sample)).tolist()} - _studied_by_cluster(fit, sample)
    few_columns = {columns[0] for columns in found.values() if len(columns) == 1}
    implied = set()
    for term in layout.factors:
        if _is_strata(layout, sample, term, few_columns):
            controls |= {*layout.terms[term]}
        elif {*layout.terms[term]} <= few_columns and len(layout.terms[term]) > 1:
            implied.add(layout.terms[term])
    return {
        name: columns
        for name, columns in found.items()
        if columns[0] not in controls and columns not in implied
    }


def _is_strata(layout: Layout, sample: Sample, term: str, few_columns: set[int]) -> bool:
    """Whether a factor, other than the first term, has mostly levels of one or two clusters."""
    columns = {*layout.terms[term]}
    if term == layout.written_order[0] or len(columns & few_columns) <= max(len(columns) / 2, 1):
        return False
    if CLUSTERS_PER_STRATUM_DUMMY * len(columns) < sample.n_clusters:
        return False
    return not any(_has_cluster_effects(sample, index) for index in range(len(sample.sizes)))


def _studied_by_cluster(fit: Fit, sample: Sample) -> set[int]:
    """The columns of terms that have one for each cluster, and yet look like the study's subject.

    An event study that is clustered by period has such a term. It comes first in the formula, or
    holds dummies where a cluster's own trend would hold time.
    """
    layout, studied = fit.estimates.layout, set[int]()
    for term, columns in layout.terms.items():
        is_own = {*columns} <= {*sample.cluster_slopes} and layout.is_interaction(term)
        if is_own and (
            term == layout.written_order[0] or {*columns} <= fit.regressors.two_valued.keys()
        ):
            studied |= {*columns}
    return studied
