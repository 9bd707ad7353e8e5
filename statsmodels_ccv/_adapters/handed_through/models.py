"""Each model that statsmodels fits unaided, and what it really does with its arguments."""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from statsmodels.discrete import conditional_models, discrete_model
from statsmodels.duration import hazard_regression
from statsmodels.gam import generalized_additive_model
from statsmodels.genmod import generalized_estimating_equations as estimating_equations
from statsmodels.regression import linear_model, mixed_linear_model, quantile_regression
from statsmodels.robust import robust_linear_model

from ..._inputs.bar_formula import random_effect_terms
from ..._inputs.keywords import DELEGATED_OPTIONS
from ..._inputs.labels import encode
from ..._inputs.unused_keywords import OPTIMISER
from ..._saved import Saved
from ..._typing import Keywords
from ..formula.design_info import SPEC, freeze
from ..models.model_rows import alignment_of, spot_checks_from_frame
from .building import DropsMissingRows
from .fitting import CheckedFit, Regularizable, WithSandwich

_NO_CLUSTERING = (
    "statsmodels has no clustered standard errors for this model. To get some, refit it on "
    "resamples of whole clusters, and take the standard deviation of the estimates."
)
_LINEAR_TYPES = (*DELEGATED_OPTIONS, "cluster", "cluster-crv3", "cluster-jk")
_SCORE_TYPES = ("nonrobust", "HC0", "HC1", "HAC", "hac-panel", "hac-groupsum", "cluster")
"""For a likelihood, statsmodels answers HC2 and HC3 with HC0. Its HC1 is HC0 too, as for logit."""

_LINEAR_SPEC = f"{SPEC}_linear"
"""The attribute in which an additive model keeps the design of its formula."""


class GLS(WithSandwich, linear_model.GLS):
    """statsmodels' generalised least squares."""

    _cov_types = _LINEAR_TYPES
    _fit_also_takes = OPTIMISER


class GLSAR(WithSandwich, linear_model.GLSAR):
    """statsmodels' least squares with autoregressive errors."""

    _cov_types = _LINEAR_TYPES
    _fit_also_takes = (*OPTIMISER, "history")  # iterative_fit passes its history.

    def _aligned(self, name: str, options: Keywords) -> Keywords:
        """The options, whose columns lose the first ``order`` rows, as whitening does."""
        columns = [key for key in ("groups", "time") if options.get(key) is not None]
        padded = {key: self._with_first_rows(options[key]) for key in columns}
        aligned = super()._aligned(name, {**options, **padded})
        return {**aligned, **{key: aligned[key][self.order :] for key in columns}}

    def _with_first_rows(self, column: Any) -> Any:
        """A column for all rows, if it was given without the first, as statsmodels requires."""
        if isinstance(column, str) or len(column) != len(self.wendog):
            return column
        values = np.asarray(column)
        return np.concatenate([np.repeat(values[:1], self.order, axis=0), values])


class MNLogit(WithSandwich, discrete_model.MNLogit):
    """statsmodels' multinomial logit model."""

    _cov_types = _SCORE_TYPES
    _takes_scaling_factor = True
    _fit_also_takes = ("cov_type", "cov_kwds", "use_t")
    _has_optimiser = True


