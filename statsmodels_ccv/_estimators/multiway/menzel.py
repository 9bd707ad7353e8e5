"""Menzel's (2021) bootstrap for two-way clustering, run on each coefficient's influence.

The paper's symbols: an N by T array Y = mean + a_i + g_t + w_it, whose mean is the estimation
error. Y is the influence summed in each cell, times NT, and 0 in an empty cell.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._sums.sample import Sample
from ..._sums.transforms import in_canonical_order
from ..._thresholds.resources import DENSE_IF_ONE_CELL_IN
from ..._thresholds.rounding import NO_SPREAD
from ..._typing import Floats, Ints
from ..covariance import Covariance, Draws
from ..options import BootstrapOptions, one_of
from ..resampling.replicates import batches, require_draws, seed_text, tally

_GAMMA_SHAPE, _GAMMA_SCALE = 4, 0.5
"""The paper's wild weights: centred, this distribution has second and third moments of 1."""


@dataclass(frozen=True)
class MenzelOptions(BootstrapOptions):
    """The options of Menzel's bootstrap."""

    variant: str = one_of("no-selection", "selection", "conservative")
    """Whether clustering below the threshold is kept, set to 0, or raised to the threshold."""
    kappa: float | tuple[float, float] | None = None
    """That threshold for rows and columns, as multiples of s_w^2; by default log T and log N."""


def menzel(sample: Sample, options: MenzelOptions) -> Covariance:
    """Return the bootstrap's exact covariance, with draws for intervals."""
    n, t = sample.sizes
    if n * t <= n + t:
        raise ValueError(
            f"menzel cannot separate rows, columns and their interaction in a {n} by {t} array: "
            "it needs more clusters in one dimension."
        )
    require_draws(options.n_boot, 2 * len(sample.names))
    sample = in_canonical_order(sample)
    array = Array.of(sample)
    kappa = np.log([t, n]) if options.kappa is None else np.broadcast_to(options.kappa, 2)
    model = Model.of(array, options.variant, kappa)
    errors, studentized = _draw_replicates(array, model, options)

    row, column = (dimension.name for dimension in sample.dimensions)
    description = (
        f"Standard errors are the exact variance of Menzel's (2021) bootstrap ({options.variant}) "
        f"on the array with a row for each {row} and a column for each {column}."
    )
    note = (
        f"res.bootstrap holds {options.n_boot:,} draws ({seed_text(options.rng)}) for intervals "
        "that do not assume a normal limit."
    )
    variances = {
        f"var {row}": model.excess[0] / (n * t),
        f"var {column}": model.excess[1] / (n * t),
        "var interaction": model.noise / (n * t),
    }
    ratios = {f"shrinkage {row}": model.shrinkage[0], f"shrinkage {column}": model.shrinkage[1]}
    scale = np.sqrt((model.excess.sum(axis=0) + model.noise) / (n * t))
    draws = Draws(errors, studentized, scale)
    matrix = bootstrap_covariance(array, model)
    return Covariance(
        matrix,
        min(n, t) - 1,
        description,
        details=(note,),
        draws=draws,
        components=variances | ratios,
        ratios=tuple(ratios),
    )


def _draw_replicates(array: Array, model: Model, options: MenzelOptions) -> tuple[Floats, Floats]:
    """Return each replicate's errors, and those over their standard errors.

    All coefficients share the drawn rows, columns and wild weights.
    """
    n, t = array.shape
    generator = np.random.default_rng(options.rng)
    matrices = [array.matrices(j) for j in range(len(array.mean))]
    means, scales = [], []
    for count in batches(options.n_boot, n + t, "menzel", options.progress):
        rows, columns = Margin.draw(generator, count, n), Margin.draw(generator, count, t)
        each = [replicate(array, model, j, pair, rows, columns) for j, pair in enumerate(matrices)]
        means.append(np.column_stack([mean for mean, _ in each]))
        scales.append(np.column_stack([scale for _, scale in each]))
    errors, scale = np.concatenate(means), np.concatenate(scales)
    return errors, np.divide(errors, scale, out=np.zeros_like(errors), where=scale > 0)


