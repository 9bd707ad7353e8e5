import numpy as np
import pytest
from numpy.testing import assert_allclose

from statsmodels_ccv._estimators.multiway.menzel import Array, Margin, Model, replicate

from . import literal
from .support import allow_few, fit, simulate

VARIANTS = ["no-selection", "selection", "conservative"]


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("nobs", [70, 900], ids=["sparse", "several rows a cell"])
def test_matrix_products_equal_the_algorithm_with_the_same_draws(variant, nobs):
    data, rng = simulate(n=nobs, n_g=21, n_h=14), np.random.default_rng(0)
    res = fit(data, "menzel", weights="wt")
    sample = res._fit().sample(res._labels)
    (n, t), (rows, columns) = sample.sizes, res._labels.codes
    k, s = rng.integers(n, size=(30, n)), rng.integers(t, size=(30, t))
    omega_1, omega_2 = rng.gamma(4, 0.5, (30, n)) - 2, rng.gamma(4, 0.5, (30, t)) - 2
    array = Array.of(sample)
    model = Model.of(array, variant, np.log([t, n]))
    psi = literal.influence(res.model.exog, res.model.endog, data.wt.to_numpy())
    for j in range(3):
        dense = np.zeros((n, t))
        np.add.at(dense, (rows, columns), n * t * psi[:, j])
        expected = literal.algorithm_5_4_5(dense, variant, zip(k, omega_1, s, omega_2, strict=True))
        margins = Margin.of(k, omega_1), Margin.of(s, omega_2)
        mean, scale = replicate(array, model, j, array.matrices(j), *margins)
        assert_allclose([mean, mean / scale], expected, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_covariance_is_that_of_the_draws(data, variant):
    res = fit(data, "menzel", variant=variant, n_boot=40_000)
    scale = np.outer(res.bse, res.bse)
    assert_allclose(res.bootstrap.draws.cov() / scale, res.cov_params() / scale, atol=0.03)


@pytest.mark.parametrize("variant", VARIANTS)
def test_slopes_ignore_the_units_of_y_and_the_centring_of_x(data, variant):
    res = fit(data, "menzel", variant=variant)
    moved = fit(data.assign(y=1000 * data.y, x=data.x + 10), "menzel", variant=variant)
    assert_allclose(moved.bse[1:], 1000 * res.bse[1:])
    intervals = [each.bootstrap.conf_int(0.1, "pivotal")[1:] for each in (moved, res)]
    assert_allclose(intervals[0], 1000 * intervals[1])


def test_kappa_sets_the_threshold(data):
    unselected = fit(data, "menzel").bse
    assert_allclose(fit(data, "menzel", variant="selection", kappa=0).bse, unselected)
    assert (fit(data, "menzel", variant="selection", kappa=1e6).bse < unselected).all()
    assert (fit(data, "menzel", variant="conservative", kappa=(50, 50)).bse > unselected).all()


@pytest.mark.parametrize("method", ["basic", "percentile", "pivotal", "symmetric"])
def test_intervals_and_pvalues_agree(data, method):
    end = fit(data, "menzel", n_boot=999).bootstrap.conf_int(0.1, method).loc["x", 0]

    def pvalue(null):
        moved = fit(data.assign(y=data.y - null * data.x), "menzel", n_boot=999)
        return moved.bootstrap.pvalues(method)["x"]

    assert pvalue(end - 1e-7) <= 0.1 < pvalue(end + 1e-7)


def test_summary_shows_the_components(data):
    text = str(fit(data, "menzel").summary())
    assert all(label in text for label in ["var g", "var h", "var interaction", "shrinkage h"])


@allow_few
def test_a_two_by_two_array_is_refused(data):
    with pytest.raises(ValueError, match="2 by 2"):
        fit(data.assign(g=data.g % 2, h=data.h % 2), "menzel")
