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
    """Mixed into one of statsmodels' models, which fits it."""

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
        if isinstance(self, genmod.GLM) and str(cov_type).lower() == "eim":
            cov_type, expected_information = "nonrobust", {"cov_type": cov_type}
        else:
            expected_information = {}
        options, use_t = fit_options(
            cov_type, kwargs.pop("cov_kwds", None), kwargs.pop("use_t", None)
        )
        refuse_misplaced(kwargs, "fit()")
        if (name := type_name(cov_type)) in COV_TYPES:  # A slip should not cost a long fit.
            settled(name, {key: options[key] for key in options.keys() - {"scaling_factor", "rng"}})

        try:
            fitted = super().fit(**kwargs, **expected_information)
        except np.linalg.LinAlgError as error:
            raise singular(self, error) from None
        results = as_ours(fitted._results)
        results._set_covariance(cov_type, use_t, False, options)
        quiet = getattr(results, "method", "") == "IRLS" and kwargs.get("maxiter") != 0
        if name == "nonrobust" and quiet and not reports_convergence(results):
            warn(not_converged())  # statsmodels itself warns for its other optimisers.
        return type(fitted)(results)

    def fit_regularized(self, *args: Any, **kwargs: Any) -> ResultsWrapper:
        """As in statsmodels, and with its covariance types only."""
        return self._by_statsmodels(super().fit_regularized, args, kwargs)

    def _by_statsmodels(
        self, method: Callable[..., ResultsWrapper], args: tuple[object, ...], kwargs: Keywords
    ) -> ResultsWrapper:
        """Call a method that computes its own covariance, giving it ``groups`` as codes."""
        name, options = type_name(kwargs.get("cov_type", "nonrobust")), kwargs.get("cov_kwds") or {}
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
    def fit_constrained(self, *args: Any, **kwargs: Any) -> ResultsWrapper:
        """As in statsmodels, and with its covariance types only."""
        return self._by_statsmodels(super().fit_constrained, args, kwargs)


class GLM(Constrainable, genmod.GLM):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # statsmodels warns of unknown keywords for its own class only.
        self._check_kwargs(kwargs, [*inspect.signature(genmod.GLM).parameters, "n_trials"])


class Logit(Constrainable, discrete.Logit):
    pass


class Probit(Constrainable, discrete.Probit):
    pass


class Poisson(Constrainable, discrete.Poisson):
    pass


class NegativeBinomial(Likelihood, discrete.NegativeBinomial):
    pass


glm = GLM.from_formula
logit = Logit.from_formula
probit = Probit.from_formula
poisson = Poisson.from_formula
negativebinomial = NegativeBinomial.from_formula
