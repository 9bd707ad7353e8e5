"""Tables I to III of Abadie, Athey, Imbens and Wooldridge (2023)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .. import OLS, compare_models
from .._typing import Floats, Ints
from . import _census
from ._published import AAIW_1, AAIW_2, AAIW_3, AAIW_COLUMNS
from ._simulation import N_SEEDS, Run, mean, rate, ratio_to_spread, spread, table

DESIGNS = {1: (1, 1, 1), 2: (0.1, 1, 1), 3: (0.1, 4, 4), 4: (0.1, 0, 4), 5: (0.1, 4, 0)}
"""p, and the factors on the spread of the states' effects and of their log-odds of treatment."""

_METHODS = ("infeasible", "robust", "cluster", "ccv", "ccv repeated", "ccv-analytic", "tscb")
_CALIBRATED: dict[int, list[tuple[Any, ...]]] = {
    1: [("B", "OLS", "estimate"), ("B", "FE", "estimate"), ("B", "OLS", "robust")],
    2: [
        (1, "OLS", "infeasible"),
        (1, "OLS", "robust"),
        (1, "OLS", "cluster"),
        (4, "OLS", "infeasible"),
    ],
    3: [],
}
"""The figures of each table that the simulated population was built to match."""

_OURS = (
    "ccv is eq. 13 as printed; 'ccv repeated' adds its (1 - p) term once for each cluster "
    "(repeat_sampling_term=True). Both stand beside the paper's CCV. ccv-analytic is our own."
)


def aaiw(number: int, run: Run, path: Any) -> pd.DataFrame:
    """One of the three tables, from the authors' file at ``path`` or else a simulated one."""
    data = _census.simulate() if path is None else _census.read(path)
    if number == 1:
        return _labelled(_table_1(data, run), number, path)
    return _labelled(_tables_2_and_3(Population.of(data), run)[number], number, path)


def _labelled(frame: pd.DataFrame, number: int, path: Any) -> pd.DataFrame:
    """A table marked with where its data came from, and which figures are calibrated."""
    keys = frame.iloc[:, :3].itertuples(index=False, name=None)
    frame["calibrated"] = [path is None and key in _CALIBRATED[number] for key in keys]
    if path is None:
        frame.attrs["title"] += " (simulated population)"
        frame.attrs["notes"].insert(0, _census.SIMULATED)
    else:
        frame["data"] = "census extract" if number == 1 else "simulated from the census extract"
    return frame


def _fit(y: Floats, w: Floats, state: Any, fixed: bool) -> Any:
    """The regression of y on w, with the states' ``fixed`` effects or else an intercept."""
    if fixed:
        return OLS(y, w, absorb=state).fit()
    return OLS(y, np.array([np.ones(len(w)), w]).T).fit()


def _table_1(data: pd.DataFrame, run: Run) -> pd.DataFrame:
    """Table I: log earnings on a state's college share (A), and on one's own college (B)."""
    y, college, state = (data[name] for name in _census.COLUMNS)
    by_state = college.groupby(state).transform("mean") >= 0.55
    if by_state.all() or not by_state.any():
        raise ValueError("data: Panel A needs states on both sides of a college share of 0.55.")

    def fit(w: pd.Series, absorb: pd.Series | None = None) -> Any:
        return OLS(y, (1.0 * w).to_frame().assign(const=1.0), absorb=absorb).fit()

    options: dict[str, Any] = {"groups": state, "keep": "college", "rename": {"HC1": "robust"}}
    random: dict[str, Any] = {"rng": run.seed, "progress": run.progress, "n_boot": run.reps or 999}
    panels = {
        "A": compare_models(
            {"OLS": fit(by_state)},
            ["HC1", "cluster"],
            title="Panel A: a college share of 0.55 or more",
            **options,
        ),
        "B": compare_models(
            {"OLS": fit(college), "FE": fit(college, state)},
            ["HC1", "cluster", "ccv", "ccv-analytic", "tscb"],
            title="Panel B: having been to college",
            **options | random,
        ),
    }
    rows: list[tuple[Any, ...]] = []
    for (panel, estimator), published in AAIW_1.items():
        ours = panels[panel]
        estimate = ours.params.loc["college", estimator], 0.0
        rows.append((panel, estimator, "estimate", estimate, published["estimate"]))
        errors = ours.monte_carlo_error.loc["college", estimator].fillna(0)
        for name, value in ours.bse.loc["college", estimator].items():
            rows.append((panel, estimator, name, (value, errors[name]), published.get(name)))
    notes = [
        "Panel A's treatment is a state's college share being 0.55 or more. ccv-analytic is our "
        "own."
    ]
    frame = table(rows, ["panel", "estimator"], "AAIW Table I: college and log earnings", notes)
    frame.attrs["panels"] = "\n\n".join(map(str, panels.values()))
    return frame


