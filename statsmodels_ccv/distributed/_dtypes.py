"""Finding the real dtypes of a Dask DataFrame's columns, where its metadata are wrong.

Dask takes ``meta=`` on trust, and whether a column holds numbers decides between one slope and a
set of dummies. The metadata are believed at first, since that saves a reading. Each partition is
checked as it is read, and if it contradicts them the model is built again.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd

Dtypes = Mapping[str, Any]
"""The dtypes that some columns are believed to have, by their names."""
Kind = Literal["numbers", "booleans", "labels"]
"""What a formula makes of a column."""
Built = TypeVar("Built")


class _WrongDtypeError(ValueError):
    """A partition contradicts what was believed of a column."""

    def __init__(self, name: str, believed: Any, found: Any) -> None:
        super().__init__(name, believed, found)  # So that a worker can send it back.
        self.name, self.believed, self.found = name, believed, found

    def __str__(self) -> str:
        return (
            f"the column {self.name!r} has the dtype {self.believed} in some partitions or "
            f"readings, and {self.found} in others, so its coding is unclear. Give it one dtype "
            "with astype, and build the model again."
        )


def require_dtypes(believed: Dtypes, partition: pd.DataFrame) -> None:
    """Raise if a partition's column is of another kind than believed. Labels may be booleans."""
    for name, dtype in believed.items():
        found = _real_dtype(partition[name])
        if found is None or _kind(found) == _kind(dtype):
            continue
        if not (_kind(dtype) == "labels" and _kind(found) == "booleans"):
            raise _WrongDtypeError(name, dtype, found)


def with_real_dtypes(build: Callable[[Dtypes], Built], declared: Dtypes) -> Built:
    """Return ``build(dtypes)``, with the declared dtypes corrected until no partition objects."""
    believed, corrected = dict(declared), set()
    while True:
        try:
            return build(believed)
        except _WrongDtypeError as error:
            if error.name not in corrected:
                believed[error.name] = error.found
                corrected.add(error.name)
            elif _kind(declared[error.name]) == "labels":
                del believed[error.name]  # The partitions differ, so together they are labels.
            else:
                raise


def _real_dtype(column: pd.Series) -> Any:
    """The dtype by which a formula treats a column's values. None if all are missing."""
    if not len(column):
        return None
    first = column.iloc[0]
    if pd.isna(first) is True:
        known = column.notna().to_numpy()
        if not known.any():
            return None
        first = column.iloc[int(known.argmax())]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.dtype
    if isinstance(first, Decimal):
        return np.dtype(float)
    return np.dtype(bool) if isinstance(first, bool | np.bool_) else column.dtype


def _kind(dtype: Any) -> Kind:
    if dtype.kind in "iuf":
        return "numbers"
    return "booleans" if dtype.kind == "b" else "labels"
