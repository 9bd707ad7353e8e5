"""What an estimator returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._saved import Saved
from .._typing import Floats, Mask
from .satterthwaite import Satterthwaite


@dataclass(frozen=True)
class Draws(Saved):
    """Bootstrap replicates of the estimation error, one row each.

    ``studentized`` holds each replicate over its own standard error, and ``scale`` that standard
    error in the sample. Both are None where the method does not studentise.
    """

    errors: Floats
    studentized: Floats | None = None
    scale: Floats | None = None


@dataclass(frozen=True)
class Covariance(Saved):
    """A covariance of the coefficients, with what a reader must know to use it."""

    matrix: Floats
    df: float
    description: str
    notes: tuple[str, ...] = ()
    warnings: tuple[Warning, ...] = ()
    monte_carlo_error: Floats | None = None
    """The standard error of each simulated standard error."""
    draws: Draws | None = None
    satterthwaite: Satterthwaite | None = None
    """Degrees of freedom that depend on the hypothesis; they take the place of ``df``."""
    vanishing: Mask | None = None
    """The coefficients whose variance is 0 but for rounding, if there are any."""
    components: dict[str, Floats] = field(default_factory=dict)
    """Further figures for the summary, one for each coefficient."""
    lost: Floats | None = None
    """Directions of the coefficients that one cluster alone identifies, so that none is tested."""
    rivals: tuple[Floats, ...] = ()
    """If there are any, a test uses whichever of these is the most cautious for its hypothesis."""
    details: tuple[str, ...] = ()
    """How it was simulated. A summary prints these; a table of types only keeps them."""

    def involves_lost(self, restrictions: Floats) -> Mask:
        if self.lost is None:
            return np.zeros(len(restrictions), dtype=bool)
        sizes = abs(restrictions) @ abs(self.lost)
        return np.sum(abs(restrictions @ self.lost) > 1e-6 * sizes, axis=1) > 0

    def variances(self, restrictions: Floats) -> Floats:
        """Of each row's combination of the coefficients; NaN where it cannot be estimated."""
        matrices = self.rivals or (self.matrix,)
        each = [np.sum(restrictions @ matrix * restrictions, axis=1) for matrix in matrices]
        return np.where(self.involves_lost(restrictions), np.nan, np.max(each, axis=0))
