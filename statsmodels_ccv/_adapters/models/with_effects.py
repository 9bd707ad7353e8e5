"""What every model that absorbs fixed effects shares: its design, and its factors' coding."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from types import FrameType
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from patsy import PatsyError
from statsmodels.base.model import Model as StockModel

from ..._estimators.options import check
from ..._inputs.alignment import model_data
from ..._inputs.bar_formula import BarFormula
from ..._inputs.labels import Labels
from ..._sums.fixed_effects.absorption import Absorption
from ..._sums.regression.least_squares import Solution
from ..._sums.rows import SlopeColumns
from ..._typing import ColumnsLike, Floats, Ints, Keywords, Mask
from ..._warnings import quietly
from ..formula.design_info import SPEC, intercept_column, term_columns, term_factors, without_terms
from ..formula.from_formula import deeper
from .model_rows import rows_kept

Model = TypeVar("Model", bound="ModelWithEffects")

_INTERCEPT_TERM = "1"
"""How a formula asks for an intercept."""

_IGNORING_EFFECTS = (
    "statsmodels.stats.",
    "statsmodels.graphics.",
    "statsmodels.sandbox.",
    "statsmodels.emplike.",
)
"""The packages whose functions take ``exog`` for the whole design."""

_ALLOWED_READERS = ("statsmodels_ccv", "statsmodels.stats.anova", "statsmodels.stats.contrast")
"""The modules that are right with absorbed effects. Those of statsmodels do not refit."""


class GuardedDesignMatrix:
    """``exog`` or ``wexog``, kept from statsmodels' functions that take it for the whole design.

    Those, such as ``linear_reset``, read the attribute themselves and refit without the effects.
    There is no other point at which to stop them.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, model: ModelWithEffects, value: Floats) -> None:
        model.__dict__[self.name] = value

    def __get__(self, model: ModelWithEffects | None, owner: type) -> Floats:
        if model is None or self.name not in model.__dict__:
            raise AttributeError(self.name)
        if model._absorption is not None:
            reader = _reader_ignoring_effects(inspect.currentframe())
            if reader is not None:
                model._refuse_absorbed(f"statsmodels' {reader}")
        return model.__dict__[self.name]


def _reader_ignoring_effects(getter: FrameType | None) -> str | None:
    """The name of the function that the user called, if it would ignore the absorbed effects.

    It is found by climbing the call stack from the attribute's getter, as far as the user's code.
    """
    reader = None
    frame = getter.f_back if getter else None
    while frame and (module := frame.f_globals.get("__name__", "")).startswith("statsmodels"):
        if module.startswith(_ALLOWED_READERS):
            return None
        if module.startswith(_IGNORING_EFFECTS):
            name = frame.f_code.co_name
            reader = type(frame.f_locals["self"]).__name__ if name == "__init__" else name
        elif reader is None:
            return None
        frame = frame.f_back
    return reader


