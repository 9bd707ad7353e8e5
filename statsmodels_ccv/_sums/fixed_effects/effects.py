"""Fixed effects, fitted from their sparse normal equations instead of from dummies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._saved import Saved
from ..._thresholds.resources import MAX_EXPLICIT_LEVELS, MAX_FLOATS
from ..._thresholds.rounding import REDUNDANT_EFFECT
from ..._typing import Floats, Ints, Mask
from ..grouping import Cells, sum_by
from ..rows import Rows, SlopeColumns, Source, TransformedSource
from .schur import SchurSolver


@dataclass(frozen=True)
class Effects(Saved):
    """Sets of fixed effects, such as firms and years, known by their dummies' cross-products.

    A set is referred to by its position. A *table* has one row for each level of each set, with the
    sets stacked in order. Below those, each varying slope has a row for each level of its set.

    A slope's columns are its set's dummies times a variable. They are part of that set, and must be
    orthogonal to the rest of it, as `slopes.standardise` makes them.
    """

    names: tuple[str, ...]
    sizes: tuple[int, ...]
    """The number of levels in each set."""
    gram: sparse.csr_array
    """D'WD, for the stacked dummies D and the weights W."""
    alone: Mask | None = None
    """Which levels hold only one row; None if none does."""
    slope_sets: tuple[int, ...] = ()
    """The set to which each varying slope belongs."""

    @classmethod
    def of(
        cls,
        source: Source,
        names: Sequence[str],
        sizes: Sequence[int],
        nobs: int,
        slope_sets: tuple[int, ...] = (),
    ) -> Effects:
        """Read the dummies' cross-products from the rows."""
        pairs = combinations(sizes, 2)
        n_sums = max([*sizes, *(min(a * b, nobs) for a, b in pairs)])
        margins, counts, crossed = source.total(partial(_level_weights, tuple(sizes)), n_sums)
        owners = (*range(len(sizes)), *slope_sets)
        blocks = np.full((len(owners), len(owners)), None)
        for a, weights in enumerate(margins):
            blocks[a, a] = sparse.diags_array(weights)
        for (a, b), cells in zip(_crossed_blocks(owners), crossed, strict=True):
            blocks[a, b] = sparse.coo_array((cells.values[:, 0], cells.codes), shape=cells.sizes)
            blocks[b, a] = blocks[a, b].T
        gram = sparse.csr_array(sparse.block_array(blocks))
        gram.eliminate_zeros()
        alone = np.concatenate(counts) == 1
        return cls(tuple(names), tuple(sizes), gram, alone if alone.any() else None, slope_sets)

    @property
    def sets(self) -> tuple[int, ...]:
        return tuple(range(len(self.sizes)))

    @property
    def largest(self) -> int:
        """The set with the most columns."""
        return max(self.sets, key=self._width)

    @property
    def largest_without_slopes(self) -> int | None:
        """The set with the most levels, of those that are only dummies; None if none is."""
        return max(self.others(self.slope_sets), key=self._width, default=None)

    def _width(self, index: int) -> int:
        """Count a set's columns: its dummies, and as many again for each slope."""
        return self.sizes[index] * (1 + self.slope_sets.count(index))

    @cached_property
    def weights(self) -> Floats:
        """The total weight of each level."""
        return self.gram.diagonal()

    def weights_of(self, index: int) -> Floats:
        """Return the total weight of each of one set's levels."""
        return self.split(self.weights)[index]

    def levels(self, sets: Sequence[int]) -> Ints:
        """Return the table rows of these sets' levels and slopes, less those of no weight."""
        rows = np.flatnonzero(self.weights)
        owners = [*self.sets, *self.slope_sets]
        return rows[np.isin(np.repeat(owners, np.take(self.sizes, owners))[rows], sets)]

    def others(self, sets: Sequence[int]) -> tuple[int, ...]:
        """Return the sets that are not among these."""
        return tuple(index for index in self.sets if index not in sets)

    # Fitting

    def fit(self, source: Source) -> Floats:
        """Return the table of effects in each column of ``[x, y]``.

        The first pass removes the largest set's means. The second then works on small numbers,
        whatever constant the columns were shifted by.
        """
        sums_of = partial(_level_sums, self.sizes)
        sums, squares = source.total(sums_of, sum(self.sizes))
        table = self.solve(sums, np.sqrt(squares), [self.largest])
        if len(self.sizes) > 1:
            rest = TransformedSource(source, partial(subtract_effects, self.sizes, table))
            sums, squares = rest.total(sums_of, sum(self.sizes))
            table += self.solve(sums, np.sqrt(squares), self.sets)
        return table

    def solve(self, sums: Floats, lengths: Floats, sets: Sequence[int]) -> Floats:
        """Regress columns with the given level ``sums`` and ``lengths`` on some of the sets.

        The largest set is eliminated exactly; conjugate gradients solve for the others.
        """
        table = np.zeros_like(sums)
        if not len(sets):
            return table
        largest = max(sets, key=self._width)
        eliminated = self.levels([largest])
        rest = self.levels([index for index in sets if index != largest])
        table[eliminated] = sums[eliminated] / self.weights[eliminated, None]
        if not len(rest):
            return table
        scale = sparse.diags_array(self.weights[rest] ** -0.5)  # Dummies of unit length.
        gram = scale @ self.gram[rest][:, rest] @ scale
        cross = (scale @ self.gram[rest][:, eliminated]).tocsr()
        shares = (sparse.diags_array(1 / self.weights[eliminated]) @ cross.T).tocsr()
        solver = SchurSolver(gram, cross, shares, self.names)
        targets = scale @ sums[rest] - cross @ table[eliminated]
        for j, length in enumerate(lengths):
            if length > 0:
                solution = solver(targets[:, j] / length) * length
                table[rest, j] = scale @ solution
                table[eliminated, j] -= shares @ solution
        return table

    def unidentified(self) -> Floats:
        """Return a table of arbitrary effects that add up to 0 in every row of the data.

        If they do not for some new combination of levels, the data do not identify its total
        effect.
        """
        arbitrary = np.random.default_rng(0).standard_normal((len(self.weights), 1))
        sums = self.gram @ arbitrary
        return arbitrary - self.solve(sums, np.sqrt(arbitrary.T @ sums)[0], self.sets)

    def split(self, table: Floats) -> list[Floats]:
        """Split a table into its part for each set, leaving out the slopes."""
        return np.split(table, np.cumsum(self.sizes))[:-1]

    def split_slopes(self, table: Floats) -> list[Floats]:
        """Return a table's part for each varying slope."""
        sizes = [sum(self.sizes), *(self.sizes[index] for index in self.slope_sets)]
        return np.split(table, np.cumsum(sizes))[1:-1]

    # Degrees of freedom

    def rank(self, sets: Sequence[int]) -> int:
        """Count the linearly independent columns of these sets.

        The count is exact for one set, for two without slopes, and whenever all but the largest
        have at most `MAX_EXPLICIT_LEVELS` columns together. Otherwise it is an upper bound, from
        pairs of sets.
        """
        if not len(sets):
            return 0
        ordered = sorted(sets, key=self._width, reverse=True)
        count = len(self.levels(ordered[:1]))
        if len(sets) > 2 and len(self.levels(ordered[1:])) <= MAX_EXPLICIT_LEVELS:
            return count + self._directions(ordered[:1], ordered[1:]).shape[1]
        for position, index in enumerate(ordered[1:], start=1):
            redundant = max(self._n_redundant(index, other) for other in ordered[:position])
            count += len(self.levels([index])) - redundant
        return count

    def _n_redundant(self, index: int, larger: int) -> int:
        """Count a set's columns that a larger set makes redundant, such as a common trend."""
        has_slopes = index in self.slope_sets or larger in self.slope_sets
        if has_slopes and (n_columns := len(self.levels([index]))) <= MAX_EXPLICIT_LEVELS:
            return n_columns - self._directions([larger], [index]).shape[1]
        return self._components([index, larger])

    def _components(self, sets: Sequence[int]) -> int:
        """Count the connected groups of levels. Each makes one dummy of two sets redundant."""
        levels = self.levels(sets)
        levels = levels[levels < sum(self.sizes)]
        return connected_components(self.gram[levels][:, levels], directed=False)[0]

    # Effects as explicit columns

    def fit_as_columns(self, kept: Sequence[int]) -> bool:
        """Whether the sets that are not ``kept`` have few enough levels to be made columns."""
        n_levels = len(self.levels(self.others(kept)))
        return n_levels <= MAX_EXPLICIT_LEVELS and n_levels * len(self.weights) <= MAX_FLOATS

    def columns_beyond(self, kept: Sequence[int], remedy: str) -> Floats:
        """Return a table of orthonormal columns that span what other sets add to those ``kept``.

        If they are too many it raises, and ends its message with the ``remedy``.
        """
        others = self.others(kept)
        levels = self.levels(others)
        if not self.fit_as_columns(kept):
            names = ", ".join(self.names[index] for index in others)
            raise ValueError(
                f"this method refits the absorbed effects of {names}, whose {len(levels):,} "
                f"levels are too many (the limit is {MAX_EXPLICIT_LEVELS:,}, and 2 GB). {remedy}."
            )
        table = np.zeros((len(self.weights), 0))
        if len(levels):
            directions = self._directions(kept, others)
            sums = self.gram[:, levels] @ directions
            lengths = np.sqrt(self.weights[levels] @ directions**2)
            table = -self.solve(sums, lengths, kept)
            table[levels] = directions
        return table

    def _directions(self, kept: Sequence[int], others: Sequence[int]) -> Floats:
        """Find combinations of the others' dummies that are orthonormal net of those ``kept``."""
        levels = self.levels(others)
        lengths = np.sqrt(self.weights[levels])
        cross = self.gram[:, levels]
        if len(kept) == 1:
            first = self.levels(kept)
            shares = sparse.diags_array(1 / self.weights[first]) @ cross[first]
            explained = (cross[first].T @ shares).toarray()
        else:
            explained = cross.T @ self.solve(cross.toarray(), lengths, kept)
        gram = cross[levels].toarray() - explained
        values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
        new = values > REDUNDANT_EFFECT
        return vectors[:, new] / np.sqrt(values[new]) / lengths[:, None]


