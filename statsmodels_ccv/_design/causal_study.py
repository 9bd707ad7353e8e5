"""What a causal covariance type needs to know of a study, from the caller's options."""

from __future__ import annotations

from dataclasses import dataclass

from .._fits.fit import Fit
from .._fits.variables import Clusters
from .._sums.sample import Sample
from .._typing import Keywords
from .assumption_checks import not_by_row
from .study_design import StudyDesign
from .treatment import TreatmentColumns, find_treatment
from .treatment_checks import assign_for, unlisted


@dataclass(frozen=True)
class CausalStudy:
    """A sample with its treatment, and the design against which the type is checked."""

    cov_type: str
    sample: Sample
    treatment: TreatmentColumns
    design: StudyDesign
    coding_warnings: list[Warning]
    """Doubts about which columns hold the treatment."""

    @classmethod
    def of(cls, cov_type: str, fit: Fit, labels: Clusters, options: Keywords) -> CausalStudy:
        """Read ``treatment``, ``units`` and ``time``. Raise if the type cannot take them."""
        sample = fit.sample_for(cov_type, labels)
        treatment = find_treatment(fit, sample, options.get("treatment"))
        design = StudyDesign.of(fit, labels, treatment, options.get("units"), options.get("time"))
        sample, warnings = assign_for(cov_type, fit, labels, sample, treatment, design.units)
        return cls(cov_type, sample, treatment, design, warnings)

    @property
    def options(self) -> dict[str, object]:
        """The options as they were resolved, for the result to keep."""
        declared = {"units": self.design.units, "time": self.design.time}
        given = {name: labels for name, labels in declared.items() if labels is not None}
        return {"treatment": self.treatment.option, **given}

    @property
    def notes(self) -> tuple[str, ...]:
        """How the treatment was chosen, if not plainly; and any units that it seems to have."""
        if (units := self.design.undeclared_units) is None:
            return self.treatment.notes
        note = (
            f"The rows of each {units.name} share their treatment. If they were assigned together, "
            f"these standard errors are too small: use 'ccv-analytic' with units={units.name!r}."
        )
        return (*self.treatment.notes, note)

    def warnings(self) -> list[Warning]:
        """All that speaks against using the type on this study."""
        fit, labels = self.design.fit, self.design.labels
        left_out, not_separate = fit.in_one_pass(
            lambda: unlisted(self.cov_type, fit, labels, self.design.sample, self.treatment),
            lambda: not_by_row(self.design, self.cov_type),
        )
        return [*self.coding_warnings, *left_out, *not_separate]
