"""Finding coefficients by what users call them, and reading event times from their names."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ..._inputs.alignment import did_you_mean
from ..._warnings import listing

LEVEL = r"\[(?:T\.)?((?:[^][]|\[[^][]*[])]|\([^][()]*\])*)\](?=:|$)"
_NUMBER = r"-?\d+(?:\.\d+)?"


def term_of(name: str) -> str:
    """``C(year)`` for ``C(year)[T.2005]``."""
    return re.sub(LEVEL, "", name)


def bare(term: str) -> str:
    """``state:year`` for ``C(state):C(year, Treatment(2005))``."""
    return re.sub(r"""C\((?:Q\(['"](.*?)['"]\)|(\w+))(?:,.*?)?\)(?=:|$)""", r"\1\2", term)


def matching(wanted: str, names: Sequence[str]) -> list[str]:
    """One coefficient; or those of a term, which may be written without its C(...)."""
    if wanted in names:
        return [wanted]
    spelling = "".join(str(wanted).split())
    for spelled in (term_of, lambda name: bare(term_of(name))):
        if found := [name for name in names if "".join(spelled(name).split()) == spelling]:
            return found
    raise ValueError(
        f"{wanted!r} is not a coefficient or a term.{did_you_mean(wanted, names)} The coefficients "
        f"are {listing(names)}."
    )


def event_times(names: Sequence[str], term: str | None) -> dict[str, float]:
    """The coefficients of one term whose levels are numbers: the one named, or the only one."""
    terms: dict[str, list[str]] = {}
    for name in names if term is None else matching(term, names):
        terms.setdefault(term_of(name), []).append(name)
    found = {each: times for each, own in terms.items() if (times := _numbered(own))}
    if len(found) != 1:
        problem = (
            f"could be {listing(found)}" if found else "is in no term whose levels are numbers"
        )
        raise ValueError(
            f"event time {problem}. Name its term, or give each coefficient's time in a dict, such "
            "as {'lead2': -2, 'lag0': 0}."
        )
    return next(iter(found.values()))


def _numbered(names: list[str]) -> dict[str, float]:
    for levels in zip(*(re.findall(LEVEL, name) for name in names), strict=False):
        if len({*levels}) == len(names) > 1 and all(re.fullmatch(_NUMBER, e) for e in levels):
            return dict(zip(names, map(float, levels), strict=True))
    return {}


def reference_time(times: dict[str, float]) -> float | None:
    """The omitted period: as the formula gives it, or else the only gap."""
    written = re.search(rf"Treatment\((?:reference=)?({_NUMBER})\)", next(iter(times)))
    if written and float(written[1]) not in times.values():
        return float(written[1])
    values = np.unique(list(times.values()))
    steps = np.diff(values)
    gaps = np.flatnonzero(steps > 1.5 * steps.min(initial=np.inf))
    is_one = len(gaps) == 1 and np.isclose(steps[gaps[0]], 2 * steps.min())
    return float(values[gaps[0]] + steps.min()) if is_one else None
