"""A paper's table, as blocks of rows between rules, in text, HTML and LaTeX."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

from ..tables import html_text, latex_text


class Cell(NamedTuple):
    """Users' text; or a number, which may be in parentheses and have stars."""

    text: str = ""
    is_number: bool = False
    stars: int = 0


class Row(NamedTuple):
    stub: str
    cells: list[Cell]
    indented: bool = False


@dataclass(frozen=True)
class Grid:
    title: str
    blocks: list[list[Row]]
    """The first is the heading."""

    @property
    def _most_stars(self) -> int:
        return max(cell.stars for block in self.blocks for row in block for cell in row.cells)

    def as_text(self) -> str:
        rows = [row for block in self.blocks for row in block]
        most = self._most_stars

        def texts(row: Row) -> list[str]:
            # Digits line up, whatever parenthesis or stars follow them.
            ends = ["" if c.is_number and c.text.endswith(")") else " " for c in row.cells]
            cells = zip(row.cells, ends, strict=True)
            found = [c.text + ("*" * c.stars + end).ljust(most + len(end)) for c, end in cells]
            return [
                " ".join(each.splitlines()) for each in ("  " * row.indented + row.stub, *found)
            ]

        widths = [max(map(_width, column)) for column in zip(*map(texts, rows), strict=True)]

        def line(row: Row) -> str:
            stub, *cells = (
                (each, " " * (w - _width(each))) for each, w in zip(texts(row), widths, strict=True)
            )
            return "   ".join(["".join(stub), *(pad + each for each, pad in cells)]).rstrip()

        width = sum(widths) + 3 * (len(widths) - 1)
        body = f"\n{'-' * width}\n".join("\n".join(map(line, block)) for block in self.blocks)
        title = [self.title.center(width).rstrip()] if self.title else []
        return "\n".join([*title, "=" * width, body, "=" * width])

    def as_html(self) -> str:
        def line(row: Row, tag: str, ruled: bool) -> str:
            rule = "padding: 0.1em 1.1em;" + " border-top: 1px solid;" * ruled
            indent = " padding-left: 2em;" * row.indented
            cells = (
                f'<{tag} style="text-align: center; {rule}">{html_text(cell.text)}'
                + f'<sup style="position: absolute">{"&ast;" * cell.stars}</sup>' * bool(cell.stars)
                + f"</{tag}>"
                for cell in row.cells
            )
            stub = f'<th style="text-align: left; font-weight: normal; {rule}{indent}">'
            stub += f"{html_text(row.stub)}</th>"
            return f'<tr style="background: none">{stub}{"".join(cells)}</tr>'

        head, *body = self.blocks
        style = "border-collapse: collapse; border-top: 2px solid; border-bottom: 2px solid"
        return "\n".join(
            [
                f'<table style="{style}">',
                *[f"<caption>{html_text(self.title)}</caption>"] * bool(self.title),
                "<thead>",
                *(line(row, "th", False) for row in head),
                "</thead><tbody>",
                *(line(row, "td", i == 0) for block in body for i, row in enumerate(block)),
                "</tbody></table>",
            ]
        )

    def as_latex(self) -> str:
        def cell(each: Cell) -> str:
            text = latex_text(each.text)
            text = text.replace("-", "$-$") if each.is_number else text
            return text + rf"\rlap{{$^{{{'*' * each.stars}}}$}}" * bool(each.stars)

        def line(row: Row) -> str:
            # The braces keep a name that starts with [ or * from the line break before it.
            stub = r"\quad " * row.indented + f"{{{latex_text(row.stub)}}}"
            return " & ".join([stub, *map(cell, row.cells)]) + r" \\"

        count = len(self.blocks[0][0].cells)
        column = r"c@{\hspace{2em}}" if self._most_stars else "c"  # Room for them to hang.
        title = rf"\multicolumn{{{count + 1}}}{{c}}{{{latex_text(self.title)}}} \\"
        return "\n".join(
            [
                rf"\begin{{tabular}}{{l{column * count}}}",
                *[title] * bool(self.title),
                r"\toprule",
                "\n\\midrule\n".join("\n".join(map(line, block)) for block in self.blocks),
                r"\bottomrule",
                r"\end{tabular}",
            ]
        )


def _width(text: str) -> int:
    """In a terminal's columns."""
    wide = sum(unicodedata.east_asian_width(each) in ("W", "F") for each in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))