class ModelWithEffects(StockModel):
    """What least squares and the likelihoods share as models that may absorb fixed effects."""

    _absorbing_defaults: ClassVar[Keywords] = {}
    """Keywords for statsmodels' constructor, where there are effects."""

    exog = GuardedDesignMatrix()
    _absorption: Absorption | None = None
    _absorbed_codes: tuple[Ints, ...] = ()
    """For each set of effects, each row's level."""
    _slope_columns: SlopeColumns = ()
    """The varying slopes' variables, standardised under the regression's weights."""
    _n_singletons_dropped = 0
    _solution: Solution | None = None
    _n_separated = 0
    """How many rows were dropped as separated. Least squares has none."""
    _recoded: tuple[str, ...] = ()
    """The columns that went when a factor's reference level was dropped with separated rows."""

    @classmethod
    def _with_effects(
        cls,
        build_plain: Callable[..., Any],
        formula: str,
        data: pd.DataFrame,
        arguments: tuple[object, ...],
        absorb: ColumnsLike | None,
        drop_singletons: bool,
        kwargs: Keywords,
    ) -> Any:
        """The work of ``from_formula``: a model whose factors are coded for the rows it will fit.

        ``build_plain`` is the ``from_formula`` that knows no effects, and ``arguments`` are its
        positional ones after the data.
        """
        data = model_data(data)
        written = BarFormula.of(formula, data)
        absorb = written.absorb(absorb)
        check_singletons(absorb, drop_singletons)
        if absorb is None:
            return build_plain(written.regression, data, *arguments, **deeper(kwargs, frames=2))

        drop_missing = kwargs.get("missing", "drop") == "drop"
        # from_formula, this method, build_with_reference_levels and build.
        options = deeper({**cls._absorbing_defaults, **kwargs}, frames=4)
        models = {}  # The model behind each trial.

        def build(text: str, margins: Collection[str], hidden: Mask | None = None) -> Any:
            plain = build_plain(text, data, *arguments, **options, _hidden_rows=hidden)
            model = cls._of_plain(plain)
            model._absorb(absorb, drop_missing, drop_singletons, margins)
            trial = model._trial() if _has_factors(model) else model
            models[trial] = model
            return trial

        trial = build_with_reference_levels(build, written.regression)
        model = models[trial]
        if drop_missing and _may_have_lost_a_level(trial):
            # If the formula names the lost level, the coding stays, and the fit warns of it.
            with quietly(), suppress(PatsyError, ValueError):
                build_without = partial(build, hidden=~rows_kept(trial))
                recoded = build_with_reference_levels(build_without, written.regression)
                if _is_better_coded(recoded, trial):
                    model = models[recoded]
                    model._count_dropped(trial)
        if written.effects:
            model.formula = formula
        return model

    @classmethod
    def _of_plain(cls, model: Any) -> Any:
        """A new model without effects, as one of this class."""
        return model

    def _absorb(
        self,
        absorb: ColumnsLike | Labels,
        drop_missing: bool = False,
        drop_singletons: bool = False,
        margins: Collection[str] = (),
    ) -> None:
        """Give a new model its effects. ``margins`` are as in `build_with_reference_levels`."""
        raise NotImplementedError

    def _trial(self) -> ModelWithEffects:
        """A solved model of the rows that the fit will use, to show which columns they identify."""
        return self

    def _count_dropped(self, trial: ModelWithEffects) -> None:
        """Record what a trial dropped, in the model that was built again without those rows."""
        self._n_singletons_dropped = trial._n_singletons_dropped
        if trial._n_separated:
            self._n_separated = trial._n_separated
            self._recoded = tuple(name for name in trial.exog_names if name not in self.exog_names)

    def _refuse_absorbed(self, what: str) -> None:
        """Refuse something that would be wrong for this model, if it has absorbed effects."""
        if self._absorption is not None:
            raise ignoring_effects(what)

    def _drop_columns(self, margins: Collection[str]) -> tuple[int | None, tuple[int, ...]]:
        """Remove the constant and the margins, which the effects include; say where they stood."""
        constant = self._constant_column()
        omitted = tuple(
            j for term, columns in term_columns(self).items() if term in margins for j in columns
        )
        n_columns = len(self.exog_names or ())
        kept = [j for j in range(n_columns) if j != constant and j not in omitted]
        if len(kept) < n_columns:
            self._keep_columns(kept)
            if (spec := getattr(self.data, SPEC, None)) is not None:
                setattr(self.data, SPEC, without_terms(spec, margins))
        self.k_constant = self.data.k_constant = 1  # The effects span a constant.
        self.data.const_idx = None
        return constant, omitted

    def _constant_column(self) -> int | None:
        """The position of the formula's intercept; or, without a formula, of a nonzero constant."""
        spec = getattr(self.data, SPEC, None)
        if spec is not None:
            return intercept_column(spec)
        unvarying = np.flatnonzero(np.ptp(self.exog.astype(float, copy=False), axis=0) == 0)
        return next((int(j) for j in unvarying if self.exog[0, j] != 0), None)

    def _keep_columns(self, kept: list[int]) -> None:
        """Cut the design down to some columns, in each place where statsmodels holds it."""
        data = self.data
        names = list(self.exog_names)
        if kept == list(range(1, len(names))) and self.exog.flags.f_contiguous:
            self.exog = data.exog = self.exog[:, 1:]  # A slice needs no copy.
        else:
            self.exog = data.exog = self.exog[:, kept]
        if isinstance(data.orig_exog, pd.DataFrame):
            columns = data.orig_exog.columns[kept]
            data.orig_exog = pd.DataFrame(self.exog, data.row_labels, columns, copy=False)
        else:
            data.orig_exog = self.exog
        data.xnames = [names[j] for j in kept]


