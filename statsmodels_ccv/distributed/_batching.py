"""Sharing one reading of the data between computations that do not depend on each other.

Rows in memory are simply read again. A source that is costly to read instead puts its sums off:
the computation stops there, and starts anew once all that are waiting have been served together.
So a computation that is given to `in_one_pass` must not change anything before its last sum.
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
    """Not an error, so no handler of errors may catch it."""


@dataclass
class _Plan:
    answers: dict[Hashable, Any] = field(default_factory=dict)
    waiting: dict[Hashable, tuple[Serve, Any]] = field(default_factory=dict)
    fresh: set[Hashable] = field(default_factory=set)
    """The last reading's keys, and those of them that have not been asked for again."""
    unclaimed: set[Hashable] = field(default_factory=set)
    patient: bool = True

    def read(self) -> None:
        # Answers that nobody came back for mean that requests do not repeat. Waiting would not end.
        self.patient &= not self.fresh or self.fresh != self.unclaimed
        if self.waiting and self.patient:
            servers, requests = zip(*self.waiting.values(), strict=True)
            self.answers.update(zip(self.waiting, servers[0](list(requests)), strict=True))
            self.fresh, self.unclaimed = set(self.waiting), set(self.waiting)
        self.waiting.clear()


_PLAN: ContextVar[_Plan | None] = ContextVar("plan", default=None)


def in_one_pass(*jobs: Callable[[], Any]) -> list[Any]:
    """The jobs' results, in as many readings as the one that needs most."""
    done: dict[int, Any] = {}

    def attempt() -> bool:
        for index, job in enumerate(jobs):
            with suppress(_Waiting):
                done[index] = done[index] if index in done else job()
        return len(done) == len(jobs)

    if _PLAN.get() is None:
        token = _PLAN.set(plan := _Plan())
        try:
            while not attempt():
                plan.read()
        finally:
            _PLAN.reset(token)
    elif not attempt():
        raise _Waiting
    return [done[index] for index in range(len(jobs))]


def ask(key: Callable[[], Hashable], request: object, serve: Serve) -> Any:
    """For a costly source: the answer to a request, whose ``key`` is the same each time."""
    plan = _PLAN.get()
    if plan is None or not plan.patient:
        return serve([request])[0]
    known = key()
    if known not in plan.answers:
        plan.waiting[known] = serve, request
        raise _Waiting
    plan.unclaimed.discard(known)
    return copy.deepcopy(plan.answers[known])
