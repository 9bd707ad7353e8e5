"""The covariance that a result was given, and what later calls on it inherit."""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np

from .._fits.fit import Groups
from .._inputs.keywords import option_names, settle_seed
from .._typing import Keywords
from .infer import Inference

_STUDY = ("groups", "treatment", "units", "time", "cluster_fraction", "unit_fraction")
"""The options that describe the study, not the method."""

_AMBIGUOUS = {"method", "use_correction", "df_correction"}
"""The options that mean other things to other types."""


@dataclass(frozen=True)
class CovarianceSpec:
    cov_type: str
    options: Keywords
    inference: Inference | None = None
    """None if it was statsmodels that computed the covariance."""

    def groups_or(self, given: Groups | None) -> Groups | None:
        return self.options.get("groups") if given is None else given

    def with_study(self, name: str, given: Keywords) -> Keywords:
        """Options with no ``groups`` take the fit's, and its description of the study with them."""
        valid = option_names(name)
        if "groups" not in valid or given.get("groups") is not None:
            return given
        study = {key: self.options[key] for key in _STUDY if key in valid and key in self.options}
        return study | {key: value for key, value in given.items() if key != "groups"}

    def with_one_seed(self, given: Keywords) -> dict[str, object]:
        """The fit's options under those given, with one seed for all the types of a table."""
        options = {**self.options, **given}
        seed = settle_seed(options.get("rng"))
        if "rng" in given and isinstance(seed, np.random.Generator):
            seed = int(seed.integers(2**32))
        return options | {"rng": seed}

    def for_type(self, name: str, options: Keywords, given: Keywords) -> dict[str, object]:
        """Those of a table's ``options`` that one type takes, ``groups`` aside."""
        valid = set(option_names(name)) - {"groups"}
        if name != self.cov_type:
            valid -= _AMBIGUOUS - given.keys()
        taken = {key: options[key] for key in valid & options.keys()}
        return taken | ({"rng": copy.deepcopy(taken["rng"])} if "rng" in taken else {})
