"""Fitted values and predictions, given absorbed effects or special degrees of freedom."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Model, Results
from statsmodels.regression._prediction import PredictionResults

from .._estimators import COV_TYPES
from .._inputs.alignment import Alignment, to_pandas
from .._inputs.labels import crossed, encode, positions_in
from .._sums.absorption import Absorption
from .._sums.effects import look_up
from .._typing import ColumnsLike, Floats, Ints, Mask
from .._warnings import CovarianceWarning, InputWarning, listing, warn
from .base import BaseResults, cache_readonly
from .formulas import for_prediction
from .model_rows import rows_of
from .specs import SPEC

NewRows: TypeAlias = pd.DataFrame | ArrayLike | None
"""Data for the formula, or rows of the design. None stands for the model's own."""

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
            _require_design(self.model, transform and exog is not None)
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
        return predicted

    def _predicts_with_own_df(self) -> bool:
        """statsmodels' own types keep its intervals, with the residual degrees of freedom."""
        return self._inference is not None and not COV_TYPES[self._inference.cov_type].stock


def _require_design(model: Model, transform: bool) -> None:
    if transform and hasattr(model, "formula") and getattr(model.data, SPEC, None) is None:
        raise ValueError(
            "this result was saved without its formula's design, which calls a function that could "
            "not be saved or found. Pass the design matrix with transform=False, or fit again."
        )


def new_rows(
    results: Predictions, exog: NewRows, transform: bool
) -> tuple[Floats, pd.Index | None]:
    """The design matrix of new data, and its row labels."""
    model = results.model
    _require_design(model, transform)
    if model.exog is None and np.asarray(exog).ndim == 1 and not hasattr(model, "formula"):
        exog = np.asarray(exog).reshape(-1, len(results.params))
    exog = for_prediction(model, exog)
    if not len(results.params) and isinstance(exog, pd.DataFrame):
        return np.empty((len(exog), 0)), exog.index
    matrix, index = Results._transform_predict_exog(results, exog, transform)
    return (model._absorption.without_absorbed(matrix) if model._absorption else matrix), index


@dataclass(frozen=True)
class AbsorbedRows:
    means: Floats
    """The predictions; NaN where the fit does not determine one."""
    within: Floats
    """The regressors, less their own effects."""
    index: pd.Index | None

    @classmethod
    def of(
        cls, results: Predictions, exog: NewRows, transform: bool, absorb: ColumnsLike | None
    ) -> AbsorbedRows:
        model, absorption = results.model, results.model._absorption
        if exog is None:
            if model.exog is None:
                raise ValueError(
                    "the data were removed from this result: pass the rows to predict."
                )
            matrix, codes, index = model.exog, model._absorbed_codes, None
        else:
            matrix, index = new_rows(results, exog, transform)
            codes = _codes_in(absorption, exog, absorb, len(matrix))
        own = absorption.of_regressors(codes)
        means = matrix @ results.params + absorption.fitted(results.params, codes)
        if exog is not None:
            sizes = abs(matrix) + abs(absorption.table[:, :-1]).max(axis=0)
            estimable = model._solution.estimable(matrix - own, sizes)
            means[_undetermined(absorption, codes, estimable | np.isnan(means))] = np.nan
        return cls(means, matrix - own + 0 * means[:, None], index)


def _codes_in(
    absorption: Absorption, exog: NewRows, absorb: ColumnsLike | None, nobs: int
) -> tuple[Ints, ...]:
    """The fitted levels' codes in new data, or -1: from ``absorb``, or else from its columns."""
    frame = to_pandas(exog)
    alignment = Alignment(nobs, frame=frame if hasattr(frame, "keys") else None)
    names = list(absorption.effects.names)
    needed = [part for name in names for part in crossed(name, alignment.has_column)]
    if absorb is None and not all(map(alignment.has_column, needed)):
        raise ValueError(
            f"predictions need each row's level of {listing(names)}: include those columns in the "
            "new data, or pass their values as absorb=."
        )
    labels = encode(names if absorb is None else absorb, alignment, "absorb", keep_missing=True)
    if len(labels.codes) != len(names):
        raise ValueError(f"absorb must hold one column for each of {listing(names)}.")
    codes = []
    for fitted, new, code in zip(
        absorption.dimensions, labels.dimensions, labels.codes, strict=True
    ):
        numbers = positions_in(fitted.labels, new.labels)
        if (numbers < 0).any():
            message = f"{fitted.name!r} has levels that the fit did not see"
            warn(
                InputWarning(f"{message}: {listing(new.labels[numbers < 0])}. Their rows are NaN.")
            )
        codes.append(np.append(numbers, -1)[code])
    return tuple(codes)


def _undetermined(absorption: Absorption, codes: tuple[Ints, ...], estimable: Mask) -> Mask:
    """The rows with an unknown level, or with an unidentified combination, which warns."""
    effects, unknown = absorption.effects, np.min(codes, axis=0) < 0
    free = abs(look_up(effects.sizes, effects.unidentified(), codes)[:, 0]) > 1e-6
    unidentified = (free | ~estimable) & ~unknown
    if unidentified.any():
        warn(
            InputWarning(
                f"{unidentified.sum():,} predictions are NaN, since the fit does not identify "
                "them: no chain of its rows links their levels, or they give a collinear regressor "
                "a value that it could not have there."
            )
        )
    return unknown | unidentified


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
    """The covariance's df; for CR2 each row's own, or with very many rows the coefficients' least.

    ``contrasts`` is a function that gives the rows, since only CR2 needs them.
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