def effect_leverage(level_weights: Floats, codes: Ints, weights: Floats | None) -> Floats:
    """Return the leverage that one set of effects gives each row: its share of its level."""
    shares = 1 / np.where(level_weights > 0, level_weights, np.inf)[codes]
    return shares if weights is None else shares * weights


def look_up(
    sizes: Sequence[int], table: Floats, codes: Sequence[Ints], slopes: SlopeColumns = ()
) -> Floats:
    """Return each row's entries in a table of effects, added over the sets and their slopes."""
    ends = np.cumsum([*sizes, *(sizes[index] for index, _ in slopes)])
    assert ends[-1] == len(table)
    parts = np.split(table, ends[:-1])
    total = parts[0].take(codes[0], axis=0)
    for part, code in zip(parts[1 : len(sizes)], codes[1:], strict=True):
        total += part.take(code, axis=0)
    for part, (index, column) in zip(parts[len(sizes) :], slopes, strict=True):
        total += (part.take(codes[index], axis=0).T * column).T
    return total


def singletons(codes: Sequence[Ints], counted: Mask) -> Mask:
    """Find the ``counted`` rows that are alone in a level, or become so as such rows go."""
    remaining = np.flatnonzero(counted)
    while True:
        sets = [each[remaining] for each in codes]
        alone = np.logical_or.reduce([(np.bincount(each) == 1)[each] for each in sets])
        if not alone.any():
            found = counted.copy()
            found[remaining] = False
            return found
        remaining = remaining[~alone]


