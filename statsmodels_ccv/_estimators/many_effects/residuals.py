"""The covariance of a regression's residuals under a working model, in sparse factors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._sums.fixed_effects.effects import Effects
from ..._sums.fixed_effects.inverse import dense_product, inverse_of, sparse_dummies
from ..._sums.grouping import compress, indicator, products_by
from ..._sums.rows import Rows
from ..._thresholds.resources import FEW_INVERTED_LEVELS, MAX_BATCH_GRAMS
from ..._typing import Floats, Ints


@dataclass(frozen=True)
class ResidualCovariance:
    """A matrix B with a row and a column for each row of the data. It is never formed.

    It is the identity plus three terms. The largest set of effects gives ``left[i] @ right[j]`` to
    rows i and j of one level. The other sets give Z core Z', where Z is ``dummies @ net``. The
    regressors give x x_core x'.
    """

    levels: Ints
    """Each row's level in the largest set."""
    left: Floats
    right: Floats
    dummies: sparse.csr_array
    net: sparse.csr_array
    core: Floats
    x: Floats
    x_core: Floats

    @classmethod
    def of_effects(cls, effects: Effects, rows: Rows) -> ResidualCovariance:
        """Return I - P, where P projects on the effects: it leaves the regressors out."""
        inverse = inverse_of(effects)
        dummies = sparse_dummies(effects, rows)
        owners = np.array([*effects.sets, *effects.slope_sets])
        scaled = dummies.data * np.sqrt(inverse.own)[dummies.indices]
        largest = scaled.reshape(len(rows), -1)[:, owners == effects.largest]
        levels = rows.effects[effects.largest]
        no_x, no_core = np.zeros((len(rows), 0)), np.zeros((0, 0))
        return cls(levels, -largest, largest, dummies, inverse.net, -inverse.core, no_x, no_core)

    @classmethod
    def for_whitened_errors(cls, effects: Effects, rows: Rows) -> ResidualCovariance:
        """Return I - H, the covariance of the whitened residuals if whitened errors are iid."""
        return replace(cls.of_effects(effects, rows), x=rows.x, x_core=-np.eye(rows.x.shape[1]))

    @classmethod
    def for_equal_variances(cls, effects: Effects, rows: Rows) -> ResidualCovariance:
        """Return the covariance of a weighted fit's raw residuals if the raw errors are iid.

        It is W^(-1/2) (I - H) W (I - H) W^(-1/2). The product is expanded one projection at a
        time: each Z Z' brings the terms Z (Z'WZ) Z' - Z V' - V Z', where V is W Z less its
        projections on what came before.
        """
        assert rows.root_weights is not None
        root = rows.root_weights[:, None]
        weights = root**2
        plain, inverse = cls.of_effects(effects, rows), inverse_of(effects)
        levels, largest, dummies, net = plain.levels, plain.right, plain.dummies, plain.net

        by_level = products_by(levels, effects.sizes[effects.largest], largest, weights * largest)
        squared = np.einsum("ip,ipq->iq", largest, by_level[levels])
        left = np.hstack([squared - weights * largest, -largest]) / root
        right = np.hstack([largest, weights * largest]) / root

        weighted = sparse.csr_array(dummies.multiply(weights))
        sums = sparse.csr_array(dummies.T @ weighted) @ net
        both_nets = sparse.block_array(
            [[net, sparse.diags_array(inverse.own) @ sums], [None, -net]]
        )
        both = sparse.csr_array(sparse.hstack([dummies, weighted]).multiply(1 / root))
        core = np.zeros((2 * len(inverse.core),) * 2)
        first, second = slice(len(inverse.core)), slice(len(inverse.core), None)
        core[first, first] = inverse.core @ dense_product(net, sums) @ inverse.core
        core[first, second] = core[second, first] = inverse.core

        wx = weights * rows.x
        x = np.hstack([rows.x, wx - dummies @ inverse(dummies.T @ wx)]) / root
        identity = np.eye(rows.x.shape[1])
        x_core = np.block([[rows.x.T @ wx, -identity], [-identity, np.zeros_like(identity)]])
        return cls(levels, left, right, both, sparse.csr_array(both_nets), core, x, x_core)

    # The blocks of small clusters, many at a time

    def blocks(self, members: Ints) -> Floats:
        """Return B_gg for clusters of equal size, whose rows are in the rows of ``members``."""
        levels, x = self.levels[members], self.x[members]
        blocks = self.left[members] @ self.right[members].swapaxes(1, 2)
        blocks *= levels[:, :, None] == levels[:, None, :]
        blocks += np.eye(members.shape[1]) + x @ self.x_core @ x.swapaxes(1, 2)
        cored, z = self._of_all_levels(members) if self._is_narrow else self._of_touched(members)
        return blocks + cored @ z.swapaxes(1, 2)

    def floats_in_blocks(self, clusters: Ints, sizes: Ints) -> Ints:
        """Return, for each cluster, a bound on the size of the arrays that `blocks` needs."""
        if self._is_narrow:
            return sizes * np.maximum(sizes, len(self.core))
        is_met = sparse.csr_array(indicator(clusters, len(sizes)) @ abs(self.dummies), dtype=bool)
        n_touched = np.minimum(is_met @ np.diff(self.net.indptr).astype(np.int64), len(self.core))
        return np.maximum(sizes, n_touched) ** 2

    @property
    def _is_narrow(self) -> bool:
        """Whether Z has so few columns that it is quicker to keep them all."""
        return len(self.core) <= FEW_INVERTED_LEVELS and np.prod(self.net.shape) <= MAX_BATCH_GRAMS

    @cached_property
    def _tables(self) -> tuple[Floats, Floats]:
        """The tables from which Z @ core and Z are looked up."""
        return self.net @ self.core, self.net.toarray()

    def _of_all_levels(self, members: Ints) -> list[Floats]:
        """Return each cluster's Z @ core and Z."""
        dummies = self.dummies[members.ravel()]
        return [(dummies @ table).reshape(*members.shape, len(self.core)) for table in self._tables]

    def _of_touched(self, members: Ints) -> list[Floats]:
        """Return each cluster's Z @ core and Z, in only the columns in which its Z is not 0."""
        count, size = members.shape
        entries = (self.dummies[members.ravel()] @ self.net).tocoo()
        cluster = entries.row.astype(np.int64) // size
        cell, n_cells = compress(cluster * len(self.core) + entries.col, count * len(self.core))
        cluster_of = np.empty(n_cells, dtype=int)
        cluster_of[cell] = cluster
        place = cell - np.searchsorted(cluster_of, np.arange(count))[cluster]
        touched = np.zeros((count, place.max(initial=0) + 1), dtype=int)
        touched[cluster, place] = entries.col
        z = np.zeros((count, size, touched.shape[1]))
        z[cluster, entries.row % size, place] = entries.data
        if not self.core.size:
            return [z, z]
        return [z @ self.core[touched[:, :, None], touched[:, None, :]], z]

    # The block of one large cluster

    def multiplier(self, members: Ints) -> Callable[[Floats], Floats]:
        """Return the function that multiplies columns by B_gg, for the cluster with these rows."""
        levels = np.unique(self.levels[members], return_inverse=True)[1]
        left, right = (by_level(levels, each[members]) for each in (self.left, self.right))
        dummies, met = _without_empty_columns(self.dummies[members])
        net, touched = _without_empty_columns(self.net[met])
        core = self.core if len(touched) == len(self.core) else self.core[np.ix_(touched, touched)]
        x = self.x[members]
        right_t, dummies_t, net_t = right.T, dummies.T, net.T

        def multiply(v: Floats) -> Floats:
            others = dummies @ (net @ (core @ (net_t @ (dummies_t @ v))))
            return v + left @ (right_t @ v) + others + x @ (self.x_core @ (x.T @ v))

        return multiply


def by_level(levels: Ints, values: Floats) -> sparse.csr_array:
    """Spread the columns of ``values`` out, so that each level has columns of its own."""
    n, width = values.shape
    columns = levels[:, None].astype(np.int64) * width + np.arange(width)
    entries = values.ravel(), columns.ravel(), np.arange(n + 1) * width
    return sparse.csr_array(entries, shape=(n, (int(levels.max()) + 1) * width))


def _without_empty_columns(matrix: sparse.csr_array) -> tuple[sparse.csr_array, Ints]:
    """Return the matrix without its empty columns, and the positions of those that remain."""
    columns, count = compress(matrix.indices, matrix.shape[1])
    kept = np.empty(count, dtype=int)
    kept[columns] = matrix.indices
    entries = matrix.data, columns, matrix.indptr
    return sparse.csr_array(entries, shape=(matrix.shape[0], count)), kept
