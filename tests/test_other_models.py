"""GLM, discrete, IV and GMM results. test_r_values.py compares them with R."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.sandbox.regression.gmm import IV2SLS, LinearIVGMM

import statsmodels_ccv as smc
from statsmodels_ccv._estimators import COV_TYPES

from .support import ALL_DEPENDENT, CLUSTERED, assert_same_covariance, fit, options_for

SANDWICHES = [name for name in ALL_DEPENDENT if COV_TYPES[name].any_model]
FOR_FEW_CLUSTERS = ["cluster-crv2", "cluster-hansen"]


@pytest.mark.parametrize("cov_type", SANDWICHES)
def test_a_gaussian_glm_equals_wls(data, cov_type):
    data.loc[::9, "x"] = np.nan
    glm = smf.glm("y ~ w + x", data, var_weights=data.wt).fit()
    before = glm.bse.copy()
    res, expected = (
        smc.get_robustcov_results(glm, cov_type, **options_for(cov_type, use_t=True)),
        fit(data, cov_type, weights="wt", use_t=True),
    )
    assert_same_covariance(res, expected)
    assert_allclose(res.conf_int(), expected.conf_int())
    assert_allclose(res.t_test("w = x").pvalue, expected.t_test("w = x").pvalue)
    assert cov_type in str(res.summary())
    assert (res.bootstrap is None) == (expected.bootstrap is None)
    assert glm.cov_type == "nonrobust"
    assert glm.bse.equals(before)
    res.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(res)).bse, expected.bse)
    assert glm.model.endog is not None


@pytest.mark.parametrize("cov_type", ["twoway", "HC1"])
def test_frequency_weights_equal_repeated_rows(data, cov_type):
    data["count"], data["b"] = np.arange(len(data)) % 3 + 1, 1 * (data.y > 0)
    family, options = sm.families.Binomial(), {"groups": ["g", "h"]} if cov_type == "twoway" else {}
    weighted = smf.glm("b ~ w + x", data, family=family, freq_weights=data["count"]).fit()
    repeated = smf.glm(
        "b ~ w + x", data.loc[data.index.repeat(data["count"])].reset_index(), family=family
    ).fit()
    assert_same_covariance(
        *(smc.get_robustcov_results(r, cov_type, **options) for r in (weighted, repeated)), 1e-6
    )


@pytest.mark.parametrize("name", ["logit", "probit", "poisson", "negativebinomial"])
def test_one_way_equals_statsmodels_own(data, name):
    counts = np.random.default_rng(0).poisson(np.exp(data.y / 2))
    data["c"] = 1 * (data.y > 0) if name in ("logit", "probit") else counts
    model = getattr(smf, name)("c ~ w + x", data)
    own = model.fit(disp=0, maxiter=200, cov_type="cluster", cov_kwds={"groups": data.g})
    assert_same_covariance(smc.get_robustcov_results(own, "multiway", groups="g"), own, 1e-5)


def test_overidentified_gmm_with_2sls_weights_equals_iv2sls(data):
    rng = np.random.default_rng(0)
    x = sm.add_constant(data[["x"]])
    z = np.column_stack(
        [np.ones(len(data)), data.x.to_numpy()[:, None] + rng.normal(size=(len(data), 2))]
    )
    gmm = LinearIVGMM(data.y, x, pd.DataFrame(z)).fit(maxiter=0, inv_weights=z.T @ z / len(z))
    fitted = z @ np.linalg.lstsq(z, x, rcond=None)[0]
    iv = IV2SLS(data.y, x, z).fit()
    psi = fitted * iv.resid.to_numpy()[:, None] @ np.linalg.inv(fitted.T @ fitted)
    shared = np.equal.outer(*[data.g.to_numpy()] * 2) | np.equal.outer(*[data.h.to_numpy()] * 2)
    for results in (gmm, iv):
        res = smc.get_robustcov_results(
            results, "twoway", groups=data[["g", "h"]], correction="none"
        )
        assert_same_covariance(res, psi.T @ shared @ psi, 1e-6)
        assert_allclose(res.bse, np.sqrt(np.diag(psi.T @ shared @ psi)), 1e-6)
        assert "twoway" in smc.compare_se(results, groups=data[["g", "h"]], rng=0).bse.dropna(
            axis=1
        )
        res.summary()


def test_comparison_of_a_logit(data):
    logit = smf.logit("I(1 * (y > 0)) ~ w + x", data).fit(disp=0)
    table = smc.compare_se(logit, groups="g")
    assert_allclose(table.bse["nonrobust"], logit.bse)
    assert_allclose(table.bse["HC1"], logit.model.fit(disp=0, cov_type="HC1").bse)
    assert table.bse.notna().all(axis=None)


@pytest.mark.parametrize("cov_type", sorted(set(CLUSTERED) - {*SANDWICHES, *FOR_FEW_CLUSTERS}))
def test_unsupported_types_say_so(data, cov_type):
    with pytest.raises(ValueError, match="not supported for GLM"):
        smc.get_robustcov_results(smf.glm("y ~ w", data).fit(), cov_type, **options_for(cov_type))


@pytest.mark.parametrize(
    "results_of",
    [
        lambda data: smf.rlm("y ~ x", data).fit(),
        lambda data: smf.quantreg("y ~ x", data).fit(),
        lambda data: smf.gls("y ~ x", data).fit(),
        lambda data: smf.gee("y ~ x", "g", data).fit(),
        lambda data: smf.ols("y ~ x", data).fit_regularized(alpha=0.1),
        lambda data: smf.glm("y ~ x", data).fit_regularized(alpha=0.1),
        lambda data: smf.glm("y ~ w + x", data).fit_constrained("w = x"),
        lambda data: smf.logit("w ~ x", data).fit_regularized(alpha=1, disp=0),
    ],
)
def test_unsupported_models_say_so(data, results_of):
    with pytest.raises(TypeError, match="not supported"):
        smc.get_robustcov_results(results_of(data), "twoway", groups=["g", "h"])
