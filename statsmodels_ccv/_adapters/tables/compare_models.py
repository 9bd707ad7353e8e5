"""`compare_models`: reading results of any family, ours or statsmodels', into one table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.base.model import Model
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.discrete.discrete_margins import DiscreteMargins
from statsmodels.regression.quantile_regression import QuantRegResults

from ..._fits.fit import Estimates
from ..._fits.layout import Layout
from ..._inference.infer import label_of
from ..._inputs.keywords import (
    option_names,
    require_known,
    type_names,
    whole_seed,
    without_reported,
)
from ..._reports.diagnosis.report import Diagnosis
from ..._reports.resampling.for_tables import named_tests, no_pvalues, options_of_test, pvalues
from ..._reports.side_by_side.columns import Column, without_effects
from ..._reports.side_by_side.model_comparison import ModelComparison, Style
from ..._reports.side_by_side.model_entries import ModelEntry, PValues, Selection
from ..._reports.side_by_side.terms import Names
from ..._reports.side_by_side.type_selection import ComparisonBuilder
from ..._typing import Keywords
from ..._warnings import quietly
from ..formula.design_info import SPEC, layout_of
from ..models.model_rows import shallow_copy
from ..results.clustered import ClusteredResults
from ..results.from_statsmodels import Fitted, as_clustered_results
from ..results.iv import IVResults
from ..results.nonlinear import LikelihoodResults
from .fit_statistics import fit_statistics
from .margin_columns import margins_entry, margins_with_types
from .ratios import as_ratios

if TYPE_CHECKING:
    from typing_extensions import Unpack

    import statsmodels_ccv._interface as public

Tabled: TypeAlias = Fitted | DiscreteMargins
"""What may be a column: a fitted model, or its marginal effects."""


def compare_models(
    results: Tabled | Sequence[Tabled] | Mapping[str, Tabled],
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
    exponentiate: bool = False,
    tests: str | Sequence[str] | None = None,
    **options: Unpack[public.TableOptions],
) -> ModelComparison:
    """A paper's table: a column for each model, and standard errors under each estimate.

    Parameters
    ----------
    results : list or dict
        Fitted models of any family, ours or statsmodels', or results of their ``get_margeff``. A
        dict's keys head the columns.
    cov_types : str or list of str, optional
        The standard errors to show, computed and tested as by `compare_se`. A type is n/a for a
        model that it does not serve. By default, each model's own, with its own tests.
    keep, drop, order : str or list of str, optional
        Coefficients, or whole terms such as ``"C(year)"``: those to show and in that order, those
        to leave out, and those to put first. A factor that is left out is listed as effects.
        An interaction may be written in any order.
    rename : dict, optional
        New names for coefficients, outcomes, effects, cluster columns, types and the rows
        beneath. Different models' coefficients that are given one name share a row.
    digits : int, optional
        Decimals. By default four, or more where a standard error needs them. A figure that would
        round to zero gets more.
    stars : bool or list of float
        True marks p-values under 0.1, 0.05 and 0.01. With several types, each standard error has
        its own stars.
    title : str, optional
        A title above the table.
    show_effects : bool
        Whether to show fixed-effect dummies.
    exponentiate : bool
        Whether to show odds, rate or hazard ratios, for the models that have them. Standard errors
        are by the delta method, tests are those of the coefficients, and intervals are
        exponentiated. Other models, marginal effects and dispersion parameters stay as they are.
    tests : str or list of str, optional
        Tests of no effect, whose p-values go in brackets under the standard errors. ``"wild"``
        tests every coefficient shown, and ``"anderson-rubin"`` the instrumented one.
        ``"permutation"`` and ``"conley-taber"`` test the ``treatment``, by default the formula's
        first term. A test that does not serve a model leaves its cell empty.
    **options
        ``groups``, and any options of ``cov_types`` and of ``tests``. Those not given are taken
        from each fit, but for the tests' seed and number of draws. Every test takes ``rng`` and
        ``progress``. ``"wild"`` also takes ``n_boot`` and ``weights``; ``"anderson-rubin"``,
        ``n_boot``; ``"permutation"``, ``n_resamples``, ``treatment``, ``strata`` and ``time``; and
        ``"conley-taber"``, ``treatment`` and ``time``.

    Returns
    -------
    ModelComparison
        A table that prints, with ``as_latex()``, ``to_frame()`` and ``plot()``.

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels_ccv as smc
    >>> data = sm.datasets.grunfeld.load_pandas().data
    >>> fits = [smc.ols("invest ~ value", data, absorb=each).fit() for each in (None, "firm")]
    >>> table = smc.compare_models(fits, ["HC1", "cluster"], groups="firm")
    >>> table.bse.loc["value"].round(3).to_dict("list")
    {'(1)': [0.013, 0.014], '(2)': [0.052, 0.037]}
    """
    given = _by_heading(results)
    margins = {heading: each for heading, each in given.items() if _is_margins(each)}
    models = {heading: _fitted_model(heading, each) for heading, each in given.items()}
    named, tested = type_names(cov_types), named_tests(tests)
    if not isinstance(exponentiate, bool | np.bool_):
        raise TypeError(f"exponentiate={exponentiate!r} is not valid: use True or False.")
    if not isinstance(rename, Mapping | None):
        raise TypeError(
            "rename must be a dict of old and new names, such as {'educ': 'Schooling'}."
        )
    style = Style.of(digits, stars, title)
    selection = Selection(keep, drop, order, rename or {}, show_effects)
    of_types, of_tests = _sorted_options(without_reported(options), named, tested)
    with quietly() if named is None else nullcontext():
        ours = {heading: _adopted_or_reason(each) for heading, each in models.items()}
    as_fitted = {heading: _as_fitted(each, ours[heading]) for heading, each in models.items()}
    entries = as_fitted | {k: margins_entry(each, as_fitted[k]) for k, each in margins.items()}
    if exponentiate:
        entries |= _ratio_entries(entries, {k: v for k, v in models.items() if k not in margins})
    printed = selection.names(list(entries.values()))  # A slip should not cost a long computation.
    if named is not None:
        for heading, entry in entries.items():
            if heading in margins:
                typed = _with_types(ours[heading], as_fitted[heading], named, of_types)
                entries[heading] = margins_with_types(entry, as_fitted[heading], typed)
            else:
                entries[heading] = _with_types(ours[heading], entry, named, of_types)
        _require_each([each.columns for each in entries.values()])
    if tested:
        ours |= dict.fromkeys(
            margins,
            ValueError(
                "tests are of coefficients, not of marginal effects. Pass the fitted model itself."
            ),
        )
        for heading, entry in entries.items():
            entries[heading] = _with_tests(ours[heading], entry, tested, printed, of_tests)
        _require_each([each.tests for each in entries.values()])
    return ModelComparison(entries, selection, style, own_types=named is None)


def _sorted_options(
    options: Keywords, named: list[str] | None, tested: list[str]
) -> tuple[Keywords, Keywords]:
    """The options of the types, and those of the tests with one seed. Any other is refused."""
    if options and named is None and not tested:
        raise ValueError(
            f"{', '.join(options)} is not an argument of compare_models. The options of standard "
            "errors need cov_types, as in compare_models(results, 'cluster', groups='state'). "
            "Those of tests need tests=, as in compare_models(results, tests='wild', rng=0)."
        )
    for_types = ["groups", *(each for name in named or () for each in option_names(name))]
    for_tests = [each for name in tested for each in options_of_test(name)]
    require_known(
        options, dict.fromkeys(for_types + for_tests), ", ".join([*(named or ()), *tested])
    )
    of_types = {key: value for key, value in options.items() if key in for_types}
    of_tests = {key: value for key, value in options.items() if key in for_tests}
    if tested:
        of_tests["rng"] = whole_seed(options.get("rng"))
    return of_types, of_tests


def _by_heading(results: Tabled | Sequence[Tabled] | Mapping[str, Tabled]) -> dict[str, Tabled]:
    """The results by the headings of their columns."""
    if isinstance(results, Mapping):
        models = {str(heading): each for heading, each in results.items()}
        if len(models) < len(results):
            raise ValueError("two of the keys of results print alike: give each model its own.")
    else:
        is_one = hasattr(results, "params") or hasattr(results, "fit") or _is_margins(results)
        listed = [results] if is_one else results
        models = {f"({number})": each for number, each in enumerate(listed, start=1)}
    if not models:
        raise ValueError("results is empty: give at least one fitted model.")
    return models


def _is_margins(results: object) -> bool:
    """Whether something is a result of ``get_margeff``, whose classes have no common base."""
    return hasattr(results, "margeff_options")


def _fitted_model(heading: str, given: Any) -> Fitted:
    """The fitted model behind a column, once it is known to fit in a table."""
    results = given.results if _is_margins(given) else given
    if isinstance(results, Diagnosis):
        raise TypeError(
            f"model {heading} is a Diagnosis, which holds advice and not a fit. To table the "
            "advice, fit the model with the type in report.cov_types and pass that result. If "
            "report.method is a test, also name it as tests=."
        )
    if not all(hasattr(results, name) for name in ("params", "model")):
        raise TypeError(f"model {heading} is a {type(results).__name__}, not a result: call fit().")
    if np.ndim(results.params) != 1:
        raise ValueError(f"model {heading} has several equations: give each as its own model.")
    if _was_emptied_too_early(results):
        raise ValueError(
            f"the data of model {heading} were removed before statsmodels computed what a "
            "table shows. Fit it again, and call summary() before remove_data()."
        )
    if _is_margins(given) and results.model.exog is None:
        raise ValueError(
            f"the data of model {heading} were removed, and its marginal effects need them for "
            "their names. Make the table before remove_data()."
        )
    return results


def _ratio_entries(
    entries: Mapping[str, ModelEntry], models: Mapping[str, Fitted]
) -> dict[str, ModelEntry]:
    """The entries of these models as ratios. That none has any is the caller's slip."""
    ratios = {heading: as_ratios(entries[heading], each.model) for heading, each in models.items()}
    if not any(np.any(each.exponentiated) for each in ratios.values()):
        raise ValueError(
            "exponentiate=True needs a model whose coefficients are the logarithms of ratios: a "
            "logit, a count model, or a GLM with a logit or log link."
        )
    return ratios


