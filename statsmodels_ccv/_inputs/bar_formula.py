"""Formulas that name fixed effects after a bar, as in fixest: ``y ~ x | firm + state^year``."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._warnings import InputWarning, listing, warn
from .slopes import split_slopes

_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`"""
_TOKENS = re.compile(rf"{_QUOTED}|.", re.DOTALL)
"""A piece of quoted text, or any other single character."""

_COLUMN = re.compile(r"""Q\(\s*(?:'([^']*)'|"([^"]*)")\s*\)|`([^`]*)`|([^\W\d][\w.]*)""")
"""A column's name: quoted for patsy, quoted for formulaic, or bare. One group holds the name."""

_AS_FACTOR = re.compile(r"C\((.*)\)", re.DOTALL)

_NO_EFFECTS = "0"
"""What fixest's users write after a bar to absorb nothing."""

_OPERATORS = "~+-*/:"
"""What ends a factor in a formula. patsy reads all between two of them as Python."""

_COMPARISON = re.compile(r"\(.*[<>=].*\)", re.DOTALL)

_LOGICAL_CALL = re.compile(
    r"(.*\.)?(is_?(in|na|nan|null)|not(na|null)|between|eq|ne|[lg][te]|contains|(starts|ends)with)"
    r"\(.*\)",
    re.DOTALL,
)
"""A call of pandas' or NumPy's that gives booleans, such as ``educ.isin([9, 10])``."""

_INSTRUMENTS_IN_BRACKETS = re.compile(r"\[[^][]*[\w)]\s*~")


@dataclass(frozen=True)
class BarFormula:
    """A formula without instruments, with the meaning of its bars settled."""

    regression: str
    """The formula without the effects."""
    effects: tuple[str, ...] = ()
    """The effects after the bar, as ``absorb`` takes them."""
    logical_ors: tuple[str, ...] = ()
    """The factors, such as ``a | b``, whose bar stands between two 0/1 columns."""
    doubtful_bar: str | None = None
    """The bar before the effects, with its neighbours, if those are both 0/1 columns."""

    @classmethod
    def of(cls, formula: str, data: Any) -> BarFormula:
        """Read a formula. Anything but text, such as patsy's own description, has no effects."""
        if not isinstance(formula, str) or ("|" not in formula and formula.count("~") < 2):
            return cls(formula)
        if _has_second_tilde(formula):
            raise _instruments_error(formula)
        regression, *after_bars = split_at_bars(formula)
        if not after_bars:
            return cls(formula)
        factors = split_outside_brackets(formula, _OPERATORS)
        with_bar = tuple(dict.fromkeys(each for each in factors if len(split_at_bars(each)) > 1))
        could_be_or = all(
            _is_logical(side, data) for each in with_bar for side in split_at_bars(each)
        )
        if could_be_or and not _lists_labels(after_bars, data):
            return cls(formula, logical_ors=with_bar)
        if len(after_bars) > 1:
            raise _instruments_error(formula)
        effects = tuple(absorbed_names(after_bars[0]))
        return cls(regression, effects, doubtful_bar=with_bar[0] if could_be_or else None)

    def absorb(self, given: Any) -> Any:
        """The effects to absorb: those after the bar, or else those ``given`` as ``absorb``."""
        if not self.effects:
            return given
        if given is not None:
            raise ValueError(
                "fixed effects are given both after the formula's bar and as absorb=. Put them "
                "all in one place."
            )
        if self.doubtful_bar is not None:
            warn(
                InputWarning(
                    f"The bar in {self.doubtful_bar!r} is taken to start the fixed effects "
                    f"{listing(self.effects)}. If that is meant, write C(...) around the first. "
                    f"For a logical or, write I({self.doubtful_bar})."
                )
            )
        return list(self.effects)

    def refuse_effects(self, model: str, remedy: str = "") -> None:
        """Refuse effects after a bar, for a ``model`` that cannot absorb them."""
        if self.effects:
            dummies = map(_as_terms, self.effects)
            raise ValueError(
                f"the formula's bar asks to absorb fixed effects, which {model} cannot do. Write "
                f"them as dummies: {' + '.join([self.regression, *dummies])!r}.{remedy}"
            )

    def for_engine(self, data: Any, formulaic: bool) -> str:
        """The regression as the engine reads it, with a warning for each bar that stays an or."""
        text = self.regression
        for term in random_effect_terms(text, data):
            warn(
                InputWarning(
                    f"{term} is a bitwise or of numbers here, and not a random effect. For random "
                    f"effects, use mixedlm. If an or is meant, write I{term}."
                )
            )
        for factor in self.logical_ors:
            warn(
                InputWarning(
                    f"{factor!r} is taken as the logical or of 0/1 values, and not as fixed "
                    f"effects. If that is meant, write I({factor}). For fixed effects, write "
                    "C(...) or pass absorb=."
                )
            )
            if formulaic:  # It would split the formula at the bar.
                text = text.replace(factor, f"I({factor})")
        return text


