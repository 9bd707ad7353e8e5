"""A result of ``get_margeff``, ours or statsmodels', as a column in a table of models."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from statsmodels.discrete.discrete_margins import DiscreteMargins

from ..._fits.layout import Layout
from ..._reports.side_by_side.columns import Column
from ..._reports.side_by_side.model_entries import ModelEntry
from ..._thresholds.inference import SAME_ESTIMATE
from ..results.margins import caveats_of

_QUANTITIES = {
    "dydx": "Marginal effects",
    "eyex": "Elasticities",
    "dyex": "Semi-elasticities, dy/d(ln x)",
    "eydx": "Semi-elasticities, d(ln y)/dx",
}
_POINTS = {
    "overall": "averaged over the rows",
    "mean": "at the regressors' means",
    "median": "at the regressors' medians",
    "zero": "with the regressors at zero",
}
_OTHER_TYPE = (
    "marginal effects have the standard errors of their fit. For another type, give the fit that "
    "type before get_margeff."
)


def margins_entry(margins: DiscreteMargins, of_model: ModelEntry) -> ModelEntry:
    """The entry of some marginal effects, given that of the model that they come from."""
    names = tuple(map(str, margins.summary_frame().index))
    quantity = _QUANTITIES[margins.margeff_options["method"]]
    model = of_model.estimates
    column_of = {name: j for j, name in enumerate(model.names)}

    def for_effects(of_coefficients: np.ndarray) -> np.ndarray:
        return np.array([n not in column_of or of_coefficients[column_of[n]] for n in names])

    estimates = replace(
        model,
        layout=_layout_of_effects(model.layout, names),
        params=np.asarray(margins.margeff),
        identified=for_effects(model.identified),
        notes=(*model.notes, *_evaluation_notes(margins, quantity), *caveats_of(margins)),
    )
    errors = Column.plain(margins.margeff_se, getattr(margins, "df", np.inf))
    errors = replace(errors, scales=getattr(margins, "scales", 1))
    columns = {
        heading: replace(errors, notes=own.notes, warnings=own.warnings)
        for heading, own in of_model.columns.items()
    }
    shown = for_effects(of_model.shown)
    return replace(of_model, estimates=estimates, columns=columns, shown=shown, quantity=quantity)


def _evaluation_notes(margins: DiscreteMargins, quantity: str) -> list[str]:
    """Where the effects were evaluated, and which are differences. statsmodels forgets atexog."""
    point = _POINTS[margins.margeff_options["at"]]
    if set_values := getattr(margins, "set_values", ()):
        point += f", after setting {', '.join(set_values)}"
    notes = [f"{quantity} are {point}."]
    if getattr(margins, "dummy_idx", None) is not None:
        notes.append("A dummy's effect is that of a change from 0 to 1.")
    if getattr(margins, "count_idx", None) is not None:
        notes.append("A count's effect is half that of a change from one less to one more.")
    return notes


def margins_with_types(entry: ModelEntry, as_fitted: ModelEntry, typed: ModelEntry) -> ModelEntry:
    """The entry of some marginal effects under named types, of which only the fit's own applies.

    ``as_fitted`` and ``typed`` are their model's entries, with its own type and with the named.
    """
    (own,) = entry.columns.values()
    (fitted,) = as_fitted.columns.values()
    columns = {}
    for heading, column in typed.columns.items():
        if not np.allclose(column.bse, fitted.bse, rtol=SAME_ESTIMATE, atol=0, equal_nan=True):
            columns[heading] = Column.missing(len(own.bse), _OTHER_TYPE)
        elif len(set(column.df)) == 1:  # They are tested as the table tests the coefficients.
            columns[heading] = replace(own, df=np.full_like(own.df, column.df[0]))
        else:
            columns[heading] = own
    return replace(entry, columns=columns)


def _layout_of_effects(layout: Layout, names: tuple[str, ...]) -> Layout:
    """A model's layout for the rows of its marginal effects, which leave some columns out."""
    row_of = {j: names.index(name) for j, name in enumerate(layout.names) if name in names}
    terms = {
        term: tuple(row_of[j] for j in columns if j in row_of)
        for term, columns in layout.terms.items()
        if row_of.keys() & columns
    }
    return replace(
        layout,
        names=names,
        terms=terms,
        factors=layout.factors.intersection(terms),
        intercept=None,
        variables={term: layout.variables[term] for term in terms},
        levels={row_of[j]: levels for j, levels in layout.levels.items() if j in row_of},
    )
