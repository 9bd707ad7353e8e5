"""A model's regressors or instruments as data: which values they take, and in which clusters."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

from .._inputs.frames import words_in
from .._inputs.periods import is_calendar
from .._saved import Saved
from .._sums.cluster_support import ColumnSums
from .._sums.rows import Source
from .._sums.sample import Dimension
from .._thresholds.terms import MANY_LEVELS
from .._typing import ColumnsLike, Ints, Keywords
from .data_columns import DataColumns

LEVEL = r"\[(?:T\.)?((?:[^][]|\[[^][]*[])]|\([^][()]*\])*)\](?=:|$)"
"""A level in a column's name: 2005 in ``C(year)[T.2005]``, or (0, 5] in ``age[T.(0, 5]]``."""

TwoValued = dict[int, tuple[float, float]]
"""The low and the high value of each column that takes exactly two."""


class Clusters(Protocol):
    """The ``groups`` argument, once it has been lined up with a fit's rows."""

    @property
    def dimensions(self) -> tuple[Dimension, ...]:
        """Each column's name and labels."""

    def only(self, index: int) -> Clusters:
        """One of the columns."""

    def beside(self, other: Any) -> Clusters:
        """These columns, then another's of the same fit."""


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
        written = _without_spacing(self.formula.partition("~")[2])
        slopes = [term for term, columns in self.terms.items() if columns != (self.intercept,)]
        return sorted(slopes, key=lambda term: _position(_without_spacing(term), written))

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


def _position(term: str, written: str) -> int:
    """Where a term stands in a formula's text; at its end, if the formula only implies it."""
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


class Variables(ABC):
    """The columns of a design matrix, with their values as they stand in the data."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.names, self.terms = layout, layout.names, layout.terms
        self.width = len(self.names)
        """How many of the names have a column. A dispersion has none."""

    @abstractmethod
    def source(self, labels: Clusters) -> Source:
        """Rows whose ``x`` is these columns, unweighted, with their clusters and effects."""

    def counted(self, labels: Clusters) -> Clusters:
        """The labels that the codes of `source` stand for: those of the rows that have weight."""
        return labels

    @property
    @abstractmethod
    def nobs(self) -> int:
        """How many rows `source` has."""

    @property
    @abstractmethod
    def two_valued(self) -> TwoValued:
        """The low and the high value of each column that takes exactly two."""

    @abstractmethod
    def cluster_support(self, labels: Clusters, columns: ColumnSums, within: bool) -> Ints:
        """`count_support` of some columns, with an axis in the middle for the cluster columns.

        The counts are exact only where they are few, and the second only with ``within``.
        """

    @abstractmethod
    def in_data(self, name: str) -> bool:
        """Whether the model's data have a column of this name."""

    @abstractmethod
    def split(self, value: ColumnsLike) -> Sequence[ColumnsLike]:
        """Take apart an argument that may hold several columns of the data."""

    @abstractmethod
    def coding(self, column: ColumnsLike) -> tuple[int, ...]:
        """The columns that are dummies of a column of the data, or else one that equals it."""

    @property
    def data_columns(self) -> DataColumns | None:
        """All columns of the data, in the model or not; None if they are not at hand."""
        return None

    @property
    def lone_columns(self) -> list[int]:
        """The columns that are neither the intercept nor one of a term's several."""
        shared = {j for columns in self.terms.values() if len(columns) > 1 for j in columns}
        return [j for j in range(self.width) if j not in shared and j != self.layout.intercept]

    def columns_and_references(self, excluded: Sequence[str] = ()) -> dict[str, tuple[int, ...]]:
        """Each column, and each factor's reference level, as `ColumnSums` under their names.

        The intercept and the ``excluded`` terms are left out.
        """
        left_out = {self.layout.intercept, *(j for term in excluded for j in self.terms[term])}
        found: dict[str, tuple[int, ...]] = {
            self.names[j]: (j,) for j in range(self.width) if j not in left_out
        }
        for term, columns in self.terms.items():
            if term in self.layout.factors and term not in excluded and len(columns) > 1:
                found[f"the reference level of {term}"] = columns
        return found

    def data_read(self, term: str) -> set[str]:
        """The columns of the data that a term reads."""
        return {*filter(self.in_data, self.layout.reads(term))}

    def terms_in(self, name: str) -> list[str]:
        """The terms that are made from one column of the data and no other."""
        reading = [term for term in self.terms if name in self.layout.reads(term)]
        return [term for term in reading if self.data_read(term) <= {name}]
