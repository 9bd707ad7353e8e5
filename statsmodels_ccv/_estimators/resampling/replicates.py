"""What the resampling estimators share: batches, progress, draws and Monte Carlo error."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from tqdm import tqdm

from ..._sums.fixed_effects.cluster_effects import is_nuisance
from ..._sums.rows import require_memory
from ..._sums.sample import Sample, loads_on
from ..._thresholds.resources import BATCH_FLOATS, PROGRESS_DELAY
from ..._thresholds.rounding import SINGULAR
from ..._typing import Floats, Ints, Mask
from ..._warnings import CovarianceWarning, listing
from ..options import Seed


def progress_bar(total: int, what: str, progress: bool | None) -> tqdm:
    """Return a bar that always shows, never shows, or with None shows if the work is slow."""
    delay = PROGRESS_DELAY if progress is None else 0
    return tqdm(total=total, desc=what, delay=delay, disable=progress is False, leave=False)


def batches(total: int, floats_each: int, what: str, progress: bool | None) -> Iterator[int]:
    """Yield the sizes of batches that hold ``total`` replicates in bounded memory.

    ``floats_each`` is the memory that one replicate needs, and ``what`` labels the progress bar.
    """
    size = max(1, BATCH_FLOATS // max(floats_each, 1))
    with progress_bar(total, what, progress) as bar:
        for start in range(0, total, size):
            count = min(size, total - start)
            yield count
            bar.update(count)


def require_draws(n_boot: int, n_columns: int) -> None:
    """Refuse a bootstrap whose draws would not fit in memory."""
    what = f"Keeping n_boot={n_boot:,} draws of {n_columns:,} coefficients"
    require_memory(n_boot * n_columns, what, "Lower n_boot, or fit fewer coefficients.")


def tally(drawn: Ints, size: int, weights: Floats | None = None) -> Floats:
    """Count how often, or with what total weight, each index appears in each row of ``drawn``."""
    keys = drawn + size * np.arange(len(drawn))[:, None]
    flat = np.bincount(
        keys.ravel(), None if weights is None else weights.ravel(), len(drawn) * size
    )
    return flat.reshape(len(drawn), size).astype(float, copy=False)


def resample(generator: np.random.Generator, count: int, size: int) -> Floats:
    """Draw ``size`` clusters with replacement, ``count`` times. Return how often each is drawn."""
    return tally(generator.integers(size, size=(count, size)), size)


def seed_text(rng: Seed) -> str:
    """Say where the random numbers came from, for a note."""
    if isinstance(rng, np.random.Generator):
        return "drawn from the generator given"
    return f"seed {rng}"


def monte_carlo_error(contributions: Floats, variances: Floats) -> Floats | None:
    """Return the simulation error of each standard error, by the delta method.

    ``variances`` is taken to be the mean of the rows of ``contributions``, one for each replicate.
    """
    if len(contributions) < 2:
        return None
    error = contributions.std(axis=0, ddof=1) / np.sqrt(len(contributions))
    root = np.sqrt(np.maximum(variances, 0))
    return np.divide(error, 2 * root, out=np.zeros_like(error), where=root > 0)


def covariance_of(errors: Floats) -> Floats:
    """Return the sample covariance of replicates, which are the rows of ``errors``."""
    centred = errors - errors.mean(axis=0)
    return centred.T @ centred / (len(errors) - 1)


def invert(grams: Floats, basis: Floats) -> tuple[Floats, Mask]:
    """Pseudo-invert a stack of Gram matrices; flag the coefficients each leaves unidentified."""
    values, vectors = np.linalg.eigh(grams)
    null = values < SINGULAR
    inverses = (vectors / np.where(null, np.inf, values)[:, None, :]) @ vectors.swapaxes(1, 2)
    nonestimable = np.zeros((len(grams), len(basis)), dtype=bool)
    singular = null.any(axis=1)
    nonestimable[singular] = loads_on(basis, vectors[singular] * null[singular, None, :])
    return inverses, nonestimable


@dataclass
class Refits:
    """Solves replicates' normal equations, and counts those that do not identify a coefficient."""

    basis: Floats
    n_failures: Ints = field(init=False)
    """For each coefficient, the number of replicates so far that did not identify it."""

    def __post_init__(self) -> None:
        self.n_failures = np.zeros(len(self.basis), dtype=int)

    def inverses(self, grams: Floats) -> Floats:
        """Pseudo-invert a batch of replicates' Gram matrices, and count their failures."""
        inverses, nonestimable = invert(grams, self.basis)
        self.n_failures += nonestimable.sum(axis=0)
        return inverses

    def warnings(self, sample: Sample) -> tuple[Warning, ...]:
        """Warn of coefficients that replicates did not identify, other than clusters' dummies."""
        if not self.n_failures.any():
            return ()
        failures = np.where(is_nuisance(sample), 0, self.n_failures)
        if not failures.any():
            return ()
        names = listing(sample.names[j] for j in np.flatnonzero(failures))
        message = (
            f"Up to {failures.max():,} bootstrap samples held no variation in {names}, whose "
            "standard errors are therefore too small. Merge rare categories, or pass their column "
            "as absorb=."
        )
        return (CovarianceWarning(message),)
