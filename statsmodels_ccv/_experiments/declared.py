"""Results that know the design of their experiment."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

from .._adapters.results.linear import RegressionResults
from .._fits.fit import Experiment, Fit

Results = TypeVar("Results", bound="ExperimentResults")


class ExperimentResults(RegressionResults):
    _experiment: Experiment | None = None
    """Formats 1 and 2 lack it."""

    def _declared(self) -> Experiment:
        """What such an earlier result still tells of its design."""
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
        """As for other results."""
        super().remove_data()
        if self._experiment:
            self._experiment = replace(self._experiment, units=None, strata=None)
