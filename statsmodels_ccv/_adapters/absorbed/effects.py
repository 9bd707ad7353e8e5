"""What a likelihood model holds of its absorbed effects, before and after they are estimated."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..._inputs.labels import Labels
from ..._inputs.slopes import slope_variable
from ..._sums.fixed_effects.effects import singletons
from ..._sums.sample import Dimension
from ..._typing import ColumnsLike, Floats, Mask
from ..models.absorbing import absorbed_labels, require_some_rows
from ..models.likelihood import GLM, Likelihood
from ..models.model_rows import alignment_of, detached, keep_rows, require_rows, shallow_copy
from ..models.with_effects import ModelWithEffects
from .problem import Problem, Regression, SlopeVariables, require_valid, row_weights, select_slopes
from .separation import separated_rows

_PER_ROW = ("exposure", "freq_weights", "var_weights", "iweights", "n_trials", "_offset_exposure")
"""What a likelihood model holds for each row, beyond what `keep_rows` knows of."""


class LikelihoodWithEffects(Likelihood, ModelWithEffects):
    """A likelihood model's rows with their levels, and the regression that holds the estimates.

    That regression is of the fitted index on the regressors and the effects, under the working
    weights. Only a result's copy of the model has it.
    """

    _plain: ClassVar[type[Likelihood]]
    """The same model without effects."""

    _absorbed_dimensions: tuple[Dimension, ...] = ()
    _slope_variables: SlopeVariables = ()
    _replaced: tuple[int | None, tuple[int, ...]] = (None, ())
    """Where the constant stood, and any other columns that the effects stand in for."""
    _drops_singletons = False

    @classmethod
    def _of_plain(cls, model: Any) -> Any:
        return shallow_copy(model, cls)

    def _absorb(
        self,
        absorb: ColumnsLike | Labels,
        drop_missing: bool = False,
        drop_singletons: bool = False,
        margins: Collection[str] = (),
    ) -> None:
        self._drops_singletons = drop_singletons
        labels, variables = absorbed_labels(self, absorb, drop_missing)
        alignment = alignment_of(self)
        self._slope_variables = tuple(
            (index, name, slope_variable(name, alignment)) for index, name in variables
        )
        self._absorbed_dimensions, self._absorbed_codes = labels.dimensions, labels.codes
        self._keep_rows(np.logical_and.reduce([codes >= 0 for codes in labels.codes]))
        self._replaced = self._drop_columns(margins)
        if not self.exog.shape[1]:
            raise ValueError("the model has only absorbed effects: add a regressor, or use C(...).")
        require_valid(self._problem(), self.endog_names)
        self._drop_singletons()
        for name in ("df_resid", "df_model"):  # statsmodels counted them without the effects.
            self.__dict__.pop(name, None)

    def _trial(self) -> LikelihoodWithEffects:
        trial = detached(self)
        with suppress(ValueError):  # The fit will raise it.
            trial._drop_separated()
        trial._install(trial._any_regression())
        return trial

    def _any_regression(self) -> Regression:
        """A regression that shows the rank of the regressors and the effects, before any fit."""
        problem = self._problem()
        return problem.regress(problem.y, problem.weights)

    @cached_property
    def df_model(self) -> float:
        """The rank of the regressors and the effects, less 1. A fit sets it without this search."""
        return self._any_regression().rank - 1

    @cached_property
    def df_resid(self) -> float:
        """The observations less that rank. Before the fit, both count any separated rows."""
        return self._count_observations() - self.df_model - 1

    def _problem(self) -> Problem:
        labels = Labels(self._absorbed_dimensions, self._absorbed_codes)
        return Problem.of(self, labels, self._slope_variables)

    def _drop_singletons(self) -> None:
        """Drop the rows that are alone in a level, if that was asked for."""
        if self._drops_singletons:
            alone = singletons(self._absorbed_codes, row_weights(self) > 0)
            self._n_singletons_dropped += int(alone.sum())
            self._keep_rows(~alone)

    def _drop_separated(self) -> Problem:
        """Drop the separated rows, and any singletons that they leave; give the rest's problem."""
        problem = self._problem()
        separated = separated_rows(problem)
        if not separated.any():
            return problem
        if separated.all():
            raise ValueError(
                "the effects and the regressors predict every outcome perfectly (separation), so "
                "there is nothing to estimate. Absorb coarser effects, or drop the regressor that "
                "does so."
            )
        self._n_separated += int(separated.sum())
        self._keep_rows(~separated)
        self._drop_singletons()
        return self._problem()

    def _keep_rows(self, kept: Mask) -> None:
        """Drop the other rows, as if they had been missing."""
        if kept.all():
            return
        require_some_rows(kept)
        labels = Labels(self._absorbed_dimensions, self._absorbed_codes).select(kept)
        self._absorbed_dimensions, self._absorbed_codes = labels.dimensions, labels.codes
        self._slope_variables = select_slopes(self._slope_variables, kept)
        keep_rows(self, kept)
        for name in _PER_ROW:
            values = np.asarray(getattr(self, name, None))
            if values.shape == kept.shape:
                setattr(self, name, values[kept])

    def _install(self, regression: Regression) -> None:
        """Keep a regression's slopes and effects, and count what they identify."""
        assert regression.absorption is not None
        constant, omitted = self._replaced
        self._absorption = replace(regression.absorption, constant=constant, omitted=omitted)
        self._solution = regression.solution
        self._slope_columns = regression.slope_columns
        self.df_model = regression.rank - 1
        self.df_resid = self._count_observations() - regression.rank

    def _count_observations(self) -> float:
        return len(self.endog)

    # The fitted model, as models without effects

    def _index(self, params: Floats) -> Floats:
        """Each row's x'b plus its effects."""
        if self._absorption is None or self._solution is None:
            raise ValueError(
                "the absorbed effects are not known yet: call fit, and use its result."
            )
        require_rows(self)
        effects = self._absorption.fitted(params, self._absorbed_codes, self._slope_columns)
        return self.exog @ params + effects

    def _on_index(self, index: Floats) -> Any:
        """The model without effects whose one regressor, with a coefficient of 1, is an index."""
        model = shallow_copy(self, self._plain)
        model.exog = index[:, None]
        return model

    def _on_regressors(self, exog: Floats, params: Floats) -> Any:
        """The model without effects that has other regressors, and in its offset all the rest."""
        model = shallow_copy(self, self._plain)
        rest = self._index(params) - exog @ params
        offset = getattr(self, "offset", None)
        model.exog = exog
        model.offset = rest if offset is None else offset + rest
        if isinstance(model, GLM):
            model._has_offset = True
            model._offset_exposure = model._offset_exposure + rest
            model._tmp_like_exog = np.empty_like(exog)
        return model
