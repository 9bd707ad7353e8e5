"""Which models' coefficients are the logarithms of ratios, and what those ratios are called."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from statsmodels.base.model import Model
from statsmodels.discrete import conditional_models as conditional
from statsmodels.discrete import discrete_model as discrete
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

from ..._reports.side_by_side.model_entries import ModelEntry

_COUNT_MODELS = (
    discrete.Poisson,
    discrete.NegativeBinomial,
    discrete.NegativeBinomialP,
    discrete.GeneralizedPoisson,
    conditional.ConditionalPoisson,
)


def as_ratios(entry: ModelEntry, model: Model) -> ModelEntry:
    """A model's entry with exp(b) for each coefficient b, or as it is if those are no ratios.

    A dispersion parameter, which follows the coefficients, is not a logarithm and stays as it is.
    """
    name = _ratio_name(model)
    if name is None:
        return entry
    n_params = len(entry.estimates.params)
    n_coefficients = n_params - getattr(model, "k_extra", 0)
    return replace(entry, quantity=name, exponentiated=np.arange(n_params) < n_coefficients)


def _ratio_name(model: Model) -> str | None:
    """What a model's exponentiated coefficients are called; None if they mean nothing."""
    if isinstance(model, discrete.Logit | conditional.ConditionalLogit):
        return "Odds ratios"
    if isinstance(model, _COUNT_MODELS):
        return "Rate ratios"
    if isinstance(model, PHReg):
        return "Hazard ratios"
    if isinstance(model, GLM):
        return _ratio_name_of_family(model.family)
    return None


def _ratio_name_of_family(family: families.Family) -> str | None:
    """The same for a GLM, where it depends on the link."""
    links = families.links
    if isinstance(family.link, links.CLogLog):
        return "Hazard ratios"
    if isinstance(family.link, links.CDFLink | links.LogLog):  # Both derive from the logit link.
        return None
    if isinstance(family.link, links.Logit):
        return "Odds ratios"
    if not isinstance(family.link, links.Log):
        return None
    if isinstance(family, families.Binomial):
        return "Risk ratios"
    if isinstance(family, families.Poisson | families.NegativeBinomial):
        return "Rate ratios"
    return "Ratios of means"
