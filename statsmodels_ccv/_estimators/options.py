"""Frozen options, each validated in one place whichever type takes it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._warnings import listing

MAX_REPLICATES = 10_000_000
MAX_SPLITS = 100_000

Seed = int | np.random.Generator
_Rule = tuple[Callable[[Any], bool], str]


def _is_flag(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not _is_flag(value)


def _count(low: int, high: int) -> _Rule:
    def holds(value: Any) -> bool:
        return _is_number(value) and isinstance(value, Integral) and low <= int(value) <= high

    return holds, f"an integer from {low} to {high:,}"


def _is_kappa(value: Any) -> bool:
    pair = value if isinstance(value, tuple | list) else (value, value)
    return value is None or (
        len(pair) == 2 and all(_is_number(k) and 0 <= k < np.inf for k in pair)
    )


_FLAG: _Rule = (_is_flag, "True or False")
_OPTIONAL_FLAG: _Rule = (lambda value: value is None or _is_flag(value), "True, False or None")
_RULES: dict[str, _Rule] = {
    "alpha": (lambda a: _is_number(a) and 0 < a < 1, "between 0 and 1, such as 0.05"),
    "cluster_fraction": (
        lambda q: _is_number(q) and 0 < q <= 1,
        "in (0, 1]: the share of the population's clusters that is in the sample",
    ),
    "unit_fraction": (
        lambda p: _is_number(p) and 0 <= p <= 1,
        "in [0, 1]: the share of a sampled cluster's units that is in the sample",
    ),
    "n_boot": _count(2, MAX_REPLICATES),
    "n_splits": _count(1, MAX_SPLITS),
    "reps": (
        lambda reps: reps is None or _count(2, MAX_REPLICATES)[0](reps),
        "an integer, 2 or more",
    ),
    "n_resamples": _count(1, MAX_REPLICATES),
    "lags": (
        lambda lags: lags is None or _count(0, 2**31)[0](lags),
        "None or an integer, 0 or more",
    ),
    "digits": (
        lambda digits: digits is None or _count(0, 15)[0](digits),
        "None or an integer from 0 to 15",
    ),
    "seed": _count(0, 2**63),
    "jobs": _count(1, 1024),
    "kappa": (_is_kappa, "None, a non-negative number, or a pair of them (rows, columns)"),
    "bias_correction": _FLAG,
    "drop_singletons": _FLAG,
    "pair_effects": _FLAG,
    "psd_fix": _FLAG,
    "repeat_sampling_term": _FLAG,
    "progress": _OPTIONAL_FLAG,
    "use_t": _OPTIONAL_FLAG,
}


def check(name: str, value: Any, choices: Sequence[str] = ()) -> None:
    """Raise unless ``value`` is valid for the option ``name``."""
    if choices and not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name}={value!r} is not valid: use one of {listing(choices)}.")
    if name in _RULES and not _RULES[name][0](value):
        raise ValueError(f"{name}={value!r} is not valid: it must be {_RULES[name][1]}.")


def one_of(*choices: str) -> Any:
    """A field that takes one of ``choices``, by default the first."""
    return field(default=choices[0], metadata={"choices": choices})


@dataclass(frozen=True)
class Options:
    """Base of each estimator's options."""

    def __post_init__(self) -> None:
        for option in fields(self):
            check(option.name, getattr(self, option.name), option.metadata.get("choices", ()))


@dataclass(frozen=True)
class RandomOptions(Options):
    rng: Seed = 0
    """Always given: the caller draws a seed when the user does not."""
    progress: bool | None = None

    @property
    def seed(self) -> int | None:
        """None if a generator was given."""
        return self.rng if isinstance(self.rng, int) else None


@dataclass(frozen=True)
class BootstrapOptions(RandomOptions):
    n_boot: int = 999
