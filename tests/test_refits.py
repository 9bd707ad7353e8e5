"""The likelihood jackknife against statsmodels' refits, where one Newton step is far from them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_ccv as smc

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


def test_many_small_clusters_need_only_two_refits():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(10_000) // 5, "x": rng.normal(size=10_000)})
    data["count"] = rng.poisson(np.exp(data.x / 2))
    res = smc.poisson("count ~ x", data).fit(**QUIET, **BY_G)
    assert "each of the 2 most influential" in " ".join(str(res.summary()).split())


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
