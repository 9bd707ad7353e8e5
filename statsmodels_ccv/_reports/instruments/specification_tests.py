"""The tests that the instruments agree, and that they are needed."""

from __future__ import annotations

import numpy as np
from scipy import linalg, stats

from ..._design.thresholds import FEW_CLUSTERS, INSTRUMENTS_PER_CLUSTER
from ..._estimators.instruments.overidentification import hansen_j, sargan, spare_moments
from ..._fits.first_stages import FirstStages, TwoStageFit
from ..._fits.fit import Fit, Groups
from ..._inference.first_stage import CovarianceOf
from ..._inference.infer import require_enough
from ..._sums.sample import Sample
from ..._thresholds.instruments import NO_FIRST_STAGE_RESIDUAL, NOTABLE_SHARE_FITTED
from ..._typing import Floats
from ..._warnings import CovarianceWarning, FewClustersWarning, listing, quietly, warn
from ..notes import df_text, sample_note
from ..tables import Report, table


class SpecificationTest(Report):
    """The result of ``res.overid_test`` or ``res.endogeneity_test``.

    Attributes
    ----------
    statistic : float
        A chi-squared for over-identification, and an F for endogeneity.
    pvalue : float
        Its upper tail.
    df_num : int
        The number of restrictions.
    df_denom : float or None
        The degrees of freedom of the denominator of F.
    """

    def __init__(
        self,
        title: str,
        name: str,
        statistic: float,
        df_num: int,
        df_denom: float | None,
        notes: list[str],
    ) -> None:
        self.statistic = statistic
        self.df_num = df_num
        self.df_denom = df_denom
        if df_denom is None:
            self.pvalue = float(stats.chi2.sf(statistic, df_num))
            distribution = f"chi2({df_num})"
        else:
            self.pvalue = float(stats.f.sf(statistic, df_num, df_denom))
            distribution = f"F({df_num}, {df_text(df_denom).replace(',', '')})"
        cells = [[f"{statistic:.3f}", distribution, f"{self.pvalue:.4f}"]]
        shown = table(cells, ["statistic", "distribution", "p-value"], [name], title)
        super().__init__([shown], notes)


def overid_test(
    fit: Fit, groups: Groups | None, is_classical: bool, weakness: str | None
) -> SpecificationTest:
    """Test the over-identifying restrictions: by Sargan's statistic if classical, or Hansen's J."""
    assert isinstance(fit, TwoStageFit)
    stages = fit.first_stages
    n_spare = stages.stage.columns.shape[1] - len(stages.names)
    if not n_spare:
        raise ValueError(
            "the model is just identified, so there is no over-identifying restriction to test: "
            "overid_test needs more independent instruments than endogenous regressors."
        )
    sample = fit.sample(None if groups is None else fit.labels(groups)).regression
    _require_residuals(sample)
    if sample.dimensions:
        warnings = _few_clusters(sample, stages.n_instruments)
    else:
        warnings = _shrunken_residuals(sample)
    moments = spare_moments(sample, n_spare)
    statistic = sargan(moments) if is_classical else hansen_j(moments)
    if np.isnan(statistic):
        raise ValueError(
            "the covariance of the moments is singular or negative, so there is no J statistic. "
            "Drop any instrument that varies in one cluster only, or cluster by one column."
        )
    for warning in warnings:
        warn(warning)
    notes = [
        "The hypothesis: all instruments point to the same coefficients. A small p-value says that "
        "some are invalid, or that they affect different people, whose effects differ. A large one "
        "does not show that they are valid.",
        f"{sample_note(sample.nobs, sample.cluster_counts)} {_errors_note(sample, is_classical)}",
        *map(str, warnings),
        *_weakness_note(weakness),
    ]
    name = "Sargan" if is_classical else "Hansen's J"
    return SpecificationTest("Test of over-identification", name, statistic, n_spare, None, notes)


