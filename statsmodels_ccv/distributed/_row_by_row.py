"""Deciding whether a term of a formula depends on other rows than its own.

The term is evaluated on stand-ins for the columns, which hold no values and allow only what works
row by row. A term that gets through is right on any partition, whatever the data.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from numbers import Integral
from types import SimpleNamespace
from typing import Any, Literal, NoReturn

import numpy as np
import pandas as pd
import patsy
from numpy.lib.mixins import NDArrayOperatorsMixin

Verdict = Literal["own row", "other rows", "unknown"]

_ROW_BY_ROW = {
    *("abs", "absolute", "around", "round", "clip", "where", "mask", "select", "nan_to_num"),
    *("isna", "isnull", "notna", "notnull", "between", "fillna", "copy", "to_numpy", "astype"),
    *("eq", "ne", "lt", "le", "gt", "ge", "add", "sub", "mul", "div", "pow", "mod", "isclose"),
    *("to_numeric", "column_stack", "ones_like", "zeros_like", "full_like"),
}
_WITH_A_TABLE = {"isin", "map", "replace", "apply", "digitize", "interp", "cut"}
"""Row by row if only the first argument is a column."""
_ACROSS_ROWS = {
    *("mean", "median", "mode", "sum", "prod", "std", "var", "sem", "skew", "kurt", "average"),
    *("min", "max", "amin", "amax", "ptp", "quantile", "percentile", "any", "all", "count"),
    *("argmin", "argmax", "idxmin", "idxmax", "unique", "nunique", "value_counts", "qcut"),
    *("rank", "argsort", "sort", "sort_values", "duplicated", "factorize", "codes", "dot"),
    *("shift", "diff", "pct_change", "roll", "cumsum", "cumprod", "cummin", "cummax", "gradient"),
    *("rolling", "expanding", "ewm", "groupby", "ffill", "bfill", "interpolate", "corr", "cov"),
    *("iloc", "loc", "iat", "at", "head", "tail", "sample"),
}
_TEXT_ACROSS_ROWS = {"cat", "get_dummies", "extractall"}


class _Stop(BaseException):
    """Ends the evaluation with a verdict. patsy would wrap an ordinary exception."""


def _stop(verdict: Verdict) -> NoReturn:
    raise _Stop(verdict)


def _call(name: str, *args: Any, **kwargs: Any) -> _Column:
    rest = [*args[1:], *kwargs.values()]
    if name.removeprefix("nan") in _ACROSS_ROWS or kwargs.keys() & {"method", "limit", "by_row"}:
        _stop("other rows")
    if name == "cut" and isinstance(args[1] if args[1:] else kwargs.get("bins"), Integral):
        _stop("other rows")  # Its edges come from the range.
    if name == "apply" and rest and isinstance(rest[0], str):  # It names a method of the column.
        return _call(rest[0], args[0])
    if name in ("where", "mask") and any(map(callable, rest)):  # These get the whole column.
        _stop("unknown")
    if name in _WITH_A_TABLE and not any(isinstance(each, _Column) for each in rest):
        return _Column()
    if name in ("select", "column_stack"):
        return _from(
            each
            for given in [*args, *rest]
            for each in (given if isinstance(given, list | tuple) else [given])
        )
    if name not in _ROW_BY_ROW or (name == "where" and not rest):
        _stop("unknown")
    return _from([*args, *rest])


def _from(operands: Iterable[object]) -> _Column:
    """An array from outside the frame would be lined up with each partition anew."""
    if any(not isinstance(each, _Column) and np.size(each) > 1 for each in operands):  # type: ignore[arg-type]
        _stop("other rows")
    return _Column()


class _Column(NDArrayOperatorsMixin):
    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> _Column:
        return (
            _from(inputs) if method == "__call__" and not ufunc.signature else _stop("other rows")
        )

    def __array_function__(
        self, function: Callable[..., Any], types: object, args: Any, kwargs: Any
    ) -> _Column:
        return _call(function.__name__, *args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in _ACROSS_ROWS:
            _stop("other rows")
        if name in ("values", "array", "str", "dt", "cat"):
            return {"str": _Accessor, "dt": _Accessor}.get(name, _Column)()
        if name not in _ROW_BY_ROW | _WITH_A_TABLE:
            _stop("unknown")
        return lambda *args, **kwargs: _call(name, self, *args, **kwargs)

    def _opaque(self, *args: object, **kwargs: object) -> NoReturn:
        _stop("unknown")

    __array__ = __len__ = __iter__ = __getitem__ = __bool__ = __float__ = _opaque

    def __round__(self, digits: int = 0) -> _Column:
        return self


class _Accessor(_Column):
    """``.str`` and ``.dt``, and whatever they return: a value of each row, or a method for one."""

    def __getattr__(self, name: str) -> Any:
        if name in _TEXT_ACROSS_ROWS:
            _stop("unknown")
        is_own = (
            hasattr(pd.Series.str, name)
            or hasattr(pd.DatetimeIndex, name)
            or name in ("days", "total_seconds")
        )
        return _Part() if is_own and name not in _ACROSS_ROWS - {"count"} else _stop("unknown")

    def __getitem__(self, position: object) -> _Column:  # type: ignore[override]
        return _Column()


class _Part(_Column):
    def __call__(self, *args: object, **kwargs: object) -> _Column:
        return _Column()


class _Pandas:
    """pandas' functions do not hand over to their arguments, as NumPy's do."""

    def __getattr__(self, name: str) -> Any:
        if name in _ROW_BY_ROW | _WITH_A_TABLE | _ACROSS_ROWS:
            return lambda *args, **kwargs: _call(name, *args, **kwargs)
        return getattr(pd, name)


def verdict_on(factor: patsy.EvalFactor, state: dict[str, Any], columns: Iterable[str]) -> Verdict:
    """A stateful transform has learnt from all rows already, and then works row by row."""
    learnt = SimpleNamespace(transform=lambda *args, **kwargs: _learnt(*args, *kwargs.values()))
    known, names = state["eval_env"].namespace, re.findall(r"\w+", factor.code)
    data: dict[str, object] = {name: _Pandas() for name in names if known.get(name) is pd}
    data |= {name: _Column() for name in columns}
    try:
        value = factor.eval(
            {**state, "transforms": dict.fromkeys(state["transforms"], learnt)}, data
        )
    except _Stop as stop:
        return stop.args[0]
    except patsy.PatsyError:
        return "unknown"
    if not isinstance(value, _Column):  # C(...) keeps its column as an attribute.
        value = getattr(value, "data", None) if hasattr(value, "contrast") else None
    return "own row" if isinstance(value, _Column) else "unknown"


def _learnt(*arguments: object) -> _Column:
    return _Column() if any(isinstance(each, _Column) for each in arguments) else _stop("unknown")
