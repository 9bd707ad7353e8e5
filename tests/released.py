"""A catalogue of small, seeded calls, whose figures were recorded from release 0732064.

Each entry of ``CATALOGUE`` takes no arguments, calls only public names, and returns a flat list of
numbers. The data are made here, so that a change to other tests' data cannot move them.

``python -m tests.released`` writes data/released_figures.json, and refuses to overwrite it.
"""

import json
import re
import warnings
from functools import cache, partial
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.sandbox.regression.gmm import IV2SLS, LinearIVGMM

import statsmodels_ccv as smc
from statsmodels_ccv import distributed

RECORD = Path(__file__).parent / "data/released_figures.json"
CATALOGUE = {}


@cache
def survey():
    """Twelve uneven clusters g crossed with ten periods h, and an outcome for each family."""
    rng, n = np.random.default_rng(0), 480
    g = rng.choice(12, n, p=(sizes := rng.uniform(1, 3, 12)) / sizes.sum())
    h = rng.integers(10, size=n)
    w = 1.0 * (rng.random(n) < rng.uniform(0.3, 0.7, 12)[g])
    x = rng.normal(size=n) + rng.normal(size=12)[g] + rng.normal(size=10)[h]
    y = w * rng.normal(0.5, 1, 12)[g] + x * rng.normal(0.3, 0.4, 12)[g] + rng.normal(size=n)
    y += rng.normal(size=12)[g] + rng.normal(size=10)[h]
    home = pd.Series(g).groupby([g, w]).cumcount().to_numpy() // 3 + 100 * (2 * g + w.astype(int))
    return pd.DataFrame({"y": y, "w": w, "x": x, "g": g, "h": h, "home": home}).assign(
        k=rng.integers(11, size=n),
        other=(g + rng.integers(1, 12, n)) % 12,
        wt=rng.uniform(0.5, 3, n),
        arm=rng.choice(["a", "b", "c"], n),
        binary=1.0 * (y > np.median(y)),
        positive=np.exp(y / 4),
        count=rng.poisson(np.exp(y / 3) * rng.gamma(2, 1, n)),
        z=x + rng.normal(size=n),
        z2=x / 2 + rng.normal(size=n),
        took=w * (rng.random(n) < 0.7),
        policy=1.0 * (g % 3 == 0),
    )


@cache
def panel():
    """Sixteen clusters over eight periods. Six adopt a policy, at different times."""
    rng = np.random.default_rng(1)
    g, t = np.divmod(np.arange(128), 8)
    law = 1.0 * ((g < 6) & (t >= 3 + g % 3))
    x, noise = rng.normal(size=(2, 128))
    y = 0.4 * law + 0.3 * x + rng.normal(size=16)[g] + noise
    return pd.DataFrame({"g": g, "t": t, "law": law, "x": x, "y": y})


@cache
def trial():
    """Thirty-six clusters, randomised whole within three strata or within pairs."""
    rng = np.random.default_rng(2)
    g = np.repeat(np.arange(36), sizes := rng.integers(3, 12, 36))
    x, noise = rng.normal(size=(2, len(g)))
    y = g % 2 * sizes[g] / 8 + 0.5 * x + rng.normal(size=36)[g] + noise
    return pd.DataFrame({"g": g, "w": g % 2, "x": x, "y": y}).assign(
        arm=g % 3, stratum=g // 12, pair=g // 2, population=(sizes + rng.integers(30, size=36))[g]
    )


def flat(*parts):
    """Numbers, arrays and frames, in one list."""
    return [float(each) for part in parts for each in np.asarray(part, dtype=float).ravel()]


def add(name, call, *args, **kwargs):
    assert name not in CATALOGUE, name
    CATALOGUE[name] = partial(call, *args, **kwargs)


def figures(name):
    """An entry's numbers today. Warnings are left to other tests."""
    with warnings.catch_warnings(), dask.config.set(scheduler="synchronous"):
        warnings.simplefilter("ignore")
        return CATALOGUE[name]()


# Models. An optimiser finds the estimates of the ITERATED ones.

