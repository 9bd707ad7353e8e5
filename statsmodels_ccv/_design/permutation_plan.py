"""What a permutation test reassigns: whole clusters, or rows within their clusters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._estimators.multiway.inclusion_exclusion import sample_size_factor
from .._estimators.resampling.permutation import CollapsedRefit, Refit, treatment_paths
from .._estimators.resampling.reassignment import Reassignment
from .._estimators.resampling.reweighted import ReweightedRefit, weight_ratios
from .._fits.fit import Fit
from .._fits.variables import Clusters
from .._sums.canonical_order import cluster_orders
from .._sums.grouping import intersect
from .._sums.regression.collapsed import CollapsedRegression, order_of_rows
from .._sums.rows import Assigned, Rows, TransformedSource
from .._sums.sample import Sample, Treatment
from .._sums.transforms import one_way, renumbered
from .._typing import Ints
from .._warnings import FewClustersWarning, InputWarning, listing
from .groupings import AbsorbedSet, LabelColumn
from .permuted_columns import PermutedColumns, unpermuted_products
from .study_design import StudyDesign
from .thresholds import FEWEST_ASSIGNMENTS


@dataclass(frozen=True)
class PermutationPlan:
    """The assignments that could have been made, and how to refit under each."""

    reassignment: Reassignment
    refit: Refit
    factor: float
    """The small-sample factor of the t ratio's variance."""
    description: str
    n_completed: int
    """How many clusters lack a period, so that their path of treatment had to be completed."""
    warnings: list[Warning]
    moves_rows: bool
    """Whether single rows exchange their treatments."""
    refit_of: Callable[[Fit], Refit]
    """Gives `refit` for another regression on the same rows, which the same draws then serve."""

    @classmethod
    def of(
        cls, design: StudyDesign, permuted: PermutedColumns, strata: Clusters | None
    ) -> PermutationPlan:
        sample = _with_permuted_columns(design.fit, design.labels, permuted, strata)
        has_single_rows = sample.sizes[0] == sample.nobs
        by_cluster = design.is_by_cluster or design.periods is not None or has_single_rows
        if by_cluster:
            collapse = partial(_by_cluster, permuted, cluster_orders(sample))
        else:
            collapse = partial(_by_row, permuted, order_of_rows(sample))
        collapsed = collapse(sample)
        paths, treatments, periods, n_completed = treatment_paths(collapsed.cells)
        reassignment = Reassignment(treatments, collapsed.strata)
        if reassignment.count < 2:
            raise ValueError(
                "the treatment does not vary within any stratum, so there is nothing to reassign. "
                "As strata, give the blocks within which it was randomised."
            )
        warnings = _few_assignments(reassignment) + _products_left_behind(design, permuted)
        warnings += _ignored_strata(design, strata) if by_cluster else _ignored_panel(design)
        refit: Refit = CollapsedRefit(collapsed.cells, paths, periods)
        if _has_weights_by_arm(design.fit, permuted):
            if not _is_the_trials_design(design, strata):
                warnings.append(InputWarning(_FIXED_WEIGHTS))
            elif (weight_ratios(reassignment) != 1).any():
                refit = ReweightedRefit(
                    collapsed.sample, permuted.columns, paths[:, 0], reassignment
                )

        def refit_of(other: Fit) -> Refit:
            cells = collapse(_with_permuted_columns(other, design.labels, permuted, strata)).cells
            return CollapsedRefit(cells, paths, periods)

        return cls(
            reassignment,
            refit,
            collapsed.factor,
            collapsed.description,
            n_completed,
            warnings,
            moves_rows=has_single_rows or not by_cluster,
            refit_of=refit_of,
        )


class _Collapsed(NamedTuple):
    """The regression, collapsed to what is reassigned."""

    sample: Sample
    cells: CollapsedRegression
    strata: Ints
    factor: float
    description: str


def _with_permuted_columns(
    fit: Fit, labels: Clusters, permuted: PermutedColumns, strata: Clusters | None
) -> Sample:
    """The sample whose rows carry the permuted regressors and their period, beside any strata."""
    periods = permuted.periods
    sample = fit.sample(labels if strata is None else labels.beside(strata))
    treatment = Treatment("", tuple(permuted.columns))
    if not isinstance(periods, LabelColumn):
        return fit.with_treatment(sample, treatment, permuted)
    sample = fit.with_treatment(sample, treatment, permuted, periods.labels)
    step = partial(_with_period_as_arm, periods.times())
    return replace(sample, source=TransformedSource(sample.source, step))


def _with_period_as_arm(times: Ints, rows: Rows) -> Rows:
    """A column of periods is read as the rows' units, but is wanted as their arm."""
    _, doses, periods = rows.treatment
    return replace(rows, assigned=Assigned(times[periods], doses))


