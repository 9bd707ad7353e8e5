"""CR2, Hansen's jackknife and the wild bootstrap of a likelihood, against a wls fit."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_ccv as smc

from .families import QUIET, fitted, with_outcomes
from .support import simulate


@pytest.fixture(scope="module")
def data():
    return with_outcomes(simulate())


@pytest.mark.parametrize(
    ("name", "outcome", "dummies", "absorb"),
    [
        ("logit", "binary", "", None),
        ("poisson", "count", "", None),
        ("poisson", "count", " + C(g)", None),
        ("poisson", "count", " + C(g) + C(h)", ["g", "h"]),
    ],
)
def test_they_are_those_of_the_working_regression(data, name, outcome, dummies, absorb):
    stock = getattr(smf, name)(f"{outcome} ~ w + x{dummies}", data).fit(**QUIET)
    mean = stock.predict()
    weight = mean * (1 - mean) if name == "logit" else mean
    working = data.assign(z=stock.fittedvalues + (data[outcome] - mean) / weight, weight=weight)
    terms = "w + x" if absorb else f"w + x{dummies}"
    linear = smc.wls(f"z ~ {terms}", working, weights="weight", absorb=absorb).fit()
    res = getattr(smc, name)(f"{outcome} ~ {terms}", data, absorb=absorb).fit(**QUIET)

    for cov_type, ours, theirs in [
        ("cluster-hansen", {}, {}),
        ("cluster-crv2", {}, {"working_model": "whitened"}),
        ("cluster-crv2", {"working_model": "identity"}, {}),
    ]:
        found = res.get_robustcov_results(cov_type, groups="g", **ours)
        expected = linear.get_robustcov_results(cov_type, groups="g", **theirs)
        assert_allclose(np.asarray(found.conf_int())[-2:], expected.conf_int()[-2:], 1e-5)
    for hypothesis in ("w = 0.1, x = 0.3", "x = 0.3"):
        found, expected = (
            each.wild_test(hypothesis, groups="g", n_boot=199, rng=0) for each in (res, linear)
        )
        assert_allclose(
            [found.statistic, found.pvalue], [expected.statistic, expected.pvalue], 1e-5
        )


@pytest.mark.parametrize("family", ["negativebinomial", "iv2sls", "stock gmm"])
def test_a_model_without_them_names_what_to_use(data, family):
    res = fitted(family, data, "cluster")
    for test in (res.wild_test, res.permutation_test):
        with pytest.raises(ValueError, match=r"least squares.*cluster-crv3"):
            test("w")
    with pytest.raises(ValueError, match="not supported"):
        res.get_robustcov_results("cluster-hansen")


def test_margins_and_predictions_take_satterthwaites_df(data):
    res = fitted("poisson", data, "cluster-crv2")
    test = res.t_test("Intercept + w + 2 * x")
    row = data[:1].assign(w=1.0, x=2.0)
    assert_allclose(res.get_prediction(row).conf_int(), np.exp(test.conf_int()))
    each = [res.t_test(name).df_denom for name in ("w", "x")]
    assert_allclose(res.get_margeff(method="eydx").df, each, 1e-5)


@pytest.mark.parametrize("cov_type", ["cluster-crv2", "cluster-hansen"])
def test_a_table_of_margins_has_their_own_tests(data, cov_type):
    margins = fitted("logit", data, cov_type).get_margeff()
    table = smc.compare_models([margins]).to_frame()
    assert_allclose(table[table["type"] == cov_type]["p_value"], margins.pvalues)
    assert "degrees of freedom" in str(margins.summary())


@pytest.mark.parametrize("family", ["glm", "probit", "poisson", "stock logit"])
def test_intervals_are_those_of_the_t_tests_however_the_type_was_given(data, family):
    res = fitted(family, data, "cluster-hansen")
    for each in (res, pickle.loads(pickle.dumps(res))):
        assert_allclose(each.conf_int(0.1).loc["x"], res.t_test("x").conf_int(0.1)[0])