@dataclass(frozen=True)
class Population:
    """Section VI: untreated outcomes, and effects that are constant within each state."""

    y0: Floats
    """Each person's outcome without college."""
    state: Ints
    effects: Floats
    """Each state's difference in mean outcomes between those with and without college."""
    log_odds: Floats
    """The log-odds of college in each state."""

    @classmethod
    def of(cls, data: pd.DataFrame) -> Population:
        state = pd.factorize(data["state"])[0]
        y, w = data["ln_earnings"].to_numpy(), data["college"].to_numpy()
        treated, sizes = np.bincount(state, w), np.bincount(state)
        treated_means = np.bincount(state, y * w) / treated
        control_means = np.bincount(state, y * (1 - w)) / (sizes - treated)
        effects = treated_means - control_means
        return cls(y - effects[state] * w, state, effects, special.logit(treated / sizes))

    @cached_property
    def effect(self) -> float:
        """The average effect."""
        return self.effects[self.state].mean()

    def design(self, number: int) -> tuple[float, Floats, float, float]:
        """A design's p, its states' effects, and the mean and spread of their log-odds."""
        p, effects, odds = DESIGNS[number]
        scaled = self.effect + effects * (self.effects - self.effect)
        return p, scaled, self.log_odds.mean(), odds * self.log_odds.std(ddof=1)

    def __call__(self, number: int, rng: np.random.Generator) -> dict[tuple[str, str], float]:
        """One sample's estimation errors and standard errors, times the root of its size."""
        p, effects, location, scale = self.design(number)
        rows = slice(None) if p == 1 else np.flatnonzero(rng.random(len(self.y0)) < p)
        state = self.state[rows]
        chances = special.expit(rng.normal(location, scale, len(effects)))
        w = 1.0 * (rng.random(len(state)) < chances[state])
        y = self.y0[rows] + effects[state] * w
        found: dict[tuple[str, str], float] = {}
        options = {
            "groups": state,
            "unit_fraction": p,
            "n_splits": 4,
            "progress": False,
            "rng": int(rng.integers(N_SEEDS)),
        }
        both_arms = np.bincount(2 * state + w.astype(int), minlength=2 * len(effects)).min() > 0
        types = ["HC0", "cluster", "ccv", "ccv-analytic"]
        boot = {}
        if both_arms:
            types.append("tscb")
            boot["n_boot"] = 100
        for estimator in ("OLS", "FE"):
            res = _fit(y, w, state, fixed=estimator == "FE")
            errors = res.compare_se(types, use_correction=False, **options, **boot).bse.iloc[-1]
            errors = {
                "tscb": np.nan,
                **errors.rename({"HC0": "robust"}),
                "ccv repeated": errors["ccv"],
            }
            if p < 1 and estimator == "OLS":
                errors["ccv repeated"] = res.get_robustcov_results(
                    "ccv", repeat_sampling_term=True, **options
                ).bse[-1]
            errors["error"] = res.params[-1] - self.effect
            found |= {(estimator, name): value * np.sqrt(len(y)) for name, value in errors.items()}
        return found

    def infeasible(self, number: int) -> dict[str, float]:
        """The true standard errors times the root of N, at q = 1: eq. 2 for OLS, eq. 16 for FE.

        a is a state's chance of treatment, with mean mu and variance sigma2, and h is a (1 - a).
        u0 and u1 are the potential outcomes less their means, and e those less their states'.
        """
        p, effects, location, scale = self.design(number)
        a, weights = _census.assignment_moments(location, scale)
        mu = weights @ a
        sigma2 = weights @ (a - mu) ** 2
        h = a * (1 - a)
        sizes = np.bincount(self.state)
        n = len(self.y0)
        deviations = effects - self.effect

        u0 = self.y0 - self.y0.mean()
        u1 = u0 + deviations[self.state]
        mixed = u1 / mu + u0 / (1 - mu)
        between = np.sum(np.bincount(self.state, mixed) ** 2) / n - np.mean(mixed**2)
        ols = np.mean(u1**2 / mu + u0**2 / (1 - mu) - p * (u1 - u0) ** 2) + p * sigma2 * between

        e = self.y0 - (np.bincount(self.state, self.y0) / sizes)[self.state]  # e(0) = e(1) here.
        h1, h2 = weights @ h, weights @ h**2
        f = (
            h1 * np.mean(e**2)
            + (h1 - (5 + p) * h2 + 2 * h1**2) * (sizes @ deviations**2) / n
            + p * (h2 - h1**2) * (sizes**2 @ deviations**2) / n
        )
        return {"OLS": np.sqrt(ols), "FE": np.sqrt(f) / h1}


def _tables_2_and_3(population: Population, run: Run) -> dict[int, pd.DataFrame]:
    """Table II (standard errors) and Table III (coverage), which share their replicates."""
    # The first design has ten times the rows of the others.
    results = run.simulate(population, {number: 70 if number == 1 else 240 for number in DESIGNS})
    errors, coverage = [], []
    for number, estimator in AAIW_2:
        key = number, estimator
        drawn = pd.DataFrame(
            {name: results[number][estimator, name] for name in ("error", *_METHODS[1:])}
        )
        drawn["infeasible"] = population.infeasible(number)[estimator]
        published = dict(zip(AAIW_COLUMNS, AAIW_2[key], strict=True))
        covered = dict(zip(AAIW_COLUMNS[1:], AAIW_3[key], strict=True))
        published["ccv repeated"], covered["ccv repeated"] = published["ccv"], covered["ccv"]
        errors.append((*key, "spread", spread(drawn["error"]), published["spread"]))
        for name in _METHODS:
            used = drawn.dropna(subset=name)
            printed = published.get(name, np.nan)
            if len(used) > 1:
                ratio = ratio_to_spread(used[name], used["error"])
                errors.append((*key, name, mean(used[name]), printed))
                errors.append((*key, f"{name} / spread", ratio, printed / published["spread"]))
                coverage.append(
                    (*key, name, rate(abs(used["error"]) <= 1.96 * used[name]), covered.get(name))
                )
    counts = ", ".join(f"{len(each):,}" for each in results.values())
    notes = [
        f"Replicates by design: {counts}; the paper has 10,000. As there, ccv has 4 splits, tscb "
        "100 replicates, robust and cluster no small-sample factor, and intervals are normal. "
        "tscb skips a sample in which a state lacks an arm.",
        _OURS,
    ]
    labels = ["design", "estimator"]
    return {
        2: table(errors, labels, "AAIW Table II: standard errors times the root of N", list(notes)),
        3: table(coverage, labels, "AAIW Table III: coverage of 95% intervals", list(notes)),
    }
