"""One partition: the formula evaluated on it, its labels coded, and checksums of its rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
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
from ._dtypes import Dtypes

HASH_MODULUS = 2**64
"""Sums of hashes wrap round here, as NumPy's unsigned integers do."""

_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
"""2^64 over the golden ratio. It is odd, so multiplying by it loses no information."""


@dataclass(frozen=True)
class Fingerprint(Saved):
    """Counts and checksums of some rows, by which to tell whether they are read alike again."""

    nobs: int
    weighted: int
    """How many of the rows have weight."""
    content: int
    """The sum of the rows' hashes. Its total does not depend on how the rows are partitioned."""
    order: int
    """The sum of each row's hash times its position, which changes if they are reordered."""


@dataclass(frozen=True)
class Reader:
    """Evaluates the formula on a partition, and drops the rows with missing values."""

    designs: list[patsy.DesignInfo]
    """Those of the outcome and of the regressors."""
    columns: list[str]
    """The columns that the formula reads, followed by that of any weights."""
    dtypes: Dtypes
    """What the designs take the formula's columns to be."""
    weights: str | None
    absorbed: tuple[str, ...] = ()
    singletons: tuple[np.ndarray, ...] = ()
    """For each of the absorbed sets, the labels whose rows are dropped."""

    def read(self, partition: pd.DataFrame) -> PartitionRows:
        """The rows of a partition that the model uses, with their outcome and regressors."""
        partition = self._eligible_rows(partition)
        if not len(partition):
            y, x = np.empty((0, 1)), np.empty((0, len(self.designs[1].column_names)))
        elif (copied := self._copy_columns(partition)) is not None:
            y, x = copied
        else:
            dropping = _RecordingNAAction()
            numbered = partition.reset_index(drop=True)
            y, x = map(np.asarray, patsy.build_design_matrices(self.designs, numbered, dropping))
            if not dropping.kept.all():
                partition = partition[dropping.kept]
        weights = None if self.weights is None else partition[self.weights].to_numpy(dtype=float)
        return PartitionRows(partition, x, y[:, 0], weights, self.columns)

    @property
    def runs_code(self) -> bool:
        """Whether the formula does more than name columns, so that its answer could change."""
        factors = (each for design in self.designs for each in design.factor_infos)
        return any(factor.name() not in self.columns for factor in factors)

    def _eligible_rows(self, partition: pd.DataFrame) -> pd.DataFrame:
        """The partition without singletons, and rows that lack a weight or an effect's label."""
        if self.weights is not None and partition[self.weights].isna().any():
            partition = partition[partition[self.weights].notna()]
        for name, singletons in zip_longest(self.absorbed, self.singletons):
            codes, labels = _factorized(partition, name)
            is_singleton = np.zeros(len(labels), bool)
            if singletons is not None:
                is_singleton = positions_in(singletons, labels) >= 0
            dropped = np.append(is_singleton, True)[codes]  # A missing label has the code -1.
            if dropped.any():
                partition = partition[~dropped]
        return partition

    def _copy_columns(self, partition: pd.DataFrame) -> list[Floats] | None:
        """The two designs without patsy, or None unless all terms are finite numeric columns."""
        matrices = []
        for design in self.designs:
            matrix = np.ones((len(partition), len(design.column_names)), order="F")
            for name, term, out in zip(design.column_names, design.terms, matrix.T, strict=False):
                if not term.factors:  # The intercept.
                    continue
                is_column = name == term.name() and name.isidentifier() and name in partition
                if not is_column or partition[name].dtype.kind not in "iuf":
                    return None
                out[:] = partition[name].to_numpy(dtype=float, na_value=np.nan)
            matrices.append(matrix)
        with np.errstate(all="ignore"):
            return matrices if all(np.isfinite(each.sum()) for each in matrices) else None


class _RecordingNAAction(patsy.NAAction):
    """patsy's default for missing values, which also says which rows it kept."""

    def handle_NA(self, values: list[Any], is_NAs: list[Any], origins: list[Any]) -> list[Any]:
        self.kept = ~np.logical_or.reduce(is_NAs)
        return values if self.kept.all() else super().handle_NA(values, is_NAs, origins)


