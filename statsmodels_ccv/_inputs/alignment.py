"""Finding columns by name, and lining them up with a model's rows."""

from __future__ import annotations

import re
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Ints
from .._warnings import InputWarning, warn


def to_pandas(data: Any) -> Any:
    """Convert a Polars or Arrow frame or column. Anything else is returned as it is."""
    if type(data).__module__.partition(".")[0] not in ("polars", "pyarrow"):
        return data
    if hasattr(data, "collect"):
        data = data.collect()
    try:
        return data.to_pandas()
    except ImportError:  # Polars converts through pyarrow, which it does not require.
        if hasattr(data, "columns"):
            return pd.DataFrame({name: data[name].to_numpy() for name in data.columns})
        return pd.Series(data.to_numpy(), name=data.name)


def did_you_mean(word: object, known: Iterable[object]) -> str:
    by_lower = {str(each).lower(): each for each in known}
    close = get_close_matches(str(word).lower(), list(by_lower), n=1)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""


def no_such_column(argument: str, name: object, columns: Iterable[object]) -> ValueError:
    columns, parts = list(columns), [each.strip() for each in re.split(r"[-+^#*|&,]+", str(name))]
    if len(parts) > 1 and all(part in columns for each in parts for part in each.split(":")):
        return ValueError(
            f"{argument}={name!r} is not a column of the data. For several columns write {parts}, "
            f"and for their intersection {':'.join(parts)!r}."
        )
    return ValueError(
        f"{argument}={name!r} is not a column of the data.{did_you_mean(name, columns)} "
        "Give a column's name, or the values themselves."
    )


