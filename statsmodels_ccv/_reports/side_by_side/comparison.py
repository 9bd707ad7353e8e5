"""Every standard error of one fit, side by side."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._estimators.notes import Aside
from ..._fits.fit import Estimates
from ..._typing import Floats, Mask
from ..notes import OUR_OWN, by_owner, df_text, hidden_note, model_notes
from ..tables import Report
from .coefficient_plots import Plotted
from .columns import Column, side_by_side, tests
from .type_selection import ComparisonContents


class Comparison(Plotted, Report):
    """A table of standard errors: a row for each coefficient and a column for each type.

    It prints as text, and displays as HTML in a notebook.

    Attributes
    ----------
    params : Series
        The estimates.
    bse : DataFrame
        The standard errors, terms by types; NaN where a type does not apply.
    seed : int or None
        The seed of the types that draw random numbers. Passing it as ``rng`` repeats them.
    monte_carlo_error : DataFrame
        The simulation error of each standard error; NaN where there is none.
    details : dict
        For each type that drew random numbers: how many, the seed, and the error, in words.
    """

    _scales: Floats | float = 1
    """What each standard error is divided by in tests, in the order of `to_frame`'s rows."""
    _unidentified: tuple[str, ...] = ()
    """The coefficients that are collinear with others."""
    _doubted: tuple[str, ...] = ()
    """The types that warn of too few clusters."""

    def __init__(
        self, estimates: Estimates, columns: Mapping[str, Column], shown: Mask, notes: list[str]
    ) -> None:
        params = pd.Series(estimates.params, list(estimates.names))
        title = f"Standard errors: {estimates.outcome}"
        errors = {label: column.bse for label, column in columns.items()}
        table = side_by_side(params.index, params.to_numpy(), errors, shown, title)
        top_line = table.as_text().partition("\n")[0]
        super().__init__([table], notes, width=len(top_line))
        self.params = params[shown]
        self._layouts = (estimates.layout,)
        self._unidentified = tuple(params.index[~estimates.identified])
        self._doubted = tuple(label for label, each in columns.items() if each.has_few_clusters)

        def by_type(figure: str) -> pd.DataFrame:
            values = np.column_stack([column.figures[figure] for column in columns.values()])
            return pd.DataFrame(values[shown], self.params.index, pd.Index(list(columns)))

        self.bse = by_type("std_error")
        self.monte_carlo_error = by_type("monte_carlo_error")
        self._df = by_type("df")
        self._scales = by_type("scale").to_numpy().ravel()
        self.seed = next((each.seed for each in columns.values() if each.seed is not None), None)
        details = {label: " ".join(each.simulation(shown)) for label, each in columns.items()}
        self.details = {label: text for label, text in details.items() if text}

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table as a tidy frame, with tests and intervals.

        Parameters
        ----------
        alpha : float
            The confidence level is ``1 - alpha``.

        Returns
        -------
        DataFrame
            A row for each term and type. The columns are ``term``, ``type``, ``estimate``,
            ``std_error``, ``statistic``, ``p_value``, ``conf_low``, ``conf_high`` and ``df``, which
            is infinite for normal tests.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> frame = res.compare_se(["HC1", "cluster"]).to_frame()
        >>> frame.query("term == 'capital'")["conf_low"].round(3).tolist()
        [0.131, 0.037]
        """
        n_terms, n_types = self.bse.shape
        figures = {
            "term": np.repeat(self.bse.index, n_types),
            "type": np.tile(self.bse.columns, n_terms),
            "estimate": np.repeat(self.params.to_numpy(), n_types),
            "std_error": self.bse.to_numpy().ravel(),
            "df": self._df.to_numpy().ravel(),
            "scale": self._scales,
        }
        return tests(pd.DataFrame(figures), ["term", "type"], alpha)

    def _intervals(self, alpha: float) -> pd.DataFrame:
        """`to_frame` as the plots take it, with a series for each type."""
        frame = self.to_frame(alpha)
        series = pd.Categorical(frame["type"], frame["type"].unique())
        identified = ~frame["term"].isin(self._unidentified)
        doubted = frame["type"].isin(self._doubted)
        return frame.assign(series=series, null=0, identified=identified, doubted=doubted)

    def _csv_rows(self) -> list[list[object]]:
        """The table's rows, with numbers in full and an empty cell for n/a."""
        numbers = np.column_stack([self.params, self.bse]).tolist()
        rows = [["" if np.isnan(value) else value for value in row] for row in numbers]
        named = [[name, *row] for name, row in zip(self.bse.index, rows, strict=True)]
        return [["term", "estimate", *self.bse.columns], *named]


def present(contents: ComparisonContents, estimates: Estimates, show_effects: bool) -> Comparison:
    """The table that ``compare_se`` returns, made from columns that are already computed."""
    shown = contents.shown | show_effects
    sample_size, *general = contents.notes
    remarks = by_owner({label: column.remarks for label, column in contents.columns.items()})
    notes = [
        f"{sample_size} {_df_note(contents, shown)}",
        *model_notes(estimates),
        *general,
        *(each for each in remarks if not isinstance(each, Aside)),
        *hidden_note(shown, ": pass show_effects=True"),
        *_closing_note(contents.columns, remarks),
    ]
    return Comparison(estimates, contents.columns, shown, notes)


def _closing_note(columns: Mapping[str, Column], remarks: list[str]) -> list[str]:
    """The minor remarks as one note, if there are any."""
    asides: list[str] = [each for each in remarks if isinstance(each, Aside)]
    if "ccv-analytic" in columns:
        asides.append(OUR_OWN)
    if any(column.details for column in columns.values()):
        asides.append("Seeds, Monte Carlo error: .details.")
    return [" ".join(asides)] if asides else []


def _df_note(contents: ComparisonContents, shown: Mask) -> str:
    """The note that gives each type's degrees of freedom, with equal ones said once."""
    labels_of: dict[str, list[str]] = defaultdict(list)
    for label, column in contents.columns.items():
        if np.isnan(column.df).all():  # The type does not apply.
            continue
        df = "infinite (normal)" if np.isinf(column.df).all() else df_text(column.df[shown])
        labels_of[df].append("HC1 (robust)" if label == "HC1" else label)
    parts = [f"{df} for {', '.join(labels)}" for df, labels in labels_of.items()]
    return f"Degrees of freedom: {'; '.join(parts)}."
