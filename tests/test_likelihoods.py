"""glm, logit, probit, poisson and negativebinomial, against statsmodels and against refits."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.sandbox.regression.gmm import GMM, NonlinearIVGMM
from statsmodels.tools.sm_exceptions import ValueWarning

import statsmodels_ccv as smc

from .families import LIKELIHOODS, QUIET, fitted, likelihood, with_outcomes
from .support import allow_repair, assert_covers, assert_same_covariance, simulate

every_model = pytest.mark.parametrize("name", LIKELIHOODS)
BY_G = {"cov_type": "cluster-crv3", "cov_kwds": {"groups": "g"}}
allow_stock = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


@pytest.fixture
def data():
    return with_outcomes(simulate())


@pytest.mark.filterwarnings("ignore:Keyword arguments have been passed to the optimizer")
@every_model
@pytest.mark.filterwarnings("ignore:For this model statsmodels answers")
def test_statsmodels_types_keep_their_numbers_and_defaults(data, name):
    data = data.sort_values("g")
    for cov_type, options in [
        ("nonrobust", {}),
        *((f"HC{i}", {}) for i in range(4)),
        ("HAC", {"maxlags": 2}),
        ("hac-panel", {"maxlags": 2, "groups": data.g}),
        ("cluster", {"groups": data.g, "scaling_factor": 2}),
        ("cluster", {"groups": data[["g", "h"]].to_numpy(), "use_correction": False}),
    ]:
        ours, stock = (
            likelihood(module, name, data).fit(**QUIET, cov_type=cov_type, cov_kwds=dict(options))
            for module in (smc, smf)
        )
        assert_same_covariance(ours, stock, 1e-7)
        assert (type(ours), ours.use_t, ours.cov_type) == (type(stock), stock.use_t, stock.cov_type)
        assert_allclose(ours.conf_int(), stock.conf_int(), 1e-6)
        assert_allclose(ours.get_margeff().pvalues, stock.get_margeff().pvalues, 1e-5)
        assert_allclose([ours.llf, ours.llnull], [stock.llf, stock.llnull])
        if cov_type != "cluster":
            assert str(ours.summary()).split("coef")[1] == str(stock.summary()).split("coef")[1]


@every_model
def test_the_jackknife_is_that_of_refits(data, name):
    res = fitted(name, data, "cluster-crv3")
    refits = [likelihood(smf, name, data[data.g != g]).fit(**QUIET) for g in range(15)]
    changes = np.array([each.params - res.params for each in refits])
    assert_allclose(res.bse, np.sqrt(np.sum(changes**2, axis=0) * 14 / 15), 0.01)
    assert "refitted without each" in " ".join(str(res.summary()).split())


def test_the_jackknife_with_cluster_dummies(data):
    res = likelihood(smc, "poisson", data, " + C(g)").fit(**QUIET, **BY_G)
    refits = [
        likelihood(smf, "poisson", data[data.g != g], " + C(g)").fit(**QUIET) for g in range(15)
    ]
    changes = pd.DataFrame([(each.params - res.params)[["w", "x"]] for each in refits])
    assert_allclose(res.bse[["w", "x"]], np.sqrt((changes**2).sum() * 14 / 15), 0.01)
    assert res.compare_se().bse.index.tolist() == ["Intercept", "w", "x"]


@pytest.mark.slow
def test_the_jackknife_covers_with_few_uneven_clusters():
    g = np.repeat(np.arange(14), np.geomspace(20, 300, 14).astype(int))

    def replicate(rng):
        x, latent = rng.normal(size=(2, len(g))) + [[1], [0.3]] * rng.normal(size=(2, 14))[:, g]
        res = sm.Logit(1.0 * (latent > 0), sm.add_constant(x)).fit(disp=0)
        table = smc.compare_se(res, ["cluster", "cluster-crv3"], groups=g).to_frame()
        return table["p_value"].to_numpy()[2:] > 0.05

    cluster, jackknife = np.transpose([replicate(np.random.default_rng(i)) for i in range(400)])
    assert_covers(jackknife)
    assert cluster.mean() < jackknife.mean() - 0.03


@every_model
def test_untidy_rows_and_other_frames(data, name, engine):
    data.loc[::7, "x"] = np.nan
    formula, options = LIKELIHOODS[name]
    expected = getattr(smc, name)(formula, data[data.h > 0].dropna(), **options).fit(
        **QUIET, **BY_G
    )
    for frame in (data.set_axis(data.index // 2), pl.DataFrame(data.to_dict("list"))):
        model = getattr(smc, name)(formula, frame, subset=data.h.to_numpy() > 0, **options)
        for groups in ("g", data.g.to_numpy()):
            res = model.fit(**QUIET, cov_type="cluster-crv3", cov_kwds={"groups": groups})
            assert_same_covariance(res, expected, 1e-6)


@pytest.mark.parametrize("name", ["glm", "poisson", "negativebinomial"])
def test_exposure_by_name_and_the_callers_variables(data, name):
    half = 0.5  # noqa: F841
    options = {"family": sm.families.Poisson()} if name == "glm" else {}
    ours = getattr(smc, name)("count ~ I(half * x)", data, exposure="wt", **options)
    stock = getattr(smf, name)("count ~ I(half * x)", data, exposure=data.wt, **options)
    by_g = {"cov_type": "cluster", "cov_kwds": {"groups": data.g}}
    assert_same_covariance(ours.fit(**QUIET, **by_g), stock.fit(**QUIET, **by_g), 1e-7)


@allow_stock
@every_model
@pytest.mark.filterwarnings("ignore:For this model statsmodels answers")
def test_an_unconverged_fit_warns(data, name):
    with pytest.warns(smc.CovarianceWarning, match="did not converge"):
        res = likelihood(smc, name, data).fit(maxiter=1, disp=0, **BY_G)
    assert "did not converge" in " ".join(str(res.summary()).split())
    stock = likelihood(smf, name, data).fit(maxiter=1, disp=0)
    for cov_type in ("HC1", "HC3"):
        with pytest.warns(smc.CovarianceWarning, match="did not converge"):
            smc.get_robustcov_results(stock, cov_type)


def test_a_plain_glm_and_an_optimiser_that_stops_early_warn(data):
    with pytest.warns(smc.CovarianceWarning, match="did not converge"):
        likelihood(smc, "glm", data).fit(maxiter=1)
    with pytest.warns(smc.CovarianceWarning, match="did not converge"):
        res = likelihood(smc, "logit", data).fit(method="bfgs", gtol=0.05, disp=0, **BY_G)
    assert res.mle_retvals["converged"]


@allow_stock
@pytest.mark.parametrize("kind", ["freq_weights", "var_weights"])
def test_fractional_weights(data, kind):
    weights = 5 * data.wt / data.wt.sum()
    options = {"family": sm.families.Poisson(), kind: weights}
    ours, stock = (module.glm("count ~ w + x", data, **options) for module in (smc, smf))
    expected = stock.fit(cov_type="cluster", cov_kwds={"groups": data.g})
    for cov_type in ("cluster", "multiway"):
        assert_same_covariance(ours.fit(cov_type=cov_type, cov_kwds={"groups": "g"}), expected)
    assert_same_covariance(ours.fit(cov_type="HC1"), stock.fit(cov_type="HC1"))


@allow_repair
@pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels")
@pytest.mark.parametrize("kind", ["freq_weights", "var_weights"])
def test_zero_weights_are_absent_rows(data, kind):
    kept, family = (data.g > 0) & (data.index % 5 > 0), sm.families.Poisson()
    options = {"cov_type": "twoway", "cov_kwds": {"groups": ["g", "h"]}}
    res = smc.glm("count ~ w + x", data, family=family, **{kind: 1.0 * kept}).fit(**options)
    expected = smc.glm("count ~ w + x", data[kept], family=family).fit(**options)
    assert_same_covariance(res, expected, 1e-6)
    assert res.n_groups == (14, 12)


@allow_stock
@pytest.mark.parametrize("cov_type", ["cluster", "multiway", "cluster-crv3"])
def test_redundant_columns_leave_the_rest_as_they_are(data, cov_type):
    options = {"cov_type": cov_type, "cov_kwds": {"groups": "g"}}
    formula, family = "count ~ w + x + C(h)", sm.families.Poisson()
    with pytest.warns(smc.CollinearityWarning, match="h // 2"):
        res = smc.glm(formula + " + I(h // 2)", data, family=family).fit(**options)
    expected = smc.glm(formula, data, family=family).fit(**options)
    assert_allclose(res.bse[["w", "x"]], expected.bse[["w", "x"]], 1e-6)


@pytest.mark.parametrize("unit", [1e-5, 1, 1e5])
def test_gmm_in_any_units(data, unit):
    x = sm.add_constant(data.x.to_numpy() * unit)
    poisson = sm.GLM(data["count"].to_numpy(), x, sm.families.Poisson()).fit(tol=1e-13)
    model = NonlinearIVGMM(poisson.model.endog, x, x, lambda b, x: np.exp(x @ b))
    with np.errstate(all="ignore"):
        gmm = model.fit(poisson.params, maxiter=1, optim_method="nm", optim_args={"disp": 0})
    assert_same_covariance(
        *(smc.get_robustcov_results(each, "multiway", groups=data.g) for each in (gmm, poisson)),
        1e-5,
    )


def test_moment_conditions_without_a_residual(data):
    class Mean(GMM):
        def momcond(self, params):
            return (self.endog - params[0])[:, None]

    model = Mean(data.y, np.ones((900, 1)), None, k_moms=1, k_params=1)
    gmm = model.fit(np.array([data.y.mean()]), maxiter=1, optim_args={"disp": 0})
    res = smc.get_robustcov_results(gmm, "multiway", groups=data.g)
    expected = smc.ols("y ~ 1", data).fit(cov_type="cluster", cov_kwds={"groups": "g"})
    assert_same_covariance(res, expected, 1e-6)
    assert "15 clusters" in str(res.summary())
    with pytest.raises(ValueError, match="Use compare_se"):
        res.diagnose()


@every_model
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"groups": "g"}, "cov_kwds"),
        ({"cov_kwds": {"groups": "g"}}, "no cov_type"),
        ({"cov_type": "clustr"}, "Did you mean 'cluster'"),
        ({"cov_type": "cluster", "cov_kwds": {"group": "g"}}, "Did you mean 'groups'"),
        ({"cov_type": "pigeonhole", "cov_kwds": {"groups": "g"}}, "'cluster-crv3'"),
    ],
)
def test_never_silently_unclustered(data, name, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        likelihood(smc, name, data).fit(**QUIET, **arguments)


def test_what_the_models_cannot_do(data):
    with pytest.raises(TypeError, match=r"C\(\.\.\.\)"):
        smc.negativebinomial("count ~ x", data, absorb="g")
    with pytest.warns(ValueWarning, match="unknown kwargs"):
        smc.glm("y ~ x", data, weights=data.wt)
    with pytest.raises(ValueError, match="into the formula"):
        smc.glm("y ~ w + x", data).fit_constrained("w = x", **BY_G)
    ours, stock = (each.glm("y ~ w + x", data).fit_constrained("w = x") for each in (smc, smf))
    assert_allclose(ours.bse, stock.bse)
    with pytest.raises(TypeError, match="unconstrained"):
        ours.get_robustcov_results("cluster", groups="g")


@allow_stock
@pytest.mark.parametrize("family", [sm.families.Binomial(), sm.families.Poisson()])
def test_separation_is_named(data, family):
    data["rare"] = 1.0 * ((data.index % 40 == 0) & (data.binary == 0))
    with pytest.warns(smc.CovarianceWarning, match="of 'rare' do not converge"):
        smc.glm("binary ~ x + rare", data, family=family).fit(**BY_G)


def test_a_singular_hessian_names_the_regressors(data):
    with pytest.raises(np.linalg.LinAlgError, match=r"'h', 'I\(2 \* h\)' are collinear"):
        smc.logit("binary ~ h + I(2 * h)", data).fit(disp=0, ridge_factor=0)


@pytest.mark.filterwarnings("ignore:Keyword arguments have been passed to the optimizer")
def test_constrained_and_penalised_fits_take_groups_by_name(data):
    for method, options in [("fit_constrained", {"constraints": "w = x"}), ("fit_regularized", {})]:
        ours, stock = (
            getattr(module.poisson("count ~ w + x", data), method)(
                **options, disp=0, cov_type="cluster", cov_kwds={"groups": groups}
            )
            for module, groups in [(smc, "g"), (smf, data.g)]
        )
        assert_allclose(ours.bse, stock.bse)
        assert method == "fit_regularized" or "15 clusters of g" in str(ours.summary())
