"""The first stage of two-stage least squares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from ..._saved import Saved
from ..._thresholds.rounding import IN_INSTRUMENTS_SPAN, NOT_PREDICTED
from ..._typing import Floats
from ..rows import Rows
from .least_squares import RFactor, Rounding, Solution, orthonormaliser, solve


@dataclass(frozen=True)
class FirstStage(Saved):
    """The endogenous regressors, regressed on the exogenous ones and the instruments.

    Columns are whitened, and free of any absorbed effects.
    """

    endogenous: tuple[int, ...]
    """Their positions among the regressors."""
    excluded: Floats
    """Orthonormal columns that span what the instruments add to the exogenous regressors."""
    slopes: Floats
    """The coefficients on them, a column for each endogenous regressor."""
    residuals: Floats
    """What is left of each endogenous regressor."""
    rank: int
    """The rank of the exogenous regressors and the instruments together."""
    instruments: Floats | None = None
    """The excluded instruments themselves. Formats 1 to 3 did not keep them."""
    precision: Floats | float = 0
    """The errors from storage of the exogenous regressors, the instruments, and an outcome."""
    factor: RFactor | None = None
    """That of the exogenous regressors, the instruments and the endogenous regressors, which solves
    every first stage. Results saved by earlier releases lack it."""

    @classmethod
    def of(
        cls,
        x: Floats,
        instruments: Floats,
        endogenous: Sequence[int],
        absorbed: bool,
        precision: Floats,
    ) -> FirstStage:
        """Regress the ``endogenous`` columns of ``x`` on its others and on the instruments."""
        exogenous = np.delete(x, list(endogenous), axis=1)
        targets = x[:, list(endogenous)]
        both = np.hstack([exogenous, instruments])
        factor = _factor_of(np.hstack([both, targets]))
        both = both @ _orthonormaliser(factor, both.shape[1], absorbed, precision)
        exogenous = exogenous @ _orthonormaliser(factor, exogenous.shape[1], absorbed, precision)
        excluded = both @ _complement(both.T @ exogenous)
        residuals = targets - both @ (both.T @ targets)
        slopes = excluded.T @ (targets - exogenous @ (exogenous.T @ targets))
        rank = both.shape[1]
        return cls(
            tuple(endogenous), excluded, slopes, residuals, rank, instruments, precision, factor
        )

    def solution(self, weights: Floats) -> Solution | None:
        """Solve the first stage of a combination of the endogenous regressors, without the rows.

        It is None if no factor was kept.
        """
        if self.factor is None:
            return None
        r = self.factor.r
        width = len(r) - len(weights)
        return solve(_leading(r, width, r[:, width:] @ weights), Rounding(self.precision))

    def fitted(self, x: Floats) -> Floats:
        """Return the second stage's regressors: ``x``, with its endogenous columns fitted."""
        columns = list(self.endogenous)
        fitted = x.astype(float)
        fitted[:, columns] -= self.residuals
        # What instruments do not predict at all must be 0, not rounding error.
        lengths = np.linalg.norm(x[:, columns], axis=0)
        fitted[:, columns] *= np.linalg.norm(fitted[:, columns], axis=0) > NOT_PREDICTED * lengths
        return fitted

    @property
    def columns(self) -> Floats:
        """The value of `Rows.first_stage`: the spare instruments, then the residuals.

        The spare instruments are the combinations of them that are orthogonal to the fitted
        regressors. A refit on other rows needs them.
        """
        lengths = np.linalg.norm(self.slopes, axis=0)
        spare = self.excluded @ _complement(self.slopes / np.where(lengths > 0, lengths, 1))
        return np.hstack([spare, self.residuals])


def unexplained_columns(x: Floats, instruments: Floats) -> list[int]:
    """List the regressors that are not among the instruments, nor a combination of them."""
    basis = instruments @ orthonormaliser(instruments)
    residuals = x - basis @ (basis.T @ x)
    residuals -= basis @ (basis.T @ residuals)  # Once more, for badly conditioned instruments.
    unexplained = np.linalg.norm(residuals, axis=0) > IN_INSTRUMENTS_SPAN * np.linalg.norm(
        x, axis=0
    )
    return np.flatnonzero(unexplained).tolist()


def _factor_of(columns: Floats) -> RFactor:
    return RFactor.of_all(Rows(columns[:, :-1], columns[:, -1]))


def _leading(r: Floats, width: int, outcome: Floats) -> RFactor:
    """Return the factor of the first columns of ``r``, and of an outcome in its coordinates."""
    last = np.append(outcome[:width], np.linalg.norm(outcome[width:]))
    return RFactor(np.column_stack([np.pad(r[:width, :width], [(0, 1), (0, 0)]), last]))


def _orthonormaliser(factor: RFactor, width: int, absorbed: bool, precision: Floats) -> Floats:
    """Return the `orthonormaliser` of the first columns that went into a factor."""
    leading = _leading(factor.r, width, np.zeros(len(factor.r)))
    lengths = np.linalg.norm(leading.r, axis=0) if absorbed else None
    return solve(leading, Rounding(precision[: width + 1], lengths)).basis


def _complement(columns: Floats) -> Floats:
    """Return an orthonormal basis of what is orthogonal to these columns of unit length."""
    return null_space(columns.T, IN_INSTRUMENTS_SPAN) if columns.size else np.eye(len(columns))
