"""A paper's table: a column for each model, and standard errors under each estimate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from ..._estimators.options import Options
from ..._saved import Saved
from ..._sums.sample import INTERCEPTS
from ..._typing import Mask
from ..._warnings import listing
from ..notes import OUR_OWN, by_owner, model_notes
from ..tables import WIDTH, Report, format_row, html_text, latex_text
from .coefficient_plots import Plotted
from .columns import tests
from .grid import Cell, Grid, Row
from .model_entries import ModelEntry, Selection


@dataclass(frozen=True)
class Style(Saved, Options):
    digits: int | None = None
    stars: tuple[float, ...] = ()
    title: str = ""

    @classmethod
    def of(cls, digits: int | None, stars: bool | Sequence[float], title: str | None) -> Style:
        levels = (
            (0.1, 0.05, 0.01)[: 3 * bool(stars)] if isinstance(stars, bool | np.bool_) else stars
        )
        if np.ndim(levels) != 1 or not all(isinstance(p, Real) and 0 < p < 1 for p in levels):
            raise ValueError(
                f"stars={stars!r} is not valid: use True, False or levels such as [0.05, 0.01]."
            )
        return cls(digits, tuple(sorted({*levels}, reverse=True)), str(title or ""))


class ModelComparison(Plotted, Report):
    """The result of `statsmodels_ccv.compare_models`.

    It prints as text, and displays as HTML in a notebook. Frames have a column for each model.

    Attributes
    ----------
    params : DataFrame
        The estimates, by term.
    bse, monte_carlo_error : DataFrame
        The standard errors and their simulation error, by term and type.
    statistics : DataFrame
        The rows beneath: fixed effects, clusters, N and measures of fit.
    details : dict
        By model and type, for those that drew random numbers: how many, the seed, and the error.
    """

    def __init__(
        self, entries: Mapping[str, ModelEntry], selection: Selection, style: Style, own_types: bool
    ) -> None:
        label, names = selection.label, selection.names(list(entries.values()))
        shown = {model: np.isin(each.estimates.names, names) for model, each in entries.items()}
        figures = pd.concat([e.figures(shown[m]).assign(model=m) for m, e in entries.items()])
        terms = list(dict.fromkeys(map(label, names)))
        figures = figures.assign(term=figures["term"].map(label), type=figures["type"].map(label))
        self._figures = figures.iloc[np.argsort(figures["term"].map(terms.index), kind="stable")]
        self._style, self._own_types = style, own_types
        self._coefficients = {
            n: label(n) for each in entries.values() for n in each.estimates.names
        }
        self._outcomes = [label(each.estimates.outcome) for each in entries.values()]

        types, models = list(figures["type"].unique()), list(entries)
        by_type = self._figures.set_index(["term", "type", "model"])
        rows = pd.MultiIndex.from_product([terms, types], names=["term", "type"])
        self.bse, self.monte_carlo_error = (
            by_type[name].unstack().reindex(index=rows, columns=models)
            for name in ("std_error", "monte_carlo_error")
        )
        estimates = by_type["estimate"].groupby(["term", "model"]).first()
        self.params = estimates.unstack().reindex(index=terms, columns=models)
        self.statistics = _statistics(entries, shown, selection, own_types)
        self.details = {
            (model, name): " ".join(column.simulation(shown[model]))
            for model, each in entries.items()
            for name, column in each.columns.items()
            if column.details
        }
        width = max(map(len, self._grid().as_text().splitlines()))
        super().__init__([], _notes(entries, shown, selection, style), max(width, WIDTH))

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each term, model and type: ``model``, then the columns of `Comparison`'s."""
        return tests(self._figures, ["model", "term", "type"], alpha)

    def _series(self, alpha: float) -> pd.DataFrame:
        frame = self.to_frame(alpha)
        both = frame["model"] + ": " + frame["type"]
        several = len(frame.drop_duplicates(["model", "type"])) > frame["model"].nunique()
        series = both if several else frame["model"]
        order = np.argsort(frame["model"].map(list(self.params).index), kind="stable")
        return frame.assign(series=pd.Categorical(series, series.iloc[order].unique()))

    def _grid(self) -> Grid:
        head = [Row("", [Cell(each) for each in row]) for row in (self.params, self._outcomes)]
        frame = self.to_frame()
        body = [
            row
            for term, rows in frame.groupby("term", sort=False)
            for row in self._rows(term, rows)
        ]
        foot = [Row(stub, list(map(_statistic, row))) for stub, row in self.statistics.iterrows()]
        return Grid(self._style.title, [head, body, foot])

    def _rows(self, term: str, frame: pd.DataFrame) -> Iterator[Row]:
        """Stars go on the estimate, or if it has several standard errors on each of those."""
        digits, models = self._style.digits, list(self.params)
        numbers = frame[["estimate", "std_error"]].to_numpy()
        texts = format_row(numbers.ravel(), numbers[:, 1], digits)
        stars = np.sum(frame["p_value"].to_numpy()[:, None] < np.array(self._style.stars), axis=1)
        types = list(self.bse.index.unique("type"))
        single = self._own_types or len(types) == 1
        estimates: dict[str, Cell] = {}
        errors: dict[str, dict[str, Cell]] = {name: {} for name in ([""] if single else types)}
        for i, (model, name) in enumerate(zip(frame["model"], frame["type"], strict=True)):
            estimates[model] = Cell(texts[2 * i], True, stars[i] * single)
            error = texts[2 * i + 1] if np.isnan(numbers[i, 1]) else f"({texts[2 * i + 1]})"
            errors["" if single else name][model] = Cell(error, True, stars[i] * (not single))
        for number, (stub, cells) in enumerate([(term, estimates), *errors.items()]):
            yield Row(stub, [cells.get(model, Cell()) for model in models], number > 0)

    def as_text(self) -> str:
        """The table as plain text."""
        return f"{self._grid().as_text()}\n\n{self.extra_txt}"

    def as_html(self) -> str:
        """The table as HTML."""
        notes = "<br/>\n".join(html_text(each).replace("*", "&ast;") for each in self._paragraphs())
        return f'{self._grid().as_html()}\n<p style="font-size: smaller">{notes}</p>'

    def as_latex(self, notes: bool = True) -> str:
        """One ``tabular``, to put in a ``table``, then its notes. It needs the booktabs package."""
        tabular = self._grid().as_latex()
        if not notes:
            return tabular
        if self._is_edited():
            text = latex_text(" ".join(self._paragraphs()))
        else:
            text = r"\textit{Notes:} " + latex_text(" ".join(self._notes))
        return f"{tabular}\n\\par\\smallskip\n{{\\footnotesize\\raggedright {text}\\par}}"

    def _csv_rows(self) -> list[list[object]]:
        """Numbers in full, and an empty cell for n/a."""
        rows: list[list[object]] = [
            ["term", "type", *self.params],
            ["Outcome", "", *self._outcomes],
        ]
        for term, estimates in self.params.iterrows():
            rows.append([term, "estimate", *estimates])
            rows += [
                [term, name, *each]
                for name, each in self.bse.loc[term].dropna(how="all").iterrows()
            ]
        rows += [[stub, "", *row] for stub, row in self.statistics.iterrows()]
        return [["" if pd.isna(value) else value for value in row] for row in rows]


