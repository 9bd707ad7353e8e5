"""Changing the import breaks nothing, and statsmodels' tools read the new covariances."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.regression import linear_model
from statsmodels.tools.sm_exceptions import MissingDataError, ValueWarning

import statsmodels_ccv as smc
from statsmodels_ccv._estimators import COV_TYPES

from .support import NEW, OWN_DF, assert_same_covariance, fit, options_for

HAS_JACKKNIFE = not sm.__version__.startswith("0.14")


@pytest.mark.slow
def test_statsmodels_own_tests_pass_on_our_classes(tmp_path):
    modules = [
        f"statsmodels.regression.tests.test_{n}" for n in ("regression", "robustcov", "predict")
    ]
    (tmp_path / "pytest.ini").write_text("[pytest]")

    def run(*plugin):
        command = [
            sys.executable,
            "-m",
            "pytest",
            "-q",
            "-c",
            tmp_path / "pytest.ini",
            "-p",
            "no:cacheprovider",
            *plugin,
        ]
        done = subprocess.run(
            [*command, "--pyargs", *modules],
            cwd=Path(__file__).parent,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout[-6000:]
        return done.stdout

    ours, stock = run("-p", "rebind_plugin"), run()
    assert re.findall(r"(\d+) (passed|skipped)", ours) == re.findall(
        r"(\d+) (passed|skipped)", stock
    )
    assert int(re.search(r"(\d+) fits went through", ours)[1]) > 150


def stock_cases(data):
    time = data.groupby("g").cumcount().to_numpy()
    cases = [(name, {}) for name in ("nonrobust", "HC0", "HC1", "hc2", "HC3")]
    cases += [
        ("fixed scale", {"scale": 2}),
        ("HAC", {"maxlags": 2, "kernel": "uniform"}),
        ("hac-panel", {"maxlags": 2, "groups": data.g}),
        ("nw-groupsum", {"maxlags": 2, "time": time}),
        ("cluster", {"groups": data.g}),
        ("cluster", {"groups": data[["g", "h"]].to_numpy()}),
        (
            "cluster",
            {"groups": data.g, "use_correction": False, "df_correction": False, "use_t": True},
        ),
    ]
    jackknives = [
        ("cluster-crv3", {"groups": data.g}),
        ("cluster-jk", {"groups": data.g, "use_correction": False}),
    ]
    return cases + jackknives * HAS_JACKKNIFE


@pytest.mark.parametrize("name", ["ols", "wls"])
@pytest.mark.parametrize("method", ["pinv", "qr"])
def test_statsmodels_types_keep_their_numbers_and_defaults(data, name, method):
    data = data.sort_values("g")
    weights = {"weights": data.wt} if name == "wls" else {}
    models = [getattr(module, name)("y ~ w + x", data, **weights) for module in (smc, smf)]
    for cov_type, options in stock_cases(data):
        pairs = [[model.fit(method, cov_type, dict(options)) for model in models]]
        if cov_type != "nonrobust":
            pairs.append(
                [model.fit(method).get_robustcov_results(cov_type, **options) for model in models]
            )
        for ours, stock in pairs:
            assert_same_covariance(ours, stock, 1e-10)
            assert (ours.use_t, type(ours.bse), ours.cov_type) == (
                stock.use_t,
                type(stock.bse),
                stock.cov_type,
            )
            for attribute in (
                "params",
                "pvalues",
                "fvalue",
                "f_pvalue",
                "resid",
                "llf",
                "condition_number",
            ):
                assert_allclose(
                    getattr(ours, attribute), getattr(stock, attribute), 1e-8, err_msg=attribute
                )
            assert_allclose(ours.get_prediction().conf_int(), stock.get_prediction().conf_int())
            if cov_type not in ("cluster-crv3", "cluster-jk", "cluster"):
                assert (
                    str(ours.summary()).split("Df Residuals")[1]
                    == str(stock.summary()).split("Df Residuals")[1]
                )


def test_classes_and_attributes(data):
    ours, stock = smc.ols("y ~ w + x", data).fit(), smf.ols("y ~ w + x", data).fit()
    assert isinstance(ours, linear_model.RegressionResultsWrapper)
    assert isinstance(ours._results, linear_model.OLSResults)
    assert isinstance(ours.model, sm.OLS)
    assert isinstance(ours.model, smc.WLS)
    assert {name for name in dir(stock) if not name.startswith("_")} <= set(dir(ours))
    assert_allclose(ours.model.pinv_wexog, stock.model.pinv_wexog, atol=1e-14)
    assert_allclose(ours.get_influence().cooks_distance[0], stock.get_influence().cooks_distance[0])
    pd.testing.assert_frame_equal(sm.stats.anova_lm(ours, typ=2), sm.stats.anova_lm(stock, typ=2))


def test_a_cluster_fit_by_name_supports_statsmodels_lm_test(data):
    ours = fit(data, "cluster").compare_lm_test(smc.ols("y ~ w", data).fit()._results)
    options = {"groups": data.g.to_numpy()}
    stock = smf.ols("y ~ w + x", data).fit(cov_type="cluster", cov_kwds=options)
    assert_allclose(ours, stock.compare_lm_test(smf.ols("y ~ w", data).fit()._results))


def test_statsmodels_warnings_and_errors_remain(data):
    with pytest.warns(ValueWarning, match="unknown kwargs"):
        smc.OLS(data.y, data.x, colour="red")
    with pytest.warns(ValueWarning):
        ignored = smc.OLS(data.y, data.x, weights=data.wt).fit(
            cov_type="multiway", cov_kwds={"groups": data.g}
        )
    assert_allclose(ignored.bse, fit(data, "cluster", "y ~ 0 + x").bse)
    with pytest.raises(MissingDataError):
        smc.OLS(data.y, data.x.where(data.w == 1))


def test_several_outcomes_and_a_second_fit(data):
    outcomes = data[["y", "x"]].to_numpy()
    assert_allclose(
        smc.OLS(outcomes, data.w.to_numpy()).fit().params,
        sm.OLS(outcomes, data.w.to_numpy()).fit().params,
    )
    model = smc.ols("y ~ w + x", data)
    first = model.fit(cov_type="ccv-analytic", cov_kwds={"groups": "g"})
    assert model.fit().cov_type == "nonrobust"
    assert_same_covariance(first, fit(data, "ccv-analytic"))


@pytest.mark.parametrize("cov_type", NEW)
def test_every_consumer_uses_the_new_covariance(data, cov_type, engine):
    plain = smc.ols("y ~ w + x", data).fit()
    plain.summary()  # Fill the caches that could go stale.
    res = plain.get_robustcov_results(cov_type, **options_for(cov_type))
    matrix, test = res.cov_params(), res.t_test("x = 0")
    df, t = test.df_denom, res.params["x"] / np.sqrt(matrix.loc["x", "x"])
    if cov_type not in OWN_DF:
        assert df == np.min(res.n_groups) - 1
    reference = stats.t(df, scale=1 / res._inference.scales[-1])
    pvalue, half = 2 * reference.sf(abs(t)), reference.ppf(0.975) * res.bse["x"]
    found = [
        res.pvalues["x"],
        test.pvalue,
        res.f_test("x = 0").pvalue,
        res.wald_test_terms(scalar=True).table.loc["x", "pvalue"],
    ]
    assert_allclose(np.array(found, dtype=float), pvalue)
    assert_allclose(res.conf_int().loc["x"], res.params["x"] + np.array([-half, half]))
    assert_allclose(res.f_pvalue, res.f_test("w = 0, x = 0").pvalue)
    predicted = res.get_prediction(pd.DataFrame({"w": [1.0], "x": [2.0]}))
    assert_allclose(predicted.conf_int(), res.t_test([1, 1, 2]).conf_int())
    assert f"{res.bse['x']:.3f}" in str(res.summary().tables[1])
    assert all(
        f"{res.bse['x']:.4f}" in str(table) for table in (res.summary2(), summary_col([res]))
    )
    assert plain.cov_type == "nonrobust"

    normal = fit(data, cov_type, use_t=False)
    assert_allclose(normal.pvalues["x"], 2 * stats.norm.sf(abs(t)))
    assert_allclose(normal.wald_test("x = 0", scalar=True).pvalue, normal.pvalues["x"])


@pytest.mark.parametrize(
    "cov_type", [name for name in NEW if "rng" in COV_TYPES[name].option_names]
)
def test_any_result_can_be_repeated(data, cov_type):
    more = {"method": "pigeonhole"} if cov_type == "dyadic" else {}
    for rng in (None, np.random.default_rng(5)):
        res = fit(data, cov_type, rng=rng, **more)
        assert rng is not None or str(res.cov_kwds["rng"]) in str(res.summary())
        again = res.model.fit(cov_type=cov_type, cov_kwds=res.cov_kwds)
        assert again.bse.equals(res.bse)
    assert res.bse.equals(fit(data, cov_type, rng=5, **more).bse)


def test_without_groups_the_fits_design_is_used(data):
    res = fit(data, "ccv-analytic", cluster_fraction=0.5).get_robustcov_results(
        "tscb", rng=1, n_boot=40
    )
    assert_same_covariance(res, fit(data, "tscb", cluster_fraction=0.5))


def test_the_function_leaves_its_argument_unchanged(data):
    stock = smf.ols("y ~ w + x", data).fit()
    before = [dict(vars(each)) for each in (stock._results, stock.model)]
    smc.get_robustcov_results(stock, "ccv", groups="g").remove_data()
    for old, each in zip(before, (stock._results, stock.model), strict=True):
        assert old.keys() == vars(each).keys()
        assert all(value is vars(each)[key] for key, value in old.items())
    assert stock.model.data.frame is data


def test_a_progress_bar_can_be_asked_for(data, capsys):
    fit(data, "tscb", progress=True)
    assert "tscb" in capsys.readouterr().err


def test_importing_loads_no_optional_package():
    code = "import sys, statsmodels_ccv; print({'matplotlib', 'dask'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_functions_that_refit_the_model(data):
    ours, stock = (module.ols("y ~ w + x", data).fit() for module in (smc, smf))
    assert_allclose(*(sm.stats.linear_reset(res, use_f=True).pvalue for res in (ours, stock)))


def test_degrees_of_freedom_set_by_hand_are_kept(data):
    model = smf.ols("y ~ w + x", data)
    model.df_resid -= 14
    stock = model.fit()
    assert_allclose(smc.get_robustcov_results(stock, "HC1").bse, stock.HC1_se)
    assert_allclose(smc.compare_se(stock, ["nonrobust", "HC1"]).bse.T, [stock.bse, stock.HC1_se])


@pytest.mark.parametrize("module", [smc, smf])
def test_a_comparison_takes_the_options_of_statsmodels_types(data, module):
    data = data.sort_values("g")
    for cov_type, options in [
        ("fixed scale", {"scale": 4}),
        ("hac-panel", {"maxlags": 2, "groups": data.g}),
        ("cluster", {"groups": data.g, "df_correction": False}),
    ]:
        res = module.ols("y ~ w + x", data).fit(cov_type=cov_type, cov_kwds=options)
        assert_allclose(smc.compare_se(res, [cov_type]).bse[cov_type], res.bse)
    assert_allclose(
        smc.get_robustcov_results(res, "ccv-analytic").bse, fit(data, "ccv-analytic").bse
    )
