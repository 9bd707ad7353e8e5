"""GLM and the discrete models, with our covariance types in ``fit``."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModel
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.discrete import discrete_model as discrete
from statsmodels.genmod import generalized_linear_model as genmod

from ..._estimators import COV_TYPES, PLAIN_TYPES
from ..._fits.scores import not_converged
from ..._inference.infer import settled
from ..._inputs.keywords import fit_options, refuse_misplaced, type_name
from ..._inputs.labels import encode
from ..._reports.notes import sample_note
from ..._typing import Keywords
from ..._warnings import warn
from ..formula.from_formula import FormulaModel
from ..results.nonlinear import as_ours
from ..results.saving import FormulaData
from .collinearity import singular
from .derivatives import reports_convergence
from .model_rows import alignment_of


class Likelihood(FormulaModel, LikelihoodModel):
    """Adds our covariance types to one of statsmodels' likelihood models, which does the fit."""

    _column_keywords = ("offset", "exposure", "freq_weights", "var_weights")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        refuse_misplaced(kwargs, "the model")
        super().__init__(*args, **kwargs)
        FormulaData.install(self)

    def fit(self, *args: Any, **kwargs: Any) -> ResultsWrapper:
        """Fit the model, with statsmodels' arguments for it.

        ``cov_type`` may also be one of ours, and ``cov_kwds`` may name columns of the data.
        """
        positional = inspect.signature(super().fit).bind_partial(*args).arguments
        kwargs = dict(**positional, **kwargs)
        cov_type = kwargs.pop("cov_type", "nonrobust")
        stock_options = {}
        if isinstance(self, genmod.GLM) and str(cov_type).lower() == "eim":
            stock_options["cov_type"] = cov_type  # The expected information, which is not robust.
            cov_type = "nonrobust"
        options, use_t = fit_options(
            cov_type, kwargs.pop("cov_kwds", None), kwargs.pop("use_t", None)
        )
        refuse_misplaced(kwargs, "fit()")
        name = type_name(cov_type)
        if name in COV_TYPES:  # Check the options first, so that a slip does not cost a long fit.
            settled(name, {key: options[key] for key in options.keys() - {"scaling_factor", "rng"}})

        try:
            fitted = super().fit(**kwargs, **stock_options)
        except np.linalg.LinAlgError as error:
            raise singular(self, error) from None
        results = as_ours(fitted._results)
        results._set_covariance(cov_type, use_t, False, options)
        # statsmodels warns for its other optimisers, and the robust types check for themselves.
        ran_irls = getattr(results, "method", "") == "IRLS" and kwargs.get("maxiter") != 0
        if name == "nonrobust" and ran_irls and not reports_convergence(results):
            warn(not_converged())
        return type(fitted)(results)

    def fit_regularized(self, *args: Any, **kwargs: Any) -> ResultsWrapper:
        """As in statsmodels, and with its covariance types only."""
        return self._by_statsmodels(super().fit_regularized, args, kwargs)

    def _by_statsmodels(
        self, method: Callable[..., ResultsWrapper], args: tuple[object, ...], kwargs: Keywords
    ) -> ResultsWrapper:
        """Call a method that computes its own covariance, giving it ``groups`` as codes."""
        name = type_name(kwargs.get("cov_type", "nonrobust"))
        options = kwargs.get("cov_kwds") or {}
        if name in COV_TYPES and name not in PLAIN_TYPES:
            raise ValueError(
                f"{method.__name__} does not take cov_type={name!r}. Use cov_type='cluster', or "
                "write any constraint into the formula and call fit."
            )
        if name != "cluster" or options.get("groups") is None:
            return method(*args, **kwargs)
        labels = encode(options["groups"], alignment_of(self), "groups")
        options = {**options, "groups": np.column_stack(labels.codes).squeeze()}
        fitted = method(*args, **{**kwargs, "cov_kwds": options})
        sample = sample_note(len(self.endog), [(d.name, len(d)) for d in labels.dimensions])
        fitted._results._notes = (f"Standard errors are clustered. {sample}",)
        return fitted


class Constrainable(Likelihood):
    """A likelihood model that statsmodels can also fit under linear constraints."""

    def fit_constrained(self, *args: Any, **kwargs: Any) -> ResultsWrapper:
        """As in statsmodels, and with its covariance types only."""
        return self._by_statsmodels(super().fit_constrained, args, kwargs)


class GLM(Constrainable, genmod.GLM):
    """statsmodels' generalized linear model, with our covariance types."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # statsmodels warns of unknown keywords for its own class only.
        self._check_kwargs(kwargs, [*inspect.signature(genmod.GLM).parameters, "n_trials"])


class Logit(Constrainable, discrete.Logit):
    """statsmodels' logit model, with our covariance types."""


class Probit(Constrainable, discrete.Probit):
    """statsmodels' probit model, with our covariance types."""


class Poisson(Constrainable, discrete.Poisson):
    """statsmodels' Poisson model, with our covariance types."""


class NegativeBinomial(Likelihood, discrete.NegativeBinomial):
    """statsmodels' negative binomial model, with our covariance types."""


glm = GLM.from_formula
logit = Logit.from_formula
probit = Probit.from_formula
poisson = Poisson.from_formula
negativebinomial = NegativeBinomial.from_formula
