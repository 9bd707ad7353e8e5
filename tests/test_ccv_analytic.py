"""ccv-analytic for arms, doses, instruments, likelihoods and units: the estimator."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_ccv as smc
from statsmodels_ccv import distributed
from statsmodels_ccv.replication import _studies

from . import literal
from .support import assert_covers, assert_same_covariance, first_by_default, fit, study

DESIGNS = {
    "three arms": ("y ~ arm + x", "arm"),
    "crossed": ("y ~ w + b + x", ["w", "b"]),
    "dose": ("y ~ dose + x", "dose"),
    "dose and arms": ("y ~ w + dose + x", ["dose", "w"]),
}
every_design = pytest.mark.parametrize("design", DESIGNS)


@pytest.fixture
def data():
    return study()


def analytic(model, **options):
    return model.fit(cov_type="ccv-analytic", cov_kwds={"groups": "g", **options})


def basis_of(data, design, degree=2):
    cells = {"three arms": data.arm, "crossed": 2 * data.w + data.b, "dose and arms": data.w}
    arms = pd.get_dummies(cells.get(design, 0 * data.w)).to_numpy(float)
    each = np.vander(data.dose - 5, degree + 1 if "dose" in design else 1, increasing=True)
    return (arms[:, :, None] * each[:, None]).reshape(len(data), -1)


def expected_variances(psi, data, design, p, own):
    """With a dose, the cubic basis if it gives the treatment a tenth more variance."""
    usual, cubic = (
        literal.basis_variances(
            psi, basis_of(data, design, d), data.g.to_numpy(), p, "dose" in design
        )
        for d in (2, 3)
    )
    return cubic if (cubic[own] > 1.1 * usual[own]).any() else usual


@every_design
@pytest.mark.parametrize(("p", "q"), [(1, 1), (0.3, 0.6)])
@pytest.mark.parametrize("units", [None, "home"])
def test_the_formula(data, design, p, q, units):
    data.loc[data.home.isin(data.home.unique()[:3]), "g"] = 99  # Too small for any basis.
    formula, treatment = DESIGNS[design]
    model = smc.wls(formula, data, weights="wt")
    res = analytic(model, treatment=treatment, units=units, unit_fraction=p, cluster_fraction=q)
    columns = model.exog, model.endog, model.weights
    psi, rows = literal.influence(*columns), data
    if units:
        psi, rows = (
            pd.DataFrame(psi).groupby(data.home).sum().to_numpy(),
            data.groupby("home").first(),
        )
    changes = literal.jackknife_changes(*columns, data.g.to_numpy())
    jackknife = np.sum(changes**2, axis=0) * 15 / 16
    expected = q * expected_variances(psi, rows, design, p, slice(1, -1)) + (1 - q) * jackknife
    assert_allclose(res.bse**2, expected, 1e-7)


@pytest.mark.parametrize("design", ["three arms", "dose"])
@pytest.mark.parametrize("units", [None, "home"])
@pytest.mark.parametrize("effects", ["absorbed", "dummies"])
def test_the_formula_with_cluster_effects(data, design, units, effects):
    name, terms = (
        ("arm", ["arm[T.b]", "arm[T.c]"]) if design == "three arms" else ("dose", ["dose"])
    )
    model = smc.ols(f"y ~ {name}", data, absorb="g")
    model = model if effects == "absorbed" else smc.ols(f"y ~ {name} + C(g)", data)
    assigned = data.home if units else data.index
    expected = literal.basis_variances_within(
        data.y.to_numpy(),
        basis_of(data, design)[:, 1:],
        len(terms),
        data.g.to_numpy(),
        assigned.to_numpy(),
    )
    res = analytic(model, treatment=name, units=units)
    assert_allclose(res.bse[terms] ** 2, expected, 1e-8)
    half = analytic(model, treatment=name, units=units, cluster_fraction=0.5)
    jackknife = res.get_robustcov_results("cluster-crv3").bse[[*map(model.exog_names.index, terms)]]
    assert_allclose(half.bse[terms] ** 2, (expected + jackknife**2) / 2, 1e-8)


@pytest.mark.parametrize(
    ("formula", "absorb", "estimates", "errors"),
    [
        ("C(level)", None, [0.16644494, 0.46612843], [0.011519872, 0.012441350]),
        ("C(level)", "state", [0.15756219, 0.44799097], [0.009460056, 0.010535032]),
        ("educ", None, [0.10830874], [0.002900363]),
        ("educ", "state", [0.10401782], [0.002391049]),
    ],
)
def test_known_values(census, formula, absorb, estimates, errors):
    rows = census.assign(level=np.digitize(census.educ, [13, 16]))
    model = smc.ols(f"lweekinc ~ {formula}", rows, absorb=absorb)
    res = analytic(model, groups="state", treatment=formula)
    assert_allclose(res.params[-len(errors) :], estimates, 1e-7)
    assert_allclose(res.bse[-len(errors) :], errors, 0, 1e-9)


@pytest.mark.parametrize("instrument", ["w", "arm", "dose"])
def test_an_instrument(data, instrument):
    data["took"] += data.dose / 2 + data.b
    res = analytic(smc.iv2sls(f"y ~ x + [took ~ {instrument}]", data), treatment=instrument)
    fitted = res.exog_hat
    psi = fitted * res.resid.to_numpy()[:, None] @ np.linalg.inv(fitted.T @ fitted)
    design = {"w": "crossed", "arm": "three arms", "dose": "dose"}[instrument]
    assert_allclose(res.bse**2, expected_variances(psi, data.assign(b=0), design, 1, [2]), 1e-7)


def test_a_binary_instrument_with_cluster_effects(data):
    """Eq. 20, with h_m the instrument's variance in the cluster."""
    res = analytic(smc.iv2sls("y ~ [took ~ w]", data, absorb="g"))
    h = data.groupby("g").w.var(ddof=0)
    weight = 1 - h.mean() ** 2 / (h**2).mean()
    cluster = res.get_robustcov_results("cluster", use_correction=False).bse ** 2
    assert_allclose(res.bse**2, weight * cluster + (1 - weight) * res.HC0_se**2)


