"""A paper's table: a column for each model, and standard errors under each estimate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from ..._estimators.options import Options
from ..._saved import Saved
from ..._thresholds.display import WIDTH
from ..._typing import Mask
from ..._warnings import listing
from ..notes import OUR_OWN, by_owner, model_notes
from ..tables import Report, format_pvalue, format_row, html_text, latex_text
from .coefficient_plots import Plotted
from .columns import Column, tests
from .grid import Cell, Grid, Row
from .model_entries import COEFFICIENTS, ModelEntry, PValues, Selection

_USUAL_STARS = (0.1, 0.05, 0.01)

_Statistics = dict[str, dict[str, object]]
"""Rows beneath the coefficients: for each heading, the value of each model that has one."""


@dataclass(frozen=True)
class Style(Saved, Options):
    """How a table of models is printed."""

    digits: int | None = None
    """The number of decimals. By default each row has as many as its standard errors need."""
    stars: tuple[float, ...] = ()
    """The p-values below which a figure gains one more star, largest first."""
    title: str = ""

    @classmethod
    def of(cls, digits: int | None, stars: bool | Sequence[float], title: str | None) -> Style:
        """The style that the arguments of ``compare_models`` ask for."""
        if isinstance(stars, bool | np.bool_):
            stars = _USUAL_STARS if stars else ()
        if np.ndim(stars) != 1 or not all(isinstance(p, Real) and 0 < p < 1 for p in stars):
            raise ValueError(
                f"stars={stars!r} is not valid: use True, False or levels such as [0.05, 0.01]."
            )
        return cls(digits, tuple(sorted({*stars}, reverse=True)), str(title or ""))


class ModelComparison(Plotted, Report):
    """The result of `statsmodels_ccv.compare_models`.

    It prints as text, and displays as HTML in a notebook. Frames have a column for each model.

    Attributes
    ----------
    params : DataFrame
        The estimates, by term; ratios where they are exponentiated.
    bse, monte_carlo_error : DataFrame
        The standard errors and their simulation error, by term and type.
    test_pvalues : DataFrame
        The p-values of ``tests``, by term and test. It is empty without any.
    statistics : DataFrame
        The rows beneath: fixed effects, clusters, N and measures of fit.
    details : dict
        By model and type, for those that drew random numbers: how many, the seed, and the error.
    """

    test_pvalues = pd.DataFrame()

    def __init__(
        self, entries: Mapping[str, ModelEntry], selection: Selection, style: Style, own_types: bool
    ) -> None:
        """``own_types`` is whether each model shows the one type that it was fitted with."""
        label = selection.label
        names = selection.names(list(entries.values()))
        self._coefficients = labels = selection.labels(list(entries.values()))
        self._layouts = tuple(each.estimates.layout for each in entries.values())
        shown = {model: np.isin(each.estimates.names, names) for model, each in entries.items()}
        figures = pd.concat(
            [each.figures(shown[model]).assign(model=model) for model, each in entries.items()]
        )
        terms = list(dict.fromkeys(labels[name] for name in names))
        figures = figures.assign(term=figures["term"].map(labels), type=figures["type"].map(label))
        self._figures = figures.iloc[np.argsort(figures["term"].map(terms.index), kind="stable")]
        self._style = style
        self._own_types = own_types
        self._outcomes = [label(each.estimates.outcome) for each in entries.values()]

        types = list(figures["type"].unique())
        models = list(entries)
        by_type = self._exponentiated(self._figures).set_index(["term", "type", "model"])
        rows = pd.MultiIndex.from_product([terms, types], names=["term", "type"])
        self.bse, self.monte_carlo_error = (
            by_type[name].unstack().reindex(index=rows, columns=models)
            for name in ("std_error", "monte_carlo_error")
        )
        estimates = by_type["estimate"].groupby(["term", "model"]).first()
        self.params = estimates.unstack().reindex(index=terms, columns=models)
        self.test_pvalues = _test_pvalues(entries, terms, selection)
        self.statistics = _statistics(entries, shown, selection, own_types)
        self.details = {
            (model, name): " ".join(column.simulation(shown[model]))
            for model, each in entries.items()
            for name, column in each.columns.items()
            if column.details
        }
        width = max(map(len, self._grid().as_text().splitlines()))
        legend, *others = _notes(entries, shown, selection, style)
        super().__init__([], [legend, *self._note_on_stars(), *others], max(width, WIDTH))

    def _note_on_stars(self) -> list[str]:
        """The note on the figures to which a test would give fewer stars, if there are any."""
        if not self._style.stars or self.test_pvalues.empty:
            return []
        least = self.to_frame().groupby(["term", "model"])["p_value"].min()
        disputed = [
            f"{term} in {model} ({test})"
            for (term, test), pvalues in self.test_pvalues.iterrows()
            for model, pvalue in pvalues.dropna().items()
            if any(least[term, model] < level <= pvalue for level in self._style.stars)
        ]
        if not disputed:
            return []
        return [
            f"A test in brackets would give fewer stars to {'; '.join(disputed)}. Trust the "
            "test, which relies less on large samples, unless a note warns of it too."
        ]

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table as a tidy frame, with tests and intervals.

        Parameters
        ----------
        alpha : float
            The confidence level is ``1 - alpha``.

        Returns
        -------
        DataFrame
            A row for each term, model and type. The columns are ``model``, and then those of
            `Comparison.to_frame`. For a ratio, ``statistic`` and ``p_value`` are its coefficient's.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> frame = smc.compare_models({"Pooled": res}).to_frame()
        >>> frame.set_index("term")["std_error"].round(3).to_dict()
        {'value': 0.016, 'capital': 0.085, 'Intercept': 18.136}
        """
        return self._exponentiated(tests(self._figures, ["model", "term", "type"], alpha))

    def _exponentiated(self, figures: pd.DataFrame) -> pd.DataFrame:
        """Rows in the order of `to_frame`, with exp(b) for each b that is to be a ratio.

        Its standard error is exp(b) times that of b, by the delta method. Its interval is the
        exponential of that of b.
        """
        is_ratio = self._marked("exponentiated", False)
        changed = {}
        with np.errstate(over="ignore", invalid="ignore"):
            for name in figures.columns.intersection(["estimate", "conf_low", "conf_high"]):
                changed[name] = np.where(is_ratio, np.exp(figures[name]), figures[name])
            for name in figures.columns.intersection(["std_error", "monte_carlo_error"]):
                changed[name] = figures[name] * np.where(is_ratio, changed["estimate"], 1)
        return figures.assign(**changed)

    def _marked(self, column: str, default: bool) -> Mask:
        """A True or False for each row of `to_frame`. An older table may lack the column."""
        if column not in self._figures:
            return np.full(len(self._figures), default)
        return self._figures[column].to_numpy(bool)

    def _nulls(self) -> np.ndarray:
        """The value of no effect in each row of `to_frame`: 1 for a ratio, and otherwise 0."""
        return np.where(self._marked("exponentiated", False), 1, 0)

    def _intervals(self, alpha: float) -> pd.DataFrame:
        """`to_frame` as the plots take it, with a series for each model and type."""
        frame = self.to_frame(alpha)
        both = frame["model"] + ": " + frame["type"]
        several = len(frame.drop_duplicates(["model", "type"])) > frame["model"].nunique()
        series = both if several else frame["model"]
        order = np.argsort(frame["model"].map(list(self.params).index), kind="stable")
        return frame.assign(
            series=pd.Categorical(series, series.iloc[order].unique()),
            null=self._nulls(),
            identified=self._marked("identified", True),
            doubted=self._marked("doubted", False),
        )

    def _grid(self) -> Grid:
        """The printed table: the models and their outcomes, the coefficients, the statistics."""
        head = [Row("", [Cell(each) for each in row]) for row in (self.params, self._outcomes)]
        body: list[Row] = []
        for term, figures in self.to_frame().assign(null=self._nulls()).groupby("term", sort=False):
            body += self._rows(term, figures)
            for test, pvalues in self._tests_of(term):
                body.append(Row(test, list(map(_bracketed, pvalues)), indented=True))
        foot = [Row(stub, list(map(_statistic, row))) for stub, row in self.statistics.iterrows()]
        return Grid(self._style.title, [head, body, foot])

    def _tests_of(self, term: str) -> Iterator[tuple[str, pd.Series]]:
        """The name of each test of one term, and its p-value in each model."""
        for (tested, test), pvalues in self.test_pvalues.iterrows():
            if tested == term:
                yield test, pvalues

    def _rows(self, term: str, figures: pd.DataFrame) -> Iterator[Row]:
        """One term's row of estimates, then its rows of standard errors.

        Stars go on the estimate, or, if it has several standard errors, on each of those.
        """
        numbers = figures[["estimate", "std_error"]].to_numpy()
        nulls = np.column_stack([figures["null"], np.zeros(len(figures))])
        texts = format_row(numbers.ravel(), numbers[:, 1], self._style.digits, nulls.ravel())
        types = list(self.bse.index.unique("type"))
        one_error_each = self._own_types or len(types) == 1
        estimates: dict[str, Cell] = {}
        errors: dict[str, dict[str, Cell]] = {
            stub: {} for stub in ([""] if one_error_each else types)
        }
        for row, estimate, error in zip(figures.itertuples(), texts[::2], texts[1::2], strict=True):
            stars = sum(row.p_value < level for level in self._style.stars)
            in_parentheses = error if np.isnan(row.std_error) else f"({error})"
            if one_error_each:
                estimates[row.model] = Cell(estimate, is_number=True, stars=stars)
                errors[""][row.model] = Cell(in_parentheses, is_number=True)
            else:
                estimates[row.model] = Cell(estimate, is_number=True)
                errors[row.type][row.model] = Cell(in_parentheses, is_number=True, stars=stars)
        yield Row(term, [estimates.get(model, Cell()) for model in self.params])
        for stub, cells in errors.items():
            yield Row(stub, [cells.get(model, Cell()) for model in self.params], indented=True)

    def as_text(self) -> str:
        """Write the table as plain text, which is also what ``print`` shows.

        Returns
        -------
        str
            The table, with its notes beneath.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> "Pooled" in smc.compare_models({"Pooled": res}).as_text()
        True
        """
        return f"{self._grid().as_text()}\n\n{self.extra_txt}"

    def as_html(self) -> str:
        """Write the table as HTML, which is also what a notebook shows.

        Returns
        -------
        str
            The table, with its notes beneath.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> smc.compare_models({"Pooled": res}).as_html().startswith("<table")
        True
        """
        notes = "<br/>\n".join(html_text(each).replace("*", "&ast;") for each in self._paragraphs())
        return f'{self._grid().as_html()}\n<p style="font-size: smaller">{notes}</p>'

    def as_latex(self, notes: bool = True) -> str:
        """Write the table as LaTeX, which needs the booktabs package.

        Parameters
        ----------
        notes : bool
            Whether the notes follow the table.

        Returns
        -------
        str
            One ``tabular``, to put in a ``table`` environment.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> smc.compare_models({"Pooled": res}).as_latex(notes=False).endswith("{tabular}")
        True
        """
        tabular = self._grid().as_latex()
        if not notes:
            return tabular
        if self._is_edited():
            text = latex_text(" ".join(self._paragraphs()))
        else:
            text = r"\textit{Notes:} " + latex_text(" ".join(self._notes))
        return f"{tabular}\n\\par\\smallskip\n{{\\footnotesize\\raggedright {text}\\par}}"

    def _csv_rows(self) -> list[list[object]]:
        """The table's rows, with numbers in full and an empty cell for n/a."""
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
            rows += [[term, f"{test} p-value", *each] for test, each in self._tests_of(term)]
        rows += [[stub, "", *row] for stub, row in self.statistics.iterrows()]
        return [["" if pd.isna(value) else value for value in row] for row in rows]


