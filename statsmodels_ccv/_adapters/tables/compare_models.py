"""`compare_models`: reading results of any family, ours or statsmodels', into one table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import ResultsWrapper

from ..._fits.fit import Estimates
from ..._fits.variables import Layout
from ..._inputs.keywords import (
    option_names,
    require_known,
    type_names,
    without_reported,
)
from ..._reports.side_by_side.columns import Column, without_effects
from ..._reports.side_by_side.model_comparison import ModelComparison, Style
from ..._reports.side_by_side.model_entries import ModelEntry, Names, Selection
from ..._reports.side_by_side.type_selection import ComparisonBuilder
from ..._typing import Keywords
from ..._warnings import quietly
from ..results.clustered import ClusteredResults
from ..results.from_statsmodels import Fitted, as_clustered_results
from .fit_statistics import fit_statistics


def compare_models(
    results: Fitted | Sequence[Fitted] | Mapping[str, Fitted],
    cov_types: str | Sequence[str] | None = None,
    *,
    keep: Names = None,
    drop: Names = None,
    order: Names = None,
    rename: Mapping[str, str] | None = None,
    digits: int | None = None,
    stars: bool | Sequence[float] = False,
    title: str | None = None,
    show_effects: bool = False,
    **options: object,
) -> ModelComparison:
    """A paper's table: a column for each model, and standard errors under each estimate.

    Parameters
    ----------
    results : list or dict
        Fitted models of any family, ours or statsmodels'. A dict's keys head the columns.
    cov_types : str or list of str, optional
        The standard errors to show, computed and tested as by `compare_se`. A type is n/a for a
        model that it does not serve. By default, each model's own, with its own tests.
    keep, drop, order : str or list of str, optional
        Coefficients, or whole terms such as ``"C(year)"``: those to show and in that order, those
        to leave out, and those to put first. A factor that is left out is listed as effects.
    rename : dict, optional
        New names for coefficients, outcomes, effects, cluster columns, types and the rows
        beneath. Different models' coefficients that are given one name share a row.
    digits : int, optional
        Decimals. By default four, or more where a standard error needs them.
    stars : bool or list of float
        True marks p-values under 0.1, 0.05 and 0.01. With several types, each standard error has
        its own stars.
    title : str, optional
    show_effects : bool
        Whether to show fixed-effect dummies.
    **options
        ``groups``, and any options of ``cov_types``. Those not given are taken from each fit.

    Returns
    -------
    ModelComparison

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_ccv as smc
    >>> data = sm.datasets.grunfeld.load_pandas().data
    >>> fits = [smc.ols("invest ~ value", data, absorb=each).fit() for each in (None, "firm")]
    >>> table = smc.compare_models(fits, ["HC1", "cluster"], groups="firm")
    >>> table.bse.loc["value"].round(3).to_dict("list")
    {'(1)': [0.013, 0.014], '(2)': [0.052, 0.037]}
    """
    models, named = _by_heading(results), type_names(cov_types)
    if not isinstance(rename, Mapping | None):
        raise TypeError(
            "rename must be a dict of old and new names, such as {'educ': 'Schooling'}."
        )
    style, selection = (
        Style.of(digits, stars, title),
        Selection(keep, drop, order, rename or {}, show_effects),
    )
    options = without_reported(options)
    if named is None and options:
        raise ValueError(
            f"{', '.join(options)} is not an argument of compare_models. The options of standard "
            "errors need cov_types, as in compare_models(results, 'cluster', groups='state')."
        )
    with quietly() if named is None else nullcontext():
        ours = {heading: _adopted_or_reason(each) for heading, each in models.items()}
    entries = {heading: _as_fitted(each, ours[heading]) for heading, each in models.items()}
    selection.names(list(entries.values()))  # A slip should not cost a long computation.
    if named is not None:
        valid = dict.fromkeys(["groups", *(o for name in named for o in option_names(name))])
        require_known(options, valid, ", ".join(named))
        entries = {k: _with_types(ours[k], each, named, options) for k, each in entries.items()}
        _require_each_type(list(entries.values()))
    return ModelComparison(entries, selection, style, own_types=named is None)


def _by_heading(results: Fitted | Sequence[Fitted] | Mapping[str, Fitted]) -> dict[str, Fitted]:
    if isinstance(results, Mapping):
        models = {str(heading): each for heading, each in results.items()}
        if len(models) < len(results):
            raise ValueError("two of the keys of results print alike: give each model its own.")
    else:
        listed = [results] if hasattr(results, "params") or hasattr(results, "fit") else results
        models = {f"({number})": each for number, each in enumerate(listed, start=1)}
    if not models:
        raise ValueError("results is empty: give at least one fitted model.")
    for heading, each in models.items():
        if not all(hasattr(each, name) for name in ("params", "model")):
            raise TypeError(
                f"model {heading} is a {type(each).__name__}, not a result: call fit()."
            )
        if np.ndim(each.params) != 1:
            raise ValueError(f"model {heading} has several equations: give each as its own model.")
        if _was_emptied_too_early(each):
            raise ValueError(
                f"the data of model {heading} were removed before statsmodels computed what a "
                "table shows. Fit it again, and call summary() before remove_data()."
            )
    return models


def _was_emptied_too_early(results: Fitted) -> bool:
    """statsmodels finds standard errors and names on first use, and may need the rows for it."""
    if getattr(results.model, "endog", ()) is not None:
        return False
    try:
        return results.bse is None or results.model.endog_names is None
    except (TypeError, AttributeError):
        return True


def _adopted_or_reason(results: Fitted) -> ClusteredResults | Exception:
    try:
        return as_clustered_results(results)
    except (TypeError, ValueError) as reason:
        return reason


def _as_fitted(results: Fitted, own: ClusteredResults | Exception) -> ModelEntry:
    """With the standard errors and the tests that the result itself reports."""
    inner = results._results if isinstance(results, ResultsWrapper) else results
    if isinstance(inner, ClusteredResults) and inner._inference:
        column, clusters = Column.of(inner._inference), inner._inference.clusters
    else:
        df = getattr(inner, "df_resid_inference", getattr(inner, "df_resid", np.inf))
        column, clusters = Column.plain(inner.bse, df), _stock_clusters(inner)
    column = column if getattr(inner, "use_t", False) else column.with_normal_tests()
    columns = {getattr(inner, "cov_type", "its own"): column}
    params = np.asarray(inner.params)
    if isinstance(own, ClusteredResults):
        with suppress(TypeError, ValueError), quietly():
            estimates = replace(own._estimates(), params=params)
            return ModelEntry(estimates, columns, own._shown(), clusters, fit_statistics(inner))
    names = getattr(results.params, "index", getattr(inner.model, "exog_names", None) or ())
    names = names if len(names) == len(params) else [f"x{j + 1}" for j in range(len(params))]
    kind, outcome, layout = (
        type(inner.model).__name__,
        inner.model.endog_names,
        Layout((*map(str, names),)),
    )
    estimates = Estimates(kind, str(outcome), layout, params, np.nan, np.ones(len(params), bool))
    return ModelEntry(
        estimates, columns, without_effects(estimates), clusters, fit_statistics(inner)
    )


def _stock_clusters(results: Fitted) -> tuple[tuple[str, int], ...]:
    """statsmodels keeps their number, but not their name."""
    if not str(getattr(results, "cov_type", "")).startswith("cluster"):
        return ()
    groups = getattr(results, "cov_kwds", {}).get("groups")
    sizes = np.ravel(getattr(results, "n_groups", ())).tolist()
    if not sizes and groups is not None:
        sizes = pd.DataFrame(groups).nunique().tolist()
    return tuple(("groups" + f" {i + 1}" * (len(sizes) > 1), n) for i, n in enumerate(sizes))


def _with_types(
    own: ClusteredResults | Exception, entry: ModelEntry, named: list[str], options: Keywords
) -> ModelEntry:
    def lacking(reason: object, known: Mapping[str, Column]) -> ModelEntry:
        missing = Column.missing(len(entry.shown), reason)
        return replace(entry, columns={name: known.get(name, missing) for name in named})

    if isinstance(own, Exception):
        return lacking(own, {})
    if not options and own.model.endog is None and (kept := own._kept_contents()):
        return lacking("the data were removed from this result.", kept.columns)
    try:
        builder = ComparisonBuilder(own._fit(), own._specification(), own._stock_errors, options)
    except (TypeError, ValueError) as reason:
        return lacking(reason, {})
    contents = builder.contents(named, strict=False)
    clusters = contents.clusters if any("groups" in option_names(name) for name in named) else ()
    return replace(entry, columns=contents.columns, shown=contents.shown, clusters=clusters)


def _require_each_type(entries: list[ModelEntry]) -> None:
    """A type that serves no model at all is the caller's slip."""
    for name in dict.fromkeys(name for each in entries for name in each.columns):
        columns = [each.columns[name] for each in entries if name in each.columns]
        if all(np.isnan(each.df).all() and each.notes for each in columns):
            raise ValueError(columns[0].notes[0].removeprefix("n/a: "))
