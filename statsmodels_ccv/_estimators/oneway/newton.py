"""Newton's method for a likelihood without one cluster, from the estimates of the full fit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..._sums.fixed_effects.effects import Effects, look_up
from ..._sums.fixed_effects.slopes import standardise
from ..._sums.likelihood import Derivatives
from ..._sums.rows import Rows
from ..._sums.sample import Sample
from ..._sums.transforms import with_explicit_effects
from ..._thresholds import methods
from ..._thresholds.fitting import INDEX_STEP, LEAST_CURVATURE_SHARE, NO_CURVATURE
from ..._thresholds.rounding import SINGULAR
from ..._typing import Floats, Mask

Step = Callable[[Floats, Derivatives], Floats]
"""Gives the Newton step from a change, given the kept rows' derivatives there."""


class Newton(ABC):
    """Refits a sample's likelihood with one cluster's rows left out.

    A *change* from the estimates holds the slopes, then any dispersions or any absorbed effects: no
    model has both. Steps are found in the working regression's coordinates, where the Hessian is
    near the identity.
    """

    size: int
    """The length of a change."""

    def __init__(self, sample: Sample, counted: Mask, rows: Rows) -> None:
        """``rows`` are the working regression's."""
        assert sample.likelihood is not None
        self.likelihood = sample.likelihood
        self.regression = sample.regression
        self.counted = counted
        self.rows = rows
        self.codes = self._in_all_rows(rows.clusters[0], -1)

    def _in_all_rows(self, values: np.ndarray, filler: int = 0) -> np.ndarray:
        """Give values of the sample's rows a filler in any rows of zero weight that it dropped."""
        n_rows = len(self.likelihood.x)
        if len(values) == n_rows:
            return values
        filled = np.full((n_rows, *values.shape[1:]), filler, dtype=np.result_type(values, np.int8))
        filled[self.likelihood.weighted_rows] = values
        return filled

    @abstractmethod
    def _derivatives(self, change: Floats) -> Derivatives:
        """The derivatives of all rows' log-likelihoods after a change."""

    @abstractmethod
    def _slope_along(self, step: Floats, derivatives: Derivatives) -> float:
        """The derivative of the log-likelihood in the direction of a step."""

    @abstractmethod
    def _steps_without(self, cluster: int, kept: Mask) -> Step:
        """The Newton steps in the directions that the other clusters identify."""

    def without(self, cluster: int, first_step: Floats, typical: Floats) -> tuple[Floats, Mask]:
        """Return b_(-g) - b, and which coefficients had not settled when the steps ran out.

        One has settled if its step is small beside its change, or else beside a ``typical`` one.
        """
        kept = self.likelihood.weighted_rows & (self.codes != cluster)
        step_from = self._steps_without(cluster, kept)
        k = len(first_step)
        change = np.zeros(self.size)
        step = np.pad(first_step, (0, self.size - k))
        derivatives = _only(kept, self._at_the_estimates)
        moving = np.ones(k, dtype=bool)
        with np.errstate(all="ignore"):  # A step that overflows is halved.
            if self.size > k or not self._slope_along(step, derivatives) > 0:
                step = step_from(change, derivatives)
            for _ in range(methods.MOST_JACKKNIFE_STEPS):
                taken = self._shortened(change, step, derivatives, kept)
                if taken is None:
                    break
                change, derivatives = taken
                step = step_from(change, derivatives)
                allowed = methods.SETTLED_STEP * np.maximum(abs(change[:k]), typical)
                moving = ~(abs(step[:k]) <= allowed)
                if not moving[self.counted].any():
                    return (change + step)[:k], np.zeros_like(moving)
        return change[:k], moving

    @cached_property
    def _at_the_estimates(self) -> Derivatives:
        return self._derivatives(np.zeros(self.size))

    def _shortened(
        self, change: Floats, step: Floats, derivatives: Derivatives, kept: Mask
    ) -> tuple[Floats, Derivatives] | None:
        """Take a step, halved until the likelihood falls at its end no faster than it first rose.

        Return the new change and the derivatives there, or None if no length will do.
        """
        rise = self._slope_along(step, derivatives)
        for halvings in range(methods.MOST_JACKKNIFE_HALVINGS):
            moved = change + step / 2**halvings
            there = _only(kept, self._derivatives(moved))
            is_finite = all(np.isfinite(each).all() for each in there)
            if is_finite and self._slope_along(step, there) >= -abs(rise) - self._rounding:
                return moved, there
        return None

    @property
    def _rounding(self) -> float:
        """A slope of the log-likelihood along a step that is too small to judge the step by."""
        return methods.NEGLIGIBLE_JACKKNIFE_VARIANCE * self.regression.mean_square


