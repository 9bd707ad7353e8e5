"""Tables 1 to 8 of Bugni, Canay, Shaikh and Tabord-Meehan (2022)."""

from __future__ import annotations

from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from .. import cluster_ate
from ._published import BUGNI, BUGNI_7
from ._simulation import Figure, Run, mean, rate, table

_SIZES = {"BB(1, 1)": (1, 1), "BB(0.4, 0.4)": (0.4, 0.4), "BB(10, 90)": (10, 90), "zeta(1.5)": None}
"""The distributions of cluster sizes, with the shape of each beta-binomial one."""

_SAMPLED = {
    "N_g": lambda sizes: sizes,
    "10": lambda sizes: np.full_like(sizes, 10),
    "0.4 N_g": lambda sizes: np.clip(2 * sizes // 5, 10, 200),
}
"""How many of a cluster's units are sampled, given its size."""

_TABLES = {
    1: ([100], 500, 1),
    2: ([1000], 1000, 1),
    3: ([100], 500, 2),
    4: ([1000], 1000, 2),
    5: ([500], 500, 1),
    6: ([500], 500, 2),
    8: ([100, 500, 1000, 5000], 500, 2),
}
"""Each table's numbers of clusters G, its largest cluster size, and which Design it is of.

G follows the tables' figures, not their captions.
"""

_CAPTION_G = {2: 100, 4: 100, 5: 5000, 6: 5000}
_THRESHOLD = (
    "In Design 2 a cluster is big if its size is at least the mean. The paper states the "
    "population mean ('stated'), but its figures follow from each sample's mean ('sample'), "
    "which biases the estimates. Both are shown beside the published figure."
)
_NEYMAN = (
    "sigma 1 is eq. 8 as printed. The published figures match Neyman's version, which divides each "
    "arm's sum of squares by one less than its count, and uses the observed shares."
)
_MEANS = "Each cluster's mean outcome is drawn directly: the estimators depend on nothing else."


class Design(NamedTuple):
    """One row of a table. ``sampled`` and ``sizes`` are keys of `_SAMPLED` and `_SIZES`."""

    sampled: str
    sizes: str
    n_clusters: int
    largest: int
    threshold: str
    """How big clusters are told from small; "none" in Design 1."""


@cache
def _distribution(sizes: str, largest: int) -> tuple[float, float, float]:
    """The mean cluster size E[N_g], and the two true effects in Design 2."""
    shape = _SIZES[sizes]
    if shape is None:  # zeta(1.5) has P(k) proportional to k^-2.5. Only k = 1 is below the mean.
        expected, small = 10 * special.zeta(1.5) / special.zeta(2.5), 1 / special.zeta(2.5)
        return expected, 1 - 2 * small, 1 - 20 * small / expected
    support = np.arange(10, largest + 1, 10)
    chances = stats.betabinom.pmf(support // 10 - 1, largest // 10 - 1, *shape)
    expected = chances @ support
    signed = chances * np.where(support >= expected, 1, -1)
    return expected, signed.sum(), signed @ support / expected


def _truth(design: Design) -> tuple[float, float]:
    """The true effects: theta 1 weights clusters equally, and theta 2 by their size."""
    return (0, 0) if design.threshold == "none" else _distribution(design.sizes, design.largest)[1:]


def _draw_sizes(sizes: str, count: int, largest: int, rng: np.random.Generator) -> np.ndarray:
    """The sizes of ``count`` clusters, which are multiples of 10."""
    shape = _SIZES[sizes]
    if shape is None:
        return 10 * rng.zipf(2.5, (count,))
    return 10 * (1 + rng.binomial(largest // 10 - 1, rng.beta(shape[0], shape[1], count)))


def _replicate(design: Design, rng: np.random.Generator) -> dict[str, float]:
    """One trial's estimate, sigma and coverage, for each of the two effects.

    a is a cluster's arm, and z the sign of its effect. In Design 2, z tends to be 1 if it is big.
    """
    count = design.n_clusters
    sizes = _draw_sizes(design.sizes, count, design.largest, rng)
    chance = np.full(count, 0.5)
    if design.threshold != "none":
        stated = _distribution(design.sizes, design.largest)[0]
        mean_size = stated if design.threshold == "stated" else sizes.mean()
        chance = np.where(sizes >= mean_size, 0.75, 0.25)
    z = np.where(rng.random(count) < chance, 1, -1)
    a = rng.integers(2, size=count)
    noise = rng.normal(size=count) * np.sqrt((1 + a) / _SAMPLED[design.sampled](sizes))
    data = pd.DataFrame({"y": rng.uniform(0, 1 + 4 * a) * z + noise, "a": a})
    options: dict[str, Any] = {
        "groups": np.arange(count),
        "cluster_sizes": sizes,
        "assignment_probability": 0.5,
    }
    res = cluster_ate("y ~ a", data, estimand="equal", **options)
    fits = res.compare_estimands().loc["a"]
    found = {"sigma 1, Neyman": res.HC2_se["a"] * np.sqrt(count)}
    for number, estimand, truth in zip((1, 2), ("equal", "size"), _truth(design), strict=True):
        estimate, error, _, low, high = fits.loc[estimand]
        found |= {f"estimate {number}": estimate, f"sigma {number}": error * np.sqrt(count)}
        found[f"coverage {number}"] = low <= truth <= high
    return found


def _figures(design: Design, drawn: pd.DataFrame) -> dict[str, Figure]:
    """A row of Tables 1 to 6, in the order of their columns, and then Neyman's sigma."""
    figures = {f"theta {i}": (value, 0.0) for i, value in enumerate(_truth(design), start=1)}
    for name in ("estimate 1", "estimate 2", "sigma 1", "sigma 2"):
        figures[name] = mean(drawn[name])
    return figures | _coverages(drawn) | {"sigma 1, Neyman": mean(drawn["sigma 1, Neyman"])}


def _coverages(drawn: pd.DataFrame) -> dict[str, Figure]:
    return {name: rate(drawn[name]) for name in ("coverage 1", "coverage 2")}


def bugni(number: int, run: Run) -> pd.DataFrame:
    """One of the paper's tables, with our figures beside the published ones."""
    if number == 7:
        return _table_7(run)
    counts, largest, which = _TABLES[number]
    thresholds = ["stated", "sample"] if which == 2 else ["none"]
    designs = [Design(*each) for each in product(_SAMPLED, _SIZES, counts, [largest], thresholds)]
    results = run.simulate(_replicate, dict.fromkeys(designs, 18_000 // len(designs)))
    published = dict(zip(product(_SAMPLED, _SIZES), BUGNI[number], strict=True))

    rows: list[tuple[Any, ...]] = []
    for design, drawn in results.items():
        printed = published[design.sampled, design.sizes]
        if number == 8:  # It has the two coverages for each G in turn.
            figures = _coverages(drawn)
            start = 2 * counts.index(design.n_clusters)
            printed = printed[start : start + 2]
        else:
            figures = _figures(design, drawn)
            printed = (*printed, printed[4])  # Neyman's stands beside the published sigma 1 too.
        label = design.sampled, design.sizes, design.n_clusters, design.threshold
        rows += [
            (*label, *figure, value) for figure, value in zip(figures.items(), printed, strict=True)
        ]

    notes = [f"{len(results[designs[0]]):,} replicates a row; the paper has 5,000. {_MEANS}"]
    if number in _CAPTION_G:
        notes.append(
            f"The caption says G = {_CAPTION_G[number]:,}, but the figures are those of G = "
            f"{counts[0]:,}."
        )
    if which == 2:
        notes.append(_THRESHOLD)
    if number != 8:
        notes.append(_NEYMAN)
    title = f"Bugni et al. Table {number}: Design {which}, sizes up to {largest} (simulated)"
    return table(rows, ["sampled", "sizes", "G", "threshold"], title, notes)


def _largest(key: tuple[int, int], rng: np.random.Generator) -> dict[str, float]:
    """The largest cluster of one trial. The key is a table's number and its G."""
    return {"largest": _draw_sizes("zeta(1.5)", key[1], 0, rng).max()}


def _quantile(values: np.ndarray, p: float) -> Figure:
    """A quantile. Its error is a quarter of the range that two binomial errors around p span."""
    step = np.sqrt(p * (1 - p) / len(values))
    low, middle, high = np.quantile(values, np.clip([p - 2 * step, p, p + 2 * step], 0, 1))
    return middle, (high - low) / 4


def _table_7(run: Run) -> pd.DataFrame:
    """Table 7: the distribution of the largest cluster's size, when sizes are zeta(1.5)."""
    rows: list[tuple[Any, ...]] = []
    results = run.simulate(
        _largest, dict.fromkeys([(1, 100), (4, 100), (5, 5000), (6, 5000)], 5000)
    )
    for key, drawn in results.items():
        values = drawn["largest"].to_numpy()
        figures = {
            "min": (values.min(), np.nan),
            "first quartile": _quantile(values, 0.25),
            "median": _quantile(values, 0.5),
            "mean": (values.mean(), np.nan),
            "third quartile": _quantile(values, 0.75),
            "max": (values.max(), np.nan),
        }
        rows += [
            (*key, *figure, value)
            for figure, value in zip(figures.items(), BUGNI_7[key[0]], strict=True)
        ]
    notes = [
        "The largest size has infinite variance, so only its quartiles can be expected to match.",
        "The paper labels the third row G = 1,000, but its figures are those of G = 5,000.",
    ]
    return table(
        rows, ["table", "G"], "Bugni et al. Table 7: the largest of G zeta sizes (simulated)", notes
    )
