"""Evaluating a formula's transforms, such as ``np.log(x)`` and ``I(x**2)``, without its engine.

Only arithmetic on a row's own values is evaluated here. Any other function is left to the engine,
and is never called: it may learn from the data, as ``center`` does, or draw random numbers. The
engines call a function twice and keep the second answer, so one call would change a seeded figure.
"""

from __future__ import annotations

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from .design_info import engine_functions

Variables = tuple[tuple[str, type, Any], ...]
"""Some of the caller's variables, as a key for caches: the name, type and value of each."""

_CONSTANTS = (int, float, str, np.number, np.bool_)
_OPERATIONS = (ast.BinOp, ast.UnaryOp, ast.Compare)


def standard_spelling(factor: str) -> str | None:
    """Return a call as Python would write it, since the engines differ; None for anything else."""
    try:
        expression = _parsed(factor)
    except SyntaxError:
        return None
    return ast.unparse(expression) if isinstance(expression, ast.Call) else None


@dataclass(frozen=True)
class Transforms:
    """The values of a formula's transforms, and what they were computed from."""

    values: dict[str, pd.Series] = field(default_factory=dict)
    """Each transform in all rows, by its standard spelling."""
    columns: dict[str, pd.Series] = field(default_factory=dict)
    """The data's columns that they read."""
    variables: Variables = ()
    """The caller's variables that they read, such as ``np``. A prediction needs them too."""

    @classmethod
    def of(
        cls, calls: Sequence[str], frame: pd.DataFrame, callers: Mapping[str, Any]
    ) -> Transforms | None:
        """Evaluate some calls, or return None unless each gives a column of numbers or booleans."""
        scope = _Scope(frame, callers)
        if any(call in frame or not scope.is_arithmetic(_parsed(call)) for call in calls):
            return None
        values = {}
        for call in calls:
            try:
                column = eval(call, {}, scope.names())
            except Exception:  # The engine will say it again, in its own words.
                return None
            if not isinstance(column, pd.Series) or column.dtype.kind not in "biuf":
                return None
            values[call] = column
        variables = tuple((name, type(value), value) for name, value in scope.variables.items())
        return cls(values, scope.columns, variables)


@lru_cache(maxsize=256)
def _parsed(code: str) -> ast.expr:
    return ast.parse(code, mode="eval").body


def _is_ufunc(function: object, n_arguments: int) -> bool:
    """Whether a function is one of NumPy's own ufuncs, and is given no array to overwrite."""
    if not isinstance(function, np.ufunc) or function.nin != n_arguments:
        return False
    return vars(np).get(function.__name__) is function


@dataclass
class _Scope:
    """Looks up names as the engines do, and keeps those that it finds.

    The data's columns come first, then the caller's variables, and last the engine's functions.
    """

    frame: pd.DataFrame
    callers: Mapping[str, Any]
    columns: dict[str, pd.Series] = field(default_factory=dict)
    variables: dict[str, Any] = field(default_factory=dict)

    def names(self) -> Mapping[str, Any]:
        """Return what is needed to evaluate the expressions that have been checked."""
        quoting = {"Q": self.columns.__getitem__}
        return {**engine_functions(), **quoting, **self.variables, **self.columns}

    def is_arithmetic(self, node: ast.expr) -> bool:
        """Whether an expression has only columns, constants, operators and NumPy's ufuncs."""
        if isinstance(node, ast.Constant):
            return True
        if isinstance(node, _OPERATIONS):
            operands = [each for each in ast.iter_child_nodes(node) if isinstance(each, ast.expr)]
            return all(map(self.is_arithmetic, operands))
        if isinstance(node, ast.Call):
            return not node.keywords and self._is_arithmetic_call(node.func, node.args)
        return isinstance(self._object(node), (pd.Series, *_CONSTANTS))

    def _is_arithmetic_call(self, called: ast.expr, arguments: list[ast.expr]) -> bool:
        """Whether a call quotes a column, or applies ``I`` or a ufunc to arithmetic."""
        function = self._object(called)
        match arguments:
            case [ast.Constant(str(name))] if function is engine_functions()["Q"]:
                return self._column(name) is not None
        if function is engine_functions()["I"] or _is_ufunc(function, len(arguments)):
            return all(map(self.is_arithmetic, arguments))
        return False

    def _object(self, node: ast.expr) -> Any:
        """Return what a name, or an attribute of NumPy, stands for; None for anything else."""
        if isinstance(node, ast.Attribute) and self._object(node.value) is np:
            return vars(np).get(node.attr)
        if not isinstance(node, ast.Name):
            return None
        if node.id in self.frame:
            return self._column(node.id)
        if node.id not in self.callers:
            return engine_functions().get(node.id)
        value = self.variables[node.id] = self.callers[node.id]
        return None if isinstance(value, pd.Series) else value  # Its rows may not be the data's.

    def _column(self, name: str) -> pd.Series | None:
        """Return the data's one column of that name, if there is one."""
        column = self.frame.get(name)
        if not isinstance(column, pd.Series):
            return None
        self.columns[name] = column
        return column
