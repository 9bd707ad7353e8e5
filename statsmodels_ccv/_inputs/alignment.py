"""Finding columns by name, and lining them up with a model's rows."""

from __future__ import annotations

import re
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from .._thresholds.inputs import SPOT_CHECK_ROWS
from .._typing import Ints
from .._warnings import InputWarning, warn

SpotChecks = tuple[tuple[str, np.ndarray], ...]
"""Some columns' names, each with its values in a few rows at the time the model was built."""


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


def refuse_dask(data: Any) -> None:
    """Refuse Dask's frames and columns. Its arrays will do if their lengths are known."""
    is_dask = type(data).__module__.partition(".")[0] in ("dask", "dask_expr")
    if is_dask and (hasattr(data, "divisions") or np.isnan(np.shape(data)).any()):
        raise TypeError(
            f"this model needs its data in memory, but was given a Dask {type(data).__name__}. "
            "Call .compute() on it first. If the data are too large for that, use ols or wls "
            "from statsmodels_ccv.distributed."
        )


def model_data(data: Any) -> Any:
    """`to_pandas` for the data of a model in memory, which must not be Dask's."""
    refuse_dask(data)
    return to_pandas(data)


def did_you_mean(word: object, known: Iterable[object]) -> str:
    """A sentence that suggests the closest known word, or an empty string if none is close."""
    by_lower = {str(each).lower(): each for each in known}
    close = get_close_matches(str(word).lower(), list(by_lower), n=1)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""


