"""Finite populations for the studies that the paper lacks: arms, doses, instruments and more."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from zlib import crc32

import numpy as np
import pandas as pd

from .._typing import Floats, Ints

MEAN_SIZES = {15: 100, 50: 100, 500: 20}
"""The rows sampled from an average cluster, by the number of clusters."""

_DOSE_MEANS, _DOSE_SPREADS = 0.5, 0.2
"""How much the clusters differ in their mean dose, and in the log of its spread."""


@dataclass(frozen=True)
class Study:
    """One design: what is assigned, and how the population is sampled."""

    kind: str
    """The kind of treatment or outcome, such as "two arms", "dose" or "logit"."""
    effects: bool
    """Whether the model has cluster fixed effects. With them, "logit" is a Poisson model."""
    n_clusters: int
    uneven: bool
    """Whether the clusters' sizes are lognormal, and not uniform."""
    q: float
    """The share of the population's clusters that is sampled."""

    def __str__(self) -> str:
        kind = "Poisson" if self.kind == "logit" and self.effects else self.kind
        sizes = f"{self.n_clusters} {'uneven' if self.uneven else 'even'}"
        if self.effects:
            kind += ", fixed effects"
        return f"{kind}; {sizes}; q = {self.q:g}"

    @property
    def is_survey(self) -> bool:
        """Whether it has a covariate and weights, and samples a fifth of each cluster."""
        return self.kind.endswith("survey")

    @property
    def has_dose(self) -> bool:
        return self.kind in ("dose", "dose, survey")

    @property
    def has_instrument(self) -> bool:
        return self.kind in ("instrument", "continuous instrument")

    @property
    def p(self) -> float:
        """The share of a cluster's units that is sampled."""
        return 0.2 if self.is_survey else 1


@dataclass(frozen=True)
class Population:
    """Units with their potential outcomes, sorted by cluster."""

    units: pd.DataFrame
    """A row for each unit. Given treatments w and v, its outcome is y0 + first w + second v."""
    starts: Ints
    """Where each cluster starts, and where the last ends."""
    effect: float
    """What the coefficient of w estimates."""
    covariate_slope: float
    """What a survey's coefficient of x estimates; NaN for other studies."""


@lru_cache(maxsize=2)
def population(study: Study, seed: int) -> Population:
    """A study's population. Each has its own, which depends on the seed and the study's name."""
    rng = np.random.default_rng([seed, crc32(str(study).encode())])
    count = round(study.n_clusters / study.q)
    relative = rng.lognormal(-0.72, 1.2, count) if study.uneven else rng.uniform(0.5, 1.5, count)
    sizes = np.round(np.maximum(MEAN_SIZES[study.n_clusters] * relative, 4) / study.p).astype(int)
    g = np.repeat(np.arange(count), sizes)
    new_home = (rng.random(len(g)) < 0.25) | (np.diff(g, prepend=-1) > 0)
    home = np.cumsum(new_home) - 1 if study.kind == "households" else np.arange(len(g))

    def shared(scale: float, by: Ints = g) -> Floats:
        return rng.normal(0, scale, by[-1] + 1)[by]

    x = shared(0.5) + rng.normal(size=len(g))
    weights = np.ones(len(g))
    covariate_effect = np.zeros(len(g))
    if study.is_survey:
        weights = np.exp(shared(0.3) + 0.5 * rng.normal(size=len(g)))
        covariate_effect = x
    y0 = shared(0.5) + covariate_effect + shared(0.7, home) + rng.normal(0, 0.7, len(g))
    first = 0.5 + shared(0.5)
    second = shared(0.5)
    units = pd.DataFrame({"g": g, "home": home, "x": x, "weights": weights})

    counts = weights  # How much each unit counts in the average effect.
    if study.effects:  # Then a unit counts for what it can differ from the rest of its cluster.
        counts = weights * (1 - np.bincount(home)[home] / (study.p * sizes[g]))
    if study.has_dose:
        mean_curvature = 0 if study.is_survey else 0.1
        second = 0.4 * (second - np.average(second, weights=counts)) + mean_curvature
    elif study.has_instrument:
        strength = np.clip(0.6 + shared(0.15), 0.1, 0.9)
        complies = 1.0 * (rng.random(len(g)) < strength)
        if study.kind == "instrument":
            units = units.assign(first_stage=complies, w0=(1 - complies) * (y0 > 0.5))
        else:
            units = units.assign(first_stage=strength, w0=y0 / 2)
        counts = counts * units["first_stage"].to_numpy()
    effect = float(np.average(first, weights=counts))
    if study.kind == "logit":
        y0, first, effect = _discrete_outcomes(rng, y0, y0 + first, counts, study.effects)
    units = units.assign(y0=y0, first=first, second=second)
    slope = _covariate_slope(study, units) if study.is_survey else np.nan
    return Population(units, np.r_[0, np.cumsum(sizes)], effect, slope)