QUIET = {"disp": 0, "maxiter": 300}
GAMMA = sm.families.Gamma(sm.families.links.Log())
MODELS = {
    "ols": lambda d: smc.ols("y ~ w + x", d),
    "wls": lambda d: smc.wls("y ~ w + x", d, weights="wt"),
    "absorbed": lambda d: smc.ols("y ~ w + x", d, absorb="g"),
    "absorbed twice, weighted": lambda d: smc.wls("y ~ w + x", d, weights="wt", absorb=["g", "k"]),
    "ols of 0/1": lambda d: smc.ols("binary ~ w", d),
    "ols of w alone": lambda d: smc.ols("y ~ w", d),
    "absorbed 0/1": lambda d: smc.ols("binary ~ w", d, absorb="g"),
    "dummies": lambda d: smc.ols("y ~ w + x + C(g)", d),
    "arms": lambda d: smc.ols("y ~ arm + x", d),
    "policy": lambda d: smc.ols("y ~ policy + x", d),
    "iv": lambda d: smc.iv2sls("y ~ w + [x ~ z + z2]", d),
    "absorbed iv": lambda d: smc.iv2sls("y ~ w + [x ~ z + z2]", d, weights="wt", absorb="k"),
    "compliers": lambda d: smc.iv2sls("y ~ x + [took ~ w]", d),
    "glm": lambda d: smc.glm("positive ~ w + x", d, family=GAMMA, var_weights="wt"),
    "logit": lambda d: smc.logit("binary ~ w + x", d),
    "probit": lambda d: smc.probit("binary ~ w + x", d),
    "poisson": lambda d: smc.poisson("count ~ w + x", d, exposure="wt"),
    "negativebinomial": lambda d: smc.negativebinomial("count ~ w + x", d),
}
LIKELIHOODS = ("glm", "logit", "probit", "poisson", "negativebinomial")
ITERATED = (*LIKELIHOODS, "adopted logit", "adopted glm", "adopted gmm")


@cache
def plain(family):
    """A fit with no clusters. An "adopted" one was made by statsmodels itself."""
    data = survey()
    if family in MODELS:
        return MODELS[family](data).fit(**(QUIET if family in LIKELIHOODS else {}))
    x, z = sm.add_constant(data[["w", "x"]]), sm.add_constant(data[["w", "z", "z2"]])
    return {
        "adopted ols": lambda: smf.ols("y ~ w + x", data).fit(),
        "adopted logit": lambda: smf.logit("binary ~ w + x", data).fit(**QUIET),
        "adopted glm": lambda: smf.glm("positive ~ w + x", data, family=GAMMA).fit(),
        "adopted iv": lambda: IV2SLS(data.y, x, z).fit(),
        "adopted gmm": lambda: LinearIVGMM(data.y, x, z).fit(maxiter=2),
    }[family]()


def fit(family, cov_type, **options):
    if family.startswith("adopted") and "groups" in options:
        options["groups"] = survey()[options["groups"]]
    return smc.get_robustcov_results(plain(family), cov_type, **options)


# Covariance types: each with its defaults first, then with its other options.

ONE, TWO, DYADS = {"groups": "g"}, {"groups": ["g", "h"]}, {"groups": ["g", "other"]}
DRAWS = {"rng": 1, "n_boot": 39}
TYPES = {
    "HC1": ({}, []),
    "HC3": ({}, []),
    "cluster": (ONE, [{"use_correction": False, "df_correction": False}, {"use_t": True}]),
    "cluster-crv2": (ONE, [{"working_model": "whitened"}]),
    "cluster-crv3": (ONE, [{"use_correction": False}, {"df_correction": False}]),
    "cluster-jk": (ONE, [{"use_correction": False, "use_t": False}]),
    "cluster-hansen": (ONE, []),
    "ccv": (
        ONE | {"rng": 1},
        [
            {"cluster_fraction": 0.4, "unit_fraction": 0.5, "n_splits": 4},
            {"cluster_fraction": 0.4, "repeat_sampling_term": True, "n_splits": 4},
        ],
    ),
    "ccv-analytic": (
        ONE,
        [{"cluster_fraction": 0.4, "unit_fraction": 0.5}, {"units": "home"}, {"treatment": "x"}],
    ),
    "tscb": (ONE | DRAWS, [{"method": "rows"}, {"cluster_fraction": 0.4}]),
    "twoway": (TWO, [{"correction": "min"}, {"correction": "none", "psd_fix": False}]),
    "multiway": ({"groups": ["g", "h", "k"]}, [{"correction": "min", "psd_fix": False}]),
    "twoway-jk": (TWO, []),
    "twoway-hac": (TWO, [{"lags": 3, "bias_correction": False, "psd_fix": False}]),
    "menzel": (
        TWO | DRAWS,
        [
            {"variant": "selection"},
            {"variant": "conservative"},
            {"variant": "selection", "kappa": 2},
        ],
    ),
    "pigeonhole": (TWO | DRAWS, [{"groups": "g"}]),
    "dyadic": (
        DYADS,
        [{"psd_fix": False}, {"method": "multiplier"} | DRAWS, {"method": "pigeonhole"} | DRAWS],
    ),
}
LEAST_SQUARES_ONLY = ("HC3", "cluster-crv2", "cluster-hansen", "ccv", "tscb", "pigeonhole")


