"""Formulas with instruments: ``y ~ exogenous + [endogenous ~ instruments]``."""

from __future__ import annotations

import re
from dataclasses import dataclass

_TOKENS = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|[][(){}~]""")
"""Brackets and tildes, and quoted text, so that those inside it are passed over."""
_FORM = "Write it as 'y ~ exogenous + [endogenous ~ instruments]', with one pair of brackets."


@dataclass(frozen=True)
class IVFormula:
    """The four parts of the text ``before [endogenous ~ instruments] after``."""

    before: str
    endogenous: str
    instruments: str
    after: str

    def with_terms(self, terms: str) -> str:
        """The formula with ``terms`` in the brackets' place."""
        return f"{self.before}({terms.strip()}){self.after}"


def split_formula(formula: str) -> IVFormula:
    """Split a formula at its one pair of brackets, which must be added to the other terms."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be a string, not {type(formula).__name__}. {_FORM}")
    found = _brackets(formula)
    if len(found) != 1:
        raise ValueError(f"formula={formula!r} has {len(found)} sets of instruments. {_FORM}")
    ((start, tilde, end),) = found
    before, after = formula[:start], formula[end + 1 :]
    endogenous, instruments = formula[start + 1 : tilde], formula[tilde + 1 : end]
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
