"""Warnings that the data cannot support a covariance. Each names only remedies that the fit has."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._estimators import COV_TYPES
from .._estimators.covariance import Covariance
from .._estimators.notes import AboutType
from .._fits.first_stages import TwoStageFit
from .._fits.fit import Fit
from .._fits.variables import Clusters
from .._inputs.periods import is_calendar
from .._sums.fixed_effects.effects import Effects, look_up
from .._sums.rows import Rows
from .._sums.sample import Sample
from .._typing import Floats
from .._warnings import CovarianceWarning, FewClustersWarning, InputWarning, listing
from .study_design import StudyDesign
from .thresholds import FEW_CLUSTERS, FEWEST_ASSIGNMENTS, HARMFUL_STRATUM, MOST_SUSPECTS
from .treatment import TreatmentColumns, first_term


def fit_warnings(fit: Fit, labels: Clusters | None, sample: Sample, cov_type: str) -> list[Warning]:
    """The warnings of a fit with one covariance type, that do not depend on its estimate."""
    warnings = list(fit.cautions)
    if COV_TYPES[cov_type].stock and fit.n_weightless:
        warnings.append(weightless_rows(fit.n_weightless))
    if labels is None:
        return warnings
    design = StudyDesign.of(fit, labels)
    is_plain_one_way = cov_type == "cluster" and len(sample.sizes) == 1
    found = fit.in_one_pass(
        lambda: few_clusters(fit, sample, cov_type),
        lambda: separated_clusters(fit, labels, sample),
        lambda: clustered_by_period(design),
        lambda: singleton_clusters(sample),
        lambda: small_strata(design) if is_plain_one_way else [],
    )
    return warnings + [warning for each in found for warning in each]


def separated_clusters(fit: Fit, labels: Clusters, sample: Sample) -> list[Warning]:
    """Warn of clusters that count in G, though all their rows are separated and add nothing."""
    counts = fit.without_separated(labels)
    if counts is None:
        return []
    warnings: list[Warning] = []
    for dimension, count in zip(sample.dimensions, counts, strict=True):
        if count < len(dimension):
            category = FewClustersWarning if count < FEW_CLUSTERS else CovarianceWarning
            message = (
                f"Only {count:,} of the {len(dimension):,} clusters of {dimension.name!r} inform "
                "the estimates, since the others' outcomes are predicted perfectly. All count in "
                "G, the number of clusters, so tests may reject too often. Drop those clusters, or "
                "use absorb=."
            )
            warnings.append(category(message))
    return warnings


def small_sample_type(fit: Fit) -> str | None:
    """The fit's best one-way covariance for few or uneven clusters."""
    return next((name for name in ("cluster-crv2", "cluster-crv3") if fit.offers(name)), None)


def instead_of_resampling(fit: Fit) -> str:
    """The sentence that says what serves few clusters in a model that lacks a resampling test."""
    if fit.is_regression:
        return "With few clusters, use res.wild_test or cov_type='cluster-hansen'."
    if fit.family == "likelihood":
        return "With few clusters, use cov_type='cluster-crv3', or fit a poisson or a glm."
    if isinstance(fit, TwoStageFit):
        return "With few clusters, use res.anderson_rubin_test or cov_type='cluster-crv3'."
    if fit.offers("cluster-crv3"):
        return "With few clusters, use cov_type='cluster-crv3'."
    return "With few clusters, fit a linear model by iv2sls and use cov_type='cluster-crv3'."


def few_clusters(fit: Fit, sample: Sample, cov_type: str) -> list[Warning]:
    """Warn if a cluster column has under `FEW_CLUSTERS` clusters."""
    fewest, n_columns = min(sample.dimensions, key=len), len(sample.dimensions)
    if len(fewest) >= FEW_CLUSTERS:
        return []
    checks, better = [], small_sample_type(fit)
    if fit.is_regression and n_columns <= 2:
        checks.append("res.wild_test(..., weights='webb')")
    if better and cov_type not in (better, "cluster-hansen"):
        if n_columns == 1:
            checks.append(f"cov_type={better!r}")
        elif not checks:
            checks.append(f"cov_type={better!r}, clustered by {fewest.name} alone")
    remedy = f" Check them with {' or '.join(checks)}." if checks else ""
    message = f"{fewest.name!r} has only {len(fewest)} clusters, so tests may reject too often."
    return [FewClustersWarning(message + remedy)]


def few_treated(
    design: StudyDesign, cov_type: str = "", covariance: Covariance | None = None
) -> list[Warning]:
    """Warn of the coefficients that rest on one or two clusters, unless a covariance copes."""
    names, by_weight_alone = design.few_treated
    if covariance and covariance.satterthwaite:  # Its degrees of freedom weigh the clusters.
        names = [name for name in names if name not in by_weight_alone]
    if covariance and covariance.zero_variance is not None:  # Those have no standard error.
        withheld = {design.fit.names[j] for j in np.flatnonzero(covariance.zero_variance)}
        names = [name for name in names if name not in withheld]
    if not names:
        return []
    is_hansen = cov_type == "cluster-hansen"
    problem = "Clustered standard errors are then far too small"
    if is_hansen:
        problem = "Tests with 'cluster-hansen' then have little power"
    remedy = "Treat their tests as unreliable"
    if design.fit.is_regression:
        problem += ", and the wild bootstrap is unreliable"
        remedy = "Use randomisation inference: res.permutation_test"
        if FEWEST_ASSIGNMENTS <= design.sample.sizes[0] < design.sample.nobs:
            remedy = "In a panel, use res.conley_taber_test. Otherwise use res.permutation_test"
        if not is_hansen and len(design.sample.sizes) == 1:
            remedy += ", or cov_type='cluster-hansen'"
    cause = "Only one or two clusters are treated (or untreated)"
    if {*names} & {*by_weight_alone}:
        cause += ", or hold most of the variation,"
    return [FewClustersWarning(f"{cause} in {listing(names)}. {problem}. {remedy}.")]


