"""``python -m statsmodels_ccv.replication TABLE``."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from .._reports.tables import wrap
from . import aaiw, advice, bugni, coverage, menzel, paired

_TABLES: dict[str, Callable[..., pd.DataFrame]] = {
    **{f"aaiw-{number}": partial(aaiw, number) for number in range(1, 4)},
    **{f"bugni-{number}": partial(bugni, number) for number in range(1, 9)},
    "menzel": menzel,
    "paired": paired,
    "coverage": coverage,
    "advice": advice,
}


def _text(frame: pd.DataFrame) -> str:
    """A table as printed: a row for each figure, with each label only where it changes."""
    labels = list(frame.columns[: frame.columns.get_loc("ours")])
    shown = frame.set_index(labels).drop(columns="data").dropna(axis="columns", how="all")
    if "calibrated" in shown:
        shown[""] = np.where(shown.pop("calibrated"), "calibrated", "")
    digits = 0 if frame["ours"].abs().min() >= 10 else 4
    body = shown.to_string(float_format=lambda value: f"{value:,.{digits}f}", na_rep="")
    lines = [line.rstrip() for line in body.splitlines()]
    if "panels" in frame.attrs:
        lines = [frame.attrs["panels"], "", "Beside the paper's figures:", "", *lines]
    notes = [wrap(note, "  ", "- ") for note in frame.attrs["notes"]]
    return "\n".join([frame.attrs["title"], "", *lines, "", *notes])


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m statsmodels_ccv.replication",
        description="Print our figures beside a paper's, with their Monte Carlo error.",
    )
    parser.add_argument("table", choices=_TABLES, metavar="TABLE", help=", ".join(_TABLES))
    parser.add_argument(
        "--reps", type=int, metavar="N", help="replicates (default: about two minutes' worth)"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="default: 0")
    parser.add_argument(
        "--jobs",
        type=int,
        default=min(os.cpu_count() or 1, 8),
        metavar="J",
        help="processes (default: the cores, up to 8)",
    )
    parser.add_argument(
        "--data", metavar="FILE", help="AAIW's Stata file (default: a simulated population)"
    )
    parser.add_argument(
        "--designs",
        metavar="PATTERN",
        help="for coverage and advice, such as 'dose*' (default: all)",
    )
    return parser


def main(arguments: Sequence[str] | None = None) -> None:
    """Compute and print the table that the command line names."""
    parser = _parser()
    options = vars(parser.parse_args(arguments))
    name = options.pop("table")
    if not name.startswith("aaiw") and options.pop("data") is not None:
        parser.error("--data is for the aaiw tables only")
    if name not in ("coverage", "advice") and options.pop("designs") is not None:
        parser.error("--designs is for the tables coverage and advice only")
    try:
        frame = _TABLES[name](**options)
    except ValueError as error:
        parser.error(str(error))
    print(_text(frame))


if __name__ == "__main__":
    main()
