"""Gathering the labels of clusters and effects from all partitions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._inputs.labels import check_labels, missing_labels
from .._sums.cluster_support import ColumnSums, cluster_moments
from .._sums.grouping import sum_by
from .._sums.sample import Dimension
from .._typing import Floats, Ints
from ._checked_reader import CheckedReader
from ._reading import PartitionRows, Reader

if TYPE_CHECKING:
    import dask.dataframe as dd


@dataclass(frozen=True)
class _Seen:
    """The labels met so far, in order of appearance, and how many rows had none."""

    labels: np.ndarray
    missing: int
    counts: Floats
    """The `cluster_moments` of each label, whose first column counts its rows."""

    @classmethod
    def of(cls, codes: Ints, labels: np.ndarray, columns: ColumnSums, x: Floats) -> _Seen:
        """Count the labels of one partition. A code of -1 marks a missing label."""
        counts = cluster_moments(columns, codes + 1, len(labels) + 1, x)
        return cls(labels, int(counts[0, 0]), counts[1:])

    def rows_with(self, positions: list[int]) -> int:
        """Return how many rows have one of the labels at these positions."""
        return int(self.counts[positions, 0].sum())

    def __add__(self, other: _Seen) -> _Seen:
        missing = self.missing + other.missing
        if not len(self.labels):
            return replace(other, missing=missing)
        if not len(other.labels):
            return replace(self, missing=missing)
        codes, labels = pd.factorize(np.concatenate([self.labels, other.labels]))
        counts = sum_by(codes, len(labels), np.vstack([self.counts, other.counts]))
        return _Seen(labels, missing, counts)


def _seen(
    names: tuple[str, ...], columns: ColumnSums, weighted: bool, partition: PartitionRows
) -> tuple[_Seen, ...]:
    """Count each named column's labels in one partition: if ``weighted``, in rows with weight."""
    if weighted:
        partition = partition.with_weight
    return tuple(_Seen.of(*partition.coded(name), columns, partition.x) for name in names)


def find_labels(
    checked_reader: CheckedReader,
    names: tuple[str, ...],
    argument: str,
    columns: ColumnSums = (),
    weighted: bool = False,
) -> tuple[tuple[Dimension, ...], tuple[Floats, ...]]:
    """Read the data, and return each named column's labels and their `cluster_moments`.

    With ``weighted``, rows of weight 0 are left out. A missing label is refused, with a message
    that names the caller's ``argument``.
    """
    found = checked_reader.total(partial(_seen, names, columns, weighted), names)
    for name, seen in zip(names, found, strict=True):
        if seen.missing:
            raise missing_labels(argument, name, seen.missing)
        check_labels(argument, name, seen.labels, seen.rows_with)
    dimensions = tuple(
        Dimension(name, seen.labels) for name, seen in zip(names, found, strict=True)
    )
    return dimensions, tuple(seen.counts for seen in found)


def without_singletons(frame: dd.DataFrame, reader: Reader) -> tuple[Reader, int]:
    """Return a reader that drops the rows alone in an absorbed level, and how many those are.

    Dropping some can leave others alone, so this goes in rounds, each of which reads the data.
    """
    rows_left = []
    while found := CheckedReader(frame, reader).total(partial(_seen, reader.absorbed, (), True)):
        rows_left.append(int(found[0].counts[:, 0].sum()))
        alone = [seen.labels[seen.counts[:, 0] == 1] for seen in found]
        if not any(map(len, alone)):
            return reader, rows_left[0] - rows_left[-1]
        if reader.singletons:
            alone = list(map(np.concatenate, zip(reader.singletons, alone, strict=True)))
        reader = replace(reader, singletons=tuple(alone))
    return reader, 0  # No row is left, which the model reports.
