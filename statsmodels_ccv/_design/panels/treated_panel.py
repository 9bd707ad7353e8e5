"""A panel with few treated clusters, as the Conley-Taber test needs it, or the reason it is not."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._estimators.resampling.untreated_fit import PanelCells, cell_codes
from ..._sums.grouping import sum_by
from ..._sums.rows import Assigned, Rows, TransformedSource, require_memory
from ..._sums.sample import Dimension, Sample, Treatment
from ..._thresholds.resources import MAX_TREATED_CELLS
from ..._thresholds.rounding import EFFECT_CANCELS, NEGLIGIBLE_CELL
from ..._thresholds.terms import NO_VARIATION
from ..._typing import Floats, Ints, Mask
from ..._warnings import listing
from ..groupings import Grouping, LabelColumn
from ..study_design import StudyDesign
from ..thresholds import MOST_WITHIN_CELLS, SAME_TREATMENT

_INSTEAD = "cov_type='cluster-hansen'"


@dataclass(frozen=True)
class TreatedPanel:
    """One coefficient of a regression, with its rows in cells of a cluster and a period."""

    sample: Sample
    """The regression, or a likelihood's working one. Its cluster columns are cluster and period."""
    tested: int
    """The coefficient's position."""
    cells: PanelCells

    @classmethod
    def of(cls, design: StudyDesign) -> TreatedPanel:
        """Read the cells. Raise a ValueError if untreated clusters cannot stand in for treated."""
        tested = _tested(design)
        sample = _by_cluster_and_period(design, _periods(design), tested)
        panel = cls(sample, tested, _cells(sample, tested))
        panel.require_few_treated()
        if design.fit.cautions:
            panel.require_no_separation()
        panel.require_effects()
        panel.require_comparison_of_cells()
        return panel

    @property
    def name(self) -> str:
        return self.sample.names[self.tested]

    @property
    def treated_labels(self) -> list[object]:
        return self.sample.dimensions[0].labels[self.cells.treated].tolist()

    @property
    def _cell_variances(self) -> Floats:
        """What each cell's mean would add to the estimate's variance, were the rows independent."""
        weights = self.cells.weights
        return self.cells.influence**2 / np.where(weights > 0, weights, np.inf)

    def require_few_treated(self) -> None:
        """Refuse a panel with no treated cluster, or with too many."""
        treated, (clusters, periods) = self.cells.treated, self.sample.dimensions
        if not treated.any():
            raise ValueError(
                f"no cluster of {clusters.name!r} has a path of {self.name!r} over "
                f"{periods.name} that differs from the others', so there is no treated cluster to "
                "compare with untreated ones. If whole clusters were assigned, use "
                "res.permutation_test."
            )
        if treated.sum() >= np.sum(~treated):
            raise ValueError(
                f"conley_taber_test needs few treated clusters among many untreated ones, but "
                f"{self.name!r} changes in {treated.sum():,} of the {len(treated):,} clusters of "
                f"{clusters.name!r}. Use {_INSTEAD}, or res.wild_test."
            )
        if (n_cells := self.cells.is_treated_cell.sum()) > MAX_TREATED_CELLS:
            raise ValueError(
                f"the treated clusters have {n_cells:,} cells of a cluster and a period, and "
                f"conley_taber_test takes at most {MAX_TREATED_CELLS:,}. Pass longer periods as "
                f"time=, or use {_INSTEAD}."
            )

    def require_no_separation(self) -> None:
        """Refuse a likelihood's estimate that rests on cells with next to no weight."""
        weights, variances = self.cells.weights, self._cell_variances
        is_separated = weights < NEGLIGIBLE_CELL * weights.mean()
        if variances[is_separated].sum() > variances[~is_separated].sum():
            raise ValueError(
                f"{self.name!r} predicts the outcome perfectly, as when a treated cluster has no "
                "events after its law, so its estimate is infinite and has no interval. Test it in "
                "an ols fit of the outcome."
            )

    def require_effects(self) -> None:
        """Refuse an estimate that a cluster's level, or a shock to all in a period, would move."""
        influence = self.cells.influence
        for axis, dimension in zip((1, 0), self.sample.dimensions, strict=True):
            if abs(influence.sum(axis)).sum() > EFFECT_CANCELS * abs(influence).sum():
                raise ValueError(
                    f"conley_taber_test compares changes over time between clusters, but the model "
                    f"lacks effects for {dimension.name!r}, so the estimate of {self.name!r} also "
                    "depends on their levels. Add effects for both clusters and periods, as in "
                    "'y ~ law | state + year'."
                )

    def require_comparison_of_cells(self) -> None:
        """Refuse an estimate that rests on differences between the rows of a cell."""
        within_share = 1 - self._cell_variances.sum() / np.sum(self.sample.basis[self.tested] ** 2)
        if within_share > MOST_WITHIN_CELLS:
            raise ValueError(
                f"conley_taber_test compares the means of clusters in periods, but "
                f"{within_share:.0%} of the variation that the model leaves in {self.name!r} lies "
                "within those cells. Drop any product of it with another column, and any effects "
                f"of units that come and go; or use {_INSTEAD}."
            )


def _tested(design: StudyDesign) -> int:
    """Return the position of the one coefficient that the treatment names."""
    fit, treatment = design.fit, design.treatment
    assert treatment is not None
    named = (*treatment.arms, *treatment.doses) if treatment.dummy is None else (treatment.dummy,)
    if len(named) > 1:
        raise ValueError(
            "conley_taber_test tests one coefficient, but treatment has several. Name one of "
            f"{listing(fit.names[j] for j in named)}."
        )
    if not fit.estimates.identified[named[0]]:
        raise ValueError(
            f"treatment={fit.names[named[0]]!r} is not identified, so there is nothing to test. "
            "Drop the effects or the regressors that explain it."
        )
    return named[0]


