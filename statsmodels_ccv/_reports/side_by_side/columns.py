"""Columns of standard errors, and the sentences that go beneath them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from statsmodels.iolib.table import SimpleTable

from ..._estimators.options import check
from ..._fits.fit import Estimates, Fit
from ..._fits.variables import Clusters
from ..._inference.infer import Inference
from ..._inference.wald import t_intervals, t_pvalues
from ..._saved import Saved
from ..._sums.fixed_effects.cluster_effects import is_nuisance
from ..._sums.sample import INTERCEPTS
from ..._typing import Floats, Mask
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
    seed: int | None = None

    @classmethod
    def of(cls, inference: Inference) -> Column:
        covariance = inference.covariance
        rest = covariance.notes, covariance.warnings, covariance.monte_carlo_error
        rng = inference.options.get("rng") if covariance.details else None
        seed = rng if isinstance(rng, int) else None
        return cls(inference.bse, inference.df, *rest, inference.scales, covariance.details, seed)

    @classmethod
    def plain(cls, bse: Floats, df: float) -> Column:
        return cls(np.asarray(bse), np.full(len(bse), df, dtype=float))

    @classmethod
    def missing(cls, n_params: int, reason: object) -> Column:
        return cls(np.full(n_params, np.nan), np.full(n_params, np.nan), (f"n/a: {reason}",))

    @property
    def remarks(self) -> list[str]:
        return [*self.notes, *map(str, self.warnings)]

    def simulation(self, shown: Mask) -> list[str]:
        """The draws and their error, if there were any."""
        shown = shown & (self.bse > 0)
        if self.monte_carlo_error is None or not shown.any():
            return list(self.details)
        relative = max(np.max(self.monte_carlo_error[shown] / self.bse[shown]), 0.001)
        return [*self.details, f"Monte Carlo error: at most {relative:.1%} of each standard error."]

    def with_normal_tests(self) -> Column:
        return replace(self, df=np.full_like(self.df, np.inf), scales=1)

    @property
    def figures(self) -> dict[str, Floats]:
        """A value for each coefficient. With the estimates, `tests` makes the rest from them."""
        error = np.nan if self.monte_carlo_error is None else self.monte_carlo_error
        each = np.broadcast_arrays(self.bse, self.df, self.scales, error)
        return dict(zip(("std_error", "df", "scale", "monte_carlo_error"), each, strict=True))


def tests(figures: pd.DataFrame, labels: list[str], alpha: float) -> pd.DataFrame:
    """The tidy frame: ``labels``, then each row's estimate, test and interval."""
    check("alpha", alpha)
    estimate, bse, df, scale = figures[["estimate", "std_error", "df", "scale"]].to_numpy(float).T
    with np.errstate(invalid="ignore", divide="ignore"):
        statistic = estimate / bse
    low, high = t_intervals(estimate, bse / scale, df, alpha).T
    found = {"statistic": statistic, "p_value": t_pvalues(statistic * scale, df)}
    tidy = figures[[*labels, "estimate", "std_error"]].reset_index(drop=True)
    return tidy.assign(**found, conf_low=low, conf_high=high, df=df)


def side_by_side(
    names: Sequence[str], params: Floats, columns: Mapping[str, Floats], shown: Mask, title: str
) -> SimpleTable:
    errors = np.column_stack(list(columns.values()))
    cells = [format_row(np.append(params[j], errors[j]), errors[j]) for j in np.flatnonzero(shown)]
    stubs = [str(names[j]) for j in np.flatnonzero(shown).tolist()]
    return table(cells, ["estimate", *columns], stubs, title)


def shown_rows(fit: Fit, labels: Clusters | None) -> Mask:
    """All coefficients but fixed-effect dummies, and any trends of the clusters' own."""
    nuisance = None if labels is None else is_nuisance(fit.sample(labels))
    return without_effects(fit.estimates, nuisance)


def without_effects(estimates: Estimates, nuisance: Mask | None = None) -> Mask:
    layout = estimates.layout
    hidden = ~np.isin(layout.names, INTERCEPTS) & (False if nuisance is None else nuisance)
    for term in layout.effect_terms(len(estimates.absorbed)):
        hidden[list(layout.terms[term])] = True
    return ~hidden if not hidden.all() else hidden
