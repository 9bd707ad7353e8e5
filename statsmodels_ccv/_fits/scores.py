"""Fits that are not least squares, known by their scores and their bread."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._estimators import COV_TYPES, JACKKNIVES
from .._inputs.alignment import Alignment
from .._sums.fixed_effects.absorption import Absorption
from .._sums.likelihood import Likelihood
from .._sums.regression.least_squares import Rounding, Solution, least_squares, orthonormaliser
from .._sums.rows import Rows, block_slices
from .._sums.sample import Dimension, Family, Sample
from .._sums.treatment.coding import keys_of
from .._typing import Floats, Mask
from .._warnings import CovarianceWarning, listing
from .fit import Estimates, regression_sample
from .in_memory import LinearFit, MemoryFit
from .layout import Layout
from .memory_variables import MemoryVariables
from .variables import Clusters


@dataclass(frozen=True)
class WorkingRegression:
    """The least-squares regression that a model resembles at its estimates.

    For a likelihood it is the next Newton step, and for instruments the second stage. Leverage and
    the search for cluster dummies read it.
    """

    rows: Rows
    """Its weighted regressors, with the model's residual as ``y``."""
    solution: Solution
    absorption: Absorption | None = None
    """The fixed effects that have been partialled out of the rows."""
    endogenous: tuple[int, ...] = ()
    """The columns that hold a first stage's fitted values."""
    scale: float | None = None
    """The variance of the residuals, where their mean square would misstate it."""

    @classmethod
    def of(cls, rows: Rows, precision: Floats | float = 0) -> WorkingRegression:
        """Solve the regression. ``precision`` is each column's relative error from storage."""
        return cls(rows, least_squares(rows, Rounding(precision)))

    @property
    def score_statistic(self) -> float:
        """The score test that the estimates are the solution. It is 0 if they are."""
        scores = self.rows.y @ self.rows.x @ self.solution.basis
        scale = np.mean(self.rows.y**2) if self.scale is None else self.scale
        return float(scores @ scores / scale) if scale > 0 else 0.0


@dataclass(frozen=True)
class Scores:
    """The ingredients of a sandwich: a row's influence on the estimates is bread times score."""

    family: Family
    each: Floats
    """The scores, with a row for each row of the data and a column for each parameter.

    If there are ``slopes``, it holds the regressors, and a row's score is their product.
    """
    bread: Floats
    rank: int
    """How many parameters are identified."""
    working: WorkingRegression | None
    """None for moment conditions that have no residual."""
    cautions: tuple[Warning, ...] = ()
    """Warnings about the estimates, which hold under every covariance type."""
    weights: Floats | None = None
    """Each row's weight. The scores include it already."""
    frequencies: Floats | None = None
    """How many observations each row stands for."""
    hc1_is_hc0: bool = False
    """Whether HC1 has no small-sample factor, as in statsmodels' likelihood models."""
    is_exact: bool = False
    """Whether the fitted means are the outcome, but for rounding."""
    separated: Mask | None = None
    """The rows whose outcome is predicted perfectly, if there are any."""
    likelihood: Likelihood | None = None
    """The means to refit a likelihood, without which its jackknife takes only one step."""
    restricted: Callable[[int, float], WorkingRegression | None] | None = None
    """Refits a likelihood with one column's coefficient at a value, if it then has a maximum."""
    slopes: Floats | None = None
    """The derivative of each row's log-likelihood in its index, which saves storing the scores."""

    def as_new_matrix(self) -> Floats:
        """The scores, in an array that the caller may overwrite."""
        slopes = 1 if self.slopes is None else self.slopes[:, None]
        return np.multiply(self.each, slopes, order="F", dtype=float)


