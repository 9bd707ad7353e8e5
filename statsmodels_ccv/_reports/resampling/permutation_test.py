"""Randomisation inference, as users call and read it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._design.permuted_columns import PermutedColumns, left_behind
from ..._design.study_design import StudyDesign
from ..._design.treatment import find_treatment
from ..._estimators.multiway.inclusion_exclusion import sample_size_factor
from ..._estimators.resampling.permutation import permutation_replicates, treatment_paths
from ..._estimators.resampling.reassignment import PermutationOptions, Reassignment
from ..._estimators.resampling.replicates import seed_text
from ..._fits.fit import Fit, Groups
from ..._fits.variables import Clusters
from ..._inference.infer import cluster_labels, require_enough
from ..._inference.specification import CovarianceSpec
from ..._sums.grouping import intersect
from ..._sums.regression.collapsed import CollapsedRegression
from ..._sums.sample import Sample, Treatment
from ..._sums.transforms import in_canonical_order, one_way
from ..._typing import ColumnsLike, Ints
from ..._warnings import FewClustersWarning, InputWarning, listing, warn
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


@dataclass(frozen=True)
class _Plan:
    """What is reassigned, and how the t ratio treats it."""

    cells: CollapsedRegression
    strata: Ints
    factor: float
    text: str


def permutation_test(
    fit: Fit,
    spec: CovarianceSpec,
    treatment: ColumnsLike,
    groups: Groups | None,
    strata: Groups | None,
    time: Groups | None,
    options: PermutationOptions,
) -> PermutationTest:
    labels, blocks = _as_assigned(fit, spec, groups, strata)
    require_enough(fit.sample(labels))
    named = find_treatment(fit, fit.sample(labels), treatment)
    design = StudyDesign.of(
        fit, labels, named, time=spec.options.get("time") if time is None else time
    )
    moving, whole = (
        PermutedColumns.of(design, named),
        design.is_by_cluster or design.periods is not None,
    )
    sample = fit.sample(labels if blocks is None else labels.beside(blocks))
    sample = fit.with_treatment(sample, Treatment("", tuple(moving.columns)), moving)
    whole = whole or sample.sizes[0] == sample.nobs
    plan = _by_cluster(sample, moving) if whole else _by_row(sample, moving)
    paths, treatments, periods, completed = treatment_paths(plan.cells)
    reassignment = Reassignment(treatments, plan.strata)
    if reassignment.count < 2:
        raise ValueError(
            "the treatment does not vary within any stratum, so there is nothing to reassign. As "
            "strata, give the blocks within which it was randomised."
        )
    replicates = permutation_replicates(
        plan.cells, paths, periods, reassignment, plan.factor, options
    )
    j = moving.columns[0]
    if not replicates.standard_error**2 > 1e-14 * sample.mean_square * np.sum(sample.basis[j] ** 2):
        raise ValueError(
            f"the variance of {fit.names[j]!r} is zero by construction, so it has no t ratio. "
            "That takes more clusters, or fewer regressors."
        )
    warnings = _cautions(design, moving, reassignment, blocks is None and whole)
    for warning in warnings:
        warn(warning)
    notes = [
        sample_note(sample.nobs, sample.cluster_counts[: int(sample.sizes[0] < sample.nobs)]),
        f"{plan.text}: {_draws(reassignment, options)}.",
        *_assumptions(fit, moving, completed),
        *map(str, warnings),
    ]
    if lost := np.isnan(replicates.variances[0]).sum():
        notes.append(f"{lost:,} assignments are left out, since the other regressors explain them.")
    effect = float(fit.estimates.params[j])
    return PermutationTest(fit.names[j], effect, 0, replicates, options.seed, notes)


def _as_assigned(
    fit: Fit, spec: CovarianceSpec, groups: Groups | None, strata: Groups | None
) -> tuple[Clusters, Clusters | None]:
    """The clusters and the strata. Those of an experiment, or a fit's units, are the default."""
    units, blocks = spec.options.get("units"), spec.options.get("groups")
    if fit.experiment:
        units, blocks = fit.experiment.units, fit.experiment.strata
        if units is None and groups is None:
            raise ValueError("this result was saved without its units: fit the experiment again.")
    if units is not None and (groups is None or fit.experiment):
        groups, strata = units if groups is None else groups, blocks if strata is None else strata
    groups = spec.groups_or(groups)
    labels = (
        fit.each_row()
        if groups is None
        else cluster_labels(fit, groups, (1, 1), "permutation_test")
    )
    found = None if strata is None else fit.labels(strata, "strata")
    if found is not None and len(found.dimensions) != 1:
        raise ValueError("strata must be one column. For the intersection of two, write 'a:b'.")
    return labels, found


