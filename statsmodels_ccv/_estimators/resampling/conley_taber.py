"""The distribution of an estimate's error when few clusters are treated, after Conley and Taber.

A treated cluster's own error cannot be told from the effect. Each untreated cluster shows what it
might have been: the effect that the same path of treatment appears to have there. Rescaling that
placebo effect to the treated cluster's noise is our own addition.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from ..._saved import Saved
from ..._sums.grouping import weighted_grams
from ..._thresholds.methods import CONLEY_TABER_DRAWS, MOST_SIGNED_SCORES, SIZE_DISCOUNT
from ..._thresholds.rounding import (
    NEGLIGIBLE_CELL,
    NO_NOISE,
    PART_OF_OWN_PATH,
    SAME_STATISTIC,
)
from ..._typing import Floats, Mask
from ..options import Seed
from .replicates import invert
from .untreated_fit import PanelCells, UntreatedFit


@dataclass(frozen=True)
class Placebos:
    """One treated cluster's path of treatment, tried on the untreated clusters."""

    errors: Floats
    """What the cluster would add to the estimate's error, were it like each usable one: e_jl."""
    other_score: float
    """What it adds apart from its own paths, which its residuals do show."""
    df: int
    """How many of its periods are left to measure its noise."""
    is_noisier: Mask
    """Which of the usable clusters have more noise than it has."""


@dataclass(frozen=True)
class ErrorDraws(Saved):
    """Draws of the size of the estimate's error, from which a test and its interval both come."""

    sizes: Floats
    """In ascending order."""
    n_untreated: int
    """The number n of clusters that they were drawn from."""

    def pvalue(self, distance: float) -> float:
        """Return the p-value of a hypothesis at this distance from the estimate.

        The sample counts as one more beside the n untreated clusters, so it is at least 1/(n + 1).
        """
        share = np.mean(self.sizes >= abs(distance))
        return float((1 + self.n_untreated * share) / (1 + self.n_untreated))

    def half_width(self, alpha: float) -> float:
        """Return the greatest distance whose p-value is above ``alpha``."""
        share = (alpha * (self.n_untreated + 1) - 1) / self.n_untreated
        n_beyond = int(np.floor(share * len(self.sizes) + SAME_STATISTIC))
        if n_beyond < 0:
            return np.inf
        return float(self.sizes[max(len(self.sizes) - 1 - n_beyond, 0)])


def placebos(cells: PanelCells, fit: UntreatedFit) -> list[Placebos]:
    """Try each treated cluster's path on the untreated clusters."""
    pairs = zip(np.flatnonzero(cells.treated).tolist(), fit.own_paths, strict=True)
    return [_placebos(cells, fit, j, own_paths) for j, own_paths in pairs]


def _placebos(cells: PanelCells, fit: UntreatedFit, j: int, own_paths: Floats) -> Placebos:
    """Return the placebo effects of cluster j's path, rescaled to the noise of cluster j."""
    periods = cells.weights[j] > 0
    weights = cells.weights[:, periods]
    is_seen = weights > NEGLIGIBLE_CELL * weights.mean()
    is_seen[j] = True
    root_weights = np.sqrt(weights[j])
    paths = _with_level_and_treatment(own_paths, cells.paths[j, periods], root_weights)
    influence = cells.influence[j, periods] / root_weights
    residuals = fit.residuals[:, periods] * root_weights * is_seen
    effects, variances, df = _fit_paths(residuals, is_seen, paths, influence)

    squares = np.sum(residuals**2, axis=1)
    usable = ~cells.treated & ~np.isnan(effects) & (squares > NO_NOISE * squares.mean())
    if df[j] > 0:
        usable &= variances > NO_NOISE * squares
    sizes = weights[usable].sum(axis=1) / is_seen[usable].sum(axis=1) / weights[j].mean()
    if df[j] > 0:
        ratios = _tempered(variances[j] / variances[usable], sizes)
    else:  # Between rows that share their cell's error, and independent ones, take the worse.
        ratios = np.maximum(sizes, 1)
    return Placebos(
        errors=effects[usable] * np.sqrt(ratios),
        other_score=fit.scores[j] - effects[j],
        df=int(df[j]),
        is_noisier=variances[usable] > variances[j],
    )


def _with_level_and_treatment(own_paths: Floats, treatment: Floats, root_weights: Floats) -> Floats:
    """Return an orthonormal basis of a treated cluster's own paths, its level and its treatment."""
    from_0_to_1 = (treatment - treatment.min()) / np.ptp(treatment)
    both = orth(np.column_stack([root_weights, root_weights * from_0_to_1]))
    return orth(np.hstack([both, own_paths]), PART_OF_OWN_PATH)


def _fit_paths(
    residuals: Floats, is_seen: Mask, paths: Floats, influence: Floats
) -> tuple[Floats, Floats, Floats]:
    """Regress each cluster's residuals on the same paths, over the periods in which it is seen.

    Return what the fitted part would add to the estimate, which is NaN if those periods do not
    identify it; the variance s^2 of the rest, which is NaN if none is left; and its degrees of
    freedom.
    """
    contrast = influence @ paths
    grams = weighted_grams(is_seen.T.astype(float), paths)
    inverses, nonestimable = invert(grams, contrast[None])
    coefficients = np.einsum("lab,lb->la", inverses, residuals @ paths)
    effects = np.where(nonestimable[:, 0], np.nan, coefficients @ contrast)
    squares = np.sum((residuals - is_seen * (coefficients @ paths.T)) ** 2, axis=1)
    df = is_seen.sum(axis=1) - np.rint(np.einsum("lab,lab->l", inverses, grams))
    return effects, squares / np.where(df > 0, df, np.nan), df


def _tempered(ratios: Floats, sizes: Floats) -> Floats:
    """Return the ratios of a treated cluster's variance to others', with less credit for its size.

    ``sizes`` are the others' weights over its own. The extra noise of a smaller cluster is sampling
    error, which does not persist, and so adds less to its placebo effect than to its variance.
    """
    due_to_size = np.minimum(np.maximum(ratios, sizes), 1)
    return ratios / due_to_size**SIZE_DISCOUNT


def draw_errors(treated: list[Placebos], untreated_scores: Floats, rng: Seed) -> ErrorDraws:
    """Add up every cluster's score and a placebo error for each treated one, with random signs.

    All terms are taken in order of size, so that the draws depend on neither labels nor row order.
    """
    generator = np.random.default_rng(rng)
    scores = np.sort(abs(np.r_[untreated_scores, [each.other_score for each in treated]]))[::-1]
    scores = np.pad(scores, (0, MOST_SIGNED_SCORES))  # So a score of 0 changes no draw.
    errors = generator.normal(0, np.linalg.norm(scores[MOST_SIGNED_SCORES:]), CONLEY_TABER_DRAWS)
    for score in scores[:MOST_SIGNED_SCORES]:
        errors += score * (2.0 * generator.integers(2, size=len(errors), dtype=bool) - 1)
    for sizes in sorted((np.sort(abs(each.errors)) for each in treated), key=np.mean):
        # Dealt out in turn along the sorted sums, each placebo meets small and large ones evenly.
        signed = generator.permutation(np.r_[-sizes, sizes])
        errors = np.sort(errors) + np.resize(signed, len(errors))
    return ErrorDraws(np.sort(abs(errors)), min(len(each.errors) for each in treated))
