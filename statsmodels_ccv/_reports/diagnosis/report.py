"""The report of ``res.diagnose``."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._design.cluster_statistics import hill_estimates
from ..._estimators.options import check
from ..._sums.fixed_effects.cluster_effects import has_cluster_effects
from ..._typing import Floats
from ..._warnings import CovarianceWarning, listing, quietly, warn
from .. import plots
from ..tables import Code, Report, format_pvalue, format_row, table
from .advice import Advice, Findings
from .examination import Examination
from .interval import MAY_NOT_COVER, AdvisedInterval, TTest
from .two_way import TwoWayFindings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.table import SimpleTable

_LINES = {
    "Rows, clusters": "{nobs:,.0f}, {n_clusters:,.0f}",
    "Size: smallest, median, largest": "{size_min:,.0f}, {size_median:,.0f}, {size_max:,.0f}",
    "Tail exponent of sizes (Hill)": "{tail_exponent:.2f}",
    "Largest share of leverage, partial leverage": "{leverage_max:.1%}, {partial_leverage_max:.1%}",
    "Effective number of clusters": "{effective_clusters:,.1f}",
    "Leaving one out: lowest, highest estimate": "{leave_one_out_min:.4g}, {leave_one_out_max:.4g}",
}
"""The lines of every report: each one's label, and a template for its statistics."""
_CORRELATION_LINES = {
    "Within-cluster correlation: regressor, residual": (
        "{regressor_correlation:.3f}, {residual_correlation:.3f}"
    ),
    "Moulton factor on the variance": "{moulton_factor:.2f}",
    "Within-cluster score covariance: z, p-value": "{score_statistic:.2f}, {score_pvalue:.3f}",
}
"""Lines that are left out beside cluster effects, since demeaning alone correlates the rows."""
_ARM_LINES = {
    "Treated share: overall, spread across clusters": "{treated_share:.3f}, {share_sd:.3f}",
}
"""The line for a treatment that has arms."""
_DOSE_LINES = {"Dose: mean, spread of the clusters' means": "{mean_dose:.4g}, {dose_sd:.3g}"}
"""The line for a continuous treatment."""
_BY_ROW_LINES = {
    "Same treatments in all clusters: p-value": "{share_pvalue:.3f}",
    "Spread of the clusters' effects": "{effect_sd:.3g}",
}
"""The lines for a treatment that varies inside the clusters."""

_INDEPENDENT = (
    "This advice assumes that each row's or unit's treatment was drawn separately within its "
    "cluster. If whole households or schools were assigned, pass units=. If treatment persists "
    "over time, as a policy does in a panel, use clustered standard errors whatever this table "
    "shows. To have that checked, pass time= with the column of periods. On Dask, a column outside "
    "the model is not found otherwise."
)
_DESIGN_DECIDES = (
    "The design decides whether to cluster: how the sample was drawn and how treatment was "
    "assigned, not how correlated the residuals are (Abadie, Athey, Imbens and Wooldridge 2023, "
    "section VII). The data show the assignment, but cannot tell what share of the population's "
    "clusters was sampled (cluster_fraction)."
)
_CAUTIOUS = (
    "No cluster_fraction was given, so this is the more cautious answer: it takes your clusters to "
    "be a small sample of those you want to learn about. If you have them all, such as all 50 "
    "states, pass cluster_fraction=1."
)
_NO_CURE = (
    "But the instruments are weak, and no standard error cures that: use res.anderson_rubin_test()."
)
_FOR_A_TABLE = "Recommendation, if a standard error is needed beside that interval"


