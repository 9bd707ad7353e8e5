"""The package's warnings, and the one function that issues them.

Python's warning filters belong to the whole process, so changing them for a moment races between
threads and can silence a user's warnings for good. We leave them alone, and hold our own warnings
back with a context variable, which each thread has to itself.
"""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from ._thresholds.display import MOST_LISTED


class ClusterWarning(UserWarning):
    """Base class of every warning of this package."""


class FewClustersWarning(ClusterWarning):
    """There are too few clusters, or too few treated ones, for the method to be reliable."""


class CovarianceWarning(ClusterWarning):
    """A covariance had to be repaired, or cannot support the test or interval asked of it."""


class CollinearityWarning(ClusterWarning):
    """Some coefficients are not identified."""


class InputWarning(ClusterWarning):
    """The data were used as given, but may not be what was meant."""


for _category in (ClusterWarning, *ClusterWarning.__subclasses__()):
    _category.__module__ = __package__  # Saved results hold warnings, by their public names.

_LIBRARIES = {"statsmodels_ccv", "statsmodels", "functools"}
"""The packages whose lines a warning does not point at."""

_held_back: ContextVar[list[Warning] | None] = ContextVar("held_back", default=None)
"""Inside `quietly`, the list that receives our warnings in place of the user."""


def warn(warning: Warning) -> None:
    """Issue a warning that points at the first line outside this package and statsmodels."""
    held_back = _held_back.get()
    if held_back is not None:
        held_back.append(warning)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def quietly() -> Iterator[list[Warning]]:
    """Hold back our warnings in this thread, and give the list that collects them.

    It is for computing something that nobody has asked for yet. NumPy's floating-point warnings
    are off too, but those of any other library still show.
    """
    held_back: list[Warning] = []
    token = _held_back.set(held_back)
    try:
        with np.errstate(all="ignore"):
            yield held_back
    finally:
        _held_back.reset(token)


def is_quiet() -> bool:
    """Whether this thread is inside `quietly`."""
    return _held_back.get() is not None


def listing(items: Iterable[object], most: int = MOST_LISTED) -> str:
    """Quote names or labels for a message, leaving off the end of a long list."""
    quoted = [repr(item) if type(item) is str else str(item) for item in items]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
