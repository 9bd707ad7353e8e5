"""Examining a fit and its clusters, for ``res.diagnose``."""

from __future__ import annotations

from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd

from ..._design.cluster_statistics import describe_clusters
from ..._design.study_design import StudyDesign
from ..._design.target import TargetCoefficient
from ..._design.treatment_statistics import describe_treatment
from ..._estimators import COV_TYPES
from ..._estimators.multiway.twoway_hac import shocks_persist
from ..._estimators.oneway.leave_one_out import leave_one_out
from ..._estimators.options import check
from ..._fits.fit import Fit, Groups
from ..._fits.variables import Clusters
from ..._inference.infer import cluster_labels, infer, require_enough
from ..._inference.specification import CovarianceSpec
from ..._inputs.periods import as_periods
from ..._sums.sample import Sample
from ..._typing import ColumnsLike, Floats, Keywords
from .advice import CanFit, Findings, TwoWayFindings
from .report import Diagnosis, FirstStageFindings


def diagnose(
    fit: Fit,
    spec: CovarianceSpec,
    groups: Groups | None,
    treatment: ColumnsLike | None,
    q: float | None,
    units: Groups | None,
    time: Groups | None,
) -> Diagnosis:
    """Describe a fit's clusters, and advise a covariance type.

    ``q`` is the cluster fraction. Any argument that is None is taken from ``spec``, the fit's own
    covariance.
    """
    q = _cluster_fraction(q, spec, groups)
    labels = cluster_labels(fit, spec.groups_or(groups), (1, 2), "diagnose")
    sample = fit.sample(labels)
    _require_regression(sample)
    given = {"treatment": treatment, "units": units, "time": time}
    study: Keywords = {
        key: spec.options.get(key) if each is None else each for key, each in given.items()
    }

    is_two_way = len(sample.dimensions) == 2
    target = TargetCoefficient.of(fit, labels.only(0) if is_two_way else labels, **study)
    j = target.coefficient
    can_fit = _trial_fits(fit, labels, j, study)
    first, its_clusters = _describe(fit, target, can_fit)
    clusters = {its_clusters.index.name: its_clusters}
    findings: Findings | TwoWayFindings = first
    if is_two_way:
        second, its_clusters = _describe(fit, _without_treatment(target, labels.only(1)), can_fit)
        clusters[its_clusters.index.name] = its_clusters
        findings = TwoWayFindings((first, second), _has_persistent_shocks(sample, j), can_fit)
    term = fit.names[j], target.step * float(fit.estimates.params[j])
    return Diagnosis(term, findings, clusters, q, target.notes, FirstStageFindings.of(fit, labels))


def _cluster_fraction(
    given: float | None, spec: CovarianceSpec, groups: Groups | None
) -> float | None:
    """The cluster fraction that was given, or else the fit's if it is below 1.

    The fit's is a share of its own clusters, so it says nothing of other ``groups``.
    """
    if given is not None:
        check("cluster_fraction", given)
        return given
    if groups is None and spec.options.get("cluster_fraction", 1) < 1:
        return spec.options["cluster_fraction"]
    return None


def _require_regression(sample: Sample) -> None:
    """Refuse a sample that is too small, or that has no regression whose leverage could be read."""
    require_enough(sample)
    if not sample.regression.least_squares:
        raise ValueError(
            "diagnose needs regressors and a residual, which these moment conditions do not have. "
            "Use compare_se."
        )


def _without_treatment(target: TargetCoefficient, labels: Clusters) -> TargetCoefficient:
    """The same coefficient under a second cluster column, by which nothing was assigned."""
    fit = target.design.fit
    design = StudyDesign.of(fit, labels)
    return TargetCoefficient(target.coefficient, fit.sample(labels), design, (), target.step)


def _has_persistent_shocks(sample: Sample, coefficient: int) -> bool:
    """Whether the second cluster column is time, and its shocks carry over to the next period."""
    with suppress(ValueError):  # Its labels may have no order.
        return shocks_persist(sample, as_periods(sample.dimensions[1]), coefficient)
    return False


def _trial_fits(fit: Fit, labels: Clusters, coefficient: int, study: Keywords) -> CanFit:
    """A function that tries a covariance type, so that none is advised that would then fail."""

    @cache
    def can_fit(cov_type: str, q: float) -> bool:
        causal = {**study, "cluster_fraction": q} if COV_TYPES[cov_type].treatment else {}
        try:
            inference, _ = infer(fit, cov_type, {"groups": labels, **causal})
        except ValueError:
            return False
        return bool(np.isfinite(inference.bse[coefficient]))

    return can_fit


def _describe(
    fit: Fit, target: TargetCoefficient, can_fit: CanFit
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
        if fit.offers("cluster-crv3"):
            left_out = leave_one_out(sample)
            return np.where(left_out.loses(j), np.nan, sample.params[j] + left_out.changes[:, j])
    return np.full(sample.sizes[0], np.nan)
