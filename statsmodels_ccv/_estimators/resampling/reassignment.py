"""The ways to deal some treatments out again to the same units, within strata."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice

import numpy as np
from scipy.special import gammaln

from ..._sums.grouping import intersect
from ..._typing import Ints
from ..options import RandomOptions
from .replicates import batches


@dataclass(frozen=True)
class PermutationOptions(RandomOptions):
    n_resamples: int = 9999


@dataclass(frozen=True)
class Reassignment:
    """For each unit, a code for the treatment that it got, and one for its stratum."""

    treatments: Ints
    strata: Ints

    @cached_property
    def count(self) -> float:
        """How many distinct assignments there are; infinite if that is beyond a float."""
        sizes = [self.strata.max() + 1, self.treatments.max() + 1]
        cells = intersect([self.strata, self.treatments], sizes)[0]
        log = gammaln(np.bincount(self.strata) + 1).sum() - gammaln(np.bincount(cells) + 1).sum()
        return float(np.round(np.exp(log))) if log < 700 else np.inf

    def is_enumerated(self, options: PermutationOptions) -> bool:
        return self.count <= options.n_resamples

    def batches(self, options: PermutationOptions, floats_each: int) -> Iterator[Ints]:
        """Assignments, a row each: all of them if they are few enough, or else random ones."""
        enumerated, generator = self.is_enumerated(options), np.random.default_rng(options.rng)
        total = int(self.count) if enumerated else options.n_resamples
        every = self._every() if enumerated else None
        for count in batches(total, floats_each, "reassignments", options.progress):
            yield np.array(list(islice(every, count))) if every else self._draw(generator, count)

    @cached_property
    def _members(self) -> list[Ints]:
        """For each size of stratum, their units, a row for each. No order depends on a label."""
        _, first, codes = np.unique(self.strata, return_index=True, return_inverse=True)
        sizes = np.bincount(codes)[codes]
        order = np.lexsort([first[codes], sizes])
        return [order[sizes[order] == size].reshape(-1, size) for size in np.unique(sizes)]

    def _draw(self, generator: np.random.Generator, count: int) -> Ints:
        drawn = np.empty((count, len(self.treatments)), dtype=np.intp)
        for members in self._members:
            copies = np.tile(self.treatments[members].astype(np.intp), (count, 1, 1))
            drawn[:, members] = generator.permuted(copies, axis=2, out=copies)
        return drawn

    def _every(self) -> Iterator[Ints]:
        strata = [each for members in self._members for each in members]
        mixed = [each for each in strata if np.ptp(self.treatments[each])]
        return _dealt(self.treatments.copy(), [(each, self.treatments[each]) for each in mixed])


def _dealt(assignment: Ints, hands: list[tuple[Ints, Ints]]) -> Iterator[Ints]:
    """Each way to deal every hand's treatments to its units: the rarest first, then the rest."""
    if not hands:
        yield assignment.copy()
        return
    (units, treatments), *others = hands
    values, counts = np.unique(treatments, return_counts=True)
    rarest, rest = values[counts.argmin()], treatments[treatments != values[counts.argmin()]]
    for chosen in map(list, combinations(range(len(units)), counts.min())):
        assignment[units[chosen]] = rarest
        remaining = [(np.delete(units, chosen), rest)] if len(rest) else []
        yield from _dealt(assignment, remaining + others)
