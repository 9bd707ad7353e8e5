"""The estimators' options, and the one rule for each, whichever estimator takes it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from .._thresholds.resources import (
    MAX_DIGITS,
    MAX_JOBS,
    MAX_LAGS,
    MAX_REPLICATES,
    MAX_SEED,
    MAX_SPLITS,
)
from .._warnings import listing

Seed = int | np.random.Generator


class _Rule(NamedTuple):
    """A test of an option's value, and the words that complete "it must be ..."."""

    holds: Callable[[Any], bool]
    wanted: str


def _is_flag(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not _is_flag(value)


def _count(low: int, high: int) -> _Rule:
    """Return the rule for an integer from ``low`` to ``high``."""

    def holds(value: Any) -> bool:
        return _is_number(value) and isinstance(value, Integral) and low <= int(value) <= high

    return _Rule(holds, f"an integer from {low} to {high:,}")


def _or_none(rule: _Rule, wanted: str) -> _Rule:
    return _Rule(lambda value: value is None or rule.holds(value), wanted)


def _is_kappa(value: Any) -> bool:
    """Whether this is a threshold for Menzel's bootstrap: one number, or a pair."""
    if value is None:
        return True
    pair = value if isinstance(value, tuple | list) else (value, value)
    return len(pair) == 2 and all(_is_number(k) and 0 <= k < np.inf for k in pair)


_FLAG = _Rule(_is_flag, "True or False")
_OPTIONAL_FLAG = _or_none(_FLAG, "True, False or None")
_RULES: dict[str, _Rule] = {
    "alpha": _Rule(lambda a: _is_number(a) and 0 < a < 1, "between 0 and 1, such as 0.05"),
    "cluster_fraction": _Rule(
        lambda q: _is_number(q) and 0 < q <= 1,
        "in (0, 1]: the share of the population's clusters that is in the sample",
    ),
    "unit_fraction": _Rule(
        lambda p: _is_number(p) and 0 <= p <= 1,
        "in [0, 1]: the share of a sampled cluster's units that is in the sample",
    ),
    "n_boot": _count(2, MAX_REPLICATES),
    "n_splits": _count(1, MAX_SPLITS),
    "reps": _or_none(_count(2, MAX_REPLICATES), "an integer, 2 or more"),
    "n_resamples": _count(1, MAX_REPLICATES),
    "lags": _or_none(_count(0, MAX_LAGS), "None or an integer, 0 or more"),
    "blocks": _or_none(_count(2, MAX_LAGS), "None or the number of blocks, an integer from 2"),
    "cutoff": _Rule(
        lambda km: km is None or (_is_number(km) and 0 < km < np.inf),
        "a positive number of kilometres",
    ),
    "digits": _or_none(_count(0, MAX_DIGITS), f"None or an integer from 0 to {MAX_DIGITS}"),
    "seed": _count(0, MAX_SEED),
    "jobs": _count(1, MAX_JOBS),
    "kappa": _Rule(_is_kappa, "None, a non-negative number, or a pair of them (rows, columns)"),
    "bias_correction": _FLAG,
    "drop_singletons": _FLAG,
    "pair_effects": _FLAG,
    "psd_fix": _FLAG,
    "repeat_sampling_term": _FLAG,
    "use_correction": _Rule(  # As in statsmodels, any other value but text is read as a flag.
        lambda value: not isinstance(value, str) or value == "clusters",
        "True, False, or 'clusters' for G/(G - 1) alone",
    ),
    "progress": _OPTIONAL_FLAG,
    "use_t": _OPTIONAL_FLAG,
}


def check(name: str, value: Any, choices: Sequence[str] = ()) -> None:
    """Raise unless ``value`` is valid for the option ``name``."""
    if choices and not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name}={value!r} is not valid: use one of {listing(choices)}.")
    if name in _RULES and not _RULES[name].holds(value):
        raise ValueError(f"{name}={value!r} is not valid: it must be {_RULES[name].wanted}.")


def requirement(name: str) -> str | None:
    """The words that complete "it must be ..." for an option, or None if it has no rule."""
    return _RULES[name].wanted if name in _RULES else None


def one_of(*choices: str) -> Any:
    """Declare a field that takes one of ``choices``, by default the first."""
    return field(default=choices[0], metadata={"choices": choices})


@dataclass(frozen=True)
class Options:
    """The base of each estimator's options. Every field is checked by the rule of its name."""

    def __post_init__(self) -> None:
        for option in fields(self):
            check(option.name, getattr(self, option.name), option.metadata.get("choices", ()))


@dataclass(frozen=True)
class RandomOptions(Options):
    """The options of a method that draws random numbers."""

    rng: Seed = 0
    """Always given: the caller draws a seed when the user does not."""
    progress: bool | None = None
    """Whether to show a progress bar. With None, only a slow run shows one."""

    @property
    def seed(self) -> int | None:
        """The seed to report, or None if a generator was given."""
        return self.rng if isinstance(self.rng, int) else None


@dataclass(frozen=True)
class BootstrapOptions(RandomOptions):
    """The options of a bootstrap with ``n_boot`` replicates."""

    n_boot: int = 999
