"""Reading a Dask DataFrame again and again, and checking that it is the same each time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from ._batching import ask
from ._partitions import Partitions, parts_of
from ._reading import Fingerprint, PartitionRows, Reader

if TYPE_CHECKING:
    import dask.dataframe as dd


def changed(what: str = "other rows") -> ValueError:
    return ValueError(
        f"the Dask DataFrame gave {what} on a later pass. Seed whatever is random in it, or "
        "persist it, and build the model again."
    )


class _Request(NamedTuple):
    job: Callable[[PartitionRows], Any]
    names: Sequence[str]


class CheckedReader:
    """How Dask cuts the rows may depend on the columns read, so only totals are compared."""

    def __init__(self, frame: dd.DataFrame, reader: Reader) -> None:
        self.frame, self.reader = frame, reader
        self._totals: dict[str | None, tuple[int, ...]] = {}
        self._cuts: dict[frozenset[str], tuple[Partitions, list[Fingerprint]]] = {}

    def total(self, job: Callable[[PartitionRows], Any], names: Sequence[str] = ()) -> Any:
        """Add ``job(piece)`` over the partitions. ``names`` are the labels that it reads."""
        from dask.base import tokenize

        return ask(lambda: tokenize(job, names), _Request(job, names), self._read)

    def _read(self, requests: list[_Request]) -> tuple[Any, ...]:
        named = [*self.reader.absorbed, *(name for each in requests for name in each.names)]
        extra = sorted({*parts_of(self.frame, named)} - {*self.reader.columns})
        key = frozenset(extra)
        if key not in self._cuts:
            self._cuts[key] = Partitions(self.frame, [*self.reader.columns, *extra]), []
        partitions, before = self._cuts[key]
        jobs = [each.job for each in requests]
        now, contents, answers = partitions.total(partial(_serve, self.reader, before, extra, jobs))
        own = [sum(getattr(each, name) for each in now) for name in ("nobs", "weighted", "content")]
        for name, totals in [(None, own), *zip(extra, zip(contents), strict=True)]:
            wrapped = tuple(each % 2**64 for each in totals)
            if self._totals.setdefault(name, wrapped) != wrapped:
                raise changed("other rows" if name is None else f"other values of {name!r}")
        self._cuts[key] = partitions, before or now
        return answers


def _serve(
    reader: Reader,
    before: list[Fingerprint],
    extra: list[str],
    jobs: list[Callable[[PartitionRows], Any]],
    partition: pd.DataFrame,
    number: int,
) -> tuple[list[Fingerprint], tuple[int, ...], tuple[Any, ...]]:
    piece = reader.read(partition)
    if before and before[number] == piece.fingerprint:
        piece.start = sum(each.nobs for each in before[:number])
        piece.weighted_start = sum(each.weighted for each in before[:number])
    answers = tuple(job(piece) if len(piece.y) else None for job in jobs)
    return [piece.fingerprint], tuple(map(piece.content_beside, extra)), answers
