import numpy as np
import pytest
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv._sums.treatment.splits import halves

from . import literal
from .support import assert_same_covariance, fit, simulate


def splits(seed, n_splits, nobs):
    """The halves that a fit with this seed uses."""
    return halves(int(np.random.default_rng(seed).integers(2**63)), n_splits, 0, nobs).T == 1


def with_thin_clusters(data):
    data.loc[data.g == 0, "w"] = 1.0
    data.loc[:2, "g"], data.loc[3, "g"] = 100, 101
    return data


@pytest.mark.parametrize(("p", "q"), [(1, 1), (0.2, 1), (0, 0.4)])
@pytest.mark.parametrize("nobs", [900, 40_000])
def test_equations_13_and_14(p, q, nobs):
    data = with_thin_clusters(simulate(n=nobs))
    y, w, m = (data[name].to_numpy() for name in "ywg")
    all_clusters = np.mean([literal.equation_13(y, w, m, z, p) for z in splits(7, 5, nobs)])
    res = fit(data, "ccv", "y ~ w", unit_fraction=p, cluster_fraction=q, n_splits=5, rng=7)
    assert_allclose(
        res.bse["w"] ** 2, q * all_clusters + (1 - q) * literal.equation_4(y, w, m), 1e-10
    )


@pytest.mark.parametrize(("n_splits", "order"), [(8, "y"), (11, "w"), (32, "g")])
def test_equation_13_where_blocks_of_rows_lack_an_arm_or_a_cluster(n_splits, order):
    data = simulate(n=80_000).sort_values(order)
    y, w, m = (data[name].to_numpy() for name in "ywg")
    each = [literal.equation_13(y, w, m, z, 1) for z in splits(7, n_splits, len(data))]
    res = fit(data, "ccv", "y ~ w", n_splits=n_splits, rng=7)
    assert_allclose(res.bse["w"] ** 2, np.mean(each), 1e-10)


@pytest.mark.parametrize(("formula", "weight"), [("y ~ w", 3.0), ("y ~ w + x", 1.0)])
def test_rows_that_differ_from_their_arm_are_not_overlooked(formula, weight):
    data = simulate(n=12_000).assign(wt=1.0, x=0.0)
    data.loc[5000:5020, "x"] = 1.0
    data.loc[5000, "wt"] = weight
    x, columns = smc.ols(formula, data).exog, data[["y", "wt", "w", "g"]].to_numpy().T
    each = [literal.general_ccv_split(x, *columns, z) for z in splits(1, 2, len(data))]
    res = fit(data, "ccv", formula, weights="wt", treatment="w", n_splits=2, rng=1)
    assert_allclose(res.bse["w"] ** 2, np.mean(each, axis=0)[1, 1], 1e-10)


def test_splits_with_covariates_and_weights(data):
    x, columns = np.column_stack([np.ones(len(data)), data.w, data.x]), data[["y", "wt", "w", "g"]]
    each = [
        literal.general_ccv_split(x, *columns.to_numpy().T, z) for z in splits(1, 32, len(data))
    ]
    assert_same_covariance(fit(data, "ccv", weights="wt"), np.mean(each, axis=0))


def test_sampling_term_can_be_repeated_for_each_cluster(data):
    none, once, repeated = (
        fit(data, "ccv", unit_fraction=p, repeat_sampling_term=repeat).bse ** 2
        for p, repeat in [(1, False), (0.5, False), (0.5, True)]
    )
    assert_allclose(repeated - none, 15 * (once - none))


@pytest.mark.parametrize("cov_type", ["ccv", "ccv-analytic"])
@pytest.mark.parametrize("q", [1, 0.3])
@pytest.mark.parametrize(
    ("formula", "absorb"),
    [
        ("y ~ w", "g"),
        ("y ~ w + C(g)", None),
        ("y ~ 0 + w + C(g)", None),
        ("y ~ w + C(g, Sum)", None),
        ("y ~ w + C(g, Helmert)", None),
    ],
)
def test_equation_20_in_any_coding(data, cov_type, q, formula, absorb):
    expected = literal.equation_20(*(data[name].to_numpy() for name in "ywg"), q)
    res = fit(data, cov_type, formula, absorb=absorb, cluster_fraction=q)
    assert_allclose(res.bse["w"] ** 2, expected, rtol=1e-10)