class DenseNewton(Newton):
    """Newton's method on a design that has a column for each absorbed effect."""

    def __init__(self, sample: Sample, counted: Mask) -> None:
        super().__init__(
            sample, counted, with_explicit_effects(sample.regression, ()).source.collect()
        )
        self.design = self.likelihood.x
        self.n_dispersions = len(sample.names) - self.design.shape[1]
        self.basis = self.regression.basis[: self.design.shape[1]]
        if sample.effects is not None:
            self._add_effects()
        self.n_slopes = self.design.shape[1]
        self.size = self.n_slopes + self.n_dispersions
        self.x = self.design @ self.basis

    def _add_effects(self) -> None:
        """Make the design the regressors less their effects, beside the effects' own columns."""
        assert self.rows.root_weights is not None
        roots = self.rows.root_weights[:, None]
        columns = self._in_all_rows(self.rows.x / np.where(roots > 0, roots, np.inf))
        rotated, effects = np.split(columns, [self.basis.shape[1]], axis=1)
        lengths = np.linalg.norm(self.basis, axis=1)
        lengths[lengths == 0] = 1
        regressors = rotated @ np.linalg.pinv(self.basis / lengths[:, None]) / lengths
        self.design = np.hstack([regressors, effects])
        self.basis = block_diag(self.basis, np.eye(effects.shape[1]))

    def _derivatives(self, change: Floats) -> Derivatives:
        slopes, dispersions = np.split(change, [self.n_slopes])
        return self.likelihood.derivatives(self.design @ slopes, dispersions)

    def _slope_along(self, step: Floats, derivatives: Derivatives) -> float:
        scores, _ = derivatives
        gradient = np.r_[scores[:, 0] @ self.design, scores[:, 1:].sum(axis=0)]
        return float(gradient @ step)

    def _steps_without(self, cluster: int, kept: Mask) -> Step:
        own = self.rows.x[self.rows.clusters[0] == cluster]
        leverages, vectors = np.linalg.eigh(own.T @ own)
        directions = vectors[:, 1 - leverages > SINGULAR]
        return lambda change, derivatives: self._step(change, derivatives, kept, directions)

    def _step(
        self, change: Floats, derivatives: Derivatives, kept: Mask, directions: Floats
    ) -> Floats:
        """The Newton step. The Hessian's eigenvalues count by their size, so that it climbs."""
        scores, curvatures = derivatives
        r = directions.shape[1]

        def gradient_of(scores: Floats) -> Floats:
            return np.r_[scores[:, 0] @ self.x @ directions, scores[:, 1:].sum(axis=0)]

        gradient = gradient_of(scores)
        information = np.zeros((len(gradient), len(gradient)))
        information[:r, :r] = directions.T @ ((self.x.T * curvatures) @ self.x) @ directions
        for j in range(self.n_dispersions):
            nudge = INDEX_STEP * np.eye(len(change))[self.n_slopes + j]
            nudged, _ = _only(kept, self._derivatives(change + nudge))
            information[r + j] = information[:, r + j] = gradient_of(scores - nudged) / INDEX_STEP
        if not np.isfinite(information).all():
            return np.full_like(change, np.nan)
        values, vectors = np.linalg.eigh(information)
        solution = vectors @ (gradient @ vectors / abs(values))
        return np.r_[self.basis @ directions @ solution[:r], solution[r:]]


class ProjectedNewton(Newton):
    """Newton's method for any number of absorbed effects, which are projected out of each step.

    A step is a weighted regression in which the cluster has no weight. After the slopes, a change
    holds how far the effects move each row's index.
    """

    def __init__(self, sample: Sample, counted: Mask) -> None:
        super().__init__(sample, counted, sample.regression.source.collect())
        assert sample.effects is not None
        self.effects = sample.effects
        self.levels = tuple(map(self._in_all_rows, self.rows.effects))
        self.variables = [(s, "", self._in_all_rows(values)) for s, values in self.rows.slopes]
        self.n_slopes = len(sample.names)
        self.size = self.n_slopes + len(self.codes)
        self.x = self.likelihood.x @ self.regression.basis

    def _index_shifts(self, change: Floats) -> Floats:
        return self.likelihood.x @ change[: self.n_slopes] + change[self.n_slopes :]

    def _derivatives(self, change: Floats) -> Derivatives:
        return self.likelihood.derivatives(self._index_shifts(change), np.zeros(0))

    def _slope_along(self, step: Floats, derivatives: Derivatives) -> float:
        scores, _ = derivatives
        return float(scores[:, 0] @ self._index_shifts(step))

    def _steps_without(self, cluster: int, kept: Mask) -> Step:
        directions = None

        def step(change: Floats, derivatives: Derivatives) -> Floats:
            nonlocal directions
            scores, curvatures = derivatives
            weights = self._weights(curvatures) * kept
            residuals = np.divide(scores[:, 0], weights, out=np.zeros(len(kept)), where=weights > 0)
            fitted = self._fitted_effects(residuals, weights)
            within = self.x - fitted[:, :-1]
            information = (within.T * weights) @ within
            if directions is None:  # Only at the estimates: a diverging direction fades later.
                values, vectors = np.linalg.eigh(information)
                directions = vectors[:, values > SINGULAR]
            values, vectors = np.linalg.eigh(directions.T @ information @ directions)
            axes = directions @ vectors
            solution = axes @ (scores[:, 0] @ within @ axes / values)
            return np.r_[self.regression.basis @ solution, fitted @ np.r_[-solution, 1]]

        return step

    def _weights(self, curvatures: Floats) -> Floats:
        """The curvatures as weights, with a small weight where one is negative or the row is flat.

        A curvature that only fades, as under separation, is kept, so that the steps do not settle.
        """
        usual = self.likelihood.root_weights**2
        is_flat = abs(self._at_the_estimates[1]) < NO_CURVATURE * usual
        return np.where(is_flat | (curvatures < 0), LEAST_CURVATURE_SHARE * usual, curvatures)

    def _fitted_effects(self, residuals: Floats, weights: Floats) -> Floats:
        """The fit of each regressor, and then of the residuals, on the effects alone."""
        roots = np.sqrt(weights)
        _, slopes = standardise(self.variables, self.levels, weights)
        rows = Rows(
            self.x * roots[:, None], residuals * roots, roots, effects=self.levels, slopes=slopes
        )
        names, sizes = self.effects.names, self.effects.sizes
        table = Effects.of(rows, names, sizes, len(rows), self.effects.slope_sets).fit(rows)
        return look_up(sizes, table, self.levels, slopes)


def _only(kept: Mask, derivatives: Derivatives) -> Derivatives:
    """The derivatives, with 0 in the rows that are not kept."""
    scores, curvatures = derivatives
    return np.where(kept[:, None], scores, 0), np.where(kept, curvatures, 0)
