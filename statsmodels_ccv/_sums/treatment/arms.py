"""Sums by cluster and treatment arm, for the estimators of two arms.

Each array's first two axes are the cluster and the arm: 0 for controls, 1 for the treated.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._typing import Floats, Ints
from ..canonical_order import cluster_orders
from ..grouping import products_by, sum_by
from ..rows import Rows
from ..sample import Sample, scores
from .cell_regressions import CellRegressions
from .two_means import TwoMeans


def by_arm(sums: Floats) -> Floats:
    """Reshape sums by `Rows.arms` so that their first two axes are the cluster and the arm."""
    return sums.reshape(len(sums) // 2, 2, *sums.shape[1:])


def arm_counts(sample: Sample) -> Ints:
    """Count the controls and the treated rows in each cluster."""
    size = 2 * sample.sizes[0]
    return by_arm(sample.total(lambda rows: np.bincount(rows.arms, minlength=size), size))


def arm_means(sums: Floats, counts: Floats) -> Floats:
    """Divide sums by their counts, giving 0 for an empty cell."""
    return sums / np.maximum(counts, 1).reshape(counts.shape + (1,) * (sums.ndim - counts.ndim))


@dataclass(frozen=True)
class ArmScores:
    """The number of rows, and the sum of their scores, in each cluster's two arms."""

    counts: Ints
    sums: Floats

    @classmethod
    def of(cls, sample: Sample) -> ArmScores:
        # ccv-analytic asks for the same degree, so the two share one reading.
        regressions = CellRegressions.of(sample, degree=2)
        return cls(regressions.counts.astype(int), regressions.sums[:, :, 0])

    @property
    def treated_share(self) -> float:
        return self.counts[:, 1].sum() / self.counts.sum()

    @property
    def means(self) -> Floats:
        return arm_means(self.sums, self.counts)


@dataclass(frozen=True)
class ArmMoments:
    """The moments of what a row drawn at random from each cell adds to the normal equations.

    ``grams`` is the mean of xx'. ``means`` and ``covariances`` are those of the score xy. With
    ``intercepts``, x gains a last column for the cluster's intercept, and the score is followed
    by its derivative in that intercept.
    """

    counts: Ints
    grams: Floats
    means: Floats
    covariances: Floats
    labels: np.ndarray
    """The labels of the clusters, which are in canonical order."""

    @classmethod
    def of(cls, sample: Sample, intercepts: bool, fitted: Sample) -> ArmMoments:
        """Read the moments of ``sample``, with the clusters ordered by the ``fitted`` one."""
        size = 2 * sample.sizes[0]
        sample.require_grams(size * (4 if intercepts else 1))
        ssr, counts, *sums = map(
            by_arm, sample.total(partial(_arm_moments, size, intercepts), size)
        )
        (order,) = cluster_orders(fitted, squares=[ssr.sum(axis=1)])
        grams, means, squares = (arm_means(each, counts)[order] for each in sums)
        covariances = squares - means[..., :, None] * means[..., None, :]
        return cls(counts[order], grams, means, covariances, sample.dimensions[0].labels[order])


def _arm_moments(size: int, intercepts: bool, rows: Rows) -> tuple[np.ndarray, ...]:
    """Sum by cell the squared residuals, the rows, xx', the scores and their outer products."""
    if not intercepts and (short := TwoMeans.of(size, rows)):
        return short.ssr, short.counts, short.grams, short.scores, short.score_squares
    cells, x, row_scores = rows.arms, rows.x, scores(rows)
    if intercepts:
        one = rows.whiten(np.ones((len(rows), 1)))
        x = np.hstack([x, one])
        row_scores = np.hstack([row_scores, one * rows.y[:, None], x * one])
    return (
        np.bincount(cells, rows.y**2, size),
        np.bincount(cells, minlength=size),
        products_by(cells, size, x, x),
        sum_by(cells, size, row_scores),
        products_by(cells, size, row_scores, row_scores),
    )