def usual(family, cov_type, **options):
    return fit(family, cov_type, **TYPES[cov_type][0] | options)


def table(res):
    """The columns of a summary."""
    return flat(res.params, res.bse, res.pvalues, res.conf_int())


def estimates(family, cov_type, **options):
    return table(usual(family, cov_type, **options))


def label(family, cov_type, options):
    return ", ".join([f"{family}: {cov_type}", *(f"{k}={v}" for k, v in options.items())])


def add_estimates(family, cov_type, **options):
    add(label(family, cov_type, options), estimates, family, cov_type, **options)


for family in ("ols", "wls", "absorbed", "absorbed twice, weighted"):
    for cov_type, (_, variants) in TYPES.items():
        for options in [{}, *variants]:
            add_estimates(family, cov_type, **options)

for family in (*LIKELIHOODS, "iv", "absorbed iv"):
    for cov_type in TYPES:
        if cov_type == "ccv-analytic" and family.endswith("iv"):
            add_estimates(family, cov_type, treatment=["z", "z2"])
        elif cov_type not in LEAST_SQUARES_ONLY:
            add_estimates(family, cov_type)

for family in ("ols", "logit", "glm", "iv", "gmm"):
    for cov_type in ("cluster", "twoway", "menzel", *["cluster-crv3"] * (family != "gmm")):
        add_estimates(f"adopted {family}", cov_type)

for family in ("ols of 0/1", "absorbed 0/1", "ols of w alone"):
    add_estimates(family, "ccv")
    for method in ("moments", "rows"):
        for fraction in (1, 0.4):
            add_estimates(family, "tscb", method=method, cluster_fraction=fraction)

add_estimates("adopted ols", "ccv")
add_estimates("arms", "ccv-analytic", treatment="arm")
add_estimates("compliers", "ccv-analytic", treatment="w")
add_estimates("logit", "ccv-analytic", units="home", cluster_fraction=0.4)
add_estimates("logit", "cluster", scaling_factor=2)
for cov_type in ("cluster-crv2", "cluster-crv3", "cluster-hansen"):
    add_estimates("policy", cov_type)
    add_estimates("dummies", cov_type, groups="h")


# What a result offers beyond its summary. These give the type to fit(), as most users do.


def fit_directly(family, cov_type):
    quiet = QUIET if family in LIKELIHOODS else {}
    return MODELS[family](survey()).fit(cov_type=cov_type, cov_kwds={**TYPES[cov_type][0]}, **quiet)


def contrasts(family, cov_type):
    res = fit_directly(family, cov_type)
    one, joint = res.t_test("w - 2 * x = 0.1"), res.f_test("w = 0, x = 0.1")
    found = flat(res.cov_params(), one.effect, one.sd, one.pvalue, one.conf_int(alpha=0.1))
    return found + flat(joint.fvalue, joint.pvalue)


def predictions(family, cov_type):
    return flat(fit_directly(family, cov_type).get_prediction(survey()[:3]).summary_frame())


def margins(family, cov_type, **options):
    return flat(usual(family, cov_type).get_margeff(**options).summary_frame())


def bootstrap(family, cov_type, method):
    draws = usual(family, cov_type).bootstrap
    return flat(draws.conf_int(0.2, method), draws.pvalues(method))


