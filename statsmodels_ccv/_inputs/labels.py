"""The one place where labels, of clusters or of fixed effects, become integer codes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._saved import Saved
from .._sums.grouping import compress, intersect
from .._sums.rows import BLOCK_ROWS
from .._sums.sample import Dimension
from .._typing import Ints, Mask
from .._warnings import warn
from .alignment import Alignment, to_pandas
from .spellings import RowCounter, doubtful_labels

ColumnName = TypeVar("ColumnName")


@dataclass(frozen=True, eq=False)
class Labels(Saved):
    """Columns of codes, one for each row that the model kept, and what the codes stand for."""

    dimensions: tuple[Dimension, ...]
    codes: tuple[Ints, ...]

    def only(self, index: int) -> Labels:
        return Labels((self.dimensions[index],), (self.codes[index],))

    def beside(self, other: Labels) -> Labels:
        return Labels(self.dimensions + other.dimensions, self.codes + other.codes)

    def select(self, rows: Mask) -> Labels:
        """The labels of some rows, without the levels that none of them has."""
        dimensions, codes = [], []
        for dimension, column in zip(self.dimensions, self.codes, strict=True):
            dimensions.append(Dimension(dimension.name, dimension.labels[np.unique(column[rows])]))
            codes.append(compress(column[rows], len(dimension))[0])
        return Labels(tuple(dimensions), tuple(codes))

    def shared(self) -> Labels:
        """Two columns coded as units of one population."""
        dimensions, numbers = share_labels(self.dimensions)
        return Labels(dimensions, tuple(map(np.take, numbers, self.codes)))


def encode(value: Any, alignment: Alignment, argument: str, keep_missing: bool = False) -> Labels:
    """Code a name, a list of names, an array, a Series or a frame, in order of appearance.

    With ``keep_missing``, a missing label has the code -1 instead of being refused.
    """
    if isinstance(value, Labels):
        return value
    parts = split_columns(value, alignment, argument)
    dimensions: list[Dimension] = []
    codes = []
    for position, part in enumerate(parts, start=1):
        columns = [alignment.column(each, argument) for each in crossed(part, alignment.has_column)]
        name = part if len(columns) > 1 else columns[0].name
        unnamed = argument if len(parts) == 1 else f"{argument} {position}"
        name = unnamed if name is None or name == "" else str(name)
        if name in [dimension.name for dimension in dimensions]:
            name = f"{name} {position}"
        each_coded = [factorize(column) for column in columns]
        code, labels = intersection(each_coded)
        if not keep_missing and len(code) and code.min() < 0:
            raise missing_labels(argument, name, int(np.sum(code < 0)))
        for column, (own, its_labels) in zip(columns, each_coded, strict=True):
            shown = str(column.name) if len(columns) > 1 else name
            check_labels(argument, shown, its_labels, partial(rows_with, own))
        dimensions.append(Dimension(name, labels))
        codes.append(code)
    return Labels(tuple(dimensions), tuple(codes))


def rows_with(codes: Ints, positions: list[int]) -> int:
    return int(np.isin(codes, positions).sum())


def crossed(name: ColumnName, is_column: Callable[[str], bool]) -> list[ColumnName | str]:
    """The columns of ``"state:year"``, unless a column has that very name."""
    if not isinstance(name, str) or ":" not in name or is_column(name):
        return [name]
    foreign = any(sign in name for sign in "+^#*|")
    parts = [part.strip() for part in name.split(":")]
    return [name] if foreign and not all(map(is_column, parts)) else list(parts)


def intersection(coded: Sequence[tuple[Ints, np.ndarray]]) -> tuple[Ints, np.ndarray]:
    """Codes for the combinations of several columns' labels, which are tuples."""
    if len(coded) == 1:
        return coded[0]
    complete = np.min([codes for codes, _ in coded], axis=0) >= 0
    cells = [codes[complete] for codes, _ in coded]
    joint, count = intersect(cells, [len(labels) for _, labels in coded])
    member, codes = np.empty(count, dtype=np.intp), np.full(len(complete), -1)
    member[joint], codes[complete] = np.arange(len(joint)), joint
    parts = [labels[each[member]].tolist() for each, (_, labels) in zip(cells, coded, strict=True)]
    return codes, np.fromiter(zip(*parts, strict=True), dtype=object, count=count)


