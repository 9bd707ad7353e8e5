"""Stratified cluster-randomised trials."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_ccv as smc

from .support import assert_covers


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


@pytest.mark.parametrize(("estimand", "effect"), [("equal", 2), ("size", 1 + 29 / 25)])
def test_coverage_with_many_clusters(estimand, effect):
    rng = np.random.default_rng(0)
    intervals = np.array([ate(trial(rng, 100), estimand).conf_int().loc["w"] for _ in range(300)])
    assert_covers((intervals[:, 0] < effect) & (effect < intervals[:, 1]))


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
