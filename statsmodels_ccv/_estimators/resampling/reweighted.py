"""Randomisation inference for a stratified trial, whose weights depend on the assignment.

``cluster_ate`` weights a cluster by one over its arm's share of its stratum. A cluster that is
reassigned must take the weight of its new arm, or the estimates under other assignments pick up the
differences between strata. Each assignment is refitted from the clusters' cross-products.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.linalg import null_space

from ..._sums.grouping import products_by
from ..._sums.rows import Rows
from ..._sums.sample import Sample
from ..._thresholds.rounding import ASSIGNMENT_EXPLAINED
from ..._typing import Floats, Ints
from .reassignment import Reassignment


def weight_ratios(reassignment: Reassignment) -> Floats:
    """By cluster and arm: its weight if it were in that arm, over its weight in the sample."""
    strata, arms = reassignment.strata, reassignment.treatments
    counts = np.zeros((strata.max() + 1, arms.max() + 1))
    np.add.at(counts, (strata, arms), 1)
    return counts[strata, arms][:, None] / counts[strata]


class ReweightedRefit:
    """The tested coefficient and its cluster variance, under assignments with their own weights.

    Under the hypothesis that the effect is d below its estimate, the outcome without it is d times
    the treatment plus the residual. Both parts are regressed on the reassigned arms and on the
    other regressors. Indices: b replicates, g clusters, i and j regressors, e those two parts.
    """

    def __init__(
        self, sample: Sample, permuted: list[int], values: Floats, reassignment: Reassignment
    ) -> None:
        """``values`` holds the permuted regressors' values in each arm, the tested one first."""
        size, (n_arms, m) = sample.sizes[0], values.shape
        contrasts = sample.basis[permuted]
        others = null_space(contrasts / np.linalg.norm(contrasts, axis=1, keepdims=True))
        k = others.shape[1]
        products = sample.total(partial(_cluster_products, others, size), size)
        # From [1, others, residual] to [arms, others, treatment, residual], by cluster and arm.
        maps = np.zeros((size, n_arms, k + 2, m + k + 2))
        maps[:, :, 0, :m] = values
        maps[:, :, 1:-1, m:-2] = np.eye(k)
        maps[:, :, 0, -2] = values[reassignment.treatments, :1]
        maps[:, :, -1, -1] = 1
        in_each_arm = maps.swapaxes(2, 3)[:, :, :-2] @ products[:, None] @ maps
        self.products = in_each_arm * weight_ratios(reassignment)[:, :, None, None]
        self.floats_each = 2 * self.products[:, 0].size

    def __call__(self, drawn: Ints) -> tuple[Floats, Floats]:
        """The estimate and the variance of each assignment, as polynomials in d."""
        products = self.products[np.arange(drawn.shape[1]), drawn]
        grams, crosses = products[..., :-2], products[..., -2:]
        inverse = _inverse(grams.sum(axis=1))
        slopes = inverse @ crosses.sum(axis=1)
        scores = np.einsum("bi,bgie->bge", inverse[:, 0], crosses - grams @ slopes[:, None])
        squares = scores.swapaxes(1, 2) @ scores
        return slopes[:, 0].T, np.array([squares[:, 0, 0], 2 * squares[:, 0, 1], squares[:, 1, 1]])


def _cluster_products(others: Floats, size: int, rows: Rows) -> Floats:
    """Each cluster's weighted cross-products of 1, the other regressors and the residual."""
    columns = np.column_stack([rows.whiten(np.ones((len(rows), 1))), rows.x @ others, rows.y])
    return products_by(rows.clusters[0], size, columns, columns)


def _inverse(grams: Floats) -> Floats:
    """Invert a stack of Gram matrices; NaN where the other regressors explain an assignment."""
    lengths = np.sqrt(np.einsum("bii->bi", grams))[:, :, None]
    values, vectors = np.linalg.eigh(grams / lengths / lengths.swapaxes(1, 2))
    values[values[:, 0] < ASSIGNMENT_EXPLAINED] = np.nan
    vectors /= lengths
    return (vectors / values[:, None, :]) @ vectors.swapaxes(1, 2)