def _by_cluster(sample: Sample, moving: PermutedColumns) -> _Plan:
    sample = in_canonical_order(sample)
    (clusters, *blocks), strata = sample.dimensions, np.zeros(sample.sizes[0], dtype=int)
    if blocks:
        own, strata = sample.cell_scores.codes
        if len(own) > len(clusters):
            spanning = clusters.labels[np.bincount(own) > 1]
            raise ValueError(
                f"strata: whole clusters of {clusters.name!r} are reassigned, but "
                f"{listing(spanning, 3)} lie in several strata. Give each cluster one."
            )
    sample, periods = one_way(sample, 0), moving.periods
    cells = CollapsedRegression.by_cluster(sample, moving.columns, periods.size, periods.absorbed)
    factor = sample_size_factor(sample, sample.rank) / (1 - 1 / len(clusters))
    what = f"Paths of treatment over {periods.name} are" if periods.name else "Treatment is"
    where = f", within {len(blocks[0]):,} strata of {blocks[0].name}" if blocks else ""
    if len(clusters) == sample.nobs:
        return _Plan(cells, strata, factor, f"Rows are reassigned{where}, and t is robust")
    text = f"{what} reassigned between whole clusters{where}, and t is clustered"
    return _Plan(cells, strata, factor, text)


def _by_row(sample: Sample, moving: PermutedColumns) -> _Plan:
    cells, rows = CollapsedRegression.by_row(sample, moving.columns)
    factor = sample.nobs / (sample.nobs - sample.rank - sample.n_effects)
    where = " and ".join(each.name for each in sample.dimensions)
    text = f"Rows are reassigned within {where}, and t is robust"
    return _Plan(cells, intersect(rows.clusters, sample.sizes)[0], factor, text)


def _draws(reassignment: Reassignment, options: PermutationOptions) -> str:
    if reassignment.is_enumerated(options):
        return f"all {reassignment.count:,.0f} assignments"
    return f"{options.n_resamples:,} random assignments, {seed_text(options.rng)}"


def _assumptions(fit: Fit, moving: PermutedColumns, completed: int) -> list[str]:
    notes = [
        "The test is of no effect on any row, and is exact if those assignments were equally "
        "likely. The interval assumes one effect for all."
    ]
    if others := [fit.names[j] for j in moving.columns[1:]]:
        notes.append(
            f"{listing(others)} move with the treatment. Their effects are held at their "
            "estimates, so the test is approximate."
        )
    if completed:
        notes.append(
            f"{completed:,} clusters lack some period. Their paths were completed from the most "
            "similar ones, so the test is approximate."
        )
    return notes


def _cautions(
    design: StudyDesign, moving: PermutedColumns, reassignment: Reassignment, unstratified: bool
) -> list[Warning]:
    warnings: list[Warning] = []
    if reassignment.count < 20:
        message = f"There are only {reassignment.count:.0f} assignments, so no p-value is under 5%."
        warnings.append(FewClustersWarning(message))
    if names := left_behind(design, moving):
        message = (
            f"{listing(names)} is 0 wherever the treatment is, but is not reassigned with it. If "
            "it was made from the treatment, the test is not valid: leave it out."
        )
        warnings.append(InputWarning(message))
    if unstratified and design.strata:
        message = (
            f"The model has effects for small strata ({design.strata[0]}), but clusters are "
            "reassigned across them. If they were randomised within them, pass strata=."
        )
        warnings.append(InputWarning(message))
    return warnings
