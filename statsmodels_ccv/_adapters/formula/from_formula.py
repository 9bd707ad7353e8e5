"""Building any of our models from a formula, remembering which rows of the data it took."""

from __future__ import annotations

import re
import sys
from collections import ChainMap, Counter
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Model

from ..._inputs.alignment import Alignment, SpotChecks, model_data, to_pandas
from ..._inputs.bar_formula import BarFormula
from ..._inputs.frames import check_columns, with_plain_columns, with_rows_hidden
from ..._inputs.selection import aligned_numbers, apply_subset
from ..._saved import Saved
from ..._typing import Ints, Keywords, Mask
from ..._warnings import listing
from ..models.model_rows import spot_checks_from_frame
from .design_info import SPEC, term_factors, uses_formulaic, written_terms
from .direct_design import DirectDesign
from .term_coding import ENGINE_FUNCTIONS

Built = TypeVar("Built", bound="FormulaModel")


class FormulaModel(Saved):
    """Gives one of statsmodels' models a ``from_formula`` that records which rows it took."""

    _column_keywords: tuple[str, ...] = ()
    """The model's arguments that hold a number for each row."""
    _absorbing_remedy = ""
    """A sentence on the like model that absorbs effects, for one that cannot."""
    _records_subset = True
    """False for a model that statsmodels built, whose `_subset` is not known."""
    _subset: tuple[Ints, int] | None = None
    """The positions that ``subset`` chose, and out of how many."""
    _witnesses: SpotChecks = ()
    """A few of the frame's values, which show whether it has since been sorted in place."""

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
        """Set up the model from a formula and a data frame, as statsmodels does.

        Parameters
        ----------
        formula, data, subset, drop_cols
            As in statsmodels. ``data`` may also be a Polars frame or an Arrow table.
        *args, **kwargs
            The model's other arguments. Weights, offsets and exposures may be columns' names, and
            lose the rows that ``subset`` leaves out.

        Returns
        -------
        model
            The model, not yet fitted.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> smc.negativebinomial("invest ~ year", data, exposure="value").exog_names
        ['Intercept', 'year', 'alpha']
        """
        hidden_rows = kwargs.pop("_hidden_rows", None)
        data = model_data(data)
        formula = without_effects(formula, data, cls.__name__, cls._absorbing_remedy)
        data, chosen = apply_subset(data, subset)
        for name in cls._column_keywords:
            if name in kwargs:
                kwargs[name] = _per_row_argument(kwargs[name], name, data, chosen)
        # formulaic cannot drop missing rows from a frame whose index repeats.
        renumber = uses_formulaic() and isinstance(data, pd.DataFrame) and not data.index.is_unique
        frame = data.reset_index(drop=True) if renumber else data

        design = None
        if isinstance(frame, pd.DataFrame) and isinstance(formula, str):
            frame = _prepared(frame, formula, hidden_rows)
            callers = _callers_variables(formula, kwargs.get("eval_env"))
            if drop_cols is None and callers is not None:
                design = _direct_design(formula, frame, callers, kwargs.get("missing", "drop"))
        if design is None:
            stock = super().from_formula  # type: ignore[misc]
            model = stock(formula, frame, None, drop_cols, *args, **deeper(kwargs))
            _require_distinct_names(getattr(model.data, SPEC, None))
        else:
            model = cls._of_design(design, args, _constructor_keywords(formula, design, kwargs))
            model.formula = formula

        model.data.frame = data
        model._subset = chosen
        if renumber:
            for kept in (model.data.orig_endog, model.data.orig_exog):
                kept.index = data.index[kept.index]
        model._witnesses = spot_checks_from_frame(model)
        return model

    @classmethod
    def _of_design(cls, design: DirectDesign, args: tuple[object, ...], kwargs: Keywords) -> Any:
        """The model of a design that was built without the engine."""
        model_class: Any = cls
        return model_class(design.endog, design.exog, *args, **kwargs)


def without_effects(formula: str, data: Any, model: str, remedy: str = "") -> str:
    """The formula for the engine, which would take a bar for a bitwise or.

    Effects after a bar are refused in the name of the ``model``. One that absorbs them takes them
    out of the formula first.
    """
    written = BarFormula.of(formula, data)
    written.refuse_effects(model, remedy)
    return written.for_engine(data, uses_formulaic())


