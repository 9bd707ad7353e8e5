"""The jackknife and CR2."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_ccv as smc

from . import literal
from .support import allow_few, assert_same_covariance, fit, simulate

EFFECTS = [[], ["g"], ["h"], ["g", "h"], ["part"], ["part", "h"]]


def small(effects):
    """Data, and the dummy regression's design with w and x as its last two columns."""
    data = simulate(n=300)
    data["part"] = 2 * data.g + (np.arange(300) % 2)
    formula = " + ".join(["w + x", *(f"C({name})" for name in effects)])
    return data, formula, np.asarray(patsy.dmatrix(formula, data))


def both_ways(data, formula, effects, cov_type, **options):
    return [
        fit(data, cov_type, absorb=effects or None, **options),
        fit(data, cov_type, f"y ~ {formula}", **options),
    ]


@pytest.mark.parametrize("effects", EFFECTS, ids=str)
@pytest.mark.parametrize("cov_type", ["cluster-crv3", "cluster-jk"])
def test_jackknife_is_refitting_without_each_cluster(effects, cov_type):
    data, formula, x = small(effects)
    changes = literal.jackknife_changes(x, *data[["y", "wt", "g"]].to_numpy().T)[:, -2:]
    if cov_type == "cluster-jk":
        changes -= changes.mean(axis=0)
    for res in both_ways(data, formula, effects, cov_type, weights="wt"):
        assert_same_covariance(res.cov_params().iloc[-2:, -2:], changes.T @ changes * 14 / 15)


@allow_few
@pytest.mark.parametrize("absorb", [None, "g", "h"])
@pytest.mark.parametrize("cov_type", ["cluster-crv3", "cluster-jk"])
def test_a_coefficient_that_one_cluster_identifies_spares_the_others(data, absorb, cov_type):
    data["w"] *= data.g == 4
    with pytest.warns(smc.CovarianceWarning, match=r"without cluster 4.*'w'.*cluster-hansen"):
        res = fit(data, cov_type, absorb=absorb)
    x = np.asarray(patsy.dmatrix(f"C({absorb}) + w + x" if absorb else "w + x", data))
    changes = literal.jackknife_changes(x, data.y.to_numpy(), np.ones(len(x)), data.g)[:, -1]
    changes -= (cov_type == "cluster-jk") * changes.mean()
    assert_allclose(res.bse[["w", "x"]], [np.nan, np.sqrt(changes @ changes * 14 / 15)])
    assert np.isnan(res.t_test("w + x = 0").pvalue)
    assert_allclose(res.t_test("x = 0").pvalue, res.pvalues["x"])
    with pytest.warns(smc.CovarianceWarning, match="one cluster alone"):
        assert np.isnan(res.f_test("w = 0, x = 0").pvalue)


@allow_few
def test_a_jackknife_with_no_coefficient_left_is_refused(data):
    with pytest.raises(ValueError, match=r"without cluster 4.*'w'"):
        fit(data.assign(w=data.w * (data.g == 4)), "cluster-crv3", "y ~ w", absorb="g")


@allow_few
@pytest.mark.parametrize("model", ["ols", "iv2sls", "poisson"])
def test_a_rare_control_leaves_ccv_analytic_to_the_treatment(data, model):
    data = data.assign(rare=data.x * (data.g == 3), y=np.exp(data.y / 5).round(), z=data.w)
    formula = "y ~ [w ~ z]" if model == "iv2sls" else "y ~ w"
    options = {"groups": "g", "cluster_fraction": 0.5}

    def error(more):
        built = getattr(smc, model)(formula + more, data)
        return built.fit(cov_type="ccv-analytic", cov_kwds=options, disp=0).bse

    with pytest.warns(smc.CovarianceWarning, match="'rare'"):
        errors = error(" + rare")
    assert np.isnan(errors["rare"])
    assert_allclose(errors["w"], error("")["w"], rtol=0.05)


