"""A regression collapsed to cells within which some of its regressors are constant.

Those regressors can then be given other values, and the model refitted, at a cost that does not
depend on the number of rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from ..._typing import Floats, Ints
from ..grouping import Cells, indicator, products_by
from ..rows import Rows, require_memory
from ..sample import Sample
from ..transforms import with_explicit_effects


@dataclass(frozen=True)
class CollapsedRegression:
    """``z`` is an orthonormal basis of the regressors that stay. ``e`` has two columns.

    They are the first moving regressor, with ``z`` partialled out, and the residual. A cell's entry
    is its weighted mean times ``root``, the root of its weight.
    """

    z: Floats
    e: Floats
    root: Floats
    clusters: Ints
    periods: Ints
    values: Floats
    """Of the moving regressors, as they stand in the data."""
    effects: sparse.csc_array | None
    """The orthonormal dummies of the largest absorbed set, as rows. The others are in ``z``."""
    varying: Floats
    """The directions of ``z`` that vary within cells."""
    inside: Floats
    """For each cluster, the products of those with themselves and with ``e``, within cells."""

    @classmethod
    def by_cluster(
        cls, sample: Sample, moving: list[int], n_periods: int, absorbed: int | None
    ) -> CollapsedRegression:
        """Rows' doses are the moving values. Their period is an absorbed set, or else their arm."""
        level, to_ze, largest = _parted(sample, moving)
        size, width = sample.sizes[0], to_ze.shape[1] - 1
        n_levels = level.effects.sizes[largest] if level.effects and largest is not None else 1
        sizes = (size, n_periods, n_levels)
        sums_of = partial(_cell_sums, to_ze, sizes, absorbed, largest)
        cells = level.total(sums_of, min(size * n_periods * n_levels, level.nobs) // 4)
        weights, totals, values = np.split(cells.values, [1, 3 + width], axis=1)
        root = np.sqrt(weights[:, 0])
        z, e = np.split(totals / root[:, None], [width], axis=1)
        spreads, directions = np.linalg.eigh(np.eye(width) - z.T @ z)
        varying = directions[:, spreads > 1e-10]
        inside = np.zeros((size, varying.shape[1], varying.shape[1] + 2))
        if varying.size:
            require_memory(inside.size, "Reassigning clusters", "Absorb the dummies.")
            inside = level.total(partial(_products, to_ze, varying, size), size)
            means = z @ varying
            inside -= products_by(cells.codes[0], size, means, np.hstack([means, e]))
        effects = None if largest is None else _dummies(cells.codes[2], n_levels, root)
        clusters, periods, _ = cells.codes
        return cls(z, e, root, clusters, periods, values / weights, effects, varying, inside)

    @classmethod
    def by_row(cls, sample: Sample, moving: list[int]) -> tuple[CollapsedRegression, Rows]:
        """Each row is its own cell and cluster. Also return the rows, in the order of the cells."""
        level, to_ze, largest = _parted(sample, moving)
        rows = level.source.collect()
        # A seed then gives the same draws whatever the order of the rows.
        ranks = np.round(rows.y / rows.y.std(), 7)
        assert rows.treatment.doses is not None
        rows = rows.select(np.lexsort([*rows.treatment.doses.T, ranks]))
        assert rows.treatment.doses is not None
        n, root = len(rows), rows.whiten(np.ones((len(rows), 1)))[:, 0]
        z, e = np.split(_columns(to_ze, rows), [-2], axis=1)
        effects = None
        if level.effects and largest is not None:
            effects = _dummies(rows.effects[largest], level.effects.sizes[largest], root)
        where = np.arange(n), np.zeros(n, dtype=int), rows.treatment.doses
        return cls(
            z, e, root, *where, effects, np.zeros((z.shape[1], 0)), np.zeros((n, 0, 2))
        ), rows


def _parted(sample: Sample, moving: list[int]) -> tuple[Sample, Floats, int | None]:
    """The regression, the matrix that takes its x to z and the first of e, and the set kept out."""
    largest = sample.effects.largest if sample.effects else None
    level = sample if largest is None else with_explicit_effects(sample, [largest])
    lengths = np.linalg.norm(level.basis[moving], axis=1, keepdims=True)
    contrasts = level.basis[moving] / lengths
    first = np.linalg.pinv(contrasts)[:, :1] / lengths[0]
    return level, np.hstack([null_space(contrasts), first]), largest


def _columns(to_ze: Floats, rows: Rows) -> Floats:
    return np.column_stack([rows.x @ to_ze, rows.y])


def _cell_sums(
    to_ze: Floats, sizes: tuple[int, ...], absorbed: int | None, largest: int | None, rows: Rows
) -> Cells:
    """The weight, the weighted sums of z and e, and those of the moving values."""
    arms, doses, _ = rows.treatment
    assert doses is not None
    periods = arms if absorbed is None else rows.effects[absorbed]
    levels = np.zeros_like(periods) if largest is None else rows.effects[largest]
    ones = rows.whiten(np.ones((len(rows), 1)))
    columns = np.vstack([ones.T, to_ze.T @ rows.x.T, rows.y, rows.whiten(doses).T]).T
    return Cells.of([rows.clusters[0], periods, levels], sizes, columns, rows.root_weights)


def _products(to_ze: Floats, varying: Floats, size: int, rows: Rows) -> Floats:
    z, e = np.split(_columns(to_ze, rows), [-2], axis=1)
    return products_by(rows.clusters[0], size, z @ varying, np.hstack([z @ varying, e]))


def _dummies(codes: Ints, size: int, root: Floats) -> sparse.csc_array:
    return indicator(codes, size, root / np.sqrt(np.bincount(codes, root**2, size))[codes])