def clustered_by_period(design: StudyDesign) -> list[Warning]:
    """Warn of a difference-in-differences that is clustered by its periods alone."""
    units = design.adopters_across_clusters
    if units is None:
        return []
    message = (
        f"The clusters of {design.sample.dimensions[0].name!r} are the periods along which each "
        f"level of {units.name} adopts the treatment. Clustering by period ignores that errors "
        f"persist, so the standard errors can be far too small. Cluster by {units.name}."
    )
    return [InputWarning(message)]


def time_comes_first(sample: Sample) -> list[Warning]:
    """Warn if the second column is cut into blocks of time, though the first is the calendar."""
    first, second = sample.dimensions
    if not is_calendar(first.labels) or is_calendar(second.labels):
        return []
    message = (
        f"blocks= takes the second column, {second.name!r}, for time, but it is {first.name!r} "
        "that holds years or dates. If those are the periods, the standard errors ignore that "
        f"their shocks may persist, and can be too small: pass groups={[second.name, first.name]}."
    )
    return [InputWarning(message)]


def small_strata(design: StudyDesign) -> list[Warning]:
    """Warn of clustering below small strata with effects. For pairs it halves the variance."""
    fit, sample, strata = design.fit, design.sample, design.strata
    if strata is None or sample.n_clusters > HARMFUL_STRATUM * strata.n_strata:
        return []
    if fit.experiment and fit.experiment.paired and not sample.effects:
        return []  # Pairs were declared, but the model has no effects for them.
    treatment = _assigned_by_cluster(design)
    if treatment is None:
        return []
    better = small_sample_type(fit)
    alternative = f", or use cov_type={better!r}" if better else ""
    message = (
        f"The clusters are nested in {strata.n_strata:,} pairs or small strata ({strata.name}) "
        f"that have their own fixed effects, so the standard error of {treatment.labels[0]!r} is "
        f"too small. Cluster by stratum{alternative}."
    )
    return [FewClustersWarning(message)]


def _assigned_by_cluster(design: StudyDesign) -> TreatmentColumns | None:
    """The first term, or else one of the first dummies, if it is constant within clusters."""
    fit, suspects = design.fit, [first_term(design.fit, design.sample)]
    if not fit.is_instrumented:
        dummies = [j for j in fit.regressors.lone_columns if j in fit.regressors.two_valued]
        suspects += [TreatmentColumns((fit.names[j],), (j,)) for j in dummies[:MOST_SUSPECTS]]
    for suspect in suspects:
        if suspect and StudyDesign.of(fit, design.labels, suspect).is_by_cluster:
            return suspect
    return None


def not_by_row(design: StudyDesign, cov_type: str) -> list[Warning]:
    """Warn of a causal type on a study whose rows were not assigned one by one."""
    if design.why_not_by_row is None:
        return []
    message = AboutType(
        cov_type,
        f"takes treatment as assigned separately within each cluster, but {design.why_not_by_row}. "
        "Its standard errors can be far too small. Use a clustered standard error: res.diagnose() "
        "names one, and res.diagnose().conf_int() gives the advised interval.",
    )
    return [InputWarning(message)]


def singleton_clusters(sample: Sample) -> list[Warning]:
    """Warn of clusters that count in G although absorbed effects fit all their rows exactly."""
    effects = sample.effects
    if effects is None or effects.alone is None:
        return []
    informative = sample.total(partial(_informative_rows, effects, sample.sizes), max(sample.sizes))
    return [
        FewClustersWarning(
            f"{np.sum(rows == 0):,} of the {len(rows):,} clusters of {dimension.name!r} hold only "
            "singletons, rows that are alone in a level of the absorbed effects. They say nothing "
            "of the slopes, yet count in G, the number of clusters, so tests reject too often. "
            "Pass drop_singletons=True."
        )
        for dimension, rows in zip(sample.dimensions, informative, strict=True)
        if not rows.all()
    ]


def _informative_rows(effects: Effects, sizes: tuple[int, ...], rows: Rows) -> tuple[Floats, ...]:
    """For each cluster column, how many of each cluster's rows are not singletons."""
    assert effects.alone is not None
    informative = look_up(effects.sizes, effects.alone.astype(float), rows.effects) == 0
    columns = zip(rows.clusters, sizes, strict=True)
    return tuple(np.bincount(codes, informative, size) for codes, size in columns)


def weightless_rows(count: int) -> Warning:
    """The warning that statsmodels' own types count rows of zero weight."""
    return InputWarning(
        f"{count:,} rows have zero weight. statsmodels' own covariance types count them in the "
        "numbers of observations and clusters, and in the degrees of freedom, so standard errors "
        "and tests can be off. Drop those rows if they are not observations."
    )
