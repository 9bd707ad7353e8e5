"""A model's regressors or instruments as data: what they are called, and which values they take."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from .._inputs.frames import words_in
from .._saved import Saved
from .._sums.rows import Source
from .._sums.sample import Dimension
from .._typing import ColumnsLike

TwoValued = dict[int, tuple[float, float]]


class Clusters(Protocol):
    """The ``groups`` argument, once it has been lined up with a fit's rows."""

    @property
    def dimensions(self) -> tuple[Dimension, ...]: ...

    def only(self, index: int) -> Clusters: ...


@dataclass(frozen=True)
class Layout(Saved):
    """The columns' names, and what a formula made them from."""

    names: tuple[str, ...]
    terms: dict[str, tuple[int, ...]] = field(default_factory=dict)
    factors: frozenset[str] = frozenset()
    """The terms that are wholly categorical."""
    formula: str = ""

    def term_of(self, column: int) -> str:
        """A column's term; without a formula, its own name."""
        return next((term for term in self.terms if column in self.terms[term]), self.names[column])

    def factor_of(self, column: int) -> tuple[int, ...]:
        """All columns of the factor that a column codes, or else that column alone."""
        term = self.term_of(column)
        return self.terms[term] if term in self.factors else (column,)

    def select(self, columns: list[int]) -> Layout:
        """The layout of some whole terms' columns."""
        terms = {
            term: tuple(map(columns.index, each))
            for term, each in self.terms.items()
            if {*each} <= {*columns}
        }
        return Layout(tuple(self.names[j] for j in columns), terms, self.factors & {*terms})

    @property
    def first_term(self) -> str | None:
        """The term that the formula starts with. Its columns need not come first."""
        written = re.sub(r"\s", "", self.formula.partition("~")[2]).replace('"', "'")
        written = re.sub(r"^([01]\+|-1\+|\()+", "", written)
        spellings = {re.sub(r"\s", "", term).replace('"', "'"): term for term in self.terms}
        starts = [each for each in spellings if re.match(rf"{re.escape(each)}($|[-+*)])", written)]
        return spellings[max(starts, key=len)] if starts else None


class Variables(ABC):
    def __init__(self, layout: Layout) -> None:
        self.layout, self.names, self.terms = layout, layout.names, layout.terms

    @abstractmethod
    def source(self, labels: Clusters) -> Source:
        """Rows whose ``x`` is these columns, unweighted, with their clusters and effects."""

    @property
    @abstractmethod
    def two_valued(self) -> TwoValued:
        """The low and the high value of each column that takes exactly two."""

    @abstractmethod
    def rarely_varying(self, labels: Clusters) -> list[int]:
        """The two-valued `lone_columns` whose rarer value occurs in one or two clusters."""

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
    def lone_columns(self) -> list[int]:
        """Those that are not one of a term's several."""
        shared = {j for columns in self.terms.values() if len(columns) > 1 for j in columns}
        return [j for j in range(len(self.names)) if j not in shared]

    def terms_in(self, name: str) -> list[str]:
        """The terms that are made from one column of the data and no other."""
        words = {term: words_in(term) for term in self.terms}
        alone = [term for term in words if name in words[term]]
        return [t for t in alone if not any(map(self.in_data, words[t] - {name}))]
