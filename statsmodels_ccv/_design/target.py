"""The coefficient that a report is about, and the treatment behind it if one is known."""

from __future__ import annotations

from dataclasses import dataclass

from .._fits.fit import Fit, Groups
from .._fits.variables import Clusters
from .._sums.fixed_effects.cluster_effects import is_nuisance, within
from .._sums.sample import INTERCEPTS, Sample
from .._typing import ColumnsLike
from .study_design import StudyDesign
from .treatment import NoTreatmentError, TreatmentColumns, find_unambiguous, first_term
from .treatment_checks import assign_for, unlisted

_NAME_IT = "No treatment is known. If a regressor was assigned, name it: treatment=."


@dataclass(frozen=True)
class TargetCoefficient:
    coefficient: int
    sample: Sample
    """With its treatment, if the causal types would take the same one."""
    design: StudyDesign
    notes: tuple[str, ...]
    """Which regressor was taken, and any doubts."""
    step: float
    """How far apart a treatment's two arms are coded; otherwise 1."""

    @classmethod
    def of(
        cls,
        fit: Fit,
        labels: Clusters,
        treatment: ColumnsLike | None,
        units: Groups | None,
        time: Groups | None,
    ) -> TargetCoefficient:
        """The first term, unless another is named."""
        sample = fit.sample(labels)
        basis, nuisance = within(sample).basis, is_nuisance(sample)
        slopes = [j for j in range(len(fit.names)) if basis[j].any()]
        slopes = [j for j in slopes if not nuisance[j]] or slopes
        named, notes = first_term(fit, sample), []
        try:
            found = find_unambiguous(fit, sample, treatment)
            if found.notes and units is None:  # It is not the first term.
                raise NoTreatmentError
            sample, doubts = assign_for("ccv-analytic", fit, labels, sample, found, units)
            doubts += unlisted("ccv-analytic", fit, labels, fit.sample(labels), found)
            named, notes = found, list(map(str, doubts))
        except ValueError as reason:
            asked = [j for j in slopes if isinstance(treatment, str) and fit.names[j] == treatment]
            if units is not None or (treatment is not None and not asked):
                raise
            if asked and fit.assignable is fit.regressors:
                named = TreatmentColumns((fit.names[asked[0]],), doses=(asked[0],))
            notes = [_NAME_IT if isinstance(reason, NoTreatmentError) else f"The {reason}"]
        own = sample.regression.endogenous or (named.columns if named else ())
        if named and named.dummy is not None and fit.assignable is fit.regressors:
            own = (named.dummy,)
        others = [j for j in slopes if fit.names[j] not in INTERCEPTS]
        j = [*(j for j in own if j in slopes), *others, *slopes][0]
        if treatment is None and len(others) > 1:
            why = "the first term" if fit.terms or not sample.assignment else "the one with arms"
            why = "which is instrumented" if sample.regression.endogenous else why
            first = f"This report is about {fit.names[j]}, {why}. For another, pass treatment=."
            notes.insert(0, first)
        low, high = fit.regressors.two_valued.get(j, (0, 1)) if sample.assignment else (0, 1)
        return cls(
            j, sample, StudyDesign.of(fit, labels, named, units, time), tuple(notes), high - low
        )
