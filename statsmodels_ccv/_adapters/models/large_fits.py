"""statsmodels' default optimisers for a large model, with their sums taken in blocks of rows.

They start where statsmodels does, take the same steps and stop by the same rule, so the results
differ by rounding alone. Any fit that is out of the ordinary is left to statsmodels.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.genmod.generalized_linear_model import GLM, GLMResults, GLMResultsWrapper

from ..._sums.regression.least_squares import least_squares
from ..._sums.rows import Rows, block_slices
from ..._thresholds.fitting import DEVIANCE_SETTLED, MOST_STEPS
from ..._typing import Floats, Keywords
from .derivatives import score_and_hessian
from .model_rows import shallow_copy
from .row_blocks import (
    ONE,
    blocks_of,
    blocks_on_index,
    has_clear_rank,
    is_divisible,
    stock_class,
)


def fit_in_blocks(model: LikelihoodModel, kwargs: Keywords) -> ResultsWrapper | None:
    """What statsmodels' ``fit(**kwargs)`` returns, or None if statsmodels must do the fit.

    Other optimisers, such as BFGS, would magnify the difference in rounding. So would collinearity,
    which the caller must have ruled out.
    """
    if not is_divisible(model):
        return None
    if not isinstance(model, GLM):
        return _newton(model, kwargs) if kwargs.get("method", "newton") == "newton" else None

    options = {key: kwargs[key] for key in kwargs.keys() - {"method", "disp"}}
    is_irls = str(kwargs.get("method", "IRLS")).lower() == "irls"
    if not is_irls or options.keys() - {"start_params", "maxiter", "tol"}:
        return None
    try:
        with np.errstate(all="raise", under="ignore"):
            return _irls(model, **options)
    except (FloatingPointError, np.linalg.LinAlgError):
        return None  # statsmodels meets the same trouble, and reports it in its own words.


def _newton(model: LikelihoodModel, kwargs: Keywords) -> ResultsWrapper:
    """Run statsmodels' own Newton's method on a copy of the model that sums over its blocks."""

    # The optimiser asks for each of these more than once at the same coefficients.
    @lru_cache(maxsize=1)
    def derivatives(*params: float) -> tuple[Floats, Floats]:
        return score_and_hessian(model, np.array(params))

    @lru_cache(maxsize=1)
    def loglike(*params: float) -> float:
        return sum(block.loglike(ONE) for block in blocks_on_index(model, np.array(params)))

    blocks = blocks_of(model)

    def check_prediction(params: Floats) -> None:
        if all(np.allclose(block.predict(params) - block.endog, 0) for block in blocks):
            model._check_perfect_pred(params)

    summing = shallow_copy(model, stock_class(model))
    summing.loglike = lambda params: loglike(*params)
    summing.score = lambda params: derivatives(*params)[0]
    summing.hessian = lambda params: derivatives(*params)[1]
    summing._check_perfect_pred = check_prediction
    fitted = summing.fit(**kwargs)

    fitted._results.model = model
    if fitted.mle_settings["callback"] is check_prediction:
        fitted.mle_settings["callback"] = model._check_perfect_pred
    return fitted


def _irls(
    model: GLM,
    start_params: ArrayLike | None = None,
    maxiter: int = MOST_STEPS,
    tol: float = DEVIANCE_SETTLED,
) -> ResultsWrapper | None:
    """Fit a GLM by iteratively reweighted least squares, step for step as statsmodels does.

    It is None if a step's regressors may be collinear, or if the outcome is predicted perfectly.
    """
    if maxiter < 1:
        return None
    steps = _Reweighting(model)
    if start_params is None:
        start_params = np.zeros(model.exog.shape[1])
        steps.start_from_outcome()
    else:
        steps.move_to(start_params)
    model.scaletype = None
    model.scale = model.estimate_scale(steps.means)
    params, deviances = [np.inf, start_params], [np.inf, steps.deviance()]

    for _ in range(maxiter):
        solution = least_squares(steps.working_rows())
        if not has_clear_rank(solution, len(model.exog)):
            return None
        steps.move_to(solution.params)
        params.append(solution.params)
        deviances.append(steps.deviance())
        if not np.isfinite(deviances[-2:]).all() or steps.predicts_perfectly():
            return None
        model.scale = model.estimate_scale(steps.means)
        converged = bool(abs(deviances[-1] - deviances[-2]) <= tol)
        if converged:
            break

    model.mu, model.weights = steps.means, steps.weights
    inverse = solution.basis @ solution.basis.T
    results = GLMResults(model, solution.params.copy(), inverse, model.scale)
    results.method = "IRLS"
    results.mle_settings = {"wls_method": "lstsq", "optimizer": "IRLS"}
    results.fit_history = {"params": params, "deviance": deviances, "iteration": len(params) - 2}
    results.converged = converged
    return GLMResultsWrapper(results)


class _Reweighting:
    """The rows' values during iteratively reweighted least squares. Each step overwrites them."""

    def __init__(self, model: GLM) -> None:
        nobs = len(model.exog)
        self.model = model
        self.family = model.family
        self.blocks = list(zip(block_slices(nobs), blocks_of(model), strict=True))
        self.index = np.empty(nobs)
        self.means = np.empty(nobs)
        self.weights = np.empty(nobs)
        self.whitened = Rows(np.empty(model.exog.shape, order="F"), np.empty(nobs))

    def start_from_outcome(self) -> None:
        """Take the family's first guess at the means."""
        self.means[:] = self.family.starting_mu(self.model.endog)
        for rows, _ in self.blocks:
            self.index[rows] = self.family.predict(self.means[rows])

    def move_to(self, params: ArrayLike) -> None:
        """Set the index and the means to those of some coefficients."""
        np.dot(self.model.exog, np.asarray(params, dtype=float), out=self.index)
        for rows, block in self.blocks:
            self.index[rows] += block._offset_exposure
            self.means[rows] = self.family.fitted(self.index[rows])

    def working_rows(self) -> Rows:
        """The weighted regression whose coefficients are the next estimates."""
        for rows, block in self.blocks:
            means = self.means[rows]
            self.weights[rows] = block.iweights * block.n_trials * self.family.weights(means)
            root = np.sqrt(self.weights[rows])
            residuals = self.family.link.deriv(means) * (block.endog - means)
            self.whitened.y[rows] = root * (self.index[rows] + residuals - block._offset_exposure)
            np.multiply(block.exog, root[:, None], out=self.whitened.x[rows])
        return self.whitened

    def deviance(self) -> float:
        """The deviance of the means, divided by the model's present scale."""
        by_block = [
            self.family.deviance(
                block.endog,
                self.means[rows],
                block.var_weights,
                block.freq_weights,
                self.model.scale,
            )
            for rows, block in self.blocks
        ]
        return np.sum(by_block)

    def predicts_perfectly(self) -> bool:
        """Whether the means equal the outcome, by statsmodels' test."""
        return all(np.allclose(self.means[rows] - block.endog, 0) for rows, block in self.blocks)
