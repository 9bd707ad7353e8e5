"""V(1) of ccv-analytic without cluster effects: the cluster variance, less each (E S_m)^2."""

from __future__ import annotations

import numpy as np

from ..._sums.sample import Sample, scores
from ..._sums.treatment.cell_regressions import CellRegressions
from ..._sums.treatment.units import by_assignment_unit
from ..._typing import Floats
from .design_based import NOTHING_TO_CORRECT, lacking_notes

_FARTHEST = 8
"""How much noisier than its plain sum a cluster's extrapolation may be before it is shrunk."""

_MATERIAL = 1.1
"""The ratio of variances from which a dose's higher powers are taken to matter."""


def all_clusters_variance(sample: Sample, p: float) -> tuple[Floats, tuple[str, ...]]:
    """V(1), and notes on it.

    The scores are a dose times a residual, so a curved response makes them cubic. The cubic basis
    is noisier and needs larger clusters, so the quadratic stands unless they differ materially.
    """
    assigned, treatment = by_assignment_unit(sample, scores), sample.treatment
    matrix, notes = _on_basis(assigned, 2, p)
    if treatment.n_doses:
        degree, own = 2 + min(treatment.order, 3), list(treatment.coefficients)
        richer, its_notes = _on_basis(assigned, degree, p)
        if (np.diag(richer)[own] > _MATERIAL * np.diag(matrix)[own]).any():
            return richer, (f"The basis holds the dose's powers up to {degree}.", *its_notes)
    return matrix, notes


def _on_basis(sample: Sample, degree: int, p: float) -> tuple[Floats, tuple[str, ...]]:
    """Noise within clusters, plus what their random assignments and sampling add between them."""
    responses = CellRegressions.of(sample, degree)
    usable, sizes = responses.usable, responses.counts.sum(axis=1)
    weights = _shrunk(responses) if sample.treatment.n_doses else responses.weights
    totals = responses.sums[:, :, 0].sum(axis=1)
    expected = np.einsum("gai,gair->gr", weights, responses.sums)  # Of one row's score: sum b psi.
    surprises = (totals - sizes[:, None] * expected)[usable]  # sum a psi
    sampling = (expected.T * (1 - p) * sizes * usable) @ expected
    within, noise = responses.noise(sample, weights, 1 - p)
    between = sample.sandwich(surprises.T @ surprises + sampling - noise)
    # A variance that counts as 0 takes its covariances with it. Left in, they would spoil every
    # combination of correlated coefficients, such as a prediction from an uncentred regressor.
    positive = np.diag(between) > 0
    between *= np.outer(positive, positive)
    others = totals[~usable]
    return sample.sandwich(within + others.T @ others) + between, _notes(sample, responses)


def _shrunk(responses: CellRegressions) -> Floats:
    """Times kappa_m = min(1, 8 / (N_m sum b_i^2)), which errs towards the cluster variance."""
    weights = responses.weights
    squares = np.einsum("gai,gaij,gaj->g", weights, responses.grams, weights)
    kappa = _FARTHEST / np.maximum(responses.counts.sum(axis=1) * squares, _FARTHEST)
    return weights * kappa[:, None, None]


def _notes(sample: Sample, responses: CellRegressions) -> tuple[str, ...]:
    treatment = sample.treatment
    if not treatment.n_doses and (np.count_nonzero(responses.counts, axis=1) == 1).all():
        return (NOTHING_TO_CORRECT,)
    lack = f"under 2 {'units' if treatment.units else 'rows'} in an arm"
    lack = "too few distinct doses" if treatment.n_doses else lack
    return lacking_notes(~responses.usable, lack, "they enter as in the cluster variance")
