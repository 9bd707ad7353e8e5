import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv._sums.fixed_effects import schur

from .support import allow_repair, assert_same_covariance, fit

SETS = [["g"], ["g", "h"], ["g", "h", "k"], ["g", "region"], ["g", "h", "both"]]


def pair(data, sets, **fit_options):
    data["k"], data["region"], data["both"] = (
        np.arange(len(data)) % 7,
        data.g // 5,
        data.g // 5 + data.h // 4,
    )
    x = sm.add_constant(
        pd.get_dummies(data[["w", "x", *sets]], columns=sets, drop_first=True, dtype=float)
    )
    independent = abs(np.diag(np.linalg.qr(x)[1])) > 1e-8
    dummies = sm.WLS(data.y, x.loc[:, independent], data.wt).fit(**fit_options)
    return smc.wls("y ~ w + x", data, weights="wt", absorb=sets).fit(**fit_options), dummies


@pytest.mark.parametrize("sets", SETS, ids=str)
def test_the_fit_equals_the_dummy_regression(data, sets, engine):
    absorbed, dummies = pair(data, sets)
    assert absorbed.params.index.tolist() == ["w", "x"]
    for name in ["params", "bse", "pvalues", "HC0_se", "HC1_se", "HC2_se", "HC3_se"]:
        assert_allclose(
            getattr(absorbed, name), getattr(dummies, name)[["w", "x"]], 1e-8, err_msg=name
        )
    for name in [
        "resid",
        "wresid",
        "fittedvalues",
        "df_resid",
        "df_model",
        "rsquared",
        "rsquared_adj",
        "llf",
        "aic",
        "scale",
        "uncentered_tss",
    ]:
        assert_allclose(getattr(absorbed, name), getattr(dummies, name), 1e-8, 1e-9, err_msg=name)
    assert_allclose(absorbed.fvalue, dummies.f_test("w = 0, x = 0").fvalue)
    assert_allclose(absorbed.predict(data.iloc[::-7]), dummies.fittedvalues.iloc[::-7])


def test_ols_loglikelihood_and_hac_equal_the_dummy_regression(data):
    options = {"cov_type": "HAC", "cov_kwds": {"maxlags": 2, "use_correction": True}}
    absorbed = smc.ols("y ~ w + x", data, absorb="g").fit(**options)
    dummies = smf.ols("y ~ w + x + C(g)", data).fit(**options)
    assert_allclose([absorbed.llf, *absorbed.bse], [dummies.llf, *dummies.bse[["w", "x"]]])


@allow_repair
@pytest.mark.parametrize(
    ("cov_type", "options"),
    [
        ("ccv", {"cluster_fraction": 0.5}),
        ("ccv-analytic", {}),
        ("tscb", {}),
        ("tscb", {"method": "rows"}),
        ("menzel", {}),
        ("twoway", {"correction": "none", "psd_fix": False}),
        ("dyadic", {"psd_fix": False}),
    ],
)
def test_cluster_effects_absorbed_or_as_dummies(data, cov_type, options):
    absorbed = fit(data, cov_type, weights="wt", absorb="g", **options)
    dummies = fit(data, cov_type, "y ~ w + x + C(g)", weights="wt", **options)
    assert_same_covariance(absorbed, dummies.cov_params().iloc[-2:, -2:], 1e-7)


@pytest.mark.parametrize("cov_type", ["ccv", "ccv-analytic", "cluster-crv2", "cluster-crv3"])
def test_cluster_dummies_are_found_beside_absorbed_effects(data, cov_type):
    mixed = fit(data, cov_type, "y ~ w + x + C(g)", absorb="h")
    assert_allclose(mixed.bse[["w", "x"]], fit(data, cov_type, absorb=["g", "h"]).bse)


def test_nested_effects_are_not_charged_for(grunfeld):
    model = smc.ols("invest ~ value + capital", grunfeld, absorb="firm")
    for cov_type in ("cluster", "multiway"):
        res = model.fit(cov_type=cov_type, cov_kwds={"groups": "firm"})
        assert_allclose(res.bse["capital"], 0.05247240, atol=5e-9)


def test_other_effects_are_charged_for(data):
    dummies = fit(data, "cluster", "y ~ w + x + C(h)")
    assert_allclose(fit(data, "cluster", absorb="h").bse, dummies.bse[["w", "x"]])


