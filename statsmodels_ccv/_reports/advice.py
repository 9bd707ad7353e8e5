"""Which standard error to report, after section VII of Abadie, Athey, Imbens and Wooldridge."""

from __future__ import annotations

from dataclasses import dataclass

from .._estimators.cluster_statistics import Figures
from .._sums.sample import Treatment

SMALL_FRACTION = 0.05
"""At or below this q, ccv is nearly the cluster variance."""


@dataclass(frozen=True)
class Advice:
    cov_type: str
    text: str


def _report(cov_type: str, reason: str, detail: str = "") -> Advice:
    return Advice(cov_type, f"report {cov_type!r}{detail}, because {reason}.")


@dataclass(frozen=True)
class Findings:
    figures: Figures
    strata: tuple[str, int] | None
    """The name and the number of any small strata of clusters that have their own effects."""
    periods: str | None
    """The factor, if any, by which whole clusters switch into treatment."""
    small_sample_type: str | None
    """The model's best type for few clusters."""
    least_squares: bool
    treatment: Treatment | None
    """What was assigned, if the model has a causal type for it."""

    @property
    def assignment(self) -> str | None:
        """How the treatment appears to have been assigned; None if there is none."""
        figures = self.figures
        if "share_pvalue" not in figures:
            return None
        if self.periods or (not figures["mixed_clusters"] and figures["size_max"] > 1):
            return "clustered"
        return "partly clustered" if figures["share_pvalue"] < 0.01 else "random"

    @property
    def flags(self) -> dict[str, str]:
        """What makes the usual large-sample reasoning doubtful, by name."""
        figures, flags, clusters = self.figures, {}, self.figures["n_clusters"]
        if clusters < 30 or figures["effective_clusters"] < 15:
            checks = [repr(self.small_sample_type)] * bool(self.small_sample_type)
            checks += ["wild_test"] * self.least_squares
            flags["few clusters"] = (
                f"The {clusters:,.0f} clusters weigh like {figures['effective_clusters']:,.1f} "
                "equal ones, so the usual cluster test rejects too often."
                + f" Use {' or '.join(checks)} wherever you cluster."
                * bool(checks)
            )
        fewest = min(figures.get(arm, clusters) for arm in ("treated_clusters", "control_clusters"))
        if fewest < min(8, clusters):
            flags["few treated clusters"] = (
                f"One arm occurs in only {fewest:.0f} of the clusters. Cluster standard errors "
                f"are then too small{' and wild_test too cautious' * self.least_squares}; consider "
                "randomisation inference."
            )
        if figures["tail_exponent"] < 2:
            flags["heavy-tailed sizes"] = (
                f"The tail exponent of cluster sizes is about {figures['tail_exponent']:.1f}. "
                "Below 2, the largest clusters dominate. Weighting rows by 1/size avoids that "
                "(Sasaki and Wang 2022), but counts clusters equally, which changes the estimand."
            )
        if self.strata:
            flags["small strata"] = (
                f"The clusters are nested in {self.strata[1]:,} pairs or small strata "
                f"({self.strata[0]}) that have their own effects. If treatment was assigned "
                "within them, clustering below them understates the variance, by half for pairs: "
                "cluster by stratum, or see paired_ate."
            )
        if self.periods:
            flags["panel"] = (
                f"Whole clusters switch into treatment by {self.periods}, as in a "
                "difference-in-differences design. What is assigned is a cluster's whole path, "
                "so 'HC1', 'ccv' and 'tscb' do not apply."
            )
        return flags

    def advice(self, q: float) -> Advice:
        """The type to report when a share ``q`` of the population's clusters was sampled."""
        figures, assignment, treatment = self.figures, self.assignment, self.treatment
        few = self.flags.keys() & {"few clusters", "few treated clusters"}
        cluster = self.small_sample_type if few and self.small_sample_type else "cluster"
        if assignment == "clustered" and self.strata:
            reason = "whole clusters are assigned, and within a stratum they are not independent"
            return _report("cluster", reason, f" by {self.strata[0]}, not by these clusters")
        if assignment == "clustered":
            return _report(cluster, "treatment is assigned to whole clusters")
        if q <= SMALL_FRACTION:
            return _report(cluster, "the clusters were sampled, and most of them are unseen")
        if treatment is None:
            reason = "the causal types need a treatment, and clustering errs on the safe side"
            return _report(cluster, reason, " (or 'HC1' if the regressor was assigned row by row)")
        if assignment == "random" and q == 1 and not treatment.units:
            reason = (
                "neither sampling nor assignment is clustered. Clustering would only widen the "
                "intervals, however correlated the residuals are"
            )
            return _report("HC1", reason, ", the robust standard error")
        if figures["rows_in_usable_clusters"] < 0.5:
            return _report(
                cluster, "most clusters have too few rows in some arm, or doses, for ccv"
            )
        cause = "treatments differ between clusters"
        if assignment == "random":
            cause = "clusters were sampled" if q < 1 else "whole units were assigned"
        detail = ""
        if self.least_squares and treatment.is_the_papers:
            both_arms = figures["mixed_clusters"] == figures["n_clusters"]
            detail = " (or the paper's 'ccv'" + (" or 'tscb')" if both_arms else ")")
        reason = f"{cause}, which robust ignores, while cluster takes nearly all clusters as unseen"
        return _report(
            "ccv-analytic", reason, detail + (f" with cluster_fraction={q:g}" if q < 1 else "")
        )
