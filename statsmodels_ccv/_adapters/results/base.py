"""What our results classes keep beside statsmodels' own attributes, and how they read a fit."""

from __future__ import annotations

from typing import TypedDict

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.iolib import summary, summary2
from statsmodels.regression import linear_model as stock

from ..._estimators import PLAIN_TYPES
from ..._fits.fit import Estimates, Fit
from ..._fits.variables import Clusters
from ..._inference.infer import Inference
from ..._inference.specification import CovarianceSpec
from ..._inputs.keywords import option_names, type_name
from ..._reports.side_by_side.columns import SummaryColumns
from ..._reports.side_by_side.type_selection import ComparisonContents
from ..._saved import Saved
from ..._typing import Keywords
from ..formula.design_info import layout_of

cache_readonly = stock.cache_readonly  # Its own module moved in statsmodels 0.15.

Kept = TypedDict(
    "Kept",
    {
        "beside": SummaryColumns,
        "comparison": ComparisonContents,
        "estimands": pd.DataFrame,
        "summary": summary.Summary,
        "slim summary": summary.Summary,
        "summary2": summary2.Summary,
    },
    total=False,
)
"""Tables already computed, and after ``remove_data`` also the summaries."""


class BaseResults(Saved, LikelihoodModelResults):
    _inference: Inference | None = None
    """The covariance, unless statsmodels computed it."""
    _labels: Clusters | None = None
    _units: Clusters | None = None
    _time: Clusters | None = None
    _notes: tuple[str, ...] = ()
    _adopted_from: tuple[str, Keywords] | None = None
    """For a result that statsmodels fitted: its covariance type and options."""
    _kept: Kept

    def _fit(self) -> Fit:
        raise NotImplementedError

    def _estimates(self) -> Estimates:
        model = self.model
        return Estimates(
            type(model).__name__,
            str(model.endog_names),
            layout_of(model),
            np.asarray(self.params),
            model.df_resid if hasattr(model, "df_resid") else self.df_resid,
            np.ones(len(self.params), dtype=bool),
            notes=self._notes,
        )

    def _specification(self) -> CovarianceSpec:
        if self._inference is None:
            return CovarianceSpec(*(self._adopted_from or stock_specification(self)))
        options = {**self._inference.options, "groups": self._labels}
        if self._units is not None:
            options["units"] = self._units
        if self._time is not None:
            options["time"] = self._time
        return CovarianceSpec(self._inference.cov_type, options, self._inference)

    @property
    def _is_ours(self) -> bool:
        """Whether the covariance is one that statsmodels 0.14 lacks."""
        return self._inference is not None and self._inference.cov_type not in PLAIN_TYPES

    @property
    def _df(self) -> float:
        return self.df_resid_inference if hasattr(self, "df_resid_inference") else self.df_resid

    def __setstate__(self, state: Keywords) -> None:
        self.__dict__.update(state)
        self.__dict__.pop("_format_version", None)  # Format 1 kept its number here.
        if "beside" in state.get("_kept", ()):  # Formats 1 and 2 called HC1 robust.
            errors, shown = self._kept["beside"]
            errors = {"HC1" if label == "robust" else label: e for label, e in errors.items()}
            self._kept["beside"] = errors, shown


def stock_specification(results: LikelihoodModelResults) -> tuple[str, Keywords]:
    """The type and the options of a covariance that statsmodels computed."""
    try:
        name = type_name(getattr(results, "cov_type", "nonrobust"))
    except ValueError:
        return "nonrobust", {}
    valid = set(option_names(name)) - {"use_t"}
    return name, {k: v for k, v in getattr(results, "cov_kwds", {}).items() if k in valid}
