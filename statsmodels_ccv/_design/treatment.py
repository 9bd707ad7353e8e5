"""Which columns of a model hold the treatment: from the caller's words, or else by default."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from .._fits.fit import Fit
from .._fits.variables import Variables
from .._inputs.alignment import did_you_mean
from .._sums.fixed_effects.cluster_effects import is_cluster_effect, is_nuisance
from .._sums.sample import Sample
from .._typing import ColumnsLike
from .._warnings import InputWarning, listing


class NoTreatmentError(ValueError):
    """The model has no regressor that could be taken as the treatment unasked."""


@dataclass(frozen=True)
class TreatmentColumns:
    """The columns that hold what was assigned: of the regressors, or else of the instruments."""

    labels: tuple[str, ...]
    """Names that would find them again, if given as ``treatment``."""
    arms: tuple[int, ...] = ()
    """The dummies."""
    doses: tuple[int, ...] = ()
    """The columns with many values."""
    transforms: tuple[int, ...] = ()
    """Further columns made from the doses, such as their squares."""
    dummy: int | None = None
    """The one dummy that was named, if it stands for its whole factor."""
    warnings: tuple[Warning, ...] = ()
    notes: tuple[str, ...] = ()
    guessed: bool = False
    """Whether it is a factor that was taken only because the formula starts with it."""

    def crossed_with(self, other: TreatmentColumns) -> TreatmentColumns:
        """Both treatments, as one."""
        doses = _merged(self.doses, other.doses)
        return TreatmentColumns(
            labels=_merged(self.labels, other.labels),
            arms=_merged(self.arms, other.arms),
            doses=tuple(j for j in doses if j not in self.transforms),
            transforms=_merged(self.transforms, other.transforms),
        )

    @property
    def columns(self) -> tuple[int, ...]:
        return (*self.arms, *self.doses, *self.transforms)

    @property
    def option(self) -> str | list[str]:
        """The labels, as the option ``treatment`` takes them."""
        return self.labels[0] if len(self.labels) == 1 else list(self.labels)


def _merged(first: tuple, second: tuple) -> tuple:
    return tuple(dict.fromkeys([*first, *second]))


def find_treatment(fit: Fit, sample: Sample, treatment: ColumnsLike | None) -> TreatmentColumns:
    """The treatment that the caller or an experiment names, or else the model's default."""
    if treatment is None and fit.experiment:
        treatment = fit.experiment.treatment
    if treatment is None:
        return _with_note_if_not_first(fit, sample, _by_default(fit, sample))
    found = [_find_one(fit, item) for item in _items(fit.assignable, treatment)]
    return reduce(TreatmentColumns.crossed_with, found)


def find_unambiguous(fit: Fit, sample: Sample, treatment: ColumnsLike | None) -> TreatmentColumns:
    """The same for a report, which was not asked for a causal type and so must not guess."""
    found = find_treatment(fit, sample, treatment)
    if found.guessed:
        raise ValueError(
            f"treatment is ambiguous: {found.labels[0]!r} may be a control. Name what was "
            "assigned, with the option treatment=."
        )
    return found


def first_term(fit: Fit, sample: Sample) -> TreatmentColumns | None:
    """The regressor of interest when none is named: the first that is not a fixed effect.

    With instruments it is the first of those, since it is they that were assigned.
    """
    variables, layout = fit.assignable, fit.assignable.layout
    terms = {term: layout.terms[term] for term in layout.written_order}
    if not layout.terms:
        terms = {variables.names[j]: (j,) for j in variables.lone_columns}
    for term, columns in terms.items():
        if not columns or (not fit.is_instrumented and _is_control(fit, sample, columns)):
            continue
        if term in layout.factors or {*columns} <= variables.two_valued.keys():
            return TreatmentColumns((term,), arms=columns)
        return TreatmentColumns((term,), doses=columns)
    return None


def _is_control(fit: Fit, sample: Sample, columns: tuple[int, ...]) -> bool:
    """Whether a term is a set of fixed effects, or has no coefficient that could be tested."""
    if columns[0] in sample.effect_columns:
        return True
    return not (fit.estimates.identified & ~is_nuisance(sample))[list(columns)].any()


# A treatment that the caller names


def _items(variables: Variables, treatment: Any) -> list[ColumnsLike]:
    """The argument as a list of coefficients, terms or columns of the data."""
    known = {*variables.names, *variables.terms}
    is_list = isinstance(treatment, list | tuple) and len(treatment) > 0
    if is_list and all(isinstance(item, str) and item in known for item in treatment):
        return list(treatment)
    return list(variables.split(treatment))


def _find_one(fit: Fit, item: ColumnsLike) -> TreatmentColumns:
    """Look for a treatment in the formula by its name, and then among the columns by its values."""
    variables = fit.assignable
    if isinstance(item, str) and (columns := _columns_called(variables, item)):
        return _from_columns(variables, item, columns)
    is_only_a_regressor = isinstance(item, str) and _columns_called(fit.regressors, item)
    columns = () if is_only_a_regressor else _columns_equal_to(variables, item)
    if len(columns) > 1:
        return TreatmentColumns(tuple(variables.names[j] for j in columns), arms=columns)
    if columns:
        return _from_columns(variables, variables.names[columns[0]], columns)
    shown = f"={item!r}" if isinstance(item, str) else ""
    if fit.is_instrumented:
        raise ValueError(
            f"treatment{shown} is not an instrument. In an IV model, treatment= means the "
            f"instrument that was assigned: name one of {listing(variables.names)}."
        )
    raise ValueError(
        f"treatment{shown} is not a regressor of the model, whose coefficients are "
        f"{listing(fit.names)}. Add it to the formula, or list its dummies."
    )


