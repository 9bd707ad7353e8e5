"""A formula with instruments means what its writer meant, under both engines."""

import re

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats import diagnostic, outliers_influence

import statsmodels_ccv as smc

from .families import with_outcomes
from .support import assert_same_covariance, simulate

BY_G = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}


@pytest.fixture(scope="module")
def data():
    rows = with_outcomes(simulate())
    return rows.assign(
        e=np.where(rows.x > 0, "yes", "no"),
        f=np.array(list("abc"))[rows.h % 3],
        half=rows.h % 2,
        **{"odd name": rows.x},
    )


def two_stages(y, x, z):
    x, z = np.column_stack(x).astype(float), np.column_stack(z).astype(float)
    fitted = z @ np.linalg.lstsq(z, x, rcond=None)[0]
    return x @ np.linalg.lstsq(fitted, y, rcond=None)[0]


@pytest.mark.parametrize("square", ["I(.5*x**2)", "I( 0.50 * x ** 2 )", "np.multiply(x,\t(x))"])
def test_terms_that_the_engine_respells(data, engine, square):
    res = smc.iv2sls(f"y ~ [x + {square} ~ z + I(.5*z**2)]", data).fit()
    one = np.ones(len(data))
    expected = two_stages(data.y, [one, data.x, data.x**2], [one, data.z, data.z**2])
    assert_allclose(res.fittedvalues, expected)


def test_a_quoted_name(data, engine):
    name = "Q('odd name')"
    res = smc.iv2sls(f"y ~ w + [{name} ~ z]", data).fit()
    assert_allclose(res.params, smc.iv2sls("y ~ w + [x ~ z]", data).fit().params)
    with pytest.warns(smc.InputWarning, match="an endogenous variable is in"):
        smc.iv2sls(f"y ~ w + w:{name} + [{name} ~ z]", data)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ 0 + [C(e) ~ z + z2] + C(f)",
        "y ~ 0 + C(f) + [C(e) ~ z + z2]",
        "y ~ [e ~ z + z2] + f - 1",
        "y ~ 0 + f | e ~ z + z2",
    ],
)
def test_every_dummy_of_an_exogenous_factor_is_an_instrument(data, engine, formula):
    dummies = [data.f == level for level in "abc"]
    expected = two_stages(data.y, [data.e == "yes", *dummies], [data.z, data.z2, *dummies])
    assert_allclose(smc.iv2sls(formula, data).fit().fittedvalues, expected)


def test_every_slope_of_an_exogenous_interaction_is_an_instrument(data, engine):
    model = smc.iv2sls("y ~ [wt:C(e) ~ wt:z + wt:z2] + wt:C(f)", data)
    exogenous = [np.ones(len(data)), *(data.wt * (data.f == level) for level in "abc")]
    x, z = [data.wt * (data.e == "yes")], [data.wt * data.z, data.wt * data.z2]
    assert_allclose(model.fit().fittedvalues, two_stages(data.y, x + exogenous, z + exogenous))


@pytest.mark.parametrize(
    ("formula", "meant"),
    [
        ("y ~ f + x:f + [x ~ z]", "y ~ f + [x + x:f ~ z + z:f]"),
        ("y ~ I(x**2) + [x ~ z]", "y ~ [x + I(x**2) ~ z + I(z**2)]"),
        ("y ~ w + I(w * x) | h | x ~ z", "y ~ w + [x + I(w * x) ~ z + I(w * z)] | h"),
        ("y ~ 0 + w:x + [x ~ z + z2]", "y ~ 0 + [x + w:x ~ z + z2 + z:w + z2:w]"),
    ],
)
def test_an_endogenous_variable_outside_the_brackets(data, engine, formula, meant):
    with pytest.warns(smc.InputWarning, match="an endogenous variable is in") as seen:
        smc.iv2sls(formula, data)
    advised = re.search("write '(.*)'", str(seen[0].message))[1]
    assert_allclose(*(smc.iv2sls(each, data).fit().fittedvalues for each in (advised, meant)))


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ w * f + [x + x:w ~ z + z:w]",
        "y ~ I(w / wt) + np.log(wt) + [I(x / wt) ~ I(z / wt)]",
        "y ~ w + [x:w ~ z]",
    ],
)
def test_a_shared_exogenous_variable_draws_no_warning(data, engine, formula):
    assert np.isfinite(smc.iv2sls(formula, data).fit().params).all()


