"""One partition: the formula evaluated on it, its labels coded, and its rows in brief."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import zip_longest
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._inputs.labels import crossed, factorize, intersection, positions_in
from .._saved import Saved
from .._sums.rows import BLOCK_ROWS, UNKNOWN_START, Rows
from .._typing import Floats, Ints

_ODD = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Fingerprint(Saved):
    """Some rows in brief. ``content`` adds up modulo 2^64, however the rows are cut."""

    nobs: int
    weighted: int
    """How many of the rows have weight."""
    content: int
    order: int


@dataclass(frozen=True)
class Reader:
    """Evaluates the formula on a partition, and drops the rows with missing values."""

    designs: list[patsy.DesignInfo]
    columns: list[str]
    weights: str | None
    absorbed: tuple[str, ...] = ()
    singletons: tuple[np.ndarray, ...] = ()
    """For each of the absorbed sets, the labels whose rows are dropped."""

    def read(self, partition: pd.DataFrame) -> PartitionRows:
        if self.weights is not None and partition[self.weights].isna().any():
            partition = partition[partition[self.weights].notna()]
        for name, dropped in zip_longest(self.absorbed, self.singletons):
            codes, labels = _factorized(partition, name)
            unwanted = np.zeros(len(labels), bool)
            if dropped is not None:
                unwanted = positions_in(dropped, labels) >= 0
            if (rows := np.append(unwanted, True)[codes]).any():
                partition = partition[~rows]
        y, x = np.empty((0, 1)), np.empty((0, len(self.designs[1].column_names)))
        if len(partition) and (plain := self._as_they_stand(partition)):
            y, x = plain
        elif len(partition):
            dropping, numbered = _Dropping(), partition.reset_index(drop=True)
            y, x = map(np.asarray, patsy.build_design_matrices(self.designs, numbered, dropping))
            partition = partition if dropping.kept.all() else partition[dropping.kept]
        weights = None if self.weights is None else partition[self.weights].to_numpy(dtype=float)
        return PartitionRows(partition, x, y[:, 0], weights, self.columns)

    def _as_they_stand(self, partition: pd.DataFrame) -> list[Floats]:
        """The two designs, if they are just complete numeric columns. Otherwise nothing."""
        found = []
        for design in self.designs:
            values = np.ones((len(partition), len(design.column_names)), order="F")
            for name, term, out in zip(design.column_names, design.terms, values.T, strict=False):
                if not term.factors:
                    continue
                if (
                    name != term.name()
                    or name not in partition
                    or partition[name].dtype.kind not in "iuf"
                ):
                    return []
                out[:] = partition[name].to_numpy(dtype=float, na_value=np.nan)
            found.append(values)
        with np.errstate(all="ignore"):
            return found if all(np.isfinite(each.sum()) for each in found) else []


class _Dropping(patsy.NAAction):
    """patsy's default for missing values, which also says which rows it kept."""

    def handle_NA(self, values: list[Any], is_NAs: list[Any], origins: list[Any]) -> list[Any]:
        self.kept = ~np.logical_or.reduce(is_NAs)
        return values if self.kept.all() else super().handle_NA(values, is_NAs, origins)


@dataclass
class PartitionRows:
    """The rows of a partition that the model uses."""

    frame: pd.DataFrame
    x: Floats
    y: Floats
    weights: Floats | None
    columns: Sequence[str]
    """Those that ``x``, ``y`` and the weights were made from."""
    start: int = UNKNOWN_START
    weighted_start: int = UNKNOWN_START
    """The first row's position among all rows, and among those that have weight."""
    _coded: dict[str, tuple[Ints, np.ndarray]] = field(default_factory=dict)

    def coded(self, name: str) -> tuple[Ints, np.ndarray]:
        if name not in self._coded:
            self._coded[name] = _factorized(self.frame, name)
        return self._coded[name]

    def rows(self, whiten: bool = True) -> Rows:
        if self.weights is None or not whiten:
            return Rows(self.x, self.y, start=self.start)
        root = np.sqrt(self.weights)
        return Rows(self.x * root[:, None], self.y * root, root, start=self.start)

    @cached_property
    def with_weight(self) -> PartitionRows:
        kept = None if self.weights is None or self.weights.all() else self.weights > 0
        parts = self.frame, self.x, self.y, self.weights
        start, coded = self.weighted_start, self._coded if kept is None else {}
        frame, x, y, weights = (e if kept is None or e is None else e[kept] for e in parts)
        return PartitionRows(frame, x, y, weights, self.columns, start, start, coded)  # type: ignore[arg-type]

    @cached_property
    def fingerprint(self) -> Fingerprint:
        n, hashes = len(self.y), self._hashes
        weighted = n if self.weights is None else int(np.count_nonzero(self.weights))
        order = int(hashes @ np.arange(n, dtype=np.uint64))
        return Fingerprint(n, weighted, int(hashes.sum()), order)

    def content_beside(self, name: str) -> int:
        """Of a further column, row by row with the model's."""
        return int(self._mixed(self._hashes, name).sum())

    @cached_property
    def _hashes(self) -> np.ndarray:
        return reduce(self._mixed, self.columns, np.zeros(len(self.y), np.uint64))

    def _mixed(self, hashes: np.ndarray, name: str) -> np.ndarray:
        column = self.frame[name]
        if column.dtype.kind in "biuf":  # A partition's own gaps may decide which of these it has.
            bits = column.to_numpy(dtype=float, na_value=np.nan).view(np.uint64)
        else:
            codes, labels = self.coded(name)
            bits = pd.util.hash_array(np.array([*map(str, labels), ""], object), categorize=False)
            for i, label in enumerate([*labels, np.nan]):  # Booleans with gaps come as objects.
                if isinstance(label, Real | np.bool_):
                    bits[i] = np.float64(label).view(np.uint64)
            bits = bits[codes]
        mixed = hashes ^ bits
        for block in np.array_split(mixed, len(mixed) // BLOCK_ROWS + 1):
            block ^= block >> np.uint64(32)
            block *= _ODD
            block ^= block >> np.uint64(29)  # Or a sum would not see two rows swap values.
        return mixed


def _factorized(partition: pd.DataFrame, name: str) -> tuple[Ints, np.ndarray]:
    parts = crossed(name, partition.columns.__contains__)
    return intersection([factorize(partition[part]) for part in parts])
