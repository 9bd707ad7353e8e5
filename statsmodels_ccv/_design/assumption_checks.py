"""Warnings that the data cannot support a covariance. Each names only remedies that the fit has."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._estimators import COV_TYPES
from .._fits.fit import Fit
from .._fits.variables import Clusters
from .._sums.fixed_effects.effects import Effects, look_up
from .._sums.rows import Rows
from .._sums.sample import Sample
from .._typing import Floats
from .._warnings import FewClustersWarning, InputWarning, listing
from .study_design import StudyDesign
from .treatment import TreatmentColumns, first_term

FEW_CLUSTERS = 10


def small_sample_type(fit: Fit) -> str | None:
    """The fit's best one-way covariance for few or uneven clusters."""
    return next((name for name in ("cluster-crv2", "cluster-crv3") if fit.offers(name)), None)


def few_clusters(fit: Fit, sample: Sample, cov_type: str) -> list[Warning]:
    fewest, n_dimensions = min(sample.dimensions, key=len), len(sample.dimensions)
    if len(fewest) >= FEW_CLUSTERS:
        return []
    checks, better = [], small_sample_type(fit)
    if fit.least_squares and n_dimensions <= 2:
        checks.append("res.wild_test(..., weights='webb')")
    if better and cov_type not in (better, "cluster-hansen") and (n_dimensions == 1 or not checks):
        checks.append(
            f"cov_type={better!r}" + f", clustered by {fewest.name} alone" * (n_dimensions > 1)
        )
    remedy = f" Check them with {' or '.join(checks)}." if checks else ""
    message = f"{fewest.name!r} has only {len(fewest)} clusters, so tests may reject too often."
    return [FewClustersWarning(message + remedy)]


def few_treated(design: StudyDesign, cov_type: str = "") -> list[Warning]:
    """Warn of the coefficients that rest on one or two clusters."""
    if not design.thin:
        return []
    alone = len(design.sample.sizes) == 1
    problem = "Clustered standard errors are then far too small"
    if cov_type == "cluster-hansen":
        problem = "Hansen's tests then have little power"
    remedy = "Treat their tests as unreliable"
    if design.fit.least_squares:
        problem += ", and the wild bootstrap is unreliable"
        remedy = "Use randomisation inference: res.permutation_test"
        remedy += ", or cov_type='cluster-hansen'" * (cov_type != "cluster-hansen" and alone)
    return [
        FewClustersWarning(
            f"Only one or two clusters are treated (or untreated) in {listing(design.thin)}. "
            f"{problem}. {remedy}."
        )
    ]


def small_strata(design: StudyDesign) -> list[Warning]:
    """Effects for pairs halve the usual cluster variance. Warn down to a loss of a quarter."""
    fit, sample = design.fit, design.sample
    if not design.strata or (fit.experiment and fit.experiment.paired and not sample.effects):
        return []
    (name, count), better = design.strata, small_sample_type(fit)
    if sample.n_clusters > 4 * count:
        return []
    dummies = [j for j in fit.regressors.lone_columns if j in fit.regressors.two_valued]
    suspects = [
        first_term(fit, sample),
        *(TreatmentColumns((fit.names[j],), (j,)) for j in dummies[:5]),
    ]
    suspects = suspects if fit.assignable is fit.regressors else suspects[:1]
    named = next(
        (e for e in suspects if e and StudyDesign.of(fit, design.labels, e).is_by_cluster), None
    )
    if named is None:
        return []
    return [
        FewClustersWarning(
            f"The clusters are nested in {count:,} pairs or small strata ({name}) that have their "
            f"own effects, so the standard error of {named.labels[0]!r} is too small. Cluster by "
            f"stratum{f', or use cov_type={better!r}' * bool(better)}."
        )
    ]


def not_by_row(design: StudyDesign, cov_type: str) -> list[Warning]:
    reason = design.why_not_by_row
    message = (
        f"{cov_type} takes treatment as assigned separately within each cluster, but {reason}. Its "
        "standard errors can be far too small. Use a cluster type: res.diagnose() names one."
    )
    return [InputWarning(message)] if reason else []


def singleton_clusters(sample: Sample) -> list[Warning]:
    """Warn of clusters that count in G although absorbed effects fit all their rows exactly."""
    effects = sample.effects
    if effects is None or effects.alone is None:
        return []
    informative = sample.total(partial(_rows_in_company, effects, sample.sizes), max(sample.sizes))
    return [
        FewClustersWarning(
            f"{np.sum(rows == 0):,} of the {len(rows):,} clusters of {dimension.name!r} hold only "
            "singletons, rows that are alone in a level of the absorbed effects. They say nothing "
            "of the slopes, yet count in G, so tests reject too often. Pass drop_singletons=True."
        )
        for dimension, rows in zip(sample.dimensions, informative, strict=True)
        if not rows.all()
    ]


def _rows_in_company(effects: Effects, sizes: tuple[int, ...], rows: Rows) -> tuple[Floats, ...]:
    assert effects.alone is not None
    company = look_up(effects.sizes, 1.0 * effects.alone, rows.effects) == 0
    return tuple(
        np.bincount(c, company, size) for c, size in zip(rows.clusters, sizes, strict=True)
    )


def weightless_rows(count: int) -> Warning:
    return InputWarning(
        f"{count:,} rows have zero weight. statsmodels' own covariance types count them in N, in G "
        "and in the degrees of freedom. Drop those rows if they are not observations."
    )


def fit_warnings(fit: Fit, labels: Clusters | None, sample: Sample, name: str) -> list[Warning]:
    warnings = list(fit.cautions)
    if COV_TYPES[name].stock and fit.n_weightless:
        warnings.append(weightless_rows(fit.n_weightless))
    if labels is not None:
        design = StudyDesign.of(fit, labels)
        warnings += few_clusters(fit, sample, name) + few_treated(design, name)
        warnings += singleton_clusters(sample)
        if name == "cluster" and len(sample.sizes) == 1:
            warnings += small_strata(design)
    return warnings
