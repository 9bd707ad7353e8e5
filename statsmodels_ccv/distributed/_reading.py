"""One partition: the formula evaluated on it, its labels coded, and checksums of its rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._inputs.labels import crossed, factorize, intersection, positions_in
from .._saved import Saved
from .._sums.rows import BLOCK_ROWS, UNKNOWN_START, Rows, block_slices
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
            matrix = np.empty((len(partition), len(design.column_names)), order="F")
            for name, term, out in zip(design.column_names, design.terms, matrix.T, strict=False):
                if not term.factors:  # The intercept.
                    out[:] = 1
                    continue
                is_column = name == term.name() and name.isidentifier() and name in partition
                if not is_column or partition[name].dtype.kind not in "iuf":
                    return None
                out[:] = _numbers(partition[name])
                with np.errstate(all="ignore"):
                    if not np.isfinite(out.sum()):
                        return None
            matrices.append(matrix)
        return matrices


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

    @cached_property
    def root_weights(self) -> Floats | None:
        return None if self.weights is None else np.sqrt(self.weights)

    def whitened(self) -> Rows:
        """The regressors and the outcome, multiplied by the root of any weights."""
        root = self.root_weights
        if root is None:
            return Rows(self.x, self.y, start=self.start)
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
        content = order = 0
        positions = np.arange(BLOCK_ROWS, dtype=np.uint64)
        for rows in block_slices(nobs):
            hashes = self._hashes[rows]
            total = int(hashes.sum())
            content += total
            order += int(hashes @ positions[: len(hashes)]) + rows.start * total
        return Fingerprint(nobs, weighted, content % HASH_MODULUS, order % HASH_MODULUS)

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
        values, total = self._hashable(name), 0
        for rows in block_slices(len(values)):
            total += int(_mix(self._hashes[rows].copy(), [values[rows]]).sum())
        return total

    @cached_property
    def _hashes(self) -> np.ndarray:
        """A hash of each row's values in the model's columns."""
        columns = list(map(self._hashable, self.columns))
        hashes = np.zeros(len(self.y), np.uint64)
        for rows in block_slices(len(hashes)):
            _mix(hashes[rows], [column[rows] for column in columns])
        return hashes

    def _hashable(self, name: str) -> np.ndarray:
        """A column as numbers. Any other label becomes the float that has the bits of its hash."""
        column = self.frame[name]
        if column.dtype.kind in "biuf":
            return _numbers(column)
        codes, labels = self.coded(name)
        hashed = pd.util.hash_array(np.array([*map(str, labels), ""], object), categorize=False)
        numbers = hashed.view(float)
        for i, label in enumerate([*labels, np.nan]):  # The last is for the code -1.
            if isinstance(label, Real | np.bool_):
                numbers[i] = label
        return numbers[codes]


def _mix(hashes: np.ndarray, columns: list[np.ndarray]) -> np.ndarray:
    """Mix some columns into the rows' hashes, in place, and return those.

    A number gives the bits of its float, since a partition's own gaps may decide whether it comes
    as an integer, a boolean, a float or an object.
    """
    for column in columns:
        hashes ^= column.astype(float, copy=False).view(np.uint64)
        hashes ^= hashes >> np.uint64(32)
        hashes *= _HASH_MULTIPLIER
    hashes ^= hashes >> np.uint64(29)  # Or a sum would not see two rows swap values.
    return hashes


def _numbers(column: pd.Series) -> np.ndarray:
    """A numeric column's values, with NaN for a gap. They are copied only if they are nullable."""
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    return column.to_numpy(dtype=float, na_value=np.nan)


def _factorized(partition: pd.DataFrame, name: str) -> tuple[Ints, np.ndarray]:
    """The codes and labels of a column, or of an intersection such as ``"state:year"``."""
    parts = crossed(name, partition.columns.__contains__)
    return intersection([factorize(partition[part]) for part in parts])
