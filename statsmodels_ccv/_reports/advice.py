"""Which standard error to report, after section VII of Abadie, Athey, Imbens and Wooldridge."""

from __future__ import annotations

from dataclasses import dataclass

from .._estimators.diagnostics import Figures

SMALL_FRACTION = 0.05
"""At or below this q, ccv is nearly the cluster variance."""


def assignment_of(figures: Figures) -> str | None:
    """How the treatment appears to have been assigned; None if there is no binary treatment."""
    if "share_pvalue" not in figures:
        return None
    if not figures["mixed_clusters"] and figures["size_max"] > 1:
        return "clustered"
    return "partly clustered" if figures["share_pvalue"] < 0.01 else "random"


def flags_of(figures: Figures, strata: tuple[str, int] | None) -> dict[str, str]:
    """What makes the usual large-sample reasoning doubtful, by name."""
    flags, clusters = {}, figures["n_clusters"]
    if clusters < 30 or figures["effective_clusters"] < 15:
        flags["few clusters"] = (
            f"The {clusters:,.0f} clusters weigh like {figures['effective_clusters']:,.1f} equal "
            "ones, so the usual cluster test rejects too often. Use 'cluster-crv2' or wild_test "
            "wherever you cluster."
        )
    fewest = min(
        figures.get("treated_clusters", clusters), figures.get("control_clusters", clusters)
    )
    if fewest < min(8, clusters):
        flags["few treated clusters"] = (
            f"One arm occurs in only {fewest:.0f} of the clusters. Cluster standard errors are "
            "then too small and wild_test too cautious; consider randomisation inference."
        )
    if figures["tail_exponent"] < 2:
        flags["heavy-tailed sizes"] = (
            f"The tail exponent of cluster sizes is about {figures['tail_exponent']:.1f}. Below 2, "
            "the largest clusters dominate. Weighting rows by 1/size avoids that (Sasaki and Wang "
            "2022), but counts clusters equally, which changes the estimand."
        )
    if strata:
        flags["small strata"] = (
            f"The clusters are nested in {strata[1]:,} pairs or small strata ({strata[0]}) that "
            "have their own effects. If treatment was assigned within them, clustering below "
            "them understates the variance, by half for pairs: cluster by stratum, or see "
            "paired_ate."
        )
    return flags


@dataclass(frozen=True)
class Advice:
    cov_type: str
    text: str


def advise(figures: Figures, flags: dict[str, str], q: float, strata: str | None) -> Advice:
    """The type to report when a share ``q`` of the population's clusters was sampled."""
    assignment = assignment_of(figures)
    cluster = (
        "cluster-crv2" if flags.keys() & {"few clusters", "few treated clusters"} else "cluster"
    )

    def report(cov_type: str, reason: str, detail: str = "") -> Advice:
        return Advice(cov_type, f"report {cov_type!r}{detail}, because {reason}.")

    if assignment == "clustered" and strata:
        reason = (
            "treatment is assigned to whole clusters, and within a stratum they are not independent"
        )
        return report("cluster", reason, f" by {strata}, not by these clusters")
    if assignment == "clustered":
        return report(
            cluster, "treatment is assigned to whole clusters, so there is nothing to correct"
        )
    if q <= SMALL_FRACTION:
        return report(cluster, "the clusters themselves were sampled, and most of them are unseen")
    if assignment is None:
        reason = "ccv needs a treatment with two arms, and clustering errs on the safe side"
        return report(cluster, reason, " (or 'HC1' if the regressor was assigned row by row)")
    if assignment == "random" and q == 1:
        reason = (
            "neither sampling nor assignment is clustered. Clustering would only widen the "
            "intervals, however correlated the residuals are"
        )
        return report("HC1", reason, ", the robust standard error")
    if figures["rows_in_usable_clusters"] < 0.5:
        return report(
            cluster, "most clusters are too small to estimate their own effects, as ccv must"
        )
    cause = (
        "treated shares differ between clusters"
        if assignment != "random"
        else "clusters were sampled"
    )
    others = "'ccv' or 'tscb'" if figures["mixed_clusters"] == figures["n_clusters"] else "'ccv'"
    reason = f"{cause}, which robust ignores, while cluster treats nearly all clusters as unseen"
    fraction = "" if q == 1 else f" with cluster_fraction={q:g}"
    return report("ccv-analytic", reason, f" (or the paper's {others}){fraction}")
