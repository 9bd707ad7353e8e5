"""A confidence set that need not be an interval, in words and as a plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._thresholds.instruments import MOST_LISTED_PIECES, PLOT_MARGIN
from ..._typing import Floats
from ..plots import new_axes, plain
from ..tables import format_row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNBOUNDED = "The instruments are too weak to bound the coefficient."
_TOO_COARSE = (
    "The distinct replicates are too few for the bootstrap to reject any value at this level. Use "
    "a larger alpha."
)
_EMPTY = (
    "Every value is rejected, so the instruments disagree: one may be invalid, or they may affect "
    "different people, whose effects differ. This is no sign of precision. See res.overid_test()."
)


def describe_set(name: str, pieces: Floats, alpha: float, is_too_coarse: bool) -> str:
    """The sentences that give a set's shape and ends, and say why if it is not bounded.

    ``is_too_coarse`` says that the test could not have rejected, whatever the data.
    """
    subject = f"The {100 * (1 - alpha):g}% Anderson-Rubin confidence set for {name} is"
    if not len(pieces):
        return f"{subject} empty. {_EMPTY}"
    if np.isinf(pieces[0]).all():
        return f"{subject} the whole line. {_TOO_COARSE if is_too_coarse else _UNBOUNDED}"
    if len(pieces) > MOST_LISTED_PIECES:
        (span,) = _pieces_text(np.array([[pieces[0, 0], pieces[-1, 1]]]))
        sentence = f"{subject} in {len(pieces)} pieces within {span}, which conf_set() lists."
    else:
        *others, last = _pieces_text(pieces)
        listed = f"{', '.join(others)} and {last}" if others else last
        sentence = f"{subject} {_shape(pieces)} {listed}."
    return sentence if np.isfinite(pieces).all() else f"{sentence} {_UNBOUNDED}"


def _shape(pieces: Floats) -> str:
    """The words that lead into the list of a set's pieces."""
    n_rays = np.isinf(pieces).sum()
    if len(pieces) == 1:
        return "the ray" if n_rays else "the interval"
    return "two rays," if len(pieces) == n_rays else f"in {len(pieces)} pieces,"


def _pieces_text(pieces: Floats) -> list[str]:
    """Each piece in brackets, with enough decimals to tell all the ends apart."""
    ends = pieces.ravel()
    is_finite = np.isfinite(ends)
    texts = np.array(["-inf", *[""] * (len(ends) - 2), "inf"], dtype=object)
    texts[is_finite] = format_row(ends[is_finite], np.diff(ends[is_finite]))
    return [
        f"{'[' if has_low else '('}{low}, {high}{']' if has_high else ')'}"
        for (low, high), (has_low, has_high) in zip(
            texts.reshape(-1, 2), is_finite.reshape(-1, 2), strict=True
        )
    ]


def plot_pvalues(
    edges: Floats,
    pvalues: Floats,
    pieces: Floats,
    estimate: float,
    alpha: float,
    name: str,
    ax: Axes | None,
) -> Axes:
    """Draw the p-value, which is constant between ``edges``, and shade the set's ``pieces``."""
    ax = new_axes(ax)
    low, high = _plotted_range(edges, pieces, estimate)
    is_shown = (edges[1:] > low) & (edges[:-1] < high)
    starts, pvalues = edges[:-1][is_shown].clip(min=low), pvalues[is_shown]
    ax.step(np.append(starts, high), np.append(pvalues, pvalues[-1]), where="post", label="p-value")
    label = f"{100 * (1 - alpha):g}% confidence set"
    for number, (start, end) in enumerate(pieces.clip(low, high)):
        ax.axvspan(start, end, alpha=0.15, linewidth=0, label=None if number else label)
    ax.axhline(alpha, color="black", linewidth=1, linestyle="--", label=f"level {alpha:g}")
    ax.axvline(estimate, color="black", linewidth=1, label="2SLS estimate")
    ax.set(xlabel=f"Coefficient of {plain(name)}", ylabel="Anderson-Rubin p-value")
    ax.set(xlim=(low, high), ylim=(0, max(1.05 * pvalues.max(), 2 * alpha)))
    ax.legend(frameon=False)
    return ax


def _plotted_range(edges: Floats, pieces: Floats, estimate: float) -> tuple[float, float]:
    """The values to show: the estimate and the set's finite ends, with a margin.

    If the set has no such ends, the middle half of the p-value's steps takes their place.
    """
    landmarks = pieces[np.isfinite(pieces)]
    if not len(landmarks) and len(edges) > 2:
        landmarks = np.quantile(edges[1:-1], [0.25, 0.75])
    landmarks = np.append(landmarks, estimate)
    width = np.ptp(landmarks)
    margin = PLOT_MARGIN * width if width > 0 else 1
    return landmarks.min() - margin, landmarks.max() + margin
