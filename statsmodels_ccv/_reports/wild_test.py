"""The wild cluster bootstrap test, as users call and read it."""

from __future__ import annotations

import numpy as np

from .._estimators.options import check
from .._estimators.replicates import seed_text
from .._estimators.wild_bootstrap import WildOptions, WildReplicates, wild_bootstrap
from .._inference.cautions import few_treated, singleton_clusters
from .._inference.fit import Fit, Groups
from .._inference.infer import cluster_labels, require_enough
from .._typing import Floats
from .._warnings import FewClustersWarning, warn
from .columns import sample_note
from .tables import Report, format_row, table


class WildTest(Report):
    """The result of ``res.wild_test``.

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

    def __init__(
        self,
        name: str,
        effect: float,
        null: float,
        replicates: WildReplicates,
        seed: int | None,
        notes: list[str],
    ) -> None:
        self._replicates, self.seed = replicates, seed
        self.effect, self.n_boot = effect, replicates.estimates.shape[1]
        self.statistic = float((effect - null) / replicates.standard_error)
        self.pvalue = replicates.pvalue(effect - null)
        self._name, self._null, self._notes = name, null, notes

    def __getattr__(self, name: str) -> object:
        # Inverting the test takes longer than running it, so the table waits until it is shown.
        if name not in ("tables", "extra_txt"):
            raise AttributeError(name)
        error = np.array([self._replicates.standard_error])
        effect, bse, low, high = format_row(np.r_[self.effect, error, self._interval(0.05)], error)
        cells = [[effect, bse, f"{self.statistic:.3f}", f"{self.pvalue:.4f}", low, high]]
        headers = ["estimate", "std err", "t", "p-value", "[0.025", "0.975]"]
        stub = f"{self._name} = {self._null:g}"
        super().__init__(
            [table(cells, headers, [stub], "Wild cluster bootstrap test")], self._notes
        )
        return vars(self)[name]

    def _interval(self, alpha: float) -> np.ndarray:
        return self.effect - np.array(
            [self._replicates.accepted_distance(alpha, s) for s in (1, -1)]
        )

    def conf_int(self, alpha: float = 0.05) -> np.ndarray:
        """The lower and the upper end of the values that the test does not reject."""
        check("alpha", alpha)
        interval = self._interval(alpha)
        if np.isinf(interval).any():
            warn(
                FewClustersWarning(
                    "The interval is unbounded: too few distinct replicates to reject at "
                    f"{alpha:g}. Use weights='webb', a larger n_boot, or a larger alpha."
                )
            )
        return interval


def wild_test(
    fit: Fit, matrix: Floats, values: Floats, groups: Groups | None, options: WildOptions
) -> WildTest:
    """Test ``matrix @ params = values``."""
    if len(matrix) != 1:
        raise ValueError(
            f"hypothesis has {len(matrix)} restrictions, but wild_test takes one. For a joint "
            "test, use f_test with cov_type='cluster-crv2'."
        )
    (restriction,), (null,) = matrix, values
    labels = cluster_labels(fit, groups, (1, 2), "wild_test")
    sample = fit.sample(labels)
    require_enough(sample)
    if (restriction[~fit.estimates.identified] != 0).any():
        raise ValueError(
            "hypothesis involves a coefficient that is not identified: drop the collinear "
            "regressors."
        )
    replicates = wild_bootstrap(sample, restriction, options)

    carrier = sample.dimensions[replicates.dimension]
    warnings = few_treated(fit, labels, sample) + singleton_clusters(sample)
    if options.weights != "webb" and len(carrier) < 10:
        message = f"{len(carrier)} clusters give only {2 ** len(carrier)} distinct replicates"
        warnings.append(
            FewClustersWarning(f"{message}, so p-values are coarse. Use weights='webb'.")
        )
    for warning in warnings:
        warn(warning)
    draws = f"{options.n_boot:,} replicates, {seed_text(options.rng)}"
    if replicates.enumerated:
        draws = f"all {2 ** len(carrier):,} sign patterns"
    notes = [
        sample_note(sample.nobs, sample.cluster_counts),
        f"The hypothesis is imposed. {options.weights.title()} weights by {carrier.name}; {draws}.",
        *map(str, warnings),
    ]
    seed = options.rng if isinstance(options.rng, int) else None
    name = _combination(restriction, fit.names)
    return WildTest(
        name, float(restriction @ fit.estimates.params), float(null), replicates, seed, notes
    )


def _combination(restriction: np.ndarray, names: tuple[str, ...]) -> str:
    terms = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} '}{name}"
        for weight, name in zip(restriction, names, strict=True)
        if weight
    ]
    return " ".join(terms).removeprefix("+ ")
