"""The first pass over the partitions, which gathers all that a plain fit needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._saved import Saved
from .._sums.regression.least_squares import RFactor
from .._sums.regression.precision import precision_of
from .._sums.rows import Rows
from .._thresholds.inputs import DISTINCT_VALUES_KEPT, ROWS_SEARCHED_FIRST
from .._typing import Floats
from ._reading import Fingerprint, PartitionRows


@dataclass(frozen=True)
class SufficientStatistics(Saved):
    """What a least-squares fit needs to know of some rows. Those of two partitions add."""

    fingerprints: list[Fingerprint]
    """One for each partition that has rows."""
    regression: RFactor
    """The R of the QR decomposition of [x, y], which gives the coefficients."""
    centring: RFactor
    """The same of [1, y], which gives the total sum of squares."""
    totals: Floats
    """The weighted sum of each regressor."""
    log_weights: float
    """The sum of the weights' logarithms, for the likelihood."""
    values: list[Floats]
    """Up to three of each regressor's distinct values."""
    precision: Floats | float = 0
    """The relative rounding error with which each column of [x, y] was stored."""

    @classmethod
    def of(cls, names: list[str], partition: PartitionRows) -> SufficientStatistics:
        """Those of one partition. ``names``, of the outcome and regressors, are for messages."""
        x, y, weights = partition.x, partition.y, partition.weights
        _require_usable(names, partition)
        rows = partition.whitened()
        ones = rows.whiten(np.ones((len(y), 1)))
        with np.errstate(divide="ignore"):
            log_weights = 0.0 if weights is None else np.log(weights).sum()
        with_weight = x if weights is None else x[weights > 0]
        return cls(
            [partition.fingerprint],
            RFactor.of_all(rows),
            RFactor.of_all(Rows(ones, rows.y)),
            ones[:, 0] @ rows.x,
            log_weights,
            [_some_values(column) for column in with_weight.T],
            precision_of(x, y),
        )

    def __add__(self, other: SufficientStatistics) -> SufficientStatistics:
        values = zip(self.values, other.values, strict=True)
        return SufficientStatistics(
            self.fingerprints + other.fingerprints,
            self.regression + other.regression,
            self.centring + other.centring,
            self.totals + other.totals,
            self.log_weights + other.log_weights,
            [np.union1d(*pair)[:DISTINCT_VALUES_KEPT] for pair in values],
            np.maximum(self.precision, other.precision),
        )

    @property
    def nobs(self) -> int:
        return sum(each.nobs for each in self.fingerprints)

    @property
    def n_weighted(self) -> int:
        """How many rows have a weight that is not 0."""
        return sum(each.weighted for each in self.fingerprints)


def _some_values(column: Floats) -> Floats:
    """Three of a column's distinct values, or all if it has fewer."""
    values = np.unique(column[:ROWS_SEARCHED_FIRST])
    if 0 < len(values) < DISTINCT_VALUES_KEPT:
        values = np.union1d(values, column[(column != values[0]) & (column != values[-1])])
    return values[:DISTINCT_VALUES_KEPT]


def _require_usable(names: list[str], partition: PartitionRows) -> None:
    """Refuse infinite data, and negative or infinite weights."""
    x, y, weights = partition.x, partition.y, partition.weights
    if not (np.isfinite(y).all() and np.isfinite(x).all()):
        finite = np.append(np.isfinite(y).all(), np.isfinite(x).all(axis=0))
        raise ValueError(f"{names[int(finite.argmin())]!r} holds infinite values. Drop those rows.")
    if weights is not None and not np.all((weights >= 0) & (weights < np.inf)):
        raise ValueError(
            f"weights={partition.columns[-1]!r} must be finite and non-negative, but ranges from "
            f"{weights.min()} to {weights.max()} in a partition. Correct or drop those rows."
        )