@dataclass
class PartitionRows:
    """The rows of a partition that the model uses. Each reading makes its own, in one task."""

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
        """A column's codes and labels, numbered within this partition."""
        if name not in self._coded:
            self._coded[name] = _factorized(self.frame, name)
        return self._coded[name]

    def rows(self, whiten: bool = True) -> Rows:
        """The regressors and the outcome; to ``whiten`` is to multiply by the weight's root."""
        if self.weights is None or not whiten:
            return Rows(self.x, self.y, start=self.start)
        root = np.sqrt(self.weights)
        return Rows(self.x * root[:, None], self.y * root, root, start=self.start)

    @cached_property
    def with_weight(self) -> PartitionRows:
        """The rows whose weight is not 0."""
        if self.weights is None or self.weights.all():
            return replace(self, start=self.weighted_start)
        kept = self.weights > 0
        return replace(
            self,
            frame=self.frame[kept],
            x=self.x[kept],
            y=self.y[kept],
            weights=self.weights[kept],
            start=self.weighted_start,
            _coded={},
        )

    @cached_property
    def fingerprint(self) -> Fingerprint:
        nobs = len(self.y)
        weighted = nobs if self.weights is None else int(np.count_nonzero(self.weights))
        order = int(self._hashes @ np.arange(nobs, dtype=np.uint64))
        return Fingerprint(nobs, weighted, int(self._hashes.sum()), order)

    def design_checksums(self) -> Floats:
        """Sums of the columns of ``[y, x]``, and in a second row of their absolute values.

        Each row counts by a weight drawn from its hash, which ties its values to its data. Unlike
        a hash of the values, such sums can be compared with an allowance for rounding.
        """
        weights = self._hashes / float(HASH_MODULUS)
        with np.errstate(all="ignore"):  # Infinite values are refused elsewhere.
            sums = [(weights @ each, weights @ abs(each)) for each in (self.y, *self.x.T)]
        return np.transpose(sums)

    def checksum_with(self, name: str) -> int:
        """A checksum of a further column, which also ties each of its values to its row."""
        return int(self._hash_with(self._hashes, name).sum())

    @cached_property
    def _hashes(self) -> np.ndarray:
        """A hash of each row's values in the model's columns."""
        return reduce(self._hash_with, self.columns, np.zeros(len(self.y), np.uint64))

    def _hash_with(self, hashes: np.ndarray, name: str) -> np.ndarray:
        """The rows' hashes, with one more column mixed in."""
        mixed = hashes ^ self._bits(name)
        for block in np.array_split(mixed, len(mixed) // BLOCK_ROWS + 1):
            block ^= block >> np.uint64(32)
            block *= _HASH_MULTIPLIER
            block ^= block >> np.uint64(29)  # Or a sum would not see two rows swap values.
        return mixed

    def _bits(self, name: str) -> np.ndarray:
        """64 bits for each of a column's values.

        Any number gives those of its float, since a partition's own gaps may decide whether it
        comes as an integer, a boolean, a float or an object.
        """
        column = self.frame[name]
        if column.dtype.kind in "biuf":
            return column.to_numpy(dtype=float, na_value=np.nan).view(np.uint64)
        codes, labels = self.coded(name)
        bits = pd.util.hash_array(np.array([*map(str, labels), ""], object), categorize=False)
        for i, label in enumerate([*labels, np.nan]):  # The last is for the code -1.
            if isinstance(label, Real | np.bool_):
                bits[i] = np.float64(label).view(np.uint64)
        return bits[codes]


def _factorized(partition: pd.DataFrame, name: str) -> tuple[Ints, np.ndarray]:
    """The codes and labels of a column, or of an intersection such as ``"state:year"``."""
    parts = crossed(name, partition.columns.__contains__)
    return intersection([factorize(partition[part]) for part in parts])
