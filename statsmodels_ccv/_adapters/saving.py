"""Saving a formula's design, and removing a result's rows."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from statsmodels.base.data import PandasData

from .._saved import Saved
from .model_rows import detached, shallow_copy
from .specs import SPEC, freeze

_ROWS = ("resid", "wresid", "fittedvalues", "resid_pearson")
_SCALARS = (
    *("nobs", "scale", "ssr", "centered_tss", "uncentered_tss", "ess", "rsquared", "rsquared_adj"),
    *("bse", "llf", "aic", "bic"),
)


class FormulaData(Saved, PandasData):
    """A formula model's data, which keep their design when pickled or copied.

    statsmodels would evaluate the formula again, and so needs the whole frame.
    """

    nobs: int

    @classmethod
    def install(cls, model: Any) -> None:
        if type(model.data) is PandasData and hasattr(model.data, SPEC):
            model.data = shallow_copy(model.data, cls)
            model.data.nobs = len(model.endog)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(self.__dict__)
        spec, too_long = state.pop(SPEC, None), 0
        if self.endog is None:
            too_long, state["_cache"] = self.nobs, {**self._cache, "row_labels": None}
        # A formula that calls a local function cannot be saved. Only predictions need it.
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            state["_frozen_spec"] = freeze(spec, too_long=too_long)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        frozen = self.__dict__.pop("_frozen_spec", None)
        with suppress(AttributeError, ImportError):  # The functions that it calls are not here.
            if frozen and (spec := pickle.loads(frozen)) is not None:
                setattr(self, SPEC, spec)

    def __deepcopy__(self, memo: dict[int, Any]) -> FormulaData:
        data = memo[id(self)] = shallow_copy(self)
        data.__dict__.update(
            {k: copy.deepcopy(v, memo) for k, v in self.__dict__.items() if k != SPEC}
        )
        return data


def mark_leftovers(results: Any) -> None:
    """Have statsmodels' `remove_data` also drop what it leaves: the frame, labels and groups."""
    data = results.model.data
    data.xnames, data.ynames = data.xnames, data.ynames  # They are read from the rows on demand.
    in_data = ("frame", "orig_endog", "orig_exog", "missing_row_idx", "missing_idx")
    in_model = ("missing_idx", "offset", "_subset", *(f"data.{name}" for name in in_data))
    leftovers = ["_labels", "het_scale", *(f"model.{name}" for name in in_model)]
    results._data_attr = [*getattr(results, "_data_attr", []), *leftovers]


def remove_rows(results: Any, stock_removal: Callable[[], None]) -> None:
    """Do statsmodels' `remove_data` on a copy of the model, so that other results keep theirs."""
    if results.model.endog is None:
        return
    with np.errstate(divide="ignore"):  # Zero weights make the log-likelihood infinite.
        for name in _SCALARS if results.params.ndim == 1 else ():
            getattr(results, name)
    model = results.model = detached(results.model)
    model.pinv_wexog, model._absorbed_codes, model._witnesses = None, (), ()
    cache = dict(results._cache)
    mark_leftovers(results)
    stock_removal()
    model.data._cache.pop("row_labels", None)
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
