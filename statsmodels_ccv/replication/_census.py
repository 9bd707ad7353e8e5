"""AAIW's census extract: the authors' file, or a simulated stand-in for it."""

from __future__ import annotations

from os import PathLike

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from .._typing import Floats
from .._warnings import listing

COLUMNS = ["ln_earnings", "college", "state"]
N_ROWS, N_STATES = 2_632_838, 52
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(60)

_ROBUST_VARIANCE = 1.90**2
"""N times the robust variance, in the first design of the paper's Table II."""

_TARGETS = {
    "mean college share": 0.55,
    "spread of the shares": 0.057,
    "spread of the effects": 0.120,
    "Table I, OLS estimate": 0.4656,
    "Table I, FE estimate": 0.4570,
    "Table II, design 1, cluster": 44.86,
    "Table II, design 1, infeasible": 5.90,
    "Table II, design 4, infeasible": 9.39,
}
"""What the stand-in is calibrated to, in the order in which `_moments` computes them."""

SIMULATED = (
    "The population is SIMULATED, since the census extract was not given (--data). It has the "
    "paper's numbers of rows and states. Lognormal state sizes and a mean college share of 0.55 "
    "are our assumptions. It is calibrated to the paper's spreads of state effects (0.120) and "
    "shares (0.057), and to the figures marked as calibrated. The others are a real check, "
    "though they also depend on features of the extract that the paper does not state."
)


def read(path: str | PathLike[str]) -> pd.DataFrame:
    """The three columns of the authors' Stata file, checked and without missing values."""
    try:
        with np.errstate(over="ignore"):  # pandas reads any file's first bytes as sizes.
            data = pd.read_stata(path, convert_categoricals=False)
    except Exception as error:  # On a file of another kind, pandas fails in many ways.
        raise ValueError(f"data={str(path)!r} cannot be read as a Stata file: {error!r}") from None
    if not set(COLUMNS) <= set(data):
        raise ValueError(f"data must have the columns {listing(COLUMNS)}, but has {listing(data)}.")
    data = data[COLUMNS].dropna().astype({"ln_earnings": float, "college": float})
    if set(data["college"]) != {0, 1} or data.groupby("state")["college"].nunique().min() < 2:
        raise ValueError("data: college must be 0 or 1, and take both values in every state.")
    return data


def assignment_moments(location: float, scale: float) -> tuple[Floats, Floats]:
    """Quadrature nodes and weights for a share whose log-odds are normal."""
    return special.expit(location + scale * _NODES), _WEIGHTS / _WEIGHTS.sum()


def simulate() -> pd.DataFrame:
    """The simulated stand-in for the census extract, which is the same on every call."""
    rng = np.random.default_rng(0)
    sizes = np.exp(stats.norm.ppf((np.arange(N_STATES) + 0.5) / N_STATES))
    sizes = np.diff(np.round(np.cumsum([0, *sizes]) / sizes.sum() * N_ROWS)).astype(int)
    start = rng.normal([[0.2], [10.0], [0.457]], [[0.23], [0.1], [0.12]], (3, N_STATES))
    log_odds, base, effect = _calibrate(start, sizes / N_ROWS)

    treated = np.round(sizes * special.expit(log_odds)).astype(int)
    cell = np.repeat(np.arange(2 * N_STATES), np.column_stack([sizes - treated, treated]).ravel())
    state, college = np.divmod(cell, 2)
    noise = rng.standard_normal(N_ROWS)
    noise -= (np.bincount(cell, noise) / np.bincount(cell))[cell]
    systematic = base[state] + effect[state] * college
    share = college.mean()
    explained = (systematic - np.polyval(np.polyfit(college, systematic, 1), college)).var()
    noise *= np.sqrt(_ROBUST_VARIANCE * share * (1 - share) - explained) / noise.std()
    return pd.DataFrame(
        {"ln_earnings": systematic + noise, "college": college * 1.0, "state": state}
    )


def _calibrate(start: Floats, sizes: Floats) -> Floats:
    """The states' log-odds, mean outcomes and effects, moved as little as meets the targets.

    Each of the Gauss-Newton steps is the shortest that would meet them.
    """
    targets = np.array(list(_TARGETS.values()))

    def misses(flat: Floats) -> Floats:
        return _moments(flat.reshape(3, -1), sizes) / targets - 1

    flat = start.ravel()
    for _ in range(12):
        jacobian = optimize.approx_fprime(flat, misses)
        flat = flat - np.linalg.lstsq(jacobian, misses(flat), rcond=None)[0]
    return flat.reshape(3, -1)


def _moments(states: Floats, sizes: Floats) -> Floats:
    """The targets' values in large samples: the last three are from eq. 2 and eq. 7."""
    log_odds, base, effect = states
    shares = special.expit(log_odds)
    treated, controls = sizes * shares, sizes * (1 - shares)
    ols = np.average(base + effect, weights=treated) - np.average(base, weights=controls)
    fixed = np.average(effect, weights=treated * (1 - shares))
    u0, u1 = base - sizes @ base, base + effect - sizes @ (base + effect)

    def variance(p: float, factor: float, u1: Floats) -> float:
        """Eq. 2, with the spread of the log-odds multiplied by ``factor``."""
        a, weights = assignment_moments(log_odds.mean(), factor * log_odds.std(ddof=1))
        mu = weights @ a
        between = np.sum((sizes * (u1 / mu + u0 / (1 - mu))) ** 2)
        return _ROBUST_VARIANCE + p * N_ROWS * (weights @ (a - mu) ** 2) * between

    cluster = variance(1, 1, u1) + N_ROWS * np.sum((sizes * (u1 - u0)) ** 2)
    roots = np.sqrt([cluster, variance(1, 1, u1), variance(0.1, 4, u0)])
    return np.array([shares.mean(), shares.std(ddof=1), effect.std(ddof=1), ols, fixed, *roots])
