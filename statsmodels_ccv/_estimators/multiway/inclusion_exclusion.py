"""Clustering in several dimensions (Cameron, Gelbach and Miller 2011)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from ..._sums.fixed_effects.cluster_effects import n_charged_effects
from ..._sums.grouping import Cells, Nesting, sum_by
from ..._sums.sample import Sample
from ..._typing import Floats, Ints
from ..covariance import Covariance
from ..options import Options, one_of
from ..repair import repair_eigenvalues

_CORRECTIONS = {
    "each": "each term has its own G/(G - 1), times (N - 1)/(N - K)",
    "min": "every term has the smallest dimension's G/(G - 1), times (N - 1)/(N - K)",
    "none": "no small-sample factor",
    "clusters": "each term has its own G/(G - 1), and no other factor",
    "min-clusters": "every term has the smallest dimension's G/(G - 1), and no other factor",
}


@dataclass(frozen=True)
class MultiwayOptions(Options):
    """The options of two-way and multiway clustering."""

    correction: str = one_of(*_CORRECTIONS)
    """Which small-sample factors to apply."""
    psd_fix: bool = True
    """Whether to set the covariance's negative eigenvalues to 0."""


def multiway_cluster(sample: Sample, options: MultiwayOptions) -> Covariance:
    """Estimate the covariance that lets rows be correlated if they share any cluster."""
    meat = inclusion_exclusion(sample, options.correction)
    if options.correction in ("each", "min"):
        meat = meat * sample_size_factor(sample, sample.rank)
    matrix, warnings = repair_eigenvalues(sample, meat, options.psd_fix)
    description = (
        "Standard errors allow any correlation between rows that share a cluster "
        f"(Cameron, Gelbach and Miller 2011); {_CORRECTIONS[options.correction]}."
    )
    return Covariance(matrix, sample.n_clusters - 1, description, _nesting_notes(sample), warnings)


def inclusion_exclusion(sample: Sample, correction: str) -> Floats:
    """Return the meat that counts once each pair of rows that share a cluster.

    It adds the one-way meat of each intersection of an odd number of dimensions, and subtracts that
    of each even number.
    """
    if len(sample.dimensions) == 1:
        return sample.cluster_meat * _cluster_factor(correction, sample.n_clusters, sample.sizes)
    cells = sample.cell_scores
    meat = np.zeros((sample.rank, sample.rank))
    for factor, codes, count in intersections(cells, correction):
        sums = cells.values if count == len(codes) else sum_by(codes, count, cells.values)
        meat += factor * (sums.T @ sums)
    return meat


def intersections(cells: Cells, correction: str) -> Iterator[tuple[float, Ints, int]]:
    """Yield each intersection's signed factor, the cells' clusters in it, and their count."""
    n_dimensions, n_cells = len(cells.sizes), len(cells.values)
    for order in range(1, n_dimensions + 1):
        for subset in combinations(range(n_dimensions), order):
            if order == n_dimensions:
                codes, count = np.arange(n_cells), n_cells
            else:
                codes, count = cells.margin(subset)
            sign = 1 if order % 2 else -1
            yield sign * _cluster_factor(correction, count, cells.sizes), codes, count


def _cluster_factor(correction: str, count: int, sizes: tuple[int, ...]) -> float:
    """Return the G/(G - 1) that ``correction`` gives to a term with ``count`` clusters."""
    if correction == "none":
        return 1
    clusters = min(sizes) if correction in ("min", "min-clusters") else count
    return clusters / (clusters - 1)


def sample_size_factor(sample: Sample, n_slopes: int) -> float:
    """Return (N - 1)/(N - K), where K leaves out absorbed effects that are nested in clusters."""
    return (sample.nobs - 1) / (sample.nobs - n_slopes - n_charged_effects(sample))


def _nesting_notes(sample: Sample) -> tuple[str, ...]:
    """Say which dimensions are nested in another. Of two that coincide, only the later is named."""
    notes = []
    for inner, outer in permutations(range(len(sample.dimensions)), 2):
        codes = sample.cell_scores.codes
        fine, coarse = sample.dimensions[inner], sample.dimensions[outer]
        coarser = (len(coarse), outer) < (len(fine), inner)
        if coarser and Nesting.of(codes[inner], len(fine), codes[outer]).holds:
            notes.append(f"{fine.name} is nested in {coarse.name}, so it adds nothing.")
    return tuple(notes)
