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
from ._simulation import Run, mean, rate, table

_SIZES = {"BB(1, 1)": (1, 1), "BB(0.4, 0.4)": (0.4, 0.4), "BB(10, 90)": (10, 90), "zeta(1.5)": None}
_SAMPLED = {
    "N_g": lambda sizes: sizes,
    "10": lambda sizes: np.full_like(sizes, 10),
    "0.4 N_g": lambda sizes: np.clip(2 * sizes // 5, 10, 200),
}
_TABLES = {
    1: (100, 500, 1),
    2: (1000, 1000, 1),
    3: (100, 500, 2),
    4: (1000, 1000, 2),
    5: (500, 500, 1),
    6: (500, 500, 2),
}
"""G, the largest size and the design. G follows the tables' figures, not their captions."""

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
    sampled: str
    sizes: str
    n_clusters: int
    largest: int
    threshold: str
    """How big clusters are told from small; "none" in Design 1."""


@cache
def _distribution(sizes: str, largest: int) -> tuple[float, float, float]:
    """E[N_g], and theta 1 and theta 2 in Design 2."""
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
    return (0, 0) if design.threshold == "none" else _distribution(design.sizes, design.largest)[1:]


def _draw_sizes(sizes: str, count: int, largest: int, rng: np.random.Generator) -> np.ndarray:
    shape = _SIZES[sizes]
    if shape is None:
        return 10 * rng.zipf(2.5, (count,))
    return 10 * (1 + rng.binomial(largest // 10 - 1, rng.beta(shape[0], shape[1], count)))


def _replicate(design: Design, rng: np.random.Generator) -> dict[str, float]:
    count = design.n_clusters
    sizes, chance = _draw_sizes(design.sizes, count, design.largest, rng), np.full(count, 0.5)
    if design.threshold != "none":
        stated = _distribution(design.sizes, design.largest)[0]
        chance = 0.25 + 0.5 * (sizes >= (stated if design.threshold == "stated" else sizes.mean()))
    z, a = np.where(rng.random(count) < chance, 1, -1), rng.integers(2, size=count)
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


def bugni(number: int, run: Run) -> pd.DataFrame:
    if number == 7:
        return _table_7(run)
    counts, largest, which = (
        ([100, 500, 1000, 5000], 500, 2)
        if number == 8
        else ([_TABLES[number][0]], *_TABLES[number][1:])
    )
    thresholds = ["stated", "sample"] if which == 2 else ["none"]
    designs = [Design(*each) for each in product(_SAMPLED, _SIZES, counts, [largest], thresholds)]
    results = run.simulate(_replicate, dict.fromkeys(designs, 18_000 // len(designs)))
    published = dict(zip(product(_SAMPLED, _SIZES), BUGNI[number], strict=True))

    rows: list[tuple[Any, ...]] = []
    for design, drawn in results.items():
        printed, label = published[design[:2]], (*design[:3], design.threshold)
        figures = {f"coverage {i}": rate(drawn[f"coverage {i}"]) for i in (1, 2)}
        if number == 8:
            printed = printed[2 * counts.index(design.n_clusters) :][:2]
        else:
            truths = {f"theta {i}": (value, 0.0) for i, value in enumerate(_truth(design), start=1)}
            means = {
                f"{name} {i}": mean(drawn[f"{name} {i}"])
                for name in ("estimate", "sigma")
                for i in (1, 2)
            }
            figures = truths | means | figures | {"sigma 1, Neyman": mean(drawn["sigma 1, Neyman"])}
            printed = (*printed, printed[4])
        rows += [
            (*label, *figure, value) for figure, value in zip(figures.items(), printed, strict=True)
        ]

    notes = [f"{len(results[designs[0]]):,} replicates a row; the paper has 5,000. {_MEANS}"]
    if number in _CAPTION_G:
        notes.append(
            f"The caption says G = {_CAPTION_G[number]:,}, but the figures are those of G = "
            f"{counts[0]:,}."
        )
    notes += [_THRESHOLD] * (which == 2) + [_NEYMAN] * (number != 8)
    title = f"Bugni et al. Table {number}: Design {which}, sizes up to {largest} (simulated)"
    return table(rows, ["sampled", "sizes", "G", "threshold"], title, notes)


def _largest(key: tuple[int, int], rng: np.random.Generator) -> dict[str, float]:
    return {"largest": _draw_sizes("zeta(1.5)", key[1], 0, rng).max()}


def _table_7(run: Run) -> pd.DataFrame:
    rows: list[tuple[Any, ...]] = []
    results = run.simulate(
        _largest, dict.fromkeys([(1, 100), (4, 100), (5, 5000), (6, 5000)], 5000)
    )
    for key, drawn in results.items():
        values = drawn["largest"].to_numpy()

        def quantile(p: float, values: np.ndarray = values) -> tuple[float, float]:
            step = np.sqrt(p * (1 - p) / len(values))
            low, middle, high = np.quantile(values, np.clip([p - 2 * step, p, p + 2 * step], 0, 1))
            return middle, (high - low) / 4

        figures = {
            "min": (values.min(), np.nan),
            "first quartile": quantile(0.25),
            "median": quantile(0.5),
            "mean": (values.mean(), np.nan),
            "third quartile": quantile(0.75),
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
