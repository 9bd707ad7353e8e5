"""Which coefficients make up an event study, the time of each, and the reference period."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._fits.layout import Layout
from ..._warnings import listing
from .terms import Coefficient, bare_term, matching, with_terms


@dataclass(frozen=True)
class EventTimes:
    """The horizontal axis of an event study."""

    times: dict[str, float]
    """The time of each coefficient, by its label."""
    reference: float | None
    """The period that has no coefficient because the others are measured from it, if known."""
    title: str

    @classmethod
    def given(cls, times: Mapping[str, float], coefficients: Sequence[Coefficient]) -> EventTimes:
        """The times that a user gives to hand-made dummies. The reference is the only gap."""
        by_label = {
            each.label: float(time)
            for name, time in times.items()
            for each in matching(name, coefficients)
        }
        if not by_label:
            raise ValueError("term is empty: give at least one coefficient's time.")
        return cls(by_label, _only_gap(by_label.values()), "Time")

    @classmethod
    def found(cls, coefficients: Sequence[Coefficient], layouts: Iterable[Layout]) -> EventTimes:
        """The times of the one term, among some coefficients, whose levels are numbers."""
        by_term: dict[frozenset[str], list[Coefficient]] = {}
        for each in coefficients:
            by_term.setdefault(frozenset(each.variables), []).append(each)
        timed = [(own, time) for own in by_term.values() if (time := _time_variable(own))]
        if len(timed) != 1:
            terms = listing(":".join(own[0].variables) for own, _ in timed)
            problem = f"could be {terms}" if timed else "is in no term whose levels are numbers"
            raise ValueError(
                f"event time {problem}. Name its term, or give each coefficient's time in a dict, "
                "such as {'lead2': -2, 'lag0': 0}."
            )
        own, variable = timed[0]
        times = {each.label: _as_time(each.levels[variable]) for each in own}
        references = {_reference(layout, own[0].variables, variable) for layout in layouts} - {None}
        reference = references.pop() if len(references) == 1 else None
        return cls(times, reference, bare_term(own[0].variables))


def _as_time(level: object) -> float:
    """A level as a number; NaN if it is a word, a date or a truth value."""
    if isinstance(level, bool | np.bool_):
        return np.nan
    try:
        return float(level)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return np.nan


def _time_variable(coefficients: list[Coefficient]) -> str | None:
    """The variable of which each of a term's several coefficients marks a different number."""
    distinct = {each.product: each for each in coefficients}.values()
    for variable in coefficients[0].variables:
        times = [_as_time(each.levels.get(variable)) for each in distinct]
        if len(set(times)) == len(times) > 1 and not np.isnan(times).any():
            return variable
    return None


def _reference(layout: Layout, variables: Collection[str], time: str) -> float | None:
    """The level of ``time`` that one model's term of these ``variables`` leaves out.

    The lowest level counts only if the formula chose it. Left out by default, it is often no
    period, but a code such as -1000 for the units that are never treated.
    """
    known = with_terms(layout)
    term = next((term for term, own in known.variables.items() if {*own} == {*variables}), None)
    if term is None:
        return None
    marked = {_as_time(known.levels.get(j, {}).get(time)) for j in known.terms[term]}
    if not layout.terms and (gap := _only_gap(marked)) is not None:
        return gap  # In a mere name, Treatment(3) may mean the level 3 or the fourth level.
    omitted = [each for each in map(_as_time, known.categories[time]) if each not in marked]
    if len(omitted) != 1 or not np.isfinite(omitted[0]):
        return None
    if omitted[0] < min(marked) and not known.has_chosen_coding(term):
        return None
    return omitted[0]


def _only_gap(times: Iterable[float]) -> float | None:
    """The one period that evenly spaced times skip, if they skip exactly one."""
    ordered = np.unique(list(times))
    steps = np.diff(ordered)
    step = steps.min(initial=np.inf)
    gaps = np.flatnonzero(~np.isclose(steps, step))
    if len(gaps) == 1 and np.isclose(steps[gaps[0]], 2 * step):
        return float(ordered[gaps[0]] + step)
    return None
