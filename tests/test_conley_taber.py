"""The Conley-Taber test, against its printed formula, and on placebo laws."""

import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Poisson

import statsmodels_ccv as smc
from statsmodels_ccv import distributed

from .support import first_by_default, load

TWO_WAY = "y ~ law | g + t"


def panel(starts=(4, 6), n_clusters=30, n_periods=10, seed=0):
    """Persistent errors whose scale differs by cluster. The first clusters adopt a law."""
    rng = np.random.default_rng(seed)
    g, t = np.divmod(np.arange(n_clusters * n_periods), n_periods)
    errors = rng.normal(size=(n_clusters, n_periods)).cumsum(axis=1).ravel()
    x = rng.normal(size=len(g))
    law = 1.0 * (t >= np.r_[starts, np.full(n_clusters - len(starts), np.inf)][g])
    y = law + x + rng.normal(size=n_periods)[t] + 5 * rng.normal(size=n_clusters)[g]
    y += errors * rng.uniform(0.5, 2, n_clusters)[g]
    columns = {"y": y, "law": law, "x": x, "g": g, "t": t, "region": g % 3}
    return pd.DataFrame(columns | {"size": rng.lognormal(size=n_clusters)[g], "one": 1.0})


def untidy():
    """Up to three rows in a cell, some empty cells, and a weight for each row."""
    data, rng = panel(), np.random.default_rng(1)
    data = data.loc[data.index.repeat(rng.choice(4, len(data), p=[0.1, 0.3, 0.3, 0.3]))]
    y, x = data[["y", "x"]].to_numpy().T + rng.normal(size=(2, len(data)))
    data = data.assign(y=y, x=x, size=data["size"] * rng.uniform(0.5, 2, len(data)))
    return data.assign(count=rng.poisson(np.exp(2 + y / 10))).reset_index(drop=True)


def organs():
    data = load("causaldata", "organ_donations")
    data = data.assign(ever=1 * (data.State == "California"), after=1 * (data.Quarter_Num > 3))
    return data.assign(law=data.ever * data.after)


def run(data, formula=TWO_WAY, treatment="law", model=smc.ols, time=None, rng=0, **options):
    res = model(formula, data, **options).fit()
    return res.conley_taber_test(treatment, groups="g", time=time, rng=rng)


def half_width(test, alpha=0.05):
    return np.ptp(test.conf_int(alpha)) / 2


def assert_same(test, expected, rtol=1e-6):
    assert_allclose(test.conf_int(), expected.conf_int(), rtol)
    assert_allclose(test.pvalue, expected.pvalue, atol=1e-4)


# The printed formulas


def assert_drawn_from(test, placebos, scores):
    """Compare the test's intervals with those of plain, independent draws."""
    rng, count = np.random.default_rng(1), 200_000
    errors = sum(rng.choice(np.r_[each, -each], count) for each in placebos)
    errors += sum(rng.choice([-score, score], count) for score in scores)
    n = min(map(len, placebos))
    assert test.n_untreated == n
    for alpha in (0.05, 0.2, 0.5):
        expected = np.quantile(abs(errors), (1 - alpha) * (n + 1) / n)
        assert_allclose(half_width(test, alpha), expected, rtol=0.015)


def rescaled(variance_ratio, size_ratio):
    return np.sqrt(variance_ratio / min(max(variance_ratio, size_ratio), 1) ** 0.25)


@pytest.mark.parametrize("weights", ["one", "size"])
@pytest.mark.parametrize("starts", [(5,), (3, 3), (2, 4, 5, 7, 8)])
def test_the_formula_for_a_balanced_panel(starts, weights):
    data = panel(starts, n_clusters=45)
    y, law, w = (data[name].to_numpy().reshape(45, 10) for name in ("y", "law", weights))
    w, treated, untreated = w[:, 0], range(len(starts)), range(len(starts), 45)
    p = law - law.mean(axis=1, keepdims=True)
    x = p - np.average(p, axis=0, weights=w)
    u = y - y.mean(axis=1, keepdims=True)
    u -= np.average(u[untreated], axis=0, weights=w[untreated])
    a = w @ np.sum(x**2, axis=1)

    def s(j, k):
        return np.linalg.norm(u[k] - p[j] * (u[k] @ p[j]) / (p[j] @ p[j]))

    def e(j, k):
        scale = rescaled((s(j, j) / s(j, k)) ** 2, w[k] / w[j])
        return w[j] * (x[j] @ p[j]) / (p[j] @ p[j]) * (u[k] @ p[j]) * scale

    placebos = [np.array([e(j, k) for k in untreated]) / a for j in treated]
    scores = [w[k] * x[k] @ u[k] / a for k in untreated]
    assert_drawn_from(run(data, model=smc.wls, weights=weights), placebos, scores)


