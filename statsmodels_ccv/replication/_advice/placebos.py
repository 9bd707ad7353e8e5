"""Placebo studies: treatments drawn at random on real outcomes, so that the true effect is 0."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from ..._typing import Floats, Ints
from . import outcomes
from .outcomes import Outcome, rows_of
from .scenarios import Drawn, clustered_errors, first_stage_slope, persistent_series


@dataclass(frozen=True)
class Placebo:
    """A design that draws a treatment on the rows of a real outcome."""

    outcome: Outcome
    assign: Callable[[Generator, pd.DataFrame], Drawn]

    def __call__(self, rng: Generator) -> Drawn:
        return self.assign(rng, rows_of(self.outcome))


def _formula(rows: pd.DataFrame) -> str:
    return "y ~ w + x" if "x" in rows else "y ~ w"


def _within(rows: pd.DataFrame) -> Floats:
    """The outcome of a balanced panel, less the effects of clusters and periods."""
    demeaned = rows["y"] - rows.groupby("g")["y"].transform("mean")
    return (demeaned - demeaned.groupby(rows["t"]).transform("mean")).to_numpy()


def _law(
    rng: Generator,
    rows: pd.DataFrame,
    treated: int,
    together: bool = False,
    model: str = "ols",
    among: Ints | None = None,
) -> Drawn:
    """A law that some clusters adopt for good, in the middle half of their own periods.

    They are drawn from all clusters, or from those ``among``. Each has its own date, unless they
    adopt ``together``.
    """
    g = rows["g"].to_numpy()
    count = g.max() + 1
    adopters = rng.choice(count if among is None else among, treated, replace=False)
    period = rows.groupby("g")["t"].rank(method="dense") - 1
    elapsed = period / period.groupby(g).transform("max")
    dates = rng.uniform(0.25, 0.75, count)
    started = elapsed >= (dates[0] if together else dates[g])
    data = rows.assign(w=1.0 * (np.isin(g, adopters) & started))
    known = {"cluster_fraction": 1, "treatment": "w"}
    return Drawn(data, 0, _formula(rows), model, absorb=("g", "t"), known=known)


def _law_in_small_states(rng: Generator, rows: pd.DataFrame, treated: int) -> Drawn:
    """A law that only some of the ten smallest states adopt. Their outcomes are the noisiest.

    Small states may share a trend, which would be a true coefficient other than 0. So each state's
    outcome, less the effects of states and years, is given a random sign.
    """
    populations = rows.groupby("g")["population"].mean()
    signs = rng.choice([-1, 1], len(populations))
    flipped = rows[["g", "t"]].assign(y=_within(rows) * signs[rows["g"]])
    return _law(rng, flipped, treated, among=populations.nsmallest(10).index.to_numpy())


def _trial(
    rng: Generator, rows: pd.DataFrame, treated: int, sampled: int | None = None, model: str = "ols"
) -> Drawn:
    """A trial that treats whole clusters, among all in the data or so many ``sampled`` ones."""
    order = rng.permutation(rows["g"].max() + 1)
    data = rows[rows["g"].isin(order[:sampled])]
    data = data.assign(w=1.0 * data["g"].isin(order[:treated]))
    return Drawn(data, 0, _formula(rows), model)


def _stratified_trial(rng: Generator, rows: pd.DataFrame, n_strata: int) -> Drawn:
    """A trial for ``cluster_ate`` that treats half of each stratum.

    The strata are quantiles of the clusters' mean covariate.
    """
    stratum = pd.qcut(rows.groupby("g")["x"].mean(), n_strata, labels=False).to_numpy()
    lottery = pd.Series(rng.random(len(stratum))).groupby(stratum).rank(pct=True).to_numpy()
    g = rows["g"].to_numpy()
    data = rows[["y", "g"]].assign(w=1.0 * (lottery[g] <= 0.5), s=stratum[g])
    design = {"groups": "g", "estimand": "size", "strata": "s"}
    return Drawn(data, model="cluster_ate", known={}, design=design)


def _instrument(rng: Generator, rows: pd.DataFrame, f: float) -> Drawn:
    """A random instrument for each cluster, with a first-stage F of very roughly ``f``.

    The regressor is built from the outcome, so it is endogenous, and has no effect.
    """
    g, y = rows["g"].to_numpy(), rows["y"].to_numpy()
    z = rng.normal(size=g.max() + 1)[g]
    errors = 0.8 * (y - y.mean()) / y.std() + 0.6 * clustered_errors(rng, g)
    data = rows.assign(w=first_stage_slope(g, f) * z + errors, z=z)
    return Drawn(data, formula="y ~ [w ~ z]", model="iv2sls")


def _panel_instrument(rng: Generator, rows: pd.DataFrame, slope: float) -> Drawn:
    """A random, persistent instrument in a balanced panel, with a regressor as in `_instrument`."""
    g, period = rows["g"].to_numpy(), pd.factorize(rows["t"], sort=True)[0]
    z, noise = persistent_series(rng, 0.8, 2, g.max() + 1, period.max() + 1)[:, g, period]
    y = _within(rows)
    data = rows.assign(w=slope * z + 0.8 * y / y.std() + 0.6 * noise, z=z)
    return Drawn(data, formula="y ~ [w ~ z]", model="iv2sls", absorb=("g", "t"))


def _of(outcome: Outcome, assign: Callable[..., Drawn], **settings: object) -> Placebo:
    return Placebo(outcome, partial(assign, **settings))


PLACEBOS = {
    "placebo law, 1 of 27, organ donors": _of(outcomes.ORGAN_DONORS, _law, treated=1),
    "placebo law, 1 of 50, homicide": _of(outcomes.HOMICIDE, _law, treated=1),
    "placebo law, 2 of 51, violent crime": _of(outcomes.VIOLENT_CRIME, _law, treated=2),
    "placebo law, 3 of 46, cigarettes": _of(outcomes.CIGARETTES, _law, treated=3, together=True),
    "placebo law, 5 of 48, road death rate": _of(outcomes.ROAD_DEATH_RATE, _law, treated=5),
    "placebo law, 12 of 48, unemployment": _of(
        outcomes.UNEMPLOYMENT, _law, treated=12, together=True
    ),
    "placebo law, 25 of 51, property crime": _of(outcomes.PROPERTY_CRIME, _law, treated=25),
    "placebo law, 2 small of 51, murder": _of(outcomes.MURDER, _law_in_small_states, treated=2),
    "placebo law, 5 small of 46, cigarettes": _of(
        outcomes.CIGARETTES, _law_in_small_states, treated=5
    ),
    "placebo law, 3 of 140, unbalanced firms": _of(outcomes.EMPLOYMENT, _law, treated=3),
    "placebo law, 2 of 51, workers": _of(outcomes.JOB_TENURE, _law, treated=2),
    "placebo law, 25 of 51, workers": _of(outcomes.JOB_TENURE, _law, treated=25),
    "placebo Poisson, 2 of 48, road deaths": _of(
        outcomes.ROAD_DEATHS, _law, treated=2, model="poisson"
    ),
    "placebo Poisson, 5 of 48, teenagers": _of(
        outcomes.TEENAGE_ROAD_DEATHS, _law, treated=5, model="poisson"
    ),
    "placebo Poisson, 24 of 48, road deaths": _of(
        outcomes.ROAD_DEATHS, _law, treated=24, model="poisson"
    ),
    "placebo trial, 10 of 20 classes": _of(outcomes.LANGUAGE, _trial, treated=10, sampled=20),
    "placebo trial, 22 of 45 counties": _of(outcomes.READING, _trial, treated=22),
    "placebo trial, 65 schools in 4 strata": _of(outcomes.EXAMS, _stratified_trial, n_strata=4),
    "placebo logit, 22 of 44 villages": _of(outcomes.INSURANCE, _trial, treated=22, model="logit"),
    "placebo logit, 6 of 60 districts": _of(
        outcomes.CONTRACEPTION, _trial, treated=6, model="logit"
    ),
    "placebo instrument, weak, 45 counties": _of(outcomes.READING, _instrument, f=3),
    "placebo instrument, panel of 90 counties": _of(
        outcomes.COUNTY_CRIME, _panel_instrument, slope=0.35
    ),
}
"""Each design by its name. They follow the simulated ones, and new ones go at the end."""
