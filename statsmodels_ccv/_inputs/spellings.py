"""Labels that may not be what they seem: one value typed two ways, or a mark for a missing one."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal

from .._thresholds.inputs import (
    FEWEST_LABELS_OF_A_MEASUREMENT,
    FEWEST_NUMERIC_LABELS,
    LONGEST_MISSING_MARK,
    NUMERIC_SHARE,
)
from .._warnings import InputWarning, listing

RowCounter = Callable[[list[int]], int]
"""Counts the rows that hold the labels at some positions."""

_MISSING_MARK = re.compile(
    r"|\.[a-z_]?|-+|\?|n/?a|nan|null|<na>|#(n/a|null!|div/0!|value!|ref!|num!|name\?)"
)
"""What Stata, SAS, R, pandas and spreadsheets write for a missing value."""
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?")
_LOCAL_NUMBER = re.compile(r"\(?[+\u2212-]?[$\u20ac\u00a3]?\d[\d.,'\u2019]*[%$\u20ac\u00a3]?\)?")
"""A number written with decimal commas, thousands separators, a currency or a percent sign."""


def _folded(label: object) -> str:
    """A label as text, without its case, its spaces and its invisible characters."""
    text = str(label)
    if not text.isascii():  # Format characters, such as a zero-width space, cannot be seen.
        text = unicodedata.normalize("NFKC", text)
        text = "".join(each for each in text if unicodedata.category(each) != "Cf")
    return "".join(text.split()).casefold()


def _meaning(folded: str) -> str | Decimal:
    """What two spellings of one label share: a number's value, or text without final stops."""
    ends_in_letter = folded[-1:] >= "a"  # This is quicker to see than a failed match.
    if not ends_in_letter and _NUMBER.fullmatch(folded):
        return Decimal(folded)
    return folded.rstrip(".")


def doubtful_labels(
    where: str, labels: Iterable[object], count: RowCounter | None
) -> list[Warning]:
    """Warnings of the first two labels that are spelt almost alike, and of missing-value marks.

    ``where`` names the column. Marks are reported only if there is a way to ``count`` their rows.
    """
    first_spellings: dict[str | Decimal, object] = {}
    marks = {}
    pair = None
    for position, label in enumerate(labels):
        folded = _folded(label)
        if len(folded) <= LONGEST_MISSING_MARK and _MISSING_MARK.fullmatch(folded):
            marks[position] = label
        elif pair is None:
            first = first_spellings.setdefault(_meaning(folded), label)
            if first is not label:
                pair = first, label
    problems = []
    if pair:
        problems.append(f"both {pair[0]!r} and {pair[1]!r}, which are kept apart")
    if marks and count:
        problems.append(
            f"{listing(marks.values())} in {count(list(marks)):,} rows. That is blank or a "
            "missing-value mark, but is kept as a level of its own"
        )
    return [
        InputWarning(
            f"{where} has {each}. Clean the labels if that is wrong, since they decide which rows "
            "belong together."
        )
        for each in problems
    ]


def numbers_as_text(name: str, labels: list[object]) -> str | None:
    """A message if a text column's labels are nearly all numbers, quoting one that is not."""
    folded = [_folded(label) for label in labels]
    is_clean = [bool(_NUMBER.fullmatch(text)) for text in folded]
    others = [text for text, clean in zip(folded, is_clean, strict=True) if not clean]
    n_numbers = sum(is_clean) + sum(bool(_LOCAL_NUMBER.fullmatch(text)) for text in others)
    n_marks = sum(bool(_MISSING_MARK.fullmatch(text)) for text in others)
    if n_numbers < max(NUMERIC_SHARE * (len(labels) - n_marks), FEWEST_NUMERIC_LABELS):
        return None
    if not others and len(labels) < FEWEST_LABELS_OF_A_MEASUREMENT:
        return None
    cell = labels[is_clean.index(False)] if others else labels[0]
    return (
        f"{name!r} is text, though nearly all numbers: it holds {cell!r}. Convert it, with "
        "pd.to_numeric or with read_csv's na_values=, decimal= and thousands="
    )