def regress(y, x, w):
    return np.linalg.lstsq(x * np.sqrt(w)[:, None], y * np.sqrt(w), rcond=1e-10)[0]


@pytest.mark.parametrize(
    ("formula", "dummies", "own"),
    [
        ("y ~ law + x | g + t", "x + C(g) + C(t)", "law"),
        ("y ~ law | g[t] + region^t", "C(g) * t + C(region):C(t)", "law + t"),
    ],
)
def test_the_formula_for_any_panel_by_refitting(formula, dummies, own):
    data = untidy()
    y, w, is_treated = data.y.to_numpy(), data["size"].to_numpy(), data.g.to_numpy() < 2
    z = np.asarray(patsy.dmatrix(dummies, data))
    x = data.law.to_numpy() - z @ regress(data.law.to_numpy(), z, w)
    cell_dummies = pd.get_dummies((10 * data.g + data.t).where(is_treated)).to_numpy(float)
    u = y - z @ regress(y, np.hstack([z, cell_dummies]), w)[: z.shape[1]]
    rows = data.assign(w=w, wu=w * u, a=w * x / (w @ x**2), score=w * x * u / (w @ x**2))
    cells = rows.groupby(["g", "t"])[["w", "wu", "a", "score"]].sum()
    cells = cells.assign(u=cells.wu / cells.w, law=rows.groupby(["g", "t"]).law.first())
    scores, placebos = cells.score.groupby("g").sum(), []
    for j in (0, 1):
        mine = cells.loc[j]
        paths = patsy.dmatrix(own, mine.reset_index(), return_type="dataframe").set_axis(mine.index)

        def fitted(k, mine=mine, paths=paths):
            shared = mine.index.intersection(cells.loc[k].index)
            theirs, q, w_j = cells.loc[k].loc[shared], paths.loc[shared], mine.w[shared]
            slopes = regress(theirs.u.to_numpy(), q.to_numpy(), w_j.to_numpy())
            variance = w_j @ (theirs.u - q @ slopes) ** 2 / (len(shared) - len(slopes))
            return mine.a @ (paths @ slopes), variance, theirs.w.mean()

        effect, variance, size = fitted(j)
        scores[j] -= effect
        others = map(fitted, range(2, 30))
        placebos.append(np.array([c * rescaled(variance / v, m / size) for c, v, m in others]))
    assert_drawn_from(run(data, formula, model=smc.wls, weights="size"), placebos, scores)


def test_californias_organ_donations():
    data = organs()
    test = run(data.assign(g=data.State), "Rate ~ law | State + Quarter_Num")
    assert (round(test.effect, 6), round(half_width(test), 3)) == (-0.022459, 0.046)
    assert (test.n_treated, test.n_untreated, test.warnings) == (1, 26, ())
    assert "'California'" in str(test)
    assert_same(run(data.assign(g=data.State), "Rate ~ law + C(State) + C(Quarter)"), test)
    assert_same(run(data.assign(g=data.State), "Rate ~ law + ever + after", time="Quarter"), test)


# The report


@pytest.mark.parametrize("alpha", [0.05, 0.1, 0.5])
def test_the_interval_holds_the_effects_that_are_not_rejected(alpha):
    data = panel()
    test = run(data)
    for share, is_rejected in [(1 - 1e-6, False), (1 + 1e-6, True)]:
        null = test.effect + share * half_width(test, alpha)
        assert (run(data.assign(y=data.y - null * data.law)).pvalue <= alpha) == is_rejected


def test_the_seed_is_reported_and_hardly_matters():
    data = panel()
    drawn = run(data, rng=None)
    assert f"seed {drawn.seed}" in " ".join(str(drawn).split())
    assert_same(run(data, rng=drawn.seed), drawn, rtol=0)
    assert run(data, rng=np.random.default_rng(0)).seed is None
    widths = [half_width(run(data, rng=seed)) for seed in range(5)]
    assert 0 < np.ptp(widths) < 0.015 * np.mean(widths)


def test_too_few_untreated_clusters_leave_the_interval_unbounded():
    with pytest.warns(smc.FewClustersWarning, match="unbounded: with 18 untreated"):
        test = run(panel(n_clusters=20))
    with pytest.warns(smc.FewClustersWarning, match="95% interval is unbounded"):
        assert test.conf_int().tolist() == [-np.inf, np.inf]
    assert test.pvalue > 0.05
    assert np.isfinite(test.conf_int(0.1)).all()
    assert np.isfinite(run(panel(n_clusters=21)).conf_int()).all()


