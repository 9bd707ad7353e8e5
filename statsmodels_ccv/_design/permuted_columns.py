"""Which regressors change when a treatment is assigned anew."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._fits.fit import Fit
from .._sums.cluster_support import cluster_means, cluster_moments, varies_within
from .._sums.fixed_effects.cluster_effects import is_nuisance
from .._sums.rows import Assigned, Rows
from .._typing import Floats
from .._warnings import listing
from .groupings import Grouping
from .study_design import StudyDesign
from .thresholds import FEWEST_ROWS_OF_A_PRODUCT
from .treatment import TreatmentColumns


@dataclass(frozen=True)
class PermutedColumns:
    """The regressors that are reassigned together, and the periods along which they run."""

    columns: list[int]
    """The tested column first; then other arms, transforms, and an interaction's margins."""
    periods: Grouping

    @classmethod
    def of(cls, design: StudyDesign, treatment: TreatmentColumns) -> PermutedColumns:
        fit, periods = design.fit, design.periods or Grouping()
        tested = tested_column(fit, treatment)
        columns = [tested, *treatment.columns, *_made_from(design, treatment, periods)]
        if design.periods:
            columns += _ever_treated(design, tested)
        usable = fit.estimates.identified & ~is_nuisance(design.sample)
        if not usable[tested]:
            raise ValueError(
                f"treatment={fit.names[tested]!r} is not identified, so there is nothing to test. "
                "Drop the effects or the regressors that explain it."
            )
        kept = [j for j in dict.fromkeys(columns) if usable[j] and j not in periods.columns]
        return cls(kept, periods)

    def __call__(self, x: Floats) -> Assigned:
        """Code the rows for the sums: the columns as their doses, and the period as their arm."""
        return Assigned(self.periods.codes_from_regressors(x), x[:, self.columns])


def unpermuted_products(design: StudyDesign, permuted: PermutedColumns) -> list[str]:
    """Regressors that stay, though they are 0 wherever the treatment is, as its products are."""
    fit, tested = design.fit, permuted.columns[0]
    moved = {*permuted.columns, *permuted.periods.columns}
    staying = [j for j in fit.regressors.lone_columns if j not in moved]
    staying = [j for j in staying if fit.estimates.identified[j]]
    is_zero_or_not = (
        tested in fit.regressors.two_valued and fit.regressors.two_valued[tested][0] == 0
    )
    if not staying or not is_zero_or_not:
        return []
    source = fit.regressors.source(design.labels)
    overall, among_untreated = source.total(partial(_count_nonzero, tested, staying))
    is_product = (overall >= FEWEST_ROWS_OF_A_PRODUCT) & (among_untreated == 0)
    return [
        fit.names[j] for j in np.array(staying)[is_product] if not is_nuisance(design.sample)[j]
    ]


def _count_nonzero(tested: int, columns: list[int], rows: Rows) -> Floats:
    """In how many rows some columns are not 0: of all, and of the untreated."""
    counted = np.column_stack([np.ones(len(rows)), rows.x[:, tested] == 0])
    return counted.T @ (rows.x[:, columns] != 0)


def tested_column(fit: Fit, treatment: TreatmentColumns) -> int:
    """The one column whose coefficient is tested."""
    if treatment.dummy is not None:
        return treatment.dummy
    main = (*treatment.arms, *treatment.doses)
    if len(main) > 1:
        names = listing(fit.names[j] for j in main)
        raise ValueError(
            f"permutation_test tests one coefficient, but treatment has several. Name one of "
            f"{names}; a factor's other arms are reassigned with it."
        )
    return main[0]


def _made_from(design: StudyDesign, treatment: TreatmentColumns, periods: Grouping) -> list[int]:
    """The columns of all terms that read the treatment's data, and nothing else but the period."""
    variables, layout = design.fit.regressors, design.fit.estimates.layout
    reads = {term: variables.data_read(term) for term in layout.terms}
    of_periods = reads.get(periods.name, {*periods.name.split(":")})
    of_treatment = set().union(*(reads.get(layout.term_of(j), ()) for j in treatment.columns))
    related = [term for term in reads if reads[term] & (of_treatment - of_periods)]
    mixed = [term for term in related if reads[term] - of_treatment - of_periods]
    if mixed:
        raise ValueError(
            f"the term {listing(mixed)} mixes the treatment with other columns, so it cannot be "
            "reassigned. Test a model without it."
        )
    return [j for term in related for j in layout.terms[term]]


def _ever_treated(design: StudyDesign, tested: int) -> list[int]:
    """Hand-made dummies for the clusters that switch, such as a difference-in-differences has."""
    variables, size = design.fit.regressors, design.sample.sizes[0]
    dummies = [j for j in variables.lone_columns if j in variables.two_valued and j != tested]
    if not dummies:
        return []
    columns = [(j,) for j in (tested, *dummies)]
    moments = variables.source(design.labels).total(
        lambda rows: cluster_moments(columns, rows.clusters[0], size, rows.x), size
    )
    switches, *dummy_varies = varies_within(moments).T
    found = []
    for j, means, varies in zip(dummies, cluster_means(moments).T[1:], dummy_varies, strict=True):
        as_in_a_switcher = np.isclose(means, means[switches.argmax()])
        if not varies.any() and np.array_equal(as_in_a_switcher, switches):
            found.append(j)
    return found
