"""Formulas that name fixed effects after a bar, as in fixest: ``y ~ x | firm + state^year``."""

from __future__ import annotations

import re

_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`"""
_TOKENS = re.compile(rf"{_QUOTED}|.", re.DOTALL)
"""A piece of quoted text, or any other single character."""

_COLUMN = re.compile(r"""Q\(\s*(?:'([^']*)'|"([^"]*)")\s*\)|`([^`]*)`|([^\W\d][\w.]*)""")
"""A column's name: quoted for patsy, quoted for formulaic, or bare. One group holds the name."""

_AS_FACTOR = re.compile(r"C\((.*)\)", re.DOTALL)

_NO_EFFECTS = "0"
"""What fixest's users write after a bar to absorb nothing."""


def split_outside_brackets(text: str, separators: str) -> list[str]:
    """The pieces between any of some characters, where those are outside brackets and quotes."""
    pieces = [""]
    depth = 0
    for token in _TOKENS.findall(text):
        if token in ("(", "[", "{"):
            depth += 1
        elif token in (")", "]", "}"):
            depth -= 1
        if depth == 0 and token in separators:
            pieces.append("")
        else:
            pieces[-1] += token
    return [piece.strip() for piece in pieces]


def split_at_bars(formula: str) -> list[str]:
    """The parts of a formula between its bars. A bar inside brackets or quotes divides nothing."""
    return split_outside_brackets(formula, "|")


def column_name(text: str) -> str | None:
    """The column that some text names, bare or quoted. None if it is any other expression."""
    match = _COLUMN.fullmatch(text.strip())
    return None if match is None else match[match.lastindex or 0]


def absorbed_names(text: str) -> list[str]:
    """The effects written after a bar, as ``absorb`` takes them.

    So ``"firm + state^year"`` gives ``["firm", "state:year"]``, and ``"0"`` gives none.
    """
    if text.strip() == _NO_EFFECTS:
        return []
    names = [
        ":".join(_effect_column(factor, text) for factor in split_outside_brackets(term, "^:"))
        for term in split_outside_brackets(text, "+")
    ]
    return list(dict.fromkeys(names))


def _effect_column(factor: str, text: str) -> str:
    """The column of labels that one factor names. ``text`` is all that follows the bar."""
    as_factor = _AS_FACTOR.fullmatch(factor)
    name = column_name(as_factor[1] if as_factor else factor)
    if name is not None:
        return name
    labels, bracket, slopes = factor.partition("[")
    if bracket and column_name(labels) is not None:
        raise ValueError(
            f"{factor!r} asks for varying slopes, which cannot be absorbed. Keep {labels} after "
            f"the bar, and write C({labels}):({slopes.strip('[]').replace(',', ' +')}) before it."
        )
    raise ValueError(
        f"{text.strip()!r} is not valid after a formula's bar, where only columns of fixed effects "
        "stand, as in 'y ~ x | firm + state^year'. Make any other labels a column first. For a "
        "logical or, write I(a | b)."
    )