def _was_emptied_too_early(results: Fitted) -> bool:
    """Whether statsmodels removed the rows before it had found the standard errors or names."""
    if getattr(results.model, "endog", ()) is not None:
        return False
    try:
        return results.bse is None or results.model.endog_names is None
    except (TypeError, AttributeError):
        return True


def _adopted_or_reason(results: Fitted) -> ClusteredResults | Exception:
    """The result in our class, or the error that says why it cannot be given our types."""
    try:
        return as_clustered_results(results)
    except (TypeError, ValueError) as reason:
        return reason


def _as_fitted(results: Fitted, own: ClusteredResults | Exception) -> ModelEntry:
    """A model's entry, with the standard errors and the tests that the result itself reports."""
    inner = results._results if isinstance(results, ResultsWrapper) else results
    columns, clusters = _own_column(inner), _own_clusters(inner)
    params = np.asarray(inner.params)
    if isinstance(own, ClusteredResults):
        with suppress(TypeError, ValueError), quietly():
            estimates = replace(_checked_estimates(own), params=params)
            return ModelEntry(estimates, columns, own._shown(), clusters, fit_statistics(inner))
    estimates = _plain_estimates(results)
    shown = without_effects(estimates)
    return ModelEntry(estimates, columns, shown, clusters, fit_statistics(inner))


