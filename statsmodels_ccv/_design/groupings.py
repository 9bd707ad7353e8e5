"""The ways in which a model or its data group the rows: candidates for periods, units or strata."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from .._fits.fit import Fit
from .._fits.variables import Clusters
from .._inputs.periods import time_ranks
from .._sums.fixed_effects.cluster_effects import is_cluster_effect
from .._sums.rows import Rows
from .._sums.sample import Sample
from .._thresholds.terms import WHOLE_NUMBERS
from .._typing import Floats, Ints


@dataclass(frozen=True, eq=False)
class Grouping:
    """A partition of the rows into levels. This base class puts all rows in one level."""

    name: str = ""
    size: int = 1
    """The codes of the levels are below this."""
    columns: tuple[int, ...] = ()
    """The regressors from which the levels are read, if they are."""
    level_labels: np.ndarray | None = None
    """What each code stands for, if that is known."""

    def codes(self, rows: Rows) -> Ints:
        """Each row's level. ``rows.x`` holds the regressors as they stand in the data."""
        return self.codes_from_regressors(rows.x)

    def codes_from_regressors(self, x: Floats) -> Ints:
        """The same, as far as the regressors alone tell it."""
        return np.zeros(len(x), dtype=int)

    def applies_to(self, rows: Rows) -> bool:
        """Whether these rows have levels at all."""
        return True

    @property
    def n_levels(self) -> int:
        """The most levels that there can be."""
        return self.size

    def times(self) -> Ints:
        """Where each level stands in time, were the levels periods."""
        return np.arange(self.size) if self.level_labels is None else time_ranks(self.level_labels)


@dataclass(frozen=True, eq=False, kw_only=True)
class AbsorbedSet(Grouping):
    """One set of absorbed effects."""

    index: int

    def codes(self, rows: Rows) -> Ints:
        return rows.effects[self.index]


@dataclass(frozen=True, eq=False, kw_only=True)
class Dummies(Grouping):
    """The dummies of a term, or all that were made by hand."""

    highs: tuple[float, ...]
    """The value by which each column marks its level."""

    def codes_from_regressors(self, x: Floats) -> Ints:
        return (x[:, list(self.columns)] == self.highs) @ np.arange(1, len(self.highs) + 1)

    @property
    def n_levels(self) -> int:
        return len(self.columns) + 1


class WholeNumbers(Grouping):
    """A regressor whose values may be whole numbers, such as a linear trend."""

    def codes_from_regressors(self, x: Floats) -> Ints:
        return (x[:, self.columns[0]] % self.size).astype(int) % self.size

    def applies_to(self, rows: Rows) -> bool:
        return not (rows.x[:, self.columns[0]] % 1).any()


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelColumn(Grouping):
    """A column of the data, which is read as one of the rows' cluster columns."""

    labels: Clusters = field(repr=False)
    position: int
    """Its place in ``rows.clusters``: first for units, and last for periods."""
    is_guess: bool = False
    """Whether a search found it, and its values are not plainly dates or years."""

    @classmethod
    def of_units(cls, fit: Fit, labels: Clusters) -> LabelColumn:
        return cls.at(fit, labels, 0)

    @classmethod
    def of_periods(cls, fit: Fit, labels: Clusters) -> LabelColumn:
        return cls.at(fit, labels, -1)

    @classmethod
    def at(cls, fit: Fit, labels: Clusters, position: int) -> LabelColumn:
        column = fit.regressors.counted(labels).dimensions[0]
        return cls(column.name, len(column), (), column.labels, labels=labels, position=position)

    def codes(self, rows: Rows) -> Ints:
        return rows.clusters[self.position]


def effect_sets(fit: Fit, sample: Sample, excluded: Collection[int] = ()) -> list[Grouping]:
    """The model's absorbed sets, its terms of dummies, and its hand-made dummies taken together.

    Terms that hold one of the ``excluded`` columns are left out.
    """
    sets: list[Grouping] = [
        AbsorbedSet(each.name, len(each), (), each.labels, index=index)
        for index, each in enumerate(fit.estimates.absorbed)
    ]
    two_valued = fit.regressors.two_valued
    dummies = two_valued.keys() - excluded
    hand_made = "the dummies", _hand_made_dummies(fit, sample, dummies)
    for name, columns in (*fit.terms.items(), hand_made):
        if len(columns) > 1 and {*columns} <= dummies:
            size = len(columns) * (len(columns) + 1) // 2 + 1  # Hand-made ones may overlap.
            highs = tuple(two_valued[j][1] for j in columns)
            sets.append(Dummies(name, size, columns, highs=highs))
    return sets


def _hand_made_dummies(fit: Fit, sample: Sample, dummies: Collection[int]) -> tuple[int, ...]:
    """The dummies that are terms of their own, less any that are the clusters' effects."""
    lone = [j for j in fit.regressors.lone_columns if j in dummies]
    if len(lone) >= sample.sizes[0] - 1 and sample.effects is None:
        lone = [j for j in lone if not is_cluster_effect(sample)[j]]
    return tuple(lone)


def trends(fit: Fit, excluded: Collection[int]) -> list[Grouping]:
    """Each regressor that is a term of its own, and so may count the periods."""
    lone = [j for j in fit.regressors.lone_columns if j not in excluded]
    return [WholeNumbers(fit.names[j], WHOLE_NUMBERS, (j,)) for j in lone]


def as_clusters(fit: Fit, grouping: Grouping, labels: Clusters) -> Clusters:
    """A grouping's levels as a cluster column: by name if the data have it, or else as an array.

    ``labels`` are the clusters beside which the grouping was found.
    """
    if isinstance(grouping, LabelColumn):
        return grouping.labels
    name = grouping.name
    if name in fit.terms:
        name = ":".join(sorted(fit.regressors.data_read(name)))
    if all(map(fit.regressors.in_data, name.split(":"))):
        named = fit.labels(name)
        if len(named.dimensions[0]) <= grouping.n_levels:  # C(age // 10) has fewer than age.
            return named
    source = fit.regressors.source(labels)
    if not source.in_memory or fit.n_weightless:
        raise ValueError(
            f"{grouping.name} should be the clusters, but is not a column of the data. Make it "
            "one, and name it in the formula."
        )
    return fit.labels(grouping.codes(source.collect()))
