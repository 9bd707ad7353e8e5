"""The one place where labels, of clusters or of fixed effects, become integer codes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._saved import Saved
from .._sums.grouping import compress, intersect
from .._sums.rows import BLOCK_ROWS, block_slices
from .._sums.sample import Dimension
from .._thresholds.inputs import (
    LOOK_UP_FIRST_ROWS,
    LOOK_UP_LARGEST_LABEL,
    LOOK_UP_MOST_LABELS,
    MOST_LISTED_COLUMNS,
)
from .._typing import Ints, Mask
from .._warnings import warn
from .alignment import Alignment, refuse_dask, to_pandas
from .spellings import RowCounter, doubtful_labels

ColumnName = TypeVar("ColumnName")


@dataclass(frozen=True, eq=False)
class Labels(Saved):
    """Columns of codes, one for each row that the model kept, and what the codes stand for."""

    dimensions: tuple[Dimension, ...]
    """Each column's name and distinct labels."""
    codes: tuple[Ints, ...]
    """For each column, the position of each row's label among the distinct ones."""

    def only(self, index: int) -> Labels:
        """One of the columns, by its position."""
        return Labels((self.dimensions[index],), (self.codes[index],))

    def beside(self, other: Labels) -> Labels:
        """These columns, followed by the other's."""
        return Labels(self.dimensions + other.dimensions, self.codes + other.codes)

    def select(self, rows: Mask) -> Labels:
        """The labels of some rows, without the levels that none of them has."""
        dimensions, codes = [], []
        for dimension, column in zip(self.dimensions, self.codes, strict=True):
            dimensions.append(replace(dimension, labels=dimension.labels[np.unique(column[rows])]))
            codes.append(compress(column[rows], len(dimension))[0])
        return Labels(tuple(dimensions), tuple(codes))

    def shared(self) -> Labels:
        """The two columns recoded so that a label has one code in both, as dyads need."""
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
        if name is None or name == "":
            name = argument if len(parts) == 1 else f"{argument} {position}"
        name = str(name)
        if any(name == earlier.name for earlier in dimensions):
            name = f"{name} {position}"
        code, labels = _encode_crossed(columns, name, argument, keep_missing)
        dimensions.append(Dimension(name, labels))
        codes.append(code)
    return Labels(tuple(dimensions), tuple(codes))


def _encode_crossed(
    columns: list[pd.Series], name: str, argument: str, keep_missing: bool
) -> tuple[Ints, np.ndarray]:
    """The codes and labels of one column, or of the intersection of several, once checked."""
    coded = [factorize(column) for column in columns]
    codes, labels = intersection(coded)
    if not keep_missing and len(codes) and codes.min() < 0:
        raise missing_labels(argument, name, int(np.sum(codes < 0)))
    for column, (column_codes, column_labels) in zip(columns, coded, strict=True):
        shown = str(column.name) if len(columns) > 1 else name
        check_labels(argument, shown, column_labels, partial(count_rows, column_codes))
    return codes, labels


def count_rows(codes: Ints, positions: list[int]) -> int:
    """How many rows hold the labels at some positions."""
    return int(np.isin(codes, positions).sum())


def crossed(name: ColumnName, is_column: Callable[[str], bool]) -> list[ColumnName | str]:
    """The columns of ``"state:year"``, unless a column has that very name."""
    if not isinstance(name, str) or ":" not in name or is_column(name):
        return [name]
    parts = [part.strip() for part in name.split(":")]
    if any(sign in name for sign in "+^#*|") and not all(map(is_column, parts)):
        return [name]  # Another package's syntax, which the error should quote whole.
    return list(parts)


def intersection(coded: Sequence[tuple[Ints, np.ndarray]]) -> tuple[Ints, np.ndarray]:
    """Codes and labels for the combinations that occur of several columns' labels.

    A combination's label is a tuple. A row that lacks any of its labels has the code -1.
    """
    if len(coded) == 1:
        return coded[0]
    complete = np.min([codes for codes, _ in coded], axis=0) >= 0
    columns = [codes[complete] for codes, _ in coded]
    cells, n_cells = intersect(columns, [len(labels) for _, labels in coded])
    codes = np.full(len(complete), -1)
    codes[complete] = cells
    row_of_cell = np.empty(n_cells, dtype=np.intp)
    row_of_cell[cells] = np.arange(len(cells))
    parts = [
        labels[column[row_of_cell]].tolist()
        for column, (_, labels) in zip(columns, coded, strict=True)
    ]
    return codes, np.fromiter(zip(*parts, strict=True), dtype=object, count=n_cells)


