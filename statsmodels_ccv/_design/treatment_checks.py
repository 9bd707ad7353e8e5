"""Giving a sample its treatment, and checking that the study is one that the method serves."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from math import comb

import numpy as np

from .._estimators import BINARY_TREATMENT_TYPES
from .._fits.fit import Fit, Groups
from .._fits.variables import Clusters, Variables
from .._sums.fixed_effects.cluster_effects import is_cluster_effect, is_nuisance
from .._sums.rows import Rows
from .._sums.sample import Sample, Treatment
from .._sums.treatment.coding import MAX_BASIS, Coding
from .._sums.treatment.units import unit_attributes
from .._typing import Floats
from .._warnings import InputWarning, listing
from .thresholds import CONSTANT_DOSE, EXPECTED_OVERLAP
from .treatment import TreatmentColumns

_INSTEAD = "Use cov_type='ccv-analytic'"


def assign(
    fit: Fit, labels: Clusters, sample: Sample, columns: TreatmentColumns, units: Groups | None
) -> Sample:
    """The sample with each row's arm, doses and unit. The types of one table share it."""
    units = fit.one_column(units, "units")
    key = assign, id(sample), replace(columns, warnings=()), units
    if key not in fit.cache:
        fit.cache[key] = _assign(fit, labels, sample, columns, units)
    return fit.cache[key]


def _assign(
    fit: Fit, labels: Clusters, sample: Sample, columns: TreatmentColumns, units: Clusters | None
) -> Sample:
    name = " by ".join(columns.labels)
    if columns.dummy is not None:
        name = fit.assignable.layout.term_of(columns.dummy)
    coefficients = sample.regression.endogenous if fit.is_instrumented else columns.columns
    _require_identified(sample, list(coefficients), name)
    coding = _coding(fit.assignable, labels, columns, name)
    order = 1 + len(columns.transforms)
    treatment = Treatment(name, coefficients, len(coding.keys), len(columns.doses), order)
    if columns.doses:
        treatment = replace(treatment, first_dose=(coding.centres[0], coding.scales[0]))
    unit_labels = None if units is None else fit.regressors.counted(units).dimensions[0]
    if unit_labels is None or len(unit_labels) == sample.nobs:
        return fit.with_treatment(sample, treatment, coding)
    sample = fit.with_treatment(sample, replace(treatment, units=unit_labels), coding, units)
    unit_attributes(sample)  # It raises unless each unit has one cluster and one treatment.
    return sample


def _require_identified(sample: Sample, coefficients: list[int], name: str) -> None:
    is_absorbed = ~sample.regression.basis[coefficients].any(axis=1)
    if np.all(is_cluster_effect(sample)[coefficients] | is_absorbed):
        raise ValueError(
            f"treatment={name!r} does not vary within the fixed effects, so its effect is not "
            "identified. Drop the fixed effects."
        )


def _coding(variables: Variables, labels: Clusters, columns: TreatmentColumns, name: str) -> Coding:
    """How to read arms and doses from the columns. Raise if there is one value, or too many."""
    if len(columns.columns) == len(columns.arms) == 1 and columns.arms[0] in variables.two_valued:
        return Coding(columns.arms, np.array(variables.two_valued[columns.arms[0]]))
    coding = Coding.of(variables.source(labels), columns.arms, columns.doses)
    has_constant_dose = (coding.scales <= CONSTANT_DOSE * abs(coding.centres)).any()
    if has_constant_dose or (len(coding.keys) == 1 and not columns.doses):
        raise ValueError(
            f"treatment={name!r} takes only one value, so there are no treated and control rows to "
            "compare. Name what was assigned, and check any subset."
        )
    if len(coding.keys) * comb(len(columns.doses) + 2, 2) > MAX_BASIS:
        raise ValueError(
            f"treatment={name!r} has too many arms or doses: the limit is {MAX_BASIS} arms, and a "
            "third as many beside a dose. Merge some treatment groups, enter the treatment as a "
            "number, or use cov_type='cluster'."
        )
    return coding


def assign_for(
    cov_type: str,
    fit: Fit,
    labels: Clusters,
    sample: Sample,
    columns: TreatmentColumns,
    units: Groups | None,
) -> tuple[Sample, list[Warning]]:
    """`assign` for one type, with its warnings. ccv and tscb take two arms, assigned by row."""
    warnings = list(columns.warnings)
    if cov_type not in BINARY_TREATMENT_TYPES:
        return assign(fit, labels, sample, columns, units), warnings
    if columns.dummy is not None and columns.dummy in fit.regressors.two_valued:
        if len(Coding.of(fit.regressors.source(labels), columns.arms, ()).keys) > 2:
            problem = f"{columns.labels[0]!r} is one of several arms, but {cov_type} is for two."
            warnings.append(
                InputWarning(f"{problem} Its standard error can be too small. {_INSTEAD}.")
            )
        columns = TreatmentColumns(columns.labels, (columns.dummy,))
    assigned = assign(fit, labels, sample, columns, units)
    _require_binary_by_row(cov_type, assigned.treatment)
    if len(columns.arms) > 1:  # Two arms, with a column each.
        first_only = TreatmentColumns(columns.labels, columns.arms[:1])
        assigned = assign(fit, labels, sample, first_only, None)
    return assigned, warnings