@pytest.mark.parametrize(("p", "q"), [(1, 1), (0.1, 1), (0.5, 0.5)])
def test_analytic_formula(data, p, q):
    data = with_thin_clusters(data)
    x, (y, wt, w, m) = (
        np.column_stack([np.ones(len(data)), data.w, data.x]),
        data[["y", "wt", "w", "g"]].to_numpy().T,
    )
    changes = literal.jackknife_changes(x, y, wt, m)
    jackknife = np.sum(changes**2, axis=0) * (1 - 1 / len(changes))
    expected = (
        q * literal.analytic_variances(literal.influence(x, y, wt), w, m, p) + (1 - q) * jackknife
    )
    res = fit(data, "ccv-analytic", weights="wt", unit_fraction=p, cluster_fraction=q)
    assert_allclose(res.bse**2, expected, rtol=1e-9)


def test_analytic_predictions_do_not_depend_on_centring():
    """Here `between` is negative for the intercept and the slope, which are nearly collinear."""
    rng = np.random.default_rng(0)
    data = simulate().assign(x=rng.normal(size=900), y=rng.normal(size=900))
    for seed in range(6):
        data["y"] = np.random.default_rng([seed, 1]).normal(size=900)
        errors = [
            fit(data.assign(x=data.x + shift), "ccv-analytic").get_prediction().se_mean
            for shift in (0, 2000)
        ]
        assert_allclose(*errors, rtol=0.1)


def test_known_values(census):
    plain, effects = (
        smc.ols("lweekinc ~ college", census, absorb=a).fit() for a in (None, "state")
    )

    def error(res, cov_type, **options):
        return res.get_robustcov_results(cov_type, groups="state", **options).bse["college"]

    assert_allclose(
        [plain.params["college"], effects.params["college"]], [0.31022406, 0.29644887], 1e-7
    )
    assert_allclose(error(plain, "multiway", correction="none"), 0.01254074, 1e-6)
    assert_allclose(error(plain, "ccv-analytic"), 0.010285028832, 1e-9)
    assert_allclose([error(effects, "ccv"), error(effects, "ccv-analytic")], 0.008191128400, 1e-9)
    # The simulated values are known to three digits, and these runs to about 0.5%.
    assert_allclose(error(plain, "ccv", n_splits=1000, rng=0), 0.0155, 0.02)
    assert_allclose(error(plain, "tscb", n_boot=4000, rng=0), 0.0102, 0.02)
    assert_allclose(error(effects, "tscb", rng=0), 0.00826, 0.005)


def test_cluster_level_treatment_gives_the_cluster_variance(data):
    data["w"] = data.g % 2
    res = fit(data, "ccv")
    assert_same_covariance(res, fit(data, "cluster", use_correction=False))
    assert "constant within every cluster" in str(res.summary()).replace("\n    ", " ")


def test_nonpositive_variance_falls_back_with_a_warning():
    data = simulate(n=120, n_g=10)
    data["y"] = np.random.default_rng(0).normal(size=120)
    y, w, m = (data[name].to_numpy() for name in "ywg")
    seed = next(s for s in range(2000) if literal.equation_13(y, w, m, splits(s, 1, 120)[0], 1) < 0)
    with pytest.warns(smc.CovarianceWarning, match="not positive"):
        res = fit(data, "ccv", "y ~ w", n_splits=1, rng=seed)
    larger = max(res.HC0_se["w"] ** 2, literal.equation_4(y, w, m))
    assert_allclose(res.bse["w"] ** 2, larger)
    assert np.linalg.eigvalsh(res.cov_params())[0] > -1e-12


@pytest.mark.parametrize("cov_type", ["ccv", "tscb"])
def test_monte_carlo_error_is_the_spread_over_seeds(data, cov_type):
    fits = [fit(data, cov_type, rng=seed) for seed in range(100)]
    reported = np.mean([res._inference.covariance.monte_carlo_error[1] for res in fits])
    assert_allclose(np.std([res.bse["w"] for res in fits]), reported, rtol=0.25)
