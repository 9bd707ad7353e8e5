"""What every family's results have in common, over the table of models and of types."""

import pickle
import re
import warnings

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv._estimators import COV_TYPES

from .families import FAMILIES, LIKELIHOODS, fitted, stock_fit, with_outcomes
from .support import allow_repair, simulate

pytestmark = allow_repair
every_family = pytest.mark.parametrize("family", FAMILIES)


@pytest.fixture(scope="module")
def data():
    return with_outcomes(simulate())


def flat(report):
    return " ".join(str(report).split())


def bare(res):
    return getattr(res, "_results", res)


def test_f_pvalue_of_statsmodels_types_in_any_order(data):
    options = {"cov_type": "hac-panel", "cov_kwds": {"groups": "g", "maxlags": 1}}
    res = smc.ols("y ~ w + x", data.sort_values("g")).fit(**options)
    assert_allclose(res.f_pvalue, res.f_test("w = 0, x = 0").pvalue)


@every_family
def test_normal_tests_are_named_as_such(data, family):
    text = flat(fitted(family, data, "cluster", use_t=False).summary())
    assert "Tests use the normal distribution; use_t=True gives t with 14 degrees" in text


@pytest.mark.parametrize("name", [*LIKELIHOODS, "iv2sls", "gmm", "generalised", "nbp"])
def test_results_subclass_statsmodels_own(data, name):
    stock = stock_fit(name, data)
    before = dict(vars(bare(stock))), dict(vars(stock.model))
    results = [smc.get_robustcov_results(stock, "twoway", groups=data[["g", "h"]])]
    results += [fitted(name, data, "twoway")] if name in FAMILIES else []
    for res in results:
        assert isinstance(res, type(stock))
        assert isinstance(bare(res), type(bare(stock)))
        assert isinstance(res.model, type(stock.model))
        assert {each for each in dir(stock) if not each.startswith("_")} <= set(dir(res))
        res.remove_data()
    for old, each in zip(before, (bare(stock), stock.model), strict=True):
        assert all(value is vars(each)[key] for key, value in old.items())


@every_family
def test_each_column_of_the_table_is_that_types_own_fit(data, family):
    res = fitted(family, data, "cluster")
    table = res.compare_se(rng=0) if family.endswith("ols") else res.compare_se()
    assert table.bse.columns[:4].tolist() == ["nonrobust", "HC1", "cluster", "cluster-crv3"]
    lacking = ["nonrobust", "cluster-crv3"] if family == "stock gmm" else []
    for name in table.bse.columns[:4]:
        if name in lacking:
            assert table.bse[name].isna().all()
        else:
            assert_allclose(table.bse[name], res.get_robustcov_results(name).bse)


@every_family
@pytest.mark.parametrize("n_clusters", [6, 15])
@pytest.mark.parametrize("groups", [["g"], ["g", "h"], ["g", "h", "k"]])
def test_every_remedy_that_is_named_works(family, n_clusters, groups):
    data = with_outcomes(simulate(n_g=n_clusters, n_h=7)).assign(k=np.arange(900) % 8)
    if n_clusters == 15:
        data["w"] = 1.0 * (data.g < 2)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        res = fitted(family, data, "multiway", groups=groups)
        texts = [str(each.message) for each in seen]
        assert texts
        uses = {}
        if len(groups) == 1:
            report = res.diagnose(treatment="w")
            texts += [*report.flags.values(), report.recommendation]
            uses = {name: {} for name in report.cov_types.values()}
        for text in texts:
            alone = re.search(r"clustered by (\w+) alone", text)
            named = set(re.findall(r"'([\w-]+)'", text)) & COV_TYPES.keys()
            uses |= {name: {"groups": data[alone[1]]} if alone else {} for name in named}
            if "wild_test" in text:
                assert 0 < res.wild_test("x = 0", weights="webb", n_boot=99).pvalue <= 1
            assert "bsorb" not in text or "ls" in family
        for name, options in uses.items():
            assert np.isfinite(res.get_robustcov_results(name, **options).bse).all()


@every_family
def test_saving_keeps_the_tables_and_removal_leaves_no_rows(family):
    def tables(res):
        texts = [res.summary(), res.summary(alpha=0.1), res.compare_se()]
        return [re.sub(r"(Time|Date):.*", "", str(text)) for text in texts]

    sizes = []
    for nobs in (900, 2700):
        data = with_outcomes(simulate(n=nobs))
        res = fitted(family, data, "twoway")
        expected = tables(res)
        assert tables(pickle.loads(pickle.dumps(res))) == expected
        predicted = None if "stock" in family else res.predict(data[:3])
        res.remove_data()
        loaded = pickle.loads(saved := pickle.dumps(res))
        assert tables(loaded) == expected
        if predicted is not None:
            assert_allclose(loaded.predict(data[:3]), predicted)
        with pytest.raises(ValueError, match="data were removed"):
            loaded.get_robustcov_results("multiway", groups="g")
        sizes.append(len(saved))
    assert sizes[1] - sizes[0] < 1500


def test_other_names_are_statsmodels_own():
    for name in set(smf.__all__) - set(smc.__all__):
        assert issubclass(getattr(smc, name).__self__, getattr(smf, name).__self__)
    with pytest.raises(AttributeError, match="feols"):
        _ = smc.feols
