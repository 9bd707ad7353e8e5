"""Running replicates in parallel, and summarising them with their Monte Carlo error."""

from __future__ import annotations

import multiprocessing
import os
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from .._estimators.options import Options
from .._estimators.resampling.replicates import progress_bar
from .._warnings import quietly

Replicate = Callable[[Any, np.random.Generator], Mapping[Any, float]]
"""A function that draws one sample of a design, and returns its figures by name."""

Figure = tuple[float, float]
"""A value and its Monte Carlo error."""

N_SEEDS = 2**32
"""A replicate that needs a seed of its own draws one below this."""

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_REPLICATES_PER_TASK = 10
"""Enough to outweigh the cost of sending a task to a worker. It changes no figure."""

_worker_replicate: Replicate
"""In a worker process, the function to run. It may hold a population, so it is sent only once."""


@dataclass(frozen=True)
class Run(Options):
    """How a study is run: the arguments that every table takes."""

    reps: int | None = None
    seed: int = 0
    jobs: int = 1
    progress: bool | None = None

    def simulate(
        self, replicate: Replicate, designs: Mapping[Any, int], only: Collection[Hashable] = ()
    ) -> dict[Any, pd.DataFrame]:
        """Each design's replicates, a row each. ``designs`` gives their default numbers.

        A replicate's stream depends only on the seed, the design and its own number, so
        running ``only`` some designs changes none of their figures.
        """
        tasks = []
        for position, (design, default) in enumerate(designs.items()):
            if only and design not in only:
                continue
            seeds = [(self.seed, position, i) for i in range(self.reps or default)]
            for start in range(0, len(seeds), _REPLICATES_PER_TASK):
                tasks.append((design, seeds[start : start + _REPLICATES_PER_TASK]))
        total = sum(len(seeds) for _, seeds in tasks)
        rows: dict[Hashable, list[Any]] = {design: [] for design in designs}
        with progress_bar(total, "replicates", self.progress) as bar:
            for (design, _), done in zip(tasks, self._map(replicate, tasks), strict=True):
                rows[design] += done
                bar.update(len(done))
        return {design: pd.DataFrame(each) for design, each in rows.items() if each}

    def _map(self, replicate: Replicate, tasks: list[Any]) -> Iterator[list[Any]]:
        """The replicates of each task in order, from this process or from ``jobs`` workers."""
        if self.jobs == 1:
            yield from (_run(replicate, task) for task in tasks)
            return
        pool = ProcessPoolExecutor(
            self.jobs, multiprocessing.get_context("spawn"), _install, (replicate,)
        )
        try:
            with _one_thread_each():
                results = pool.map(_run_in_worker, tasks)
            yield from results
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def _one_thread_each() -> Iterator[None]:
    """Workers started here keep to one thread, so that they do not compete for the cores."""
    unset = [name for name in _THREADS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        yield
    finally:
        for name in unset:
            del os.environ[name]


def _install(replicate: Replicate) -> None:
    global _worker_replicate
    _worker_replicate = replicate


def _run_in_worker(task: tuple[Any, list[Any]]) -> list[Any]:
    return _run(_worker_replicate, task)


def _run(replicate: Replicate, task: tuple[Any, list[Any]]) -> list[Any]:
    """The replicates of one task, which is a design and a seed for each."""
    design, seeds = task
    with quietly():
        return [replicate(design, np.random.default_rng(seed)) for seed in seeds]


def mean(values: Any) -> Figure:
    """The mean over replicates, and its standard error."""
    return float(np.mean(values)), float(np.std(values, ddof=1) / np.sqrt(len(values)))


def rate(events: Any) -> Figure:
    """The share of replicates in which an event happened.

    Its error is Agresti and Coull's, which is not 0 when every replicate agrees.
    """
    adjusted = (np.sum(events) + 2) / (len(events) + 4)
    return float(np.mean(events)), float(np.sqrt(adjusted * (1 - adjusted) / (len(events) + 4)))


def spread(values: Any) -> Figure:
    """The standard deviation over replicates, and its error by the delta method."""
    variance, error = mean((values - np.mean(values)) ** 2 * len(values) / (len(values) - 1))
    return np.sqrt(variance), error / (2 * np.sqrt(variance))


def ratio_to_spread(errors: Any, estimates: Any) -> Figure:
    """The mean standard error over the spread of the estimates, by the delta method."""
    squares = (estimates - np.mean(estimates)) ** 2
    value = np.mean(errors) / np.std(estimates, ddof=1)
    return value, value * mean(errors / np.mean(errors) - squares / np.mean(squares) / 2)[1]


def table(
    rows: list[tuple[Any, ...]], labels: list[str], title: str, notes: list[str]
) -> pd.DataFrame:
    """Rows of (*labels, quantity, figure, published) as a tidy frame."""
    flat = [(*keys, *figure, published) for *keys, figure, published in rows]
    frame = pd.DataFrame(flat, columns=[*labels, "quantity", "ours", "mc_error", "published"])
    frame = frame.astype({"published": float}).assign(data="simulated")
    frame.attrs.update(title=title, notes=notes)
    return frame


def chosen_designs(names: Collection[str], pattern: str | None, examples: str) -> list[str]:
    """The names that match a pattern, or all if there is none. An error suggests ``examples``."""
    chosen = [name for name in names if pattern is None or fnmatchcase(name, pattern)]
    if not chosen:
        raise ValueError(f"designs={pattern!r} matches no design. Try {examples}.")
    return chosen
