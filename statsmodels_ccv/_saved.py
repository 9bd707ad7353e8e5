"""The saved format: plain data behind stable names, so that classes can move.

A pickle of ours calls `blank` with a name from `_PLACES`, then fills in the object's attributes.
It names no other module of this package, so this module and its functions must stay where they are.
"""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, SupportsIndex

FORMAT_VERSION = 4
"""Raise this, and migrate in ``__setstate__``, when a change alters what a saved object holds."""

_LIKELIHOODS = ("GLM", "Logit", "Probit", "Poisson", "NegativeBinomial")
_ABSORBING = ("GLM", "Logit", "Probit", "Poisson")
_WITH_SCORES = (*_LIKELIHOODS, "Count", "NegativeBinomialP", "GeneralizedPoisson", "GMM", "IVGMM")
_HANDED_THROUGH = (
    *("GLS", "GLSAR", "MNLogit", "GLMGam", "QuantReg", "RLM", "MixedLM", "PHReg"),
    *("GEE", "OrdinalGEE", "NominalGEE"),
    *("ConditionalLogit", "ConditionalPoisson", "ConditionalMNLogit"),
)
_PLACES = {
    "OLS": "_adapters.models.linear.OLS",
    "WLS": "_adapters.models.linear.WLS",
    "FormulaData": "_adapters.results.saving.FormulaData",
    "ResultsWrapper": "_adapters.results.linear.ResultsWrapper",
    "GLMResultsWrapper": "_adapters.wrappers.GLMResultsWrapper",
    "BinaryResultsWrapper": "_adapters.wrappers.BinaryResultsWrapper",
    "PoissonResultsWrapper": "_adapters.wrappers.PoissonResultsWrapper",
    "RegressionResults": "_adapters.results.linear.RegressionResults",
    "OLSResults": "_adapters.results.linear.OLSResults",
    "IV2SLS": "_adapters.models.iv.IV2SLS",
    "IVResults": "_adapters.results.iv.IVResults",
    "FirstStage": "_sums.regression.two_stages.FirstStage",
    **{name: f"_adapters.models.likelihood.{name}" for name in _LIKELIHOODS},
    **{f"{name}Results": f"_adapters.results.nonlinear.{name}Results" for name in _WITH_SCORES},
    **{f"Absorbed{name}": f"_adapters.absorbed.models.Absorbed{name}" for name in _ABSORBING},
    **{
        f"Absorbed{name}Results": f"_adapters.absorbed.results.Absorbed{name}Results"
        for name in _ABSORBING
    },
    "_ScaledPrediction": "_adapters.results.prediction._ScaledPrediction",
    "QuantRegResults": "_adapters.handed_through.models.QuantRegResults",
    **{name: f"_adapters.handed_through.models.{name}" for name in _HANDED_THROUGH},
    "Margins": "_adapters.results.margins.Margins",
    "TrialResults": "_experiments.trials.TrialResults",
    "PairedResults": "_experiments.pairs.PairedResults",
    "Trial": "_experiments.trials._Trial",
    "Strata": "_experiments.strata.Strata",
    "DaskOLS": "distributed._model.OLS",
    "DaskWLS": "distributed._model.WLS",
    "DaskResults": "distributed._model.Results",
    "Elsewhere": "distributed._model._Elsewhere",
    "Columns": "distributed._partitioned_fit.Columns",
    "Survey": "distributed._sufficient_statistics.SufficientStatistics",
    "Fingerprint": "distributed._reading.Fingerprint",
    "Inference": "_inference.infer.Inference",
    "Experiment": "_fits.fit.Experiment",
    "Layout": "_fits.layout.Layout",
    "Covariance": "_estimators.covariance.Covariance",
    "JointTest": "_estimators.wald.JointTest",
    "Draws": "_estimators.covariance.Draws",
    "NoteLoader": "_estimators.notes.NoteLoader",
    "Satterthwaite": "_estimators.satterthwaite.Satterthwaite",
    "SharedEffects": "_estimators.many_effects.between.SharedEffects",
    "ScaledSatterthwaite": "_estimators.oneway.hansen.ScaledSatterthwaite",
    "WildReplicates": "_estimators.resampling.inversion.Replicates",
    "Labels": "_inputs.labels.Labels",
    "Dimension": "_sums.sample.Dimension",
    "Places": "_sums.sample.Places",
    "Solution": "_sums.regression.least_squares.Solution",
    "Triangle": "_sums.regression.least_squares.RFactor",
    "Absorption": "_sums.fixed_effects.absorption.Absorption",
    "VaryingSlope": "_sums.fixed_effects.slopes.VaryingSlope",
    "Effects": "_sums.fixed_effects.effects.Effects",
    "Report": "_reports.tables.Report",
    "Summary2": "_reports.summary._SafeSummary2",
    "Bootstrap": "_reports.resampling.bootstrap.Bootstrap",
    "Comparison": "_reports.side_by_side.comparison.Comparison",
    "ModelComparison": "_reports.side_by_side.model_comparison.ModelComparison",
    "Style": "_reports.side_by_side.model_comparison.Style",
    "Contents": "_reports.side_by_side.type_selection.ComparisonContents",
    "Column": "_reports.side_by_side.columns.Column",
    "Diagnosis": "_reports.diagnosis.report.Diagnosis",
    "AdvisedInterval": "_reports.diagnosis.interval.AdvisedInterval",
    "TTest": "_reports.diagnosis.interval.TTest",
    "ConleyTaberTest": "_reports.resampling.conley_taber_test.ConleyTaberTest",
    "ErrorDraws": "_estimators.resampling.conley_taber.ErrorDraws",
    "JointWildTest": "_reports.resampling.wild_test.JointWildTest",
    "PermutationTest": "_reports.resampling.permutation_test.PermutationTest",
    "ScorePermutationTest": "_reports.resampling.permutation_test.ScorePermutationTest",
    "WaldForms": "_estimators.instruments.anderson_rubin.WaldForms",
    "AndersonRubin": "_estimators.instruments.anderson_rubin.AndersonRubin",
    "PValueCurve": "_estimators.instruments.confidence_set.PValueCurve",
    "AndersonRubinTest": "_reports.instruments.anderson_rubin_test.AndersonRubinTest",
    "JointAndersonRubinTest": "_reports.instruments.anderson_rubin_test.JointAndersonRubinTest",
    "SpecificationTest": "_reports.instruments.specification_tests.SpecificationTest",
    "WildTest": "_reports.resampling.wild_test.WildTest",
}
"""Each stable name, and where its class lives today."""

