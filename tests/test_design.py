"""One finding of the design, which the warnings, compare_se and diagnose all read."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import statsmodels_ccv as smc
from statsmodels_ccv import distributed

from .support import allow_few, fit, load, simulate

CAUSAL = ["ccv", "ccv-analytic", "tscb"]


def panel(seed=0, n_g=50, n_t=12, rows=1):
    rng = np.random.default_rng(seed)
    g, t = np.divmod(np.arange(n_g * n_t).repeat(rows), n_t)
    walks = rng.normal(size=(3, n_g, n_t)).cumsum(axis=2)[:, g, t]
    data = pd.DataFrame({"g": g, "t": t, "y": walks[0], "x": rng.normal(size=len(g))})
    return data.assign(
        staggered=1 * (t >= rng.integers(2, n_t + 4, n_g)[g]),
        common=1 * ((g % 2 == 0) & (t >= n_t // 2)),
        on_and_off=1 * (walks[1] > 0),
        dose=walks[2],
        coin=rng.integers(2, size=len(g)),
        by_cell=rng.integers(2, size=(n_g, n_t))[g, t],
        post=1 * (t >= n_t // 2),
    )


def sees_a_panel(model, treatment):
    """All three must agree."""
    options = {"groups": "g", "treatment": treatment}
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        model.fit(cov_type="ccv-analytic", cov_kwds=options, disp=0)
        res = model.fit(disp=0)
        table, report = res.compare_se(**options, rng=0), res.diagnose(**options)
    found = {
        any("difference-in-differences" in str(each.message) for each in seen),
        table.bse["ccv-analytic"].isna().all(),
        "panel" in report.flags,
        report.assignment == "clustered",
    }
    assert len(found) == 1
    return found.pop()


@pytest.mark.parametrize("treatment", ["staggered", "common", "on_and_off", "dose", "coin"])
@pytest.mark.parametrize(
    ("more", "absorb"),
    [
        ("", ["g", "t"]),
        (" + C(t)", "g"),
        (" + t", None),
        (" + C(t) + C(g)", None),
        ("", "g"),
        (" + np.log(t + 1)", None),
    ],
)
def test_a_panel_however_its_periods_enter(treatment, more, absorb):
    data = panel().sample(frac=0.9, random_state=0)
    model = smc.ols(f"y ~ {treatment} + x{more}", data, absorb=absorb)
    assert sees_a_panel(model, treatment) == (treatment != "coin")


def test_a_panel_in_other_models():
    data = panel().eval("took = staggered + x").assign(count=lambda d: 1 * (d.y > 0))
    assert sees_a_panel(smc.iv2sls("y ~ [took ~ staggered]", data, absorb=["g", "t"]), "staggered")
    assert not sees_a_panel(smc.iv2sls("y ~ [I(coin + x) ~ coin]", data, absorb="t"), "coin")
    assert sees_a_panel(smc.poisson("count ~ staggered + C(t)", data), "staggered")
    assert sees_a_panel(smc.ols("y ~ common + post", data, absorb="g"), "common")
    with_dask = distributed.ols("y ~ staggered", dd.from_pandas(data, 3), absorb=["g", "t"])
    with pytest.warns(smc.InputWarning, match="switch treatment by t"):
        with_dask.fit(cov_type="ccv-analytic", cov_kwds={"groups": "g"})


def test_cells_that_were_assigned_whole_need_units():
    data = panel(rows=3)
    assert sees_a_panel(smc.ols("y ~ by_cell", data, absorb="t"), "by_cell")
    fit(data, "ccv-analytic", "y ~ by_cell", absorb="t", units="g:t")
    with pytest.warns(smc.InputWarning, match="difference-in-differences"):
        fit(data, "ccv-analytic", "y ~ staggered", absorb="t", units="g:t")


@pytest.mark.parametrize(("n_g", "n_t", "share"), [(200, 2, 0.5), (20, 30, 0.5), (60, 8, 0.05)])
def test_rows_assigned_one_by_one_are_seldom_taken_for_a_panel(n_g, n_t, share):
    rng, data, alarms = np.random.default_rng(0), panel(n_g=n_g, n_t=n_t), 0
    for _ in range(60):
        model = smc.ols("y ~ w", data.assign(w=1 * (rng.random(len(data)) < share)), absorb="t")
        alarms += "panel" in model.fit().diagnose("g").flags
    assert alarms <= 1


@pytest.mark.parametrize("pair_effects", [False, True])
def test_a_paired_result_knows_its_design(pair_effects):
    data = panel(n_g=100).eval("pair = g // 2").eval("w = g % 2")
    res = smc.paired_ate("y ~ w + coin", data, pairs="pair", units="g", pair_effects=pair_effects)
    for same in (res, res.get_robustcov_results("cluster-crv2")):
        assert same.diagnose().assignment == "clustered"
        assert same.diagnose().cov_types == {1: "cluster", 0: "cluster"}
        assert same.compare_se().bse[CAUSAL].isna().all(axis=None)
    assert "cluster by pair" in res.diagnose("g").recommendation
    with pytest.warns(smc.InputWarning, match="within pairs"):
        res.get_robustcov_results("ccv-analytic")


def test_clustering_below_pairs_that_have_effects_warns():
    data = panel().eval("pair = g // 2").eval("w = g % 2")
    for formula, absorb in (
        ("y ~ x + w", "pair"),
        ("y ~ w + C(pair)", None),
        ("y ~ C(pair) + w", None),
    ):
        with pytest.warns(smc.FewClustersWarning, match="25 pairs or small strata"):
            fit(data, "cluster", formula, absorb=absorb)
        fit(data, "cluster-crv2", formula, absorb=absorb)
    fit(data, "cluster", "y ~ x", absorb="pair")


def test_event_times_that_one_state_holds():
    data = load("causaldata", "castle")[["l_homicide", "sid", "year", "post"]].copy()
    start = data[data.post == 1].groupby("sid").year.min()
    data["rel"] = (data.year - data.sid.map(start)).fillna(-1).astype(int)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "sid"}}
    for model in (
        smc.ols("l_homicide ~ C(rel, Treatment(-1))", data, absorb=["sid", "year"]),
        smc.ols("l_homicide ~ C(sid) + C(year) + C(rel, Treatment(-1))", data),
        distributed.ols(
            "l_homicide ~ C(rel, Treatment(-1))", dd.from_pandas(data, 2), absorb="sid"
        ),
    ):
        with pytest.warns(smc.FewClustersWarning, match=r"T\.-10\].*T\.4\]") as seen:
            res = model.fit(**options)
        assert "C(sid)" not in str(seen[0].message)
        assert "T.4]" in res.diagnose().flags["thin coefficients"]


@pytest.mark.parametrize(
    ("formula", "absorb", "thin"),
    [
        ("C((g > 1) * (1 + g % 2))", None, "reference level"),
        ("I(dose * (g == 3))", None, "dose"),
        ("I(1 * (g > 24) + common * (g < 4))", "g", "common"),
        ("x + C(g // 3 + 99 * (g == 7))", None, None),
        ("x + C(g)", None, None),
        ("x + C((g == 3) * (t // 3))", ["g", "t"], r"T\.3"),
        ("x + C((g < 4) * (1 + g % 2))", None, r"T\.2"),
        ("x + C(g) + C(g):t", None, None),
        ("I(1 * (g < 3))", None, None),
    ],
)
def test_what_rests_on_one_or_two_clusters(formula, absorb, thin):
    data = panel()
    if thin is None:
        fit(data, "cluster", f"y ~ {formula}", absorb=absorb)
        return
    with pytest.warns(smc.FewClustersWarning, match=thin):
        fit(data, "cluster", f"y ~ {formula}", absorb=absorb)


@pytest.mark.parametrize(
    ("formula", "first"),
    [
        ("x + w", "x"),
        ("x + C(w)", "x"),
        ("C(g) + C(h) + x + w", "x"),
        ("C(h) + w + x", "w"),
        ("np.abs(x) + w + x", "np.abs(x)"),
        ("0 + w * x", "w"),
        ("C(year) + C(g) + w + x", "w"),
    ],
)
def test_the_report_is_about_the_first_term(data, formula, first, engine):
    data["year"] = 2000 + data.h % 4
    text = " ".join(str(smc.ols(f"y ~ {formula}", data).fit().diagnose("g")).split())
    assert f"Diagnostics for {first}," in text
    assert f"about {first}, the first term" in text


def test_a_later_dummy_that_is_taken_as_the_treatment_is_named(data):
    res = fit(data, "ccv-analytic", "y ~ x + w")
    assert "although the formula starts with 'x'" in " ".join(str(res.summary()).split())
    assert "Diagnostics for w" in str(res.diagnose())


def test_one_treated_state():
    data = load("causaldata", "organ_donations")
    data["D"] = 1 * ((data.State == "California") & (data.Quarter_Num > 3))
    report = smc.ols("Rate ~ D", data, absorb=["State", "Quarter"]).fit().diagnose("State")
    assert (report.assignment, report.cov_types[1]) == ("clustered", "cluster-hansen")
    assert "permutation_test" in report.recommendation
    assert report.clusters["leave_one_out"].isna().pipe(lambda s: s[s].index.tolist()) == [
        "California"
    ]


@allow_few
@pytest.mark.parametrize("model", ["logit", "iv2sls"])
def test_the_advice_can_be_fitted_in_any_model(model):
    data = panel(n_g=12).eval("w = 1 * (g == 0) * post").eval("y = 1 * (x > 0)").eval("z = w")
    built = getattr(smc, model)("y ~ [w ~ z] + t" if model == "iv2sls" else "y ~ w + t", data)
    report = built.fit(disp=0).diagnose("g")
    res = built.fit(cov_type=report.cov_types[1], cov_kwds={"groups": "g"}, disp=0)
    assert np.isfinite(res.bse["w"])
    assert "no standard error is both safe" in report.recommendation


def test_the_advice_can_be_fitted_with_thousands_of_crossed_effects():
    data = simulate(n=12_000, n_h=2500)
    report = fit(data, "cluster", absorb="h").diagnose()
    assert report.cov_types[0] == "cluster-hansen"
    assert np.isfinite(report.conf_int()).all()


def test_the_table_by_cluster_has_the_estimate_without_each(data):
    clusters = fit(data, "cluster", absorb="h").diagnose().clusters
    refits = [smc.ols("y ~ w + x", data[data.g != g], absorb="h").fit() for g in clusters.index]
    assert_allclose(clusters["leave_one_out"], [each.params["w"] for each in refits])


def test_two_cluster_columns(data):
    report = fit(data, "twoway").diagnose()
    assert report.cov_types[1] == "twoway-jk"
    for name in "gh":
        alone = fit(data, "cluster", groups=name).diagnose()
        columns = ["size", "leverage", "leave_one_out"]
        assert_allclose(report.clusters.loc[name, columns], alone.clusters[columns])
        assert report.statistics.loc["effective_clusters", name] == pytest.approx(
            alone.statistics["effective_clusters"]
        )
    assert "clustered by g and h" in str(report)


@pytest.mark.parametrize(("rho", "advice"), [(0, "twoway"), (0.8, "twoway-hac")])
def test_period_shocks_that_persist(rho, advice):
    rng, data = np.random.default_rng(0), panel(n_g=80, n_t=150)
    shocks = signal.lfilter([1], [1, -rho], rng.normal(size=(2, 150)))[:, data.t]
    data = data.assign(x=3 * data.x + shocks[0], y=data.y + 3 * shocks[1])
    assert smc.ols("y ~ x", data).fit().diagnose(["g", "t"]).cov_types[1] == advice


def test_a_period_that_two_clusters_hold_is_a_fixed_effect():
    data = panel(n_t=8).query("t < 7 or g < 2")
    assert "thin coefficients" not in fit(data, "cluster", "y ~ x + C(t)").diagnose().flags


@allow_few
def test_no_two_way_type_serves_one_treated_cluster():
    data = panel().eval("w = post * (g == 0)")
    report = smc.ols("y ~ w", data, absorb=["g", "t"]).fit().diagnose(["g", "t"])
    assert "do not rely on it" in report.recommendation


def test_a_stratified_trial_is_told_to_keep_its_own_variance():
    data = panel(n_g=48).eval("w = g % 2").eval("s = g // 24")
    res = smc.cluster_ate("y ~ w", data, groups="g", estimand="equal", strata="s")
    assert "as cluster_ate gave it" in res.diagnose().recommendation
    assert "allows for the strata" in " ".join(res.compare_se(rng=0).extra_txt.split())


@pytest.mark.parametrize("n_treated", [1, 2])
@pytest.mark.parametrize("rows", [1, 15])
def test_few_treated_beside_a_common_trend(n_treated, rows):
    data = panel(rows=rows).eval(f"wage = t / 4 + post * (g < {n_treated})")
    data["count"] = np.random.default_rng(0).poisson(3, len(data))
    for model in (
        smc.ols("y ~ x + wage", data, absorb=["g", "t"]),
        smc.poisson("count ~ wage + C(t)", data),
        distributed.ols("y ~ wage", dd.from_pandas(data, 2), absorb=["g", "t"]),
    ):
        with pytest.warns(smc.FewClustersWarning, match="most of the variation, in 'wage'\\."):
            model.fit(cov_type="cluster", cov_kwds={"groups": "g"}, disp=0)
    fit(data, "cluster-crv2", "y ~ wage", absorb=["g", "t"])


def test_one_outlying_row_in_long_data_is_not_missed():
    data = panel(rows=15)
    fit(data, "cluster", "y ~ x")
    data.loc[1, "x"] = 500
    with pytest.warns(smc.FewClustersWarning, match="'x'"):
        fit(data, "cluster", "y ~ x")


def test_an_instrument_that_one_cluster_holds():
    data = panel().eval("law = post * (g == 0)").eval("took = coin + x")
    model = smc.iv2sls("y ~ [took ~ coin + law]", data, absorb=["g", "t"])
    with pytest.warns(smc.FewClustersWarning, match="'law'"):
        model.fit(cov_type="cluster", cov_kwds={"groups": "g"})


@pytest.mark.parametrize(
    "formula", ["ever:C(t, Treatment(5)) + x", "x + ever:C(t)", "I(g / 9):C(t) + x"]
)
@pytest.mark.filterwarnings("ignore::statsmodels_ccv.CollinearityWarning")
def test_an_event_study_that_is_clustered_by_period(formula):
    with pytest.warns(smc.FewClustersWarning, match=r"C\(t"):
        fit(
            panel().eval("ever = g % 2"), "cluster", f"y ~ {formula}", absorb=["g", "t"], groups="t"
        )
