"""The Conley-Taber test for a panel with few treated clusters, as users call and read it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np
from statsmodels.iolib.table import SimpleTable

from ..._design.panels.treated_panel import TreatedPanel
from ..._design.study_design import StudyDesign
from ..._design.thresholds import (
    FEW_PERIODS_FOR_NOISE,
    FEWEST_ASSIGNMENTS,
    LEAST_INFORMATION,
    UNUSUALLY_QUIET,
)
from ..._design.treatment import find_treatment
from ..._estimators.options import RandomOptions, check
from ..._estimators.resampling.conley_taber import ErrorDraws, Placebos, draw_errors, placebos
from ..._estimators.resampling.replicates import seed_text
from ..._estimators.resampling.untreated_fit import fit_to_untreated
from ..._fits.fit import Fit, Groups
from ..._inference.infer import cluster_labels, require_enough
from ..._inference.specification import CovarianceSpec
from ..._sums.sample import Sample
from ..._typing import ColumnsLike, Floats
from ..._warnings import FewClustersWarning, listing, warn
from .. import plots
from ..notes import sample_note
from ..tables import Report, format_row, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHARED_TREND = (
    "Beware of treated clusters that are of one kind, such as neighbours or the smallest or "
    "largest states. They may share a trend, and the interval is then too narrow."
)


class ConleyTaberTest(Report):
    """The result of ``res.conley_taber_test``.

    Attributes
    ----------
    effect : float
        The treatment's coefficient.
    pvalue : float
        That of no effect, against either sign. It is at least ``1 / (n_untreated + 1)``.
    n_treated : int
        The number of clusters whose treatment changes.
    n_untreated : int
        The number of others that stand in for each of them; the least, if that differs.
    warnings : tuple of Warning
        The reasons to doubt that the interval covers as it should, if there are any.
    seed : int or None
        The seed, unless a generator was given.
    """

    def __init__(
        self,
        name: str,
        effect: float,
        draws: ErrorDraws,
        n_treated: int,
        seed: int | None,
        notes: list[str],
        warnings: tuple[Warning, ...],
    ) -> None:
        self._name = name
        self._draws = draws
        self.effect = effect
        self.pvalue = draws.pvalue(effect)
        self.n_treated = n_treated
        self.n_untreated = draws.n_untreated
        self.warnings = warnings
        self.seed = seed
        super().__init__([self._table()], [*notes, *map(str, warnings)])

    def _table(self) -> SimpleTable:
        """The one row of the report, with a 95% interval."""
        typical_error = np.median(self._draws.sizes, keepdims=True)
        effect, low, high = format_row(np.r_[self.effect, self._interval(0.05)], typical_error)
        cells = [[effect, f"{self.pvalue:.4f}", low, high]]
        headers = ["estimate", "p-value", "[0.025", "0.975]"]
        return table(cells, headers, [f"{self._name} = 0"], "Conley-Taber test")

    def _interval(self, alpha: float) -> Floats:
        return self.effect + np.array([-1, 1]) * self._draws.half_width(alpha)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return the confidence interval: the effects that the test does not reject.

        Parameters
        ----------
        alpha : float
            The confidence level is ``1 - alpha``.

        Returns
        -------
        ndarray
            The lower and the upper end. They are infinite, with a warning, if there are too few
            untreated clusters to reject at this level.

        Examples
        --------
        >>> import statsmodels_ccv as smc
        >>> from causaldata import organ_donations
        >>> data = organ_donations.load_pandas().data
        >>> data["law"] = 1 * ((data.State == "California") & (data.Quarter_Num > 3))
        >>> res = smc.ols("Rate ~ law | State + Quarter_Num", data).fit()
        >>> res.conley_taber_test("law", groups="State", rng=1).conf_int().round(2)
        array([-0.07,  0.02])
        """
        check("alpha", alpha)
        interval = self._interval(alpha)
        if np.isinf(interval).any():
            warn(_too_few_untreated(self.n_untreated, alpha))
        return interval

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the estimates that a policy of no effect would give, beside the sample's.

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
        >>> import statsmodels_ccv as smc
        >>> from causaldata import organ_donations
        >>> data = organ_donations.load_pandas().data
        >>> data["law"] = 1 * ((data.State == "California") & (data.Quarter_Num > 3))
        >>> res = smc.ols("Rate ~ law | State + Quarter_Num", data).fit()
        >>> ax = res.conley_taber_test("law", groups="State", rng=1).plot()
        >>> plt.close(ax.figure)
        """
        return plots.placebo_estimates(self._draws.sizes, self.effect, self.pvalue, self._name, ax)


def conley_taber_test(
    fit: Fit,
    spec: CovarianceSpec,
    treatment: ColumnsLike,
    groups: Groups | None,
    time: Groups | Literal[False] | None,
    options: RandomOptions,
) -> ConleyTaberTest:
    """Compare an estimate with what the untreated clusters' errors would make of it.

    It raises a ValueError where the test does not apply, and issues the report's ``warnings``.
    """
    _require_regression(fit)
    labels = cluster_labels(fit, spec.groups_or(groups), (1, 1), "conley_taber_test")
    sample = fit.sample(labels)
    require_enough(sample)
    time = spec.options.get("time") if time is None else time
    design = StudyDesign.of(fit, labels, find_treatment(fit, sample, treatment), time=time)
    panel = TreatedPanel.of(design)
    untreated_fit = fit_to_untreated(panel.sample, panel.tested, panel.cells)
    treated = placebos(panel.cells, untreated_fit)
    _require_placebos(panel, treated)
    draws = draw_errors(treated, untreated_fit.scores[~panel.cells.treated], options.rng)
    warnings = (*fit.cautions, *_doubts(panel, treated, draws), *_few_events(sample, panel))
    for warning in warnings:
        warn(warning)
    notes = [
        sample_note(sample.nobs, sample.cluster_counts),
        _description(panel, draws, options),
        *_assumptions(treated),
    ]
    effect = float(fit.estimates.params[panel.tested])
    return ConleyTaberTest(panel.name, effect, draws, len(treated), options.seed, notes, warnings)


def _require_regression(fit: Fit) -> None:
    """Refuse the models whose estimate is not that of a regression, or of a working regression."""
    if fit.is_regression:
        return
    remedy = "Fit a poisson or a glm in its place."
    if fit.family != "likelihood":
        remedy = (
            "If the instrument is a law in a few clusters, test the reduced form, an ols fit of "
            "the outcome on that law: no effect there means none of the regressor."
        )
    raise ValueError(
        "conley_taber_test is for least squares and for likelihoods without a dispersion "
        f"parameter, not for {fit.estimates.model}. {remedy}"
    )


def _require_placebos(panel: TreatedPanel, treated: list[Placebos]) -> None:
    """Refuse a treated cluster for which no untreated one can stand in."""
    pairs = zip(panel.treated_labels, treated, strict=True)
    if alone := [label for label, each in pairs if not len(each.errors)]:
        raise ValueError(
            f"no untreated cluster has residuals in the periods that identify the effect in "
            f"{listing(alone)}. As time= give periods that the clusters share, or use "
            "cov_type='cluster-hansen'."
        )


def _description(panel: TreatedPanel, draws: ErrorDraws, options: RandomOptions) -> str:
    """The note that says how the test was run."""
    periods = panel.sample.dimensions[1]
    note = (
        f"Treated: {listing(panel.treated_labels)}. Errors over {len(periods):,} periods of "
        f"{periods.name} are drawn from {draws.n_untreated:,} untreated clusters: "
        f"{len(draws.sizes):,} draws, {seed_text(options.rng)}."
    )
    if n_left_out := np.sum(~panel.cells.treated) - draws.n_untreated:
        note += (
            f" Another {n_left_out:,} have too few residuals in the treated clusters' periods. If "
            f"{periods.name} is not time, pass time=."
        )
    return note


def _assumptions(treated: list[Placebos]) -> list[str]:
    """The notes on what the interval means, and on what the data cannot check."""
    notes = [
        "The interval is for the effect in the treated clusters. It assumes that their errors move "
        "over time as the others' do, apart from their scale. The rescaling is statsmodels_ccv's "
        "own."
    ]
    if len(treated) > 1:
        notes.append(SHARED_TREND)
    if any(0 < each.df < FEW_PERIODS_FOR_NOISE for each in treated):
        notes.append(
            "Few periods are left to measure the clusters' noise, so the interval is wide."
        )
    return notes


def _doubts(panel: TreatedPanel, treated: list[Placebos], draws: ErrorDraws) -> list[Warning]:
    """The reasons for which the interval may say nothing, or cover too seldom."""
    doubts = []
    if draws.n_untreated + 1 < FEWEST_ASSIGNMENTS:
        doubts.append(_too_few_untreated(draws.n_untreated, 0.05))
    pairs = zip(panel.treated_labels, treated, strict=True)
    if unmeasured := [label for label, each in pairs if each.df == 0]:
        message = (
            f"No period of {panel.sample.dimensions[1].name} is left to measure the noise of "
            f"{listing(unmeasured)}, so it is taken to be that of the untreated clusters. The "
            "interval is too narrow if the treated are noisier, as small states are. If the data "
            "have more periods, name their column as time=; in an event study, pool some periods."
        )
        doubts.append(FewClustersWarning(message))
    elif _are_unusually_quiet(treated):
        message = (
            "The treated clusters are much less noisy than most untreated ones, as the largest "
            "states are. Their errors then tend to last longer, so the interval may be too "
            "narrow. Check it with cov_type='cluster-hansen', or keep only clusters like them."
        )
        doubts.append(FewClustersWarning(message))
    return doubts


def _are_unusually_quiet(treated: list[Placebos]) -> bool:
    """A rank-sum test of the treated clusters' noise. By chance each rank has the variance 1/12."""
    mean_rank = np.mean([each.is_noisier.mean() for each in treated])
    return bool((mean_rank - 0.5) * np.sqrt(12 * len(treated)) > UNUSUALLY_QUIET)


def _few_events(sample: Sample, panel: TreatedPanel) -> list[Warning]:
    """Warn of a Poisson or logit estimate that its working regression describes poorly."""
    if sample.likelihood is None or not sample.likelihood.is_self_concordant:
        return []
    paths = panel.cells.paths[panel.cells.treated]
    largest_change = np.max(np.nanmax(paths, axis=1) - np.nanmin(paths, axis=1))
    variance = np.sum((largest_change * panel.sample.basis[panel.tested]) ** 2)
    if 1 / variance >= LEAST_INFORMATION:
        return []
    message = (
        "The treated clusters have only a handful of events before or after the change, so the "
        "interval may be too narrow. Check it with an ols fit of the outcome."
    )
    return [FewClustersWarning(message)]


def _too_few_untreated(n_untreated: int, alpha: float) -> Warning:
    return FewClustersWarning(
        f"The {100 * (1 - alpha):g}% interval is unbounded: with {n_untreated:,} untreated "
        f"clusters, no p-value is under 1/{n_untreated + 1:,}. Use a larger alpha, or "
        "cov_type='cluster-hansen'."
    )
