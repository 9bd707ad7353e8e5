"""Sums over random halves of the rows, for the sample splitting of ccv."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement, pairwise, product

import numpy as np

from ..._typing import Floats
from ..grouping import indicator, products_by, weighted_grams
from ..rows import Rows
from ..sample import Sample, scores
from .arms import by_arm


@dataclass(frozen=True)
class Splits:
    """Random halves of the rows, with scores from the fit on the half Z = 0.

    The last axis of ``counts`` and the one before the last of ``sums`` is the split; the first
    of ``squares`` is. ``counts``, ``sums`` and ``squares`` are over the half Z = 1, and ``totals``
    is ``sums`` over both halves.
    """

    counts: Floats
    sums: Floats
    totals: Floats
    squares: Floats

    @classmethod
    def of(cls, sample: Sample, seed: int, n_splits: int) -> Splits:
        """Make up to 64 splits."""
        size, read = 2 * sample.sizes[0], _in_two_passes
        if sample.rank <= 3 and size <= 512:
            read = _from_monomials
        counts, sums, totals, squares = read(sample, seed, n_splits, size)
        sums, totals = sums.swapaxes(1, 2), totals.swapaxes(1, 2)
        return cls(by_arm(counts), by_arm(sums), by_arm(totals), squares)


def _shifts(gram: Floats, score: Floats) -> Floats:
    """How each split's fit differs from the whole sample's, a column for each."""
    return np.einsum("sij,sj->is", np.linalg.pinv(gram, 1e-10, hermitian=True), score)


def _fits(shifts: Floats) -> Floats:
    """What [x, y] is multiplied by, to give each split's residuals."""
    return np.vstack([-shifts, np.ones(shifts.shape[1])])


def _in_two_passes(sample: Sample, seed: int, n_splits: int, size: int) -> tuple[Floats, ...]:
    """One to fit on each half, and one to sum the scores."""
    shifts = _shifts(*sample.total(partial(_half_fit, seed, n_splits)))
    return sample.total(partial(_half_scores, seed, shifts, size), size)


def _from_monomials(sample: Sample, seed: int, n_splits: int, size: int) -> tuple[Floats, ...]:
    """With few columns, one pass: every sum is a polynomial in the shifts, of low degree."""
    r = sample.rank
    pairs = [each for each in combinations_with_replacement(range(r + 1), 2) if each[0] < r]
    fours = [each for each in combinations_with_replacement(range(r + 1), 4) if each[1] < r]
    sums = sample.total(partial(_monomials, seed, n_splits, size, pairs, fours), 256 * size)
    place = {each: i for i, each in enumerate([(), *pairs, *fours])}

    def tensor(*shape: int) -> Floats:
        found = [place[tuple(sorted(each))] for each in product(*map(range, shape))]
        return sums[:, found].reshape(size, *shape, n_splits + 1)

    half, whole = np.split(tensor(r, r + 1), [n_splits], axis=3)
    fitted = np.moveaxis((whole - half).sum(axis=0), 2, 0)
    fits = _fits(_shifts(fitted[:, :, :r], fitted[:, :, r]))
    quartic = tensor(r, r, r + 1, r + 1).sum(axis=0)[..., :-1]
    squares = np.einsum("ijkls,ks,ls->sij", quartic, fits, fits)
    return sums[:, 0, :-1], np.einsum("ciks,ks->cis", half, fits), whole[..., 0] @ fits, squares


def _monomials(
    seed: int,
    n_splits: int,
    size: int,
    pairs: Sequence[tuple[int, ...]],
    fours: Sequence[tuple[int, ...]],
    rows: Rows,
) -> Floats:
    """By cell and monomial in [x, y]: its sums over each half Z = 1, and last over all rows."""
    arms = rows.arms
    order = np.argsort(arms.astype(np.uint16), kind="stable")
    bits = _bits(_words(seed, rows.start, len(rows))[order], n_splits)
    columns, values = (
        [each.take(order) for each in (*rows.x.T, rows.y)],
        np.empty((1 + len(pairs) + len(fours), len(rows))),
    )
    values[0], by_pair = 1, dict(zip(pairs, values[1:], strict=False))
    for (i, j), out in by_pair.items():
        np.multiply(columns[i], columns[j], out=out)
    for (i, j, k, m), out in zip(fours, values[1 + len(pairs) :], strict=True):
        np.multiply(by_pair[i, m], by_pair[j, k], out=out)
    sums = np.zeros((size, len(values), n_splits + 1))
    for cell, (first, last) in enumerate(pairwise([0, *np.cumsum(np.bincount(arms)).tolist()])):
        half = np.ones((last - first, n_splits + 1))
        half[:, :-1] = bits[first:last]
        sums[cell] = values[:, first:last] @ half
    return sums


def halves(seed: int, n_splits: int, start: int, n: int) -> Floats:
    """Z for n rows from position ``start``. Split s reads bit s of the row's own random word."""
    return _bits(_words(seed, start, n), n_splits).astype(float)


def _bits(words: np.ndarray, count: int) -> np.ndarray:
    octets = np.ascontiguousarray(words.view(np.uint8).reshape(-1, 8)[:, : -(-count // 8)])
    return np.unpackbits(octets, bitorder="little").reshape(len(words), -1)[:, :count]


def _words(seed: int, start: int, n: int) -> np.ndarray:
    if start < 0:
        raise ValueError(
            "ccv visits the rows twice, but their order changed in between, as it can after a "
            "shuffle or a merge. Persist the data first, or use cov_type='ccv-analytic'."
        )
    return np.random.PCG64(seed).advance(start).random_raw(n).astype("<u8", copy=False)


def _half_fit(seed: int, n_splits: int, rows: Rows) -> tuple[Floats, Floats]:
    half = halves(seed, n_splits, rows.start, len(rows))
    gram = rows.x.T @ rows.x - weighted_grams(half, rows.x)
    return gram, rows.y @ rows.x - half.T @ scores(rows)


def _half_scores(seed: int, shifts: Floats, size: int, rows: Rows) -> tuple[Floats, ...]:
    arms, columns = rows.arms, rows.columns
    half = halves(seed, shifts.shape[1], rows.start, len(rows))
    fits = _fits(shifts)
    residuals = columns @ fits
    if fits.shape[0] < fits.shape[1]:  # The same product, summed in whichever order is cheaper.
        totals = products_by(arms, size, rows.x, columns) @ fits
    else:
        totals = products_by(arms, size, rows.x, residuals)
    residuals *= half
    counts, sums = indicator(arms, size) @ half, products_by(arms, size, rows.x, residuals)
    residuals *= residuals
    return counts, sums, totals, weighted_grams(residuals, rows.x)
