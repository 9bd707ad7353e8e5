"""Choosing and computing the columns of a comparison."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._adapters.adoption import design_of
from .._adapters.inference import cluster_labels, fitted_with, infer, require_enough
from .._adapters.treatment import NoTreatmentError, find_treatment
from .._estimators import COV_TYPES, MAX_DIMENSIONS
from .._inputs.keywords import DELEGATED_OPTIONS, option_names, require_known, settle_seed
from .._saved import Saved
from .._typing import Floats, Mask
from .._warnings import warn
from .columns import (
    Column,
    sample_note,
    shown_rows,
)

_DESIGN_BASED = ["ccv", "ccv-analytic", "tscb"]


@dataclass(frozen=True)
class Contents(Saved):
    columns: dict[str, Column]
    shown: Mask
    notes: tuple[str, ...]


def kept_contents(results: Any, named: list[str] | None) -> Contents:
    """After `remove_data`: the last default table, or else the columns of the summary."""
    inference, contents = results._inference, results._kept.get("comparison")
    if contents is None:
        errors, shown = results._kept["beside"]
        columns = {"HC1": _plain_column(errors["robust"], results.model.df_resid)}
        for name, size in inference.clusters:
            label = "cluster" if len(inference.clusters) == 1 else f"cluster {name}"
            if label in errors:
                columns[label] = _plain_column(errors[label], size - 1)
        columns.setdefault(inference.cov_type, Column.of(inference))
        gone = "The data were removed from this result, so the other types cannot be computed."
        contents = Contents(columns, shown, (sample_note(inference.nobs, inference.clusters), gone))
    if named is None:
        return contents
    if not set(named) <= set(contents.columns):
        raise ValueError("the data were removed from this result: fit the model again.")
    return replace(contents, columns={name: contents.columns[name] for name in named})


class Builder:
    """Computes the columns of one table, sharing the labels and the sums between them."""

    def __init__(self, results: Any, given: dict[str, Any]) -> None:
        self.results, self.given, self.design = results, given, design_of(results)
        self.own = getattr(results, "_inference", None)
        self.fitted_type, fitted = fitted_with(results)
        self.options = {**fitted, **given}
        groups = fitted.get("groups") if given.get("groups") is None else given["groups"]
        self.labels: Any = None
        if groups is not None:
            self.labels = cluster_labels(self.design, groups, (1, MAX_DIMENSIONS), "compare_se")
            require_enough(self.design.sample(self.labels))
        seed = settle_seed(self.options.get("rng"))
        if "rng" in given and isinstance(seed, np.random.Generator):
            seed = int(seed.integers(2**32))
        self.options["rng"] = seed
        self.notes: list[str] = []

    def contents(self, named: list[str] | None) -> Contents:
        names = named or self._defaults()
        valid = dict.fromkeys(option for name in names for option in option_names(name))
        require_known(self.given, ["groups", *valid.keys() - {"groups"}], f"{', '.join(names)}")
        for name in names:  # A bad value is the caller's error, not a reason for n/a.
            if name in COV_TYPES:
                options = self._options_for(name)
                COV_TYPES[name].options(
                    **{k: options[k] for k in options.keys() - {"treatment", "use_t"}}
                )
        columns = {}
        for label, name, labels in self._plan(names):
            try:
                columns[label] = self._column(name, labels)
            except ValueError as reason:
                if named:
                    raise
                columns[label] = Column.missing(len(self.design.names), reason)
        for warning in {str(w): w for each in columns.values() for w in each.warnings}.values():
            warn(warning)
        if "HC1" in columns:
            self.notes.append("HC1 is the robust standard error, which ignores the clusters.")
        if "ccv-analytic" in columns:
            self.notes.append("ccv-analytic is statsmodels_ccv's own estimator, not the paper's.")
        sample = self.design.sample(self.labels)
        size = sample_note(sample.nobs, [(each.name, len(each)) for each in sample.dimensions])
        return Contents(columns, shown_rows(self.design, self.labels), (size, *self.notes))

    def _defaults(self) -> list[str]:
        if self.labels is None:
            raise ValueError(
                "compare_se needs groups, since the fit is not clustered: "
                "compare_se(groups='state')."
            )
        several = {1: ["cluster-crv3"], 2: ["twoway", "menzel"]}
        names = [
            "nonrobust",
            "HC1",
            "cluster",
            *several.get(len(self.labels.dimensions), ["multiway"]),
        ]
        if len(self.labels.dimensions) == 1 and self.design.least_squares and self._has_treatment():
            names += _DESIGN_BASED
        own = [self.own.cov_type] if self.own and "groups" not in self.given else []
        return list(dict.fromkeys(names + own))

    def _has_treatment(self) -> bool:
        treatment = self.options.get("treatment")
        try:
            found = find_treatment(self.design, self.design.sample(self.labels), treatment)
        except NoTreatmentError:
            self.notes.append(
                "ccv and tscb need a treatment with two arms, which this model lacks."
            )
            return False
        except ValueError:
            if "treatment" in self.given:
                raise
        else:
            self.options["treatment"] = self.design.names[found]
        return True

    def _plan(self, names: list[str]) -> Iterator[tuple[str, str, Any]]:
        """Each column's label, type and clusters."""
        dimensions = self.labels.dimensions if self.labels else ()
        for name in names:
            if name == "cluster" and len(dimensions) > 1:
                for index, dimension in enumerate(dimensions):
                    yield f"cluster {dimension.name}", name, self.labels.only(index)
            else:
                yield name, name, self.labels

    def _options_for(self, name: str) -> dict[str, Any]:
        valid = set(option_names(name)) - {"groups"}
        if name != self.fitted_type:  # These mean other things to other types.
            valid -= {"method", "use_correction", "df_correction"} - self.given.keys()
        return {key: copy.deepcopy(self.options[key]) for key in valid & self.options.keys()}

    def _column(self, name: str, labels: Any) -> Column:
        unchanged = not self.given.keys() & {*option_names(name)} - {"use_t"}
        if self.own and self.own.cov_type == name and labels is self.labels and unchanged:
            column = Column.of(self.own)
        elif name == "nonrobust" and not self.design.least_squares:
            column = self._model_based()
        elif name in COV_TYPES and not self._has_own_df(name):
            groups = {"groups": labels} if COV_TYPES[name].clustered else {}
            column = Column.of(infer(self.design, name, {**self._options_for(name), **groups})[0])
        else:
            column = self._delegated(name, labels)
        if self.options.get("use_t") is False:
            return replace(column, df=np.full_like(column.df, np.inf))
        return column

    def _has_own_df(self, name: str) -> bool:
        """Users set ``df_resid`` after demeaning by hand, and statsmodels' types honour that."""
        model = self.design.model
        delegated = self.design.least_squares and name in DELEGATED_OPTIONS
        return delegated and model.df_resid != model.nobs - model.rank

    def _model_based(self) -> Column:
        bread = self.results.normalized_cov_params
        if not isinstance(bread, np.ndarray):
            raise ValueError(f"{type(self.design.model).__name__} has no nonrobust covariance.")
        return _plain_column(np.sqrt(np.diag(bread) * self.results.scale), self.results.df_resid)

    def _delegated(self, name: str, labels: Any) -> Column:
        if not self.design.least_squares:
            raise ValueError(f"cov_type={name!r} is not supported here, only for OLS and WLS.")
        groups = {"groups": labels} if "groups" in option_names(name) else {}
        other = self.results.get_robustcov_results(name, **self._options_for(name), **groups)
        return _plain_column(other.bse, getattr(other, "df_resid_inference", other.df_resid))


def _plain_column(bse: Floats, df: float) -> Column:
    return Column(np.asarray(bse), np.full(len(bse), df, dtype=float))
