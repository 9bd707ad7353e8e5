"""Reading an experiment's arms from its formula, and checking them against its clusters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import patsy

from .._adapters.formula.design_info import term_columns
from .._adapters.models.linear import WLS
from .._adapters.models.model_rows import alignment_of
from .._inputs.alignment import model_data
from .._inputs.bar_formula import BarFormula
from .._inputs.frames import columns_read
from .._inputs.labels import Labels, encode
from .._sums.grouping import intersect
from .._sums.sample import Dimension
from .._typing import ColumnsLike, Floats, Ints
from .._warnings import listing

CALLER = 2
"""The ``eval_env`` that lets a formula see the variables of whoever called the experiment."""


@dataclass(frozen=True)
class Arms:
    """The arms of an experiment, which the first term of its formula codes."""

    name: str
    """The term, for messages."""
    columns: tuple[int, ...]
    """The term's columns among the regressors: one for each arm but the reference arm."""
    codes: Ints
    """Each row's arm: 0 for the reference arm, then in the order of ``columns``."""
    labels: tuple[str, ...]
    """What messages call each arm, in the order of the codes."""
    term: str
    """The term as the formula's engine spells it."""

    @classmethod
    def of(cls, model: WLS, formula: str) -> Arms:
        """Read the arms from a model, or raise if its first term does not code any."""
        BarFormula.of(formula, model.data.frame).refuse_effects("the analysis of an experiment")
        name = _first_term(model.data.formula)
        term = next(each for each in term_columns(model) if _spelling(each) == _spelling(name))
        columns = term_columns(model)[term]
        codes = _arm_codes(model.exog[:, columns], name)
        labels = ("the reference arm", *(model.exog_names[j] for j in columns))
        return cls(name, columns, codes, labels, term)


def _first_term(formula: str) -> str:
    """The first term after the intercept, which is taken as the treatment."""
    terms = patsy.ModelDesc.from_formula(formula).rhs_termlist
    if patsy.INTERCEPT not in terms or len(terms) < 2:
        raise ValueError(
            f"formula={formula!r} must keep its intercept and name the treatment first, as in "
            "'y ~ treated + covariate'."
        )
    return next(term.name() for term in terms if term.factors)


def _arm_codes(dummies: Floats, name: str) -> Ints:
    """Each row's arm, from columns that must each be 1 higher in one arm than in all others."""
    in_arm = dummies == dummies.max(axis=0)
    two_valued = (in_arm | (dummies == dummies.min(axis=0))).all()
    overlapping = in_arm.sum(axis=1).max() > 1
    if not two_valued or overlapping or in_arm.all():
        raise ValueError(
            f"the formula's first term, {name!r}, is taken as the treatment, but does not code two "
            "or more arms (treatment and control groups). Name the treatment first, and write "
            f"several arms as C({name})."
        )
    if (np.ptp(dummies, axis=0) != 1).any():
        raise ValueError(
            f"the arms of {name!r} are not coded one apart, so its coefficient would not be the "
            "effect. Code the control group 0 and the treated 1, or use C(...) with its default "
            "coding."
        )
    return in_arm @ np.arange(1, dummies.shape[1] + 1)


def without_unused_levels(formula: str, data: pd.DataFrame) -> pd.DataFrame:
    """The data without those categories of the formula's columns that no row has.

    Such a category, as after selecting two of three arms, must not count as an arm.
    """
    data = model_data(data)
    if not isinstance(data, pd.DataFrame):
        return data
    columns = {name: data[name] for name in columns_read(data, formula)}
    declared = {name: each for name, each in columns.items() if each.dtype == "category"}
    used = {name: each.cat.remove_unused_categories() for name, each in declared.items()}
    return data.assign(**used) if used else data


def _spelling(term: str) -> str:
    """A term without the spaces and the choice of quotes in which formula engines differ."""
    return "".join(term.split()).replace('"', "'")


def one_column(model: WLS, value: ColumnsLike, argument: str) -> Labels:
    """The labels that an ``argument`` gives to the model's rows, which must be one column."""
    labels = encode(value, alignment_of(model), argument)
    if len(labels.codes) != 1:
        raise ValueError(f"{argument} must be one column, not {len(labels.codes)}.")
    return labels


def per_cluster(values: np.ndarray, clusters: Labels, what: str, remedy: str) -> np.ndarray:
    """The value that each cluster's rows share.

    If they differ, the error calls the values ``what`` and ends with the ``remedy``.
    """
    (codes,) = clusters.codes
    (dimension,) = clusters.dimensions
    shared = np.empty(len(dimension), dtype=values.dtype)
    shared[codes] = values
    varying = np.unique(codes[shared[codes] != values])
    if len(varying):
        raise ValueError(
            f"{what} varies within {len(varying):,} of the {len(dimension):,} clusters of "
            f"{dimension.name!r}: {listing(dimension.labels[varying])}. {remedy}"
        )
    return shared


def nested_in(outer: Labels, inner: Labels) -> Labels:
    """The inner clusters, where a label that recurs in two outer clusters counts as two.

    So the units of every pair may be numbered 1 and 2.
    """
    sizes = [len(each.dimensions[0]) for each in (outer, inner)]
    codes, count = intersect([outer.codes[0], inner.codes[0]], sizes)
    labels = np.empty(count, dtype=object)
    labels[codes] = inner.dimensions[0].labels[inner.codes[0]]
    return Labels((Dimension(inner.dimensions[0].name, labels),), (codes,))
