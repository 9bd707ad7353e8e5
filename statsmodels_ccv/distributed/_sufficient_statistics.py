"""The first pass over the partitions, which gathers all that a plain fit needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._saved import Saved
from .._sums.regression.least_squares import RFactor
from .._sums.regression.precision import precision_of
from .._sums.rows import Rows
from .._typing import Floats
from ._reading import Fingerprint, PartitionRows


@dataclass(frozen=True)
class SufficientStatistics(Saved):
    fingerprints: list[Fingerprint]
    regression: RFactor
    """Of y on x."""
    centring: RFactor
    """Of y on a constant."""
    totals: Floats
    """The weighted sum of each regressor."""
    log_weights: float
    values: list[Floats]
    """Up to three of each regressor's distinct values."""
    precision: Floats | float = 0

    @classmethod
    def of(cls, names: list[str], piece: PartitionRows) -> SufficientStatistics:
        """``names`` are those of the outcome and the regressors."""
        x, y, weights = piece.x, piece.y, piece.weights
        _require_usable(names, piece)
        rows = piece.rows()
        ones = rows.whiten(np.ones((len(y), 1)))
        with np.errstate(divide="ignore"):
            log_weights = 0.0 if weights is None else np.log(weights).sum()
        return cls(
            [piece.fingerprint],
            RFactor.of_all(rows),
            RFactor.of_all(Rows(ones, rows.y)),
            ones[:, 0] @ rows.x,
            log_weights,
            [_some_values(column) for column in (x if weights is None else x[weights > 0]).T],
            precision_of(x, y),
        )

    def __add__(self, other: SufficientStatistics) -> SufficientStatistics:
        return SufficientStatistics(
            self.fingerprints + other.fingerprints,
            self.regression + other.regression,
            self.centring + other.centring,
            self.totals + other.totals,
            self.log_weights + other.log_weights,
            [np.union1d(*pair)[:3] for pair in zip(self.values, other.values, strict=True)],
            np.maximum(self.precision, other.precision),
        )

    @property
    def nobs(self) -> int:
        return sum(each.nobs for each in self.fingerprints)

    @property
    def n_weighted(self) -> int:
        return sum(each.weighted for each in self.fingerprints)


def _some_values(column: Floats) -> Floats:
    values = np.unique(column[:100])
    if 0 < len(values) < 3:
        values = np.union1d(values, column[(column != values[0]) & (column != values[-1])])
    return values[:3]


def _require_usable(names: list[str], piece: PartitionRows) -> None:
    x, y, weights = piece.x, piece.y, piece.weights
    if not (np.isfinite(y).all() and np.isfinite(x).all()):
        finite = np.append(np.isfinite(y).all(), np.isfinite(x).all(axis=0))
        raise ValueError(f"{names[int(finite.argmin())]!r} holds infinite values. Drop those rows.")
    if weights is not None and not np.all((weights >= 0) & (weights < np.inf)):
        raise ValueError(
            f"weights={piece.columns[-1]!r} must be finite and non-negative, but ranges from "
            f"{weights.min()} to {weights.max()} in a partition. Correct or drop those rows."
        )
