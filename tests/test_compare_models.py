"""A paper's table, and other packages' tables of our results."""

import csv
import io
import pickle
import re
from importlib import import_module

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import statsmodels_ccv as smc
from statsmodels_ccv import distributed

from .families import FAMILIES, fitted, stock_fit, with_outcomes
from .support import fit, simulate


@pytest.fixture(scope="module")
def data():
    return with_outcomes(simulate())


@pytest.fixture
def pair(data):
    return [fit(data, "cluster"), fit(data, "cluster", absorb=["g", "h"])]


def rows(table):
    lines = table.as_text().partition("Notes:")[0].splitlines()
    return [re.split(r"\s{2,}", line.strip()) for line in lines if line.strip("=- ")]


def test_each_model_has_its_own_errors_and_tests(data):
    models = {name: fitted(name, data, "cluster") for name in FAMILIES}
    models["hansen"] = fit(data, "cluster-hansen")
    models["dask"] = distributed.ols("y ~ w + x", dd.from_pandas(data, 2)).fit(cov_type="HC1")
    models["stock"] = smf.ols("y ~ w + x", data).fit(
        cov_type="cluster", cov_kwds={"groups": data.g}, use_t=True
    )
    models["stock logit"] = smf.logit("binary ~ w + x", data).fit(disp=0, cov_type="HC0")
    models["quantile"] = smf.quantreg("y ~ w + x", data).fit()
    models["saved"] = pickle.loads(pickle.dumps(fit(data, "tscb", "y ~ w + x + C(g)")))
    models["saved"].remove_data()
    table = smc.compare_models(models)
    tidy = table.to_frame(0.1).query("term == 'x'").set_index("model")
    for name, res in models.items():
        j = list(res.model.data.param_names).index("x")
        expected = [np.asarray(each)[j] for each in (res.params, res.bse, res.pvalues)]
        assert_allclose(
            tidy.loc[name, ["estimate", "std_error", "p_value"]].tolist(), expected, 1e-7
        )
        assert_allclose(tidy.loc[name, "conf_low"], np.asarray(res.conf_int(0.1))[j, 0])
    assert (table.statistics.loc["N"] == 900).all()
    assert table.statistics.loc[["Clusters", "g effects"], "saved"].tolist() == [15, "Yes"]
    assert "nan" not in table.as_text()


def test_several_types_are_those_of_compare_se(pair):
    types = ["HC1", "cluster", "ccv", "tscb"]
    table = smc.compare_models(pair, types, rng=3, n_boot=50, digits=3, keep="w")
    errors = [res.compare_se(types, rng=3, n_boot=50).bse.loc["w"] for res in pair]
    assert_allclose(table.bse.loc["w"].T, errors)
    assert rows(table) == [
        ["(1)", "(2)"],
        ["y", "y"],
        ["w", *(f"{res.params['w']:.3f}" for res in pair)],
        *([name, *(f"({each[name]:.3f})" for each in errors)] for name in types),
        ["g effects", "No", "Yes"],
        ["h effects", "No", "Yes"],
        ["Clustered by", "g", "g"],
        ["Clusters", "15", "15"],
        ["N", "900", "900"],
        ["R-squared", *(f"{res.rsquared:.3f}" for res in pair)],
        ["Within R-squared", f"{pair[1].rsquared_within:.3f}"],
    ]
    assert "Not shown: 'x'" in table.extra_txt
    assert "seed 3" in table.details["(1)", "tscb"]


def test_a_type_is_na_only_where_it_does_not_serve(data, pair):
    logit, plain = fitted("logit", data, "cluster"), smc.ols("y ~ w", data).fit()
    table = smc.compare_models([pair[0], logit, plain], ["cluster", "ccv"], keep="w")
    assert table.bse.isna().to_numpy().tolist() == [[False, False, True], [False, True, True]]
    assert "ccv in (2): n/a" in table.extra_txt
    with pytest.raises(ValueError, match="not supported for Logit"):
        smc.compare_models([logit], ["cluster", "ccv"])
    with pytest.raises(ValueError, match="needs groups"):
        smc.compare_models([plain], "cluster")


