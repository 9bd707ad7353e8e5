"""Checking the names of covariance types and options, and settling the seed."""

from __future__ import annotations

import secrets
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np

from .._estimators import COV_TYPES
from .._estimators.options import Seed
from .._thresholds.inference import SEED_LIMIT
from .._thresholds.inputs import LEGACY_SEED_BOUND, MISSPELT_KEYWORD_SIMILARITY, SEED_BITS
from .._typing import Keywords, RandomState
from .._warnings import InputWarning, listing, warn
from .alignment import did_you_mean

_HAC = ["maxlags", "kernel", "weights_func", "use_correction", "use_t"]
DELEGATED_OPTIONS = {
    "nonrobust": ["use_t"],
    "fixed scale": ["scale", "use_t"],
    **{f"HC{i}": ["use_t"] for i in range(4)},
    "HAC": _HAC,
    "hac-panel": ["groups", "time", "df_correction", *_HAC],
    "hac-groupsum": ["time", "df_correction", *_HAC],
}
"""The types that statsmodels itself computes for a model in memory, and their options."""

TYPE_NAMES = list(dict.fromkeys([*DELEGATED_OPTIONS, *COV_TYPES]))
_SPELLINGS = {name.lower(): name for name in TYPE_NAMES} | {
    "fixed_scale": "fixed scale",
    "nw-panel": "hac-panel",
    "nw-groupsum": "hac-groupsum",
}
_CLUSTER_WORDS = ["groups", "cluster", "clusters", "cluster_by", "clustervar", "vcov", "vce"]
"""What other packages call ``groups``."""
_DRAW_WORDS = ["reps", "nreps", "n_reps", "replications", "B", "n_boot", "n_resamples"]
"""Names for the number of random draws: other packages', and our own two."""
_PASSED_IN_VAIN = ("use_correction", "df_correction", "time")
"""The options that working programs put outside ``cov_kwds``, which draw only a warning."""
TOLERATED = (*_PASSED_IN_VAIN, "cov_kwargs")
"""The misplaced keywords that `refuse_misplaced` may let pass, having said all there is to say."""


def without_reported(options: Keywords) -> dict[str, Any]:
    """The options without the entries that a result's ``cov_kwds`` only reports.

    So one result's ``cov_kwds`` can be passed to another fit. Options that come gathered under the
    key ``cov_kwds``, as ``fit`` takes them, join the others.
    """
    options = dict(options)
    if isinstance(options.get("cov_kwds"), Mapping):
        gathered = options.pop("cov_kwds")
        if twice := gathered.keys() & options.keys():
            raise TypeError(f"{listing(twice)} is given both in cov_kwds and beside it: keep one.")
        options |= gathered
    return {key: value for key, value in options.items() if key not in ("description", "adjust_df")}


def without_use_t(options: Keywords, use_t: bool | None) -> tuple[Keywords, bool | None]:
    """The other options, and ``use_t``: the argument if it was given, or else the option."""
    rest = without_reported(options)
    among_options = rest.pop("use_t", None)
    return rest, among_options if use_t is None else use_t


def fit_options(
    cov_type: str, cov_kwds: Keywords | None, use_t: bool | None
) -> tuple[Keywords, bool | None]:
    """The covariance's options and ``use_t``, from the three arguments of ``fit``."""
    if not isinstance(cov_kwds, Mapping | None):
        raise TypeError(f"cov_kwds must be a dict, such as {{'groups': ...}}, not {cov_kwds!r}.")
    options, use_t = without_use_t(cov_kwds or {}, use_t)
    if type_name(cov_type) == "nonrobust" and options:
        raise ValueError(
            f"cov_kwds has {listing(options)}, but no cov_type was given to use it. Add "
            "cov_type='cluster', or another type."
        )
    return options, use_t


def type_name(cov_type: object) -> str:
    """The usual spelling of a covariance type."""
    if not isinstance(cov_type, str):
        raise TypeError(f"cov_type={cov_type!r} must be the name of a type, such as 'ccv'.")
    if cov_type.lower() not in _SPELLINGS:
        raise ValueError(
            f"cov_type={cov_type!r} is not recognized.{did_you_mean(cov_type, TYPE_NAMES)} The "
            f"types are {listing(TYPE_NAMES, most=len(TYPE_NAMES))}."
        )
    return _SPELLINGS[cov_type.lower()]


