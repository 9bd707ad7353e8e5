"""Fitted values and predictions, given absorbed effects or special degrees of freedom."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.regression._prediction import PredictionResults

from ..._estimators import COV_TYPES
from ..._estimators.covariance import Covariance
from ..._inference.wald import t_intervals
from ..._sums.fixed_effects.absorption import Absorption
from ..._typing import ColumnsLike, Floats
from ..._warnings import CovarianceWarning, warn
from ..formula.from_formula import for_prediction
from ..models.model_rows import rows_of
from .base import BaseResults, cache_readonly
from .new_rows import AbsorbedRows, NewRows, new_rows, require_design

_MOST_WORK = 1e9


class Predictions(BaseResults):
    @cache_readonly
    def fittedvalues(self) -> Floats:
        """The predicted values, with any absorbed effects."""
        if self.model._absorption is None:
            return super().fittedvalues
        return self.model.predict(self.params)

    @cache_readonly
    def resid(self) -> Floats:
        """The residuals, before weighting."""
        if self.model._absorption is None:
            return super().resid
        return self.model.endog - self.fittedvalues

    @cache_readonly
    def wresid(self) -> Floats:
        """The weighted residuals."""
        if self.model._absorption is None:
            return super().wresid
        return self.model.wendog - self.model.wexog @ self.params

    @cache_readonly
    def rsquared_within(self) -> float:
        """The share that the regressors explain of what the absorbed effects leave."""
        lengths = self._absorbed("rsquared_within").lengths
        if lengths is None and not isinstance(self.model.wendog, np.ndarray):
            return np.nan  # Format 1 did not keep it, and the rows are gone.
        left = np.linalg.norm(self.model.wendog) if lengths is None else lengths[1, -1]
        return 1 - self.ssr / left**2 if len(self.params) else 0.0

    @property
    def fixed_effects(self) -> dict[str, pd.Series]:
        """Each absorbed set's estimated effects, by label.

        The first set holds the intercept, and each other has a weighted mean of 0.
        """
        absorption, found = self._absorbed("fixed_effects"), {}
        for each, values in zip(
            absorption.dimensions, absorption.by_level(self.params), strict=True
        ):
            index = pd.Index(each.labels.tolist())
            index.names = (
                each.name.split(":") if index.nlevels == each.name.count(":") + 1 else index.names
            )
            found[each.name] = pd.Series(values, index, name=each.name)
            with suppress(TypeError):  # Labels of mixed types have no order.
                found[each.name] = found[each.name].sort_index()
        return found

    def _absorbed(self, name: str) -> Absorption:
        if self.model._absorption is None:
            raise AttributeError(f"{name} needs a model with absorb=.")
        return self.model._absorption

    @cache_readonly
    def uncentered_tss(self) -> float:
        """The weighted sum of squares of the outcome."""
        if self.model._absorption is None:
            return super().uncentered_tss
        return np.sum(self.model.whiten(self.model.endog) ** 2)

    @property
    def effects(self) -> Floats:
        """With absorbed effects, Q'y of the partialled design, which ``anova_lm`` looks for."""
        if self.model._absorption is None:
            raise AttributeError("effects")
        if not len(self.params):
            raise ValueError("sequential ANOVA needs a regressor: write the effects as C(...).")
        return np.linalg.qr(self.model.wexog)[0].T @ self.model.wendog

    def _abat_diagonal(self, a: Floats, b: Floats) -> Floats:
        """The leverages that statsmodels uses for HC2 and HC3."""
        leverage = super()._abat_diagonal(a, b)
        if self.model._absorption is None:
            return leverage
        rows = replace(rows_of(self.model), effects=self.model._absorbed_codes)
        leverage += self.model._absorption.leverage(rows)
        return np.where(leverage > 1 - 1e-10, 0, leverage)  # Such a row has no residual.

    def predict(
        self, exog: NewRows = None, transform: bool = True, *args: Any, **kwargs: Any
    ) -> Floats | pd.Series:
        """As in statsmodels.

        With absorbed effects, ``exog`` must hold their columns, or ``absorb=`` give their labels.
        """
        if self.model._absorption is not None:
            rows = AbsorbedRows.of(self, exog, transform, kwargs.pop("absorb", None))
            return rows.means if rows.index is None else pd.Series(rows.means, rows.index)
        return super().predict(exog, transform, *args, **kwargs)

    def _transform_predict_exog(
        self, exog: NewRows, transform: bool = True
    ) -> tuple[Floats | None, pd.Index | None]:
        return (None, None) if exog is None else new_rows(self, exog, transform)

    def get_prediction(
        self,
        exog: NewRows = None,
        transform: bool = True,
        weights: ArrayLike | None = None,
        row_labels: ArrayLike | None = None,
        **kwargs: Any,
    ) -> PredictionResults:
        """As in statsmodels. For the new covariance types, with their degrees of freedom."""
        exog, within = for_prediction(self.model, exog), None
        if self.model._absorption is None:
            require_design(self.model, transform and exog is not None)
            predicted = super().get_prediction(exog, transform, weights, row_labels, **kwargs)
        else:
            predicted, within = absorbed_prediction(
                self, exog, transform, weights, row_labels, kwargs.get("absorb")
            )

        def contrasts() -> Floats:
            if within is not None:
                return within
            return self.model.exog if exog is None else new_rows(self, exog, transform)[0]

        if self.use_t and self._predicts_with_own_df():
            predicted.df = prediction_df(self, contrasts)
            predicted.dist_args = (predicted.df,)
        if self._inference and self._inference.cov_type in ("cluster-hansen", "twoway-jk"):
            predicted = _as_tested(predicted, self._inference.covariance, contrasts(), self.use_t)
        return predicted

    def _predicts_with_own_df(self) -> bool:
        """statsmodels' own types keep its intervals, with the residual degrees of freedom."""
        return self._inference is not None and not COV_TYPES[self._inference.cov_type].stock


