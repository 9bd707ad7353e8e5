"""Reading each row's arm and doses from the columns that hold a treatment."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..._thresholds.resources import MAX_BASIS
from ..._typing import Floats
from ..regression.least_squares import RFactor
from ..rows import Assigned, Rows, Source

Coder = Callable[[Floats], Assigned]
"""Turns a block of regressors into what its rows were assigned."""

_COLUMNS_PER_E_FOLD = 100
"""Column j has the weight exp(j / 100) in a key, so that no two sets of dummies sum alike."""


@dataclass(frozen=True)
class Coding:
    """The rule that turns a block of regressors into its rows' arms and standardised doses.

    An *arm* is a combination of values in ``arm_columns``. A *dose* is a continuous treatment.
    """

    arm_columns: tuple[int, ...]
    keys: Floats
    """The sorted `keys_of` the arms that occur. An arm's code is its position here."""
    dose_columns: tuple[int, ...] = ()
    centres: Floats = field(default_factory=lambda: np.zeros(0))
    """The doses' means."""
    scales: Floats = field(default_factory=lambda: np.ones(0))
    """The doses' standard deviations."""

    @classmethod
    def of(cls, source: Source, arms: tuple[int, ...], doses: tuple[int, ...]) -> Coding:
        """Learn the arms that occur, and the doses' means and spreads, from ``rows.x``."""
        distinct, *factors = source.total(partial(_arms_and_doses, arms, doses))
        coding = cls(arms, distinct.keys, doses)
        if not doses:
            return coding
        # The R factor of [1, dose] is [[1, mean], [0, standard deviation]], times root n.
        centres, scales = np.transpose([each.r[:, 1] / each.r[0, 0] for each in factors])
        return replace(coding, centres=centres, scales=abs(scales))

    def __call__(self, x: Floats) -> Assigned:
        keys = keys_of(x, self.arm_columns)
        if len(self.keys) == 2:
            arms = (keys == self.keys[1]).view(np.int8)
        else:
            arms = np.searchsorted(self.keys, keys).astype(np.int8)
        if not self.dose_columns:
            return Assigned(arms)
        return Assigned(arms, (x[:, list(self.dose_columns)] - self.centres) / self.scales)


@dataclass(frozen=True)
class _DistinctKeys:
    """The keys seen so far. One more than the limit is enough to refuse the treatment."""

    keys: Floats

    def __add__(self, other: _DistinctKeys) -> _DistinctKeys:
        return _DistinctKeys(np.union1d(self.keys, other.keys)[: MAX_BASIS + 1])


def keys_of(x: Floats, columns: tuple[int, ...]) -> Floats:
    """Return one number for each row that identifies its combination of values in ``columns``.

    It is a weighted sum. Weights that rise from 1 put a factor's reference level first, and its
    dummies in order. Adding column by column rounds every row alike, which a matrix product need
    not.
    """
    if len(columns) == 1:
        return x[:, columns[0]]
    keys = np.zeros(len(x))
    for position, j in enumerate(columns):
        keys += np.exp(position / _COLUMNS_PER_E_FOLD) * x[:, j]
    return keys


def _arms_and_doses(arms: tuple[int, ...], doses: tuple[int, ...], rows: Rows) -> tuple:
    """Return a block's distinct arms, then the R factor of [1, dose] for each dose."""
    ones = np.ones((len(rows), 1))
    distinct = _DistinctKeys(np.unique(keys_of(rows.x, arms))[: MAX_BASIS + 1])
    return distinct, *(RFactor.of(Rows(ones, rows.x[:, j])) for j in doses)
