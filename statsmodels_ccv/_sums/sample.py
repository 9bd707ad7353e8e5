"""A fitted model's scores and cluster codes: all that an estimator is given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from math import prod
from typing import Any, Literal, TypeVar

import numpy as np

from .._saved import Saved
from .._thresholds.rounding import DIRECTION_MOVES_COEFFICIENTS, NEGATIVE_BY_ROUNDING
from .._typing import Floats, Ints, Mask
from .fixed_effects.effects import Effects
from .grouping import Cells, products_by, sum_by
from .likelihood import Likelihood
from .rows import Rows, Source, Sums, TransformedSource, require_memory

Found = TypeVar("Found")
Family = Literal["least squares", "two stages", "likelihood", "moments"]
LINEAR = ("least squares", "two stages")
"""The families that can absorb effects."""


@dataclass(frozen=True)
class Dimension(Saved):
    """One way of clustering: its name, and the label of each code."""

    name: str
    labels: np.ndarray

    def __len__(self) -> int:
        return len(self.labels)


@dataclass(frozen=True)
class Periods(Dimension):
    """A dimension that is time."""

    numbers: Ints
    """How many steps each label is from the first."""
    step: str
    """The length of a step in words, such as "3 months"."""

    @property
    def ranks(self) -> Ints:
        """Each label's place in time among those that occur, so that gaps do not count."""
        return self.numbers.argsort().argsort()


@dataclass(frozen=True)
class Places(Dimension):
    """A dimension of points on the globe. Each label is a latitude and a longitude, in degrees."""


@dataclass(frozen=True)
class Treatment:
    """A treatment: its arms or doses, and its coefficients. `Rows.assigned` says who got what."""

    name: str
    coefficients: tuple[int, ...]
    """The positions of the coefficients that measure its effect."""
    n_arms: int = 2
    n_doses: int = 0
    """The number of continuous treatments."""
    order: int = 1
    """How many regressors a dose has, such as 2 with its square."""
    units: Dimension | None = None
    """The groups of rows that were assigned together, or None if each row was assigned alone."""
    first_dose: tuple[float, float] = (0, 1)
    """The first dose's mean and spread, before it was standardised."""

    @property
    def has_two_arms(self) -> bool:
        return self.n_arms == 2 and not self.n_doses

    @property
    def is_binary_by_row(self) -> bool:
        """Whether it is as in Abadie et al. (2023): two arms, assigned row by row."""
        return self.has_two_arms and not self.units