def split_columns(value: Any, alignment: Alignment, argument: str) -> list[Any]:
    """The separate columns, or names, in a frame, a MultiIndex, a matrix or a list of them.

    Anything else is one column.
    """
    refuse_dask(value)
    if hasattr(value, "columns") and not isinstance(value, pd.DataFrame):
        columns = [column.array for _, column in to_pandas(value).items()]  # They have no index.
        return columns if columns else [value]
    if isinstance(value, pd.DataFrame):
        return [column for _, column in value.items()]
    if isinstance(value, pd.MultiIndex):
        return [value.get_level_values(level) for level in range(value.nlevels)]
    if isinstance(value, np.ndarray) and value.ndim >= 2:
        if value.shape[0] == 1 and value.size in alignment.lengths:
            return [value.ravel()]
        return list(np.asarray(value).reshape(len(value), -1).T)
    if isinstance(value, list | tuple | pd.Index) and _lists_columns(value, alignment):
        _check_listed_columns(value, alignment, argument)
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
    if len(value) > MOST_LISTED_COLUMNS:
        return False
    return all(isinstance(item, str) or _length(item) for item in value)


def _check_listed_columns(columns: Sequence[Any], alignment: Alignment, argument: str) -> None:
    """Refuse an empty list, and a tuple of names that was meant as their intersection."""
    if not len(columns):
        raise ValueError(f"{argument} is empty: name at least one column.")
    for item in columns:
        if isinstance(item, tuple) and item and all(map(alignment.has_column, item)):
            raise TypeError(
                f"{argument} holds the tuple {item}. For the intersection of columns, write "
                f"{':'.join(item)!r}."
            )


def _length(item: Any) -> int:
    """The length of an array or list; 0 for a single label."""
    return 0 if isinstance(item, str) or not hasattr(item, "__len__") else len(item)


def factorize(column: pd.Series) -> tuple[Ints, np.ndarray]:
    """Codes, with -1 for a missing label, and the labels as a plain array."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i":
        values = column.to_numpy()
        coded = _by_look_up(values) if len(values) > BLOCK_ROWS else None
        return pd.factorize(values) if coded is None else coded
    codes, labels = pd.factorize(column)
    numeric = isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iufb"
    plain = np.asarray(labels if numeric else labels.astype(object))
    missing = pd.isna(plain)  # Arrow and nullable floats can hold a NaN that is not null.
    if missing.any():
        codes = np.where(missing[codes], -1, codes)
    return codes, plain


def _by_look_up(values: Ints) -> tuple[Ints, np.ndarray] | None:
    """What ``pd.factorize`` gives, but faster; None unless the labels are small and come early."""
    labels = pd.unique(values[:LOOK_UP_FIRST_ROWS])
    if (
        labels.min() < 0
        or labels.max() > LOOK_UP_LARGEST_LABEL
        or len(labels) > LOOK_UP_MOST_LABELS
    ):
        return None
    table = np.full(int(labels.max()) + 2, -1, np.int32)  # Larger values are clipped to a last -1.
    table[labels] = np.arange(len(labels))
    codes = np.empty(len(values), np.int32)
    for block in block_slices(len(values)):
        table.take(values[block], out=codes[block], mode="clip")
        if values[block].min() < 0 or codes[block].min() < 0:
            return None
    return codes, labels


def positions_in(known: np.ndarray, labels: np.ndarray) -> Ints:
    """Where each label stands among those known, or -1."""
    # The index is built for each call, since threads cannot safely share one of pandas'.
    index = pd.Index(known, known.dtype, tupleize_cols=False)
    return index.get_indexer(pd.Index(labels, labels.dtype, tupleize_cols=False))


def missing_labels(argument: str, name: str, count: int) -> ValueError:
    """The error for rows that have no label."""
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
    """Two columns that name units of one population, given one list of those units.

    Also returns, for each column, the new code of each of its old codes.
    """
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
