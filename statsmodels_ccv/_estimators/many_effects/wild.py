"""The covariances of wild bootstrap replicates that refit very many absorbed effects."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from ..._sums.fixed_effects.inverse import (
    inverse_of,
    n_inverted,
    require_invertible,
    sparse_dummies,
)
from ..._sums.grouping import Cells, indicator, intersect
from ..._sums.rows import Rows
from ..._sums.sample import Sample
from ..._thresholds.resources import (
    LEVELS_WORTH_A_SOLVE,
    MAX_FLOATS,
    MAX_INVERTED_LEVELS,
    MAX_PROJECTED_CLUSTERS,
    MAX_STACKED_FLOATS,
)
from ..._typing import Floats
from ..multiway.inclusion_exclusion import intersections
from ..resampling.replicates import progress_bar

Columns = Callable[[Rows], tuple[Floats, Floats]]
"""Gives the residuals e that the replicates reweight, and the contrasts' influences w = x c."""


class RefittedScores:
    """A replicate's covariances, from its scores w'M(v e) in each cell of the clusters.

    M projects off the regressors and the effects. There is a score for each column of e with each
    of w, in that order. The scores are linear in the weights v. So with few clusters, each one's
    residuals are projected once and for all; with many, each replicate's are.
    """

    def __init__(self, sample: Sample, dimension: int, columns: Columns) -> None:
        assert sample.effects is not None
        self.effects = sample.effects
        rows = sample.source.collect()
        residuals, influences = columns(rows)
        size = sample.sizes[dimension]
        cell, n_cells = intersect(rows.clusters, sample.sizes)
        cells = Cells.of(rows.clusters, sample.sizes, rows.y[:, None])
        self.weight_of = cells.codes[dimension]
        self.terms = [
            (factor, indicator(codes, n)) for factor, codes, n in intersections(cells, "each")
        ]
        dummies = sparse_dummies(self.effects, rows)
        by_weight = [indicator(rows.clusters[dimension], size, e) for e in residuals.T]
        by_cell = [indicator(cell, n_cells, w) for w in influences.T]
        self.residual_sums = [(each @ rows.x, each.tocsr() @ dummies) for each in by_weight]
        self.influence_sums = [(each @ rows.x, each.tocsr() @ dummies) for each in by_cell]
        self.own = [[each @ e for each in by_cell] for e in residuals.T]
        self.squares = [each @ e for each, e in zip(by_weight, residuals.T, strict=True)]
        self.count = residuals.shape[1] * influences.shape[1]
        self.length = max(MAX_STACKED_FLOATS // max(self.count * n_cells, dummies.shape[1]), 1)

        n_floats = self.count * size * max(n_cells, self.count * size)
        is_few = size <= MAX_PROJECTED_CLUSTERS and 2 * n_floats <= MAX_FLOATS
        if not is_few:
            remedy = f"pass groups of at most {MAX_PROJECTED_CLUSTERS:,} clusters, in one column"
            require_invertible(self.effects, MAX_INVERTED_LEVELS, remedy)
        n_levels = n_inverted(self.effects)
        is_quicker = size * residuals.shape[1] * LEVELS_WORTH_A_SOLVE < n_levels
        self.iterates = is_few and (is_quicker or n_levels > MAX_INVERTED_LEVELS)
        self.forms = self._quadratic_forms(size) if is_few else None

    def products(self, v: Floats, b: list[Floats]) -> Floats:
        """Return each replicate's covariance matrix. Its changes ``b`` follow from its weights."""
        covariances = np.zeros((len(v), self.count, self.count))
        if self.forms is not None:
            for (i, j), form in self.forms.items():
                covariances[:, i, j] = covariances[:, j, i] = np.einsum("bg,bg->b", v @ form, v)
            return covariances
        for start in range(0, len(v), self.length):
            batch = slice(start, start + self.length)
            scores = self._scores(v[batch])
            for factor, summing in self.terms:
                sums = np.array([summing @ each for each in scores])
                covariances[batch] += factor * np.einsum("igb,jgb->bij", sums, sums)
        return covariances

    def _quadratic_forms(self, size: int) -> dict[tuple[int, int], Floats]:
        """Return, for each pair of scores, the matrix F for which their covariance is v'Fv."""
        scores = np.empty((self.count, len(self.weight_of), size))
        with progress_bar(size, "refitting the effects", None) as bar:
            for start in range(0, size, self.length):
                v = np.eye(min(self.length, size - start), size, start)
                scores[:, :, start : start + self.length] = self._scores(v)
                bar.update(len(v))
        pairs = list(combinations_with_replacement(range(self.count), 2))
        forms = {pair: np.zeros((size, size)) for pair in pairs}
        for factor, summing in self.terms:
            sums = [summing @ each for each in scores]
            for i, j in pairs:
                forms[i, j] += factor * (sums[i].T @ sums[j])
        return forms

    def _scores(self, v: Floats) -> list[Floats]:
        """Return each score, with a row for each cell and a column for each row of weights."""
        weights = np.ascontiguousarray(v.T)
        scores = []
        for e, (x_sums, level_sums) in enumerate(self.residual_sums):
            slopes = x_sums.T @ weights
            table = self._fitted_effects(level_sums.T @ weights, self.squares[e] @ weights**2)
            for own, (of_x, of_levels) in zip(self.own[e], self.influence_sums, strict=True):
                explained = of_x @ slopes + of_levels @ table
                scores.append(own[:, None] * weights[self.weight_of] - explained)
        return scores

    def _fitted_effects(self, sums: Floats, squares: Floats) -> Floats:
        """Return the effects in columns that have these sums by level, and sums of squares."""
        if self.iterates:
            return self.effects.solve(sums, np.sqrt(squares), self.effects.sets)
        return inverse_of(self.effects)(sums)
