"""What the estimators of Abadie, Athey, Imbens and Wooldridge (2023) have in common."""

from __future__ import annotations

import numpy as np

from .._sums.arms import arm_counts
from .._sums.sample import Sample
from .._typing import Floats, Ints, Mask

NOTHING_TO_CORRECT = "Treatment is constant within every cluster, so there is nothing to correct."


def assumptions(sample: Sample, q: float, p: float | None = None) -> tuple[str, ...]:
    """Say in words what was assumed, since the data can tell neither fraction."""
    clusters = "every cluster of the population" if q == 1 else f"{100 * q:.4g}% of all clusters"
    notes = [
        f"Assumed: the sample holds {clusters} (cluster_fraction={q:g}). The data cannot tell."
    ]
    if p is not None:
        units = "all" if p == 1 else f"{100 * p:.4g}%" if p else "a negligible share"
        notes.append(f"Assumed: it holds {units} of each cluster's units (unit_fraction={p:g}).")
    treatment = sample.treatment
    how = f"to whole units of {treatment.units.name}" if treatment.units else "row by row"
    reading = "its effects have" if len(treatment.coefficients) > 1 else "it has"
    reading = reading if sample.family != "two stages" else "what it instruments has"
    return (
        *notes,
        f"Assumed: within a cluster, {treatment.name} is assigned {how}, which rules out "
        f"difference-in-differences. Only {reading} a causal reading; any other rows describe this "
        "population of clusters.",
    )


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
