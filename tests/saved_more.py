"""A second set of saved results, of kinds that the first set lacks.

``python -m tests.saved_more`` adds the file for today's format and this statsmodels, and refuses to
overwrite one. test_saved_formats.py reads them with the others.
"""

import lzma
import pickle
import warnings

import dask.dataframe as dd
import numpy as np

import statsmodels_ccv as smc
from statsmodels_ccv import distributed

from .support import simulate
from .test_many_effects import without_columns
from .test_saved_formats import FOLDER, FORMAT_VERSION, PANDAS, STATSMODELS, figures


def small_study():
    """Ten clusters g, with homes inside them, and a trial's classes in two strata."""
    data = simulate(n=200, n_g=10, n_h=10)
    return data.assign(
        binary=1.0 * (data.y > data.y.median()),
        count=np.round(np.exp(data.y / 2)),
        alone=1.0 * (data.g == 0),
        home=data.groupby(["g", "w"]).cumcount() // 2 + 100 * (2 * data.g + data.w.astype(int)),
        band=np.digitize(data.x + np.random.default_rng(1).normal(size=len(data)), [-1, 1]),
        room=data.index // 5,
        treated=data.index // 5 % 2,
        stratum=data.index // 100,
    )


def fit(model, cov_type, groups="g", **options):
    return model.fit(cov_type=cov_type, cov_kwds={"groups": groups, **options})


def kinds_since_format_4(data):
    places = {"coordinates": ["g", "h"], "cutoff": 200, "kernel": "bartlett"}
    with without_columns():
        many_effects = fit(smc.ols("y ~ w + x | h + band", data), "cluster-crv2")
    return {
        "absorbed poisson": fit(smc.poisson("count ~ w + x | g + h", data), "cluster-hansen"),
        "absorbed logit": fit(smc.logit("binary ~ w + x | h", data), "cluster-crv3"),
        "absorbed probit": fit(smc.probit("binary ~ w + x | h", data), "cluster"),
        "absorbed glm": fit(smc.glm("y ~ w + x | g", data, var_weights="wt"), "cluster-crv2"),
        "probit": fit(smc.probit("binary ~ w + x", data), "cluster-crv2"),
        "glm": fit(smc.glm("y ~ w + x", data), "cluster-hansen"),
        "varying slopes": fit(smc.ols("y ~ w", data, absorb="g[x]"), "cluster"),
        "effects that are not columns": many_effects,
        "conley": smc.ols("y ~ w + x", data).fit(cov_type="conley", cov_kwds=places),
        "blocks": fit(smc.ols("y ~ w + x", data), "twoway-jk", ["g", "h"], blocks=5),
        "weak instrument": fit(smc.iv2sls("y ~ w + [x ~ wt]", data), "cluster"),
        "weighted dask": fit(
            distributed.wls("y ~ w + x", dd.from_pandas(data, 2), weights="wt"), "cluster"
        ),
    }


def more_kinds(data):
    def logit(cov_type, **options):
        return smc.logit("binary ~ w + x", data).fit(disp=0, cov_type=cov_type, cov_kwds=options)

    results = {
        "one cluster identifies": fit(smc.ols("y ~ w + x + alone", data), "cluster-crv3"),
        "zero variance": fit(smc.ols("y ~ C(g)", data), "cluster"),
        "scaled logit": logit("cluster", groups="g", scaling_factor=2),
        "two-way jackknife logit": logit("twoway-jk", groups=["g", "h"]),
        "units": fit(smc.ols("y ~ w + x", data), "ccv-analytic", units="home"),
        "factor instruments": fit(smc.iv2sls("y ~ w + [x ~ C(band)]", data), "cluster-crv3"),
    }
    emptied = {
        "strata": smc.cluster_ate(
            "y ~ treated", data, groups="room", estimand="size", strata="stratum"
        ),
        "dask": fit(
            distributed.ols("y ~ w + C(band)", dd.from_pandas(data, 2), absorb="h"), "cluster"
        ),
        "logit": logit("cluster-crv3", groups="g"),
    }
    for name, res in emptied.items():
        res.compare_se()
        res.remove_data()
        results[f"{name}, data removed"] = res
    return results


if __name__ == "__main__":
    warnings.simplefilter("ignore", smc.ClusterWarning)  # Some of the fits are meant to warn.
    frame = small_study()
    fits = more_kinds(frame) | kinds_since_format_4(frame)
    saved = pickle.dumps(
        (frame, fits, {name: figures(name, res, frame) for name, res in fits.items()})
    )
    path = FOLDER / f"format-{FORMAT_VERSION}-{STATSMODELS}-pandas-{PANDAS}-more.pickle.xz"
    with path.open("xb") as file:
        file.write(lzma.compress(saved))
