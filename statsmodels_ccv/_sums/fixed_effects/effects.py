"""Fixed effects, fitted from their sparse normal equations instead of from dummies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._saved import Saved
from ..._typing import Floats, Ints, Mask
from ..grouping import Cells, sum_by
from ..rows import MAX_FLOATS, Rows, Source, TransformedSource
from .schur import SchurSolver

MAX_EXPLICIT_LEVELS = 2000
"""The most levels that are ever handled as the columns of a dense matrix."""


@dataclass(frozen=True)
class Effects(Saved):
    """Sets of fixed effects, known by ``gram``: D'WD for their stacked dummies D.

    A *table* has one row for each level of each set, stacked likewise.
    """

    names: tuple[str, ...]
    sizes: tuple[int, ...]
    gram: sparse.csr_array
    alone: Mask | None = None
    """The levels that hold one row, if there are any."""

    @classmethod
    def of(cls, source: Source, names: Sequence[str], sizes: Sequence[int], nobs: int) -> Effects:
        pairs = list(combinations(range(len(sizes)), 2))
        n_sums = max([*sizes, *(min(sizes[a] * sizes[b], nobs) for a, b in pairs)])
        margins, counts, crossed = source.total(partial(_level_weights, tuple(sizes)), n_sums)
        blocks = np.full((len(sizes), len(sizes)), None)
        for a, weights in enumerate(margins):
            blocks[a, a] = sparse.diags_array(weights)
        for (a, b), cells in zip(pairs, crossed, strict=True):
            blocks[a, b] = sparse.coo_array((cells.values[:, 0], cells.codes), shape=cells.sizes)
            blocks[b, a] = blocks[a, b].T
        gram = sparse.csr_array(sparse.block_array(blocks))
        gram.eliminate_zeros()
        alone = np.concatenate(counts) == 1
        return cls(tuple(names), tuple(sizes), gram, alone if alone.any() else None)

    @property
    def sets(self) -> tuple[int, ...]:
        return tuple(range(len(self.sizes)))

    @property
    def largest(self) -> int:
        return int(np.argmax(self.sizes))

    @cached_property
    def weights(self) -> Floats:
        """The total weight of each level."""
        return self.gram.diagonal()

    def weights_of(self, index: int) -> Floats:
        """Those of one set's levels."""
        return self.split(self.weights)[index]

    def levels(self, sets: Sequence[int]) -> Ints:
        """The table rows of these sets' levels, less those that have no weight."""
        rows = np.flatnonzero(self.weights)
        return rows[np.isin(np.repeat(self.sets, self.sizes)[rows], sets)]

    def others(self, sets: Sequence[int]) -> tuple[int, ...]:
        return tuple(index for index in self.sets if index not in sets)

    # Fitting

    def fit(self, source: Source) -> Floats:
        """The table of effects in each column of ``[x, y]``.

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
        largest = max(sets, key=self.sizes.__getitem__)
        first, rest = self.levels([largest]), self.levels([s for s in sets if s != largest])
        table[first] = sums[first] / self.weights[first, None]
        if not len(rest):
            return table
        scale = sparse.diags_array(self.weights[rest] ** -0.5)
        own = scale @ self.gram[rest][:, rest] @ scale
        cross = (scale @ self.gram[rest][:, first]).tocsr()
        shares = (sparse.diags_array(1 / self.weights[first]) @ cross.T).tocsr()
        solver = SchurSolver(own, cross, shares, self.names)
        remainders = scale @ sums[rest] - cross @ table[first]
        for j, length in enumerate(lengths):
            if length > 0:
                solution = solver(remainders[:, j] / length) * length
                table[rest, j] = scale @ solution
                table[first, j] -= shares @ solution
        return table

    def unidentified(self) -> Floats:
        """A table of effects that add up to 0 for the combinations of levels that are known."""
        arbitrary = np.random.default_rng(0).standard_normal((sum(self.sizes), 1))
        sums = self.gram @ arbitrary
        return arbitrary - self.solve(sums, np.sqrt(arbitrary.T @ sums)[0], self.sets)

    def split(self, table: Floats) -> list[Floats]:
        """A table's part for each set."""
        return np.split(table, np.cumsum(self.sizes)[:-1])

    # Degrees of freedom

    def rank(self, sets: Sequence[int]) -> int:
        """How many of these sets' dummies are linearly independent.

        Exact for one or two sets, and for more if all but the largest have at most
        `MAX_EXPLICIT_LEVELS` levels together. Otherwise an upper bound, from pairs of sets.
        """
        if not len(sets):
            return 0
        ordered = sorted(sets, key=self.sizes.__getitem__, reverse=True)
        count = len(self.levels(ordered[:1]))
        if len(sets) > 2 and len(self.levels(ordered[1:])) <= MAX_EXPLICIT_LEVELS:
            return count + self._directions(ordered[:1], ordered[1:]).shape[1]
        for position, index in enumerate(ordered[1:], start=1):
            redundant = max(self._components([index, other]) for other in ordered[:position])
            count += len(self.levels([index])) - redundant
        return count

    def _components(self, sets: Sequence[int]) -> int:
        levels = self.levels(sets)
        return connected_components(self.gram[levels][:, levels], directed=False)[0]

    # Effects as explicit columns

    def columns_beyond(self, kept: Sequence[int]) -> Floats:
        """A table of orthonormal columns spanning what the other sets add to those ``kept``."""
        others = self.others(kept)
        levels = self.levels(others)
        if len(levels) > MAX_EXPLICIT_LEVELS or len(levels) * sum(self.sizes) > MAX_FLOATS:
            names = ", ".join(self.names[index] for index in others)
            raise ValueError(
                f"this method refits the absorbed effects of {names}, whose {len(levels):,} "
                f"levels are too many (the limit is {MAX_EXPLICIT_LEVELS:,}, and 2 GB). Cluster "
                "at a level that contains them, or use cov_type='cluster'."
            )
        table = np.zeros((sum(self.sizes), 0))
        if len(levels):
            directions = self._directions(kept, others)
            sums = self.gram[:, levels] @ directions
            lengths = np.sqrt(self.weights[levels] @ directions**2)
            table = -self.solve(sums, lengths, kept)
            table[levels] = directions
        return table

    def _directions(self, kept: Sequence[int], others: Sequence[int]) -> Floats:
        """Combinations of the others' dummies that are orthonormal once ``kept`` is removed."""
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
        new = values > 1e-9
        return vectors[:, new] / np.sqrt(values[new]) / lengths[:, None]


