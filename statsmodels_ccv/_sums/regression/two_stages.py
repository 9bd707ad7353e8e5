"""The first stage of two-stage least squares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from ..._saved import Saved
from ..._thresholds.rounding import IN_INSTRUMENTS_SPAN, NOT_PREDICTED
from ..._typing import Floats
from .least_squares import orthonormaliser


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
        both = both @ orthonormaliser(both, absorbed, precision)
        exogenous = exogenous @ orthonormaliser(
            exogenous, absorbed, precision[: exogenous.shape[1] + 1]
        )
        excluded = both @ _complement(both.T @ exogenous)
        residuals = targets - both @ (both.T @ targets)
        slopes = excluded.T @ (targets - exogenous @ (exogenous.T @ targets))
        rank = both.shape[1]
        return cls(tuple(endogenous), excluded, slopes, residuals, rank, instruments, precision)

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


def _complement(columns: Floats) -> Floats:
    """Return an orthonormal basis of what is orthogonal to these columns of unit length."""
    return null_space(columns.T, IN_INSTRUMENTS_SPAN) if columns.size else np.eye(len(columns))
