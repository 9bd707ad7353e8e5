"""Giving a sample its treatment, and checking that the study is one that the method serves."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from math import comb

import numpy as np

from .._estimators import BINARY_TREATMENT_TYPES
from .._fits.fit import Fit, Groups
from .._fits.variables import Clusters, Variables
from .._inputs.frames import words_in
from .._sums.fixed_effects.cluster_effects import is_cluster_effect, is_nuisance
from .._sums.rows import Rows
from .._sums.sample import Sample, Treatment
from .._sums.treatment.coding import MAX_BASIS, Coding
from .._sums.treatment.units import unit_attributes
from .._typing import Floats
from .._warnings import InputWarning, listing
from .treatment import TreatmentColumns

_INSTEAD = "Use cov_type='ccv-analytic'"


def assign(
    fit: Fit, labels: Clusters, sample: Sample, named: TreatmentColumns, units: Groups | None
) -> Sample:
    """The sample with each row's arm, doses and unit. The types of one table share it."""
    assigned = None if units is None else fit.labels(units, "units")
    key = assign, id(sample), replace(named, warnings=()), assigned
    if key not in fit.cache:
        fit.cache[key] = _assign(fit, labels, sample, named, assigned)
    return fit.cache[key]


def _assign(
    fit: Fit, labels: Clusters, sample: Sample, named: TreatmentColumns, assigned: Clusters | None
) -> Sample:
    variables, name = fit.assignable, " by ".join(named.labels)
    if named.dummy is not None:
        name = variables.layout.term_of(named.dummy)
    coefficients = named.columns if variables is fit.regressors else sample.regression.endogenous
    own = list(coefficients)
    if np.all(is_cluster_effect(sample)[own] | ~sample.regression.basis[own].any(axis=1)):
        raise ValueError(
            f"treatment={name!r} does not vary within the fixed effects, so its effect is not "
            "identified. Drop the fixed effects."
        )
    coding = _coding(fit, labels, named, name)
    order = 1 + len(named.transforms)
    treatment = Treatment(name, coefficients, len(coding.keys), len(named.doses), order)
    if named.doses:
        treatment = replace(treatment, first_dose=(coding.centres[0], coding.scales[0]))
    if assigned is not None and len(assigned.dimensions) != 1:
        raise ValueError(f"units must be one column, not {len(assigned.dimensions)}.")
    if assigned is None or len(counted := fit.sample(assigned).dimensions[0]) == sample.nobs:
        return fit.with_treatment(sample, treatment, coding)
    sample = fit.with_treatment(sample, replace(treatment, units=counted), coding, assigned)
    unit_attributes(sample)
    return sample


def _coding(fit: Fit, labels: Clusters, named: TreatmentColumns, name: str) -> Coding:
    variables = fit.assignable
    if len(named.columns) == len(named.arms) == 1 and named.arms[0] in variables.two_valued:
        return Coding(named.arms, np.array(variables.two_valued[named.arms[0]]))
    coding = Coding.of(variables.source(labels), named.arms, named.doses)
    constant = coding.scales <= 1e-13 * abs(coding.centres)
    if constant.any() or (len(coding.keys) == 1 and not named.doses):
        raise ValueError(f"treatment={name!r} takes only one value. Name what was assigned.")
    if len(coding.keys) * comb(len(named.doses) + 2, 2) > MAX_BASIS:
        raise ValueError(
            f"treatment={name!r} has too many arms or doses: the limit is {MAX_BASIS} arms, and a "
            "third as many beside a dose. Merge arms, make them a dose, or use cov_type='cluster'."
        )
    return coding


