"""Absorbed fixed effects: what a model keeps of them, and how they are taken out of its rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._saved import Saved
from .._typing import Floats, Ints, Mask
from .effects import Effects, look_up, squared_lengths, subtract_effects, wholly_absorbed
from .rows import BLOCK_ROWS, Mapped, Rows, Source
from .sample import Dimension


@dataclass(frozen=True)
class Absorption(Saved):
    """The effects in each column of ``[exog, endog]``. Nothing here is as long as the data."""

    dimensions: tuple[Dimension, ...]
    effects: Effects
    rank: int
    table: Floats
    explained: Mask
    """The regressors that the effects explain entirely."""
    constant: int | None = None
    """Where the constant stood among the regressors, before the effects took its place."""

    @classmethod
    def of(cls, source: Source, dimensions: tuple[Dimension, ...], nobs: int) -> Absorption:
        names, sizes = [each.name for each in dimensions], [len(each) for each in dimensions]
        effects = Effects.of(source, names, sizes, nobs)
        table = effects.fit(source)
        rest = Mapped(source, partial(subtract_effects, effects.sizes, table))
        explained = wholly_absorbed(source.total(squared_lengths), rest.total(squared_lengths))
        return cls(dimensions, effects, effects.rank(effects.sets), table, explained[:-1])

    def remove(self, rows: Rows) -> Rows:
        """Partial the effects out. An explained regressor becomes 0, not rounding error."""
        rest = subtract_effects(self.effects.sizes, self.table, rows)
        rest.x[:, self.explained] = 0
        return rest

    def remove_from_all(self, rows: Rows) -> Rows:
        x, y = np.empty(rows.x.shape), np.empty(len(rows))
        for start in range(0, len(rows), BLOCK_ROWS):
            block = slice(start, start + BLOCK_ROWS)
            rest = self.remove(rows.select(block))
            x[block], y[block] = rest.x, rest.y
        return replace(rows, x=x, y=y)

    def of_regressors(self, codes: tuple[Ints, ...]) -> Floats:
        return look_up(self.effects.sizes, self.table[:, :-1], codes)

    def fitted(self, params: Floats, codes: tuple[Ints, ...]) -> Floats:
        """Each row's estimated effects."""
        return look_up(self.effects.sizes, self.table @ np.append(-params, 1), codes)

    def leverage(self, rows: Rows) -> Floats:
        """What the effects add to each row's leverage."""
        effects, largest = self.effects, self.effects.largest
        totals = np.split(effects.weights, np.cumsum(effects.sizes)[:-1])[largest]
        leverage = 1 / np.where(totals > 0, totals, np.inf)[rows.effects[largest]]
        table = effects.columns_beyond([largest])
        for start in range(0, len(rows), BLOCK_ROWS):
            block = slice(start, start + BLOCK_ROWS)
            columns = look_up(effects.sizes, table, rows.select(block).effects)
            leverage[block] += np.einsum("ij,ij->i", columns, columns)
        return leverage if rows.weights is None else leverage * rows.weights
