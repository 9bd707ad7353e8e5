"""What an estimator returns."""

from __future__ import annotations

from dataclasses import dataclass, field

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
