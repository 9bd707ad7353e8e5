"""Randomisation inference."""

import pickle
from itertools import combinations, permutations, product

import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv import distributed

from . import literal
from .support import allow_few, assert_covers, first_by_default, load, simulate, study

pytestmark = allow_few


def panel(starts, seed=0, rows=2):
    """Clusters g adopt w in periods t. Each has two people, and k crosses everything."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(product(range(len(starts)), range(5), range(rows)), columns=["g", "t", "i"])
    n = len(data)
    data = data.assign(person=rows * data.g + data.i, k=rng.integers(9, size=n), block=data.g % 2)
    data = data.assign(x=rng.normal(size=n), wt=rng.uniform(0.5, 2, n))
    data["w"] = 1.0 * (data.t >= np.take(starts, data.g))
    return data.assign(
        y=rng.normal(size=len(starts))[data.g] + data.x + data.w + rng.normal(size=n)
    )


def by_refitting(data, formula, assignments, m, null=0):
    z = np.asarray(patsy.dmatrix(formula, data))
    y, weights = (data.y - null * data.w).to_numpy(), data.wt.to_numpy()
    ratios = [
        literal.t_ratio(np.column_stack([z, w]), y, weights, m) for w in [data.w, *assignments]
    ]
    return np.mean(np.abs(ratios[1:]) >= abs(ratios[0]) * (1 - 1e-9))


def test_california():
    data = load("causaldata", "organ_donations")
    data["D"] = 1 * ((data.State == "California") & (data.Quarter_Num > 3))
    data["ever"], data["post"] = 1 * (data.State == "California"), 1 * (data.Quarter_Num > 3)
    for formula, absorb, name in (
        ("D", ["State", "Quarter"], "D"),
        ("D + C(State) + C(Quarter)", None, "D"),
        ("D + C(Quarter_Num)", "State", "D"),
        ("D + post", "State", "D"),
        ("ever * post", None, "ever:post"),
        ("ever + post + D", None, "D"),
    ):
        res = smc.ols(f"Rate ~ {formula}", data, absorb=absorb).fit()
        test = res.permutation_test(name, groups="State")
        assert_allclose([test.effect, test.n_resamples], [-0.02245897, 27], 1e-6)
        assert_allclose(
            test.statistic,
            res.get_robustcov_results("cluster", groups="State")
            .t_test(f"{name} = 0")
            .tvalue.item(),
        )
        if "ever" not in formula:
            assert test.pvalue == 5 / 27
        assert 0.1 < test.pvalue < 0.3


@pytest.mark.parametrize("strata", [None, "block"])
@pytest.mark.parametrize(
    ("starts", "effects"),
    [
        ([0, 0, 0, 9, 9, 9, 9], []),
        ([0, 0, 0, 9, 9, 9, 9], ["k", "t"]),
        ([1, 1, 3, 3, 9, 9], ["g", "t"]),
        ([1, 1, 3, 3, 9, 9], ["person", "t"]),
        ([1, 1, 3, 3, 9, 9], ["t", "g", "k"]),
    ],
    ids=str,
)
def test_reassigning_clusters_is_refitting_every_assignment(starts, effects, strata):
    data = panel(starts)
    orders = list(permutations(range(len(starts))))
    orders = [o for o in orders if not strata or all(g % 2 == h % 2 for g, h in enumerate(o))]
    dealt = {tuple(np.take(starts, order)) for order in orders}
    assignments = [1.0 * (data.t >= np.take(each, data.g)) for each in dealt]
    formula = " + ".join(["x", *(f"C({name})" for name in effects)])
    for model in (
        smc.wls("y ~ w + x", data, weights="wt", absorb=effects or None),
        smc.wls(f"y ~ w + {formula}", data, weights="wt") if "person" not in effects else None,
    ):
        if model is None:
            continue
        test = model.fit().permutation_test("w", groups="g", strata=strata)
        assert test.n_resamples == len(dealt)
        assert test.pvalue == by_refitting(data, formula, assignments, data.g)
        low, high = test.conf_int(0.3)
        for null, accepted in ((low + 1e-6, True), (low - 1e-6, False), (high + 1e-6, False)):
            assert (by_refitting(data, formula, assignments, data.g, null) > 0.3) == accepted


@pytest.mark.parametrize("absorb", [None, "g"])
def test_reassigning_rows_is_refitting_every_assignment(absorb):
    data = simulate(n=12).assign(g=np.repeat(range(3), 4), w=[1, 0, 0, 0, 1, 1, 0, 0, 0, 1, 1, 1.0])
    hands = [set(permutations(each)) for _, each in data.groupby("g").w]
    assignments = [np.concatenate(each) for each in product(*hands)]
    res = smc.wls("y ~ w + x", data, weights="wt", absorb=absorb).fit(cov_type="HC1")
    test = res.permutation_test("w", groups="g")
    expected = by_refitting(data, "x + C(g)" if absorb else "x", assignments, np.arange(12))
    assert_allclose(
        [test.n_resamples, test.pvalue, test.statistic], [96, expected, res.tvalues["w"]]
    )
    free = res.permutation_test("w", strata="g")
    assert_allclose([free.n_resamples, free.pvalue], [96, expected])
    assert absorb or res.permutation_test("w").n_resamples == 924


def test_random_assignments_approach_the_enumeration():
    res = smc.ols("y ~ w + x", panel([0, 9] * 8, 2)).fit()
    exact = res.permutation_test("w", groups="g", n_resamples=20_000)
    drawn = res.permutation_test("w", groups="g", rng=0)
    assert (exact.n_resamples, drawn.n_resamples, drawn.seed) == (12_870, 9999, 0)
    assert abs(drawn.pvalue - exact.pvalue) < 3 * np.sqrt(exact.pvalue / 9999) + 1e-4
    assert_allclose(drawn.conf_int(), exact.conf_int(), atol=0.05 * np.ptp(exact.conf_int()))


@pytest.mark.parametrize("kind", ["rows", "paths"])
def test_a_seed_gives_the_same_after_sorting_and_relabelling(kind):
    data = simulate().eval("t = h") if kind == "rows" else panel([1, 2, 3, 9] * 5)
    other = data.sample(frac=1, random_state=0).assign(g=lambda d: "c" + (50 - d.g).astype(str))
    tests = [
        smc.ols("y ~ w + x", each, absorb="t")
        .fit()
        .permutation_test("w", groups="g", rng=3, n_resamples=199)
        for each in (data, other)
    ]
    assert_allclose(tests[0].conf_int(), tests[1].conf_int())


def test_on_dask():
    data = panel([1, 2, 3, 9] * 5)
    frame = dd.from_pandas(data, 3)
    tests = [
        module.wls("y ~ w + x + C(t)", each, weights="wt", absorb="g")
        .fit()
        .permutation_test("w", groups="g", strata="block", rng=1, n_resamples=199)
        for module, each in ((smc, data), (distributed, frame))
    ]
    assert_allclose(tests[0].conf_int(), tests[1].conf_int())
    with pytest.raises(ValueError, match="rows in memory"):
        distributed.ols("y ~ x", frame).fit().permutation_test("x", groups="g")


@pytest.mark.parametrize("kind", first_by_default("unbalanced", "three arms", "dose"))
def test_intervals_cover(kind):
    rng, hits = np.random.default_rng(0), []
    g, t = np.divmod(np.arange(120), 6)
    for _ in range(300):
        w, other = (t >= rng.permutation([2, 4, 9, 9] * 5)[g]) * 1.0, 0
        if kind == "three arms":
            arm = rng.permutation(np.arange(20) % 3)[g]
            w, other = arm == 2, 5 * (arm == 1)
        elif kind == "dose":
            w = rng.lognormal(size=20)[g]
        y = 2 * w + other + rng.normal(size=(20, 6)).cumsum(axis=1).ravel()
        data = pd.DataFrame({"y": y, "w": arm if kind == "three arms" else w, "g": g, "t": t})
        data = data[rng.random(120) < 0.85] if kind == "unbalanced" else data
        formula, name = ("y ~ C(w)", "C(w)[T.2]") if kind == "three arms" else ("y ~ w", "w")
        res = smc.ols(formula, data, absorb=["g", "t"] if kind == "unbalanced" else None).fit()
        test = res.permutation_test(name, groups="g", n_resamples=99, rng=rng)
        hits.append(test._replicates.pvalue(test.effect - 2) > 0.05)
    assert_covers(hits)


def test_experiments_and_units_say_what_to_reassign():
    data = panel([0, 9] * 6).eval("pair = g // 2").eval("block = g // 4")
    paired = smc.paired_ate("y ~ w", data, pairs="pair", units="g", pair_effects=True)
    assert paired.permutation_test("w").n_resamples == 2**6
    trial = smc.cluster_ate("y ~ w", data, groups="g", estimand="equal", strata="block")
    assert trial.permutation_test("w").n_resamples == 6**3
    homes = smc.ols("y ~ w", study()).fit(
        cov_type="ccv-analytic", cov_kwds={"groups": "g", "units": "home"}
    )
    text = " ".join(str(homes.permutation_test("w", n_resamples=99)).split())
    assert "clusters of home" in text
    assert "within 15 strata of g" in text
    with pytest.warns(smc.InputWarning, match="pass strata="):
        smc.ols("y ~ w", data, absorb="pair").fit().permutation_test("w", groups="g")


def test_what_is_refused():
    data = panel([0, 9] * 6).eval("arm = g % 3")
    for formula, treatment, options, message in (
        ("w * x", "w", {}, "mixes the treatment"),
        ("C(arm)", "arm", {}, "one coefficient"),
        ("w", "w", {"strata": "t"}, "several strata"),
        ("w", "w", {"strata": "block"}, "nothing to reassign"),
        ("w", "w", {"strata": "blok"}, "strata='blok'"),
        ("w", "w", {"groups": ["g", "t"]}, "takes 1 cluster column"),
        ("w", "w", {"n_resamples": 0}, "n_resamples=0"),
        ("w", "v", {}, "neither a coefficient"),
    ):
        with pytest.raises(ValueError, match=message):
            smc.ols(f"y ~ {formula}", data).fit().permutation_test(
                treatment, **{"groups": "g"} | options
            )


def test_it_prints_draws_and_is_saved(capsys):
    res = smc.ols("y ~ w", panel([0, 0, 9, 9, 9])).fit()
    with pytest.warns(smc.FewClustersWarning, match="only 10 assignments"):
        test = res.permutation_test("w", groups="g", progress=True)
    assert "reassignments" in capsys.readouterr().err
    assert "all 10 assignments" in " ".join(str(pickle.loads(pickle.dumps(test))).split())
    assert np.isinf(test.conf_int()).all()
    figure = pytest.importorskip("matplotlib.figure").Figure()
    assert sum(bar.get_height() for bar in test.plot(figure.subplots()).patches) == 10


def test_periods_outside_the_model_and_products_made_by_hand():
    data = panel([1, 2, 3, 9] * 3).eval("wx = w * x")
    res = smc.ols("y ~ w + wx", data.rename(columns={"t": "Year"}), absorb="g").fit()
    with pytest.warns(smc.InputWarning, match="'wx' is 0 wherever"):
        assert "over Year" in str(res.permutation_test("w", groups="g", n_resamples=99))


@pytest.mark.parametrize("treated", [(1, 3), (1, 1)])
@pytest.mark.parametrize("formula", ["y ~ w", "y ~ w + x"])
@pytest.mark.slow
def test_a_stratified_trial_takes_new_weights_with_each_assignment(formula, treated):
    rng, g = np.random.default_rng(0), np.repeat(range(12), [3, 4, 5] * 4)
    data = pd.DataFrame({"g": g, "s": g // 6, "x": rng.normal(size=len(g))})
    data["w"] = 1.0 * (g % 6 <= np.take(treated, data.s))
    data["y"] = data.w + 3 * data.s + data.x + rng.normal(size=len(g))

    def t_ratio(w, null):
        share = pd.Series(w).groupby([data.s, w]).transform(lambda each: len({*g[each.index]}))
        x = np.column_stack([patsy.dmatrix(formula.replace("y ~ w", "1"), data), w])
        weights = 1 / (share * np.bincount(g)[g]).to_numpy()
        return abs(literal.t_ratio(x, (data.y - null * data.w).to_numpy(), weights, g))

    hands = [combinations(range(6 * s, 6 * s + 6), treated[s] + 1) for s in (0, 1)]
    assignments = [1.0 * np.isin(g, first + second) for first, second in product(*hands)]
    res = smc.cluster_ate(formula, data, groups="g", estimand="equal", strata="s")
    test = res.permutation_test("w")
    assert test.pvalue == res.permutation_test("w", groups="g", strata="s").pvalue
    for null, expected in ((0, test.pvalue), (test.conf_int(0.3)[0] + 1e-6, None)):
        ratios = np.array([t_ratio(each, null) for each in assignments])
        pvalue = np.mean(ratios >= t_ratio(data.w.to_numpy(), null) * (1 - 1e-9))
        assert 0.3 < pvalue < 0.32 if expected is None else pvalue == expected
    with pytest.warns(smc.InputWarning, match="trial's weights"):
        res.permutation_test("w", strata=np.zeros(len(g)))
