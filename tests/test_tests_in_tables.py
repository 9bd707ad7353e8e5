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


def test_the_notes_say_how_and_why_not(fits, table):
    notes = " ".join(table.extra_txt.split())
    assert "the Conley-Taber test are in brackets" in notes
    for draws in ("499 replicates", "199 assignments", "draws from 26 untreated clusters"):
        assert f"By state, with {draws} and the seed 3." in notes
    assert "n/a" not in notes  # Some test serves each model.
    unserved = smc.compare_models(fits, tests="anderson-rubin", n_boot=99, **SEEDED)
    notes = " ".join(unserved.extra_txt.split())
    assert re.search("anderson-rubin in ols, poisson: n/a: .* needs an iv2sls fit", notes)


@pytest.fixture(scope="module")
def one_treated(panel):
    """A law of no effect in one state, and its event study."""
    data = panel.assign(treated=1 * (panel.state == 9))
    data["law"] = data.treated * (data.year >= 2005)
    formulas = ["x ~ law | state + year", "x ~ treated:C(year, Treatment(2004)) | state + year"]
    return [smc.ols(formula, data).fit() for formula in formulas]


@pytest.mark.filterwarnings("ignore:Only one or two clusters")
def test_a_note_says_to_trust_a_test_that_disputes_the_stars(one_treated):
    def notes(stars):
        table = smc.compare_models(
            one_treated[0], "cluster", tests="conley-taber", stars=stars, **SEEDED
        )
        assert table.to_frame().p_value.item() < 0.1 < table.test_pvalues.iloc[0, 0] < 0.99
        return " ".join(table.extra_txt.split())

    assert "stars to law in (1) (conley-taber). Trust the test" in notes(True)
    assert "Trust" not in notes(False) + notes([0.99])


@pytest.mark.filterwarnings("ignore:Only one or two clusters")
def test_a_figure_says_which_intervals_rest_on_too_few_clusters(fits, one_treated):
    plt = pytest.importorskip("matplotlib.pyplot")
    law, events = one_treated
    models = smc.compare_models({"Law": law, "Many": fits["ols"]}, "cluster", groups="state")
    types = events.compare_se(["HC1", "cluster"], groups="state")
    assert "Too few clusters for 'Law':" in models.plot().figure.texts[-1].get_text()
    assert "'cluster':" in types.plot_event_study().figure.texts[-1].get_text()
    assert "'cluster':" in types.plot_event_study(ax=plt.subplots()[1]).texts[0].get_text()
    assert not fits["ols"].compare_se("cluster", groups="state").plot("x").figure.texts
    legend = law.conley_taber_test("law", **SEEDED).plot().get_legend()
    assert legend.get_texts()[-1].get_text().startswith("actual estimate")
    plt.close("all")


def test_a_diagnosis_is_told_how_to_become_a_column(fits):
    with pytest.raises(TypeError, match=r"report\.cov_types .* tests="):
        smc.compare_models([fits["ols"].diagnose("state", rng=0)])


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
        ({"tests": "wild", "reps": 9}, "Did you mean 'n_boot'"),
        ({"tests": "permutation", "reps": 9}, "Did you mean 'n_resamples'"),
        ({"rng": 0}, "need tests="),
        ({"tests": "anderson-rubin"}, "needs an iv2sls fit"),
        ({"tests": "permutation", "keep": "x"}, "name one as treatment="),
    ],
)
def test_a_slip_is_refused(fits, options, message):
    with pytest.raises(ValueError, match=message):
        smc.compare_models(fits["ols"], **options)
