"""Paired and small-strata experiments (de Chaisemartin and Ramirez-Cuellar 2024)."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._adapters.models.linear import WLS
from .._adapters.results.linear import ResultsWrapper
from .._estimators.covariance import Covariance
from .._estimators.oneway.classical import ClusterOptions, cluster
from .._estimators.options import check
from .._fits.fit import Experiment
from .._inference.infer import Inference, Variant, infer
from .._inputs.labels import Labels
from .._sums.sample import Sample
from .._typing import ColumnsLike, DataLike, Floats
from .._warnings import listing
from .assignment import CALLER, Arms, nested_in, one_column, per_cluster, without_unused_levels
from .declared import ExperimentResults

if TYPE_CHECKING:
    import statsmodels_ccv._interface as public

_BY_PAIR = "by pair"
_DESCRIPTION = (
    "Standard errors are clustered by pair, with no small-sample factor (de Chaisemartin and "
    "Ramirez-Cuellar 2024)."
)
"""Results saved in formats 1 to 3 are recognised by these words, which must therefore stay."""


def paired_ate(
    formula: str,
    data: DataLike,
    *,
    pairs: ColumnsLike,
    units: ColumnsLike,
    pair_effects: bool = False,
) -> public.PairedResults:
    """The average treatment effect when units were randomised within pairs or small strata.

    Parameters
    ----------
    formula : str
        The treatment first, then any covariates: ``"y ~ treated + age"``.
    data : DataFrame
        One or more rows for each randomised unit.
    pairs : str or array
        The pairs or strata. Each must hold every arm.
    units : str or array
        The units that were randomised, such as villages. Labels may repeat across pairs.
    pair_effects : bool
        Whether to absorb a fixed effect for each pair.

    Returns
    -------
    PairedResults
        Clustered by pair, with no small-sample factor and t tests on one less than the number of
        pairs. ``bse_units`` holds the misleading unit-clustered standard errors, which the summary
        shows beside them.

    References
    ----------
    de Chaisemartin, C. and Ramirez-Cuellar, J. (2024). At what level should one cluster standard
    errors in paired and small-strata experiments? *AEJ: Applied Economics* 16, 193-212.

    Examples
    --------
    >>> import numpy as np, pandas as pd, statsmodels_ccv as smc
    >>> data = pd.DataFrame({"pair": np.arange(40) // 2, "treated": np.arange(40) % 2})
    >>> data["y"] = np.random.default_rng(0).normal(size=40)
    >>> res = smc.paired_ate("y ~ treated", data, pairs="pair", units=data.index, pair_effects=True)
    >>> float(round((res.bse_units["treated"] / res.bse["treated"]) ** 2, 6))
    0.5
    """
    check("pair_effects", pair_effects)
    model = WLS.from_formula(formula, without_unused_levels(formula, data), eval_env=CALLER)
    arms, strata = Arms.of(model, formula), one_column(model, pairs, "pairs")
    members = nested_in(strata, one_column(model, units, "units"))
    remedy = (
        "units must be what was randomised, such as the village if whole villages were treated."
    )
    # This raises if the treatment varies within a unit.
    per_cluster(arms.codes, members, f"the treatment {arms.name!r}", remedy)
    _require_every_arm(strata, arms)
    if pair_effects:
        model._absorb(strata)

    params = model._estimate("pinv")
    results = PairedResults(model, params, model.normalized_cov_params)
    results._experiment = Experiment(arms.term, members, strata, paired=True)
    by_pair = {"groups": strata, "use_correction": False}
    results._estimate_covariance(
        "cluster",
        use_t=True,
        default_use_t=True,
        options=by_pair,
        variant=Variant(_BY_PAIR, _by_pair),
    )
    by_unit, _ = infer(results._fit(), "cluster", {"groups": members, "use_correction": False})
    results.bse_units = by_unit.bse
    are_pairs = len(members.dimensions[0]) == 2 * len(strata.dimensions[0])
    results._notes = (_why_not_by_unit(are_pairs, pair_effects),)
    return ResultsWrapper(results)


def _why_not_by_unit(are_pairs: bool, pair_effects: bool) -> str:
    """The note on what is wrong with clustering by unit."""
    cause = "when one unit of a pair is treated the other is not"
    with_effects = "it halves the variance: a 5% test rejects up to 16.5% of true nulls"
    if not are_pairs:
        cause = "a stratum has a fixed number of units in each arm"
        with_effects = "it understates the variance"
    consequence = "without pair effects it ignores the matching, and is usually too large"
    if pair_effects:
        consequence = f"with pair effects {with_effects}"
    return (
        f"The unit-clustered standard error misleads: {cause}, so they are not independent, and "
        f"{consequence}."
    )


def _require_every_arm(strata: Labels, arms: Arms) -> None:
    """Refuse the pairs that lack an arm, as they do when a unit's rows were all dropped."""
    present = np.zeros((len(strata.dimensions[0]), len(arms.labels)), dtype=bool)
    present[strata.codes[0], arms.codes] = True
    lacking = strata.dimensions[0].labels[~present.all(axis=1)]
    if len(lacking):
        raise ValueError(
            f"pairs: {len(lacking):,} of {len(present):,} lack an arm among the rows used: "
            f"{listing(lacking)}. Each needs a unit in every treatment and control group. Drop "
            "those pairs, or merge each with a similar one."
        )


def _by_pair(sample: Sample, options: ClusterOptions) -> Covariance:
    """The usual cluster covariance, described as the paper's."""
    return replace(cluster(sample, options), description=_DESCRIPTION)


class PairedResults(ExperimentResults):
    """The results of `paired_ate`."""

    bse_units: Floats
    """The standard errors clustered by unit, which mislead."""

    def _declared(self) -> Experiment:
        """The design of a result saved in format 1 or 2, which did not keep its units."""
        term = self._estimates().layout.written_order[0]
        return Experiment(term, None, self._labels, paired=True)

    def _fresh(self) -> PairedResults:
        results = super()._fresh()
        results.bse_units = self.bse_units
        return results

    def _beside(self, usual: dict[str, Floats]) -> dict[str, Floats]:
        own = self._specification().label
        return {"HC1": usual["HC1"], own: self.bse, "by unit": self.bse_units}

    def _migrated(self, inference: Inference) -> Inference:
        # In formats 1 to 3, only its description tells that a covariance is the design's own.
        if inference.covariance.description != _DESCRIPTION:
            return inference
        return replace(inference, variant=_BY_PAIR)
