"""The package's warnings, and the one function that issues them."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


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


def warn(warning: Warning) -> None:
    """Issue a warning that points at the first line outside this package and statsmodels."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence warnings while computing, for later, something that nobody has asked for yet."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote names or labels for a message, leaving off the end of a long list."""
    quoted = [repr(item) if type(item) is str else str(item) for item in items]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
