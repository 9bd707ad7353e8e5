"""Least squares by a QR factorisation that accumulates over blocks of rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from .._saved import Saved
from .._typing import Floats, Mask
from .rows import Rows, Source


@dataclass(frozen=True)
class Triangle(Saved):
    """The R factor of ``[x, y]``. It carries the cross-products without squaring the data."""

    r: Floats

    @classmethod
    def of(cls, rows: Rows) -> Triangle:
        n, k = rows.x.shape
        block = np.zeros((max(n, k + 1), k + 1), order="F")
        block[:n, :k], block[:n, k] = rows.x, rows.y
        return cls._factor(block)

    @classmethod
    def _factor(cls, block: Floats) -> Triangle:
        k = block.shape[1]
        return cls(np.triu(lapack.dgeqrf(block, lwork=64 * k, overwrite_a=True)[0][:k]))

    def __add__(self, other: Triangle) -> Triangle:
        return self._factor(np.vstack([self.r, other.r]))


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
    """

    params: Floats
    basis: Floats
    singular_values: Floats
    identified: Mask
    ssr: float

    @property
    def rank(self) -> int:
        return self.basis.shape[1]


def least_squares(source: Source, absorbed: bool = False) -> Solution:
    """Regress ``y`` on ``x``. ``absorbed`` says that effects were partialled out of them."""
    return solve(source.total(Triangle.of), absorbed)


def solve(factor: Triangle, absorbed: bool = False) -> Solution:
    """Solve from the R factor. The rank is judged with each column scaled to unit length."""
    triangle = factor.r
    r, projected = triangle[:-1, :-1], triangle[:-1, -1]
    lengths = np.linalg.norm(r, axis=0)
    lengths[lengths == 0] = 1
    left, values, right = np.linalg.svd(r / lengths)
    # Partialling out leaves more rounding in the columns than reading them does.
    kept = values > (1e-9 if absorbed else 1e-11) * values[0]
    null = right[~kept].T
    identified = np.linalg.norm(null, axis=1) < 1e-7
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
    return Solution(params, basis, np.linalg.svd(r, compute_uv=False), identified, float(ssr))


def orthonormaliser(x: Floats, absorbed: bool = False) -> Floats:
    """A matrix T, as wide as the rank of ``x``, for which ``x @ T`` has orthonormal columns."""
    return least_squares(Rows(x, np.zeros(len(x))), absorbed).basis if x.size else np.eye(0)
