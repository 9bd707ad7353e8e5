"""statsmodels' summary tables, made safe for users' text in HTML, LaTeX and CSV."""

from __future__ import annotations

import copy
import csv
import html
import io
import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.iolib.table import SimpleTable

from .._saved import Saved
from .._thresholds.display import (
    COLUMN_PADDING,
    LARGE_FIGURE,
    MOST_DECIMALS,
    ROUNDING_IN_ERRORS,
    SCIENTIFIC_FROM,
    USUAL_DECIMALS,
    WIDTH,
)
from .._typing import Floats

if TYPE_CHECKING:

    class Summary:
        """What reports use of statsmodels' class, under which mypy would pass any attribute."""

        tables: list[SimpleTable]
        extra_txt: str | None

        def add_extra_txt(self, etext: list[str]) -> None: ...

else:
    from statsmodels.iolib.summary import Summary

_HEADING = "Notes:"
_INDENT = "    "
_STYLE = 'style="text-align: right; border-spacing: 1em 0; margin-top: 1em"'
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\n": " ",
    }
)


def latex_text(text: str) -> str:
    """Text that LaTeX will print as it stands."""
    return text.translate(_LATEX)


def html_text(text: str) -> str:
    """Text that a browser will show as it stands."""
    # In a notebook, MathJax would set whatever lies between two dollar signs as mathematics.
    return html.escape(text, quote=False).replace("$", "<span>$</span>")


def csv_text(value: object) -> str:
    """A cell that a spreadsheet will not run as a formula."""
    text = str(value).strip()
    try:
        float(text)
    except ValueError:
        return "'" + text if text.startswith(("=", "+", "-", "@")) else text
    return text


