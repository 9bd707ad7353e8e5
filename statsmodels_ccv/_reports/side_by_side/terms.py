"""The coefficients of a report, and how to find them by what a user calls them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import Any

from ..._fits.layout import Layout
from ..._inputs.alignment import did_you_mean
from ..._warnings import listing
from .guessed_layout import guessed_layout

Names = str | Sequence[str] | None
"""A user's choice of coefficients or whole terms."""


@dataclass(frozen=True)
class Coefficient:
    """One coefficient, with what the formula made its column from."""

    name: str
    label: str
    """The heading of its row, which is its name unless a table renames or respells it."""
    variables: tuple[str, ...]
    """Those of its term, as the formula writes them: ``("x", "C(g)")``."""
    parts: tuple[str, ...]
    """What each variable adds to its name: ``("x", "C(g)[T.2]")``."""
    levels: dict[str, Any] = field(default_factory=dict)
    """The level that it marks, of each categorical variable."""
    is_intercept: bool = False

    @property
    def product(self) -> tuple[str, ...]:
        """Its parts in a fixed order, so that ``a:b`` and ``b:a`` have the same product."""
        return tuple(sorted(self.parts))

    def is_spelled(self, text: str) -> bool:
        """Whether some text is its name, with the parts of an interaction in any order."""
        return _is_product_of(text, self.parts)


def with_terms(layout: Layout) -> Layout:
    """A layout that has terms: the formula's, or for a model of arrays those of its names."""
    if layout.terms:
        return layout
    return replace(guessed_layout(layout.names), intercept=layout.intercept)


def coefficients_of(layout: Layout) -> list[Coefficient]:
    """A model's coefficients, in order. One of no term, such as a dispersion, stands alone."""
    layout = with_terms(layout)
    variables_of = {j: layout.variables[term] for term, own in layout.terms.items() for j in own}
    coefficients = []
    for j, name in enumerate(layout.names):
        variables = variables_of.get(j) or (name,)
        parts, levels = _parts(name, variables), layout.levels.get(j, {})
        coefficients.append(
            Coefficient(name, name, variables, parts, levels, is_intercept=j == layout.intercept)
        )
    return coefficients


def _parts(name: str, variables: tuple[str, ...]) -> tuple[str, ...]:
    """A coefficient's name, cut at the colons between its term's variables and at no others."""
    if len(variables) == 1:
        return (name,)
    variable = "|".join(map(re.escape, variables))
    parts = re.findall(rf"(?:{variable})(?:\[.*?\])?(?=:(?:{variable})|$)", name)
    return tuple(parts) if ":".join(parts) == name else (name,)


def bare(variable: str) -> str:
    """The column behind a factor: ``year`` for ``C(year, Treatment(2005))``."""
    return re.sub(r"""^C\((?:Q\(['"](.*?)['"]\)|(\w+))(?:,.*)?\)$""", r"\1\2", variable)


def bare_term(variables: Iterable[str]) -> str:
    """A term as a reader knows it: ``state:year`` for ``C(state):C(year)``."""
    return ":".join(map(bare, variables))


def matching(wanted: Names, coefficients: Sequence[Coefficient]) -> list[Coefficient]:
    """The coefficients that a user names, one by one or by their terms, in the user's order."""
    if wanted is None:
        return []
    texts = [wanted] if isinstance(wanted, str) else wanted
    return [each for text in texts for each in _called(str(text), coefficients)]


def _called(text: str, coefficients: Sequence[Coefficient]) -> list[Coefficient]:
    """The coefficients that go by some text, under the most literal reading that finds any."""
    readings = (
        lambda each: text == each.label,
        lambda each: text == each.name,
        lambda each: each.is_spelled(text),
        lambda each: _is_product_of(text, each.variables),
        lambda each: _is_product_of(text, [bare(variable) for variable in each.variables]),
    )
    for reading in readings:
        if found := list(filter(reading, coefficients)):
            return found
    labels = labels_of(coefficients)
    raise ValueError(
        f"{text!r} is not a coefficient or a term.{did_you_mean(text, labels)} The coefficients "
        f"are {listing(labels)}."
    )


def _is_product_of(text: str, factors: Sequence[str]) -> bool:
    """Whether some text is these factors joined by colons, in any order and with any spacing."""
    text = "".join(text.split())
    factors = ["".join(each.split()) for each in factors]
    if not all(each in text for each in factors):
        return False
    return any(text == ":".join(order) for order in permutations(factors))


def labels_of(coefficients: Iterable[Coefficient]) -> list[str]:
    """The headings of some coefficients' rows, each once."""
    return list(dict.fromkeys(each.label for each in coefficients))


def to_plot(terms: Names, coefficients: Sequence[Coefficient]) -> list[str]:
    """The labels of the coefficients that a user names; by default, all but the intercept."""
    if terms is None:
        slopes = [each for each in coefficients if not each.is_intercept]
        return labels_of(slopes if slopes else coefficients)
    labels = labels_of(matching(terms, coefficients))
    if not labels:
        raise ValueError("terms is empty: name at least one coefficient, or leave it out.")
    return labels
