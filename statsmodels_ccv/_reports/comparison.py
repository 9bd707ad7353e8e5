"""Every standard error of one fit, side by side."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._estimators import COV_TYPES, MAX_DIMENSIONS
from .._estimators.options import check
from .._inputs.options import option_names, require_known, settle_seed, type_name
from .._models import hypotheses
from .._models.adoption import design_of, stock_groups, unwrapped
from .._models.inference import cluster_labels, infer, require_enough
from .._models.treatment import NoTreatmentError, find_treatment
from .._typing import Floats, Mask
from .._warnings import warn
from .columns import (
    Column,
    df_text,
    hidden_note,
    model_notes,
    sample_note,
    shown_rows,
    side_by_side,
)
from .tables import Report

_DESIGN_BASED = ["ccv", "ccv-analytic", "tscb"]


class Comparison(Report):
    """A table of standard errors: a row for each coefficient and a column for each type.

    It prints as text, and displays as HTML in a notebook.

    Attributes
    ----------
    params : Series
        The estimates.
    bse : DataFrame
        The standard errors, terms by types; NaN where a type does not apply.
    """

    def __init__(
        self,
        params: pd.Series,
        columns: Mapping[str, Column],
        shown: Mask,
        title: str,
        notes: list[str],
    ) -> None:
        errors = {label: column.bse for label, column in columns.items()}
        table = side_by_side(params.index, params.to_numpy(), errors, shown, title)
        super().__init__([table], notes)
        self.params = params[shown]
        self.bse = pd.DataFrame(errors, params.index)[shown]
        self._df = pd.DataFrame({label: each.df for label, each in columns.items()})[shown]

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each term and type.

        The columns are ``term``, ``type``, ``estimate``, ``std_error``, ``statistic``,
        ``p_value``, ``conf_low``, ``conf_high`` and ``df``, which is infinite for normal tests.
        """
        check("alpha", alpha)
        n_terms, n_types = self.bse.shape
        estimate = np.repeat(self.params.to_numpy(), n_types)
        bse, df = self.bse.to_numpy().ravel(), self._df.to_numpy().ravel()
        with np.errstate(invalid="ignore", divide="ignore"):
            statistic = estimate / bse
        low, high = hypotheses.intervals(estimate, bse, df, alpha).T
        return pd.DataFrame(
            {
                "term": np.repeat(self.bse.index, n_types),
                "type": np.tile(self.bse.columns, n_terms),
                "estimate": estimate,
                "std_error": bse,
                "statistic": statistic,
                "p_value": hypotheses.pvalues(statistic, df),
                "conf_low": low,
                "conf_high": high,
                "df": df,
            }
        )

    def _csv_rows(self) -> list[list[Any]]:
        """Numbers in full, and an empty cell for n/a."""
        numbers = np.column_stack([self.params, self.bse]).tolist()
        rows = [["" if np.isnan(value) else value for value in row] for row in numbers]
        named = [[name, *row] for name, row in zip(self.bse.index, rows, strict=True)]
        return [["term", "estimate", *self.bse.columns], *named]

    def plot(self, terms: Any = None, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw each type's confidence interval, and return the axes.

        ``terms`` is a name or a list of names; by default all but the intercept.
        """
        from .plots import intervals

        return intervals(self.to_frame(alpha), terms, alpha, ax)


def compare_se(
    results: Any, cov_types: Any = None, *, show_effects: bool = False, **options: Any
) -> Comparison:
    """Put the standard errors of one fit side by side.

    Parameters
    ----------
    results
        From this package, or any that `get_robustcov_results` takes.
    cov_types : list of str, optional
        By default "nonrobust", "HC1" and "cluster" in each dimension; then for one cluster column
        "cluster-crv3" and, given a binary treatment, "ccv", "ccv-analytic" and "tscb"; for two,
        "twoway" and "menzel"; for more, "multiway"; and the fit's own type. A default type that
        does not apply shows as n/a, with its reason. One asked for by name raises.
    show_effects : bool
        Whether to show fixed-effect dummies.
    **options
        ``groups``, and any options of the types. Those not given are taken from the fit.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_ccv as smc
    >>> data = sm.datasets.grunfeld.load_pandas().data
    >>> res = smc.ols("invest ~ value", data).fit()
    >>> res.compare_se(groups="firm").bse.columns.tolist()
    ['nonrobust', 'HC1', 'cluster', 'cluster-crv3']
    """
    results = unwrapped(results)
    if isinstance(cov_types, str):
        cov_types = [cov_types]
    named = None if cov_types is None else list(dict.fromkeys(map(type_name, cov_types)))
    if named == []:
        raise ValueError("cov_types is empty: name at least one type, or leave it out.")
    kept = getattr(results, "_kept", {})
    if results.model.endog is None and "beside" in kept and not options:
        contents = _kept_contents(results, named)
    elif named or options:
        contents = _Builder(results, options).contents(named)
    else:  # Keeping the default table keeps its seed, and lets it outlive the data.
        contents = kept["comparison"] = kept.get("comparison") or _Builder(results, {}).contents(
            None
        )
    return contents.comparison(results, show_effects)


@dataclass(frozen=True)
class _Contents:
    columns: dict[str, Column]
    shown: Mask
    notes: tuple[str, ...]

    def comparison(self, results: Any, show_effects: bool) -> Comparison:
        shown = self.shown | show_effects
        notes = [*self.notes[:1], *self._df_note(shown), *model_notes(results), *self.notes[1:]]
        owners: dict[str, list[str]] = defaultdict(list)
        for label, column in self.columns.items():
            for remark in column.remarks(shown):
                owners[remark].append(label)
        notes += [f"{', '.join(labels)}: {remark}" for remark, labels in owners.items()]
        notes += hidden_note(shown, ": pass show_effects=True")
        params = pd.Series(np.asarray(results.params), list(results.model.data.param_names))
        title = f"Standard errors: {results.model.endog_names}"
        return Comparison(params, self.columns, shown, title, notes)

    def _df_note(self, shown: Mask) -> list[str]:
        owners: dict[str, list[str]] = defaultdict(list)
        for label, column in self.columns.items():
            if not np.isnan(column.df).all():
                normal = np.isinf(column.df).all()
                owners["infinite (normal)" if normal else df_text(column.df[shown])].append(label)
        parts = [f"{df} for {', '.join(labels)}" for df, labels in owners.items()]
        return [f"Degrees of freedom: {'; '.join(parts)}."]


def _kept_contents(results: Any, named: list[str] | None) -> _Contents:
    """After `remove_data`: the last default table, or else the columns of the summary."""
    inference, n_params = results._inference, len(results.params)
    contents = results._kept.get("comparison")
    if contents is None:
        errors, shown = results._kept["beside"]
        df = {"robust": results.model.df_resid} | {
            "cluster" if len(inference.clusters) == 1 else f"cluster {name}": size - 1
            for name, size in inference.clusters
        }
        columns = {
            label.replace("robust", "HC1", label == "robust"): Column(
                errors[label], np.full(n_params, df[label], float)
            )
            for label in df
            if label in errors
        }
        columns.setdefault(inference.cov_type, Column.of(inference))
        gone = "The data were removed from this result, so the other types cannot be computed."
        contents = _Contents(
            columns, shown, (sample_note(inference.nobs, inference.clusters), gone)
        )
    if named is None:
        return contents
    if not set(named) <= set(contents.columns):
        raise ValueError("the data were removed from this result: fit the model again.")
    return replace(contents, columns={name: contents.columns[name] for name in named})


class _Builder:
    """Computes the columns of one table, sharing the labels and the sums between them."""

    def __init__(self, results: Any, given: dict[str, Any]) -> None:
        self.results, self.given, self.design = results, given, design_of(results)
        self.own = getattr(results, "_inference", None)
        self.options = {**(self.own.options if self.own else {}), **given}
        groups = given.get("groups")
        for fallback in (getattr(results, "_labels", None), stock_groups(results)):
            groups = fallback if groups is None else groups
        self.labels = None
        if groups is not None:
            self.labels = cluster_labels(self.design, groups, (1, MAX_DIMENSIONS), "compare_se")
            require_enough(self.design.sample(self.labels))
        seed = settle_seed(self.options.get("rng"))
        if "rng" in given and isinstance(seed, np.random.Generator):
            seed = int(seed.integers(2**32))
        self.options["rng"] = seed
        self.notes: list[str] = []

    def contents(self, named: list[str] | None) -> _Contents:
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
        return _Contents(columns, shown_rows(self.design, self.labels), (size, *self.notes))

    def _defaults(self) -> list[str]:
        if self.labels is None:
            raise ValueError(
                "compare_se needs groups, since the fit is not clustered: compare_se(groups='state')."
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
        if not (self.own and self.own.cov_type == name):  # These mean other things to other types.
            valid -= {"method", "use_correction", "df_correction"} - self.given.keys()
        return {key: copy.deepcopy(self.options[key]) for key in valid & self.options.keys()}

    def _column(self, name: str, labels: Any) -> Column:
        unchanged = not self.given.keys() & {*option_names(name)} - {"use_t"}
        if self.own and self.own.cov_type == name and labels is self.labels and unchanged:
            column = Column.of(self.own)
        elif name == "nonrobust" and not self.design.least_squares:
            column = self._model_based()
        elif name in COV_TYPES:
            groups = {"groups": labels} if COV_TYPES[name].clustered else {}
            column = Column.of(infer(self.design, name, {**self._options_for(name), **groups})[0])
        else:
            column = self._delegated(name, labels)
        if self.options.get("use_t") is False:
            return replace(column, df=np.full_like(column.df, np.inf))
        return column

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
