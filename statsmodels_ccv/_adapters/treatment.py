"""Which regressor is the treatment, and whether enough clusters are treated."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._sums.cluster_effects import is_cluster_effect, is_nuisance
from .._sums.grouping import sum_by
from .._sums.rows import Rows
from .._sums.sample import Sample
from .._typing import Floats, Ints
from .._warnings import FewClustersWarning, InputWarning, listing, warn
from .design import Design, needs_two_arms


class NoTreatmentError(ValueError):
    """The model has no two-valued regressor."""


def find_treatment(design: Design, sample: Sample, treatment: Any) -> int:
    """The position of the treatment's coefficient."""
    found = _only_candidate(design, sample) if treatment is None else _named(design, treatment)
    if is_cluster_effect(sample)[found] or not sample.basis[found].any():
        raise ValueError(
            f"treatment={design.names[found]!r} does not vary within the fixed effects, so its "
            "effect is not identified. Drop the fixed effects."
        )
    return found


def _named(design: Design, treatment: Any) -> int:
    if isinstance(treatment, str) and treatment in design.names:
        position = design.names.index(treatment)
        if position not in design.two_valued:
            raise needs_two_arms(treatment, "other than two values")
        return position
    found = design.coefficient_of(treatment)
    if found is None:
        shown = f"={treatment!r}" if isinstance(treatment, str) else ""
        raise ValueError(
            f"treatment{shown} is not a regressor of the model, whose coefficients are "
            f"{listing(design.names)}. Add it to the formula."
        )
    return found


def _only_candidate(design: Design, sample: Sample) -> int:
    two_valued = [j for j in design.two_valued if not is_cluster_effect(sample)[j]]
    candidates = [j for j in two_valued if design.two_valued[j] == (0, 1)] or two_valued
    if not candidates:
        raise NoTreatmentError(
            "the method needs a treatment with two arms, but no regressor other than the fixed "
            "effects takes exactly two values. For other regressors use cov_type='cluster-crv3'."
        )
    if len(candidates) > 1:
        raise ValueError(
            f"treatment is ambiguous: the candidates are "
            f"{listing(design.names[j] for j in candidates)}. Name the one with two arms that was "
            "assigned, with the option treatment=."
        )
    if len(two_valued) > 1:
        others = listing(design.names[j] for j in two_valued if j not in candidates)
        message = (
            f"{design.names[candidates[0]]!r}, the only 0/1 regressor, is taken as the treatment"
        )
        warn(InputWarning(f"{message}, but {others} also takes two values. Name one: treatment=."))
    return candidates[0]


def few_treated(design: Design, labels: Any, sample: Sample) -> list[Warning]:
    """Warn of a two-valued regressor whose rarer value occurs in only one or two clusters."""
    in_wide_terms = [j for columns in sample.terms if len(columns) > 1 for j in columns]
    glimpse, *rest = design.regressors(labels)
    columns = np.delete(np.arange(len(design.names)), in_wide_terms)
    sizes = [len(dimension) for dimension in labels.dimensions]
    if rest:
        x = glimpse.collect().x
        columns = columns[columns < x.shape[1]]
        x = x[:, columns]
        at_high = x == x.max(axis=0)
        plausible = (at_high | (x == x.min(axis=0))).all(axis=0)
        spread = _spread(glimpse.total(partial(_value_counts, sizes, columns, x.max(axis=0))))
        columns = columns[plausible & (spread <= 2) & ~(x == 1).all(axis=0)]
    columns = np.array([j for j in columns if j in design.two_valued], dtype=int)
    if not len(columns):
        return []
    highs = np.array([design.two_valued[j][1] for j in columns.tolist()])
    counts = (rest or [glimpse])[0].total(partial(_value_counts, sizes, columns, highs), max(sizes))
    rare = columns[_spread(counts) <= 2]
    names = [design.names[j] for j in rare if not is_nuisance(sample)[j]]
    if not names:
        return []
    return [
        FewClustersWarning(
            f"Only one or two clusters are treated (or untreated) in {listing(names)}. Clustered "
            "standard errors are then far too small, and the wild bootstrap is unreliable too. "
            "Use randomisation inference, or at least cov_type='cluster-crv2'."
        )
    ]


def _value_counts(sizes: list[int], columns: Ints, highs: Floats, rows: Rows) -> tuple[Floats, ...]:
    """For each dimension: each cluster's rows at each column's high value, then at its low."""
    high = rows.x[:, columns] == highs
    both = np.hstack([high, ~high]).astype(float)
    return tuple(
        sum_by(codes, size, both) for codes, size in zip(rows.clusters, sizes, strict=True)
    )


def _spread(counts: tuple[Floats, ...]) -> Ints:
    """For each column, the fewest clusters, in any dimension, that hold one of its two values.

    A dimension with under five clusters is passed over: it is warned of as such.
    """
    occupied = [np.where(len(each) < 5, 5, np.count_nonzero(each, axis=0)) for each in counts]
    return np.min(occupied, axis=0).reshape(2, -1).min(axis=0)
