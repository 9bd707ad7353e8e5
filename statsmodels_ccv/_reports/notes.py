"""The sentences that go beneath a table, each said once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .._estimators.notes import AboutType, Assumption
from .._fits.fit import Estimates
from .._typing import Floats, Mask
from .._warnings import listing

OUR_OWN = "ccv-analytic is statsmodels_ccv's own."
"""Said beneath every table that shows that type, since it is in no paper."""


def with_assumptions_joined(notes: Iterable[str]) -> list[str]:
    """The notes without repeats, led by one sentence that holds all their assumptions."""
    notes = list(dict.fromkeys(notes))
    clauses = [note.clause for note in notes if isinstance(note, Assumption)]
    others = [note for note in notes if not isinstance(note, Assumption)]
    return [Assumption("; ".join(clauses)), *others] if clauses else others


def by_owner(remarks: Mapping[str, Iterable[str]]) -> list[str]:
    """The notes of a table: each remark once, after the labels of the columns that make it.

    ``remarks`` holds each column's remarks by its label. Assumptions come first, in one note.
    """
    labels_of: dict[str, list[str]] = defaultdict(list)
    for label, own in remarks.items():
        for remark in dict.fromkeys(own):
            labels_of[remark].append(label)
    assumed = {note: labels for note, labels in labels_of.items() if isinstance(note, Assumption)}
    notes = [_labelled(note, labels) for note, labels in labels_of.items() if note not in assumed]
    return [_assumptions_note(assumed, remarks), *notes] if assumed else notes


def _labelled(remark: str, labels: list[str]) -> str:
    """A remark after its columns' labels, unless it opens with the only one."""
    if isinstance(remark, AboutType) and labels == [remark.cov_type]:
        return remark
    return f"{', '.join(labels)}: {remark}"


def _assumptions_note(assumed: Mapping[Assumption, list[str]], columns: Iterable[str]) -> str:
    """One sentence for all the columns that assume anything, with each clause's exceptions."""
    assuming = [label for label in columns if any(label in each for each in assumed.values())]
    clauses = []
    for assumption, labels in assumed.items():
        exempt = ", ".join(label for label in assuming if label not in labels)
        clauses.append(f"{assumption.clause}, not for {exempt}" if exempt else assumption.clause)
    return f"{', '.join(assuming)}: {Assumption('; '.join(clauses))}"


def hidden_note(shown: Mask, remedy: str = "") -> list[str]:
    """The note that counts the dummies left out of a table, if there are any."""
    if shown.all():
        return []
    return [f"{np.sum(~shown):,} fixed-effect dummies are not shown{remedy}."]


def frequency_total(frequencies: Floats | float | None, n_rows: float) -> int | None:
    """The observations that rows with frequency weights stand for; None if they are just the rows.

    Weights that do not add up to a whole number are no frequencies.
    """
    total = n_rows if frequencies is None else float(np.sum(frequencies))
    if total == n_rows or total % 1 != 0:
        return None
    return int(total)


def sample_note(
    nobs: float, clusters: Sequence[tuple[str, int]], shared: bool = False, total: int | None = None
) -> str:
    """The note that counts rows and clusters.

    ``clusters`` holds each dimension's name and size. They are ``shared`` in dyadic data, where
    both columns name the same units. N is the `frequency_total`, if there is such a ``total``.
    """
    n = f"N = {nobs:,.0f} rows" if total is None else f"N = {total:,} (the sum of freq_weights)"
    if shared:
        (first, size), (second, _) = clusters
        return f"{n} on pairs of {size:,} units of {first} and {second}."
    counts = " and ".join(f"{size:,} clusters of {name}" for name, size in clusters)
    return f"{n} in {counts}." if counts else f"{n}."


def df_text(df: Floats | float) -> str:
    """Degrees of freedom in words: one number, or their range if coefficients differ."""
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
        if estimates.absorbed_slopes:
            notes.append(f"Absorbed slopes: {', '.join(estimates.absorbed_slopes)}.")
    if not estimates.identified.all():
        unidentified = listing(estimates.names[j] for j in np.flatnonzero(~estimates.identified))
        notes.append(f"Not identified, so these rows mean nothing: {unidentified}.")
    return notes
