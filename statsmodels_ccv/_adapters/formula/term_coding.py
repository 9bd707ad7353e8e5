"""Asking the formula engine, on a few made-up rows, how it would build a design.

A term's columns are the product of its numeric columns, times a table that the levels of its
factors index. The engine gives the names, the specification and those tables, so they are its own.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product
from math import prod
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
_SIMPLE = re.compile(rf"(?P<declared>C\()?{_COLUMN}(?(declared){_CONTRAST}\))")
FUNCTIONS = ("C", "Q", "Treatment", "Sum", "Helmert", "Diff", "Poly")


class Uses(NamedTuple):
    """The columns of a formula whose factors are all columns, as they stand or in C(...)."""

    outcome: str
    bare: tuple[str, ...]
    declared: tuple[str, ...]


@lru_cache(maxsize=256)
def uses_of(formula: str) -> Uses | None:
    try:
        parsed = patsy.ModelDesc.from_formula(formula)
    except patsy.PatsyError:
        return None
    left, right = (
        [_SIMPLE.fullmatch(factor.name()) for term in side for factor in term.factors]
        for side in (parsed.lhs_termlist, parsed.rhs_termlist)
    )
    matches = [each for each in (*left, *right) if each]
    if len(left) != 1 or len(matches) < 1 + len(right) or matches[0]["declared"]:
        return None
    bare, declared = (
        tuple(dict.fromkeys(_column(m) for m in matches[1:] if bool(m["declared"]) == is_declared))
        for is_declared in (False, True)
    )
    return Uses(_column(matches[0]), bare, declared) if parsed.rhs_termlist else None


def _column(match: re.Match[str]) -> str:
    return match["name"] or match["quoted"]


@dataclass(frozen=True)
class ColumnType:
    """All that the engine needs to know of a column: its type, and any levels in a fixed order."""

    name: str
    key: str
    """Equal for columns that the engine treats alike."""
    values: pd.Series = field(compare=False)
    """Each level once; or, for a number, a single 1."""
    is_factor: bool


@dataclass(frozen=True)
class Block:
    """One term's columns."""

    columns: slice
    numbers: tuple[str, ...]
    factors: tuple[str, ...]
    table: Floats
    """A row for each combination of the factors' levels."""
    dummies: Ints | None
    """If each of those rows has at most one 1, and else 0: where it stands, or -1."""


@dataclass(frozen=True)
class TermCoding:
    outcome: pd.Index
    names: pd.Index
    specs: tuple[Any, Any]
    blocks: tuple[Block, ...]

    @classmethod
    def of(cls, formula: str, kinds: tuple[ColumnType, ...]) -> TermCoding | None:
        """None if the engine objects, or reads a column otherwise than expected."""
        length = max(len(each.values) for each in kinds)
        probe = _rows(kinds, {each.name: np.arange(length) for each in kinds}, length)
        nothing = {} if SPEC == "model_spec" else patsy.EvalEnvironment([{}])
        try:
            (y, x), _, spec = handle_formula_data(probe, None, formula, nothing, "raise")
        except Exception:  # The engine will say it again, of the real data.
            return None
        by_name, terms = {each.name: each for each in kinds}, []
        for term, factors in spec_factors(spec).items():
            matches = [_SIMPLE.fullmatch(each) for each in factors if each != "1"]
            read = [by_name.get(_column(each)) if each else None for each in matches]
            found = [each for each in read if each]
            expected = [is_factor for each, is_factor in factors.items() if each != "1"]
            if [each.is_factor for each in found] != expected or len({*found}) < len(found):
                return None
            terms.append((spec_columns(spec)[term], found))
        if y.shape[1] != 1 or len(x) != length or not x.shape[1]:
            return None
        blocks = tuple(_block(spec, kinds, *each) for each in terms if each[0])
        return cls(y.columns, x.columns, (getattr(y, "design_info", None), spec), blocks)


def _rows(kinds: tuple[ColumnType, ...], codes: dict[str, Ints], length: int) -> pd.DataFrame:
    """Rows with some columns at the given levels, and the others at their first."""
    first = np.zeros(length, dtype=int)
    return pd.DataFrame(
        {k.name: k.values.array.take(codes.get(k.name, first) % len(k.values)) for k in kinds}
    ).astype({each.name: each.values.dtype for each in kinds})


def _block(
    spec: Any, kinds: tuple[ColumnType, ...], columns: tuple[int, ...], read: list[ColumnType]
) -> Block:
    factors, span = [each for each in read if each.is_factor], slice(columns[0], columns[-1] + 1)
    sizes, table = [len(each.values) for each in factors], np.ones((1, 1))
    if factors:
        grid = np.array(list(product(*map(range, sizes)))).T
        codes = {each.name: code for each, code in zip(factors, grid, strict=True)}
        table = design_at(spec, _rows(kinds, codes, prod(sizes)))[:, span].copy()
    are_dummies = np.isin(table, (0, 1)).all() and table.sum(axis=1).max() == 1
    dummies = np.where(table.any(axis=1), table.argmax(axis=1), -1) if are_dummies else None
    numbers = tuple(each.name for each in read if not each.is_factor)
    return Block(span, numbers, tuple(each.name for each in factors), table, dummies)


@lru_cache(maxsize=32)
def cached_term_coding(
    formula: str, kinds: tuple[ColumnType, ...], engine: object
) -> TermCoding | None:
    """Simulations fit one formula again and again. ``engine`` only tells their recipes apart."""
    return TermCoding.of(formula, kinds)
