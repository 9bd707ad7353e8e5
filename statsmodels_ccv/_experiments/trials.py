"""Cluster-randomised trials with unequal sizes (Bugni, Canay, Shaikh and Tabord-Meehan 2022)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, wraps
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._adapters.models.linear import WLS
from .._adapters.models.model_rows import alignment_of
from .._adapters.results.linear import ResultsWrapper
from .._estimators.covariance import Covariance
from .._estimators.oneway.classical import ClusterOptions, cluster
from .._estimators.options import check
from .._fits.fit import Experiment
from .._inference.infer import Inference, Variant
from .._inputs.labels import Labels
from .._reports.diagnosis.report import Diagnosis
from .._saved import Saved
from .._sums.sample import Sample
from .._thresholds.inference import CHANCES_SUM
from .._typing import ColumnsLike, DataLike, Floats, Ints
from .._warnings import listing, quietly, warn
from .assignment import CALLER, Arms, one_column, per_cluster, without_unused_levels
from .declared import ExperimentResults
from .strata import Strata

if TYPE_CHECKING:
    import statsmodels_ccv._interface as public

_ESTIMANDS = {
    "equal": "the equally-weighted average treatment effect (theta 1): each cluster counts once",
    "size": "the size-weighted average treatment effect (theta 2): each unit counts once",
    "sample": "the sample-weighted average treatment effect: each sampled unit counts once",
}


def cluster_ate(
    formula: str,
    data: DataLike,
    *,
    groups: ColumnsLike,
    estimand: str,
    cluster_sizes: ColumnsLike | None = None,
    assignment_probability: float | Sequence[float] | None = None,
    strata: ColumnsLike | None = None,
) -> public.TrialResults:
    """The average treatment effect in a cluster-randomised trial.

    Parameters
    ----------
    formula : str
        The treatment first, then any covariates: ``"y ~ treated + age"``. Write several arms as
        ``C(arm)``; each is compared with the reference arm.
    data : DataFrame
        One row for each sampled unit.
    groups : str or array
        The clusters that were randomised.
    estimand : {"equal", "size", "sample"}
        Whether each cluster, each unit of the population or each sampled unit counts once. They
        differ when effects vary with cluster size.
    cluster_sizes : str or array, optional
        For each row, its cluster's size in the population. By default, the rows used.
    assignment_probability : float or list of float, optional
        The known chance of treatment, for the standard error of "equal" (the paper's eq. 8). For
        several arms, each arm's chance in the order of the coefficients, the reference arm first.
        By default the observed shares are used (Remark 3.2), as they always are for "size".
    strata : str or array, optional
        The strata within which clusters were randomised, in shares that may differ between them.
        Each needs two clusters in every arm; for smaller ones see `paired_ate`.

    Returns
    -------
    TrialResults
        Of a weighted regression, with no small-sample factor and normal intervals.
        ``get_robustcov_results`` gives other standard errors, and ``compare_estimands()`` all
        three estimands. With few or uneven clusters those intervals are too short, and
        ``diagnose().conf_int()`` gives one that is corrected, with or without strata.

    References
    ----------
    Bugni, F., Canay, I. A., Shaikh, A. M. and Tabord-Meehan, M. (2022). Inference for cluster
    randomized experiments with non-ignorable cluster sizes. Working paper.

    Examples
    --------
    >>> import pandas as pd, statsmodels_ccv as smc
    >>> rooms = pd.DataFrame({"size": [40, 10] * 6, "treated": [0, 0, 1, 1] * 3})
    >>> pupils = rooms.loc[rooms.index.repeat(rooms["size"])].reset_index(names="room")
    >>> pupils["y"] = pupils["treated"] * pupils["size"].map({40: 1, 10: -2})
    >>> res = smc.cluster_ate("y ~ treated", pupils, groups="room", estimand="equal")
    >>> res.compare_estimands()["estimate"].round(2).tolist()
    [-0.5, 0.4, 0.4, 0.4]
    """
    check("estimand", estimand, list(_ESTIMANDS))
    model = WLS.from_formula(formula, without_unused_levels(formula, data), eval_env=CALLER)
    arms, clusters = Arms.of(model, formula), one_column(model, groups, "groups")
    remedy = (
        "cluster_ate needs whole clusters to be assigned; otherwise see cov_type='ccv', an option "
        "of ols(...).fit for treatment that varies within clusters."
    )
    arm = per_cluster(arms.codes, clusters, f"the treatment {arms.name!r}", remedy)
    counts = np.bincount(arm, minlength=len(arms.labels))
    if counts.min() < 2:
        raise ValueError(
            f"{arms.labels[counts.argmin()]} has {counts.min()} of the clusters, but each arm "
            "needs at least two clusters for a standard error. Drop that arm, or merge it with "
            "another."
        )
    present = np.bincount(clusters.codes[0])
    sizes = present if cluster_sizes is None else _population_sizes(model, cluster_sizes, clusters)
    chances = _chances(assignment_probability, len(counts))
    blocks = None if strata is None else one_column(model, strata, "strata")
    if blocks is not None and chances is not None:
        raise ValueError(
            "assignment_probability cannot be combined with strata, whose own shares are used. "
            "Leave it out."
        )
    stratified = None if blocks is None else Strata.of(blocks, clusters, arm, arms.labels)
    trial = _Trial(arms.columns, arm, present, sizes, chances, stratified)
    return trial.fit(model, clusters, estimand, Experiment(arms.term, clusters, blocks))


def _population_sizes(model: WLS, cluster_sizes: ColumnsLike, clusters: Labels) -> Floats:
    """Each cluster's size in the population, read from the column ``cluster_sizes``."""
    column = alignment_of(model).column(cluster_sizes, "cluster_sizes")
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if not np.isfinite(values).all():
        raise ValueError(
            f"cluster_sizes is missing or not a finite number in {np.sum(~np.isfinite(values))} "
            "rows. Give each row its cluster's size."
        )
    sizes = per_cluster(values, clusters, "cluster_sizes", "Give each cluster one size.")
    short = sizes < np.bincount(clusters.codes[0])
    if short.any():
        raise ValueError(
            f"cluster_sizes is below the number of rows present in clusters "
            f"{listing(clusters.dimensions[0].labels[short])}. Give the size in the population."
        )
    return sizes


def _chances(probability: float | Sequence[float] | None, n_arms: int) -> Floats | None:
    """Each arm's chance of being assigned, the reference arm's first; None if they are unknown."""
    if probability is None:
        return None
    try:
        chances = np.asarray(probability, dtype=float)
    except (TypeError, ValueError):
        chances = np.array([])
    if chances.ndim == 0:
        chances = np.array([1 - chances, chances])
    add_up = abs(chances.sum() - 1) <= CHANCES_SUM
    if not (chances.shape == (n_arms,) and (chances > 0).all() and add_up):
        raise ValueError(
            f"assignment_probability={probability!r} is not valid for {n_arms} arms. Give a number "
            "strictly between 0 and 1 for two arms, or each arm's chance, adding up to 1."
        )
    return chances


@dataclass(frozen=True)
class _Trial(Saved):
    """The design of a trial, from which each estimand is fitted."""

    columns: tuple[int, ...]
    """The coefficients of the treatment."""
    arm: Ints
    """Each cluster's arm, where 0 is the reference."""
    present: Ints
    """Each cluster's number of rows."""
    sizes: Floats
    """Each cluster's size in the population."""
    chances: Floats | None
    """Each arm's chance of being assigned, if it is known."""
    strata: Strata | None = None

    @property
    def _balance(self) -> Floats:
        """Weights that give every stratum its share of each arm."""
        return np.ones(len(self.arm)) if self.strata is None else 1 / self.strata.shares

    def _weights(self, estimand: str) -> Floats:
        """Each cluster's total weight in the regression that estimates an estimand."""
        return self._balance * {"equal": 1, "size": self.sizes, "sample": self.present}[estimand]

    def fit(
        self, model: WLS, clusters: Labels, estimand: str, experiment: Experiment | None
    ) -> ResultsWrapper:
        """The weighted regression that estimates one estimand, with the design's covariance."""
        weighted = model._reweighted((self._weights(estimand) / self.present)[clusters.codes[0]])
        params = weighted._estimate("pinv")
        results = TrialResults(weighted, params, weighted.normalized_cov_params)
        results._trial, results._trial_clusters = self, clusters
        results._experiment = experiment
        results._notes = (f"The estimand is {_ESTIMANDS[estimand]}.",)
        options = {"groups": clusters, "use_correction": False}
        results._estimate_covariance("cluster", False, False, options, self.variant(estimand))
        return ResultsWrapper(results)

    def variant(self, estimand: str) -> Variant:
        """The estimator of an estimand's covariance that the design calls for."""
        if self.strata is not None:
            return Variant("stratified", partial(self.strata.covariance, self._weights(estimand)))
        if estimand == "equal" and self.chances is not None:
            return Variant("known chances", self._with_known_chances)
        source = "Remark 3.2" if estimand == "equal" else "eq. 10"
        return Variant(None, partial(self._with_observed_shares, source))

    def _with_observed_shares(
        self, source: str, sample: Sample, options: ClusterOptions
    ) -> Covariance:
        """The usual cluster covariance, which is the paper's formula at ``source``."""
        covariance = replace(cluster(sample, options), description=_description(source))
        if self.chances is None:
            return covariance
        return replace(covariance, notes=(f"assignment_probability plays no part in {source}.",))

    def _with_known_chances(self, sample: Sample, options: ClusterOptions) -> Covariance:
        """Eq. 8, which divides each arm's variance by its chance in place of its share."""
        assert self.chances is not None
        shares = np.bincount(self.arm) / len(self.arm)
        scores = sample.cluster_scores
        meat = (scores.T * (shares / self.chances)[self.arm]) @ scores
        return Covariance(sample.sandwich(meat), options.df(sample), _description("eq. 8"))

    def unnormalised_estimates(self, outcome: Floats, clusters: Labels) -> Floats:
        """The effects by Remark 3.8: each arm's mean cluster total, over the mean size of all."""
        totals = np.bincount(clusters.codes[0], outcome) / self.present * self.sizes
        balance = self._balance
        means = np.bincount(self.arm, balance * totals) / np.bincount(self.arm, balance)
        means /= self.sizes.mean()
        return means[1:] - means[0]


def _description(source: str) -> str:
    return (
        "Standard errors are clustered, with no small-sample factor (Bugni, Canay, Shaikh and "
        f"Tabord-Meehan 2022, {source})."
    )


class TrialResults(ExperimentResults):
    """The results of `cluster_ate`."""

    _trial: _Trial
    _trial_clusters: Labels | None

    def compare_estimands(self) -> pd.DataFrame:
        """Put the three estimands side by side, with the paper's standard errors.

        Returns
        -------
        DataFrame
            The estimates, their standard errors and 95% intervals, by term and estimand. "size
            (unnormalised)" is the alternative estimator of the paper's Remark 3.8, which has no
            standard error and ignores covariates.

        References
        ----------
        Bugni, F., Canay, I. A., Shaikh, A. M. and Tabord-Meehan, M. (2022). Inference for cluster
        randomized experiments with non-ignorable cluster sizes. Working paper.

        Examples
        --------
        >>> import pandas as pd, statsmodels_ccv as smc
        >>> rooms = pd.DataFrame({"size": [40, 10] * 6, "treated": [0, 0, 1, 1] * 3})
        >>> pupils = rooms.loc[rooms.index.repeat(rooms["size"])].reset_index(names="room")
        >>> pupils["y"] = pupils["treated"] * pupils["size"].map({40: 1, 10: -2})
        >>> res = smc.cluster_ate("y ~ treated", pupils, groups="room", estimand="size")
        >>> res.compare_estimands().loc["treated", "estimate"].round(2).to_dict()
        {'equal': -0.5, 'size': 0.4, 'sample': 0.4, 'size (unnormalised)': 0.4}
        """
        if "estimands" not in self._kept:
            self._kept["estimands"] = self._table_of_estimands()
        return self._kept["estimands"].copy()

    def _table_of_estimands(self) -> pd.DataFrame:
        """Fit each estimand, and issue only the warnings that this result did not."""
        trial, clusters = self._trial, self._trial_clusters
        assert clusters is not None
        with quietly() as held_back:
            fits = {
                name: trial.fit(self.model, clusters, name, self._experiment)._results
                for name in _ESTIMANDS
            }
        issued = set(map(str, self._covariance.warnings))
        for text, warning in {str(each): each for each in held_back}.items():
            if text not in issued:
                warn(warning)

        rows = {}
        unnormalised = trial.unnormalised_estimates(self.model.endog, clusters)
        for j, estimate in zip(trial.columns, unnormalised, strict=True):
            term = self.model.exog_names[j]
            for name, fit in fits.items():
                rows[term, name] = [fit.params[j], fit.bse[j], fit.pvalues[j], *fit.conf_int()[j]]
            rows[term, "size (unnormalised)"] = [estimate, np.nan, np.nan, np.nan, np.nan]
        index = pd.MultiIndex.from_tuples(rows, names=["term", "estimand"])
        columns = ["estimate", "std_error", "p_value", "conf_low", "conf_high"]
        return pd.DataFrame(list(rows.values()), index, columns)

    @wraps(ExperimentResults.diagnose)
    def diagnose(self, *args: Any, **kwargs: Any) -> Diagnosis:
        return ExperimentResults.diagnose(self._corrected(), *args, **kwargs)

    def _corrected(self) -> TrialResults:
        """The result from which `diagnose` starts: for a stratified trial, with its jackknife."""
        strata, clusters = self._trial.strata, self._trial_clusters
        if strata is None or clusters is None:
            return self
        weights = np.bincount(clusters.codes[0], self.model.weights)
        variant = Variant("stratified jackknife", partial(strata.jackknife, weights))
        results = self._fresh()
        with quietly():
            results._estimate_covariance("cluster", True, True, {"groups": clusters}, variant)
        return results

    def _migrated(self, inference: Inference) -> Inference:
        # In formats 1 to 3, only its description tells that a covariance is the design's own.
        labels = {_description("eq. 8"): "known chances"}
        if self._trial.strata is not None:
            labels[self._trial.strata.description] = "stratified"
        return replace(inference, variant=labels.get(inference.covariance.description))

    def _declared(self) -> Experiment:
        return Experiment(self._estimates().layout.written_order[0], self._trial_clusters, None)

    def _fresh(self) -> TrialResults:
        results = super()._fresh()
        results._trial, results._trial_clusters = self._trial, self._trial_clusters
        return results

    def remove_data(self) -> None:
        """Drop everything that is as long as the data. `compare_estimands` and the tests remain.

        Examples
        --------
        >>> import numpy as np, pandas as pd, statsmodels_ccv as smc
        >>> data = pd.DataFrame({"room": np.arange(80) // 2, "treated": np.arange(80) // 40})
        >>> data["y"] = np.random.default_rng(0).normal(size=80)
        >>> res = smc.cluster_ate("y ~ treated", data, groups="room", estimand="equal")
        >>> res.remove_data()
        >>> len(res.compare_estimands())
        4
        """
        with quietly():
            self.compare_estimands()
        self._trial_clusters = None
        super().remove_data()
