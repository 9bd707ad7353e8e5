"""Terms that are controls because of how they stand to the clusters, judged from their values."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from numbers import Real

import numpy as np

from .._sums.grouping import sum_by
from .._sums.rows import Rows
from .._thresholds.terms import FILLED_PANEL
from .._typing import Floats
from .variables import Clusters, Variables


def period_terms(regressors: Variables, labels: Clusters, n_absorbed: int) -> Iterator[str]:
    """The factors that number a panel's periods: a cluster has one row in most of their levels.

    Beside two other sets of effects, such a factor is more likely the time since an event.
    """
    layout = regressors.layout
    if not layout.factors or len(layout.written_order) < 2 or layout.count_sets(n_absorbed) > 2:
        return
    for term in filter(layout.is_plain_factor, layout.terms):
        variable, *others = layout.variables[term]
        levels = layout.categories[variable]
        if others or not all(isinstance(level, Real) for level in levels):
            continue
        for dimension, size in enumerate(map(len, regressors.counted(labels).dimensions)):
            if FILLED_PANEL * size * len(levels) <= regressors.nobs <= size * len(levels):
                counts = _nonzero_rows(regressors, labels, dimension, term)
                in_reference = counts[:, 0] - counts[:, 1:].sum(axis=1)
                if max(counts[:, 1:].max(), in_reference.max()) <= 1:
                    yield term


def cluster_slope_terms(regressors: Variables, labels: Clusters, terms: list[str]) -> Iterator[str]:
    """Those of some terms that give each cluster a column of its own, as ``C(state):year`` does.

    A term with a chosen reference level is taken as an event study instead.
    """
    layout = regressors.layout
    for dimension, size in enumerate(map(len, regressors.counted(labels).dimensions)):
        for term in terms:
            if len(layout.terms[term]) < max(size - 1, 2):
                continue
            marks_levels = all(j in layout.levels for j in layout.terms[term])
            if marks_levels and layout.has_chosen_coding(term):
                continue
            is_nonzero = _nonzero_rows(regressors, labels, dimension, term)[:, 1:] > 0
            if not marks_levels:  # With sum coding, the omitted cluster has a share in all.
                is_nonzero[is_nonzero.sum(axis=1).argmax()] = False
            if is_nonzero.sum(axis=0).max() == 1 and is_nonzero.any(axis=1).sum() >= size - 1:
                yield term


def _nonzero_rows(regressors: Variables, labels: Clusters, dimension: int, term: str) -> Floats:
    """For each cluster: its rows, then in how many each of a term's columns is not 0."""
    size = len(regressors.counted(labels).dimensions[dimension])
    sums_of = partial(_count_nonzero, list(regressors.terms[term]), dimension, size)
    return regressors.source(labels).total(sums_of, size)


def _count_nonzero(columns: list[int], dimension: int, size: int, rows: Rows) -> Floats:
    indicators = np.column_stack([np.ones(len(rows)), rows.x[:, columns] != 0])
    return sum_by(rows.clusters[dimension], size, indicators)
