"""Finding the few columns of the data that could hold periods or units, from a sample of rows.

Every question here is one of counting. A column decides the treatment, for example, if it has as
many distinct values as it has distinct pairs of a value and a treatment. Most columns fail on a few
hundred rows, so the cost hardly depends on the length of the data.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache, partial

import numpy as np

from ..._fits.data_columns import DataColumns
from ..._fits.variables import Clusters
from ..._inputs.periods import is_calendar
from ..._sums.grouping import Cells
from ..._sums.rows import Rows, Source, select_rows
from ..._typing import Floats, Ints, Mask
from ..groupings import Grouping
from ..thresholds import (
    CELLS_PER_OCCUPIED,
    LAST_SCREENING_ROWS,
    MOST_CANDIDATES,
    RECURRING_VALUES,
    ROWS_PER_ROOT,
    SCREENING_ROWS,
    SURELY_NOT_CONSTANT,
)
from .histories import CellVariance

_SCATTER = np.array([0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)
"""Two large odd numbers, those of SplitMix64. Multiplying by them scatters an integer's bits."""

_GROUP_KEY, _TREATMENT_KEY = _SCATTER
"""Each kind of key has its own multiplier, which keeps the pair (a, b) apart from (b, a)."""


@dataclass(frozen=True)
class _Excerpt:
    """Some rows of some columns of the data."""

    columns: Ints
    hashes: np.ndarray
    """Equal where the values are. There is a row for each column."""
    n_values: Ints
    """How many distinct values each column has."""
    is_discrete: Mask
    """The columns that hold no fractions."""

    @classmethod
    def of(cls, columns: Ints, numbers: Floats) -> _Excerpt:
        hashes = _hashed(numbers)
        is_discrete = np.count_nonzero(np.floor(numbers) < numbers, axis=1) == 0
        return cls(columns, hashes, _count_distinct(hashes), is_discrete)

    def where(self, kept: Mask) -> _Excerpt:
        """The excerpt of some of the columns."""
        return _Excerpt(*(getattr(self, each.name)[kept] for each in fields(self)))

    def n_combinations(self, keys: np.ndarray) -> Ints:
        """How many distinct pairs each column's values form with the rows' keys."""
        return _count_distinct(self.hashes + keys)


def _hashed(numbers: np.ndarray) -> np.ndarray:
    """Integers that are equal where numbers are, and whose sums almost never tie."""
    bits = np.add(numbers, 0.0, dtype=float).view(np.uint64)  # Adding 0 turns -0 into 0.
    for multiplier in _SCATTER:
        bits ^= bits >> np.uint64(32)
        bits *= multiplier
    return bits


def _count_distinct(hashes: np.ndarray) -> Ints:
    ordered = np.sort(hashes, axis=1)
    return 1 + (ordered[:, 1:] != ordered[:, :-1]).sum(axis=1)


