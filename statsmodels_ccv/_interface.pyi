"""Models and results as a type checker should see them. This module does not exist at run time.

statsmodels has no type stubs, so mypy takes a subclass of one of its classes to have every
attribute, and would pass any misspelling. And a fit returns its results inside a wrapper, which
turns arrays into Series. So the classes here stand in for the real ones, and list what a user can
reach. Each method is borrowed from the real class, which keeps the one signature and docstring.
"""

from typing import Any, TypedDict

import pandas as pd
from numpy.typing import ArrayLike
from typing_extensions import Self, Unpack

from ._adapters.models import likelihood, linear
from ._adapters.results import iv, margins, nonlinear
from ._adapters.results.linear import OLSResults
from ._experiments import trials
from ._reports.resampling.bootstrap import Bootstrap
from ._typing import ColumnsLike, CovType, Floats, Keywords

# Keywords. Those that a function takes only in order to warn of them, or refuse them, are left out.

class NoOthers(TypedDict):
    """No further keyword has any effect."""

class Printing(TypedDict, total=False):
    """What any ``fit`` takes, so that one call can serve models of several families."""

    disp: Any

class OptimiserOptions(Printing, total=False):
    """The arguments of statsmodels' ``fit`` for a likelihood, and its optimisers' settings."""

    start_params: Any
    method: Any
    maxiter: Any
    tol: Any
    scale: Any
    full_output: Any
    callback: Any
    retall: Any
    skip_hessian: Any
    warn_convergence: Any
    max_start_irls: Any
    optim_kwds_prelim: Any
    optim_hessian: Any
    atol: Any
    rtol: Any
    tol_criterion: Any
    wls_method: Any
    attach_wls: Any
    ridge_factor: Any
    xtol: Any
    ftol: Any
    gtol: Any
    maxfun: Any
    norm: Any
    epsilon: Any
    m: Any
    pgtol: Any
    factr: Any
    approx_grad: Any
    bounds: Any
    constraints: Any
    avextol: Any
    start_direc: Any
    min_method: Any
    niter: Any
    niter_success: Any
    T: Any
    stepsize: Any
    interval: Any
    minimizer: Any
    seed: Any

class FormulaOptions(TypedDict, total=False):
    """The keywords of statsmodels' ``from_formula`` that ``iv2sls`` passes on."""

    missing: Any
    hasconst: Any
    eval_env: Any
    drop_cols: Any

class CovOptions(TypedDict, total=False):
    """The options of all covariance types, but for ``use_t``."""

    bias_correction: Any
    blocks: Any
    cluster_fraction: Any
    coordinates: Any
    correction: Any
    cov_kwds: Any
    cutoff: Any
    df_correction: Any
    groups: Any
    kappa: Any
    kernel: Any
    lags: Any
    maxlags: Any
    method: Any
    n_boot: Any
    n_splits: Any
    progress: Any
    psd_fix: Any
    repeat_sampling_term: Any
    rng: Any
    scale: Any
    scaling_factor: Any
    time: Any
    treatment: Any
    unit_fraction: Any
    units: Any
    use_correction: Any
    variant: Any
    weights_func: Any
    working_model: Any

class ComparisonOptions(CovOptions, total=False):
    """The options of ``compare_se``."""

    use_t: Any

class TableOptions(ComparisonOptions, total=False):
    """The options of ``compare_models``, which include those of its tests."""

    n_resamples: Any
    strata: Any
    weights: Any

# The objects from which methods are borrowed

_wls: linear.WLS
_glm: likelihood.GLM
_logit: likelihood.Logit
_linear_results: OLSResults
_iv_results: iv.IVResults
_glm_results: nonlinear.GLMResults
_logit_results: nonlinear.LogitResults
_count_results: nonlinear.PoissonResults
_trial_results: trials.TrialResults
_margins: margins.Margins

# Models

class _Model:
    data: Any
    endog_names: Any
    exog_names: list[str]
    formula: str
    endog: Floats
    exog: Floats
    weights: Floats
    nobs: float
    df_model: float
    df_resid: float
    k_constant: int

    get_distribution = _wls.get_distribution
    hessian = _wls.hessian
    hessian_factor = _wls.hessian_factor
    information = _wls.information
    initialize = _wls.initialize
    loglike = _wls.loglike
    score = _wls.score