def endogeneity_test(
    stages: FirstStages, covariance_of: CovarianceOf, note: str, weakness: str | None
) -> SpecificationTest:
    """Test the first stages' residuals, added to the least-squares regression.

    ``note`` says which covariance ``covariance_of`` is.
    """
    controls = _independent_residuals(stages)
    if not controls.size:
        raise ValueError(
            "the instruments reproduce every regressor, so the estimates are those of least "
            "squares, and there is no endogeneity to test."
        )
    fit = stages.control_function(controls)
    _require_residuals(fit.sample())
    restrictions = np.eye(len(fit.names))[-controls.shape[1] :]
    with quietly():  # The fit has given the warnings about these clusters.
        test = covariance_of(fit).joint_test(restrictions, restrictions @ fit.estimates.params)
    if np.isnan(test.statistic):
        raise ValueError(
            "this covariance cannot test the first stages' residuals, as happens with no more "
            "clusters than endogenous regressors. Cluster at a finer level, or by one column."
        )
    hypothesis = (
        f"The hypothesis: least squares is consistent, with {listing(stages.names)} exogenous. F "
        "tests the first-stage residuals, added to that regression. It assumes that the "
        "instruments are valid."
    )
    notes = [hypothesis, note, *_weakness_note(weakness)]
    return SpecificationTest(
        "Test of endogeneity", "Wu-Hausman", test.statistic, test.n_restrictions, test.df, notes
    )


def _independent_residuals(stages: FirstStages) -> Floats:
    """The first stages' residuals, less any that are rounding error or a combination of others.

    That happens if regressors add up to an instrument, as schooling and experience do to age.
    """
    stage = stages.stage
    lengths = np.hypot(*(np.linalg.norm(each, axis=0) for each in (stage.slopes, stage.residuals)))
    shares = stage.residuals / np.where(lengths > 0, lengths, 1)
    _, triangle, order = linalg.qr(shares, mode="economic", pivoting=True)
    is_new = abs(np.diag(triangle)) > NO_FIRST_STAGE_RESIDUAL
    return stage.residuals[:, np.sort(order[is_new])]


def _require_residuals(sample: Sample) -> None:
    """Refuse a regression that leaves nothing to test with."""
    require_enough(sample)
    if sample.is_exact or sample.mean_square == 0:
        raise ValueError(
            "the model explains the outcome wholly, so what is left is rounding error and there is "
            "no test. Drop the regressors or the effects that determine it."
        )


def _few_clusters(sample: Sample, n_instruments: int) -> list[Warning]:
    """Refuse clusters that are no more than the instruments, and warn if they are not many more."""
    count = sample.n_clusters
    if count <= n_instruments:
        raise ValueError(
            f"overid_test needs more clusters than moments, but {count:,} clusters are too few to "
            f"estimate the weight matrix for {n_instruments:,} instruments. Use fewer instruments, "
            "or finer clusters."
        )
    if count >= FEW_CLUSTERS and n_instruments < INSTRUMENTS_PER_CLUSTER * count:
        return []
    message = (
        f"With {count:,} clusters for {n_instruments:,} instruments, J is far from chi-squared and "
        "can seldom reject. Compare the estimates that each instrument gives alone."
    )
    return [FewClustersWarning(message)]


def _shrunken_residuals(sample: Sample) -> list[Warning]:
    """Warn if the coefficients and effects are so many that unclustered residuals are too small."""
    share = (sample.rank + sample.n_effects) / sample.nobs
    if share < NOTABLE_SHARE_FITTED:
        return []
    message = (
        f"The coefficients and effects use {share:.0%} of the rows' degrees of freedom, so this "
        f"statistic is about {1 / (1 - share):.2f} times too large. Fit with cov_type='cluster', "
        "at a level that contains any effects, and test again."
    )
    return [CovarianceWarning(message)]


def _errors_note(sample: Sample, is_classical: bool) -> str:
    if is_classical:
        return "As the fit does, it assumes independent errors of one variance."
    kind = "clustered" if sample.dimensions else "robust to unequal variances"
    return f"The weight matrix is {kind}, with no small-sample factor."


def _weakness_note(weakness: str | None) -> list[str]:
    if weakness is None:
        return []
    return ["The instruments are weak, so this test is unreliable: see res.anderson_rubin_test()."]
