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
    """Their `cluster_moments`."""

    @classmethod
    def of(cls, codes: Ints, labels: np.ndarray, columns: ColumnSums, x: Floats) -> _Seen:
        counts = cluster_moments(columns, codes + 1, len(labels) + 1, x)
        return cls(labels, int(counts[0, 0]), counts[1:])

    def rows_with(self, positions: list[int]) -> int:
        return int(self.counts[positions, 0].sum())

    def __add__(self, other: _Seen) -> _Seen:
        missing = self.missing + other.missing
        if not (len(self.labels) and len(other.labels)):
            return replace(self if len(self.labels) else other, missing=missing)
        codes, labels = pd.factorize(np.concatenate([self.labels, other.labels]))
        counts = sum_by(codes, len(labels), np.vstack([self.counts, other.counts]))
        return _Seen(labels, missing, counts)


def _seen(
    names: tuple[str, ...], columns: ColumnSums, weighted: bool, piece: PartitionRows
) -> tuple[_Seen, ...]:
    piece = piece.with_weight if weighted else piece
    return tuple(_Seen.of(*piece.coded(name), columns, piece.x) for name in names)


def find_labels(
    checked_reader: CheckedReader,
    names: tuple[str, ...],
    argument: str,
    columns: ColumnSums = (),
    weighted: bool = False,
) -> tuple[tuple[Dimension, ...], tuple[Floats, ...]]:
    """Some columns' labels, in all rows or the ``weighted`` ones, with `cluster_moments`."""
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
    """A reader that drops singletons, and how many rows those are. Each round reads the data."""
    counts = []
    while found := CheckedReader(frame, reader).total(partial(_seen, reader.absorbed, (), True)):
        counts.append(int(found[0].counts[:, 0].sum()))
        alone = [seen.labels[seen.counts[:, 0] == 1] for seen in found]
        if not any(map(len, alone)):
            return reader, counts[0] - counts[-1]
        if reader.singletons:
            alone = list(map(np.concatenate, zip(reader.singletons, alone, strict=True)))
        reader = replace(reader, singletons=tuple(alone))
    return reader, 0  # No row is left, which the model reports.