def _test_pvalues(
    entries: Mapping[str, ModelEntry], terms: list[str], selection: Selection
) -> pd.DataFrame:
    """The tests' p-values, with a row for each term and test that has any."""
    labels = selection.labels(list(entries.values()))
    rows: dict[tuple[str, str], dict[str, float]] = {}
    for model, each in entries.items():
        for test, pvalues in each.tests.items():
            for j, pvalue in pvalues.by_coefficient.items():
                rows.setdefault((labels[each.estimates.names[j]], test), {})[model] = pvalue
    tests = dict.fromkeys(test for each in entries.values() for test in each.tests)
    keys = [(term, test) for term in terms for test in tests if (term, test) in rows]
    labelled = [(term, selection.label(test)) for term, test in keys]
    index = pd.MultiIndex.from_tuples(labelled, names=["term", "test"])
    return pd.DataFrame([rows[key] for key in keys], index, list(entries), dtype=float)


def _bracketed(pvalue: float) -> Cell:
    """The cell of a test's p-value. It is empty where the test does not apply."""
    return Cell() if np.isnan(pvalue) else Cell(f"[{format_pvalue(pvalue)}]", is_number=True)


def _statistics(
    entries: Mapping[str, ModelEntry],
    shown: Mapping[str, Mask],
    selection: Selection,
    own_types: bool,
) -> pd.DataFrame:
    """The rows beneath the coefficients, with a column for each model."""
    label = selection.label
    rows: _Statistics = {}
    if len({each.estimates.model for each in entries.values()}) > 1:
        rows["Model"] = {model: label(each.estimates.model) for model, each in entries.items()}
    if any(each.quantity != COEFFICIENTS for each in entries.values()):
        rows["Estimates"] = {model: label(each.quantity) for model, each in entries.items()}
    rows |= _effect_rows(entries, shown, selection)
    if own_types:
        rows["Standard errors"] = {model: label(*each.columns) for model, each in entries.items()}
    rows |= _cluster_rows(entries, selection)
    for model, each in entries.items():
        for heading, value in each.statistics.items():
            rows.setdefault(heading, {})[model] = value
    cells = [[row.get(model) for model in entries] for row in rows.values()]
    return pd.DataFrame(cells, list(map(label, rows)), list(entries), dtype=object)


