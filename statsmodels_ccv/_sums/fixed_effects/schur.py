"""Solving for the other sets of fixed effects, once the largest has been eliminated."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, cg, splu

from ..._thresholds.resources import (
    HUB_LINKS,
    HUB_LINKS_OVER_MEDIAN,
    MAX_FACTOR_WORK,
    MAX_ITERATIONS,
    MAX_PRODUCT_WORK,
    QUICK_ITERATIONS,
)
from ..._thresholds.rounding import EFFECTS_CONVERGED, PRECONDITIONER_RIDGE
from ..._typing import Floats, Ints


class SchurSolver:
    """Solves the singular equations ``(gram - cross @ shares) v = target`` by conjugate gradients.

    With D the largest set's dummies and E the others', ``gram`` is E'WE, ``cross`` is E'WD and
    ``shares`` is (D'WD)^-1 D'WE. So the matrix is the Schur complement of D'WD.

    Conjugate gradients are slow where levels link up only in long chains, as when workers move
    between nearby firms. But just then the matrix is banded, and a sparse factor of it is a cheap
    preconditioner.
    """

    def __init__(
        self,
        gram: sparse.csr_array,
        cross: sparse.csr_array,
        shares: sparse.csr_array,
        names: tuple[str, ...],
    ) -> None:
        self.gram = gram
        self.cross = cross
        self.shares = shares
        self.names = names
        self.matrix = LinearOperator(
            gram.shape, lambda v: gram @ v - cross @ (shares @ v), dtype=float
        )

    def __call__(self, target: Floats) -> Floats:
        """Try a few plain steps, then a few preconditioned ones, then as many as are allowed."""
        iterate = partial(cg, self.matrix, target, rtol=0, atol=EFFECTS_CONVERGED)
        few = min(QUICK_ITERATIONS, MAX_ITERATIONS)
        solution, failed = iterate(maxiter=few)
        if not failed:
            return solution
        if self._preconditioner is not None:
            preconditioned, failed = iterate(solution, maxiter=few, M=self._preconditioner)
            if not failed:
                return preconditioned
        solution, failed = iterate(solution, maxiter=MAX_ITERATIONS)
        if failed:
            raise ValueError(
                f"absorb: the effects of {', '.join(self.names)} did not converge in "
                f"{MAX_ITERATIONS:,} iterations. Their levels are too weakly connected: "
                "absorb fewer sets, or drop the levels that few rows link to the rest."
            )
        return solution

    @cached_property
    def _preconditioner(self) -> LinearOperator | None:
        """A solver from the matrix's LU factors, or None if those would cost too much to find."""
        if np.sum(np.diff(self.shares.indptr).astype(float) ** 2) > MAX_PRODUCT_WORK:
            return None
        matrix = sparse.csr_array(self.gram - self.cross @ self.shares)
        size = matrix.shape[0]
        order = _banded_order(matrix)
        ridge = PRECONDITIONER_RIDGE * sparse.eye_array(size)
        matrix = sparse.csr_array(matrix[order][:, order] + ridge)
        bandwidths = np.arange(size) - np.minimum.reduceat(matrix.indices, matrix.indptr[:-1])
        if np.sum(bandwidths.astype(float) ** 2) > MAX_FACTOR_WORK:
            return None
        factor = splu(sparse.csc_matrix(matrix), "NATURAL", diag_pivot_thresh=0)
        back = np.argsort(order)
        return LinearOperator(matrix.shape, lambda v: factor.solve(v[order])[back], dtype=float)


def _banded_order(matrix: sparse.csr_array) -> Ints:
    """Order the levels so that the matrix's entries lie near its diagonal.

    Levels that meet most others, as years do, go last: they would make every band wide.
    """
    links = np.diff(matrix.indptr)
    is_hub = links > max(HUB_LINKS_OVER_MEDIAN * np.median(links), HUB_LINKS)
    rest = np.flatnonzero(~is_hub)
    order = reverse_cuthill_mckee(sparse.csr_matrix(matrix[rest][:, rest]), symmetric_mode=True)
    return np.concatenate([rest[order], np.flatnonzero(is_hub)])
