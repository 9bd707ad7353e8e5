"""A result's absorbed effects, and the fitted values and predictions of linear models."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.regression._prediction import PredictionResults

from ..._estimators import COV_TYPES
from ..._estimators.covariance import Contrasts
from ..._estimators.wald import t_intervals
from ..._fits.fit import Estimates
from ..._saved import Saved
from ..._sums.fixed_effects.absorption import Absorption
from ..._sums.sample import Dimension
from ..._thresholds.inference import FULL_LEVERAGE, MOST_PREDICTION_WORK
from ..._typing import ColumnsLike, Floats
from ..._warnings import CovarianceWarning, warn
from ..formula.from_formula import for_prediction
from ..models.model_rows import rows_of, shallow_copy
from .anova import sequential_effects
from .base import BaseResults, cache_readonly
from .delta_method import JacobianRecorder, contrasts_of
from .new_rows import AbsorbedRows, NewRows, new_rows, require_design


class ResultsWithEffects(BaseResults):
    """The part of a result, of least squares or of a likelihood, that reads absorbed effects."""

    @property
    def fixed_effects(self) -> dict[str, pd.Series]:
        """Each absorbed set's estimated effects, by label.

        The first set holds the intercept, and each other has a weighted mean of 0. Varying slopes
        follow, under names such as ``"state[year]"``; their set's effects are those at year 0.
        """
        absorption = self._absorbed("fixed_effects")
        sets = zip(absorption.dimensions, absorption.by_level(self.params), strict=True)
        found = {each.name: _by_label(each, values) for each, values in sets}
        estimates = absorption.slopes_by_level(self.params)
        for slope, name, values in zip(
            absorption.slopes, absorption.slope_names, estimates, strict=True
        ):
            found[name] = _by_label(absorption.dimensions[slope.index], values).rename(name)
        return found

    def _absorbed(self, name: str) -> Absorption:
        """The absorbed effects, which the attribute ``name`` cannot do without."""
        if self.model._absorption is None:
            raise AttributeError(
                f"{name} needs a model with absorb=. The effects of dummies written as C(...) are "
                "in params."
            )
        return self.model._absorption

    def _estimates(self) -> Estimates:
        estimates, absorption = super()._estimates(), self.model._absorption
        if absorption is None:
            return estimates
        return replace(
            estimates,
            absorbed=absorption.dimensions,
            absorbed_slopes=absorption.slope_names,
            notes=(*estimates.notes, *self._singletons()),
        )

    def _singletons(self) -> list[str]:
        """The note on rows that are alone in a level of the absorbed effects, if there are any."""
        dropped, absorption = self.model._n_singletons_dropped, self.model._absorption
        if dropped:
            return [f"{dropped:,} singleton rows were dropped."]
        if absorption.effects.alone is None:
            return []
        effects = absorption.effects
        sets = zip(effects.names, effects.split(absorption.effects.alone), strict=True)
        counts = ", ".join(f"{alone.sum():,} in {name}" for name, alone in sets if alone.any())
        return [f"Singletons, rows alone in their level, are kept and count in N: {counts}."]


def _by_label(dimension: Dimension, effects: Floats) -> pd.Series:
    """One set's effects, sorted by label. Crossed columns each name a level of the index."""
    index = pd.Index(dimension.labels.tolist())
    columns = dimension.name.split(":")
    if index.nlevels == len(columns):
        index.names = columns
    series = pd.Series(effects, index, name=dimension.name)
    with suppress(TypeError):  # Labels of mixed types have no order.
        return series.sort_index()
    return series


