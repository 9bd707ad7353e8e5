"""Stratified cluster-randomised trials."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_ccv as smc

from .support import assert_covers, first_by_default


def trial(rng, each=40):
    """Three strata that differ in their outcomes, their effects and their treated shares."""
    stratum = rng.integers(3, size=3 * each)
    w, sizes = np.zeros(len(stratum)), rng.integers(2, 9, len(stratum))
    for s, share in enumerate((0.3, 0.5, 0.7)):
        members = np.flatnonzero(stratum == s)
        w[rng.choice(members, round(share * len(members)), replace=False)] = 1
    g = np.repeat(np.arange(len(w)), sizes)
    y = (3 * stratum + w * (stratum + sizes / 5) + rng.normal(size=len(w)))[g]
    return pd.DataFrame({"y": y + rng.normal(size=len(g)), "w": w[g], "g": g, "s": stratum[g]})


def ate(data, estimand="equal", formula="y ~ w", **options):
    return smc.cluster_ate(formula, data, groups="g", estimand=estimand, strata="s", **options)


def test_equal_weights_give_the_stratified_difference_in_means():
    data = trial(np.random.default_rng(0))
    cells = data.groupby("g").mean().groupby(["s", "w"]).y
    n, means, variances = (
        each.unstack() for each in (cells.size(), cells.mean(), cells.var(ddof=0))
    )
    shares, effects = n.sum(axis=1) / n.sum().sum(), means[1] - means[0]
    within = shares**2 @ (variances / n).sum(axis=1)
    between = shares @ (effects - shares @ effects) ** 2 / n.sum().sum()
    res = ate(data)
    assert_allclose([res.params["w"], res.bse["w"] ** 2], [shares @ effects, within + between])
    assert_allclose(res.compare_estimands().loc[("w", "equal"), "std_error"], res.bse["w"])
    assert "3 strata of s" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("estimand", ["equal", "size"])
def test_a_shifted_outcome_changes_nothing(estimand):
    data = trial(np.random.default_rng(0))
    res, shifted = ate(data, estimand), ate(data.eval("y = y + 100"), estimand)
    assert_allclose(shifted.conf_int().loc["w"], res.conf_int().loc["w"])


@pytest.mark.parametrize("each", first_by_default(40, 20))
@pytest.mark.parametrize("estimand", first_by_default("size", "equal"))
@pytest.mark.filterwarnings("ignore::statsmodels_ccv.FewClustersWarning")
def test_the_advised_interval_covers_with_60_and_120_clusters(estimand, each):
    effect = {"equal": 2, "size": 1 + 29 / 25}[estimand]
    rng = np.random.default_rng(0)
    reports = (ate(trial(rng, each), estimand).diagnose() for _ in range(300))
    low, high = np.transpose([report.conf_int() for report in reports])
    assert_covers((low < effect) & (effect < high))


@pytest.mark.parametrize(("estimand", "effect"), [("equal", 2), ("size", 1 + 29 / 25)])
def test_coverage_with_many_clusters(estimand, effect):
    rng = np.random.default_rng(0)
    intervals = np.array([ate(trial(rng, 100), estimand).conf_int().loc["w"] for _ in range(300)])
    assert_covers((intervals[:, 0] < effect) & (effect < intervals[:, 1]))


@pytest.mark.parametrize("formula", ["y ~ w", "y ~ w + x"])
def test_the_advised_interval_is_the_jackknife_of_the_manual(formula):
    rng = np.random.default_rng(0)
    data = trial(rng).assign(x=lambda rows: rng.normal(size=len(rows)))
    res = ate(data, "size", formula)
    data["weight"] = res.model.weights
    clusters = data.groupby("g").agg({"s": "first", "w": "first", "weight": "sum"})
    x, y, root = res.model.exog, res.model.endog, np.sqrt(data["weight"].to_numpy())
    kept = [data["g"].to_numpy() != g for g in clusters.index]
    without = [np.linalg.lstsq((x * root[:, None])[k], (y * root)[k], None)[0][1] for k in kept]
    clusters["d"] = without - res.params["w"]

    cells, strata = clusters.groupby(["s", "w"])["d"], clusters.groupby("s")["d"]
    n_sa, n_s = cells.transform("size"), strata.transform("size")
    within = (clusters["d"] - cells.transform("mean")) ** 2 * n_sa / (n_sa - 1) * (n_s - 1) / n_s
    error = np.sqrt(within.sum() + np.sum(strata.sum() ** 2 / strata.size()))
    parts = clusters["weight"] / clusters.groupby("w")["weight"].transform("sum") ** 2
    df = parts.sum() ** 2 / np.sum(parts**2 * n_sa / (n_sa - 1))

    expected = stats.t.interval(0.9, df, res.params["w"], error)
    assert_allclose(res.diagnose().conf_int(0.1), expected)
    assert_allclose(res.get_robustcov_results("HC1").diagnose("g").conf_int(0.1), expected)


def test_uneven_clusters_warn_where_as_many_equal_ones_do_not():
    data = trial(np.random.default_rng(0))
    ate(data, "size")
    with pytest.warns(smc.FewClustersWarning, match=r"too low.*diagnose\(\).conf_int\(\)"):
        ate(data, "size", cluster_sizes=np.where(data["g"] % 10, 10, 100))


def test_several_arms_are_each_compared_with_the_reference():
    data = trial(np.random.default_rng(0), 80).eval("arm = w * (1 + g % 2)")
    means = data.groupby("g").mean().groupby(["s", "arm"]).y.mean().unstack()
    shares = data.groupby("g").s.first().value_counts(normalize=True)
    expected = shares @ means[[1, 2]].sub(means[0], axis=0)
    assert_allclose(ate(data, formula="y ~ C(arm)").params[1:], expected)


def test_small_or_improper_strata():
    data = trial(np.random.default_rng(0))
    with pytest.raises(ValueError, match="strata varies within"):
        ate(data.assign(s=data.index % 2))
    with pytest.raises(ValueError, match=r"under two clusters.*paired_ate"):
        ate(data.assign(s=data.g // 2))
    with pytest.raises(ValueError, match="assignment_probability"):
        ate(data, assignment_probability=0.5)
    with pytest.warns(smc.FewClustersWarning, match="26% too low"):
        ate(data.assign(s=data.g // 4, w=data.g % 2))
