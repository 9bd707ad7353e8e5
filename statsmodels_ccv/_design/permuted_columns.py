"""Which regressors move when a treatment is assigned anew."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._inputs.frames import words_in
from .._sums.cluster_support import moments, varies
from .._sums.fixed_effects.cluster_effects import is_nuisance
from .._sums.rows import Assigned, Rows
from .._sums.sample import INTERCEPTS
from .._sums.treatment.histories import Factor
from .._typing import Floats
from .._warnings import listing
from .study_design import StudyDesign
from .treatment import TreatmentColumns


@dataclass(frozen=True)
class PermutedColumns:
    """A coding that hands the moving columns on as doses, and any period as the arm."""

    columns: list[int]
    periods: Factor

    def __call__(self, x: Floats) -> Assigned:
        return Assigned(self.periods.codes_in(x), x[:, self.columns])

    @classmethod
    def of(cls, design: StudyDesign, named: TreatmentColumns) -> PermutedColumns:
        """The tested column first; then other arms, transforms, and an interaction's margins."""
        fit, periods = design.fit, design.periods or Factor("")
        tested = _tested(design, named)
        columns = [tested, *named.columns, *_made_from(design, named, periods)]
        if design.periods:
            columns += _ever_treated(design, tested)
        usable = fit.estimates.identified & ~is_nuisance(design.sample)
        if not usable[tested]:
            raise ValueError(
                f"treatment={fit.names[tested]!r} is not identified, so there is nothing to test. "
                "Drop the effects or the regressors that explain it."
            )
        kept = [j for j in dict.fromkeys(columns) if usable[j] and j not in periods.columns]
        return cls(kept, periods)


def left_behind(design: StudyDesign, moving: PermutedColumns) -> list[str]:
    """Regressors that stay, though they are 0 wherever the treatment is: its hand-made products."""
    fit, tested = design.fit, moving.columns[0]
    staying = [
        j
        for j in fit.regressors.lone_columns
        if j not in (*moving.columns, *moving.periods.columns)
    ]
    staying = [j for j in staying if fit.estimates.identified[j] and fit.names[j] not in INTERCEPTS]
    if not staying or fit.regressors.two_valued.get(tested, (1,))[0]:
        return []

    def counts(rows: Rows) -> Floats:
        untreated = np.column_stack([np.ones(len(rows)), rows.x[:, tested] == 0])
        return untreated.T @ (rows.x[:, staying] != 0)

    everywhere, among_untreated = fit.regressors.source(design.labels).total(counts)
    found = [
        j for j, n, m in zip(staying, everywhere, among_untreated, strict=True) if n >= 20 and not m
    ]
    return [fit.names[j] for j in found if not is_nuisance(design.sample)[j]]


def _tested(design: StudyDesign, named: TreatmentColumns) -> int:
    names, dummy = design.fit.names, named.dummy
    main = (*named.arms, *named.doses) if dummy is None else (dummy,)
    if len(main) > 1:
        raise ValueError(
            f"permutation_test tests one coefficient, but treatment has several. Name one of "
            f"{listing(names[j] for j in main)}; a factor's other arms are reassigned with it."
        )
    return main[0]


def _made_from(design: StudyDesign, named: TreatmentColumns, periods: Factor) -> list[int]:
    """The columns of other terms that read the treatment's columns of the data, and no others."""
    variables, layout = design.fit.regressors, design.fit.estimates.layout
    words = {term: {*filter(variables.in_data, words_in(term))} for term in layout.terms}
    timing = words_in(periods.name)
    own = {word for j in named.columns for word in words.get(layout.term_of(j), ())} - timing
    related = [term for term in words if words[term] & own]
    mixed = [term for term in related if words[term] - own - timing]
    if mixed:
        raise ValueError(
            f"the term {listing(mixed)} mixes the treatment with other columns, so it cannot be "
            "reassigned. Test a model without it."
        )
    return [j for term in related for j in layout.terms[term]]


def _ever_treated(design: StudyDesign, tested: int) -> list[int]:
    """Hand-made dummies for the clusters that switch, such as a difference-in-differences has."""
    variables, size = design.fit.regressors, design.sample.sizes[0]
    dummies = [j for j in variables.lone_columns if j in variables.two_valued and j != tested]
    if not dummies:
        return []
    watched = [(j,) for j in (tested, *dummies)]
    sums = variables.source(design.labels).total(
        lambda rows: moments(watched, rows.clusters[0], size, rows.x), size
    )
    changes, means = varies(sums), sums[:, 1 : 1 + len(watched)] / sums[:, :1]
    switches = changes[:, 0]
    return [
        j
        for j, mean, change in zip(dummies, means.T[1:], changes.T[1:], strict=True)
        if not change.any() and np.array_equal(np.isclose(mean, mean[switches.argmax()]), switches)
    ]
