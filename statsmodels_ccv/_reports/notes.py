"""The sentences that go beneath a table, each said once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .._estimators.causal.design_based import ASSUMED
from .._fits.fit import Estimates
from .._typing import Floats, Mask
from .._warnings import listing

OUR_OWN = "ccv-analytic is statsmodels_ccv's own."


def with_assumptions_joined(notes: Iterable[str]) -> list[str]:
    notes = list(dict.fromkeys(notes))
    clauses = [note.removeprefix(ASSUMED)[:-1] for note in notes if note.startswith(ASSUMED)]
    joined = [f"{ASSUMED}{'; '.join(clauses)}."] if clauses else []
    return joined + [note for note in notes if not note.startswith(ASSUMED)]


def by_owner(remarks: Mapping[str, Iterable[str]]) -> list[str]:
    """Each remark once, after the labels of the columns that make it."""
    owners: dict[str, list[str]] = defaultdict(list)
    for label, each in remarks.items():
        for remark in dict.fromkeys(each):
            owners[remark].append(label)
    assumed = {remark: labels for remark, labels in owners.items() if remark.startswith(ASSUMED)}
    everyone = [label for label in remarks if any(label in each for each in assumed.values())]
    clauses = []
    for remark, labels in assumed.items():
        others = ", ".join(label for label in everyone if label not in labels)
        clauses.append(f"{remark[:-1]}, not for {others}." if others else remark)
    notes = [f"{', '.join(everyone)}: {note}" for note in with_assumptions_joined(clauses)]
    for remark, labels in owners.items():
        if remark not in assumed:
            names_itself = len(labels) == 1 and remark.startswith(f"{labels[0]} ")
            notes.append(remark if names_itself else f"{', '.join(labels)}: {remark}")
    return notes


def hidden_note(shown: Mask, remedy: str = "") -> list[str]:
    return (
        [] if shown.all() else [f"{np.sum(~shown):,} fixed-effect dummies are not shown{remedy}."]
    )


def sample_note(nobs: float, clusters: Sequence[tuple[str, int]], shared: bool = False) -> str:
    if shared:
        (first, size), (second, _) = clusters
        return f"N = {nobs:,.0f} rows on pairs of {size:,} units of {first} and {second}."
    counts = " and ".join(f"{size:,} clusters of {name}" for name, size in clusters)
    return f"N = {nobs:,.0f} rows" + (f" in {counts}." if counts else ".")


def df_text(df: Floats | float) -> str:
    low, high = np.min(df), np.max(df)
    if low == high:
        return f"{low:,.0f}" if low == round(low) else f"{low:,.1f}"
    return f"{low:,.1f} to {high:,.1f}"


def model_notes(estimates: Estimates, with_effects: bool = True) -> list[str]:
    """What a reader must know about the estimates, whichever standard errors go with them."""
    notes = list(estimates.notes)
    if estimates.absorbed and with_effects:
        levels = ", ".join(f"{each.name} ({len(each):,})" for each in estimates.absorbed)
        notes.append(f"Absorbed effects: {levels}. They include the intercept.")
    if not estimates.identified.all():
        lost = listing(estimates.names[j] for j in np.flatnonzero(~estimates.identified))
        notes.append(f"Not identified, so these rows mean nothing: {lost}.")
    return notes
