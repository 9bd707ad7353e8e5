"""The saved format: plain data behind stable names, so that classes can move.

A pickle of ours calls `blank` with a name from `_PLACES`, then fills in the object's attributes.
It names no other module of this package, so this module and its functions must stay where they are.
"""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType
from typing import Any, SupportsIndex

FORMAT_VERSION = 3
"""Raise this, and migrate in ``__setstate__``, when a change alters what a saved object holds."""

_LIKELIHOODS = ("GLM", "Logit", "Probit", "Poisson", "NegativeBinomial")
_WITH_SCORES = (*_LIKELIHOODS, "Count", "NegativeBinomialP", "GeneralizedPoisson", "GMM", "IVGMM")
_PLACES = {
    "OLS": "_adapters.linear.OLS",
    "WLS": "_adapters.linear.WLS",
    "FormulaData": "_adapters.saving.FormulaData",
    "ResultsWrapper": "_adapters.linear_results.ResultsWrapper",
    "RegressionResults": "_adapters.linear_results.RegressionResults",
    "OLSResults": "_adapters.linear_results.OLSResults",
    "IV2SLS": "_adapters.iv.IV2SLS",
    "IVResults": "_adapters.iv_results.IVResults",
    "FirstStage": "_sums.two_stages.FirstStage",
    **{name: f"_adapters.likelihood.{name}" for name in _LIKELIHOODS},
    **{f"{name}Results": f"_adapters.score_results.{name}Results" for name in _WITH_SCORES},
    "Margins": "_adapters.margins.Margins",
    "TrialResults": "_experiments.trials.TrialResults",
    "PairedResults": "_experiments.pairs.PairedResults",
    "Trial": "_experiments.trials._Trial",
    "Strata": "_experiments.strata.Strata",
    "DaskOLS": "distributed._model.OLS",
    "DaskWLS": "distributed._model.WLS",
    "DaskResults": "distributed._model.Results",
    "Elsewhere": "distributed._model._Elsewhere",
    "Columns": "distributed._partitioned_fit.Columns",
    "Survey": "distributed._survey.Survey",
    "Fingerprint": "distributed._reading.Fingerprint",
    "Inference": "_inference.infer.Inference",
    "Experiment": "_inference.fit.Experiment",
    "Layout": "_inference.variables.Layout",
    "Covariance": "_estimators.covariance.Covariance",
    "Draws": "_estimators.covariance.Draws",
    "Satterthwaite": "_estimators.satterthwaite.Satterthwaite",
    "ScaledSatterthwaite": "_estimators.hansen.ScaledSatterthwaite",
    "WildReplicates": "_estimators.inversion.Replicates",
    "Labels": "_inputs.labels.Labels",
    "Dimension": "_sums.sample.Dimension",
    "Solution": "_sums.least_squares.Solution",
    "Triangle": "_sums.least_squares.Triangle",
    "Absorption": "_sums.absorption.Absorption",
    "Effects": "_sums.effects.Effects",
    "Report": "_reports.tables.Report",
    "Summary2": "_reports.summary._SafeSummary2",
    "Bootstrap": "_reports.bootstrap.Bootstrap",
    "Comparison": "_reports.comparison.Comparison",
    "ModelComparison": "_reports.model_comparison.ModelComparison",
    "Style": "_reports.model_comparison.Style",
    "Contents": "_reports.type_selection.Contents",
    "Column": "_reports.columns.Column",
    "Diagnosis": "_reports.diagnosis.Diagnosis",
    "JointWildTest": "_reports.wild_test.JointWildTest",
    "PermutationTest": "_reports.permutation_test.PermutationTest",
    "WildTest": "_reports.wild_test.WildTest",
}
"""Each stable name, and where its class lives today."""

_NAMES = {f"{__package__}.{place}": name for name, place in _PLACES.items()}

_FORMAT_1_MODULES = (
    "_models",
    "_models.absorption",
    "_models.inference",
    "_models.linear",
    "_models.results",
    "_models.saving",
    "_models.specs",
    "_estimators.wild",
    "_reports.comparing",
    "_reports.wild",
    "distributed._design",
)
"""Format 1 named each class by its module. These are gone, but `_PLACES` has their classes."""


class Saved:
    """Base of the classes that are pickled by their stable name. A user's subclass has none."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        usual = super().__reduce_ex__(max(int(protocol), 2))
        name = _NAMES.get(f"{type(self).__module__}.{type(self).__qualname__}")
        return usual if name is None else (blank, (name, FORMAT_VERSION), *usual[2:])


def blank(name: str, version: int) -> object:
    """An object for the unpickler to fill."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"this result was saved in format {version} by a later statsmodels_ccv, and this one "
            f"reads formats up to {FORMAT_VERSION}. Upgrade statsmodels_ccv."
        )
    return object.__new__(_class_named(name))


def filled(cls: type, attributes: dict[str, object]) -> object:
    """An object of a class that refuses to be pickled, as patsy's do."""
    instance: object = object.__new__(cls)
    vars(instance).update(attributes)
    return instance


def _class_named(name: str) -> type:
    module, _, attribute = _PLACES[name].rpartition(".")
    return getattr(import_module(f"{__package__}.{module}"), attribute)


class _Format1Module(ModuleType):
    def __getattr__(self, name: str) -> object:
        if name == "_rebuild":
            return filled
        if name not in _PLACES:
            raise AttributeError(name)
        return _class_named(name)


for _module in _FORMAT_1_MODULES:
    sys.modules[f"{__package__}.{_module}"] = _Format1Module(f"{__package__}.{_module}")
