"""Least squares by a QR factorisation that accumulates over blocks of rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ..._saved import Saved
from ..._typing import Floats, Mask
from ..rows import BLOCK_ROWS, Rows, Source


@dataclass(frozen=True)
class RFactor(Saved):
    """The R factor of ``[x, y]``. It carries the cross-products without squaring the data."""

    r: Floats

    @classmethod
    def of(cls, rows: Rows) -> RFactor:
        n, k = rows.x.shape
        block = np.zeros((max(n, k + 1), k + 1), order="F")
        block[:n, :k], block[:n, k] = rows.x, rows.y
        return cls._factor(block)

    @classmethod
    def of_all(cls, source: Source) -> RFactor:
        """From cross-products if that loses nothing, as it is several times as fast as QR."""
        if not (isinstance(source, Rows) and len(source) > 2 * BLOCK_ROWS):
            return source.total(cls.of)
        first = cls.of(source.select(slice(BLOCK_ROWS))).r
        if _is_tame(first.T @ first) and _is_tame(gram := source.total(_gram)):
            # Bootstrap draws are made in the basis, so its signs must be those that QR gives:
            # the first block's, reversed by each further one.
            signs = np.sign(np.diag(first)) * (-1) ** ((len(source) - 1) // BLOCK_ROWS)
            return cls(signs[:, None] * np.linalg.cholesky(gram).T)
        return source.total(cls.of)

    @classmethod
    def _factor(cls, block: Floats) -> RFactor:
        k = block.shape[1]
        return cls(np.triu(lapack.dgeqrf(block, lwork=64 * k, overwrite_a=True)[0][:k]))

    def __add__(self, other: RFactor) -> RFactor:
        return self._factor(np.vstack([self.r, other.r]))


def _gram(rows: Rows) -> Floats:
    x, y = rows.x.astype(float, copy=False), rows.y.astype(float, copy=False)
    products = np.append(y @ x, y @ y)
    if x.shape[1] > 4:
        inner = x.T @ x
    else:  # BLAS is slow on so narrow a matrix.
        inner = np.array([[a @ b for b in x.T] for a in x.T]).reshape(x.shape[1], x.shape[1])
    return np.column_stack([np.vstack([inner, products[:-1]]), products])


def _is_tame(gram: Floats) -> bool:
    """Whether squaring leaves twelve digits, with each column at unit length."""
    lengths = np.sqrt(np.diag(gram))
    if not ((lengths > 1e-100) & (lengths < 1e100)).all():
        return False
    values = np.linalg.eigvalsh(gram / np.outer(lengths, lengths))
    return bool(values[0] > 1e-4 * values[-1])


@dataclass(frozen=True)
class Solution(Saved):
    """The least-squares solution of smallest norm.

    Attributes
    ----------
    basis
        A K by rank matrix T for which ``x @ T`` has orthonormal columns. ``T @ T.T`` is the
        pseudo-inverse of ``x.T @ x``.
    identified
        Which coefficients are the same in every solution.
    doubtful
        Whether columns were taken as collinear that may only be badly scaled.
    floor
        The length of a residual that rounding alone could leave.
    """

    params: Floats
    basis: Floats
    singular_values: Floats
    identified: Mask
    ssr: float
    doubtful: bool = False
    floor: float = 0

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    @property
    def is_exact(self) -> bool:
        """Whether the regressors explain the outcome wholly."""
        return self.ssr < self.floor**2

    @property
    def is_rounding(self) -> Mask:
        """The coefficients of an exact fit that are 0 but for rounding."""
        return self.is_exact & (abs(self.params) <= self.floor * np.linalg.norm(self.basis, axis=1))

    def estimable(self, contrasts: Floats, sizes: Floats) -> Mask:
        """Which rows of ``contrasts`` are the same in every solution. ``sizes`` is their scale."""
        lost = ~self.identified
        n_null = len(self.params) - self.rank
        null = np.linalg.svd(self.basis[lost])[0][:, lost.sum() - n_null :] if n_null else np.eye(0)
        excess = abs(contrasts[:, lost] @ null) - 1e-6 * sizes[:, lost] @ abs(null)
        return excess.max(axis=1, initial=0) <= 0


@dataclass(frozen=True)
class Rounding:
    """What is known of the errors in the columns of ``[x, y]``."""

    precision: Floats | float = 0
    """Relative to each column's length, if it is coarser than a float64's."""
    lengths: Floats | None = None
    """The columns' lengths before effects were partialled out of them, if any were."""


