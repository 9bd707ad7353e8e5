"""What the estimators of Abadie, Athey, Imbens and Wooldridge (2023) have in common."""

from __future__ import annotations

import numpy as np

from ..._sums.sample import Sample
from ..._sums.treatment.arms import arm_counts
from ..._typing import Floats, Ints, Mask
from ..notes import Assumption

NOTHING_TO_CORRECT = "Treatment is constant within every cluster, so there is nothing to correct."


def assumptions(sample: Sample, q: float, p: float | None = None) -> tuple[str, ...]:
    """Say in words what was assumed, since the data can tell neither fraction."""
    clusters = "every cluster of the population" if q == 1 else f"{100 * q:.4g}% of all clusters"
    clauses = [f"the sample holds {clusters} (cluster_fraction={q:g})"]
    if p is not None:
        units = "all" if p == 1 else f"{100 * p:.4g}% of" if p else "a negligible share of"
        clauses.append(f"{units} their units (unit_fraction={p:g})")
    treatment = sample.treatment
    how = f"to whole units of {treatment.units.name}" if treatment.units else "row by row"
    reading = "what it instruments" if sample.family == "two stages" else "it"
    clauses.append(
        f"{treatment.name} is assigned {how} (no difference-in-differences), and only {reading} "
        "has a causal reading"
    )
    return tuple(Assumption(clause) for clause in clauses)


def fixed_effects_variance(sample: Sample, q: float) -> tuple[Floats, tuple[str, ...]]:
    """Equation 20: a mix of the cluster and the robust covariance, and notes on it."""
    counts = arm_counts(sample)
    shares = counts[:, 1] / counts.sum(axis=1)
    h = shares * (1 - shares)
    weight = 1 - q * h.mean() ** 2 / np.mean(h**2)
    meat = weight * sample.cluster_meat + (1 - weight) * sample.robust_meat
    note = (
        f"With cluster fixed effects this is the paper's eq. 20: {weight:.4f} of the cluster "
        "variance, and the rest of the robust one."
    )
    thin = thin_cluster_notes(counts, "they say nothing of the effect")
    return sample.sandwich(meat), (note, *thin)


def cluster_effects(means: Floats, counts: Floats, share: float) -> Floats:
    """c_m: the arms' mean scores mixed in the overall treated share; 0 if an arm is empty.

    For the treatment's coefficient in ``y ~ 1 + w`` it is (tau_m - tau) / N.
    """
    return ((1 - share) * means[:, 0] + share * means[:, 1]) * (counts.min(axis=1) > 0)[..., None]


def thin_cluster_notes(counts: Ints, consequence: str) -> tuple[str, ...]:
    """Report the clusters that lack one of two arms."""
    fewest = counts.min(axis=1)
    if not fewest.any():
        return (NOTHING_TO_CORRECT,)
    return lacking_notes(fewest == 0, "only one arm", consequence)


def lacking_notes(thin: Mask, lack: str, consequence: str) -> tuple[str, ...]:
    note = f"{thin.sum():,} of {len(thin):,} clusters have {lack}; {consequence}."
    return (note,) if thin.any() else ()
