"""The resampling tests whose p-values a table of models can show under its estimates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import TypeVar

import numpy as np

from ..._design.treatment import find_treatment, first_term
from ..._estimators.options import RandomOptions, check
from ..._estimators.resampling.reassignment import PermutationOptions
from ..._estimators.resampling.wild_bootstrap import WildOptions
from ..._fits.first_stages import TwoStageFit
from ..._fits.fit import Fit
from ..._inference.specification import CovarianceSpec
from ..._typing import Keywords, Mask
from ..._warnings import quietly
from ..instruments.anderson_rubin_test import anderson_rubin_test
from ..side_by_side.model_entries import PValues
from .conley_taber_test import conley_taber_test
from .permutation_test import permutation_test
from .wild_test import wild_test

Settings = TypeVar("Settings", bound=RandomOptions)

_Outcome = tuple[float, str]
"""A test's p-value, and the count of its draws in words."""


@dataclass(frozen=True)
class _Model:
    """One model of a table, with the options that its tests were given."""

    fit: Fit
    spec: CovarianceSpec
    options: Keywords

    def settings(self, kind: type[Settings]) -> Settings:
        """Those of the options that a method takes."""
        names = {each.name for each in fields(kind)} & self.options.keys()
        return kind(**{name: self.options[name] for name in names})

    def every_coefficient(self) -> Sequence[int]:
        return np.flatnonzero(self.fit.estimates.identified).tolist()

    def treatment_coefficients(self) -> Sequence[int]:
        """Those of the treatment that is named, here or in the fit, or else of the first term."""
        fit, named = self.fit, self.options.get("treatment", self.spec.options.get("treatment"))
        if fit.is_instrumented:
            raise ValueError(
                "with instruments no regressor was assigned, so this test does not apply: use "
                "'anderson-rubin'."
            )
        if named is None and fit.experiment is None:
            first = first_term(fit, fit.sample())
            return first.columns if first else ()
        return find_treatment(fit, fit.sample(), named).columns

    def endogenous_coefficient(self) -> Sequence[int]:
        fit = self.fit
        endogenous = fit.first_stages.stage.endogenous if isinstance(fit, TwoStageFit) else ()
        if len(endogenous) != 1:
            raise ValueError(
                "'anderson-rubin' needs an iv2sls fit with exactly one endogenous regressor."
            )
        return endogenous

    def wild(self, j: int) -> _Outcome:
        restriction, zero = np.eye(1, len(self.fit.names), j), np.zeros(1)
        groups = self.spec.groups_or(self.options.get("groups"))
        test = wild_test(self.fit, restriction, zero, groups, self.settings(WildOptions))
        return test.pvalue, f"{test.n_boot:,} replicates"

    def permutation(self, j: int) -> _Outcome:
        groups, strata, time = map(self.options.get, ("groups", "strata", "time"))
        name, settings = self.fit.names[j], self.settings(PermutationOptions)
        test = permutation_test(self.fit, self.spec, name, groups, strata, time, settings)
        return test.pvalue, f"{test.n_resamples:,} assignments"

    def anderson_rubin(self, j: int) -> _Outcome:
        groups = self.spec.groups_or(self.options.get("groups"))
        test = anderson_rubin_test(self.fit, 0, groups, self.settings(WildOptions))
        return test.pvalue, f"{test.n_boot:,} replicates"

    def conley_taber(self, j: int) -> _Outcome:
        groups, time = map(self.options.get, ("groups", "time"))
        name, settings = self.fit.names[j], self.settings(RandomOptions)
        test = conley_taber_test(self.fit, self.spec, name, groups, time, settings)
        return test.pvalue, f"draws from {test.n_untreated:,} untreated clusters"


@dataclass(frozen=True)
class _Test:
    """A test that a coefficient is zero."""

    title: str
    coefficients: Callable[[_Model], Sequence[int]]
    """Those that it can test."""
    run: Callable[[_Model, int], _Outcome]
    options: tuple[str, ...]
    """What it takes beside ``groups``, ``rng`` and ``progress``."""


_TESTS = {
    "wild": _Test(
        "the restricted wild cluster bootstrap",
        _Model.every_coefficient,
        _Model.wild,
        ("n_boot", "weights"),
    ),
    "permutation": _Test(
        "the permutation test",
        _Model.treatment_coefficients,
        _Model.permutation,
        ("treatment", "strata", "time", "n_resamples"),
    ),
    "anderson-rubin": _Test(
        "the Anderson-Rubin test", _Model.endogenous_coefficient, _Model.anderson_rubin, ("n_boot",)
    ),
    "conley-taber": _Test(
        "the Conley-Taber test",
        _Model.treatment_coefficients,
        _Model.conley_taber,
        ("treatment", "time"),
    ),
}


def named_tests(tests: str | Sequence[str] | None) -> list[str]:
    """The names that ``tests`` gives, each once. An unknown one is refused."""
    if tests is None:
        return []
    names = list(tests) if isinstance(tests, Sequence) and not isinstance(tests, str) else [tests]
    for name in names:
        check("tests", name, list(_TESTS))
    return list(dict.fromkeys(map(str, names)))


def options_of_test(name: str) -> list[str]:
    """The options that one test takes."""
    return ["groups", "rng", "progress", *_TESTS[name].options]


def no_pvalues(name: str, reason: object) -> PValues:
    """What a table holds of a test that does not apply to a model."""
    return PValues(_TESTS[name].title, {}, (f"n/a: {reason}",), why_missing=str(reason))


def pvalues(name: str, fit: Fit, spec: CovarianceSpec, shown: Mask, options: Keywords) -> PValues:
    """Test each coefficient that is ``shown``, of those that the test is for.

    ``options`` holds an integer seed. The test's warnings become remarks.
    """
    test = _TESTS[name]
    model = _Model(fit, spec, {k: v for k, v in options.items() if k in options_of_test(name)})
    try:
        with quietly() as warnings:
            found = {j: test.run(model, j) for j in test.coefficients(model) if shown[j]}
    except ValueError as reason:
        return no_pvalues(name, reason)
    if not found:
        return no_pvalues(
            name, f"{name!r} has no coefficient to test among those shown: name one as treatment=."
        )
    draws = " or ".join(dict.fromkeys(count for _, count in found.values()))
    method = f"{_clustering(model)}, with {draws} and the seed {options['rng']}."
    remarks = tuple(dict.fromkeys([method, *map(str, warnings)]))
    return PValues(test.title, {j: pvalue for j, (pvalue, _) in found.items()}, remarks)


def _clustering(model: _Model) -> str:
    """Words for the clusters that a test used."""
    groups = model.spec.groups_or(model.options.get("groups"))
    if groups is None:
        return "Without clusters"
    return f"By {' and '.join(each.name for each in model.fit.labels(groups).dimensions)}"
