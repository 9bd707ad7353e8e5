"""What one model brings to a table of several, and which of their coefficients it shows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..._fits.fit import Estimates
from ..._sums.sample import INTERCEPTS
from ..._typing import Mask
from ..._warnings import listing
from .columns import Column
from .terms import bare, matching

Names = str | Sequence[str] | None


@dataclass(frozen=True)
class ModelEntry:
    estimates: Estimates
    columns: dict[str, Column]
    shown: Mask
    """All but the fixed effects."""
    clusters: tuple[tuple[str, int], ...]
    statistics: dict[str, float]
    """N and the measures of fit, by their headings."""

    def effects(self, shown: Mask | None = None) -> list[str]:
        """The absorbed sets, the factors and the clusters' terms, except those ``shown``."""
        layout, names = self.estimates.layout, [each.name for each in self.estimates.absorbed]
        shown = np.zeros_like(self.shown) if shown is None else shown
        for term, columns in layout.terms.items():
            own = list(columns)
            if not self.shown[own].any():
                names += [bare(term)] * (not shown[own].all())
            elif term in layout.factors and len(own) > 1:
                names += [bare(term)] * (not shown[own].any())
        if not layout.terms and not (self.shown | shown).all():
            names += [name for name, _ in self.clusters[:1]]
        return names

    def figures(self, shown: Mask) -> pd.DataFrame:
        """A row for each coefficient and type."""
        params, names = self.estimates.params, list(self.estimates.names)
        frames = (
            pd.DataFrame({"estimate": params, **column.figures, "term": names, "type": label})
            for label, column in self.columns.items()
        )
        return pd.concat((each[shown] for each in frames), ignore_index=True)


@dataclass(frozen=True)
class Selection:
    keep: Names = None
    drop: Names = None
    order: Names = None
    rename: Mapping[str, str] = field(default_factory=dict)
    show_effects: bool = False

    def label(self, name: str) -> str:
        return str(self.rename.get(name, name))

    def names(self, entries: Sequence[ModelEntry]) -> list[str]:
        """The coefficients to show. Unless told otherwise: as they first appear, intercept last."""
        known = list(dict.fromkeys(name for each in entries for name in each.estimates.names))

        def found(wanted: Names) -> list[str]:
            wanted = [wanted] if isinstance(wanted, str) else [] if wanted is None else wanted
            return [name for each in wanted for name in matching(each, known)]

        names = found(self.keep)
        if self.keep is None:
            names = [name for each in entries for name in _as_written(each, self.show_effects)]
            names.sort(key=lambda name: name in INTERCEPTS)
        first, dropped = [name for name in found(self.order) if name in names], found(self.drop)
        names = [name for name in dict.fromkeys(first + names) if name not in dropped]
        if not names:
            raise ValueError("keep and drop leave no coefficient to show.")
        for each in entries:
            for own in ([name for name in names if name in each.estimates.names], each.columns):
                labels = pd.Index(list(map(self.label, own)))
                if labels.has_duplicates:
                    raise ValueError(
                        "rename gives two coefficients, or two types, of one model the name "
                        f"{listing(labels[labels.duplicated()].unique())}. Give each its own."
                    )
        return names


def _as_written(entry: ModelEntry, show_effects: bool) -> list[str]:
    layout = entry.estimates.layout
    order = [j for term in layout.written_order for j in layout.terms[term]]
    order = list(dict.fromkeys([*order, *range(len(layout.names))]))
    return [layout.names[j] for j in order if entry.shown[j] or show_effects]
