"""Sums over random halves of the rows, for the sample splitting of ccv."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement, pairwise, product

import numpy as np

from ..._thresholds.resources import FEW_CELLS, FEW_COLUMNS, ROWS_PER_LOOPED_CELL
from ..._thresholds.rounding import SINGULAR
from ..._typing import Floats
from ..grouping import indicator, products_by, weighted_grams
from ..rows import Rows
from ..sample import Sample, scores
from .arms import by_arm
from .two_means import regressors_by_cell

_BITS_OF_BYTE = ((np.arange(256)[:, None] >> np.arange(8)) & 1).astype(float)
"""For each value of a byte, its eight bits, from the lowest."""


@dataclass(frozen=True)
class Splits:
    """Sums of scores over random halves of the rows, as in Abadie et al. (2023, section 4).

    Each split refits the model on the half Z = 0, and the scores use that fit's residuals.
    """

    counts: Floats
    """The number of rows in the half Z = 1, by cluster, arm and split."""
    sums: Floats
    """The sums of the scores in that half, by cluster, arm, split and regressor."""
    totals: Floats
    """The same sums over both halves."""
    squares: Floats
    """For each split, the sum of the scores' outer products in the half Z = 1."""

    @classmethod
    def of(cls, sample: Sample, seed: int, n_splits: int) -> Splits:
        """Make up to 64 splits, one for each bit of a row's random word."""
        size = 2 * sample.sizes[0]
        is_small = sample.rank <= FEW_COLUMNS and size <= FEW_CELLS
        read = _from_monomials if is_small else _in_two_passes
        counts, sums, totals, squares = read(sample, seed, n_splits, size)
        sums, totals = sums.swapaxes(1, 2), totals.swapaxes(1, 2)
        return cls(by_arm(counts), by_arm(sums), by_arm(totals), squares)


def _shifts(gram: Floats, score: Floats) -> Floats:
    """Return each split's estimates less the whole sample's, as columns, from its x'x and x'u."""
    return np.einsum("sij,sj->is", np.linalg.pinv(gram, SINGULAR, hermitian=True), score)


def _to_residuals(shifts: Floats) -> Floats:
    """Return the matrix that takes ``[x, y]`` to each split's residuals."""
    return np.vstack([-shifts, np.ones(shifts.shape[1])])


def _in_two_passes(sample: Sample, seed: int, n_splits: int, size: int) -> tuple[Floats, ...]:
    """Read the rows once to fit on each half Z = 0, and again to sum the scores."""
    shifts = _shifts(*sample.total(partial(_half_fit, seed, n_splits)))
    return sample.total(partial(_half_scores, seed, shifts, size), size)


def _from_monomials(sample: Sample, seed: int, n_splits: int, size: int) -> tuple[Floats, ...]:
    """Find the same sums in one reading, which is faster with few columns.

    A split's residual is linear in ``[x, y]``. So its scores are combinations of the products of
    two columns, and their squares of the products of four, and those can be summed before the fit.
    """
    r = sample.rank
    # Column r is y. A score has at least one factor from x, and its square at least two.
    pairs = [each for each in combinations_with_replacement(range(r + 1), 2) if each[0] < r]
    fours = [each for each in combinations_with_replacement(range(r + 1), 4) if each[1] < r]
    sums_of = partial(_monomials, seed, n_splits, size, pairs, fours)
    sums = sample.total(sums_of, ROWS_PER_LOOPED_CELL * size)
    position = {monomial: i for i, monomial in enumerate([(), *pairs, *fours])}

    def tensor(*shape: int) -> Floats:
        """Arrange the sums by cell, by the column of each factor, and by split."""
        found = [position[tuple(sorted(each))] for each in product(*map(range, shape))]
        return sums[:, found].reshape(size, *shape, n_splits + 1)

    half, whole = np.split(tensor(r, r + 1), [n_splits], axis=3)
    other_half = np.moveaxis((whole - half).sum(axis=0), 2, 0)
    to_residuals = _to_residuals(_shifts(other_half[:, :, :r], other_half[:, :, r]))
    quartic = tensor(r, r, r + 1, r + 1).sum(axis=0)[..., :-1]
    return (
        sums[:, 0, :-1],
        np.einsum("ciks,ks->cis", half, to_residuals),
        whole[..., 0] @ to_residuals,
        np.einsum("ijkls,ks,ls->sij", quartic, to_residuals, to_residuals),
    )


def _monomials(
    seed: int,
    n_splits: int,
    size: int,
    pairs: Sequence[tuple[int, ...]],
    fours: Sequence[tuple[int, ...]],
    rows: Rows,
) -> Floats:
    """Sum 1 and the products of these columns of ``[x, y]``, by cell, monomial and split.

    A split's sum is over its half Z = 1. One more "split" at the end holds all the rows.
    """
    words = _words(seed, rows.start, len(rows))
    repays_table = len(rows) >= size * len(_BITS_OF_BYTE)
    x_by_cell = regressors_by_cell(size, rows) if repays_table else None
    if x_by_cell is None:
        return _monomials_of_rows(words, n_splits, size, pairs, fours, rows)
    return _monomials_of_arms(
        x_by_cell, _powers_of_outcome(words, n_splits, size, rows), pairs, fours
    )