def _checked_estimates(results: ClusteredResults) -> Estimates:
    """A result's estimates, with those that are not identified marked as such.

    A likelihood finds them when it first computes its scores, which a nonrobust fit does not. A
    copy computes them here, so that the result itself will still warn of them.
    """
    estimates, model = results._estimates(), results.model
    if model.exog is None or not estimates.identified.all():
        return estimates
    lacks_rank = getattr(model, "df_model", np.inf) + 1 < np.shape(model.exog)[-1]
    if isinstance(results, LikelihoodResults) and lacks_rank:
        return shallow_copy(results)._fit().estimates
    return estimates


def _own_column(results: Fitted) -> dict[str, Column]:
    """The standard errors and tests that a result reports, under their heading."""
    if isinstance(results, ClusteredResults) and results._inference:
        label = results._inference.label
        column = Column.of(replace(results._inference, covariance=results._covariance))
    else:
        label = label_of(getattr(results, "cov_type", "its own"), getattr(results, "cov_kwds", {}))
        if isinstance(results, QuantRegResults) and label == "nonrobust":
            label = "kernel"  # statsmodels calls both of its kernel estimates nonrobust.
        df = getattr(results, "df_resid_inference", getattr(results, "df_resid", np.inf))
        column = Column.plain(results.bse, df)
    return {label: column if getattr(results, "use_t", False) else column.with_normal_tests()}


