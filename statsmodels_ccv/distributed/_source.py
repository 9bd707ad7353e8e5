"""Turning partitions into the rows that the sums are made of."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._inputs.labels import checked_dimension, factorize, missing_labels
from .._saved import Saved
from .._sums.rows import UNKNOWN_START, Rows, Sums
from .._sums.sample import Dimension
from .._typing import Floats, Ints
from ._partitions import Partitions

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

    def read(self, partition: pd.DataFrame) -> tuple[pd.DataFrame, Floats, Floats, Floats | None]:
        """The rows kept, with their x, y and weights."""
        weights = None
        if self.weights is not None:
            partition = partition[partition[self.weights].notna()]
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
    clusters: tuple[tuple[str, pd.Index, Ints | None], ...] = ()
    """For each dimension: its column, its labels, and any renumbering of their codes."""
    effects: tuple[tuple[str, pd.Index, None], ...] = ()
    treatment: tuple[int, float] | None = None
    whiten: bool = True

    def kept(self, partition: pd.DataFrame, number: int) -> tuple[Any, ...]:
        partition, x, y, weights = self.reader.read(partition)
        now, before = Fingerprint.of(y, weights), self.fingerprints[number]
        if replace(now, order=before.order) != before:
            raise ValueError(_CHANGED)
        if weights is not None and not self.keep_weightless and now.weighted < now.nobs:
            partition, x, y, weights = (each[weights > 0] for each in (partition, x, y, weights))
        earlier = self.fingerprints[:number]
        start = sum(each.nobs if self.keep_weightless else each.weighted for each in earlier)
        return partition, x, y, weights, start if now == before else UNKNOWN_START

    def sums(self, sums_of: Callable[[Rows], Any], n_sums: int, partition: Any, number: int) -> Any:
        partition, x, y, weights, start = self.kept(partition, number)
        if not len(y):
            return None
        rows = replace(
            whitened(x, y, weights if self.whiten else None),
            clusters=tuple(_codes(partition, *each) for each in self.clusters),
            effects=tuple(_codes(partition, *each) for each in self.effects),
            treated=None
            if self.treatment is None
            else x[:, self.treatment[0]] == self.treatment[1],
            start=start,
        )
        return rows.total(sums_of, n_sums)

    def labels(self, names: tuple[str, ...], partition: Any, number: int) -> tuple[_Seen, ...]:
        partition = self.kept(partition, number)[0]
        coded = (factorize(partition[name]) for name in names)
        return tuple(_Seen(labels, int(np.sum(codes < 0))) for codes, labels in coded)


def label_index(labels: np.ndarray) -> pd.Index:
    return pd.Index(labels, dtype=labels.dtype, tupleize_cols=False)


def _codes(partition: pd.DataFrame, name: str, labels: pd.Index, numbers: Ints | None) -> Ints:
    codes, present = factorize(partition[name])
    known = labels.get_indexer(label_index(present))
    if codes.min() < 0 or known.min() < 0:
        raise ValueError(_CHANGED)
    return (known if numbers is None else numbers[known])[codes]


@dataclass(frozen=True)
class _Seen:
    """The labels met so far, in order of appearance, and how many rows had none."""

    labels: np.ndarray
    missing: int

    def __add__(self, other: _Seen) -> _Seen:
        both = [each.labels for each in (self, other) if len(each.labels)] or [self.labels]
        return _Seen(pd.unique(np.concatenate(both)), self.missing + other.missing)


@dataclass(frozen=True)
class DaskSource:
    frame: Any
    loader: Loader

    def _partitions(self, names: tuple[str, ...] = ()) -> Partitions:
        labelled = [name for name, _, _ in (*self.loader.clusters, *self.loader.effects)]
        return Partitions(self.frame, [*self.loader.reader.columns, *labelled, *names])

    def changed(self, **changes: Any) -> DaskSource:
        return DaskSource(self.frame, replace(self.loader, **changes))

    def total(self, sums_of: Callable[[Rows], Sums], n_sums: int = 1) -> Sums:
        return self._partitions().total(partial(self.loader.sums, sums_of, n_sums))

    def collect(self) -> Rows:
        raise not_in_memory("method='rows'")

    def dimensions(self, names: tuple[str, ...], argument: str) -> tuple[Dimension, ...]:
        """The labels of some columns, in the rows that are used."""
        found = self._partitions(names).total(partial(self.loader.labels, names))
        for name, seen in zip(names, found, strict=True):
            if seen.missing:
                raise missing_labels(argument, name, seen.missing)
        pairs = zip(names, found, strict=True)
        return tuple(checked_dimension(argument, name, seen.labels) for name, seen in pairs)
