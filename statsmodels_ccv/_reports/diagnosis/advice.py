"""Which standard error to report.

The design decides the family, after section VII of Abadie, Athey, Imbens and Wooldridge (2023).
Within a family, the thresholds are those of ``_design/thresholds.py``.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from math import inf

from ..._design.cluster_statistics import Figures
from ..._design.groupings import Grouping
from ..._design.study_design import StudyDesign
from ..._design.thresholds import (
    FEW_EFFECTIVE,
    FEW_TREATED,
    HEAVY_TAIL,
    MANY_EFFECTIVE,
    MANY_EFFECTIVE_IF_UNEVEN,
    SHARES_DIFFER,
    SMALL_FRACTION,
    USABLE_ROWS,
)
from ..._estimators.causal.ccv_analytic import is_too_uneven
from ..._sums.regression.collapsed import can_collapse
from ..._sums.sample import Sample, Treatment
from ..._thresholds.terms import FEWEST_CLUSTERS
from ..._typing import Keywords
from ..._warnings import listing
from ..slow_refits import untried
from .interval import MAY_BE_TOO_WIDE, MAY_NOT_COVER
from .trial_fits import TrialFits


@dataclass(frozen=True)
class Advice:
    """A covariance type, why it is recommended, and what it takes to compute it."""

    cov_type: str
    reason: str
    """Words that follow "because"."""
    detail: str = ""
    """Words that follow the type's name."""
    after: str = ""
    """Any further sentences."""
    options: Keywords = field(default_factory=dict)
    """The type's options, beyond those that ``diagnose`` was given."""
    without_options: str | None = None
    """The type that does best without those options, if they are not part of the study."""
    strata: Grouping | None = None
    """What to cluster by, in place of the given clusters."""
    units: Grouping | None = None
    """The groups of rows that were assigned together, if the caller did not declare them."""
    other_clusters: Grouping | None = None
    """Clusters whose own diagnosis is to be followed, since the given ones are the wrong ones."""
    is_stratified: bool = False
    """Whether it is for a stratified trial, whose result brings a covariance of its own."""
    flags: dict[str, str] = field(default_factory=dict)
    """Where the type's interval falls short, as for `AdvisedInterval`."""

    @property
    def text(self) -> str:
        """The advice in words."""
        return f"report {self.cov_type!r}{self.detail}, because {self.reason}.{self.after}"

    def falling_short(self, text: str, flag: str = MAY_NOT_COVER) -> Advice:
        """The same advice, with sentences on how its interval falls short."""
        return replace(self, after=f"{self.after} {text}", flags=self.flags | {flag: text})


