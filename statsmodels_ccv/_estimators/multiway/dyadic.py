"""Standard errors for data on pairs of units from one population, such as trade flows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._sums.grouping import Cells, sum_by
from ..._sums.sample import Sample
from ..._sums.transforms import in_canonical_order
from ..._typing import Floats
from ..covariance import Covariance, Draws
from ..options import BootstrapOptions, one_of
from ..repair import repair_eigenvalues
from ..resampling.replicates import batches, require_draws, resample, seed_text
from .pigeonhole import refit_cells


@dataclass(frozen=True)
class DyadicOptions(BootstrapOptions):
    """The options of dyadic clustering."""

    method: str = one_of("analytic", "pigeonhole", "multiplier")
    psd_fix: bool = True
    """Whether to set the analytic covariance's negative eigenvalues to 0."""


def dyadic(sample: Sample, options: DyadicOptions) -> Covariance:
    """Estimate the covariance that lets two pairs be correlated if they share a unit.

    The sample's two dimensions are the pair's two members, coded alike.
    """
    if options.method == "analytic":
        return _analytic(sample, options)
    ordered = in_canonical_order(sample, shared=True)
    if options.method == "multiplier":
        return _multiplier(ordered, options)
    if not sample.least_squares:
        raise ValueError("method='pigeonhole' refits OLS and WLS only: use method='analytic'.")
    description = (
        "Standard errors are from the dyadic pigeonhole bootstrap (Davezies, D'Haultfoeuille and "
        "Guyonvarch 2021), which resamples units."
    )
    return refit_cells(sample, ordered, options, _product_of_unit_counts, description)


def _unit_scores(cells: Cells) -> Floats:
    """Sum the scores of the rows that involve each unit. A pair with itself counts once."""
    first, second = cells.codes
    size = cells.sizes[0]
    distinct = (first != second).astype(float)
    return sum_by(first, size, cells.values) + sum_by(second, size, cells.values, distinct)


def _analytic(sample: Sample, options: DyadicOptions) -> Covariance:
    """Estimate the covariance as sum S_u^2 - sum S_uv^2, over units u and unordered pairs uv.

    Two rows of one pair share both units, so the first sum counts their product twice.
    """
    cells = sample.cell_scores
    first, second = cells.codes
    unordered = np.minimum(first, second), np.maximum(first, second)
    pairs = Cells.of(unordered, cells.sizes, cells.values, (first != second).astype(float)).values
    units = _unit_scores(cells)
    matrix, warnings = repair_eigenvalues(
        sample, units.T @ units - pairs.T @ pairs, options.psd_fix
    )
    description = (
        "Standard errors allow any correlation between pairs that share a unit (dyadic "
        "clustering), with no small-sample factor."
    )
    return Covariance(matrix, sample.n_clusters - 1, description, warnings=warnings)


def _multiplier(sample: Sample, options: DyadicOptions) -> Covariance:
    """Run the bootstrap that multiplies each unit's centred sum by a standard normal draw.

    Its variance is known exactly, so only intervals use the draws.
    """
    require_draws(options.n_boot, len(sample.names))
    units = _unit_scores(sample.cell_scores) @ sample.basis.T
    units -= units.mean(axis=0)
    generator = np.random.default_rng(options.rng)
    counts = batches(options.n_boot, len(units), "dyadic", options.progress)
    errors = np.concatenate([generator.standard_normal((n, len(units))) @ units for n in counts])
    description = (
        "Standard errors are the exact variance of the dyadic multiplier bootstrap (Davezies, "
        "D'Haultfoeuille and Guyonvarch 2021)."
    )
    note = f"res.bootstrap holds {options.n_boot:,} draws ({seed_text(options.rng)})."
    return Covariance(
        units.T @ units, len(units) - 1, description, details=(note,), draws=Draws(errors)
    )


def _product_of_unit_counts(generator: np.random.Generator, count: int, cells: Cells) -> Floats:
    """Resample the units, and weight each pair by the product of its members' counts."""
    first, second = cells.codes
    times = resample(generator, count, cells.sizes[0])
    return times[:, first] * np.where(first == second, 1, times[:, second])
