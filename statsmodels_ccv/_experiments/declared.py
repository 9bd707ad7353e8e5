"""Results that know the design of their experiment."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

from .._adapters.results.linear import RegressionResults
from .._fits.fit import Experiment, Fit

Results = TypeVar("Results", bound="ExperimentResults")


class ExperimentResults(RegressionResults):
    """A regression's results, whose tests and reports use the design that was declared."""

    _experiment: Experiment | None = None
    """What was assigned, and to what. Results saved in formats 1 and 2 lack it."""

    def _declared(self) -> Experiment:
        """The design, as far as a result that was saved without it still tells."""
        raise NotImplementedError

    def _fit(self) -> Fit:
        fit = super()._fit()
        fit.experiment = self._experiment or self._declared()
        return fit

    def _fresh(self: Results) -> Results:
        results = super()._fresh()
        results._experiment = self._experiment or self._declared()
        return results

    def remove_data(self) -> None:
        """Drop everything that is as long as the data. Standard errors, tests and summaries remain.

        Examples
        --------
        >>> import numpy as np, pandas as pd, statsmodels_ccv as smc
        >>> data = pd.DataFrame({"pair": np.arange(40) // 2, "treated": np.arange(40) % 2})
        >>> data["y"] = np.random.default_rng(0).normal(size=40)
        >>> res = smc.paired_ate("y ~ treated", data, pairs="pair", units=data.index)
        >>> res.remove_data()
        >>> res.n_groups
        20
        """
        super().remove_data()
        if self._experiment:
            self._experiment = replace(self._experiment, units=None, strata=None)
