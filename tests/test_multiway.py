"""Multiway, dyadic and pigeonhole."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import statsmodels_ccv as smc

from . import literal
from .support import allow_few, assert_same_covariance, fit, load, simulate


def arrays(data):
    return (
        np.column_stack([np.ones(len(data)), data.w, data.x]),
        data.y.to_numpy(),
        data.wt.to_numpy(),
    )


def same(left, right):
    return np.equal.outer(left.to_numpy(), right.to_numpy())


@pytest.mark.parametrize("dimensions", [1, 2, 3, 5])
@pytest.mark.parametrize("levels", [12, 200])
def test_multiway_is_the_indicator_matrix_sandwich(dimensions, levels):
    data, rng = simulate(n=300), np.random.default_rng(1)
    groups = ["g", "h", "a", "b", "c"][:dimensions]
    data[["a", "b", "c"]] = rng.integers(levels, size=(300, 3))
    psi = literal.influence(*arrays(data))
    shared = np.any([same(data[name], data[name]) for name in groups], axis=0)
    res = fit(data, "multiway", weights="wt", groups=groups, correction="none", psd_fix=False)
    assert_same_covariance(res, psi.T @ shared @ psi)
    assert res.df_resid_inference == data[groups].nunique().min() - 1


def test_cells_add_up_across_blocks_of_rows():
    data = simulate(n=50_000)
    one_way = [
        fit(data, "multiway", groups=g).cov_params() for g in ("g", "h", 100 * data.g + data.h)
    ]
    assert_same_covariance(fit(data, "twoway"), one_way[0] + one_way[1] - one_way[2])


def test_a_nested_dimension_adds_nothing(data):
    data["part"] = 2 * data.g + np.arange(len(data)) % 2
    res = fit(data, "twoway", groups=["part", "g"])
    assert_same_covariance(res, fit(data, "cluster"))
    assert "part is nested in g" in str(res.summary())


@allow_few
def test_repair_is_announced_and_can_be_refused():
    model = smc.ols("lcrmrte ~ lprbarr + lprbconv + lpolpc + C(year)", load("wooldridge", "crime4"))
    with pytest.warns(smc.CovarianceWarning, match=r"set to 0.*rose by up to \d"):
        res = model.fit(cov_type="twoway", cov_kwds={"groups": ["county", "year"]})
    assert np.linalg.eigvalsh(res.cov_params())[0] > -1e-14
    with pytest.warns(smc.CovarianceWarning, match="is negative"):
        model.fit(cov_type="twoway", cov_kwds={"groups": ["county", "year"], "psd_fix": False})


@pytest.mark.parametrize("pairs", ["directed", "undirected", "with self"])
def test_dyadic_is_the_indicator_matrix_sandwich(pairs):
    data = simulate(n=400, n_g=20, n_h=24)
    data = data.query({"directed": "g != h", "undirected": "g < h", "with self": "g >= 0"}[pairs])
    psi = literal.influence(*arrays(data))
    shared = np.any([same(data[a], data[b]) for a in "gh" for b in "gh"], axis=0)
    res = fit(data, "dyadic", weights="wt", psd_fix=False)
    assert_same_covariance(res, psi.T @ shared @ psi)
    assert res.df_resid_inference == len({*data.g, *data.h}) - 1


def test_dyadic_multiplier_has_the_variance_of_the_units_sums():
    data = simulate(n_g=20, n_h=20).query("g != h")
    psi = literal.influence(*arrays(data))
    sums = np.array([psi[(data.g == unit) | (data.h == unit)].sum(axis=0) for unit in range(20)])
    res = fit(data, "dyadic", weights="wt", method="multiplier", n_boot=5000)
    assert_same_covariance(res, sums.T @ sums)
    assert_allclose(res.bootstrap.draws.std(), res.bse, rtol=0.03)


def test_dyadic_needs_one_population(data):
    with pytest.raises(ValueError, match="no label in common"):
        fit(data.assign(h=data.h + 100), "dyadic")


@pytest.mark.parametrize("cov_type", ["pigeonhole", "dyadic"])
def test_pigeonhole_is_refitting_with_products_of_counts(cov_type):
    """With the same draws: clusters are numbered by their residual sum of squares."""
    data, rng = simulate(n_g=15, n_h=15).query("g != h"), np.random.default_rng(1)
    x, y, weights = arrays(data)
    squares = weights * (y - x @ literal.lstsq(x, y, weights)) ** 2
    by_g, by_h = (np.bincount(data[name], squares) for name in "gh")
    first, second = rng.integers(15, size=(40, 15)), rng.integers(15, size=(40, 15))
    method = {}
    if cov_type == "dyadic":
        by_g, by_h, second, method = by_g + by_h, by_g + by_h, first, {"method": "pigeonhole"}
    estimates = []
    for g, h in zip(np.argsort(by_g)[first], np.argsort(by_h)[second], strict=True):
        times = np.bincount(g, minlength=15)[data.g] * np.bincount(h, minlength=15)[data.h]
        estimates.append(literal.lstsq(x, y, weights * times))
    res = fit(data, cov_type, weights="wt", **method)
    assert_allclose(res.bootstrap.draws, estimates)
    assert_same_covariance(res, np.cov(np.transpose(estimates)))


def test_pigeonhole_triples_the_variance_of_independent_rows():
    g, h = np.indices((150, 150)).reshape(2, -1)
    model = smc.OLS(np.random.default_rng(0).normal(size=len(g)), np.ones(len(g)))
    res = model.fit(cov_type="pigeonhole", cov_kwds={"groups": [g, h], "rng": 0})
    assert_allclose(res.bse**2 * len(g), 3, rtol=0.25)


@allow_few
def test_replicates_that_lose_a_coefficient_are_reported(data):
    data["rare"] = data.x * (data.g == 0)
    with pytest.warns(smc.CovarianceWarning, match="no variation in 'rare'"):
        fit(data, "pigeonhole", "y ~ w + rare")


@pytest.mark.filterwarnings("ignore::statsmodels_ccv.CovarianceWarning")
@pytest.mark.parametrize("terms", ["x + big + w", "big + x + w", "x + w + big"])
def test_the_repair_keeps_the_digits_of_a_regressor_in_large_units(data, terms):
    """As its units grow, the repaired variance settles, whatever the order of the terms."""

    def error(scale, terms):
        big = scale * np.exp(np.random.default_rng(5).normal(size=len(data)))
        return scale * fit(data.assign(big=big), "twoway", f"y ~ {terms} + C(h)").bse["big"]

    assert_allclose([error(1e9, terms), error(1e12, terms)], error(1e4, "x + w + big"), 1e-5)
