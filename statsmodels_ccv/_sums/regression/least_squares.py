"""Least squares by a QR factorisation that accumulates over blocks of rows.

A well-conditioned regression calls only NumPy's linear algebra. SciPy's has its own threads, which
stay busy for a while after each call, and can halve the speed of the next pass over the rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..._saved import Saved
from ..._thresholds import rounding as tolerance
from ..._thresholds.resources import BLOCK_ROWS, NARROW_MATRIX, QR_WORKSPACE
from ..._typing import Floats, Mask
from ..rows import Rows, Source


@dataclass(frozen=True)
class RFactor(Saved):
    """The R of the QR factorisation of ``[x, y]``.

    R'R is the matrix of cross-products, but R is found without squaring the data, which would lose
    half the digits. Adding two factors gives that of both sets of rows.
    """

    r: Floats

    @classmethod
    def of(cls, rows: Rows) -> RFactor:
        """Factor one block of rows."""
        n, k = rows.x.shape
        block = np.zeros((max(n, k + 1), k + 1), order="F")
        block[:n, :k] = rows.x
        block[:n, k] = rows.y
        return cls._factor(block)

    @classmethod
    def of_all(cls, source: Source) -> RFactor:
        """Factor all the rows: by Cholesky, which is several times as fast, if that is safe."""
        if not (isinstance(source, Rows) and len(source) > 2 * BLOCK_ROWS):
            return source.total(cls.of)
        first = np.asarray(np.linalg.qr(source.select(slice(BLOCK_ROWS)).columns, mode="r"))
        if not _is_well_conditioned(first.T @ first):
            return source.total(cls.of)
        gram = source.total(_gram)
        if not _is_well_conditioned(gram):
            return source.total(cls.of)
        # Bootstrap draws are made in the basis, so its signs must be those that QR gives: the
        # first block's, reversed by each further one.
        signs = np.sign(np.diag(first)) * (-1) ** ((len(source) - 1) // BLOCK_ROWS)
        return cls(signs[:, None] * np.linalg.cholesky(gram).T)

    @classmethod
    def _factor(cls, block: Floats) -> RFactor:
        k = block.shape[1]
        return cls(np.triu(lapack.dgeqrf(block, lwork=QR_WORKSPACE * k, overwrite_a=True)[0][:k]))

    def __add__(self, other: RFactor) -> RFactor:
        return self._factor(np.vstack([self.r, other.r]))


def _gram(rows: Rows) -> Floats:
    """Return the cross-products of ``[x, y]``."""
    x, y = rows.x.astype(float, copy=False), rows.y.astype(float, copy=False)
    products = np.append(y @ x, y @ y)
    if x.shape[1] > NARROW_MATRIX:
        inner = x.T @ x
    else:
        inner = np.array([[a @ b for b in x.T] for a in x.T]).reshape(x.shape[1], x.shape[1])
    return np.column_stack([np.vstack([inner, products[:-1]]), products])


def _is_well_conditioned(gram: Floats) -> bool:
    """Whether cross-products keep twelve digits, with each column scaled to unit length."""
    lengths = np.sqrt(np.diag(gram))
    shortest, longest = tolerance.SAFE_LENGTHS
    if not ((lengths > shortest) & (lengths < longest)).all():
        return False
    values = np.linalg.eigvalsh(gram / np.outer(lengths, lengths))
    return bool(values[0] > tolerance.WELL_CONDITIONED_GRAM * values[-1])


@dataclass(frozen=True)
class Solution(Saved):
    """The least-squares solution of smallest norm.

    Attributes
    ----------
    basis
        A K by rank matrix T for which ``x @ T`` has orthonormal columns. ``T @ T.T`` is the
        pseudo-inverse of ``x.T @ x``.
    singular_values
        Those of ``x``, in its own units.
    identified
        Which coefficients are the same in every solution.
    ssr
        The sum of squared residuals.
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
        """Find the rows of ``contrasts`` whose value is the same in every solution.

        ``sizes`` gives the scale of each entry, against which rounding is judged.
        """
        unidentified = ~self.identified
        nullity = len(self.params) - self.rank
        null = np.eye(0)
        if nullity:
            null = np.linalg.svd(self.basis[unidentified])[0][:, unidentified.sum() - nullity :]
        allowed = tolerance.ESTIMABLE * sizes[:, unidentified] @ abs(null)
        excess = abs(contrasts[:, unidentified] @ null) - allowed
        return excess.max(axis=1, initial=0) <= 0


@dataclass(frozen=True)
class Rounding:
    """What is known of the errors in the columns of ``[x, y]``."""

    precision: Floats | float = 0
    """Each column's error from storage, relative to its length; 0 for a float64."""
    lengths: Floats | None = None
    """The columns' lengths before effects were partialled out of them, if any were."""

    def original(self, present: Floats) -> Floats:
        """Return the columns' lengths as they stood in the data, given their present ones."""
        return present if self.lengths is None else self.lengths


def least_squares(source: Source, rounding: Rounding = Rounding()) -> Solution:
    """Regress ``y`` on ``x``."""
    return solve(RFactor.of_all(source), rounding)


