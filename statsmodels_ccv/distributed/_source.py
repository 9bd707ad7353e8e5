"""Turning partitions into the rows that the sums are made of."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy

from .._inputs.labels import (
    check_labels,
    crossed,
    factorize,
    intersection,
    missing_labels,
    positions_in,
)
from .._saved import Saved
from .._sums.carriers import Watched, moments
from .._sums.coding import Coder
from .._sums.grouping import sum_by
from .._sums.rows import UNKNOWN_START, Assigned, Rows, Sums
from .._sums.sample import Dimension
from .._typing import Floats, Ints
from ._partitions import Partitions

if TYPE_CHECKING:
    import dask.dataframe as dd

_CHANGED = (
    "the Dask DataFrame gave other rows on a second pass. Seed whatever is random in it, or "
    "persist it, and build the model again."
)


def not_in_memory(what: str) -> ValueError:
    return ValueError(
        f"{what} needs the rows in memory, and this model's are in a Dask DataFrame. Fit "
        "data.compute() with statsmodels_ccv.ols, or choose a method that works from sums."
    )


@dataclass(frozen=True)
class Fingerprint(Saved):
    """A partition's rows in brief, to notice if a later pass is given others."""

    nobs: int
    weighted: int
    """How many of the rows have weight."""
    content: int
    order: int

    @classmethod
    def of(cls, y: Floats, weights: Floats | None) -> Fingerprint:
        y = np.ascontiguousarray(y)
        weighted = len(y) if weights is None else np.count_nonzero(weights)
        return cls(len(y), int(weighted), int(y.view(np.uint64).sum()), zlib.crc32(y.data))


@dataclass(frozen=True)
class Reader:
    """Evaluates the formula on a partition, and drops the rows with missing values."""

    designs: list[patsy.DesignInfo]
    columns: list[str]
    weights: str | None
    absorbed: tuple[str, ...] = ()
    singletons: tuple[np.ndarray, ...] = ()
    """For each of the absorbed sets, the labels whose rows are dropped."""

    def read(self, partition: pd.DataFrame) -> tuple[pd.DataFrame, Floats, Floats, Floats | None]:
        """The rows kept, with their x, y and weights."""
        weights = None
        if self.weights is not None:
            partition = partition[partition[self.weights].notna()]
        for name, dropped in zip_longest(self.absorbed, self.singletons):
            codes, labels = _factorized(partition, name)
            unwanted = (
                np.zeros(len(labels), bool)
                if dropped is None
                else positions_in(dropped, labels) >= 0
            )
            if (rows := np.append(unwanted, True)[codes]).any():
                partition = partition[~rows]
        if not len(partition):
            return partition, np.empty((0, len(self.designs[1].column_names))), np.empty(0), None
        dropping = _Dropping()
        y, x = patsy.build_design_matrices(self.designs, partition.reset_index(drop=True), dropping)
        if not dropping.kept.all():
            partition = partition[dropping.kept]
        if self.weights is not None:
            weights = partition[self.weights].to_numpy(dtype=float)
        return partition, np.asarray(x), np.asarray(y)[:, 0], weights


class _Dropping(patsy.NAAction):
    """patsy's default for missing values, which also says which rows it kept."""

    def handle_NA(self, values: list[Any], is_NAs: list[Any], origins: list[Any]) -> list[Any]:
        self.kept = ~np.logical_or.reduce(is_NAs)
        return values if self.kept.all() else super().handle_NA(values, is_NAs, origins)


def whitened(x: Floats, y: Floats, weights: Floats | None) -> Rows:
    if weights is None:
        return Rows(x, y)
    root = np.sqrt(weights)
    return Rows(x * root[:, None], y * root, root)


@dataclass(frozen=True)
class Loader:
    """Makes a partition's `Rows`. It is sent to the workers."""

    reader: Reader
    fingerprints: list[Fingerprint]
    keep_weightless: bool = True
    clusters: tuple[tuple[str, np.ndarray, Ints | None], ...] = ()
    """For each dimension: its column, its labels, and any renumbering of their codes."""
    effects: tuple[tuple[str, np.ndarray, None], ...] = ()
    coding: Coder | None = None
    units: tuple[tuple[str, np.ndarray, None], ...] = ()
    whiten: bool = True

    def kept(
        self, partition: pd.DataFrame, number: int
    ) -> tuple[pd.DataFrame, Floats, Floats, Floats | None, int]:
        partition, x, y, weights = self.reader.read(partition)
        now, before = Fingerprint.of(y, weights), self.fingerprints[number]
        if replace(now, order=before.order) != before:
            raise ValueError(_CHANGED)
        if weights is not None and not self.keep_weightless and now.weighted < now.nobs:
            partition, x, y, weights = (each[weights > 0] for each in (partition, x, y, weights))
        earlier = self.fingerprints[:number]
        start = sum(each.nobs if self.keep_weightless else each.weighted for each in earlier)
        return partition, x, y, weights, start if now == before else UNKNOWN_START

    def sums(
        self, sums_of: Callable[[Rows], Sums], n_sums: int, partition: pd.DataFrame, number: int
    ) -> Sums | None:
        partition, x, y, weights, start = self.kept(partition, number)
        if not len(y):
            return None
        rows = replace(
            whitened(x, y, weights if self.whiten else None),
            clusters=tuple(_codes(partition, *each) for each in self.clusters),
            effects=tuple(_codes(partition, *each) for each in self.effects),
            assigned=self._assigned(partition, x),
            start=start,
        )
        return rows.total(sums_of, n_sums)

    def _assigned(self, partition: pd.DataFrame, x: Floats) -> Assigned | None:
        if self.coding is None:
            return None
        arms, doses, _ = self.coding(x)
        return Assigned(arms, doses, *(_codes(partition, *each) for each in self.units))

    def labels(
        self, names: tuple[str, ...], watched: Watched, partition: pd.DataFrame, number: int
    ) -> tuple[_Seen, ...]:
        partition, x, *_ = self.kept(partition, number)
        return tuple(_Seen.of(*_factorized(partition, name), watched, x) for name in names)


