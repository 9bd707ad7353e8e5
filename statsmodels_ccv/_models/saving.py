"""The format of saved results, and the removal of their rows."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import patsy

from .rows import detached, shallow_copy
from .specs import SPEC, freeze

FORMAT_VERSION = 1
"""Raise this, and add a step to `current`, when a change alters what a pickled result holds."""

_ROWS = ("resid", "wresid", "fittedvalues", "resid_pearson")
_SCALARS = (
    *("nobs", "scale", "ssr", "centered_tss", "uncentered_tss", "ess", "rsquared", "rsquared_adj"),
    *("bse", "llf", "aic", "bic"),
)


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    return {**state, "_format_version": FORMAT_VERSION}


def current(state: dict[str, Any]) -> dict[str, Any]:
    """A saved state in today's format."""
    state = dict(state)
    version = state.pop("_format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"this result was saved in format {version} by a later statsmodels_ccv, and this one "
            f"reads formats up to {FORMAT_VERSION}. Upgrade statsmodels_ccv."
        )
    return state


class SavedModel:
    """Pickling and copying that keep the formula's design instead of evaluating it again."""

    data: Any
    endog: Any
    nobs: float

    def _state_and_spec(self) -> tuple[dict[str, Any], Any]:
        data = shallow_copy(self.data)
        return {**self.__dict__, "data": data}, vars(data).pop(SPEC, None)

    def __getstate__(self) -> dict[str, Any]:
        state, spec = self._state_and_spec()
        if spec is not None:
            # A formula that calls a local function cannot be saved. Only `predict` needs it.
            with suppress(pickle.PicklingError, AttributeError, TypeError):
                too_long = int(self.nobs) if self.endog is None else 0
                state["_frozen_spec"] = freeze(spec, too_long=too_long)
        if isinstance(state.get("formula"), patsy.ModelDesc):
            state["formula"] = state["data"].formula = state["formula"].describe()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        frozen = self.__dict__.pop("_frozen_spec", None)
        if frozen is not None:
            with suppress(AttributeError, ImportError):  # The functions that it calls are not here.
                setattr(self.data, SPEC, pickle.loads(frozen))

    def __copy__(self) -> SavedModel:
        return shallow_copy(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> SavedModel:
        model = memo[id(self)] = object.__new__(type(self))
        state, spec = self._state_and_spec()
        model.__dict__.update(copy.deepcopy(state, memo))
        if spec is not None:
            setattr(model.data, SPEC, spec)
        return model


def remove_rows(results: Any, stock_removal: Callable[[], None]) -> None:
    """Do statsmodels' `remove_data`, and drop what it leaves: the frame, labels and groups."""
    if results.model.endog is None:
        return
    with np.errstate(divide="ignore"):  # Zero weights make the log-likelihood infinite.
        for name in _SCALARS if results.params.ndim == 1 else ():
            getattr(results, name)
    model = results.model = detached(results.model)
    data = model.data
    data.xnames, data.ynames = data.xnames, data.ynames  # They are read from the rows on demand.
    model.pinv_wexog = None
    cache = dict(results._cache)
    stock_removal()
    model._subset, model._absorbed_codes = None, ()
    data._cache.pop("row_labels", None)
    for holder, names in [
        (data, ("frame", "orig_endog", "orig_exog", "missing_row_idx", "missing_idx")),
        (model, ("missing_idx", "exog_Q", "offset")),
        (results, ("het_scale",)),
    ]:
        for name in set(names) & set(vars(holder)):
            setattr(holder, name, None)
    vars(results)["_labels"] = None
    _drop_groups(results)
    # statsmodels 0.14 blanks every cached attribute that a subclass overrides, however small.
    results._cache = cache | dict.fromkeys(_ROWS)


def _drop_groups(results: Any) -> None:
    """Keep ``groups`` and ``time`` in ``cov_kwds`` only where they are names."""

    def is_names(value: Any) -> bool:
        names = value if isinstance(value, list | tuple) else [value]
        return len(names) <= 8 and all(isinstance(name, str) for name in names)

    results.cov_kwds = {
        key: None if key in ("groups", "time") and not is_names(value) else value
        for key, value in results.cov_kwds.items()
    }