def no_such_column(argument: str, name: object, columns: Iterable[object]) -> ValueError:
    """The error for a name that is not a column. It may be another package's "firm + year"."""
    columns = list(columns)
    parts = [each.strip() for each in re.split(r"[-+^#*|&,]+", str(name))]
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
    """How many rows the model kept."""
    index: pd.Index | None = None
    """The labels of the rows kept."""
    frame: Any = None
    """The formula's data, after ``subset``: a data frame, a dict or a structured array."""
    dropped: Any = ()
    """The positions in ``frame`` of the rows that were dropped, in increasing order."""
    subset: tuple[Ints, int] | None = None
    """The positions that ``subset`` chose, and out of how many."""
    subset_unknown: bool = False
    """statsmodels' own formula models do not record whether they were given a subset."""
    spot_checks: SpotChecks = ()
    """Values in the `sampled` rows, which show whether the frame has since been sorted in place."""

    @property
    def lengths(self) -> list[int]:
        """The lengths that a column may have: of the model, of the frame, or before the subset."""
        lengths = [self.nobs, self._frame_length]
        if self.subset:
            lengths.append(self.subset[1])
        return list(dict.fromkeys(lengths))

    @property
    def _frame_length(self) -> int:
        return self.nobs + len(self.dropped)

    def has_column(self, name: Any) -> bool:
        """Whether this is the name of a column of the frame, or of a level of its index."""
        if self.frame is None or not isinstance(name, str):
            return False
        return name in self.column_names or name in self._index_names()

    @cached_property
    def column_names(self) -> list[Any]:
        """The names of the frame's columns, in their order."""
        if isinstance(self.frame, pd.DataFrame):
            return self.frame.columns.tolist()
        refuse_dask(self.frame)  # statsmodels' own models take one.
        fields = getattr(getattr(self.frame, "dtype", None), "names", None)
        return list(fields) if fields else list(self.frame.keys())

    def _index_names(self) -> list[Any]:
        return list(self.frame.index.names) if isinstance(self.frame, pd.DataFrame) else []

    def column(self, value: Any, argument: str) -> pd.Series:
        """A column, given by its name or its values, cut down to the model's rows.

        ``argument`` is the keyword under which the caller gave it, for messages.
        """
        if isinstance(value, str):
            return self._by_name(value, argument)
        if isinstance(value, pd.Series):
            return self._by_label(value, argument)
        value = to_pandas(value)
        if isinstance(value, np.ndarray | pd.DataFrame) and value.shape[1:] == (1,):
            return self.column(value.squeeze(axis=1), argument)
        if not isinstance(value, list | tuple | range) and getattr(value, "ndim", 0) != 1:
            raise TypeError(
                f"{argument} must be a column's name or one value for each row, not "
                f"{reprlib.repr(value)}."
            )
        return _unambiguous(self._selections(pd.Series(value, copy=False), argument), argument)

    def _by_label(self, series: pd.Series, argument: str) -> pd.Series:
        """The model's rows of a Series, whose labels must not contradict their positions."""
        column = pd.Series(series, copy=False)
        if self.has_column(column.name) and self._frame_has_same_labels():
            self._require_same_order(argument)
        if self.subset_unknown and self._is_superset(column):
            column = column.loc[self.frame.index]
        selections = self._selections(column, argument)
        if self.index is not None:
            for selection in selections:
                if selection.index.equals(self.index):
                    return selection
            self._check_other_labels(column, selections[0], argument)
        return _unambiguous(selections, argument)

    def _check_other_labels(self, column: pd.Series, selection: pd.Series, argument: str) -> None:
        """Refuse or warn of a Series with other labels than the model's, unless position is meant.

        It is meant if the two share no label, or if the Series has neither labels nor a name.
        """
        assert self.index is not None
        if self.index.nlevels != column.index.nlevels:
            return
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
        elif not _same_values(self._by_name(column.name, argument), selection):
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
        selections = []
        if len(self.dropped) and len(column) == self.nobs:
            selections.append(column)
        if len(column) == self._frame_length:
            selections.append(self._drop(column))
        if self.subset and len(column) == self.subset[1]:
            selections.append(self._drop(column.iloc[self.subset[0]]))
        if not selections:
            accepted = " or ".join(map(str, self.lengths))
            data = "the data after any subset" if self.subset_unknown else "the data"
            raise ValueError(
                f"{argument} has length {len(column)}, but must have length {accepted}: one value "
                f"for each row used, or for each row of {data}. A column's name is safest."
            )
        return selections

    def _drop(self, column: pd.Series) -> pd.Series:
        if not len(self.dropped):
            return column
        return column.iloc[np.delete(np.arange(len(column)), self.dropped)]

    def _by_name(self, name: str, argument: str) -> pd.Series:
        """The model's rows of a column of the frame, or of a level of its index."""
        if self.frame is None:
            raise ValueError(
                f"{argument}={name!r} is a name, but the model has no data frame to look it up "
                f"in. Pass the values, such as data[{name!r}], or use a formula."
            )
        if not self.has_column(name):
            raise no_such_column(argument, name, self.column_names)
        self._require_same_order(argument)
        if name in self.column_names:
            values = self.frame[name]
        else:
            values = self.frame.index.get_level_values(name)
        if np.ndim(values) > 1:
            raise ValueError(f"{argument}={name!r} names several columns: rename all but one.")
        if not isinstance(values, pd.Series):
            values = pd.Series(values, name=name, copy=False)
        return self._drop(values)

    @cached_property
    def sampled(self) -> tuple[Ints, Ints]:
        """A few rows spread through the model: their positions in it, and in the frame."""
        rows = _evenly_spaced(self.nobs)
        return rows, self.in_frame(rows)

    def in_frame(self, rows: Ints) -> Ints:
        """The positions in the frame of some of the model's rows."""
        if not len(self.dropped):
            return rows
        kept_before = np.asarray(self.dropped, dtype=int) - np.arange(len(self.dropped))
        return rows + np.searchsorted(kept_before, rows, side="right")

    @cached_property
    def is_unchanged(self) -> bool:
        """Whether the frame's rows are still where they were when the model was built."""
        if not self._frame_has_same_labels():
            return False
        return not any(self._has_moved(name, values) for name, values in self.spot_checks)

    def _frame_has_same_labels(self) -> bool:
        """Whether the frame still has its length, and its labels in the `sampled` rows."""
        if not isinstance(self.frame, pd.DataFrame):
            return True
        if len(self.frame) != self._frame_length:
            return False
        if self.index is None or self.index.is_(self.frame.index):
            return True
        in_model, in_frame = self.sampled
        return self.frame.index[in_frame].equals(self.index[in_model])

    def _require_same_order(self, argument: str) -> None:
        """Refuse a frame that was sorted in place. statsmodels keeps no copy of it."""
        if not self.is_unchanged:
            raise ValueError(
                f"{argument} cannot be matched with the model's rows: the data frame's rows were "
                "changed in place after the model was built. Build the model again."
            )

    def _has_moved(self, name: str, recorded: np.ndarray) -> bool:
        """Whether a column's recorded values are all still there, but in other rows."""
        column = self.frame.get(name)
        values = column.to_numpy() if isinstance(column, pd.Series) else np.asarray(column)
        if values.ndim != 1 or np.array_equal(values[self.sampled[1]], recorded):
            return False
        return bool(np.isin(recorded, column).all())


@lru_cache(maxsize=16)
def _evenly_spaced(nobs: int) -> Ints:
    return np.linspace(0, nobs - 1, min(nobs, SPOT_CHECK_ROWS)).astype(int)


def _unambiguous(selections: list[pd.Series], argument: str) -> pd.Series:
    """The first way to select the model's rows from a column, provided that all ways agree."""
    if not all(_same_values(each, selections[0]) for each in selections[1:]):
        raise ValueError(
            f"{argument} could be in the order of the data or in that of subset, which has as "
            "many rows. Give a column's name, or a Series with the data's index."
        )
    return selections[0]


def _same_values(left: pd.Series, right: pd.Series) -> bool:
    """Whether two Series hold equal values in the same order, whatever their labels and types."""
    return (
        left.astype(object)
        .reset_index(drop=True)
        .equals(right.astype(object).reset_index(drop=True))
    )


def _is_default(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))