def test_choosing_ordering_and_renaming(data):
    data = data.assign(v=data.w, k=data.h % 3)
    fits = {
        "A": fit(data, "cluster", "y ~ x + w + C(k)"),
        "B": fit(data, "cluster", "y ~ v", absorb="k"),
    }

    def terms(**options):
        return smc.compare_models(fits, **options).params.index.tolist()

    dummies = ["C(k)[T.1]", "C(k)[T.2]"]
    assert terms() == ["x", "w", *dummies, "v", "Intercept"]
    assert terms(keep=["k", "x"]) == [*dummies, "x"]
    assert terms(order="v", drop=["C(k)", "Intercept"]) == ["v", "x", "w"]
    names = {"w": "Treated", "v": "Treated", "k": "Region", "N": "Observations", "y": "Wage"}
    table = smc.compare_models(fits, keep=["w", "v"], rename=names)
    assert_allclose(table.params.loc["Treated"], [fits["A"].params["w"], fits["B"].params["v"]])
    for row in (["Wage", "Wage"], ["Region effects", "Yes", "Yes"], ["Observations", "900", "900"]):
        assert row in rows(table)


def test_stars_follow_each_standard_error(pair):
    assert "*" not in str(smc.compare_models(pair))
    table = smc.compare_models(pair, ["HC1", "cluster"], keep="w", stars=[1e-6, 0.05])
    pvalues = table.to_frame().pivot_table("p_value", "type", "model")
    printed = [[cell.count("*") for cell in row[1:]] for row in rows(table)[3:5]]
    assert printed == (1 * (pvalues < 0.05) + (pvalues < 1e-6)).to_numpy().tolist()
    assert printed[0] != printed[1]
    alone = rows(smc.compare_models(pair, keep="x", stars=True))
    assert alone[2][1].count("*") == sum(pair[0].pvalues["x"] < p for p in (0.1, 0.05, 0.01))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "X"}, "Did you mean 'x'"),
        ({"drop": ["w", "x", "Intercept"]}, "no coefficient"),
        ({"rename": {"w": "x"}}, "two coefficients"),
        ({"rename": ["w"]}, "must be a dict"),
        ({"digits": -1}, "digits=-1"),
        ({"stars": [5]}, "stars="),
        ({"groups": "g"}, "need cov_types"),
        ({"cov_types": "cluster", "n_boot": 9}, "not an option"),
        ({"cov_types": "cluster", "groups": "gg"}, "not a column"),
        ({"cov_types": "tscb", "n_boot": 0}, "n_boot=0"),
        ({"results": []}, "empty"),
        ({"results": [smc.ols("y ~ x", simulate())]}, r"call fit\(\)"),
    ],
)
def test_bad_arguments(pair, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        smc.compare_models(**{"results": pair, **options})


def test_users_text_stays_text(pair):
    names = {"w": "=cmd()", "x": "[a]<b>&c_d%", "g": "<i>g_1", "y": "$y$"}
    models = dict(zip(["@A#", "B~"], pair, strict=True))
    table = smc.compare_models(
        models, ["HC1", "ccv-analytic"], rename=names, title="<u>^", stars=True
    )
    assert not re.search("<b>|<i>|<u>", table._repr_html_())
    latex = table.as_latex()
    assert not re.search(r"(?<!\\)[_#%]|<|~|^\[", latex, re.MULTILINE)
    assert all(rule in latex for rule in ("toprule", "midrule", "bottomrule", "Notes:"))
    assert {len(re.findall(r"(?<!\\)&", line)) for line in latex.splitlines()} == {0, 2}
    assert table.as_latex(notes=False).endswith(r"\end{tabular}")
    cells = [cell for row in csv.reader(io.StringIO(table.as_csv())) for cell in row]
    assert not any(cell.startswith(("=", "@")) for cell in cells)
    read = pd.read_csv(io.StringIO(table.as_csv()), skiprows=[1], nrows=3)
    assert_allclose(read.iloc[1:, 2:], table.bse.loc["=cmd()"], 1e-12)
    assert str(pickle.loads(pickle.dumps(table))) == str(table)


@pytest.mark.parametrize("family", FAMILIES)
def test_maketables_attributes(data, family):
    res = fitted(family, data, "twoway", psd_fix=False)
    coefficients = res.__maketables_coef_table__
    assert_allclose(
        coefficients[["b", "se", "p", "ci95l"]].T,
        [res.params, res.bse, res.pvalues, np.asarray(res.conf_int())[:, 0]],
    )
    assert res.__maketables_fixef_string__ == ("h" if family.startswith("absorbed") else None)
    assert res.__maketables_vcov_info__ == {"vcov_type": "twoway", "clustervar": "g+h"}
    assert [res.__maketables_stat__(key) for key in ("N", "n_clusters")] == [900, "15; 12"]


def test_maketables_shows_effects_clusters_and_type(data):
    fits = [fit(data, "ccv-analytic", absorb="h"), fit(data, "cluster", "y ~ w + C(g)")]
    maketables = import_module("maketables")  # It may come after the fits.
    table = maketables.ETable([*fits, smf.ols("y ~ w", data).fit()]).df
    assert table.loc["fe"].to_numpy().tolist() == [["-", "x", "-"], ["x", "-", "-"]]
    assert table.loc["stats", "S.E. type"].tolist() == [
        "ccv-analytic by g",
        "cluster by g",
        "nonrobust",
    ]
    assert table.loc["coef"].index.tolist() == ["w", "x", "Intercept"]


@pytest.mark.parametrize("name", ["ols", "iv2sls"])
def test_a_stock_result_without_its_data(data, name):
    early, late = (
        smf.ols("y ~ w", data).fit() if name == "ols" else stock_fit(name, data) for _ in range(2)
    )
    late.summary()
    expected = smc.compare_models(late).bse
    for res in (early, late):
        res.remove_data()
    assert smc.compare_models(late).bse.equals(expected)
    with pytest.raises(ValueError, match=r"model \(2\) were removed.*summary\(\) before"):
        smc.compare_models([late, early])


def test_maketables_lists_the_cluster_dummies_of_an_array(data):
    exog = pd.concat([data.x, pd.get_dummies(data.g, prefix="g", dtype=float)], axis=1)
    res = smc.OLS(data.y, exog).fit(cov_type="cluster", cov_kwds={"groups": data.g})
    assert res.__maketables_coef_table__.index.tolist() == ["x"]
    assert res.__maketables_fixef_string__ == "g"


@pytest.mark.parametrize("right", [True, False])
@pytest.mark.parametrize("as_text", [True, False])
def test_a_term_whose_levels_are_intervals(data, engine, right, as_text):
    band = pd.cut(data.x, [-9, 0, 1, 9], right=right)
    res = smc.ols("y ~ w + band", data.assign(band=band.astype(str) if as_text else band)).fit()
    expected = [name for name in res.params.index if name.startswith("band")]
    assert len(expected) == 2
    assert smc.compare_models(res, keep="band").params.index.tolist() == expected


@pytest.mark.parametrize("family", ["ols", "absorbed ols", "iv2sls", "glm", "logit", "poisson"])
def test_summary_col(data, family):
    res = fitted(family, data, "cluster-crv3")
    assert f"({res.bse['x']:.4f})" in str(summary_col([res]))


@pytest.mark.parametrize(
    "options", [{"show_effects": True}, {"keep": pd.Index(["x", "C(g)[T.1]"])}]
)
def test_dummies_that_are_shown_are_still_effects(data, options):
    fits = [fit(data, "cluster", "y ~ x + C(g)"), fit(data, "cluster", "y ~ x", absorb="g")]
    assert smc.compare_models(fits, **options).statistics.loc["g effects"].tolist() == [
        "Yes",
        "Yes",
    ]


def test_statsmodels_own_clusters_are_counted(data):
    plain = smf.ols("y ~ x", data).fit()
    fits = [plain.get_robustcov_results("cluster", groups=data[each]) for each in ("g", ["g", "h"])]
    assert smc.compare_models(fits).statistics.loc["Clusters"].tolist() == [15, "15; 12"]


@pytest.mark.parametrize(
    "spellings",
    [("w * x", "x * w"), ("x * C(k)", "C(k) * x"), ("C(w) * clock * x", "x * clock * C(w)")],
)
def test_an_interaction_has_one_row_in_any_order(data, engine, spellings):
    data = data.assign(k=data.h % 3, clock=(data.h % 3).map({0: "9:30", 1: "10:x", 2: "a) x"}))
    fits = [smc.ols(f"y ~ {terms}", data).fit() for terms in spellings]
    table = smc.compare_models(fits)
    assert set(table.params.index) == set(fits[0].params.index)
    assert_allclose(table.params["(1)"], table.params["(2)"], atol=1e-10)
    first, second = (res.params.index[-1] for res in fits)
    term = ":".join(spellings[1].split(" * "))
    for chosen in (fits, fits[:1]):
        assert smc.compare_models(chosen, keep=second).params.index.tolist() == [first]
        assert first in smc.compare_models(chosen, keep=term).params.index
        assert first not in smc.compare_models(chosen, drop=term).params.index
        assert smc.compare_models(chosen, order=second).params.index[0] == first
        renamed = smc.compare_models(chosen, rename={second: "Both"})
        assert_allclose(renamed.params.loc["Both"], fits[0].params[first])


def test_what_only_looks_like_one_interaction_keeps_two_rows(data):
    fits = [smc.ols(f"y ~ {terms}", data).fit() for terms in ("x * C(w)", "C(w):x")]
    assert smc.compare_models(fits).params.notna().all(axis=1).sum() == 1  # The intercept.
    exog = data[["w", "x"]].set_axis(["a:b", "b:a"], axis=1)
    assert smc.compare_models(smc.OLS(data.y, exog).fit()).params.index.tolist() == ["a:b", "b:a"]


def test_interacted_effects_have_one_row_in_any_order(data):
    fits = [fit(data, "cluster", absorb=each) for each in ("g:h", "h:g")]
    statistics = smc.compare_models(fits).statistics
    assert statistics.filter(like="effects", axis=0).to_numpy().tolist() == [["Yes", "Yes"]]


@pytest.mark.parametrize("model", [smc.OLS, sm.QuantReg])
def test_the_intercept_is_the_constant_column_whatever_its_name(data, model):
    exog = pd.DataFrame({"one": 1.0, "const": data.x, "Intercept": data.w})
    res = model(data.y, exog).fit()
    assert smc.compare_models(res).params.index.tolist() == ["const", "Intercept", "one"]
    assert "Not shown: 'Intercept'." in smc.compare_models(res, keep="const").extra_txt


@pytest.mark.parametrize("digits", [None, 0, 3])
@pytest.mark.parametrize("scale", [-1e4, 1e12])
def test_no_estimate_prints_as_zero(data, digits, scale):
    fits = [fit(each, "cluster") for each in (data.assign(x=scale * data.x), data)]
    table = smc.compare_models(fits, keep="x", digits=digits, stars=True)
    estimate, error = rows(table)[2][1].rstrip("*"), rows(table)[3][0].strip("()")
    assert_allclose([float(estimate), float(error)], [fits[0].params["x"], fits[0].bse["x"]], 0.5)
    assert estimate in table.as_html()
    assert estimate.replace("-", "$-$") in table.as_latex()


@pytest.mark.parametrize("cov_type", ["cluster", "cluster-crv3"])
def test_n_counts_frequency_weights(data, cov_type):
    data = data.assign(n=1 + data.h % 3)
    res = smc.glm("y ~ w + x", data, freq_weights="n").fit(
        cov_type=cov_type, cov_kwds={"groups": "g"}
    )
    total = data.n.sum()
    assert f"N = {total:,} " in str(res.compare_se("HC1"))
    for _ in range(2):
        assert smc.compare_models(res).statistics.loc["N"].tolist() == [total]
        assert res.__maketables_stat__("N") == total
        assert f"N = {total:,} " in str(res.summary())
        assert f"N = {total:,} " in str(res.summary2())
        res.remove_data()
    if cov_type == "cluster-crv3":  # Only then does a table outlive the data.
        assert f"N = {total:,} " in str(res.compare_se())


@pytest.mark.parametrize("cov_types", [None, ["HC1", "cluster"]])
def test_ratios_beside_what_has_none(data, cov_types):
    models = {name: fitted(name, data, "cluster") for name in ("logit", "poisson", "probit", "ols")}
    counts = np.random.default_rng(0).negative_binomial(2, 0.4, len(data))
    models["negbin"] = smc.negativebinomial("n ~ w + x", data.assign(n=counts)).fit(
        disp=0, cov_type="cluster", cov_kwds={"groups": "g"}
    )
    plain = smc.compare_models(models, cov_types).to_frame()
    table = smc.compare_models(models, cov_types, exponentiate=True)
    is_ratio = plain.model.isin(["logit", "poisson", "negbin"]) & (plain.term != "alpha")
    expected = plain.copy()
    logs = ["estimate", "conf_low", "conf_high"]
    expected.loc[is_ratio, logs] = np.exp(plain.loc[is_ratio, logs])
    expected.loc[is_ratio, "std_error"] *= expected.estimate
    pd.testing.assert_frame_equal(table.to_frame(), expected)
    logit = models["logit"]
    assert_allclose(table.params.loc["x", "logit"], np.exp(logit.params["x"]))
    assert_allclose(table.bse.loc[("x", "cluster"), "logit"], (np.exp(logit.params) * logit.bse).x)
    assert table.statistics.loc["Estimates"].tolist()[:3] == [
        "Odds ratios",
        "Rate ratios",
        "Coefficients",
    ]
    assert "Not exponentiated: column probit, column ols, alpha." in " ".join(str(table).split())


@pytest.mark.parametrize(
    ("link", "name"),
    [("Logit", "Odds ratios"), ("CLogLog", "Hazard ratios"), ("Probit", None), ("LogLog", None)],
)
def test_the_link_decides_whether_a_glm_has_ratios(data, link, name):
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    res = smf.glm("binary ~ I(1e5 * x)", data, family=family).fit()
    if name is None:
        with pytest.raises(ValueError, match="logarithms of ratios"):
            smc.compare_models(res, exponentiate=True)
        return
    table = smc.compare_models(res, exponentiate=True, digits=3)
    assert table.statistics.loc["Estimates"].tolist() == [name]
    assert_allclose(float(rows(table)[2][1]) - 1, res.params.iloc[1], 0.05)


def test_marginal_effects_are_a_column(data, engine):
    formula = "binary ~ w + x + C(h)"
    ours = smc.logit(formula, data).fit(disp=0, cov_type="cluster-crv3", cov_kwds={"groups": "g"})
    stock = smf.probit(formula, data).fit(disp=0)
    margins = {"ours": ours.get_margeff(), "stock": stock.get_margeff("mean")}
    table = smc.compare_models({"logit": ours, **margins}, exponentiate=True)
    assert table.params.index.tolist() == ["w", "x", "Intercept"]
    assert table.statistics.loc["h effects"].tolist() == ["Yes"] * 3
    assert table.statistics.loc["Estimates"].tolist() == ["Odds ratios", *["Marginal effects"] * 2]
    tidy = table.to_frame(0.1).set_index(["model", "term"]).drop(columns=["type", "df"])
    for name, each in margins.items():
        assert_allclose(tidy.loc[name, "x"], each.summary_frame(0.1).loc["x"])
    typed = smc.compare_models([ours, margins["ours"]], ["HC1", "cluster-crv3"])
    assert_allclose(typed.bse.loc["x", "(2)"], [np.nan, tidy.std_error["ours", "x"]])
    assert smc.compare_models(margins["stock"]).statistics.loc["N"].tolist() == [900]


def test_maketables_reads_the_plug_in_attributes_at_its_first_look(data):
    res = fit(data, "cluster", absorb="h", use_correction=False)
    extractors = import_module("maketables.extractors")
    reader = extractors.get_extractor(res)
    assert reader.fixef_string(res) == "h"
    assert reader.stat(res, "se_type") == "uncorrected cluster by g"


def test_code_that_maketables_runs_still_sees_the_p_values(data):
    res = fit(data, "cluster")

    class OwnPlugIn:
        @property
        def __maketables_coef_table__(self):
            return pd.DataFrame({"b": res.params, "se": res.bse, "p": res.pvalues})

    reader = import_module("maketables.extractors").get_extractor(OwnPlugIn())
    assert_allclose(reader.coef_table(OwnPlugIn()).p, res.pvalues)


def test_a_quantile_regression_is_not_called_nonrobust(data):
    table = smc.compare_models([smc.quantreg("y ~ x", data).fit()])
    assert table.statistics.loc["Standard errors"].item() == "kernel"


@pytest.mark.filterwarnings("ignore")
def test_an_event_study_that_keeps_every_period_is_not_hidden_as_effects():
    data = pd.DataFrame({"state": np.repeat(range(20), 12), "year": np.tile(range(2000, 2012), 20)})
    data = data.assign(ever=data.state % 2, y=np.random.default_rng(0).normal(size=len(data)))
    model = smc.ols("y ~ ever:C(year, Treatment(2005)) + C(state) + C(year)", data)
    table = smc.compare_models([model.fit(cov_type="cluster", cov_kwds={"groups": "state"})])
    assert table.params.index.str.contains("ever").sum() == 12