def _has_second_tilde(formula: str) -> bool:
    """Whether a formula has instruments, in fixest's spelling or in square brackets."""
    unquoted = re.sub(_QUOTED, "name", formula)
    in_brackets = _INSTRUMENTS_IN_BRACKETS.search(unquoted) is not None
    return in_brackets or len(split_outside_brackets(formula, "~")) > 2


def _instruments_error(formula: str) -> ValueError:
    return ValueError(
        f"formula={formula!r} has a second tilde or a second bar, as for instruments. Only iv2sls "
        "takes those: iv2sls('y ~ x | firm | w ~ z', data). Several fixed effects follow one bar: "
        "'y ~ x | firm + year'."
    )


def _is_logical(operand: str, data: Any) -> bool:
    """Whether an operand is a comparison, or a column of booleans or of 0s and 1s.

    Floats do not count, since Python has no ``|`` for them. ``data`` may be a Dask DataFrame.
    """
    name = column_name(operand)
    if name is None:
        return any(each.fullmatch(operand) for each in (_COMPARISON, _LOGICAL_CALL))
    column = _column(name, data)
    if column is None:
        return False
    if column.dtype.kind not in "iu":
        return column.dtype.kind == "b"
    all_binary = column.between(0, 1).all()
    return bool(all_binary.compute() if hasattr(all_binary, "compute") else all_binary)


def _lists_labels(after_bars: list[str], data: Any) -> bool:
    """Whether a formula's one bar is followed by several columns, none of them of floats."""
    names = [column_name(each) for each in split_outside_brackets(after_bars[0], "+^:")]
    if len(after_bars) > 1 or len(names) == 1:
        return False
    columns = [None if name is None else _column(name, data) for name in names]
    return all(column is not None and column.dtype.kind != "f" for column in columns)


def _column(name: str, data: Any) -> Any:
    """A column as a Series of pandas or Dask; None if the data have none of that name."""
    try:
        column = data[name]
    except (KeyError, ValueError):  # A structured array raises the second.
        return None
    return column if hasattr(column, "compute") else pd.Series(column, copy=False)


def random_effect_terms(formula: str, data: Any) -> list[str]:
    """The terms written as lme4's random effects, such as ``(1 + x | school)``."""
    if not isinstance(formula, str) or "|" not in formula:
        return []
    found = []
    for factor in split_outside_brackets(formula, _OPERATORS):
        if factor.startswith("(") and factor.endswith(")"):
            sides = split_at_bars(factor[1:-1])
            if len(sides) > 1 and not all(_is_logical(side, data) for side in sides):
                found.append(factor)
    return found


def refuse_slopes(absorb: Any, is_column: Callable[[str], bool], model: str) -> None:
    """Refuse varying slopes, for a ``model`` that absorbs only effects."""
    for name in absorb if isinstance(absorb, list | tuple) else [absorb]:
        if split_slopes(name, is_column)[1]:
            raise ValueError(
                f"{name!r} asks for varying slopes, which {model} cannot absorb. Write them in "
                f"the formula, as {_as_terms(name)}."
            )


def _as_terms(effects: str) -> str:
    """One set of effects, as ``absorb`` takes it, written as the terms of a formula."""
    labels, variables = split_slopes(effects, is_column=lambda _: False)
    dummies = ":".join(f"C({_quoted(name)})" for name in labels.split(":"))
    return " + ".join([dummies, *(f"{dummies}:{_quoted(name)}" for name in variables)])


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f'Q("{name}")'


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
    """The column of labels that one factor names, with any slopes. ``text`` follows the bar."""
    as_factor = _AS_FACTOR.fullmatch(factor)
    name = column_name(as_factor[1] if as_factor else factor)
    if name is not None:
        return name
    labels, bracket, slopes = factor.partition("[")
    if bracket and slopes.endswith("]"):
        if slopes.startswith("["):
            return factor  # Slopes without effects, which `split_slopes` refuses.
        variables = [column_name(each) for each in split_outside_brackets(slopes[:-1], ",")]
        if None not in variables:
            return f"{_effect_column(labels.strip(), text)}[{', '.join(map(str, variables))}]"
    raise ValueError(
        f"{text.strip()!r} is not valid after a formula's bar, where only columns of fixed effects "
        "stand, as in 'y ~ x | firm + state^year' or 'y ~ x | state[year]'. Make anything else "
        "a column first. For a logical or, write I(a | b)."
    )
