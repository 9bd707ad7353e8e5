import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_ccv as smc

from .support import fit


def design(shares, sizes=100, seed=0):
    """Residuals are strongly correlated within clusters in every design."""
    rng, n_clusters = np.random.default_rng(seed), len(shares)
    g = np.repeat(np.arange(n_clusters), sizes)
    w = 1.0 * (rng.random(len(g)) < np.asarray(shares)[g])
    y = (
        rng.normal(size=n_clusters)[g]
        + w * rng.normal(1, 0.5, n_clusters)[g]
        + rng.normal(size=len(g))
    )
    return pd.DataFrame({"y": y, "w": w, "g": g, "x": rng.normal(size=len(g))})


def diagnose(data, formula="y ~ w", absorb=None, **options):
    return smc.ols(formula, data, absorb=absorb).fit().diagnose("g", **options)


RANDOM, PARTLY, CLUSTERED = np.full(60, 0.5), np.linspace(0.2, 0.8, 60), np.arange(60) % 2


@pytest.mark.parametrize(
    ("shares", "assignment", "all_seen", "half_seen"),
    [
        (RANDOM, "random", "HC1", "ccv-analytic"),
        (PARTLY, "partly clustered", "ccv-analytic", "ccv-analytic"),
        (CLUSTERED, "clustered", "cluster", "cluster"),
    ],
)
def test_the_design_decides(shares, assignment, all_seen, half_seen):
    data = design(shares)
    report = diagnose(data)
    assert report.statistics["residual_correlation"] > 0.3
    assert (report.assignment, report.flags, report.cov_types) == (
        assignment,
        {},
        {1: all_seen, 0: "cluster"},
    )
    assert diagnose(data, cluster_fraction=0.5).cov_types == {0.5: half_seen}
    assert diagnose(data, cluster_fraction=0.01).cov_types == {0.01: "cluster"}
    text = " ".join(str(report).split())
    assert f"Recommendation: {report.recommendation}" in text
    assert "cannot tell" in text
    assert repr(all_seen) in report.recommendation


def test_tiny_clusters_cannot_use_ccv():
    report = diagnose(design(np.tile([0.1, 0.9], 300), sizes=3), cluster_fraction=1)
    assert (report.assignment, report.cov_types) == ("partly clustered", {1: "cluster"})


def test_flags():
    few = diagnose(design(CLUSTERED[:20]))
    assert (list(few.flags), few.cov_types[1]) == (["few clusters"], "cluster-crv2")
    assert "few treated clusters" in diagnose(design(np.arange(60) < 3)).flags
    pareto = (5 * (1 + np.random.default_rng(0).pareto(1.2, 2000))).astype(int)
    heavy = diagnose(design(np.full(2000, 0.5), pareto))
    assert "heavy-tailed sizes" in heavy.flags
    assert_allclose(heavy.statistics["tail_exponent"], 1.2, rtol=3 / np.sqrt(200))


@pytest.mark.parametrize("size", [2, 4])
def test_small_strata_with_their_own_effects(size):
    data = design(CLUSTERED).assign(pair=lambda d: d.g // size, half=lambda d: d.g // 30)
    for report in (diagnose(data, absorb="pair"), diagnose(data, "y ~ w + C(pair)", treatment="w")):
        assert "small strata" in report.flags
        assert "pair" in report.recommendation
    assert diagnose(data).flags == diagnose(data, absorb="half").flags == {}


def test_the_numbers_match_their_definitions(data):
    res = fit(data, "cluster")
    report, x, u = res.diagnose(), res.model.exog, res.resid.to_numpy()
    figures, clusters = report.statistics, report.clusters.sort_index()
    partialled = smc.ols("w ~ x", data).fit().resid
    leverage = pd.Series(np.diag(x @ np.linalg.pinv(x))).groupby(data.g).sum()
    partial = (partialled**2).groupby(data.g).sum() / np.sum(partialled**2)
    assert_allclose(
        clusters[["leverage", "partial_leverage"]], np.column_stack([leverage, partial])
    )
    assert_allclose(
        figures["effective_clusters"], 15 / (1 + partial.var(ddof=0) / partial.mean() ** 2)
    )
    pairs = np.equal.outer(data.g.to_numpy(), data.g.to_numpy()) & ~np.eye(len(data), dtype=bool)
    correlations = [np.outer(v, v)[pairs].mean() / np.mean(v**2) for v in (partialled, u)]
    assert_allclose(figures[["regressor_correlation", "residual_correlation"]], correlations)
    assert_allclose(figures["moulton_factor"], 1 + np.prod(correlations) * pairs.sum() / len(data))
    products = np.outer(partialled * u, partialled * u)[pairs]
    assert_allclose(figures["score_statistic"], products.sum() / np.sqrt(2 * products @ products))
    plain = fit(data, "cluster", "y ~ w").diagnose().clusters.sort_index()
    assert_allclose(plain["effect"], data.pivot_table("y", "g", "w").diff(axis=1)[1])


def test_spreads_are_net_of_noise():
    shares = np.linspace(0.3, 0.7, 1500)
    figures = diagnose(design(shares, sizes=40)).statistics
    assert_allclose(figures[["share_sd", "effect_sd"]], [shares.std(), 0.5], rtol=0.08)


@pytest.mark.slow
def test_the_tests_have_their_size():
    reports = [
        diagnose(design(RANDOM, 20, seed).assign(y=lambda d: d.x)).statistics for seed in range(400)
    ]
    rates = (pd.DataFrame(reports)[["score_pvalue", "share_pvalue"]] < 0.05).mean()
    assert (abs(rates - 0.05) < 3 * np.sqrt(0.05 * 0.95 / 400)).all()


def test_without_a_binary_treatment(data):
    report = diagnose(data, "y ~ x")
    assert report.assignment is None
    assert "Diagnostics for x" in str(report)
    with pytest.raises(ValueError, match="both arms"):
        report.plot_effects()
    assert "ambiguous" in str(diagnose(data, "y ~ w + I(1 * (x > 0))"))


@pytest.mark.parametrize("rows_per_year", [1, 5])
def test_a_difference_in_differences_panel_is_clustered(rows_per_year):
    data = design(RANDOM, 20 * rows_per_year).assign(year=lambda d: d.index % 20)
    assert diagnose(data, absorb=["g", "year"]).assignment == "random"
    data["post"] = 1 * (data.year >= 10)
    staggered, common = (
        data.assign(w=1 * (data.year >= 8 + data.g % 5)),
        data.assign(w=data.post * (data.g < 40)),
    )
    for report in (
        diagnose(staggered, absorb=["g", "year"]),
        diagnose(staggered, "y ~ w + C(year)", treatment="w"),
        diagnose(common, "y ~ w + post", absorb="g", treatment="w"),
    ):
        assert "panel" in report.flags
        assert report.cov_types == {1: "cluster", 0: "cluster"}


def test_cluster_effects_do_not_depend_on_the_coding(data):
    assert_allclose(diagnose(data.assign(w=2 * data.w - 1)).clusters, diagnose(data).clusters)
