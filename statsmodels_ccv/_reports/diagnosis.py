"""The report of ``res.diagnose``."""

from __future__ import annotations

from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._design.cluster_statistics import describe_clusters, hill_estimates
from .._design.study_design import StudyDesign
from .._design.target import TargetCoefficient
from .._design.treatment_statistics import describe_treatment
from .._estimators import COV_TYPES
from .._estimators.multiway.twoway_hac import shocks_persist
from .._estimators.oneway.leave_one_out import leave_one_out
from .._estimators.options import check
from .._fits.fit import Fit, Groups
from .._fits.variables import Clusters
from .._inference.infer import cluster_labels, infer, require_enough
from .._inference.specification import CovarianceSpec
from .._inputs.periods import as_periods
from .._sums.fixed_effects.cluster_effects import has_cluster_effects
from .._typing import ColumnsLike, Floats, Keywords
from . import plots
from .advice import CanFit, Findings, TwoWayFindings
from .tables import Report, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINES = {
    "Rows, clusters": "{nobs:,.0f}, {n_clusters:,.0f}",
    "Size: smallest, median, largest": "{size_min:,.0f}, {size_median:,.0f}, {size_max:,.0f}",
    "Tail exponent of sizes (Hill)": "{tail_exponent:.2f}",
    "Largest share of leverage, partial leverage": "{leverage_max:.1%}, {partial_leverage_max:.1%}",
    "Effective number of clusters": "{effective_clusters:,.1f}",
    "Leaving one out: lowest, highest estimate": "{leave_one_out_min:.4g}, {leave_one_out_max:.4g}",
}
_CORRELATION_LINES = {
    "Within-cluster correlation: regressor, residual": (
        "{regressor_correlation:.3f}, {residual_correlation:.3f}"
    ),
    "Moulton factor on the variance": "{moulton_factor:.2f}",
    "Within-cluster score covariance: z, p-value": "{score_statistic:.2f}, {score_pvalue:.3f}",
}
"""Cluster effects make these mechanical: what is demeaned is negatively correlated."""
_ARM_LINES = {
    "Treated share: overall, spread across clusters": "{treated_share:.3f}, {share_sd:.3f}",
}
_DOSE_LINES = {"Dose: mean, spread of the clusters' means": "{mean_dose:.4g}, {dose_sd:.3g}"}
_BY_ROW_LINES = {
    "Same treatments in all clusters: p-value": "{share_pvalue:.3f}",
    "Spread of the clusters' effects": "{effect_sd:.3g}",
}
_INDEPENDENT = (
    "This takes each row's or unit's treatment as drawn separately within its cluster. If whole "
    "households or schools were assigned, pass units=. If it persists, as in a panel that adopts a "
    "policy, cluster whatever the shares suggest. To have the periods checked, pass time=: on "
    "Dask, those outside the model are not found otherwise."
)
_DESIGN_DECIDES = (
    "The design decides, not the residual correlation (Abadie, Athey, Imbens and Wooldridge 2023, "
    "section VII). The data show how treatment was assigned, but cannot tell what share q of the "
    "population's clusters was sampled."
)


