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

from ..._thresholds.rounding import ROW_ORDER_DECIMALS, SINGULAR
from ..._typing import Floats, Ints
from ..canonical_order import row_order
from ..grouping import Cells, indicator, products_by
from ..rows import Rows, require_memory
from ..sample import Sample
from ..transforms import with_explicit_effects


@dataclass(frozen=True)
class CollapsedRegression:
    """A regression with a row for each cell, in which the *permuted* regressors are constant.

    In ``z`` and ``e``, a cell's entry is its weighted mean times the root of its weight.
    """

    z: Floats
    """An orthonormal basis of the regressors that are not permuted."""
    e: Floats
    """Two columns: the first permuted regressor with all others partialled out; the residual."""
    root_weights: Floats
    clusters: Ints
    periods: Ints
    values: Floats
    """The permuted regressors, as they stand in the data."""
    effects: sparse.csc_array | None
    """The orthonormal dummies of the largest absorbed set, as rows. The others are in ``z``."""
    varying: Floats
    """The directions of ``z`` that vary within cells, as columns."""
    within_products: Floats
    """For each cluster, the products of those with themselves and with ``e``, within cells."""

    @classmethod
    def by_cluster(
        cls, sample: Sample, permuted: list[int], n_periods: int, absorbed: int | None
    ) -> CollapsedRegression:
        """Collapse to cells of cluster, period, and level of the largest absorbed set.

        The rows carry the permuted regressors as their doses. Their period is their level in the
        set ``absorbed``, or without one their arm.
        """
        regression, largest = _with_largest_set_absorbed(sample)
        to_ze = _rotation_to_z_and_e(regression.basis[permuted])
        size = sample.sizes[0]
        width = to_ze.shape[1] - 1
        n_levels = 1 if sample.effects is None or largest is None else sample.effects.sizes[largest]
        sums_of = partial(_cell_sums, to_ze, (size, n_periods, n_levels), absorbed, largest)
        cells = regression.total(sums_of, min(size * n_periods * n_levels, sample.nobs) // 4)
        clusters, periods, levels = cells.codes
        weights, totals, values = np.split(cells.values, [1, 3 + width], axis=1)
        root_weights = np.sqrt(weights[:, 0])
        z, e = np.split(totals / root_weights[:, None], [width], axis=1)

        within_shares, directions = np.linalg.eigh(np.eye(width) - z.T @ z)
        varying = directions[:, within_shares > SINGULAR]
        within = np.zeros((size, varying.shape[1], varying.shape[1] + 2))
        if varying.size:
            require_memory(within.size, "Reassigning clusters", "Absorb the dummies.")
            within = regression.total(partial(_varying_products, to_ze, varying, size), size)
            means = z @ varying
            within -= products_by(clusters, size, means, np.hstack([means, e]))
        effects = None if largest is None else _dummies(levels, n_levels, root_weights)
        return cls(
            z, e, root_weights, clusters, periods, values / weights, effects, varying, within
        )

    @classmethod
    def by_row(
        cls, sample: Sample, permuted: list[int], order: Ints
    ) -> tuple[CollapsedRegression, Rows]:
        """Make each row its own cell and cluster, in this order. Also return the ordered rows."""
        regression, largest = _with_largest_set_absorbed(sample)
        rows = regression.source.collect().select(order)
        assert rows.treatment.doses is not None
        n = len(rows)
        root_weights = rows.whiten(np.ones((n, 1)))[:, 0]
        z, e = _z_and_e(_rotation_to_z_and_e(regression.basis[permuted]), rows)
        effects = None
        if sample.effects is not None and largest is not None:
            effects = _dummies(rows.effects[largest], sample.effects.sizes[largest], root_weights)
        collapsed = cls(
            z,
            e,
            root_weights,
            clusters=np.arange(n),
            periods=np.zeros(n, dtype=int),
            values=rows.treatment.doses,
            effects=effects,
            varying=np.zeros((z.shape[1], 0)),
            within_products=np.zeros((n, 0, 2)),
        )
        return collapsed, rows


def order_of_rows(sample: Sample) -> Ints:
    """Return an order of the rows in which a seed's draws do not depend on how they were sorted."""
    rows = sample.source.collect()
    assert rows.treatment.doses is not None
    residuals = np.round(rows.y / rows.y.std(), ROW_ORDER_DECIMALS)
    return row_order(sample, [*rows.treatment.doses.T, residuals])


def can_collapse(sample: Sample) -> bool:
    """Whether the absorbed effects are few enough for a `CollapsedRegression`."""
    if sample.effects is None:
        return True
    largest = sample.effects.largest_without_slopes
    return sample.effects.fit_as_columns([] if largest is None else [largest])


def _with_largest_set_absorbed(sample: Sample) -> tuple[Sample, int | None]:
    """Make columns of all absorbed sets but the largest that has no slopes. Also return that."""
    if sample.effects is None:
        return sample, None
    largest = sample.effects.largest_without_slopes
    remedy = "Use res.wild_test, which can refit more"
    return with_explicit_effects(sample, [] if largest is None else [largest], remedy), largest


def _rotation_to_z_and_e(contrasts: Floats) -> Floats:
    """Return the matrix that takes x to ``z`` and the first column of ``e``.

    ``contrasts`` are the permuted regressors' rows of the sample's basis.
    """
    lengths = np.linalg.norm(contrasts, axis=1, keepdims=True)
    contrasts = contrasts / lengths
    first = np.linalg.pinv(contrasts)[:, :1] / lengths[0]
    return np.hstack([null_space(contrasts), first])


def _z_and_e(to_ze: Floats, rows: Rows) -> list[Floats]:
    return np.split(np.column_stack([rows.x @ to_ze, rows.y]), [-2], axis=1)


def _cell_sums(
    to_ze: Floats, sizes: tuple[int, ...], absorbed: int | None, largest: int | None, rows: Rows
) -> Cells:
    """Return each cell's weight, and its weighted sums of z, e and the permuted regressors."""
    arms, doses, _ = rows.treatment
    assert doses is not None
    periods = arms if absorbed is None else rows.effects[absorbed]
    levels = np.zeros_like(periods) if largest is None else rows.effects[largest]
    ones = rows.whiten(np.ones((len(rows), 1)))
    columns = np.vstack([ones.T, to_ze.T @ rows.x.T, rows.y, rows.whiten(doses).T]).T
    return Cells.of([rows.clusters[0], periods, levels], sizes, columns, rows.root_weights)


def _varying_products(to_ze: Floats, varying: Floats, size: int, rows: Rows) -> Floats:
    """Return each cluster's products of z's varying directions with themselves and with e."""
    z, e = _z_and_e(to_ze, rows)
    z = z @ varying
    return products_by(rows.clusters[0], size, z, np.hstack([z, e]))


def _dummies(codes: Ints, size: int, root_weights: Floats) -> sparse.csc_array:
    """Return a factor's whitened dummies as sparse rows of unit length."""
    lengths = np.sqrt(np.bincount(codes, root_weights**2, size))
    return indicator(codes, size, root_weights / lengths[codes])
