"""The table of models: one small fit of each family, by each way of making it."""

import numpy as np
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.sandbox.regression.gmm import IV2SLS, LinearIVGMM

import statsmodels_ccv as smc
from statsmodels_ccv._estimators import COV_TYPES, JACKKNIVES

from .support import ALL_DEPENDENT, options_for

LIKELIHOODS = {
    "glm": ("positive ~ w + x", {"family": sm.families.Gamma(sm.families.links.Log())}),
    "logit": ("binary ~ w + x", {}),
    "probit": ("binary ~ w + x", {}),
    "poisson": ("count ~ w + x", {}),
    "negativebinomial": ("count ~ w + x", {}),
}
QUIET = {"disp": 0, "maxiter": 300}


def with_outcomes(data):
    """Add an outcome for each family, and two instruments for x."""
    rng = np.random.default_rng(1)
    return data.assign(
        binary=1.0 * (data.y > data.y.median()),
        positive=np.exp(data.y / 4),
        count=rng.poisson(np.exp(data.y / 3)),
        z=data.x + rng.normal(size=len(data)),
        z2=data.x / 2 + rng.normal(size=len(data)),
    )


def likelihood(module, name, data, more=""):
    formula, options = LIKELIHOODS[name]
    return getattr(module, name)(formula + more, data, **options)


def stock_fit(name, data):
    if name in LIKELIHOODS:
        return likelihood(smf, name, data).fit(**QUIET)
    x, z = sm.add_constant(data[["w", "x"]]), sm.add_constant(data[["w", "z", "z2"]])
    if name == "iv2sls":
        return IV2SLS(data.y, x, z).fit()
    if name == "gmm":
        return LinearIVGMM(data.y, x, z).fit(maxiter=2)
    if name == "generalised":
        return sm.GeneralizedPoisson(data["count"], x).fit(**QUIET)
    return sm.NegativeBinomialP(data["count"], x).fit(**QUIET)


def fitted(family, data, cov_type, **more):
    """A family's result. "stock" ones are fitted by statsmodels, and given the type afterwards."""
    options = options_for(cov_type, **more)
    if COV_TYPES[cov_type].treatment and family.endswith("iv2sls"):
        options["treatment"] = ["z", "z2"]
    if family.startswith("stock "):
        columns = "coordinates" if COV_TYPES[cov_type].spatial else "groups"
        options[columns] = data[options[columns]]
        return smc.get_robustcov_results(stock_fit(family[6:], data), cov_type, **options)
    if family in LIKELIHOODS:
        return likelihood(smc, family, data).fit(**QUIET, cov_type=cov_type, cov_kwds=options)
    absorb = "h" if family.startswith("absorbed") else None
    if family.endswith("ols"):
        model = smc.ols("y ~ w + x", data, absorb=absorb)
    else:
        model = smc.iv2sls("y ~ w + [x ~ z + z2]", data, weights="wt", absorb=absorb)
    return model.fit(cov_type=cov_type, cov_kwds=options)


FAMILIES = [
    *("ols", "absorbed ols", "iv2sls", "absorbed iv2sls", *LIKELIHOODS),
    *(f"stock {name}" for name in (*LIKELIHOODS, "iv2sls", "gmm", "generalised", "nbp")),
]


def types_of(family):
    types = [name for name in ALL_DEPENDENT if family.endswith("ols") or COV_TYPES[name].any_model]
    if family.removeprefix("stock ") in ("glm", "logit", "probit", "poisson"):
        types += ["cluster-crv2", "cluster-hansen"]
    return [n for n in types if family != "stock gmm" or n not in (*JACKKNIVES, "ccv-analytic")]


PAIRS = [(family, name) for family in FAMILIES for name in types_of(family)]
