"""Gathering the labels of clusters and effects from all partitions, with some sums by label."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import add
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._inputs.labels import check_labels, missing_labels
from .._sums.cluster_support import ColumnSums, cluster_moments
from .._sums.grouping import Nesting, sum_by
from .._sums.rows import Rows
from .._typing import Floats, Ints
from ._checked_reader import CheckedReader
from ._dask_source import DaskSource, Loader
from ._reading import PartitionRows, Reader

if TYPE_CHECKING:
    import dask.dataframe as dd

SumsByCode = Callable[[Ints, int, Rows], Floats]
"""Given rows' codes and how many codes there are, it sums by code. Its first column counts rows."""


def moments_of(columns: ColumnSums, codes: Ints, size: int, rows: Rows) -> Floats:
    """The `cluster_moments` of some columns."""
    return cluster_moments(columns, codes, size, rows.x)


count_rows: SumsByCode = partial(moments_of, ())


@dataclass(frozen=True)
class Seen:
    """A column's labels in some partitions, in order of appearance. Those of two partitions add."""

    labels: np.ndarray
    missing: int
    """How many rows had no label."""
    sums: Floats
    """A row for each label, whose first entry counts its rows."""
    nestings: tuple[Nesting, ...]
    """For each set of absorbed effects, whether each of its levels has only one of the labels."""

    @classmethod
    def of(cls, name: str, loader: Loader, sums_of: SumsByCode, partition: PartitionRows) -> Seen:
        """Those of one partition."""
        codes, labels = loader.kept(partition).coded(name)
        rows = replace(loader.source(partition).collect(), clusters=(codes,))
        size = len(labels) + 1  # A missing label has the code -1, and is counted first.
        sums = rows.total(
            lambda block: sums_of(np.add(block.clusters[0], 1, dtype=np.intp), size, block), size
        )
        sets = zip(rows.effects, loader.effects, strict=True)
        nestings = tuple(Nesting.of(inner, len(levels), codes) for inner, (_, levels, _) in sets)
        return cls(labels, int(sums[0, 0]), sums[1:], nestings)

    @property
    def nested_sets(self) -> tuple[int, ...]:
        """The sets of absorbed effects that are nested in these labels."""
        return tuple(index for index, nesting in enumerate(self.nestings) if nesting.holds)

    def rows_with(self, positions: list[int]) -> int:
        """Return how many rows have one of the labels at these positions."""
        return int(self.sums[positions, 0].sum())

    def __add__(self, other: Seen) -> Seen:
        missing = self.missing + other.missing
        if not len(self.labels):
            return replace(other, missing=missing)
        if not len(other.labels):
            return replace(self, missing=missing)
        codes, labels = pd.factorize(np.concatenate([self.labels, other.labels]))
        sums = sum_by(codes, len(labels), np.vstack([self.sums, other.sums]))
        ours, theirs = np.split(codes, [len(self.labels)])
        nestings = map(add, self._recoded_nestings(ours), other._recoded_nestings(theirs))
        return Seen(labels, missing, sums, tuple(nestings))

    def _recoded_nestings(self, codes: Ints) -> list[Nesting]:
        """The nestings, once the labels have these codes."""
        codes = np.append(codes, -1)  # A level that was not seen stays so.
        return [replace(each, outer_of=codes[each.outer_of]) for each in self.nestings]


def _seen(
    names: tuple[str, ...], loader: Loader, sums_of: SumsByCode, partition: PartitionRows
) -> tuple[Seen, ...]:
    return tuple(Seen.of(name, loader, sums_of, partition) for name in names)


def find_labels(
    source: DaskSource, names: tuple[str, ...], argument: str, sums_of: SumsByCode = count_rows
) -> tuple[Seen, ...]:
    """Read the source's rows, and return each named column's labels with their sums.

    A missing label is refused, with a message that names the caller's ``argument``.
    """
    found = source.checked_reader.total(partial(_seen, names, source.loader, sums_of), names)
    for name, seen in zip(names, found, strict=True):
        if seen.missing:
            raise missing_labels(argument, name, seen.missing)
        check_labels(argument, name, seen.labels, seen.rows_with)
    return found


def without_singletons(frame: dd.DataFrame, reader: Reader) -> tuple[Reader, int]:
    """Return a reader that drops the rows alone in an absorbed level, and how many those are.

    Dropping some can leave others alone, so this goes in rounds, each of which reads the data.
    """
    rows_left = []
    loader = Loader(keep_weightless=False, whiten=False)
    count = partial(_seen, reader.absorbed, loader, count_rows)
    while found := CheckedReader(frame, reader).total(count):
        rows_left.append(int(found[0].sums[:, 0].sum()))
        alone = [seen.labels[seen.sums[:, 0] == 1] for seen in found]
        if not any(map(len, alone)):
            return reader, rows_left[0] - rows_left[-1]
        if reader.singletons:
            alone = list(map(np.concatenate, zip(reader.singletons, alone, strict=True)))
        reader = replace(reader, singletons=tuple(alone))
    return reader, 0  # No row is left, which the model reports.
