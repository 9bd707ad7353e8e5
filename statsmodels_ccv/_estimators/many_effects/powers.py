"""Negative powers of each cluster's block B_gg of the residuals' covariance, times some columns.

A block is singular where the cluster alone identifies something, such as an effect nested in it.
Those directions are left out, as in a pseudo-inverse.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import eigh

from ..._sums.rows import require_memory
from ..._thresholds.resources import (
    FIRST_LANCZOS_STEPS,
    LARGEST_DECOMPOSED_CLUSTER,
    MAX_LANCZOS_BLOCK,
    MAX_LANCZOS_STEPS,
    MAX_STACKED_FLOATS,
)
from ..._thresholds.rounding import LANCZOS_CONVERGED, LANCZOS_EXHAUSTED, SINGULAR
from ..._typing import Floats, Ints
from ..resampling.replicates import progress_bar
from .residuals import ResidualCovariance


def block_powers(
    covariance: ResidualCovariance, clusters: Ints, columns: Floats, power: float
) -> Floats:
    """Return two arrays shaped as ``columns``: a_g = B_gg^power columns_g, and B_gg a_g.

    The columns' lengths must be of the order of 1.
    """
    result = np.empty((2, *columns.shape))
    with progress_bar(len(columns), "refitting the effects", None) as bar:
        for members in _stacks(covariance, clusters):
            if members.shape[1] <= LARGEST_DECOMPOSED_CLUSTER:
                result[:, members] = _powers(covariance.blocks(members), columns[members], power)
            else:
                (rows,) = members
                result[:, rows] = _large_powers(covariance.multiplier(rows), columns[rows], power)
            bar.update(members.size)
    return result


def _stacks(covariance: ResidualCovariance, clusters: Ints) -> Iterator[Ints]:
    """Yield the rows of clusters of equal size, a cluster to a row. Large clusters come alone."""
    sizes = np.bincount(clusters)
    in_order = np.argsort(clusters, kind="stable")
    starts = np.cumsum(sizes) - sizes
    floats = covariance.floats_in_blocks(clusters, sizes)
    counts = np.maximum(MAX_STACKED_FLOATS // np.maximum(floats, 1), 1)
    counts[sizes > LARGEST_DECOMPOSED_CLUSTER] = 1
    for size in np.unique(sizes[sizes > 0]):
        waiting = np.flatnonzero(sizes == size)
        waiting = waiting[np.argsort(counts[waiting], kind="stable")]  # The widest lead a stack.
        while len(waiting):
            stack, waiting = np.split(waiting, [counts[waiting[0]]])
            yield in_order[starts[stack, None] + np.arange(size)]


def _powers(blocks: Floats, columns: Floats, power: float) -> Floats:
    """Return `block_powers` for a stack of explicit blocks, from their eigenvalues."""
    values, vectors = _eigh(blocks)
    powers = np.where(values > SINGULAR, values, np.inf) ** power
    coordinates = powers[:, :, None] * (vectors.swapaxes(1, 2) @ columns)
    return np.array([vectors @ coordinates, vectors @ (values[:, :, None] * coordinates)])


def _eigh(blocks: Floats) -> tuple[Floats, Floats]:
    """Decompose a stack of blocks. NumPy's quick algorithm can fail on many equal eigenvalues."""
    try:
        return np.linalg.eigh(blocks)
    except np.linalg.LinAlgError:
        values, vectors = zip(*(eigh(each, driver="ev") for each in blocks), strict=True)
        return np.array(values), np.array(vectors)


def _large_powers(multiply: Callable[[Floats], Floats], columns: Floats, power: float) -> Floats:
    """Return `block_powers` for one large cluster, as many columns at a time as memory allows."""
    width = max(MAX_LANCZOS_BLOCK // len(columns), 1)
    parts = np.split(columns, np.arange(width, columns.shape[1], width), axis=1)
    adjusted = np.hstack([_lanczos(multiply, part, power) for part in parts])
    return np.array([adjusted, multiply(adjusted)])


def _lanczos(multiply: Callable[[Floats], Floats], columns: Floats, power: float) -> Floats:
    """Return B^power times the columns, for one block B, by Lanczos's method.

    For each column v it builds an orthonormal basis Q of v, Bv, B^2 v and so on, and takes the
    power of the small matrix T = Q'BQ. It stops when half as many steps again change nothing.
    """
    n, k = columns.shape
    q, lengths = _normalised(columns.T)
    basis, t = np.zeros((k, 0, n)), np.zeros((k, 0, 0))
    previous = np.zeros((k, 0, 1))
    while True:
        done = basis.shape[1]
        if done > MAX_LANCZOS_STEPS:
            raise ValueError(
                f"refitting the absorbed effects without a cluster of {n:,} rows did not converge, "
                "as when weights are very uneven or levels weakly connected. Use res.wild_test."
            )
        more = min(max(done // 2, FIRST_LANCZOS_STEPS), n - done)
        require_memory(
            k * n * (done + more),
            f"Refitting the absorbed effects without a cluster of {n:,} rows",
            "Use res.wild_test.",
        )
        basis = np.concatenate([basis, np.zeros((k, more, n))], axis=1)
        t = _grown(t, (k, done + more, done + more))
        for j in range(done, done + more):
            basis[:, j] = q
            q, coordinates = _next_direction(basis[:, : j + 1], multiply(q.T).T)
            t[:, j, : j + 1] = t[:, : j + 1, j] = coordinates
            if not q.any():
                break
        first = _grown(lengths[:, None, None], (k, done + more, 1))
        current = _powers(t, first, power)[0]
        change = _energy(t, current - _grown(previous, current.shape))
        is_exhausted = done + more == n or not q.any()
        if is_exhausted or np.all(change <= LANCZOS_CONVERGED**2 * _energy(t, current)):
            return (current.swapaxes(1, 2) @ basis)[:, 0].T
        previous = current


def _next_direction(basis: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """Return each vector's direction outside its own basis, and its coordinates inside it."""
    rest = vectors[:, None, :]
    coordinates = rest @ basis.swapaxes(1, 2)
    rest = rest - coordinates @ basis
    rest -= rest @ basis.swapaxes(1, 2) @ basis  # This removes what rounding left.
    return _normalised(rest[:, 0])[0], coordinates[:, 0]


def _normalised(vectors: Floats) -> tuple[Floats, Floats]:
    """Return rows scaled to length 1, or to 0 if they are rounding error, and their lengths."""
    lengths = np.linalg.norm(vectors, axis=1)
    return vectors / np.where(lengths > LANCZOS_EXHAUSTED, lengths, np.inf)[:, None], lengths


def _energy(t: Floats, a: Floats) -> Floats:
    """Return each a'Ta: a squared length that is blind to the directions in which T is 0."""
    return abs(np.sum(a * (t @ a), axis=(1, 2)))


def _grown(array: Floats, shape: tuple[int, ...]) -> Floats:
    """Return the array padded with zeros to a larger shape."""
    grown = np.zeros(shape)
    grown[tuple(map(slice, array.shape))] = array
    return grown
