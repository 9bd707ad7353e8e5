"""The report of ``res.diagnose``."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._estimators.cluster_statistics import (
    describe_clusters,
    hill_estimates,
    small_strata,
    switching_periods,
)
from .._estimators.options import check
from .._estimators.treatment_statistics import describe_treatment
from .._inference.assigning import assign_for
from .._inference.cautions import small_sample_type
from .._inference.choice import Choice
from .._inference.fit import Fit, Groups
from .._inference.infer import cluster_labels, require_enough
from .._inference.treatment import NoTreatmentError, find_unambiguous
from .._inference.variables import Clusters
from .._sums.cluster_effects import has_cluster_effects, is_nuisance, within
from .._sums.grouping import Cells
from .._sums.rows import Rows
from .._sums.sample import Sample
from .._typing import ColumnsLike, Floats
from . import plots
from .advice import Findings
from .tables import Report, table, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINES = {
    "Rows, clusters": "{nobs:,.0f}, {n_clusters:,.0f}",
    "Size: smallest, median, largest": "{size_min:,.0f}, {size_median:,.0f}, {size_max:,.0f}",
    "Tail exponent of sizes (Hill)": "{tail_exponent:.2f}",
    "Largest share of leverage, partial leverage": "{leverage_max:.1%}, {partial_leverage_max:.1%}",
    "Effective number of clusters": "{effective_clusters:,.1f}",
    "Within-cluster correlation: regressor, residual": (
        "{regressor_correlation:.3f}, {residual_correlation:.3f}"
    ),
    "Moulton factor on the variance": "{moulton_factor:.2f}",
    "Within-cluster score covariance: z, p-value": "{score_statistic:.2f}, {score_pvalue:.3f}",
}
_ARM_LINES = {
    "Treated share: overall, spread across clusters": "{treated_share:.3f}, {share_sd:.3f}",
    "Equal treated shares: p-value": "{share_pvalue:.3f}",
}
_DOSE_LINES = {
    "Dose: mean, spread of the clusters' means": "{mean_dose:.4g}, {dose_sd:.3g}",
    "Equal distributions of the dose: p-value": "{share_pvalue:.3f}",
}
_TREATMENT_LINES = {
    "Spread of the clusters' effects": "{effect_sd:.3g}",
    "Assignment looks": "{assignment}",
}
_NO_TREATMENT = "The model has no treatment with arms. If a dose was assigned, name it: treatment=."
_INDEPENDENT = (
    "This takes each row's or unit's treatment as drawn separately within its cluster. If it "
    "persists, as in a panel that adopts a policy, cluster whatever the shares suggest."
)


class Diagnosis(Report):
    """The result of ``res.diagnose``.

    Attributes
    ----------
    statistics : Series
        Every number in the report.
    clusters : DataFrame
        For each cluster: ``size``, ``leverage``, ``partial_leverage`` and, with a
        treatment, ``treated_share`` or ``mean_dose``, and ``effect``.
    assignment : {"random", "partly clustered", "clustered", None}
        What the clusters' treatments suggest; None without a treatment.
    flags : dict
        An explanation of each of "few clusters", "few treated clusters", "heavy-tailed sizes",
        "small strata" and "panel" that applies.
    cov_types : dict
        The recommended type for each cluster fraction considered: the one given, or else 1 and 0,
        which stands for a small one.
    recommendation : str
        The same in words, with the reason.
    """

    def __init__(
        self,
        term: tuple[str, float],
        findings: Findings,
        clusters: pd.DataFrame,
        q: float | None,
        notes: list[str],
    ) -> None:
        statistics = findings.figures
        self._term, self.clusters = term, clusters
        self.statistics = pd.Series(statistics, dtype=float)
        self.assignment, self.flags = findings.assignment, findings.flags
        fractions = (1, 0) if q is None else (q,)
        advice = [findings.advice(each) for each in fractions]
        self.cov_types = {
            each: given.cov_type for each, given in zip(fractions, advice, strict=True)
        }
        if q is not None:
            self.recommendation = f"With cluster_fraction={q:g}, {advice[0].text}"
        elif advice[0] == advice[1]:
            self.recommendation = f"Whatever share of clusters was sampled, {advice[0].text}"
        else:
            self.recommendation = (
                "If the sample holds all clusters of interest (cluster_fraction=1), "
                f"{advice[0].text} If it holds a small share of them, {advice[1].text}"
            )

        lines = dict(_LINES)
        if self.assignment:
            lines |= (_DOSE_LINES if "mean_dose" in statistics else _ARM_LINES) | _TREATMENT_LINES
        cells = [[line.format(**statistics, assignment=self.assignment)] for line in lines.values()]
        cells = [[text.replace("nan", "n/a")] for (text,) in cells]
        title = f"Diagnostics for {term[0]}, clustered by {clusters.index.name}"
        notes = [
            *(f"{name.capitalize()}: {text}" for name, text in self.flags.items()),
            *notes,
            *([_INDEPENDENT] if self.assignment in ("random", "partly clustered") else []),
            "The design decides, not the residual correlation (Abadie, Athey, Imbens and "
            "Wooldridge 2023, section VII). The data show how treatment was assigned, but cannot "
            "tell what share q of the population's clusters was sampled.",
        ]
        super().__init__([table(cells, None, list(lines), title)], notes)
        self.extra_txt += "\n" + wrap(f"Recommendation: {self.recommendation}", "    ")

    def plot_effects(self, ax: Axes | None = None) -> Axes:
        """Draw each cluster's effect against its treated share or mean dose; return the axes."""
        if "effect" not in self.clusters or self.clusters["effect"].isna().all():
            raise ValueError(
                "no cluster has an effect of its own. That takes both arms of a treatment, or "
                "several doses, in one cluster, and no instruments."
            )
        return plots.effects(self.clusters, self._term[1], self._term[0], ax)

    def plot_hill(self, ax: Axes | None = None) -> Axes:
        """Draw the Hill plot of cluster sizes, over the largest half, and return the axes."""
        estimates = hill_estimates(self.clusters["size"].to_numpy())
        return plots.hill(estimates[: max(2, len(self.clusters) // 2)], ax)


def diagnose(
    fit: Fit,
    choice: Choice,
    groups: Groups | None,
    treatment: ColumnsLike | None,
    q: float | None,
    units: Groups | None,
) -> Diagnosis:
    fitted = choice.options
    if q is not None:
        check("cluster_fraction", q)
    elif groups is None and fitted.get("cluster_fraction", 1) < 1:
        q = fitted["cluster_fraction"]
    labels = cluster_labels(fit, choice.groups_or(groups), (1, 1), "diagnose")
    sample = fit.sample(labels)
    require_enough(sample)
    if not sample.regression.least_squares:
        raise ValueError(
            "diagnose needs regressors and a residual, which these moment conditions do not have. "
            "Use compare_se."
        )
    treatment = fitted.get("treatment") if treatment is None else treatment
    units = fitted.get("units") if units is None else units
    j, sample, notes = _focus(fit, labels, treatment, units)

    statistics, by_cluster = describe_clusters(sample, j)
    two_valued, estimate = fit.regressors.two_valued, float(fit.estimates.params[j])
    if sample.assignment:
        estimate *= np.ptp(two_valued.get(j, (0, 1)))
        # Differences in the residuals are effects only along a dummy or a dose that is a regressor.
        direct = fit.assignable is fit.regressors and (j in two_valued or sample.treatment.n_doses)
        figures, columns = describe_treatment(sample.regression, estimate if direct else np.nan)
        statistics, by_cluster = statistics | figures, by_cluster | columns
    dimension = sample.dimensions[0]
    clusters = pd.DataFrame(
        by_cluster, pd.Index(dimension.labels, name=dimension.name, tupleize_cols=False)
    )
    factors = _factors(fit, labels, sample, j)
    findings = Findings(
        statistics,
        None if has_cluster_effects(sample) else small_strata(factors),
        switching_periods(factors) if sample.assignment and j in two_valued else None,
        small_sample_type(fit),
        fit.least_squares,
        sample.assignment if fit.offers("ccv-analytic") else None,
    )
    return Diagnosis((fit.names[j], estimate), findings, clusters, q, notes)


def _focus(
    fit: Fit, labels: Clusters, treatment: ColumnsLike | None, units: Groups | None
) -> tuple[int, Sample, list[str]]:
    """The coefficient to describe, the sample with any treatment, and notes on the choice."""
    sample = fit.sample(labels)
    slopes = [j for j in range(len(fit.names)) if within(sample).basis[j].any()]
    slopes = [j for j in slopes if not is_nuisance(sample)[j]] or slopes
    endogenous = list(sample.regression.endogenous)
    try:
        named = find_unambiguous(fit, sample, treatment)
        assigned, doubts = assign_for("ccv-analytic", fit, labels, sample, named, units)
    except ValueError as reason:
        asked = [j for j in slopes if isinstance(treatment, str) and fit.names[j] == treatment]
        if units is not None or (treatment is not None and not asked):
            raise
        others = [j for j in slopes if fit.names[j] not in ("Intercept", "const")]
        why = _NO_TREATMENT if isinstance(reason, NoTreatmentError) else f"The {reason}"
        return [*asked, *endogenous, *others, *slopes][0], sample, [why]
    own = [j for j in assigned.treatment.coefficients if j in slopes]
    return [*own, *slopes][0], assigned, list(map(str, doubts))


def _factors(fit: Fit, labels: Clusters, sample: Sample, focus: int) -> dict[str, Cells]:
    """For each set of effects or dummies, the rows and the treated rows by cluster and level."""
    highs = np.array(
        [fit.regressors.two_valued.get(j, (0, np.nan))[1] for j in range(len(fit.names))]
    )
    others = [j for j in fit.regressors.two_valued if j != focus]
    terms = fit.terms or {"dummies": tuple(others)}
    dummies = {
        name: list(term) for name, term in terms.items() if term and set(term) <= set(others)
    }
    names, sizes = (sample.effects.names, sample.effects.sizes) if sample.effects else ((), ())
    sums_of = partial(_level_counts, sample.sizes[0], sizes, list(dummies.values()), highs, focus)
    cells = fit.regressors.source(labels).total(sums_of, sample.nobs // 8)
    return dict(zip([*names, *dummies], cells, strict=True))


def _level_counts(
    size: int,
    sizes: tuple[int, ...],
    dummies: list[list[int]],
    highs: Floats,
    focus: int,
    rows: Rows,
) -> tuple[Cells, ...]:
    factors = list(zip(rows.effects, sizes, strict=True))
    for columns in dummies:
        numbers = np.arange(1, len(columns) + 1)
        factors.append(((rows.x[:, columns] == highs[columns]) @ numbers, int(numbers.sum()) + 1))
    counts = np.column_stack([np.ones(len(rows)), rows.x[:, focus] == highs[focus]])
    return tuple(Cells.of([rows.clusters[0], codes], [size, n], counts) for codes, n in factors)
