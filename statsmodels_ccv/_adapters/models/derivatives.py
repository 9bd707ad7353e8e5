"""The scores and the bread of statsmodels' GLM, discrete and GMM models."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtri
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.discrete.discrete_model import Logit, Poisson, Probit
from statsmodels.genmod import families
from statsmodels.genmod.families import Binomial, links
from statsmodels.genmod.families.links import FLOAT_EPS
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.sandbox.regression.gmm import GMM, IVGMM, GMMResults

from ..._fits.scores import Scores, WorkingRegression, diverging, not_converged
from ..._sums.likelihood import Derivatives, Likelihood
from ..._sums.regression.least_squares import orthonormaliser
from ..._sums.regression.precision import is_single
from ..._sums.rows import Rows, block_slices
from ..._thresholds import fitting
from ..._thresholds.rounding import FLOAT32_ERROR
from ..._typing import Floats, Mask
from ..absorbed.separation import separation_in
from .likelihood_checks import warnings_of_bias
from .model_rows import shallow_copy
from .overflow import advice_to_rescale
from .restricted import plain_problem, restricted_regression
from .row_blocks import ONE, blocks_on_index, is_divisible, stock_class


def reports_convergence(results: LikelihoodModelResults) -> bool:
    """Whether statsmodels' optimiser says that it converged. True if it does not say."""
    returned = getattr(results, "mle_retvals", None) or {}
    return bool(returned.get("converged", getattr(results, "converged", True)))


def likelihood_scores(
    results: LikelihoodModelResults, working: WorkingRegression | None = None
) -> Scores:
    """The scores, and the inverse of minus the observed Hessian (Cameron et al. 2011).

    A model with absorbed effects brings its own ``working`` regression.
    """
    params = np.asarray(results.params)
    model = shallow_copy(results.model)
    model._transparams = False  # The fit may have left a dispersion on the log scale.
    x = model.exog
    n_dispersions = len(params) - x.shape[1]
    slopes, curvatures = _index_derivatives(model, params)
    _require_finite(model, slopes, curvatures)
    if working is None:
        working = _newton_regression(
            x, slopes, _working_weights(model, params, curvatures), n_dispersions
        )

    # In the working regression's coordinates the Hessian is near the identity, and has full rank.
    basis = working.solution.basis[: x.shape[1]]
    if n_dispersions:
        each = model.score_obs(params)
        total_score = each.sum(axis=0)
        basis = block_diag(basis, np.eye(n_dispersions))
        information = -basis.T @ model.hessian(params) @ basis
    else:
        each = x
        total_score = slopes @ x
        information = _information(x, curvatures, basis)
    _require_finite(model, total_score, information)
    bread = basis @ _invert(information) @ basis.T

    cautions, separated = _convergence_warnings(results, working), None
    if working.absorption is None and (cautions or _is_creeping_probit(model, params, working)):
        cautions, separated = _with_separation(model, working, cautions)

    weights = frequencies = None
    if isinstance(model, GLM):
        weights = np.asarray(model.iweights)
        if np.any(model.freq_weights != 1):
            frequencies = np.asarray(model.freq_weights)
    return Scores(
        "likelihood",
        each,
        bread,
        basis.shape[1],
        working,
        (*cautions, *warnings_of_bias(model, params)),
        is_exact=_is_exact(model.endog, model.predict(params)),
        weights=weights,
        frequencies=frequencies,
        separated=separated,
        likelihood=Likelihood(
            x,
            partial(_moved_derivatives, model, params),
            np.ones(len(x), dtype=bool) if weights is None else weights > 0,
            np.asarray(working.rows.root_weights),
            _is_poisson_or_logit(model),
        ),
        restricted=partial(restricted_regression, partial(plain_problem, model), params),
        slopes=None if n_dispersions else slopes,
    )


def _information(x: Floats, curvatures: Floats, basis: Floats) -> Floats:
    """Minus the Hessian in the coefficients of ``x @ basis``, summed over blocks of rows."""
    information = np.zeros((basis.shape[1], basis.shape[1]))
    for rows in block_slices(len(x)):
        rotated = basis.T @ x[rows].T
        information += (rotated * curvatures[rows]) @ rotated.T
    return information


def _is_poisson_or_logit(model: LikelihoodModel) -> bool:
    """Whether the model is one of those two, under its own name or as a GLM."""
    if not isinstance(model, GLM):
        return isinstance(model, Logit | Poisson)
    kind = type(model.family), type(model.family.link)
    return kind in ((families.Poisson, links.Log), (Binomial, links.Logit))


