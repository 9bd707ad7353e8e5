"""The plots. Each draws on ``ax``, or on new axes, and returns them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from .._sums.sample import INTERCEPTS
from .._typing import Floats
from .side_by_side.terms import matching

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def new_figure(width: float, height: float) -> Figure:
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            "Plots need matplotlib, from the extra 'plot': pip install matplotlib"
        ) from None
    return plt.figure(figsize=(width, height), layout="constrained")


def new_axes(ax: Axes | None, height: float = 4) -> Axes:
    return new_figure(7, height).subplots() if ax is None else ax


def plain(name: object) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return str(name).replace("$", r"\$")


def chosen(terms: str | Sequence[str] | None, names: Sequence[str]) -> list[str]:
    """The coefficients that are named, or whose term or column is. By default, the slopes."""
    if terms is None:
        return [name for name in names if name not in INTERCEPTS] or list(names)
    found = [matching(term, names) for term in ([terms] if isinstance(terms, str) else terms)]
    if not found:
        raise ValueError("terms is empty: name at least one coefficient, or leave it out.")
    return list(dict.fromkeys(name for each in found for name in each))


def distribution(
    draws: pd.DataFrame, params: pd.Series, term: str | None, name: str, ax: Axes | None
) -> Axes:
    term, ax = chosen(term, list(draws.columns))[0], new_axes(ax)
    values = draws[term].to_numpy()
    ax.hist(
        values, bins=min(60, int(np.sqrt(len(values))) + 1), density=True, alpha=0.6, label="draws"
    )
    if values.std() > 0:
        grid = np.linspace(values.min(), values.max(), 200)
        ax.plot(grid, stats.norm.pdf(grid, params[term], values.std()), label="normal, same spread")
    ax.axvline(params[term], color="black", linewidth=1, label="estimate")
    ax.set(xlabel=plain(term), ylabel="Density", title=f"{len(values):,} {name} draws")
    ax.legend(frameon=False)
    return ax


def placebos(
    statistics: Floats, observed: float, pvalue: float, name: str, ax: Axes | None
) -> Axes:
    ax, bins = new_axes(ax), min(60, max(20, int(np.sqrt(len(statistics)))))
    edges, extreme = np.histogram_bin_edges(statistics, bins), abs(statistics) >= abs(observed)
    labels = ["less extreme", f"as extreme: p = {pvalue:.3g}"]
    ax.hist([statistics[~extreme], statistics[extreme]], list(edges), stacked=True, label=labels)
    ax.axvline(observed, color="black", linewidth=1, label=f"the sample's: {observed:.3g}")
    ax.set(xlabel=f"t ratio of {plain(name)}", ylabel=f"Assignments, of {len(statistics):,}")
    ax.locator_params("y", integer=True)
    ax.legend(frameon=False)
    return ax


def effects(clusters: pd.DataFrame, estimate: float, treatment: str, ax: Axes | None) -> Axes:
    ax, shown = new_axes(ax), clusters.dropna(subset="effect")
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
        ylabel=f"Effect of {plain(treatment)} in the cluster",
    )
    ax.legend(frameon=False, markerscale=0.6)
    return ax


def hill(estimates: Floats, ax: Axes | None) -> Axes:
    ax, k = new_axes(ax), np.arange(1, len(estimates) + 1)
    estimates = np.where(np.isfinite(estimates) & (k > 1), estimates, np.nan)
    half = 1.96 * estimates / np.sqrt(k)
    ax.plot(k, estimates, marker=".", label="Hill estimate")
    ax.fill_between(k, estimates - half, estimates + half, alpha=0.2, label="95% interval")
    ax.axhline(2, color="black", linewidth=1, linestyle="--", label="below 2: infinite variance")
    ax.set(xlabel="Largest clusters used", ylabel="Tail exponent of cluster sizes")
    top = float(np.clip(1.3 * np.max(estimates, where=estimates > 0, initial=0), 4, 8))
    ax.set(xlim=(1, len(k) + 0.5), ylim=(0, top))
    if not (estimates < top).any():
        ax.text(
            0.5,
            0.6,
            f"Sizes are even: every estimate is above {top:g}.",
            ha="center",
            transform=ax.transAxes,
        )
    ax.locator_params("x", integer=True)
    ax.legend(frameon=False)
    return ax
