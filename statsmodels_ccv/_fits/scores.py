"""Fits that are not least squares, known by their scores and their bread."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._estimators import COV_TYPES, JACKKNIVES
from .._inputs.alignment import Alignment
from .._sums.fixed_effects.absorption import Absorption
from .._sums.regression.least_squares import Rounding, Solution, least_squares, orthonormaliser
from .._sums.rows import Rows
from .._sums.sample import Family, Sample
from .._sums.treatment.coding import keys_of
from .._typing import Floats
from .._warnings import CovarianceWarning, listing
from .fit import Estimates, regression_sample
from .in_memory import MemoryFit
from .layout import Layout
from .memory_variables import MemoryVariables
from .variables import Clusters


@dataclass(frozen=True)
class WorkingRegression:
    """The regression that a model resembles at its estimates. ``rows.y`` is its residual."""

    rows: Rows
    solution: Solution
    absorption: Absorption | None = None
    endogenous: tuple[int, ...] = ()

    @classmethod
    def of(cls, rows: Rows, precision: Floats | float = 0) -> WorkingRegression:
        return cls(rows, least_squares(rows, Rounding(precision)))

    @property
    def unexplained(self) -> float:
        """The score statistic for the estimates being the solution: 0 if they are."""
        scores = self.rows.y @ self.rows.x @ self.solution.basis
        return float(scores @ scores / (np.mean(self.rows.y**2) or 1))


@dataclass(frozen=True)
class Scores:
    """Row i's influence on the coefficients is ``bread @ each[i]``."""

    family: Family
    each: Floats
    bread: Floats
    rank: int
    """How many parameters are identified."""
    working: WorkingRegression | None
    cautions: tuple[Warning, ...] = ()
    weights: Floats | None = None
    frequencies: Floats | None = None
    """How many observations each row stands for."""
    hc1_is_hc0: bool = False
    is_exact: bool = False
    """Whether the fitted means are the outcome, but for rounding."""


class ScoreFit(MemoryFit):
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
        rest = alignment, scores.weights, effects
        super().__init__(estimates, MemoryVariables(estimates.layout, exog, *rest))
        if instruments is not None:
            self.assignable = MemoryVariables(instruments[0], instruments[1], *rest)
        self.scores, self.cautions = scores, scores.cautions
        self.solution = scores.working.solution if scores.working else None
        # As for least squares, rotate the scores so that no sum depends on the regressors' units.
        rotation = orthonormaliser(scores.each)
        rotated = scores.each @ np.pad(
            rotation, [(0, 0), (0, max(scores.rank - rotation.shape[1], 0))]
        )
        self.basis = scores.bread @ (scores.each.T @ rotated)
        lengths = np.linalg.norm(rotated, axis=1)
        directions = rotated / np.where(lengths > 0, lengths, 1)[:, None]
        self.rows = Rows(directions, lengths, effects=effects)

    def offers(self, cov_type: str) -> bool:
        refits = cov_type in (*JACKKNIVES, "ccv-analytic")
        return super().offers(cov_type) and not (refits and self.scores.family == "moments")

    def with_assigned_values(self, labels: Clusters, columns: tuple[int, ...]) -> Rows:
        return replace(self.regressors.source(labels), y=keys_of(self.assignable.values, columns))

    def _sample(self, labels: Clusters | None, shared: bool, keep_weightless: bool) -> Sample:
        rows, dimensions = self._clustered(self.rows, labels, shared, keep_weightless)
        frequencies = self.scores.frequencies
        if labels is None and frequencies is not None:
            # A row that stands for f rows holds f of their squares, not f squared.
            counted = slice(None) if self.positive is None or keep_weightless else self.positive
            rows = replace(
                rows, y=rows.y / np.sqrt(np.where(frequencies > 0, frequencies, 1))[counted]
            )
        sample = Sample(
            rows, self.basis, self.names, len(rows), dimensions, family=self.scores.family
        )
        sample, working = replace(sample, hc1_is_hc0=self.scores.hc1_is_hc0), self.scores.working
        if working is None:
            return sample
        regression = regression_sample(
            self._clustered(working.rows, labels, shared, keep_weightless)[0],
            len(rows),
            dimensions,
            self.names,
            replace(working.solution, params=np.zeros(len(self.names))),
            working.absorption,
            weighted=working.rows.root_weights is not None,
        )
        regression = replace(
            regression, endogenous=working.endogenous, terms=(*self.terms.values(),)
        )
        return replace(
            sample,
            working=regression,
            effects=regression.effects,
            n_effects=regression.n_effects,
            is_exact=regression.is_exact or self.scores.is_exact,
        )

    def sample_for(self, cov_type: str, labels: Clusters | None) -> Sample:
        sample, frequencies = super().sample_for(cov_type, labels), self.scores.frequencies
        if COV_TYPES[cov_type].treatment and frequencies is not None and frequencies.max() > 1:
            raise ValueError(
                f"cov_type={cov_type!r} needs to know what was assigned, but freq_weights merge "
                "several observations into a row. Repeat those rows, or use var_weights."
            )
        # statsmodels counts rows, not frequencies; and fractions are not frequencies at all.
        as_statsmodels = COV_TYPES[cov_type].stock and self.scores.hc1_is_hc0
        if frequencies is None or as_statsmodels or (frequencies % 1).any():
            return sample
        return replace(sample, nobs=int(frequencies.sum()))


def not_converged() -> Warning:
    return CovarianceWarning(
        "The fit did not converge, so neither its estimates nor their standard errors can be "
        "trusted. Raise maxiter, rescale the regressors, or drop any that predict the outcome "
        "perfectly."
    )


def diverging(names: Iterable[str]) -> Warning:
    return CovarianceWarning(
        f"The estimates of {listing(names)} do not converge: they predict the outcome perfectly in "
        "some rows. Their tests mean nothing. Drop those regressors, with those rows."
    )
