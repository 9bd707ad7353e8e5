"""Which standard error to report.

The design decides the family, after section VII of Abadie, Athey, Imbens and Wooldridge (2023).
The thresholds within it are set from the replication table ``advice``.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .._design.cluster_statistics import Figures
from .._design.study_design import StudyDesign
from .._estimators.causal.ccv_analytic import is_too_uneven
from .._sums.sample import Sample, Treatment
from .._warnings import listing

SMALL_FRACTION = 0.05
"""At or below this q, ccv is nearly the cluster variance."""
MANY = 40
"""From this many effective clusters, the usual cluster variance serves."""
MANY_UNEVEN = 100
"""The same, if they are under half of the clusters."""
FEW = 15
"""Below this many, Hansen's jackknife covers better than CR2."""
FEW_TREATED = 8

CanFit = Callable[[str, float], bool]
"""Whether a type gives the coefficient a standard error, at a cluster fraction."""


@dataclass(frozen=True)
class Advice:
    cov_type: str
    text: str


def _report(cov_type: str, reason: str, detail: str = "", after: str = "") -> Advice:
    return Advice(cov_type, f"report {cov_type!r}{detail}, because {reason}.{after}")


@dataclass(frozen=True)
class Findings:
    """Of one cluster column."""

    figures: Figures
    design: StudyDesign
    coefficient: str
    sample: Sample
    """With its treatment, if that is known."""
    can_fit: CanFit

    @property
    def treatment(self) -> Treatment | None:
        return self.sample.assignment

    @property
    def _why_whole(self) -> str | None:
        """Why rows cannot count as assigned one by one, if they cannot."""
        design = self.design
        if design.named is None:
            return None
        if design.is_by_cluster:
            return "treatment is assigned to whole clusters"
        return design.why_not_by_row

    @property
    def assignment(self) -> str | None:
        """How the treatment appears to have been assigned; None if that cannot be told."""
        if self._why_whole:
            return "clustered"
        if self.treatment is None:
            return None
        return "partly clustered" if self.figures["share_pvalue"] < 0.01 else "random"

    @property
    def has_many(self) -> bool:
        effective = round(self.figures["effective_clusters"], 1)
        return effective >= (MANY if 2 * effective >= self.figures["n_clusters"] else MANY_UNEVEN)

    @property
    def _fewest_treated(self) -> float:
        """The clusters in the rarest arm, unless every cluster has every arm."""
        figures = self.figures
        fewest = min(figures.get(f"{arm}_clusters", float("inf")) for arm in ("treated", "control"))
        return fewest if fewest < figures["n_clusters"] else float("inf")

    @property
    def flags(self) -> dict[str, str]:
        """What makes the usual large-sample reasoning doubtful, by name."""
        figures, design, flags = self.figures, self.design, {}
        if not self.has_many:
            flags["few clusters"] = (
                f"The {figures['n_clusters']:,.0f} clusters weigh like "
                f"{figures['effective_clusters']:,.1f} equal ones, so the test of plain 'cluster' "
                "rejects too often."
            )
        if self._fewest_treated < FEW_TREATED:
            flags["few treated clusters"] = (
                f"One arm occurs in only {self._fewest_treated:.0f} of the clusters. Cluster "
                "standard errors are then too small, and wild bootstraps unreliable."
            )
        if design.thin:
            flags["thin coefficients"] = (
                f"One or two clusters carry {listing(design.thin)}, so no standard error of those "
                "is both safe and informative."
            )
        if figures["tail_exponent"] < 2:
            flags["heavy-tailed sizes"] = (
                f"The tail exponent of cluster sizes is about {figures['tail_exponent']:.1f}. "
                "Below 2, the largest clusters dominate. Weighting rows by 1/size avoids that "
                "(Chiang, Sasaki and Wang), but changes the estimand: clusters count equally."
            )
        if design.strata:
            flags["small strata"] = (
                f"The clusters are nested in {design.strata[1]:,} pairs or small strata "
                f"({design.strata[0]}). If treatment was assigned within them, plain 'cluster' "
                "beside their effects understates the variance, by half for pairs."
            )
        if design.named and design.periods and self._why_whole:
            flags["panel"] = (
                f"Whole clusters switch treatment by {design.periods.name}, as in a "
                "difference-in-differences design. What is assigned is a cluster's whole path, "
                "so 'HC1' and the causal types do not apply."
            )
        return flags

    def advice(self, q: float) -> Advice:
        """The type to report when a share ``q`` of the population's clusters was sampled."""
        figures, assignment, treatment = self.figures, self.assignment, self.treatment
        experiment = self.design.fit.experiment
        if experiment and experiment.strata and not experiment.paired:
            reason = "it allows for the strata, which any type that is fitted anew ignores"
            after = " With so few clusters, add res.permutation_test." * (not self.has_many)
            return _report("cluster", reason, " as cluster_ate gave it", after)
        if self._why_whole:
            return self._clustered(self._why_whole)
        if q <= SMALL_FRACTION:
            return self._clustered("the clusters were sampled, and most of them are unseen")
        if treatment is None:
            reason = "the causal types need a treatment, and clustering errs on the safe side"
            return self._clustered(reason, " (or 'HC1' if the regressor was assigned row by row)")
        if assignment == "random" and q == 1 and not treatment.units:
            reason = (
                "neither sampling nor assignment is clustered. Clustering would only widen the "
                "intervals, however correlated the residuals are"
            )
            return _report("HC1", reason, ", the robust standard error")
        if figures["rows_in_usable_clusters"] < 0.5:
            return self._clustered("most clusters have too few rows in some arm, or doses, for ccv")
        if q < 1 and is_too_uneven(self.sample):
            return self._clustered("the clusters were sampled, and a few of them dominate")
        if not self.can_fit("ccv-analytic", q):
            return self._clustered("the causal types cannot be computed for this model")
        cause = "treatments differ between clusters"
        if assignment == "random":
            cause = "clusters were sampled" if q < 1 else "whole units were assigned"
        detail = ""
        if self.design.fit.least_squares and treatment.is_binary_by_row:
            both_arms = figures["mixed_clusters"] == figures["n_clusters"]
            detail = " (or the paper's 'ccv'" + (" or 'tscb')" if both_arms else ")")
        reason = f"{cause}, which robust ignores, while cluster takes nearly all clusters as unseen"
        return _report(
            "ccv-analytic", reason, detail + (f" with cluster_fraction={q:g}" if q < 1 else "")
        )

    def _clustered(self, reason: str, detail: str = "") -> Advice:
        """The narrowest cluster type that covered in such designs, of those that can be fitted."""
        design, effective = self.design, self.figures["effective_clusters"]
        strata = design.strata and self._why_whole
        ladder = ["cluster-hansen", "cluster-crv2", "cluster-crv3"]
        if effective >= FEW and self._fewest_treated >= FEW_TREATED:
            ladder = ladder[1:] if strata or not self.has_many else []
        cov_type = next((name for name in ladder if self.can_fit(name, 1)), "cluster")
        if design.strata and strata:
            detail += f", and cluster by {design.strata[0]} rather than by these clusters"
        return _report(cov_type, reason, detail, self._test(cov_type, bool(ladder)))

    def _test(self, cov_type: str, is_hard: bool) -> str:
        """What to add, where a test does better than any standard error, or nothing does well."""
        least_squares = self.design.fit.least_squares
        if self.coefficient in self.design.thin or self._fewest_treated < 3:
            verdict = " With one or two treated clusters no standard error is both safe and "
            test = " If the clusters are alike, res.permutation_test is the better test."
            return verdict + "informative." + test * least_squares
        if is_hard and cov_type == "cluster":
            return " It is too small here, but no better type can be computed for this model."
        if cov_type == "cluster-hansen" and self._why_whole and self.treatment:
            return " If treatment was randomised, res.permutation_test is exact."
        if not least_squares and self.figures["effective_clusters"] < FEW:
            return " With so few effective clusters its intervals may still be too short."
        return ""


