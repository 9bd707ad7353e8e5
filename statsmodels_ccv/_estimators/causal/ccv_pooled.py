"""V(1) of ccv-analytic without cluster effects: the cluster variance, less each (E S_m)^2.

S_m is the sum of the scores psi in cluster m. The symbols are those of "The basis" in
``docs/methods/causal.rst``.
"""

from __future__ import annotations

import numpy as np

from ..._sums.sample import Sample, scores
from ..._sums.treatment.cell_regressions import CellRegressions
from ..._sums.treatment.units import by_assignment_unit
from ..._thresholds.methods import MATERIAL_VARIANCE_RATIO, MAX_DOSE_ORDER, MAX_EXTRAPOLATION_NOISE
from ..._typing import Floats
from .design_based import NOTHING_TO_CORRECT, lacking_notes


def all_clusters_variance(sample: Sample, p: float) -> tuple[Floats, tuple[str, ...]]:
    """Return V(1), the variance when every cluster is sampled, and notes on it.

    It is kept on the sample, since ccv and ccv-analytic both ask for it in one table.
    """
    key = (all_clusters_variance, p)
    if key not in sample.cache:
        sample.cache[key] = _variance_on_best_basis(sample, p)
    matrix, notes = sample.cache[key]
    return matrix.copy(), notes


def _variance_on_best_basis(sample: Sample, p: float) -> tuple[Floats, tuple[str, ...]]:
    """Return V(1) on a quadratic basis in any doses, or on a richer one if that matters.

    The scores are a dose times a residual, so a curved response makes them cubic. The cubic basis
    is noisier and needs larger clusters, so the quadratic stands unless they differ materially.
    """
    treatment = sample.treatment
    assigned = by_assignment_unit(sample, scores)
    if not treatment.n_doses:
        return _variance_on_basis(assigned, 2, p)
    degree = 2 + min(treatment.order, MAX_DOSE_ORDER)
    (matrix, notes), (richer, richer_notes) = assigned.source.in_one_pass(
        lambda: _variance_on_basis(assigned, 2, p), lambda: _variance_on_basis(assigned, degree, p)
    )
    is_larger = np.diag(richer) > MATERIAL_VARIANCE_RATIO * np.diag(matrix)
    if is_larger[list(treatment.coefficients)].any():
        note = f"The correction for clustering uses the dose's powers up to {degree}."
        return richer, (note, *richer_notes)
    return matrix, notes


def _variance_on_basis(sample: Sample, degree: int, p: float) -> tuple[Floats, tuple[str, ...]]:
    """Add the noise within clusters to what random assignment and sampling add between them."""
    if sample.treatment.n_doses and not sample.source.in_memory:
        _read_ahead(sample, degree, p)
    regressions = CellRegressions.of(sample, degree)
    usable = regressions.usable
    sizes = regressions.counts.sum(axis=1)
    weights = _shrunk_weights(regressions) if sample.treatment.n_doses else regressions.weights
    totals = regressions.sums[:, :, 0].sum(axis=1)  # S_m
    expected = np.einsum("gai,gair->gr", weights, regressions.sums)  # E S_m / N_m = sum b psi
    deviations = (totals - sizes[:, None] * expected)[usable]  # S_m - E S_m = sum a psi
    sampling = (expected.T * (1 - p) * sizes * usable) @ expected
    within, noise = regressions.noise(sample, weights, 1 - p)
    between = sample.sandwich(deviations.T @ deviations + sampling - noise)
    # A variance that counts as 0 takes its covariances with it. Left in, they would spoil every
    # combination of correlated coefficients, such as a prediction from an uncentred regressor.
    positive = np.diag(between) > 0
    between *= np.outer(positive, positive)
    uncorrected = totals[~usable]
    matrix = sample.sandwich(within + uncorrected.T @ uncorrected) + between
    return matrix, _notes(sample, regressions)


def _read_ahead(sample: Sample, degree: int, p: float) -> None:
    """Sum the noise while exact fits are looked for. If there are none, that saves a reading."""
    unchecked = CellRegressions.unchecked(sample, degree)
    sample.source.in_one_pass(
        lambda: CellRegressions.of(sample, degree),
        lambda: unchecked.noise(sample, _shrunk_weights(unchecked), 1 - p),
    )


def _shrunk_weights(regressions: CellRegressions) -> Floats:
    """Return the weights, shrunk in clusters whose doses lie far from the others'.

    The factor is min(1, `MAX_EXTRAPOLATION_NOISE` / (N_m sum b_i^2)).
    """
    weights = regressions.weights
    squares = np.einsum("gai,gaij,gaj->g", weights, regressions.grams, weights)
    noise = regressions.counts.sum(axis=1) * squares
    factors = MAX_EXTRAPOLATION_NOISE / np.maximum(noise, MAX_EXTRAPOLATION_NOISE)
    return weights * factors[:, None, None]


def _notes(sample: Sample, regressions: CellRegressions) -> tuple[str, ...]:
    """Say which clusters could not be corrected, and why."""
    if sample.treatment.n_doses:
        lack = "too few distinct doses"
    elif (np.count_nonzero(regressions.counts, axis=1) == 1).all():
        return (NOTHING_TO_CORRECT,)
    elif sample.treatment.units is None:
        lack = "under 2 rows in an arm"
    else:
        lack = "under 2 units in an arm"
    return lacking_notes(~regressions.usable, lack, "they enter as in the usual clustered variance")
