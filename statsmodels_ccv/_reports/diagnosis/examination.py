"""Examining a fit and its clusters, for ``res.diagnose``."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from ..._design.cluster_statistics import describe_clusters
from ..._design.study_design import StudyDesign
from ..._design.target import TargetCoefficient
from ..._design.treatment_statistics import describe_treatment
from ..._estimators.oneway.leave_one_out import leave_one_out
from ..._fits.first_stages import TwoStageFit
from ..._fits.fit import Fit
from ..._fits.variables import Clusters
from ..._inference.first_stage import (
    conditional_f,
    describe_weakness,
    doubts_about_f,
    first_stage_f,
    own_covariance,
)
from ..._inference.infer import require_enough
from ..._sums.sample import Sample
from ..._typing import Floats, Keywords
from ..slow_refits import is_slow
from .advice import Findings
from .trial_fits import TrialFits
from .two_way import PeriodShocks, TwoWayFindings


@dataclass(frozen=True)
class FirstStageFindings:
    """What the first stage shows when it is clustered as the report is."""

    statistics: dict[str, float] = field(default_factory=dict)
    """Each endogenous regressor's F statistic."""
    weakness: str | None = None
    """The explanation of the flag "weak instruments", if they are."""
    doubts: tuple[str, ...] = ()
    """Why the F statistics cannot be trusted, if they cannot."""

    @classmethod
    def of(cls, fit: Fit, labels: Clusters) -> FirstStageFindings:
        """Test the instruments. A fit that has none has no findings."""
        if not isinstance(fit, TwoStageFit):
            return cls()
        stages = fit.first_stages
        clustered = partial(own_covariance, "multiway", {"groups": labels})
        statistics = first_stage_f(stages, clustered)
        conditional = conditional_f(stages, clustered) if len(statistics) > 1 else None
        doubts = doubts_about_f(stages, statistics, fit.sample(labels).n_clusters)
        return cls(statistics, describe_weakness(statistics, conditional), tuple(map(str, doubts)))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason to distrust a t interval."""
        return (self.weakness, *self.doubts) if self.weakness else self.doubts


@dataclass(frozen=True)
class Examination:
    """All that is found out about one coefficient, under one or two cluster columns."""

    target: TargetCoefficient
    name: str
    estimate: float
    """The coefficient, or for two arms the difference between them."""
    findings: Findings | TwoWayFindings
    clusters: dict[str, pd.DataFrame]
    """For each cluster column, a table with a row for each cluster."""
    first_stage: FirstStageFindings

    @classmethod
    def of(cls, fit: Fit, labels: Clusters, study: Keywords) -> Examination:
        """Examine a fit. ``study`` holds ``treatment``, ``units`` and ``time``."""
        sample = fit.sample(labels)
        _require_regression(sample)
        is_two_way = len(sample.dimensions) == 2
        target = TargetCoefficient.of(fit, labels.only(0) if is_two_way else labels, **study)
        j = target.coefficient
        can_fit = TrialFits(fit, labels, j, study)
        first, its_clusters = _describe(fit, target, can_fit)
        clusters = {its_clusters.index.name: its_clusters}
        findings: Findings | TwoWayFindings = first
        if is_two_way:
            untreated = _without_treatment(target, labels.only(1))
            second, its_clusters = _describe(fit, untreated, can_fit)
            clusters[its_clusters.index.name] = its_clusters
            findings = TwoWayFindings((first, second), PeriodShocks.of(fit, labels, j), can_fit)
        estimate = target.step * float(fit.estimates.params[j])
        first_stage = FirstStageFindings.of(fit, labels)
        return cls(target, fit.names[j], estimate, findings, clusters, first_stage)


def _require_regression(sample: Sample) -> None:
    """Refuse a sample that is too small, or that has no regression whose leverage could be read."""
    require_enough(sample)
    if not sample.regression.least_squares:
        raise ValueError(
            "diagnose needs regressors and a residual, which these moment conditions do not have. "
            "Use compare_se to see several standard errors side by side."
        )


def _without_treatment(target: TargetCoefficient, labels: Clusters) -> TargetCoefficient:
    """The same coefficient under a second cluster column, by which nothing was assigned."""
    fit = target.design.fit
    design = StudyDesign.of(fit, labels)
    return TargetCoefficient(target.coefficient, fit.sample(labels), design, (), target.step)


def _describe(
    fit: Fit, target: TargetCoefficient, can_fit: TrialFits
) -> tuple[Findings, pd.DataFrame]:
    """The findings about one cluster column, and a table with a row for each of its clusters."""
    j, sample = target.coefficient, target.sample
    figures, columns = describe_clusters(sample, j)
    columns["leave_one_out"] = target.step * _without_each(fit, target)
    figures["leave_one_out_min"] = np.fmin.reduce(columns["leave_one_out"])
    figures["leave_one_out_max"] = np.fmax.reduce(columns["leave_one_out"])
    if sample.assignment:
        overall, by_cluster = describe_treatment(sample.regression, _average_effect(fit, target))
        figures |= overall
        columns |= by_cluster
    (dimension,) = sample.dimensions
    index = pd.Index(dimension.labels, name=dimension.name, tupleize_cols=False)
    findings = Findings(figures, target.design, fit.names[j], sample, can_fit)
    return findings, pd.DataFrame(columns, index)


def _average_effect(fit: Fit, target: TargetCoefficient) -> float:
    """The estimate around which the clusters' own effects lie; NaN if they have none.

    Differences in the residuals are effects only along a dummy or a dose that is a regressor.
    """
    j = target.coefficient
    is_dummy_or_dose = j in fit.regressors.two_valued or target.sample.treatment.n_doses > 0
    if fit.is_instrumented or not is_dummy_or_dose:
        return np.nan
    return target.step * fit.estimates.params[j]


def _without_each(fit: Fit, target: TargetCoefficient) -> Floats:
    """The estimate without each cluster; NaN where there is none, or it is too costly to find."""
    j, sample = target.coefficient, target.design.sample
    with suppress(ValueError):
        if fit.offers("cluster-crv3") and not is_slow(sample, "cluster-crv3"):
            left_out = leave_one_out(sample)
            return np.where(left_out.loses(j), np.nan, sample.params[j] + left_out.changes[:, j])
    return np.full(sample.sizes[0], np.nan)
