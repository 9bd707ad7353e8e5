"""The columns that a formula reads: made plain for the engine, and checked before it sees them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache, partial
from math import prod

import numpy as np
import pandas as pd

from .._thresholds.inputs import (
    ASSUMED_MEMORY_BYTES,
    LABELS_SEARCHED_FOR_TEXT,
    ROWS_ALWAYS_FITTING,
)
from .._typing import Mask
from .._warnings import InputWarning, warn
from .labels import count_rows, factorize
from .spellings import RowCounter, doubtful_labels, numbers_as_text

_WORDS = re.compile(
    r"""
    Q\(['"](.*?)['"]\)                      # a name quoted for patsy
    | `(.*?)`                               # a name quoted for formulaic
    | '.*?' | ".*?"                         # any other string, which is skipped
    | (?<![.\w])([^\W\d]\w*)(?![\w(.=])     # a name, but not of a function, attribute or keyword
    """,
    re.VERBOSE,
)

_FACTOR = re.compile(r"""(C\()?(?:Q\(['"](.*?)['"]\)|`(.*?)`|(\w+))(?(1)\s*[,)].*)""")
"""A column as it stands, or inside C(...). Group 1 is that "C(", and one of the rest its name."""

_GIGABYTE = 2**30


@lru_cache(maxsize=1024)
def words_in(term: str) -> frozenset[str]:
    """The names in a term that could be columns of the data."""
    return frozenset(word for found in _WORDS.findall(term) for word in found if word)


def columns_read(frame: pd.DataFrame, formula: str) -> list[str]:
    """The frame's columns that a formula names, leaving out a name that several columns share."""
    names = [name for name in sorted(words_in(formula)) if name in frame.columns]
    if frame.columns.is_unique and frame.columns.nlevels == 1:
        return names
    return [name for name in names if isinstance(frame[name], pd.Series)]


def with_plain_columns(frame: pd.DataFrame, formula: str, formulaic: bool) -> pd.DataFrame:
    """The frame with decimals as floats, and NumPy's types in place of nullable ones."""
    converted = {}
    for name in columns_read(frame, formula):
        column = frame[name]
        if formulaic and column.dtype.kind in "iu" and f"C({name}" in formula:
            continue  # formulaic would name the dummies "1.0" in place of "1".
        plain = _plain_column(column, booleans_as_numbers=formulaic)
        if plain is not None:
            converted[name] = plain
    return frame.assign(**converted) if converted else frame


def _plain_column(column: pd.Series, booleans_as_numbers: bool) -> pd.Series | None:
    """A column in a type that the engines understand, or None if it has one already."""
    dtype = column.dtype
    is_numpy = isinstance(dtype, np.dtype) and dtype.kind != "O"
    if is_numpy or dtype == "category" or not len(column):
        return None
    known = column.notna().to_numpy()
    if isinstance(column.iloc[int(known.argmax())], Decimal):
        return column.astype(object).where(known, np.nan).astype(float)
    if dtype.kind in "biuf" and known.all():
        return column.astype(getattr(dtype, "numpy_dtype", dtype))
    if dtype.kind in "iuf" or (dtype.kind == "b" and booleans_as_numbers):
        return pd.Series(column.to_numpy(float, na_value=np.nan), column.index)
    # The engines know None and NaN as missing, but not pd.NA, which objects may hold too.
    may_hold_na = dtype.na_value is pd.NA if hasattr(dtype, "na_value") else not known.all()
    if not may_hold_na or dtype.kind in "mM":
        return None
    plain = column.astype(object).where(known, None)
    return plain.astype(pd.CategoricalDtype([False, True])) if dtype.kind == "b" else plain


@dataclass(frozen=True)
class FormulaColumns:
    """The columns that a formula reads, by where they stand in it."""

    outcome: frozenset[str]
    """Those left of the tilde."""
    bare: set[str]
    """Those that enter a term as they stand."""
    categorical: set[str]
    """Those inside C(...)."""
    by_term: dict[str, list[str]]
    """The bare and categorical columns of each term."""

    @classmethod
    def of(cls, formula: str, terms: Iterable[Sequence[str]]) -> FormulaColumns:
        """``terms`` holds the factors of each term on the formula's right-hand side."""
        columns = cls(words_in(formula.partition("~")[0]), set(), set(), {})
        for factors in terms:
            names = []
            for match in filter(None, map(_FACTOR.fullmatch, factors)):
                name = match[2] or match[3] or match[4]
                names.append(name)
                if match[1]:
                    columns.categorical.add(name)
                else:
                    columns.bare.add(name)
            columns.by_term[":".join(factors)] = names
        return columns

    def check_text(
        self, name: str, labels: Sequence[object], is_category: bool, count: RowCounter
    ) -> None:
        """Warn if a column's distinct labels look like misread numbers, or like misspellings.

        Misread numbers are refused as an outcome. They are allowed where the caller asked for a
        factor, by C(...) or by a categorical dtype.
        """
        if not any(isinstance(label, str) for label in labels[:LABELS_SEARCHED_FOR_TEXT]):
            return
        meant_as_factor = is_category or name in self.categorical - self.bare - self.outcome
        problem = None if meant_as_factor else numbers_as_text(name, list(labels))
        if problem and name in self.outcome:
            raise ValueError(f"the outcome {problem}.")
        if problem:
            warn(InputWarning(f"{problem}. If it is a factor, write C({name})."))
        elif name in self.bare | self.categorical:
            for warning in doubtful_labels(f"The regressor {name!r}", labels, count):
                warn(warning)


def check_columns(frame: pd.DataFrame, formula: str, terms: Iterable[Sequence[str]]) -> None:
    """Warn of text that is not what it seems, and refuse a design that cannot fit in memory."""
    if not len(frame):
        raise ValueError("data has no rows. Check the file, and any subset.")
    used = FormulaColumns.of(formula, terms)
    n_levels = {}
    for name in columns_read(frame, formula):
        column = frame[name]
        if column.dtype.kind in "OSU":
            codes, labels = factorize(column)
            is_category = column.dtype == "category"
            used.check_text(name, list(labels), is_category, partial(count_rows, codes))
            n_levels[name] = len(labels)
        elif name in used.categorical and len(frame) > ROWS_ALWAYS_FITTING:
            n_levels[name] = len(factorize(column)[1])
    for term, names in used.by_term.items():
        if sizes := [n_levels[name] for name in names if name in n_levels]:
            _require_memory(term, len(frame), prod(sizes))


def with_rows_hidden(
    frame: pd.DataFrame, formula: str, terms: Iterable[Sequence[str]], rows: Mask
) -> pd.DataFrame:
    """The frame with its factors missing in some rows, so that the engine skips their levels."""
    used = FormulaColumns.of(formula, terms)
    masked = {}
    for name in columns_read(frame, formula):
        column = frame[name]
        if column.dtype == "category":
            masked[name] = column.mask(rows).cat.remove_unused_categories()
        elif name in used.categorical or (name in used.bare and column.dtype.kind in "OSU"):
            masked[name] = column.astype(object).mask(rows, None)
    return frame.assign(**masked)


def _require_memory(term: str, nobs: int, n_dummies: int) -> None:
    """Refuse a term whose dummies would not fit in memory twice over, as a fit holds them."""
    memory = ASSUMED_MEMORY_BYTES
    with suppress(AttributeError, ValueError):  # Windows cannot say.
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    needed = np.dtype(float).itemsize * nobs * n_dummies
    if 2 * needed > memory:
        raise ValueError(
            f"the term {term} has up to {n_dummies:,} dummies, which on {nobs:,} rows would take "
            f"{needed / _GIGABYTE:,.0f} GB. If they are fixed effects of ols, wls, iv2sls, glm, "
            "logit, probit or poisson, pass the column to absorb=. Otherwise merge levels."
        )