class WLS(_Model):
    """Weighted least squares from arrays, with more covariance types and absorbed effects."""

    wendog: Floats
    wexog: Floats
    pinv_wexog: Floats
    wexog_singular_values: Floats
    normalized_cov_params: Floats
    rank: int

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        weights: ArrayLike = 1.0,
        missing: str = "none",
        hasconst: bool | None = None,
        *,
        absorb: ColumnsLike | None = None,
        drop_singletons: bool = False,
    ) -> None: ...
    @classmethod
    def from_formula(cls, formula: str, data: Any, *args: Any, **kwargs: Any) -> Self: ...

    fit = _wls.fit
    fit_regularized = _wls.fit_regularized
    predict = _wls.predict
    whiten = _wls.whiten

class OLS(WLS):
    """Ordinary least squares from arrays, with more covariance types and absorbed effects."""

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        missing: str = "none",
        hasconst: bool | None = None,
        *,
        absorb: ColumnsLike | None = None,
        drop_singletons: bool = False,
        offset: ArrayLike | None = None,
    ) -> None: ...

class IV2SLS(_Model):
    """The model that ``iv2sls`` returns."""

    instrument: Floats
    xhatprod: Floats
    wendog: Floats
    wexog: Floats
    pinv_wexog: Floats
    wexog_singular_values: Floats
    normalized_cov_params: Floats
    rank: int

    def fit(
        self,
        method: str = "pinv",
        cov_type: CovType = "nonrobust",
        cov_kwds: Keywords | None = None,
        use_t: bool | None = None,
        **kwargs: Unpack[Printing],
    ) -> IVResults:
        """Fit both stages. The arguments are those of ``fit`` for ``ols``."""

    predict = _wls.predict
    whiten = _wls.whiten

class LikelihoodModel(_Model):
    """The model of ``glm``, ``logit``, ``probit``, ``poisson`` or ``negativebinomial``."""

    family: Any
    link: Any
    offset: Any
    exposure: Any
    scaletype: Any
    offset_name: Any
    exposure_name: Any
    freq_weights_name: Any
    var_weights_name: Any
    freq_weights: Floats
    var_weights: Floats
    iweights: Floats
    mu: Floats
    n_trials: Floats
    scale: float
    wnobs: float
    k_extra: int
    loglike_method: str
    raise_on_perfect_prediction: bool

    estimate_scale = _glm.estimate_scale
    estimate_tweedie_power = _glm.estimate_tweedie_power
    fit = _glm.fit
    fit_constrained = _glm.fit_constrained
    fit_regularized = _glm.fit_regularized
    loglike_mu = _glm.loglike_mu
    predict = _glm.predict
    score_factor = _glm.score_factor
    score_obs = _glm.score_obs
    score_test = _glm.score_test
    cdf = _logit.cdf
    cov_params_func_l1 = _logit.cov_params_func_l1
    loglikeobs = _logit.loglikeobs
    pdf = _logit.pdf

# Results

class ClusteredResults:
    """What the results of every model have."""

    model: Any
    bootstrap: Bootstrap | Any  # It may be None, but the caller knows whether the type resamples.
    params: pd.Series
    bse: pd.Series
    tvalues: pd.Series
    pvalues: pd.Series
    fittedvalues: pd.Series
    resid: pd.Series
    fixed_effects: dict[str, pd.Series]
    normalized_cov_params: pd.DataFrame
    cov_params_default: Floats
    resid_pearson: Floats
    nobs: float
    df_model: float
    df_resid: float
    df_resid_inference: float
    aic: float
    bic: float
    llf: float
    scale: float
    k_constant: int
    n_groups: Any
    cov_type: CovType
    cov_kwds: dict[str, Any]
    use_t: bool

    def get_robustcov_results(
        self, cov_type: CovType = "HC1", use_t: bool | None = None, **kwargs: Unpack[CovOptions]
    ) -> Self:
        """Give the same fit another covariance. ``help`` lists the types and their options."""

    def conf_int(self, alpha: float = 0.05, cols: ArrayLike | None = None) -> pd.DataFrame:
        """Return the coefficients' confidence intervals of level ``1 - alpha``, a row for each."""

    def predict(
        self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any
    ) -> pd.Series:
        """Predict the outcome for the rows of ``exog``, by default the model's own."""

    compare_se = _linear_results.compare_se
    conley_taber_test = _linear_results.conley_taber_test
    cov_params = _linear_results.cov_params
    diagnose = _linear_results.diagnose
    f_test = _linear_results.f_test
    info_criteria = _linear_results.info_criteria
    initialize = _linear_results.initialize
    load = _linear_results.load
    permutation_test = _linear_results.permutation_test
    remove_data = _linear_results.remove_data
    save = _linear_results.save
    summary = _linear_results.summary
    summary2 = _linear_results.summary2
    t_test = _linear_results.t_test
    t_test_pairwise = _linear_results.t_test_pairwise
    wald_test = _linear_results.wald_test
    wald_test_terms = _linear_results.wald_test_terms
    wild_test = _linear_results.wild_test
    get_prediction = _glm_results.get_prediction

