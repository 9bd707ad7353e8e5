"""Deciding whether a term of a formula depends on other rows than its own.

The term is evaluated on stand-ins for the columns, which hold no values and allow only what works
row by row. A term that gets through is right on any partition, whatever the data.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from numbers import Integral
from typing import Any, Literal, NoReturn

import numpy as np
import pandas as pd
import patsy
from numpy.lib.mixins import NDArrayOperatorsMixin

Dependence = Literal["own row", "other rows", "unknown"]
"""What a term's value in a row depends on."""

_ROW_BY_ROW = {
    *("abs", "absolute", "around", "round", "clip", "where", "mask", "select", "nan_to_num"),
    *("isna", "isnull", "notna", "notnull", "between", "fillna", "copy", "to_numpy", "astype"),
    *("eq", "ne", "lt", "le", "gt", "ge", "add", "sub", "mul", "div", "pow", "mod", "isclose"),
    *("to_numeric", "column_stack", "ones_like", "zeros_like", "full_like"),
}
"""The functions and methods of NumPy and pandas that work on each row alone."""
_WITH_A_TABLE = {"isin", "map", "replace", "apply", "digitize", "interp", "cut"}
"""Those that do so if only their first argument is a column, and the rest a table or rule."""
_ACROSS_ROWS = {
    *("mean", "median", "mode", "sum", "prod", "std", "var", "sem", "skew", "kurt", "average"),
    *("min", "max", "amin", "amax", "ptp", "quantile", "percentile", "any", "all", "count"),
    *("argmin", "argmax", "idxmin", "idxmax", "unique", "nunique", "value_counts", "qcut"),
    *("rank", "argsort", "sort", "sort_values", "duplicated", "factorize", "codes", "dot"),
    *("shift", "diff", "pct_change", "roll", "cumsum", "cumprod", "cummin", "cummax", "gradient"),
    *("rolling", "expanding", "ewm", "groupby", "ffill", "bfill", "interpolate", "corr", "cov"),
    *("iloc", "loc", "iat", "at", "head", "tail", "sample"),
}
"""Those that read other rows."""
_OPTIONS_ACROSS_ROWS = {"method", "limit", "by_row"}
"""The keywords that make any of them read other rows, as in ``fillna(method="ffill")``."""
_TEXT_ACROSS_ROWS = {"cat", "get_dummies", "extractall"}
"""The methods of ``.str`` that may read other rows."""


class _Stop(BaseException):
    """Ends the evaluation, with the `Dependence` found. patsy would wrap an ordinary exception."""


def _stop(dependence: Dependence) -> NoReturn:
    raise _Stop(dependence)


def _call(name: str, *args: Any, **kwargs: Any) -> _Column:
    """Stand in for a call of a function or method, whose first argument is usually the column."""
    rest = [*args[1:], *kwargs.values()]
    if name.removeprefix("nan") in _ACROSS_ROWS or kwargs.keys() & _OPTIONS_ACROSS_ROWS:
        _stop("other rows")
    if name == "cut" and isinstance(args[1] if len(args) > 1 else kwargs.get("bins"), Integral):
        _stop("other rows")  # Given a number of bins, it takes their edges from the range.
    if name == "apply" and rest and isinstance(rest[0], str):  # It names a method of the column.
        return _call(rest[0], args[0])
    if name in ("where", "mask") and any(map(callable, rest)):  # These get the whole column.
        _stop("unknown")
    if name in _WITH_A_TABLE and not any(isinstance(each, _Column) for each in rest):
        return _Column()
    if name in ("select", "column_stack"):
        return _elementwise(_flattened([*args, *rest]))
    if name not in _ROW_BY_ROW or (name == "where" and not rest):  # np.where(c) gives positions.
        _stop("unknown")
    return _elementwise([*args, *rest])


def _flattened(arguments: Iterable[object]) -> Iterator[object]:
    """The arguments, with the items of any list in its place."""
    for argument in arguments:
        if isinstance(argument, list | tuple):
            yield from argument
        else:
            yield argument


