"""What every family's results have in common, over the table of models and of types."""

import pickle
import re
import warnings

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_ccv as smc
from statsmodels_ccv._estimators import COV_TYPES

from .families import FAMILIES, LIKELIHOODS, PAIRS, fitted, stock_fit, types_of, with_outcomes
from .support import OWN_DF, allow_repair, fit, simulate

pytestmark = allow_repair
every_pair = pytest.mark.parametrize(("family", "cov_type"), PAIRS)
every_family = pytest.mark.parametrize("family", FAMILIES)


@pytest.fixture(scope="module")
def data():
    return with_outcomes(simulate())


def flat(report):
    return " ".join(str(report).split())


def bare(res):
    return getattr(res, "_results", res)


@pytest.mark.filterwarnings("ignore:using default log-link")
@every_pair
@pytest.mark.parametrize("use_t", [True, False])
def test_every_route_agrees_with_t_test(data, family, cov_type, use_t):
    res = bare(fitted(family, data, cov_type, use_t=use_t))
    j = list(res.model.data.param_names).index("x")
    row = np.eye(len(res.params))[[j]]
    test = res.t_test(row)
    if use_t and cov_type not in OWN_DF:
        assert test.df_denom == np.min(res.n_groups) - 1
    reference = (
        stats.t(test.df_denom, scale=1 / res._inference.scales[j]) if use_t else stats.norm()
    )
    pvalue, interval = float(test.pvalue), test.conf_int()[0]
    assert_allclose(pvalue, 2 * reference.sf(abs(res.params[j] / res.bse[j])))

    table = res.compare_se([cov_type], use_t=use_t).to_frame().set_index("term").loc["x"]
    found = [res.pvalues[j], res.wald_test(row, scalar=True).pvalue, table["p_value"]]
    found += [res.wald_test(row, res.cov_params(), scalar=True).pvalue]
    found += [res.t_test(row, res.cov_params()).pvalue]
    found += [res.wald_test_terms(scalar=True).table.loc["x", "pvalue"]]
    found += [res.f_test(row).pvalue] * use_t
    assert_allclose(np.array(found, dtype=float), pvalue, 1e-7)
    assert_allclose([res.conf_int()[j], table[["conf_low", "conf_high"]].tolist()], [interval] * 2)
    printed = res.summary().tables[1].data
    assert printed[0][3] == ("t" if use_t else "z")
    assert printed[j + 1][4].strip() == f"{pvalue:.3f}"

    if hasattr(res, "get_margeff"):
        new = {"exog": row[:, :3], "transform": False}
        assert_allclose(res.get_prediction(**new, which="linear").conf_int()[0], interval)
        for predicted in (
            res.get_prediction(**new),
            res.get_prediction(which="mean", average=True),
        ):
            low, high = predicted.conf_int(method="delta")[0]
            assert_allclose((high - low) / 2, reference.ppf(0.975) * predicted.se)
        margins = res.get_margeff()
        assert_allclose(margins.pvalues, 2 * reference.sf(abs(margins.tvalues)))
        assert_allclose(
            np.ptp(margins.conf_int(), axis=1) / 2, reference.ppf(0.975) * margins.margeff_se
        )
        assert_allclose(margins.summary_frame().iloc[:, 3], margins.pvalues)
        assert ("P>|t|" in str(margins.summary())) == use_t
    elif family in ("iv2sls", "stock iv2sls") or (
        family == "ols" and not COV_TYPES[cov_type].stock
    ):
        assert_allclose(res.get_prediction(row, transform=False).conf_int()[0], interval)


@pytest.mark.parametrize(("family", "cov_type"), [pair for pair in PAIRS if "ls" in pair[0]])
def test_the_overall_f_test_in_any_order(data, family, cov_type):
    first, second = (fitted(family, data, cov_type) for _ in range(2))
    expected = first.f_test("w = 0, x = 0")
    assert_allclose([first.f_pvalue, first.fvalue], [expected.pvalue, expected.fvalue])
    assert_allclose([second.fvalue, second.f_pvalue], [expected.fvalue, expected.pvalue])


def test_f_pvalue_of_statsmodels_types_in_any_order(data):
    options = {"cov_type": "hac-panel", "cov_kwds": {"groups": "g", "maxlags": 1}}
    res = smc.ols("y ~ w + x", data.sort_values("g")).fit(**options)
    assert_allclose(res.f_pvalue, res.f_test("w = 0, x = 0").pvalue)


@pytest.mark.parametrize("typ", [2, 3])
@pytest.mark.parametrize("cov_type", types_of("ols"))
def test_anova_has_the_covariances_degrees_of_freedom(data, cov_type, typ):
    res = fit(data, cov_type, use_t=True)
    assert_allclose(sm.stats.anova_lm(res, typ=typ).loc[["w", "x"], "PR(>F)"], res.pvalues[1:])


@every_pair
def test_the_summary_names_the_clusters_and_the_degrees_of_freedom(data, family, cov_type):
    res = fitted(family, data, cov_type, use_t=True)
    summaries = [res.summary()] + ([] if family == "stock gmm" else [res.summary2()])
    for text in map(flat, summaries):
        assert (
            "pairs of 15 units of g and h" if cov_type == "dyadic" else "15 clusters of g"
        ) in text
        df = r"[\d.]+ to [\d.]+" if cov_type in OWN_DF else np.min(res.n_groups) - 1
        assert re.search(f"t with {df} degrees of freedom", text)
        assert cov_type in text
    beside = [each for each in res.summary().tables if each.title == "Standard errors"]
    assert len(beside) == (cov_type != "cluster")


@pytest.mark.parametrize(("family", "cov_type"), [pair for pair in PAIRS if "ols" not in pair[0]])
def test_what_statsmodels_lacks_uses_t(data, family, cov_type):
    assert fitted(family, data, cov_type).use_t == (cov_type != "cluster" or "iv2sls" in family)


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
        assert getattr(smc, name) == getattr(smf, name)
    with pytest.raises(AttributeError, match="feols"):
        _ = smc.feols
