"""Saving a formula's design, and removing a result's rows."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from statsmodels.base.data import ModelData, PandasData
from statsmodels.base.model import LikelihoodModelResults, Model

from ..._estimators import MAX_DIMENSIONS
from ..._inputs.alignment import to_pandas
from ..._saved import Saved
from ..formula.design_info import SPEC, freeze
from ..models.model_rows import detached, shallow_copy

_ROWS = ("resid", "wresid", "fittedvalues", "resid_pearson")
"""The cached attributes of a result that have a value for each row."""

# What statsmodels' remove_data leaves of the rows: in a result, its model and the model's data.
_IN_RESULTS = ("_labels", "_units", "_time", "_places", "het_scale")
_IN_MODEL = (
    "missing_idx",
    "offset",
    "exposure",
    "_offset_exposure",
    "n_trials",
    "_tmp_like_exog",
    "_subset",
    "instrument",
    "_first_stage",
    "_results_ols2nd",
    "results",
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
    """The names of the frame's columns, kept once the frame is gone."""

    @classmethod
    def install(cls, model: Model) -> None:
        """Give a model that was made from a formula its data in this class."""
        if type(model.data) is PandasData and hasattr(model.data, SPEC):
            model.data = shallow_copy(model.data, cls)
            model.data.nobs = len(model.endog)

    def column_names(self) -> tuple[object, ...]:
        """The frame's columns. In a formula they hide any variables of the same names."""
        frame = to_pandas(getattr(self, "frame", None))
        return tuple(frame.keys()) if hasattr(frame, "keys") else self.frame_columns

    def __getstate__(self) -> dict[str, Any]:
        state = dict(self.__dict__)
        state["_cache"] = dict(self._cache)  # Another thread may add to it while this one saves.
        spec = state.pop(SPEC, None)
        too_long = 0
        if self.endog is None:  # The data were removed, so nothing of their length is saved.
            too_long = self.nobs
            state["_cache"]["row_labels"] = None
        # A formula that calls a local function cannot be saved. Only predictions need it.
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            state["_frozen_spec"] = freeze(spec, self.column_names(), too_long=too_long)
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
    nobs = len(results.model.data.endog)
    if results.params.ndim == 1:
        _ = results.bse  # It is cached now, while the rows are there to compute it from.
    model = results.model = detached(results.model)
    cache = dict(results._cache)
    _keep_names(model.data)
    stock_removal()
    _blank(results, _IN_RESULTS)
    _blank(model, _IN_MODEL)
    _blank(model.data, _IN_DATA + _IN_MODEL)
    model._absorbed_codes = model._witnesses = ()
    model._slope_variables = model._slope_columns = ()
    model.data._cache.pop("row_labels", None)
    _drop_groups(results)
    # statsmodels 0.14 blanks every cached attribute that a subclass overrides, however small.
    small = {key: value for key, value in cache.items() if getattr(value, "shape", ()) != (nobs,)}
    results._cache = dict.fromkeys(cache) | small | dict.fromkeys(_ROWS)


def _keep_names(data: ModelData) -> None:
    """Store the names of the variables, which are otherwise read from the rows on demand."""
    data.xnames, data.ynames = data.xnames, data.ynames
    if isinstance(data, FormulaData):
        data.frame_columns = data.column_names()


def _blank(owner: object, names: tuple[str, ...]) -> None:
    """Set to None those of the named attributes that an object has."""
    for name in vars(owner).keys() & names:
        vars(owner)[name] = None


def _drop_groups(results: LikelihoodModelResults) -> None:
    """Keep ``groups`` and the other columns in ``cov_kwds`` only where they are names."""
    options = dict(getattr(results, "cov_kwds", {}))
    for key in ("groups", "time", "units", "coordinates"):
        if key in options and not _names_columns(options[key]):
            options[key] = None
    results.cov_kwds = options


def _names_columns(value: object) -> bool:
    """Whether an option names one or a few columns, as against holding a label for each row."""
    names = value if isinstance(value, list | tuple) else [value]
    return len(names) <= MAX_DIMENSIONS and all(isinstance(name, str) for name in names)
