"""Columns of standard errors, and the sentences that go beneath them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from statsmodels.iolib.table import SimpleTable

from ..._estimators.covariance import Covariance
from ..._estimators.options import RandomOptions, check
from ..._estimators.wald import t_intervals, t_pvalues
from ..._fits.fit import Estimates, Fit
from ..._fits.variables import Clusters
from ..._inference.infer import Inference
from ..._saved import Saved
from ..._sums.fixed_effects.cluster_effects import is_nuisance
from ..._thresholds.inference import LEAST_MONTE_CARLO_ERROR
from ..._typing import Floats, Mask
from ..._warnings import FewClustersWarning
from ..tables import format_row, table

SummaryColumns = tuple[dict[str, Floats], Mask]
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
    details: tuple[str, ...] = ()
    """How it was simulated, if it was."""
    seed: int | None = None
    why_missing: str | None = None
    """The reason that the type does not apply, if it does not."""

    @classmethod
    def of(cls, inference: Inference) -> Column:
        """The column of a covariance that we estimated, with its seed if it drew any numbers."""
        column = cls.of_covariance(inference.covariance)
        if not column.details:
            return column
        return replace(column, seed=RandomOptions(inference.options["rng"]).seed)

    @classmethod
    def of_covariance(cls, covariance: Covariance) -> Column:
        """What a covariance says of each coefficient."""
        coefficients = covariance.of_coefficients()
        return cls(
            coefficients.standard_errors,
            coefficients.df,
            covariance.notes,
            covariance.warnings,
            covariance.monte_carlo_error,
            coefficients.scales,
            covariance.details,
        )

    @classmethod
    def plain(cls, bse: Floats, df: float | Floats) -> Column:
        """A column of which only the standard errors and their degrees of freedom are known."""
        return cls(np.asarray(bse), np.full(len(bse), df, dtype=float))

    @classmethod
    def missing(cls, n_params: int, reason: object) -> Column:
        """The column of a type that does not apply."""
        blank = np.full(n_params, np.nan)
        return cls(blank, blank, (f"n/a: {reason}",), why_missing=str(reason))

    def with_notes(self, *notes: str) -> Column:
        return replace(self, notes=(*self.notes, *notes))

    @property
    def remarks(self) -> list[str]:
        """The notes and the warnings, as they print beneath a table."""
        return [*self.notes, *map(str, self.warnings)]

    @property
    def has_few_clusters(self) -> bool:
        """Whether it carries a warning that too few clusters inform some estimate."""
        return any(isinstance(each, FewClustersWarning) for each in self.warnings)

    def simulation(self, shown: Mask) -> list[str]:
        """The sentences on the draws and their Monte Carlo error, if there were any draws."""
        shown = shown & (self.bse > 0)
        if self.monte_carlo_error is None or not shown.any():
            return list(self.details)
        relative = max(
            np.max(self.monte_carlo_error[shown] / self.bse[shown]), LEAST_MONTE_CARLO_ERROR
        )
        return [*self.details, f"Monte Carlo error: at most {relative:.1%} of each standard error."]

    def with_normal_tests(self) -> Column:
        """The same standard errors, tested against the normal distribution."""
        if self.why_missing:
            return self
        return replace(self, df=np.full_like(self.df, np.inf), scales=1)

    @property
    def figures(self) -> dict[str, Floats]:
        """The figures from which, with the estimates, `tests` makes each coefficient's test."""
        error = np.nan if self.monte_carlo_error is None else self.monte_carlo_error
        each = np.broadcast_arrays(self.bse, self.df, self.scales, error)
        return dict(zip(("std_error", "df", "scale", "monte_carlo_error"), each, strict=True))


def tests(figures: pd.DataFrame, labels: list[str], alpha: float) -> pd.DataFrame:
    """The tidy frame of a table: the columns ``labels``, then each estimate, test and interval."""
    check("alpha", alpha)
    estimate, bse, df, scale = figures[["estimate", "std_error", "df", "scale"]].to_numpy(float).T
    with np.errstate(invalid="ignore", divide="ignore"):
        statistic = estimate / bse
    low, high = t_intervals(estimate, bse / scale, df, alpha).T
    found = {"statistic": statistic, "p_value": t_pvalues(statistic * scale, df)}
    tidy = figures[[*labels, "estimate", "std_error"]].reset_index(drop=True)
    return tidy.assign(**found, conf_low=low, conf_high=high, df=df)


def one_way_heading(name: str, n_dimensions: int) -> str:
    """The heading of the standard errors that are clustered by the column ``name`` alone."""
    return "cluster" if n_dimensions == 1 else f"cluster {name}"


def one_way_columns(labels: Clusters) -> dict[str, Clusters]:
    """The clusters of each column alone, by their heading."""
    count = len(labels.dimensions)
    return {
        one_way_heading(dimension.name, count): labels if count == 1 else labels.only(index)
        for index, dimension in enumerate(labels.dimensions)
    }


def side_by_side(
    names: Sequence[str], params: Floats, columns: Mapping[str, Floats], shown: Mask, title: str
) -> SimpleTable:
    """The table of the estimates that are ``shown``, each beside its standard errors."""
    errors = np.column_stack(list(columns.values()))
    cells = [format_row(np.append(params[j], errors[j]), errors[j]) for j in np.flatnonzero(shown)]
    stubs = [str(names[j]) for j in np.flatnonzero(shown).tolist()]
    return table(cells, ["estimate", *columns], stubs, title)


def shown_rows(fit: Fit, labels: Clusters | None) -> Mask:
    """Which coefficients to show: all but fixed-effect dummies and the clusters' own trends."""
    nuisance = None if labels is None else is_nuisance(fit.sample(labels))
    return without_effects(fit.estimates, nuisance)


def without_effects(estimates: Estimates, nuisance: Mask | None = None) -> Mask:
    """Which coefficients are neither fixed effects nor ``nuisance``; all, if none would be left."""
    layout = estimates.layout
    hidden = np.zeros(len(layout.names), dtype=bool)
    if nuisance is not None:
        hidden |= nuisance
    if layout.intercept is not None:
        hidden[layout.intercept] = False
    for term in layout.effect_terms(len(estimates.absorbed)):
        hidden[list(layout.terms[term])] = True
    for term in filter(layout.is_interaction, layout.terms):
        if layout.has_chosen_coding(term):  # An event study, even if it varies by cluster alone.
            hidden[list(layout.terms[term])] = False
    return ~hidden if not hidden.all() else hidden
