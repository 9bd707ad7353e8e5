"""Reading an experiment's arms from its formula, and checking them against its clusters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import patsy

from .._adapters.formula.design_info import term_columns
from .._adapters.models.linear import WLS
from .._adapters.models.model_rows import alignment_of
from .._inputs.alignment import to_pandas
from .._inputs.frames import columns_read
from .._inputs.labels import Labels, encode
from .._sums.grouping import intersect
from .._sums.sample import Dimension
from .._typing import ColumnsLike, Ints
from .._warnings import listing

CALLER = 2
"""The ``eval_env`` that lets a formula see the variables of whoever called the experiment."""


@dataclass(frozen=True)
class Arms:
    """The formula's first term: its columns, and each row's arm, with the reference arm as 0."""

    name: str
    columns: tuple[int, ...]
    codes: Ints
    labels: tuple[str, ...]
    term: str
    """The name as the formula's engine spells it."""

    @classmethod
    def of(cls, model: WLS, formula: str) -> Arms:
        terms = [term.name() for term in patsy.ModelDesc.from_formula(formula).rhs_termlist]
        if "Intercept" not in terms or len(terms) < 2:
            raise ValueError(
                f"formula={formula!r} must keep its intercept and name the treatment first, as in "
                "'y ~ treated + covariate'."
            )
        name = next(term for term in terms if term != "Intercept")
        term = next(each for each in term_columns(model) if _spelling(each) == _spelling(name))
        columns = term_columns(model)[term]
        x = model.exog[:, columns]
        high = x == x.max(axis=0)
        two_valued = (high | (x == x.min(axis=0))).all()
        if not two_valued or high.sum(axis=1).max() > 1 or high.all():
            raise ValueError(
                f"the formula's first term, {name!r}, is taken as the treatment, but does not code "
                f"two or more arms. Name the treatment first, and write several arms as C({name})."
            )
        if (np.ptp(x, axis=0) != 1).any():
            raise ValueError(
                f"the arms of {name!r} are not coded one apart, so its coefficient would not be "
                "the effect. Code them 0 and 1, or use C(...) with its default coding."
            )
        labels = ("the reference arm", *(model.exog_names[j] for j in columns))
        return cls(name, columns, high @ np.arange(1, len(columns) + 1), labels, term)


def without_unused_levels(formula: str, data: pd.DataFrame) -> pd.DataFrame:
    """A category that no row has, as after selecting two of three arms, is not an arm."""
    data = to_pandas(data)
    if not isinstance(data, pd.DataFrame):
        return data
    columns = {name: data[name] for name in columns_read(data, formula)}
    declared = {name: each for name, each in columns.items() if each.dtype == "category"}
    used = {name: each.cat.remove_unused_categories() for name, each in declared.items()}
    return data.assign(**used) if used else data


def _spelling(term: str) -> str:
    return "".join(term.split()).replace('"', "'")


def one_column(model: WLS, value: ColumnsLike, argument: str) -> Labels:
    labels = encode(value, alignment_of(model), argument)
    if len(labels.codes) != 1:
        raise ValueError(f"{argument} must be one column, not {len(labels.codes)}.")
    return labels


def per_cluster(values: np.ndarray, clusters: Labels, what: str, remedy: str) -> np.ndarray:
    """The value that each cluster's rows share."""
    (codes,), (dimension,) = clusters.codes, clusters.dimensions
    shared = np.empty(len(dimension), dtype=values.dtype)
    shared[codes] = values
    varying = np.unique(codes[shared[codes] != values])
    if len(varying):
        raise ValueError(
            f"{what} varies within {len(varying):,} of the {len(dimension):,} clusters of "
            f"{dimension.name!r}: {listing(dimension.labels[varying])}. {remedy}"
        )
    return shared


def within(outer: Labels, inner: Labels) -> Labels:
    """Tell apart the inner labels that are reused from one outer level to the next."""
    sizes = [len(each.dimensions[0]) for each in (outer, inner)]
    codes, count = intersect([outer.codes[0], inner.codes[0]], sizes)
    labels = np.empty(count, dtype=object)
    labels[codes] = inner.dimensions[0].labels[inner.codes[0]]
    return Labels((Dimension(inner.dimensions[0].name, labels),), (codes,))
