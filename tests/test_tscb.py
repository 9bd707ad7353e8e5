import numpy as np
import pytest
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv._estimators.causal.tscb import draw_clusters, first_stage

from . import literal
from .support import fit, simulate


@pytest.mark.parametrize("absorb", [None, "g"])
@pytest.mark.parametrize("copies", [1, 2])
def test_algorithm_1(data, absorb, copies):
    y, w, m = (data[name].to_numpy() for name in "ywg")
    expected = literal.algorithm_1(y, w, m, copies, 2500, absorb, np.random.default_rng(0))
    options = {"cluster_fraction": 1 / copies, "n_boot": 2500}
    for method in ("moments", "rows"):
        res = fit(data, "tscb", "y ~ w", absorb=absorb, method=method, **options)
        # Each side has a Monte Carlo error of 1.4%, so this is three errors of their difference.
        assert_allclose(res.bse["w"], expected, 0.06, err_msg=method)


@pytest.mark.parametrize("weights", [None, "wt"])
@pytest.mark.parametrize("absorb", [None, "g"])
@pytest.mark.parametrize("q", [1, 0.4])
def test_moments_match_rows_with_covariates(weights, absorb, q):
    data, options = simulate(n=2000), {"cluster_fraction": q, "n_boot": 2500}
    moments, rows = (
        fit(data, "tscb", weights=weights, absorb=absorb, method=method, **options)
        for method in ("moments", "rows")
    )
    assert_allclose(moments.bse, rows.bse, rtol=0.06)
    assert_allclose(moments.bootstrap.draws.std(), moments.bse, rtol=0.05)


@pytest.mark.parametrize("q", [0.9, 0.5, 0.37, 0.05, 1e-12])
def test_clusters_are_drawn_with_the_finite_population_variance(q):
    values = np.random.default_rng(0).normal(size=200)
    means = values[draw_clusters(np.random.default_rng(1), 200, q, 8000)].mean(axis=1)
    assert_allclose(means.var(), (1 - q) * values.var() / 200, rtol=0.08)


def test_counts_are_floored_exactly():
    """49 * (1 / 49) is below 1 in floating point."""
    _, counts = first_stage(np.random.default_rng(0), np.array([[48, 1]] * 3), 1, 5)
    assert (counts == [48, 1]).all()


def test_one_arm_clusters_are_named(data):
    data.loc[data.g == 3, "w"] = 1
    data["g"] = "site " + data.g.astype(str)
    with pytest.raises(ValueError, match=r"1 of 15 lack an arm: 'site 3'.*ccv-analytic"):
        fit(data, "tscb")


def test_absorbed_strata_of_clusters_are_refitted_like_dummies():
    data = simulate(n=3000, n_g=30).assign(stratum=lambda d: d.g // 2)
    absorbed, dummies = (
        fit(data, "tscb", formula, absorb=absorb, treatment="w", n_boot=999).bse["w"]
        for formula, absorb in [("y ~ w", "stratum"), ("y ~ w + C(stratum)", None)]
    )
    assert_allclose(absorbed, dummies, rtol=0.07)


def test_too_many_effects_to_refit_are_reported():
    with pytest.warns(smc.CovarianceWarning, match="too many for tscb"):
        fit(simulate(n=3000, n_h=300), "tscb", absorb="h")
