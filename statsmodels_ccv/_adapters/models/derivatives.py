"""The scores and the bread of statsmodels' GLM, discrete and GMM models."""

from __future__ import annotations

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
from ..._thresholds import fitting
from ..._typing import Floats
from .model_rows import shallow_copy


def reports_convergence(results: LikelihoodModelResults) -> bool:
    """Whether statsmodels' optimiser says that it converged. True if it does not say."""
    returned = getattr(results, "mle_retvals", None) or {}
    return bool(returned.get("converged", getattr(results, "converged", True)))


def likelihood_scores(results: LikelihoodModelResults) -> Scores:
    """The scores, and the inverse of minus the observed Hessian (Cameron et al. 2011)."""
    params = np.asarray(results.params)
    model = shallow_copy(results.model)
    model._transparams = False  # The fit may have left a dispersion on the log scale.
    x = model.exog
    n_dispersions = len(params) - x.shape[1]
    slopes, curvatures = _index_derivatives(model, params)
    _require_finite(slopes, curvatures)
    working = _newton_regression(x, slopes, curvatures, n_dispersions)

    # In the working regression's coordinates the Hessian is near the identity, and has full rank.
    basis = working.solution.basis[: x.shape[1]]
    if n_dispersions:
        row_scores = model.score_obs(params)
        basis = block_diag(basis, np.eye(n_dispersions))
        information = -basis.T @ model.hessian(params) @ basis
    else:
        row_scores = x * slopes[:, None]
        rotated = x @ basis
        information = (rotated.T * curvatures) @ rotated
    _require_finite(row_scores, information)
    bread = basis @ _invert(information) @ basis.T

    weights = frequencies = None
    if isinstance(model, GLM):
        weights = np.asarray(model.iweights)
        if np.any(model.freq_weights != 1):
            frequencies = np.asarray(model.freq_weights)
    return Scores(
        "likelihood",
        row_scores,
        bread,
        basis.shape[1],
        working,
        _convergence_warnings(results, working),
        is_exact=_is_exact(model, params),
        weights=weights,
        frequencies=frequencies,
    )


def _newton_regression(
    x: Floats, slopes: Floats, curvatures: Floats, n_dispersions: int
) -> WorkingRegression:
    """The regression whose coefficients are the next Newton step.

    It is of slope / curvature on x, weighted by the curvature's size. A column of zeros stands for
    each dispersion parameter.
    """
    root = np.sqrt(np.abs(curvatures))
    residuals = np.divide(slopes, root, out=np.zeros_like(root), where=root > 0)
    rows = Rows(np.pad(x * root[:, None], [(0, 0), (0, n_dispersions)]), residuals, root)
    precision = np.pad(np.where(is_single(x), SINGLE, 0.0), (0, n_dispersions + 1))
    return WorkingRegression.of(rows, precision)


def _is_exact(model: LikelihoodModel, params: Floats) -> bool:
    """Whether the predictions equal the outcome, but for rounding."""
    error = np.linalg.norm(model.endog - model.predict(params))
    return bool(error < fitting.EXACT_FIT_TOLERANCE * np.linalg.norm(model.endog))


def _convergence_warnings(
    results: LikelihoodModelResults, working: WorkingRegression
) -> tuple[Warning, ...]:
    """A warning if the scores are not yet 0, or if coefficients run off to infinity.

    The latter is separation, where the scores vanish but each Newton step still moves an index.
    """
    if not reports_convergence(results) or working.unexplained > fitting.UNSOLVED_SCORE_STATISTIC:
        return (not_converged(),)
    x = results.model.exog
    step = working.solution.params[: x.shape[1]]
    index = x @ np.asarray(results.params)[: x.shape[1]]
    allowed = fitting.DIVERGING_INDEX_STEP + fitting.DIVERGING_INDEX_SHARE * np.abs(index).max()
    if np.abs(x @ step).max() < allowed:
        return ()
    is_diverging = np.abs(step) * np.abs(x).max(axis=0) > fitting.DIVERGING_COEFFICIENT_STEP
    return (diverging(results.model.exog_names[j] for j in np.flatnonzero(is_diverging)),)


def _index_derivatives(model: LikelihoodModel, params: Floats) -> tuple[Floats, Floats]:
    """The first derivative of each row's log-likelihood in its index x'b, and minus the second."""
    if isinstance(model, GLM):
        with np.errstate(invalid="ignore", divide="ignore"):  # statsmodels divides by the weights.
            curvatures = model.hessian_factor(params, scale=1, observed=True)
        return model.score_factor(params, scale=1), np.where(model.iweights > 0, curvatures, 0)
    if isinstance(model, Logit | Probit | Poisson):
        return model.score_factor(params), -model.hessian_factor(params)
    return _numerical_index_derivatives(model, params)