def _effect_rows(
    entries: Mapping[str, ModelEntry], shown: Mapping[str, Mask], selection: Selection
) -> _Statistics:
    """A row of Yes and No for each set of fixed effects that some model has and does not show."""
    spellings: dict[frozenset[str], str] = {}
    for name in [*selection.rename, *(name for e in entries.values() for name in e.effects())]:
        spellings.setdefault(frozenset(str(name).split(":")), name)

    def label(name: str) -> str:
        """One label for the effects of ``state:year`` and of ``year:state``."""
        return selection.label(spellings[frozenset(name.split(":"))])

    has = {model: set(map(label, each.effects())) for model, each in entries.items()}
    hidden = [label(name) for model, each in entries.items() for name in each.effects(shown[model])]
    return {
        f"{name} effects": {model: "Yes" if name in has[model] else "No" for model in entries}
        for name in hidden
    }


def _cluster_rows(entries: Mapping[str, ModelEntry], selection: Selection) -> _Statistics:
    """The rows that name and count the clusters, if any model has clusters."""
    columns: dict[str, object] = {}
    counts: dict[str, object] = {}
    for model, each in entries.items():
        if each.clusters:
            names, sizes = zip(*each.clusters, strict=True)
            columns[model] = ", ".join(map(selection.label, names))
            counts[model] = sizes[0] if len(sizes) == 1 else "; ".join(f"{n:,}" for n in sizes)
    return {"Clustered by": columns, "Clusters": counts} if columns else {}


