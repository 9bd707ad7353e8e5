"""The simulated studies on which the advice of ``diagnose`` is graded."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import signal

from ..._typing import Floats, Ints, Keywords
from .._populations import Study, draw, population
from .._simulation import N_SEEDS


@dataclass(frozen=True)
class Drawn:
    """One study. The coefficient of ``w`` is to be estimated."""

    data: pd.DataFrame
    effect: float = 0
    """The true coefficient."""
    formula: str = "y ~ w"
    model: str = "ols"
    """The name of the public function that takes the formula."""
    absorb: tuple[str, ...] = ()
    groups: tuple[str, ...] = ("g",)
    known: Keywords = field(default_factory=lambda: {"cluster_fraction": 0.01})
    """What its author would tell ``diagnose``."""
    design: Keywords = field(default_factory=dict)
    """For ``cluster_ate`` and ``paired_ate``, the arguments that declare the experiment."""


def _clusters(rng: Generator, count: int, spread: float) -> Ints:
    """Each row's cluster. Sizes are lognormal, with a mean near 30."""
    sizes = np.ceil(30 * rng.lognormal(-(spread**2) / 2, spread, count)) + 1
    return np.repeat(np.arange(count), sizes.astype(int))


def clustered_errors(rng: Generator, g: Ints) -> Floats:
    """Each row's error. A fifth of its variance is shared within its cluster."""
    return rng.normal(0, 0.5, g.max() + 1)[g] + rng.normal(size=len(g))


def _trial(
    rng: Generator, count: int, treated: int, spread: float = 0.2, noisier: float = 1
) -> Drawn:
    """A trial that treats whole clusters, with no effect.

    ``spread`` is that of the clusters' log sizes. The errors of treated rows are ``noisier`` times
    as large.
    """
    g = _clusters(rng, count, spread)
    w = 1.0 * (g < treated)
    return Drawn(pd.DataFrame({"y": clustered_errors(rng, g) * noisier**w, "w": w, "g": g}))


def _logit(rng: Generator, count: int, treated: int, spread: float) -> Drawn:
    """A trial whose outcome is binary."""
    drawn = _trial(rng, count, treated, spread)
    return replace(drawn, data=drawn.data.eval("y = 1.0 * (y > 0)"), model="logit")


def _instrumented(rng: Generator, count: int, treated: int, spread: float) -> Drawn:
    """A trial in which rows with low errors tend to refuse the treatment that z offers."""
    data = _trial(rng, count, treated, spread).data.eval("z = w")
    data["w"] = data["z"] * (data["y"] + rng.normal(size=len(data)) > -1)
    return Drawn(data, formula="y ~ [w ~ z]", model="iv2sls")


def _skewed(rng: Generator, count: int, power: float) -> Drawn:
    """A lognormal regressor that is constant in clusters. Errors grow with its ``power``."""
    g = _clusters(rng, count, 0.7)
    w = rng.lognormal(size=count)[g]
    return Drawn(pd.DataFrame({"y": clustered_errors(rng, g) * w**power, "w": w, "g": g}))


def _dominant(rng: Generator, count: int) -> Drawn:
    """The first cluster holds half of the rows, and the slope differs between clusters."""
    g = _clusters(rng, count - 1, 0.2)
    g = np.r_[0 * g, g + 1]
    w = clustered_errors(rng, g)
    y = clustered_errors(rng, g) + w * rng.normal(0, 0.2, count)[g]
    return Drawn(pd.DataFrame({"y": y, "w": w, "g": g}))


def _strata(rng: Generator, count: int, size: int) -> Drawn:
    """Half of each stratum's clusters are treated. The model has the strata's effects."""
    g = _clusters(rng, count * size, 0.5)
    s, w = g // size, 1.0 * (g % 2)
    y = clustered_errors(rng, g) + rng.normal(size=count)[s] + w * rng.normal(0, 0.3, count)[s]
    return Drawn(pd.DataFrame({"y": y, "w": w, "g": g, "s": s}), absorb=("s",))


def persistent_series(rng: Generator, rho: float, *shape: int) -> Floats:
    """Stationary AR(1) series of unit variance, along the last axis."""
    shocks = rng.normal(size=shape)
    shocks[..., 1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], shocks)


def _adoption(rng: Generator, count: int, treated: int, dose: bool = False) -> Drawn:
    """A panel of 12 periods whose errors persist, with all clusters in the sample.

    The treated clusters adopt at staggered times; or all have a ``dose`` that persists.
    """
    g, t = np.divmod(np.arange(count * 12), 12)
    w = 1.0 * ((g < treated) & (t >= rng.integers(2, 11, count)[g]))
    if dose:
        w = persistent_series(rng, 0.9, count, 12).ravel()
    data = pd.DataFrame(
        {"y": persistent_series(rng, 0.8, count, 12).ravel(), "w": w, "g": g, "t": t}
    )
    return Drawn(data, absorb=("g", "t"), known={"cluster_fraction": 1, "treatment": "w"})


