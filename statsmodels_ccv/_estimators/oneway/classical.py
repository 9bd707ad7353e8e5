"""statsmodels' nonrobust, HC0, HC1 and cluster covariances, computed from sums."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from ..._sums.sample import Sample
from ..covariance import Covariance
from ..multiway.inclusion_exclusion import inclusion_exclusion, sample_size_factor
from ..options import Options
from ..repair import negative_variances


def _df_resid(sample: Sample) -> int:
    return sample.nobs - sample.rank - sample.n_effects


def nonrobust(sample: Sample, options: Options) -> Covariance:
    """Estimate s^2 (X'X)^-1, the covariance for independent errors of equal variance."""
    scale = sample.total(lambda rows: rows.y @ rows.y) / _df_resid(sample)
    description = "Standard errors assume independent errors of equal variance."
    return Covariance(scale * sample.basis @ sample.basis.T, _df_resid(sample), description)


def hc0(sample: Sample, options: Options) -> Covariance:
    """Estimate White's (1980) covariance, with no small-sample factor."""
    description = "Standard errors are robust to heteroskedasticity, not to clustering (HC0)."
    return Covariance(sample.sandwich(sample.robust_meat), _df_resid(sample), description)


def hc1(sample: Sample, options: Options) -> Covariance:
    """Estimate White's covariance times N/(N - K), where statsmodels applies that factor."""
    factor = 1 if sample.hc1_is_hc0 else sample.nobs / _df_resid(sample)
    matrix = factor * sample.sandwich(sample.robust_meat)
    description = "Standard errors are robust to heteroskedasticity, not to clustering (HC1)."
    return Covariance(matrix, _df_resid(sample), description)


@dataclass(frozen=True)
class ClusterOptions(Options):
    """The options of statsmodels' ``cov_type="cluster"``."""

    use_correction: bool | Literal["clusters"] = True
    """Whether to multiply by G/(G - 1) and (N - 1)/(N - K).

    With "clusters", which is our extension, only by the first, as Stata does for likelihoods.
    """
    df_correction: bool | None = True
    """Unless this is False, tests have G - 1 degrees of freedom instead of N - K."""

    def df(self, sample: Sample) -> int:
        return _df_resid(sample) if self.df_correction is False else sample.n_clusters - 1


def cluster(sample: Sample, options: ClusterOptions) -> Covariance:
    """Estimate Liang and Zeger's covariance, in one or two dimensions, with Stata's factor."""
    description = "Standard Errors are robust to cluster correlation (CRV1)"
    if not options.use_correction:
        meat = inclusion_exclusion(sample, "none")
    elif options.use_correction == "clusters":
        meat = inclusion_exclusion(sample, "clusters")
        description += ", with the factor G/(G - 1) alone"
    else:
        # statsmodels' OLS charges for every column, whether or not it is collinear.
        k = len(sample.names) if sample.least_squares and sample.effects is None else sample.rank
        meat = inclusion_exclusion(sample, "each") * sample_size_factor(sample, k)
    matrix = sample.sandwich(meat)
    warnings = negative_variances(sample, matrix, "Use cov_type='twoway', which repairs that.")
    return Covariance(matrix, options.df(sample), description, warnings=warnings)
