"""The first stage of two-stage least squares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from ..._saved import Saved
from ..._typing import Floats
from .least_squares import orthonormaliser


@dataclass(frozen=True)
class FirstStage(Saved):
    """The endogenous regressors, regressed on the exogenous ones and the instruments.

    Columns are whitened, and free of any absorbed effects.
    """

    endogenous: tuple[int, ...]
    excluded: Floats
    """Orthonormal columns that span what the instruments add to the exogenous regressors."""
    slopes: Floats
    """The coefficients on them, a column for each endogenous regressor."""
    residuals: Floats
    rank: int
    """Of the exogenous regressors and the instruments together."""

    @classmethod
    def of(
        cls,
        x: Floats,
        instruments: Floats,
        endogenous: Sequence[int],
        absorbed: bool,
        precision: Floats,
    ) -> FirstStage:
        """``precision`` is that of the exogenous regressors, the instruments and an outcome."""
        exogenous, targets = np.delete(x, list(endogenous), axis=1), x[:, list(endogenous)]
        both = np.hstack([exogenous, instruments])
        both = both @ orthonormaliser(both, absorbed, precision)
        exogenous = exogenous @ orthonormaliser(
            exogenous, absorbed, precision[: exogenous.shape[1] + 1]
        )
        excluded = both @ _complement(both.T @ exogenous)
        residuals = targets - both @ (both.T @ targets)
        slopes = excluded.T @ (targets - exogenous @ (exogenous.T @ targets))
        return cls(tuple(endogenous), excluded, slopes, residuals, both.shape[1])

    def fitted(self, x: Floats) -> Floats:
        """The regressors of the second stage."""
        fitted, columns = x.astype(float), list(self.endogenous)
        fitted[:, columns] -= self.residuals
        # What instruments do not predict at all must be 0, not rounding error.
        lengths = [np.linalg.norm(each[:, columns], axis=0) for each in (fitted, x)]
        fitted[:, columns] *= lengths[0] > 1e-11 * lengths[1]
        return fitted

    @property
    def columns(self) -> Floats:
        """`Rows.first_stage`. The spare instruments are those that the second stage leaves out."""
        lengths = np.linalg.norm(self.slopes, axis=0)
        spare = self.excluded @ _complement(self.slopes / np.where(lengths > 0, lengths, 1))
        return np.hstack([spare, self.residuals])


def unexplained_columns(x: Floats, instruments: Floats) -> list[int]:
    """The regressors that are not among the instruments, nor a combination of them."""
    basis = instruments @ orthonormaliser(instruments)
    residuals = x - basis @ (basis.T @ x)
    residuals -= basis @ (basis.T @ residuals)  # Once more, for badly conditioned instruments.
    unexplained = np.linalg.norm(residuals, axis=0) > 1e-9 * np.linalg.norm(x, axis=0)
    return np.flatnonzero(unexplained).tolist()


def _complement(columns: Floats) -> Floats:
    return null_space(columns.T, 1e-9) if columns.size else np.eye(len(columns))