def _powers_of_outcome(words: np.ndarray, n_splits: int, size: int, rows: Rows) -> Floats:
    """Sum 1, y and y^2 by cell, power and split, with a last "split" that holds all the rows.

    Each byte of a row's word holds eight splits. So the rows are summed by cell and by the value
    of that byte, and a split's sum is that over the values in which its bit is set.
    """
    n_values = len(_BITS_OF_BYTE)
    first_of_cell = rows.arms * n_values
    powers = None, rows.y, rows.y**2  # Without weights, bincount counts.
    in_halves = []
    for byte in _bytes(words, n_splits).T:
        codes = first_of_cell + byte
        sums = [np.bincount(codes, power, size * n_values) for power in powers]
        by_value = np.reshape(sums, (len(powers), size, n_values))
        in_halves.append(by_value @ _BITS_OF_BYTE)
    by_split = np.dstack(in_halves)[:, :, :n_splits]
    return np.dstack([by_split, by_value.sum(axis=2)]).swapaxes(0, 1)


def _monomials_of_arms(
    x_by_cell: Floats,
    powers: Floats,
    pairs: Sequence[tuple[int, ...]],
    fours: Sequence[tuple[int, ...]],
) -> Floats:
    """Find `_monomials` where, within a cell, each is a constant times one of the powers of y."""
    r = x_by_cell.shape[1]
    sums = []
    for monomial in [(), *pairs, *fours]:
        constants = x_by_cell[:, [j for j in monomial if j < r]].prod(axis=1, keepdims=True)
        sums.append(constants * powers[:, monomial.count(r)])
    return np.stack(sums, axis=1)


def _monomials_of_rows(
    words: np.ndarray,
    n_splits: int,
    size: int,
    pairs: Sequence[tuple[int, ...]],
    fours: Sequence[tuple[int, ...]],
    rows: Rows,
) -> Floats:
    """Find `_monomials` for any regressors, by multiplying them out in every row."""
    cells = rows.arms
    order = np.argsort(cells.astype(np.uint16), kind="stable")
    bits = _bits(words[order], n_splits)
    columns = [each.take(order) for each in (*rows.x.T, rows.y)]
    values = np.empty((1 + len(pairs) + len(fours), len(rows)))
    values[0] = 1
    by_pair = dict(zip(pairs, values[1:], strict=False))
    for (i, j), out in by_pair.items():
        np.multiply(columns[i], columns[j], out=out)
    for (i, j, k, m), out in zip(fours, values[1 + len(pairs) :], strict=True):
        np.multiply(by_pair[i, m], by_pair[j, k], out=out)
    sums = np.zeros((size, len(values), n_splits + 1))
    edges = [0, *np.cumsum(np.bincount(cells)).tolist()]
    for cell, (first, last) in enumerate(pairwise(edges)):
        half = np.ones((last - first, n_splits + 1))
        half[:, :-1] = bits[first:last]
        sums[cell] = values[:, first:last] @ half
    return sums


def halves(seed: int, n_splits: int, start: int, n: int) -> Floats:
    """Return Z for n rows from position ``start``. Split s reads bit s of a row's random word."""
    return _bits(_words(seed, start, n), n_splits).astype(float)


def _bits(words: np.ndarray, count: int) -> np.ndarray:
    """Return the lowest ``count`` bits of each 64-bit word, as a row of zeros and ones."""
    packed = np.ascontiguousarray(_bytes(words, count))
    return np.unpackbits(packed, bitorder="little").reshape(len(words), -1)[:, :count]


def _bytes(words: np.ndarray, n_bits: int) -> np.ndarray:
    """Return the bytes that hold the lowest ``n_bits`` of each 64-bit word, as a row."""
    return words.view(np.uint8).reshape(-1, 8)[:, : (n_bits + 7) // 8]


def _words(seed: int, start: int, n: int) -> np.ndarray:
    """Return a random 64-bit word for each row, which depends only on the seed and its position."""
    if start < 0:
        raise ValueError(
            "ccv visits the rows twice, but their order changed in between, as it can after a "
            "shuffle or a merge. Persist the data first, or use cov_type='ccv-analytic'."
        )
    return np.random.PCG64(seed).advance(start).random_raw(n).astype("<u8", copy=False)


def _half_fit(seed: int, n_splits: int, rows: Rows) -> tuple[Floats, Floats]:
    """Return each split's x'x and x'u over its half Z = 0."""
    half = halves(seed, n_splits, rows.start, len(rows))
    gram = rows.x.T @ rows.x - weighted_grams(half, rows.x)
    return gram, rows.y @ rows.x - half.T @ scores(rows)


def _half_scores(seed: int, shifts: Floats, size: int, rows: Rows) -> tuple[Floats, ...]:
    """Return one block's part of the fields of `Splits`, given each split's fit."""
    arms, columns = rows.arms, rows.columns
    half = halves(seed, shifts.shape[1], rows.start, len(rows))
    to_residuals = _to_residuals(shifts)
    residuals = columns @ to_residuals
    # The same product, summed in whichever order is cheaper.
    if to_residuals.shape[0] < to_residuals.shape[1]:
        totals = products_by(arms, size, rows.x, columns) @ to_residuals
    else:
        totals = products_by(arms, size, rows.x, residuals)
    residuals *= half
    counts = indicator(arms, size) @ half
    sums = products_by(arms, size, rows.x, residuals)
    residuals *= residuals
    return counts, sums, totals, weighted_grams(residuals, rows.x)
