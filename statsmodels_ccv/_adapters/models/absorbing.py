"""Absorbed fixed effects in a linear model."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection
from dataclasses import replace
from types import FrameType
from typing import TypeVar

import numpy as np
import pandas as pd
from statsmodels.regression import linear_model as stock

from ..._inputs.labels import Labels, encode, missing_labels
from ..._sums.fixed_effects.absorption import Absorption
from ..._sums.fixed_effects.effects import singletons
from ..._sums.regression.least_squares import Rounding, Solution
from ..._sums.regression.precision import precision_of
from ..._typing import ColumnsLike, Floats, Ints
from ..._warnings import quietly
from ..formula.design_info import SPEC, term_columns, term_factors, without_terms
from .model_rows import alignment_of, keep_rows, require_usable, rows_of, weights_of

Model = TypeVar("Model", bound="AbsorbingModel")

_BLIND = (
    "statsmodels.stats.",
    "statsmodels.graphics.",
    "statsmodels.sandbox.",
    "statsmodels.emplike.",
)
_SOUND = ("statsmodels.stats.anova", "statsmodels.stats.contrast")


class _GuardedDesignMatrix:
    """``exog`` or ``wexog``, kept from statsmodels' functions that take it for the whole design.

    Those, such as ``linear_reset``, read the attribute themselves and refit without the effects.
    There is no other point at which to stop them.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, model: AbsorbingModel, value: Floats) -> None:
        model.__dict__[self.name] = value

    def __get__(self, model: AbsorbingModel | None, owner: type) -> Floats:
        if model is None or self.name not in model.__dict__:
            raise AttributeError(self.name)
        if model._absorption is not None and (reader := _blind_reader(inspect.currentframe())):
            model._refuse_absorbed(f"statsmodels' {reader}")
        return model.__dict__[self.name]


def _blind_reader(frame: FrameType | None) -> str | None:
    """The function that the user called, if it is one that cannot see absorbed effects."""
    reader, frame = None, frame and frame.f_back
    while frame and (module := frame.f_globals.get("__name__", "")).startswith("statsmodels"):
        if module.startswith(("statsmodels_ccv", *_SOUND)):
            return None
        if module.startswith(_BLIND):
            name = frame.f_code.co_name
            reader = type(frame.f_locals["self"]).__name__ if name == "__init__" else name
        elif reader is None:
            return None
        frame = frame.f_back
    return reader