def test_the_jackknife_refits_thousands_of_effects_that_cross_the_clusters():
    data = simulate(n=20_000, n_h=2500, n_g=10)
    full = smc.ols("y ~ w + x", data, absorb="h").fit().params
    refits = [smc.ols("y ~ w + x", data[data.g != g], absorb="h").fit().params for g in range(10)]
    changes = np.array(refits) - full.to_numpy()
    assert_same_covariance(fit(data, "cluster-crv3", absorb="h"), changes.T @ changes * 0.9)


@pytest.mark.parametrize("effects", EFFECTS, ids=str)
@pytest.mark.parametrize("weighting", ["none", "identity", "whitened", "by cluster"])
def test_cr2_and_its_tests_match_the_matrix_definition(effects, weighting):
    data, formula, x = small(effects)
    data["wt"] = {"none": 1.0, "by cluster": 1e4 * (1.0 + data.g)}.get(weighting, data.wt)
    y, weights, m = data[["y", "wt", "g"]].to_numpy().T
    if weighting == "whitened":
        x, y, weights = x * np.sqrt(weights)[:, None], y * np.sqrt(weights), np.ones(300)
    matrix, df, eta = literal.cr2(x, y, weights, m, np.eye(x.shape[1])[-2:])
    model = "whitened" if weighting == "whitened" else "identity"
    for res in both_ways(data, formula, effects, "cluster-crv2", weights="wt", working_model=model):
        params, bse = res.params[["w", "x"]], np.sqrt(np.diag(matrix))
        assert_same_covariance(res.cov_params().iloc[-2:, -2:], matrix, 1e-7)
        assert_allclose(res.pvalues[["w", "x"]], 2 * stats.t.sf(abs(params) / bse, df), 1e-6)
        assert_allclose(res.conf_int().loc[["w", "x"], 1], params + stats.t.ppf(0.975, df) * bse)
        assert_allclose(res.t_test("x = 0").df_denom, df[1], 1e-7)
        joint, wald = res.f_test("w = 0, x = 0"), params @ np.linalg.solve(matrix, params)
        assert_allclose([joint.df_denom, joint.fvalue], [eta - 1, (eta - 1) / eta * wald / 2], 1e-6)


def test_cr2_with_one_row_per_cluster_is_hc2(data):
    res = fit(data, "cluster-crv2", groups=np.arange(len(data)))
    assert_same_covariance(res, smf.ols("y ~ w + x", data).fit(cov_type="HC2"))


def test_cr2_prediction_uses_each_rows_df(data):
    res = fit(data, "cluster-crv2")
    new = pd.DataFrame({"w": [0.0, 1.0], "x": [3.0, -1.0]})
    tests = res.t_test([[1, 0, 3], [1, 1, -1]])
    assert_allclose(res.get_prediction(new).conf_int(), tests.conf_int())
    assert "P>|t|" in str(tests.summary())


def test_cr2_on_clusters_of_200_000_rows_is_a_t_test_of_their_means():
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(10), 200_000)
    y = rng.normal(size=10)[g] + rng.normal(size=len(g))
    res = smc.WLS(y, np.ones(len(g)), np.full(len(g), 2.0)).fit(
        cov_type="cluster-crv2", cov_kwds={"groups": g}
    )
    assert_allclose(res.pvalues, stats.ttest_1samp(y.reshape(10, -1).mean(axis=1), 0).pvalue, 1e-6)


def test_variances_that_are_zero_by_construction_are_not_passed_off(data):
    with pytest.warns(smc.CovarianceWarning, match="'w' is zero by construction"):
        res = fit(data, "cluster-crv2", "y ~ w * C(g)")
    with pytest.raises(ValueError, match="zero or negative"):
        res.wild_test("w = 0")
    means = smc.ols("y ~ C(g)", data).fit()
    for use in (
        lambda: means.get_robustcov_results("cluster-crv2", groups="g"),
        lambda: means.diagnose("g"),
    ):
        with pytest.raises(ValueError, match="only cluster effects"):
            use()
