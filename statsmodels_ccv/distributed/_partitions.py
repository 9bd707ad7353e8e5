"""Running a function on each partition of a Dask DataFrame. The only code that calls Dask."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._adapters.formula.design_info import freeze
from .._inputs.alignment import no_such_column
from .._inputs.labels import crossed
from .._sums.rows import add
from .._thresholds.inputs import FAN_IN
from ._dtypes import Dtypes, require_dtypes

if TYPE_CHECKING:
    import dask.dataframe as dd


class Partitions:
    """The partitions of some of a Dask DataFrame's columns.

    Each is checked against ``dtypes``, which may leave columns out, when it is read.
    """

    def __init__(self, frame: dd.DataFrame, columns: Sequence[str], dtypes: Dtypes) -> None:
        self._columns = list(dict.fromkeys(parts_of(frame, columns)))
        self._dtypes = dtypes
        self._parts = frame[self._columns].to_delayed()

    def each(self, function: Callable[[pd.DataFrame, int], Any]) -> list[Any]:
        """``function(partition, number)`` for each partition, computed in parallel."""
        import dask

        return list(dask.compute(*self._tasks(function)))

    def total(self, function: Callable[[pd.DataFrame, int], Any]) -> Any:
        """The sum of `each`, added in a fixed tree so that it does not depend on the workers."""
        import dask

        tasks = self._tasks(function)
        while len(tasks) > 1:
            starts = range(0, len(tasks), FAN_IN)
            tasks = [dask.delayed(_add_all)(*tasks[i : i + FAN_IN]) for i in starts]
        return tasks[0].compute()

    def __iter__(self) -> Iterator[pd.DataFrame]:
        """Bring the partitions here, one at a time."""
        for part in self._parts:
            partition = part.compute()
            require_dtypes(self._dtypes, partition)
            yield partition

    def _tasks(self, function: Callable[[pd.DataFrame, int], Any]) -> list[Any]:
        import dask

        checked = partial(_checked, self._dtypes, function)
        shared = dask.delayed(_PicklableFunction(checked, self._columns), traverse=False)
        return [dask.delayed(_apply)(shared, part, i) for i, part in enumerate(self._parts)]


class _PicklableFunction:
    """A function that can be sent to a worker even though it holds a patsy design.

    The caller's variables that have the names of ``columns`` are not needed, and are not sent.
    """

    def __init__(self, function: Callable[..., Any], columns: Sequence[str] = ()) -> None:
        self.function, self.columns = function, columns

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _unpack, (freeze(self.function, self.columns, cloudpickle.Pickler),)


def _unpack(frozen: bytes) -> _PicklableFunction:
    return _PicklableFunction(pickle.loads(frozen))


def _checked(
    dtypes: Dtypes, function: Callable[..., Any], partition: pd.DataFrame, number: int
) -> Any:
    require_dtypes(dtypes, partition)
    return function(partition, number)


def _apply(shared: _PicklableFunction, partition: pd.DataFrame, number: int) -> Any:
    return shared.function(partition, number)


def _add_all(*sums: Any) -> Any:
    """Add partitions' sums, and tuples of them item by item. An empty partition gives None."""
    present = [each for each in sums if each is not None]
    if present and isinstance(present[0], tuple):
        return tuple(_add_all(*each) for each in zip(*present, strict=True))
    return reduce(add, present) if present else None


def require_dask_frame(data: object) -> None:
    """Refuse data that are not a Dask DataFrame, and say what to install if Dask is missing."""
    try:
        import dask.dataframe as dd
    except ImportError:
        raise ImportError(
            "statsmodels_ccv.distributed needs the extra 'dask': "
            'pip install "dask[dataframe,distributed]"'
        ) from None
    if not isinstance(data, dd.DataFrame):
        raise TypeError(
            f"data must be a Dask DataFrame, not {type(data).__name__}. Use statsmodels_ccv.ols "
            "for data in memory, or convert with dask.dataframe.from_pandas."
        )


def parts_of(frame: dd.DataFrame, names: Sequence[str]) -> list[str]:
    """The columns behind some names, with each ``"state:year"`` taken apart."""
    return [part for name in names for part in crossed(name, frame.columns.__contains__)]


def given_names(value: object, argument: str) -> tuple[str, ...]:
    """An argument's one or several names. Values are refused, since they cannot be aligned."""
    names = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not names or not all(isinstance(name, str) for name in names):
        raise TypeError(
            f"on a Dask DataFrame, {argument} must be given by column name, not as "
            f"{type(value).__name__}. Add it to the frame with assign."
        )
    return names


def column_names(frame: dd.DataFrame, value: object, argument: str) -> tuple[str, ...]:
    """An argument's names, once they are known to be the frame's columns or their intersections."""
    names = given_names(value, argument)
    for name in parts_of(frame, names):
        if name not in frame.columns:
            raise no_such_column(argument, name, frame.columns)
    return names
