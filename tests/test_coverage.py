"""Seeded simulations of how often intervals cover."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import statsmodels_ccv as smc
from statsmodels_ccv.replication import _arrays, _coverage

from .support import assert_covers, first_by_default

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_ccv.ClusterWarning")


def replicates(function, count):
    return pd.DataFrame([function(np.random.default_rng(seed)) for seed in range(count)])


@pytest.mark.parametrize("design", first_by_default("baseline", "fixed effects, weights"))
def test_the_design_based_types_cover_where_robust_and_cluster_do_not(design):
    drawn = replicates(lambda rng: _coverage.replicate(0, design, rng), 400)
    covered = drawn.mul(stats.t.ppf(0.975, 49)).ge(drawn["error"].abs(), axis=0)
    assert_covers(covered["ccv-analytic"])
    assert_covers(covered["tscb"])
    assert covered["cluster"].mean() > 0.99
    assert covered["ccv"].mean() > 0.92
    if design == "baseline":
        assert covered["HC1"].mean() < 0.8


@pytest.mark.slow
def test_half_of_the_clusters_sampled():
    drawn = replicates(lambda rng: _coverage.replicate(0, "q = 0.5", rng), 400)
    for cov_type in ("ccv", "ccv-analytic", "tscb"):
        assert_covers(drawn["error"].abs() <= stats.t.ppf(0.975, 49) * drawn[cov_type])


@pytest.mark.parametrize(
    "design", first_by_default("additive", "independent", "weak", "multiplicative")
)
def test_two_way_arrays(design):
    covered = replicates(lambda rng: _arrays.replicate(design, rng), 400).filter(like=":")
    rates = covered.mean()
    assert rates["menzel conservative: t"] > 0.92
    if design == "multiplicative":
        assert rates["menzel no-selection: t"] > 0.98
        assert rates["twoway: t"] < 0.8
        assert_covers(covered["menzel selection: basic"])
    else:
        assert_covers(covered["menzel no-selection: t"])
    if design == "additive":
        for name in ("twoway: t", "pigeonhole: t", "menzel no-selection: pivotal"):
            assert_covers(covered[name])
    if design == "weak":
        assert rates["menzel selection: t"] < 0.8


@pytest.mark.slow
def test_dyadic():
    first, second = np.nonzero(~np.eye(60, dtype=bool))

    def replicate(rng):
        units = rng.normal(size=60)
        res = smc.OLS(
            units[first] + units[second] + rng.normal(size=len(first)), np.ones(len(first))
        ).fit()
        options = {"groups": [first, second], "n_boot": 199, "rng": rng}
        methods = ("analytic", "pigeonhole", "multiplier")
        return {
            m: res.get_robustcov_results("dyadic", method=m, **options).pvalues[0] > 0.05
            for m in methods
        }

    for _, covered in replicates(replicate, 400).items():
        assert_covers(covered)


@pytest.mark.slow
def test_few_uneven_clusters():
    g = np.repeat(np.arange(14), np.geomspace(5, 200, 14).astype(int))

    def replicate(rng):
        x, y = rng.normal(size=(2, len(g))) + [[1], [0.3]] * rng.normal(size=(2, 14))[:, g]
        res = smc.OLS(y, np.column_stack([np.ones(len(g)), x])).fit()
        types = ("cluster", "cluster-crv2", "cluster-crv3")
        pvalues = {name: res.get_robustcov_results(name, groups=g).pvalues[1] for name in types}
        return pvalues | {"wild": res.wild_test([0, 1], groups=g, n_boot=199, rng=rng).pvalue}

    covered = replicates(replicate, 600) > 0.05
    assert covered["cluster"].mean() < 0.9
    for name in ("cluster-crv2", "cluster-crv3", "wild"):
        assert_covers(covered[name])