class Predictions(ResultsWithEffects):
    """The part of a linear result that must know of absorbed effects to fit or predict a row."""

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

    @cache_readonly
    def uncentered_tss(self) -> float:
        """The weighted sum of squares of the outcome."""
        if self.model._absorption is None:
            return super().uncentered_tss
        return np.sum(self.model.whiten(self.model.endog) ** 2)

    @property
    def effects(self) -> Floats:
        """Q'y of the design, which a sequential ``anova_lm`` looks for.

        It exists only where statsmodels' own would be wrong: with absorbed effects, or with
        collinear columns.
        """
        model, solution = self.model, self.model._solution
        if model._absorption is None and (solution is None or solution.identified.all()):
            raise AttributeError("effects")
        if not len(self.params):
            raise ValueError("sequential ANOVA needs a regressor: write the effects as C(...).")
        return sequential_effects(model.wexog, model.wendog, solution, self._estimates().layout)

    def _abat_diagonal(self, a: Floats, b: Floats) -> Floats:
        """The leverages that statsmodels uses for HC2 and HC3."""
        leverage = super()._abat_diagonal(a, b)
        if self.model._absorption is None:
            return leverage
        rows = replace(rows_of(self.model), effects=self.model._absorbed_codes)
        leverage += self.model._absorption.leverage(rows)
        return np.where(leverage > FULL_LEVERAGE, 0, leverage)  # Such a row has no residual.

    def predict(
        self, exog: NewRows = None, transform: bool = True, *args: Any, **kwargs: Any
    ) -> Floats | pd.Series:
        """Predict the outcome, with any absorbed effects.

        Parameters
        ----------
        exog : DataFrame or array, optional
            The new rows. By default, the model's own.
        transform : bool
            Whether ``exog`` holds the formula's variables. If False, it is a design matrix.
        *args, **kwargs
            ``absorb`` gives the effects' labels, if ``exog`` does not hold their columns. A level
            that the fit did not see gives NaN, with a warning.

        Returns
        -------
        Series or ndarray
            A prediction for each row.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> res = smc.ols("invest ~ value | firm", data).fit()
        >>> res.predict(data.head(2)).round(1).tolist()
        [369.7, 670.3]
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
        """Predict the outcome, with standard errors and intervals under the result's covariance.

        The sampling error of any absorbed effects is left out, and a warning says so.

        Parameters
        ----------
        exog : DataFrame or array, optional
            The new rows. By default, the model's own.
        transform : bool
            Whether ``exog`` holds the formula's variables. If False, it is a design matrix.
        weights : array, optional
            The new rows' weights, for the intervals of single observations.
        row_labels : list, optional
            Labels for the rows of the table.
        **kwargs
            ``absorb``, as for `predict`.

        Returns
        -------
        PredictionResults
            statsmodels' predictions, with ``summary_frame()`` and ``conf_int()``.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> res.get_prediction(data.head(2)).se_mean.round(1)
        array([62.8, 85.7])
        """
        exog = for_prediction(self.model, exog)
        if self.model._absorption is None:
            require_design(self.model, transform and exog is not None)
            recorder = JacobianRecorder(self)
            stock: Any = super(Predictions, recorder.stand_in)
            predicted = stock.get_prediction(exog, transform, weights, row_labels, **kwargs)
            rows = recorder.jacobian
        else:
            predicted, rows = absorbed_prediction(
                self, exog, transform, weights, row_labels, kwargs.get("absorb")
            )
        assert rows is not None
        covariance = self._covariance
        if self.use_t and not self._predicts_with_residual_df():
            predicted.df = covariance.df
            predicted.dist_args = (covariance.df,)
        has_own_tests = self.use_t and covariance.satterthwaite is not None
        if covariance.matrix_suffices() and not has_own_tests:
            return predicted
        contrasts = contrasts_of(self, rows, "predictions")
        predicted.var_pred = contrasts.variances
        return _with_own_tests(predicted, contrasts) if has_own_tests else predicted

    def _predicts_with_residual_df(self) -> bool:
        """Whether the type is one of statsmodels', whose intervals ignore the clusters' number."""
        return self._inference is None or COV_TYPES[self._inference.cov_type].stock


class _ScaledPrediction(Saved, PredictionResults):
    """Predictions whose intervals divide the mean's standard error by ``scales``, as tests do."""

    scales: Floats

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Floats:
        variances = self.var_pred / self.scales**2
        if obs:
            variances = variances + self.var_resid
        return t_intervals(self.predicted, np.sqrt(variances), self.df, alpha)


def _with_own_tests(predicted: PredictionResults, contrasts: Contrasts) -> PredictionResults:
    """The predictions with each row's Satterthwaite df, and its scale.

    With very many rows, all of them take the least of the coefficients' df.
    """
    covariance = contrasts.covariance
    assert covariance.satterthwaite is not None
    if len(contrasts.rows) * covariance.satterthwaite.work > MOST_PREDICTION_WORK:
        predicted.df = covariance.of_coefficients().df.min()
    else:
        predicted.df = contrasts.df
    predicted.dist_args = (predicted.df,)
    scales = contrasts.scales
    if (scales != 1).any():
        predicted = shallow_copy(predicted, _ScaledPrediction)
        predicted.scales = scales
    return predicted


def absorbed_prediction(
    results: Predictions,
    exog: NewRows,
    transform: bool,
    weights: ArrayLike | None,
    row_labels: ArrayLike | None,
    absorb: ColumnsLike | None,
) -> tuple[PredictionResults, Floats]:
    """Predictions whose variance takes each level's mean outcome as known, and their contrasts.

    As from statsmodels, their variances are those of the plain matrix.
    """
    model = results.model
    rows = AbsorbedRows.of(results, exog, transform, absorb)
    if row_labels is None:
        row_labels = model.data.row_labels if exog is None else rows.index
    if weights is None:
        weights = model.weights if exog is None else 1
    variances = np.einsum("ij,ij->i", rows.within @ results.cov_params(), rows.within)
    warn(
        CovarianceWarning(
            "These intervals leave out the sampling error of the absorbed effects. Write the "
            "effects as C(...) to include it."
        )
    )
    noise = results.scale / np.asarray(weights)
    distribution = "t" if results.use_t else "norm"
    df = results.df_resid
    return PredictionResults(
        rows.means, variances, noise, df, distribution, row_labels
    ), rows.within
