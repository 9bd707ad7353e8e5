"""The first-stage F is that regression's own test, and is not left to mislead."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_ccv as smc

from .families import stock_fit, types_of, with_outcomes
from .support import allow_repair, options_for, simulate

BY_G = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
PANEL = {"maxlags": 2, "time": "h"}
TYPES = [
    *((name, options_for(name)) for name in types_of("iv2sls")),
    *((name, {}) for name in ("nonrobust", "HC0", "HC1", "HC2", "HC3")),
    ("cluster", {"groups": "g", "use_correction": False}),
    ("twoway", {"groups": ["g", "h"], "correction": "min"}),
    ("twoway-hac", {"groups": ["g", "h"], "lags": 2, "bias_correction": False}),
    ("HAC", {"maxlags": 4, "use_correction": True}),
    ("hac-panel", {"maxlags": 2, "groups": "g"}),
    ("hac-groupsum", PANEL),
]


@pytest.fixture(scope="module")
def data():
    return with_outcomes(simulate()).sort_values(["g", "h"])


@pytest.fixture(scope="module")
def weak():
    """The instrument is set by cluster. It looks strong only to a test that ignores that."""
    rng = np.random.default_rng(1)
    g = np.repeat(range(60), 50)
    y, noise = rng.normal(size=(2, len(g)))
    x = 0.2 * (g % 2) + rng.normal(size=60)[g] + 0.3 * noise
    return pd.DataFrame({"g": g, "h": np.tile(range(50), 60), "z": g % 2, "x": x, "y": y})


@allow_repair
@pytest.mark.parametrize("absorb", [None, "h"])
@pytest.mark.parametrize(("cov_type", "options"), TYPES)
def test_it_is_the_first_stages_test_under_the_same_type(data, cov_type, options, absorb):
    if cov_type == "ccv-analytic":
        options = options | {"treatment": ["z", "z2"]}
    model = {"data": data, "weights": "wt", "absorb": absorb}
    res = smc.iv2sls("y ~ w + [x ~ z + z2]", **model).fit(cov_type=cov_type, cov_kwds=options)
    first = smc.wls("x ~ w + z + z2", **model).fit(cov_type=cov_type, cov_kwds=options)
    assert_allclose(res.first_stage_fvalue["x"], first.f_test("z = 0, z2 = 0").fvalue)


@pytest.mark.parametrize("cov_type", ["cluster", "cluster-crv3"])
def test_a_fit_of_statsmodels_has_it_too(data, cov_type):
    res = smc.get_robustcov_results(stock_fit("iv2sls", data), cov_type, groups=data.g)
    first = smc.ols("x ~ w + z + z2", data).fit(cov_type=cov_type, cov_kwds={"groups": "g"})
    assert_allclose(res.first_stage_fvalue["x"], first.f_test("z = 0, z2 = 0").fvalue)


def test_a_redundant_instrument_is_not_counted(data):
    res = smc.iv2sls("y ~ [x ~ z + z2 + I(z + z2)]", data).fit(**BY_G)
    assert_allclose(res.first_stage_fvalue["x"], smc.ols("x ~ z + z2", data).fit(**BY_G).fvalue)


def test_the_jackknife_beside_redundant_instruments_and_cluster_dummies(data):
    options = {"cov_type": "cluster-crv3", "cov_kwds": {"groups": "g"}}
    res = smc.iv2sls("y ~ C(g) + [x ~ z + z2 + I(z + z2)]", data).fit(**options)
    first = smc.ols("x ~ z + z2", data, absorb="g").fit(**options)
    assert_allclose(res.first_stage_fvalue["x"], first.fvalue)


def test_it_outlives_the_data(data):
    res = smc.iv2sls("y ~ [x ~ z]", data).fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    res.remove_data()
    first = smf.ols("x ~ z", data).fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    assert_allclose(pickle.loads(pickle.dumps(res)).first_stage_fvalue["x"], first.fvalue)


@pytest.mark.parametrize(
    ("cov_type", "options", "former"),
    [("HAC", {"maxlags": 3}, {"cov_type": "HC1"}), ("cluster-crv3", {"groups": "g"}, BY_G)],
)
def test_a_result_saved_without_its_f_keeps_the_released_one(data, cov_type, options, former):
    res = smc.iv2sls("y ~ [x ~ z]", data).fit(cov_type=cov_type, cov_kwds=options)
    del res._results._first_stage_f
    assert_allclose(res.first_stage_fvalue["x"], smc.ols("x ~ z", data).fit(**former).fvalue)


def test_weak_instruments_draw_one_warning_and_a_table_none(weak):
    f = smf.ols("x ~ z", weak).fit(cov_type="cluster", cov_kwds={"groups": weak.g}).fvalue
    with pytest.warns(smc.CovarianceWarning, match=f"weak. The first-stage F is {f:.3g} ") as seen:
        res = smc.iv2sls("y ~ [x ~ z]", weak).fit(**BY_G)
    assert len(seen) == 1
    assert res.compare_se(["HC1", "HC3", "cluster"]).bse.notna().all(axis=None)


@pytest.mark.parametrize("groups", ["g", ["g", "h"]])
def test_diagnose_clusters_the_first_stage_by_its_own_groups(weak, groups):
    res = smc.iv2sls("y ~ [x ~ z]", weak).fit()
    assert res.first_stage_fvalue["x"] > 10
    first = smc.ols("x ~ z", weak).fit(cov_type="multiway", cov_kwds={"groups": groups})
    report = res.diagnose(groups)
    assert f"F is {first.fvalue:.3g} " in report.flags["weak instruments"]
    assert "no standard error cures" in report.recommendation


def test_diagnose_does_not_call_strong_instruments_weak(data):
    assert "weak" not in str(smc.iv2sls("y ~ [x ~ z]", data).fit(**BY_G).diagnose())


def messages(model, **options):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        model.fit(**options)
    return " ".join(str(each.message) for each in seen)


def test_nearly_as_many_instruments_as_clusters(data):
    noise = np.random.default_rng(0).normal(size=(len(data), 12))  # noqa: F841
    model = smc.iv2sls("y ~ [x ~ z + noise]", data)
    assert "15 clusters are too few for 13 excluded" in messages(model, **BY_G)
    assert "too few for" not in messages(model, cov_type="HC1")


@pytest.mark.parametrize("options", [{}, {"cov_type": "HC1"}, BY_G])
@pytest.mark.parametrize("n_levels", [100, 120])
def test_a_first_stage_with_a_dummy_for_nearly_every_row(data, options, n_levels):
    rows = data.sample(120, random_state=0).assign(level=np.arange(120) % n_levels)
    assert "nearly fits the rows" in messages(smc.iv2sls("y ~ [x ~ C(level)]", rows), **options)


def test_an_f_that_cannot_be_computed_says_so(data):
    model = smc.iv2sls("y ~ [x ~ z + I(z2 * (g == 0))]", data)
    assert "F of 'x' is NaN" in messages(model, cov_type="cluster-crv3", cov_kwds={"groups": "g"})


@pytest.mark.parametrize("cov_type", ["HC0", "cluster-crv3"])
def test_an_endogenous_interaction_is_tested_where_it_is_not_zero(cov_type):
    data = with_outcomes(simulate())
    how = {"cov_type": cov_type, "cov_kwds": {} if cov_type == "HC0" else {"groups": "g"}}
    res = smc.iv2sls("y ~ w + [x + x:w ~ z + z:w]", data).fit(**how)
    among_ones = smc.ols("x ~ z", data[data.w == 1]).fit(**how)
    assert res.first_stage_fvalue["x:w"] == pytest.approx(among_ones.tvalues["z"] ** 2)