def first_stage(family):
    return flat(usual(family, "cluster").first_stage_fvalue["x"])


def effects(family):
    res = plain(family)
    found = res.rsquared, res.rsquared_within, res.df_resid, res.predict(survey()[:3])
    return flat(*found, res.fixed_effects["g"].sort_index())


for cov_type in TYPES:
    add(f"wls: contrasts, {cov_type}", contrasts, "wls", cov_type)
for family in ("absorbed", "iv", *LIKELIHOODS):
    add(f"{family}: contrasts, cluster-crv3", contrasts, family, "cluster-crv3")
for cov_type in ("cluster", "cluster-crv2", "cluster-hansen", "twoway"):
    add(f"ols: predictions, {cov_type}", predictions, "ols", cov_type)
for family in ("glm", "logit"):
    add(f"{family}: predictions, twoway", predictions, family, "twoway")
for family in ("logit", "probit", "negativebinomial"):
    add(f"{family}: margins", margins, family, "cluster-crv3")
    add(f"{family}: margins at the mean", margins, family, "twoway", at="mean", dummy=True)
for method in ("basic", "percentile", "pivotal", "symmetric"):
    for cov_type in ("menzel", *["tscb", "pigeonhole"] * (method in ("basic", "percentile"))):
        add(f"ols: {method} bootstrap, {cov_type}", bootstrap, "ols", cov_type, method)
for family in ("iv", "absorbed iv"):
    add(f"{family}: first stage", first_stage, family)
for family in ("absorbed", "absorbed twice, weighted"):
    add(f"{family}: fixed effects", effects, family)


# Tests that resample.


@cache
def adoption():
    model = smc.ols("y ~ law + x", panel(), absorb=["g", "t"])
    return model.fit(cov_type="cluster", cov_kwds={"groups": "g"})


def wild(result, hypothesis, **options):
    test = result().wild_test(hypothesis, **{"groups": "g", "n_boot": 199, "rng": 1} | options)
    interval = [] if "," in hypothesis else test.conf_int()
    return flat(test.effect, test.statistic, test.pvalue, test.n_boot, interval)


def permutation(result, treatment, **options):
    test = result().permutation_test(treatment, n_resamples=99, rng=1, **options)
    return flat(test.effect, test.statistic, test.pvalue, test.n_resamples, test.conf_int(0.1))


for family in ("ols", "wls", "absorbed twice, weighted"):
    result = partial(plain, family)
    for weights in ("rademacher", "webb", "mammen"):
        add(f"{family}: wild test, {weights}", wild, result, "w = 0.5", weights=weights)
    add(f"{family}: joint wild test", wild, result, "w = 0.5, x = 0.2")
    add(f"{family}: two-way wild test", wild, result, "w = 0.5", **TWO)
    add(f"{family}: permutation of rows in clusters", permutation, result, "w", **ONE)
add("ols: permutation of rows", permutation, partial(plain, "ols"), "w")
add("ols: wild test, every sign", wild, partial(plain, "ols"), "w = 0.5", groups="h", n_boot=1024)
add("policy: permutation of clusters", permutation, partial(plain, "policy"), "policy", **ONE)
add("panel: permutation", permutation, adoption, "law")
add("panel: wild test", wild, adoption, "law = 0")


# Tables and advice.

COLUMNS = ["estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high", "df"]


def comparison(family, cov_types=None, **options):
    found = smc.compare_se(plain(family), cov_types, **options)
    return flat(found.to_frame()[COLUMNS], found.monte_carlo_error)


def model_comparison(families, cov_types, **options):
    fits = {family: usual(family, "cluster-crv3") for family in families}
    return flat(smc.compare_models(fits, cov_types, **options).to_frame(alpha=0.1)[COLUMNS])


def diagnosis(result, **options):
    """The statistics, then each cluster fraction with its advised type's place in TYPES."""
    found = result().diagnose(**options)
    places = {name: place for place, name in enumerate(TYPES)} | {None: -1}
    advice = [(fraction, places[name]) for fraction, name in sorted(found.cov_types.items())]
    # The release did not look for households, and had no interval of its own to doubt.
    flags = found.flags.keys() - {"shared treatment", "may not cover", "may be too wide"}
    return flat(found.statistics, advice, len(flags), found.clusters)


