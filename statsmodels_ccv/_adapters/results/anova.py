"""What statsmodels' sequential analysis of variance needs of a collinear or partialled design."""

from __future__ import annotations

import numpy as np

from ..._fits.layout import Layout
from ..._sums.regression.least_squares import Solution
from ..._thresholds.inference import NEGLIGIBLE_LOADING
from ..._typing import Floats, Mask
from ..._warnings import CollinearityWarning, listing, warn


def sequential_effects(x: Floats, y: Floats, solution: Solution, layout: Layout) -> Floats:
    """Q'y for the QR factorisation of ``x``. Its squares are the sequential sums of squares.

    A column that the earlier ones explain gets 0. Left in, it would take an arbitrary column of Q,
    and with it a part of the later columns' sums.
    """
    redundant = _explained_by_earlier(x, solution)
    effects = np.zeros(x.shape[1])
    effects[~redundant] = np.linalg.qr(x[:, ~redundant])[0].T @ y
    miscounted = [
        term
        for term, columns in layout.terms.items()
        if 0 < redundant[list(columns)].sum() < len(columns)
    ]
    if miscounted:
        warn(
            CollinearityWarning(
                f"anova_lm counts the redundant columns of {listing(miscounted)} as degrees of "
                "freedom, so F is too small. Its sum of squares is right. Use typ=2, or f_test."
            )
        )
    return effects


def _explained_by_earlier(x: Floats, solution: Solution) -> Mask:
    """The columns that are combinations of those before them: the last of each collinear set."""
    redundant = np.zeros(x.shape[1], dtype=bool)
    collinear = np.flatnonzero(~solution.identified)
    n_redundant = x.shape[1] - solution.rank
    if not n_redundant:
        return redundant
    # The combinations of columns that are 0, as they would be for columns of unit length.
    null = np.linalg.svd(solution.basis[collinear])[0][:, -n_redundant:]
    lengths = np.linalg.norm(x[:, collinear], axis=0)
    null = np.linalg.qr(null * np.where(lengths > 0, lengths, 1)[:, None])[0]
    for position in reversed(range(len(collinear))):
        size = np.linalg.norm(null[position])
        if size > NEGLIGIBLE_LOADING:
            redundant[collinear[position]] = True
            direction = null[position] / size
            null -= np.outer(null @ direction, direction)  # Those that do without this column.
    return redundant