def _statistic(value: object) -> Cell:
    """The cell of one statistic: three decimals for a share such as R-squared, else one."""
    if pd.isna(value):
        return Cell()
    if isinstance(value, float):
        return Cell(f"{value:.3f}" if abs(value) <= 1 else f"{value:,.1f}", is_number=True)
    if isinstance(value, int):
        return Cell(f"{value:,}", is_number=True)
    return Cell(str(value))


def _notes(
    entries: Mapping[str, ModelEntry], shown: Mapping[str, Mask], selection: Selection, style: Style
) -> list[str]:
    """The table's notes: how to read it, what it omits, then remarks on the models and types."""
    types = list(dict.fromkeys(name for each in entries.values() for name in each.columns))
    notes = [_legend(entries, types, selection, style), *_ratio_notes(entries, shown, selection)]
    omitted = [name for model, each in entries.items() for name in _omitted(each, shown[model])]
    if omitted:
        labels = selection.labels(list(entries.values()))
        notes.append(f"Not shown: {listing(dict.fromkeys(labels[name] for name in omitted))}.")
    on_models = {
        model: model_notes(each.estimates, with_effects=False) for model, each in entries.items()
    }
    on_types = _remarks_by_label(
        {model: each.columns for model, each in entries.items()}, selection
    )
    on_tests = _remarks_by_label(
        {model: each.tests_to_note() for model, each in entries.items()}, selection
    )
    return [*notes, *by_owner(on_models), *by_owner(on_types), *by_owner(on_tests)]