@pytest.mark.parametrize("design", ["three arms", "dose"])
def test_a_logit(data, design):
    formula, treatment = DESIGNS[design]
    model = smc.logit(formula, data.assign(y=1.0 * (data.y > data.y.median())))
    res = model.fit(
        disp=0, cov_type="ccv-analytic", cov_kwds={"groups": "g", "treatment": treatment}
    )
    psi = model.score_obs(res.params) @ np.linalg.inv(-model.hessian(res.params))
    assert_allclose(res.bse**2, expected_variances(psi, data, design, 1, slice(1, -1)), 1e-7)


@every_design
@pytest.mark.parametrize("effects", ["", " + C(g)"])
def test_a_gaussian_glm_equals_wls(data, design, effects):
    formula, treatment = DESIGNS[design]
    options = {"treatment": treatment, "units": "home", "cluster_fraction": 0.7}
    glm = analytic(smc.glm(formula + effects, data, var_weights="wt"), **options)
    wls = analytic(smc.wls(formula + effects, data, weights="wt"), **options)
    assert_allclose(glm.conf_int(), wls.conf_int(), 1e-6)


@every_design
@pytest.mark.parametrize("absorb", [None, "g", ["g", "h"]])
def test_dask_equals_memory(data, design, absorb):
    formula, treatment = DESIGNS[design]
    data.loc[::50, "wt"], data.loc[7::60, "x"] = 0, np.nan
    frame = dd.from_pandas(data.sample(frac=1, random_state=0).reset_index(drop=True), 3)
    options = {"treatment": treatment, "units": "home", "cluster_fraction": 0.7}
    spread, local = (
        analytic(module.wls(formula, rows, weights="wt", absorb=absorb), **options)
        for module, rows in [(distributed, frame), (smc, data)]
    )
    assert_same_covariance(spread, local, 1e-7)
    assert_allclose(spread.pvalues, local.pvalues, 1e-6)