class Screening:
    """The search of one model's data. Its sources have the treatment as ``y``."""

    def __init__(self, data: DataColumns, excluded: Collection[str]) -> None:
        self.data, self.rounds = data, screening_rows(data.nobs)
        columns = data.all_but(excluded)
        self.first_numbers = data.numbers(columns, self.rounds[0])
        self.first_excerpt = _Excerpt.of(columns, self.first_numbers)

    def period_columns(self, source: Source, units: Grouping) -> list[Clusters]:
        """The columns that recur across units, and within whose values a unit has one treatment."""

        def survivors(excerpt: _Excerpt, rows: Rows, is_last: bool) -> _Excerpt:
            # A period must repeat, and the grid of units and periods must not be mostly empty.
            most = min(len(rows) - 1, CELLS_PER_OCCUPIED * self.data.nobs / units.n_levels)
            excerpt = excerpt.where((excerpt.n_values > 1) & (excerpt.n_values <= most))
            groups, treatments = (
                _GROUP_KEY * _hashed(units.codes(rows)),
                _TREATMENT_KEY * _hashed(rows.y),
            )
            n_cells = excerpt.n_combinations(groups)
            possible = excerpt.n_combinations(groups + treatments) == n_cells
            if is_last:
                # The treatment may simply be made from the column, as college is from schooling.
                # But keep it if it tells a unit's rows apart, as when all units adopt at once.
                decides = excerpt.n_combinations(treatments) == excerpt.n_values
                has_one_row_per_cell = n_cells == len(rows)
                possible &= (excerpt.n_values < n_cells) & (has_one_row_per_cell | ~decides)
            return excerpt.where(possible)

        return self._likeliest(self._screen(source, survivors))

    def unit_columns(self, source: Source) -> list[Clusters]:
        """The columns that divide the clusters into groups of rows, as firms divide states."""

        def survivors(excerpt: _Excerpt, rows: Rows, is_last: bool) -> _Excerpt:
            clusters, possible = rows.clusters[0], excerpt.is_discrete.copy()
            n_clusters = len(np.unique(clusters))
            if is_last or 2 * n_clusters < len(rows):  # Otherwise too few rows share a cluster.
                possible &= excerpt.n_values > n_clusters
            if is_last:
                possible &= excerpt.n_values < len(rows)
            excerpt = excerpt.where(possible)
            is_nested = excerpt.n_combinations(_GROUP_KEY * _hashed(clusters)) == excerpt.n_values
            return excerpt.where(is_nested)

        return self._likeliest(self._screen(source, survivors))

    def unit_numbers(self, source: Source) -> list[Clusters]:
        """The columns that may number units within each cluster, as county codes do in a state.

        A cluster, such a number and a date or year then have one treatment.
        """
        found: set[int] = set()
        for dates in self._dates_or_years[:MOST_CANDIDATES]:
            found.update(self._screen(source, partial(self._number_units, dates)))
        return self._likeliest(np.array(sorted(found), dtype=int))

    def _number_units(self, dates: int, excerpt: _Excerpt, rows: Rows, is_last: bool) -> _Excerpt:
        """The survivors of `unit_numbers`, for one column of dates."""
        recurs = excerpt.n_values <= RECURRING_VALUES * len(rows)
        excerpt = excerpt.where(excerpt.is_discrete & recurs)
        positions = next(each for each in self.rounds if len(each) == len(rows))
        clusters = _GROUP_KEY * _hashed(rows.clusters[0])
        cells = clusters + _hashed(_hashed(self.data.numbers(np.array([dates]), positions)[0]))
        treatments = _TREATMENT_KEY * _hashed(rows.y)
        possible = excerpt.n_combinations(cells + treatments) == excerpt.n_combinations(cells)
        if is_last:  # Some unit must switch.
            n_units = excerpt.n_combinations(clusters)
            possible &= excerpt.n_combinations(clusters + treatments) > n_units
        return excerpt.where(possible)

    @cached_property
    def _dates_or_years(self) -> Ints:
        return self.data.dates_or_years(self.first_excerpt.columns, self.first_numbers)

    def calendar_columns(self, source: Source) -> list[Clusters]:
        """The columns of dates or years within which a cluster may have nearly one treatment."""
        found = []
        for column in self._dates_or_years:
            excerpts = (self._cells(source, column, rows) for rows in self.rounds)
            if not any(map(varies_freely, excerpts)):
                found.append(column)
        return self._likeliest(np.array(found, dtype=int))

    def _cells(self, source: Source, column: int, rows: Ints) -> Cells:
        """The treatment's `cell_moments` by cluster and by a column's value, in some rows."""
        some = select_rows(source, rows).collect()
        values, periods = np.unique(
            self.data.numbers(np.array([column]), rows), return_inverse=True
        )
        codes, sizes = (
            [some.clusters[0], periods.ravel()],
            [some.clusters[0].max() + 1, len(values)],
        )
        return Cells.of(codes, sizes, np.column_stack([np.ones(len(rows)), some.y, some.y**2]))

    def _screen(
        self, source: Source, survivors: Callable[[_Excerpt, Rows, bool], _Excerpt]
    ) -> Ints:
        """The columns that survive a test on ever larger excerpts of the rows."""
        excerpt = self.first_excerpt
        for number, rows in enumerate(self.rounds):
            if not len(excerpt.columns):
                break
            if number:
                excerpt = _Excerpt.of(excerpt.columns, self.data.numbers(excerpt.columns, rows))
            is_last = number == len(self.rounds) - 1
            excerpt = survivors(excerpt, select_rows(source, rows).collect(), is_last)
        return excerpt.columns

    def _likeliest(self, columns: Ints) -> list[Clusters]:
        """A few of the columns in full: dates, then counts such as 1, 2, 3, then the finest.

        The order rests on their values alone, so it is the same under any names.
        """

        def rank(column: int) -> tuple[bool, bool, int, list[str]]:
            values = self.data.distinct(column, self.rounds[-1])
            is_count = values.dtype.kind in "iuf" and (np.diff(np.sort(values)) == 1).all()
            return not is_calendar(values), not is_count, -len(values), sorted(map(str, values))

        ranked = sorted(columns, key=rank) if len(columns) > 1 else columns
        found = (self.data.labels(column) for column in ranked[:MOST_CANDIDATES])
        return [each for each in found if each is not None]


def varies_freely(cells: Cells) -> bool:
    """Whether treatment varies almost as much within cells as within clusters or periods."""
    return CellVariance(cells).share_within_cells() > SURELY_NOT_CONSTANT


@lru_cache(maxsize=4)
def screening_rows(nobs: int) -> tuple[Ints, ...]:
    """The rows of each round. They are random, so that no way to sort the data hides a pattern."""
    most = max(LAST_SCREENING_ROWS, int(ROWS_PER_ROOT * np.sqrt(nobs)))
    sizes = [size for size in SCREENING_ROWS if size < nobs] + [min(most, nobs)]
    drawn = np.random.default_rng(0).choice(nobs, sizes[-1], replace=False)
    return tuple(np.sort(drawn[:size]) for size in sizes)
