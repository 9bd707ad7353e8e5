"""Absorbed fixed effects in a linear model, and the reading of their labels."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from statsmodels.base.model import Model as StockModel
from statsmodels.regression import linear_model as stock

from ..._inputs.alignment import Alignment
from ..._inputs.labels import Labels, encode, missing_labels
from ..._inputs.slopes import slope_variable, without_slopes
from ..._sums.fixed_effects.absorption import Absorption
from ..._sums.fixed_effects.effects import singletons
from ..._sums.fixed_effects.slopes import VaryingSlope, standardise
from ..._sums.regression.least_squares import Rounding, Solution
from ..._sums.regression.precision import precision_of
from ..._typing import ColumnsLike, Floats, Mask
from .model_rows import alignment_of, keep_rows, require_usable, rows_of, weights_of
from .with_effects import GuardedDesignMatrix, ModelWithEffects


class AbsorbingModel(ModelWithEffects, stock.WLS):
    """A linear model from which fixed effects may have been partialled out.

    ``wendog`` and ``wexog`` then hold the residuals from the effects, whose regression has the
    slopes of the one with dummies (Frisch-Waugh-Lovell). ``endog`` and ``exog`` stay as given, but
    for the constant, which the effects replace.
    """

    wexog = GuardedDesignMatrix()
    wendog: Floats

    def _solve(self) -> Solution:
        """The least-squares solution for ``wendog`` and ``wexog``."""
        raise NotImplementedError

    def _precision(self) -> Floats:
        """The relative rounding error with which each regressor, and the outcome, was stored."""
        return precision_of(self.exog, self.endog)

    def _rounding(self) -> Rounding:
        """What counts as rounding in each column, judged by its length before any absorbing."""
        lengths = self._absorption.lengths if self._absorption else None
        return Rounding(self._precision(), None if lengths is None else lengths[0])

    def _set_rank(self, solution: Solution) -> None:
        """Keep a solution, and count absorbed effects in the rank as dummies would be counted."""
        absorbed = self._absorption.rank if self._absorption else 0
        self._solution = solution
        self.rank = solution.rank + absorbed

    def _absorb(
        self,
        absorb: ColumnsLike | Labels,
        drop_missing: bool = False,
        drop_singletons: bool = False,
        margins: Collection[str] = (),
    ) -> None:
        """Partial the effects out of a new model, and solve it.

        ``margins`` are terms to leave out, since they are in the formula only to settle the coding
        of others: see `build_with_reference_levels`.
        """
        require_usable(self)
        labels, variables = absorbed_labels(self, absorb, drop_missing)
        labels = self._drop_rows(labels, drop_singletons)
        slopes = self._set_slopes(variables, labels) if variables else ()
        constant, omitted = self._drop_columns(margins)
        self.initialize()
        rows = replace(rows_of(self), effects=labels.codes)
        rows = replace(rows, x=rows.x.astype(float, copy=False), y=rows.y.astype(float, copy=False))
        absorption = Absorption.of(rows, labels.dimensions, len(rows), self._precision(), slopes)
        rows = absorption.remove_from_all(rows)
        self.wexog, self.wendog = rows.x, rows.y
        self._absorbed_codes = labels.codes
        self._install(replace(absorption, constant=constant, omitted=omitted))

    def _set_slopes(
        self, variables: list[tuple[int, str]], labels: Labels
    ) -> tuple[VaryingSlope, ...]:
        """Keep the columns of the varying slopes, given each one's set and variable's name."""
        alignment = alignment_of(self)
        values = [(index, name, slope_variable(name, alignment)) for index, name in variables]
        slopes, self._slope_columns = standardise(values, labels.codes, weights_of(self))
        return slopes

    def _install(self, absorption: Absorption) -> None:
        """Keep the fitted effects, and solve the regression that is left."""
        if absorption.explains_outcome and len(absorption.explained):
            raise ValueError(
                f"the absorbed effects explain the outcome {self.endog_names!r} wholly, so nothing "
                "is left for a regressor to explain. Absorb fewer effects, or coarser ones."
            )
        self._absorption = absorption
        self._set_rank(self._solve())

    def _drop_rows(self, labels: Labels, drop_singletons: bool) -> Labels:
        """Drop the rows that lack a label, and singletons if asked. Returns the rest's labels."""
        if not drop_singletons and all(codes.min() >= 0 for codes in labels.codes):
            return labels
        kept = np.logical_and.reduce([codes >= 0 for codes in labels.codes])
        if drop_singletons:
            weights = weights_of(self)
            alone = singletons(labels.codes, kept if weights is None else kept & (weights > 0))
            kept &= ~alone
            self._n_singletons_dropped = int(alone.sum())
        if kept.all():
            return labels
        require_some_rows(kept)
        keep_rows(self, kept)
        return labels.select(kept)


def require_some_rows(kept: Mask) -> None:
    """Refuse to drop every row of a model that absorbs effects."""
    if not kept.any():
        raise ValueError(
            "absorb: every row is a singleton or lacks a label. A singleton is alone in its level, "
            "and says nothing of the slopes. Absorb coarser effects."
        )


def absorbed_labels(
    model: StockModel, absorb: ColumnsLike | Labels, drop_missing: bool
) -> tuple[Labels, list[tuple[int, str]]]:
    """The effects' labels, and each varying slope's set and variable.

    A row that lacks a label or a slope's variable is refused, or with ``drop_missing`` coded -1.
    """
    alignment = alignment_of(model)
    sets, variables = without_slopes(absorb, alignment)
    labels = encode(sets, alignment, "absorb", keep_missing=True)
    for _, name in variables:
        labels = _unlabelled_where_missing(labels, name, alignment, drop_missing)
    for dimension, codes in zip(labels.dimensions, labels.codes, strict=True):
        if not drop_missing and codes.min() < 0:
            raise missing_labels("absorb", dimension.name, int(np.sum(codes < 0)))
    return labels, variables


def _unlabelled_where_missing(
    labels: Labels, variable: str, alignment: Alignment, drop_missing: bool
) -> Labels:
    """Take the labels from the rows that lack a slope's variable, so that those are dropped."""
    missing = np.isnan(slope_variable(variable, alignment))
    if missing.any() and not drop_missing:
        raise ValueError(
            f"absorb: the slope's variable {variable!r} is missing in {missing.sum()} of the rows "
            "used. Drop those rows, or pass missing='drop'."
        )
    return Labels(labels.dimensions, tuple(np.where(missing, -1, codes) for codes in labels.codes))
