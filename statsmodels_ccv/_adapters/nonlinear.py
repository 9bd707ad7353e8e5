"""Each row's influence in statsmodels' GLM, discrete, IV2SLS and GMM results."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.discrete import discrete_model as discrete
from statsmodels.genmod.generalized_linear_model import GLM, GLMResults
from statsmodels.sandbox.regression.gmm import GMM, IV2SLS

from .._inputs.labels import Labels
from .._sums.least_squares import least_squares
from .._sums.rows import Rows
from .._sums.sample import Sample
from .._typing import Floats
from .design import MemoryDesign
from .model_rows import shallow_copy

_DISCRETE = (
    discrete.Logit,
    discrete.Probit,
    discrete.Poisson,
    discrete.NegativeBinomial,
    discrete.NegativeBinomialP,
    discrete.GeneralizedPoisson,
)
SUPPORTED = "OLS, WLS, GLM, Logit, Probit, Poisson, negative binomial, IV2SLS and GMM"


class ScoreDesign(MemoryDesign):
    """A model known only by its scores and its bread."""

    least_squares = False

    def __init__(self, results: Any) -> None:
        model = results.model
        if not is_supported(results):
            raise TypeError(
                f"{type(results).__name__} of {type(model).__name__} is not supported. Clustered "
                f"standard errors work on unpenalised, unconstrained fits of {SUPPORTED}."
            )
        if model.endog is None:
            raise ValueError("the data were removed from this result: fit the model again.")
        names = list(model.data.param_names)
        super().__init__(model, names)
        scores, bread = _scores_and_bread(results)
        if not (np.isfinite(scores).all() and np.isfinite(bread).all()):
            raise ValueError("the fit's scores are not finite: check that it converged.")
        # As for least squares, rotate the scores so that no sum depends on the regressors' units.
        rotation = least_squares(Rows(scores, np.zeros(len(scores)))).basis
        rotated = scores @ rotation
        self.basis = bread @ (scores.T @ rotated)
        lengths = np.linalg.norm(rotated, axis=1)
        self.rows = Rows(rotated / np.where(lengths > 0, lengths, 1)[:, None], lengths)
        self.frequencies = getattr(model, "freq_weights", np.ones(len(scores)))
        weights = self.frequencies * getattr(model, "var_weights", 1)
        if not np.all(weights > 0):
            self.positive, self.n_weightless = weights > 0, int(np.sum(weights == 0))

    def _sample(self, labels: Labels | None, shared: bool, keep_weightless: bool) -> Sample:
        rows, dimensions = self._clustered(self.rows, labels, shared, keep_weightless)
        counted = slice(None) if self.positive is None or keep_weightless else self.positive
        frequencies = self.frequencies[counted]
        if labels is None:  # A row that stands for f rows holds f of their squares, not f squared.
            rows = replace(rows, y=rows.y / np.sqrt(np.where(frequencies > 0, frequencies, 1)))
        nobs = round(frequencies.sum())
        return Sample(rows, self.basis, self.names, nobs, dimensions, least_squares=False)


def is_supported(results: Any) -> bool:
    model = results.model
    if hasattr(results, "constraints") or hasattr(results, "trimmed"):
        return False
    if type(model) is GLM:
        return isinstance(results, GLMResults) and getattr(results, "method", "") != "elastic_net"
    fitted = hasattr(results, "cov_params")
    return fitted and (type(model) in _DISCRETE or isinstance(model, IV2SLS | GMM))


def _scores_and_bread(results: Any) -> tuple[Floats, Floats]:
    """h_i and the inverse of minus the derivative of their sum (Cameron et al. 2011)."""
    model, params = results.model, np.asarray(results.params)
    if isinstance(model, IV2SLS):
        fitted = np.asarray(results.exog_hat)
        return fitted * (model.endog - model.exog @ params)[:, None], results.normalized_cov_params
    if isinstance(model, GMM):
        moments, gradient = np.asarray(model.momcond(params)), model.gradient_momcond(params)
        weighted = np.asarray(results.weights) @ gradient
        return moments @ weighted, -_invert(gradient.T @ weighted) / len(moments)
    if isinstance(model, GLM):
        hessian = model.hessian(params, scale=1, observed=True)
        return model.score_obs(params, scale=1), _invert(-hessian)
    if hasattr(model, "_transparams"):  # The fit may have left alpha on the log scale.
        model = shallow_copy(model)
        model._transparams = False
    return model.score_obs(params), _invert(-model.hessian(params))


def _invert(matrix: Floats) -> Floats:
    lengths = np.sqrt(np.abs(np.diag(matrix)))
    scaled = matrix / np.outer(lengths, lengths) if lengths.all() else matrix
    if np.linalg.cond(scaled) > 1e14:
        raise ValueError(
            "the model's regressors are collinear: drop the redundant ones, and refit."
        )
    return np.linalg.inv(scaled) / np.outer(lengths, lengths)
