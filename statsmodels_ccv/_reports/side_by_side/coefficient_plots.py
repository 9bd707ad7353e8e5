"""Confidence intervals: a panel for each coefficient, or an event study."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..plots import chosen, new_axes, new_figure, plain
from .terms import bare, event_times, reference_time, term_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ZERO: dict[str, Any] = {"color": "0.4", "linewidth": 0.8, "zorder": 0}
_MARKERS = "osD^v<>"


class Plotted:
    """Mixed into the tables, which give their intervals as a tidy frame."""

    _coefficients: Mapping[str, str] | None = None
    """If the table renames or omits some: all their names, each with its label."""

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        raise NotImplementedError

    def _series(self, alpha: float) -> pd.DataFrame:
        """With a label for each set of intervals: its type, its model, or both."""
        frame = self.to_frame(alpha)
        return frame.assign(series=pd.Categorical(frame["type"], frame["type"].unique()))

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Axes:
        """Draw the confidence intervals, in a panel with its own scale for each coefficient.

        Parameters
        ----------
        terms : str or list of str, optional
            Coefficients, or whole terms such as ``"C(arm)"``. By default all but the intercept.
        alpha : float
            One minus the intervals' level.
        ax : Axes or list of Axes, optional
            One for each coefficient. Given a single one, they share it and its scale.

        Returns
        -------
        Axes
            The first panel. Its ``figure`` holds them all.
        """
        frame = self._series(alpha)
        names = chosen(terms, list(frame["term"].unique()))
        frame = frame[frame["term"].isin(names)].dropna(subset="std_error")
        level = f"{100 * (1 - alpha):g}% confidence intervals"
        axes = None if ax is None else np.ravel(np.array(ax, dtype=object)).tolist()
        if axes and len(axes) == 1 < len(names):
            return _on_one_scale(frame, names, level, axes[0])
        return _in_panels(frame, names, level, axes)

    def plot_event_study(
        self,
        term: str | Mapping[str, float] | None = None,
        reference: float | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a term's coefficients with time along the axis, and return the axes.

        Parameters
        ----------
        term : str or dict, optional
            The term whose levels are times, such as ``"C(rel, Treatment(-1))"`` or just ``"rel"``;
            by default the only one. For hand-made dummies, a dict of each one's time.
        reference : float, optional
            The omitted period, drawn at zero. By default the formula's, or the only gap.
        """
        frame = self._series(alpha)
        labels = self._coefficients or {name: name for name in frame["term"]}
        if isinstance(term, Mapping):
            known = chosen(list(term), [*labels, *labels.values()])
            times, label = {name: float(term[name]) for name in known}, "Time"
        else:
            times = event_times(list(labels), term)
            label = bare(term_of(next(iter(times))))
        by_label = {labels.get(name, name): time for name, time in times.items()}
        frame = frame.assign(time=frame["term"].map(by_label)).dropna(subset=["time", "std_error"])
        reference = reference_time(times) if reference is None else reference
        ax = _along_time(frame.sort_values("time", kind="stable"), reference, new_axes(ax))
        ax.set(xlabel=plain(label), ylabel=f"Estimate, with {100 * (1 - alpha):g}% intervals")
        return ax


def _bars(ax: Axes, rows: pd.DataFrame, at: object, number: int, upright: bool = False) -> None:
    estimates, half = rows["estimate"], rows["conf_high"] - rows["estimate"]
    where: dict[str, Any] = (
        {"x": at, "y": estimates, "yerr": half}
        if upright
        else {"x": estimates, "y": at, "xerr": half}
    )
    style: dict[str, Any] = {
        "color": f"C{number}",
        "fmt": _MARKERS[number % len(_MARKERS)],
        "ms": 4,
        "capsize": 2,
    }
    ax.errorbar(**where, **style, label=plain(rows["series"].iloc[0]))


def _in_panels(frame: pd.DataFrame, names: list[str], level: str, axes: list[Axes] | None) -> Axes:
    series = list(frame["series"].unique().sort_values())
    if axes is None:
        across = 1 if len(names) == 1 else 2 if len(names) in (2, 4) else 3
        down = -(-len(names) // across)
        figure = new_figure(max(7, 3.3 * across), 0.5 + down * (0.9 + 0.24 * len(series)))
        axes = [figure.add_subplot(down, across, i + 1) for i in range(len(names))]
        for ax in (each for i, each in enumerate(axes) if i % across):
            ax.tick_params(labelleft=False)
        if len(names) > 1:
            figure.supxlabel(f"Estimates, with {level}", fontsize="medium")
    if len(axes) != len(names):
        raise ValueError(
            f"ax has {len(axes)} axes for {len(names)} coefficients: give one for each."
        )
    for name, ax in zip(names, axes, strict=True):
        for label, rows in frame[frame["term"] == name].groupby("series", observed=True):
            _bars(ax, rows, [series.index(label)], series.index(label))
        ax.axvline(0, **_ZERO)
        ax.set_yticks(range(len(series)), map(plain, series))
        ax.set_ylim(len(series) - 0.4, -0.6)
        ax.locator_params("x", nbins=4)
        ax.ticklabel_format(axis="x", scilimits=(-3, 5))
        if len(names) == 1:
            ax.set_xlabel(f"{plain(name)}, with {level}")
        else:
            ax.set_title(plain(name), fontsize="medium")
    return axes[0]


def _on_one_scale(frame: pd.DataFrame, names: list[str], level: str, ax: Axes) -> Axes:
    groups = frame.groupby("series", observed=True)
    step = len(groups) + 1
    for number, (_, rows) in enumerate(groups):
        _bars(ax, rows, rows["term"].map(names.index) * step + number, number)
    ax.axvline(0, **_ZERO)
    ax.set_yticks(np.arange(len(names)) * step + step / 2 - 1, map(plain, names))
    ax.yaxis.set_inverted(True)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    ax.set_xlabel(f"Estimate, with {level}")
    return ax


def _along_time(frame: pd.DataFrame, reference: float | None, ax: Axes) -> Axes:
    times = np.unique([*frame["time"], *([] if reference is None else [reference])])
    step, groups = (
        np.diff(times).min(initial=np.ptp(times) or 1),
        frame.groupby("series", observed=True),
    )
    for number, (_, rows) in enumerate(groups):
        shift = (number - (len(groups) - 1) / 2) * step * min(0.2, 0.7 / len(groups))
        _bars(ax, rows, rows["time"] + shift, number, upright=True)
    ax.axhline(0, **_ZERO)
    if reference is not None:
        ax.plot(reference, 0, "o", color="0.2", markerfacecolor="white", label="reference")
    if reference is not None or times[0] < 0 <= times[-1]:
        start = 0 if times[0] < 0 <= times[-1] or reference is None else reference + step
        ax.axvline(start - step / 2, linestyle="--", **_ZERO)
    if len(times) <= 21:
        ax.set_xticks(
            times,
            [f"{each:g}" for each in times],
            rotation=90 * (times[-1] > 99 and len(times) > 12),
        )
    ax.legend(frameon=False)
    return ax