def _columns_called(variables: Variables, name: str) -> tuple[int, ...]:
    """The columns of a coefficient, of a term, or of the terms made from a column of the data.

    Of those terms it takes the first with many values, as a dose; or else all their dummies.
    """
    if name in variables.names:
        return (variables.names.index(name),)
    layout = variables.layout
    terms = [name] if name in layout.terms else variables.terms_in(name)
    if not terms:
        terms = [t for t in layout.terms if t in layout.factors and name in layout.reads(t)]
    for term in terms:
        if not {*layout.terms[term]} <= variables.two_valued.keys():
            return layout.terms[term]
    return tuple(j for term in terms for j in layout.terms[term])


def _columns_equal_to(variables: Variables, item: ColumnsLike) -> tuple[int, ...]:
    """The columns that code a column of the data, which the formula does not name."""
    if isinstance(item, str) and not variables.in_data(item):
        hint = did_you_mean(item, variables.names)
        raise ValueError(
            f"treatment={item!r} is neither a coefficient nor a column of the data.{hint} The "
            f"choices include {listing(variables.names)}."
        )
    return variables.coding(item)


def _from_columns(variables: Variables, name: str, columns: tuple[int, ...]) -> TreatmentColumns:
    """Read some columns as arms if they are dummies, and otherwise as a dose."""
    layout, first = variables.layout, columns[0]
    if layout.term_of(first) not in layout.factors and not {*columns} <= {*variables.two_valued}:
        return _dose(variables, name, first)
    arms = _merged(layout.factor_of(first), columns)
    if len(columns) > 1:
        return TreatmentColumns((name,), arms)
    return TreatmentColumns((variables.names[first],), arms, dummy=first if len(arms) > 1 else None)


def _dose(variables: Variables, name: str, column: int) -> TreatmentColumns:
    """A dose, with the other terms that are made from it alone."""
    layout = variables.layout
    term = layout.term_of(column)
    sources = variables.data_read(term)
    if len(layout.terms.get(term, ())) > 1 or (len(sources) > 1 and layout.is_interaction(term)):
        raise ValueError(
            f"treatment={name!r} is the term {term!r}, which is neither a set of treatment groups "
            "nor one numeric dose. Name what was assigned, and give it a term of its own, as in "
            "'dose + I(dose**2)'."
        )
    related = variables.terms_in(sources.pop()) if len(sources) == 1 else []
    transforms = tuple(j for each in related if each != term for j in layout.terms[each])
    return TreatmentColumns((variables.names[column],), doses=(column,), transforms=transforms)


# The default


def _by_default(fit: Fit, sample: Sample) -> TreatmentColumns:
    """The only 0/1 column; or the only factor, if the formula starts with it. Never a dose."""
    variables, layout = fit.assignable, fit.assignable.layout
    two_valued = _without_cluster_effects(fit, sample, list(variables.two_valued))
    candidates = [j for j in two_valued if variables.two_valued[j] == (0, 1)] or two_valued
    kind = "instrument" if fit.is_instrumented else "regressor"
    if not candidates:
        raise NoTreatmentError(
            f"the method needs a treatment, but no {kind} other than the fixed effects has two "
            "arms or more (a treated and a control group). Name a dose, that is, a continuous "
            "treatment, with the option treatment=, for cov_type='ccv-analytic'; or use "
            "cov_type='cluster-crv3'."
        )
    name = variables.names[candidates[0]]
    if len(candidates) > 1:
        name = _leading_factor(fit, candidates)
    found = _from_columns(variables, name, tuple(candidates))
    if len(candidates) > 1 and not fit.is_instrumented:
        others = [j for j in range(len(fit.names)) if j not in (*found.arms, layout.intercept)]
        if _without_cluster_effects(fit, sample, others):
            message = (
                f"The factor {name!r} is taken as the treatment, since the formula starts with it. "
                "If it is a control, the tests assume the wrong design: name what was assigned "
                "with treatment=."
            )
            return replace(found, warnings=(InputWarning(message),), guessed=True)
    if others_with_two := [variables.names[j] for j in two_valued if j not in found.arms]:
        message = (
            f"{name!r}, the only 0/1 {kind}, is taken as the treatment, but "
            f"{listing(others_with_two)} also takes two values. The tests depend on which was "
            "assigned, so name it with treatment=."
        )
        return replace(found, warnings=(InputWarning(message),))
    return found


def _without_cluster_effects(fit: Fit, sample: Sample, columns: list[int]) -> list[int]:
    if fit.is_instrumented:
        return columns
    return [j for j in columns if not is_cluster_effect(sample)[j]]


def _leading_factor(fit: Fit, candidates: list[int]) -> str:
    """The term that holds all the candidates, if it is a factor and comes first. Else raise."""
    layout = fit.assignable.layout
    term = layout.term_of(candidates[0])
    leads = fit.is_instrumented or layout.written_order[:1] == [term]
    if not (leads and {*candidates} <= {*layout.factor_of(candidates[0])}):
        raise ValueError(
            f"treatment is ambiguous: the candidates are "
            f"{listing(layout.names[j] for j in candidates)}. Name what was assigned, with the "
            "option treatment=."
        )
    return term


def _with_note_if_not_first(fit: Fit, sample: Sample, found: TreatmentColumns) -> TreatmentColumns:
    """Say so if the default treatment is not what the formula starts with."""
    first = first_term(fit, sample)
    if first is None or not fit.terms or {*first.columns} & {*found.columns}:
        return found
    note = (
        f"{found.labels[0]!r} is taken as the treatment, since it divides the rows into groups, "
        f"although the formula starts with {first.labels[0]!r}. If that is wrong, name what was "
        "assigned with treatment=."
    )
    return replace(found, notes=(note,))