def _statistics(
    entries: Mapping[str, ModelEntry],
    shown: Mapping[str, Mask],
    selection: Selection,
    own_types: bool,
) -> pd.DataFrame:
    label, rows = selection.label, dict[str, dict[str, object]]()
    effects = {
        model: list(map(label, each.effects(shown[model]))) for model, each in entries.items()
    }
    if len({each.estimates.model for each in entries.values()}) > 1:
        rows["Model"] = {model: label(each.estimates.model) for model, each in entries.items()}
    for name in (name for each in effects.values() for name in each):
        rows[f"{name} effects"] = {
            m: "Yes" if name in map(label, each.effects()) else "No" for m, each in entries.items()
        }
    if own_types:
        rows["Standard errors"] = {m: label(*each.columns) for m, each in entries.items()}
    for model, each in entries.items():
        if each.clusters:
            names, sizes = zip(*each.clusters, strict=True)
            rows.setdefault("Clustered by", {})[model] = ", ".join(map(label, names))
            several = "; ".join(f"{size:,}" for size in sizes)
            rows.setdefault("Clusters", {})[model] = sizes[0] if len(sizes) == 1 else several
    for model, each in entries.items():
        for heading, value in each.statistics.items():
            rows.setdefault(heading, {})[model] = value
    cells = [[row.get(model) for model in entries] for row in rows.values()]
    return pd.DataFrame(cells, list(map(label, rows)), list(entries), dtype=object)


def _statistic(value: object) -> Cell:
    if pd.isna(value):
        return Cell()
    if isinstance(value, float):
        return Cell(f"{value:.3f}" if abs(value) <= 1 else f"{value:,.1f}", True)
    return Cell(f"{value:,}", True) if isinstance(value, int) else Cell(str(value))


def _notes(
    entries: Mapping[str, ModelEntry], shown: Mapping[str, Mask], selection: Selection, style: Style
) -> list[str]:
    types = list(dict.fromkeys(name for each in entries.values() for name in each.columns))
    several = any(len(each.columns) > 1 for each in entries.values())
    which = f" ({selection.label(types[0])})" if len(types) == 1 else ""
    first = f"Standard errors{which} are in parentheses."
    levels = ", ".join(f"{'*' * n} p < {p:g}" for n, p in enumerate(style.stars, start=1))
    first += f" {levels}{', by each of them' * several}." * bool(levels)
    # What all models say of a type is said of the type; the rest names its models too.
    remarks: dict[str, list[str]] = {}
    for name in types:
        said = {
            m: each.columns[name].remarks for m, each in entries.items() if name in each.columns
        }
        for remark in dict.fromkeys(remark for each in said.values() for remark in each):
            models = [model for model, each in said.items() if remark in each]
            where = "" if len(models) == len(said) else f" in {', '.join(models)}"
            remarks.setdefault(selection.label(name) + where, []).append(remark)
    omitted = dict.fromkeys(
        selection.label(name)
        for model, each in entries.items()
        for j, name in enumerate(each.estimates.names)
        if each.shown[j] and not shown[model][j] and name not in INTERCEPTS
        if len(each.estimates.layout.factor_of(j)) == 1
        or shown[model][[*each.estimates.layout.factor_of(j)]].any()
    )
    return [
        first + f" {OUR_OWN}" * ("ccv-analytic" in types),
        *[f"Not shown: {listing(omitted)}."] * bool(omitted),
        *by_owner({m: model_notes(each.estimates, False) for m, each in entries.items()}),
        *by_owner(remarks),
    ]
