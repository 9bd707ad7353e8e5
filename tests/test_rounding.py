"""Rounding error is never a finding, and tests do not depend on units."""

import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv import distributed

from .support import allow_few, every_type_and_conley, fit, options_for

BY_G = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}


def explained(data, dtype=float):
    rng = np.random.default_rng(0)
    return (rng.uniform(20, 60, 15)[data.g] + rng.normal(size=12)[data.h]).astype(dtype)


@pytest.mark.parametrize("dtype", [float, "float32"])
def test_an_outcome_that_absorbed_effects_explain(data, dtype):
    data["y"] = explained(data, dtype)
    for build in (
        lambda: smc.ols("y ~ x", data, absorb=["g", "h"]),
        lambda: smc.iv2sls("y ~ [x ~ w]", data, absorb=["g", "h"]),
        lambda: distributed.ols("y ~ x", dd.from_pandas(data, 2), absorb=["g", "h"]),
    ):
        with pytest.raises(ValueError, match="explain the outcome 'y' wholly"):
            build()
    assert abs(smc.ols("y ~ 1", data, absorb=["g", "h"]).fit().resid).max() < 1e-5


@every_type_and_conley
@pytest.mark.filterwarnings("ignore:The model explains")
def test_an_exact_fit_has_no_clustered_errors(data, cov_type):
    with pytest.raises(ValueError, match="explains the outcome wholly"):
        fit(data.assign(y=explained(data)), cov_type, "y ~ w + x + C(g) + C(h)", **named(cov_type))


def named(cov_type):
    return {"treatment": "w"} if cov_type in ("ccv", "ccv-analytic", "tscb") else {}


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
@pytest.mark.parametrize("dtype", [float, "float32"])
def test_an_outcome_that_dummies_explain(data, cov_type, dtype):
    with pytest.warns(smc.CovarianceWarning, match="explains 'y' wholly"):
        res = smc.ols("y ~ x + C(g) + C(h)", data.assign(y=explained(data, dtype))).fit(
            cov_type=cov_type
        )
    assert np.isnan([res.pvalues["x"], res.t_test("x = 0").pvalue, *res.conf_int().loc["x"]]).all()
    with pytest.warns(smc.CovarianceWarning, match="rounding error"):
        assert np.isnan(res.f_test("x = 0").pvalue)


@pytest.mark.parametrize("unit", [1, 2**30])
@pytest.mark.parametrize("upcast", [False, True])
@pytest.mark.parametrize("form", ["absorbed", "dummies", "dask", "sum"])
def test_a_column_that_is_collinear_in_float32(data, form, upcast, unit):
    data["a"], data["b"] = np.float32(np.random.default_rng(1).uniform(1, 9, (2, len(data))))
    data["age"] = data.a + data.b if form == "sum" else explained(data, "float32")
    data[["a", "b", "age"]] *= np.float32(unit)
    data = data.astype({"age": float}) if upcast else data
    formula = "y ~ x" + {"dummies": " + C(g) + C(h)", "sum": " + a + b"}.get(form, "")
    absorb = ["g", "h"] if form in ("absorbed", "dask") else None
    module, rows = (distributed, dd.from_pandas(data, 2)) if form == "dask" else (smc, data)
    options = {"cov_type": "multiway", "cov_kwds": {"groups": "g"}}
    with pytest.warns(smc.CollinearityWarning, match="'age'.*rest are unaffected") as seen:
        res = module.ols(formula + " + age", rows, absorb=absorb).fit(**options)
    assert "'x'" not in str(seen[0].message)
    expected = smc.ols(formula, data, absorb=absorb).fit(**options)
    assert_allclose(
        [res.params["x"], res.bse["x"]], [expected.params["x"], expected.bse["x"]], 1e-5
    )


@pytest.mark.parametrize("absorb", [None, "g"])
@pytest.mark.parametrize("dtype", [float, "float32"])
def test_the_square_of_a_float32_year_is_kept(data, absorb, dtype):
    data["year"] = np.float32(2010 + (data.h + 12 * data.w) / 12).astype(dtype)
    res = smc.ols("y ~ year + I(year**2) + x", data, absorb=absorb).fit()
    assert res.df_resid == 900 - 3 - (15 if absorb else 1)


