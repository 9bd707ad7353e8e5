"""Which columns of a model hold the treatment: from the caller's words, or else by default."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from .._fits.fit import Fit
from .._fits.variables import Variables
from .._inputs.alignment import did_you_mean
from .._inputs.frames import words_in
from .._sums.fixed_effects.cluster_effects import is_cluster_effect, is_nuisance
from .._sums.sample import INTERCEPTS, Sample
from .._typing import ColumnsLike
from .._warnings import InputWarning, listing


class NoTreatmentError(ValueError):
    """The model has no regressor that could be taken as the treatment unasked."""


@dataclass(frozen=True)
class TreatmentColumns:
    """Columns of `Fit.assignable`."""

    labels: tuple[str, ...]
    """Names that would find them again."""
    arms: tuple[int, ...] = ()
    doses: tuple[int, ...] = ()
    transforms: tuple[int, ...] = ()
    """Further columns made from the doses, such as their squares."""
    dummy: int | None = None
    """The one that was named, if it stands for its whole factor."""
    warnings: tuple[Warning, ...] = ()
    notes: tuple[str, ...] = ()
    guessed: bool = False
    """Whether it is a factor that was taken only because the formula starts with it."""

    def __add__(self, other: TreatmentColumns) -> TreatmentColumns:
        labels, arms, doses, transforms = (
            tuple(dict.fromkeys([*getattr(self, name), *getattr(other, name)]))
            for name in ("labels", "arms", "doses", "transforms")
        )
        doses = tuple(j for j in doses if j not in self.transforms)
        return TreatmentColumns(labels, arms, doses, transforms)

    @property
    def columns(self) -> tuple[int, ...]:
        return (*self.arms, *self.doses, *self.transforms)

    @property
    def option(self) -> str | list[str]:
        return self.labels[0] if len(self.labels) == 1 else list(self.labels)


def find_treatment(fit: Fit, sample: Sample, treatment: ColumnsLike | None) -> TreatmentColumns:
    if treatment is None and fit.experiment:
        treatment = fit.experiment.treatment
    if treatment is None:
        named, first = _by_default(fit, sample), first_term(fit, sample)
        if first is None or not fit.terms or {*first.columns} & {*named.columns}:
            return named
        note = (
            f"{named.labels[0]!r} is taken as the treatment, since it has arms, although the "
            f"formula starts with {first.labels[0]!r}. If that is wrong, name one: treatment=."
        )
        return replace(named, notes=(note,))
    known = {*fit.assignable.names, *fit.assignable.terms}
    items: Any = treatment
    if not (
        isinstance(items, list | tuple) and items and all(_is_in(known, each) for each in items)
    ):
        items = list(fit.assignable.split(treatment))
    first, *others = items
    return sum((_one(fit, each) for each in others), start=_one(fit, first))


def find_unambiguous(fit: Fit, sample: Sample, treatment: ColumnsLike | None) -> TreatmentColumns:
    """For a report, which was not asked for a causal type and so must not guess."""
    named = find_treatment(fit, sample, treatment)
    if named.guessed:
        raise ValueError(
            f"treatment is ambiguous: {named.labels[0]!r} may be a control. Name what was "
            "assigned, with the option treatment=."
        )
    return named


def first_term(fit: Fit, sample: Sample) -> TreatmentColumns | None:
    """The regressor of interest when none is named: the first that is not a fixed effect.

    With instruments it is the first of those, since it is they that were assigned.
    """
    variables, layout = fit.assignable, fit.assignable.layout
    terms = {term: layout.terms[term] for term in layout.written_order}
    if not layout.terms:
        terms = {name: (j,) for j, name in enumerate(variables.names[: variables.width])}
    for term, columns in terms.items():
        if variables is fit.regressors:
            usable = fit.estimates.identified & ~is_nuisance(sample)
            if term in (*INTERCEPTS, *fit.effect_terms) or not usable[list(columns)].any():
                continue
        if term in layout.factors or {*columns} <= variables.two_valued.keys():
            return TreatmentColumns((term,), arms=columns)
        if columns:
            return TreatmentColumns((term,), doses=columns)
    return None


def _is_in(names: set[str], item: object) -> bool:
    return isinstance(item, str) and item in names


def _one(fit: Fit, item: ColumnsLike) -> TreatmentColumns:
    variables = fit.assignable
    if isinstance(item, str) and (columns := _called(variables, item)):
        return _from_columns(variables, item, columns)
    is_regressor = isinstance(item, str) and _called(fit.regressors, item)
    columns = () if is_regressor else _matched(variables, item)
    if len(columns) > 1:
        return TreatmentColumns(tuple(variables.names[j] for j in columns), arms=columns)
    if columns:
        return _from_columns(variables, variables.names[columns[0]], columns)
    shown = f"={item!r}" if isinstance(item, str) else ""
    if variables is not fit.regressors:
        raise ValueError(
            f"treatment{shown} is not an instrument. With instruments it is they that were "
            f"assigned: name one of {listing(variables.names)}."
        )
    raise ValueError(
        f"treatment{shown} is not a regressor of the model, whose coefficients are "
        f"{listing(fit.names)}. Add it to the formula, or list its dummies."
    )


def _called(variables: Variables, name: str) -> tuple[int, ...]:
    """The columns of a coefficient, of a term, or of the plainest term in a column of the data."""
    if name in variables.names:
        return (variables.names.index(name),)
    terms = [name] if name in variables.terms else variables.terms_in(name)
    terms = terms or [term for term in variables.layout.factors if name in words_in(term)]
    terms = [term for term in variables.terms if term in terms]
    if all(j in variables.two_valued for term in terms for j in variables.terms[term]):
        return tuple(j for term in terms for j in variables.terms[term])
    varied = [t for t in terms if not {*variables.terms[t]} <= variables.two_valued.keys()]
    return variables.terms[varied[0]]


def _matched(variables: Variables, item: ColumnsLike) -> tuple[int, ...]:
    if isinstance(item, str) and not variables.in_data(item):
        hint = did_you_mean(item, variables.names)
        raise ValueError(
            f"treatment={item!r} is neither a coefficient nor a column of the data.{hint} The "
            f"choices include {listing(variables.names)}."
        )
    return variables.coding(item)


def _from_columns(variables: Variables, name: str, columns: tuple[int, ...]) -> TreatmentColumns:
    layout, first = variables.layout, columns[0]
    term, factor = layout.term_of(first), layout.factor_of(first)
    if term in layout.factors or all(j in variables.two_valued for j in columns):
        arms = tuple(dict.fromkeys([*factor, *columns]))
        label = variables.names[first] if len(columns) == 1 else name
        return TreatmentColumns(
            (label,), arms, dummy=first if len(columns) == 1 < len(factor) else None
        )
    sources = [word for word in words_in(term) if variables.in_data(word)]
    if len(variables.terms.get(term, ())) > 1 or (len(sources) > 1 and ":" in term):
        raise ValueError(
            f"treatment={name!r} is the term {term!r}, which is neither arms nor one dose. Name "
            "what was assigned, and give it a term of its own, as in 'dose + I(dose**2)'."
        )
    others = variables.terms_in(sources[0]) if len(sources) == 1 else []
    transforms = tuple(j for each in others if each != term for j in variables.terms[each])
    return TreatmentColumns((variables.names[first],), doses=(first,), transforms=transforms)


def _by_default(fit: Fit, sample: Sample) -> TreatmentColumns:
    """The only 0/1 column; or the only factor, if the formula starts with it. Never a dose."""
    variables, layout = fit.assignable, fit.assignable.layout
    two_valued, what = list(variables.two_valued), "instrument"
    if variables is fit.regressors:
        two_valued, what = [j for j in two_valued if not is_cluster_effect(sample)[j]], "regressor"
    candidates = [j for j in two_valued if variables.two_valued[j] == (0, 1)] or two_valued
    if not candidates:
        raise NoTreatmentError(
            f"the method needs a treatment, but no {what} other than the fixed effects has two "
            "arms or more. Name a dose with the option treatment=, for cov_type='ccv-analytic'; or "
            "use cov_type='cluster-crv3'."
        )
    term, arms = layout.term_of(candidates[0]), layout.factor_of(candidates[0])
    leads = layout.written_order[:1] == [term] or variables is not fit.regressors
    if len(candidates) > 1 and not ({*candidates} <= {*arms} and leads):
        raise ValueError(
            f"treatment is ambiguous: the candidates are "
            f"{listing(variables.names[j] for j in candidates)}. Name what was assigned, with the "
            "option treatment=."
        )
    name = term if len(candidates) > 1 else variables.names[candidates[0]]
    named = _from_columns(variables, name, tuple(candidates))
    others = [variables.names[j] for j in two_valued if j not in named.arms]
    rest = [
        j
        for j in range(len(variables.names))
        if j not in named.arms and variables is fit.regressors
    ]
    rest = [j for j in rest if not is_cluster_effect(sample)[j] and fit.names[j] != "Intercept"]
    if len(candidates) > 1 and rest:
        message = (
            f"The factor {name!r} is taken as the treatment, since the formula starts with it."
        )
        warning = InputWarning(f"{message} If it is a control, name what was assigned: treatment=.")
        return replace(named, warnings=(warning,), guessed=True)
    if not others:
        return named
    message = (
        f"{name!r}, the only 0/1 {what}, is taken as the treatment, but {listing(others)} also "
        "takes two values. Name one: treatment=."
    )
    return replace(named, warnings=(InputWarning(message),))
