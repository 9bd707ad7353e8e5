"""Finding the few columns of the data that could hold periods or units, from a sample of rows.

Every question here is one of counting. A column decides the treatment, for example, if it has as
many distinct values as it has distinct pairs of a value and a treatment. Most columns fail on a few
hundred rows, so the cost hardly depends on the length of the data.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from ..._fits.data_columns import DataColumns
from ..._fits.variables import Clusters
from ..._inputs.periods import is_calendar
from ..._sums.grouping import Cells
from ..._sums.rows import Source, select_rows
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

_UNIT_KEY, _TREATMENT_KEY = _SCATTER
"""Each kind of key has its own multiplier, which keeps the pair (a, b) apart from (b, a)."""


@dataclass(frozen=True)
class _Round:
    """The rows on which columns are tested in one round, with their units and treatments."""

    rows: Ints
    units: Ints
    treatments: Floats
    is_last: bool

    @cached_property
    def unit_keys(self) -> np.ndarray:
        return _UNIT_KEY * self.units.astype(np.uint64)

    @cached_property
    def treatment_keys(self) -> np.ndarray:
        return _TREATMENT_KEY * _hashed(self.treatments)


@dataclass(frozen=True)
class _Excerpt:
    """Some columns of the data, in the rows of one round."""

    columns: Ints
    numbers: Floats
    """A row for each column, from `DataColumns.numbers`."""
    n_values: Ints
    """How many distinct values each column has."""

    @classmethod
    def of(cls, data: DataColumns, columns: Ints, rows: Ints) -> _Excerpt:
        numbers = data.numbers(columns, rows)
        numbers += 0.0  # This turns -0 into 0, so that equal numbers have equal bits.
        return cls(columns, numbers, _count_distinct(numbers.view(np.uint64).copy()))

    @property
    def is_discrete(self) -> Mask:
        """The columns that hold no fractions."""
        return np.logical_not(np.any(np.floor(self.numbers) < self.numbers, axis=1))

    def where(self, kept: Mask) -> _Excerpt:
        """The excerpt of some of the columns."""
        return _Excerpt(self.columns[kept], self.numbers[kept], self.n_values[kept])

    def n_combinations(self, keys: np.ndarray) -> Ints:
        """How many distinct pairs each column's values form with the keys of a `_Round`."""
        return _count_distinct(self.numbers.view(np.uint64) + keys)


def _hashed(numbers: np.ndarray) -> np.ndarray:
    """Integers that are equal where numbers are, and whose sums almost never tie."""
    bits = np.add(numbers, 0.0, dtype=float).view(np.uint64)  # Adding 0 turns -0 into 0.
    for multiplier in _SCATTER:
        bits ^= bits >> np.uint64(32)
        bits *= multiplier
    return bits


def _count_distinct(keys: np.ndarray) -> Ints:
    """The number of distinct keys in each row. It sorts them in place."""
    keys.sort()
    return 1 + np.fromiter(map(np.count_nonzero, keys[:, 1:] != keys[:, :-1]), int)