def test_an_instrument_that_is_collinear_in_float32(data):
    data["a"], data["b"] = np.float32(np.random.default_rng(1).uniform(1, 9, (2, len(data))))
    with pytest.raises(ValueError, match="do not identify 'x'"):
        smc.iv2sls("y ~ a + b + [x ~ total]", data.assign(total=data.a + data.b))


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels")
def test_an_outcome_that_a_glm_explains(data):
    with pytest.raises(ValueError, match="explains the outcome wholly"):
        smc.glm("I(g / 10) ~ C(g) + x", data).fit(**BY_G)


def test_float32_columns_that_only_look_collinear_are_kept(data):
    data["year"] = np.float32(2000 + data.h + data.x / 12)
    exact = data.assign(year=data.year.astype(float) - 2000)
    res, expected = (smc.ols("y ~ year", d, absorb="h").fit() for d in (data, exact))
    assert_allclose(res.params, expected.params)


@pytest.mark.parametrize("absorb", [None, "g"])
@pytest.mark.parametrize("degree", [4, 5, 6])
def test_powers_of_a_year_are_not_said_to_be_harmless(data, absorb, degree):
    powers = " + ".join(f"I(t**{k})" for k in range(1, degree + 1))
    with pytest.warns(smc.CollinearityWarning, match="other coefficients are wrong too.*Centre"):
        smc.ols(f"y ~ x + {powers}", data.assign(t=2000.0 + data.h % 8), absorb=absorb).fit()


@pytest.mark.parametrize("absorb", [None, "g", ["g", "h"]])
def test_true_collinearity_is_said_to_be_harmless(data, absorb):
    with pytest.warns(smc.CollinearityWarning, match="rest are unaffected"):
        smc.ols("y ~ w + x + wt + I(x / 3 + wt + 2000)", data, absorb=absorb).fit()


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "cluster", "cluster-crv3", "twoway"])
@pytest.mark.parametrize("name", ["ols", "glm"])
def test_joint_tests_do_not_depend_on_units(data, cov_type, name):
    options = {} if cov_type in ("nonrobust", "HC1") else options_for(cov_type)
    res, expected = (
        getattr(smc, name)("y ~ w + x", rows).fit(cov_type=cov_type, cov_kwds=options)
        for rows in (data.assign(x=data.x * 1e9), data)
    )
    assert_allclose(*(each.f_test("w = 0, x = 0").fvalue for each in (res, expected)), 1e-6)
    if name == "ols":
        assert_allclose([res.fvalue, res.f_pvalue], [expected.fvalue, expected.f_pvalue], 1e-6)


def test_a_variance_repaired_to_zero_has_no_test():
    groups = np.column_stack([np.repeat(range(10), 10), np.tile(range(10), 10)])
    y = np.indices((10, 10)).sum(axis=0).ravel() % 2 + np.linspace(5, 5.01, 100)  # A chessboard.
    with pytest.warns(smc.CovarianceWarning) as seen:
        res = smc.OLS(y, np.ones(100)).fit(cov_type="twoway", cov_kwds={"groups": groups})
    assert "negative or zero" in str(seen[0].message)
    assert not any("by construction" in str(each.message) for each in seen)
    assert np.isnan([*res.bse, *res.pvalues, res.t_test([1]).pvalue, *res.conf_int()[0]]).all()
    with pytest.warns(smc.CovarianceWarning):
        assert res.compare_se(["twoway"]).to_frame()["p_value"].isna().all()


@allow_few
def test_a_slope_for_each_cluster_has_no_clustered_test(data):
    data["first"] = data.x * (data.g == 0)
    with pytest.warns(smc.CovarianceWarning, match="'first' is zero by construction"):
        res = smc.ols("y ~ first + I(x * (g > 0))", data, absorb="g").fit(**BY_G)
    assert res.pvalues.isna().tolist() == [True, False]
    assert np.isnan(res.t_test(np.eye(2)).pvalue).tolist() == [True, False]
    assert "nan" in str(res.summary())


def test_negative_two_way_variances_are_explained(data):
    with pytest.warns(smc.CovarianceWarning, match="is negative.*'twoway'"):
        res = fit(data, "cluster", "y ~ x + C(g) + C(h)", groups=["g", "h"])
    assert res.bse.isna().any()