def _periods(design: StudyDesign) -> Grouping:
    """Return the periods that were declared, or else those that were found."""
    if design.time:
        return LabelColumn.of_periods(design.fit, design.time)
    if design.periods is None:
        raise ValueError(
            "conley_taber_test is for a panel in which whole clusters change treatment over time, "
            "but no such periods were found. If there are some, name their column as time=. "
            f"Otherwise use res.permutation_test, or {_INSTEAD}."
        )
    return _shared_periods(design, design.periods)


def _shared_periods(design: StudyDesign, found: Grouping) -> Grouping:
    """Return the years in place of effects for region by year, which few clusters share."""
    fit = design.fit
    columns = found.name.split(":")
    if found.name in fit.terms:
        columns = sorted(fit.regressors.data_read(found.name))
    if len(columns) < 2:
        return found
    for column in filter(fit.regressors.in_data, columns):
        if periods := StudyDesign.of(fit, design.labels, design.treatment, time=column).periods:
            return periods
    return found


# Reading the cells


def _by_cluster_and_period(design: StudyDesign, periods: Grouping, tested: int) -> Sample:
    """Return the regression with the period as a second cluster column, and the treatment."""
    fit, labels = design.fit, design.labels
    if isinstance(periods, LabelColumn):
        labels = labels.beside(periods.labels)
    coding = partial(_period_and_treatment, periods, tested)
    sample = fit.with_treatment(fit.sample(labels), Treatment("", (tested,)), coding).regression
    occupied = np.flatnonzero(sample.total(partial(_rows_by_period, periods), periods.size))
    source = TransformedSource(sample.source, partial(_with_period, periods, occupied))
    dimensions = sample.dimensions[0], Dimension(periods.name, occupied)
    return replace(sample, source=source, dimensions=dimensions)


def _period_and_treatment(periods: Grouping, tested: int, x: Floats) -> Assigned:
    """Keep what a sample's rotated regressors no longer tell: any period, and the treatment."""
    return Assigned(periods.codes_from_regressors(x), x[:, [tested]])


def _period_codes(periods: Grouping, rows: Rows) -> Ints:
    return rows.treatment.arms if periods.columns else periods.codes(rows)


def _rows_by_period(periods: Grouping, rows: Rows) -> Ints:
    return np.bincount(_period_codes(periods, rows), minlength=periods.size)


def _with_period(periods: Grouping, occupied: Ints, rows: Rows) -> Rows:
    codes = np.searchsorted(occupied, _period_codes(periods, rows))
    return replace(rows, clusters=(rows.clusters[0], codes))


def _cells(sample: Sample, tested: int) -> PanelCells:
    """Sum the rows by cell, each of which must have one treatment."""
    (n_clusters, n_periods), (clusters, periods) = sample.sizes, sample.dimensions
    what = f"A table of {n_clusters:,} clusters by {n_periods:,} periods"
    require_memory(4 * n_clusters * n_periods, what, "Pass longer periods as time=.")
    sums_of = partial(_cell_sums, sample.basis[tested], n_clusters, n_periods)
    sums = sample.total(sums_of, n_clusters * n_periods)
    weights, influence, totals, squares = sums.T.reshape(4, n_clusters, n_periods)
    treatments = totals / np.where(weights > 0, weights, np.nan)
    if (squares - totals * treatments > NO_VARIATION * squares).any():
        raise ValueError(
            f"{sample.names[tested]!r} varies within a cluster of {clusters.name!r} in one period "
            f"of {periods.name!r}, but conley_taber_test needs one treatment in each. Pass as "
            "groups= the level at which treatment is set, such as the state, and as time= periods "
            "within which it does not change."
        )
    # Where most clusters follow one path, as of a federal minimum wage, it is they that compare.
    tolerance = SAME_TREATMENT * np.nanmax(abs(treatments))
    candidates = treatments, treatments - _usual_path(treatments)
    paths = min(candidates, key=lambda each: _varies(each, tolerance).sum())
    return PanelCells(weights, influence, paths, _varies(paths, tolerance))


def _cell_sums(contrast: Floats, n_clusters: int, n_periods: int, rows: Rows) -> Floats:
    """Return each cell's weight, its influence, and its sums of the treatment and its square."""
    doses = rows.treatment.doses
    assert doses is not None
    ones, treatment = rows.whiten(np.ones((len(rows), 1)))[:, 0], rows.whiten(doses)[:, 0]
    columns = np.array([ones, rows.x @ contrast, treatment, treatment * doses[:, 0]]).T
    return sum_by(cell_codes(n_periods, rows), n_clusters * n_periods, columns, rows.root_weights)


def _usual_path(treatments: Floats) -> Floats:
    """Return the path that makes the clusters' median change from each period to the next."""
    changes = np.ma.masked_invalid(np.diff(treatments, axis=1))
    return np.r_[0, np.ma.median(changes, axis=0).filled(0).cumsum()]


def _varies(paths: Floats, tolerance: float) -> Mask:
    """Find the clusters whose path, which is NaN in empty cells, is not constant."""
    return np.fmax.reduce(paths, axis=1) - np.fmin.reduce(paths, axis=1) > tolerance
