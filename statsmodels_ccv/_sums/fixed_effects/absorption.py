"""Absorbed fixed effects: what a model keeps of them, and how they are taken out of its rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._saved import Saved
from ..._thresholds.rounding import REGRESSOR_ABSORBED, SURELY_ABSORBED
from ..._typing import Floats, Ints, Mask
from ..rows import Rows, SlopeColumns, Source, TransformedSource, block_slices
from ..sample import Dimension
from .effects import Effects, effect_leverage, look_up, squared_lengths, subtract_effects
from .slopes import VaryingSlope, in_own_units


@dataclass(frozen=True)
class Absorption(Saved):
    """The fixed effects fitted to each column of ``[exog, endog]``.

    Nothing here is as long as the data.
    """

    dimensions: tuple[Dimension, ...]
    """The name of each set of effects, and its levels' labels."""
    effects: Effects
    rank: int
    """The degrees of freedom that the effects use."""
    table: Floats
    """The effects: a row for each level, and a column for each of ``[exog, endog]``."""
    explained: Mask
    """The regressors that the effects explain entirely."""
    constant: int | None = None
    """Where the constant stood among the regressors, before the effects took its place."""
    omitted: tuple[int, ...] = ()
    """Where any other columns stood that the formula was given only to code the rest."""
    lengths: Floats | None = None
    """The columns' lengths before the effects were taken out and, in a second row, after."""
    explains_outcome: bool = False
    slopes: tuple[VaryingSlope, ...] = ()
    """The varying slopes, whose columns the rows carry."""

    @classmethod
    def of(
        cls,
        source: Source,
        dimensions: tuple[Dimension, ...],
        nobs: int,
        precision: Floats | float = 0,
        slopes: tuple[VaryingSlope, ...] = (),
    ) -> Absorption:
        """Fit the effects. ``precision`` is each column's relative error from storage."""
        names = [each.name for each in dimensions]
        sizes = [len(each) for each in dimensions]
        effects = Effects.of(source, names, sizes, nobs, tuple(each.index for each in slopes))
        table = effects.fit(source)
        rest = TransformedSource(source, partial(subtract_effects, effects.sizes, table))
        lengths = np.sqrt([source.total(squared_lengths), rest.total(squared_lengths)])
        return cls.of_table(dimensions, effects, table, lengths, precision, slopes)

    @classmethod
    def of_table(
        cls,
        dimensions: tuple[Dimension, ...],
        effects: Effects,
        table: Floats,
        lengths: Floats,
        precision: Floats | float,
        slopes: tuple[VaryingSlope, ...] = (),
    ) -> Absorption:
        """Take effects that have been fitted, and find the columns that they explain."""
        limits = np.full(lengths.shape[1], REGRESSOR_ABSORBED)
        limits[-1] = SURELY_ABSORBED
        explained = lengths[1] <= np.maximum(limits, precision) * lengths[0]
        return cls(
            dimensions,
            effects,
            effects.rank(effects.sets),
            table,
            explained=explained[:-1],
            lengths=lengths,
            explains_outcome=bool(explained[-1]),
            slopes=slopes,
        )

    @property
    def slope_names(self) -> tuple[str, ...]:
        """The varying slopes as ``absorb`` spells them, such as ``"state[year]"``."""
        return tuple(f"{self.dimensions[each.index].name}[{each.variable}]" for each in self.slopes)

    @property
    def doubtful(self) -> bool:
        """Whether a regressor that counts as explained varies by more than rounding would."""
        if self.lengths is None:
            return False
        before, after = self.lengths[:, :-1][:, self.explained]
        borderline = (after > SURELY_ABSORBED * before) & (after <= REGRESSOR_ABSORBED * before)
        return bool(borderline.any())

    def remove(self, rows: Rows) -> Rows:
        """Partial the effects out. An explained regressor becomes 0, not rounding error."""
        rest = subtract_effects(self.effects.sizes, self.table, rows)
        rest.x[:, self.explained] = 0
        return rest

    def remove_from_all(self, rows: Rows) -> Rows:
        """Apply `remove` a block at a time, so that only the result is as long as the data."""
        x, y = np.empty(rows.x.shape), np.empty(len(rows))
        for block in block_slices(len(rows)):
            rest = self.remove(rows.select(block))
            x[block], y[block] = rest.x, rest.y
        return replace(rows, x=x, y=y)

    def of_regressors(self, codes: tuple[Ints, ...], slopes: SlopeColumns = ()) -> Floats:
        """Return the part of each regressor that the effects explain, for rows in these levels."""
        return look_up(self.effects.sizes, self.table[:, :-1], codes, slopes)

    def fitted(self, params: Floats, codes: tuple[Ints, ...], slopes: SlopeColumns = ()) -> Floats:
        """Return each row's estimated effects, added over the sets, given the ``params``."""
        return look_up(self.effects.sizes, self.table @ np.append(-params, 1), codes, slopes)

    def average(self, params: Floats) -> float:
        """Return the weighted mean of the rows' estimated effects."""
        effects = self.effects
        total = effects.weights_of(0).sum()
        dummies = slice(sum(effects.sizes))  # The slopes' columns average 0.
        return effects.weights[dummies] @ self.table[dummies] @ np.append(-params, 1) / total

    def by_level(self, params: Floats) -> list[Floats]:
        """Return each set's estimated effects, with NaN for a level that has no weight.

        The first set holds the intercept, and each other averages 0. A set with varying slopes has
        its effects where their variables are 0.
        """
        estimates, _ = self._in_own_units(params)
        weights = self.effects.split(self.effects.weights)
        means = [np.average(estimates[s], weights=weights[s]) for s in self.effects.sets]
        shifts = [sum(means[1:]), *(-mean for mean in means[1:])]
        return [
            np.where(weights[s] > 0, estimates[s] + shifts[s], np.nan) for s in self.effects.sets
        ]

    def slopes_by_level(self, params: Floats) -> list[Floats]:
        """Return each varying slope's estimates, with NaN where its variable does not vary."""
        return self._in_own_units(params)[1]

    def _in_own_units(self, params: Floats) -> tuple[list[Floats], list[Floats]]:
        table = self.table @ np.append(-params, 1)
        return in_own_units(
            self.slopes, self.effects.split(table), self.effects.split_slopes(table)
        )

    def without_absorbed(self, design: Floats) -> Floats:
        """Drop the columns that the effects stand in for, if the design still has them."""
        width = self.table.shape[1] - 1
        replaced = list(self.omitted)
        if self.constant is not None:
            replaced.append(self.constant)
        if design.shape[-1] == width + len(replaced):
            return np.delete(design, replaced, axis=-1)
        constant = 0 if self.constant is None else self.constant
        if design.shape[-1] == width + 1 and np.all(design[..., constant] == 1):
            return np.delete(design, constant, axis=-1)
        return design

    def leverage(self, rows: Rows) -> Floats:
        """Return what the effects add to each row's leverage."""
        effects = self.effects
        largest = effects.largest
        leverage = effect_leverage(effects.weights_of(largest), rows.effects[largest], rows.weights)
        slope_weights = effects.split_slopes(effects.weights)
        for weights, (index, column) in zip(slope_weights, rows.slopes, strict=True):
            if index == largest:
                leverage += effect_leverage(weights, rows.effects[index], rows.weights) * column**2
        table = effects.columns_beyond([largest], "Use cov_type='HC1', which needs no leverages")
        for block in block_slices(len(rows)):
            part = rows.select(block)
            columns = part.whiten(look_up(effects.sizes, table, part.effects, part.slopes))
            leverage[block] += np.einsum("ij,ij->i", columns, columns)
        return leverage
