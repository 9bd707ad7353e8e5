"""Randomisation inference, as users call and read it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._design.assumption_checks import instead_of_resampling
from ..._design.permutation_plan import PermutationPlan
from ..._design.permuted_columns import PermutedColumns
from ..._design.study_design import StudyDesign
from ..._design.treatment import find_treatment
from ..._estimators.resampling.permutation import permutation_replicates
from ..._estimators.resampling.reassignment import PermutationOptions, Reassignment
from ..._estimators.resampling.replicates import seed_text
from ..._fits.fit import Fit, Groups
from ..._fits.variables import Clusters
from ..._inference.infer import cluster_labels, require_enough
from ..._inference.specification import CovarianceSpec
from ..._thresholds.rounding import ZERO_VARIANCE
from ..._typing import ColumnsLike
from ..._warnings import listing, warn
from .. import plots
from ..notes import sample_note
from .inverted_test import ResampledTest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PermutationTest(ResampledTest):
    """The result of ``res.permutation_test``.

    Attributes
    ----------
    effect : float
        The treatment's coefficient.
    statistic : float
        Its t ratio: clustered if whole clusters are reassigned, and otherwise robust (HC1).
    pvalue : float
        The share of assignments whose t ratio is at least as large in absolute value, the
        sample's own included.
    n_resamples : int
        The number of assignments used.
    seed : int or None
        The seed, unless a generator was given.
    """

    _title = "Permutation test"
    _remedy = "Use a larger alpha, or a larger n_resamples if the assignments were not enumerated."

    @property
    def n_resamples(self) -> int:
        return len(self._replicates.statistics(self.effect))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the assignments' t ratios beside the sample's, and return the axes."""
        statistics = self._replicates.statistics(self.effect)
        return plots.placebos(statistics, self.statistic, self.pvalue, self._name, ax)


def permutation_test(
    fit: Fit,
    spec: CovarianceSpec,
    treatment: ColumnsLike,
    groups: Groups | None,
    strata: Groups | None,
    time: Groups | None,
    options: PermutationOptions,
) -> PermutationTest:
    """Reassign a treatment as the study's design says that it was assigned, and refit."""
    if not fit.least_squares:
        raise ValueError(
            f"permutation_test is for least squares, not for {fit.estimates.model}. An ols fit of "
            f"the outcome on what was assigned tests the same hypothesis of no effect. "
            f"{instead_of_resampling(fit)}"
        )
    labels, blocks = _clusters_and_strata(fit, spec, groups, strata)
    require_enough(fit.sample(labels))
    columns = find_treatment(fit, fit.sample(labels), treatment)
    time = spec.options.get("time") if time is None else time
    design = StudyDesign.of(fit, labels, columns, time=time)
    permuted = PermutedColumns.of(design, columns)
    plan = PermutationPlan.of(design, permuted, blocks)
    replicates = permutation_replicates(plan.refit, plan.reassignment, plan.factor, options)
    j, sample = permuted.columns[0], design.sample
    iid_variance = sample.mean_square * np.sum(sample.basis[j] ** 2)
    if not replicates.standard_error**2 > ZERO_VARIANCE * iid_variance:
        raise ValueError(
            f"the variance of {fit.names[j]!r} is zero by construction, so it has no t ratio. "
            "That takes more clusters, or fewer regressors."
        )
    for warning in plan.warnings:
        warn(warning)
    has_clusters = sample.sizes[0] < sample.nobs
    notes = [
        sample_note(sample.nobs, sample.cluster_counts if has_clusters else ()),
        f"{plan.description}: {_draws(plan.reassignment, options)}.",
        *_guessed_periods(design),
        *_assumptions(fit, permuted, plan.n_completed),
        *map(str, plan.warnings),
    ]
    if n_explained := np.isnan(replicates.variances[0]).sum():
        notes.append(
            f"{n_explained:,} assignments are left out, since the other regressors explain them."
        )
    effect = float(fit.estimates.params[j])
    return PermutationTest(fit.names[j], effect, 0, replicates, options.seed, notes)


def _clusters_and_strata(
    fit: Fit, spec: CovarianceSpec, groups: Groups | None, strata: Groups | None
) -> tuple[Clusters, Clusters | None]:
    """What was assigned, and within what. The default is an experiment's, or else the fit's.

    A fit with ``units`` assigned those within its clusters.
    """
    if fit.experiment:
        groups = fit.experiment.units if groups is None else groups
        strata = fit.experiment.strata if strata is None else strata
        if groups is None:
            raise ValueError("this result was saved without its units: fit the experiment again.")
    elif groups is None and spec.options.get("units") is not None:
        groups = spec.options["units"]
        strata = spec.options.get("groups") if strata is None else strata
    groups, blocks = spec.groups_or(groups), fit.one_column(strata, "strata")
    if groups is None:
        return fit.each_row(), blocks
    return cluster_labels(fit, groups, (1, 1), "permutation_test"), blocks


def _draws(reassignment: Reassignment, options: PermutationOptions) -> str:
    if reassignment.is_enumerated(options):
        return f"all {reassignment.count:,.0f} assignments"
    return f"{options.n_resamples:,} random assignments, {seed_text(options.rng)}"


def _guessed_periods(design: StudyDesign) -> list[str]:
    """The note that a column was taken as time, though it may only number a cluster's rows."""
    if design.periods and design.panel and design.panel.is_guess:
        name = design.periods.name
        return [f"{name!r} is taken as time. If rows were assigned one by one, pass time=False."]
    return []


def _assumptions(fit: Fit, permuted: PermutedColumns, n_completed: int) -> list[str]:
    """The notes on when the test is exact."""
    notes = [
        "The test is of no effect on any row, and is exact if those assignments were equally "
        "likely. The interval assumes one effect for all."
    ]
    if others := [fit.names[j] for j in permuted.columns[1:]]:
        notes.append(
            f"{listing(others)} move with the treatment. Their effects are held at their "
            "estimates, so the test is approximate."
        )
    if n_completed:
        notes.append(
            f"{n_completed:,} clusters lack some period. Their paths were completed from the most "
            "similar ones, so the test is approximate."
        )
    return notes