def subtract_effects(sizes: Sequence[int], table: Floats, rows: Rows) -> Rows:
    """Return the rows with a table of effects taken out of ``[x, y]``."""
    fitted = rows.whiten(look_up(sizes, table, rows.effects, rows.slopes))
    return replace(rows, x=rows.x - fitted[:, :-1], y=rows.y - fitted[:, -1])


def squared_lengths(rows: Rows) -> Floats:
    """Return the sum of squares of each column of ``[x, y]``."""
    return np.append(np.einsum("ij,ij->j", rows.x, rows.x), rows.y @ rows.y)


def _level_weights(sizes: tuple[int, ...], rows: Rows) -> tuple[tuple, tuple, tuple]:
    """Return each level's weight, its count of rows, and the weights shared by pairs of levels."""
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    sets = list(zip(rows.effects, sizes, strict=True))
    margins = tuple(np.bincount(codes, weights, size) for codes, size in sets)
    counts = margins
    if rows.weights is not None:
        counts = tuple(np.bincount(codes, weights > 0, size) for codes, size in sets)
    for index, column in rows.slopes:
        margins += (np.bincount(rows.effects[index], weights * column**2, sizes[index]),)
    owners = (*range(len(sizes)), *(index for index, _ in rows.slopes))
    columns = dict(enumerate((column for _, column in rows.slopes), start=len(sizes)))
    crossed = []
    for pair in _crossed_blocks(owners):
        products = reduce(np.multiply, [columns[k] for k in pair if k in columns], weights)
        codes, pair_sizes = zip(*(sets[owners[k]] for k in pair), strict=True)
        crossed.append(Cells.of(codes, pair_sizes, products[:, None]))
    return margins, counts, tuple(crossed)


def _crossed_blocks(owners: Sequence[int]) -> list[tuple[int, int]]:
    """List the pairs of a table's blocks that belong to different sets, given each one's set."""
    return [(a, b) for a, b in combinations(range(len(owners)), 2) if owners[a] != owners[b]]


def _level_sums(sizes: tuple[int, ...], rows: Rows) -> tuple[Floats, Floats]:
    """Return the table of each level's weighted sums of ``[x, y]``, and their squared lengths."""
    columns = rows.columns
    sums = [
        sum_by(codes, size, columns, rows.root_weights)
        for codes, size in zip(rows.effects, sizes, strict=True)
    ]
    for index, column in rows.slopes:
        whitened = rows.whiten(column[:, None])[:, 0]
        sums.append(sum_by(rows.effects[index], sizes[index], columns, whitened))
    return np.vstack(sums), squared_lengths(rows)