def _plain_estimates(results: Fitted) -> Estimates:
    """The estimates of a model that we know nothing more of."""
    model, params = results.model, np.asarray(results.params)
    names = getattr(results.params, "index", getattr(model, "exog_names", None))
    if names is None or len(names) != len(params):
        names = [f"x{j + 1}" for j in range(len(params))]
    layout = _plain_layout(model, tuple(map(str, names)))
    identified = np.ones(len(params), dtype=bool)
    return Estimates(
        type(model).__name__, str(model.endog_names), layout, params, np.nan, identified
    )


def _plain_layout(model: Model, names: tuple[str, ...]) -> Layout:
    """The layout of such a model. All its coefficients are shown, so none counts as a factor."""
    data = getattr(model, "data", None)
    columns = tuple(getattr(getattr(data, SPEC, None), "column_names", ()))
    if columns and names[: len(columns)] == columns:
        return replace(layout_of(model), names=names, factors=frozenset(), formula="")
    constant = getattr(data, "const_idx", None)
    if constant is None:
        return Layout(names)
    regressors = data.orig_exog  # type: ignore[union-attr]
    name = regressors.columns[constant] if hasattr(regressors, "columns") else None
    return Layout(names, intercept=names.index(name) if name in names else int(constant))


def _own_clusters(results: Fitted) -> tuple[tuple[str, int], ...]:
    """The name and the number of a result's clusters. statsmodels keeps only the number."""
    if isinstance(results, ClusteredResults) and results._inference:
        return results._inference.clusters
    if not str(getattr(results, "cov_type", "")).startswith("cluster"):
        return ()
    groups = getattr(results, "cov_kwds", {}).get("groups")
    sizes = np.ravel(getattr(results, "n_groups", ())).tolist()
    if not sizes and groups is not None:
        sizes = pd.DataFrame(groups).nunique().tolist()
    if len(sizes) == 1:
        return (("groups", sizes[0]),)
    return tuple((f"groups {number}", size) for number, size in enumerate(sizes, start=1))


def _with_types(
    own: ClusteredResults | Exception, entry: ModelEntry, named: list[str], options: Keywords
) -> ModelEntry:
    """A model's entry with the named types. One that cannot be computed is n/a, and says why."""

    def lacking(reason: object, known: Mapping[str, Column]) -> ModelEntry:
        missing = Column.missing(len(entry.shown), reason)
        return replace(entry, columns={name: known.get(name, missing) for name in named})

    if isinstance(own, Exception):
        return lacking(own, {})
    if not options and own.model.endog is None and (kept := own._kept_contents()):
        return lacking("the data were removed from this result.", kept.columns)
    try:
        builder = ComparisonBuilder(
            own._fit(), own._specification(), own._stock_covariance, options
        )
    except (TypeError, ValueError) as reason:
        return lacking(reason, {})
    contents = builder.contents(named, strict=False)
    clusters = contents.clusters if any("groups" in option_names(name) for name in named) else ()
    typed = replace(entry, columns=contents.columns, shown=contents.shown, clusters=clusters)
    return _with_note_on_first_stage(typed, entry) if isinstance(own, IVResults) else typed


def _with_note_on_first_stage(typed: ModelEntry, as_fitted: ModelEntry) -> ModelEntry:
    """Say that the first-stage F goes with the fit's standard errors, if others are shown."""
    (label,) = as_fitted.columns
    if list(typed.columns) == [label] and typed.clusters == as_fitted.clusters:
        return typed
    note = f"The first-stage F uses the covariance that the model was fitted with, {label!r}."
    notes = (*typed.estimates.notes, note)
    return replace(typed, estimates=replace(typed.estimates, notes=notes))


def _with_tests(
    own: ClusteredResults | Exception,
    entry: ModelEntry,
    tested: list[str],
    printed: list[str],
    options: Keywords,
) -> ModelEntry:
    """A model's entry with the tests' p-values for the ``printed`` coefficients."""
    if not isinstance(own, Exception) and own.model.endog is None:
        own = ValueError("the data were removed from this result.")
    if isinstance(own, Exception):
        return replace(entry, tests={name: no_pvalues(name, own) for name in tested})
    fit, spec, shown = own._fit(), own._specification(), np.isin(entry.estimates.names, printed)
    return replace(entry, tests={name: pvalues(name, fit, spec, shown, options) for name in tested})


def _require_each(by_model: Sequence[Mapping[str, Column | PValues]]) -> None:
    """Refuse a type or a test that serves no model at all, which is the caller's slip."""
    for name in dict.fromkeys(name for each in by_model for name in each):
        found = [each[name] for each in by_model if name in each]
        if all(each.why_missing for each in found):
            raise ValueError(found[0].why_missing)
