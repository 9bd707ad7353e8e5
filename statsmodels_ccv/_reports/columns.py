"""Columns of standard errors, and the sentences that go beneath them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from statsmodels.iolib.table import SimpleTable

from .._inference.fit import Estimates, Fit
from .._inference.infer import Inference
from .._inference.variables import Clusters
from .._saved import Saved
from .._sums.cluster_effects import is_nuisance
from .._typing import Floats, Mask
from .._warnings import listing
from .tables import format_row, table

MANY_LEVELS = 10

Beside = tuple[dict[str, Floats], Mask]
"""The standard errors that a summary shows side by side, by heading, and which rows it shows."""


@dataclass(frozen=True)
class Column(Saved):
    """One type's standard errors. A type that does not apply has NaN, and its reason as a note."""

    bse: Floats
    df: Floats
    notes: tuple[str, ...] = ()
    warnings: tuple[Warning, ...] = ()
    monte_carlo_error: Floats | None = None
    scales: Floats | float = 1
    """What the standard errors are divided by in tests."""

    @classmethod
    def of(cls, inference: Inference) -> Column:
        covariance = inference.covariance
        rest = covariance.notes, covariance.warnings, covariance.monte_carlo_error
        return cls(inference.bse, inference.df, *rest, inference.scales)

    @classmethod
    def plain(cls, bse: Floats, df: float) -> Column:
        return cls(np.asarray(bse), np.full(len(bse), df, dtype=float))

    @classmethod
    def missing(cls, n_params: int, reason: object) -> Column:
        return cls(np.full(n_params, np.nan), np.full(n_params, np.nan), (f"n/a: {reason}",))

    def remarks(self, shown: Mask) -> list[str]:
        remarks = [*self.notes, *map(str, self.warnings)]
        shown = shown & (self.bse > 0)
        if self.monte_carlo_error is not None and shown.any():
            relative = np.max(self.monte_carlo_error[shown] / self.bse[shown])
            remarks.append(
                f"Monte Carlo error: at most {max(relative, 0.001):.1%} of each standard error."
            )
        return remarks


def side_by_side(
    names: Sequence[str], params: Floats, columns: Mapping[str, Floats], shown: Mask, title: str
) -> SimpleTable:
    errors = np.column_stack(list(columns.values()))
    cells = [format_row(np.append(params[j], errors[j]), errors[j]) for j in np.flatnonzero(shown)]
    stubs = [str(names[j]) for j in np.flatnonzero(shown).tolist()]
    return table(cells, ["estimate", *columns], stubs, title)


def shown_rows(fit: Fit, labels: Clusters | None) -> Mask:
    """All coefficients but fixed-effect dummies: the clusters', and any with many levels."""
    hidden = np.zeros(len(fit.names), dtype=bool)
    for columns in fit.terms.values():
        dummies = all(fit.names[j].endswith("]") for j in columns) and len(columns) > MANY_LEVELS
        hidden[list(columns)] = dummies and all(j in fit.regressors.two_valued for j in columns)
    if labels is not None:
        nuisance = is_nuisance(fit.sample(labels)).copy()
        nuisance[[name in ("Intercept", "const") for name in fit.names]] = False
        hidden |= nuisance
    return ~hidden if not hidden.all() else hidden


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


def model_notes(estimates: Estimates) -> list[str]:
    """What a reader must know about the estimates, whichever standard errors go with them."""
    notes = list(estimates.notes)
    if estimates.absorbed:
        levels = ", ".join(f"{each.name} ({len(each):,})" for each in estimates.absorbed)
        notes.append(f"Absorbed effects: {levels}. They include the intercept.")
    if not estimates.identified.all():
        lost = listing(estimates.names[j] for j in np.flatnonzero(~estimates.identified))
        notes.append(f"Not identified, so these rows mean nothing: {lost}.")
    return notes