@every_design
@given(st.integers(0, 2**32 - 1), st.sampled_from([None, "g"]), st.floats(-6, 6))
def test_order_labels_and_units_do_not_matter(design, seed, absorb, power):
    data, (formula, treatment) = study(seed), DESIGNS[design]
    other = data.sample(frac=1, random_state=seed).assign(
        g=lambda d: -d.g,
        home=lambda d: d.home.astype(str),
        dose=lambda d: 10**power * (d.dose + 2000),
    )
    options = {"treatment": treatment, "units": "home", "unit_fraction": 0.5}
    first, second = (analytic(smc.ols(formula, d, absorb=absorb), **options) for d in (data, other))
    slopes = first.params.index.difference(["Intercept"])
    assert_allclose(first.tvalues[slopes], second.tvalues[slopes], 1e-5)
    assert np.linalg.eigvalsh(first.cov_params())[0] > -1e-10 * first.bse.max() ** 2


def test_two_doses_are_arms_and_three_need_no_cubic(data):
    data["two"], data["three"] = 3 + 2 * data.w, data.b + 3 * data.c
    assert_allclose(
        analytic(smc.ols("y ~ two", data), treatment="two").tvalues["two"],
        analytic(smc.ols("y ~ w", data)).tvalues["w"],
    )
    res = analytic(smc.ols("y ~ three", data), treatment="three")
    psi, m = literal.influence(res.model.exog, res.model.endog), data.g.to_numpy()
    assert_allclose(
        res.bse**2, literal.basis_variances(psi, basis_of(data, "three arms"), m, 1, True)
    )


def test_rows_as_their_own_units_change_nothing(data):
    for absorb in (None, "g"):
        model, options = smc.ols("y ~ w + x", data, absorb=absorb), {"cluster_fraction": 0.5}
        assert analytic(model, units=data.index, **options).pvalues.equals(
            analytic(model, **options).pvalues
        )


def test_uneven_sampled_clusters_have_fewer_degrees_of_freedom(data):
    data["g"] = np.minimum(data.g, 10).where(data.g < 14, 11)
    with pytest.warns(smc.FewClustersWarning, match="so uneven"):
        res = analytic(smc.ols("y ~ dose", data), treatment="dose", cluster_fraction=0.2)
    variances = ((data.dose - data.dose.mean()) ** 2).groupby(data.g).sum() ** 1.5
    df = 1 / (0.2 / 11 + 0.8 * np.sum(variances**2) / variances.sum() ** 2)
    assert df < 6
    assert_allclose(res.pvalues, 2 * stats.t.sf(abs(res.tvalues), df))
    with pytest.warns(smc.FewClustersWarning, match="so uneven.*cluster-crv2"):
        papers = fit(data, "ccv-analytic", "y ~ w", cluster_fraction=0.2)
    assert papers.t_test("w = 0").df_denom == 11


def test_frequency_weights_are_refused(data):
    model = smc.glm("y ~ w", data, family=sm.families.Gaussian(), freq_weights=1 + data.h % 2)
    with pytest.raises(ValueError, match="Repeat those rows"):
        analytic(model)


@pytest.mark.parametrize(
    "name",
    first_by_default(
        "three arms, fixed effects; 50 even; q = 1",
        "dose; 50 even; q = 1",
        "households; 50 even; q = 0.5",
        "logit; 50 even; q = 1",
    ),
)
def test_coverage(name):
    rngs = map(np.random.default_rng, range(300))
    assert_covers([_studies.replicate(0, name, rng)["covered"] for rng in rngs])


def test_a_covariate_near_2000_does_not_make_the_arms_dummies_a_panel(data):
    model = smc.ols("y ~ arm + x", data.assign(dose=data.dose + 2000))
    expected = analytic(smc.ols("y ~ arm + x", data), treatment="arm", units="home")
    assert_same_covariance(analytic(model, treatment="arm", units="home"), expected)
