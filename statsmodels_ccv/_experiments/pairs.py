"""Paired and small-strata experiments (de Chaisemartin and Ramirez-Cuellar 2024)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._adapters.models.linear import WLS
from .._adapters.results.linear import ResultsWrapper
from .._estimators.options import check
from .._fits.fit import Experiment
from .._inference.infer import infer
from .._typing import ColumnsLike, Floats
from .._warnings import listing
from .assignment import CALLER, Arms, one_column, per_cluster, within, without_unused_levels
from .declared import ExperimentResults

_WHY_NOT_UNITS = {
    True: "with pair effects it halves the variance: a 5% test rejects up to 16.5% of true nulls",
    False: "without pair effects it ignores the matching, and is usually too large",
}


def paired_ate(
    formula: str,
    data: pd.DataFrame,
    *,
    pairs: ColumnsLike,
    units: ColumnsLike,
    pair_effects: bool = False,
) -> ResultsWrapper:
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
    RegressionResults
        Clustered by pair, with no small-sample factor and t tests on one less than the number of
        pairs. ``bse_units`` holds the misleading unit-clustered standard errors, which the summary
        shows beside them.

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
    members = within(strata, one_column(model, units, "units"))
    remedy = "units must be what was randomised."
    per_cluster(arms.codes, members, f"the treatment {arms.name!r}", remedy)
    present = np.zeros((len(strata.dimensions[0]), len(arms.labels)), dtype=bool)
    present[strata.codes[0], arms.codes] = True
    lacking = strata.dimensions[0].labels[~present.all(axis=1)]
    if len(lacking):
        raise ValueError(
            f"pairs: {len(lacking):,} of {len(present):,} lack an arm among the rows used: "
            f"{listing(lacking)}. Drop those pairs, or merge each with a similar one."
        )
    if pair_effects:
        model._absorb(strata)

    params = model._estimate("pinv")
    results = PairedResults(model, params, model.normalized_cov_params)
    results._experiment = Experiment(arms.term, members, strata, paired=True)
    results._set_covariance("cluster", True, True, {"groups": strata, "use_correction": False})
    results.bse_units = infer(
        results._fit(), "cluster", {"groups": members, "use_correction": False}
    )[0].bse
    results._notes = (
        "The unit-clustered standard error misleads: when one unit of a pair is treated the other "
        f"is not, so they are not independent, and {_WHY_NOT_UNITS[bool(pair_effects)]}.",
    )
    description = (
        "Standard errors are clustered by pair, with no small-sample factor (de Chaisemartin and "
        "Ramirez-Cuellar 2024)."
    )
    results._amend(description=description)
    return ResultsWrapper(results)


class PairedResults(ExperimentResults):
    """The results of `paired_ate`."""

    bse_units: Floats

    def _declared(self) -> Experiment:
        term = self._estimates().layout.written_order[0]
        return Experiment(term, None, self._labels, paired=True)

    def _fresh(self) -> PairedResults:
        results = super()._fresh()
        results.bse_units = self.bse_units
        return results

    def _beside(self, usual: dict[str, Floats]) -> dict[str, Floats]:
        own = "by pair" if self.cov_type == "cluster" else self.cov_type
        return {"HC1": usual["HC1"], own: self.bse, "by unit": self.bse_units}
