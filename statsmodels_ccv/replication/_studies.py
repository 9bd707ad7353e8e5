"""Our own study of ccv-analytic in the designs that it adds to the paper's."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import ResultsWrapper

from .. import WLS, iv2sls
from .._adapters.models.likelihood import Logit, Poisson
from .._warnings import quietly
from ._populations import MEAN_SIZES, Study, draw, population
from ._simulation import Figure, rate, ratio_to_spread

_TREATMENTS = {
    "two arms": ["w"],
    "three arms": ["w", "v"],
    "crossed": ["w", "v"],
    "dose": ["w"],
    "instrument": ["z"],
    "continuous instrument": ["z"],
    "logit": ["w"],
    "households": ["w"],
    "three arms, survey": ["w", "v"],
    "dose, survey": ["w"],
}
"""The columns that each kind of study assigns."""

_GRID = product(_TREATMENTS, (False, True), MEAN_SIZES, (False, True), (1, 0.5, 0.1))
STUDIES = {
    str(study): study
    for study in (Study(*each) for each in _GRID)
    if not (study.kind == "logit" and study.effects and study.n_clusters == 500)  # Too slow.
}
NOTE = (
    "Designs named 'kind; clusters; q' are for ccv-analytic alone, each in its own population. "
    "Clusters average 100 rows, or 20 where there are 500; even ones vary by half of that, and "
    "uneven ones are lognormal with a spread of 1.2. Doses have curved effects. A survey has a "
    "covariate, weights and p = 0.2, and its dose is skewed. 'warned' is the share of fits with a "
    "warning."
)


def _fit(study: Study, rows: pd.DataFrame) -> tuple[ResultsWrapper, int]:
    """The fit with ccv-analytic, and the position of the treatment's coefficient.

    Arrays are used where they can be, since they are faster than formulas.
    """
    y, g = rows["y"].to_numpy(), rows["g"].to_numpy()
    treatment = _TREATMENTS[study.kind]
    options: dict[str, object] = {
        "groups": g,
        "cluster_fraction": study.q,
        "unit_fraction": study.p,
    }
    options["units"] = rows["home"].to_numpy() if study.kind == "households" else None
    choice: dict[str, Any] = {"cov_type": "ccv-analytic", "cov_kwds": options}
    absorb = g if study.effects else None
    if treatment == ["z"]:
        options["treatment"] = "z"
        return iv2sls("y ~ [w ~ z]", rows, absorb=absorb).fit(**choice), -1
    options["treatment"] = [f"x{j + 1}" for j in range(len(treatment))]
    regressors = [*treatment, "x"] if study.is_survey else treatment
    x = np.column_stack([rows[name] for name in regressors])
    if study.kind == "logit" and study.effects:
        model = Poisson(y, np.column_stack([x, g[:, None] == np.unique(g)]), check_rank=False)
        return model.fit(np.r_[0, np.ones(study.n_clusters)], disp=0, **choice), 0
    x = np.column_stack([x, np.ones(len(y))])
    if study.kind == "logit":
        return Logit(y, x).fit(disp=0, **choice), 0
    return WLS(y, x, rows["weights"].to_numpy(), absorb=absorb).fit(**choice), 0


def replicate(seed: int, name: str, rng: np.random.Generator) -> dict[str, float]:
    """One sample's error and standard error, and whether it was covered or warned of."""
    study = STUDIES[name]
    everyone = population(study, seed)
    with quietly() as warnings:
        res, j = _fit(study, draw(study, everyone, rng))
    low, high = np.transpose(np.asarray(res.conf_int()))
    x = len(_TREATMENTS[study.kind]) if study.is_survey else 0  # Only a survey has a covariate.
    return {
        "error": np.asarray(res.params)[j] - everyone.effect,
        "se": np.asarray(res.bse)[j],
        "covered": low[j] <= everyone.effect <= high[j],
        "covariate covered": low[x] <= everyone.covariate_slope <= high[x],
        "warned": bool(warnings),
    }


def figures(name: str, drawn: pd.DataFrame) -> dict[str, Figure]:
    """A study's quantities, from its replicates."""
    found = {
        "coverage": rate(drawn["covered"]),
        "se / spread": ratio_to_spread(drawn["se"], drawn["error"]),
        "warned": rate(drawn["warned"]),
    }
    if STUDIES[name].is_survey:
        found["covariate's coverage"] = rate(drawn["covariate covered"])
    return found