def solve(factor: RFactor, rounding: Rounding) -> Solution:
    """Solve from the R factor. The rank is judged with each column scaled to unit length."""
    r, projected = factor.r[:-1, :-1], factor.r[:-1, -1]
    lengths = np.linalg.norm(factor.r, axis=0)
    if not len(r):
        return Solution(np.zeros(0), np.eye(0), np.zeros(0), np.ones(0, bool), lengths[0] ** 2)
    svd = _ScaledSVD.of(r, lengths, rounding)
    if svd.kept.all():
        basis = np.linalg.inv(r)  # As r is triangular, these are back substitutions.
        params = np.linalg.solve(r, projected)
    else:
        basis = svd.least_norm_basis()
        basis[~r.any(axis=0)] = 0
        params = basis @ (svd.left[:, svd.kept].T @ projected)
    ssr = factor.r[-1, -1] ** 2 + np.sum((svd.left[:, ~svd.kept].T @ projected) ** 2)
    return Solution(
        params,
        basis,
        singular_values=np.linalg.svd(r, compute_uv=False),
        identified=svd.identified,
        ssr=float(ssr),
        doubtful=svd.is_doubtful,
        floor=_residual_floor(params, lengths, rounding),
    )


@dataclass(frozen=True)
class _ScaledSVD:
    """The singular value decomposition of the regressors at unit length, and their rank."""

    scales: Floats
    """What each column was divided by."""
    left: Floats
    values: Floats
    right: Floats
    """A row for each singular value: its direction among the scaled coefficients."""
    kept: Mask
    """The singular values that are not taken as 0."""
    errors: Floats
    """How large rounding alone could have made each singular value."""

    @classmethod
    def of(cls, r: Floats, lengths: Floats, rounding: Rounding) -> _ScaledSVD:
        """Decompose the regressors' R factor. ``lengths`` are those of ``[x, y]``."""
        scales = np.where(lengths[:-1] > 0, lengths[:-1], 1)
        left, values, right = np.linalg.svd(r / scales)
        # Partialling out shortens a column but not its errors, so it magnifies them.
        magnification = np.where(lengths > 0, rounding.original(lengths), 0)[:-1] / scales
        column_errors = (rounding.precision * np.append(magnification, 0))[:-1]
        storage_errors = np.linalg.norm(right * column_errors, axis=1)
        for k in np.flatnonzero((values <= storage_errors) & (storage_errors > 0)):
            if _are_powers(r / scales / np.maximum(magnification, 1), right[k]):
                storage_errors[k] = 0

        errors = storage_errors + tolerance.QR_ERROR * np.linalg.norm(right * magnification, axis=1)
        collinear = tolerance.COLLINEAR
        if rounding.lengths is not None:
            errors += tolerance.ABSORBING_ERROR
            collinear = tolerance.COLLINEAR_AFTER_ABSORBING
        kept = values > np.maximum(collinear * values[0], storage_errors)
        return cls(scales, left, values, right, kept, errors)

    @property
    def identified(self) -> Mask:
        """The coefficients that take no part in any collinearity."""
        error = tolerance.NULL_SPACE_ERROR_FACTOR * self.values[~self.kept].max(initial=0)
        in_null_space = np.linalg.norm(self.right[~self.kept].T, axis=1)
        return in_null_space < max(tolerance.OUTSIDE_NULL_SPACE, error)

    @property
    def is_doubtful(self) -> bool:
        """Whether columns were taken as collinear that may only be badly scaled.

        A true collinearity is at the level of rounding, and far below every value that is kept.
        """
        dropped = self.values[~self.kept]
        if (dropped > self.errors[~self.kept]).any():
            return True
        if not dropped.any():
            return False
        return bool(self.values[self.kept].min() < tolerance.WELL_ABOVE_COLLINEAR)

    def least_norm_basis(self) -> Floats:
        """Return the `Solution.basis` that is orthogonal to the null space, in the data's units."""
        null = self.right[~self.kept].T * (~self.identified / self.scales)[:, None]
        null = np.linalg.qr(null)[0]
        basis = self.right[self.kept].T / self.values[self.kept] / self.scales[:, None]
        basis -= null @ (null.T @ basis)
        return basis


def _residual_floor(params: Floats, lengths: Floats, rounding: Rounding) -> float:
    """Return the length of a residual that rounding could leave, in the outcome and in the fit."""
    original = rounding.original(lengths)
    in_outcome = tolerance.QR_ERROR * original[-1] + (rounding.precision * original)[-1]
    return in_outcome + tolerance.FITTED_VALUE_ERROR * np.abs(params) @ original[:-1]


def _are_powers(r: Floats, direction: Floats) -> bool:
    """Whether a near-collinearity comes from columns that barely vary, as a year's powers do.

    Their curvature is as small as float32's rounding, but real.
    """
    involved = abs(direction) > tolerance.PART_OF_COLLINEARITY * abs(direction).max()
    values = np.linalg.svd(r[:, involved], compute_uv=False)
    return len(values) > 1 and values[-2] < tolerance.NEARLY_PARALLEL


def decompose(x: Floats) -> Solution:
    """Find the rank and the basis of some columns. The solution's coefficients mean nothing."""
    # Only an outcome that the regressors do not explain lets the regression use cross-products.
    outcome = np.zeros(len(x))
    outcome[:1] = 1
    return least_squares(Rows(x, outcome))


def orthonormaliser(x: Floats) -> Floats:
    """Return T, as wide as the rank of ``x``, for which ``x @ T`` has orthonormal columns."""
    return decompose(x).basis
