"""The wild cluster bootstrap test, as users call and read it."""

from __future__ import annotations

import numpy as np

from ..._design.assumption_checks import few_treated, instead_of_resampling, singleton_clusters
from ..._design.study_design import StudyDesign
from ..._estimators.resampling.inversion import share_as_large
from ..._estimators.resampling.replicates import seed_text
from ..._estimators.resampling.wild_bootstrap import (
    WildOptions,
    is_enumerated,
    weighted_dimension,
    wild_bootstrap,
    wild_walds,
)
from ..._estimators.wald import independent_restrictions
from ..._fits.fit import Fit, Groups
from ..._inference.infer import cluster_labels, require_enough
from ..._sums.sample import Sample
from ..._thresholds.display import FEWEST_CLUSTERS_FOR_SIGNS
from ..._thresholds.inference import IMPLIED_VALUE_RTOL, IMPLIED_ZERO_TOL
from ..._typing import Floats
from ..._warnings import FewClustersWarning, warn
from ..notes import sample_note
from ..tables import Report, table
from .inverted_test import ResampledTest

_TITLE = "Wild cluster bootstrap test"


class WildTest(ResampledTest):
    """The result of ``res.wild_test`` for one restriction.

    Attributes
    ----------
    effect : float
        The estimate of the tested combination of coefficients.
    statistic : float
        Its cluster-robust t statistic, with Stata's small-sample factor.
    pvalue : float
        The share of statistics at least as large in absolute value, the sample's own included.
    n_boot : int
        The number of replicates used.
    seed : int or None
        The seed, unless a generator was given.
    """

    _title = _TITLE
    _remedy = "Use weights='webb', a larger n_boot, or a larger alpha."

    @property
    def n_boot(self) -> int:
        return self._replicates.estimates.shape[1]


class JointWildTest(Report):
    """The result of ``res.wild_test`` for several restrictions.

    Attributes
    ----------
    effect : ndarray
        The estimate of each tested combination of coefficients.
    statistic : float
        The cluster-robust Wald statistic over ``df_num``, as ``f_test`` gives it.
    df_num : int
        The number of restrictions, less any that are redundant.
    pvalue, n_boot, seed
        As for one restriction.
    """

    def __init__(
        self,
        hypothesis: str,
        effect: Floats,
        walds: tuple[float, Floats],
        df_num: int,
        enumerated: bool,
        seed: int | None,
        notes: list[str],
    ) -> None:
        """``walds`` holds the sample's Wald statistic, and those of the replicates."""
        observed, drawn = walds
        self.effect = effect
        self.statistic = observed / df_num
        self.df_num = df_num
        self.pvalue = share_as_large(drawn, observed, enumerated)
        self.n_boot = len(drawn)
        self.seed = seed
        cells = [[str(df_num), f"{self.statistic:.3f}", f"{self.pvalue:.4f}"]]
        shown = table(cells, ["restrictions", "F", "p-value"], ["jointly"], _TITLE)
        super().__init__([shown], [f"The hypothesis: {hypothesis}.", *notes])

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """A joint test has no interval, so this raises."""
        raise ValueError("a joint test has no interval: test each restriction on its own.")


def wild_test(
    fit: Fit, matrix: Floats, values: Floats, groups: Groups | None, options: WildOptions
) -> WildTest | JointWildTest:
    """Test ``matrix @ params = values``."""
    if not fit.is_regression:
        raise ValueError(
            f"wild_test is for least squares and for likelihoods without a dispersion parameter, "
            f"not for {fit.estimates.model}. {instead_of_resampling(fit)}"
        )
    labels = cluster_labels(fit, groups, (1, 2), "wild_test")
    require_enough(fit.sample(labels))
    sample = fit.sample(labels).regression
    if matrix[:, ~fit.estimates.identified].any():
        raise ValueError(
            "hypothesis involves a coefficient that is not identified: drop the collinear "
            "regressors."
        )
    values = values + 0.0  # patsy gives -0, which would print so.
    names = [_combination(each, fit.names) for each in matrix]
    effects = matrix @ fit.estimates.params
    design = StudyDesign.of(fit, labels)
    if len(matrix) == 1:
        replicates = wild_bootstrap(sample, matrix[0], options)
        effect, null = float(effects[0]), float(values[0])
        return WildTest(names[0], effect, null, replicates, options.seed, _notes(design, options))
    whitening = _whitening(sample, matrix, values)
    walds = wild_walds(sample, whitening @ matrix, whitening @ (effects - values), options)
    hypothesis = ", ".join(f"{name} = {null:g}" for name, null in zip(names, values, strict=True))
    enumerated = is_enumerated(sample, options)
    notes = _notes(design, options)
    return JointWildTest(
        hypothesis, effects, walds, len(whitening), enumerated, options.seed, notes
    )


def _whitening(sample: Sample, matrix: Floats, values: Floats) -> Floats:
    """The matrix that turns the restrictions into orthonormal ones, with none redundant.

    A redundant restriction must have the value that the others imply, or this raises.
    """
    bread = sample.basis @ sample.basis.T
    whitening = independent_restrictions(matrix, bread)[0]
    implied = matrix @ bread @ matrix.T @ whitening.T @ whitening @ values
    agree = np.allclose(
        implied, values, IMPLIED_VALUE_RTOL, IMPLIED_ZERO_TOL * abs(values).max(initial=0)
    )
    if not len(whitening) or not agree:
        raise ValueError(
            "the restrictions of hypothesis are empty, or contradict one another. Write them as in "
            "'x1 = 0, x2 = 0'."
        )
    return whitening


def _notes(design: StudyDesign, options: WildOptions) -> list[str]:
    """The notes that say how the test was run. The warnings among them are also issued."""
    sample = design.sample
    clusters = sample.dimensions[weighted_dimension(sample)]
    warnings = few_treated(design) + singleton_clusters(sample)
    if options.weights != "webb" and len(clusters) < FEWEST_CLUSTERS_FOR_SIGNS:
        message = f"{len(clusters)} clusters give only {2 ** len(clusters)} distinct replicates"
        warnings.append(
            FewClustersWarning(f"{message}, so p-values are coarse. Use weights='webb'.")
        )
    for warning in warnings:
        warn(warning)
    if is_enumerated(sample, options):
        draws = f"all {2 ** len(clusters):,} sign patterns"
    else:
        draws = f"{options.n_boot:,} replicates, {seed_text(options.rng)}"
    weights = f"{options.weights.title()} weights by {clusters.name}"
    return [
        sample_note(sample.nobs, sample.cluster_counts),
        f"The hypothesis is imposed. {weights}; {draws}.",
        *map(str, warnings),
    ]


def _combination(restriction: np.ndarray, names: tuple[str, ...]) -> str:
    """The left side of a restriction in words, such as ``a - 2 b``."""
    terms = []
    for weight, name in zip(restriction, names, strict=True):
        if weight:
            sign = "-" if weight < 0 else "+"
            multiple = "" if abs(weight) == 1 else f"{abs(weight):g} "
            terms.append(f"{sign} {multiple}{name}")
    return " ".join(terms).removeprefix("+ ")
