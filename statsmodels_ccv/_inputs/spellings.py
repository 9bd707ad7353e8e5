"""Labels that may not be what they seem: one value typed two ways, or a mark for a missing one."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal

from .._warnings import InputWarning, listing

RowCounter = Callable[[list[int]], int]
"""Counts the rows that hold the labels at some positions."""

_MARK = re.compile(
    r"|\.[a-z_]?|-+|\?|n/?a|nan|null|<na>|#(n/a|null!|div/0!|value!|ref!|num!|name\?)"
)
"""What Stata, SAS, R, pandas and spreadsheets write for a missing value."""
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?")
_LOCAL_NUMBER = re.compile(r"\(?[+\u2212-]?[$\u20ac\u00a3]?\d[\d.,'\u2019]*[%$\u20ac\u00a3]?\)?")
"""With decimal commas, thousands separators, a currency or a percent sign."""


def _folded(label: object) -> str:
    text = str(label)
    if not text.isascii():  # Format characters, such as a zero-width space, cannot be seen.
        text = unicodedata.normalize("NFKC", text)
        text = "".join(each for each in text if unicodedata.category(each) != "Cf")
    return "".join(text.split()).casefold()


def _key(folded: str) -> str | Decimal:
    return (
        Decimal(folded) if folded[-1:] < "a" and _NUMBER.fullmatch(folded) else folded.rstrip(".")
    )


def doubtful_labels(
    where: str, labels: Iterable[object], rows_with: RowCounter | None
) -> list[Warning]:
    """Without ``rows_with``, only pairs are looked for."""
    seen: dict[str | Decimal, object] = {}
    marks, pair = {}, None
    for position, label in enumerate(labels):
        folded = _folded(label)
        if len(folded) < 8 and _MARK.fullmatch(folded):
            marks[position] = label
        elif pair is None and (first := seen.setdefault(_key(folded), label)) is not label:
            pair = first, label
    problems = [f"both {pair[0]!r} and {pair[1]!r}, which are kept apart"] if pair else []
    if marks and rows_with:
        problems.append(
            f"{listing(marks.values())} in {rows_with(list(marks)):,} rows. That is blank or a "
            "missing-value mark, but is kept as a level of its own"
        )
    return [
        InputWarning(f"{where} has {each}. Clean the labels if that is wrong.") for each in problems
    ]


def numbers_as_text(name: str, labels: list[object]) -> str | None:
    """If a column of text is nearly all numbers: say so, with a cell that is in the way."""
    folded = [_folded(label) for label in labels]
    plain = [bool(_NUMBER.fullmatch(each)) for each in folded]
    numeric = sum(
        ok or bool(_LOCAL_NUMBER.fullmatch(t)) for ok, t in zip(plain, folded, strict=True)
    )
    marks = sum(bool(_MARK.fullmatch(each)) for each in folded)
    if numeric < max(0.8 * (len(labels) - marks), 2) or (all(plain) and len(labels) < 10):
        return None
    cell = labels[0] if all(plain) else labels[plain.index(False)]
    return (
        f"{name!r} is text, though nearly all numbers: it holds {cell!r}. Convert it, with "
        "pd.to_numeric or with read_csv's na_values=, decimal= and thousands="
    )
