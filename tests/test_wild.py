import json
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv._estimators.resampling.wild_bootstrap import _WEIGHTS

from . import literal
from .support import allow_few, assert_covers, fit, simulate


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
        ({"hypothesis": "w = 0, w = 1"}, "contradict"),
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


@allow_few
@pytest.mark.parametrize("groups", [["g"], ["g", "h"]], ids=str)
@pytest.mark.parametrize("effects", [[], ["g", "h"]], ids=str)
def test_a_joint_test_matches_refits_under_the_hypothesis(groups, effects):
    data = simulate(n=300, n_g=7, seed=1)
    options = {"cov_type": "multiway", "cov_kwds": {"groups": groups, "psd_fix": False}}

    def wald(y):
        res = smc.wls("y ~ w + x", data.assign(y=y), weights="wt", absorb=effects or None)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            res = res.fit(**options)
        distance, matrix = res.params[["w", "x"]] - [1, 0.2], res.cov_params().iloc[-2:, -2:]
        usable = np.linalg.eigvalsh(matrix)[0] > 0
        return distance @ np.linalg.solve(matrix, distance) if usable else np.nan

    imposed = data.eval("y = y - w - 0.2 * x")
    u = smc.wls("y ~ 1", imposed, weights="wt", absorb=effects or None).fit().resid
    signs = np.array(list(product([1], *[[1, -1]] * 6)))  # The other half mirrors these.
    walds = np.array([wald(data.y - u + v[data.g] * u) for v in signs])
    res = smc.wls("y ~ w + x", data, weights="wt", absorb=effects or None).fit()
    for hypothesis in ("w = 1, x = 0.2", "w + x = 1.2, 1000 * x = 200, w = 1"):
        test = res.wild_test(hypothesis, groups=groups)
        assert_allclose([test.statistic, test.df_num], [walds[0] / 2, 2])
        assert_allclose(test.pvalue, np.mean(walds[~np.isnan(walds)] >= walds[0]))
    assert "w + x = 1.2" in str(test)
    with pytest.raises(ValueError, match="no interval"):
        test.conf_int()


@pytest.mark.slow
def test_a_joint_test_has_its_size():
    rng, g, hits = np.random.default_rng(0), np.repeat(range(12), range(5, 17)), []
    for _ in range(400):
        x = rng.normal(size=(12, 3))[g] + rng.normal(size=(len(g), 3))
        res = smc.OLS(rng.normal(size=12)[g] + rng.normal(size=len(g)), sm.add_constant(x)).fit()
        hits.append(res.wild_test(np.eye(4)[1:], groups=g, n_boot=199, rng=rng).pvalue > 0.05)
    assert_covers(hits)


@allow_few
def test_more_restrictions_than_clusters_are_refused():
    with pytest.raises(ValueError, match="Test fewer"):
        smc.ols("y ~ C(h)", simulate(n_g=5)).fit().wild_test(np.eye(12)[1:], groups="g")


@allow_few
@pytest.mark.parametrize(("hypothesis", "printed"), [("x", "x = 0"), ("w, x", "w = 0, x = 0")])
def test_a_null_of_zero_prints_without_a_sign(hypothesis, printed):
    assert printed in str(fit(simulate(), "cluster").wild_test(hypothesis, groups="g", rng=0))