def check_singletons(absorb: ColumnsLike | None, drop_singletons: bool) -> None:
    """Refuse a ``drop_singletons`` that is not a boolean, or that comes without effects."""
    check("drop_singletons", drop_singletons)
    if drop_singletons and absorb is None:
        raise ValueError(
            "drop_singletons needs absorb=, since a singleton is a row that is alone in a level of "
            "the absorbed effects. Name the effects, or leave drop_singletons out."
        )


def ignoring_effects(what: str) -> ValueError:
    """The error for something that would be wrong without the effects' dummies."""
    return ValueError(f"{what} would ignore the absorbed effects: write them as C(...).")


def build_with_reference_levels(
    build: Callable[[str, Collection[str]], Model], formula: str
) -> Model:
    """Build a model whose factors keep the reference levels that they would have beside dummies.

    A margin of an interaction is the term with one factor fewer. In ``ever:C(year)`` the engine
    codes every year, since it cannot know that the margin ``ever`` is absorbed. So such a margin
    joins the formula, which settles the coding, and is then left out of the design.
    ``build(formula, margins)`` gives the model of a formula, without those terms.
    """
    model = build(formula, ())
    margins = _missing_margins(model) if isinstance(formula, str) and _has_factors(model) else []
    if not margins:
        return model
    with quietly():  # The first model has given the warnings.
        trial = build(" + ".join([formula, *margins]), ())
        margins = [term for term in margins if _is_absorbed(trial, term)]
        if not margins:
            return model
        return build(" + ".join([formula, *margins]), margins)


def _has_factors(model: ModelWithEffects) -> bool:
    """Whether the model's formula has a categorical variable."""
    return any(any(factors.values()) for factors in term_factors(model).values())


def _may_have_lost_a_level(trial: ModelWithEffects) -> bool:
    """Whether dropping singletons or separated rows may have left a factor's level empty."""
    if not (_has_factors(trial) and trial._n_singletons_dropped + trial._n_separated):
        return False
    assert trial._solution is not None
    return not trial._solution.identified.all()


def _is_better_coded(recoded: ModelWithEffects, trial: ModelWithEffects) -> bool:
    """Whether to take the coding that omits the lost levels.

    After separation, only if it identifies more coefficients, as when a reference level was lost.
    Any other such level keeps its column, which the fit then names as unidentified.
    """
    if not trial._n_separated:
        return True
    assert trial._solution is not None
    if recoded._solution is None:
        return False
    return recoded._solution.identified.sum() > trial._solution.identified.sum()


def _missing_margins(model: ModelWithEffects) -> list[str]:
    """The margins that the formula lacks, of the terms that have an unidentified coefficient.

    Each leaves out one categorical factor. The margin of a lone factor is the intercept.
    """
    assert model._solution is not None and model._absorption is not None
    unidentified = ~model._solution.identified
    if not unidentified.any():
        return []
    terms, columns = term_factors(model), term_columns(model)
    present = [set(factors) for factors in terms.values()]
    if model._absorption.constant is not None:
        present.append(set())
    margins = []
    for term, factors in terms.items():
        if not unidentified[list(columns[term])].any():
            continue
        for left_out, is_categorical in factors.items():
            others = [each for each in factors if each != left_out]
            if is_categorical and set(others) not in present:
                margins.append(":".join(others) if others else _INTERCEPT_TERM)
    return list(dict.fromkeys(margins))


def _is_absorbed(model: ModelWithEffects, term: str) -> bool:
    """Whether the effects wholly explain each column of a term."""
    assert model._absorption is not None
    if term == _INTERCEPT_TERM:
        return True
    columns = term_columns(model).get(term)
    return columns is not None and bool(model._absorption.explained[list(columns)].all())
