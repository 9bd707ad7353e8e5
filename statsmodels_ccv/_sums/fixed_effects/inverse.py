"""A generalised inverse of the fixed effects' cross-products, which gives their hat matrix."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import finalize

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._thresholds.resources import BATCH_FLOATS, MAX_INVERTED_LEVELS
from ..._thresholds.rounding import REDUNDANT_EFFECT
from ..._typing import Floats, Ints
from ..rows import Rows
from .effects import Effects


@dataclass(frozen=True)
class EffectsInverse:
    """The matrix K = diag(own) + net @ core @ net.T, for which D K D' projects on the dummies D.

    The largest set needs only ``own``, however many levels it has. D @ net holds the other sets'
    dummies with that one partialled out. It is sparse, so a few rows involve little of ``core``.
    """

    own: Floats
    """One over the weight of each level of the largest set, and 0 in the other rows of a table."""
    net: sparse.csr_array
    core: Floats
    """A generalised inverse of the cross-products of D @ net."""

    @classmethod
    def of(cls, effects: Effects) -> EffectsInverse:
        """Invert the effects' cross-products, or raise if the smaller sets are too large."""
        require_invertible(effects, MAX_INVERTED_LEVELS, "use cov_type='cluster'")
        eliminated = effects.levels([effects.largest])
        rest = effects.levels(effects.others([effects.largest]))
        own = np.zeros(len(effects.weights))
        own[eliminated] = 1 / effects.weights[eliminated]
        entries = effects.weights[rest] ** -0.5, (rest, np.arange(len(rest)))
        of_unit_length = sparse.csr_array(entries, shape=(len(own), len(rest)))
        sums = effects.gram @ of_unit_length
        net = sparse.csr_array(of_unit_length - sparse.diags_array(own) @ sums)
        core, order = _generalised_inverse(dense_product(sums, net))
        return cls(own, net[:, order], core)

    def __call__(self, sums: Floats) -> Floats:
        """Return the table of effects in the columns that have these sums by level."""
        return self.own[:, None] * sums + self.net @ (self.core @ (self.net.T @ sums))


_latest: dict[int, EffectsInverse] = {}


def inverse_of(effects: Effects) -> EffectsInverse:
    """Return the effects' inverse. It is slow to find but large, so only the latest is kept."""
    inverse = _latest.get(id(effects))
    if inverse is None:
        _latest.clear()
        inverse = _latest[id(effects)] = EffectsInverse.of(effects)
        finalize(effects, _latest.pop, id(effects), None)
    return inverse


def n_inverted(effects: Effects) -> int:
    """Count the levels of all sets but the largest, which is the size of the dense inverse."""
    return len(effects.levels(effects.others([effects.largest])))


def require_invertible(effects: Effects, limit: int, remedy: str) -> None:
    """Refuse effects whose dense inverse would have more than ``limit`` rows."""
    if n_inverted(effects) > limit:
        names = ", ".join(effects.names[index] for index in effects.others([effects.largest]))
        raise ValueError(
            f"this method refits the absorbed effects, and the {n_inverted(effects):,} levels of "
            f"{names} are too many: beside the largest set, the limit is {limit:,}. Cluster at a "
            f"level that contains all the effects, or {remedy}."
        )


def sparse_dummies(effects: Effects, rows: Rows) -> sparse.csr_array:
    """Return D: the rows' whitened dummies and slopes, with a column for each row of a table."""
    owners = [*effects.sets, *effects.slope_sets]
    firsts = np.cumsum([0, *np.take(effects.sizes, owners)])
    levels = np.column_stack([rows.effects[index] for index in owners]) + firsts[:-1]
    values = np.ones(levels.shape)
    for position, (_, column) in enumerate(rows.slopes, start=len(effects.sets)):
        values[:, position] = column
    starts = np.arange(len(rows) + 1) * len(owners)
    entries = rows.whiten(values).ravel(), levels.ravel(), starts
    return sparse.csr_array(entries, shape=(len(rows), firsts[-1]))


def dense_product(left: sparse.csr_array, right: sparse.csr_array) -> Floats:
    """Return left'right as an array, a few rows at a time, since a sparse copy would be larger."""
    transposed = sparse.csr_array(left.T)
    product = np.empty((left.shape[1], right.shape[1]))
    length = BATCH_FLOATS // max(right.shape[1], 1)
    for start in range(0, len(product), length):
        product[start : start + length] = (transposed[start : start + length] @ right).toarray()
    return product


def _generalised_inverse(gram: Floats) -> tuple[Floats, Ints]:
    """Invert a Gram matrix in place. Also return the order that its rows and columns are then in.

    Cholesky's factorisation with pivoting puts the redundant columns last. Their entries are 0.
    """
    if not gram.size or gram.diagonal().max() <= REDUNDANT_EFFECT:
        return np.zeros_like(gram), np.arange(len(gram))
    factor, pivots, rank, _ = lapack.dpstrf(gram.T, tol=REDUNDANT_EFFECT, overwrite_a=True)
    factor[:, rank:] = 0
    redundant = np.arange(rank, len(gram))
    factor[redundant, redundant] = 1
    inverse = lapack.dpotri(factor, overwrite_c=True)[0].T
    inverse[redundant, redundant] = 0
    for row in range(len(inverse)):  # LAPACK fills only one triangle.
        inverse[row, row:] = inverse[row:, row]
    return inverse, pivots - 1
