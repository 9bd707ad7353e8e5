"""An absorbed fit equals the dummy regression, or refuses, whichever function reads it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.graphics import regressionplots
from statsmodels.sandbox.regression.predstd import wls_prediction_std
from statsmodels.stats import diagnostic, outliers_influence, sandwich_covariance

import statsmodels_ccv as smc

from .support import simulate

SLOPES = ["k[T.b]", "k[T.c]", "w", "x"]
TERMS = ["k", "w", "x"]
PLAIN = {"use_correction": False, "groups": "g"}
COVARIANCES = {
    "nonrobust": {},
    "HC1": {},
    "HC3": {},
    "HAC": {"maxlags": 2, "use_correction": True},
    "cluster": PLAIN,
    "cluster-crv2": {"groups": "g"},
    "cluster-crv3": {"groups": "g"},
    "multiway": {"groups": "g", "correction": "none"},
    "ccv-analytic": {"groups": "g", "treatment": "k"},
}


def slopes(res, matrix):
    positions = res.params.index.get_indexer(SLOPES)
    return np.asarray(matrix)[np.ix_(positions, positions)]


def anova(res, typ, **options):
    return sm.stats.anova_lm(res, typ=typ, **options).loc[TERMS]


EQUAL = {
    "intervals": lambda res, small: res.conf_int().loc[SLOPES],
    "anova 1": lambda res, small: anova(res, 1),
    "anova 2": lambda res, small: anova(res, 2),
    "anova 3": lambda res, small: anova(res, 3),
    "anova, robust": lambda res, small: anova(res, 2, robust="hc3"),
    "nested anova": lambda res, small: sm.stats.anova_lm(small, res).iloc[1],
    "F test": lambda res, small: res.compare_f_test(small),
    "likelihood ratio": lambda res, small: res.compare_lr_test(small),
    "terms": lambda res, small: res.wald_test_terms(scalar=True).table.loc[TERMS].astype(float),
    "pairwise": lambda res, small: res.t_test_pairwise("k").result_frame.astype(float),
    "criteria": lambda res, small: [res.aic, res.bic, res.info_criteria("hqic"), res.mse_model],
    "residuals": lambda res, small: [res.resid, res.resid_pearson, res.predict()],
    "predictions": lambda res, small: res.predict(res.model.data.frame[:30].dropna()),
    "cov_hc1": lambda res, small: slopes(res, sandwich_covariance.cov_hc1(res._results)),
}
REFUSED = {
    "LM test": lambda res, small: res.compare_lm_test(small),
    "large sample": lambda res, small: res.compare_lr_test(small, large_sample=True),
    "reset": lambda res, small: diagnostic.linear_reset(res),
    "ramsey": lambda res, small: outliers_influence.reset_ramsey(res),
    "rainbow": lambda res, small: diagnostic.linear_rainbow(res),
    "harvey": lambda res, small: diagnostic.linear_harvey_collier(res),
    "recursive": lambda res, small: diagnostic.recursive_olsresiduals(res),
    "godfrey": lambda res, small: diagnostic.acorr_breusch_godfrey(res, 2),
    "hansen": lambda res, small: diagnostic.breaks_hansen(res),
    "cox": lambda res, small: diagnostic.compare_cox(res, small),
    "j": lambda res, small: diagnostic.compare_j(small, res),
    "encompassing": lambda res, small: diagnostic.compare_encompassing(res, small),
    "influence": lambda res, small: outliers_influence.OLSInfluence(res),
    "table": lambda res, small: outliers_influence.summary_table(res),
    "outliers": lambda res, small: outliers_influence.outlier_test(res),
    "cov_cluster": lambda res, small: sandwich_covariance.cov_cluster(res, res.resid.index % 9),
    "cov_hc3": lambda res, small: sandwich_covariance.cov_hc3(res),
    "prediction_std": lambda res, small: wls_prediction_std(res),
    "ccpr": lambda res, small: regressionplots.plot_ccpr(res, "x", Figure().subplots()),
    "partial plots": lambda res, small: regressionplots.plot_partregress_grid(res, fig=Figure()),
}


@pytest.fixture(scope="module")
def data():
    rows = simulate(n=400)
    rows["k"], rows["level"] = np.array([*"abc"])[rows.index % 7 % 3], rows.g / 7
    rows.loc[::23, "x"], rows.loc[5::37, "h"] = np.nan, np.nan
    return rows


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.filterwarnings("ignore::statsmodels_ccv.ClusterWarning")
@pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels.base")  # NaN for a lost column.
@pytest.mark.parametrize("cov_type", COVARIANCES)
@pytest.mark.parametrize("extra", ["", " + level"], ids=["", "a wholly absorbed column"])
def test_these_equal_the_dummy_regression(data, cov_type, extra):
    options = {"cov_type": cov_type, "cov_kwds": COVARIANCES[cov_type], "use_t": True}
    complete = data.dropna()
    absorbed = smc.ols("y ~ k + w + x" + extra, data, absorb=["g", "h"]).fit(**options)
    dummies = smc.ols("y ~ C(g) + C(h) + k + w + x", data).fit(**options)
    smaller = smc.ols("y ~ w", complete, absorb="g").fit(), smc.ols("y ~ C(g) + w", complete).fit()
    for name, function in EQUAL.items():
        found, expected = function(absorbed, smaller[0]), function(dummies, smaller[1])
        assert_allclose(found, expected, 1e-6, 1e-9, err_msg=name)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("name", REFUSED)
def test_these_refuse(data, name):
    res, small = (smc.ols(f, data.dropna(), absorb="g").fit() for f in ("y ~ k + x", "y ~ w"))
    with pytest.raises(ValueError, match=r"would ignore the absorbed effects.*C\(...\)"):
        REFUSED[name](res, small)
    assert res.model.exog.shape == res.model.wexog.shape == (len(data.dropna()), 3)


@pytest.mark.parametrize("absorb", ["g", ["g", "h"]])
def test_a_bare_design_predicts_at_the_average_effect(data, absorb):
    res = smc.wls("y ~ w + x", data, weights="wt", absorb=absorb).fit()
    model, params = res.model, res.params.to_numpy()
    predicted = model.predict(params, model.exog)
    assert_allclose(model.predict(params, sm.add_constant(model.exog)), predicted)
    assert_allclose(np.ptp(predicted - model.exog @ params), 0, atol=1e-12)
    for moved in (params, params + 1):  # The average is the same whatever the slopes.
        average = np.average(model.predict(moved, model.exog), weights=model.weights)
        assert_allclose(average, np.average(model.endog, weights=model.weights))


def test_what_the_fit_does_not_determine_is_nan(data):
    rows = data.dropna().assign(h=lambda d: d.h + 20 * (d.g > 7))  # Two blocks with no common h.
    with pytest.warns(smc.CollinearityWarning):
        model = smc.ols("y ~ x + level", rows, absorb=["g", "h"])
        res = model.fit(cov_type="cluster-crv2", cov_kwds={"groups": "g"})
    new = pd.DataFrame({"x": 1.0, "g": [0, 9, 0, 0, 99, 0], "h": [3, 23, 23, 3, 3, np.nan]})
    new["level"] = new.g / 7 + [0, 0, 0, 1, 0, 0]
    with pytest.warns(smc.ClusterWarning) as seen:
        predicted, frame = res.predict(new), res.get_prediction(new).summary_frame()
    assert "did not see: 99" in str(seen[0].message)
    assert "2 predictions are NaN" in str(seen[1].message)
    assert predicted.isna().tolist() == frame["mean_ci_lower"].isna().tolist() == [0, 0, 1, 1, 1, 1]
    with pytest.warns(smc.CollinearityWarning):
        dummies = smc.ols("y ~ x + C(g) + C(h)", rows).fit()
    assert_allclose(predicted[:2], dummies.predict(new[:2]))


def test_missing_labels_leave_arrays_too(data):
    rows, options = data.dropna(subset="x"), {"cov_type": "cluster"}
    res = smc.WLS(rows.y, rows[["x"]], rows.wt, "drop", absorb=rows.h)
    expected = smc.wls("y ~ x", data.dropna(), weights="wt", absorb="h")
    res, expected = (
        res.fit(**options, cov_kwds={"groups": rows.g}),
        expected.fit(**options, cov_kwds={"groups": "g"}),
    )
    assert_allclose(res.bse, expected.bse)
    pd.testing.assert_series_equal(res.resid, expected.resid)
    with pytest.raises(ValueError, match="missing label"):
        smc.OLS(rows.y, rows[["x"]], absorb=rows.h)


@pytest.mark.parametrize(
    ("absorb", "dummies"),
    [("pair", "C(pair)"), (["pair", "h"], "C(pair) + C(h)"), ("g[x]", "C(g) + C(g):x")],
)
def test_ccv_counts_finer_effects_and_slopes_also_as_dummies(absorb, dummies):
    data = simulate()
    data["z"] = np.random.default_rng(0).normal(size=len(data))
    data["pair"] = 1000 * data.g + data.groupby("g").cumcount() // 2
    ccv = {"cov_type": "ccv-analytic", "cov_kwds": {"groups": "g", "treatment": "z"}}
    absorbed = smc.wls("y ~ z", data, weights="wt", absorb=absorb).fit(**ccv)
    written = smc.wls(f"y ~ z + {dummies}", data, weights="wt").fit(**ccv)
    assert_allclose(written.bse["z"], absorbed.bse["z"])
