"""The kinds of note that a report sets out in a way of their own.

A note is a sentence to print beneath a table, and most are plain strings. Those here are strings
too, whose class tells a report what to do with them, so that it never has to read their words.
"""

from __future__ import annotations

from typing import Any, SupportsIndex

from .._saved import Saved


class Note(str):
    """A note of a special kind, which it keeps when copied, saved or carried by a warning."""

    _arguments: tuple[str, ...]
    """What it was made from."""

    def __str__(self) -> str:
        return self  # Otherwise str(warning) would give a plain copy of the warning's message.

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return NoteLoader(), (_SAVED_NAMES[type(self)], *self._arguments)


class Assumption(Note):
    """Something that the data cannot tell. A report joins all such clauses into one sentence."""

    clause: str

    def __new__(cls, clause: str) -> Assumption:
        note = super().__new__(cls, f"Assumed: {clause}.")
        note.clause = clause
        note._arguments = (clause,)
        return note


class AboutType(Note):
    """A sentence that opens with a covariance type's name, so a table need not label it."""

    cov_type: str

    def __new__(cls, cov_type: str, rest: str) -> AboutType:
        note = super().__new__(cls, f"{cov_type} {rest}")
        note.cov_type = cov_type
        note._arguments = (cov_type, rest)
        return note


class Aside(AboutType):
    """A minor remark on a type, which a table of types leaves to its last note."""


_KINDS: dict[str, type[Note]] = {"Assumption": Assumption, "AboutType": AboutType, "Aside": Aside}
"""Each kind by its name in saved results, which must stay as it is."""

_SAVED_NAMES = {kind: name for name, kind in _KINDS.items()}


class NoteLoader(Saved):
    """Rebuilds a saved note. `Saved` makes a blank object and fills it, which a string forbids."""

    def __call__(self, kind: str, *arguments: str) -> Note:
        return _KINDS[kind](*arguments)
