"""A model's regressors or instruments as data: which values they take, and in which clusters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Protocol

from .._sums.cluster_support import ColumnSums
from .._sums.rows import Source
from .._sums.sample import Dimension
from .._typing import ColumnsLike, Ints
from .data_columns import DataColumns
from .layout import Layout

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
