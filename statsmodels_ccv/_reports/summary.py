"""What this package adds to statsmodels' two summaries."""

from __future__ import annotations

import copy
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from statsmodels.iolib import summary2 as stock_summary2
from statsmodels.iolib.summary import summary_params

from .._adapters.inference import infer
from .._estimators import COV_TYPES
from .._saved import Saved
from .._typing import Floats, Mask
from .._warnings import quietly
from .columns import (
    Column,
    df_text,
    hidden_note,
    model_notes,
    sample_note,
    shown_rows,
    side_by_side,
)
from .tables import Report, html_text, latex_text, table


def summary(results: Any, yname: Any, xname: Any, title: Any, alpha: float, slim: bool) -> Any:
    plain = _stock_summary(results, yname, xname, title, alpha, slim)
    if not _has_additions(results) and not _needs_escaping(results, yname, xname):
        return plain
    tables, names = list(plain.tables), xname or results.model.exog_names
    if results._inference and (results._is_ours or results._notes):
        columns, shown = beside(results)
        tables.append(side_by_side(names, results.params, columns, shown, "Standard errors"))
        tables += _component_tables(results, names, shown)
    stock_notes = re.split(r"\n\[\d+\] ", plain.extra_txt or "")[1:]
    return Report(tables, [*(" ".join(note.split()) for note in stock_notes), *_notes(results)])


def _has_additions(results: Any) -> bool:
    return bool(results._is_ours or results._notes or results.model._absorption)


def _needs_escaping(results: Any, yname: Any, xname: Any) -> bool:
    """Whether a name holds what statsmodels' own summary would pass on as markup or a formula."""
    names = [yname or results.model.endog_names, *(xname or results.model.exog_names)]
    return any(re.search(r"<[\w/!]|&[\w#]|^[=+@-]", str(name)) for name in names)


def _stock_summary(
    results: Any, yname: Any, xname: Any, title: Any, alpha: float, slim: bool
) -> Any:
    kept = results._kept.get("slim summary" if slim else "summary")
    if kept is None:
        return _despite_zero_weights(results._stock_summary, yname, xname, title, alpha, slim)
    plain = copy.deepcopy(kept)
    plain.tables[1] = summary_params(results, yname, xname, alpha, use_t=results.use_t)
    top = plain.tables[0]
    top.title, top[0][1].data, top._colwidths = title or top.title, yname or top[0][1].data, {}
    return plain


def _despite_zero_weights(function: Callable[..., Any], *args: Any) -> Any:
    with np.errstate(divide="ignore"):  # The log-likelihood takes the logarithm of zero weights.
        return function(*args)


def beside(results: Any) -> tuple[dict[str, Floats], Mask]:
    """The robust, the cluster and the result's own standard errors, and which rows to show."""
    if "beside" not in results._kept:
        design, labels = results._design(), results._labels
        columns = {"robust": infer(design, "HC1", {})[0].bse}
        for index, dimension in enumerate(labels.dimensions):
            alone = len(labels.dimensions) == 1
            one_way, _ = infer(
                design, "cluster", {"groups": labels if alone else labels.only(index)}
            )
            columns["cluster" if alone else f"cluster {dimension.name}"] = one_way.bse
        results._kept["beside"] = results._beside(columns), shown_rows(design, labels)
    return results._kept["beside"]


def _component_tables(results: Any, names: list[str], shown: Mask) -> list[Any]:
    covariance, rows = results._inference.covariance, np.flatnonzero(shown)
    components = dict(covariance.components)
    if covariance.satterthwaite is not None:
        components["Satterthwaite df"] = results._inference.df
    if covariance.monte_carlo_error is not None:
        components["Monte Carlo error of the standard error"] = covariance.monte_carlo_error
    if not components:
        return []
    cells = [[f"{values[j]:.3g}" for values in components.values()] for j in rows]
    title = "Variance components" if covariance.components else ""
    return [table(cells, list(components), [str(names[j]) for j in rows], title)]


def _notes(results: Any) -> list[str]:
    notes, inference = model_notes(results), results._inference
    if inference and (results._is_ours or results._notes):
        shown = beside(results)[1]
        tests = f"t with {df_text(inference.df[shown])} degrees of freedom"
        shared = COV_TYPES[inference.cov_type].shared_labels
        notes.append(
            f"{sample_note(inference.nobs, inference.clusters, shared)} Tests use "
            f"{tests if results.use_t else 'the normal distribution'}."
        )
        notes += [*inference.covariance.notes, *map(str, inference.covariance.warnings)]
        notes.append("For comparison, robust is HC1 and cluster has Stata's small-sample factor.")
        notes += hidden_note(shown, " side by side")
    if results.model._absorption:
        notes.append("R-squared counts the absorbed effects; the F test is of the slopes alone.")
    reason = results._overall_test and results._overall_test[2]
    return [*notes, f"F-statistic: {reason}"] if reason else notes


class _SafeSummary2(Saved, stock_summary2.Summary):
    """statsmodels' second summary, which escapes nothing in HTML and only its tables in LaTeX."""

    def as_html(self) -> str:
        def escape(value: Any) -> Any:
            return html_text(value) if isinstance(value, str) else value

        safe = copy.copy(self)
        safe.tables = [
            each.map(escape).rename(index=escape, columns=escape) for each in self.tables
        ]
        safe.extra_txt = list(map(html_text, self.extra_txt))
        return stock_summary2.Summary.as_html(safe)

    def as_latex(self, label: str = "") -> str:
        safe = copy.copy(self)
        safe.extra_txt = list(map(latex_text, self.extra_txt))
        return stock_summary2.Summary.as_latex(safe, label)


def summary2(
    results: Any, yname: Any, xname: Any, title: Any, alpha: float, float_format: str
) -> Any:
    if "summary2" in results._kept:
        plain = copy.deepcopy(results._kept["summary2"])
        coefficients = stock_summary2.summary_params(results, alpha=alpha, use_t=results.use_t)
        plain.tables[1] = coefficients if xname is None else coefficients.set_axis(xname)
        plain.settings[1]["float_format"], plain.title = float_format, title or plain.title
        if yname:
            plain.tables[0] = plain.tables[0].replace(results.model.endog_names, yname)
    else:
        plain = _despite_zero_weights(
            results._stock_summary2, yname, xname, title, alpha, float_format
        )
    if not _has_additions(results) and not _needs_escaping(results, yname, xname):
        return plain
    extended = _SafeSummary2()
    extended.__dict__.update(vars(plain))
    notes = _notes(results)
    if results._inference:
        notes += Column.of(results._inference).remarks(np.ones(len(results.params), dtype=bool))
    for note in dict.fromkeys(notes):
        if not note.startswith("For comparison") and "side by side" not in note:
            extended.add_text(f"[{len(extended.extra_txt)}] {note}")
    return extended


def keep_summaries(results: Any) -> None:
    """Keep what the summaries read from the rows, for a result about to lose them."""
    with quietly(), suppress(ValueError, TypeError):  # Some fits, as of two outcomes, have none.
        if results._labels is not None:
            beside(results)
        kept = {
            "summary": results._stock_summary(None, None, None, 0.05, False),
            "slim summary": results._stock_summary(None, None, None, 0.05, True),
            "summary2": results._stock_summary2(),
        }
        results._kept.update(kept)
