import json
from itertools import product
from pathlib import Path

import numpy as np
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv._estimators.wild_bootstrap import _WEIGHTS

from . import literal
from .support import allow_few, fit, simulate


@allow_few
@pytest.mark.parametrize("groups", [["g"], ["g", "h"]], ids=str)
@pytest.mark.parametrize("effects", [[], ["g"], ["h"], ["g", "h"]], ids=str)
@pytest.mark.parametrize("weighted", [False, True])
def test_enumeration_matches_literal_refits(groups, effects, weighted):
    data = simulate(n=200, n_g=7)
    data["wt"] = data.wt if weighted else 1.0
    x = np.asarray(patsy.dmatrix(" + ".join(["w + x", *(f"C({e})" for e in effects)]), data))
    k = 3 + sum(data[name].nunique() - 1 for name in effects if name not in groups)
    signs, dimensions = np.array(list(product([-1, 1], repeat=7))), list(data[groups].to_numpy().T)
    t, replicates = literal.wild_statistics(
        x, data.y.to_numpy(), data.wt.to_numpy(), dimensions, -1, 0.2, signs, k
    )
    replicates = replicates[~np.isnan(replicates)]

    res = smc.wls("y ~ w + x", data, weights="wt", absorb=effects or None).fit()
    test = res.wild_test("x = 0.2", groups=groups)
    assert test.n_boot == 128
    assert_allclose(test.statistic, t)
    assert_allclose(
        np.sort(test._replicates.statistics(test.effect - 0.2)), np.sort(replicates), 1e-6
    )
    assert test.pvalue == np.mean(abs(replicates) >= abs(t) - 1e-9)


@pytest.mark.parametrize("weights", _WEIGHTS)
def test_interval_inverts_the_test(data, weights):
    res = fit(data, "cluster")

    def test(value):
        return res.wild_test(f"w + 2 * x = {value}", weights=weights, n_boot=999, rng=3)

    low, high = test(0).conf_int(0.1)
    assert test(low - 1e-6).pvalue <= 0.1 < test(low + 1e-6).pvalue
    assert test(high + 1e-6).pvalue <= 0.1 < test(high - 1e-6).pvalue
    assert_allclose(test(0).statistic, res.t_test("w + 2 * x = 0").tvalue.item())


@pytest.mark.parametrize(("name", "third"), [("rademacher", 0), ("webb", 0), ("mammen", 1)])
def test_moments_of_the_weights(name, third):
    values, chances = _WEIGHTS[name]
    moments = [np.average(values**power, weights=chances) for power in (1, 2, 3)]
    assert_allclose(moments, [0, 1, third], atol=1e-12)


def test_five_clusters_cannot_reject_at_five_percent():
    res = smc.ols("y ~ w + x", simulate(n_g=5)).fit()
    with pytest.warns(smc.FewClustersWarning, match="webb"):
        test = res.wild_test("x = 50", groups="g")
    assert test.pvalue == 2 / 32
    with pytest.warns(smc.FewClustersWarning, match="unbounded"):
        assert test.conf_int().tolist() == [-np.inf, np.inf]


def test_a_drawn_seed_is_printed_and_repeats_the_test(data):
    res = fit(data, "cluster")
    test = res.wild_test("x = 0.5")
    assert str(test.seed) in str(test)
    assert res.wild_test("x = 0.5", rng=test.seed).pvalue == test.pvalue


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hypothesis": "w = 0, x = 0"}, "takes one"),
        ({"weights": "normal"}, "'rademacher', 'webb', 'mammen'"),
        ({"n_boot": 0}, "n_boot=0"),
        ({"groups": None}, "needs groups"),
        ({"groups": ["g", "h", "w"]}, "1 to 2"),
    ],
)
def test_bad_arguments(data, arguments, message):
    with pytest.raises(ValueError, match=message):
        smc.ols("y ~ w + x", data).fit().wild_test(
            **{"hypothesis": "w = 0", "groups": "g", **arguments}
        )


def test_against_wildboottest(grunfeld):
    """benchmarks/wild_peer.py recorded these. It counts two ties with t only if rounding does."""
    recorded = json.loads((Path(__file__).parent / "data/wildboottest_values.json").read_text())
    res = smc.OLS(grunfeld.invest, sm.add_constant(grunfeld[["value", "capital"]])).fit()
    for name, expected in recorded["cases"].items():
        test = res.wild_test(f"{name} = 0", groups=grunfeld.firm)
        statistics = abs(test._replicates.statistics(test.effect))
        assert_allclose(test.statistic, expected["statistic"])
        assert_allclose(np.quantile(statistics, [0.25, 0.5, 0.9, 0.99]), expected["quantiles"])
        assert (test.pvalue - expected["pvalue"]) * 2048 in (0, 2)


@allow_few
def test_a_huge_statistic_still_ties_with_itself():
    res = smc.ols("y ~ w + x", simulate(n_g=5)).fit()
    assert {res.wild_test(f"x = {10.0**power}", groups="g").pvalue for power in range(3, 9)} == {
        2 / 32
    }
