"""Building any of our models from a formula, remembering which rows of the data it took."""

from __future__ import annotations

import re
import sys
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Model

from ..._inputs.alignment import Alignment, to_pandas
from ..._inputs.frames import check_columns, with_plain_columns, with_rows_hidden
from ..._inputs.selection import aligned_numbers, apply_subset
from ..._saved import Saved
from ..._typing import Floats, Ints, Keywords
from ..models.model_rows import witnesses_in_frame
from .design_info import SPEC, term_factors, uses_formulaic, written_terms
from .direct_design import DirectDesign
from .term_coding import FUNCTIONS

Built = TypeVar("Built", bound="FormulaModel")


class FormulaModel(Saved):
    """Mixed into one of statsmodels' models."""

    _column_keywords: tuple[str, ...] = ()
    """The model's arguments that hold a number for each row."""
    _records_subset = True
    _subset: tuple[Ints, int] | None = None
    _witnesses: tuple[tuple[str, Floats], ...] = ()

    @classmethod
    def from_formula(
        cls: type[Built],
        formula: str,
        data: pd.DataFrame,
        subset: ArrayLike | None = None,
        drop_cols: Sequence[str] | None = None,
        *args: Any,
        **kwargs: Any,
    ) -> Built:
        """Create a model from a formula and a data frame, as statsmodels does.

        ``data`` may also be a Polars frame or an Arrow table. Weights, offsets and exposures may
        be columns' names, and lose the rows that ``subset`` leaves out.
        """
        hidden = kwargs.pop("_hidden_rows", None)
        data, chosen = apply_subset(to_pandas(data), subset)
        for name in cls._column_keywords:
            value: Any = kwargs.get(name)
            if isinstance(data, pd.DataFrame) and (isinstance(value, str) or np.ndim(value) == 1):
                rows = Alignment(len(data), data.index, data, subset=chosen)
                kwargs[name] = aligned_numbers(value, rows, name)
            elif isinstance(value, str):
                kwargs[name] = data[value]
        # formulaic cannot drop missing rows from a frame whose index repeats.
        renumber = uses_formulaic() and isinstance(data, pd.DataFrame) and not data.index.is_unique
        frame = data.reset_index(drop=True) if renumber else data
        if isinstance(frame, pd.DataFrame) and isinstance(formula, str):
            frame = with_plain_columns(frame, formula, uses_formulaic())
            terms = written_terms(formula)
            if hidden is None:
                check_columns(frame, formula, terms)
            else:
                frame = with_rows_hidden(frame, formula, terms, hidden)
        design = None if drop_cols is not None else _direct(formula, frame, kwargs)
        if design is None:
            stock = super().from_formula  # type: ignore[misc]
            model = stock(formula, frame, None, drop_cols, *args, **deeper(kwargs))
        else:
            missing = kwargs.get("missing", "drop")
            kwargs.pop("eval_env", None)
            kwargs |= {"missing_idx": design.missing, "formula": formula, SPEC: design.spec}
            model = cls._of_design(
                design, args, kwargs | {"missing": missing.replace("none", "raise")}
            )
            model.formula = formula
        model.data.frame, model._subset = data, chosen
        if renumber:
            for kept in (model.data.orig_endog, model.data.orig_exog):
                kept.index = data.index[kept.index]
        model._witnesses = witnesses_in_frame(model)
        return model

    @classmethod
    def _of_design(cls, design: DirectDesign, args: tuple[object, ...], kwargs: Keywords) -> Any:
        model_class: Any = cls
        return model_class(design.endog, design.exog, *args, **kwargs)


def _direct(formula: object, frame: object, kwargs: Keywords) -> DirectDesign | None:
    """The design, if it can be built without the engine. `from_formula` must be the caller."""
    depth, missing = kwargs.get("eval_env"), kwargs.get("missing", "drop")
    if not (
        isinstance(formula, str) and isinstance(frame, pd.DataFrame) and isinstance(missing, str)
    ):
        return None
    if called := [
        name for name in FUNCTIONS if name in formula and re.search(rf"\b{name}\b", formula)
    ]:
        if not isinstance(depth, int | None) or (depth or 1) < 0:
            return None
        caller = sys._getframe(1 + (1 if depth is None else depth))
        if any(
            name in names for name in called for names in (frame, caller.f_locals, caller.f_globals)
        ):
            return None  # The user's own function, or a column, has the name of the engine's.
    design = DirectDesign.of(formula, frame)
    return design if design and (design.missing is None or missing == "drop") else None


def deeper(kwargs: Keywords, frames: int = 1) -> Keywords:
    """Keywords for ``from_formula`` that let it see past more frames, to the caller's."""
    depth = kwargs.get("eval_env")
    if depth is None or (isinstance(depth, int) and depth >= 0):
        return {**kwargs, "eval_env": (1 if depth is None else depth) + frames}
    return kwargs


def for_prediction(model: Model, exog: object) -> Any:
    """New data, made plain as the model's own were."""
    exog, formula = to_pandas(exog), getattr(model, "formula", None)
    if not (isinstance(exog, pd.DataFrame) and isinstance(formula, str)):
        return exog
    plain = with_plain_columns(exog, formula, uses_formulaic())
    if not uses_formulaic():
        return plain
    # To formulaic, booleans are a factor if some were missing in the fit, and otherwise numbers.
    factors = {name for each in term_factors(model).values() for name in each if each[name]}
    return plain.astype({name: object for name in plain.select_dtypes(bool) if name in factors})