def _per_row_argument(value: Any, name: str, data: Any, subset: tuple[Ints, int] | None) -> Any:
    """Weights, an offset or the like, looked up if it is a name and cut down to the subset."""
    if isinstance(data, pd.DataFrame) and (isinstance(value, str) or np.ndim(value) == 1):
        return aligned_numbers(value, Alignment(len(data), data.index, data, subset=subset), name)
    return data[value] if isinstance(value, str) else value


def _prepared(frame: pd.DataFrame, formula: str, hidden_rows: Mask | None) -> pd.DataFrame:
    """The frame as the engine should see it: with plain types, and checked.

    Rows are hidden only when a model is built a second time, so that frame was checked already.
    """
    frame = with_plain_columns(frame, formula, uses_formulaic())
    terms = written_terms(formula)
    if hidden_rows is not None:
        return with_rows_hidden(frame, formula, terms, hidden_rows)
    check_columns(frame, formula, terms)
    return frame


def _callers_variables(formula: str, eval_env: object) -> Mapping[str, Any] | None:
    """The variables that a formula's calls can see, or None if ``eval_env`` is not a depth.

    This counts stack frames from its caller, which must be `FormulaModel.from_formula`.
    """
    if not re.search(r"\w\s*\(", formula):
        return {}
    depth = 1 if eval_env is None else eval_env
    if not isinstance(depth, int) or depth < 0:
        return None
    caller = sys._getframe(1 + depth)
    return ChainMap(caller.f_locals, caller.f_globals)


def _shadows_engine(formula: str, frame: pd.DataFrame, callers: Mapping[str, Any]) -> bool:
    """Whether the formula's ``C``, ``Q`` or contrast is a column, or the caller's own object."""
    called = [
        name for name in ENGINE_FUNCTIONS if name in formula and re.search(rf"\b{name}\b", formula)
    ]
    return any(name in frame or name in callers for name in called)


def _direct_design(
    formula: str, frame: pd.DataFrame, callers: Mapping[str, Any], missing: object
) -> DirectDesign | None:
    """The design built without the engine, unless it has gaps that are not simply to be dropped."""
    if not isinstance(missing, str) or _shadows_engine(formula, frame, callers):
        return None
    design = DirectDesign.of(formula, frame, callers)
    if design is not None and design.missing is not None and missing != "drop":
        return None
    return design


def _constructor_keywords(formula: str, design: DirectDesign, kwargs: Keywords) -> Keywords:
    """The keywords that statsmodels' ``from_formula`` would pass to the model's constructor."""
    keywords = {name: value for name, value in kwargs.items() if name != "eval_env"}
    keywords |= {"missing_idx": design.missing, "formula": formula, SPEC: design.spec}
    missing = kwargs.get("missing", "drop")
    keywords["missing"] = "raise" if missing == "none" else missing
    return keywords


def _require_distinct_names(spec: Any) -> None:
    """Refuse a design with two columns of one name, of which formulaic silently keeps the last."""
    names = Counter(getattr(spec, "column_names", ()))
    if repeated := [name for name, count in names.items() if count > 1]:
        raise ValueError(
            f"the formula gives two columns the name {listing(repeated)}, so one would be lost. "
            "Rename that column of the data."
        )


def deeper(kwargs: Keywords, frames: int = 1) -> Keywords:
    """The keywords with ``eval_env`` raised, so that a formula still sees the user's variables.

    ``frames`` is the number of our own calls that come between.
    """
    depth = kwargs.get("eval_env")
    if depth is None:
        depth = 1
    if isinstance(depth, int) and depth >= 0:
        return {**kwargs, "eval_env": depth + frames}
    return kwargs


def for_prediction(model: Model, exog: object) -> Any:
    """New data, with its columns converted as the model's own were."""
    exog = to_pandas(exog)
    formula = getattr(model.data, "formula", None)
    if not (isinstance(exog, pd.DataFrame) and isinstance(formula, str)):
        return exog
    plain = with_plain_columns(exog, formula, uses_formulaic())
    if not uses_formulaic():
        return plain
    # To formulaic, booleans are a factor if some were missing in the fit, and otherwise numbers.
    categorical = {
        name
        for factors in term_factors(model).values()
        for name, is_categorical in factors.items()
        if is_categorical
    }
    return plain.astype({name: object for name in plain.select_dtypes(bool) if name in categorical})