class _ScaledPrediction(PredictionResults):
    """Its intervals divide the mean's standard error by ``scales``, as t tests do."""

    scales: Floats

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Floats:
        variances = self.var_pred / self.scales**2 + obs * self.var_resid
        return t_intervals(self.predicted, np.sqrt(variances), self.df, alpha)


def _as_tested(
    predicted: PredictionResults, covariance: Covariance, rows: Floats, use_t: bool
) -> PredictionResults:
    """For the types whose test of a combination does not follow from ``cov_params`` alone."""
    if len(rows) != len(predicted.predicted):  # statsmodels dropped the rows with missing values.
        rows = rows[~np.isnan(rows).any(axis=1)]
    predicted.var_pred = covariance.variances(rows)
    if covariance.satterthwaite and use_t:
        predicted.__class__ = _ScaledPrediction
        predicted.scales = covariance.satterthwaite.scales(rows)
    return predicted


def absorbed_prediction(
    results: Predictions,
    exog: NewRows,
    transform: bool,
    weights: ArrayLike | None,
    row_labels: ArrayLike | None,
    absorb: ColumnsLike | None,
) -> tuple[PredictionResults, Floats]:
    """Predictions whose variance takes each level's mean outcome as known, and their contrasts."""
    model = results.model
    rows = AbsorbedRows.of(results, exog, transform, absorb)
    mean, within, index = rows.means, rows.within, rows.index
    if exog is None:
        index, weights = model.data.row_labels, model.weights if weights is None else weights
    variance = np.einsum("ij,ij->i", within @ results.cov_params(), within)
    warn(
        CovarianceWarning(
            "These intervals leave out the sampling error of the absorbed effects. Write the "
            "effects as C(...) to include it."
        )
    )
    noise = results.scale / (1 if weights is None else np.asarray(weights))
    labels = index if row_labels is None else row_labels
    distribution = "t" if results.use_t else "norm"
    return PredictionResults(mean, variance, noise, results.df_resid, distribution, labels), within


def prediction_df(results: Predictions, contrasts: Callable[[], Floats]) -> float | Floats:
    """The covariance's df; or each row's own, or with very many rows the coefficients' least.

    ``contrasts`` is a function that gives the rows, since few types need them.
    """
    inference = results._inference
    if inference is None or (satterthwaite := inference.covariance.satterthwaite) is None:
        return results._df
    rows = contrasts()
    if len(rows) * satterthwaite.factors.size > _MOST_WORK:
        return inference.df.min()
    if results.model._absorption is None:  # statsmodels has dropped the rows with missing values.
        rows = rows[~np.isnan(rows).any(axis=1)]
    return satterthwaite.each(np.nan_to_num(rows))