def type_names(cov_types: str | Sequence[str] | None) -> list[str] | None:
    """The usual spellings of one or several types, each once. None stays None."""
    if cov_types is None:
        return None
    names = [cov_types] if isinstance(cov_types, str) else list(cov_types)
    if not names:
        raise ValueError("cov_types is empty: name at least one type, or leave it out.")
    return list(dict.fromkeys(map(type_name, names)))


def option_names(name: str) -> list[str]:
    """The options that a covariance type takes."""
    if name in DELEGATED_OPTIONS:
        return list(DELEGATED_OPTIONS[name])
    return COV_TYPES[name].option_names


def require_known(options: Collection[str], valid: Collection[str], owner: str) -> None:
    """Refuse an option that ``owner``, a type or a method, does not take."""
    for option in options:
        if option not in valid:
            raise ValueError(
                f"{option!r} is not an option of {owner}.{_suggestion(option, valid)} The valid "
                f"options are {listing(valid, most=len(valid))}."
            )


def _suggestion(option: str, valid: Collection[str]) -> str:
    """A sentence that suggests the valid option that was meant, or an empty string."""
    if option in _DRAW_WORDS:
        counts = " or ".join(repr(each) for each in valid if each in _DRAW_WORDS)
        return f" Did you mean {counts}?" if counts else ""
    return did_you_mean("groups" if option in _CLUSTER_WORDS else option, valid)


def refuse_misplaced(keywords: Keywords, where: str) -> None:
    """Catch keywords that statsmodels would drop, leaving the errors silently unclustered."""
    for keyword, value in keywords.items():
        if keyword == "cov_kwargs" and not value:  # statsmodels 0.14's linear_reset passes this.
            continue
        if keyword in ("absorb", "drop_singletons"):
            raise TypeError(
                f"{keyword}= belongs to the model, and only ols, wls, iv2sls, poisson, logit, "
                "probit and glm take it. For other models, write the effects in the formula as "
                "C(...); for a negative binomial, glm has that family."
            )
        if keyword in _PASSED_IN_VAIN:
            warn(InputWarning(f"{where} ignores {keyword}=. To use it, put it in cov_kwds."))
        elif is_about_covariance(keyword):
            raise TypeError(
                f"{where} does not take {keyword}=. Name the type and put its options in "
                "cov_kwds: fit(cov_type='cluster', cov_kwds={'groups': ...})."
            )


@lru_cache(maxsize=256)
def is_about_covariance(keyword: str) -> bool:
    """Whether a keyword is some type's option, or looks like a way to ask for clustering."""
    options = {option for name in COV_TYPES for option in option_names(name)} - {"method"}
    words = [*_CLUSTER_WORDS, "cov_type", "cov_kwds", "cov_kwargs"]
    similar = get_close_matches(keyword, words, cutoff=MISSPELT_KEYWORD_SIMILARITY)
    return keyword in options or bool(similar)


def whole_seed(rng: RandomState) -> int:
    """An integer seed, which can be printed and used again. A generator gives one of its draws."""
    seed = settle_seed(rng)
    return seed if isinstance(seed, int) else int(seed.integers(SEED_LIMIT))


def settle_seed(rng: RandomState) -> Seed:
    """Turn SciPy's ``rng`` argument into a seed or a generator. None draws a fresh seed."""
    if rng is None:
        return secrets.randbits(SEED_BITS)
    if isinstance(rng, np.random.RandomState):
        return int(rng.randint(LEGACY_SEED_BOUND))
    if not isinstance(rng, bool):
        if isinstance(rng, Integral) and int(rng) >= 0:
            return int(rng)
        with suppress(TypeError, ValueError):
            return np.random.default_rng(rng)
    raise ValueError(
        f"rng={rng!r} is not valid: use None, a non-negative integer or a numpy.random.Generator."
    )
