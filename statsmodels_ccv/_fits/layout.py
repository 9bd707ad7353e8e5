"""What a formula made each column of a design from, and which of its terms are fixed effects."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from .._inputs.frames import words_in
from .._inputs.periods import is_calendar
from .._saved import Saved
from .._thresholds.terms import MANY_LEVELS
from .._typing import Keywords


@dataclass(frozen=True)
class Layout(Saved):
    """The columns of a design matrix, and what the formula made each of them from.

    As in patsy, a *term* such as ``C(year):x`` is a product of *variables*, and has one or more
    columns. A model that was built from arrays has names and no terms.
    """

    names: tuple[str, ...]
    terms: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """The columns of each term."""
    factors: frozenset[str] = frozenset()
    """The terms whose variables are all categorical."""
    formula: str = ""
    intercept: int | None = None
    """The column that is constant, if there is one."""
    variables: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The variables of each term, as the formula writes them."""
    categories: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    """All levels of each categorical variable."""
    levels: dict[int, dict[str, Any]] = field(default_factory=dict)
    """For a column that holds dummies: the level that it marks, of each categorical variable."""

    def __setstate__(self, state: Keywords) -> None:
        """Formats 1 to 3 kept the first four fields only."""
        vars(self).update({**vars(Layout(())), **state})

    def select(self, columns: list[int]) -> Layout:
        """The layout of the columns of some whole terms, the intercept aside."""
        terms = {
            term: tuple(map(columns.index, each))
            for term, each in self.terms.items()
            if {*each} <= {*columns}
        }
        return Layout(
            names=tuple(self.names[j] for j in columns),
            terms=terms,
            factors=self.factors & {*terms},
            variables={term: self.variables[term] for term in terms},
            categories=self.categories,
            levels={new: self.levels[j] for new, j in enumerate(columns) if j in self.levels},
        )

    # From a column to its term

    def term_of(self, column: int) -> str:
        """A column's term; without a formula, its own name."""
        return next((term for term in self.terms if column in self.terms[term]), self.names[column])

    def factor_of(self, column: int) -> tuple[int, ...]:
        """All columns of the factor that a column codes, or else that column alone."""
        term = self.term_of(column)
        return self.terms[term] if term in self.factors else (column,)

    def reads(self, term: str) -> frozenset[str]:
        """The names that a term looks up, in the data or else among the caller's variables."""
        return words_in(term) if term in self.terms else frozenset()

    def is_interaction(self, term: str) -> bool:
        """Whether a term is a product of several variables."""
        return len(self.variables.get(term, ())) > 1

    @property
    def written_order(self) -> list[str]:
        """The terms as the formula lists them, then any that it implies. No intercept."""
        slopes = [term for term, columns in self.terms.items() if columns != (self.intercept,)]
        return sorted(slopes, key=lambda term: _position(term, self.formula))

    # Which factors are fixed effects, and which the subject of the study

    def effect_terms(self, n_absorbed: int) -> list[str]:
        """The factors that read as fixed effects: they have many levels, and are not the subject.

        The first term is the subject if the formula has nothing but such factors, or if the model
        has two other sets of effects, as an event study has. Calendar time never is.
        """
        order = self.written_order
        many = [t for t in order if self.is_plain_factor(t) and len(self.terms[t]) > MANY_LEVELS]
        if not many or many[0] != order[0] or order[0] in self.calendar_terms:
            return many
        first_is_subject = many == order or self.count_sets(n_absorbed) > 2
        return many[1:] if first_is_subject else many

    @property
    def calendar_terms(self) -> list[str]:
        """The factors, of any length, whose levels are dates or years, beside other regressors."""
        order = self.written_order
        factors = filter(self.is_plain_factor, order) if len(order) > 1 else ()
        return [
            term
            for term in factors
            if all(is_calendar(self.categories[each]) for each in self.variables[term])
        ]

    def count_sets(self, n_absorbed: int) -> int:
        """How many sets of dummies the model has, the absorbed ones included."""
        return n_absorbed + sum(len(self.terms[term]) > 1 for term in self.factors)

    def is_plain_factor(self, term: str) -> bool:
        """Whether a term is a set of dummies with no sign of being an event study.

        The signs are a chosen reference, a level below zero, and a two-level variable in an
        interaction, such as being ever treated.
        """
        if term not in self.factors or self.has_chosen_coding(term):
            return False
        marked = [self.levels.get(j, {}) for j in self.terms[term]]
        for variable in self.variables[term]:
            levels = {each[variable] for each in marked if variable in each}
            if len(levels) <= 2 or any(map(_is_negative, levels)):
                return False
        return True

    def has_chosen_coding(self, term: str) -> bool:
        """Whether the formula gives one of a term's variables a reference level or a contrast."""
        return any(re.match(r"C\([^()]*,", each) for each in self.variables.get(term, ()))


def _is_negative(level: Any) -> bool:
    with suppress(TypeError, ValueError):
        return float(level) < 0
    return False


def _without_spacing(code: str) -> str:
    return re.sub(r"\s", "", code).replace('"', "'")


@lru_cache(maxsize=1024)
def _position(term: str, formula: str) -> int:
    """Where a term stands in a formula's text; at its end, if the formula only implies it."""
    term = _without_spacing(term)
    written = _without_spacing(formula.partition("~")[2])
    for match in re.finditer(rf"(?<![^-+*(\[]){re.escape(term)}(?=$|[-+*)~])", written):
        if not _is_inside_a_call(written[: match.start()]):
            return match.start()
    return len(written)


def _is_inside_a_call(before: str) -> bool:
    """Whether some text leaves a function's parenthesis open, as ``np.log(1 + `` does."""
    is_call: list[bool] = []
    for match in re.finditer(r"(\w?)\(|\)", before):
        is_call = is_call[:-1] if match[0] == ")" else [*is_call, bool(match[1])]
    return any(is_call)
