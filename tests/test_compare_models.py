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
