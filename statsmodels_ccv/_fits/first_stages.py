"""The first stages of two-stage least squares, each as a least-squares fit of its own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._inputs.alignment import Alignment
from .._sums.fixed_effects.absorption import Absorption
from .._sums.regression.least_squares import Rounding, Solution, least_squares
from .._sums.regression.two_stages import FirstStage
from .._sums.rows import Rows
from .._typing import Floats
from .fit import Estimates
from .in_memory import LinearFit
from .layout import Layout
from .scores import ScoreFit, Scores


@dataclass(frozen=True)
class FirstStages:
    """The regression of each endogenous regressor on the exogenous ones and the instruments."""

    estimates: Estimates
    """Those of the structural equation."""
    stage: FirstStage
    rows: Rows
    """Those of the second stage: whitened, and free of any absorbed effects."""
    instruments: Layout
    """The excluded instruments."""
    values: Floats
    """The exogenous regressors and then the excluded instruments, as the data have them."""
    alignment: Alignment
    absorption: Absorption | None

    @property
    def names(self) -> list[str]:
        """The endogenous regressors."""
        return [self.estimates.names[j] for j in self.stage.endogenous]

    @property
    def n_instruments(self) -> int:
        """How many independent columns the instruments add to the exogenous regressors."""
        return self.stage.excluded.shape[1]

    @property
    def df_resid(self) -> int:
        """The residual degrees of freedom. As in statsmodels, rows of zero weight count."""
        n_effects = self.absorption.rank if self.absorption else 0
        return len(self.rows) - self.stage.rank - n_effects

    @property
    def n_weightless(self) -> int:
        """How many rows have zero weight."""
        roots = self.rows.root_weights
        return 0 if roots is None else int(np.sum(roots == 0))

    @property
    def coefficients(self) -> Floats:
        """The estimates of the endogenous regressors' coefficients."""
        return self.estimates.params[list(self.stage.endogenous)]

    @cached_property
    def structural_residuals(self) -> Floats:
        """The whitened y - X b, at the actual regressors."""
        unpredicted = self.stage.residuals @ self.coefficients
        return self.rows.y - self.rows.x @ self.estimates.params - unpredicted

    @cached_property
    def endogenous(self) -> Floats:
        """The endogenous regressors: whitened, and free of any absorbed effects."""
        return self.rows.x[:, list(self.stage.endogenous)] + self.stage.residuals

    def fit(self, weights: Floats) -> LinearFit:
        """The first stage of a combination of the endogenous regressors, for any covariance."""
        rows = replace(self.rows, x=self._design, y=self.endogenous.dot(weights))
        return self._fit(rows, self.stage.solution(weights))

    def residual_fit(self) -> LinearFit:
        """The structural residual's fit on the same design. Its rows carry the first stages'."""
        residuals = self.stage.residuals
        rows = replace(
            self.rows, x=self._design, y=self.structural_residuals, first_stage=residuals
        )
        return self._fit(rows, None)

    def control_function(self, controls: Floats) -> LinearFit:
        """The outcome's least-squares fit on the actual regressors, and then on ``controls``."""
        regressors = self.rows.x.copy()
        regressors[:, list(self.stage.endogenous)] = self.endogenous
        rows = replace(self.rows, x=np.hstack([regressors, controls]))
        precision = np.zeros(rows.x.shape[1] + 1)
        if np.ndim(self.stage.precision):
            precision[self._exogenous] = np.asarray(self.stage.precision)[: len(self._exogenous)]
        solution = least_squares(rows, Rounding(precision))
        names = [f"first-stage residual {i + 1}" for i in range(controls.shape[1])]
        estimates = replace(
            self.estimates,
            layout=Layout((*self.estimates.names, *names)),
            params=solution.params,
            df_resid=self.df_resid + self.stage.rank - solution.rank,
            identified=solution.identified,
        )
        return LinearFit(estimates, self.alignment, rows.x, rows, solution, self.absorption)

    def _fit(self, rows: Rows, solution: Solution | None) -> LinearFit:
        """A fit on the exogenous regressors and the instruments, solved unless it is already."""
        if solution is None:
            solution = least_squares(rows, Rounding(self.stage.precision))
        estimates = replace(
            self.estimates,
            outcome="the first stage",
            layout=self._layout,
            params=solution.params,
            df_resid=self.df_resid,
            identified=solution.identified,
        )
        return LinearFit(estimates, self.alignment, self.values, rows, solution, self.absorption)

    @cached_property
    def restrictions(self) -> Floats:
        """The R for which R b are the slopes on `FirstStage.excluded`, given a first stage's b.

        To test R b = 0 is to test the instruments' coefficients, even if some are redundant.
        """
        exogenous = np.zeros((self.n_instruments, len(self._exogenous)))
        return np.hstack([exogenous, self.stage.excluded.T @ self._instruments_as_fitted])

    @property
    def _exogenous(self) -> list[int]:
        return [j for j in range(len(self.estimates.names)) if j not in self.stage.endogenous]

    @property
    def _instruments_as_fitted(self) -> Floats:
        stage = self.stage
        return stage.excluded if stage.instruments is None else stage.instruments

    @cached_property
    def _design(self) -> Floats:
        return np.hstack([self.rows.x[:, self._exogenous], self._instruments_as_fitted])

    @cached_property
    def _layout(self) -> Layout:
        """The exogenous regressors' terms, followed by the instruments'."""
        structural, exogenous = self.estimates.layout, self._exogenous
        left, right, shift = structural.select(exogenous), self.instruments, len(exogenous)
        if len(right.names) != self._instruments_as_fitted.shape[1]:
            right = Layout(tuple(f"instrument {k + 1}" for k in range(self.n_instruments)))
        shifted = {term: tuple(j + shift for j in each) for term, each in right.terms.items()}
        has_intercept = structural.intercept in exogenous
        return Layout(
            names=left.names + right.names,
            terms=left.terms | shifted,
            factors=left.factors | (right.factors & {*right.variables}),
            formula=structural.formula,
            intercept=exogenous.index(structural.intercept or 0) if has_intercept else None,
            variables=left.variables | right.variables,
            categories=left.categories | right.categories,
            levels=left.levels | {j + shift: each for j, each in right.levels.items()},
        )


class TwoStageFit(ScoreFit):
    """A fit of two-stage least squares: the scores of its second stage, and its first stages."""

    def __init__(self, stages: FirstStages, exog: Floats, scores: Scores) -> None:
        n_exogenous = exog.shape[1] - len(stages.stage.endogenous)
        instruments = stages.instruments, stages.values[:, n_exogenous:]
        super().__init__(stages.estimates, stages.alignment, exog, scores, instruments)
        self.first_stages = stages