def _require_binary_by_row(cov_type: str, treatment: Treatment) -> None:
    if treatment.units:
        raise ValueError(f"{cov_type} needs rows to be assigned one by one, not units. {_INSTEAD}.")
    if not treatment.has_two_arms:
        found = "is a dose" if treatment.n_doses else f"has {treatment.n_arms} arms"
        raise ValueError(
            f"treatment={treatment.name!r} {found}, but {cov_type} needs exactly two arms. "
            f"{_INSTEAD}."
        )


def unlisted(
    cov_type: str, fit: Fit, labels: Clusters, sample: Sample, columns: TreatmentColumns
) -> list[Warning]:
    """Warn of columns that may have been assigned too, but were not named."""
    warnings = _unlisted_arms(cov_type, fit, labels, sample, columns)
    if fit.is_instrumented:
        warnings += _unlisted_instruments(fit.assignable, columns)
    return warnings


def _unlisted_instruments(instruments: Variables, columns: TreatmentColumns) -> list[Warning]:
    """Warn of instruments that are neither named nor made from one that is."""
    layout = instruments.layout
    reads = [instruments.data_read(layout.term_of(j)) for j in range(len(layout.names))]
    assigned = set().union(*(reads[j] for j in columns.columns))
    names = [
        name
        for j, name in enumerate(layout.names)
        if j not in columns.columns and not reads[j] & assigned
    ]
    if not names:
        return []
    message = (
        f"The instrument {listing(names)} is taken as a fixed attribute. If it was assigned too, "
        f"these standard errors can be too small. Pass treatment={[*columns.labels, *names]}."
    )
    return [InputWarning(message)]


def _unlisted_arms(
    cov_type: str, fit: Fit, labels: Clusters, sample: Sample, columns: TreatmentColumns
) -> list[Warning]:
    """Warn of hand-made dummies that are 1 only where the treatment's are 0, beyond chance."""
    variables = fit.assignable
    others = _other_dummies(variables, columns.arms)
    if not others:
        return []
    overall, among_treated = variables.source(labels).total(
        partial(_overlaps, columns.arms, others)
    )
    expected = overall[1:] * among_treated[0] / overall[0]
    is_exclusive = (among_treated[1:] == 0) & (expected > EXPECTED_OVERLAP)
    found = np.array(others)[is_exclusive].tolist()
    if not fit.is_instrumented:
        found = [j for j in found if not is_nuisance(sample)[j]]
    if not found:
        return []
    all_arms = [variables.names[j] for j in (*columns.arms, *found)]
    remedy = f"{_INSTEAD} with" if cov_type in BINARY_TREATMENT_TYPES else "Pass"
    message = (
        f"{listing(variables.names[j] for j in found)} is 1 only where {listing(columns.labels)} "
        "is 0, like another arm (treatment group) of the same experiment. If it is one, these "
        f"standard errors can be too small. {remedy} treatment={all_arms}."
    )
    return [InputWarning(message)]


def _other_dummies(variables: Variables, arms: tuple[int, ...]) -> list[int]:
    """If the arms are hand-made 0/1 columns: the others of that kind, less any made from them."""
    layout = variables.layout
    dummies = [j for j in variables.lone_columns if variables.two_valued.get(j) == (0, 1)]
    if not arms or not {*arms} <= {*dummies}:
        return []
    # I(arm == 1) and I(arm == 2) read one column, yet neither is made from the other.
    terms = [layout.term_of(j) for j in arms]
    as_they_stand = set().union(*(layout.reads(t) for t in terms if not t.startswith("I(")))
    return [
        j
        for j in dummies
        if j not in arms
        and not layout.is_interaction(layout.term_of(j))
        and not layout.reads(layout.term_of(j)) & as_they_stand
    ]


def _overlaps(arms: tuple[int, ...], others: list[int], rows: Rows) -> Floats:
    """Sums of 1 and of the other dummies, over all rows and over the treated."""
    columns = np.column_stack([np.ones(len(rows)), rows.x[:, others]])
    return np.array([columns.sum(axis=0), rows.x[:, list(arms)].max(axis=1) @ columns])
