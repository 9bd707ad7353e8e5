"""compare_models(tests=...) shows the p-values that the tests themselves give."""

import csv
import io
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_ccv as smc

SEEDED = {"groups": "state", "rng": 3}


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    state, t = np.divmod(np.arange(30 * 10), 10)
    z, x, u = rng.normal(size=(3, len(t)))
    law = 1.0 * ((state < 4) & (t >= 3 + state))
    data = pd.DataFrame({"state": state, "year": 2000 + t, "law": law, "x": x, "z": z})
    return data.assign(price=z + u, y=0.5 * law + 0.1 * x + u, count=rng.poisson(5, len(t)))


@pytest.fixture(scope="module")
def fits(panel):
    return {
        "ols": smc.ols("y ~ law + x | state + year", panel).fit(),
        "poisson": smc.poisson("count ~ law + x | state + year", panel).fit(),
        "iv": smc.iv2sls("y ~ x + [price ~ z]", panel).fit(),
    }


@pytest.fixture(scope="module")
def table(fits):
    tests = ["wild", "permutation", "anderson-rubin", "conley-taber"]
    return smc.compare_models(fits, "HC1", tests=tests, n_boot=499, n_resamples=199, **SEEDED)


def test_each_p_value_is_the_test_s_own(fits, table):
    expected = {
        ("price", "anderson-rubin", "iv"): fits["iv"].anderson_rubin_test(n_boot=499, **SEEDED)
    }
    for model in ("ols", "poisson"):
        res = fits[model]
        for term in ("law", "x"):
            expected[term, "wild", model] = res.wild_test(term, n_boot=499, **SEEDED)
        expected["law", "permutation", model] = res.permutation_test(
            "law", n_resamples=199, **SEEDED
        )
        expected["law", "conley-taber", model] = res.conley_taber_test("law", **SEEDED)
    found = {
        (*row, model): p
        for model, each in table.test_pvalues.items()
        for row, p in each.dropna().items()
    }
    assert found == {key: test.pvalue for key, test in expected.items()}


def test_they_stand_under_their_estimates_in_every_format(table):
    pvalue = table.test_pvalues.loc[("law", "conley-taber"), "ols"]
    lines = str(table).splitlines()
    first = next(i for i, line in enumerate(lines) if line.startswith("law"))
    stubs = [line.split()[0] for line in lines[first + 2 : first + 6]]
    assert stubs == ["wild", "permutation", "conley-taber", "x"]
    for text in (lines[first + 4], table.as_html(), table.as_latex()):
        assert f"[{pvalue:.3f}]" in text
    rows = {tuple(row[:2]): row[2:] for row in csv.reader(io.StringIO(table.as_csv()))}
    assert float(rows["law", "conley-taber p-value"][0]) == pvalue
    assert str(pickle.loads(pickle.dumps(table))) == str(table)


def test_the_notes_say_how_and_why_not(table):
    notes = " ".join(table.extra_txt.split())
    assert "the Conley-Taber test are in brackets" in notes
    assert "By state, with the seed 3." in notes
    assert re.search("anderson-rubin in ols, poisson: n/a: .* needs an iv2sls fit", notes)


def test_a_first_stage_f_of_another_covariance_than_the_table_s_is_named(fits):
    own, other = (smc.compare_models(fits["iv"], name).extra_txt for name in (None, "HC1"))
    assert "first-stage F" not in own
    assert "was fitted with, 'nonrobust'" in " ".join(other.split())


def test_the_fit_s_clusters_serve_and_a_drawn_seed_is_reported(panel):
    stock = smf.ols("y ~ x + law", panel).fit(cov_type="cluster", cov_kwds={"groups": panel.state})
    table = smc.compare_models(stock, tests="wild", keep="x", rename={"x": "X", "wild": "WCR"})
    seed = int(re.search(r"seed\s+(\d+)", table.extra_txt)[1])
    test = smc.ols("y ~ x + law", panel).fit().wild_test("x", groups="state", rng=seed)
    assert table.test_pvalues.to_dict() == {"(1)": {("X", "WCR"): test.pvalue}}


def test_the_treatment_may_be_named(panel):
    res = smc.ols("y ~ x + law | state + year", panel).fit()
    table = smc.compare_models(res, tests="conley-taber", treatment="law", **SEEDED)
    assert list(table.test_pvalues.index) == [("law", "conley-taber")]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tests": "wlid"}, "tests='wlid'"),
        ({"tests": True}, "tests=True"),
        ({"tests": "wild"}, "wild_test needs groups"),
        ({"tests": "wild", "groups": "state", "n_boot": 0}, "n_boot=0"),
        ({"tests": "wild", "n_resamples": 9}, "'n_resamples' is not an option of wild"),
        ({"tests": "anderson-rubin"}, "needs an iv2sls fit"),
        ({"tests": "permutation", "keep": "x"}, "name one as treatment="),
    ],
)
def test_a_slip_is_refused(fits, options, message):
    with pytest.raises(ValueError, match=message):
        smc.compare_models(fits["ols"], **options)