class Diagnosis(Report):
    """The result of ``res.diagnose``: the advised interval, and the findings behind the advice.

    `method`, `conf_int` and `pvalue` carry the advice out. If the cluster fraction is not known,
    they take it to be small, which is the more cautious answer.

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
        "heavy-tailed sizes", "small strata", "panel", "shared treatment", "persistent shocks" and
        "weak instruments" that applies. "may not cover" and "may be too wide" say where the
        advised interval itself falls short.
    cov_types : dict
        The best covariance type for each cluster fraction considered: the one given, or else 1 and
        0, which stands for a small one. These types need no options of their own.
        `method` may do better, with a test or with blocks of periods.
    recommendation : str
        The same in words, with the reason.
    """

    _advised: AdvisedInterval | None = None
    """Reports that were saved before version 0.3 lack it."""

    def __init__(
        self, examined: Examination, advice: dict[float, Advice], advised: AdvisedInterval
    ) -> None:
        """``advice`` is by cluster fraction, and ``advised`` follows the last of it."""
        findings, clusters, first_stage = examined.findings, examined.clusters, examined.first_stage
        by_column = findings.each if isinstance(findings, TwoWayFindings) else (findings,)
        self._term = examined.name, examined.estimate
        self._advised = advised
        self._depends_on_fraction = len({each.cov_type for each in advice.values()}) > 1
        self._passed_over = examined.target.passed_over
        self.assignment = findings.assignment
        self.flags = findings.flags
        self.statistics = _statistics(by_column, list(clusters))
        self.clusters = _stacked(clusters)
        self.cov_types = {q: each.without_options or each.cov_type for q, each in advice.items()}
        self.recommendation = _recommendation(advice, len(by_column))
        if first_stage.weakness:
            self.flags["weak instruments"] = first_stage.weakness
            self.recommendation += f" {_NO_CURE}"

        remarks = [*examined.target.notes, *first_stage.doubts]
        remarks += [f"{name.capitalize()}: {text}" for name, text in self.flags.items()]
        remarks += advised.notes
        remarks += _indispensable(clusters)
        if isinstance(findings, Findings):
            remarks += _how_to_read(findings)
        super().__init__([_table(examined.name, by_column, list(clusters))], remarks)
        self.flags |= advised.flags
        heading = "Recommendation" if isinstance(advised.test, TTest) else _FOR_A_TABLE
        self._lead = f"{heading}: {self.recommendation}"

    @property
    def _interval(self) -> AdvisedInterval:
        if self._advised is None:
            raise ValueError(
                "this report was saved before diagnose gave intervals. Call res.diagnose() again."
            )
        return self._advised

    @property
    def method(self) -> str:
        """The advised method: a covariance type, or the name of a test.

        The tests are ``"anderson-rubin"``, ``"conley-taber"`` and ``"wild"``.
        For a trial that `cluster_ate` fitted with strata, it is ``"stratified jackknife"``.
        """
        return self._interval.method

    @property
    def pvalue(self) -> float:
        """The advised method's two-sided p-value for a coefficient of zero."""
        return self._interval.test.pvalue

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """The advised method's confidence interval for the coefficient that the report is about.

        It warns if the report has the flag "may not cover".

        Parameters
        ----------
        alpha : float
            The interval has the level ``1 - alpha``.

        Returns
        -------
        ndarray
            The lower and the upper end. Either may be infinite, as with a weak instrument. Both
            are NaN if there is no interval, and the warning then says why.

        Examples
        --------
        >>> import statsmodels_ccv as smc, wooldridge
        >>> data = wooldridge.data("wagepan")
        >>> res = smc.ols("lwage ~ union | nr + year", data).fit()
        >>> res.diagnose("nr", "union").conf_int().round(2)
        array([0.04, 0.13])
        """
        check("alpha", alpha)
        if doubt := self._interval.flags.get(MAY_NOT_COVER):
            warn(CovarianceWarning(f"The advised interval {MAY_NOT_COVER}. {doubt}"))
        return self._interval.test.conf_int(alpha)

    def _opening(self) -> list[str]:
        """The interval, its method and its code, then the recommendation."""
        if self._advised is None:
            return [self._lead]
        paragraphs = _answer(self._term[0], self._advised)
        if self._passed_over:
            paragraphs.insert(
                0,
                f"Warning: {listing(self._passed_over)} is not identified, since it never varies "
                f"or the other terms explain it. So this report is about {self._term[0]}.",
            )
        if self._depends_on_fraction:
            paragraphs.append(_CAUTIOUS)
        return [*paragraphs, self._lead]

    @property
    def _first(self) -> pd.DataFrame:
        """The part of `clusters` that is about the first cluster column."""
        two_way = isinstance(self.statistics, pd.DataFrame)
        return self.clusters.loc[self.statistics.columns[0]] if two_way else self.clusters

    def plot_effects(self, ax: Axes | None = None) -> Axes:
        """Draw each cluster's own effect against its treated share, or its mean dose.

        The treatment must vary within some cluster, and the model must have no instruments.

        Parameters
        ----------
        ax : Axes, optional
            The matplotlib axes to draw on. By default a new figure is made.

        Returns
        -------
        Axes
            The axes that hold the plot.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import statsmodels_ccv as smc, wooldridge
        >>> data = wooldridge.data("wagepan")
        >>> ax = smc.ols("lwage ~ union", data).fit().diagnose("exper", "union").plot_effects()
        >>> plt.close(ax.figure)
        """
        if "effect" not in self._first or self._first["effect"].isna().all():
            raise ValueError(
                "no cluster has an effect of its own. That takes both arms of a treatment (treated "
                "and control rows), or several doses, in one cluster, and a model without "
                "instruments."
            )
        name, estimate = self._term
        return plots.effects(self._first, estimate, name, ax)

    def plot_hill(self, ax: Axes | None = None) -> Axes:
        """Draw the Hill plot of the clusters' sizes, over the largest half of them.

        It estimates the exponent of the sizes' tail. Below 2, a few clusters are so large that
        clustered standard errors are unreliable.

        Parameters
        ----------
        ax : Axes, optional
            The matplotlib axes to draw on. By default a new figure is made.

        Returns
        -------
        Axes
            The axes that hold the plot.

        References
        ----------
        Sasaki, Y. and Wang, Y. (2022). Non-robustness of the cluster-robust inference: with a
        proposal of a new robust method. arXiv:2210.16991.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import statsmodels_ccv as smc, wooldridge
        >>> data = wooldridge.data("wagepan")
        >>> ax = smc.ols("lwage ~ union", data).fit().diagnose("exper").plot_hill()
        >>> plt.close(ax.figure)
        """
        estimates = hill_estimates(self._first["size"].to_numpy())
        return plots.hill(estimates[: max(2, len(self._first) // 2)], ax)


# Laying out the report


def _answer(name: str, advised: AdvisedInterval) -> list[str]:
    """The paragraphs that give the advised interval, why, the code for it, and any warning."""
    with quietly():
        ends = advised.test.conf_int(0.05)
    estimate, low, high = format_row(np.r_[advised.estimate, ends], np.diff(ends) / 4)
    pvalue = format_pvalue(advised.test.pvalue)
    paragraphs = [
        f"{name}: {estimate}, with the 95% interval [{low}, {high}] and the p-value {pvalue}.",
        f"Method: {advised.method}, because {advised.reason}.",
    ]
    if advised.shape:
        paragraphs.insert(1, advised.shape)
    if advised.code:
        paragraphs.append(Code(advised.code))
    return paragraphs + [f"Warning: it {flag}. {text}" for flag, text in advised.flags.items()]


def _statistics(by_column: tuple[Findings, ...], columns: list[str]) -> pd.Series | pd.DataFrame:
    """The report's numbers: a Series, or for two cluster columns one Series beside the other."""
    series = [pd.Series(findings.figures, dtype=float) for findings in by_column]
    return series[0] if len(series) == 1 else pd.concat(series, axis=1, keys=columns)


def _stacked(clusters: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """One table of all clusters. With two cluster columns, its index names the column first."""
    if len(clusters) > 1:
        return pd.concat(clusters, names=["column", "cluster"])
    (only,) = clusters.values()
    return only


def _indispensable(clusters: dict[str, pd.DataFrame]) -> list[str]:
    """The note on any clusters without which there is no estimate."""
    notes = []
    for frame in clusters.values():
        is_lost = frame["leave_one_out"].isna()
        if is_lost.any() and not is_lost.all():
            notes.append(
                f"Without {listing(frame.index[is_lost])} there is no estimate at all. The range "
                "under 'Leaving one out' is over the others, so it is no sign of robustness."
            )
    return notes


def _how_to_read(findings: Findings) -> list[str]:
    """The notes on what the advice for one cluster column takes for granted."""
    if findings.assignment not in ("random", "partly clustered"):
        return [_DESIGN_DECIDES]
    return [_INDEPENDENT, _DESIGN_DECIDES]


def _recommendation(advice: dict[float, Advice], n_columns: int) -> str:
    """The advice for each cluster fraction, joined into sentences."""
    fractions = list(advice)
    first, last = advice[fractions[0]].text, advice[fractions[-1]].text
    if n_columns > 1:
        return f"With shocks in both dimensions, {first}"
    if len(fractions) == 1:
        return f"With cluster_fraction={fractions[0]:g}, {first}"
    if advice[fractions[0]].cov_type == advice[fractions[-1]].cov_type:
        return f"Whatever share of clusters was sampled, {first}"
    return (
        f"If the sample holds all clusters of interest (cluster_fraction=1), {first} If the sample "
        f"holds a small share of the clusters, {last}"
    )


def _table(coefficient: str, by_column: tuple[Findings, ...], columns: list[str]) -> SimpleTable:
    """The printed statistics, with a column for each cluster column."""
    lines = [_lines(findings) for findings in by_column]
    labels = list(dict.fromkeys(label for each in lines for label in each))
    cells = [[each.get(label, "") for each in lines] for label in labels]
    title = f"Diagnostics for {coefficient}, clustered by {' and '.join(columns)}"
    headers = columns if len(columns) > 1 else None
    return table(cells, headers, labels, title)


def _lines(findings: Findings) -> dict[str, str]:
    """The printed figures that apply to one cluster column, by their labels."""
    templates, figures = dict(_LINES), findings.figures
    if not has_cluster_effects(findings.design.sample):
        templates |= _CORRELATION_LINES
    if findings.treatment:
        templates |= _DOSE_LINES if "mean_dose" in figures else _ARM_LINES
        if findings.assignment != "clustered":
            templates |= _BY_ROW_LINES
    lines = {
        label: template.format(**figures).replace("nan", "n/a").replace("inf", "n/a")
        for label, template in templates.items()
    }
    if findings.assignment:
        lines["Assignment looks"] = findings.assignment
    return lines
