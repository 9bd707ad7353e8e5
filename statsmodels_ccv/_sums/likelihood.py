"""A likelihood away from its maximum, for the methods that refit it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .._typing import Floats, Mask

Derivatives = tuple[Floats, Floats]
"""Each row's scores in its index and in any dispersions, as columns; and its curvature, which is
minus the second derivative of its log-likelihood in the index."""


@dataclass(frozen=True)
class Likelihood:
    """A log-likelihood that depends on the coefficients through each row's index x'b."""

    x: Floats
    derivatives: Callable[[Floats, Floats], Derivatives]
    """The derivatives once the indices and the dispersions have moved by the given amounts."""
    weighted_rows: Mask
    """The rows of nonzero weight. A sample may have left out the others."""
    root_weights: Floats
    """The square roots of all rows' weights in the working regression."""
    is_self_concordant: bool
    """Whether, as in Poisson and logit, each row's curvature is its working weight, and the log of
    that moves no faster than its index."""
