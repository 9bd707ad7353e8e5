"""Degrees of freedom for cluster tests (Bell and McCaffrey 2002; Pustejovsky and Tipton 2018)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._saved import Saved
from .._thresholds.inference import SATTERTHWAITE_BLOCK, SINGULAR_WISHART
from .._typing import Floats
from .many_effects.between import SharedEffects


@dataclass(frozen=True)
class Satterthwaite(Saved):
    """The covariances P_gh between clusters' adjusted scores, under the working model.

    In the coordinates of ``basis``, P_gg is ``own[g]``, and for two different clusters P_gh is
    ``factors[g].T @ core @ factors[h]``. No G by G matrix is ever formed.
    """

    basis: Floats
    own: Floats
    factors: Floats
    core: Floats
    shared: SharedEffects | None = None
    """What absorbed effects add to P_gh, where they are too many to be among the ``factors``."""

    @property
    def work(self) -> float:
        """About how many multiplications the df of one contrast take."""
        if self.shared is None:
            return self.factors.size
        return len(self.own) * max(self.shared.z.nnz, self.factors.size)

    def each(self, restrictions: Floats) -> Floats:
        """Satterthwaite's df, (tr P)^2 / tr(P^2), for each row taken alone."""
        size = max(1, SATTERTHWAITE_BLOCK // self.factors[:, :, 0].size)
        contrasts = restrictions @ self.basis
        parts = [self._each(contrasts[i : i + size]) for i in range(0, len(contrasts), size)]
        return np.concatenate(parts)

    def _each(self, contrasts: Floats) -> Floats:
        """The df of a block of contrasts, in the coordinates of ``basis``; G - 1 where P is 0."""
        own = np.einsum("grs,sr->sg", self.own @ contrasts.T, contrasts)
        squares = self._squares(contrasts, own)
        fallback = np.full(len(contrasts), len(self.own) - 1.0)
        return np.divide(own.sum(axis=1) ** 2, squares, out=fallback, where=squares > 0)

    def _squares(self, contrasts: Floats, own: Floats) -> Floats:
        """Return tr(P^2) for each contrast, given the diagonal of its P."""
        if self.shared is not None:
            terms = partial(self.shared.wishart_terms, factors=self.factors, core=self.core)
            return (own**2).sum(axis=1) + [terms(each[:, None]) / 2 for each in contrasts]
        factors = (self.factors @ contrasts.T).transpose(2, 0, 1)
        cored = factors @ self.core
        total = cored.swapaxes(1, 2) @ factors
        same = np.einsum("sgm,sgm->sg", cored, factors)
        # The factors give every pair of clusters, so a cluster's term with itself is replaced.
        return np.einsum("sij,sji->s", total, total) + (own**2 - same**2).sum(axis=1)

    def scales(self, restrictions: Floats) -> Floats:
        """What each row's standard error is divided by in its test. CR2 has no bias to remove."""
        return np.ones(len(restrictions))

    def rescaling(self, restrictions: Floats) -> Floats:
        """The matrix by which a joint test multiplies R b - r. For CR2 it is the identity."""
        return np.eye(len(restrictions))

    def joint(self, restrictions: Floats) -> float:
        """The df of the Wishart that matches the total variance of the rows' covariance.

        This is eta of the approximate Hotelling test: q (q + 1) over the sum, for all pairs of
        clusters, of tr(P_gh P_gh) + (tr P_gh)^2, once the contrasts are standardised.
        """
        contrasts = np.linalg.qr((restrictions @ self.basis).T)[0]
        values, vectors = np.linalg.eigh(contrasts.T @ self.own.sum(axis=0) @ contrasts)
        if values[0] <= SINGULAR_WISHART * values[-1]:
            return 0.0
        contrasts = contrasts @ vectors / np.sqrt(values)
        q = contrasts.shape[1]
        own = contrasts.T @ self.own @ contrasts
        if self.shared is not None:
            between = self.shared.wishart_terms(contrasts, self.factors, self.core)
            return q * (q + 1) / (_wishart_terms(own) + between)
        factors = self.factors @ contrasts
        same = factors.swapaxes(1, 2) @ self.core @ factors
        variance = _wishart_terms(own) - _wishart_terms(same)
        for s in range(q):
            totals = np.tensordot(factors[:, :, s], factors, (0, 0)).transpose(2, 0, 1)
            forward = self.core @ totals
            backward = self.core @ totals.swapaxes(1, 2)
            variance += np.einsum("tij,tji->", forward + backward, backward)
        return q * (q + 1) / variance


def _wishart_terms(blocks: Floats) -> float:
    """The sum of tr(P P) + (tr P)^2 over a stack of matrices P."""
    return np.einsum("gij,gji->", blocks, blocks) + np.sum(np.trace(blocks, axis1=1, axis2=2) ** 2)