def test_a_report_is_saved_and_drawn():
    test = run(panel())
    again = pickle.loads(pickle.dumps(test))
    assert (str(again), *again.conf_int(0.2)) == (str(test), *test.conf_int(0.2))
    ax = again.plot(Figure().subplots())
    assert ax.lines[0].get_xdata()[0] == test.effect
    assert 0.99 <= sum(bar.get_height() for bar in ax.patches) <= 1 + 1e-9


def test_two_periods_cannot_measure_noise():
    with pytest.warns(smc.FewClustersWarning, match="No period of t is left"):
        test = run(panel((1,), n_periods=2), time="t")
    assert len(test.warnings) == 1
    assert "Few periods" in str(run(panel((1,), n_periods=3), time="t"))


def test_unusually_quiet_treated_clusters_draw_a_warning():
    data = panel((3, 4, 5, 6), n_clusters=40)
    noise = np.random.default_rng(0).normal(size=len(data))
    with pytest.warns(smc.FewClustersWarning, match="much less noisy"):
        run(data.assign(y=data.y + 10 * noise * (data.g > 3)))


@pytest.mark.parametrize("units", [1, 1000])
def test_a_handful_of_events_draws_a_warning(units):
    data = panel((5,))
    counts = np.random.default_rng(0).poisson(9, len(data))
    data = data.assign(y=np.where(data.g == 0, data.t % 2, counts), law=units * data.law)
    with pytest.warns(smc.FewClustersWarning, match="handful of events"):
        run(data, model=smc.poisson)
    assert not run(data.assign(y=counts), model=smc.poisson).warnings


@pytest.mark.parametrize(("n_clusters", "is_named"), [(30, True), (15, False)])
def test_the_warning_at_fit_names_the_test_if_it_has_an_interval(n_clusters, is_named):
    model = smc.ols(TWO_WAY, panel(n_clusters=n_clusters))
    with pytest.warns(smc.FewClustersWarning, match="Only one or two") as caught:
        model.fit(cov_type="cluster", cov_kwds={"groups": "g"})
    assert ("res.conley_taber_test" in str(caught[0].message)) == is_named


# What must not matter


@pytest.mark.filterwarnings("ignore:40 rows have zero weight")
def test_labels_row_order_units_and_weightless_rows_do_not_matter():
    data, formula = untidy(), "y ~ law + x | g + t"
    expected = run(data, formula, model=smc.wls, weights="size")
    weightless = data[:40].assign(size=0.0, g=data.g[:40] + 29, y=1e3)
    other = pd.concat([data, weightless]).sample(frac=1, random_state=0)
    other = other.assign(g="s" + (99 - other.g).astype(str), t="p" + (7 * other.t % 10).astype(str))
    other = other.assign(law=3 + 1e4 * other.law, y=1e4 * other.y + 1e6, size=1e-9 * other["size"])
    assert_same(run(other, formula, model=smc.wls, weights="size"), expected)


@pytest.mark.parametrize(
    ("model", "absorbed", "dummies"),
    [
        (smc.ols, "y ~ law + x | g[t] + t", "y ~ law + x + C(t) + C(g) + C(g):t"),
        (smc.ols, "y ~ law | g + region^t", "y ~ law + C(region):C(t) | g"),
        (smc.poisson, "count ~ law + x | g + t", "count ~ law + x + C(g) + C(t)"),
    ],
)
@pytest.mark.filterwarnings("ignore::statsmodels_ccv.CollinearityWarning")
def test_dummies_give_what_absorbed_effects_do(model, absorbed, dummies):
    assert_same(run(untidy(), dummies, model=model), run(untidy(), absorbed, model=model), 1e-5)


def test_rows_give_what_their_cells_weighted_means_do():
    data = untidy()
    cells = data.groupby(["g", "t", "law"]).y.agg(y="mean", n="size").reset_index()
    assert_same(run(cells, model=smc.wls, weights="n"), run(data))


def test_a_likelihood_is_tested_as_its_working_regression():
    data = untidy()
    res = smc.poisson("count ~ law + x + C(g) + C(t)", data).fit(disp=0)
    mu = res.predict()
    working = data.assign(y=np.log(mu) + (data["count"] - mu) / mu, mu=mu)
    expected = run(working, "y ~ law + x | g + t", model=smc.wls, weights="mu")
    assert_same(res.conley_taber_test("law", groups="g", rng=0), expected)


