"""Reading a statsmodels model's rows, and copying it without copying them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice
from operator import itemgetter
from types import MethodType
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.model import Model
from statsmodels.regression import linear_model as stock
from statsmodels.tools.sm_exceptions import MissingDataError

from ..._inputs.alignment import Alignment, SpotChecks, to_pandas
from ..._sums.rows import Rows
from ..._thresholds.inputs import SPOT_CHECK_CANDIDATES, SPOT_CHECK_COLUMNS
from ..._typing import Floats, Mask

Copied = TypeVar("Copied")


class NotFiniteError(ValueError, MissingDataError):
    """A ValueError that code written for statsmodels' own error still catches."""


def require_rows(model: Model) -> None:
    """Refuse a model whose rows were let go by ``remove_data``."""
    if model.endog is None:
        raise ValueError("the data were removed from this result: fit the model again.")


def _dropped_rows(model: Model) -> Sequence[int]:
    """The positions in the data of the rows that the model dropped."""
    return getattr(model.data, "missing_row_idx", None) or ()


def alignment_of(model: Model) -> Alignment:
    """How a model's rows, ours or statsmodels', came from the caller's data."""
    data = model.data
    alignment = Alignment(
        nobs=len(model.endog),
        index=data.row_labels if isinstance(data.row_labels, pd.Index) else None,
        frame=to_pandas(getattr(data, "frame", None)),
        dropped=_dropped_rows(model),
        subset=getattr(model, "_subset", None),
        subset_unknown=not getattr(model, "_records_subset", False),
    )
    if not isinstance(alignment.frame, pd.DataFrame):
        return alignment
    spot_checks = getattr(model, "_witnesses", ())
    if not spot_checks:
        spot_checks = _spot_checks_from_design(model, alignment)
    return replace(alignment, spot_checks=spot_checks)


def spot_checks_from_frame(model: Model) -> SpotChecks:
    """A few values from a new model's frame, by which to notice later if it is reordered."""
    frame = getattr(model.data, "frame", None)
    if not isinstance(frame, pd.DataFrame):
        return ()
    _, rows = Alignment(len(model.endog), dropped=_dropped_rows(model)).sampled
    return _most_varied(
        (name, column.to_numpy()[rows])
        for name, column in islice(frame.items(), SPOT_CHECK_CANDIDATES)
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
    )


def _spot_checks_from_design(model: Model, alignment: Alignment) -> SpotChecks:
    """The same for a model that recorded none, from the columns that it copied as they stood."""
    rows, _ = alignment.sampled
    columns = [(model.endog_names, model.endog[rows])]
    columns += zip(model.exog_names, model.exog[rows].T, strict=False)
    return _most_varied(
        (name, each) for name, each in columns if isinstance(name, str) and name in alignment.frame
    )


def _most_varied(columns: Iterable[tuple[str, Floats]]) -> SpotChecks:
    """The complete columns with the most distinct values, which show a reordering best."""
    best: list[tuple[int, str, Floats]] = []
    for name, values in columns:
        if values.ndim == 1 and _is_complete(values):
            best.append((_count_repeats(values), name, values))
            best = sorted(best, key=itemgetter(0))[:SPOT_CHECK_COLUMNS]
        if len(best) == SPOT_CHECK_COLUMNS and best[-1][0] == 0:  # No later column can do better.
            break
    return tuple((name, values) for _, name, values in best)


def _is_complete(values: Floats) -> bool:
    """Whether a column holds numbers, and none is missing."""
    return values.dtype.kind in "biuf" and not np.isnan(values).any()


def _count_repeats(values: Floats) -> int:
    """How many values are equal to an earlier one."""
    ordered = np.sort(values)
    return int(np.count_nonzero(ordered[1:] == ordered[:-1]))


def weights_of(model: Model) -> Floats | None:
    """The weights that the fit uses, or None if all are 1. OLS keeps any, but ignores them."""
    if isinstance(model, stock.OLS) or np.all(model.weights == 1):
        return None
    return np.asarray(model.weights, dtype=float)


def rows_of(model: Model) -> Rows:
    """The regressors and outcome as they are fitted: weighted, and net of absorbed effects."""
    weights = weights_of(model)
    root_weights = None if weights is None else np.sqrt(weights)
    return Rows(
        model.wexog, model.wendog, root_weights, slopes=getattr(model, "_slope_columns", ())
    )


def require_usable(model: Model, allow_nan: bool = False) -> None:
    """Refuse infinite data, and negative or infinite weights."""
    weights = weights_of(model)
    if (bad := _not_finite(model.endog, allow_nan)) is not None:
        raise _not_finite_error(f"the outcome {model.endog_names!r}", model.endog[bad])
    if (bad := _not_finite(model.exog, allow_nan)) is not None:
        name = model.exog_names[int(np.argmax(bad.any(axis=0)))]
        raise _not_finite_error(f"the regressor {name!r}", model.exog[bad])
    if weights is None:
        return
    if (bad := _not_finite(weights, allow_nan)) is not None:
        raise _not_finite_error("weights", weights[bad])
    if weights.min() < 0 or weights.max() == 0:
        raise ValueError(
            f"weights must be non-negative and not all zero, but the smallest is {weights.min()}. "
            "Correct them, or drop those rows."
        )


def _not_finite(values: np.ndarray | None, allow_nan: bool) -> Mask | None:
    """Which values are infinite, or NaN unless that is allowed. None if there are none."""
    if values is None or values.dtype.kind != "f":
        return None
    with np.errstate(all="ignore"):
        if np.isfinite(values.sum()):  # The usual case needs no mask as large as the data.
            return None
    bad = np.isinf(values) if allow_nan else ~np.isfinite(values)
    return bad if bad.any() else None


def _not_finite_error(what: str, values: Floats) -> NotFiniteError:
    return NotFiniteError(
        f"{what} holds {values[0]} in {len(values)} rows. Drop those rows: "
        "missing='drop' does so for NaN, but not for infinite values."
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
    dropped = list(_dropped_rows(model))
    kept = np.ones(len(model.endog) + len(dropped), dtype=bool)
    kept[dropped] = False
    return kept


def keep_rows(model: Model, kept: Mask) -> None:
    """Drop rows from a new model, as if they had been missing."""
    data = model.data
    remaining = rows_kept(model)
    remaining[remaining] = kept
    data.missing_row_idx = np.flatnonzero(~remaining).tolist()
    for name in ("endog", "exog", "weights", "offset"):
        values: Any = getattr(model, name, None)
        if np.shape(values)[:1] == kept.shape:
            setattr(model, name, np.asarray(values)[kept])
            setattr(data, name, getattr(model, name))
    for name in ("orig_endog", "orig_exog"):
        values = getattr(data, name)
        setattr(data, name, values[kept] if hasattr(values, "iloc") else np.asarray(values)[kept])
    data._cache.pop("row_labels", None)
    model._witnesses = spot_checks_from_frame(model)