def _numerical_index_derivatives(model: LikelihoodModel, params: Floats) -> tuple[Floats, Floats]:
    """The same for the models with a dispersion, for which statsmodels offers neither.

    A copy has the fitted index as its offset, and only an intercept. That intercept's score is the
    first derivative, and a central difference in it gives the second.
    """
    k = model.exog.shape[1]
    copy = shallow_copy(model)
    copy.offset = model.exog @ params[:k] + getattr(model, "offset", 0)
    copy.exog = np.ones((len(model.exog), 1))

    def slopes_at(shift: float) -> Floats:
        return copy.score_obs(np.r_[shift, params[k:]])[:, 0]

    step = fitting.INDEX_STEP
    return slopes_at(0), (slopes_at(-step) - slopes_at(step)) / (2 * step)


def moment_scores(results: GMMResults) -> Scores:
    """The scores A'W h_i of a GMM fit, and its bread -(A'WA)^-1 / n.

    h_i holds row i's moments, A is the derivative of their mean, and W the weighting matrix.
    """
    model, params = results.model, np.asarray(results.params)
    moments = np.asarray(model.momcond(params))
    _require_finite(moments)
    gradient = _moment_gradient(model, params, moments)
    weighted_gradient = np.asarray(results.weights) @ gradient
    row_scores = moments @ weighted_gradient
    bread = -_invert(gradient.T @ weighted_gradient) / len(moments)
    cautions = () if _solves_moments(model, row_scores) else (not_converged(),)
    working = _instrumented_regression(model, params, gradient)
    return Scores("moments", row_scores, bread, len(params), working, cautions)


def _solves_moments(model: GMM, row_scores: Floats) -> bool:
    """Whether the scores add up to 0, as far as a score test can tell."""
    if hasattr(model, "_weights_cu"):
        return True  # Continuous updating solves other equations, with the derivative of W too.
    regression = WorkingRegression.of(Rows(row_scores, np.ones(len(row_scores))))
    return regression.unexplained < fitting.UNSOLVED_SCORE_STATISTIC


def _instrumented_regression(
    model: GMM, params: Floats, gradient: Floats
) -> WorkingRegression | None:
    """The regression of the errors on the regressors' fitted values from the instruments.

    None unless the moments are instruments times an error.
    """
    if not (isinstance(model, IVGMM) and type(model).momcond is IVGMM.momcond):
        return None
    z = np.asarray(model.instrument, dtype=float)
    basis = orthonormaliser(z)
    fitted = -len(z) * z @ basis @ basis.T @ gradient
    return WorkingRegression.of(Rows(fitted, np.asarray(model.get_error(params))))


def _moment_gradient(model: GMM, params: Floats, moments: Floats) -> Floats:
    """The derivative of the mean moments: the model's own if it has one, or else numerical.

    statsmodels' default is not used, since it steps by 1e-4 whatever a parameter's units.
    """
    if type(model).gradient_momcond is not GMM.gradient_momcond:
        return np.asarray(model.gradient_momcond(params))
    lengths = np.linalg.norm(moments, axis=0)
    lengths = np.where(lengths > 0, lengths, np.inf)
    return np.column_stack(
        [_central_difference(model, params, j, lengths) for j in range(len(params))]
    )


def _central_difference(model: GMM, params: Floats, j: int, lengths: Floats) -> Floats:
    """The derivative of the mean moments in parameter j, by a step that is fitted to its units.

    The step is rescaled until it moves the moments by a set share of their ``lengths``.
    """
    direction = np.eye(len(params))[j]
    step = fitting.FIRST_RELATIVE_STEP * abs(params[j])
    if step == 0:
        step = fitting.FIRST_STEP_AT_ZERO
    low, high = fitting.ACCEPTED_MOMENT_CHANGE
    for _ in range(fitting.MOST_STEP_TRIALS):
        shift = step * direction
        change = np.asarray(model.momcond(params + shift) - model.momcond(params - shift)) / 2
        derivative = change.mean(axis=0) / step
        share = np.max(np.linalg.norm(change, axis=0) / lengths)
        if low < share < high:
            break
        if np.isfinite(share):
            step *= fitting.TARGET_MOMENT_CHANGE / max(share, fitting.LEAST_MOMENT_CHANGE)
        else:
            step *= fitting.SHRINKAGE_AFTER_OVERFLOW
    return derivative


def _require_finite(*arrays: Floats) -> None:
    if not all(np.isfinite(each).all() for each in arrays):
        raise ValueError("the fit's scores are not finite: check that it converged.")


def _invert(matrix: Floats) -> Floats:
    """The inverse of an information matrix, scaled first so that units cannot make it singular."""
    lengths = np.sqrt(np.abs(np.diag(matrix)))
    scaled = matrix / np.outer(lengths, lengths) if lengths.all() else matrix
    if np.linalg.cond(scaled) > fitting.SINGULAR_CONDITION_NUMBER:
        raise ValueError(
            "the fit's parameters are not identified at these estimates: check that it converged, "
            "and drop any redundant ones."
        )
    return np.linalg.inv(scaled) / np.outer(lengths, lengths)
