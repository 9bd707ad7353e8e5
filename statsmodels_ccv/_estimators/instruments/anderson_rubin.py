"""Anderson and Rubin's (1949) test, with the restricted wild cluster bootstrap.

To test that the endogenous regressors X have the coefficients b, it regresses y - X b on the
exogenous regressors and the instruments, and tests the instruments. That outcome is a combination
of a few fixed columns, so every sum is found for those columns once and serves for all b.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._saved import Saved
from ..._sums.grouping import Cells, sum_by
from ..._sums.rows import Rows, TransformedSource, require_memory
from ..._sums.sample import Dimension, Sample
from ..._sums.transforms import in_canonical_order
from ..._thresholds.instruments import MOST_BOOTSTRAP_CLUSTERS
from ..._thresholds.rounding import SINGULAR, ZERO_JOINT_VARIANCE
from ..._typing import Floats, Ints, Mask
from ..many_effects.wild import RefittedScores
from ..multiway.inclusion_exclusion import intersections, sample_size_factor
from ..resampling.inversion import share_as_large
from ..resampling.wild_bootstrap import (
    VarianceForms,
    WildOptions,
    draw_weights,
    is_enumerated,
    regression_to_refit,
    weighted_dimension,
)


@dataclass(frozen=True)
class ReducedForm:
    """The regressions of c outcomes on the exogenous regressors and the k instruments."""

    sample: Sample
    """The regression of the structural residual, whose rows carry the first stages' residuals."""
    restrictions: Floats
    """The k rows that take its coefficients to the slopes on orthonormal instruments."""
    slopes: Floats
    """Those slopes: a row for the structural residual, then one for each endogenous regressor."""
    outcomes: Floats
    """A row for each of the c outcomes, with its weights on those same variables."""


@dataclass(frozen=True)
class WaldForms(Saved):
    """Wald statistics of the instruments, as functions of the weights a on the c outcomes.

    The first axis of each array runs over samples: the actual one, or the replicates.
    """

    slopes: Floats
    """Of shape (samples, c, k): each outcome's slopes on the instruments."""
    covariances: Floats
    """Of shape (samples, c, k, c, k): the clustered covariance of all those slopes."""

    def __len__(self) -> int:
        return len(self.slopes)

    @property
    def n_instruments(self) -> int:
        return self.slopes.shape[2]

    def select(self, samples: slice | Ints) -> WaldForms:
        return WaldForms(self.slopes[samples], self.covariances[samples])

    def slopes_at(self, a: Floats) -> Floats:
        """Return the slopes of the outcome ``a``, which is one vector or a row for each sample."""
        return np.einsum("...c,...ck->...k", a, self.slopes)

    def covariances_at(self, a: Floats, other: Floats) -> Floats:
        """Return the covariances of the slopes of the outcome ``a`` with those of an ``other``."""
        half = np.einsum("...c,...ckdl->...kdl", a, self.covariances)
        return np.einsum("...d,...kdl->...kl", other, half)

    def statistics(self, a: Floats) -> Floats:
        """Return the Wald statistics for ``a`` of unit length, or NaN for a singular covariance."""
        values, vectors = np.linalg.eigh(self.covariances_at(a, a))
        values[_is_singular(values, ZERO_JOINT_VARIANCE)] = np.nan
        return np.sum(np.einsum("bk,bkl->bl", self.slopes_at(a), vectors) ** 2 / values, axis=1)


@dataclass(frozen=True)
class AndersonRubin(Saved):
    """The sample's Wald statistic and those of the replicates, for any combination of outcomes."""

    observed: WaldForms
    replicates: WaldForms
    """All but those that repeat the sample."""
    n_ties: int
    """How many replicates give all clusters one weight, and so repeat the sample's statistic."""
    enumerated: bool
    """Whether every pattern of signs was used once, instead of a random sample of them."""

    @property
    def n_boot(self) -> int:
        return len(self.replicates) + self.n_ties

    def wald(self, a: Floats) -> Floats:
        """Return the sample's statistic for each row of ``a``. With no variance it is infinite."""
        statistics = self.observed.statistics(a)
        return np.where(np.isnan(statistics), np.inf, statistics)

    def pvalue(self, a: Floats) -> float:
        """Return the p-value for ``a``. Replicates with a singular covariance are left out."""
        (observed,) = self.wald(a)
        drawn = self.replicates.statistics(a)
        drawn = np.append(drawn[~np.isnan(drawn)], np.full(self.n_ties, observed))
        return share_as_large(drawn, observed, self.enumerated)