def _two_way(rng: Generator, n_g: int, n_t: int, rho: float = 0, uneven: bool = False) -> Drawn:
    """A regressor and an outcome that both have shocks by cluster and by period.

    The periods' shocks are AR(1) with ``rho``. Each cell has one row, or if ``uneven`` eight on
    average.
    """
    g, t = np.divmod(np.arange(n_g * n_t), n_t)
    if uneven:
        chances = [np.geomspace(1, 10, n) for n in (n_g, n_t)]
        g, t = (rng.choice(len(p), 8 * len(g), p=p / p.sum()) for p in chances)
    shocks = rng.normal(size=(2, n_g))[:, g] + persistent_series(rng, rho, 2, n_t)[:, t]
    w, y = shocks + rng.normal(size=(2, len(g)))
    return Drawn(pd.DataFrame({"y": y, "w": w, "g": g, "t": t}), groups=("g", "t"))


def _by_row(rng: Generator, spread: float) -> Drawn:
    """All 50 clusters, whose chances of treatment have this spread. The effect is the sample's."""
    g = _clusters(rng, 50, 0.2)
    w = 1.0 * (rng.random(len(g)) < rng.normal(0.5, spread, 50)[g])
    effects = rng.normal(0, 0.5, 50)[g]
    data = pd.DataFrame({"y": clustered_errors(rng, g) + w * effects, "w": w, "g": g})
    return Drawn(data, effects.mean(), known={"cluster_fraction": 1})


def _causal(rng: Generator, study: Study) -> Drawn:
    """One of the finite populations of the table ``coverage``, drawn anew each time."""
    everyone = population(study, int(rng.integers(N_SEEDS)))
    formula, treatment = {
        "three arms": ("y ~ w + v", ["w", "v"]),
        "instrument": ("y ~ [w ~ z]", "z"),
    }.get(study.kind, ("y ~ w", "w"))
    known = {"cluster_fraction": study.q, "treatment": treatment}
    if study.kind == "households":
        known["units"] = "home"
    model = "iv2sls" if study.has_instrument else "ols"
    absorb = ("g",) if study.effects else ()
    return Drawn(draw(study, everyone, rng), everyone.effect, formula, model, absorb, known=known)


def _study(
    kind: str, count: int = 50, q: float = 1, effects: bool = False, uneven: bool = False
) -> partial[Drawn]:
    """The scenario that draws a `Study` of this kind."""
    return partial(_causal, study=Study(kind, effects, count, uneven, q))


def _stratified(rng: Generator, count: int, n_strata: int, estimand: str, spread: float) -> Drawn:
    """A trial for ``cluster_ate``, whose strata differ in outcomes, effects and treated shares.

    The clusters are sampled from a population whose strata are equally common, and in which the
    effects average 0. A sample with under four clusters in some stratum is drawn again.
    """
    stratum = rng.integers(n_strata, size=count)
    while np.bincount(stratum, minlength=n_strata).min() < 4:
        stratum = rng.integers(n_strata, size=count)
    treated = np.zeros(count)
    for label, share in enumerate(np.linspace(0.3, 0.7, n_strata)):
        members = np.flatnonzero(stratum == label)
        treated[members[: np.clip(round(share * len(members)), 2, len(members) - 2)]] = 1
    g = _clusters(rng, count, spread)
    s, w = stratum[g], treated[g]
    y = clustered_errors(rng, g) + (1 + w / 2) * np.linspace(-1, 1, n_strata)[s]
    data = pd.DataFrame({"y": y, "w": w, "g": g, "s": s})
    design = {"groups": "g", "estimand": estimand, "strata": "s"}
    return Drawn(data, model="cluster_ate", known={}, design=design)