class ScoreFit(MemoryFit):
    """A fit by maximum likelihood, two-stage least squares or GMM, as the estimators read it.

    ``instruments`` are the layout and the values of the excluded instruments. If there are any, it
    is they that were assigned, and not the regressors.
    """

    least_squares = False

    def __init__(
        self,
        estimates: Estimates,
        alignment: Alignment,
        exog: Floats,
        scores: Scores,
        instruments: tuple[Layout, Floats] | None = None,
    ) -> None:
        effects = scores.working.rows.effects if scores.working else ()
        regressors = MemoryVariables(estimates.layout, exog, alignment, scores.weights, effects)
        super().__init__(estimates, regressors)
        if instruments is not None:
            layout, values = instruments
            self.assignable = MemoryVariables(layout, values, alignment, scores.weights, effects)
        self.scores = scores
        self._exog = exog
        self.family = scores.family
        self.cautions = scores.cautions
        self.solution = scores.working.solution if scores.working else None
        rows, way_back = _orthonormal_scores(scores)
        self.basis = scores.bread @ way_back
        self.rows = replace(rows, effects=effects)

    def offers(self, cov_type: str) -> bool:
        """Whether the fit takes a type. GMM lacks those that refit a regression."""
        if self.scores.family == "moments" and cov_type in (*JACKKNIVES, "ccv-analytic"):
            return False
        return super().offers(cov_type)

    def restricted_regression(self, column: int, value: float) -> LinearFit | None:
        """The working regression of a likelihood that is refitted with one coefficient at a value.

        Its outcome is the working residual, so its coefficients are the next step from that fit.
        It is None if the likelihood has no maximum there.
        """
        assert self.scores.restricted is not None
        working = self.scores.restricted(column, value)
        if working is None:
            return None
        solution = working.solution
        estimates = replace(self.estimates, params=solution.params, identified=solution.identified)
        alignment = self.regressors.alignment
        return LinearFit(
            estimates, alignment, self._exog, working.rows, solution, working.absorption
        )

    def without_separated(self, labels: Clusters) -> tuple[int, ...] | None:
        if self.scores.separated is None:
            return None
        kept = ~self.scores.separated
        if self.positive is not None:
            kept &= self.positive
        return tuple(len(np.unique(codes[kept])) for codes in self.labels(labels).codes)

    def with_assigned_values(self, labels: Clusters, columns: tuple[int, ...]) -> Rows:
        """The regressors' rows, whose ``y`` is a key to the values of some assigned columns."""
        return replace(self.regressors.source(labels), y=keys_of(self.assignable.values, columns))

    def sample_for(self, cov_type: str, labels: Clusters | None) -> Sample:
        """The sample as one type counts it. In our own types, N counts whole frequency weights."""
        sample = super().sample_for(cov_type, labels)
        frequencies = self.scores.frequencies
        if frequencies is None:
            return sample
        if COV_TYPES[cov_type].treatment and frequencies.max() > 1:
            raise ValueError(
                f"cov_type={cov_type!r} needs to know what was assigned, but freq_weights merge "
                "several observations into a row. Repeat those rows, or use var_weights."
            )
        counts_rows = COV_TYPES[cov_type].stock and self.scores.hc1_is_hc0  # As statsmodels does.
        has_fractions = (frequencies % 1).any()
        if counts_rows or has_fractions:
            return sample
        return replace(sample, nobs=int(frequencies.sum()))

    def _sample(self, labels: Clusters | None, shared: bool, keep_weightless: bool) -> Sample:
        """The sample of the scores, which carries that of the working regression."""
        rows = self._independent_rows() if labels is None else self.rows
        rows, dimensions = self._clustered(rows, labels, shared, keep_weightless)
        sample = Sample(
            rows,
            self.basis,
            self.names,
            len(rows),
            dimensions,
            family=self.scores.family,
            hc1_is_hc0=self.scores.hc1_is_hc0,
        )
        working = self.scores.working
        if working is None:
            return sample
        working_rows, _ = self._clustered(working.rows, labels, shared, keep_weightless)
        regression = self._working_sample(working, working_rows, dimensions)
        return replace(
            sample,
            working=regression,
            likelihood=self.scores.likelihood,
            effects=regression.effects,
            n_effects=regression.n_effects,
            is_exact=regression.is_exact or self.scores.is_exact,
        )

    def _independent_rows(self) -> Rows:
        """The scores for a covariance without clusters.

        A row that stands for f observations adds f times the square of one's score, not f squared.
        """
        frequencies = self.scores.frequencies
        if frequencies is None:
            return self.rows
        roots = np.sqrt(np.where(frequencies > 0, frequencies, 1))
        return replace(self.rows, y=self.rows.y / roots)

    def _working_sample(
        self, working: WorkingRegression, rows: Rows, dimensions: tuple[Dimension, ...]
    ) -> Sample:
        """The sample of the working regression, given its rows with their clusters."""
        # Its outcome is the residual already, so there is nothing to subtract.
        solution = replace(working.solution, params=np.zeros(len(self.names)))
        weighted = rows.root_weights is not None
        sample = regression_sample(
            rows, len(rows), dimensions, self.names, solution, working.absorption, weighted
        )
        if working.scale is not None:
            sample = replace(sample, mean_square=working.scale)
        return replace(sample, endogenous=working.endogenous, terms=tuple(self.terms.values()))


def _orthonormal_scores(scores: Scores) -> tuple[Rows, Floats]:
    """The scores rotated to orthonormal columns, so that no sum depends on a regressor's units.

    Estimators take a score to be x times y, so the rows hold its direction and its length. If the
    scores span fewer directions than there are identified parameters, zeros fill the rest. The
    matrix that is also returned rotates them back.
    """
    each = scores.as_new_matrix()
    rotation = orthonormaliser(each)
    n_lacking = max(scores.rank - rotation.shape[1], 0)
    rotation = np.pad(rotation, [(0, 0), (0, n_lacking)])

    directions = each[:, : rotation.shape[1]]  # They take the scores' place, block by block.
    lengths, way_back = np.empty(len(each)), np.zeros(rotation.shape)
    for rows in block_slices(len(each)):
        rotated = rotation.T @ each[rows].T  # A column for each row, which is faster.
        way_back += (rotated @ each[rows]).T
        lengths[rows] = np.sqrt(np.einsum("ji,ji->i", rotated, rotated))
        np.divide(rotated, np.where(lengths[rows] > 0, lengths[rows], 1), out=directions[rows].T)
    return Rows(directions, lengths), way_back


def not_converged() -> Warning:
    """The warning that an optimiser stopped short of the solution."""
    return CovarianceWarning(
        "The fit did not converge, so neither its estimates nor their standard errors can be "
        "trusted. Raise maxiter, rescale the regressors, or drop any that predict the outcome "
        "perfectly."
    )


def diverging(names: Iterable[str], n_rows: int | None = None) -> Warning:
    """The warning of separation: the named coefficients run off to infinity."""
    rows = "some" if n_rows is None else f"{n_rows:,}"
    return CovarianceWarning(
        f"The estimates of {listing(names)} do not converge: they predict the outcome perfectly in "
        f"{rows} rows (separation). Their tests mean nothing. Drop those regressors, with those "
        "rows. If they are fixed effects, absorb= does so for you."
    )
