"""Saving a formula's design, and removing a result's rows."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from statsmodels.base.data import PandasData
from statsmodels.base.model import LikelihoodModelResults, Model

from ..._inputs.alignment import to_pandas
from ..._saved import Saved
from ..formula.design_info import SPEC, freeze
from ..models.model_rows import detached, shallow_copy

_ROWS = ("resid", "wresid", "fittedvalues", "resid_pearson")
_IN_RESULTS = ("_labels", "_units", "_time", "het_scale")
_IN_MODEL = (
    *("missing_idx", "offset", "exposure", "_offset_exposure", "n_trials", "_tmp_like_exog"),
    *("_subset", "pinv_wexog", "instrument", "_first_stage", "_results_ols2nd", "results"),
)
_IN_DATA = (
    "weights",
    "freq_weights",
    "var_weights",
    "frame",
    "orig_endog",
    "orig_exog",
    "missing_row_idx",
)


class FormulaData(Saved, PandasData):
    """A formula model's data, which keep their design when pickled or copied.

    statsmodels would evaluate the formula again, and so needs the whole frame.
    """

    nobs: int
    frame_columns: tuple[object, ...] = ()
    """Kept once the frame is gone."""

    @classmethod
    def install(cls, model: Model) -> None:
        if type(model.data) is PandasData and hasattr(model.data, SPEC):
            model.data = shallow_copy(model.data, cls)
            model.data.nobs = len(model.endog)

    def hiding(self) -> tuple[object, ...]:
        """The names that the formula found in the data, and so never among variables."""
        frame = to_pandas(getattr(self, "frame", None))
        return tuple(frame.keys()) if hasattr(frame, "keys") else self.frame_columns

    def __getstate__(self) -> dict[str, Any]:
        state = dict(self.__dict__)
        spec, too_long = state.pop(SPEC, None), 0
        if self.endog is None:
            too_long, state["_cache"] = self.nobs, {**self._cache, "row_labels": None}
        # A formula that calls a local function cannot be saved. Only predictions need it.
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            state["_frozen_spec"] = freeze(spec, self.hiding(), too_long=too_long)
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


def remove_rows(results: LikelihoodModelResults, stock_removal: Callable[[], None]) -> None:
    """Do statsmodels' `remove_data` on a copy of the model, so that other results keep theirs.

    Also drop what it leaves: the frame, the labels, the groups and any other column.
    """
    nobs, _ = len(results.model.data.endog), results.params.ndim == 1 and results.bse
    model = results.model = detached(results.model)
    data, cache = model.data, dict(results._cache)
    data.xnames, data.ynames = data.xnames, data.ynames  # They are read from the rows on demand.
    if isinstance(data, FormulaData):
        data.frame_columns = data.hiding()
    stock_removal()
    for owner, names in ((results, _IN_RESULTS), (model, _IN_MODEL), (data, _IN_DATA + _IN_MODEL)):
        vars(owner).update(dict.fromkeys(vars(owner).keys() & set(names)))
    model._absorbed_codes = model._witnesses = ()
    data._cache.pop("row_labels", None)
    _drop_groups(results)
    # statsmodels 0.14 blanks every cached attribute that a subclass overrides, however small.
    small = {key: value for key, value in cache.items() if getattr(value, "shape", ()) != (nobs,)}
    results._cache = dict.fromkeys(cache) | small | dict.fromkeys(_ROWS)


def _drop_groups(results: LikelihoodModelResults) -> None:
    """Keep ``groups``, ``time`` and ``units`` in ``cov_kwds`` only where they are names."""

    def is_names(value: object) -> bool:
        names = value if isinstance(value, list | tuple) else [value]
        return len(names) <= 8 and all(isinstance(name, str) for name in names)

    results.cov_kwds = {
        key: None if key in ("groups", "time", "units") and not is_names(value) else value
        for key, value in getattr(results, "cov_kwds", {}).items()
    }
