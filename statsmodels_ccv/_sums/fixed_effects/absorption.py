"""Absorbed fixed effects: what a model keeps of them, and how they are taken out of its rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._saved import Saved
from ..._typing import Floats, Ints, Mask
from ..rows import BLOCK_ROWS, Rows, Source, TransformedSource
from ..sample import Dimension
from .effects import Effects, look_up, own_shares, squared_lengths, subtract_effects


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
    omitted: tuple[int, ...] = ()
    """Likewise for any other columns that the formula was given only to code the rest."""
    lengths: Floats | None = None
    """Of ``[exog, endog]``, before the effects were taken out and, in a second row, after."""
    explains_outcome: bool = False

    @classmethod
    def of(
        cls,
        source: Source,
        dimensions: tuple[Dimension, ...],
        nobs: int,
        precision: Floats | float = 0,
    ) -> Absorption:
        names, sizes = [each.name for each in dimensions], [len(each) for each in dimensions]
        effects = Effects.of(source, names, sizes, nobs)
        table = effects.fit(source)
        rest = TransformedSource(source, partial(subtract_effects, effects.sizes, table))
        lengths = np.sqrt([source.total(squared_lengths), rest.total(squared_lengths)])
        limits = np.full(lengths.shape[1], 1e-10)
        limits[-1] = 1e-12  # An outcome may be shifted far more than a regressor.
        explained = lengths[1] <= np.maximum(limits, precision) * lengths[0]
        rank = effects.rank(effects.sets)
        return cls(
            dimensions, effects, rank, table, explained[:-1], None, (), lengths, bool(explained[-1])
        )

    @property
    def doubtful(self) -> bool:
        """Whether a regressor that counts as explained varies by more than rounding would."""
        if self.lengths is None:
            return False
        before, after = self.lengths[:, :-1][:, self.explained]
        return bool(((after > 1e-12 * before) & (after <= 1e-10 * before)).any())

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

    def average(self, params: Floats) -> float:
        """The weighted mean of the rows' effects."""
        effects = self.effects
        total = effects.weights_of(0).sum()
        return effects.weights @ self.table @ np.append(-params, 1) / total

    def by_level(self, params: Floats) -> list[Floats]:
        """Each set's effects. The first holds the intercept, and each other averages 0."""
        effects = self.effects
        parts, weights = (
            effects.split(self.table @ np.append(-params, 1)),
            effects.split(effects.weights),
        )
        means = [np.average(part, weights=each) for part, each in zip(parts, weights, strict=True)]
        shifts = [sum(means[1:]), *(-mean for mean in means[1:])]
        return [
            np.where(w > 0, p + s, np.nan) for p, s, w in zip(parts, shifts, weights, strict=True)
        ]

    def without_absorbed(self, design: Floats) -> Floats:
        """A design with or without the columns that the effects stand in for, without them."""
        width, omitted = self.table.shape[1] - 1, [*self.omitted]
        constant = [] if self.constant is None else [self.constant]
        if design.shape[-1] == width + len(omitted + constant):
            return np.delete(design, omitted + constant, axis=-1)
        if design.shape[-1] == width + 1 and np.all(design[..., self.constant or 0] == 1):
            return np.delete(design, self.constant or 0, axis=-1)
        return design

    def leverage(self, rows: Rows) -> Floats:
        """What the effects add to each row's leverage."""
        effects, largest = self.effects, self.effects.largest
        leverage = own_shares(effects.weights_of(largest), rows.effects[largest], rows.weights)
        table = effects.columns_beyond([largest])
        for start in range(0, len(rows), BLOCK_ROWS):
            block = slice(start, start + BLOCK_ROWS)
            part = rows.select(block)
            columns = part.whiten(look_up(effects.sizes, table, part.effects))
            leverage[block] += np.einsum("ij,ij->i", columns, columns)
        return leverage
