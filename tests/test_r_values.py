"""R's sandwich and clubSandwich on real data. data/r_values.json holds each value's R calls."""

import json
from pathlib import Path

import numpy as np
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.sandbox.regression.gmm import IV2SLS

import statsmodels_ccv as smc

from .support import assert_same_covariance, load

CASES = json.loads((Path(__file__).parent / "data/r_values.json").read_text())["cases"]
BY_ID = {case["id"]: case for case in CASES}
pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_ccv.ClusterWarning")


def data_of(case):
    source = case["data"]
    data = load(source["package"], source["name"])
    for name, expression in source["derive"].items():
        data[name] = data.eval(expression, engine="python").astype(float)
    if source["query"]:
        data = data.query(source["query"], engine="python")
    return data.reset_index(drop=True)


def options_of(case):
    vcov, groups = case["vcov"], case["cluster"]
    if vcov["type"] == "CR2":
        return "cluster-crv2", {"groups": groups, "working_model": vcov["working_model"]}
    if vcov["type"] == "CR3":
        return "cluster-crv3", {"groups": groups}
    options = {"groups": groups, "correction": vcov["adjust"], "psd_fix": vcov["psd_fix"]}
    return "twoway" if len(groups) == 2 else "multiway", options


def check(res, case):
    terms = case["terms"]
    assert_allclose(res.params[terms], case["coef"], rtol=case["rtol"])
    assert_same_covariance(res.cov_params().loc[terms, terms], case["matrix"], case["rtol"])
    assert np.ravel(res.n_groups).tolist() == case["n_clusters"]
    if case["df"]:
        positions = res.params.index.get_indexer(terms)
        assert_allclose(
            res.t_test(np.eye(len(res.params))[positions]).df_denom, case["df"], rtol=1e-7
        )


@pytest.mark.parametrize("case", CASES, ids=BY_ID)
def test_stock_results_match_r(case):
    data, (cov_type, options) = data_of(case), options_of(case)
    if case["model"] == "iv":
        y, x = patsy.dmatrices(case["formula"], data, return_type="dataframe")
        stock = IV2SLS(y, x, patsy.dmatrix(case["instruments"], data)).fit()
        options["groups"] = data[case["cluster"]]
    elif case["model"] in ("ols", "wls"):
        weights = data[case["weights"]] if case["weights"] else 1.0
        stock = smf.wls(case["formula"], data, weights=weights).fit()
    else:
        stock = getattr(smf, case["model"])(case["formula"], data).fit(disp=0, tol=1e-12)
    check(smc.get_robustcov_results(stock, cov_type, **options), case)


@pytest.mark.parametrize("name", [case["id"] for case in CASES if case["model"] in ("ols", "wls")])
def test_our_models_match_r(name):
    case = BY_ID[name]
    weights = {"weights": case["weights"]} if case["weights"] else {}
    model = getattr(smc, case["model"])(case["formula"], data_of(case), **weights)
    cov_type, options = options_of(case)
    check(model.fit(cov_type=cov_type, cov_kwds=options), case)
    if (
        case["vcov"]["adjust"] == "each"
        and len(case["cluster"]) < 3
        and not case["vcov"]["psd_fix"]
    ):
        check(model.fit(cov_type="cluster", cov_kwds={"groups": case["cluster"]}), case)


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("wagepan_logit_2way", sm.families.Binomial()),
        ("wagepan_probit_2way_observed", sm.families.Binomial(sm.families.links.Probit())),
        ("castle_poisson_2way", sm.families.Poisson()),
    ],
)
def test_glm_matches_r(name, family):
    case = BY_ID[name]
    stock = smf.glm(case["formula"], data_of(case), family=family).fit(tol=1e-13)
    cov_type, options = options_of(case)
    check(smc.get_robustcov_results(stock, cov_type, **options), case)


def test_absorbed_cr2_matches_r_with_dummies():
    case = BY_ID["castle_dummies_cr2"]
    model = smc.ols("l_homicide ~ post + unemployrt", data_of(case), absorb=["sid", "year"])
    check(model.fit(cov_type="cluster-crv2", cov_kwds={"groups": "sid"}), case)
