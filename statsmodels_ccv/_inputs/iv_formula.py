"""Formulas with instruments: ``y ~ exogenous + [endogenous ~ instruments]``, or as in fixest."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

from .bar_formula import BarFormula, absorbed_names, split_at_bars, split_outside_brackets

_TOKENS = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|[][(){}~]""")
"""Brackets and tildes, and quoted text, so that those inside it are passed over."""
_FORM = (
    "Write it as 'y ~ exogenous + [endogenous ~ instruments]', with one pair of brackets, or as "
    "'y ~ exogenous | effects | endogenous ~ instruments'."
)


@dataclass(frozen=True)
class IVFormula:
    """The parts of the text ``before [endogenous ~ instruments] after | effects``."""

    before: str
    endogenous: str
    instruments: str
    after: str
    effects: str | None = None

    def absorb(self, given: Any) -> Any:
        """The effects to absorb: those after the bar, or else those ``given`` as ``absorb``."""
        names = () if self.effects is None else tuple(absorbed_names(self.effects))
        return BarFormula(self.with_terms(self.endogenous), names).absorb(given)

    def with_terms(self, terms: str) -> str:
        """The formula with ``terms`` in the brackets' place, and without its effects."""
        return f"{self.before}({terms.strip()}){self.after}"


def split_formula(formula: str, data: object) -> IVFormula:
    """Split a formula with instruments, in either spelling, into its parts.

    ``data`` tells whether a bar stands between two 0/1 columns, where it is a logical or.
    """
    if not isinstance(formula, str):
        raise TypeError(f"formula must be a string, not {type(formula).__name__}. {_FORM}")
    if _bars_are_logical(formula, data):
        return _split_at_brackets(formula, formula)
    equation, *after_bars = split_at_bars(formula)
    if after_bars and len(split_outside_brackets(after_bars[-1], "~")) == 2:
        equation = f"{equation} + [{after_bars.pop()}]"
    parts = _split_at_brackets(equation, formula)
    if len(after_bars) > 1:
        raise ValueError(f"formula={formula!r} has too many bars. {_FORM}")
    return replace(parts, effects=after_bars[0]) if after_bars else parts


def _bars_are_logical(formula: str, data: object) -> bool:
    """Whether a formula with brackets has bars that `ols` would take for logical ors."""
    found = _brackets(formula)
    if len(found) != 1:
        return False
    ((start, _, end),) = found
    outside = f"{formula[:start]}1{formula[end + 1 :]}"
    is_one_equation = len(split_outside_brackets(outside, "~")) == 2
    return is_one_equation and bool(BarFormula.of(outside, data).logical_ors)


def _split_at_brackets(equation: str, formula: str) -> IVFormula:
    """Split an equation at its one pair of brackets, which must be added to the other terms.

    ``formula`` is what the user wrote, for the messages.
    """
    found = _brackets(equation)
    if len(found) != 1:
        raise ValueError(f"formula={formula!r} has {len(found)} sets of instruments. {_FORM}")
    ((start, tilde, end),) = found
    before, after = equation[:start], equation[end + 1 :]
    endogenous, instruments = equation[start + 1 : tilde], equation[tilde + 1 : end]
    starts_a_term = re.search(r"~(.*\+)?\s*$", before, re.DOTALL)
    ends_a_term = re.match(r"\s*($|[+-])", after)
    if not (starts_a_term and ends_a_term and endogenous.strip() and instruments.strip()):
        raise ValueError(f"formula={formula!r} is not valid. {_FORM}")
    return IVFormula(before, endogenous, instruments, after)


def _brackets(formula: str) -> list[tuple[int, int, int]]:
    """The positions of "[", "~" and "]", for each outermost pair of brackets with a tilde."""
    found: list[tuple[int, int, int]] = []
    opened: list[int] = []
    tilde = None
    for token in _TOKENS.finditer(formula):
        if token[0] in "([{":
            opened.append(token.start())
        elif token[0] == "~" and len(opened) == 1 and formula[opened[0]] == "[":
            tilde = token.start()
        elif token[0] in ")]}" and opened:
            start = opened.pop()
            if tilde is not None and not opened:
                found.append((start, tilde, token.start()))
                tilde = None
    return found