def columns_of(dimensions: tuple[Dimension, ...]) -> tuple[tuple[str, np.ndarray, None], ...]:
    """Dimensions as a `Loader` takes them, with their codes left as they are."""
    return tuple((each.name, each.labels, None) for each in dimensions)


def _factorized(partition: pd.DataFrame, name: str) -> tuple[Ints, np.ndarray]:
    parts = crossed(name, partition.columns.__contains__)
    return intersection([factorize(partition[part]) for part in parts])


def _codes(partition: pd.DataFrame, name: str, labels: np.ndarray, numbers: Ints | None) -> Ints:
    codes, present = _factorized(partition, name)
    known = positions_in(labels, present)
    if codes.min() < 0 or known.min() < 0:
        raise ValueError(_CHANGED)
    return (known if numbers is None else numbers[known])[codes]


@dataclass(frozen=True)
class _Seen:
    """The labels met so far, in order of appearance, and how many rows had none."""

    labels: np.ndarray
    missing: int
    counts: Floats
    """Their `moments`."""

    @classmethod
    def of(cls, codes: Ints, labels: np.ndarray, watched: Watched, x: Floats) -> _Seen:
        counts = moments(watched, codes + 1, len(labels) + 1, x)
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


def without_singletons(frame: dd.DataFrame, reader: Reader) -> tuple[Reader, int]:
    """A reader that drops singletons, and how many rows those are. Each round reads the data."""
    partitions, counts = Partitions(frame, [*reader.columns, *reader.absorbed]), []
    while True:
        found = partitions.total(partial(_level_rows, reader))
        counts.append(int(found[0].counts[:, 0].sum()))
        alone = [seen.labels[seen.counts[:, 0] == 1] for seen in found]
        if not any(map(len, alone)):
            return reader, counts[0] - counts[-1]
        if reader.singletons:
            alone = list(map(np.concatenate, zip(reader.singletons, alone, strict=True)))
        reader = replace(reader, singletons=tuple(alone))


def _level_rows(reader: Reader, partition: pd.DataFrame, number: int) -> tuple[_Seen, ...]:
    partition, _, _, weights = reader.read(partition)
    partition = partition if weights is None else partition[weights > 0]
    nothing = np.zeros((len(partition), 0))
    return tuple(_Seen.of(*_factorized(partition, name), (), nothing) for name in reader.absorbed)


@dataclass(frozen=True)
class DaskSource:
    frame: dd.DataFrame
    loader: Loader

    def _partitions(self, names: tuple[str, ...] = ()) -> Partitions:
        loader = self.loader
        labelled = [name for name, _, _ in (*loader.clusters, *loader.effects, *loader.units)]
        return Partitions(
            self.frame, [*loader.reader.columns, *loader.reader.absorbed, *labelled, *names]
        )

    def changed(self, **changes: Any) -> DaskSource:
        return DaskSource(self.frame, replace(self.loader, **changes))

    def total(self, sums_of: Callable[[Rows], Sums], n_sums: int = 1) -> Sums:
        return self._partitions().total(partial(self.loader.sums, sums_of, n_sums))

    def collect(self) -> Rows:
        raise not_in_memory("resampling single rows")

    def head(self) -> None:
        return None

    def dimensions(
        self, names: tuple[str, ...], argument: str, watched: Watched = ()
    ) -> tuple[tuple[Dimension, ...], tuple[Floats, ...]]:
        """The labels of some columns in the rows that are used, and their `moments`."""
        found = self._partitions(names).total(partial(self.loader.labels, names, watched))
        dimensions = []
        for name, seen in zip(names, found, strict=True):
            if seen.missing:
                raise missing_labels(argument, name, seen.missing)
            check_labels(argument, name, seen.labels, seen.rows_with)
            dimensions.append(Dimension(name, seen.labels))
        return tuple(dimensions), tuple(seen.counts for seen in found)