class Diagnosis(Report):
    """The result of ``res.diagnose``.

    Attributes
    ----------
    statistics : Series
        Every number in the report. For two cluster columns, a DataFrame with a column for each.
    clusters : DataFrame
        For each cluster: ``size``, ``leverage``, ``partial_leverage``, ``leave_one_out`` (the
        estimate without it) and, with a treatment, ``treated_share`` or ``mean_dose``, and
        ``effect``. For two cluster columns, the index has the column's name first.
    assignment : {"random", "partly clustered", "clustered", None}
        What the clusters' treatments suggest; None if they cannot tell.
    flags : dict
        An explanation of each of "few clusters", "few treated clusters", "thin coefficients",
        "heavy-tailed sizes", "small strata", "panel", "shared treatment" and "persistent shocks"
        that applies.
    cov_types : dict
        The recommended type for each cluster fraction considered: the one given, or else 1 and 0,
        which stands for a small one.
    recommendation : str
        The same in words, with the reason.
    """

    def __init__(
        self,
        term: tuple[str, float],
        findings: Findings | TwoWayFindings,
        clusters: dict[str, pd.DataFrame],
        q: float | None,
        notes: tuple[str, ...],
    ) -> None:
        each = findings.each if isinstance(findings, TwoWayFindings) else (findings,)
        self._term, self.assignment, self.flags = term, findings.assignment, findings.flags
        statistics = [pd.Series(one.figures, dtype=float) for one in each]
        if len(each) == 1:
            (self.statistics,), (self.clusters,) = statistics, clusters.values()
        else:
            self.statistics = pd.concat(statistics, axis=1, keys=list(clusters))
            self.clusters = pd.concat(clusters, names=["column", "cluster"])
        advice = {
            fraction: findings.advice(fraction) for fraction in ((1, 0) if q is None else (q,))
        }
        self.cov_types = {fraction: given.cov_type for fraction, given in advice.items()}
        self.recommendation = _in_words({f: given.text for f, given in advice.items()}, len(each))

        lines = [_lines(one) for one in each]
        stubs = list(dict.fromkeys(stub for one in lines for stub in one))
        cells = [[one.get(stub, "") for one in lines] for stub in stubs]
        title = f"Diagnostics for {term[0]}, clustered by {' and '.join(clusters)}"
        remarks = [
            *notes,
            *(f"{name.capitalize()}: {text}" for name, text in self.flags.items()),
            *(_how_to_read(each[0]) if len(each) == 1 else []),
        ]
        headers = list(clusters) if len(each) > 1 else None
        super().__init__([table(cells, headers, stubs, title)], remarks)
        self._lead = f"Recommendation: {self.recommendation}"

    @property
    def _first(self) -> pd.DataFrame:
        """The clusters of the first column."""
        two_way = isinstance(self.statistics, pd.DataFrame)
        return self.clusters.loc[self.statistics.columns[0]] if two_way else self.clusters

    def plot_effects(self, ax: Axes | None = None) -> Axes:
        """Draw each cluster's effect against its treated share or mean dose; return the axes."""
        if "effect" not in self._first or self._first["effect"].isna().all():
            raise ValueError(
                "no cluster has an effect of its own. That takes both arms of a treatment, or "
                "several doses, in one cluster, and no instruments."
            )
        return plots.effects(self._first, self._term[1], self._term[0], ax)

    def plot_hill(self, ax: Axes | None = None) -> Axes:
        """Draw the Hill plot of cluster sizes, over the largest half, and return the axes."""
        estimates = hill_estimates(self._first["size"].to_numpy())
        return plots.hill(estimates[: max(2, len(self._first) // 2)], ax)


def _how_to_read(findings: Findings) -> list[str]:
    """The notes on what the advice for one cluster column takes for granted."""
    if findings.assignment not in ("random", "partly clustered"):
        return [_DESIGN_DECIDES]
    return [_INDEPENDENT, _DESIGN_DECIDES]


def _in_words(advice: dict[float, str], n_columns: int) -> str:
    (q, first), *rest = advice.items()
    if n_columns > 1:
        return f"With shocks in both dimensions, {first}"
    if not rest:
        return f"With cluster_fraction={q:g}, {first}"
    if first == rest[0][1]:
        return f"Whatever share of clusters was sampled, {first}"
    return (
        f"If the sample holds all clusters of interest (cluster_fraction=1), {first} If it holds a "
        f"small share of them, {rest[0][1]}"
    )


def _lines(findings: Findings) -> dict[str, str]:
    lines, figures = dict(_LINES), findings.figures
    if not has_cluster_effects(findings.design.sample):
        lines |= _CORRELATION_LINES
    if findings.treatment:
        lines |= _DOSE_LINES if "mean_dose" in figures else _ARM_LINES
        lines |= _BY_ROW_LINES if findings.assignment != "clustered" else {}
    if findings.assignment:
        lines["Assignment looks"] = findings.assignment
    texts = {stub: line.format(**figures) for stub, line in lines.items()}
    return {stub: text.replace("nan", "n/a").replace("inf", "n/a") for stub, text in texts.items()}


def diagnose(
    fit: Fit,
    spec: CovarianceSpec,
    groups: Groups | None,
    treatment: ColumnsLike | None,
    q: float | None,
    units: Groups | None,
    time: Groups | None,
) -> Diagnosis:
    fitted = spec.options
    if q is not None:
        check("cluster_fraction", q)
    elif groups is None and fitted.get("cluster_fraction", 1) < 1:
        q = fitted["cluster_fraction"]
    labels = cluster_labels(fit, spec.groups_or(groups), (1, 2), "diagnose")
    sample = fit.sample(labels)
    require_enough(sample)
    if not sample.regression.least_squares:
        raise ValueError(
            "diagnose needs regressors and a residual, which these moment conditions do not have. "
            "Use compare_se."
        )
    treatment = fitted.get("treatment") if treatment is None else treatment
    units = fitted.get("units") if units is None else units
    time = fitted.get("time") if time is None else time
    columns = [labels] if len(sample.sizes) == 1 else [labels.only(0), labels.only(1)]
    interest = TargetCoefficient.of(fit, columns[0], treatment, units, time)
    j = interest.coefficient
    can_fit = _trial_fits(fit, labels, j, {"treatment": treatment, "units": units, "time": time})
    first, clusters = _describe(fit, interest, can_fit)
    term = fit.names[j], interest.step * float(fit.estimates.params[j])
    frames = {clusters.index.name: clusters}
    if len(columns) == 1:
        return Diagnosis(term, first, frames, q, interest.notes)
    plain = TargetCoefficient(
        j, fit.sample(columns[1]), StudyDesign.of(fit, columns[1]), (), interest.step
    )
    second, frames[sample.dimensions[1].name] = _describe(fit, plain, can_fit)
    persists = False
    with suppress(ValueError):  # The second column need not be time.
        persists = shocks_persist(sample, as_periods(sample.dimensions[1]), j)
    findings = TwoWayFindings((first, second), persists, can_fit)
    return Diagnosis(term, findings, frames, q, interest.notes)


def _trial_fits(fit: Fit, labels: Clusters, coefficient: int, study: Keywords) -> CanFit:
    @cache
    def can_fit(cov_type: str, q: float) -> bool:
        causal = {**study, "cluster_fraction": q} if COV_TYPES[cov_type].treatment else {}
        try:
            inference, _ = infer(fit, cov_type, {"groups": labels, **causal})
        except ValueError:
            return False
        return bool(np.isfinite(inference.bse[coefficient]))

    return can_fit


def _describe(
    fit: Fit, interest: TargetCoefficient, can_fit: CanFit
) -> tuple[Findings, pd.DataFrame]:
    j, sample = interest.coefficient, interest.sample
    figures, columns = describe_clusters(sample, j)
    columns["leave_one_out"] = interest.step * _without_each(fit, interest)
    figures["leave_one_out_min"] = np.fmin.reduce(columns["leave_one_out"])
    figures["leave_one_out_max"] = np.fmax.reduce(columns["leave_one_out"])
    if sample.assignment:
        # Differences in the residuals are effects only along a dummy or a dose that is a regressor.
        direct = j in fit.regressors.two_valued or sample.treatment.n_doses
        direct = direct and fit.assignable is fit.regressors
        estimate = interest.step * fit.estimates.params[j] if direct else np.nan
        more, by_cluster = describe_treatment(sample.regression, estimate)
        figures, columns = figures | more, columns | by_cluster
    (dimension,) = sample.dimensions
    index = pd.Index(dimension.labels, name=dimension.name, tupleize_cols=False)
    findings = Findings(figures, interest.design, fit.names[j], sample, can_fit)
    return findings, pd.DataFrame(columns, index)


def _without_each(fit: Fit, interest: TargetCoefficient) -> Floats:
    """The estimate without each cluster; NaN where there is none, or it is too costly to find."""
    j, sample = interest.coefficient, interest.design.sample
    with suppress(ValueError):
        if fit.offers("cluster-crv3"):
            left_out = leave_one_out(sample)
            return np.where(left_out.loses(j), np.nan, sample.params[j] + left_out.changes[:, j])
    return np.full(sample.sizes[0], np.nan)
