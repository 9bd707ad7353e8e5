"""Reading a Dask DataFrame again and again, and checking that it is the same each time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from .._thresholds.inputs import SAME_DESIGN, SCRATCH_PIECE_FLOATS, SCRATCH_PIECES
from .._thresholds.resources import BLOCK_ROWS
from .._typing import Floats
from ._batching import ask
from ._partitions import Partitions, parts_of
from ._reading import HASH_MODULUS, Fingerprint, PartitionRows, Reader

if TYPE_CHECKING:
    import dask.dataframe as dd


def changed(what: str = "other rows") -> ValueError:
    """The error for data that differ from one reading to the next."""
    return ValueError(
        f"the Dask DataFrame gave {what} on a later pass. Seed whatever is random in it, or "
        "persist it, and build the model again."
    )


def _formula_changed(what: str) -> ValueError:
    """The error for a formula that gives another answer on the same data."""
    return ValueError(
        f"the formula gave {what} on a later pass over the Dask DataFrame, so this is no longer "
        "the model that was fitted. A function or a variable that it uses has changed, or is "
        "random. Restore it, or add the term to the frame as a column, and build the model again."
    )


class _Request(NamedTuple):
    """A function to add up over the partitions, and the columns of labels that it reads."""

    job: Callable[[PartitionRows], Any]
    names: Sequence[str]


class CheckedReader:
    """Adds a function up over a model's rows, and refuses rows that differ from the first reading.

    How Dask cuts the rows into partitions may depend on the columns read, so only checksums of all
    rows are compared. Threads may share a reader: its dictionaries only gain entries, each by one
    ``setdefault``, and no entry is ever changed.
    """

    def __init__(self, frame: dd.DataFrame, reader: Reader) -> None:
        self.frame = frame
        self.reader = reader
        self._checksums: dict[str | None, tuple[int, ...]] = {}
        """By column of labels, with None for the model's own columns."""
        self._design_checksums: dict[int, Floats] = {}
        """By column of the design, if the formula runs code."""
        self._partitions: dict[tuple[str, ...], Partitions] = {}
        self._fingerprints: dict[tuple[str, ...], list[Fingerprint]] = {}
        """Each partition's, when first read. Both are by the columns read beside the model's."""

    def total(self, job: Callable[[PartitionRows], Any], names: Sequence[str] = ()) -> Any:
        """Add ``job(rows)`` over the partitions. ``names`` are the labels that it reads."""
        from dask.base import tokenize

        return ask(lambda: tokenize(job, names), _Request(job, names), self._read)

    def _read(self, requests: list[_Request]) -> tuple[Any, ...]:
        """Answer some requests in one reading."""
        named = [*self.reader.absorbed, *(name for each in requests for name in each.names)]
        extra = tuple(sorted(set(parts_of(self.frame, named)) - set(self.reader.columns)))
        if extra not in self._partitions:
            partitions = Partitions(self.frame, [*self.reader.columns, *extra], self.reader.dtypes)
            self._partitions.setdefault(extra, partitions)
        earlier = self._fingerprints.get(extra, [])
        jobs = [each.job for each in requests]
        read_partition = partial(_read_partition, self.reader, earlier, extra, jobs)
        try:
            fingerprints, checksums, design, answers = self._partitions[extra].total(read_partition)
        except patsy.PatsyError as error:
            if self._checksums:  # It worked on the first reading.
                raise _formula_changed("an error, or a new level of a factor,") from error
            raise

        self._require_unchanged(
            None,
            sum(each.nobs for each in fingerprints),
            sum(each.weighted for each in fingerprints),
            sum(each.content for each in fingerprints),
        )
        for name, checksum in zip(extra, checksums, strict=True):
            self._require_unchanged(name, checksum)
        if design is not None:
            self._require_same_design(design)
        self._fingerprints.setdefault(extra, fingerprints)
        return answers

    def _require_unchanged(self, name: str | None, *totals: int) -> None:
        """Record a column's checksums at its first reading, and compare them at each later one."""
        checksums = tuple(each % HASH_MODULUS for each in totals)
        if self._checksums.setdefault(name, checksums) == checksums:
            return
        if name is not None:
            raise changed(f"other values of {name!r}")
        if self.reader.runs_code:
            raise changed("other rows, or the formula other missing values,")
        raise changed()

    def _require_same_design(self, checksums: Floats) -> None:
        """The same for the columns that the formula computes, which may differ by rounding."""
        names = [name for design in self.reader.designs for name in design.column_names]
        for j, (name, found) in enumerate(zip(names, checksums.T, strict=True)):
            first = self._design_checksums.setdefault(j, found)
            if first is not found and not (abs(found - first) <= SAME_DESIGN * first[1]).all():
                raise _formula_changed(f"other values of {name!r}")


def _read_partition(
    reader: Reader,
    earlier: list[Fingerprint],
    extra: Sequence[str],
    jobs: list[Callable[[PartitionRows], Any]],
    partition: pd.DataFrame,
    number: int,
) -> tuple[list[Fingerprint], tuple[int, ...], Floats | None, tuple[Any, ...]]:
    """A worker's task: a partition's fingerprint, further checksums, and its sums.

    The checksums are of its ``extra`` columns, and of the design if the formula runs code.
    The rows learn their position among all rows if the partition is as it was ``earlier``.
    """
    rows = reader.read(partition)
    fingerprint = rows.fingerprint
    # Only now, or the partition's own long arrays would fill the gap.
    _scratch = _reserve_scratch() if len(partition) > BLOCK_ROWS else None
    if earlier and earlier[number] == fingerprint:
        rows.start = sum(each.nobs for each in earlier[:number])
        rows.weighted_start = sum(each.weighted for each in earlier[:number])
    answers = tuple(job(rows) if len(rows.y) else None for job in jobs)
    design = rows.design_checksums() if reader.runs_code else None
    return [fingerprint], tuple(map(rows.checksum_with, extra)), design, answers


def _reserve_scratch() -> np.ndarray:
    """Leave a gap in the heap for the blocks' temporaries. It lasts while the result is held.

    Dask starts its workers with glibc told to give memory back to the system at once. Each of a
    block's arrays would then come from the system anew, which doubles the time. A gap below an
    array that is still in use cannot be given back, so it is reused.
    """
    pieces = [np.empty(SCRATCH_PIECE_FLOATS) for _ in range(SCRATCH_PIECES)]
    return max(pieces, key=lambda piece: piece.ctypes.data)