def write_csv(rows: Iterable[Iterable[object]]) -> str:
    """Rows of cells as the text of a CSV file."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([map(csv_text, row) for row in rows])
    return buffer.getvalue()


def wrap(text: str, indent: str = "", first: str = "", width: int = WIDTH) -> str:
    """A paragraph broken at spaces only. ``first`` opens its first line and ``indent`` the rest."""
    return textwrap.fill(
        text,
        width,
        initial_indent=first,
        subsequent_indent=indent,
        break_on_hyphens=False,
        break_long_words=False,
    )


def format_row(
    values: Floats, errors: Floats, digits: int | None = None, nulls: Floats | float = 0
) -> list[str]:
    """A row's figures as text, all in one format, with n/a for NaN.

    They have ``digits`` decimals, or by default enough to show the row's standard ``errors``. One
    that would then read as no effect gets more. ``nulls`` holds each one's value of no effect,
    which is 1 for a ratio.
    """
    pattern = _number_format(values, errors) if digits is None else f".{digits}f"
    noise = ROUNDING_IN_ERRORS * min(errors[errors > 0], default=0)
    pairs = zip(values, np.broadcast_to(nulls, len(values)), strict=True)
    return [_format_figure(value, pattern, null, noise) for value, null in pairs]


def format_pvalue(pvalue: float) -> str:
    """A p-value to three decimals, or a bound if it would round to zero."""
    return "<0.001" if pvalue < 0.001 else f"{pvalue:.3f}".replace("nan", "n/a")


def _format_figure(value: float, pattern: str, null: float, noise: float) -> str:
    """A figure in its row's format, unless that would round it to 0 or to ``null``.

    It then shows two digits of the difference, if that is more than rounding ``noise``.
    """
    if np.isnan(value):
        return "n/a"
    text = format(value, pattern)
    rounded = float(text)
    if rounded not in (0, null):
        return text
    difference = abs(value - rounded)
    if difference == 0 or (rounded == null and difference <= noise):
        return format(abs(rounded), pattern)
    decimals = 1 - int(np.floor(np.log10(difference)))
    if rounded == 0 and decimals > MOST_DECIMALS:
        return f"{value:.1e}"
    return f"{value:.{decimals}f}"


def _number_format(values: Floats, errors: Floats) -> str:
    """The format that shows at least two significant digits of each standard error."""
    smallest = np.min(errors, where=errors > 0, initial=1)
    largest = np.max(np.abs(values), where=np.isfinite(values), initial=0)
    decimals = max(USUAL_DECIMALS, 1 - int(np.floor(np.log10(smallest))))
    if decimals > MOST_DECIMALS or largest >= SCIENTIFIC_FROM:
        return ".3e"
    if largest >= LARGE_FIGURE and smallest == 1:
        return ".2f"
    return f".{decimals}f"


def table(
    cells: Sequence[Sequence[str]], headers: Sequence[str] | None, stubs: Sequence[str], title: str
) -> SimpleTable:
    """A table in the style of statsmodels' table of coefficients, at least as wide.

    The ``stubs`` are the rows' labels.
    """
    text = {
        "colwidths": _column_widths([*cells, headers] if headers else cells, stubs),
        "data_aligns": "r",
        "header_align": "r",
        "table_dec_below": "=",
    }
    latex = {"data_aligns": "r", "header_align": "r"}  # Unequal ones would start a new tabular.
    return SimpleTable(cells, headers, stubs, title, txt_fmt=text, ltx_fmt=latex)


def _column_widths(rows: Sequence[Sequence[str]], stubs: Sequence[str]) -> list[int]:
    """The width of the stubs and of each column, padded to fill `WIDTH` if they are narrower."""
    stub_width = max(map(len, stubs))
    widths = [max(map(len, column)) + 1 for column in zip(*rows, strict=True)]
    n_columns = len(widths)
    spare = max(0, WIDTH - stub_width - sum(widths) - n_columns)  # A space precedes each column.
    padding = min(COLUMN_PADDING, spare // n_columns)
    return [stub_width + spare - padding * n_columns, *(width + padding for width in widths)]


def _numbered(notes: Sequence[str], width: int) -> list[str]:
    """A heading and a numbered paragraph for each note; nothing if there are no notes."""
    paragraphs = [wrap(note, _INDENT, f"[{i}] ", width) for i, note in enumerate(notes, start=1)]
    return [_HEADING, *paragraphs] if paragraphs else []


class Code(str):
    """A paragraph that is a line of code, which is never broken, so that it can be copied."""


def _text_paragraph(text: str) -> str:
    return _INDENT + text if isinstance(text, Code) else wrap(text)


def _html_paragraph(text: str) -> str:
    if isinstance(text, Code):  # MathJax leaves such a block alone.
        return f'<pre style="white-space: pre-wrap">{html.escape(text, quote=False)}</pre>\n'
    return f"<p>{html_text(text)}</p>\n"


def _latex_paragraph(text: str) -> str:
    escaped = latex_text(text)
    return f"\\texttt{{{escaped}}}\n" if isinstance(text, Code) else f"{escaped}\n"


class Report(Saved, Summary):
    """Tables with numbered notes beneath.

    As in statsmodels, the text beneath the tables is ``extra_txt``, which a user may change. The
    other formats then show that text in place of the notes.
    """

    _lead = ""
    """A paragraph that comes before the tables."""
    _notes: Sequence[str] = ()
    _notes_text: str | None = None
    """The notes as they were written into ``extra_txt``."""

    def __init__(
        self, tables: Iterable[SimpleTable], notes: Iterable[str], width: int = WIDTH
    ) -> None:
        super().__init__()
        self.tables = list(tables)
        self._notes = list(dict.fromkeys(notes))
        if self._notes:
            self.extra_txt = self._notes_text = "\n".join(_numbered(self._notes, width))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        text = state.get("extra_txt")
        if text and "_notes_text" not in state:  # Earlier releases saved only the wrapped text.
            heading, *notes = re.split(r"\n\[\d+\] ", text.replace(f"\n{_INDENT}", " "))
            if heading == _HEADING:
                self._notes, self._notes_text = notes, text

    def __repr__(self) -> str:
        return self.as_text()

    def _opening(self) -> list[str]:
        """The paragraphs that come before the tables."""
        return [self._lead] if self._lead else []

    def _is_edited(self) -> bool:
        """Whether a user has changed the text beneath the tables."""
        return self.extra_txt != self._notes_text

    def _paragraphs(self) -> list[str]:
        """The text beneath the tables, for the formats that break their own lines."""
        if self._is_edited():
            return (self.extra_txt or "").replace(f"\n{_INDENT}", " ").splitlines()
        return _numbered(self._notes, width=sys.maxsize)

    def _escaped(self, escape: Callable[[str], str]) -> list[SimpleTable]:
        """Copies of the tables, with ``escape`` applied to every title and cell."""
        tables = copy.deepcopy(self.tables)
        for each in tables:
            each.title = escape(each.title or "")
            for cell in (cell for row in each for cell in row if isinstance(cell.data, str)):
                cell.data = escape(cell.data)
        return tables

    def as_text(self) -> str:
        """Write the report as plain text, which is also what ``print`` shows.

        Returns
        -------
        str
            The tables, with their notes beneath.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> res.compare_se().as_text().splitlines()[0].strip()
        'Standard errors: invest'
        """
        text = ""
        for each in self.tables:
            if text and each.title:
                text += "\n\n"
            elif text:  # A table without a title shares its top rule with the table above it.
                text = text.rpartition("\n")[0] + "\n"
            text += each.as_text()
        return "\n\n".join(
            filter(None, [*map(_text_paragraph, self._opening()), text, self.extra_txt])
        )

    def as_html(self) -> str:
        """Write the report as HTML, which is also what a notebook shows.

        Returns
        -------
        str
            The tables, with their notes beneath.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> res.compare_se().as_html().startswith("<table")
        True
        """
        tables = "\n".join(each.as_html() for each in self._escaped(html_text))
        tables = tables.replace(
            '<table class="simpletable">', f'<table class="simpletable" {_STYLE}>'
        )
        lead = "".join(map(_html_paragraph, self._opening()))
        return lead + tables + "<br/>" + "<br/>\n".join(map(html_text, self._paragraphs()))

    def as_latex(self) -> str:
        """Write the report as LaTeX, which needs the booktabs package.

        Returns
        -------
        str
            A ``tabular`` for each table, with the notes beneath.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> "toprule" in res.compare_se().as_latex()
        True
        """
        tables = list(map(_latex_paragraph, self._opening()))
        for each in self._escaped(latex_text):
            if each.title:
                tables.append(f"\\begin{{center}}\\textbf{{{each.title}}}\\end{{center}}")
            tables.append(each.as_latex_tabular(replacements={}))
        return "\n".join(tables) + "\n\n" + " \\newline\n".join(map(latex_text, self._paragraphs()))

    def as_csv(self) -> str:
        """Write the report as comma-separated values, for a spreadsheet.

        Returns
        -------
        str
            The tables' rows, an empty line, and then the notes.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> "capital" in res.compare_se().as_csv()
        True
        """
        notes = filter(None, [*self._opening(), *self._paragraphs()])
        return write_csv([*self._csv_rows(), [], *([note] for note in notes)])

    def _csv_rows(self) -> list[list[object]]:
        """The cells of every table as printed, each table after its title."""
        rows: list[list[object]] = []
        for each in self.tables:
            if each.title:
                rows.append([each.title])
            rows += each.data
        return rows
