"""The two-way cluster jackknife (MacKinnon, Nielsen and Webb 2024).

Leaving out blocks of consecutive periods, so that period shocks may persist, is our own extension.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._sums.sample import Dimension, Periods, Sample
from ..._sums.transforms import by_intersection, merged, one_way
from ..covariance import Covariance
from ..oneway.jackknife import without_lost
from ..oneway.leave_one_out import LeaveOneOut
from ..options import Options
from ..repair import nearest_with_variances


@dataclass(frozen=True)
class JackknifeOptions(Options):
    """The options of the two-way jackknife."""

    blocks: int | None = None
    """B, the number of blocks of consecutive periods that take the place of the second column."""


def twoway_jackknife(sample: Sample, options: JackknifeOptions) -> Covariance:
    """The two-way jackknife: a contrast's variance is the largest of V_G, V_H and V_G + V_H - V_I.

    These leave out the clusters of the first column, of the second, and their intersections. No one
    matrix gives all those variances, so the matrix has only the coefficients' own.
    """
    clustered, notes, remedy = sample, [], None
    if options.blocks is not None:
        clustered = _in_blocks(sample, options.blocks)
        notes.append(_blocks_note(sample.dimensions[1], options.blocks))
        remedy = "Use more blocks, or drop those regressors"
    left_out = [LeaveOneOut.of(one_way(clustered, index), sample) for index in (0, 1)]
    first, second = (each.covariance() for each in left_out)
    cells = LeaveOneOut.of(by_intersection(clustered), sample, in_batches=True).covariance()
    two_way = first + second - cells
    candidates = first, second, two_way
    variances = np.array([np.diag(each) for each in candidates])
    names = [*(f"by {each.name}" for each in clustered.dimensions), "two-way"]
    covariance = Covariance(
        nearest_with_variances(two_way, variances.max(axis=0)),
        clustered.n_clusters - 1,
        "Standard errors are the largest of three cluster jackknives: by each column, and two-way "
        "(MacKinnon, Nielsen and Webb 2024).",
        tuple(notes),
        components=dict(zip(names, variances, strict=True)),
        candidates=candidates,
    )
    return without_lost(covariance, clustered, left_out, remedy)


def _in_blocks(sample: Sample, n_blocks: int) -> Sample:
    """Return the sample whose second dimension is blocks of its periods, labelled by their ends.

    Of the T periods that have rows, counted from 0, period t is in block floor(t B / T).
    """
    periods = sample.dimensions[1]
    assert isinstance(periods, Periods)
    if n_blocks > len(periods):
        raise ValueError(
            f"blocks={n_blocks} is too many: {periods.name!r} has {len(periods):,} periods. Use at "
            f"most {len(periods):,}. It is the number of blocks, and the second column is time."
        )
    blocks = periods.ranks * n_blocks // len(periods)
    in_time = periods.numbers.argsort()
    members = np.split(periods.labels[in_time], np.cumsum(np.bincount(blocks))[:-1])
    labels = np.array([f"{each[0]} to {each[-1]}" for each in members], dtype=object)
    return merged(sample, 1, blocks, Dimension(f"blocks of {periods.name}", labels))


def _blocks_note(periods: Dimension, n_blocks: int) -> str:
    """Return the sentence that says how the periods were put into blocks."""
    shortest, n_longer = divmod(len(periods), n_blocks)
    length = f"{shortest:,} or {shortest + 1:,}" if n_longer else f"{shortest:,}"
    return (
        f"The {len(periods):,} periods of {periods.name} are left out in {n_blocks:,} consecutive "
        f"blocks of {length}, so that their shocks may persist. The blocks are our extension."
    )
