"""What is timed: each of our calls, from formula to standard errors, and its peers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import statsmodels_ccv as smc

from .. import literal


def make_data(nobs, regressors, clusters, seed=0):
    """Simulated rows in random order, with 200 clusters in a second dimension, and a formula."""
    rng = np.random.default_rng(seed)
    g, h = rng.integers(clusters, size=nobs), rng.integers(200, size=nobs)
    w = 1.0 * (rng.random(nobs) < rng.uniform(0.45, 0.55, clusters)[g])
    y = (
        w * rng.normal(0.5, 0.1, clusters)[g]
        + rng.normal(size=clusters)[g]
        + rng.normal(size=200)[h]
    )
    covariates = {f"x{j}": rng.normal(size=nobs) for j in range(1, regressors)}
    data = pd.DataFrame({"y": y + rng.normal(size=nobs), "w": w, "g": g, "h": h, **covariates})
    return data, " + ".join(["y ~ w", *covariates])


def ours(cov_type="nonrobust", absorb=None, **options):
    return lambda data, formula: (
        smc.ols(formula, data, absorb=absorb).fit(cov_type=cov_type, cov_kwds=options).bse
    )


def statsmodels(groups=None, terms=""):
    def call(data, formula):
        options = (
            {"cov_type": "cluster", "cov_kwds": {"groups": data[groups].to_numpy()}}
            if groups
            else {}
        )
        return smf.ols(formula + terms, data).fit(**options).bse

    return call


def pyfixest(data, formula, effects="", groups="g"):
    import pyfixest

    return pyfixest.feols(formula + effects, data, vcov={"CRV1": groups})


def literal_menzel(data, formula):
    res, rng = smf.ols(formula, data).fit(), np.random.default_rng(0)
    n, t = data.g.max() + 1, data.h.max() + 1
    for psi in literal.influence(res.model.exog, res.model.endog).T:
        array = np.bincount(data.g * t + data.h, n * t * psi).reshape(n, t)
        draws = (
            (
                rng.integers(n, size=n),
                rng.gamma(4, 0.5, n) - 2,
                rng.integers(t, size=t),
                rng.gamma(4, 0.5, t) - 2,
            )
            for _ in range(999)
        )
        literal.algorithm_5_4_5(array, "no-selection", draws)


@dataclass(frozen=True)
class AfterFit:
    """A call that is timed apart from the fit that it follows."""

    fit: Callable
    call: Callable


CALLS = {
    "plain fit": ours(),
    "cluster": ours("cluster", groups="g"),
    "ccv, 4 splits": ours("ccv", groups="g", n_splits=4),
    "twoway": ours("twoway", groups=["g", "h"]),
    "absorb, cluster": ours("cluster", "g", groups="g"),
    "absorb two, cluster": ours("cluster", ["g", "h"], groups="g"),
    **{
        name: ours(name, groups="g")
        for name in ("tscb", "ccv-analytic", "cluster-crv2", "cluster-crv3")
    },
    "compare_se": lambda data, formula: smc.ols(formula, data).fit().compare_se(groups="g").bse,
    "wild_test": AfterFit(
        lambda data, formula: smc.ols(formula, data).fit(
            cov_type="cluster", cov_kwds={"groups": "g"}
        ),
        lambda res: res.wild_test("w = 0").pvalue,
    ),
    "menzel": ours("menzel", groups=["g", "h"]),
    "statsmodels plain": statsmodels(),
    "statsmodels cluster": statsmodels("g"),
    "statsmodels two-way": statsmodels(["g", "h"]),
    "statsmodels dummies": statsmodels("g", " + C(g)"),
    "pyfixest ccv": lambda data, formula: pyfixest(data, formula).ccv("w", "g", n_splits=4, seed=1),
    "pyfixest two-way": lambda data, formula: pyfixest(data, formula, groups="g+h").se(),
    "pyfixest absorb": lambda data, formula: pyfixest(data, formula, " | g").se(),
    "pyfixest absorb two": lambda data, formula: pyfixest(data, formula, " | g + h").se(),
    "pyfixest wild": AfterFit(pyfixest, lambda fit: fit.wildboottest(9999, param="w", seed=0)),
    "literal menzel": literal_menzel,
}

TARGETS = [
    ("plain fit", "statsmodels plain", 1),
    ("cluster", "statsmodels cluster", 1),
    ("ccv, 4 splits", "pyfixest ccv", 30),
    ("twoway", "pyfixest two-way", 8),
    ("twoway", "statsmodels two-way", 8),
    ("absorb, cluster", "pyfixest absorb", 2),
    ("absorb, cluster", "statsmodels dummies", None),
    ("absorb two, cluster", "pyfixest absorb two", 1),
    *(
        (name, "statsmodels plain", 1 / 2)
        for name in ("tscb", "ccv-analytic", "cluster-crv2", "cluster-crv3")
    ),
    ("compare_se", "statsmodels plain", 1 / 6),
    ("wild_test", "pyfixest wild", 5),
]
"""Ours, the peer, and the least ratio of its time to ours at the headline size."""
