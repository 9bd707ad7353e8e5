"""Asking the formula engine, on a few made-up rows, how it would build a design.

A term's columns are the product of its numeric columns, times a table that the levels of its
factors index. The names, the specification and the contrasts in those tables are the engine's own.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
from statsmodels.formula.formulatools import handle_formula_data

from ..._typing import Floats, Ints
from .design_info import SPEC, spec_factors
from .levels import Categories, Contrasts, spec_categories, spec_contrasts
from .transforms import Variables, standard_spelling

_COLUMN = r"""(?:(?P<name>[^\W\d]\w*)|Q\((?P<quote>['"])(?P<quoted>[^'"\\]*)(?P=quote)\))"""
_LITERAL = r"""(?:-?[\d.]+|True|False|'[^'\\]*'|"[^"\\]*")"""
_CONTRAST = rf"(?:, ?(?:Treatment|Sum|Helmert|Diff|Poly)(?:\((?:reference ?= ?)?{_LITERAL}?\))?)?"
_SIMPLE = re.compile(rf"(?P<in_c>C\()?{_COLUMN}(?(in_c){_CONTRAST}\))")
"""A simple factor: a column as it stands, or in C(...) with at most a built-in contrast."""

ENGINE_FUNCTIONS = ("C", "Q", "Treatment", "Sum", "Helmert", "Diff", "Poly")
"""The functions that a simple factor may call."""


class SimpleFormula(NamedTuple):
    """The columns of a formula whose factors are all simple, or are calls.

    A call, such as ``np.log(x)``, counts as a column that has its standard spelling for a name.
    """

    outcome: str
    bare: tuple[str, ...]
    """The regressors' columns that stand as they are."""
    categorical: tuple[str, ...]
    """Those inside C(...)."""
    calls: tuple[str, ...]
    """Those of all these columns that are calls."""


class _Factor(NamedTuple):
    """The column that a factor stands for."""

    column: str
    in_c: bool
    is_call: bool

    @classmethod
    def of(cls, text: str) -> _Factor | None:
        """None unless the factor is simple, or is a call."""
        if match := _SIMPLE.fullmatch(text):
            return cls(match["name"] or match["quoted"], bool(match["in_c"]), is_call=False)
        call = standard_spelling(text)
        return None if call is None else cls(call, in_c=False, is_call=True)


@lru_cache(maxsize=256)
def parse_simple(formula: str) -> SimpleFormula | None:
    """The formula's columns, or None unless it has one outcome and only simple factors or calls."""
    try:
        parsed = patsy.ModelDesc.from_formula(formula)
    except patsy.PatsyError:
        return None
    left = [factor.name() for term in parsed.lhs_termlist for factor in term.factors]
    right = [factor.name() for term in parsed.rhs_termlist for factor in term.factors]
    if len(left) != 1 or not parsed.rhs_termlist:
        return None
    factors = []
    for text in left + right:
        if (factor := _Factor.of(text)) is None:
            return None
        factors.append(factor)
    outcome, *regressors = factors
    if outcome.in_c:
        return None
    return SimpleFormula(
        outcome.column,
        bare=tuple(each.column for each in regressors if not each.in_c),
        categorical=tuple(each.column for each in regressors if each.in_c),
        calls=tuple(dict.fromkeys(each.column for each in factors if each.is_call)),
    )


@dataclass(frozen=True)
class ColumnType:
    """All that the engine needs to know of a column: its type, and any levels in a fixed order."""

    name: str
    key: str
    """The type and levels as text, which is equal for columns that the engine treats alike."""
    values: pd.Series = field(compare=False)
    """Each level once; or else a single value that the column may have."""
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

    @classmethod
    def of(cls, columns: Sequence[int], read: Collection[ColumnType], table: Floats) -> CodedTerm:
        numeric = tuple(each.name for each in read if not each.is_categorical)
        categorical = tuple(each.name for each in read if each.is_categorical)
        dummy_of_cell = None
        if np.isin(table, (0, 1)).all() and table.sum(axis=1).max() == 1:
            dummy_of_cell = np.where(table.any(axis=1), table.argmax(axis=1), -1)
        return cls(slice(columns[0], columns[-1] + 1), numeric, categorical, table, dummy_of_cell)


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
    def of(
        cls, formula: str, types: tuple[ColumnType, ...], variables: Variables
    ) -> TermCoding | None:
        """None if the engine objects, or reads a column otherwise than expected."""
        rows = _made_up_rows(types)
        namespace = {name: value for name, _, value in variables}
        eval_env = namespace if SPEC == "model_spec" else patsy.EvalEnvironment([namespace])
        try:
            with np.errstate(all="ignore"):
                (y, x), _, spec = handle_formula_data(rows, None, formula, eval_env, "drop")
        except Exception:  # The engine will say it again, of the real data.
            return None
        if y.shape[1] != 1 or len(x) != len(rows) or not x.shape[1]:
            return None
        if len(spec.column_names) != x.shape[1]:  # formulaic merges columns that share a name.
            return None
        terms = _coded_terms(spec, types)
        if terms is None:
            return None
        return cls(y.columns, x.columns, getattr(y, "design_info", None), spec, terms)


def _made_up_rows(types: tuple[ColumnType, ...]) -> pd.DataFrame:
    """As few rows as show every level of each column."""
    rows = np.arange(max(len(each.values) for each in types))
    columns = {each.name: each.values.array.take(rows % len(each.values)) for each in types}
    return pd.DataFrame(columns).astype({each.name: each.values.dtype for each in types})


def _coded_terms(spec: Any, types: tuple[ColumnType, ...]) -> tuple[CodedTerm, ...] | None:
    """The terms that have columns, or None if one of them is not as expected."""
    factors_by_term = spec_factors(spec)
    if len(factors_by_term) != len(spec.terms):  # A factor has the intercept's name.
        return None
    categories = spec_categories(spec)
    terms = []
    for factors, (columns, blocks) in zip(
        factors_by_term.values(), spec_contrasts(spec), strict=True
    ):
        read = _types_read(factors, types)
        if read is None:
            return None
        if columns:
            table = _table(read, blocks, categories)
            if table.shape[1] != len(columns):
                return None
            terms.append(CodedTerm.of(columns, read.values(), table))
    return tuple(terms)


def _types_read(
    factors: dict[str, bool], types: tuple[ColumnType, ...]
) -> dict[str, ColumnType] | None:
    """The column behind each of a term's factors, which say whether they are categorical.

    None unless they are distinct columns, and the engine agrees on which are categorical.
    """
    by_name = {each.name: each for each in types}
    read: dict[str, ColumnType] = {}
    for text, is_categorical in factors.items():
        if text == "1":  # formulaic's intercept is a term with this one factor.
            continue
        factor = _Factor.of(text)
        column = by_name.get(factor.column) if factor else None
        if column is None or column.is_categorical != is_categorical or column in read.values():
            return None
        read[text] = column
    return read


def _table(read: dict[str, ColumnType], blocks: list[Contrasts], categories: Categories) -> Floats:
    """A term's columns at each combination of its factors' levels, with its numbers at 1."""
    positions = {}
    for factor, column in read.items():
        if column.is_categorical:
            position_of = {level: i for i, level in enumerate(categories[factor])}
            positions[factor] = [position_of[level] for level in column.values]
    grids = dict(zip(positions, np.meshgrid(*positions.values(), indexing="ij"), strict=True))
    n_cells = prod(map(len, positions.values()))
    tables = []
    for contrasts in blocks:
        table = np.ones((n_cells, 1))
        for factor, matrix in contrasts.items():  # Both engines vary the first factor fastest.
            coded = matrix[grids[factor].ravel()]
            table = (coded[:, :, None] * table[:, None, :]).reshape(n_cells, -1)
        tables.append(table)
    return np.hstack(tables)


@lru_cache(maxsize=32)
def cached_term_coding(
    formula: str, types: tuple[ColumnType, ...], variables: Variables, engine: object
) -> TermCoding | None:
    """`TermCoding.of`, remembered for simulations that fit one formula again and again.

    ``engine`` holds the engine's settings, and serves only as part of the cache's key.
    """
    return TermCoding.of(formula, types, variables)
