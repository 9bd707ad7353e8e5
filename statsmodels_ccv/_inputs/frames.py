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

from .._typing import Mask
from .._warnings import InputWarning, warn
from .labels import factorize, rows_with
from .spellings import RowCounter, doubtful_labels, numbers_as_text

_WORDS = re.compile(r"""Q\(['"](.*?)['"]\)|`(.*?)`|'.*?'|".*?"|(?<![.\w])([^\W\d]\w*)(?![\w(.=])""")


_FACTOR = re.compile(r"""(C\()?(?:Q\(['"](.*?)['"]\)|`(.*?)`|(\w+))(?(1)\s*[,)].*)""")
"""A column as it stands, or inside C(...)."""


@lru_cache(maxsize=1024)
def words_in(term: str) -> frozenset[str]:
    """The names in a term that could be columns of the data."""
    return frozenset(word for found in _WORDS.findall(term) for word in found if word)


def columns_read(frame: pd.DataFrame, formula: str) -> list[str]:
    names = [name for name in sorted(words_in(formula)) if name in frame.columns]
    is_flat = frame.columns.is_unique and frame.columns.nlevels == 1
    return [name for name in names if is_flat or isinstance(frame[name], pd.Series)]


def with_plain_columns(frame: pd.DataFrame, formula: str, formulaic: bool) -> pd.DataFrame:
    """The frame with decimals as floats, and NumPy's types in place of nullable ones.

    formulaic takes booleans as numbers, and names a factor's dummies by its nullable integers.
    """
    names = columns_read(frame, formula)
    if formulaic:
        names = [n for n in names if frame[n].dtype.kind not in "iu" or f"C({n}" not in formula]
    plain = {name: _plain_column(frame[name], formulaic) for name in names}
    changed = {name: column for name, column in plain.items() if column is not None}
    return frame.assign(**changed) if changed else frame


def _plain_column(column: pd.Series, numeric_booleans: bool) -> pd.Series | None:
    """None if the column will do as it is."""
    dtype = column.dtype
    if (
        dtype == "category"
        or (isinstance(dtype, np.dtype) and dtype.kind != "O")
        or not len(column)
    ):
        return None
    known = column.notna().to_numpy()
    if isinstance(column.iloc[int(known.argmax())], Decimal):
        return column.astype(object).where(known, np.nan).astype(float)
    if dtype.kind in "biuf" and known.all():
        return column.astype(getattr(dtype, "numpy_dtype", dtype))
    if dtype.kind in "iuf" + "b" * numeric_booleans:
        return pd.Series(column.to_numpy(float, na_value=np.nan), column.index)
    if (
        getattr(dtype, "na_value", None if known.all() else pd.NA) is not pd.NA
        or dtype.kind in "mM"
    ):
        return None
    plain = column.astype(object).where(known, None)
    return plain.astype(pd.CategoricalDtype([False, True])) if dtype.kind == "b" else plain


@dataclass(frozen=True)
class Roles:
    """What a formula does with the columns that it reads."""

    outcome: frozenset[str]
    bare: set[str]
    """Those that are factors of a term as they stand."""
    declared: set[str]
    """Those inside C(...)."""
    terms: dict[str, list[str]]

    @classmethod
    def of(cls, formula: str, terms: Iterable[Sequence[str]]) -> Roles:
        """``terms`` holds the factors of each term on the formula's right-hand side."""
        matches = {":".join(term): [*filter(None, map(_FACTOR.fullmatch, term))] for term in terms}
        found = [match for each in matches.values() for match in each]
        return cls(
            words_in(formula.partition("~")[0]),
            {_column(match) for match in found if not match[1]},
            {_column(match) for match in found if match[1]},
            {term: list(map(_column, each)) for term, each in matches.items()},
        )

    def check_text(
        self, name: str, labels: Sequence[object], declared: bool, rows_with: RowCounter
    ) -> None:
        """Look at a column's distinct labels. ``declared`` says that its dtype is categorical."""
        if not any(isinstance(label, str) for label in labels[:100]):
            return
        as_factor = declared or name in self.declared - self.bare - self.outcome
        problem = None if as_factor else numbers_as_text(name, list(labels))
        if problem and name in self.outcome:
            raise ValueError(f"the outcome {problem}.")
        if problem:
            warn(InputWarning(f"{problem}. If it is a factor, write C({name})."))
        elif name in self.bare | self.declared:
            for warning in doubtful_labels(f"The regressor {name!r}", labels, rows_with):
                warn(warning)


def _column(match: re.Match[str]) -> str:
    return match[2] or match[3] or match[4]


def check_columns(frame: pd.DataFrame, formula: str, terms: Iterable[Sequence[str]]) -> None:
    """Warn of text that is not what it seems, and refuse a design that cannot fit in memory."""
    if not len(frame):
        raise ValueError("data has no rows. Check the file, and any subset.")
    roles, levels = Roles.of(formula, terms), {}
    for name in columns_read(frame, formula):
        column = frame[name]
        if column.dtype.kind in "OSU":
            codes, labels = factorize(column)
            roles.check_text(
                name, list(labels), column.dtype == "category", partial(rows_with, codes)
            )
            levels[name] = len(labels)
        elif name in roles.declared and len(frame) > 1000:
            levels[name] = len(factorize(column)[1])
    for term, names in roles.terms.items():
        _require_room(term, len(frame), [levels[name] for name in names if name in levels])


def with_rows_hidden(
    frame: pd.DataFrame, formula: str, terms: Iterable[Sequence[str]], rows: Mask
) -> pd.DataFrame:
    """The frame with its factors missing in some rows, so that it does not learn their levels."""
    roles, hidden = Roles.of(formula, terms), {}
    for name in columns_read(frame, formula):
        column = frame[name]
        if column.dtype == "category":
            hidden[name] = column.mask(rows).cat.remove_unused_categories()
        elif name in roles.declared or (name in roles.bare and column.dtype.kind in "OSU"):
            hidden[name] = column.astype(object).mask(rows, None)
    return frame.assign(**hidden)


def _require_room(term: str, nobs: int, levels: list[int]) -> None:
    """A fit holds its design twice over."""
    memory = 2**36
    with suppress(AttributeError, ValueError):  # Windows cannot say.
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if 16 * nobs * prod(levels) > memory and levels:
        raise ValueError(
            f"the term {term} has up to {prod(levels):,} dummies, which on {nobs:,} rows would "
            f"take {8 * nobs * prod(levels) / 2**30:,.0f} GB. If they are fixed effects of ols, "
            "wls or iv2sls, pass the column to absorb=. Otherwise merge levels."
        )
