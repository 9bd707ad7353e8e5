"""A generalized linear model with fixed effects as plain arrays, and its weighted regressions."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from statsmodels.base.model import LikelihoodModel
from statsmodels.discrete.discrete_model import CountModel, Logit
from statsmodels.genmod import families
from statsmodels.genmod.families import links
from statsmodels.genmod.generalized_linear_model import GLM

from ..._inputs.labels import Labels
from ..._sums.fixed_effects.absorption import Absorption
from ..._sums.fixed_effects.effects import Effects, squared_lengths, subtract_effects
from ..._sums.fixed_effects.slopes import standardise
from ..._sums.regression.least_squares import Rounding, Solution, least_squares
from ..._sums.regression.precision import precision_of
from ..._sums.rows import Rows, SlopeColumns
from ..._thresholds.rounding import REGRESSOR_ABSORBED
from ..._typing import Floats, Ints, Mask

SlopeVariables = tuple[tuple[int, str, Floats], ...]
"""For each varying slope: the position of its set, and its variable's name and values."""

_CANONICAL = (
    (families.Poisson, links.Log),
    (families.Binomial, links.Logit),
    (families.Gaussian, links.Identity),
)
"""The commonest families, each with its canonical link."""


@dataclass(frozen=True)
class Problem:
    """What iteratively reweighted least squares needs to know of a model.

    A row's *index* is its linear predictor without the offset: x'b plus its effects.
    """

    y: Floats
    x: Floats
    offset: Floats
    """The offset plus the log of the exposure."""
    weights: Floats
    """The product of the frequency weights, the variance weights and the numbers of trials."""
    family: families.Family
    labels: Labels
    """The sets of fixed effects. There may be none."""
    precision: Floats
    """The relative rounding error with which each regressor was stored, and a 0 for the outcome."""
    slopes: SlopeVariables = ()

    @classmethod
    def of(cls, model: LikelihoodModel, labels: Labels, slopes: SlopeVariables = ()) -> Problem:
        """Read a GLM, a count model, a logit or a probit."""
        y = np.asarray(model.endog, dtype=float)
        shifts = [getattr(model, name, None) for name in ("offset", "exposure")]
        offset = sum((np.asarray(each, float) for each in shifts if each is not None), np.zeros(1))
        return cls(
            y,
            np.asarray(model.exog, dtype=float),
            np.broadcast_to(offset, y.shape),
            row_weights(model),
            _family_of(model),
            labels,
            np.append(precision_of(model.exog, y)[:-1], 0),
            slopes,
        )

    def select(self, rows: Mask) -> Problem:
        """The problem of some rows, without the levels that none of them has."""
        if rows.all():
            return self
        return replace(
            self,
            y=self.y[rows],
            x=self.x[rows],
            offset=self.offset[rows],
            weights=self.weights[rows],
            labels=self.labels.select(rows),
            slopes=select_slopes(self.slopes, rows),
        )

    @property
    def is_canonical(self) -> bool:
        """Whether each row's observed curvature is known to be the expected one."""
        return (type(self.family), type(self.family.link)) in _CANONICAL

    @cached_property
    def bounds(self) -> Ints:
        """The way in which each row's index could go to infinity and only improve its fit.

        That is -1 for an outcome of 0 under the log link or a binary one, +1 for a binary outcome
        of 1, and 0 for any row whose best index is finite.
        """
        link = self.family.link
        bounds = np.zeros(len(self.y), dtype=np.int8)
        if isinstance(link, links.Log | links.Logit):  # Each link of a distribution is a Logit.
            bounds[self.y <= 0] = -1
        if isinstance(link, links.Logit):
            bounds[self.y >= 1] = 1
        if isinstance(link, links.LogC):
            bounds[self.y >= 1] = -1
        if isinstance(link, links.Power) and link.power < 0:
            bounds[self.y == 0] = 1
        return bounds

    def regress(self, outcome: Floats, weights: Floats) -> Regression:
        """Regress an outcome on the regressors and the effects, by weighted least squares."""
        root = np.sqrt(weights)
        slopes, columns = standardise(self.slopes, self.labels.codes, weights)
        rows = Rows(
            self.x * root[:, None], outcome * root, root, effects=self.labels.codes, slopes=columns
        )
        if not self.labels.codes:
            return Regression(least_squares(rows, Rounding(self.precision)), None)
        absorption = Absorption.of(rows, self.labels.dimensions, len(rows), self.precision, slopes)
        rounding = Rounding(self.precision, absorption.lengths[0])  # type: ignore[index]
        solution = least_squares(absorption.remove_from_all(rows), rounding)
        return Regression(solution, absorption, columns)

    def residuals(self, outcome: Floats, sample: Mask) -> Floats:
        """Every row's residual from the unweighted regression of an outcome in a sample of them.

        Unlike `regress` it does not count the effects' rank, which can cost more than all the rest.
        """
        if not sample.any():
            return outcome
        slopes, columns = standardise(self.slopes, self.labels.codes, 1.0 * sample)
        rows = Rows(self.x, outcome, effects=self.labels.codes, slopes=columns)
        fitted = rows.select(np.flatnonzero(sample))
        rounding = Rounding(self.precision)
        if self.labels.codes:
            names = [each.name for each in self.labels.dimensions]
            sizes = [len(each) for each in self.labels.dimensions]
            slope_sets = tuple(each.index for each in slopes)
            table = Effects.of(fitted, names, sizes, len(fitted), slope_sets).fit(fitted)
            lengths = np.sqrt(squared_lengths(fitted))
            rounding = Rounding(self.precision, lengths)
            rows = subtract_effects(sizes, table, rows)
            fitted = Rows(rows.x[sample], rows.y[sample])
            limits = np.maximum(REGRESSOR_ABSORBED, self.precision) * lengths
            is_explained = np.sqrt(squared_lengths(fitted)) <= limits
            fitted.x[:, is_explained[:-1]] = 0
        return rows.y - rows.x @ least_squares(fitted, rounding).params

    def fitted(self, regression: Regression) -> Floats:
        """The fitted values of a regression on this problem's own regressors and effects."""
        params = regression.solution.params
        if regression.absorption is None:
            return self.x @ params
        effects = regression.absorption.fitted(params, self.labels.codes, regression.slope_columns)
        return self.x @ params + effects