def _moved_derivatives(
    model: LikelihoodModel, params: Floats, index_shifts: Floats, dispersion_shifts: Floats
) -> Derivatives:
    """The rows' derivatives away from the estimates, from a copy whose regressor is the index."""
    k = model.exog.shape[1]
    moved = shallow_copy(model)
    moved.exog = (model.exog @ params[:k] + index_shifts)[:, None]
    at = np.r_[1, params[k:] + dispersion_shifts]
    slopes, curvatures = _index_derivatives(moved, at)
    if len(at) == 1:
        return slopes[:, None], curvatures
    return np.column_stack([slopes, moved.score_obs(at)[:, 1:]]), curvatures


def working_regression(model: LikelihoodModel, params: Floats) -> tuple[WorkingRegression, Floats]:
    """The working regression of a model without a dispersion, and its rows' observed curvatures."""
    slopes, curvatures = _index_derivatives(model, params)
    _require_finite(model, slopes, curvatures)
    weights = _working_weights(model, params, curvatures)
    return _newton_regression(model.exog, slopes, weights, 0), curvatures


def _working_weights(model: LikelihoodModel, params: Floats, curvatures: Floats) -> Floats:
    """The rows' weights in the working regression, which are the sizes of their curvatures.

    Under some links a whole class of outcomes has no curvature: the successes under the binomial's
    log link, and the zeros under the Poisson's identity link. Such a GLM is weighted by the
    expected curvatures, as in Fisher scoring.
    """
    sizes = np.abs(curvatures)
    if not isinstance(model, GLM) or sizes.min() > fitting.NO_CURVATURE * sizes.max():
        return sizes
    expected = model.hessian_factor(params, scale=1, observed=False)
    is_flat = sizes < fitting.NO_CURVATURE * expected
    return expected if is_flat.mean() > fitting.MANY_FLAT_ROWS else sizes


def _newton_regression(
    x: Floats, slopes: Floats, weights: Floats, n_dispersions: int
) -> WorkingRegression:
    """The regression whose coefficients are the next Newton step.

    It is of slope / weight on x. A column of zeros stands for each dispersion parameter.

    An outlier can have a slope but next to no weight. It is given a tiny one, so that its score
    still counts, and the scale is a ratio of sums, which its huge residual does not swamp.
    """
    scale = float(slopes @ slopes / weights.sum()) if weights.any() else 0.0
    if scale > 0:
        weights = np.maximum(weights, slopes**2 / (fitting.LARGEST_SQUARED_RESIDUAL * scale))
    root = np.sqrt(weights)
    residuals = np.divide(slopes, root, out=np.zeros_like(root), where=root > 0)
    whitened = np.zeros((len(x), x.shape[1] + n_dispersions), order="F")
    np.multiply(x, root[:, None], out=whitened[:, : x.shape[1]])
    rows = Rows(whitened, residuals, root)
    precision = np.pad(np.where(is_single(x), FLOAT32_ERROR, 0.0), (0, n_dispersions + 1))
    return replace(WorkingRegression.of(rows, precision), scale=scale)


def _is_exact(outcome: Floats, means: Floats) -> bool:
    """Whether the predictions equal the outcome, but for rounding."""
    error = np.linalg.norm(outcome - means)
    return bool(error < fitting.EXACT_FIT_TOLERANCE * np.linalg.norm(outcome))


def _convergence_warnings(
    results: LikelihoodModelResults, working: WorkingRegression
) -> tuple[Warning, ...]:
    """A warning if the scores are not yet 0, or if coefficients run off to infinity.

    The latter is separation, where the scores vanish but each Newton step still moves an index.
    """
    if (
        not reports_convergence(results)
        or working.score_statistic > fitting.UNSOLVED_SCORE_STATISTIC
    ):
        return (not_converged(),)
    x = results.model.exog
    step = working.solution.params[: x.shape[1]]
    index = x @ np.asarray(results.params)[: x.shape[1]]
    allowed = fitting.DIVERGING_INDEX_STEP + fitting.DIVERGING_INDEX_SHARE * np.abs(index).max()
    if np.abs(x @ step).max() < allowed:
        return ()
    is_diverging = np.abs(step) * np.abs(x).max(axis=0) > fitting.DIVERGING_COEFFICIENT_STEP
    return (diverging(results.model.exog_names[j] for j in np.flatnonzero(is_diverging)),)