def assign_for(
    cov_type: str,
    fit: Fit,
    labels: Clusters,
    sample: Sample,
    named: TreatmentColumns,
    units: Groups | None,
) -> tuple[Sample, list[Warning]]:
    """`assign` for one type, with its warnings. The paper's types take the paper's design only."""
    warnings = list(named.warnings)
    if cov_type not in BINARY_TREATMENT_TYPES:
        return assign(fit, labels, sample, named, units), warnings
    if named.dummy is not None and named.dummy in fit.regressors.two_valued:
        if len(Coding.of(fit.regressors.source(labels), named.arms, ()).keys) > 2:
            problem = f"{named.labels[0]!r} is one of several arms, but {cov_type} is for two."
            warnings.append(InputWarning(f"{problem} It can be too small. {_INSTEAD}."))
        named = TreatmentColumns(named.labels, (named.dummy,))
    assigned = assign(fit, labels, sample, named, units)
    treatment = assigned.treatment
    if treatment.units:
        raise ValueError(f"{cov_type} needs rows to be assigned one by one, not units. {_INSTEAD}.")
    if not treatment.has_two_arms:
        found = "is a dose" if treatment.n_doses else f"has {treatment.n_arms} arms"
        raise ValueError(
            f"treatment={treatment.name!r} {found}, but {cov_type} needs exactly two arms. "
            f"{_INSTEAD}."
        )
    if len(named.arms) > 1:  # Two arms, with a column each.
        assigned = assign(fit, labels, sample, TreatmentColumns(named.labels, named.arms[:1]), None)
    return assigned, warnings


def unlisted(
    cov_type: str, fit: Fit, labels: Clusters, sample: Sample, named: TreatmentColumns
) -> list[Warning]:
    """Warn of columns that may have been assigned too, but were not named."""
    warnings = _unlisted_arms(cov_type, fit, labels, sample, named)
    if fit.assignable is not fit.regressors:
        warnings += _unlisted_instruments(fit.assignable, named)
    return warnings


def _unlisted_instruments(instruments: Variables, named: TreatmentColumns) -> list[Warning]:
    """Those that are neither named nor made from one that is, as its interactions are."""
    words = [words_in(instruments.layout.term_of(j)) for j in range(len(instruments.names))]
    own = {word for j in named.columns for word in words[j] if instruments.in_data(word)}
    others = [j for j, each in enumerate(words) if j not in named.columns and not each & own]
    if not others:
        return []
    names = [instruments.names[j] for j in others]
    message = (
        f"The instrument {listing(names)} is taken as a fixed attribute. If it was assigned too, "
        f"these standard errors can be too small. Pass treatment={[*named.labels, *names]}."
    )
    return [InputWarning(message)]


def _unlisted_arms(
    cov_type: str, fit: Fit, labels: Clusters, sample: Sample, named: TreatmentColumns
) -> list[Warning]:
    """Warn of hand-made dummies that are 1 only where the treatment's are 0, beyond chance."""
    variables, layout = fit.assignable, fit.assignable.layout
    dummies = [j for j in variables.lone_columns if variables.two_valued.get(j) == (0, 1)]
    if not named.arms or not {*named.arms} <= {*dummies}:
        return []
    words = {word for j in named.arms for word in words_in(layout.term_of(j))}
    shared = {word for j in named.arms if "I(" in layout.term_of(j) for word in words}
    others = [j for j in dummies if j not in named.arms and ":" not in layout.term_of(j)]
    others = [j for j in others if words_in(layout.term_of(j)) & words <= shared]
    if not others:
        return []
    counts = variables.source(labels).total(partial(_overlaps, named.arms, others))
    nobs, treated = counts[:, 0]
    apart = (counts[1, 1:] == 0) & (counts[0, 1:] * treated > 5 * nobs)
    found = [j for j, is_apart in zip(others, apart, strict=True) if is_apart]
    found = [j for j in found if variables is not fit.regressors or not is_nuisance(sample)[j]]
    if not found:
        return []
    listed = [variables.names[j] for j in (*named.arms, *found)]
    remedy = f"{_INSTEAD} with" if cov_type in BINARY_TREATMENT_TYPES else "Pass"
    message = (
        f"{listing(variables.names[j] for j in found)} is 1 only where {listing(named.labels)} is "
        "0, like another arm. If it is one, these standard errors can be too small. "
        f"{remedy} treatment={listed}."
    )
    return [InputWarning(message)]


def _overlaps(arms: tuple[int, ...], others: list[int], rows: Rows) -> Floats:
    """Sums of 1 and of the other dummies, over all rows and over the treated."""
    columns = np.column_stack([np.ones(len(rows)), rows.x[:, others]])
    return np.array([columns.sum(axis=0), rows.x[:, list(arms)].max(axis=1) @ columns])