class _LinearResults(ClusteredResults):
    HC0_se: pd.Series
    HC1_se: pd.Series
    HC2_se: pd.Series
    HC3_se: pd.Series
    wresid: pd.Series
    cov_HC0: Floats
    cov_HC1: Floats
    cov_HC2: Floats
    cov_HC3: Floats
    effects: Floats
    eigenvals: Floats
    rsquared: float
    rsquared_adj: float
    rsquared_within: float
    fvalue: float
    f_pvalue: float
    ssr: float
    ess: float
    centered_tss: float
    uncentered_tss: float
    mse_model: float
    mse_resid: float
    mse_total: float
    condition_number: float

class RegressionResults(_LinearResults):
    """The results of ``ols`` and ``wls``."""

    compare_f_test = _linear_results.compare_f_test
    compare_lm_test = _linear_results.compare_lm_test
    compare_lr_test = _linear_results.compare_lr_test
    conf_int_el = _linear_results.conf_int_el
    el_test = _linear_results.el_test
    get_influence = _linear_results.get_influence
    outlier_test = _linear_results.outlier_test

class TrialResults(RegressionResults):
    """The results of ``cluster_ate``."""

    compare_estimands = _trial_results.compare_estimands

class PairedResults(RegressionResults):
    """The results of ``paired_ate``."""

    bse_units: pd.Series

class IVResults(_LinearResults):
    """The results of ``iv2sls``."""

    first_stage_fvalue: dict[str, float]
    conditional_fvalue: dict[str, float]
    exog_hat: Floats
    exog_hat_params: Floats

    anderson_rubin_test = _iv_results.anderson_rubin_test
    endogeneity_test = _iv_results.endogeneity_test
    overid_test = _iv_results.overid_test
    spec_hausman = _iv_results.spec_hausman

class LikelihoodResults(ClusteredResults):
    """The results of the likelihood models. Each family has only some of these attributes."""

    family: Any
    resid_anscombe: pd.Series
    resid_deviance: pd.Series
    resid_response: pd.Series
    resid_working: pd.Series
    resid_dev: pd.Series
    resid_generalized: pd.Series
    mu: Floats
    null: Floats
    resid_anscombe_scaled: Floats
    resid_anscombe_unscaled: Floats
    im_ratio: Floats
    llnull: float
    llr: float
    llr_pvalue: float
    prsquared: float
    deviance: float
    null_deviance: float
    pearson_chi2: float
    bic_deviance: float
    bic_llf: float
    lnalpha: float
    lnalpha_std_err: float
    fit_history: dict[str, Any]
    mle_settings: dict[str, Any]
    mle_retvals: dict[str, Any]
    converged: bool
    method: str

    get_distribution = _glm_results.get_distribution
    get_hat_matrix_diag = _glm_results.get_hat_matrix_diag
    get_influence = _glm_results.get_influence
    get_margeff = _glm_results.get_margeff
    llf_scaled = _glm_results.llf_scaled
    plot_added_variable = _glm_results.plot_added_variable
    plot_ceres_residuals = _glm_results.plot_ceres_residuals
    plot_partial_residuals = _glm_results.plot_partial_residuals
    pseudo_rsquared = _glm_results.pseudo_rsquared
    score_test = _glm_results.score_test
    pred_table = _logit_results.pred_table
    set_null_options = _logit_results.set_null_options
    get_diagnostic = _count_results.get_diagnostic
    predict_prob = _count_results.predict_prob

class Margins:
    """The marginal effects that ``get_margeff`` returns."""

    results: LikelihoodResults
    margeff: Floats
    margeff_se: Floats
    margeff_cov: Floats
    tvalues: Floats
    pvalues: Floats
    df: Any
    scales: Any
    count_idx: Any
    dummy_idx: Any
    margeff_options: dict[str, Any]
    caveats: tuple[str, ...]
    set_values: tuple[str, ...]

    conf_int = _margins.conf_int
    get_margeff = _margins.get_margeff
    summary = _margins.summary
    summary_frame = _margins.summary_frame
