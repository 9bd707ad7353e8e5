"""Sums by integer code, and by the occupied combinations of several codes.

A *code* numbers the group, such as a cluster, to which a row belongs. Codes run from 0 to ``size -
1``.

Sum with ``np.bincount``, never ``np.add.at``: that is forty times as slow on arrays whose dtype
has been through a pickle, as on a Dask worker.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from .._thresholds.resources import FEW_COLUMNS, FEW_GROUPS, FEW_ROWS, MAX_TABLE_PER_KEY
from .._typing import Floats, Ints


def indicator(codes: Ints, size: int, weights: Floats | None = None) -> sparse.csc_array:
    """Return the groups' dummies as sparse rows: entry ``[codes[i], i]`` is ``weights[i]``."""
    n = len(codes)
    data = np.ones(n) if weights is None else np.ascontiguousarray(weights)
    return sparse.csc_array((data, codes, np.arange(n + 1, dtype=codes.dtype)), shape=(size, n))


def sum_by(codes: Ints, size: int, values: Floats, weights: Floats | None = None) -> Floats:
    """Sum the rows of ``values``, each times its weight, by code."""
    if 0 < values.shape[1] <= FEW_COLUMNS:
        columns = values.T if weights is None else (each * weights for each in values.T)
        return np.array([np.bincount(codes, each, size) for each in columns], dtype=float).T
    return _times(indicator(codes, size, weights), values)


def _times(matrix: sparse.csc_array, values: Floats) -> Floats:
    """Return ``matrix @ values``, without the copy that SciPy makes of column-major values."""
    is_column_major = values.shape[1] > 0 and values.strides[0] == values.itemsize
    if is_column_major and matrix.shape[0] < FEW_GROUPS:
        return np.array([matrix @ column for column in values.T]).reshape(-1, matrix.shape[0]).T
    return matrix @ values


def products_by(codes: Ints, size: int, left: Floats, right: Floats) -> Floats:
    """Sum the outer products of the rows of ``left`` and ``right`` by code."""
    if left is right and left.shape[1] <= FEW_COLUMNS:
        return _squares_by(codes, size, left)
    products = np.empty((size, left.shape[1], right.shape[1]))
    if len(codes) <= FEW_ROWS and right.shape[1] <= FEW_COLUMNS:
        for j, column in enumerate(left.T):
            products[:, j] = sum_by(codes, size, right, column)
        return products
    by_code = indicator(codes, size)
    if right.shape[1] > FEW_COLUMNS:
        right = np.ascontiguousarray(right)
    for j, column in enumerate(left.T):
        by_code.data = np.ascontiguousarray(column)
        products[:, j] = _times(by_code, right)
    return products


def _squares_by(codes: Ints, size: int, values: Floats) -> Floats:
    """Sum each row's outer product with itself by code. Only one triangle is computed."""
    width = values.shape[1]
    codes = codes.astype(np.intp, copy=False)  # Once, and not for each pair of columns.
    squares = np.empty((size, width, width))
    for i, j in combinations_with_replacement(range(width), 2):
        products = np.multiply(values[:, i], values[:, j], dtype=float)
        squares[:, i, j] = squares[:, j, i] = np.bincount(codes, products, size)
    return squares


def weighted_grams(weights: Floats, x: Floats) -> Floats:
    """Return a stack of matrices x'Wx, with W the diagonal of each column of ``weights``."""
    columns = np.ascontiguousarray(x.T)
    grams = np.empty((weights.shape[1], len(columns), len(columns)))
    for j, column in enumerate(columns):
        grams[:, j, j:] = grams[:, j:, j] = ((columns[j:] * column) @ weights).T
    return grams


def compress(keys: Ints, size: int) -> tuple[Ints, int]:
    """Renumber keys below ``size`` as 0, 1, ... in their order; also return their count."""
    if size > min(MAX_TABLE_PER_KEY * len(keys), np.iinfo(np.int32).max):
        distinct, codes = np.unique(keys, return_inverse=True)
        return codes, len(distinct)
    numbers = np.zeros(size, dtype=np.int32)
    numbers[keys] = 1
    np.cumsum(numbers, out=numbers)
    count = int(numbers[-1]) if size else 0
    return numbers[keys] - np.int32(1), count


def intersect(codes: Sequence[Ints], sizes: Sequence[int]) -> tuple[Ints, int]:
    """Number the occupied combinations of several codes; also return their count."""
    if len(codes) == 1:
        return compress(codes[0], sizes[0])
    joint, size = codes[0], sizes[0]
    for other, other_size in zip(codes[1:], sizes[1:], strict=True):
        joint, size = compress(joint.astype(np.int64) * other_size + other, size * other_size)
    return joint, size


@dataclass(frozen=True)
class Cells:
    """A sparse table of sums: one row for each occupied combination of codes, in lexical order."""

    codes: tuple[Ints, ...]
    """For each dimension, every cell's code in it."""
    sizes: tuple[int, ...]
    """The number of codes in each dimension."""
    values: Floats

    @classmethod
    def of(
        cls,
        codes: Sequence[Ints],
        sizes: Sequence[int],
        values: Floats,
        weights: Floats | None = None,
    ) -> Cells:
        """Sum the rows of ``values``, each times its weight, by their combination of codes."""
        cell, count = intersect(codes, sizes)
        one_row_of = np.empty(count, dtype=np.intp)
        one_row_of[cell] = np.arange(len(cell))
        sums = sum_by(cell, count, values, weights)
        return cls(tuple(column[one_row_of] for column in codes), tuple(sizes), sums)

    def __add__(self, other: Cells) -> Cells:
        codes = [np.concatenate(pair) for pair in zip(self.codes, other.codes, strict=True)]
        return Cells.of(codes, self.sizes, np.concatenate([self.values, other.values]))

    def margin(self, dimensions: Sequence[int]) -> tuple[Ints, int]:
        """Return each cell's code in the intersection of some dimensions, and the codes' count."""
        return intersect([self.codes[d] for d in dimensions], [self.sizes[d] for d in dimensions])


@dataclass(frozen=True)
class Nesting:
    """The finding of whether every level of an inner factor lies in one level of an outer one."""

    outer_of: Ints
    """For each inner level, an outer level in which it was seen; -1 if it was not seen."""
    holds: bool

    @classmethod
    def of(cls, inner: Ints, size: int, outer: Ints) -> Nesting:
        outer_of = np.full(size, -1)
        outer_of[inner] = outer
        return cls(outer_of, bool((outer_of[inner] == outer).all()))

    def __add__(self, other: Nesting) -> Nesting:
        ours, theirs = self.outer_of, other.outer_of
        agree = bool(((ours == theirs) | (ours < 0) | (theirs < 0)).all())
        return Nesting(np.maximum(ours, theirs), self.holds and other.holds and agree)
