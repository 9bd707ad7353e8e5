"""Sums over the pairs of places on the globe that lie within a distance of each other.

A k-d tree groups the places into small patches. Distances are found only between places of patches
that are in reach of each other, a batch at a time, so memory never grows with the number of pairs.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from .._thresholds.resources import NEIGHBOURS_IN_A_BATCH, PLACES_IN_A_PATCH
from .._thresholds.rounding import SAME_CHORD
from .._typing import Floats, Ints

EARTH_RADIUS = 6371
"""The mean radius, in kilometres."""


@dataclass(frozen=True)
class Kernel:
    """The weight of a pair of places, which is 0 beyond ``cutoff`` kilometres."""

    cutoff: float
    is_uniform: bool
    """Whether the weight is 1 up to the cutoff. Otherwise it is Bartlett's, 1 - d / cutoff."""

    @property
    def reach(self) -> float:
        """The longest chord of the unit sphere whose ends are within the cutoff."""
        return 2 * np.sin(min(self.cutoff / EARTH_RADIUS, np.pi) / 2) + SAME_CHORD

    def weights(self, points: Floats, others: Floats) -> Floats:
        """Return the weight of each of some unit vectors with each of the others."""
        if self.is_uniform:
            squares = cdist(points, others, "sqeuclidean")
            return np.less_equal(squares, self.reach**2, out=squares)
        half_angles = np.arcsin(np.minimum(cdist(points / 2, others / 2), 1))
        return np.maximum(1 - half_angles * (2 * EARTH_RADIUS / self.cutoff), 0)


def kernel_products(coordinates: Floats, values: Floats, kernel: Kernel) -> Floats:
    """Return the sum of k(d_pq) v_p v_q' over all ordered pairs of places, with p = q.

    ``coordinates`` has each place's latitude and longitude in degrees, and ``values`` its v.
    """
    points = _unit_vectors(coordinates)
    patches = _Patches.of(points)
    totals = np.array([values[members].sum(axis=0) for members in patches.members])
    half = np.zeros((values.shape[1],) * 2)  # Each pair is met once, and the transpose added.
    for index, members in enumerate(patches.members):
        own_points, own = points[members], values[members]
        nearest, farthest = patches.distances_to_later(index)
        is_whole = (farthest <= kernel.reach) & kernel.is_uniform
        whole = index + 1 + np.flatnonzero(is_whole)
        partial = index + 1 + np.flatnonzero((nearest <= kernel.reach) & ~is_whole)

        around = kernel.weights(own_points, own_points) @ own / 2 + totals[whole].sum(axis=0)
        for batch in patches.candidates(index, partial, kernel.reach):
            around += kernel.weights(own_points, points[batch]) @ values[batch]
        half += own.T @ around
    return half + half.T


def _unit_vectors(coordinates: Floats) -> Floats:
    """Return the places as points of the unit sphere, which has no date line and no poles."""
    latitude, longitude = np.radians(coordinates).T
    from_axis = np.cos(latitude)
    return np.column_stack(
        [from_axis * np.cos(longitude), from_axis * np.sin(longitude), np.sin(latitude)]
    )


@dataclass(frozen=True)
class _Patches:
    """The leaves of a k-d tree of points, each with a ball that holds it."""

    points: Floats
    members: list[Ints]
    centres: Floats
    radii: Floats

    @classmethod
    def of(cls, points: Floats) -> _Patches:
        members = []
        tree = cKDTree(points, leafsize=PLACES_IN_A_PATCH)
        nodes = [tree.tree]
        while nodes:
            node = nodes.pop()
            if node.lesser is None:
                members.append(node.indices)
            else:
                nodes += [node.lesser, node.greater]
        centres = np.array([points[each].mean(axis=0) for each in members])
        radii = [
            cdist([centre], points[each]).max()
            for centre, each in zip(centres, members, strict=True)
        ]
        return cls(points, members, centres, np.array(radii))

    def distances_to_later(self, index: int) -> tuple[Floats, Floats]:
        """Return lower and upper bounds on the chords from one patch to each of those after it."""
        between = cdist(self.centres[[index]], self.centres[index + 1 :])[0]
        radii = self.radii[index] + self.radii[index + 1 :]
        return between - radii, np.minimum(between + radii, 2)

    def candidates(self, index: int, others: Ints, reach: float) -> Iterator[Ints]:
        """Yield, in batches, the other patches' points that are in reach of one patch's ball."""
        if not len(others):
            return
        members = np.concatenate([self.members[other] for other in others])
        from_centre = cdist(self.centres[[index]], self.points[members])[0]
        members = members[from_centre <= reach + self.radii[index]]
        for start in range(0, len(members), NEIGHBOURS_IN_A_BATCH):
            yield members[start : start + NEIGHBOURS_IN_A_BATCH]
