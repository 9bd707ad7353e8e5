"""What our results classes keep beside statsmodels' own attributes, and how they read a fit."""

from __future__ import annotations

from dataclasses import replace
from typing import TypedDict

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.iolib import summary, summary2
from statsmodels.regression import linear_model as stock

from ..._estimators import COV_TYPES, PLAIN_TYPES
from ..._estimators.covariance import Covariance
from ..._fits.fit import Estimates, Fit
from ..._fits.variables import Clusters
from ..._inference.infer import Inference
from ..._inference.specification import CovarianceSpec
from ..._inference.zero_variance import with_yardstick
from ..._inputs.keywords import option_names, type_name
from ..._reports.side_by_side.columns import SummaryColumns
from ..._reports.side_by_side.type_selection import ComparisonContents
from ..._saved import Saved
from ..._typing import Floats, Keywords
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
    """The state that the parts of our results classes share, and the covariance that they ask."""

    _inference: Inference | None = None
    """The covariance, unless statsmodels computed it."""
    _labels: Clusters | None = None
    """The clusters. Like ``_units`` and ``_time``, they go when the data are removed."""
    _units: Clusters | None = None
    _time: Clusters | None = None
    _places: Clusters | None = None
    """The coordinates of Conley's standard errors, which go with them."""
    _notes: tuple[str, ...] = ()
    """What a reader must know of the estimates, whichever covariance they are given."""
    _adopted_from: tuple[str, Keywords] | None = None
    """For a result that statsmodels fitted: its covariance type and options."""
    _kept: Kept

    def _fit(self) -> Fit:
        """The view of the rows that inference needs. It raises once the data are removed."""
        raise NotImplementedError

    def _estimates(self) -> Estimates:
        """The coefficients and their names, which outlive the data."""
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

    # The covariance

    @property
    def _has_covariance(self) -> bool:
        """False for a fit of several outcomes, and for one whose Hessian has no inverse."""
        known = hasattr(self, "cov_params_default") or self.normalized_cov_params is not None
        return known and np.ndim(self.params) == 1

    @property
    def _covariance(self) -> Covariance:
        """The object that answers for every standard error and test of this result.

        It is made on each use, since users of statsmodels may set ``cov_params_default``,
        ``df_resid`` or ``df_resid_inference`` by hand.
        """
        matrix, inference = np.asarray(self.cov_params()), self._inference
        if inference and np.array_equal(matrix, inference.covariance.matrix):
            covariance = replace(inference.covariance, df=self._df)
        else:
            covariance = Covariance(matrix, self._df, "")
        if covariance.yardstick is not None:
            return covariance
        return with_yardstick(
            covariance,
            self._nonrobust_matrix(),
            clustered=bool(inference and inference.clusters),
            absorbed=getattr(self.model, "_absorption", None) is not None,
        )

    def _nonrobust_matrix(self) -> Floats:
        """The covariance for independent errors, or for a model that has none the variances."""
        if not isinstance(self.normalized_cov_params, np.ndarray):
            return np.diag(np.abs(np.diag(self.cov_params())))
        return self.normalized_cov_params * self.scale

    @property
    def _df(self) -> float:
        """The degrees of freedom that statsmodels' tests read."""
        return self.df_resid_inference if hasattr(self, "df_resid_inference") else self.df_resid

    @property
    def _is_ours(self) -> bool:
        """Whether the covariance is one that statsmodels 0.14 lacks."""
        return self._inference is not None and self._inference.cov_type not in PLAIN_TYPES

    def _specification(self) -> CovarianceSpec:
        """How the covariance was made, for the tables and tests that start from it."""
        if self._inference is None:
            cov_type, options = self._adopted_from or stock_specification(self)
        else:
            cov_type = self._inference.cov_type
            options = dict(self._inference.options)
            if not COV_TYPES[cov_type].spatial:
                options["groups"] = self._labels
            study = {"units": self._units, "time": self._time, "coordinates": self._places}
            options |= {key: labels for key, labels in study.items() if labels is not None}
        conventions = self._conventions() if "groups" in option_names(cov_type) else ()
        return CovarianceSpec(cov_type, options, self._inference, conventions)

    def _conventions(self) -> tuple[str, ...]:
        """Notes for a table whose tests use t, on where this result follows statsmodels instead."""
        if self.use_t:
            return ()
        return ("The result's own p-values are normal, as in statsmodels; these use t.",)

    # Results that were saved in earlier formats

    def __setstate__(self, state: Keywords) -> None:
        self.__dict__.update(state)
        self.__dict__.pop("_format_version", None)  # Format 1 kept its number here.
        if self._inference is not None:
            self._inference = self._migrated(self._inference)
            self._relabel_kept_tables(self._inference)

    def _migrated(self, inference: Inference) -> Inference:
        """The inference with what formats 1 to 3 did not record."""
        factor = getattr(self, "cov_kwds", {}).get("scaling_factor")
        covariance = inference.covariance
        if factor is None or factor == covariance.scaling_factor:
            return inference
        # They scaled the matrix and nothing else.
        scaled = replace(covariance.scaled(factor), matrix=covariance.matrix)
        return replace(inference, covariance=scaled)

    def _relabel_kept_tables(self, inference: Inference) -> None:
        """Give today's headings to tables that headed any result's own column by its type."""
        kept = getattr(self, "_kept", {})
        own = {inference.cov_type: inference.label}
        if "beside" in kept:
            errors, shown = kept["beside"]
            headings = {"robust": "HC1", "with Stata's factor": "cluster"}
            if inference.label not in errors:
                headings |= own
            kept["beside"] = {headings.get(key, key): each for key, each in errors.items()}, shown
        if "comparison" in kept and inference.label not in kept["comparison"].columns:
            columns = {own.get(key, key): each for key, each in kept["comparison"].columns.items()}
            kept["comparison"] = replace(kept["comparison"], columns=columns)


def stock_specification(results: LikelihoodModelResults) -> tuple[str, Keywords]:
    """The type and the options of a covariance that statsmodels computed."""
    try:
        name = type_name(getattr(results, "cov_type", "nonrobust"))
    except ValueError:
        return "nonrobust", {}
    valid = {*option_names(name), "scaling_factor"} - {"use_t"}
    return name, {k: v for k, v in getattr(results, "cov_kwds", {}).items() if k in valid}
