"""What this package adds to statsmodels' two summaries."""

from __future__ import annotations

import copy
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from statsmodels.iolib import summary2 as stock_summary2
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .._estimators import COV_TYPES
from .._fits.fit import Estimates, Fit
from .._fits.variables import Clusters
from .._inference.infer import Inference, infer
from .._saved import Saved
from .._typing import Mask
from .notes import df_text, hidden_note, model_notes, sample_note, with_assumptions_joined
from .side_by_side.columns import Column, SummaryColumns, one_way_columns, shown_rows, side_by_side
from .tables import Report, html_text, latex_text, table

_MARKUP = re.compile(r"<[\w/!]|&[\w#]|^[=+@-]")
"""What would open a tag or an entity in HTML, or a formula in a spreadsheet."""


def usual_errors(fit: Fit, labels: Clusters | None) -> SummaryColumns:
    """The robust and any cluster standard errors, and which rows to show."""
    columns = {"HC1": infer(fit, "HC1", {})[0].bse}
    one_way = {} if labels is None else one_way_columns(labels)
    for heading, clusters in one_way.items():
        columns[heading] = infer(fit, "cluster", {"groups": clusters})[0].bse
    return columns, shown_rows(fit, labels)


@dataclass(frozen=True)
class Additions:
    """The tables and notes that go beneath one of statsmodels' summaries."""

    estimates: Estimates
    inference: Inference | None
    use_t: bool
    beside: SummaryColumns | None
    """The table of standard errors side by side, if the summary has one."""
    remarks: Sequence[str]
    """What the model's family has to say of the other figures in its summary."""
    described: bool
    """Whether statsmodels' own notes already describe the covariance."""
    frequency_total: int | None
    """The sum of the frequency weights, if the rows have any."""

    def to_summary(self, plain: Summary, yname: str | None, xname: list[str] | None) -> Summary:
        """statsmodels' first summary, with our tables and notes."""
        if not self._needed(yname, xname):
            return plain
        tables, notes = list(plain.tables), self._notes()
        if self.beside and self.inference:
            columns, shown = self.beside
            names = xname or self.estimates.names
            params = self.estimates.params
            tables.append(side_by_side(names, params, columns, shown, "Standard errors"))
            tables += _component_tables(self.inference, names, shown)
            ignored = "the clusters" if self.inference.clusters else "spatial correlation"
            notes.append(f"HC1 is the robust standard error, which ignores {ignored}.")
            notes += hidden_note(shown, " side by side")
        return Report(tables, [*_stock_notes(plain), *notes, *self.remarks])

    def to_summary2(
        self, plain: stock_summary2.Summary, yname: str | None, xname: list[str] | None
    ) -> stock_summary2.Summary:
        """statsmodels' second summary, with our notes."""
        if not self._needed(yname, xname):
            return plain
        notes = [*self._notes(), *self.remarks]
        extended = _SafeSummary2()
        extended.__dict__.update(vars(plain))
        if self.inference:
            notes.insert(0, f"Covariance type: {self.inference.label}.")
            notes += Column.of(self.inference).simulation(np.ones(len(self.estimates.names), bool))
        for note in dict.fromkeys(notes):
            extended.add_text(f"[{max(len(extended.extra_txt), 1)}] {note}")
        return extended

    def _needed(self, yname: str | None, xname: list[str] | None) -> bool:
        """Whether there is something to add, or a name that statsmodels would pass on as markup."""
        estimates = self.estimates
        clustered = self.inference and self.inference.clusters
        if clustered or self.beside or estimates.notes or estimates.absorbed or self.remarks:
            return True
        names = [yname or estimates.outcome, *(xname or estimates.names)]
        return any(_MARKUP.search(str(name)) for name in names)

    def _notes(self) -> list[str]:
        """The notes on the estimates and their covariance, in the order in which they print."""
        notes, inference = model_notes(self.estimates), self.inference
        if inference is None:
            return notes
        df = df_text(inference.df[self.beside[1] if self.beside else slice(None)])
        tests = f"Tests use t with {df} degrees of freedom."
        if not self.use_t:
            tests = f"Tests use the normal distribution; use_t=True gives t with {df} degrees of "
            tests += "freedom, which F tests use either way."
        covariance = inference.covariance
        if covariance.scaling_factor != 1:
            notes.insert(0, f"The covariance is multiplied by {covariance.scaling_factor:g}.")
        if not self.described:
            notes.insert(0, covariance.description)
        shared = COV_TYPES[inference.cov_type].shared_labels
        sample = sample_note(inference.nobs, inference.clusters, shared, self.frequency_total)
        return [
            *notes,
            f"{sample} {tests}",
            *with_assumptions_joined(covariance.notes),
            *covariance.details,
            *map(str, covariance.warnings),
        ]


def effects_alone(estimates: Estimates, nobs: float, rsquared: float, title: str | None) -> Report:
    """The summary of a model that has absorbed effects and no regressor."""
    figures = {
        "Dep. Variable:": estimates.outcome,
        "No. Observations:": f"{nobs:.0f}",
        "Df Residuals:": f"{estimates.df_resid:.0f}",
        "R-squared:": f"{rsquared:.3f}",
    }
    cells = [[each] for each in figures.values()]
    top = table(cells, None, list(figures), title or f"{estimates.model} Regression Results")
    return Report([top], model_notes(estimates))


def _stock_notes(plain: Summary) -> list[str]:
    """The notes under a summary of statsmodels', without their numbers, so that ours can follow.

    statsmodels keeps them only as one text, which it numbers for some models and not for others.
    """
    text = (plain.extra_txt or "").removeprefix("Notes:")
    return [" ".join(note.split()) for note in re.split(r"\n\[\d+\] ", text) if note.strip()]


def _component_tables(inference: Inference, names: Sequence[str], shown: Mask) -> list[SimpleTable]:
    """The table of what else the type knows of each coefficient, if it knows anything."""
    covariance = inference.covariance
    coefficients = covariance.of_coefficients()
    components = dict(covariance.components)
    if covariance.satterthwaite is not None:
        components["Satterthwaite df"] = coefficients.df
    if (coefficients.scales != 1).any():
        components["scale a"] = coefficients.scales
    if covariance.monte_carlo_error is not None:
        components["Monte Carlo error of the standard error"] = covariance.monte_carlo_error
    if not components:
        return []
    rows = np.flatnonzero(shown).tolist()
    cells = [[f"{values[j]:.3g}" for values in components.values()] for j in rows]
    title = "Variance components" if covariance.components else ""
    return [table(cells, list(components), [str(names[j]) for j in rows], title)]


class _SafeSummary2(Saved, stock_summary2.Summary):
    """statsmodels' second summary, which escapes nothing in HTML and only its tables in LaTeX."""

    def as_html(self) -> str:
        def escape(value: object) -> object:
            return html_text(value) if isinstance(value, str) else value

        safe = copy.copy(self)
        safe.tables = [
            each.map(escape).rename(index=escape, columns=escape) for each in self.tables
        ]
        safe.extra_txt = list(map(html_text, self.extra_txt))
        return stock_summary2.Summary.as_html(safe)

    def as_latex(self, label: str = "") -> str:
        safe = copy.copy(self)
        safe.extra_txt = list(map(latex_text, self.extra_txt))
        return stock_summary2.Summary.as_latex(safe, label)
