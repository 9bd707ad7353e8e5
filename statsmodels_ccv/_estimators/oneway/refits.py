"""A likelihood's estimates without a cluster, by Newton's method from the full fit.

One step, which comes from sums, is enough for a cluster that moves the estimates little. The others
are refitted, the most influential first. The rule for when to stop is ours.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..._sums.likelihood import Derivatives
from ..._sums.sample import Sample
from ..._sums.transforms import with_explicit_effects
from ..._thresholds import methods
from ..._thresholds.fitting import INDEX_STEP, UNSOLVED_SCORE_STATISTIC
from ..._thresholds.rounding import SINGULAR
from ..._typing import Floats, Mask


@dataclass(frozen=True)
class Refits:
    """What was done beyond the first Newton step."""

    count: int = 0
    """How many clusters were left out by a refit. 0 if the model could not be refitted."""
    diverging: dict[int, Mask] = field(default_factory=dict)
    """By cluster, the coefficients that do not converge without it. They keep their first step."""
    has_large_steps: bool = False
    """Whether a model that could not be refitted has clusters that call for it."""


def refit_influential(sample: Sample, first_steps: Floats, counted: Mask) -> tuple[Floats, Refits]:
    """Return each cluster's b_(-g) - b, close enough to refits for the ``counted`` coefficients.

    A step's size is its largest entry, in jackknife standard errors. Its error goes with the square
    of that size, so the refits made so far tell how much the remaining ones could matter.
    """
    if not _can_refit(sample) or not counted.any():
        steps = abs(first_steps[:, counted])
        is_large = steps > methods.LARGE_FIRST_STEP * np.linalg.norm(steps, axis=0)
        return first_steps, Refits(has_large_steps=bool(is_large.any()))
    newton = _Newton(sample, counted)
    changes = first_steps.copy()
    relative = abs(first_steps[:, counted]) / newton.standard_errors(first_steps)[counted]
    sizes = relative.max(axis=1)
    order = np.argsort(-sizes)
    # For each place in the order, what the clusters from there on could add to a standard error.
    exposures = np.cumsum((relative * sizes[:, None] ** 2)[order[::-1]], axis=0)[::-1].max(axis=1)
    first_errors = errors = newton.standard_errors(first_steps)

    fewest = methods.FEWEST_REFITS
    if len(order) <= methods.ALL_REFITTED_CLUSTERS and sample.nobs <= methods.ALL_REFITTED_ROWS:
        fewest = len(order)
    nonlinearity = 0.0
    count = 0
    diverging = {}
    for cluster, exposure in zip(order, exposures, strict=True):
        is_small = count >= fewest and sizes[cluster] < methods.LARGE_FIRST_STEP
        shrinkage = np.max(first_errors / errors)
        if is_small and nonlinearity * exposure * shrinkage**2 < methods.JACKKNIFE_ERROR:
            break
        change, moving = newton.without(cluster, first_steps[cluster], errors / np.sqrt(len(order)))
        changes[cluster] = np.where(moving, first_steps[cluster], change)
        count += 1
        if np.any(moving & counted):
            diverging[int(cluster)] = moving & counted
        correction = abs(changes[cluster] - first_steps[cluster]) / first_errors
        if sizes[cluster] > 0:
            nonlinearity = max(nonlinearity, correction[counted].max() / sizes[cluster] ** 2)
        errors = np.where(counted, newton.standard_errors(changes), first_errors)
    return changes, Refits(count, diverging)


def _can_refit(sample: Sample) -> bool:
    """Whether the likelihood is at hand and at its maximum, with few enough absorbed effects."""
    score = sample.regression.cluster_scores.sum(axis=0)
    return (
        sample.likelihood is not None
        and score @ score <= UNSOLVED_SCORE_STATISTIC * sample.regression.mean_square
        and sample.n_effects <= methods.MOST_REFITTED_EFFECTS
        and sample.n_effects * sample.nobs <= methods.MOST_REFITTED_ENTRIES
    )


class _Newton:
    """Newton's method for a sample's likelihood, with one cluster's rows left out.

    Steps are found in the working regression's coordinates, where the Hessian is near the identity.
    A change holds the slopes, then any dispersions or any absorbed effects: no model has both.
    """

    def __init__(self, sample: Sample, counted: Mask) -> None:
        assert sample.likelihood is not None
        self.likelihood = sample.likelihood
        self.regression = sample.regression
        self.counted = counted
        self.n_slopes = self.likelihood.x.shape[1]
        self.n_dispersions = len(sample.names) - self.n_slopes
        self.basis = self.regression.basis[: self.n_slopes]
        self.design = self.likelihood.x
        self.rows = with_explicit_effects(self.regression, ()).source.collect()
        self.codes = self.rows.clusters[0]
        if len(self.codes) < len(self.design):  # The sample has dropped the rows of zero weight.
            self.codes = np.full(len(self.design), -1)
            self.codes[self.likelihood.weighted_rows] = self.rows.clusters[0]
        if sample.effects is not None:
            self._add_effects()
        self.x = self.design @ self.basis

    def _add_effects(self) -> None:
        """Make the design the regressors less their effects, beside the effects' own columns."""
        assert self.rows.root_weights is not None
        roots = self.rows.root_weights[:, None]
        columns = np.zeros((len(self.design), self.rows.x.shape[1]))
        columns[self.codes >= 0] = self.rows.x / np.where(roots > 0, roots, np.inf)
        rotated, effects = np.split(columns, [self.basis.shape[1]], axis=1)
        lengths = np.linalg.norm(self.basis, axis=1)
        lengths[lengths == 0] = 1
        regressors = rotated @ np.linalg.pinv(self.basis / lengths[:, None]) / lengths
        self.design = np.hstack([regressors, effects])
        self.basis = block_diag(self.basis, np.eye(effects.shape[1]))
        self.n_slopes = self.design.shape[1]

    def standard_errors(self, changes: Floats) -> Floats:
        """The jackknife's standard errors, with a floor for those that are only rounding error."""
        independent = self.regression.mean_square * np.sum(self.regression.basis**2, axis=1)
        variances = np.einsum("gj,gj->j", changes, changes)
        variances = np.maximum(variances, methods.NEGLIGIBLE_JACKKNIFE_VARIANCE * independent)
        return np.sqrt(np.where(variances > 0, variances, 1))

    def without(self, cluster: int, first_step: Floats, typical: Floats) -> tuple[Floats, Mask]:
        """Return b_(-g) - b, and which coefficients had not settled when the steps ran out.

        One has settled if its step is small beside its change, or else beside a ``typical`` one.
        """
        kept = self.likelihood.weighted_rows & (self.codes != cluster)
        directions = self._identified_without(cluster)
        k = len(first_step)
        change = np.zeros(self.n_slopes + self.n_dispersions)
        step = np.pad(first_step, (0, len(change) - k))
        derivatives = _only(kept, self._at_the_estimates)
        moving = np.ones(k, dtype=bool)
        with np.errstate(all="ignore"):  # A step that overflows is halved.
            if len(change) > k or not self._slope_along(step, derivatives) > 0:
                step = self._step(change, derivatives, kept, directions)
            for _ in range(methods.MOST_JACKKNIFE_STEPS):
                taken = self._shortened(change, step, derivatives, kept)
                if taken is None:
                    break
                change, derivatives = taken
                step = self._step(change, derivatives, kept, directions)
                allowed = methods.SETTLED_STEP * np.maximum(abs(change[:k]), typical)
                moving = ~(abs(step[:k]) <= allowed)
                if not moving[self.counted].any():
                    return (change + step)[:k], np.zeros_like(moving)
        return change[:k], moving

    def _identified_without(self, cluster: int) -> Floats:
        """Orthonormal columns for the directions that the other clusters identify."""
        own = self.rows.x[self.rows.clusters[0] == cluster]
        leverages, vectors = np.linalg.eigh(own.T @ own)
        return vectors[:, 1 - leverages > SINGULAR]

    @cached_property
    def _at_the_estimates(self) -> Derivatives:
        return self._derivatives(np.zeros(self.n_slopes + self.n_dispersions))

    def _derivatives(self, change: Floats) -> Derivatives:
        slopes, dispersions = np.split(change, [self.n_slopes])
        return self.likelihood.derivatives(self.design @ slopes, dispersions)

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

    def _slope_along(self, step: Floats, derivatives: Derivatives) -> float:
        scores, _ = derivatives
        gradient = np.r_[scores[:, 0] @ self.design, scores[:, 1:].sum(axis=0)]
        return float(gradient @ step)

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


def _only(kept: Mask, derivatives: Derivatives) -> Derivatives:
    """The derivatives, with 0 in the rows that are not kept."""
    scores, curvatures = derivatives
    return np.where(kept[:, None], scores, 0), np.where(kept, curvatures, 0)