def test_clusters_with_no_events_stand_in_for_none():
    data = untidy()
    data["count"] *= data.g != 7
    with pytest.warns(smc.ClusterWarning):
        test = run(data, "count ~ law + C(g) + C(t)", model=smc.glm, family=Poisson())
    assert_same(test, run(data[data.g != 7], "count ~ law | g + t", model=smc.poisson), 1e-3)


def test_the_path_that_most_clusters_follow_counts_as_untreated():
    data = panel((5,))
    expected = run(data)
    all_but_one = run(data.assign(law=(data.t >= 5) - data.law, y=-data.y))
    assert_same(all_but_one, expected)
    assert_same(run(data.assign(law=data.law + data.t // 3 + data.g % 2)), expected)


def test_an_event_studys_other_coefficients_do_not_count_as_noise():
    data = panel((5,))
    data["late"] = data.law * (data.t >= 8)
    formula = "y ~ law + late | g + t"
    assert_same(run(data.assign(y=data.y + 50 * data.late), formula), run(data, formula))
    assert_allclose(half_width(run(data, formula)), half_width(run(data[data.t < 8])), rtol=0.25)


@pytest.mark.parametrize("formula", ["y ~ law + x + C(t) | g", "y ~ law + x | g + t"])
def test_dask_gives_the_same(formula):
    data = untidy()
    with dask.config.set(scheduler="synchronous"):
        test = run(dd.from_pandas(data, 3), formula, model=distributed.wls, weights="size")
    assert_same(test, run(data, formula, model=smc.wls, weights="size"))


# Refusals


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("y ~ law | g", {}, "lacks effects for 't'"),
        ("y ~ law | t", {}, "lacks effects for 'g'"),
        ("y ~ law | t", {"law": lambda d: 1 * (d.g < 2)}, "no treated cluster"),
        (TWO_WAY, {"law": lambda d: 1 * (d.t > d.g % 9)}, "needs few treated clusters"),
        (TWO_WAY, {"law": lambda d: d.law * (d.x > 0)}, "varies within a cluster"),
        ("y ~ law * sign | g + t", {"sign": lambda d: 1 * (d.index % 2)}, "within those cells"),
        ("y ~ C(law) | g + t", {"law": lambda d: d.law * (1 + d.g)}, "tests one coefficient"),
    ],
)
def test_designs_that_it_refuses(formula, change, message):
    with pytest.raises(ValueError, match=message):
        run(untidy().assign(**change), formula, time="t")


def test_other_refusals():
    data = untidy()
    with pytest.raises(ValueError, match="no such periods were found"):
        run(data.assign(law=1 * (data.g < 2)), "y ~ law")
    no_events = data.assign(count=data["count"] * (1 - data.law))
    with pytest.warns(smc.CovarianceWarning), pytest.raises(ValueError, match="is infinite"):
        run(no_events, "count ~ law + C(g) + C(t)", model=smc.glm, family=Poisson())
    with pytest.raises(ValueError, match="needs groups"):
        smc.ols(TWO_WAY, data).fit().conley_taber_test("law")
    with pytest.raises(ValueError, match="ols fit of the outcome on that law"):
        run(data.assign(x=data.x + 9 * data.law), "y ~ 1 | g + t | x ~ law", model=smc.iv2sls)


# Coverage


@pytest.mark.parametrize("design", first_by_default((1, smc.ols), (4, smc.ols), (2, smc.poisson)))
@pytest.mark.filterwarnings("ignore:The treated clusters are much less noisy")
def test_placebo_laws_on_homicides_are_covered(design, monkeypatch):
    n_treated, model = design
    monkeypatch.setattr(
        "statsmodels_ccv._estimators.resampling.conley_taber.CONLEY_TABER_DRAWS", 2000
    )
    castle, rng = load("causaldata", "castle"), np.random.default_rng(0)
    y = castle.l_homicide if model is smc.ols else castle.murder
    data = pd.DataFrame({"y": y, "g": pd.factorize(castle.sid)[0], "t": castle.year})
    tests = []
    for _ in range(200):
        starts = np.r_[rng.integers(2003, 2009, n_treated), np.full(50 - n_treated, np.inf)]
        law = 1 * (data.t >= rng.permutation(starts)[data.g])
        tests.append(run(data.assign(law=law), model=model, rng=rng))
    needed = np.quantile([abs(test.effect) for test in tests], 0.95)
    assert np.mean([test.pvalue > 0.05 for test in tests]) >= 0.92
    assert np.median([half_width(test) for test in tests]) < 1.6 * needed
