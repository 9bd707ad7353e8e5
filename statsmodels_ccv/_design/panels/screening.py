"""Finding the few columns of the data that could hold periods or units, from a sample of rows.

Every question here is one of counting. A column decides the treatment, for example, if it has as
many distinct values as it has distinct pairs of a value and a treatment. Most columns fail on a few
hundred rows, so the cost hardly depends on the length of the data.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from ..._fits.data_columns import DataColumns
from ..._fits.variables import Clusters
from ..._inputs.periods import is_calendar
from ..._sums.rows import Rows, Source
from ..._sums.sample import select_rows
from ..._typing import Ints, Mask
from ..groupings import Grouping
from ..thresholds import (
    CELLS_PER_OCCUPIED,
    LAST_SCREENING_ROWS,
    MOST_CANDIDATES,
    ROWS_PER_ROOT,
    SCREENING_ROWS,
)


@dataclass(frozen=True)
class _Excerpt:
    """Some rows of some columns of the data."""

    hashes: np.ndarray
    """Equal where the values are. There is a row for each column of the data."""
    is_discrete: Mask
    """The columns that hold no fractions."""
    rows: Rows
    """The same rows of the model: ``y`` is the treatment."""
    is_last: bool
    """Whether no larger excerpt will follow."""

    @cached_property
    def n_values(self) -> Ints:
        """How many distinct values each column has."""
        return _count_distinct(self.hashes)

    def n_combinations(self, *others: np.ndarray) -> Ints:
        """How many distinct combinations each column forms with some others."""
        joint = np.zeros(len(self.rows), np.uint64)
        for other in others:
            joint = pd.util.hash_array(joint + pd.util.hash_array(other + 0.0))
        return _count_distinct(self.hashes + joint)


def _count_distinct(hashes: np.ndarray) -> Ints:
    ordered = np.sort(hashes, axis=1)
    return 1 + np.count_nonzero(ordered[:, 1:] != ordered[:, :-1], axis=1)


def period_columns(
    data: DataColumns, source: Source, units: Grouping, excluded: Collection[str]
) -> list[Clusters]:
    """The columns whose values recur across units, and within which a unit has one treatment.

    The likeliest come first. ``source`` has the treatment as ``y``, and the codes of ``units``.
    """

    def passes(excerpt: _Excerpt) -> Mask:
        owners, treatments = units.codes(excerpt.rows), excerpt.rows.y
        n_values, n_cells = excerpt.n_values, excerpt.n_combinations(owners)
        possible = (n_values < len(owners)) & (n_values > 1)
        possible &= n_values * units.n_levels <= CELLS_PER_OCCUPIED * data.nobs
        possible &= excerpt.n_combinations(owners, treatments) == n_cells
        if not excerpt.is_last:
            return possible
        # The treatment may simply be made from the column, as college is from years of schooling.
        decides = excerpt.n_combinations(treatments) == n_values
        has_one_row_per_cell = n_cells == len(owners)
        return possible & (n_values < n_cells) & (has_one_row_per_cell | ~decides)

    return _likeliest(data, _screen(data, source, excluded, passes))


def unit_columns(data: DataColumns, source: Source, excluded: Collection[str]) -> list[Clusters]:
    """The columns that divide the clusters into groups of several rows, as firms divide states."""

    def passes(excerpt: _Excerpt) -> Mask:
        clusters, n_values = excerpt.rows.clusters[0], excerpt.n_values
        n_rows, n_clusters = len(clusters), len(pd.unique(clusters))
        possible = excerpt.is_discrete & (excerpt.n_combinations(clusters) == n_values)
        if excerpt.is_last or 2 * n_clusters < n_rows:  # Otherwise too few rows share a cluster.
            possible &= n_values > n_clusters
        return possible & (n_values < n_rows) if excerpt.is_last else possible

    return _likeliest(data, _screen(data, source, excluded, passes))


def _screen(
    data: DataColumns, source: Source, excluded: Collection[str], passes: Callable[[_Excerpt], Mask]
) -> Ints:
    """The columns that pass a test on ever larger excerpts of the rows."""
    columns, rounds = data.all_but(excluded), screening_rows(data.nobs)
    for rows in rounds:
        if not len(columns):
            break
        hashes, is_discrete = data.hashes(columns, rows)
        excerpt = _Excerpt(
            hashes, is_discrete, select_rows(source, rows).collect(), rows is rounds[-1]
        )
        columns = columns[passes(excerpt)]
    return columns


@lru_cache(maxsize=4)
def screening_rows(nobs: int) -> tuple[Ints, ...]:
    """The rows of each round. They are random, so that no way to sort the data hides a pattern."""
    most = max(LAST_SCREENING_ROWS, int(ROWS_PER_ROOT * np.sqrt(nobs)))
    sizes = [size for size in SCREENING_ROWS if size < nobs] + [min(most, nobs)]
    drawn = np.random.default_rng(0).choice(nobs, sizes[-1], replace=False)
    return tuple(np.sort(drawn[:size]) for size in sizes)


def _likeliest(data: DataColumns, columns: Ints) -> list[Clusters]:
    """A few of the columns, in full: dates, then counts such as 1, 2, 3, then the finest first.

    The order rests on their values alone, so it is the same under any names.
    """

    def rank(column: int) -> tuple[bool, bool, int, list[str]]:
        values = data.distinct(column, screening_rows(data.nobs)[-1])
        is_count = values.dtype.kind in "iuf" and (np.diff(np.sort(values)) == 1).all()
        first_labels = sorted(map(str, values))[:MOST_CANDIDATES]
        return not is_calendar(values.tolist()), not is_count, -len(values), first_labels

    ranked = sorted(columns, key=rank) if len(columns) > 1 else columns
    found = (data.labels(column) for column in ranked[:MOST_CANDIDATES])
    return [each for each in found if each is not None]
