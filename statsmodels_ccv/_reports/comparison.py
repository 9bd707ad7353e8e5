"""Every standard error of one fit, side by side."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._estimators.options import check
from .._inference.fit import Estimates
from .._inference.wald import t_intervals, t_pvalues
from .._typing import Floats, Mask
from .columns import (
    Column,
    df_text,
    hidden_note,
    model_notes,
    side_by_side,
)
from .plots import intervals
from .tables import Report
from .type_selection import Contents

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(Report):
    """A table of standard errors: a row for each coefficient and a column for each type.

    It prints as text, and displays as HTML in a notebook.

    Attributes
    ----------
    params : Series
        The estimates.
    bse : DataFrame
        The standard errors, terms by types; NaN where a type does not apply.
    """

    _scales: Floats | float = 1

    def __init__(
        self,
        params: pd.Series,
        columns: Mapping[str, Column],
        shown: Mask,
        title: str,
        notes: list[str],
    ) -> None:
        errors = {label: column.bse for label, column in columns.items()}
        table = side_by_side(params.index, params.to_numpy(), errors, shown, title)
        super().__init__([table], notes)
        self.params = params[shown]
        self.bse = pd.DataFrame(errors, params.index)[shown]
        self._df = pd.DataFrame({label: each.df for label, each in columns.items()})[shown]
        scales = [np.broadcast_to(each.scales, len(params)) for each in columns.values()]
        self._scales = np.column_stack(scales)[shown].ravel()

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each term and type.

        The columns are ``term``, ``type``, ``estimate``, ``std_error``, ``statistic``,
        ``p_value``, ``conf_low``, ``conf_high`` and ``df``, which is infinite for normal tests.
        """
        check("alpha", alpha)
        n_terms, n_types = self.bse.shape
        estimate = np.repeat(self.params.to_numpy(), n_types)
        bse, df = self.bse.to_numpy().ravel(), self._df.to_numpy().ravel()
        with np.errstate(invalid="ignore", divide="ignore"):
            statistic = estimate / bse
        low, high = t_intervals(estimate, bse / self._scales, df, alpha).T
        return pd.DataFrame(
            {
                "term": np.repeat(self.bse.index, n_types),
                "type": np.tile(self.bse.columns, n_terms),
                "estimate": estimate,
                "std_error": bse,
                "statistic": statistic,
                "p_value": t_pvalues(statistic * self._scales, df),
                "conf_low": low,
                "conf_high": high,
                "df": df,
            }
        )

    def _csv_rows(self) -> list[list[object]]:
        """Numbers in full, and an empty cell for n/a."""
        numbers = np.column_stack([self.params, self.bse]).tolist()
        rows = [["" if np.isnan(value) else value for value in row] for row in numbers]
        named = [[name, *row] for name, row in zip(self.bse.index, rows, strict=True)]
        return [["term", "estimate", *self.bse.columns], *named]

    def plot(
        self, terms: str | Sequence[str] | None = None, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """Draw each type's confidence interval, and return the axes.

        ``terms`` is a name or a list of names; by default all but the intercept.
        """
        return intervals(self.to_frame(alpha), terms, alpha, ax)


def present(contents: Contents, estimates: Estimates, show_effects: bool) -> Comparison:
    shown = contents.shown | show_effects
    notes = [
        *contents.notes[:1],
        *_df_note(contents, shown),
        *model_notes(estimates),
        *contents.notes[1:],
    ]
    owners: dict[str, list[str]] = defaultdict(list)
    for label, column in contents.columns.items():
        for remark in column.remarks(shown):
            owners[remark].append(label)
    notes += [f"{', '.join(labels)}: {remark}" for remark, labels in owners.items()]
    notes += hidden_note(shown, ": pass show_effects=True")
    params = pd.Series(estimates.params, list(estimates.names))
    title = f"Standard errors: {estimates.outcome}"
    return Comparison(params, contents.columns, shown, title, notes)


def _df_note(contents: Contents, shown: Mask) -> list[str]:
    owners: dict[str, list[str]] = defaultdict(list)
    for label, column in contents.columns.items():
        if not np.isnan(column.df).all():
            normal = np.isinf(column.df).all()
            owners["infinite (normal)" if normal else df_text(column.df[shown])].append(label)
    parts = [f"{df} for {', '.join(labels)}" for df, labels in owners.items()]
    return [f"Degrees of freedom: {'; '.join(parts)}."]
