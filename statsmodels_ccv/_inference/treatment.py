"""Which regressor is the treatment."""

from __future__ import annotations

from .._sums.cluster_effects import is_cluster_effect
from .._sums.sample import Sample
from .._typing import ColumnsLike
from .._warnings import InputWarning, listing, warn
from .fit import Fit, needs_two_arms


class NoTreatmentError(ValueError):
    """The model has no two-valued regressor."""


def find_treatment(fit: Fit, sample: Sample, treatment: ColumnsLike | None) -> int:
    """The position of the treatment's coefficient."""
    found = _only_candidate(fit, sample) if treatment is None else _named(fit, treatment)
    if is_cluster_effect(sample)[found] or not sample.regression.basis[found].any():
        raise ValueError(
            f"treatment={fit.names[found]!r} does not vary within the fixed effects, so its "
            "effect is not identified. Drop the fixed effects."
        )
    return found


def _named(fit: Fit, treatment: ColumnsLike) -> int:
    if isinstance(treatment, str) and treatment in fit.names:
        position = fit.names.index(treatment)
        if position not in fit.two_valued:
            raise needs_two_arms(treatment, "other than two values")
        return position
    found = fit.coefficient_of(treatment)
    if found is None:
        shown = f"={treatment!r}" if isinstance(treatment, str) else ""
        raise ValueError(
            f"treatment{shown} is not a regressor of the model, whose coefficients are "
            f"{listing(fit.names)}. Add it to the formula."
        )
    return found


def _only_candidate(fit: Fit, sample: Sample) -> int:
    two_valued = [j for j in fit.two_valued if not is_cluster_effect(sample)[j]]
    candidates = [j for j in two_valued if fit.two_valued[j] == (0, 1)] or two_valued
    if not candidates:
        raise NoTreatmentError(
            "the method needs a treatment with two arms, but no regressor other than the fixed "
            "effects takes exactly two values. For other regressors use cov_type='cluster-crv3'."
        )
    if len(candidates) > 1:
        raise ValueError(
            f"treatment is ambiguous: the candidates are "
            f"{listing(fit.names[j] for j in candidates)}. Name the one with two arms that was "
            "assigned, with the option treatment=."
        )
    if len(two_valued) > 1:
        others = listing(fit.names[j] for j in two_valued if j not in candidates)
        message = f"{fit.names[candidates[0]]!r}, the only 0/1 regressor, is taken as the treatment"
        warn(InputWarning(f"{message}, but {others} also takes two values. Name one: treatment=."))
    return candidates[0]
