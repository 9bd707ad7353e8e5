"""The plots. Each draws on ``ax``, or on new axes, and returns them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from .._inputs.alignment import did_you_mean
from .._typing import Floats
from .._warnings import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _axes(ax: Axes | None, height: float = 4) -> Axes:
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            "Plots need matplotlib, from the extra 'plot': pip install matplotlib"
        ) from None
    return plt.subplots(figsize=(7, height), layout="constrained")[1]


def _text(name: object) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return str(name).replace("$", r"\$")


def _chosen(terms: str | Sequence[str] | None, names: Sequence[str]) -> list[str]:
    if terms is None:
        return [name for name in names if name not in ("Intercept", "const")] or list(names)
    terms = [terms] if isinstance(terms, str) else list(terms)
    for term in terms:
        if term not in names:
            hint = did_you_mean(term, names)
            raise ValueError(f"{term!r} is not a coefficient.{hint} They are {listing(names)}.")
    return terms


def intervals(
    frame: pd.DataFrame, terms: str | Sequence[str] | None, alpha: float, ax: Axes | None
) -> Axes:
    terms = _chosen(terms, list(frame["term"].unique()))
    frame = frame[frame["term"].isin(terms)].dropna(subset="std_error")
    types = list(frame["type"].unique())
    ax = _axes(ax, max(2.5, 1 + 0.22 * len(terms) * (len(types) + 1)))
    for position, name in enumerate(types):
        rows = frame[frame["type"] == name]
        y = np.array([terms.index(term) for term in rows["term"]]) * (len(types) + 1) + position
        half = rows["conf_high"] - rows["estimate"]
        ax.errorbar(rows["estimate"], y, xerr=half, fmt="o", ms=4, capsize=3, label=_text(name))
    if len(terms) == 1:
        ax.set_yticks(range(len(types)), map(_text, types))
    else:
        ax.set_yticks(
            np.arange(len(terms)) * (len(types) + 1) + (len(types) - 1) / 2, map(_text, terms)
        )
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    ax.yaxis.set_inverted(True)
    subject = _text(terms[0]) if len(terms) == 1 else "Estimate"
    ax.set_xlabel(f"{subject}, with {100 * (1 - alpha):g}% confidence intervals")
    return ax


def distribution(
    draws: pd.DataFrame, params: pd.Series, term: str | None, name: str, ax: Axes | None
) -> Axes:
    term, ax = _chosen(term, list(draws.columns))[0], _axes(ax)
    values = draws[term].to_numpy()
    ax.hist(
        values, bins=min(60, int(np.sqrt(len(values))) + 1), density=True, alpha=0.6, label="draws"
    )
    if values.std() > 0:
        grid = np.linspace(values.min(), values.max(), 200)
        ax.plot(grid, stats.norm.pdf(grid, params[term], values.std()), label="normal, same spread")
    ax.axvline(params[term], color="black", linewidth=1, label="estimate")
    ax.set(xlabel=_text(term), ylabel="Density", title=f"{len(values):,} {name} draws")
    ax.legend(frameon=False)
    return ax


def placebos(
    statistics: Floats, observed: float, pvalue: float, name: str, ax: Axes | None
) -> Axes:
    ax, bins = _axes(ax), min(60, max(20, int(np.sqrt(len(statistics)))))
    edges, extreme = np.histogram_bin_edges(statistics, bins), abs(statistics) >= abs(observed)
    labels = ["less extreme", f"as extreme: p = {pvalue:.3g}"]
    ax.hist([statistics[~extreme], statistics[extreme]], list(edges), stacked=True, label=labels)
    ax.axvline(observed, color="black", linewidth=1, label=f"the sample's: {observed:.3g}")
    ax.set(xlabel=f"t ratio of {_text(name)}", ylabel=f"Assignments, of {len(statistics):,}")
    ax.locator_params("y", integer=True)
    ax.legend(frameon=False)
    return ax


def effects(clusters: pd.DataFrame, estimate: float, treatment: str, ax: Axes | None) -> Axes:
    ax, shown = _axes(ax), clusters.dropna(subset="effect")
    area = 10 + 250 * shown["size"] / shown["size"].max()
    dose = "mean_dose" in shown
    ax.scatter(
        shown["mean_dose" if dose else "treated_share"],
        shown["effect"],
        area,
        alpha=0.5,
        label="cluster (area: size)",
    )
    ax.axhline(estimate, color="black", linewidth=1, label="overall estimate")
    ax.set(
        xlabel=f"{'Mean dose' if dose else 'Treated share'} of the cluster",
        ylabel=f"Effect of {_text(treatment)} in the cluster",
    )
    ax.legend(frameon=False, markerscale=0.6)
    return ax


def hill(estimates: Floats, ax: Axes | None) -> Axes:
    ax, k = _axes(ax), np.arange(1, len(estimates) + 1)
    estimates = np.where(np.isfinite(estimates) & (k > 1), estimates, np.nan)
    half = 1.96 * estimates / np.sqrt(k)
    ax.plot(k, estimates, marker=".", label="Hill estimate")
    ax.fill_between(k, estimates - half, estimates + half, alpha=0.2, label="95% interval")
    ax.axhline(2, color="black", linewidth=1, linestyle="--", label="below 2: infinite variance")
    ax.set(xlabel="Largest clusters used", ylabel="Tail exponent of cluster sizes")
    ax.set_ylim(bottom=0)
    ax.locator_params("x", integer=True)
    ax.legend(frameon=False)
    return ax
