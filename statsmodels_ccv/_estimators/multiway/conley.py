"""Standard errors that allow correlation between rows that are near each other (Conley 1999)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._sums.fixed_effects.cluster_effects import is_nuisance
from ..._sums.grouping import sum_by
from ..._sums.neighbours import Kernel, kernel_products
from ..._sums.sample import Sample
from ..._thresholds.methods import FEW_REGIONS, FEW_REGIONS_OF_A_COEFFICIENT
from ..._typing import Floats, Ints
from ..._warnings import FewClustersWarning, listing
from ..covariance import Covariance
from ..options import Options, one_of
from ..repair import repair_eigenvalues


@dataclass(frozen=True)
class ConleyOptions(Options):
    """The options of Conley's standard errors."""

    cutoff: float | None = None
    """The kilometres beyond which rows are independent. It must be given."""
    kernel: str = one_of("uniform", "bartlett")
    psd_fix: bool = True
    """Whether to set the covariance's negative eigenvalues to 0."""


def conley(sample: Sample, options: ConleyOptions) -> Covariance:
    """Estimate the sum of k(d_ij) psi_i psi_j' over all pairs of rows, with no factor.

    The sample is clustered by its `Places`. Tests use t with R - 1 degrees of freedom, where R, the
    number of independent regions, is P^2 over the sum of k for all pairs of the P places. So R is G
    if the places form G equal clusters that are far apart. That rule is ours.
    """
    assert options.cutoff is not None
    (places,) = sample.dimensions
    kernel = Kernel(float(options.cutoff), options.kernel == "uniform")
    checked = _coefficients_to_check(sample)
    shares = _shares_of_variation(sample, checked)
    columns = np.column_stack([sample.cluster_scores, np.ones(len(places)), shares])
    products = kernel_products(places.labels, columns, kernel)
    meat = products[: sample.rank, : sample.rank]
    n_pairs, *concentrations = np.diag(products)[sample.rank :]

    n_regions = len(places) ** 2 / n_pairs
    if n_regions <= 1:  # All the scores add up to 0, but for an optimiser's error.
        meat = np.zeros_like(meat)
    matrix, repairs = repair_eigenvalues(sample, meat, options.psd_fix)
    warnings = _few_regions(kernel, n_regions)
    if not warnings:
        is_local = np.array(concentrations) > 1 / FEW_REGIONS_OF_A_COEFFICIENT
        warnings = _local_coefficients([sample.names[j] for j in checked[is_local]])
    description = "Standard errors allow correlation between rows that are near (Conley 1999)."
    note = (
        f"The kernel is {options.kernel!r}, with a cutoff of {kernel.cutoff:,g} km. By our own "
        f"count, the {len(places):,} places at {places.name} are worth {n_regions:,.0f} "
        "independent regions."
    )
    df = max(round(n_regions) - 1, 1)
    return Covariance(matrix, df, description, (note,), (*warnings, *repairs))


def _coefficients_to_check(sample: Sample) -> Ints:
    """Return the positions of the slopes, fixed effects aside. Bare moment conditions have none."""
    if not sample.regression.least_squares:
        return np.zeros(0, dtype=int)
    is_slope = sample.regression.basis.any(axis=1) & ~is_nuisance(sample)
    is_slope[list(sample.effect_columns)] = False
    if sample.intercept is not None:
        is_slope[sample.intercept] = False
    return np.flatnonzero(is_slope)


def _shares_of_variation(sample: Sample, coefficients: Ints) -> Floats:
    """Return each place's share of some regressors' sums of squares, net of the others."""
    size = sample.sizes[0]
    if not len(coefficients):
        return np.zeros((size, 0))
    directions = sample.regression.basis[coefficients].T
    squares = sample.regression.total(
        lambda rows: sum_by(rows.clusters[0], size, (rows.x @ directions) ** 2), size
    )
    return squares / squares.sum(axis=0)


def _few_regions(kernel: Kernel, n_regions: float) -> list[Warning]:
    """Warn if the cutoff is so long that the variance shrinks towards 0."""
    if round(n_regions) >= FEW_REGIONS:
        return []
    message = (
        f"cutoff={kernel.cutoff:g} km joins {1 / n_regions:.0%} of all pairs of places, so the "
        f"number of independent regions is only {n_regions:.1f}. As with too few clusters, the "
        "standard errors can be far too small. Use a shorter cutoff, and check that the "
        "coordinates are in degrees."
    )
    return [FewClustersWarning(message)]


def _local_coefficients(names: list[str]) -> list[Warning]:
    """Warn of the coefficients that rest on one or two regions, as few treated clusters do."""
    if not names:
        return []
    message = (
        f"Most of the variation in {listing(names)} lies in one or two regions no wider than the "
        "cutoff. As with one or two treated clusters, the standard errors can be far too small. "
        "Treat their tests as unreliable, or use a shorter cutoff if errors are independent beyond "
        "it."
    )
    return [FewClustersWarning(message)]