class AbsorbingModel(stock.WLS):
    exog, wexog = _GuardedDesignMatrix(), _GuardedDesignMatrix()
    wendog: Floats
    _absorption: Absorption | None = None
    _absorbed_codes: tuple[Ints, ...] = ()
    _n_singletons_dropped = 0
    _solution: Solution | None = None

    def _solve(self) -> Solution:
        raise NotImplementedError

    def _precision(self) -> Floats:
        return precision_of(self.exog, self.endog)

    def _rounding(self) -> Rounding:
        lengths = self._absorption.lengths if self._absorption else None
        return Rounding(self._precision(), None if lengths is None else lengths[0])

    def _set_rank(self, solution: Solution) -> None:
        """Count absorbed effects in the rank, as dummies would be. Degrees of freedom follow."""
        absorbed = self._absorption.rank if self._absorption else 0
        self._solution, self.rank = solution, solution.rank + absorbed

    def _refuse_absorbed(self, what: str) -> None:
        if self._absorption is not None:
            raise ValueError(f"{what} would ignore the absorbed effects: write them as C(...).")

    def _absorb(
        self,
        absorb: ColumnsLike | Labels,
        drop_missing: bool = False,
        drop_singletons: bool = False,
        margins: Collection[str] = (),
    ) -> None:
        """``margins`` are terms of the formula that the effects stand in for."""
        require_usable(self)
        labels = self._drop_rows(
            encode(absorb, alignment_of(self), "absorb", True), drop_missing, drop_singletons
        )
        constant, omitted = self._drop_columns(margins)
        self.initialize()
        rows = replace(rows_of(self), effects=labels.codes)
        rows = replace(rows, x=rows.x.astype(float, copy=False), y=rows.y.astype(float, copy=False))
        absorption = Absorption.of(rows, labels.dimensions, len(rows), self._precision())
        rows = absorption.remove_from_all(rows)
        self.wexog, self.wendog, self._absorbed_codes = rows.x, rows.y, labels.codes
        self._install(replace(absorption, constant=constant, omitted=omitted))

    def _install(self, absorption: Absorption) -> None:
        if absorption.explains_outcome and len(absorption.explained):
            raise ValueError(
                f"the absorbed effects explain the outcome {self.endog_names!r} wholly, so nothing "
                "is left for a regressor to explain. Absorb fewer effects, or coarser ones."
            )
        self._absorption = absorption
        self._set_rank(self._solve())

    def _drop_rows(self, labels: Labels, drop_missing: bool, drop_singletons: bool) -> Labels:
        if not drop_singletons and all(codes.min() >= 0 for codes in labels.codes):
            return labels
        kept = np.ones(len(self.endog), dtype=bool)
        for dimension, codes in zip(labels.dimensions, labels.codes, strict=True):
            if codes.min() < 0 and not drop_missing:
                raise missing_labels("absorb", dimension.name, int(np.sum(codes < 0)))
            kept &= codes >= 0
        if drop_singletons:
            weights = weights_of(self)
            alone = singletons(labels.codes, kept if weights is None else kept & (weights > 0))
            kept, self._n_singletons_dropped = kept & ~alone, int(alone.sum())
        if kept.all():
            return labels
        if not kept.any():
            raise ValueError(
                "absorb: every row is a singleton or lacks a label. Absorb coarser effects."
            )
        keep_rows(self, kept)
        return labels.select(kept)

    def _drop_columns(self, margins: Collection[str]) -> tuple[int | None, tuple[int, ...]]:
        """Remove the constant and the margins, which the effects include; say where they stood."""
        data, names = self.data, list(self.exog_names or ())
        spec = getattr(data, SPEC, None)
        if spec is not None:
            constant = names.index("Intercept") if "Intercept" in names else None
        else:
            level = np.flatnonzero(np.ptp(self.exog.astype(float, copy=False), axis=0) == 0)
            constant = next((int(j) for j in level if self.exog[0, j]), None)
        omitted = tuple(
            j for term, each in term_columns(self).items() if term in margins for j in each
        )
        keep = [j for j in range(len(names)) if j != constant and j not in omitted]
        if len(keep) < len(names):
            is_tail = keep == list(range(1, len(names))) and self.exog.flags.f_contiguous
            self.exog = data.exog = self.exog[:, 1:] if is_tail else self.exog[:, keep]
            if isinstance(data.orig_exog, pd.DataFrame):
                columns = data.orig_exog.columns[keep]
                data.orig_exog = pd.DataFrame(self.exog, data.row_labels, columns, copy=False)
            else:
                data.orig_exog = self.exog
            data.xnames = [names[j] for j in keep]
            if spec is not None:
                setattr(data, SPEC, without_terms(spec, margins))
        self.k_constant, data.k_constant, data.const_idx = 1, 1, None
        return constant, omitted


def build_with_reference_levels(
    build: Callable[[str, Collection[str]], Model], formula: str
) -> Model:
    """Build a model whose factors keep the reference levels that they would have beside dummies.

    In ``ever:C(year)`` the engine codes every year, since it cannot know that ``ever`` is absorbed.
    So such a margin joins the formula, which settles the coding, and is then left out.
    """
    model = build(formula, ())
    margins = _missing_margins(model) if isinstance(formula, str) else []
    if not margins:
        return model
    with quietly():
        trial = build(" + ".join([formula, *margins]), ())
        assert trial._absorption is not None
        explained, terms = trial._absorption.explained, term_columns(trial)
        margins = [m for m in margins if m == "1" or (m in terms and explained[[*terms[m]]].all())]
        return build(" + ".join([formula, *margins]), margins) if margins else model


def _missing_margins(model: AbsorbingModel) -> list[str]:
    """For each unidentified term, those that the formula lacks and that have one factor fewer."""
    assert model._solution is not None and model._absorption is not None
    lost = ~model._solution.identified
    if not lost.any():
        return []
    terms, columns = term_factors(model), term_columns(model)
    present = [set(factors) for factors in terms.values()]
    present += [set()] * (model._absorption.constant is not None)
    margins = (
        [each for each in factors if each != left_out]
        for term, factors in terms.items()
        for left_out, categorical in factors.items()
        if categorical and lost[list(columns[term])].any()
    )
    return list(dict.fromkeys(":".join(m) or "1" for m in margins if set(m) not in present))