def _declared_trial(rng: Generator, count: int, spread: float) -> Drawn:
    """A trial without strata for ``cluster_ate``, in which each unit counts once."""
    drawn = _trial(rng, count, count // 2, spread)
    return replace(drawn, model="cluster_ate", known={}, design={"groups": "g", "estimand": "size"})


def _declared_pairs(rng: Generator, count: int) -> Drawn:
    """A trial in pairs for ``paired_ate``, with the pairs' effects."""
    design = {"pairs": "s", "units": "g", "pair_effects": True}
    data = _strata(rng, count, 2).data
    return Drawn(data, model="paired_ate", groups=("s",), known={}, design=design)


def first_stage_slope(g: Ints, f: float) -> float:
    """The slope at which an instrument's first-stage F is about ``f``, given the true variance.

    The instrument is standard normal and constant in clusters, and the first stage has
    `clustered_errors`.
    """
    sizes = np.bincount(g)
    variance = np.sum(sizes**2 / 4 + sizes) / len(g) ** 2
    return np.sqrt((f - 1) * variance)


def _weak_instruments(rng: Generator, count: int, n_instruments: int, f: float) -> Drawn:
    """Instruments that are constant in uneven clusters, with a first-stage F of about ``f``.

    The errors of the two stages have a correlation of 0.9.
    """
    g = _clusters(rng, count, 1)
    z = rng.normal(size=(count, n_instruments))[g]
    y = clustered_errors(rng, g)
    first_stage_errors = 0.9 * y + np.sqrt(1 - 0.9**2) * clustered_errors(rng, g)
    w = first_stage_slope(g, f) * z.sum(axis=1) + first_stage_errors
    names = [f"z{i}" for i in range(n_instruments)]
    data = pd.DataFrame(z, columns=names).assign(y=y, w=w, g=g)
    return Drawn(data, formula=f"y ~ [w ~ {' + '.join(names)}]", model="iv2sls")


SCENARIOS: dict[str, Callable[[Generator], Drawn]] = {
    "trial, 100 clusters": partial(_trial, count=100, treated=50),
    "trial, 50 clusters": partial(_trial, count=50, treated=25),
    "trial, 10 clusters": partial(_trial, count=10, treated=5),
    "trial, 50 uneven": partial(_trial, count=50, treated=25, spread=1),
    "trial, 200 uneven": partial(_trial, count=200, treated=100, spread=1),
    "trial, 8 of 50 treated, noisier": partial(_trial, count=50, treated=8, spread=0.5, noisier=3),
    "trial, 4 of 50 treated, noisier": partial(_trial, count=50, treated=4, spread=0.5, noisier=3),
    "trial, 2 of 20 treated, noisier": partial(_trial, count=20, treated=2, spread=0.5, noisier=3),
    "trial, logit, 30 uneven": partial(_logit, count=30, treated=15, spread=0.7),
    "trial, instrument, 30 uneven": partial(_instrumented, count=30, treated=15, spread=0.7),
    "skewed regressor, 50 clusters": partial(_skewed, count=50, power=0),
    "skewed regressor, noisier, 50": partial(_skewed, count=50, power=0.5),
    "skewed regressor, noisier, 200": partial(_skewed, count=200, power=0.5),
    "skewed regressor, much noisier, 20": partial(_skewed, count=20, power=1),
    "one cluster of 30 dominant": partial(_dominant, count=30),
    "40 pairs": partial(_strata, count=40, size=2),
    "20 strata of 4": partial(_strata, count=20, size=4),
    "15 strata of 6": partial(_strata, count=15, size=6),
    "adoption, 40 of 50": partial(_adoption, count=50, treated=40),
    "adoption, 5 of 50": partial(_adoption, count=50, treated=5),
    "adoption, 1 of 27": partial(_adoption, count=27, treated=1),
    "panel with a dose, 50": partial(_adoption, count=50, treated=0, dose=True),
    "two-way, 60 by 60": partial(_two_way, n_g=60, n_t=60),
    "two-way, 50 by 10": partial(_two_way, n_g=50, n_t=10),
    "two-way, 15 by 12 uneven": partial(_two_way, n_g=15, n_t=12, uneven=True),
    "two-way, 50 by 40, persistent": partial(_two_way, n_g=50, n_t=40, rho=0.7),
    "two-way, 30 by 200, persistent": partial(_two_way, n_g=30, n_t=200, rho=0.7),
    "by row, equal chances": partial(_by_row, spread=0),
    "by row, chances barely differ": partial(_by_row, spread=0.06),
    "by row, chances differ": _study("two arms"),
    "by row, 15 clusters": _study("two arms", 15),
    "by row, cluster effects": _study("two arms", effects=True),
    "by row, q = 0.5": _study("two arms", q=0.5),
    "by row, q = 0.5, very uneven": _study("two arms", q=0.5, uneven=True),
    "by row, three arms": _study("three arms"),
    "by row, dose": _study("dose"),
    "by row, instrument": _study("instrument"),
    "by household": _study("households"),
    "stratified, 60 clusters": partial(
        _stratified, count=60, n_strata=3, estimand="equal", spread=0.5
    ),
    "stratified, 120 clusters": partial(
        _stratified, count=120, n_strata=3, estimand="equal", spread=0.5
    ),
    "stratified, by size, 60 uneven": partial(
        _stratified, count=60, n_strata=3, estimand="size", spread=1
    ),
    "stratified, by size, 120 in 10 strata": partial(
        _stratified, count=120, n_strata=10, estimand="size", spread=0.5
    ),
    "cluster_ate, by size, 30 uneven": partial(_declared_trial, count=30, spread=1),
    "paired_ate, 10 pairs": partial(_declared_pairs, count=10),
    **{
        f"instruments: {number}, true F {f}, {count} uneven": partial(
            _weak_instruments, count=count, n_instruments=number, f=f
        )
        for count, number, f in product((20, 50), (1, 3), (2, 10, 30))
    },
}
"""Each design by its name. Its place in the list seeds its draws, so new ones go at the end."""