class GLMGam(WithSandwich, generalized_additive_model.GLMGam):
    """statsmodels' generalized additive model."""

    _cov_types = _SCORE_TYPES
    _takes_scaling_factor = True
    _also_takes = ("freq_weights", "var_weights")
    _has_optimiser = True

    def _with_covariance(self, keywords: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
        """The settled keywords, unless they choose the method that drops the model's weights."""
        is_weighted = np.any(self.freq_weights != 1) or np.any(self.var_weights != 1)
        is_irls = "tol" in names and keywords.get("method", "pirls").lower() in ("pirls", "irls")
        if is_weighted and is_irls and "weights" not in keywords:
            raise ValueError(
                "GLMGam's default method would ignore freq_weights and var_weights. Write "
                "fit(method='newton'), which uses them."
            )
        return super()._with_covariance(keywords, names)

    @staticmethod
    def _asks_for_other_numbers(keyword: str) -> bool:
        return keyword != "weights" and CheckedFit._asks_for_other_numbers(keyword)

    def __getstate__(self) -> dict[str, Any]:
        """The attributes, with the formula's design frozen: patsy refuses to be pickled."""
        state = dict(vars(self))
        if _LINEAR_SPEC in state:
            state[_LINEAR_SPEC] = freeze(state[_LINEAR_SPEC], ())
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if _LINEAR_SPEC in state:
            setattr(self, _LINEAR_SPEC, pickle.loads(state[_LINEAR_SPEC]))


class QuantReg(CheckedFit, quantile_regression.QuantReg):
    """statsmodels' quantile regression."""

    _clustering = f"Its covariances are vcov='robust' and vcov='iid': {_NO_CLUSTERING}"
    _unnamed_cov_type = "robust"

    def fit(self, *args: Any, **kwargs: Any) -> Any:
        """Fit the model as statsmodels does, but refuse any argument that it would ignore."""
        fitted = super().fit(*args, **kwargs)
        fitted._results.__class__ = QuantRegResults
        return fitted


class QuantRegResults(Saved, quantile_regression.QuantRegResults):
    """statsmodels' results of a quantile regression, without the sandwiches of least squares."""

    def get_robustcov_results(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse, since statsmodels would use the formulas for least squares."""
        raise TypeError(
            "get_robustcov_results would give QuantReg the standard errors of least squares. "
            f"{QuantReg._clustering}"
        )


class RLM(CheckedFit, robust_linear_model.RLM):
    """statsmodels' robust linear model."""

    _clustering = f"Its covariances are cov='H1', 'H2' and 'H3': {_NO_CLUSTERING}"


class MixedLM(Regularizable, mixed_linear_model.MixedLM):
    """statsmodels' linear mixed model."""

    _clustering = (
        "Its standard errors follow from the random effects of its groups=. For clustered ones, "
        "use gee with an exchangeable cov_struct, or ols."
    )
    _also_takes = ("drop_cols",)
    _ignores = ("exog_re", "exog_vc")  # re_formula and vc_formula overwrite them.
    _has_optimiser = True

    @classmethod
    def _engine_formula(cls, formula: str, data: Any) -> str:
        """The formula, unless it has lme4's ``(1 | g)``, which patsy takes for a bitwise or."""
        if terms := random_effect_terms(formula, data):
            raise ValueError(
                f"mixedlm does not read {terms[0]} as a random effect. Name the grouping in "
                "groups=, and any random slopes in re_formula='~x'."
            )
        return super()._engine_formula(formula, data)


class PHReg(Regularizable, hazard_regression.PHReg):
    """statsmodels' proportional hazards model."""

    _clustering = "For clustered standard errors, write fit(groups=...)."
    _has_optimiser = True

    def _remember_rows(self) -> None:
        self._witnesses = spot_checks_from_frame(self)

    def _with_covariance(self, keywords: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
        """The keywords with ``groups`` as the codes of the model's rows."""
        if "groups" in names and keywords.get("groups") is not None:
            keywords["groups"], *more = encode(
                keywords["groups"], alignment_of(self), "groups"
            ).codes
            if more:
                raise ValueError("PHReg clusters in one dimension: give groups one column.")
        return super()._with_covariance(keywords, names)


class _EstimatingEquations(DropsMissingRows, Regularizable):
    """What the generalized estimating equations share."""

    _clustering = (
        "Its standard errors are clustered by the model's groups= already. Its types are "
        "cov_type='robust', 'naive' and 'bias_reduced'."
    )
    _also_takes: tuple[str, ...] = ("drop_cols",)

    def _with_covariance(self, keywords: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
        """The settled keywords, if their type is one of the three that there are."""
        cov_type = keywords.get("cov_type", "robust")
        if str(cov_type).lower() not in ("robust", "naive", "bias_reduced"):
            raise ValueError(
                f"{type(self).__name__} has no cov_type={cov_type!r}. {self._clustering}"
            )
        return super()._with_covariance(keywords, names)


class GEE(_EstimatingEquations, estimating_equations.GEE):
    """statsmodels' generalized estimating equations."""


class OrdinalGEE(_EstimatingEquations, estimating_equations.OrdinalGEE):
    """statsmodels' estimating equations for an ordered outcome."""

    _ignores = ("exposure", "dep_data", "constraint")


class NominalGEE(_EstimatingEquations, estimating_equations.NominalGEE):
    """statsmodels' estimating equations for an unordered outcome."""

    _ignores = OrdinalGEE._ignores


class _Conditional(DropsMissingRows, Regularizable):
    """What the models that condition on each group's total share."""

    _clustering = (
        "Its groups= are only conditioned on, and do not cluster the standard errors: "
        f"{_NO_CLUSTERING}"
    )
    _also_takes: tuple[str, ...] = ("groups", "offset")
    _ignores = ("drop_cols",)

    def __getstate__(self) -> dict[str, Any]:
        """The attributes, with each group's outcomes as an array: iterators cannot be pickled."""
        state = dict(vars(self))
        return {**state, "_endog_grp": [np.array(each) for each in state["_endog_grp"]]}


class ConditionalLogit(_Conditional, conditional_models.ConditionalLogit):
    """statsmodels' conditional logit model."""


class ConditionalPoisson(_Conditional, conditional_models.ConditionalPoisson):
    """statsmodels' conditional Poisson model."""


class ConditionalMNLogit(_Conditional, conditional_models.ConditionalMNLogit):
    """statsmodels' conditional multinomial logit model."""

    _also_takes = ("groups",)


FORMULA_FUNCTIONS = {
    "conditional_logit": ConditionalLogit.from_formula,
    "conditional_mnlogit": ConditionalMNLogit.from_formula,
    "conditional_poisson": ConditionalPoisson.from_formula,
    "gee": GEE.from_formula,
    "glmgam": GLMGam.from_formula,
    "gls": GLS.from_formula,
    "glsar": GLSAR.from_formula,
    "mixedlm": MixedLM.from_formula,
    "mnlogit": MNLogit.from_formula,
    "nominal_gee": NominalGEE.from_formula,
    "ordinal_gee": OrdinalGEE.from_formula,
    "phreg": PHReg.from_formula,
    "quantreg": QuantReg.from_formula,
    "rlm": RLM.from_formula,
}
"""Each model's function, under its name in ``statsmodels.formula.api``."""
