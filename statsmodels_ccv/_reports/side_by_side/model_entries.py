"""What one model brings to a table of several, and which of their coefficients the table shows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._fits.fit import Estimates
from ..._typing import Mask
from ..._warnings import listing
from .columns import Column
from .terms import Coefficient, Names, bare_term, coefficients_of, labels_of, matching

COEFFICIENTS = "Coefficients"
"""What a column holds, unless it holds ratios or marginal effects."""


@dataclass(frozen=True)
class PValues:
    """What one resampling test says of one model's coefficients."""

    title: str
    """The test's name in a sentence."""
    by_coefficient: dict[int, float]
    remarks: tuple[str, ...] = ()
    why_missing: str | None = None
    """The reason that the test does not apply, if it does not."""


@dataclass(frozen=True)
class ModelEntry:
    """One model's column in a table of several."""

    estimates: Estimates
    columns: dict[str, Column]
    """Its standard errors, by the heading of their type."""
    shown: Mask
    """The coefficients that are shown by default: all but the fixed effects."""
    clusters: tuple[tuple[str, int], ...]
    """The name of each cluster column, and the number of its clusters."""
    statistics: dict[str, float]
    """N and the measures of fit, by their headings."""
    quantity: str = COEFFICIENTS
    """What the column's figures are, such as odds ratios or marginal effects."""
    exponentiated: Mask | bool = False
    """The coefficients b that are shown as exp(b)."""
    tests: dict[str, PValues] = field(default_factory=dict)
    """The p-values to show under the standard errors, by the name of their test."""

    @cached_property
    def coefficients(self) -> list[Coefficient]:
        """The coefficients, in the order of the estimates."""
        return coefficients_of(self.estimates.layout)

    def as_written(self, show_effects: bool) -> list[str]:
        """The names of the coefficients to show by default, in the order of the formula."""
        layout = self.estimates.layout
        written = [j for term in layout.written_order for j in layout.terms[term]]
        columns = dict.fromkeys([*written, *range(len(layout.names))])
        return [layout.names[j] for j in columns if self.shown[j] or show_effects]

    def effects(self, printed: Mask | None = None) -> list[str]:
        """The names of the model's sets of effects, but for those whose dummies are ``printed``."""
        layout = self.estimates.layout
        if printed is None:
            printed = np.zeros_like(self.shown)
        names = [each.name for each in self.estimates.absorbed]
        names += self.estimates.absorbed_slopes
        for term in layout.terms:
            if self._is_unprinted_set(term, printed):
                names.append(bare_term(layout.variables[term]))
        has_unprinted_dummies = not (self.shown | printed).all()
        if not layout.terms and has_unprinted_dummies and self.clusters:
            names.append(self.clusters[0][0])  # An array's only hidden columns are its clusters'.
        return names

    def _is_unprinted_set(self, term: str, printed: Mask) -> bool:
        """Whether a term is fixed effects not all printed, or another factor not printed at all."""
        layout = self.estimates.layout
        columns = list(layout.terms[term])
        if not self.shown[columns].any():
            return not printed[columns].all()
        return term in layout.factors and len(columns) > 1 and not printed[columns].any()

    def tests_to_note(self) -> dict[str, PValues]:
        """The tests, without the remarks of those that do not apply if another one does."""
        if all(each.why_missing for each in self.tests.values()):
            return self.tests
        return {
            name: replace(each, remarks=()) if each.why_missing else each
            for name, each in self.tests.items()
        }

    def figures(self, printed: Mask) -> pd.DataFrame:
        """A row for each printed coefficient and type, on the scale of the coefficients."""
        shared = {
            "term": list(self.estimates.names),
            "estimate": self.estimates.params,
            "identified": self.estimates.identified,
            "exponentiated": self.exponentiated,
        }
        frames = [
            pd.DataFrame(
                {**shared, **column.figures, "type": heading, "doubted": column.has_few_clusters}
            )[printed]
            for heading, column in self.columns.items()
        ]
        return pd.concat(frames, ignore_index=True)


@dataclass(frozen=True)
class Selection:
    """The user's choice of rows, their order and their labels, as ``compare_models`` takes it."""

    keep: Names = None
    drop: Names = None
    order: Names = None
    rename: Mapping[str, str] = field(default_factory=dict)
    show_effects: bool = False

    def label(self, name: str) -> str:
        """The printed form of any name: of an outcome, a type, a set of effects or a heading."""
        return str(self.rename.get(name, name))

    def labels(self, entries: Sequence[ModelEntry]) -> dict[str, str]:
        """The label of every coefficient's row, by the coefficient's name."""
        coefficients = _in_one_spelling(entries)
        renamed = {
            each.label: self.label(old)
            for old in self.rename
            for each in coefficients
            if old == each.name or (len(each.parts) > 1 and each.is_spelled(str(old)))
        }
        return {each.name: renamed.get(each.label, each.label) for each in coefficients}

    def names(self, entries: Sequence[ModelEntry]) -> list[str]:
        """The names of the coefficients to print, in order, and in every model's spelling."""
        coefficients = _in_one_spelling(entries)
        if self.keep is None:
            rows = self._default_rows(entries, coefficients)
        else:
            rows = labels_of(matching(self.keep, coefficients))
        first = [row for row in labels_of(matching(self.order, coefficients)) if row in rows]
        dropped = set(labels_of(matching(self.drop, coefficients)))
        rows = [row for row in dict.fromkeys(first + rows) if row not in dropped]
        if not rows:
            raise ValueError(
                "keep and drop leave no coefficient to show. Keep more, or drop fewer."
            )
        position = {row: i for i, row in enumerate(rows)}
        chosen = {
            each.name: position[each.label] for each in coefficients if each.label in position
        }
        self._require_distinct_labels(entries, chosen)
        return sorted(chosen, key=chosen.__getitem__)

    def _default_rows(
        self, entries: Sequence[ModelEntry], coefficients: list[Coefficient]
    ) -> list[str]:
        """The rows as they first appear in the formulas, with the intercept last."""
        row_of = {each.name: each.label for each in coefficients}
        slopes = {each.label for each in coefficients if not each.is_intercept}
        rows = [row_of[name] for each in entries for name in each.as_written(self.show_effects)]
        return sorted(rows, key=lambda row: row not in slopes)

    def _require_distinct_labels(
        self, entries: Sequence[ModelEntry], chosen: Mapping[str, int]
    ) -> None:
        """Refuse new names that would put two figures of one model in one cell."""
        label_of = self.labels(entries)
        for entry in entries:
            rows = [label_of[name] for name in entry.estimates.names if name in chosen]
            types = [self.label(name) for name in entry.columns]
            for labels in (pd.Index(rows), pd.Index(types)):
                if labels.has_duplicates:
                    raise ValueError(
                        "rename gives two coefficients, or two types, of one model the name "
                        f"{listing(labels[labels.duplicated()].unique())}. Give each its own."
                    )


def _in_one_spelling(entries: Sequence[ModelEntry]) -> list[Coefficient]:
    """All models' coefficients, with ``a:b`` and ``b:a`` labelled as whichever comes first.

    Columns of one array that are called ``a:b`` and ``b:a`` are different things, and stay apart.
    """
    first: dict[tuple[str, ...], str] = {}
    kept_apart = set()
    for entry in entries:
        seen = set()
        for each in entry.coefficients:
            if each.product in seen:
                kept_apart.add(each.product)
            seen.add(each.product)
            first.setdefault(each.product, each.name)
    return [
        each if each.product in kept_apart else replace(each, label=first[each.product])
        for entry in entries
        for each in entry.coefficients
    ]