def _is_creeping_probit(model: LikelihoodModel, params: Floats, working: WorkingRegression) -> bool:
    """Whether a probit may be separated although Newton's method says that it converged.

    In the normal's thin tail, each step moves a separated row's index z by only about 1 / z.
    """
    if not isinstance(model, Probit):
        return False
    moves = model.exog @ working.solution.params
    index = model.predict(params, which="linear")
    return bool(np.abs(moves * index).max() > fitting.DIVERGING_INDEX_STEP)


def _with_separation(
    model: LikelihoodModel, working: WorkingRegression, cautions: tuple[Warning, ...]
) -> tuple[tuple[Warning, ...], Mask | None]:
    """The warnings of a fit that has not converged, and any separated rows that are the cause."""
    separated, names = separation_in(model)
    if not separated.any():
        return cautions, None
    cause = diverging(names, int(separated.sum()))
    if working.score_statistic > fitting.UNSOLVED_SCORE_STATISTIC and not separated.all():
        return (cause, not_converged()), separated
    return (cause,), separated


def score_and_hessian(model: LikelihoodModel, params: Floats) -> tuple[Floats, Floats]:
    """The first two derivatives of a divisible model's log-likelihood, from one pass."""
    k = len(params)
    score, hessian = np.zeros(k), np.zeros((k, k))
    blocks = blocks_on_index(model, params)
    for rows, block in zip(block_slices(len(model.exog)), blocks, strict=True):
        slopes, curvatures = _index_derivatives(block, ONE)
        x = model.exog[rows]
        score += slopes @ x
        hessian -= (x.T * curvatures) @ x
    return score, hessian


def _index_derivatives(model: LikelihoodModel, params: Floats) -> tuple[Floats, Floats]:
    """The first derivative of each row's log-likelihood in its index x'b, and minus the second."""
    if is_divisible(model):
        by_block = [_index_derivatives(block, ONE) for block in blocks_on_index(model, params)]
        slopes, curvatures = zip(*by_block, strict=True)
        return np.concatenate(slopes), np.concatenate(curvatures)
    if isinstance(model, GLM):
        return model.score_factor(params, scale=1), _glm_curvatures(model, params)
    if stock_class(model) is Logit:
        means = model.predict(params)
        return model.endog - means, means * (1 - means)
    if stock_class(model) is Probit:
        return _probit_derivatives(model, params)
    if isinstance(model, Logit | Probit | Poisson):
        return model.score_factor(params), -model.hessian_factor(params)
    return _numerical_index_derivatives(model, params)


def _probit_derivatives(model: Probit, params: Floats) -> tuple[Floats, Floats]:
    """A probit's slopes s, and its curvatures s (s + x'b), which need no second normal integral.

    That identity fails where statsmodels has clipped a probability in the slope.
    """
    slopes, index = model.score_factor(params), model.predict(params, which="linear")
    if np.abs(index).max() < -ndtri(FLOAT_EPS):
        return slopes, slopes * (slopes + index)
    return slopes, -model.hessian_factor(params)


def _glm_curvatures(model: GLM, params: Floats) -> Floats:
    """Minus the second derivative of each row's log-likelihood in its index.

    statsmodels clips a probability that is 0 or 1 to the machine's precision, but not everywhere in
    its formula, which then gives such a row any curvature at all. The clipped score has none.
    """
    # A logit's observed curvatures equal the expected ones, which cost less.
    is_logit = isinstance(model.family, Binomial) and _is_poisson_or_logit(model)
    with np.errstate(all="ignore"):  # statsmodels divides by the weights, and by the means.
        curvatures = model.hessian_factor(params, scale=1, observed=not is_logit)
    is_curved = model.iweights > 0
    if isinstance(model.family, Binomial):
        means = model.predict(params)
        is_curved &= np.abs(means * (1 - means)) >= FLOAT_EPS
    return np.where(is_curved, curvatures, 0)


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
    _require_finite(model, moments)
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
    return regression.score_statistic < fitting.UNSOLVED_SCORE_STATISTIC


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


def _require_finite(model: LikelihoodModel, *arrays: Floats) -> None:
    """Refuse derivatives that overflowed, naming any regressors large enough to be the cause."""
    if all(np.isfinite(each).all() for each in arrays):
        return
    raise ValueError(
        f"the fit's scores are not finite: check that it converged.{advice_to_rescale(model)}"
    )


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
