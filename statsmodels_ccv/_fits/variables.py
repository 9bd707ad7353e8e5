"""A model's regressors or instruments as data: what they are called, and which values they take."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .._inputs.frames import words_in
from .._inputs.periods import is_called_time
from .._saved import Saved
from .._sums.cluster_support import Watched
from .._sums.rows import Source
from .._sums.sample import INTERCEPTS, Dimension
from .._typing import ColumnsLike, Ints

MANY_LEVELS = 10

LEVEL = r"\[(?:T\.)?((?:[^][]|\[[^][]*[])]|\([^][()]*\])*)\](?=:|$)"
"""A level in a column's name: 2005 in ``C(year)[T.2005]``, or (0, 5] in ``age[T.(0, 5]]``."""

TwoValued = dict[int, tuple[float, float]]


class Clusters(Protocol):
    """The ``groups`` argument, once it has been lined up with a fit's rows."""

    @property
    def dimensions(self) -> tuple[Dimension, ...]: ...

    def only(self, index: int) -> Clusters: ...

    def beside(self, other: Any) -> Clusters:
        """These columns, then another's of the same fit."""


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
    def written_order(self) -> list[str]:
        """The terms as the formula lists them, then any that it implies. No intercept."""
        written = re.sub(r"\s", "", self.formula.partition("~")[2]).replace('"', "'")

        def position(term: str) -> int:
            spelling = re.escape(re.sub(r"\s", "", term).replace('"', "'"))
            for match in re.finditer(rf"(?<![^-+*(\[]){spelling}(?=$|[-+*)~])", written):
                if not _is_inside_a_call(written[: match.start()]):
                    return match.start()
            return len(written)

        return sorted((term for term in self.terms if term not in INTERCEPTS), key=position)

    def effect_terms(self, n_absorbed: int) -> list[str]:
        """The factors that read as fixed effects: many levels, and no sign of being the subject.

        A chosen reference, levels below zero, or a two-level factor in an interaction are such
        signs: they mark an event study. So is coming first, beside two other sets of effects.
        """
        order = self.written_order
        many = [t for t in order if t in self.factors and len(self.terms[t]) > MANY_LEVELS]
        many = list(filter(self._is_plain, many))
        sets = [term for term in self.factors if len(self.terms[term]) > 1]
        is_subject = len(many) == len(order) or len(sets) + n_absorbed > 2
        is_subject &= bool(many) and order[0] not in self.period_terms
        return [term for term in many if term != order[0] or not is_subject]

    @property
    def period_terms(self) -> list[str]:
        """The factors, of any length, that read as calendar time beside other regressors."""
        timed = [
            t for t in self.factors if (words := words_in(t)) and all(map(is_called_time, words))
        ]
        return [t for t in timed if self._is_plain(t) and len(self.written_order) > 1]

    def _is_plain(self, term: str) -> bool:
        if len(self.terms[term]) < 2 or re.search(r"C\([^()]*,", term):
            return False
        levels = [re.findall(LEVEL, self.names[j]) for j in self.terms[term]]
        if any(re.match(r"-\d", level) for each in levels for level in each):
            return False
        return all(len(set(each)) > 2 for each in zip(*levels, strict=False))


def _is_inside_a_call(before: str) -> bool:
    opened: list[bool] = []
    for match in re.finditer(r"(\w?)\(|\)", before):
        opened = opened[:-1] if match[0] == ")" else [*opened, bool(match[1])]
    return any(opened)


class Variables(ABC):
    def __init__(self, layout: Layout) -> None:
        self.layout, self.names, self.terms = layout, layout.names, layout.terms
        self.width = len(self.names)
        """How many of the names have a column. A dispersion has none."""

    @abstractmethod
    def source(self, labels: Clusters) -> Source:
        """Rows whose ``x`` is these columns, unweighted, with their clusters and effects."""

    @property
    @abstractmethod
    def two_valued(self) -> TwoValued:
        """The low and the high value of each column that takes exactly two."""

    @abstractmethod
    def carriers(self, labels: Clusters, watched: Watched, inside: bool) -> Ints:
        """By dimension, how many clusters carry each of ``watched``; and in how many it varies.

        The counts are exact only where they are few, and the second only with ``inside``.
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

    def time_columns(self) -> dict[str, np.ndarray]:
        """The data's columns that are dates or are called time, in the model's rows, if at hand."""
        return {}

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