def split_columns(value: Any, alignment: Alignment, argument: str) -> list[Any]:
    """Take apart whatever holds several columns."""
    if hasattr(value, "columns") and not isinstance(value, pd.DataFrame):
        return [column.array for _, column in to_pandas(value).items()] or [value]
    if isinstance(value, pd.DataFrame):
        return [column for _, column in value.items()]
    if isinstance(value, pd.MultiIndex):
        return [value.get_level_values(level) for level in range(value.nlevels)]
    if isinstance(value, np.ndarray) and value.ndim >= 2:
        wide = value.shape[0] == 1 and value.size in alignment.lengths
        return [value.ravel()] if wide else list(np.asarray(value).reshape(len(value), -1).T)
    if isinstance(value, list | tuple | pd.Index) and _lists_columns(value, alignment):
        if not len(value):
            raise ValueError(f"{argument} is empty: name at least one column.")
        for item in value:
            if isinstance(item, tuple) and item and all(map(alignment.has_column, item)):
                raise TypeError(
                    f"{argument} holds the tuple {item}. For the intersection of columns, write "
                    f"{':'.join(item)!r}."
                )
        return list(value)
    if isinstance(value, list | tuple) and isinstance(value[0], list | tuple):
        raise TypeError(
            f"{argument} holds several labels for each row. Pass a DataFrame to cluster in several "
            "dimensions, or a Series of tuples to cluster by their combination."
        )
    return [value]


def _lists_columns(value: Any, alignment: Alignment) -> bool:
    """Whether a list holds columns or their names, rather than one label for each row."""
    if len(value) in alignment.lengths:
        return all(alignment.has_column(item) or _length(item) == len(value) for item in value)
    return len(value) <= 64 and all(isinstance(item, str) or _length(item) for item in value)


def _length(item: Any) -> int:
    return 0 if isinstance(item, str) or not hasattr(item, "__len__") else len(item)


def factorize(column: pd.Series) -> tuple[Ints, np.ndarray]:
    """Codes, with -1 for a missing label, and the labels as a plain array."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i":
        values = column.to_numpy()
        return (len(values) > BLOCK_ROWS and _by_look_up(values)) or pd.factorize(values)
    codes, labels = pd.factorize(column)
    numeric = isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iufb"
    plain = np.asarray(labels if numeric else labels.astype(object))
    missing = pd.isna(plain)  # Arrow and nullable floats can hold a NaN that is not null.
    if missing.any():
        codes = np.where(missing[codes], -1, codes)
    return codes, plain


def _by_look_up(values: Ints) -> tuple[Ints, np.ndarray] | None:
    """Small whole numbers that all occur early need no hashing."""
    labels = pd.unique(values[: 2**13])
    if labels.min() < 0 or labels.max() > 2**16 or len(labels) > 2**10:
        return None
    table = np.full(int(labels.max()) + 2, -1, np.int32)
    table[labels] = np.arange(len(labels))
    codes = np.empty(len(values), np.int32)
    for start in range(0, len(values), BLOCK_ROWS):
        block, out = values[start : start + BLOCK_ROWS], codes[start : start + BLOCK_ROWS]
        if block.min() < 0 or table.take(block, out=out, mode="clip").min() < 0:
            return None
    return codes, labels


def positions_in(known: np.ndarray, labels: np.ndarray) -> Ints:
    """Where each label stands among those known, or -1. Threads cannot share pandas' indexes."""
    index, wanted = (pd.Index(each, each.dtype, tupleize_cols=False) for each in (known, labels))
    return index.get_indexer(wanted)


def missing_labels(argument: str, name: str, count: int) -> ValueError:
    return ValueError(
        f"{argument}: {count} of the rows used have a missing label in {name!r}. Drop those rows "
        "from the data, or give them a label."
    )


def check_labels(argument: str, name: str, labels: np.ndarray, count: RowCounter | None) -> None:
    """Warn of labels that look like two spellings of one, or like a missing value."""
    if labels.dtype == object:
        for warning in doubtful_labels(f"{argument}: {name!r}", labels, count):
            warn(warning)


def share_labels(dimensions: tuple[Dimension, ...]) -> tuple[tuple[Dimension, ...], list[Ints]]:
    """One list of units for both columns, and each column's new code for each of its old."""
    first, second = dimensions
    both = np.concatenate([first.labels.astype(object), second.labels.astype(object)])
    numbers, units = pd.factorize(both)
    if len(units) == len(both):  # One column may hold as text what the other holds as numbers.
        whole = [int(x) if isinstance(x, float) and x.is_integer() else x for x in both]
        numbers, units = pd.factorize(np.array([str(label) for label in whole], dtype=object))
    if len(units) == len(both):
        raise ValueError(
            f"groups: {first.name!r} and {second.name!r} have no label in common, so they do not "
            "name units of one population. Label the units alike, or use cov_type='twoway'."
        )
    check_labels("groups", f"{first.name} with {second.name}", units, None)
    shared = Dimension(first.name, units), Dimension(second.name, units)
    return shared, np.split(numbers, [len(first)])
