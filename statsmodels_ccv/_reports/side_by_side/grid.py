"""The layout of a paper's table, as blocks of rows between rules, in text, HTML and LaTeX."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

from ..tables import html_text, latex_text

_GAP = "   "
"""What separates two columns of plain text."""


class Cell(NamedTuple):
    """One entry of a table: a user's text, or a number that may be in parentheses and starred."""

    text: str = ""
    is_number: bool = False
    stars: int = 0


class Row(NamedTuple):
    """One line of a table. Its ``stub`` is the label on the left."""

    stub: str
    cells: list[Cell]
    indented: bool = False


@dataclass(frozen=True)
class Grid:
    """A table whose cells are already formatted, ready to be written out."""

    title: str
    blocks: list[list[Row]]
    """The groups of rows that rules separate. The first is the heading."""

    @property
    def _most_stars(self) -> int:
        return max(cell.stars for block in self.blocks for row in block for cell in row.cells)

    def as_text(self) -> str:
        most_stars = self._most_stars
        blocks = [[_plain_cells(row, most_stars) for row in block] for block in self.blocks]
        rows = [row for block in blocks for row in block]
        widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
        width = sum(widths) + len(_GAP) * (len(widths) - 1)
        texts = ["\n".join(_plain_line(row, widths) for row in block) for block in blocks]
        lines = ["=" * width, f"\n{'-' * width}\n".join(texts), "=" * width]
        if self.title:
            lines.insert(0, self.title.center(width).rstrip())
        return "\n".join(lines)

    def as_html(self) -> str:
        heading, *body = self.blocks
        style = "border-collapse: collapse; border-top: 2px solid; border-bottom: 2px solid"
        lines = [f'<table style="{style}">']
        if self.title:
            lines.append(f"<caption>{html_text(self.title)}</caption>")
        lines.append("<thead>")
        lines += [_html_row(row, "th", ruled=False) for row in heading]
        lines.append("</thead><tbody>")
        for block in body:
            lines += [_html_row(row, "td", ruled=i == 0) for i, row in enumerate(block)]
        lines.append("</tbody></table>")
        return "\n".join(lines)

    def as_latex(self) -> str:
        n_columns = len(self.blocks[0][0].cells)
        column = r"c@{\hspace{2em}}" if self._most_stars else "c"  # Room for the stars to hang.
        lines = [rf"\begin{{tabular}}{{l{column * n_columns}}}"]
        if self.title:
            lines.append(rf"\multicolumn{{{n_columns + 1}}}{{c}}{{{latex_text(self.title)}}} \\")
        blocks = ["\n".join(map(_latex_row, block)) for block in self.blocks]
        lines += [r"\toprule", "\n\\midrule\n".join(blocks), r"\bottomrule", r"\end{tabular}"]
        return "\n".join(lines)


def _plain_cells(row: Row, most_stars: int) -> list[str]:
    """A row's stub and cells, padded so that digits line up whatever follows them."""
    texts = [f"  {row.stub}" if row.indented else row.stub]
    for cell in row.cells:
        in_parentheses = cell.is_number and cell.text.endswith((")", "]"))
        room = most_stars if in_parentheses else most_stars + 1
        texts.append(cell.text + ("*" * cell.stars).ljust(room))
    return [" ".join(text.splitlines()) for text in texts]


def _plain_line(texts: list[str], widths: list[int]) -> str:
    """One line of plain text, with the stub flush left and the cells flush right."""
    pads = [" " * (width - _width(text)) for text, width in zip(texts, widths, strict=True)]
    cells = [pad + text for pad, text in zip(pads[1:], texts[1:], strict=True)]
    return _GAP.join([texts[0] + pads[0], *cells]).rstrip()


def _width(text: str) -> int:
    """The columns that text takes in a terminal: two for a wide character, none for an accent."""
    wide = sum(unicodedata.east_asian_width(each) in ("W", "F") for each in text)
    accents = sum(unicodedata.combining(each) > 0 for each in text)
    return len(text) + wide - accents


def _html_row(row: Row, tag: str, ruled: bool) -> str:
    """A row whose cells have this ``tag``, with a rule above it if it is ``ruled``."""
    style = "padding: 0.1em 1.1em;"
    if ruled:
        style += " border-top: 1px solid;"
    stub_style = f"{style} padding-left: 2em;" if row.indented else style
    stub = (
        f'<th style="text-align: left; font-weight: normal; {stub_style}">'
        f"{html_text(row.stub)}</th>"
    )
    cells = "".join(
        f'<{tag} style="text-align: center; {style}">{_html_cell(cell)}</{tag}>'
        for cell in row.cells
    )
    return f'<tr style="background: none">{stub}{cells}</tr>'


def _html_cell(cell: Cell) -> str:
    text = html_text(cell.text)
    if cell.stars:
        text += f'<sup style="position: absolute">{"&ast;" * cell.stars}</sup>'
    return text


def _latex_row(row: Row) -> str:
    # The braces keep a name that starts with [ or * from the line break before it.
    stub = f"{{{latex_text(row.stub)}}}"
    if row.indented:
        stub = rf"\quad {stub}"
    return " & ".join([stub, *map(_latex_cell, row.cells)]) + r" \\"


def _latex_cell(cell: Cell) -> str:
    text = latex_text(cell.text)
    if cell.is_number:
        text = text.replace("-", "$-$")
    if cell.stars:
        text += rf"\rlap{{$^{{{'*' * cell.stars}}}$}}"
    return text