def anderson_rubin(form: ReducedForm, options: WildOptions) -> tuple[AndersonRubin, Floats]:
    """Draw the replicates, for combinations of the outcomes that have orthonormal scores.

    The second value is the upper triangular U for which the outcomes given are U times those
    combinations. They make the arithmetic independent of units, and of the instruments' strength.
    """
    sample = form.sample
    c, k = len(form.outcomes), len(form.restrictions)
    cells = sample.cells(partial(_instrument_scores, form))
    restricted, unrestricted = np.split(cells.values.reshape(-1, 2 * c, k), 2, axis=1)
    _require_regular(_covariance(sample, cells, unrestricted[:, 0]), sample)

    triangle = _upper_triangle(restricted.swapaxes(1, 2).reshape(-1, c))
    inverse = np.linalg.inv(triangle)
    form = replace(form, outcomes=inverse @ form.outcomes)
    scores = np.einsum("cd,gdk->gck", inverse, unrestricted).reshape(-1, c * k)
    covariance = _covariance(sample, cells, scores).reshape(1, c, k, c, k)
    observed = WaldForms((form.outcomes @ form.slopes)[None], covariance)
    replicates, n_ties = _replicates(form, options)
    return AndersonRubin(observed, replicates, n_ties, is_enumerated(sample, options)), triangle


def is_pooled(sample: Sample) -> bool:
    """Whether the clusters are so many that the replicates pool them."""
    return sample.n_clusters > MOST_BOOTSTRAP_CLUSTERS


def _upper_triangle(columns: Floats) -> Floats:
    """Return the U with a positive diagonal for which the columns are Q U', with Q orthonormal."""
    r = np.asarray(np.linalg.qr(columns[:, ::-1], mode="r"))
    return (r.T * np.sign(np.diag(r)))[::-1, ::-1]


def _is_singular(eigenvalues: Floats, floor: float) -> Mask:
    """Find the covariances that are not positive definite, from their sorted eigenvalues."""
    return eigenvalues[..., 0] <= np.maximum(SINGULAR * eigenvalues[..., -1], floor)


def _require_regular(covariance: Floats, sample: Sample) -> None:
    """Refuse instruments whose slopes have a covariance with no inverse."""
    if not _is_singular(np.linalg.eigvalsh(covariance), ZERO_JOINT_VARIANCE * sample.mean_square):
        return
    remedy = "Use fewer instruments, and drop any that varies in one cluster only."
    if len(sample.dimensions) > 1:
        remedy = "Pass one of the two cluster columns as groups."
    raise ValueError(
        "the clustered covariance of the instruments' coefficients is singular or negative, so "
        f"there is no Anderson-Rubin statistic (instruments: {len(covariance):,}; clusters: "
        f"{sample.n_clusters:,}). {remedy}"
    )


def _residuals(form: ReducedForm, rows: Rows) -> tuple[Floats, Floats, Floats]:
    """Return the instruments, and the outcomes' residuals without them and with them."""
    assert rows.first_stage is not None
    instruments = rows.x @ (form.restrictions @ form.sample.basis).T
    unrestricted = np.column_stack([rows.y, rows.first_stage]) @ form.outcomes.T
    restricted = unrestricted + instruments @ (form.outcomes @ form.slopes).T
    return instruments, restricted, unrestricted


def _instrument_scores(form: ReducedForm, rows: Rows) -> Floats:
    """Multiply the instruments by each restricted residual, and then by each unrestricted one."""
    instruments, restricted, unrestricted = _residuals(form, rows)
    return np.hstack([instruments * each[:, None] for each in (*restricted.T, *unrestricted.T)])


