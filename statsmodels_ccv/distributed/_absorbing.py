"""Absorbing fixed effects in few readings: two for one set, of which the first finds its levels."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from .._sums.fixed_effects.absorption import Absorption
from .._sums.fixed_effects.effects import Effects, subtract_effects
from .._sums.grouping import sum_by
from .._sums.regression.least_squares import RFactor
from .._sums.rows import Rows, TransformedSource
from .._sums.sample import Dimension
from .._typing import Floats, Ints
from ._dask_source import DaskSource, columns_of
from ._levels import Seen, find_labels
from ._sufficient_statistics import SufficientStatistics


def find_levels(source: DaskSource) -> tuple[Seen, ...]:
    """Return the levels of any absorbed sets. A lone set comes with the sums that fit it."""
    names = source.checked_reader.reader.absorbed
    if len(names) == 1:
        return find_labels(source, names, "absorb", _level_sums)
    return find_labels(source, names, "absorb") if names else ()


def absorb(
    source: DaskSource, levels: tuple[Seen, ...], statistics: SufficientStatistics
) -> tuple[DaskSource, Absorption, RFactor]:
    """Fit the effects whose ``levels`` were found.

    Return the rows with their levels' codes, the effects, and the R factor of what they leave.
    """
    names = source.checked_reader.reader.absorbed
    dimensions = tuple(map(Dimension, names, (each.labels for each in levels)))
    source = source.changed(effects=columns_of(dimensions))
    before = np.linalg.norm(statistics.regression.r, axis=0)
    if len(levels) == 1:
        effects, table = _fit_one_set(names[0], levels[0].sums, before)
    else:
        effects = Effects.of(source, names, list(map(len, dimensions)), statistics.nobs)
        table = effects.fit(source)
    rest = TransformedSource(source, partial(subtract_effects, effects.sizes, table))
    factor = RFactor.of_all(rest)
    lengths = np.array([before, np.linalg.norm(factor.r, axis=0)])
    absorption = Absorption.of_table(dimensions, effects, table, lengths, statistics.precision)
    if absorption.explained.any():  # Those regressors must be 0, and not rounding error.
        factor = RFactor.of_all(TransformedSource(source, absorption.remove))
    return source, absorption, factor


def _level_sums(codes: Ints, size: int, rows: Rows) -> Floats:
    """Sum by level the rows, those that have weight, the weights, and ``[x, y]`` times those."""
    counts = with_weight = weights = np.bincount(codes, minlength=size)
    if rows.weights is not None:
        with_weight = np.bincount(codes, rows.weights > 0, size)
        weights = np.bincount(codes, rows.weights, size)
    sums = sum_by(codes, size, rows.columns, rows.root_weights)
    return np.column_stack([counts, with_weight, weights, sums])


def _fit_one_set(name: str, sums: Floats, lengths: Floats) -> tuple[Effects, Floats]:
    """Return one set of effects, and its table of means, from the `_level_sums`."""
    alone = sums[:, 1] == 1
    gram = sparse.csr_array(sparse.diags_array(sums[:, 2]))
    gram.eliminate_zeros()
    effects = Effects((name,), (len(sums),), gram, alone if alone.any() else None)
    return effects, effects.solve(sums[:, 3:], lengths, effects.sets)
