"""Sums by cluster and treatment arm, for the estimators of two arms.

Each array's first two axes are the cluster and the arm: 0 for controls, 1 for the treated.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._typing import Floats, Ints
from .grouping import indicator, products_by, sum_by, weighted_grams
from .rows import Rows
from .sample import Sample, scores


def _by_arm(sums: Floats) -> Floats:
    return sums.reshape(len(sums) // 2, 2, *sums.shape[1:])


def arm_counts(sample: Sample) -> Ints:
    size = 2 * sample.sizes[0]
    return _by_arm(sample.total(lambda rows: np.bincount(rows.arms, minlength=size), size))


def arm_means(sums: Floats, counts: Floats) -> Floats:
    """Divide sums by their counts, giving 0 for an empty cell."""
    return sums / np.maximum(counts, 1).reshape(counts.shape + (1,) * (sums.ndim - counts.ndim))


@dataclass(frozen=True)
class ArmScores:
    counts: Ints
    sums: Floats

    @classmethod
    def of(cls, sample: Sample) -> ArmScores:
        size = 2 * sample.sizes[0]
        return cls(*map(_by_arm, sample.total(partial(_arm_scores, size), size)))

    @property
    def treated_share(self) -> float:
        return self.counts[:, 1].sum() / self.counts.sum()

    @property
    def means(self) -> Floats:
        return arm_means(self.sums, self.counts)


def _arm_scores(size: int, rows: Rows) -> tuple[Ints, Floats]:
    arms = rows.arms
    return np.bincount(arms, minlength=size), sum_by(arms, size, rows.x, rows.y)


@dataclass(frozen=True)
class ArmMoments:
    """What a row drawn at random from each cell adds to the normal equations.

    ``grams`` is the mean of xx'. ``means`` and ``covariances`` are those of the score xy. With
    ``intercepts``, x gains a last column for the cluster's intercept, and the score is followed
    by its derivative in that intercept.
    """

    grams: Floats
    means: Floats
    covariances: Floats

    @classmethod
    def of(cls, sample: Sample, counts: Ints, intercepts: bool) -> ArmMoments:
        size = counts.size
        sample.require_grams(size * (4 if intercepts else 1))
        sums = sample.total(partial(_arm_moments, size, intercepts), size)
        grams, means, squares = (arm_means(_by_arm(each), counts) for each in sums)
        return cls(grams, means, squares - means[..., :, None] * means[..., None, :])


def _arm_moments(size: int, intercepts: bool, rows: Rows) -> tuple[Floats, Floats, Floats]:
    arms, x, each = rows.arms, rows.x, scores(rows)
    if intercepts:
        one = rows.whiten(np.ones((len(rows), 1)))
        x = np.hstack([x, one])
        each = np.hstack([each, one * rows.y[:, None], x * one])
    grams, squares = products_by(arms, size, x, x), products_by(arms, size, each, each)
    return grams, sum_by(arms, size, each), squares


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
        """Make up to 64 splits in two passes: one to fit on each half, one to sum the scores."""
        size = 2 * sample.sizes[0]
        gram, score = sample.total(partial(_half_fit, seed, n_splits))
        shifts = np.einsum("sij,sj->is", np.linalg.pinv(gram, 1e-10, hermitian=True), score)
        counts, sums, totals, squares = sample.total(
            partial(_half_scores, seed, shifts, size), size
        )
        sums, totals = sums.swapaxes(1, 2), totals.swapaxes(1, 2)
        return cls(_by_arm(counts), _by_arm(sums), _by_arm(totals), squares)


def halves(seed: int, n_splits: int, start: int, n: int) -> Floats:
    """Z for n rows from position ``start``. Split s reads bit s of the row's own random word."""
    if start < 0:
        raise ValueError(
            "ccv visits the rows twice, but their order changed in between, as it can after a "
            "shuffle or a merge. Persist the data first, or use cov_type='ccv-analytic'."
        )
    words = np.random.PCG64(seed).advance(start).random_raw(n).astype("<u8", copy=False)
    octets = words.view(np.uint8).reshape(n, 8)
    return np.unpackbits(octets, axis=1, count=n_splits, bitorder="little").astype(float)


def _half_fit(seed: int, n_splits: int, rows: Rows) -> tuple[Floats, Floats]:
    half = halves(seed, n_splits, rows.start, len(rows))
    gram = rows.x.T @ rows.x - weighted_grams(half, rows.x)
    return gram, rows.y @ rows.x - half.T @ scores(rows)


def _half_scores(seed: int, shifts: Floats, size: int, rows: Rows) -> tuple[Floats, ...]:
    arms, columns = rows.arms, rows.columns
    half = halves(seed, shifts.shape[1], rows.start, len(rows))
    fits = np.vstack([-shifts, np.ones(shifts.shape[1])])
    residuals = columns @ fits
    if fits.shape[0] < fits.shape[1]:  # The same product, summed in whichever order is cheaper.
        totals = products_by(arms, size, rows.x, columns) @ fits
    else:
        totals = products_by(arms, size, rows.x, residuals)
    residuals *= half
    counts, sums = indicator(arms, size) @ half, products_by(arms, size, rows.x, residuals)
    residuals *= residuals
    return counts, sums, totals, weighted_grams(residuals, rows.x)