@pytest.mark.parametrize(
    ("formula", "plain", "absorb"),
    [
        ("y ~ w | h + g^half | x ~ z", "y ~ w + [x ~ z]", ["h", "g:half"]),
        ("y ~ w | x ~ z + z2", "y ~ w + [x ~ z + z2]", None),
        ("y ~ w | 0 | x ~ z", "y ~ w + [x ~ z]", None),
        ("y ~ 1 | h | x ~ z", "y ~ [x ~ z]", "h"),
        ("y~1|x~z", "y ~ [x ~ z]", None),
        ("y ~ w + [x ~ z] | h", "y ~ w + [x ~ z]", "h"),
    ],
)
def test_fixests_spellings(data, engine, formula, plain, absorb):
    rows = data.assign(z=data.z.mask(data.index % 17 == 0))
    options = {"subset": rows.h > 0, "weights": "wt"}
    res = smc.iv2sls(formula, rows, **options).fit(**BY_G)
    expected = smc.iv2sls(plain, rows, absorb=absorb, **options).fit(**BY_G)
    assert_allclose(res.params, expected.params)
    assert_same_covariance(res, expected)
    assert_allclose(res.predict(data[data.h > 0][:5]), expected.predict(data[data.h > 0][:5]))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ w | g | h | x ~ z", "too many bars"),
        ("y ~ [w ~ z2] | x ~ z", "2 sets of instruments"),
        ("y ~ w | x ~ z | g", "0 sets of instruments"),
        ("y ~ x | x ~ z", "both exogenous and endogenous"),
    ],
)
def test_bad_bars(data, formula, message):
    with pytest.raises(ValueError, match=message):
        smc.iv2sls(formula, data)


@pytest.mark.parametrize("formula", ["y ~ half | on + [x ~ z]", "y ~ [x ~ z] + half | on"])
def test_a_bar_between_two_dummies_stays_a_logical_or(data, engine, formula):
    rows = data.assign(on=data.w.astype(int))
    with pytest.warns(smc.InputWarning, match="logical or"):
        res = smc.iv2sls(formula, rows).fit()
    assert_allclose(res.resid, smc.iv2sls("y ~ I(half | on) + [x ~ z]", rows).fit().resid)


@pytest.mark.parametrize("keyword", ["instrument", "offset", "freq_weights", "cluster", "time"])
def test_no_argument_is_dropped(data, keyword):
    with pytest.raises(TypeError, match=f"iv2sls (does not take|would ignore) {keyword}="):
        smc.iv2sls("y ~ [x ~ z]", data, **{keyword: "wt"})


# What statsmodels would compute as if the fit were least squares


def test_hausmans_test(data):
    res = smc.iv2sls("y ~ w + [x ~ z + z2]", data).fit()
    ols = smc.ols("y ~ w + x", data).fit()
    spread = (res.normalized_cov_params - ols.normalized_cov_params).loc["x", "x"]
    statistic = (res.params["x"] - ols.params["x"]) ** 2 / (spread * ols.ssr / ols.nobs)
    assert_allclose(res.spec_hausman(), [statistic, stats.chi2.sf(statistic, 1), 1])
    moved = smc.iv2sls("y ~ I(w + 1000) + [I(x / 1e6) ~ z + z2]", data).fit()
    assert_allclose(moved.spec_hausman(), res.spec_hausman(), 1e-6)
    with pytest.warns(smc.CovarianceWarning, match="neither clusters"):
        res.get_robustcov_results("cluster", groups="g").spec_hausman()


@pytest.mark.parametrize("absorb", [None, "h"])
def test_anova_is_refused_unless_it_is_a_wald_test(data, absorb):
    small, res = (
        smc.iv2sls(f"y ~ {terms} + [x ~ z]", data, absorb=absorb).fit() for terms in ("1", "w")
    )
    for fits in ([res], [small, res], [smc.ols("y ~ 1", data).fit(), res]):
        with pytest.raises(ValueError, match="after instrumenting"):
            sm.stats.anova_lm(*fits)
    for typ in (2, 3):
        assert_allclose(sm.stats.anova_lm(res, typ=typ).F["x"], res.tvalues["x"] ** 2)


@pytest.mark.parametrize(
    "function",
    [
        outliers_influence.OLSInfluence,
        outliers_influence.reset_ramsey,
        diagnostic.linear_reset,
        diagnostic.linear_rainbow,
        diagnostic.linear_harvey_collier,
        lambda res: diagnostic.acorr_breusch_godfrey(res, 1),
    ],
)
def test_diagnostics_that_refit_by_least_squares_are_refused(data, function):
    with pytest.raises(ValueError, match="ignore its instruments"):
        function(smc.iv2sls("y ~ w + [x ~ z]", data).fit())