@dataclass(frozen=True)
class Regression:
    """A weighted regression's coefficients, and the effects that were partialled out of it."""

    solution: Solution
    absorption: Absorption | None
    slope_columns: SlopeColumns = ()
    """The varying slopes' variables, standardised under the regression's weights."""

    @property
    def rank(self) -> int:
        """The number of independent columns among the regressors and the effects."""
        return self.solution.rank + (self.absorption.rank if self.absorption else 0)


def row_weights(model: LikelihoodModel) -> Floats:
    """The product of each row's frequency weight, variance weight and number of trials."""
    weights = model.iweights * model.n_trials if isinstance(model, GLM) else 1.0
    return np.broadcast_to(weights, len(model.endog))


def select_slopes(slopes: SlopeVariables, rows: Mask) -> SlopeVariables:
    """The varying slopes of some rows."""
    return tuple((index, name, values[rows]) for index, name, values in slopes)


def require_valid(problem: Problem, outcome: object) -> None:
    """Refuse values for which the likelihood is not defined."""
    y, family, weights = problem.y, problem.family, problem.weights
    if not np.isfinite(problem.offset).all():
        raise ValueError("an offset is not finite, or an exposure not positive: drop those rows.")
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        raise ValueError("weights must be finite, non-negative and not all zero: correct them.")
    is_valid, wanted = np.isfinite(y), "finite"
    if isinstance(family, families.Binomial):
        is_valid, wanted = (y >= 0) & (y <= 1), "between 0 and 1"
    elif isinstance(family, families.Gamma | families.InverseGaussian):
        is_valid, wanted = is_valid & (y > 0), "positive"
    elif not isinstance(family, families.Gaussian):
        is_valid, wanted = is_valid & (y >= 0), "finite and not negative"
    if not is_valid.all():
        raise ValueError(
            f"in the {type(family).__name__} family the outcome {outcome!r} must be {wanted}, but "
            f"in {np.sum(~is_valid):,} rows it is not. Drop those, or choose another family."
        )


def _family_of(model: LikelihoodModel) -> families.Family:
    """The model's family and link, for an outcome of one trial to a row.

    A count model with a dispersion is separated just where a Poisson model is.
    """
    if isinstance(model, CountModel):
        return families.Poisson()
    if not isinstance(model, GLM):
        return families.Binomial(links.Logit() if isinstance(model, Logit) else links.Probit())
    family = copy.copy(model.family)
    if isinstance(family, families.Binomial):
        family.n = 1
    return family
