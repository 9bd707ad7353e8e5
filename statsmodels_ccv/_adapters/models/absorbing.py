"""Absorbed fixed effects in a model: what every model needs, and then a linear one."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from types import FrameType
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from patsy import PatsyError
from statsmodels.base.model import Model as StockModel
from statsmodels.regression import linear_model as stock

from ..._estimators.options import check
from ..._inputs.alignment import Alignment, model_data
from ..._inputs.bar_formula import BarFormula
from ..._inputs.labels import Labels, encode, missing_labels
from ..._inputs.slopes import slope_variable, without_slopes
from ..._sums.fixed_effects.absorption import Absorption
from ..._sums.fixed_effects.effects import singletons
from ..._sums.fixed_effects.slopes import VaryingSlope, standardise
from ..._sums.regression.least_squares import Rounding, Solution
from ..._sums.regression.precision import precision_of
from ..._sums.rows import SlopeColumns
from ..._typing import ColumnsLike, Floats, Ints, Keywords, Mask
from ..._warnings import quietly
from ..formula.design_info import SPEC, intercept_column, term_columns, term_factors, without_terms
from ..formula.from_formula import deeper
from .model_rows import alignment_of, keep_rows, require_usable, rows_kept, rows_of, weights_of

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


class AbsorbingModel(ModelWithEffects, stock.WLS):
    """A linear model from which fixed effects may have been partialled out.

    ``wendog`` and ``wexog`` then hold the residuals from the effects, whose regression has the
    slopes of the one with dummies (Frisch-Waugh-Lovell). ``endog`` and ``exog`` stay as given, but
    for the constant, which the effects replace.
    """

    wexog = GuardedDesignMatrix()
    wendog: Floats

    def _solve(self) -> Solution:
        """The least-squares solution for ``wendog`` and ``wexog``."""
        raise NotImplementedError

    def _precision(self) -> Floats:
        """The relative rounding error with which each regressor, and the outcome, was stored."""
        return precision_of(self.exog, self.endog)

    def _rounding(self) -> Rounding:
        """What counts as rounding in each column, judged by its length before any absorbing."""
        lengths = self._absorption.lengths if self._absorption else None
        return Rounding(self._precision(), None if lengths is None else lengths[0])

    def _set_rank(self, solution: Solution) -> None:
        """Keep a solution, and count absorbed effects in the rank as dummies would be counted."""
        absorbed = self._absorption.rank if self._absorption else 0
        self._solution = solution
        self.rank = solution.rank + absorbed

    def _absorb(
        self,
        absorb: ColumnsLike | Labels,
        drop_missing: bool = False,
        drop_singletons: bool = False,
        margins: Collection[str] = (),
    ) -> None:
        """Partial the effects out of a new model, and solve it.

        ``margins`` are terms to leave out, since they are in the formula only to settle the coding
        of others: see `build_with_reference_levels`.
        """
        require_usable(self)
        labels, variables = absorbed_labels(self, absorb, drop_missing)
        labels = self._drop_rows(labels, drop_singletons)
        slopes = self._set_slopes(variables, labels) if variables else ()
        constant, omitted = self._drop_columns(margins)
        self.initialize()
        rows = replace(rows_of(self), effects=labels.codes)
        rows = replace(rows, x=rows.x.astype(float, copy=False), y=rows.y.astype(float, copy=False))
        absorption = Absorption.of(rows, labels.dimensions, len(rows), self._precision(), slopes)
        rows = absorption.remove_from_all(rows)
        self.wexog, self.wendog = rows.x, rows.y
        self._absorbed_codes = labels.codes
        self._install(replace(absorption, constant=constant, omitted=omitted))

    def _set_slopes(
        self, variables: list[tuple[int, str]], labels: Labels
    ) -> tuple[VaryingSlope, ...]:
        """Keep the columns of the varying slopes, given each one's set and variable's name."""
        alignment = alignment_of(self)
        values = [(index, name, slope_variable(name, alignment)) for index, name in variables]
        slopes, self._slope_columns = standardise(values, labels.codes, weights_of(self))
        return slopes

    def _install(self, absorption: Absorption) -> None:
        """Keep the fitted effects, and solve the regression that is left."""
        if absorption.explains_outcome and len(absorption.explained):
            raise ValueError(
                f"the absorbed effects explain the outcome {self.endog_names!r} wholly, so nothing "
                "is left for a regressor to explain. Absorb fewer effects, or coarser ones."
            )
        self._absorption = absorption
        self._set_rank(self._solve())

    def _drop_rows(self, labels: Labels, drop_singletons: bool) -> Labels:
        """Drop the rows that lack a label, and singletons if asked. Returns the rest's labels."""
        if not drop_singletons and all(codes.min() >= 0 for codes in labels.codes):
            return labels
        kept = np.logical_and.reduce([codes >= 0 for codes in labels.codes])
        if drop_singletons:
            weights = weights_of(self)
            alone = singletons(labels.codes, kept if weights is None else kept & (weights > 0))
            kept &= ~alone
            self._n_singletons_dropped = int(alone.sum())
        if kept.all():
            return labels
        require_some_rows(kept)
        keep_rows(self, kept)
        return labels.select(kept)


def check_singletons(absorb: ColumnsLike | None, drop_singletons: bool) -> None:
    """Refuse a ``drop_singletons`` that is not a boolean, or that comes without effects."""
    check("drop_singletons", drop_singletons)
    if drop_singletons and absorb is None:
        raise ValueError("drop_singletons needs absorb=: the effects in which a row is alone.")


def ignoring_effects(what: str) -> ValueError:
    """The error for something that would be wrong without the effects' dummies."""
    return ValueError(f"{what} would ignore the absorbed effects: write them as C(...).")


def require_some_rows(kept: Mask) -> None:
    """Refuse to drop every row of a model that absorbs effects."""
    if not kept.any():
        raise ValueError(
            "absorb: every row is a singleton or lacks a label. Absorb coarser effects."
        )


def absorbed_labels(
    model: StockModel, absorb: ColumnsLike | Labels, drop_missing: bool
) -> tuple[Labels, list[tuple[int, str]]]:
    """The effects' labels, and each varying slope's set and variable.

    A row that lacks a label or a slope's variable is refused, or with ``drop_missing`` coded -1.
    """
    alignment = alignment_of(model)
    sets, variables = without_slopes(absorb, alignment)
    labels = encode(sets, alignment, "absorb", keep_missing=True)
    for _, name in variables:
        labels = _unlabelled_where_missing(labels, name, alignment, drop_missing)
    for dimension, codes in zip(labels.dimensions, labels.codes, strict=True):
        if not drop_missing and codes.min() < 0:
            raise missing_labels("absorb", dimension.name, int(np.sum(codes < 0)))
    return labels, variables


def _unlabelled_where_missing(
    labels: Labels, variable: str, alignment: Alignment, drop_missing: bool
) -> Labels:
    """Take the labels from the rows that lack a slope's variable, so that those are dropped."""
    missing = np.isnan(slope_variable(variable, alignment))
    if missing.any() and not drop_missing:
        raise ValueError(
            f"absorb: the slope's variable {variable!r} is missing in {missing.sum()} of the rows "
            "used. Drop those rows, or pass missing='drop'."
        )
    return Labels(labels.dimensions, tuple(np.where(missing, -1, codes) for codes in labels.codes))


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