def least_squares(source: Source, rounding: Rounding = Rounding()) -> Solution:
    """Regress ``y`` on ``x``."""
    return solve(RFactor.of_all(source), rounding)


def solve(factor: RFactor, rounding: Rounding) -> Solution:
    """Solve from the R factor. The rank is judged with each column scaled to unit length."""
    triangle, absorbed = factor.r, rounding.lengths is not None
    r, projected = triangle[:-1, :-1], triangle[:-1, -1]
    own = np.linalg.norm(triangle, axis=0)
    original = own if rounding.lengths is None else rounding.lengths
    if not len(r):
        return Solution(np.zeros(0), np.eye(0), np.zeros(0), np.ones(0, bool), own[0] ** 2)
    lengths = np.where(own[:-1] > 0, own[:-1], 1)
    left, values, right = np.linalg.svd(r / lengths)
    grown = np.where(own > 0, original, 0)[:-1] / lengths  # Partialling out magnifies errors.
    stored = np.linalg.norm(right * (rounding.precision * np.append(grown, 0))[:-1], axis=1)
    for k in np.flatnonzero((values <= stored) & (stored > 0)):
        stored[k] *= not _are_powers(r / lengths / np.maximum(grown, 1), right[k])
    kept = values > np.maximum((1e-9 if absorbed else 1e-11) * values[0], stored)
    null = right[~kept].T
    identified = np.linalg.norm(null, axis=1) < max(1e-7, 30 * values[~kept].max(initial=0))
    if kept.all():
        basis = solve_triangular(r, np.eye(len(r)))
        params = solve_triangular(r, projected, check_finite=False)
    else:
        null = np.linalg.qr(null * (~identified / lengths)[:, None])[0]
        basis = right[kept].T / values[kept] / lengths[:, None]
        basis -= null @ (null.T @ basis)
        basis[~r.any(axis=0)] = 0
        params = basis @ (left[:, kept].T @ projected)
    ssr = triangle[-1, -1] ** 2 + np.sum((left[:, ~kept].T @ projected) ** 2)
    # A true collinearity is at the level of rounding, and far below every direction that is kept.
    explained = stored + 1e-13 * np.linalg.norm(right * grown, axis=1) + 1e-11 * absorbed
    cut_off = values[~kept & (values > 0)]
    doubtful = (values > explained)[~kept].any() or (len(cut_off) and values[kept].min() < 1e-5)
    floor = 1e-13 * original[-1] + (rounding.precision * original)[-1]
    floor += 1e-14 * np.abs(params) @ original[:-1]
    singular_values = np.linalg.svd(r, compute_uv=False)
    return Solution(params, basis, singular_values, identified, float(ssr), bool(doubtful), floor)


def _are_powers(r: Floats, direction: Floats) -> bool:
    """Whether a near-collinearity comes from columns that barely vary, as a year's powers do.

    Their curvature is as small as float32's rounding, but real.
    """
    values = np.linalg.svd(r[:, abs(direction) > 0.01 * abs(direction).max()], compute_uv=False)
    return len(values) > 1 and values[-2] < 1e-3


def orthonormaliser(x: Floats, absorbed: bool = False, precision: Floats | float = 0) -> Floats:
    """A matrix T, as wide as the rank of ``x``, for which ``x @ T`` has orthonormal columns."""
    lengths = np.append(np.linalg.norm(x, axis=0), 0) if absorbed else None
    return least_squares(Rows(x, np.zeros(len(x))), Rounding(precision, lengths)).basis
