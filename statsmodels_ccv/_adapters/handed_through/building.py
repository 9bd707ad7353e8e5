"""Building one of statsmodels' own models from a formula, without losing an argument."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._inputs.alignment import Alignment, SpotChecks, model_data, to_pandas
from ..._inputs.keywords import is_about_covariance
from ..._inputs.selection import apply_subset
from ..._inputs.unused_keywords import DISPLAY, unused_error
from ..._saved import Saved
from ..._typing import Ints, Keywords
from ..formula.design_info import SPEC
from ..formula.from_formula import without_effects
from ..results.saving import FormulaData

_PER_ROW = ("groups", "time", "status", "entry", "strata", "offset", "exposure", "weights", "sigma")
"""The arguments, of any of these models, that may hold a value for each row."""


class CheckedFormula(Saved):
    """Gives one of statsmodels' models a ``from_formula`` that uses or refuses each argument."""

    _clustering: str
    """The sentence that says how to get clustered standard errors, or what to use instead."""
    _also_takes: tuple[str, ...] = ()
    """The keywords that the model uses, though no signature names them."""
    _ignores: tuple[str, ...] = ()
    """The keywords that a signature names, though the model drops or misreads them."""
    _records_subset = True
    _subset: tuple[Ints, int] | None = None
    """The positions that ``subset`` chose, and out of how many."""
    _witnesses: SpotChecks = ()
    """A few of the frame's values, which show whether it has since been sorted in place."""

    @classmethod
    def from_formula(cls, *args: Any, **kwargs: Any) -> Any:
        """Create the model, with the arguments that it takes in ``statsmodels.formula.api``.

        An argument that statsmodels would ignore is refused. One that holds a value for each row
        may be a column's name, and loses the rows that ``subset`` leaves out.
        """
        stock: Any = next(
            each for each in cls.__mro__ if each.__module__.startswith("statsmodels.")
        )
        inspect.signature(stock.from_formula).bind(*args, **kwargs)  # Python's own complaints.
        names = [*parameter_names(stock.from_formula), *parameter_names(stock)[2:]]
        keywords = by_name(names, args, kwargs)
        cls._check_model_keywords(keywords, names)

        data = model_data(keywords["data"])
        keywords["formula"] = cls._engine_formula(keywords["formula"], data)
        data, chosen = apply_subset(data, keywords.pop("subset", None))
        keywords["data"] = data
        for name in keywords.keys() & _PER_ROW:
            keywords[name] = _per_row_argument(keywords[name], name, data, chosen)
        keywords["eval_env"] = _environment(keywords.get("eval_env"))

        model = super().from_formula(**keywords)  # type: ignore[misc]
        model._subset = chosen
        model._remember_rows()
        FormulaData.install(model)
        return model

    @classmethod
    def _check_model_keywords(cls, keywords: dict[str, Any], named: Sequence[str]) -> None:
        """Refuse the keywords that the model would not use, and remove those that ask nothing."""
        taken = {*named, *cls._also_takes, "missing", "hasconst", "eval_env"} - {*cls._ignores}
        for keyword in [each for each in keywords if each not in taken]:
            value = keywords.pop(keyword)
            if value is not None and keyword not in DISPLAY:
                raise cls._unused(keyword, cls.__name__, sorted(taken))

    @classmethod
    def _unused(cls, keyword: str, where: str, valid: Sequence[str] = ()) -> TypeError:
        """The error for a keyword that would be dropped."""
        if is_about_covariance(keyword) or keyword in ("use_t", "use_correction"):
            return TypeError(f"{where} would ignore {keyword}=. {cls._clustering}")
        return unused_error(keyword, where, valid)

    @classmethod
    def _engine_formula(cls, formula: str, data: Any) -> str:
        """The formula as the engine should read it."""
        return without_effects(formula, data, cls.__name__)

    def _remember_rows(self) -> None:
        """Record what a new model needs to find its rows in the frame later. Most need nothing."""


class DropsMissingRows:
    """Drops from every per-row argument the rows that the formula found incomplete.

    statsmodels misses some of them, and so fails or pairs the rows with the wrong groups.
    """

    def __init__(self, *args: Any, missing_idx: Any = None, **kwargs: Any) -> None:
        if missing_idx is not None:
            complete = ~np.asarray(missing_idx)
            for name in kwargs.keys() & {*_PER_ROW, "dep_data"}:
                if np.shape(kwargs[name])[:1] == complete.shape:
                    kwargs[name] = np.asarray(kwargs[name])[complete]
        super().__init__(*args, **kwargs)


def parameter_names(function: Callable[..., object]) -> list[str]:
    """The names of the parameters that may be given by position, in order."""
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]


def by_name(names: Sequence[str], args: Sequence[object], kwargs: Keywords) -> dict[str, Any]:
    """A call's arguments as keywords, where ``names`` are those of the positional ones."""
    if len(args) > len(names):
        raise TypeError(f"at most {len(names)} arguments may be given by position: name the rest.")
    return dict(**dict(zip(names, args, strict=False)), **kwargs)


def _per_row_argument(value: Any, name: str, data: Any, subset: tuple[Ints, int] | None) -> Any:
    """Weights, groups or the like, looked up if it is a name and cut down to the subset."""
    if isinstance(value, str) and name == "groups":
        return value  # statsmodels looks it up, and prints the name.
    if not isinstance(data, pd.DataFrame):
        return data[value] if isinstance(value, str) else value
    if isinstance(value, str) or (subset is not None and np.ndim(value) == 1):
        return Alignment(len(data), data.index, data, subset=subset).column(value, name)
    return to_pandas(value)


def _environment(eval_env: object) -> object:
    """The variables of whoever called ``from_formula``, which must be this function's caller.

    They are captured here, since statsmodels' models count stack frames in different ways.
    """
    depth = 1 if eval_env is None else eval_env
    if not isinstance(depth, int) or depth < 0:
        return eval_env
    if SPEC == "design_info":  # statsmodels 0.14 takes only patsy's class, and later ones a dict.
        return patsy.EvalEnvironment.capture(depth, reference=1)
    caller = sys._getframe(1 + depth)
    return {**caller.f_globals, **caller.f_locals}