def _design_scores(form: ReducedForm, rows: Rows) -> Floats:
    """Multiply the design by each restricted residual, and then by each instrument."""
    instruments, restricted, _ = _residuals(form, rows)
    return np.hstack([rows.x * each[:, None] for each in (*restricted.T, *instruments.T)])


def _restricted_and_instruments(form: ReducedForm, rows: Rows) -> tuple[Floats, Floats]:
    instruments, restricted, _ = _residuals(form, rows)
    return restricted, instruments


def _covariance(sample: Sample, cells: Cells, scores: Floats) -> Floats:
    """Return the clustered covariance of the total of the cells' scores, with Stata's factor."""
    meat = np.zeros((scores.shape[1],) * 2)
    for factor, codes, count in intersections(cells, "each"):
        sums = sum_by(codes, count, scores)
        meat += factor * (sums.T @ sums)
    return meat * sample_size_factor(sample, sample.rank)


def _replicates(form: ReducedForm, options: WildOptions) -> tuple[WaldForms, int]:
    """Return the replicates that differ from the sample, and the number of those that do not."""
    c, k = len(form.outcomes), len(form.restrictions)
    sample, is_sparse = _to_resample(form.sample, c * k)
    size = sample.n_clusters
    n_boot = 2**size if is_enumerated(sample, options) else options.n_boot
    require_memory(
        n_boot * (c * k) ** 2,
        f"Keeping {n_boot:,} replicates of {k:,} instruments",
        "Lower n_boot, or combine the instruments into one, such as a leave-out mean.",
    )
    contrasts = form.restrictions @ sample.basis
    cells = sample.cells(partial(_design_scores, replace(form, sample=sample)))
    columns = np.split(cells.values, c + k, axis=1)
    scores, grams = columns[:c], columns[c:]
    dimension = weighted_dimension(sample)
    sums = [sum_by(cells.codes[dimension], size, score) for score in scores]
    variance: VarianceForms | RefittedScores
    if is_sparse:
        variance = RefittedScores(sample, dimension, partial(_restricted_and_instruments, form))
    else:
        by_instrument = [score @ contrast for score in scores for contrast in contrasts]
        variance = VarianceForms(cells, dimension, by_instrument, grams * c)
    factor = sample_size_factor(sample, form.sample.rank)

    slopes, covariances = [], []
    for v in draw_weights(sample, options, size + c * sample.rank + (c * k) ** 2):
        v = v[np.ptp(v, axis=1) > 0]
        changes = [v @ each for each in sums]
        slopes.append(np.stack([change @ contrasts.T for change in changes], axis=1))
        products = variance.products(v, [change for change in changes for _ in range(k)])
        covariances.append(factor * products.reshape(-1, c, k, c, k))
    replicates = WaldForms(np.concatenate(slopes), np.concatenate(covariances))
    return replicates, n_boot - len(replicates)


def _to_resample(sample: Sample, n_scores: int) -> tuple[Sample, bool]:
    """Return what `regression_to_refit` does, but with very many clusters pooled.

    Among so many, refitting the absorbed effects makes no difference, so they stay partialled out.
    """
    if not is_pooled(sample):
        return regression_to_refit(sample, n_scores)
    dimension = weighted_dimension(sample)
    ordered = in_canonical_order(sample)
    pools = np.random.default_rng(0).permutation(sample.n_clusters) % MOST_BOOTSTRAP_CLUSTERS
    dimensions = list(sample.dimensions)
    dimensions[dimension] = Dimension("pools", np.arange(MOST_BOOTSTRAP_CLUSTERS))
    source = TransformedSource(ordered.source, partial(_pooled, dimension, pools))
    pooled = replace(ordered, source=source, dimensions=tuple(dimensions))
    return replace(pooled, effects=None, n_effects=0), False


def _pooled(dimension: int, pools: Ints, rows: Rows) -> Rows:
    clusters = list(rows.clusters)
    clusters[dimension] = pools[clusters[dimension]]
    return replace(rows, clusters=tuple(clusters))
