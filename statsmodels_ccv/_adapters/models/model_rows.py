"""Reading a statsmodels model's rows, and copying it without copying them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from types import MethodType
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.model import Model
from statsmodels.regression import linear_model as stock
from statsmodels.tools.sm_exceptions import MissingDataError

from ..._inputs.alignment import Alignment, to_pandas
from ..._sums.rows import Rows
from ..._typing import Floats, Mask

Copied = TypeVar("Copied")


class NotFiniteError(ValueError, MissingDataError):
    """A ValueError that code written for statsmodels' own error still catches."""


def require_rows(model: Model) -> None:
    if model.endog is None:
        raise ValueError("the data were removed from this result: fit the model again.")


def alignment_of(model: Model) -> Alignment:
    data = model.data
    frame = to_pandas(getattr(data, "frame", None))
    alignment = Alignment(
        len(model.endog),
        data.row_labels if isinstance(data.row_labels, pd.Index) else None,
        frame,
        getattr(data, "missing_row_idx", None) or (),
        getattr(model, "_subset", None),
        subset_unknown=not getattr(model, "_records_subset", False),
    )
    if not isinstance(frame, pd.DataFrame):
        return alignment
    return replace(
        alignment, witnesses=getattr(model, "_witnesses", ()) or _in_model(model, alignment)
    )


def witnesses_in_frame(model: Model) -> tuple[tuple[str, Floats], ...]:
    """Sample a few numeric columns of a new model's frame, to notice later if it is reordered."""
    frame = model.data.frame
    if not isinstance(frame, pd.DataFrame):
        return ()
    dropped = getattr(model.data, "missing_row_idx", None) or ()
    rows, found = Alignment(len(model.endog), dropped=dropped).sampled[1], []
    for name, column in islice(frame.items(), 50):
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
            found.append((name, column.to_numpy()[rows]))
    return _most_varied(found)


def _in_model(model: Model, alignment: Alignment) -> tuple[tuple[str, Floats], ...]:
    """For statsmodels' own models, the columns that the formula uses as they stand must do."""
    rows = alignment.sampled[0]
    columns = [(model.endog_names, model.endog[rows])]
    columns += zip(model.exog_names, model.exog[rows].T, strict=False)
    return _most_varied(
        (name, each) for name, each in columns if isinstance(name, str) and name in alignment.frame
    )


def _most_varied(columns: Iterable[tuple[str, Floats]]) -> tuple[tuple[str, Floats], ...]:
    usable = [each for each in columns if each[1].ndim == 1 and not pd.isna(each[1]).any()]
    return tuple(sorted(usable, key=lambda each: -len({*each[1].tolist()}))[:2])


def weights_of(model: Model) -> Floats | None:
    """The weights that the fit uses. statsmodels' OLS keeps any it is given, but ignores them."""
    if isinstance(model, stock.OLS) or np.all(model.weights == 1):
        return None
    return np.asarray(model.weights, dtype=float)


def rows_of(model: Model) -> Rows:
    weights = weights_of(model)
    return Rows(model.wexog, model.wendog, None if weights is None else np.sqrt(weights))


def require_usable(model: Model, allow_nan: bool = False) -> None:
    """Refuse infinite data, and negative or infinite weights."""
    arrays = {"endog": model.endog, "exog": model.exog, "weights": weights_of(model)}
    for name, values in arrays.items():
        if values is None or values.dtype.kind != "f":
            continue
        with np.errstate(all="ignore"):
            if np.isfinite(values.sum()):
                continue
        bad = np.isinf(values) if allow_nan else ~np.isfinite(values)
        if bad.any():
            what = {"endog": f"the outcome {model.endog_names!r}", "weights": "weights"}.get(name)
            what = what or f"the regressor {model.exog_names[int(np.argmax(bad.any(axis=0)))]!r}"
            raise NotFiniteError(
                f"{what} holds {values[bad][0]} in {bad.sum()} rows. Drop those rows: "
                "missing='drop' does so for NaN, but not for infinite values."
            )
    weights = arrays["weights"]
    if weights is not None and (weights.min() < 0 or weights.max() == 0):
        raise ValueError(
            f"weights must be non-negative and not all zero, but the smallest is {weights.min()}. "
            "Correct them, or drop those rows."
        )


def shallow_copy(instance: Copied, cls: type | None = None) -> Copied:
    """Copy an object's attributes, bypassing pickling hooks and giving it a cache of its own."""
    copy: Any = object.__new__(cls or type(instance))
    vars(copy).update(vars(instance))
    for name, value in vars(instance).items():  # NegativeBinomial keeps methods as attributes.
        if isinstance(value, MethodType) and value.__self__ is instance:
            vars(copy)[name] = MethodType(value.__func__, copy)
    if "_cache" in vars(copy):
        copy._cache = dict(copy._cache)
    return copy


def detached(model: Copied, cls: type | None = None) -> Copied:
    """A model that shares the rows, but can be changed or emptied without touching the original."""
    copy: Any = shallow_copy(model, cls)
    copy.data = shallow_copy(copy.data)
    return copy


def rows_kept(model: Model) -> Mask:
    """Which rows of the data, after any subset, the model has."""
    dropped = list(getattr(model.data, "missing_row_idx", None) or ())
    kept = np.ones(len(model.endog) + len(dropped), dtype=bool)
    kept[dropped] = False
    return kept


def keep_rows(model: Model, kept: Mask) -> None:
    """Drop rows from a new model, as if they had been missing."""
    data, remaining = model.data, rows_kept(model)
    remaining[remaining] = kept
    data.missing_row_idx = np.flatnonzero(~remaining).tolist()
    for name in ("endog", "exog", "weights", "offset"):
        if np.shape(values := getattr(model, name, None))[:1] == kept.shape:  # type: ignore[arg-type]
            setattr(model, name, np.asarray(values)[kept])
            setattr(data, name, getattr(model, name))
    for name in ("orig_endog", "orig_exog"):
        values = getattr(data, name)
        setattr(data, name, values[kept] if hasattr(values, "iloc") else np.asarray(values)[kept])
    data._cache.pop("row_labels", None)
    model._witnesses = witnesses_in_frame(model) if hasattr(data, "frame") else ()