class Screening:
    """The search of one model's data, but for the ``excluded`` columns.

    ``source_of(units)`` gives the rows that hold those units' codes, with the treatment as ``y``.
    """

    def __init__(
        self,
        data: DataColumns,
        excluded: Collection[str],
        clusters: Grouping,
        source_of: Callable[[Grouping], Source],
    ) -> None:
        self.data, self.clusters, self.source_of = data, clusters, source_of
        self.rows = screening_rows(data.nobs)
        self.first_excerpt = _Excerpt.of(data, data.all_but(excluded), self.rows[0])
        self._rounds: dict[tuple[Grouping, int], _Round] = {}

    def period_columns(self, units: Grouping) -> list[Clusters]:
        """The columns that recur across units, and within whose values a unit has one treatment."""

        def survivors(excerpt: _Excerpt, seen: _Round) -> Ints:
            # A period must repeat, and the grid of units and periods must not be mostly empty.
            most = min(len(seen.rows) - 1, CELLS_PER_OCCUPIED * self.data.nobs / units.n_levels)
            excerpt = excerpt.where((excerpt.n_values > 1) & (excerpt.n_values <= most))
            n_cells = excerpt.n_combinations(seen.unit_keys)
            possible = excerpt.n_combinations(seen.unit_keys + seen.treatment_keys) == n_cells
            if seen.is_last:
                # The treatment may simply be made from the column, as college is from schooling.
                # But keep it if it tells a unit's rows apart, as when all units adopt at once.
                decides = excerpt.n_combinations(seen.treatment_keys) == excerpt.n_values
                has_one_row_per_cell = n_cells == len(seen.rows)
                possible &= (excerpt.n_values < n_cells) & (has_one_row_per_cell | ~decides)
            return excerpt.columns[possible]

        return self._likeliest(self._screen(units, survivors))

    def unit_columns(self) -> list[Clusters]:
        """The columns that divide the clusters into groups of rows, as firms divide states."""

        def survivors(excerpt: _Excerpt, seen: _Round) -> Ints:
            possible, n_clusters = excerpt.is_discrete, np.count_nonzero(np.bincount(seen.units))
            if seen.is_last or 2 * n_clusters < len(seen.rows):  # Or else too few share a cluster.
                possible &= excerpt.n_values > n_clusters
            if seen.is_last:
                possible &= excerpt.n_values < len(seen.rows)
            excerpt = excerpt.where(possible)
            is_nested = excerpt.n_combinations(seen.unit_keys) == excerpt.n_values
            return excerpt.columns[is_nested]

        return self._likeliest(self._screen(self.clusters, survivors))

    def unit_numbers(self) -> list[Clusters]:
        """The columns that may number units within each cluster, as county codes do in a state.

        A cluster, such a number and a date or year then have one treatment.
        """
        found: set[int] = set()
        for dates in self._dates_or_years[:MOST_CANDIDATES]:
            found.update(self._screen(self.clusters, partial(self._number_units, dates)))
        return self._likeliest(sorted(found))

    def _number_units(self, dates: int, excerpt: _Excerpt, seen: _Round) -> Ints:
        """The survivors of `unit_numbers`, for one column of dates."""
        recurs = excerpt.n_values <= RECURRING_VALUES * len(seen.rows)
        excerpt = excerpt.where(excerpt.is_discrete & recurs)
        clusters, treatments = seen.unit_keys, seen.treatment_keys
        cells = clusters + _hashed(self.data.numbers(np.array([dates]), seen.rows))
        possible = excerpt.n_combinations(cells + treatments) == excerpt.n_combinations(cells)
        if seen.is_last:  # Some unit must switch.
            n_units = excerpt.n_combinations(clusters)
            possible &= excerpt.n_combinations(clusters + treatments) > n_units
        return excerpt.columns[possible]

    @cached_property
    def _dates_or_years(self) -> Ints:
        return self.data.dates_or_years(self.first_excerpt.columns, self.first_excerpt.numbers)

    def calendar_columns(self) -> list[Clusters]:
        """The columns of dates or years within which a cluster may have nearly one treatment."""
        found = []
        for column in self._dates_or_years:
            cells = (self._cells(column, seen) for seen in self._each_round(self.clusters))
            if not any(map(varies_freely, cells)):
                found.append(column)
        return self._likeliest(found)

    def _cells(self, column: int, seen: _Round) -> Cells:
        """The treatment's `cell_moments` by cluster and by a column's value, in one round."""
        (numbers,) = self.data.numbers(np.array([column]), seen.rows)
        values, periods = np.unique(numbers, return_inverse=True)
        powers = np.vander(seen.treatments, 3, increasing=True)
        return Cells.of([seen.units, periods], [self.clusters.size, len(values)], powers)

    def _screen(self, units: Grouping, survivors: Callable[[_Excerpt, _Round], Ints]) -> list[int]:
        """The columns that survive a test on ever larger excerpts of the rows."""
        rounds = self._each_round(units)
        columns = survivors(self.first_excerpt, next(rounds))
        while len(columns) and (seen := next(rounds, None)):
            columns = survivors(_Excerpt.of(self.data, columns, seen.rows), seen)
        return columns.tolist()

    def _each_round(self, units: Grouping) -> Iterator[_Round]:
        """The rounds in turn. Each is read once, however many questions are asked of it."""
        for number, rows in enumerate(self.rows):
            if (units, number) not in self._rounds:
                chosen = rows if len(rows) < self.data.nobs else slice(None)  # It spares a copy.
                some = select_rows(self.source_of(units), chosen).collect()
                is_last = rows is self.rows[-1]
                self._rounds[units, number] = _Round(rows, units.codes(some), some.y, is_last)
            yield self._rounds[units, number]

    def _likeliest(self, columns: list[int]) -> list[Clusters]:
        """A few of the columns in full: dates, then counts such as 1, 2, 3, then the finest.

        The order rests on their values alone, so it is the same under any names.
        """

        def rank(column: int) -> tuple[bool, bool, int, list[str]]:
            values = self.data.distinct(column, self.rows[-1])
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
