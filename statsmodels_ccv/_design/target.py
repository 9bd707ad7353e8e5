"""The coefficient that a report is about, and the treatment behind it if one is known."""

from __future__ import annotations

from dataclasses import dataclass

from .._fits.fit import Fit, Groups
from .._fits.variables import Clusters
from .._sums.fixed_effects.cluster_effects import is_nuisance, within
from .._sums.sample import Sample
from .._typing import ColumnsLike
from .study_design import StudyDesign
from .treatment import NoTreatmentError, TreatmentColumns, find_unambiguous, first_term
from .treatment_checks import assign_for, unlisted

_NAME_IT = (
    "No treatment is known. If a regressor is a policy or another treatment, name it with "
    "treatment=."
)


@dataclass(frozen=True)
class TargetCoefficient:
    """What ``diagnose`` describes."""

    coefficient: int
    sample: Sample
    """It has its treatment, if the causal types would take the same one."""
    design: StudyDesign
    notes: tuple[str, ...]
    """Which regressor was taken, and any doubts."""
    step: float
    """How far apart a treatment's two arms are coded; otherwise 1."""
    passed_over: tuple[str, ...] = ()
    """The terms that would have been taken first, had they been identified."""

    @classmethod
    def of(
        cls,
        fit: Fit,
        labels: Clusters,
        treatment: ColumnsLike | None,
        units: Groups | None,
        time: Groups | None,
    ) -> TargetCoefficient:
        """The treatment that is named, or else the formula's first term."""
        sample = fit.sample(labels)
        slopes = _testable(fit, sample)
        try:
            columns, sample, notes = _as_treatment(fit, labels, treatment, units)
        except ValueError as reason:
            named = [j for j in slopes if isinstance(treatment, str) and fit.names[j] == treatment]
            if units is not None or (treatment is not None and not named):
                raise
            columns = _as_regressor(fit, sample, named)
            notes = [_NAME_IT if isinstance(reason, NoTreatmentError) else f"The {reason}"]
        others = [j for j in slopes if j != sample.intercept]
        preferred = [j for j in _coefficients_of(fit, sample, columns) if j in slopes]
        j = [*preferred, *others, *slopes][0]
        if treatment is None and len(others) > 1:
            notes.insert(0, _which_note(fit, sample, j))
        low, high = fit.regressors.two_valued.get(j, (0, 1)) if sample.assignment else (0, 1)
        design = StudyDesign.of(fit, labels, columns, units, time)
        if _NAME_IT in notes and design.why_not_by_row:
            notes.remove(_NAME_IT)  # In a panel, naming it would not change the advice.
        passed_over = _unidentified_before(fit, j) if treatment is None else ()
        return cls(j, sample, design, tuple(notes), high - low, passed_over)


def _unidentified_before(fit: Fit, coefficient: int) -> tuple[str, ...]:
    """The terms that are written before a coefficient's own, and of which nothing is identified."""
    layout, found = fit.estimates.layout, []
    for term in layout.written_order:
        columns = list(layout.terms[term])
        if coefficient in columns:
            break
        if columns and not fit.estimates.identified[columns].any():
            found.append(term)
    return tuple(found)


def _testable(fit: Fit, sample: Sample) -> list[int]:
    """The coefficients that vary beside any cluster effects; the clusters' own only if no other."""
    basis = within(sample).basis
    slopes = [j for j in range(len(fit.names)) if basis[j].any()]
    return [j for j in slopes if not is_nuisance(sample)[j]] or slopes


def _as_treatment(
    fit: Fit, labels: Clusters, treatment: ColumnsLike | None, units: Groups | None
) -> tuple[TreatmentColumns | None, Sample, list[str]]:
    """The treatment as ccv-analytic would take it, with its sample and any doubts; or raise."""
    sample = fit.sample(labels)
    columns = find_unambiguous(fit, sample, treatment)
    is_not_first_term = bool(columns.notes)
    if is_not_first_term and units is None:
        raise NoTreatmentError
    assigned, doubts = assign_for("ccv-analytic", fit, labels, sample, columns, units)
    doubts += unlisted("ccv-analytic", fit, labels, sample, columns)
    return columns, assigned, list(map(str, doubts))


def _as_regressor(fit: Fit, sample: Sample, named: list[int]) -> TreatmentColumns | None:
    """Where no causal type applies: the coefficient that was named, or else the first term."""
    if named and not fit.is_instrumented:
        return TreatmentColumns((fit.names[named[0]],), doses=(named[0],))
    return first_term(fit, sample)


def _coefficients_of(fit: Fit, sample: Sample, columns: TreatmentColumns | None) -> tuple[int, ...]:
    """The coefficients that measure a treatment's effect."""
    if sample.regression.endogenous or columns is None:
        return sample.regression.endogenous
    if columns.dummy is not None and not fit.is_instrumented:
        return (columns.dummy,)
    return columns.columns


def _which_note(fit: Fit, sample: Sample, coefficient: int) -> str:
    """The note that says which regressor was taken, and why."""
    why = "the first term"
    if sample.regression.endogenous:
        why = "which is instrumented"
    elif sample.assignment and not fit.terms:
        why = "which looks like the treatment"
    return (
        f"This report is about {fit.names[coefficient]}, {why}. For another coefficient, pass "
        "treatment=."
    )
