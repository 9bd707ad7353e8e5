"""Sharing one reading of the data between computations that do not depend on each other.

A job is a function that asks for sums, through `ask`. Inside `in_one_pass`, a sum that is not yet
known stops its job. Once every job has stopped, one reading gives all the sums that they wait for,
and each job is run again from its start, now getting further. So a job must not change anything
before its last sum.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

Serve = Callable[[list[Any]], Sequence[Any]]
"""Reads the data once, and answers a list of requests."""


class _Waiting(BaseException):
    """Stops a job that needs a sum. It is no Exception, so that no handler of errors catches it."""


@dataclass
class _Batch:
    """The requests of the jobs in one call of `in_one_pass`, by their keys."""

    answers: dict[Hashable, Any] = field(default_factory=dict)
    waiting: dict[Hashable, tuple[Serve, Any]] = field(default_factory=dict)
    """The requests that the next reading will answer."""
    last_read: set[Hashable] = field(default_factory=set)
    """The keys that the last reading answered."""
    collected: set[Hashable] = field(default_factory=set)
    """The keys whose answers a job has come back for."""
    abandoned: bool = False
    """Whether batching was given up, so that each request now reads the data for itself."""

    def read(self) -> None:
        """Answer the waiting requests in one reading."""
        if self.last_read and self.last_read.isdisjoint(self.collected):
            self.abandoned = True  # The keys differ from run to run, so no job would ever finish.
        if self.waiting and not self.abandoned:
            servers, requests = zip(*self.waiting.values(), strict=True)
            serve = servers[0]  # The jobs all read one model's rows.
            self.answers.update(zip(self.waiting, serve(list(requests)), strict=True))
            self.last_read = set(self.waiting)
        self.waiting.clear()


_BATCH: ContextVar[_Batch | None] = ContextVar("batch", default=None)
"""The batch under way. Each thread has its own."""


def in_one_pass(*jobs: Callable[[], Any]) -> list[Any]:
    """The jobs' results, in only as many readings as the job that needs the most."""
    results: dict[int, Any] = {}

    def run_unfinished() -> bool:
        for index, job in enumerate(jobs):
            if index not in results:
                with suppress(_Waiting):
                    results[index] = job()
        return len(results) == len(jobs)

    if _BATCH.get() is None:
        batch = _Batch()
        token = _BATCH.set(batch)
        try:
            while not run_unfinished():
                batch.read()
        finally:
            _BATCH.reset(token)
    elif not run_unfinished():
        raise _Waiting  # This call is inside a job, and the outermost call does the reading.
    return [results[index] for index in range(len(jobs))]


def ask(make_key: Callable[[], Hashable], request: object, serve: Serve) -> Any:
    """The answer to a request: at once outside `in_one_pass`, and inside it once it has been read.

    ``make_key()`` must give the same key each time that a job is run again.
    """
    batch = _BATCH.get()
    if batch is None or batch.abandoned:
        return serve([request])[0]
    key = make_key()
    if key not in batch.answers:
        batch.waiting[key] = serve, request
        raise _Waiting
    batch.collected.add(key)
    return copy.deepcopy(batch.answers[key])  # The job may change it, and then be run again.