@dataclass(frozen=True)
class Sample:
    """A fitted model as an estimator sees it: rows of scores, their clusters, and a bread.

    Row i's influence on the coefficients is ``basis @ x_i * y_i``.

    For least squares, ``x`` is the whitened design rotated to orthonormal columns and ``y`` is
    the whitened residual. The bread is then the identity, and no sum depends on the units or the
    centring of a regressor. Estimators work in these coordinates and return through `sandwich`.
    """

    source: Source
    basis: Floats
    """The map from the coordinates of ``x`` to the coefficients, with a row for each of those."""
    names: tuple[str, ...]
    nobs: int
    dimensions: tuple[Dimension, ...] = ()
    """The ways in which the rows are clustered."""
    effects: Effects | None = None
    """Fixed effects that have been partialled out of ``x``."""
    n_effects: int = 0
    """The degrees of freedom that they use."""
    assignment: Treatment | None = None
    """The treatment, for the types that need one."""
    terms: tuple[tuple[int, ...], ...] = ()
    """The columns of each term of the formula, if the model has one."""
    intercept: int | None = None
    """The column that is constant, if there is one."""
    effect_columns: tuple[int, ...] = ()
    """The columns of the terms that read as fixed effects."""
    cluster_slopes: tuple[int, ...] = ()
    """The columns of the terms that give each cluster a slope of its own, such as a trend."""
    weighted: bool = False
    family: Family = "least squares"
    working: Sample | None = None
    """For another family, the least-squares regression that it resembles at its estimates."""
    likelihood: Likelihood | None = None
    """For a likelihood, the means to refit it."""
    endogenous: tuple[int, ...] = ()
    """The regressors that `Rows.first_stage` is about."""
    hc1_is_hc0: bool = False
    """Whether HC1 has no small-sample factor, as in statsmodels' likelihood models."""
    is_exact: bool = False
    """Whether the residuals are only rounding error."""
    mean_square: float = 0
    """For least squares, the mean squared residual, against which rounding error is judged."""
    params: Floats = field(default_factory=lambda: np.zeros(0))
    """The estimates."""
    cache: dict[object, Any] = field(default_factory=dict, init=False, repr=False)
    """What functions marked `cached_on_sample` have found out about this sample."""

    @property
    def treatment(self) -> Treatment:
        """The treatment, where one is known to have been given."""
        assert self.assignment is not None
        return self.assignment

    @property
    def least_squares(self) -> bool:
        return self.family == "least squares"

    @property
    def regression(self) -> Sample:
        """This sample if it is of least squares, and otherwise its `working` regression.

        Its orthonormal ``x`` gives the leverages, and tells which columns are effects.
        """
        return self if self.working is None else self.working

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of clusters in each dimension."""
        return tuple(map(len, self.dimensions))

    @property
    def n_clusters(self) -> int:
        """The number of clusters in the dimension that has fewest."""
        return min(self.sizes)

    @property
    def cluster_counts(self) -> tuple[tuple[str, int], ...]:
        """Each dimension's name and its number of clusters."""
        return tuple((dimension.name, len(dimension)) for dimension in self.dimensions)

    def total(self, sums_of: Callable[[Rows], Sums], n_sums: int = 1) -> Sums:
        """Add up ``sums_of(block)`` over the blocks of rows, as `Source.total` does."""
        return self.source.total(sums_of, n_sums)

    def sandwich(self, meat: Floats) -> Floats:
        """Turn a covariance of scores into a covariance of coefficients."""
        matrix = self.basis @ meat @ self.basis.T
        # A variance that is 0 in theory, such as a dummy's, must not round to below 0.
        variances = np.diag(matrix)
        rounding = NEGATIVE_BY_ROUNDING * abs(meat).max() * np.sum(self.basis**2, axis=1)
        np.fill_diagonal(matrix, np.where(variances < -rounding, variances, abs(variances)))
        return (matrix + matrix.T) / 2

    def variances(self, meats: Floats) -> Floats:
        """Return the diagonal of `sandwich` for a meat, or for each of a stack of them."""
        return np.einsum("...kr,kr->...k", self.basis @ meats, self.basis)

    # Sums that several estimators share

    @cached_property
    def robust_meat(self) -> Floats:
        """The sum of the rows' squared scores."""
        return self.total(_robust_meat)

    @cached_property
    def cluster_scores(self) -> Floats:
        """The scores summed in each cluster of the first dimension, with a row for each."""
        size = self.sizes[0]
        source, rotation = self._before_rotation()
        sums = source.total(lambda rows: sum_by(rows.clusters[0], size, rows.x, rows.y), size)
        return sums @ rotation

    def _before_rotation(self) -> tuple[Source, Floats]:
        """Return the rows before ``x`` was made orthonormal, and the rotation that makes it so.

        A sum that is linear in ``x`` can then be rotated once, instead of every row.
        """
        source = self.source
        if isinstance(source, TransformedSource) and isinstance(source.step, ToScores):
            return TransformedSource(source.source, source.step.with_residuals), source.step.basis
        return source, np.eye(self.rank)

    @property
    def cluster_meat(self) -> Floats:
        """The sum of the clusters' squared scores, with no small-sample factor."""
        return self.cluster_scores.T @ self.cluster_scores

    @cached_property
    def cluster_grams(self) -> Floats:
        """The matrix x'x of each cluster. They add up to the identity."""
        size = self.sizes[0]
        self.require_grams(size)
        n_sums = size * self.rank  # Each block adds a matrix for every cluster, so ask for few.
        return self.total(lambda rows: products_by(rows.clusters[0], size, rows.x, rows.x), n_sums)

    def require_grams(self, count: float) -> None:
        """Refuse to go on if ``count`` matrices the size of x'x would not fit in memory."""
        require_memory(
            count * self.rank**2,
            f"The cross-products of {self.rank:,} columns in each cluster",
            "Use cov_type='cluster', or for a linear model absorb= in place of dummies.",
        )

    def cells(self, values_of: Callable[[Rows], Floats]) -> Cells:
        """Sum ``values_of(rows)`` in each occupied intersection of all the dimensions."""
        sizes = self.sizes
        return self.total(
            lambda rows: Cells.of(rows.clusters, sizes, values_of(rows)), self._most_cells
        )

    @cached_property
    def cell_scores(self) -> Cells:
        """The scores summed in each occupied intersection of all the dimensions."""
        sizes = self.sizes
        source, rotation = self._before_rotation()
        cells = source.total(
            lambda rows: Cells.of(rows.clusters, sizes, rows.x, rows.y), self._most_cells
        )
        return replace(cells, values=cells.values @ rotation)

    @property
    def _most_cells(self) -> int:
        return min(prod(self.sizes), self.nobs)


def cached_on_sample(function: Callable[[Sample], Found]) -> Callable[[Sample], Found]:
    """Run a function once for each sample, since it may read all the rows.

    The answer is kept in `Sample.cache`, with the decorated function as its key.
    """

    @wraps(function)
    def once(sample: Sample) -> Found:
        if once not in sample.cache:
            sample.cache[once] = function(sample)
        return sample.cache[once]

    return once


@dataclass(frozen=True)
class ToScores:
    """Turns a regression's rows into a `Sample`'s: orthonormal regressors, and residuals."""

    basis: Floats
    params: Floats

    def __call__(self, rows: Rows) -> Rows:
        # Column-major, because NumPy is slow along short rows.
        return replace(rows, x=(self.basis.T @ rows.x.T).T, y=rows.y - rows.x @ self.params)

    def with_residuals(self, rows: Rows) -> Rows:
        """Replace the outcome by the residual, and leave the regressors as they are."""
        return replace(rows, y=rows.y - rows.x @ self.params)


def loads_on(basis: Floats, directions: Floats) -> Mask:
    """Find the coefficients that move along the orthonormal columns of ``directions``."""
    movement = np.linalg.norm(basis @ directions, axis=-1)
    return movement > DIRECTION_MOVES_COEFFICIENTS * np.linalg.norm(basis, axis=-1)


def scores(rows: Rows) -> Floats:
    """Return each row's score: its regressors times its residual."""
    return rows.x * rows.y[:, None]


def _robust_meat(rows: Rows) -> Floats:
    each = scores(rows)
    return each.T @ each