def own_shares(totals: Floats, codes: Ints, weights: Floats | None) -> Floats:
    """Each row's share of its level's weight: the leverage that one set of effects gives it."""
    shares = 1 / np.where(totals > 0, totals, np.inf)[codes]
    return shares if weights is None else shares * weights


def look_up(sizes: Sequence[int], table: Floats, codes: Sequence[Ints]) -> Floats:
    """Each row's effects, added over the sets."""
    parts = np.split(table, np.cumsum(sizes)[:-1])
    total = parts[0].take(codes[0], axis=0)
    for part, code in zip(parts[1:], codes[1:], strict=True):
        total += part.take(code, axis=0)
    return total


def singletons(codes: Sequence[Ints], counted: Mask) -> Mask:
    """The rows that are alone in a level, or become so when those are dropped, and so on."""
    left = np.flatnonzero(counted)
    while True:
        sets = [each[left] for each in codes]
        alone = np.logical_or.reduce([(np.bincount(each) == 1)[each] for each in sets])
        if not alone.any():
            found = counted.copy()
            found[left] = False
            return found
        left = left[~alone]


def subtract_effects(sizes: Sequence[int], table: Floats, rows: Rows) -> Rows:
    fitted = rows.whiten(look_up(sizes, table, rows.effects))
    return replace(rows, x=rows.x - fitted[:, :-1], y=rows.y - fitted[:, -1])


def squared_lengths(rows: Rows) -> Floats:
    return np.append(np.einsum("ij,ij->j", rows.x, rows.x), rows.y @ rows.y)


def _level_weights(sizes: tuple[int, ...], rows: Rows) -> tuple[tuple, tuple, tuple]:
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    sets = list(zip(rows.effects, sizes, strict=True))
    margins = tuple(np.bincount(codes, weights, size) for codes, size in sets)
    counts = margins
    if rows.weights is not None:
        counts = tuple(np.bincount(codes, weights > 0, size) for codes, size in sets)
    crossed = tuple(
        Cells.of([a, b], [a_size, b_size], weights[:, None])
        for (a, a_size), (b, b_size) in combinations(sets, 2)
    )
    return margins, counts, crossed


def _level_sums(sizes: tuple[int, ...], rows: Rows) -> tuple[Floats, Floats]:
    columns = rows.columns
    sums = [
        sum_by(codes, size, columns, rows.root_weights)
        for codes, size in zip(rows.effects, sizes, strict=True)
    ]
    return np.vstack(sums), squared_lengths(rows)
