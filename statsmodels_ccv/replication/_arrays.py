"""Inference on the mean of a two-way array, in the designs that Menzel (2021) discusses."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .. import OLS
from .._typing import CovType, Keywords
from ._simulation import Run, rate, ratio_to_spread, table

SIDE = 30
DESIGNS = {
    "additive": lambda a, g, e: a + g + e,
    "independent": lambda a, g, e: e,
    "weak": lambda a, g, e: 0.2 * (a + g) + e,
    "multiplicative": lambda a, g, e: a * g + 0.3 * e,
    "skewed": lambda a, g, e: np.exp(a) - np.exp(0.5) + 0.2 * g + e,
}
"""Each has mean 0, given standard normal row effects a, column effects g and noise e."""

_TYPES: dict[str, tuple[CovType, Keywords]] = {
    "twoway": ("twoway", {}),
    "pigeonhole": ("pigeonhole", {}),
    **{
        f"menzel {name}": ("menzel", {"variant": name})
        for name in ("no-selection", "selection", "conservative")
    },
}
_INTERVALS = ("basic", "pivotal", "symmetric")


def replicate(design: str, rng: np.random.Generator) -> dict[str, float]:
    """One array's error, each method's standard error, and whether each interval covers 0."""
    y = DESIGNS[design](
        rng.normal(size=(SIDE, 1)), rng.normal(size=SIDE), rng.normal(size=(SIDE, SIDE))
    )
    res = OLS(y.ravel(), np.ones(y.size)).fit()
    groups = list(np.indices(y.shape).reshape(2, -1))
    found = {"error": res.params[0]}
    for name, (cov_type, options) in _TYPES.items():
        draws: Keywords = {} if cov_type == "twoway" else {"n_boot": 199, "rng": rng}
        other = res.get_robustcov_results(cov_type, groups=groups, **options, **draws)
        found[name] = other.bse[0]
        found[f"{name}: t"] = other.pvalues[0] > 0.05
        if cov_type == "menzel":
            pvalues = other.bootstrap.pvalues
            found |= {f"{name}: {each}": pvalues(each).iloc[0] > 0.05 for each in _INTERVALS}
    return found


def menzel(run: Run) -> pd.DataFrame:
    """The table of each method's standard error and coverage in each design."""
    rows: list[tuple[Any, ...]] = []
    for design, drawn in run.simulate(replicate, dict.fromkeys(DESIGNS, 2000)).items():
        for name in _TYPES:
            limit = np.sqrt(3) if (design, name) == ("independent", "pigeonhole") else None
            rows.append(
                (design, name, "se / spread", ratio_to_spread(drawn[name], drawn["error"]), limit)
            )
            methods = [each for each in ("t", *_INTERVALS) if f"{name}: {each}" in drawn]
            rows += [
                (design, name, f"coverage {each}", rate(drawn[f"{name}: {each}"]), None)
                for each in methods
            ]
    notes = [
        f"The mean of a {SIDE} by {SIDE} array; {len(drawn):,} replicates, each with 199 draws; "
        "95% intervals.",
        "additive: a + g + e. independent: e. weak: 0.2 (a + g) + e. multiplicative: a g + 0.3 e. "
        "skewed: lognormal a, + 0.2 g + e. The scales are our choice.",
        "The only published figure is a limit: the pigeonhole triples the variance of "
        "independent rows.",
    ]
    return table(
        rows, ["design", "method"], "Two-way clustering and Menzel's bootstrap (simulated)", notes
    )
