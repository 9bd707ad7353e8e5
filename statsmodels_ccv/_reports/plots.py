"""The plots of draws and of clusters. Each draws on ``ax``, or on new axes, and returns them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from .._thresholds.display import FEWEST_BINS, HILL_AXIS_TOPS, MOST_BINS
from .._typing import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def new_figure(width: float, height: float) -> Figure:
    """An empty figure, of a size in inches. Only here is matplotlib needed."""
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            "Plots need matplotlib, from the extra 'plot': pip install matplotlib"
        ) from None
    return plt.figure(figsize=(width, height), layout="constrained")


def new_axes(ax: Axes | None) -> Axes:
    """The caller's axes, or else those of a new figure."""
    return new_figure(7, 4).subplots() if ax is None else ax


def plain(name: object) -> str:
    """A name as text that matplotlib will not read as mathematics."""
    return str(name).replace("$", r"\$")


def distribution(draws: Floats, estimate: float, name: str, cov_type: str, ax: Axes | None) -> Axes:
    """Draw a histogram of one coefficient's draws, and the normal density of the same spread."""
    ax = new_axes(ax)
    bins = min(MOST_BINS, int(np.sqrt(len(draws))) + 1)
    ax.hist(draws, bins=bins, density=True, alpha=0.6, label="draws")
    if draws.std() > 0:
        grid = np.linspace(draws.min(), draws.max(), 200)
        ax.plot(grid, stats.norm.pdf(grid, estimate, draws.std()), label="normal, same spread")
    ax.axvline(estimate, color="black", linewidth=1, label="estimate")
    ax.set(xlabel=plain(name), ylabel="Density", title=f"{len(draws):,} {cov_type} draws")
    ax.legend(frameon=False)
    return ax


def placebos(
    statistics: Floats, observed: float, pvalue: float, name: str, ax: Axes | None
) -> Axes:
    """Draw a histogram of a permutation test's t ratios, marking those that count in its p."""
    ax = new_axes(ax)
    bins = int(np.clip(np.sqrt(len(statistics)), FEWEST_BINS, MOST_BINS))
    edges = np.histogram_bin_edges(statistics, bins)
    extreme = abs(statistics) >= abs(observed)
    labels = _size_labels("t ratio", pvalue)
    ax.hist([statistics[~extreme], statistics[extreme]], list(edges), stacked=True, label=labels)
    ax.axvline(observed, color="black", linewidth=1, label=f"actual t ratio: {observed:.3g}")
    ax.set(xlabel=f"t ratio of {plain(name)}", ylabel=f"Assignments, of {len(statistics):,}")
    ax.locator_params("y", integer=True)
    _legend_above_bars(ax)
    return ax


def placebo_estimates(
    sizes: Floats, estimate: float, pvalue: float, name: str, ax: Axes | None
) -> Axes:
    """Draw the estimates that no effect would give, marking those as large as the sample's.

    ``sizes`` are draws of their absolute value, and either sign is as likely.
    """
    ax = new_axes(ax)
    # A few huge draws would leave the others one bar.
    reach = 1.1 * max(np.quantile(sizes, 0.99), abs(estimate))
    edges = np.linspace(-reach, reach, MOST_BINS + 1)
    draws = np.r_[-sizes, sizes]
    extreme = abs(draws) >= abs(estimate)
    parts = [draws[~extreme], draws[extreme]]
    shares = [np.full(len(each), 1 / len(draws)) for each in parts]
    labels = _size_labels("estimate", pvalue)
    ax.hist(parts, list(edges), weights=shares, stacked=True, label=labels)
    ax.axvline(estimate, color="black", linewidth=1, label=f"actual estimate: {estimate:.3g}")
    ax.set(xlabel=f"Estimate of {plain(name)}, were there no effect", ylabel="Share of draws")
    _legend_above_bars(ax)
    return ax


def _size_labels(quantity: str, pvalue: float) -> list[str]:
    """The legend's words for the placebos that do not count in a p-value, and those that do."""
    return [
        f"placebos nearer to zero than the actual {quantity}",
        f"placebos at least as far from zero (p = {pvalue:.3g})",
    ]


def _legend_above_bars(ax: Axes) -> None:
    """Add the legend, in room that is made for it above a histogram."""
    ax.set_ylim(top=1.35 * ax.get_ylim()[1])
    ax.legend(loc="upper left", edgecolor="none", framealpha=1)


def effects(clusters: pd.DataFrame, estimate: float, treatment: str, ax: Axes | None) -> Axes:
    """Draw each cluster's own treatment effect against how much of it was treated.

    ``clusters`` is a diagnosis's table. It has a mean dose, or for two arms a treated share.
    """
    ax = new_axes(ax)
    shown = clusters.dropna(subset="effect")
    if "mean_dose" in shown:
        amounts, amount_name = shown["mean_dose"], "Mean dose"
    else:
        amounts, amount_name = shown["treated_share"], "Treated share"
    areas = 10 + 250 * shown["size"] / shown["size"].max()
    ax.scatter(amounts, shown["effect"], areas, alpha=0.5, label="cluster (area: size)")
    ax.axhline(estimate, color="black", linewidth=1, label="overall estimate")
    ax.set_xlabel(f"{amount_name} of the cluster")
    ax.set_ylabel(f"Effect of {plain(treatment)} in the cluster")
    ax.legend(frameon=False, markerscale=0.6)
    return ax


def hill(estimates: Floats, ax: Axes | None) -> Axes:
    """Draw Hill's estimates of the tail exponent of cluster sizes, from the k largest clusters.

    An estimate a has the standard error a / sqrt(k).
    """
    ax = new_axes(ax)
    k = np.arange(1, len(estimates) + 1)
    estimates = np.where(np.isfinite(estimates) & (k > 1), estimates, np.nan)
    margin = stats.norm.ppf(0.975) * estimates / np.sqrt(k)
    ax.plot(k, estimates, marker=".", label="Hill estimate")
    ax.fill_between(k, estimates - margin, estimates + margin, alpha=0.2, label="95% interval")
    ax.axhline(2, color="black", linewidth=1, linestyle="--", label="below 2: infinite variance")
    ax.set(xlabel="Largest clusters used", ylabel="Tail exponent of cluster sizes")
    largest = np.max(estimates, where=estimates > 0, initial=0)
    top = float(np.clip(1.3 * largest, *HILL_AXIS_TOPS))
    ax.set(xlim=(1, len(k) + 0.5), ylim=(0, top))
    if not (estimates < top).any():
        remark = f"Sizes are even: every estimate is above {top:g}."
        ax.text(0.5, 0.6, remark, ha="center", transform=ax.transAxes)
    ax.locator_params("x", integer=True)
    ax.legend(frameon=False)
    return ax
