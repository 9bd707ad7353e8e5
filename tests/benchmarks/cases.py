"""What is timed: each of our calls, from formula to standard errors, and its peers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from statsmodels.genmod.families import Binomial

import statsmodels_ccv as smc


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


def transforms(nobs=2_632_838):
    """Rows with a positive column a and a column x, and with their log and square made already."""
    data, formula = make_data(nobs, 1, 52)
    rng = np.random.default_rng(1)
    a, x = rng.uniform(1, 9, nobs), rng.normal(size=nobs)
    return data.assign(a=a, x=x, log_a=np.log(a), x_squared=x**2), formula


def workers_and_firms(nobs=1_000_000, firms=5000):
    """Ten years of each worker, who moves in a fifth of them, to one of the six nearest firms."""
    rng, (worker, year) = np.random.default_rng(0), np.divmod(np.arange(nobs), 10)
    moves = rng.integers(-3, 4, nobs) * (rng.random(nobs) < 0.2)
    firm = rng.integers(firms, size=nobs // 10)[worker] + moves.reshape(-1, 10).cumsum(1).ravel()
    w, y = rng.normal(size=(2, nobs))
    return pd.DataFrame(
        {"y": y, "w": w, "worker": worker, "g": firm.clip(0, firms - 1), "h": year}
    ), "y ~ w"


def binary(nobs=1_000_000, regressors=4):
    """An outcome of 0 or 1 in 52 clusters."""
    data, formula = make_data(nobs, regressors, 52)
    return data.assign(y=1.0 * (data["y"] > 0)), formula


def counts(nobs=1_000_000, units=10_000):
    """Counts of which half are 0, with effects for many units g and for 200 periods h."""
    rng = np.random.default_rng(0)
    g, h = rng.integers(units, size=nobs), rng.integers(200, size=nobs)
    effects = rng.normal(0, 0.7, units)[g] + rng.normal(0, 0.3, 200)[h]
    w, x = rng.normal(size=(2, nobs)) + effects / 2
    y = rng.poisson(np.exp(0.3 * w - 0.2 * x + effects - 0.5))
    return pd.DataFrame({"y": y, "w": w, "x": x, "g": g, "h": h}), "y ~ w + x | g + h"


def gravity(countries=100, years=20):
    """Trade of very uneven sizes, and zeros, with exporter-year, importer-year and pair effects."""
    rng = np.random.default_rng(0)
    i, j, t = np.indices((countries, countries, years)).reshape(3, -1)
    g, it, jt = i * countries + j, i * years + t, j * years + t
    sizes = rng.normal(0, 2, (countries, 1)) + rng.normal(0, 0.3, (countries, years))
    w = 1.0 * (t >= rng.integers(3 * years, size=countries**2)[g])
    means = np.exp(0.3 * w + sizes[i, t] + sizes[j, t] + rng.normal(0, 1.5, countries**2)[g])
    y = rng.poisson(means * rng.gamma(4, 1 / 4, len(g))) * rng.uniform(0.9, 1.1, len(g))
    data = pd.DataFrame({"y": y, "w": w, "g": g, "it": it, "jt": jt, "h": t})
    return data[i != j].reset_index(drop=True), "y ~ w | it + jt + g"


def places(nobs=200_000):
    """Rows at distinct places, spread evenly over an area like that of the United States."""
    data, formula = make_data(nobs, 2, 52)
    rng = np.random.default_rng(0)
    return data.assign(lat=rng.uniform(25, 49, nobs), lon=rng.uniform(-125, -67, nobs)), formula


def poisson(data, formula):
    return smc.poisson(formula, data).fit(cov_type="cluster", cov_kwds={"groups": "g"})


def likelihood(package, name):
    """A clustered fit of a binary outcome, by us or by statsmodels."""

    def call(data, formula):
        keywords = {"family": Binomial()} if name == "glm" else {}
        model = getattr(package, name)(formula, data, **keywords)
        return model.fit(cov_type="cluster", cov_kwds={"groups": data["g"].to_numpy()}, disp=0).bse

    return call


LIKELIHOODS = ("logit", "probit", "poisson", "glm")


def fepois(data, formula):
    import pyfixest

    return pyfixest.fepois(formula, data, vcov={"CRV1": "g"})


def ours(cov_type="nonrobust", absorb=None, terms="", **options):
    return lambda data, formula: (
        smc.ols(formula + terms, data, absorb=absorb).fit(cov_type=cov_type, cov_kwds=options).bse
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


@dataclass(frozen=True)
class AfterFit:
    """A call that is timed apart from the fit that it follows."""

    fit: Callable
    call: Callable


CALLS = {
    "plain fit": ours(),
    "cluster": ours("cluster", groups="g"),
    "dummies, cluster": ours("cluster", terms=" + C(g)", groups="g"),
    "transforms": ours("cluster", terms=" + np.log(a) + I(x**2)", groups="g"),
    "columns at hand": ours("cluster", terms=" + log_a + x_squared", groups="g"),
    "columns made first": lambda data, formula: CALLS["columns at hand"](
        data.assign(log_a=np.log(data.a), x_squared=data.x**2), formula
    ),
    "absorb three": ours("cluster", ["worker", "g", "h"], groups="g"),
    "ccv": ours("ccv", groups="g"),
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
    "permutation_test": AfterFit(
        lambda data, formula: smc.ols(formula, data.eval("w = g % 2")).fit(),
        lambda res: res.permutation_test("w", groups="g").pvalue,
    ),
    "menzel": ours("menzel", groups=["g", "h"]),
    **{
        f"conley {kernel} {km}": ours(
            "conley", coordinates=["lat", "lon"], cutoff=km, kernel=kernel
        )
        for kernel, km in (("uniform", 100), ("bartlett", 100), ("uniform", 3000))
    },
    **{name: likelihood(smc, name) for name in LIKELIHOODS},
    **{f"statsmodels {name}": likelihood(smf, name) for name in LIKELIHOODS},
    "absorbed poisson": lambda data, formula: poisson(data, formula).bse,
    "pyfixest fepois": lambda data, formula: fepois(data, formula).se(),
    "statsmodels plain": statsmodels(),
    "statsmodels cluster": statsmodels("g"),
    "statsmodels dummies": statsmodels("g", " + C(g)"),
    "pyfixest ccv": lambda data, formula: pyfixest(data, formula).ccv("w", "g", n_splits=4, seed=1),
    "pyfixest two-way": lambda data, formula: pyfixest(data, formula, groups="g+h").se(),
    "pyfixest absorb": lambda data, formula: pyfixest(data, formula, " | g").se(),
    "pyfixest absorb two": lambda data, formula: pyfixest(data, formula, " | g + h").se(),
    "pyfixest cluster": lambda data, formula: pyfixest(data, formula).se(),
    "pyfixest wild": AfterFit(pyfixest, lambda fit: fit.wildboottest(9999, param="w", seed=0)),
}

HEADLINE = (2_632_838, 1, 52)

PAIRS = {
    HEADLINE: [
        ("plain fit", "statsmodels plain"),
        ("cluster", "statsmodels cluster"),
        *(
            (name, "statsmodels plain")
            for name in ("ccv-analytic", "tscb", "ccv", "cluster-crv2", "compare_se")
        ),
        ("ccv, 4 splits", "pyfixest ccv"),
        ("twoway", "pyfixest two-way"),
        ("absorb, cluster", "pyfixest absorb"),
        ("absorb two, cluster", "pyfixest absorb two"),
        ("wild_test", "pyfixest wild"),
        ("permutation_test", None),
    ],
    (2_632_838, 10, 52): [("cluster", "pyfixest cluster")],
    (260_000, 1, 52): [("dummies, cluster", "statsmodels dummies")],
    (1000, 1, 52): [("cluster", "statsmodels cluster")],
}
"""For rows, regressors and clusters: our calls, each with its peer."""

GRID_SIZES = [
    (2_632_838, 1, 100_000),
    (2_632_838, 10, 52),
    (26_328_380, 1, 52),
    (26_328_380, 10, 52),
]
GRID_CALLS = ["cluster", "cluster-crv3", "ccv-analytic", "tscb", "twoway", "absorb, cluster"]
