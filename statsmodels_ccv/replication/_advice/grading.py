"""Our own study of the advice: fit the type that ``diagnose`` recommends, and see if it covers."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ... import iv2sls, logit, ols
from ..._estimators import COV_TYPES
from ..._typing import Floats, Ints
from .._simulation import Figure, Run, chosen_designs, rate, table
from .scenarios import SCENARIOS

_MODELS: dict[str, Any] = {"ols": ols, "logit": logit, "iv2sls": iv2sls}
_BESIDE = {
    1: ("cluster", "cluster-crv2", "cluster-hansen"),
    2: ("twoway", "twoway-jk", "twoway-hac"),
}
"""The types that the advice is compared with, by the number of cluster columns."""

_NOTES = [
    "'advice' is the type that diagnose recommends in each replicate, fitted with its defaults "
    "and clustered by stratum where it says so. "
    "The types beside it are always used. 'chosen' is how often each was recommended.",
    "'width' is the median width of 95% intervals, over that of the fixed interval that would "
    "cover 95% of these estimates.",
    "Clusters average 30 rows, and a fifth of the errors' variance is shared within them. Uneven "
    "sizes are lognormal with a spread of 0.7 to 1.2. Noisier treated clusters have three times "
    "the spread. A skewed regressor is lognormal and constant in clusters; noisier errors grow "
    "with its root, and much noisier ones in proportion. Persistent period shocks are AR(1) "
    "with 0.7.",
]


def replicate(name: str, rng: np.random.Generator) -> dict[str, Any]:
    """One study's error, the advised type, and the half-width of each type's 95% interval."""
    drawn = SCENARIOS[name](rng)
    absorb = {"absorb": list(drawn.absorb)} if drawn.absorb else {}
    res = _MODELS[drawn.model](drawn.formula, drawn.data, **absorb).fit(disp=0)
    report = res.diagnose(list(drawn.groups), **drawn.known)
    (advice,) = report.cov_types.values()

    @cache
    def half_width(cov_type: str, groups: tuple[str, ...]) -> float:
        given = {"groups": list(groups), **drawn.known}
        options = {key: given[key] for key in given.keys() & COV_TYPES[cov_type].option_names}
        fitted = res.model.fit(cov_type=cov_type, cov_kwds=options, disp=0)
        return np.ptp(fitted.conf_int().loc["w"].to_numpy()) / 2

    beside = [
        name
        for name in _BESIDE[len(drawn.groups)]
        if drawn.model == "ols" or COV_TYPES[name].any_model
    ]
    advised_groups = ("s",) if "small strata" in report.flags else drawn.groups
    return {
        "error": res.params["w"] - drawn.effect,
        "chosen": advice,
        "advice": half_width(advice, advised_groups),
        **{name: half_width(name, drawn.groups) for name in beside},
    }


def _width(half_widths: Floats, errors: Floats) -> Figure:
    """The median width over that of the fixed interval that covers 95%, with a bootstrap error."""

    def ratio(rows: Ints | slice) -> float:
        return np.nanmedian(half_widths[rows]) / np.quantile(errors[rows], 0.95)

    resamples = np.random.default_rng(0).integers(len(errors), size=(50, len(errors)))
    return ratio(slice(None)), float(np.std([ratio(rows) for rows in resamples]))


def _figures(drawn: pd.DataFrame) -> dict[str, dict[str, Figure]]:
    """Each type's coverage and width in one scenario, and how often it was advised."""
    errors = drawn["error"].abs()
    found: dict[str, dict[str, Figure]] = {}
    for name, half_widths in drawn.drop(columns=["error", "chosen"]).items():
        found[str(name)] = {
            "coverage": rate(errors <= half_widths),
            "width": _width(half_widths.to_numpy(), errors.to_numpy()),
        }
    for name in drawn["chosen"].unique():
        found.setdefault(name, {})["chosen"] = rate(drawn["chosen"] == name)
    return found


def advice(run: Run, pattern: str | None) -> pd.DataFrame:
    """The table of the scenarios whose names match a pattern."""
    chosen = chosen_designs(SCENARIOS, pattern, "'trial*', 'two-way*' or 'by row*'")
    results = run.simulate(replicate, dict.fromkeys(SCENARIOS, 100), chosen)
    rows: list[tuple[Any, ...]] = [
        (name, cov_type, quantity, figure, None)
        for name, drawn in results.items()
        for cov_type, figures in _figures(drawn).items()
        for quantity, figure in figures.items()
    ]
    notes = [f"{len(results[chosen[0]]):,} replicates. {_NOTES[0]}", *_NOTES[1:]]
    return table(rows, ["design", "type"], "The advice, graded (simulated; our own study)", notes)
