"""The scores and the bread of statsmodels' GLM, discrete and GMM models."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.discrete.discrete_model import Logit, Poisson, Probit
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.sandbox.regression.gmm import GMM, IVGMM, GMMResults

from ..._fits.scores import Scores, WorkingRegression, diverging, not_converged
from ..._sums.regression.least_squares import orthonormaliser
from ..._sums.regression.precision import SINGLE, is_single
from ..._sums.rows import Rows
from ..._typing import Floats
from .model_rows import shallow_copy

_UNSOLVED = 0.01
"""A score statistic above this puts the solution over a tenth of a standard error away."""


def reports_convergence(results: LikelihoodModelResults) -> bool:
    returned = getattr(results, "mle_retvals", None) or {}
    return bool(returned.get("converged", getattr(results, "converged", True)))


def likelihood_scores(results: LikelihoodModelResults) -> Scores:
    """The scores, and the inverse of minus the observed Hessian (Cameron et al. 2011)."""
    model, params = shallow_copy(results.model), np.asarray(results.params)
    model._transparams = False  # The fit may have left a dispersion on the log scale.
    x, n_extra = model.exog, len(params) - model.exog.shape[1]
    slopes, curvatures = _index_derivatives(model, params)
    _require_finite(slopes, curvatures)
    root = np.sqrt(np.abs(curvatures))
    residuals = np.divide(slopes, root, out=np.zeros_like(root), where=root > 0)
    rows = Rows(np.pad(x * root[:, None], [(0, 0), (0, n_extra)]), residuals, root)
    working = WorkingRegression.of(rows, np.pad(SINGLE * is_single(x), (0, n_extra + 1)))

    # In the working regression's coordinates the Hessian is near the identity, and has full rank.
    basis = working.solution.basis[: x.shape[1]]
    if n_extra:
        each, basis = model.score_obs(params), block_diag(basis, np.eye(n_extra))
        information = -basis.T @ model.hessian(params) @ basis
    else:
        each, rotated = x * slopes[:, None], x @ basis
        information = (rotated.T * curvatures) @ rotated
    _require_finite(each, information)
    bread = basis @ _invert(information) @ basis.T
    cautions = _convergence(results, working)
    scores = Scores("likelihood", each, bread, basis.shape[1], working, cautions)
    misses = np.linalg.norm(model.endog - model.predict(params))
    scores = replace(scores, is_exact=bool(misses < 1e-10 * np.linalg.norm(model.endog)))
    if not isinstance(model, GLM):
        return scores
    frequencies = None if np.all(model.freq_weights == 1) else np.asarray(model.freq_weights)
    return replace(scores, weights=np.asarray(model.iweights), frequencies=frequencies)


def _convergence(
    results: LikelihoodModelResults, working: WorkingRegression
) -> tuple[Warning, ...]:
    if not reports_convergence(results) or working.unexplained > _UNSOLVED:
        return (not_converged(),)
    # Under separation the scores vanish, yet each Newton step still moves some index by about 1.
    x = results.model.exog
    step, params = working.solution.params[: x.shape[1]], np.asarray(results.params)[: x.shape[1]]
    if np.abs(x @ step).max() < 0.5 + 1e-3 * np.abs(x @ params).max():
        return ()
    moving = np.flatnonzero(np.abs(step) * np.abs(x).max(axis=0) > 0.1)
    return (diverging(results.model.exog_names[j] for j in moving),)


def _index_derivatives(model: LikelihoodModel, params: Floats) -> tuple[Floats, Floats]:
    """Each row's first derivative in its linear index, and minus its second."""
    if isinstance(model, GLM):
        with np.errstate(invalid="ignore", divide="ignore"):  # statsmodels divides by the weights.
            curvatures = model.hessian_factor(params, scale=1, observed=True)
        return model.score_factor(params, scale=1), np.where(model.iweights > 0, curvatures, 0)
    if isinstance(model, Logit | Probit | Poisson):
        return model.score_factor(params), -model.hessian_factor(params)
    # The models with a dispersion offer neither, so move the index of a copy by its intercept.
    k, index = model.exog.shape[1], shallow_copy(model)
    index.offset = model.exog @ params[:k] + getattr(model, "offset", 0)
    index.exog = np.ones((len(model.exog), 1))
    below, at, above = (index.score_obs(np.r_[step, params[k:]])[:, 0] for step in (-1e-5, 0, 1e-5))
    return at, (below - above) / 2e-5


def moment_scores(results: GMMResults) -> Scores:
    """-(A'WA)^-1 A'W h_i, for the moments h, their derivative A and the weighting matrix W."""
    model, params = results.model, np.asarray(results.params)
    moments = np.asarray(model.momcond(params))
    _require_finite(moments)
    gradient = _moment_gradient(model, params, moments)
    weighted = np.asarray(results.weights) @ gradient
    each, bread = moments @ weighted, -_invert(gradient.T @ weighted) / len(moments)
    # Continuous updating solves other equations, which count the derivative of W too.
    solved = hasattr(model, "_weights_cu")
    solved = solved or WorkingRegression.of(Rows(each, np.ones(len(each)))).unexplained < _UNSOLVED
    working = None
    if isinstance(model, IVGMM) and type(model).momcond is IVGMM.momcond:
        z = np.asarray(model.instrument, dtype=float)
        basis = orthonormaliser(z)
        fitted = -len(z) * z @ basis @ basis.T @ gradient
        working = WorkingRegression.of(Rows(fitted, np.asarray(model.get_error(params))))
    return Scores(
        "moments", each, bread, len(params), working, () if solved else (not_converged(),)
    )


def _moment_gradient(model: GMM, params: Floats, moments: Floats) -> Floats:
    """The model's own derivative if it has one. statsmodels' steps by 1e-4, whatever the units."""
    if type(model).gradient_momcond is not GMM.gradient_momcond:
        return np.asarray(model.gradient_momcond(params))
    spread, columns = np.linalg.norm(moments, axis=0), []
    for direction, value in zip(np.eye(len(params)), params, strict=True):
        step = 1e-6 * abs(value) or 1e-12
        for attempt in range(8):  # Look for the step that moves the moments by 1e-5 of their size.
            shifted = [model.momcond(params + sign * step * direction) for sign in (1, -1)]
            change = np.asarray(shifted[0] - shifted[1]) / 2
            size = np.max(np.linalg.norm(change, axis=0) / np.where(spread > 0, spread, np.inf))
            if 1e-6 < size < 1e-4 or attempt == 7:
                break
            step *= 1e-5 / max(size, 1e-11) if np.isfinite(size) else 1e-6
        columns.append(change.mean(axis=0) / step)
    return np.column_stack(columns)


def _require_finite(*arrays: Floats) -> None:
    if not all(np.isfinite(each).all() for each in arrays):
        raise ValueError("the fit's scores are not finite: check that it converged.")


def _invert(matrix: Floats) -> Floats:
    lengths = np.sqrt(np.abs(np.diag(matrix)))
    scaled = matrix / np.outer(lengths, lengths) if lengths.all() else matrix
    if np.linalg.cond(scaled) > 1e14:
        raise ValueError(
            "the fit's parameters are not identified at these estimates: check that it converged, "
            "and drop any redundant ones."
        )
    return np.linalg.inv(scaled) / np.outer(lengths, lengths)