for family in ("ols", "absorbed"):
    add(f"{family}: compare_se", comparison, family, **ONE, **DRAWS)
    add(f"{family}: compare_se, two ways", comparison, family, **TWO, **DRAWS)
for family in ("logit", "iv"):
    add(f"{family}: compare_se", comparison, family, ["HC1", "cluster", "cluster-jk"], **ONE)
add("wls: compare_se", comparison, "wls", ["cluster-crv2", "cluster-hansen"], **ONE)
add("ols: compare_models", model_comparison, ["ols", "absorbed"], ["HC1", "ccv"], rng=1, keep="w")
add("logit: compare_models", model_comparison, ["wls", "iv", "logit"], None)
for family in ("ols", "wls", "absorbed", "policy", "arms", "compliers", "logit"):
    add(f"{family}: diagnose", diagnosis, partial(plain, family), **ONE)
for options in (TWO, {"cluster_fraction": 0.4}, {"treatment": "x"}, {"units": "home"}):
    add(label("ols", "diagnose", options), diagnosis, partial(plain, "ols"), **ONE | options)
add("panel: diagnose", diagnosis, adoption)


# Experiments.


def trial_fit(formula, estimand, **options):
    return smc.cluster_ate(formula, trial(), groups="g", estimand=estimand, **options)


def cluster_trial(formula, estimand, **options):
    res = trial_fit(formula, estimand, **options)
    return table(res) + flat(res.compare_estimands())


def paired_trial(formula, **options):
    res = smc.paired_ate(formula, trial(), pairs="pair", units="g", **options)
    return table(res) + flat(res.bse_units)


for formula in ("y ~ w", "y ~ w + x", "y ~ C(arm)"):
    for estimand in ("equal", "size", "sample"):
        for options in ({}, {"strata": "stratum", "cluster_sizes": "population"}):
            name = label("trial", f"{formula}, {estimand}", options)
            add(name, cluster_trial, formula, estimand, **options)
for formula, chance in (("y ~ w", 0.4), ("y ~ C(arm)", [0.4, 0.3, 0.3])):
    name = f"trial: {formula}, known probability"
    add(name, cluster_trial, formula, "equal", assignment_probability=chance)
for formula in ("y ~ w", "y ~ w + x"):
    for pair_effects in (False, True):
        name = f"pairs: {formula}, pair_effects={pair_effects}"
        add(name, paired_trial, formula, pair_effects=pair_effects)
stratified = partial(trial_fit, "y ~ w", "equal", strata="stratum")
add("trial: permutation in strata", permutation, stratified, "w")


# Dask.


def on_dask(cov_type, **options):
    build = distributed.wls if "weights" in options else distributed.ols
    model = build("y ~ w + x", dd.from_pandas(survey().drop(columns="arm"), 2), **options)
    return table(model.fit(cov_type=cov_type, cov_kwds={**TYPES[cov_type][0]}))


for cov_type, options in (
    ("ccv", {}),
    ("tscb", {}),
    ("twoway", {"weights": "wt"}),
    ("cluster-crv3", {}),
    ("ccv-analytic", {"absorb": "g"}),
):
    add(label("dask", cov_type, options), on_dask, cov_type, **options)


# Corrections.

ONE_STEP_JACKKNIFE = [
    name
    for name in CATALOGUE
    if name.partition(":")[0] in ITERATED
    and re.search("crv3|-jk|cluster_fraction|margins$|compare_|diagnose", name)
]
"""Corrected since: the release's likelihood jackknife took one Newton step for every cluster. These
are held to the record with the further steps turned off, and in test_refits.py to refits."""
FORMER_ADVICE = ["logit: diagnose"]
"""The release had no CR2 or Hansen's jackknife to advise for a likelihood, so they are hidden."""


if __name__ == "__main__":
    if RECORD.exists():
        raise SystemExit(f"{RECORD} is the record of a release, and is never rewritten.")
    lines = [
        f"{json.dumps(name)}: {json.dumps([float(f'{each:.12g}') for each in figures(name)])}"
        for name in CATALOGUE
    ]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
