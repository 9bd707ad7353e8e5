"""The Anderson-Rubin p-value of every value of one coefficient, found exactly.

The hypothesis picks a combination of two outcomes, and only its direction (cos t, sin t) matters.
So the whole line of values, with infinity, is the half circle of angles t from -pi/2 to pi/2. The
p-value changes only where a replicate's statistic crosses the sample's, or its covariance turns
singular. Those angles are roots of determinants, and no grid is searched.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._saved import Saved
from ..._thresholds.instruments import NARROWEST_ARC, REFERENCE_ANGLE
from ..._thresholds.rounding import SAME_STATISTIC, SINGULAR
from ..._typing import Floats, Ints
from ..resampling.replicates import batches
from .anderson_rubin import AndersonRubin, WaldForms

END = np.pi / 2
"""The angle of an infinite value."""


@dataclass(frozen=True)
class PValueCurve(Saved):
    """The p-value as a step function of the angle."""

    edges: Floats
    """The angles at which it may change, in order, with -pi/2 first and pi/2 last."""
    pvalues: Floats
    """Its value between each edge and the next."""

    def accepted(self, alpha: float) -> Floats:
        """Return the first and last angle of each arc on which the p-value is above ``alpha``."""
        is_accepted = self.pvalues > alpha
        starts = np.flatnonzero(np.r_[True, is_accepted[1:] != is_accepted[:-1]])
        starts = starts[np.diff(np.r_[self.edges[starts], END]) > NARROWEST_ARC]
        edges = np.r_[-END, self.edges[starts[1:]], END]
        changes = np.diff(np.r_[False, is_accepted[starts], False])
        return edges[changes].reshape(-1, 2)


def direction(angles: Floats | float) -> Floats:
    """Return the weights on the two outcomes at each angle."""
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def pvalue_curve(test: AndersonRubin, progress: bool | None) -> PValueCurve:
    """Follow the counts of replicates, those as large as the sample and all, along the angle."""
    width = 4 * test.observed.n_instruments + 2
    angles, steps = [np.array([-END])], [np.full((1, 2), test.n_ties + (not test.enumerated))]
    done = 0
    for count in batches(len(test.replicates), 4 * width**2, "confidence set", progress):
        batch_angles, batch_steps = _steps(test, test.replicates.select(slice(done, done + count)))
        angles.append(batch_angles)
        steps.append(batch_steps)
        done += count
    edges, positions = np.unique(np.concatenate(angles), return_inverse=True)
    n_as_large, n_all = (np.bincount(positions, each).cumsum() for each in np.vstack(steps).T)
    return PValueCurve(np.append(edges, END), n_as_large / n_all)


def has_negative_variance(observed: WaldForms) -> bool:
    """Whether the sample's covariance has a negative eigenvalue at some angle."""
    roots = _singular_angles(_covariance_polynomial(observed))
    _, _, middles = _arcs(roots)
    a = direction(middles)
    values = np.linalg.eigvalsh(observed.covariances_at(a, a))
    return bool(values.min() < -SINGULAR * values.max())


def _steps(test: AndersonRubin, replicates: WaldForms) -> tuple[Floats, Ints]:
    """Return the angles at which these replicates change the two counts, and the changes.

    Each replicate is compared with the sample once between each two of its roots, so a root at
    which nothing happens does no harm.
    """
    covariance = _covariance_polynomial(replicates)
    crossings = _singular_angles(_crossing_polynomial(replicates, test.observed))
    owners, starts, middles = _arcs(np.hstack([crossings, _singular_angles(covariance)]))
    a = direction(middles)
    drawn = replicates.select(owners).statistics(a)
    is_as_large = drawn >= test.wald(a) * (1 - SAME_STATISTIC)
    counts = np.column_stack([is_as_large, ~np.isnan(drawn)]).astype(int)
    steps = np.diff(counts, axis=0, prepend=0)
    is_first = np.diff(owners, prepend=-1) > 0
    steps[is_first] = counts[is_first]
    matters = steps.any(axis=1)
    return starts[matters], steps[matters]


def _arcs(roots: Floats) -> tuple[Ints, Floats, Floats]:
    """Cut the half circle at each row's roots. Return each arc's row, start and middle."""
    ends = np.full((len(roots), 1), END)
    edges = np.sort(np.hstack([-ends, roots, ends]), axis=1)
    owners, places = np.nonzero(np.diff(edges, axis=1) > 0)
    starts = edges[owners, places]
    return owners, starts, (starts + edges[owners, places + 1]) / 2


# A polynomial here is three stacks of matrices, the coefficients of s^2, s and 1. At s the weights
# on the outcomes are s * _ALONG + _ACROSS, so s is the cotangent of the angle less the reference.

_ALONG = direction(REFERENCE_ANGLE)
_ACROSS = direction(REFERENCE_ANGLE + END)


def _covariance_polynomial(forms: WaldForms) -> Floats:
    """Return the covariance of the slopes, as a polynomial."""
    mixed = forms.covariances_at(_ALONG, _ACROSS)
    return np.array(
        [
            forms.covariances_at(_ALONG, _ALONG),
            mixed + mixed.swapaxes(1, 2),
            forms.covariances_at(_ACROSS, _ACROSS),
        ]
    )


def _crossing_polynomial(replicates: WaldForms, observed: WaldForms) -> Floats:
    """Return a polynomial that is singular where a replicate's statistic equals the sample's.

    With slopes g and covariance V, starred for the replicate, it has the rows [V*, 0, s g*],
    [0, -V, s g] and [s g*', s g', 0]. Its determinant is a multiple of g*'V*^-1 g* - g'V^-1 g.
    """
    k = observed.n_instruments
    polynomial = np.zeros((3, len(replicates), 2 * k + 1, 2 * k + 1))
    polynomial[..., :k, :k] = _covariance_polynomial(replicates)
    polynomial[..., k:-1, k:-1] = -_covariance_polynomial(observed) / (1 - SAME_STATISTIC)
    for coefficient, a in zip(polynomial[:2], (_ALONG, _ACROSS), strict=True):
        coefficient[:, -1, :k] = coefficient[:, :k, -1] = replicates.slopes_at(a)
        coefficient[:, -1, k:-1] = coefficient[:, k:-1, -1] = observed.slopes_at(a)
    return polynomial


def _singular_angles(polynomial: Floats) -> Floats:
    """Return a row of the angles at which each matrix is singular, padded with pi/2.

    The roots s are the real eigenvalues of the companion matrix.
    """
    square, linear, constant = polynomial
    count, size, _ = square.shape
    is_regular = np.linalg.slogdet(square)[0] != 0  # The others are singular at every angle.
    lower = np.concatenate([linear, constant], axis=2)
    companion = np.zeros((count, 2 * size, 2 * size))
    companion[is_regular, :size] = -np.linalg.solve(square[is_regular], lower[is_regular])
    companion[:, size:, :size] = np.eye(size)
    roots = np.linalg.eigvals(companion)
    angles = (REFERENCE_ANGLE + np.arctan2(1, roots.real) + END) % np.pi - END
    return np.where(roots.imag == 0, angles, END)