def _by_cluster(permuted: PermutedColumns, orders: list[Ints], sample: Sample) -> _Collapsed:
    """Whole clusters exchange their treatments, or their paths of treatment over time."""
    sample = renumbered(sample, orders)
    (clusters, *blocks), strata = sample.dimensions, _stratum_of_each_cluster(sample)
    sample, periods = one_way(sample, 0), permuted.periods
    absorbed = periods.index if isinstance(periods, AbsorbedSet) else None
    cells = CollapsedRegression.by_cluster(sample, permuted.columns, periods.size, absorbed)
    factor = sample_size_factor(sample, sample.rank) / (1 - 1 / len(clusters))
    what = f"Paths of treatment over {periods.name} are" if periods.name else "Treatment is"
    where = f", within {len(blocks[0]):,} strata of {blocks[0].name}" if blocks else ""
    description = f"{what} reassigned between whole clusters{where}, and t is clustered"
    if len(clusters) == sample.nobs:
        description = f"Rows are reassigned{where}, and t is robust"
    return _Collapsed(sample, cells, strata, factor, description)


def _stratum_of_each_cluster(sample: Sample) -> Ints:
    """From the sample's second cluster column, if it has one."""
    clusters, *blocks = sample.dimensions
    if not blocks:
        return np.zeros(len(clusters), dtype=int)
    cluster_of_cell, strata = sample.cell_scores.codes
    if len(cluster_of_cell) > len(clusters):
        spanning = clusters.labels[np.bincount(cluster_of_cell) > 1]
        raise ValueError(
            f"strata: whole clusters of {clusters.name!r} are reassigned, but "
            f"{listing(spanning, 3)} lie in several strata. Give each cluster one."
        )
    return strata


def _by_row(permuted: PermutedColumns, order: Ints, sample: Sample) -> _Collapsed:
    """Rows exchange their treatments within their cluster and stratum."""
    cells, rows = CollapsedRegression.by_row(sample, permuted.columns, order)
    factor = sample.nobs / (sample.nobs - sample.rank - sample.n_effects)
    where = " and ".join(each.name for each in sample.dimensions)
    description = f"Rows are reassigned within {where}, and t is robust"
    return _Collapsed(sample, cells, intersect(rows.clusters, sample.sizes)[0], factor, description)


# A stratified trial's weights

_FIXED_WEIGHTS = (
    "The trial's weights depend on who was treated in each of its strata, but stay as they are "
    "under these other groups or strata, so the test is not valid. Leave both arguments out."
)


def _has_weights_by_arm(fit: Fit, permuted: PermutedColumns) -> bool:
    """Whether this is a stratified ``cluster_ate``, and its own treatment is tested."""
    experiment, term = fit.experiment, fit.estimates.layout.term_of(permuted.columns[0])
    if experiment is None or experiment.paired or experiment.strata is None:
        return False
    return term == experiment.treatment


def _is_the_trials_design(design: StudyDesign, strata: Clusters | None) -> bool:
    """Whether the test's clusters and strata divide the rows as the experiment's do."""
    fit, experiment = design.fit, design.fit.experiment
    assert experiment and experiment.units and experiment.strata and strata
    pairs = design.labels.beside(experiment.units), strata.beside(experiment.strata)
    both = (fit.sample(pair) for pair in pairs)
    return all(len(each.cell_scores.values) == min(each.sizes) for each in both)


# Warnings


def _few_assignments(reassignment: Reassignment) -> list[Warning]:
    message = (
        f"There are only {reassignment.count:.0f} assignments, so no p-value is under 5%. Report "
        "the p-value itself: a failure to reject says nothing here."
    )
    return [FewClustersWarning(message)] if reassignment.count < FEWEST_ASSIGNMENTS else []


def _products_left_behind(design: StudyDesign, permuted: PermutedColumns) -> list[Warning]:
    names = unpermuted_products(design, permuted)
    message = (
        f"{listing(names)} is 0 wherever the treatment is 0, but is not reassigned with it. If it "
        "was made from the treatment, the test is not valid: leave it out."
    )
    return [InputWarning(message)] if names else []


def _ignored_strata(design: StudyDesign, strata: Clusters | None) -> list[Warning]:
    if strata is not None or design.strata is None:
        return []
    message = (
        f"The model has effects for small strata ({design.strata.name}), but clusters are "
        "reassigned across them. If they were randomised within them, pass strata=."
    )
    return [InputWarning(message)]


def _ignored_panel(design: StudyDesign) -> list[Warning]:
    if design.panel is None:
        return []
    message = (
        f"Rows are reassigned one by one, but {design.panel.description}. The test is then not "
        "valid. Pass as groups= the level that has one treatment in each period, such as the "
        "state."
    )
    return [InputWarning(message)]