def _legend(
    entries: Mapping[str, ModelEntry], types: list[str], selection: Selection, style: Style
) -> str:
    """The note that explains the parentheses and the stars."""
    which = f" ({selection.label(types[0])})" if len(types) == 1 else ""
    sentences = [f"Standard errors{which} are in parentheses."]
    if style.stars:
        levels = ", ".join(f"{'*' * n} p < {p:g}" for n, p in enumerate(style.stars, start=1))
        several = any(len(each.columns) > 1 for each in entries.values())
        sentences.append(f"{levels}, by each of them." if several else f"{levels}.")
    titles = dict.fromkeys(test.title for each in entries.values() for test in each.tests.values())
    if titles:
        sentences.append(f"The p-values of {' and '.join(titles)} are in brackets.")
    if titles and style.stars:
        sentences.append("Stars follow the standard errors, not those p-values.")
    if "ccv-analytic" in types:
        sentences.append(OUR_OWN)
    return " ".join(sentences)


def _ratio_notes(
    entries: Mapping[str, ModelEntry], shown: Mapping[str, Mask], selection: Selection
) -> list[str]:
    """The note on exponentiated coefficients and on what was left as it is, if there are any."""
    if not any(np.any(each.exponentiated) for each in entries.values()):
        return []
    note = (
        "Ratios are exponentiated coefficients, with standard errors by the delta method. Their "
        "tests are those of the coefficients: that the ratio is 1."
    )
    left = []
    for model, each in entries.items():
        if np.any(each.exponentiated):
            others = np.flatnonzero(shown[model] & np.logical_not(each.exponentiated)).tolist()
            left += [selection.label(each.estimates.names[j]) for j in others]
        else:
            left.append(f"column {model}")
    if left:
        note += f" Not exponentiated: {', '.join(dict.fromkeys(left))}."
    return [note]


def _remarks_by_label(
    by_model: Mapping[str, Mapping[str, Column | PValues]], selection: Selection
) -> dict[str, list[str]]:
    """The remarks under each type's or test's label, which names the models unless all agree."""
    remarks: dict[str, list[str]] = {}
    for name in dict.fromkeys(name for each in by_model.values() for name in each):
        said = {model: each[name].remarks for model, each in by_model.items() if name in each}
        for remark in dict.fromkeys(remark for each in said.values() for remark in each):
            models = [model for model, each in said.items() if remark in each]
            where = "" if len(models) == len(said) else f" in {', '.join(models)}"
            remarks.setdefault(selection.label(name) + where, []).append(remark)
    return remarks


def _omitted(entry: ModelEntry, shown: Mask) -> Iterator[str]:
    """The coefficients that the user left out and that no row of fixed effects accounts for."""
    for j, name in enumerate(entry.estimates.names):
        if entry.shown[j] and not shown[j] and j != entry.estimates.layout.intercept:
            levels = list(entry.estimates.layout.factor_of(j))
            if len(levels) == 1 or shown[levels].any():
                yield name
