"""What the estimators of Abadie, Athey, Imbens and Wooldridge (2023) have in common."""

from __future__ import annotations

import numpy as np

from ..._sums.sample import Sample
from ..._sums.treatment.arms import arm_counts
from ..._typing import Floats, Ints, Mask
from ..notes import Assumption

NOTHING_TO_CORRECT = "Treatment is constant within every cluster, so there is nothing to correct."


def assumptions(sample: Sample, q: float, p: float | None = None) -> tuple[str, ...]:
    """The notes that say in words what was assumed, since the data can tell neither fraction.

    q is the share of the population's clusters that was sampled, and p that of their units. A
    method that does not use p leaves it out.
    """
    clusters = "every cluster of the population" if q == 1 else f"{100 * q:.4g}% of all clusters"
    clauses = [f"the sample holds {clusters} (cluster_fraction={q:g})"]
    if p is not None:
        clauses.append(f"{_share_in_words(p)} their units (unit_fraction={p:g})")
    treatment = sample.treatment
    how = f"to whole units of {treatment.units.name}" if treatment.units else "row by row"
    reading = "what it instruments" if sample.family == "two stages" else "it"
    clauses.append(
        f"{treatment.name} is assigned {how} (no difference-in-differences), and only {reading} "
        "has a causal reading"
    )
    return tuple(Assumption(clause) for clause in clauses)


def _share_in_words(share: float) -> str:
    if share == 0:
        return "a negligible share of"
    return "all" if share == 1 else f"{100 * share:.4g}% of"


def fixed_effects_variance(sample: Sample, q: float) -> tuple[Floats, tuple[str, ...]]:
    """The covariance of a model with cluster fixed effects (eq. 20), and notes on it.

    It mixes the cluster and the robust covariance. The former's weight is
    1 - q mean(h)^2 / mean(h^2), where h is the variance of the treatment within each cluster.
    """
    counts, cluster_meat, robust_meat = sample.source.in_one_pass(
        lambda: arm_counts(sample), lambda: sample.cluster_meat, lambda: sample.robust_meat
    )
    treated_shares = counts[:, 1] / counts.sum(axis=1)
    h = treated_shares * (1 - treated_shares)
    weight = 1 - q * h.mean() ** 2 / np.mean(h**2)
    meat = weight * cluster_meat + (1 - weight) * robust_meat
    note = (
        f"With cluster fixed effects this is the paper's eq. 20: {weight:.4f} of the cluster "
        "variance, and the rest of the robust one."
    )
    return sample.sandwich(meat), (note, *one_arm_notes(counts, "they say nothing of the effect"))


def cluster_effects(means: Floats, counts: Floats, share: float) -> Floats:
    """How far each cluster's effect is from the average one, in units of the scores: c_m.

    It is the two arms' mean scores mixed in the overall treated ``share``, and 0 for a cluster
    that lacks an arm. For the treatment's coefficient in ``y ~ 1 + w`` it is (tau_m - tau) / N.
    The first two axes of ``means`` and ``counts`` are the cluster and the arm.
    """
    mixed = (1 - share) * means[:, 0] + share * means[:, 1]
    has_both_arms = counts.min(axis=1) > 0
    return np.where(has_both_arms[..., None], mixed, 0.0)


def one_arm_notes(counts: Ints, consequence: str) -> tuple[str, ...]:
    """The note on the clusters that lack one of the two arms, if there are any."""
    one_arm = counts.min(axis=1) == 0
    if one_arm.all():
        return (NOTHING_TO_CORRECT,)
    return lacking_notes(one_arm, "only one arm", consequence)


def lacking_notes(lacking: Mask, lack: str, consequence: str) -> tuple[str, ...]:
    """The note that counts the clusters too poor for a method, if there are any."""
    if not lacking.any():
        return ()
    return (f"{lacking.sum():,} of {len(lacking):,} clusters have {lack}; {consequence}.",)