@dataclass(frozen=True)
class Array:
    """The array Y and its row and column effects. The last axis is the coefficient."""

    rows: Ints
    """The row of each occupied cell."""
    columns: Ints
    """The column of each occupied cell."""
    y: Floats
    """Y in the occupied cells."""
    mean: Floats
    a: Floats
    """The row means, less the overall mean."""
    g: Floats
    """The column means, less the overall mean."""

    @classmethod
    def of(cls, sample: Sample) -> Array:
        """Build the array from the scores in each cell of a two-way clustered sample."""
        n, t = sample.sizes
        cells = sample.cell_scores
        y = (n * t * sample.basis @ cells.values.T).T
        mean = y.sum(axis=0) / (n * t)
        rows, columns = cells.codes
        row_sums = np.column_stack([np.bincount(rows, each, n) for each in y.T])
        column_sums = np.column_stack([np.bincount(columns, each, t) for each in y.T])
        return cls(rows, columns, y, mean, row_sums / t - mean, column_sums / n - mean)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.a), len(self.g)

    def products(self) -> tuple[Floats, Floats, Floats]:
        """Return the sums of aa', gg' and ww' over rows, columns and all NT cells."""
        n, t = self.shape
        aa, gg = self.a.T @ self.a, self.g.T @ self.g
        return aa, gg, self.y.T @ self.y - t * aa - n * gg - n * t * np.outer(self.mean, self.mean)

    def matrices(self, j: int) -> tuple[Floats, Floats]:
        """Return coefficient j's Y, and w^2 - (mean + a + g)^2, as N by T matrices.

        Both are 0 in empty cells, so they are sparse unless many cells are full.
        """
        n, t = self.shape
        y = self.y[:, j]
        fitted = self.mean[j] + self.a[self.rows, j] + self.g[self.columns, j]
        starts = np.searchsorted(self.rows, np.arange(n + 1))
        values = sparse.csr_array((y, self.columns, starts), (n, t))
        squares = sparse.csr_array((y * (y - 2 * fitted), self.columns, starts), (n, t))
        if DENSE_IF_ONE_CELL_IN * len(y) > n * t:
            return values.toarray(), squares.toarray()
        return values, squares


def spreads(a: Floats, g: Floats, w: Floats, n: int, t: int) -> tuple[Floats, Floats]:
    """Return (T s_a^2, N s_g^2) and s_w^2, from the three sums of squares."""
    return np.array([t * a / (n - 1), n * g / (t - 1)]), np.maximum(w, 0) / (n * t - n - t)


@dataclass(frozen=True)
class Model:
    """The variance components in the sample. Rows come first on axis 0, then columns."""

    excess: Floats
    """q: the part of T s_a^2 (N s_g^2) that is taken as clustering."""
    noise: Floats
    """s_w^2, the variance of the interaction."""
    shrinkage: Floats
    """lambda: q over T s_a^2 (N s_g^2)."""
    selected: Floats
    """0 where the variant "selection" finds no clustering, and otherwise 1."""
    floor: Floats
    """The least q, as a multiple of s_w^2: kappa if "conservative", and otherwise 0."""

    @classmethod
    def of(cls, array: Array, variant: str, kappa: Floats) -> Model:
        """Estimate the components, treating clustering below ``kappa`` as ``variant`` says."""
        a, g, w = map(np.diag, array.products())
        spread, noise = spreads(a, g, w, *array.shape)
        selected = np.ones_like(spread)
        if variant == "selection":
            selected *= spread - noise >= kappa[:, None] * noise
        floor = kappa[:, None] if variant == "conservative" else np.zeros((2, 1))
        excess = selected * np.maximum(spread - noise, floor * noise)
        shrinkage = np.divide(
            excess, spread, out=np.zeros_like(spread), where=spread > NO_SPREAD * noise
        )
        return cls(excess, noise, shrinkage, selected, floor)


