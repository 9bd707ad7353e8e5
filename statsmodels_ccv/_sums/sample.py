"""A fitted model's scores and cluster codes: all that an estimator is given."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod

import numpy as np
from scipy.linalg import null_space

from .._typing import Floats, Ints, Mask
from .effects import Effects, look_up, squared_lengths, subtract_effects
from .grouping import Cells, Nesting, products_by, sum_by
from .rows import Mapped, Rows, Source, Sums, require_memory


@dataclass(frozen=True)
class Dimension:
    """One way of clustering: its name, and the label of each code."""

    name: str
    labels: np.ndarray

    def __len__(self) -> int:
        return len(self.labels)


@dataclass(frozen=True)
class Sample:
    """Rows whose influence on the coefficients is ``basis @ x_i * y_i``.

    For least squares, ``x`` is the whitened design rotated to orthonormal columns and ``y`` is
    the whitened residual. The bread is then the identity, and no sum depends on the units or the
    centring of a regressor. Estimators work in these coordinates and return through `sandwich`.
    """

    source: Source
    basis: Floats
    names: tuple[str, ...]
    nobs: int
    dimensions: tuple[Dimension, ...] = ()
    effects: Effects | None = None
    """Fixed effects that have been partialled out of ``x``."""
    n_effects: int = 0
    """The degrees of freedom that they use."""
    treatment: int | None = None
    """The position of the treatment's coefficient."""
    terms: tuple[tuple[int, ...], ...] = ()
    """The columns of each term of the formula, if the model has one."""
    weighted: bool = False
    least_squares: bool = True
    mean_square: float = 0
    """Of ``y``, for least squares: the yardstick for a variance that is only rounding error."""

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of clusters in each dimension."""
        return tuple(map(len, self.dimensions))

    @property
    def n_clusters(self) -> int:
        return min(self.sizes)

    def total(self, sums_of: Callable[[Rows], Sums], n_sums: int = 1) -> Sums:
        return self.source.total(sums_of, n_sums)

    def sandwich(self, meat: Floats) -> Floats:
        """Turn a covariance of scores into a covariance of coefficients."""
        matrix = self.basis @ meat @ self.basis.T
        # A variance that is 0 in theory, such as a dummy's, must not round to below 0.
        variances, rounding = (
            np.diag(matrix),
            1e-13 * abs(meat).max() * np.sum(self.basis**2, axis=1),
        )
        np.fill_diagonal(matrix, np.where(variances < -rounding, variances, abs(variances)))
        return (matrix + matrix.T) / 2

    def variances(self, meats: Floats) -> Floats:
        """The diagonal of `sandwich` for each of a stack of matrices."""
        return np.einsum("...kr,kr->...k", self.basis @ meats, self.basis)

    def _mapped(self, step: Callable[[Rows], Rows], **changes: object) -> Sample:
        return replace(self, source=Mapped(self.source, step), **changes)  # type: ignore[arg-type]

    # Sums that several estimators share

    @cached_property
    def robust_meat(self) -> Floats:
        """The sum of the rows' squared scores."""
        return self.total(_robust_meat)

    @cached_property
    def cluster_scores(self) -> Floats:
        """Scores summed by cluster, in the first dimension."""
        size = self.sizes[0]
        return self.total(lambda rows: sum_by(rows.clusters[0], size, rows.x, rows.y), size)

    @property
    def cluster_meat(self) -> Floats:
        return self.cluster_scores.T @ self.cluster_scores

    @cached_property
    def cluster_grams(self) -> Floats:
        """x'x in each cluster. They add up to the identity."""
        size = self.sizes[0]
        self.require_grams(size)
        return self.total(lambda rows: products_by(rows.clusters[0], size, rows.x, rows.x), size)

    def require_grams(self, count: float) -> None:
        require_memory(
            count * self.rank**2,
            f"The cross-products of {self.rank:,} columns in each cluster",
            "Use absorb= in place of dummies, or cov_type='cluster'.",
        )

    def cells(self, values_of: Callable[[Rows], Floats]) -> Cells:
        """Sum ``values_of(rows)`` in each occupied intersection of all the dimensions."""
        sizes = self.sizes
        return self.total(
            lambda rows: Cells.of(rows.clusters, sizes, values_of(rows)), self._most_cells
        )

    @cached_property
    def cell_scores(self) -> Cells:
        sizes = self.sizes
        return self.total(
            lambda rows: Cells.of(rows.clusters, sizes, rows.x, rows.y), self._most_cells
        )

    @property
    def _most_cells(self) -> int:
        return min(prod(self.sizes), self.nobs)

    # The same rows, seen differently

    def only(self, dimension: int) -> Sample:
        """The sample clustered in one of its dimensions."""
        if len(self.dimensions) == 1:
            return self
        step = partial(_keep_dimension, dimension)
        return self._mapped(step, dimensions=(self.dimensions[dimension],))

    def in_canonical_order(self, shared: bool = False) -> Sample:
        """Renumber clusters by their residual sum of squares.

        A seed then gives the same draws whatever the labels, the order of the rows or their
        partitions. With ``shared``, both dimensions hold the same units and are renumbered alike.
        """
        squares = self.total(partial(_cluster_squares, self.sizes), max(self.sizes))
        if shared:
            squares = (np.sum(squares, axis=0),) * len(squares)
        # Rounding keeps clusters that tie in their present order, whatever the last digits say.
        orders = [np.argsort(np.round(s / (s.mean() or 1), 6), kind="stable") for s in squares]
        dimensions = tuple(
            Dimension(dimension.name, dimension.labels[order])
            for dimension, order in zip(self.dimensions, orders, strict=True)
        )
        step = partial(_renumber, [np.argsort(order) for order in orders])
        return self._mapped(step, dimensions=dimensions)

    def rotated(self, rotation: Floats) -> Sample:
        return self._mapped(partial(_rotate, rotation), basis=self.basis @ rotation)

    def with_explicit_effects(self, kept: Sequence[int]) -> Sample:
        """Make columns of all absorbed effects but those ``kept``, so that refits estimate them."""
        if self.effects is None or not self.effects.others(kept):
            return self
        table = self.effects.columns_beyond(kept)
        basis = np.hstack([self.basis, np.zeros((len(self.basis), table.shape[1]))])
        return self._mapped(partial(_append_effects, self.effects.sizes, table), basis=basis)

    # Fixed effects and clusters

    @cached_property
    def nested(self) -> tuple[tuple[int, ...], ...]:
        """For each dimension, the absorbed sets whose levels each lie inside one cluster."""
        if self.effects is None:
            return ((),) * len(self.dimensions)
        nestings = self.total(partial(_nestings, self.effects.sizes), max(self.effects.sizes))
        return tuple(
            tuple(index for index, nesting in enumerate(sets) if nesting.holds) for sets in nestings
        )

    @property
    def n_charged_effects(self) -> int:
        """Absorbed effects in the small-sample factor: those nested in clusters count as one."""
        nested = sorted({index for sets in self.nested for index in sets})
        if self.effects is None or not nested:
            return self.n_effects
        return self.n_effects - self.effects.rank(nested) + 1

    @cached_property
    def has_cluster_effects(self) -> bool:
        """Whether the model fits each cluster's mean, absorbed or through dummies in any coding.

        It does if it fits exactly a column that gives each cluster an arbitrary number.
        """
        if self.nested[0]:
            return True
        if self.rank + self.n_effects < self.sizes[0]:
            return False
        numbers = np.random.default_rng(0).standard_normal((self.sizes[0], 1))
        probe: Source = Mapped(self.source, partial(_cluster_column, numbers))
        length = probe.total(squared_lengths)[-1]
        if self.effects is not None:
            table = self.effects.fit(probe)
            probe = Mapped(probe, partial(subtract_effects, self.effects.sizes, table))
        left, fitted = probe.total(lambda rows: (rows.y @ rows.y, rows.y @ rows.x))
        return bool(left - fitted @ fitted < 1e-11 * length)

    @cached_property
    def _cluster_means(self) -> tuple[Sample, Floats] | None:
        """With cluster dummies: a sample that spans them, and their orthonormal coordinates."""
        if self.nested[0] or not self.has_cluster_effects:
            return None
        whole, size = self.with_explicit_effects(()), self.sizes[0]
        sums = whole.total(lambda rows: sum_by(rows.clusters[0], size, rows.x, rows.root_weights))
        lengths = np.linalg.norm(sums, axis=1)
        return whole, sums[lengths > 0] / lengths[lengths > 0, None]

    @cached_property
    def within(self) -> Sample:
        """The sample with any cluster dummies partialled out, as if they had been absorbed."""
        if self._cluster_means is None:
            return self
        whole, means = self._cluster_means
        within = whole.rotated(null_space(means))
        return replace(within, effects=None, n_effects=len(means))

    @cached_property
    def cluster_mean_variance(self) -> Floats:
        """What sampling error in the clusters' own means adds to the covariance of dummies."""
        if self._cluster_means is None:
            return np.zeros((len(self.names),) * 2)
        whole, means = self._cluster_means
        projection = means.T @ means
        return whole.sandwich(projection @ whole.robust_meat @ projection)

    @cached_property
    def is_cluster_effect(self) -> Mask:
        """Which coefficients are cluster dummies, or the intercept that goes with them."""
        if self._cluster_means is None:
            return np.zeros(len(self.names), dtype=bool)
        whole, means = self._cluster_means
        return loads_on(whole.basis, means.T)

    @cached_property
    def is_nuisance(self) -> Mask:
        """Cluster dummies, and terms with a column for each cluster, such as their trends."""
        nuisance = np.zeros(len(self.names), dtype=bool)
        for index, size in enumerate(self.sizes):
            one_way = self.only(index)
            if one_way.has_cluster_effects:
                nuisance |= one_way.is_cluster_effect
                for columns in self.terms:
                    nuisance[list(columns)] |= len(columns) >= max(size - 1, 2)
        return nuisance

    def cluster_level(self, exact: bool = False) -> Sample:
        """The sample on which leaving out or reweighting a cluster equals a full refit.

        Effects nested in the clusters stay partialled out; the others become columns. With
        ``exact``, only the clusters' own effects stay, and finer ones become columns too.
        """
        if not self.within.rank:
            raise ValueError("the model has only cluster effects: add a regressor, or drop them.")
        if self.within is not self:
            return self.within
        kept = self.nested[0]
        if exact and self.effects is not None:
            kept = tuple(s for s in kept if len(self.effects.levels([s])) == self.sizes[0])
        return self.with_explicit_effects(kept)