_NAMES = {f"{__package__}.{place}": name for name, place in _PLACES.items()}

_FORMER_MODULES = frozenset(
    f"{__package__}.{module}"
    for module in (
        "_adapters.prediction",
        "_estimators.wild",
        "_models",
        "_models.absorption",
        "_models.inference",
        "_models.linear",
        "_models.results",
        "_models.saving",
        "_models.specs",
        "_reports.bootstrap",
        "_reports.columns",
        "_reports.comparing",
        "_reports.comparison",
        "_reports.wild",
        "_sums.effects",
        "_sums.least_squares",
        "distributed._design",
        "distributed._source",
        "distributed._survey",
    )
)
"""Modules that are gone, but that old pickles name: format 1 named each class by its module."""


class Saved:
    """Base of the classes that are pickled by their stable name. A user's subclass has none."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        usual = super().__reduce_ex__(max(int(protocol), 2))
        name = _NAMES.get(f"{type(self).__module__}.{type(self).__qualname__}")
        if name is None:
            return usual
        return blank, (name, FORMAT_VERSION), _snapshot(usual[2]), *usual[3:]


def _snapshot(state: Any) -> Any:
    """A copy of an object's attributes and caches, which another thread may add to meanwhile."""
    if not isinstance(state, dict):
        return state
    state = state.copy()
    for cache in state.keys() & {"_cache", "_kept"}:
        state[cache] = state[cache].copy()
    return state


def blank(name: str, version: int) -> object:
    """Return an empty object of the class with this stable name, for the unpickler to fill."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"this result was saved in format {version} by a later statsmodels_ccv, and this one "
            f"reads formats up to {FORMAT_VERSION}. Upgrade statsmodels_ccv."
        )
    return object.__new__(_class_at(_PLACES[name]))


def filled(cls: type, attributes: dict[str, object]) -> object:
    """Rebuild an object of a class that refuses to be pickled, as patsy's do."""
    instance: object = object.__new__(cls)
    vars(instance).update(attributes)
    return instance


def _class_at(place: str) -> type:
    """Import a class, given its dotted path inside this package."""
    module, _, attribute = place.rpartition(".")
    return getattr(import_module(f"{__package__}.{module}"), attribute)


def _former_attribute(name: str) -> object:
    """What an old pickle means by a name in one of the `_FORMER_MODULES`."""
    if name == "_rebuild":
        return filled
    if name not in _PLACES:
        raise AttributeError(name)
    return _class_at(_PLACES[name])


class _FormerModuleFinder(MetaPathFinder, Loader):
    """Lets ``pickle.load`` import one of the `_FORMER_MODULES`.

    It is the last of Python's finders, so it is asked only for a module that does not exist, and
    can never hide a real one. It makes nothing until an old pickle is opened.
    """

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _FORMER_MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _former_attribute


sys.meta_path.append(_FormerModuleFinder())