@dataclass(frozen=True)
class Alignment:
    """How a model's rows came from the caller's: first ``subset``, then missing rows dropped.

    Rows are matched by position, since an index may repeat its labels.
    """

    nobs: int
    index: pd.Index | None = None
    """The labels of the rows kept."""
    frame: Any = None
    """The formula's data, after ``subset``."""
    dropped: Any = ()
    subset: tuple[Ints, int] | None = None
    """The positions that ``subset`` chose, and out of how many."""
    subset_unknown: bool = False
    """statsmodels' own formula models do not record whether they were given a subset."""
    witnesses: tuple[tuple[str, np.ndarray], ...] = ()
    """Some columns' values in the `sampled` rows at the time of the fit."""

    @property
    def lengths(self) -> list[int]:
        """The lengths that a column may have."""
        whole = [self.subset[1]] if self.subset else []
        return list(dict.fromkeys([self.nobs, self.nobs + len(self.dropped), *whole]))

    def has_column(self, name: Any) -> bool:
        if self.frame is None or not isinstance(name, str):
            return False
        return name in self._columns() or name in self._index_names()

    def _columns(self) -> list[Any]:
        names = getattr(getattr(self.frame, "dtype", None), "names", None)
        return list(names or self.frame.keys())

    def _index_names(self) -> list[Any]:
        return list(self.frame.index.names) if isinstance(self.frame, pd.DataFrame) else []

    def column(self, value: Any, argument: str) -> pd.Series:
        """A named or given column, cut down to the model's rows."""
        if isinstance(value, str):
            return self._named(value, argument)
        labelled = isinstance(value, pd.Series)
        value = to_pandas(value)
        if isinstance(value, np.ndarray | pd.DataFrame) and value.shape[1:] == (1,):
            return self.column(value.squeeze(axis=1), argument)
        if not isinstance(value, list | tuple | range) and getattr(value, "ndim", 0) != 1:
            raise TypeError(
                f"{argument} must be a column's name or one value for each row, not "
                f"{reprlib.repr(value)}."
            )
        column = pd.Series(value, copy=False)
        if labelled and self.has_column(column.name) and self._same_labels():
            self._require_same_order(argument)
        if labelled and self.subset_unknown and self._is_superset(column):
            column = column.loc[self.frame.index]
        candidates = self._selections(column, argument)
        if labelled and self.index is not None:
            for candidate in candidates:
                if candidate.index.equals(self.index):
                    return candidate
            self._check_other_labels(column, candidates[0], argument)
        if not all(_same_values(each, candidates[0]) for each in candidates[1:]):
            raise ValueError(
                f"{argument} could be in the order of the data or in that of subset, which has as "
                "many rows. Give a column's name, or a Series with the data's index."
            )
        return candidates[0]

    def _check_other_labels(self, column: pd.Series, rows: pd.Series, argument: str) -> None:
        """A Series with other labels than the model's is taken by position, if that seems meant."""
        assert self.index is not None
        shared = np.zeros(1, dtype=bool)
        if self.index.nlevels == column.index.nlevels:
            shared = self.index.isin(column.index)
        remedies = (
            f"Use {argument}.reindex(data.index) to match rows by label, or {argument}.to_numpy() "
            "to match them by position."
        )
        if shared.all():
            raise ValueError(f"{argument} has the data's row labels in another order. {remedies}")
        if not shared.any() or (column.name is None and _is_default(column.index)):
            return
        if not self.has_column(column.name):
            warn(
                InputWarning(
                    f"{argument} has only some of the data's row labels, and is matched by "
                    f"position. {remedies}"
                )
            )
        elif not _same_values(self._named(column.name, argument), rows):
            raise ValueError(
                f"{argument} holds other rows of {column.name!r} than the model's. {remedies}"
            )

    def _is_superset(self, column: pd.Series) -> bool:
        """Whether a Series can only be the column from before an unrecorded ``subset``."""
        if not isinstance(self.frame, pd.DataFrame) or len(column) <= len(self.frame):
            return False
        index = self.frame.index
        return (
            not _is_default(index)
            and column.index.is_unique
            and bool(index.isin(column.index).all())
        )

    def _selections(self, column: pd.Series, argument: str) -> list[pd.Series]:
        """Each way in which a column of this length could map to the model's rows."""
        before_drops = [column] if len(column) == self.nobs + len(self.dropped) else []
        if self.subset and len(column) == self.subset[1]:
            before_drops.append(column.iloc[self.subset[0]])
        selections = [column] if len(column) == self.nobs and len(self.dropped) else []
        selections += map(self._drop, before_drops)
        if not selections:
            accepted = " or ".join(map(str, self.lengths))
            raise ValueError(
                f"{argument} has length {len(column)}, but must have length {accepted}: one value "
                "for each row used, or for each row of the data"
                + (" after any subset" if self.subset_unknown else "")
                + ". A column's name is safest."
            )
        return selections

    def _drop(self, column: pd.Series) -> pd.Series:
        if not len(self.dropped):
            return column
        return column.iloc[np.delete(np.arange(len(column)), self.dropped)]

    def _named(self, name: str, argument: str) -> pd.Series:
        if self.frame is None:
            raise ValueError(
                f"{argument}={name!r} is a name, but the model has no data frame to look it up "
                f"in. Pass the values, such as data[{name!r}], or use a formula."
            )
        if not self.has_column(name):
            raise no_such_column(argument, name, self._columns())
        self._require_same_order(argument)
        if name in self._columns():
            values = self.frame[name]
        else:
            values = self.frame.index.get_level_values(name)
        if np.ndim(values) > 1:
            raise ValueError(f"{argument}={name!r} names several columns: rename all but one.")
        return self._drop(
            values if isinstance(values, pd.Series) else pd.Series(values, name=name, copy=False)
        )

    @cached_property
    def sampled(self) -> tuple[Ints, Ints]:
        """A few rows spread through the model: their positions in it, and in the frame."""
        rows = np.linspace(0, self.nobs - 1, min(self.nobs, 200)).astype(int)
        if not len(self.dropped):
            return rows, rows
        skipped = np.asarray(self.dropped, dtype=int) - np.arange(len(self.dropped))
        return rows, rows + np.searchsorted(skipped, rows, side="right")

    def _same_labels(self) -> bool:
        if not isinstance(self.frame, pd.DataFrame):
            return True
        rows, positions = self.sampled
        if len(self.frame) != self.nobs + len(self.dropped):
            return False
        if self.index is not None and self.index.is_(self.frame.index):
            return True
        return self.index is None or self.frame.index[positions].equals(self.index[rows])

    def _require_same_order(self, argument: str) -> None:
        """statsmodels keeps a reference to the frame, which may since have been sorted in place."""
        if not self._same_labels() or any(self._has_moved(*each) for each in self.witnesses):
            raise ValueError(
                f"{argument} cannot be matched with the model's rows: the data frame's rows were "
                "changed in place after the model was built. Build the model again."
            )

    def _has_moved(self, name: str, then: np.ndarray) -> bool:
        """Whether a column's values are all still there, but in other rows."""
        now = self.frame.get(name)
        if np.ndim(now) != 1 or np.array_equal(np.asarray(now)[self.sampled[1]], then):
            return False
        return bool(np.isin(then, now).all())


def _same_values(left: pd.Series, right: pd.Series) -> bool:
    return (
        left.astype(object)
        .reset_index(drop=True)
        .equals(right.astype(object).reset_index(drop=True))
    )


def _is_default(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))
