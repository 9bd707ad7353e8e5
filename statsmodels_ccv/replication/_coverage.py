"""Our own study of how well each estimator is calibrated in a finite population."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from .. import WLS
from .._typing import Keywords
from . import _studies
from ._simulation import Figure, Run, chosen_designs, rate, ratio_to_spread, table

TYPES = ["HC1", "cluster", "cluster-crv3", "ccv", "ccv-analytic", "tscb"]


@dataclass(frozen=True)
class Design:
    """A population with a binary treatment, how it is sampled, and the model that is fitted."""

    n_clusters: int = 50
    size: int = 200
    """The mean number of rows sampled from a cluster."""
    q: float = 1
    """The share of the population's clusters that is sampled."""
    p: float = 1
    """The share of their units that is sampled."""
    covariate: bool = False
    weights: bool = False
    fixed_effects: bool = False
    binary: bool = False


DESIGNS = {
    "baseline": Design(),
    "p = 0.1": Design(p=0.1),
    "q = 0.5": Design(q=0.5),
    "q = 0.1": Design(q=0.1),
    "covariate": Design(covariate=True),
    "weights": Design(weights=True),
    "fixed effects": Design(fixed_effects=True),
    "fixed effects, weights": Design(fixed_effects=True, weights=True),
    "fixed effects, q = 0.5": Design(fixed_effects=True, q=0.5),
    "15 clusters": Design(n_clusters=15),
    "small clusters": Design(n_clusters=500, size=6),
    "small clusters, fixed effects": Design(n_clusters=500, size=6, fixed_effects=True),
    "binary outcome": Design(binary=True),
}


@cache
def _population(design: Design, seed: int) -> tuple[pd.DataFrame, float]:
    """Both potential outcomes of every unit, and their mean difference."""
    rng = np.random.default_rng(seed)
    count = round(design.n_clusters / design.q)
    sizes = np.round(design.size / design.p * rng.uniform(0.5, 1.5, count)).astype(int)
    g = np.repeat(np.arange(count), sizes)

    def by_cluster(scale: float) -> np.ndarray:
        return rng.normal(0, scale, count)[g]

    x = by_cluster(0.5) + rng.normal(size=len(g))
    slope = 1 if design.covariate else 0
    y0 = by_cluster(0.5) + slope * x + rng.normal(size=len(g))
    y1 = y0 + 0.5 + by_cluster(0.5) + 0.3 * slope * x
    if design.binary:
        y0, y1 = 1.0 * (y0 > 0.5), 1.0 * (y1 > 0.5)
    weights = np.ones(len(g))
    if design.weights:
        weights = np.exp(by_cluster(0.3) + 0.5 * rng.normal(size=len(g)))
    frame = pd.DataFrame({"g": g, "x": x, "y0": y0, "y1": y1, "weights": weights})
    return frame, float(np.average(y1 - y0, weights=weights))


def replicate(seed: int, name: str, rng: np.random.Generator) -> dict[str, float]:
    """One sample's error and each type's standard error. ``seed`` fixes the population."""
    if name in _studies.STUDIES:
        return _studies.replicate(seed, name, rng)
    design = DESIGNS[name]
    population, effect = _population(design, seed)
    everyone = population["g"].to_numpy()
    drawn = rng.permutation(everyone[-1] + 1) < design.n_clusters
    rows = population[drawn[everyone] & (rng.random(len(everyone)) < design.p)]
    g = rows["g"].to_numpy()
    w = rng.random(len(g)) < special.expit(rng.normal(0, 0.6, len(drawn)))[g]
    covariates = [rows["x"]] if design.covariate else []
    x = np.column_stack([np.ones(len(g)), *covariates, w])
    y = np.where(w, rows["y1"], rows["y0"])
    res = WLS(y, x, rows["weights"].to_numpy(), absorb=g if design.fixed_effects else None).fit()
    options: Keywords = {
        "cluster_fraction": design.q,
        "unit_fraction": design.p,
        "n_boot": 199,
        "progress": False,
        "rng": rng,
    }
    return {"error": res.params[-1] - effect, **res.compare_se(groups=g, **options).bse.iloc[-1]}


def _figures(name: str, drawn: pd.DataFrame) -> dict[str, dict[str, Figure]]:
    """Each type's coverage and standard error in one design, from its replicates."""
    if name in _studies.STUDIES:
        return {"ccv-analytic": _studies.figures(name, drawn)}
    found = {}
    for cov_type in TYPES:
        used = drawn.dropna(subset=cov_type)
        if len(used) > 1:
            df = np.inf if cov_type == "HC1" else DESIGNS[name].n_clusters - 1
            found[cov_type] = {
                "coverage": rate(abs(used["error"]) <= stats.t.ppf(0.975, df) * used[cov_type]),
                "se / spread": ratio_to_spread(used[cov_type], used["error"]),
            }
    return found


def coverage(run: Run, pattern: str | None) -> pd.DataFrame:
    """The table of the designs whose names match a pattern."""
    counts = dict.fromkeys(DESIGNS, 800) | dict.fromkeys(_studies.STUDIES, 50)
    chosen = chosen_designs(counts, pattern, "'baseline', 'dose*' or '*; 50 even; *'")
    results = run.simulate(partial(replicate, run.seed), counts, chosen)
    rows: list[tuple[Any, ...]] = [
        (name, cov_type, quantity, figure, None)
        for name, drawn in results.items()
        for cov_type, figures in _figures(name, drawn).items()
        for quantity, figure in figures.items()
    ]
    sizes = " or ".join(f"{n:,}" for n in dict.fromkeys(map(len, results.values())))
    notes = [
        f"{sizes} replicates; 95% t intervals for the population's average effect. "
        "Baseline: all 50 clusters, of 100 to 300 units; the clusters' means and effects have a "
        "spread of 0.5, units' noise 1, and the log-odds of treatment 0.6. Small clusters: 500, "
        "of 3 to 9 units.",
        "tscb is left out where clusters lack an arm. ccv-analytic is our own estimator.",
        _studies.NOTE,
    ]
    return table(
        rows,
        ["design", "type"],
        "Calibration in a finite population (simulated; our own study)",
        notes,
    )
