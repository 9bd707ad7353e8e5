"""The likelihood jackknife against statsmodels' refits, where one Newton step is far from them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv._sums.regression.downdate import ClusterDowndate
from statsmodels_ccv._thresholds import methods

from .families import QUIET

BY_G = {"cov_type": "cluster-crv3", "cov_kwds": {"groups": "g"}}


def uneven(seed):
    rng = np.random.default_rng(seed)
    g = np.repeat(range(15), np.r_[150, 60, rng.integers(10, 25, 13)])
    x = rng.normal(size=15)[g] + rng.normal(size=len(g))
    index = 0.5 * x + rng.normal(size=15)[g]
    data = pd.DataFrame({"g": g, "x": x, "count": rng.poisson(np.exp(index))})
    return data.assign(
        binary=1.0 * (index + rng.logistic(size=len(g)) > 0),
        positive=1000 * rng.gamma(3, np.exp(index / 3)),
        h=rng.integers(0, 12, len(g)),
        wt=rng.integers(0, 4, len(g)),
    )


def jackknife(fit, data, labels):
    """The variances from a refit without each label."""
    whole = fit(data).params
    changes = np.array([fit(data[labels != each]).params - whole for each in labels.unique()])
    return np.sum(changes**2, axis=0) * (1 - 1 / len(changes))


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize("seed", [6, 7])
@pytest.mark.parametrize(
    ("name", "outcome", "options"),
    [
        ("poisson", "count", {}),
        ("negativebinomial", "count", {}),
        ("probit", "binary", {}),
        ("glm", "positive", {"family": sm.families.Gamma()}),
    ],
)
def test_uneven_clusters(name, outcome, options, seed):
    data, formula = uneven(seed), f"{outcome} ~ x"
    res = getattr(smc, name)(formula, data, **options).fit(**QUIET, **BY_G)
    refits = jackknife(
        lambda rows: getattr(smf, name)(formula, rows, **options).fit(**QUIET), data, data.g
    )
    assert_allclose(res.bse, np.sqrt(refits), 0.01)


def test_two_ways_with_an_exposure_and_weights_of_zero():
    data = uneven(6).assign(size=lambda rows: 1 + rows.h / 4)
    options = {"family": sm.families.Poisson()}
    model = smc.glm("count ~ x", data, exposure="size", var_weights="wt", **options)
    res = model.fit(cov_type="twoway-jk", cov_kwds={"groups": ["g", "h"]})

    def fit(rows):
        x = np.column_stack([np.ones(len(rows)), rows.x])
        y, size, weights = rows[["count", "size", "wt"]].to_numpy().T
        return sm.GLM(y, x, exposure=size, var_weights=weights, **options).fit()

    rows = data[data.wt > 0]
    g, h, cells = (jackknife(fit, rows, each) for each in (rows.g, rows.h, 12 * rows.g + rows.h))
    assert_allclose(res.bse, np.sqrt(np.max([g, h, g + h - cells], axis=0)), 0.01)


def test_a_cluster_without_which_the_fit_separates_is_named():
    data = uneven(7).assign(rare=lambda rows: 1.0 * (rows.h < 2))
    data.loc[(data.rare == 1) & (data.g != 1), "binary"] = 0
    with pytest.warns(smc.CovarianceWarning, match="Without cluster 1 the estimates of 'rare' do"):
        res = smc.logit("binary ~ x + rare", data).fit(**QUIET, **BY_G)

    def fit(rows):
        return smf.glm("binary ~ x + rare", rows, family=sm.families.Binomial()).fit()

    assert_allclose(res.bse[:2], np.sqrt(jackknife(fit, data, data.g))[:2], 0.01)


def text(res):
    return " ".join(str(res.summary()).split())


def small_clusters(n, size):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(n) // size, "x": rng.normal(size=n)})
    return data.assign(
        t=rng.integers(3, size=n),
        count=rng.poisson(np.exp(1 + data.x / 2)),
        binary=1.0 * (data.x / 2 > rng.normal(size=n)),
    )


def test_small_clusters_need_only_two_refits():
    res = smc.poisson("count ~ x", small_clusters(1000, 5)).fit(**QUIET, **BY_G)
    assert "each of the 2 most influential" in text(res)


@pytest.mark.parametrize(
    ("name", "formula"),
    [("poisson", "count ~ x | g + t"), ("logit", "binary ~ x | t"), ("probit", "binary ~ x")],
)
def test_many_small_clusters_need_none(name, formula):
    res = getattr(smc, name)(formula, small_clusters(80_000, 4)).fit(**QUIET, **BY_G)
    assert "so little that one Newton step" in text(res)


def test_a_link_whose_first_steps_are_not_newtons_is_refitted():
    """Some of its rows have a negative curvature, which the working regression takes by size."""
    family = sm.families.Gaussian(sm.families.links.Log())
    data = small_clusters(4000, 100).assign(count=lambda rows: rows["count"] + 0.1)
    assert "was refitted" in text(smc.glm("count ~ x", data, family=family).fit(**BY_G))


@pytest.mark.parametrize("effects", ["g", "t", "g + t"])
def test_no_cluster_moves_a_fitted_value_further_than_its_bound(effects):
    data = uneven(6).query("g > 1").assign(t=lambda rows: rows.h % 2, wt=lambda rows: rows.wt + 1)
    fit = smc.wls(f"positive ~ x | {effects}", data, weights="wt").fit()._fit()
    bound = ClusterDowndate.of(fit.sample(fit.labels("g"))).largest_shift()
    dummies = effects.replace("g", "C(g)")
    whole, *refits = (
        smf.wls(f"positive ~ x + {dummies}", rows, weights=rows.wt).fit().fittedvalues
        for rows in (data, *(data[data.g != g] for g in data.g.unique()))
    )
    assert bound / 10 < max((each - whole).abs().max() for each in refits) <= bound


@pytest.mark.filterwarnings("ignore:Only one or two clusters")  # The largest holds most of x.
@pytest.mark.parametrize("effects", [["g"], ["h"], ["g", "h"]])
def test_absorbed_effects_are_refitted(effects):
    data = uneven(6).assign(count=lambda rows: rows["count"] + (rows.wt == 0))
    res = smc.poisson("count ~ x", data, absorb=effects).fit(**BY_G)
    formula = "count ~ x" + "".join(f" + C({each})" for each in effects)
    family = sm.families.Poisson()
    refits = [smf.glm(formula, data[data.g != g], family=family).fit() for g in range(15)]
    changes = np.array([each.params["x"] for each in refits]) - res.params["x"]
    assert_allclose(res.bse["x"], np.sqrt(changes @ changes * 14 / 15), 1e-4)


@pytest.mark.filterwarnings("ignore:Only one or two clusters", "ignore:.*rows have zero weight")
@pytest.mark.parametrize(
    ("outcome", "effects", "family"),
    [
        ("count", "g + h", sm.families.Poisson()),
        ("count", "g[t]", sm.families.Poisson()),
        ("binary", "h", sm.families.Binomial(sm.families.links.Probit())),
        ("positive", "g", sm.families.Gaussian(sm.families.links.Log())),
    ],
)
def test_projected_effects_are_refitted_as_columns_are(outcome, effects, family, monkeypatch):
    """Only cluster 0 identifies ``own``, and some rows have no weight."""
    data = uneven(6).assign(t=lambda rows: rows.index % 2, count=lambda rows: rows["count"] + 1)
    data["own"] = (data.g == 0) * np.sin(data.index)
    model = smc.glm(f"{outcome} ~ x + own | {effects}", data, family=family, var_weights="wt")
    errors = []
    for limit in (300, 0):
        monkeypatch.setattr(methods, "MOST_DENSE_EFFECTS", limit)
        with pytest.warns(smc.CovarianceWarning, match="does not identify 'own'"):
            errors.append(model.fit(**BY_G).bse)
    assert_allclose(*errors, 1e-3)


def many_effects():
    """Uneven clusters that cross 400 effects, some of which have a count in only one cluster."""
    rng = np.random.default_rng(0)
    g = np.repeat(range(8), [900, 400, *[100] * 6])
    x = rng.normal(size=len(g)) + rng.normal(size=8)[g]
    index = x * rng.normal(0.5, 0.3, 8)[g] + rng.normal(size=8)[g]
    h = rng.integers(400, size=len(g))
    return pd.DataFrame({"g": g, "h": h, "x": x, "count": rng.poisson(np.exp(index))})


@pytest.mark.filterwarnings("ignore:'g' has only 8 clusters", "ignore:Only one or two clusters")
def test_hundreds_of_effects_are_refitted_up_to_a_limit(monkeypatch):
    def fit(rows, **options):
        return smc.poisson("count ~ x | h", rows).fit(**options)

    data = many_effects()
    assert_allclose(fit(data, **BY_G).bse, np.sqrt(jackknife(fit, data, data.g)), 1e-3)
    monkeypatch.setattr(methods, "PROJECTED_REFITS", (1, 1))
    assert "the limit with so many rows" in text(fit(data, **BY_G))
    monkeypatch.setattr("statsmodels_ccv._estimators.oneway.jackknife.NOTABLE_JACKKNIFE_ERROR", 0)
    with pytest.warns(smc.CovarianceWarning, match="may be off by"):
        fit(data, **BY_G)


@pytest.mark.filterwarnings("ignore:Only one or two clusters")
def test_separation_without_a_cluster_is_named_among_projected_effects(monkeypatch):
    monkeypatch.setattr(methods, "MOST_DENSE_EFFECTS", 0)
    data = uneven(7).assign(rare=lambda rows: 1.0 * (rows.h < 2))
    data["count"] = np.where((data.rare == 1) & (data.g != 1), 0, data["count"] + 1)
    with pytest.warns(smc.CovarianceWarning, match="Without cluster 1 the estimates of 'rare' do"):
        smc.poisson("count ~ x + rare | g", data).fit(**BY_G)
