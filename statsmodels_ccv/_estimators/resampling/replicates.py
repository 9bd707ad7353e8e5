"""What the resampling estimators share: batches, progress, draws and Monte Carlo error."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from ..._sums.fixed_effects.cluster_effects import is_nuisance
from ..._sums.rows import require_memory
from ..._sums.sample import Sample, loads_on
from ..._typing import Floats, Ints, Mask
from ..._warnings import CovarianceWarning, listing
from ..options import Seed

BATCH_FLOATS = 2**20

SINGULAR = 1e-10
"""An eigenvalue below this, of part of an orthonormal design's x'x, counts as 0."""


def progress_bar(total: int, what: str, progress: bool | None) -> tqdm:
    """A bar that always shows, never shows, or with None shows after two seconds."""
    delay = 2 if progress is None else 0
    return tqdm(total=total, desc=what, delay=delay, disable=progress is False, leave=False)


def batches(total: int, floats_each: int, what: str, progress: bool | None) -> Iterator[int]:
    """Yield the sizes of batches that hold ``total`` replicates in bounded memory."""
    size = max(1, BATCH_FLOATS // max(floats_each, 1))
    with progress_bar(total, what, progress) as bar:
        for start in range(0, total, size):
            count = min(size, total - start)
            yield count
            bar.update(count)


def require_draws(n_boot: int, n_columns: int) -> None:
    what = f"Keeping n_boot={n_boot:,} draws of {n_columns:,} coefficients"
    require_memory(n_boot * n_columns, what, "Lower n_boot, or fit fewer coefficients.")


def tally(drawn: Ints, size: int, weights: Floats | None = None) -> Floats:
    """For each row of ``drawn``, how often (or with what total weight) each index appears."""
    keys = drawn + size * np.arange(len(drawn))[:, None]
    flat = np.bincount(
        keys.ravel(), None if weights is None else weights.ravel(), len(drawn) * size
    )
    return flat.reshape(len(drawn), size).astype(float, copy=False)


def resample(generator: np.random.Generator, count: int, size: int) -> Floats:
    """How often each of ``size`` clusters is drawn, with replacement, in ``count`` replicates."""
    return tally(generator.integers(size, size=(count, size)), size)


def seed_text(rng: Seed) -> str:
    return (
        "drawn from the generator given" if isinstance(rng, np.random.Generator) else f"seed {rng}"
    )


def monte_carlo_error(contributions: Floats, variances: Floats) -> Floats | None:
    """The simulation error of ``sqrt(variances)``, the mean of the rows of ``contributions``."""
    if len(contributions) < 2:
        return None
    error = contributions.std(axis=0, ddof=1) / np.sqrt(len(contributions))
    root = np.sqrt(np.maximum(variances, 0))
    return np.divide(error, 2 * root, out=np.zeros_like(error), where=root > 0)


def covariance_of(errors: Floats) -> Floats:
    centred = errors - errors.mean(axis=0)
    return centred.T @ centred / (len(errors) - 1)


def invert(grams: Floats, basis: Floats) -> tuple[Floats, Mask]:
    """Pseudo-invert a stack of Gram matrices; flag the coefficients each leaves unidentified."""
    values, vectors = np.linalg.eigh(grams)
    null = values < SINGULAR
    inverses = (vectors / np.where(null, np.inf, values)[:, None, :]) @ vectors.swapaxes(1, 2)
    lost = np.zeros((len(grams), len(basis)), dtype=bool)
    singular = null.any(axis=1)
    lost[singular] = loads_on(basis, vectors[singular] * null[singular, None, :])
    return inverses, lost


@dataclass
class Refits:
    """Solves each replicate's normal equations, and counts those that lose a coefficient."""

    basis: Floats
    lost: Ints | int = 0

    def inverses(self, grams: Floats) -> Floats:
        inverses, lost = invert(grams, self.basis)
        self.lost = self.lost + lost.sum(axis=0)
        return inverses

    def warnings(self, sample: Sample) -> tuple[Warning, ...]:
        lost = np.asarray(self.lost) * ~is_nuisance(sample) if np.any(self.lost) else np.zeros(1)
        if not lost.any():
            return ()
        names = listing(sample.names[j] for j in np.flatnonzero(lost))
        return (
            CovarianceWarning(
                f"Up to {lost.max():,} bootstrap samples held no variation in {names}, whose "
                "standard errors are therefore too small. Merge rare categories, or absorb them."
            ),
        )
