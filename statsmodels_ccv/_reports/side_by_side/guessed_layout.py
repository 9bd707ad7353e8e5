"""The one place that reads terms and levels out of names, for reports that have no formula."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..._fits.layout import Layout

_LEVEL = r"\[(?:T\.)?((?:[^][]|\[[^][]*[])]|\([^][()]*\])*)\]"
"""A level as the formula engines write it, ``[T.2005]``. It may be an interval, ``[T.(0, 1]]``."""

_PART = re.compile(rf"((?:\(.*?\)|[^:])+?)(?:{_LEVEL})?(?::|$)")
"""One variable of an interaction, and its level if it has one."""

_REFERENCE = re.compile(r"Treatment\((?:reference=)?(-?\d+(?:\.\d+)?)\)")

_CONSTANTS = ("Intercept", "const", "1")
"""What statsmodels and the formula engines call the constant."""


def guessed_layout(names: Sequence[str]) -> Layout:
    """The layout that names such as ``x:C(year)[T.2005]`` suggest.

    It serves models of arrays, and reports that earlier releases saved without a layout. It only
    lets a user pick coefficients by their term: it hides none, and moves no figure. A variable's
    ``categories`` are the levels in the names, after any reference that its ``Treatment`` gives.
    """
    terms: dict[str, tuple[int, ...]] = {}
    variables, levels = {}, {}
    categories: dict[str, dict[str, None]] = {}
    for j, name in enumerate(names):
        parts = _PART.findall(name)
        own = tuple(variable for variable, _ in parts)
        term = ":".join(own)
        terms[term] = (*terms.get(term, ()), j)
        variables[term] = own
        levels[j] = {variable: level for variable, level in parts if level}
        for variable, level in levels[j].items():
            categories.setdefault(variable, dict.fromkeys(_REFERENCE.findall(variable)))
            categories[variable][level] = None
    return Layout(
        names=tuple(names),
        terms=terms,
        intercept=next((j for j, name in enumerate(names) if name in _CONSTANTS), None),
        variables=variables,
        categories={variable: tuple(each) for variable, each in categories.items()},
        levels=levels,
    )