def scored(basis: Floats, params: Floats, rows: Rows) -> Rows:
    """Turn a regression's rows into a `Sample`'s: orthonormal regressors, and residuals."""
    # Column-major, because NumPy is slow along short rows.
    return replace(rows, x=(basis.T @ rows.x.T).T, y=rows.y - rows.x @ params)


def loads_on(basis: Floats, directions: Floats) -> Mask:
    """Which coefficients move along the orthonormal columns of ``directions``."""
    return np.linalg.norm(basis @ directions, axis=-1) > 1e-6 * np.linalg.norm(basis, axis=-1)


def scores(rows: Rows) -> Floats:
    return rows.x * rows.y[:, None]


def _robust_meat(rows: Rows) -> Floats:
    each = scores(rows)
    return each.T @ each


def _cluster_squares(sizes: tuple[int, ...], rows: Rows) -> tuple[Floats, ...]:
    pairs = zip(rows.clusters, sizes, strict=True)
    return tuple(np.bincount(codes, rows.y**2, size) for codes, size in pairs)


def _nestings(sizes: tuple[int, ...], rows: Rows) -> tuple[tuple[Nesting, ...], ...]:
    sets = list(zip(rows.effects, sizes, strict=True))
    return tuple(tuple(Nesting.of(*each, outer) for each in sets) for outer in rows.clusters)


def _keep_dimension(dimension: int, rows: Rows) -> Rows:
    return replace(rows, clusters=(rows.clusters[dimension],))


def _renumber(numbers: list[Ints], rows: Rows) -> Rows:
    return replace(rows, clusters=tuple(map(np.take, numbers, rows.clusters)))


def _rotate(rotation: Floats, rows: Rows) -> Rows:
    return replace(rows, x=rows.x @ rotation)


def _append_effects(sizes: tuple[int, ...], table: Floats, rows: Rows) -> Rows:
    return replace(rows, x=np.hstack([rows.x, rows.whiten(look_up(sizes, table, rows.effects))]))


def _cluster_column(numbers: Floats, rows: Rows) -> Rows:
    return replace(rows, y=rows.whiten(numbers[rows.clusters[0]])[:, 0])
