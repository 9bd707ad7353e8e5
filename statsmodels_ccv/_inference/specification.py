"""The covariance that a result was given, and what later calls on it inherit."""

from __future__ import annotations

import copy
from dataclasses import dataclass

from .._estimators import COV_TYPES
from .._fits.fit import Groups
from .._inputs.keywords import option_names, settle_seed, whole_seed
from .._typing import Keywords
from .infer import Inference, label_of

_STUDY = ("groups", "treatment", "units", "time", "cluster_fraction", "unit_fraction")
"""The options that describe the study, not the method."""

_AMBIGUOUS = {"method", "use_correction", "df_correction"}
"""The options that mean other things to other types."""


@dataclass(frozen=True)
class CovarianceSpec:
    """The type and the options of a result's covariance."""

    cov_type: str
    options: Keywords
    inference: Inference | None = None
    """None if it was statsmodels that computed the covariance."""
    conventions: tuple[str, ...] = ()
    """Notes on where the result follows statsmodels, and so differs from a table of its type."""

    @property
    def label(self) -> str:
        """The heading of the result's own standard errors in a table."""
        return self.inference.label if self.inference else label_of(self.cov_type, self.options)

    def groups_or(self, given: Groups | None) -> Groups | None:
        """The clusters that a call was given, or else the fit's."""
        return self.options.get("groups") if given is None else given

    def with_study(self, name: str, given: Keywords) -> Keywords:
        """A new type's options, with the fit's clusters and study if they name no ``groups``.

        Likewise Conley's standard errors keep the fit's coordinates.
        """
        valid = option_names(name)
        if "coordinates" in valid and given.get("coordinates") is None:
            return {**given, "coordinates": self.options.get("coordinates")}
        if "groups" not in valid or given.get("groups") is not None:
            return given
        study = {key: self.options[key] for key in _STUDY if key in valid and key in self.options}
        return study | {key: value for key, value in given.items() if key != "groups"}

    def with_one_seed(self, given: Keywords) -> dict[str, object]:
        """A table's options: those given, then the fit's, with one seed for all of its types."""
        options = {**self.options, **given}
        seed = whole_seed(given["rng"]) if "rng" in given else settle_seed(options.get("rng"))
        return options | {"rng": seed}

    def for_type(self, name: str, options: Keywords, given: Keywords) -> dict[str, object]:
        """Those of a table's ``options`` that one type takes, ``groups`` aside.

        A type keeps its small-sample factor whatever the fit did, so its name means one number.
        """
        not_inherited = set() if name == self.cov_type else set(_AMBIGUOUS)
        if name in COV_TYPES:
            not_inherited |= {"use_correction", "correction"}
        if (name == "conley") != (self.cov_type == "conley"):
            not_inherited.add("kernel")  # One is over distance, and the other over time.
        valid = set(option_names(name)) - {"groups"} - (not_inherited - given.keys())
        taken = {key: options[key] for key in valid & options.keys()}
        if "rng" in taken:
            taken["rng"] = copy.deepcopy(taken["rng"])
        return taken