@dataclass(frozen=True)
class Findings:
    """What ``diagnose`` found out about one cluster column, and the advice that follows."""

    figures: Figures
    design: StudyDesign
    coefficient: str
    sample: Sample
    """It has its treatment, if that is known."""
    can_fit: TrialFits

    @property
    def treatment(self) -> Treatment | None:
        return self.sample.assignment

    @property
    def _why_clustered(self) -> str | None:
        """Why rows cannot count as assigned one by one, if they cannot."""
        design = self.design
        if design.treatment is None:
            return None
        if design.is_by_cluster:
            return "treatment is assigned to whole clusters"
        return design.why_not_by_row

    @property
    def assignment(self) -> str | None:
        """How the treatment appears to have been assigned; None if that cannot be told."""
        if self._why_clustered:
            return "clustered"
        if self.treatment is None:
            return None
        shares_differ = self.figures["share_pvalue"] < SHARES_DIFFER
        return "partly clustered" if shares_differ else "random"

    @property
    def has_many(self) -> bool:
        """Whether there are enough effective clusters for the usual cluster variance."""
        effective = round(self.figures["effective_clusters"], 1)
        is_even = 2 * effective >= self.figures["n_clusters"]
        return effective >= (MANY_EFFECTIVE if is_even else MANY_EFFECTIVE_IF_UNEVEN)

    @property
    def _fewest_treated(self) -> float:
        """The clusters in the rarest arm; infinite if every cluster has every arm."""
        figures = self.figures
        fewest = min(figures.get("treated_clusters", inf), figures.get("control_clusters", inf))
        return fewest if fewest < figures["n_clusters"] else inf

    @property
    def _undeclared_units(self) -> str | None:
        """The column whose rows share their treatment, where that would change the advice."""
        if self.treatment is None or self._why_clustered or not self.design.undeclared_units:
            return None
        return self.design.undeclared_units.name

    # What makes the usual large-sample reasoning doubtful

    @property
    def flags(self) -> dict[str, str]:
        """An explanation of each doubt that applies, by its name."""
        return self._flags_of_the_clusters() | self._flags_of_the_design()

    def _flags_of_the_clusters(self) -> dict[str, str]:
        figures, flags = self.figures, {}
        if not self.has_many:
            flags["few clusters"] = (
                f"The {figures['n_clusters']:,.0f} clusters weigh like "
                f"{figures['effective_clusters']:,.1f} equal ones for this coefficient. With so "
                "few effective clusters, plain 'cluster' rejects a true hypothesis too often."
            )
        if self._fewest_treated < FEW_TREATED:
            flags["few treated clusters"] = (
                "One arm of the study, treated or control, occurs in only "
                f"{self._fewest_treated:.0f} of the clusters. The usual clustered standard errors "
                "are then too small, and the wild bootstrap is unreliable."
            )
        if self.design.few_treated.names:
            flags["thin coefficients"] = (
                "One or two clusters hold nearly all the information on "
                f"{listing(self.design.few_treated.names)}, so any standard error is either too "
                "small or very large."
            )
        if figures["tail_exponent"] < HEAVY_TAIL:
            flags["heavy-tailed sizes"] = (
                f"The tail exponent of cluster sizes is about {figures['tail_exponent']:.1f}. "
                "Below 2, a few very large clusters dominate the estimate, and the usual tests can "
                "mislead. Weighting each row by 1/(its cluster's size) avoids that (Chiang, Sasaki "
                "and Wang), but changes the estimand: all clusters then count equally."
            )
        return flags

    def _flags_of_the_design(self) -> dict[str, str]:
        design, flags = self.design, {}
        if design.strata:
            flags["small strata"] = (
                f"The clusters are nested in {design.strata.n_strata:,} pairs or small strata "
                f"({design.strata.name}). If treatment was assigned within them, and the model has "
                "their fixed effects, plain 'cluster' understates the variance, by half for pairs."
            )
        if not design.is_by_cluster and design.panel:
            found = design.panel.description
            flags["panel"] = (
                f"{found[0].upper()}{found[1:]}. Treatment is then not assigned row by row, so "
                "'HC1' and the causal types ('ccv', 'ccv-analytic', 'tscb') do not apply."
            )
        if units := self._undeclared_units:
            flags["shared treatment"] = (
                f"The rows of each {units} share their treatment, so they were not assigned one by "
                f"one. 'HC1' is then too small, and so is 'ccv-analytic' without units={units!r}."
            )
        return flags

    # The advice

    def advice(self, q: float) -> Advice:
        """The type to report when a share ``q`` of the population's clusters was sampled."""
        experiment = self.design.fit.experiment
        if experiment and experiment.strata and not experiment.paired:
            reason = (
                "it allows for the strata, which any type from get_robustcov_results would ignore"
            )
            after = " The interval above corrects it for small samples, by our own jackknife."
            if not self.has_many:
                after += " With so few clusters, report res.permutation_test() as well."
            return Advice("cluster", reason, " as cluster_ate gave it", after, is_stratified=True)
        if self._why_clustered:
            return self._cluster_type(self._why_clustered)
        if q <= SMALL_FRACTION:
            return self._cluster_type(
                "most clusters of interest are taken to be outside the sample"
            )
        if self.treatment is None:
            reason = "clustering errs on the safe side when no treatment is known"
            return self._cluster_type(
                reason, " (or 'HC1' if the regressor was assigned row by row)"
            )
        by_row = not (self.treatment.units or self._undeclared_units)
        if self.assignment == "random" and q == 1 and by_row:
            reason = (
                "neither sampling nor assignment is clustered. Clustering would only widen the "
                "intervals, however correlated the residuals are"
            )
            return Advice("HC1", reason, ", the robust standard error")
        if objection := self._objection_to_ccv(q):
            return self._cluster_type(objection)
        return self._causal_type(self.treatment, q)

    def _objection_to_ccv(self, q: float) -> str | None:
        """Why the causal variance would not work, although the design calls for it."""
        if self.figures["rows_in_usable_clusters"] < USABLE_ROWS:
            return (
                "most clusters have too few rows in some treatment group, or too few distinct "
                "doses, for 'ccv-analytic'"
            )
        if q < 1 and is_too_uneven(self.sample):
            return "the clusters were sampled, and a few of them dominate"
        if q < 1 and self.can_fit.is_slow("cluster-crv3"):  # Then ccv leaves out each cluster.
            return "'ccv-analytic' was not tried, as its refits of the effects may take minutes"
        if not self.can_fit("ccv-analytic", cluster_fraction=q):
            return "the causal cluster variance cannot be computed for this model"
        return None

    def _causal_type(self, treatment: Treatment, q: float) -> Advice:
        cause = "some clusters get more of the treatment than others"
        if self.assignment == "random":
            cause = "clusters were sampled" if q < 1 else "whole units were assigned"
        detail = ""
        if self._undeclared_units:
            detail = f" with units={self._undeclared_units!r}"
        elif self.design.fit.least_squares and treatment.is_binary_by_row:
            all_mixed = self.figures["mixed_clusters"] == self.figures["n_clusters"]
            detail = (
                " (or Abadie et al.'s 'ccv' or 'tscb')"
                if all_mixed
                else " (or Abadie et al.'s 'ccv')"
            )
        if q < 1:
            detail += f" {'and' if self._undeclared_units else 'with'} cluster_fraction={q:g}"
        reason = (
            f"{cause}. The robust standard error ignores that, and can be too small. Plain "
            "'cluster' assumes that the sample holds a tiny share of all clusters, and can be too "
            "large"
        )
        units = self.design.undeclared_units if self._undeclared_units else None
        return Advice("ccv-analytic", reason, detail, options={"cluster_fraction": q}, units=units)

    def _cluster_type(self, reason: str, detail: str = "") -> Advice:
        """The narrowest cluster type that covered in such designs, of those that can be fitted."""
        strata = self.design.strata if self._why_clustered else None
        wanted = self._small_sample_types(has_strata=strata is not None)
        cov_type = next((name for name in wanted if self.can_fit(name)), "cluster")
        if cov_type != "cluster":
            reason += self._why_corrected()
        adopters = self.design.adopters_across_clusters
        if adopters:
            detail += f", but cluster by {adopters.name} rather than by period"
        if strata:
            detail += f", and cluster by {strata.name} rather than by these clusters"
        levels = strata.levels if strata else None
        after = self._exact_test(cov_type)
        advice = Advice(cov_type, reason, detail, after, strata=levels, other_clusters=adopters)
        return self._with_shortfall(advice, wanted)

    def _why_corrected(self) -> str:
        """The clause that says why plain "cluster" would not do."""
        if self.design.strata and self._why_clustered:
            return " within small strata"
        if self._fewest_treated < FEW_TREATED:
            return (
                f", and one arm, treated or control, is in only {self._fewest_treated:.0f} of the "
                "clusters"
            )
        effective = self.figures["effective_clusters"]
        return f", and the effective number of clusters is only {effective:,.1f}"

    def _small_sample_types(self, has_strata: bool) -> list[str]:
        """The corrections that these clusters need, the best first; none if they are many."""
        if self.figures["effective_clusters"] < FEW_EFFECTIVE or self._fewest_treated < FEW_TREATED:
            return ["cluster-hansen", "cluster-crv2", "cluster-crv3"]
        return ["cluster-crv2", "cluster-crv3"] if has_strata or not self.has_many else []

    @property
    def _rests_on_one_or_two(self) -> bool:
        """Whether one or two clusters hold nearly all that is known of the coefficient."""
        is_named = self.coefficient in self.design.few_treated.names
        return is_named or self._fewest_treated < FEWEST_CLUSTERS

    @property
    def _has_extreme_doses(self) -> bool:
        """Whether a few clusters' extreme values of a continuous regressor decide the estimate."""
        design = self.design
        is_dose = design.is_by_cluster and design.treatment and not design.treatment.arms
        return bool(is_dose) and self.figures["effective_clusters"] < FEW_TREATED

    def _with_shortfall(self, advice: Advice, wanted: list[str]) -> Advice:
        """The advice of a cluster type, with a caveat where no standard error does well."""
        if self._has_extreme_doses:
            return advice.falling_short(
                "A few clusters with extreme values of the regressor decide the estimate. The "
                "interval is too short if their errors are much larger than the others'."
            )
        if self._rests_on_one_or_two:
            text = (
                "With one or two treated clusters no standard error is both safe and informative: "
                "each is either too small or very large."
            )
            if self.design.fit.is_regression and self.design.periods:
                text += " See res.conley_taber_test(), which is made for this case"
                if self._can_permute:
                    text += ", or res.permutation_test() if the treated were chosen at random"
                text += "."
            elif self._can_permute:
                text += " If the clusters are alike, res.permutation_test() is the better test."
            is_safe = advice.cov_type == "cluster-hansen"
            return advice.falling_short(text, MAY_BE_TOO_WIDE if is_safe else MAY_NOT_COVER)
        if wanted and advice.cov_type == "cluster":
            if slow := next(filter(self.can_fit.is_slow, wanted), None):
                text = f"This standard error is too small here. {untried(slow)}"
                return advice.falling_short(text)
            return advice.falling_short(
                "This standard error is too small here, but no better type can be computed for "
                "this model."
            )
        if advice.cov_type == "cluster-crv3" and self.figures["effective_clusters"] < FEW_EFFECTIVE:
            return advice.falling_short(
                "With so few effective clusters its intervals may still be too short."
            )
        return advice

    @property
    def _can_permute(self) -> bool:
        """Whether the model has a permutation test, which refits only so many absorbed effects."""
        return self.design.fit.is_regression and can_collapse(self.sample.regression)

    def _exact_test(self, cov_type: str) -> str:
        """The sentence that offers randomisation inference, where few clusters were assigned."""
        is_assigned = self._why_clustered and self.treatment and not self._rests_on_one_or_two
        if self._can_permute and cov_type == "cluster-hansen" and is_assigned:
            return " If treatment was randomised, res.permutation_test() is exact."
        return ""