def bootstrap_covariance(array: Array, model: Model) -> Floats:
    """Return the replicates' exact covariance.

    It is lambda_a mean(a^2)/N + lambda_g mean(g^2)/T + mean(w^2)/NT.
    """
    n, t = array.shape
    aa, gg, ww = array.products()
    row, column = (np.outer(root, root) for root in np.sqrt(model.shrinkage))
    return row * aa / n**2 + column * gg / t**2 + ww / (n * t) ** 2


@dataclass(frozen=True)
class Margin:
    """The rows (or columns) that were drawn, summed by their index in the original array.

    Each field has a row for each index and a column for each replicate.
    """

    times: Floats
    """How often the index was drawn."""
    weights: Floats
    """The sum of the wild weights omega that those draws got."""
    squares: Floats
    """The sum of their squares."""

    @classmethod
    def draw(cls, generator: np.random.Generator, count: int, size: int) -> Margin:
        """Draw indices with replacement, and a wild weight for each, in ``count`` replicates."""
        drawn = generator.integers(size, size=(count, size))
        gamma = generator.gamma(_GAMMA_SHAPE, _GAMMA_SCALE, size=(count, size))
        return cls.of(drawn, gamma - _GAMMA_SHAPE * _GAMMA_SCALE)

    @classmethod
    def of(cls, drawn: Ints, wild: Floats) -> Margin:
        """Tally the drawn indices and their wild weights, which have a row for each replicate."""
        sums = (tally(drawn, drawn.shape[1], weights) for weights in (None, wild, wild**2))
        return cls(*(np.ascontiguousarray(each.T) for each in sums))

    def sums_of_squares(self, effect: Floats, w_mean: Floats) -> tuple[Floats, Floats]:
        """Sum over the drawn rows the squared row means of Y*, and those of w* alone."""
        wild = np.einsum("ib,ib,ib->b", self.squares, w_mean, w_mean)
        return effect**2 @ self.times + 2 * effect @ (self.weights * w_mean) + wild, wild


def replicate(
    array: Array, model: Model, j: int, matrices: tuple[Floats, Floats], r: Margin, c: Margin
) -> tuple[Floats, Floats]:
    """Return coefficient j's mean of Y* and standard error S*/sqrt(NT), without building Y*.

    Y*_it = sqrt(lambda_a) a_k(i) + sqrt(lambda_g) g_s(t) + omega_i omega_t w_k(i)s(t), where
    ``r`` holds the drawn rows k and ``c`` the drawn columns s.
    """
    n, t = array.shape
    y, squares = matrices

    # The wild part w*, from w = Y - (mean + a) - g: its sums by row and column, and of squares.
    a, g = array.a[:, j] + array.mean[j], array.g[:, j]
    by_row = y @ c.weights - np.outer(a, c.weights.sum(axis=0)) - g @ c.weights
    by_column = y.T @ r.weights - np.outer(g, r.weights.sum(axis=0)) - a @ r.weights
    w_mean = np.einsum("ib,ib->b", r.weights, by_row) / (n * t)
    w_squares = (
        np.einsum("ib,ib->b", r.squares, squares @ c.squares)
        + (a**2 @ r.squares) * c.squares.sum(axis=0)
        + 2 * (a @ r.squares) * (g @ c.squares)
        + r.squares.sum(axis=0) * (g**2 @ c.squares)
    )

    # Add the shrunk effects, and estimate the variance components as in the sample.
    a = np.sqrt(model.shrinkage[0, j]) * array.a[:, j]
    g = np.sqrt(model.shrinkage[1, j]) * g
    a_mean, g_mean = a @ r.times / n, g @ c.times / t
    rows, wild_rows = r.sums_of_squares(a, by_row / t)
    columns, wild_columns = c.sums_of_squares(g, by_column / n)
    spread, noise = spreads(
        rows - n * (a_mean + w_mean) ** 2,
        columns - t * (g_mean + w_mean) ** 2,
        w_squares - t * wild_rows - n * wild_columns + n * t * w_mean**2,
        n,
        t,
    )
    excess = model.selected[:, j] @ np.maximum(spread - noise, model.floor * noise)
    return a_mean + g_mean + w_mean, np.sqrt((excess + noise) / (n * t))
