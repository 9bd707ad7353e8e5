"""The results of likelihood models with absorbed fixed effects."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults

from ..._fits.fit import Estimates
from ..._fits.scores import Scores
from ..._inputs.alignment import to_pandas
from ..._inputs.keywords import type_name
from ..._typing import ColumnsLike, Floats, Keywords
from ..models.likelihood_checks import warnings_of_bias
from ..models.model_rows import shallow_copy
from ..models.with_effects import ignoring_effects
from ..results.base import cache_readonly
from ..results.new_rows import AbsorbedRows, NewRows, warn_of_omitted_offsets, with_named_offsets
from ..results.nonlinear import (
    GLMResults,
    LikelihoodResults,
    LogitResults,
    PoissonResults,
    ProbitResults,
)
from ..results.prediction import ResultsWithEffects
from .problem import Problem
from .scores import absorbed_scores, incidental_parameters, profiled


def refusal(name: str) -> Any:
    """A method to stand in for one of statsmodels' that would be wrong without the dummies."""

    def refuse(self: object, *args: object, **kwargs: object) -> NoReturn:
        """Not available with absorbed effects."""
        raise ignoring_effects(name)

    return refuse


class AbsorbedResults(LikelihoodResults, ResultsWithEffects):
    """What the results of GLM and the discrete models share when effects are absorbed."""

    @classmethod
    def of(cls, model: Any, problem: Problem, n_steps: int) -> AbsorbedResults:
        """The result of a model that has just been maximised, with the nonrobust covariance."""
        raise NotImplementedError

    def _scores(self) -> Scores:
        return replace(absorbed_scores(self), hc1_is_hc0=self._hc1_is_hc0)

    def _warnings_of_bias(self) -> tuple[Warning, ...]:
        on_index = self.model._on_index(self.model._index(self.params))
        return (*warnings_of_bias(on_index, np.ones(1)), *incidental_parameters(self.model))

    def _estimates(self) -> Estimates:
        estimates, model = super()._estimates(), self.model
        notes = list(estimates.notes)
        if model._n_separated:
            notes.append(
                f"{model._n_separated:,} separated rows were dropped: the effects or the "
                "regressors predict their outcome perfectly."
            )
        return replace(estimates, identified=model._solution.identified, notes=tuple(notes))

    def _delegate(self, cov_type: str, use_t: bool, options: Keywords) -> None:
        if type_name(cov_type) == "nonrobust":
            super()._delegate(cov_type, use_t, options)
            return
        model = self.model
        self.model = profiled(model, self.params)[0]
        super()._delegate(cov_type, use_t, options)
        self.model = model
        if self.cov_kwds.get("use_correction"):
            # statsmodels' HAC corrections divide by N - K, and its K lacks the absorbed effects.
            df = self.nobs - len(self.params)
            self.cov_params_default = self.cov_params_default * df / (df - model._absorption.rank)

    def predict(
        self,
        exog: NewRows = None,
        transform: bool = True,
        *,
        absorb: ColumnsLike | None = None,
        **kwargs: Any,
    ) -> Floats | pd.Series | pd.DataFrame:
        """Predict the outcome's mean, with the absorbed effects.

        Parameters
        ----------
        exog : DataFrame or array, optional
            The new rows. By default, the model's own.
        transform : bool
            Whether ``exog`` holds the formula's variables. If False, it is a design matrix.
        absorb : array, Series or DataFrame, optional
            The effects' labels, if ``exog`` does not hold their columns. A level that the fit did
            not see, or dropped, gives NaN.
        **kwargs
            statsmodels' other arguments, such as ``which``, ``offset`` and ``exposure``.

        Returns
        -------
        Series or ndarray
            A prediction for each row.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> res = smc.poisson("invest ~ value | firm", data).fit()
        >>> res.predict(data.head(2)).round(1).tolist()
        [341.4, 651.2]
        """
        kwargs = with_named_offsets(self.model, to_pandas(exog), kwargs)
        if exog is None:
            return self.model.predict(self.params, **kwargs)
        rows = AbsorbedRows.of(self, exog, transform, absorb)
        warn_of_omitted_offsets(self.model, kwargs)
        model = self.model._on_index(rows.means)
        predicted = np.asarray(model.predict(np.ones(1), model.exog, **kwargs))
        if rows.index is None:
            return predicted
        labelled: Callable[..., Any] = pd.Series if predicted.ndim == 1 else pd.DataFrame
        return labelled(predicted, rows.index)

    get_prediction = refusal("get_prediction")
    get_margeff = refusal("get_margeff")
    get_influence = refusal("get_influence")
    get_hat_matrix_diag = refusal("get_hat_matrix_diag")
    get_distribution = refusal("get_distribution")
    get_diagnostic = refusal("get_diagnostic")
    score_test = refusal("score_test")


class AbsorbedGLMResults(AbsorbedResults, GLMResults):
    """statsmodels' results of a GLM, with absorbed effects."""

    @classmethod
    def of(cls, model: Any, problem: Problem, n_steps: int) -> AbsorbedResults:
        params = model._solution.params.copy()
        model.mu = model.predict(params)
        model.scale = model.estimate_scale(model.mu)
        # statsmodels' IRLS reports the inverse of the expected information.
        model.weights = problem.weights * model.family.weights(model.mu)
        basis = model._solution.basis
        if not problem.is_canonical:
            basis = problem.regress(problem.y, model.weights).solution.basis
        results = cls(model, params, basis @ basis.T, model.scale)
        results.method = "IRLS"
        results.mle_settings = {"optimizer": "IRLS"}
        results.fit_history = {"iteration": n_steps}
        results.converged = True
        return results


class AbsorbedDiscreteResults(AbsorbedResults):
    """What the results of Poisson, logit and probit models share when effects are absorbed."""

    @classmethod
    def of(cls, model: Any, problem: Problem, n_steps: int) -> AbsorbedResults:
        basis = model._solution.basis
        fit = LikelihoodModelResults(model, model._solution.params.copy(), basis @ basis.T)
        fit.mle_retvals = {"converged": True, "iterations": n_steps}
        fit.mle_settings = {"optimizer": "IRLS"}
        return cls(model, fit)

    @cache_readonly
    def fittedvalues(self) -> Floats:
        """The linear predictor with the effects; as in statsmodels, without offset or exposure."""
        return self.model._index(self.params)

    @cache_readonly
    def llf(self) -> float:
        """The log-likelihood."""
        return self.model._on_index(self.model._index(self.params)).loglike(np.ones(1))

    @cache_readonly
    def llnull(self) -> float:
        """The log-likelihood with only a constant, and so without the effects."""
        stand_in = shallow_copy(self)
        stand_in.model = shallow_copy(self.model, self.model._plain)
        return super(AbsorbedDiscreteResults, stand_in).llnull


class AbsorbedPoissonResults(AbsorbedDiscreteResults, PoissonResults):
    pass


class AbsorbedLogitResults(AbsorbedDiscreteResults, LogitResults):
    pass


class AbsorbedProbitResults(AbsorbedDiscreteResults, ProbitResults):
    pass
