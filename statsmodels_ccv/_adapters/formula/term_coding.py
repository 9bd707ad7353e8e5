"""Asking the formula engine, on a few made-up rows, how it would build a design.

A term's columns are the product of its numeric columns, times a table that the levels of its
factors index. The engine gives the names, the specification and those tables, so they are its own.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
from statsmodels.formula.formulatools import handle_formula_data

from ..._typing import Floats, Ints
from .design_info import SPEC, design_at, spec_columns, spec_factors

_COLUMN = r"""(?:(?P<name>[^\W\d]\w*)|Q\((?P<quote>['"])(?P<quoted>[^'"\\]*)(?P=quote)\))"""
_LITERAL = r"""(?:-?[\d.]+|True|False|'[^'\\]*'|"[^"\\]*")"""
_CONTRAST = rf"(?:, ?(?:Treatment|Sum|Helmert|Diff|Poly)(?:\((?:reference ?= ?)?{_LITERAL}?\))?)?"
_SIMPLE = re.compile(rf"(?P<in_c>C\()?{_COLUMN}(?(in_c){_CONTRAST}\))")
"""A simple factor: a column as it stands, or in C(...) with at most a built-in contrast."""

ENGINE_FUNCTIONS = ("C", "Q", "Treatment", "Sum", "Helmert", "Diff", "Poly")
"""The functions that a simple factor may call."""


class SimpleFormula(NamedTuple):
    """The columns of a formula whose factors are all simple."""

    outcome: str
    bare: tuple[str, ...]
    """The regressors' columns that stand as they are."""
    categorical: tuple[str, ...]
    """Those inside C(...)."""


@lru_cache(maxsize=256)
def parse_simple(formula: str) -> SimpleFormula | None:
    """The formula's columns, or None unless it has one bare outcome and only simple factors."""
    try:
        parsed = patsy.ModelDesc.from_formula(formula)
    except patsy.PatsyError:
        return None
    left = [factor for term in parsed.lhs_termlist for factor in term.factors]
    if len(left) != 1 or not parsed.rhs_termlist:
        return None
    outcome = _SIMPLE.fullmatch(left[0].name())
    if outcome is None or outcome["in_c"]:
        return None
    bare, categorical = [], []
    for term in parsed.rhs_termlist:
        for factor in term.factors:
            match = _SIMPLE.fullmatch(factor.name())
            if match is None:
                return None
            if match["in_c"]:
                categorical.append(_column_name(match))
            else:
                bare.append(_column_name(match))
    return SimpleFormula(_column_name(outcome), tuple(bare), tuple(categorical))


def _column_name(match: re.Match[str]) -> str:
    return match["name"] or match["quoted"]


@dataclass(frozen=True)
class ColumnType:
    """All that the engine needs to know of a column: its type, and any levels in a fixed order."""

    name: str
    key: str
    """The type and levels as text, which is equal for columns that the engine treats alike."""
    values: pd.Series = field(compare=False)
    """Each level once; or, for a number, a single 1."""
    is_categorical: bool


@dataclass(frozen=True)
class CodedTerm:
    """How one term's columns of the design are made from the data's."""

    columns: slice
    """Where they stand in the design."""
    numeric: tuple[str, ...]
    """The data's columns that are multiplied together."""
    categorical: tuple[str, ...]
    """The data's columns whose levels choose a row of ``table``."""
    table: Floats
    """The contrasts: a row for each combination of levels, and a column for each of the term's."""
    dummy_of_cell: Ints | None
    """If the table holds plain dummies: the column of each row's 1, or -1 if it has none."""


@dataclass(frozen=True)
class TermCoding:
    """How the engine codes a formula, for columns of given types and levels.

    It is cached, and so shared between models and threads: nothing in it may be changed.
    """

    outcome_names: pd.Index
    names: pd.Index
    """The names of the design's columns."""
    outcome_spec: Any
    spec: Any
    """The engine's specification of the design, from which it builds rows to predict."""
    terms: tuple[CodedTerm, ...]

    @classmethod
    def of(cls, formula: str, types: tuple[ColumnType, ...]) -> TermCoding | None:
        """None if the engine objects, or reads a column otherwise than expected."""
        length = max(len(each.values) for each in types)
        every_level = _made_up_rows(types, {each.name: np.arange(length) for each in types}, length)
        no_variables = {} if SPEC == "model_spec" else patsy.EvalEnvironment([{}])
        try:
            (y, x), _, spec = handle_formula_data(every_level, None, formula, no_variables, "drop")
        except Exception:  # The engine will say it again, of the real data.
            return None
        if y.shape[1] != 1 or len(x) != length or not x.shape[1]:
            return None
        columns = spec_columns(spec)
        if len(spec.column_names) != x.shape[1]:  # formulaic merges columns that share a name.
            return None
        terms = []
        for term, factors in spec_factors(spec).items():
            read = _types_read(factors, types)
            if read is None:
                return None
            if columns[term]:
                terms.append(_code_term(spec, types, columns[term], read))
        return cls(y.columns, x.columns, getattr(y, "design_info", None), spec, tuple(terms))


def _types_read(factors: dict[str, bool], types: tuple[ColumnType, ...]) -> list[ColumnType] | None:
    """The column behind each of a term's factors, which say whether they are categorical.

    None unless they are distinct columns, and the engine agrees on which are categorical.
    """
    by_name = {each.name: each for each in types}
    read = []
    for factor, is_categorical in factors.items():
        if factor == "1":  # formulaic's intercept is a term with this one factor.
            continue
        match = _SIMPLE.fullmatch(factor)
        column = by_name.get(_column_name(match)) if match else None
        if column is None or column.is_categorical != is_categorical or column in read:
            return None
        read.append(column)
    return read


def _made_up_rows(
    types: tuple[ColumnType, ...], codes: dict[str, Ints], length: int
) -> pd.DataFrame:
    """Rows with some columns at the levels in ``codes``, cyclically, and the rest at the first."""
    first = np.zeros(length, dtype=int)
    columns = {}
    for each in types:
        columns[each.name] = each.values.array.take(codes.get(each.name, first) % len(each.values))
    return pd.DataFrame(columns).astype({each.name: each.values.dtype for each in types})


def _code_term(
    spec: Any, types: tuple[ColumnType, ...], columns: tuple[int, ...], read: list[ColumnType]
) -> CodedTerm:
    """Have the engine code a term at each combination of its levels, with its numbers at 1."""
    span = slice(columns[0], columns[-1] + 1)
    numeric = tuple(each.name for each in read if not each.is_categorical)
    n_levels = {each.name: len(each.values) for each in read if each.is_categorical}
    table = np.ones((1, 1))
    if n_levels:
        cells = np.indices(tuple(n_levels.values())).reshape(len(n_levels), -1)
        rows = _made_up_rows(types, dict(zip(n_levels, cells, strict=True)), cells.shape[1])
        table = design_at(spec, rows)[:, span].copy()
    dummy_of_cell = None
    if np.isin(table, (0, 1)).all() and table.sum(axis=1).max() == 1:
        dummy_of_cell = np.where(table.any(axis=1), table.argmax(axis=1), -1)
    return CodedTerm(span, numeric, tuple(n_levels), table, dummy_of_cell)


@lru_cache(maxsize=32)
def cached_term_coding(
    formula: str, types: tuple[ColumnType, ...], engine: object
) -> TermCoding | None:
    """`TermCoding.of`, remembered for simulations that fit one formula again and again.

    ``engine`` holds the engine's settings, and serves only as part of the cache's key.
    """
    return TermCoding.of(formula, types)
