"""Sums by integer code, and by the occupied combinations of several codes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._typing import Floats, Ints

_FEW_COLUMNS = 3
"""Up to here, counting column by column beats building a sparse matrix."""


def indicator(codes: Ints, size: int, weights: Floats | None = None) -> sparse.csc_array:
    """The ``size`` by n matrix whose column i holds ``weights[i]`` in row ``codes[i]``."""
    n = len(codes)
    data = np.ones(n) if weights is None else np.ascontiguousarray(weights)
    return sparse.csc_array((data, codes, np.arange(n + 1, dtype=codes.dtype)), shape=(size, n))


def sum_by(codes: Ints, size: int, values: Floats, weights: Floats | None = None) -> Floats:
    """Sum the rows of ``values``, each times its weight, by code."""
    if 0 < values.shape[1] <= _FEW_COLUMNS:
        columns = values.T if weights is None else (each * weights for each in values.T)
        return np.array([np.bincount(codes, each, size) for each in columns], dtype=float).T
    return _times(indicator(codes, size, weights), values)


def _times(matrix: sparse.csc_array, values: Floats) -> Floats:
    if values.shape[1] and values.strides[0] == values.itemsize and matrix.shape[0] < 2**12:
        return np.array([matrix @ column for column in values.T]).reshape(-1, matrix.shape[0]).T
    return matrix @ values


def products_by(codes: Ints, size: int, left: Floats, right: Floats) -> Floats:
    """Sum the outer products of the rows of ``left`` and ``right`` by code."""
    by_code = indicator(codes, size)
    products = np.empty((size, left.shape[1], right.shape[1]))
    if left is right and left.shape[1] <= _FEW_COLUMNS:
        for j, column in enumerate(left.T):
            by_code.data = np.ascontiguousarray(column)
            products[:, j, j:] = products[:, j:, j] = _times(by_code, right[:, j:])
        return products
    right = right if right.shape[1] <= _FEW_COLUMNS else np.ascontiguousarray(right)
    for j, column in enumerate(left.T):
        by_code.data = np.ascontiguousarray(column)
        products[:, j] = _times(by_code, right)
    return products


def weighted_grams(weights: Floats, x: Floats) -> Floats:
    """x'Wx for each column of weights."""
    columns = np.ascontiguousarray(x.T)
    grams = np.empty((weights.shape[1], len(columns), len(columns)))
    for j, column in enumerate(columns):
        grams[:, j, j:] = grams[:, j:, j] = ((columns[j:] * column) @ weights).T
    return grams


def compress(keys: Ints, size: int) -> tuple[Ints, int]:
    """Renumber keys below ``size`` as 0, 1, ... in their order; also return their count."""
    if size > min(8 * len(keys), np.iinfo(np.int32).max):
        distinct, codes = np.unique(keys, return_inverse=True)
        return codes, len(distinct)
    numbers = np.zeros(size, dtype=np.int32)
    numbers[keys] = 1
    np.cumsum(numbers, out=numbers)
    return numbers[keys] - np.int32(1), int(numbers[-1]) if size else 0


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
    """One row of sums for each occupied combination of codes, in lexical order."""

    codes: tuple[Ints, ...]
    sizes: tuple[int, ...]
    values: Floats

    @classmethod
    def of(
        cls,
        codes: Sequence[Ints],
        sizes: Sequence[int],
        values: Floats,
        weights: Floats | None = None,
    ) -> Cells:
        cell, count = intersect(codes, sizes)
        member = np.empty(count, dtype=np.intp)
        member[cell] = np.arange(len(cell))
        sums = sum_by(cell, count, values, weights)
        return cls(tuple(column[member] for column in codes), tuple(sizes), sums)

    def __add__(self, other: Cells) -> Cells:
        codes = [np.concatenate(pair) for pair in zip(self.codes, other.codes, strict=True)]
        return Cells.of(codes, self.sizes, np.concatenate([self.values, other.values]))

    def margin(self, dimensions: Sequence[int]) -> tuple[Ints, int]:
        """Each cell's code in the intersection of some dimensions, and the number of codes."""
        return intersect([self.codes[d] for d in dimensions], [self.sizes[d] for d in dimensions])


@dataclass(frozen=True)
class Nesting:
    """Whether every level of one factor lies inside a single level of another."""

    outer_of: Ints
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