def _discrete_outcomes(
    rng: np.random.Generator, index_0: Floats, index_1: Floats, counts: Floats, poisson: bool
) -> tuple[Floats, Floats, float]:
    """The untreated outcome, its change, and the log of the ratio of means or of odds."""
    indexes = np.array([index_0, index_1])
    outcomes = 1.0 * (rng.poisson(np.exp(1 + indexes / 2)) if poisson else indexes > 0.5)
    means = np.average(outcomes, axis=1, weights=counts)
    links = np.log(means if poisson else means / (1 - means))
    return outcomes[0], outcomes[1] - outcomes[0], float(links[1] - links[0])


def _covariate_slope(study: Study, units: pd.DataFrame) -> float:
    """The covariate's slope in the population's weighted regression of the expected outcome."""
    mean_square = _DOSE_MEANS**2 + np.exp(2 * _DOSE_SPREADS**2)
    mean_w_and_v = (0, mean_square) if study.has_dose else (1 / 3, 1 / 3)
    expected = units["y0"] + units[["first", "second"]] @ np.array(mean_w_and_v)
    by = units["g"].to_numpy() if study.effects else np.zeros(len(units), dtype=int)
    weights = units["weights"].to_numpy()
    x = units["x"] - (np.bincount(by, weights * units["x"]) / np.bincount(by, weights))[by]
    return float((weights * x) @ expected / ((weights * x) @ x))


def draw(study: Study, everyone: Population, rng: np.random.Generator) -> pd.DataFrame:
    """One sample of clusters and units, with their treatments and outcomes.

    Each cluster draws its own distribution of treatments. w is the treatment, v a second arm or
    the dose's square, and z the instrument.
    """
    chosen = rng.permutation(len(everyone.starts) - 1)[: study.n_clusters]
    firsts, sizes = everyone.starts[chosen], np.diff(everyone.starts)[chosen]
    positions = np.repeat(firsts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
    sampled = rng.random(len(positions)) < study.p
    rows = everyone.units.iloc[positions[sampled]]
    g = np.repeat(np.arange(len(chosen)), sizes)[sampled]

    def arms(count: int) -> Ints:
        """Each row's arm, out of ``count``. A household is assigned as one."""
        odds = np.cumsum(rng.lognormal(0, 0.45, (len(chosen), count)), axis=1)
        home = np.unique(rows["home"], return_inverse=True)[1]
        return np.sum(rng.random(len(g))[home, None] > (odds / odds[:, -1:])[g], axis=1)

    def dose() -> Floats:
        noise = rng.gamma(4, 0.5, len(g)) - 2 if study.is_survey else rng.normal(size=len(g))
        means = rng.normal(0, _DOSE_MEANS, len(chosen))
        return means[g] + rng.lognormal(0, _DOSE_SPREADS, len(chosen))[g] * noise

    z = v = np.zeros(len(g))
    if study.has_dose:
        w = dose()
        v = w**2
    elif study.has_instrument:
        z = arms(2) if study.kind == "instrument" else dose()
        w = (rows["w0"] + rows["first_stage"] * z).to_numpy()
    elif study.kind.startswith("three arms"):
        arm = arms(3)
        w, v = 1.0 * (arm == 1), 1.0 * (arm == 2)
    else:
        w = arms(2)
        second_treatment = arms(2)  # It is drawn in any case, which fixes the figures of a seed.
        v = second_treatment if study.kind == "crossed" else np.zeros_like(w)
    return rows.assign(w=w, v=v, z=z, y=rows["y0"] + rows["first"] * w + rows["second"] * v)
