"""The ways to assign the same treatments again to the same units, within strata."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice

import numpy as np
from scipy.special import gammaln

from ..._sums.grouping import intersect
from ..._thresholds.rounding import LARGEST_LOG
from ..._typing import Ints
from ..options import RandomOptions
from .replicates import batches


@dataclass(frozen=True)
class PermutationOptions(RandomOptions):
    """The options of a permutation test that uses at most ``n_resamples`` assignments."""

    n_resamples: int = 9999


@dataclass(frozen=True)
class Reassignment:
    """An assignment that is to be permuted within strata.

    Each unit has a code for the treatment that it got, and one for its stratum.
    """

    treatments: Ints
    strata: Ints

    @cached_property
    def count(self) -> float:
        """The number of distinct assignments; infinite if that is beyond a float.

        It is the product of the strata's multinomial coefficients.
        """
        sizes = [self.strata.max() + 1, self.treatments.max() + 1]
        cells = intersect([self.strata, self.treatments], sizes)[0]
        log = gammaln(np.bincount(self.strata) + 1).sum() - gammaln(np.bincount(cells) + 1).sum()
        return float(np.round(np.exp(log))) if log < LARGEST_LOG else np.inf

    def is_enumerated(self, options: PermutationOptions) -> bool:
        return self.count <= options.n_resamples

    def batches(self, options: PermutationOptions, floats_each: int) -> Iterator[Ints]:
        """Yield batches of assignments, a row each: all if they are few enough, or random ones."""
        if self.is_enumerated(options):
            every = self._every()
            for count in batches(int(self.count), floats_each, "reassignments", options.progress):
                yield np.array(list(islice(every, count)))
            return
        generator = np.random.default_rng(options.rng)
        for count in batches(options.n_resamples, floats_each, "reassignments", options.progress):
            yield self._draw(generator, count)

    @cached_property
    def _members(self) -> list[Ints]:
        """The units of each stratum as a row, with one matrix for each size of stratum.

        Strata are in the order of their first units, so that no draw depends on their labels.
        """
        _, first, codes = np.unique(self.strata, return_index=True, return_inverse=True)
        sizes = np.bincount(codes)[codes]
        order = np.lexsort([first[codes], sizes])
        return [order[sizes[order] == size].reshape(-1, size) for size in np.unique(sizes)]

    def _draw(self, generator: np.random.Generator, count: int) -> Ints:
        """Draw ``count`` assignments, by shuffling the treatments in each stratum."""
        drawn = np.empty((count, len(self.treatments)), dtype=np.intp)
        for members in self._members:
            copies = np.tile(self.treatments[members].astype(np.intp), (count, 1, 1))
            drawn[:, members] = generator.permuted(copies, axis=2, out=copies)
        return drawn

    def _every(self) -> Iterator[Ints]:
        """Yield each distinct assignment once."""
        strata = [each for members in self._members for each in members]
        mixed = [each for each in strata if np.ptp(self.treatments[each])]
        pending = [(units, self.treatments[units]) for units in mixed]
        return _arrangements(self.treatments.copy(), pending)


def _arrangements(assignment: Ints, pending: list[tuple[Ints, Ints]]) -> Iterator[Ints]:
    """Yield each way to complete ``assignment``.

    ``pending`` lists groups of units, each with the treatments that they must share out. The first
    group's rarest treatment is placed in every possible way, and the rest follow by recursion.
    """
    if not pending:
        yield assignment.copy()
        return
    (units, treatments), *others = pending
    values, counts = np.unique(treatments, return_counts=True)
    rarest = values[counts.argmin()]
    rest = treatments[treatments != rarest]
    for chosen in map(list, combinations(range(len(units)), counts.min())):
        assignment[units[chosen]] = rarest
        remaining = [(np.delete(units, chosen), rest)] if len(rest) else []
        yield from _arrangements(assignment, remaining + others)
