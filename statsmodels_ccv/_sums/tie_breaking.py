"""Ranking the levels of crossed factors, such as firms and years, without using their labels.

Levels that tie are told apart by the ranks of the levels with which they share rows, and those in
turn by theirs. Graph theory calls this colour refinement.

*Ranks* run 0, 1, ... without gaps, and levels that tie share one.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._thresholds.resources import MAX_REFINEMENTS, MAX_SYMMETRIES, MAX_SYMMETRY_WORK
from .._thresholds.rounding import TIED_SUMS
from .._typing import Floats, Ints
from .grouping import Cells


def has_ties(ranks: Ints) -> bool:
    return ranks.max() + 1 < len(ranks)


def split_ties(ranks: Ints, keys: Floats) -> Ints:
    """Rank by ``ranks``, then by ``keys``, which are not negative and may hold rounding error."""
    order = np.lexsort([keys, ranks])
    steps = (np.diff(ranks[order]) > 0) | (np.diff(keys[order]) > TIED_SUMS * keys.mean())
    return ranks_in_order(order, steps)


def ranks_in_order(order: Ints, steps: np.ndarray) -> Ints:
    """Return the ranks of items in this ``order``, where ``steps`` marks neighbours that differ."""
    ranks = np.zeros(len(order), dtype=np.intp)
    ranks[order[1:]] = np.cumsum(steps)
    return ranks


class TieBreaker:
    """Refines the ranks of several factors' levels, from a table of the cells that they form.

    ``cells.values`` is positive, and equal for cells that hold the same data. Its columns are used
    in turn. ``factor_of`` names the factor of each of the cells' dimensions: for dyadic data, two
    dimensions hold the same one.
    """

    def __init__(self, cells: Cells, factor_of: Sequence[int], ranks: dict[int, Ints]) -> None:
        self.cells = cells
        self.factor_of = factor_of
        self.ranks = dict(ranks)
        generator = np.random.default_rng(0)
        # With an arbitrary number for each rank, different sets of ranks have different sums.
        self.tags = [generator.uniform(1, 2, size) for size in cells.sizes]

    def run(self) -> dict[int, Ints]:
        """Return each factor's ranks. Levels that still tie can be swapped without any effect."""
        for values in self.cells.values.T:
            self._refine(values)
        self._break_symmetries(self.cells.values[:, -1])
        return self.ranks

    def _refine(self, values: Floats) -> None:
        """Split ties by each level's cells and its neighbours' ranks, until nothing more splits."""
        for _ in range(MAX_REFINEMENTS):
            before = self.ranks
            sums = self._tagged_sums(values)
            self.ranks = {factor: split_ties(before[factor], sums[factor]) for factor in before}
            if all(np.array_equal(self.ranks[factor], before[factor]) for factor in before):
                return

    def _tagged_sums(self, values: Floats) -> dict[int, Floats]:
        """Sum by level the cells' values, each times the tags of the cell's ranks."""
        dimensions = list(zip(self.factor_of, self.cells.codes, self.tags, strict=True))
        for factor, codes, tags in dimensions:
            values = values * tags[self.ranks[factor]][codes]
        sums = {factor: np.zeros(len(ranks)) for factor, ranks in self.ranks.items()}
        for position, (factor, codes, tags) in enumerate(dimensions, start=1):
            # The multiplier tells a pair's first member from its second.
            sums[factor] += np.sqrt(position) * np.bincount(codes, values, len(tags))
        return sums

    def _break_symmetries(self, values: Floats) -> None:
        """Settle the ties between levels that can be swapped only together with others.

        Two firms may be alike but for an event in two years that are also alike. Either year may
        come first, but the firms must then follow suit. So one level is set apart, and the rest
        refined. Once all other factors are settled, the last one's ties no longer matter.
        """
        factors = sorted(self.ranks, key=lambda factor: len(self.ranks[factor]))
        if self.factor_of.count(factors[-1]) == 1:
            factors.pop()
        allowed = min(MAX_SYMMETRIES, MAX_SYMMETRY_WORK // len(values))
        for factor in factors:
            while allowed and has_ties(self.ranks[factor]):
                allowed -= 1
                first_tie = np.argmax(np.bincount(self.ranks[factor]) > 1)
                tied = np.flatnonzero(self.ranks[factor] == first_tie)
                self._set_apart(factor, tied[:1], values)
                # If that told none of the others apart, any order of them is as good as another.
                if len(tied) > 2 and np.ptp(self.ranks[factor][tied[1:]]) == 0:
                    self._set_apart(factor, tied[1:], values)

    def _set_apart(self, factor: int, levels: Ints, values: Floats) -> None:
        """Give each of these levels a rank of its own, and refine all others accordingly."""
        keys = np.zeros(len(self.ranks[factor]))
        keys[levels] = 1 + np.arange(len(levels))
        self.ranks[factor] = split_ties(self.ranks[factor], keys)
        self._refine(values)
