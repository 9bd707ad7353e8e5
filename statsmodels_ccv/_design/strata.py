"""Finding small strata, such as pairs, whose effects are in the model."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from .._fits.fit import Fit
from .._fits.variables import Clusters
from .._sums.fixed_effects.cluster_effects import nested_sets
from .._sums.grouping import Nesting
from .._sums.rows import Rows
from .groupings import Grouping, LabelColumn, effect_sets
from .thresholds import SMALL_STRATUM
from .treatment import first_term


class SmallStrata(NamedTuple):
    """A set of effects whose levels each hold a few whole clusters."""

    levels: Grouping
    n_strata: int

    @property
    def name(self) -> str:
        return self.levels.name


def small_strata(fit: Fit, labels: Clusters, treatment: tuple[int, ...] = ()) -> SmallStrata | None:
    """The finest small strata of the first cluster column: as declared, or else from the model.

    The columns of the ``treatment``, if it is known, are not among the strata's dummies.
    """
    sample, experiment = fit.sample(labels), fit.experiment
    size = sample.sizes[0]
    if experiment and experiment.paired and experiment.strata:
        pairs = LabelColumn.of_units(fit, experiment.strata)
        return SmallStrata(pairs, pairs.size) if pairs.size < size else None
    if not _has_enough_levels(fit, size):
        return None
    sets = effect_sets(fit, sample, treatment)
    if not sets or nested_sets(sample)[0]:
        return None
    nestings = fit.regressors.source(labels).total(partial(_nestings, sets, size), size)
    found = [
        SmallStrata(each, len(np.unique(nesting.outer_of)))
        for each, nesting in zip(sets, nestings, strict=True)
        if nesting.holds and not _is_the_subject(fit, labels, each)
    ]
    small = [each for each in found if 2 < each.n_strata < size <= SMALL_STRATUM * each.n_strata]
    return max(small, key=lambda each: each.n_strata, default=None)


def _has_enough_levels(fit: Fit, n_clusters: int) -> bool:
    """Whether any set of effects has as many levels as small strata would. It reads no rows."""
    counts = [len(each) for each in fit.estimates.absorbed]
    if not fit.terms:  # Any of an array's columns could be their dummies.
        return n_clusters <= SMALL_STRATUM * max([*counts, len(fit.names)])
    counts += [len(columns) + 1 for columns in fit.terms.values()]
    return any(count < n_clusters <= SMALL_STRATUM * count for count in counts)


def _is_the_subject(fit: Fit, labels: Clusters, dummies: Grouping) -> bool:
    """Whether some dummies are the formula's first term, and so rather arms than strata."""
    first = first_term(fit, fit.sample(labels))
    return first is not None and dummies.columns == first.columns and not fit.is_instrumented


def _nestings(sets: list[Grouping], size: int, rows: Rows) -> tuple[Nesting, ...]:
    """For each set of effects, whether every cluster lies inside one of its levels."""
    return tuple(Nesting.of(rows.clusters[0], size, each.codes(rows)) for each in sets)