def test_disconnected_and_chained_levels():
    rng = np.random.default_rng(0)
    worker = np.repeat(np.arange(300), 4)
    data = pd.DataFrame({"worker": worker, "firm": worker + np.arange(1200) % 2 + worker // 100})
    data[["x", "y"]] = rng.normal(size=(1200, 2))
    res = smc.ols("y ~ x", data, absorb=["worker", "firm"]).fit()
    x = pd.get_dummies(data[["x", "worker", "firm"]], columns=["worker", "firm"], dtype=float)
    params, _, rank, _ = np.linalg.lstsq(x, data.y, rcond=1e-10)
    assert res.df_resid == 1200 - rank
    assert_allclose(res.resid, data.y - x @ params, atol=1e-8)


def test_failure_to_converge_raises(data, monkeypatch):
    monkeypatch.setattr(schur, "MAX_ITERATIONS", 1)
    with pytest.raises(ValueError, match="did not converge"):
        smc.ols("y ~ x", data, absorb=["g", "h"])


def test_effects_that_link_up_only_in_a_long_chain(monkeypatch):
    monkeypatch.setattr(schur, "MAX_ITERATIONS", 30)  # Plain iterations would need hundreds.
    rng, (worker, year) = np.random.default_rng(0), np.divmod(np.arange(2400), 4)
    firm = worker // 2 + rng.integers(2, size=2400)
    x, y = rng.normal(size=(2, 2400)) + firm / 50
    data = pd.DataFrame({"x": x, "y": y, "worker": worker, "firm": firm, "year": year})
    res = smc.ols("y ~ x", data, absorb=["worker", "firm", "year"]).fit()
    dummies = smc.ols("y ~ x + C(year) + C(firm)", data, absorb="worker")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.CollinearityWarning)
        assert_allclose(res.resid, dummies.fit().resid, atol=1e-8)


def test_arrays_and_their_predictions(data):
    x = sm.add_constant(data[["w", "x"]].to_numpy())
    res = smc.OLS(data.y.to_numpy(), x, absorb=data.g.to_numpy()).fit()
    assert res.model.exog_names == ["x1", "x2"]
    assert_allclose(
        res.predict(x[:5], absorb=data.g[:5]),
        smf.ols("y ~ w + x + C(g)", data).fit().predict(data[:5]),
    )
    with pytest.raises(ValueError, match="absorb="):
        res.predict(x[:5])
    with pytest.warns(smc.InputWarning, match="did not see: 99"):
        assert np.isnan(res.predict(x[:2], absorb=[99, 0])).tolist() == [True, False]


def test_categorical_regressors_keep_their_coding(data, engine):
    res = smc.ols("y ~ C(h) + x", data, absorb="g").fit()
    dummies = smf.ols("y ~ C(h) + x + C(g)", data).fit()
    assert_allclose(res.params, dummies.params[res.params.index])
    assert_allclose(res.predict(data[:9]), dummies.predict(data[:9]))
    tables = [each.wald_test_terms(scalar=True).table for each in (res, dummies)]
    assert_allclose(tables[0].astype(float), tables[1].loc[tables[0].index].astype(float))


def test_prediction_intervals_say_what_they_leave_out(data):
    res = fit(data, "cluster", absorb="g", use_correction=False)
    dummies = fit(data, "cluster", "y ~ w + x + C(g)", use_correction=False)
    with pytest.warns(smc.CovarianceWarning, match="leave out"):
        frame = res.get_prediction(data[:9]).summary_frame()
    assert_allclose(frame, dummies.get_prediction(data[:9]).summary_frame())


def test_methods_that_would_ignore_the_effects_refuse(data):
    model = smc.ols("y ~ x", data, absorb="g")
    for method in (model.fit_regularized, model.fit().get_influence, model.fit().outlier_test):
        with pytest.raises(ValueError, match="absorbed"):
            method()


def test_sequential_anova_takes_the_effects_first(data):
    table = sm.stats.anova_lm(smc.ols("y ~ w + x", data, absorb="g").fit())
    assert_allclose(table, sm.stats.anova_lm(smf.ols("y ~ C(g) + w + x", data).fit())[1:])
