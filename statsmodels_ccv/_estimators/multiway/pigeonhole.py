"""The pigeonhole bootstrap (McCullagh 2000; Owen 2007)."""

from __future__ import annotations

from collections.abc import Callable
from math import prod

import numpy as np

from ..._sums.grouping import Cells
from ..._sums.rows import Rows
from ..._sums.sample import Sample
from ..._sums.transforms import in_canonical_order
from ..._typing import Floats
from ..covariance import Covariance, Draws
from ..options import BootstrapOptions
from ..resampling.replicates import (
    Refits,
    batches,
    covariance_of,
    monte_carlo_error,
    require_draws,
    resample,
    seed_text,
)

CellWeights = Callable[[np.random.Generator, int, Cells], Floats]
"""Draws a number of replicates: a row for each, with a weight for each cell."""


def pigeonhole(sample: Sample, options: BootstrapOptions) -> Covariance:
    """Estimate the covariance by resampling each dimension's clusters, and refitting."""
    description = (
        "Standard errors are from the pigeonhole bootstrap (Owen 2007), which resamples each "
        "dimension's clusters."
    )
    return refit_cells(sample, in_canonical_order(sample), options, _product_of_counts, description)


def _product_of_counts(generator: np.random.Generator, count: int, cells: Cells) -> Floats:
    """Resample each dimension, and weight each cell by the product of its clusters' counts."""
    weights = np.ones((count, len(cells.values)))
    for codes, size in zip(cells.codes, cells.sizes, strict=True):
        weights *= resample(generator, count, size).take(codes, axis=1)
    return weights


def refit_cells(
    sample: Sample, ordered: Sample, options: BootstrapOptions, draw: CellWeights, description: str
) -> Covariance:
    """Return the covariance of refits in which ``draw`` weights each cell's cross-products.

    ``ordered`` is the sample with its clusters in canonical order.
    """
    require_draws(options.n_boot, len(sample.names))
    sample.require_grams(min(prod(sample.sizes), sample.nobs) / 2)
    cells = ordered.cells(_upper_products)
    generator = np.random.default_rng(options.rng)
    refits = Refits(sample.basis)
    left, right = np.triu_indices(sample.rank, m=sample.rank + 1)
    changes = []
    floats_each = len(cells.values) + sample.rank**2
    for count in batches(options.n_boot, floats_each, "pigeonhole", options.progress):
        products = np.zeros((count, sample.rank + 1, sample.rank + 1))
        sums = draw(generator, count, cells) @ cells.values
        products[:, left, right] = products[:, right, left] = sums
        changes.append((refits.inverses(products[:, :-1, :-1]) @ products[:, :-1, -1:])[..., 0])
    errors = np.concatenate(changes) @ sample.basis.T

    details = (f"{options.n_boot:,} replicates, {seed_text(options.rng)}.",)
    notes = []
    if len(sample.sizes) > 1:
        notes.append("Where rows are in fact independent, this overstates the variance threefold.")
    if sample.effects is not None:
        notes.append("Absorbed effects are partialled out once, not in each replicate.")
    matrix = covariance_of(errors)
    error = monte_carlo_error((errors - errors.mean(axis=0)) ** 2, np.diag(matrix))
    df = sample.n_clusters - 1
    warnings = refits.warnings(sample)
    return Covariance(
        matrix, df, description, tuple(notes), warnings, error, Draws(errors), details=details
    )


def _upper_products(rows: Rows) -> Floats:
    """Return each row's part of the upper triangle of x'[x, y], flattened."""
    columns = rows.columns
    return np.hstack([columns[:, j:] * columns[:, j : j + 1] for j in range(rows.x.shape[1])])
