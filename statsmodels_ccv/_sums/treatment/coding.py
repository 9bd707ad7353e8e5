"""From the columns that hold a treatment to each row's arm and doses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..._typing import Floats
from ..regression.least_squares import RFactor
from ..rows import Assigned, Rows, Source

Coder = Callable[[Floats], Assigned]

MAX_BASIS = 40
"""The most arms, times the powers of any doses, that a treatment may have."""


@dataclass(frozen=True)
class Coding:
    """An arm is a combination of values in ``arm_columns``, known by its key."""

    arm_columns: tuple[int, ...]
    keys: Floats
    dose_columns: tuple[int, ...] = ()
    centres: Floats = field(default_factory=lambda: np.zeros(0))
    scales: Floats = field(default_factory=lambda: np.ones(0))

    @classmethod
    def of(cls, source: Source, arms: tuple[int, ...], doses: tuple[int, ...]) -> Coding:
        """Learn the arms that occur, and the doses' means and spreads, from ``rows.x``."""
        distinct, *triangles = source.total(partial(_survey, arms, doses))
        coding = cls(arms, distinct.keys, doses)
        if not doses:
            return coding
        centres, scales = np.transpose([each.r[:, 1] / each.r[0, 0] for each in triangles])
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
class _Distinct:
    keys: Floats

    def __add__(self, other: _Distinct) -> _Distinct:
        return _Distinct(np.union1d(self.keys, other.keys)[: MAX_BASIS + 1])


def keys_of(x: Floats, columns: tuple[int, ...]) -> Floats:
    """Weights that rise from 1 put a factor's reference first, and its dummies in order.

    Adding column by column rounds every row alike, which a matrix product need not.
    """
    if len(columns) == 1:
        return x[:, columns[0]]
    keys = np.zeros(len(x))
    for position, j in enumerate(columns):
        keys += np.exp(position / 100) * x[:, j]
    return keys


def _survey(arms: tuple[int, ...], doses: tuple[int, ...], rows: Rows) -> tuple:
    ones = np.ones((len(rows), 1))
    distinct = _Distinct(np.unique(keys_of(rows.x, arms))[: MAX_BASIS + 1])
    return distinct, *(RFactor.of(Rows(ones, rows.x[:, j])) for j in doses)