@dataclass(frozen=True)
class TwoWayFindings:
    each: tuple[Findings, ...]
    persists: bool
    """Whether the second column is time, and its shocks persist."""
    can_fit: CanFit

    @property
    def assignment(self) -> str | None:
        return self.each[0].assignment

    @property
    def flags(self) -> dict[str, str]:
        flags: dict[str, str] = {}
        for findings in self.each:
            for name, text in findings.flags.items():
                text = f"By {findings.design.sample.dimensions[0].name}: {text}"
                flags[name] = f"{flags.get(name, '')} {text}".lstrip()
        if self.persists:
            flags["persistent shocks"] = (
                "Different units' rows in adjacent periods are correlated, which 'twoway' ignores."
            )
        return flags

    def advice(self, q: float) -> Advice:
        """Both columns count as small samples of their clusters, whatever ``q``."""
        few = not all(each.has_many for each in self.each)
        thin = [each.design for each in self.each if each.coefficient in each.design.thin]
        if thin:
            remedy = (
                f" Cluster by {thin[0].sample.dimensions[0].name} alone, and see its diagnosis."
            )
            reason = "nothing better can be computed, but do not rely on it: one or two clusters "
            reason += "carry this coefficient, and every two-way type is then far too small"
            return _report("twoway", reason, after=remedy)
        if self.persists and self.can_fit("twoway-hac", 1):
            after = " It helps but does not cure: with under a hundred periods or so, every "
            after += "type's intervals are too short."
            return _report("twoway-hac", "the periods' shocks persist", after=after)
        if few and self.can_fit("twoway-jk", 1):
            return _report("twoway-jk", "one of the columns has few or uneven clusters")
        if few:
            return _report("twoway", "no jackknife can be computed", after=" It may be too small.")
        return _report("twoway", "both columns have many clusters")
