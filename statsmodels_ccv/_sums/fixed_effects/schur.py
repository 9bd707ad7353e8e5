"""Solving for the other sets of effects, once the largest has been eliminated."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, cg, splu

from ..._typing import Floats

MAX_ITERATIONS = 50_000
_PATIENCE = 30
"""Well-connected levels need fewer iterations than this."""
_MOST_WORK = 1e10


class SchurSolver:
    """Conjugate gradients on ``own - cross @ shares``, which is singular.

    They are slow where levels link up only in long chains, as when workers move between nearby
    firms. But just then the matrix is banded, and a sparse factor of it is a cheap preconditioner.
    """

    def __init__(
        self,
        own: sparse.csr_array,
        cross: sparse.csr_array,
        shares: sparse.csr_array,
        names: tuple[str, ...],
    ) -> None:
        self.own, self.cross, self.shares, self.names = own, cross, shares, names
        self.matrix = LinearOperator(
            own.shape, lambda v: own @ v - cross @ (shares @ v), dtype=float
        )

    def __call__(self, target: Floats) -> Floats:
        options = {"rtol": 0, "atol": 1e-12}
        solution, failed = cg(
            self.matrix, target, maxiter=min(_PATIENCE, MAX_ITERATIONS), **options
        )
        if failed and self._factor is not None:
            better, failed = cg(
                self.matrix,
                target,
                solution,
                maxiter=min(_PATIENCE, MAX_ITERATIONS),
                M=self._factor,
                **options,
            )
            solution = solution if failed else better
        if failed:
            solution, failed = cg(self.matrix, target, solution, maxiter=MAX_ITERATIONS, **options)
        if failed:
            raise ValueError(
                f"absorb: the effects of {', '.join(self.names)} did not converge in "
                f"{MAX_ITERATIONS:,} iterations. Their levels are too weakly connected: "
                "absorb fewer sets, or drop the levels that few rows link to the rest."
            )
        return solution

    @cached_property
    def _factor(self) -> LinearOperator | None:
        """None if the matrix, or its factor, would fill in too far."""
        if np.sum(np.diff(self.shares.indptr) ** 2.0) > _MOST_WORK / 30:
            return None
        matrix = sparse.csr_array(self.own - self.cross @ self.shares)
        size, links = matrix.shape[0], np.diff(matrix.indptr)
        # Levels that meet most others, as years do, go last: they would make every band wide.
        hubs = links > max(20 * np.median(links), 200)
        rest = np.flatnonzero(~hubs)
        order = rest[reverse_cuthill_mckee(sparse.csr_matrix(matrix[rest][:, rest]), True)]
        order = np.concatenate([order, np.flatnonzero(hubs)])
        matrix = sparse.csr_array(matrix[order][:, order] + 1e-10 * sparse.eye_array(size))
        widths = np.arange(size) - np.minimum.reduceat(matrix.indices, matrix.indptr[:-1])
        if np.sum(widths**2.0) > _MOST_WORK:
            return None
        factor = splu(sparse.csc_matrix(matrix), "NATURAL", diag_pivot_thresh=0)
        back = np.argsort(order)
        return LinearOperator(matrix.shape, lambda v: factor.solve(v[order])[back], dtype=float)