def _elementwise(operands: Iterable[Any]) -> _Column:
    """Stand in for an elementwise operation, whose operands must be columns or single values.

    An array from outside the frame would be lined up with each partition anew.
    """
    if any(not isinstance(each, _Column) and np.size(each) > 1 for each in operands):
        _stop("other rows")
    return _Column()


class _Column(NDArrayOperatorsMixin):
    """A stand-in for a column. What works row by row gives another, and all else stops."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> _Column:
        if method != "__call__" or ufunc.signature:  # A reduction, or a matrix product.
            _stop("other rows")
        return _elementwise(inputs)

    def __array_function__(
        self, function: Callable[..., Any], types: object, args: Any, kwargs: Any
    ) -> _Column:
        return _call(function.__name__, *args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in _ACROSS_ROWS:
            _stop("other rows")
        if name in ("str", "dt"):
            return _Accessor()
        if name in ("values", "array", "cat"):
            return _Column()
        if name not in _ROW_BY_ROW | _WITH_A_TABLE:
            _stop("unknown")
        return lambda *args, **kwargs: _call(name, self, *args, **kwargs)

    def _needs_values(self, *args: object, **kwargs: object) -> NoReturn:
        _stop("unknown")

    __array__ = __len__ = __iter__ = __getitem__ = __bool__ = __float__ = _needs_values

    def __round__(self, digits: int = 0) -> _Column:
        return self


class _Accessor(_Column):
    """A stand-in for a column's ``.str`` or ``.dt``."""

    def __getattr__(self, name: str) -> Any:
        is_for_text = hasattr(pd.Series.str, name)
        is_for_times = hasattr(pd.DatetimeIndex, name) or name in ("days", "total_seconds")
        is_across_rows = name in _ACROSS_ROWS - {"count"}  # str.count counts within each text.
        if is_across_rows or name in _TEXT_ACROSS_ROWS or not (is_for_text or is_for_times):
            _stop("unknown")
        return _AccessorMember()

    def __getitem__(self, position: object) -> _Column:  # type: ignore[override]
        return _Column()


class _AccessorMember(_Column):
    """A stand-in for either a column such as ``.dt.year``, or a method such as ``.str.lower``."""

    def __call__(self, *args: object, **kwargs: object) -> _Column:
        return _Column()


class _Pandas:
    """A stand-in for pandas, whose functions do not hand over to their arguments as NumPy's do."""

    def __getattr__(self, name: str) -> Any:
        if name in _ROW_BY_ROW | _WITH_A_TABLE | _ACROSS_ROWS:
            return lambda *args, **kwargs: _call(name, *args, **kwargs)
        return getattr(pd, name)


class _LearntTransform:
    """A stand-in for a stateful transform. Having learnt from all rows, it works row by row."""

    def transform(self, *args: object, **kwargs: object) -> _Column:
        if not any(isinstance(each, _Column) for each in (*args, *kwargs.values())):
            _stop("unknown")
        return _Column()


def dependence_of(
    factor: patsy.EvalFactor, state: dict[str, Any], columns: Iterable[str]
) -> Dependence:
    """What a factor's value in a row depends on. ``state`` is patsy's for that factor."""
    variables = state["eval_env"].namespace
    names = re.findall(r"\w+", factor.code)
    stand_ins: dict[str, object] = {name: _Pandas() for name in names if variables.get(name) is pd}
    stand_ins |= {name: _Column() for name in columns}
    transforms = dict.fromkeys(state["transforms"], _LearntTransform())
    try:
        value = factor.eval({**state, "transforms": transforms}, stand_ins)
    except _Stop as stop:
        return stop.args[0]
    except patsy.PatsyError:
        return "unknown"
    if not isinstance(value, _Column) and hasattr(value, "contrast"):
        value = getattr(value, "data", None)  # C(...) keeps its column as an attribute.
    return "own row" if isinstance(value, _Column) else "unknown"
