"""statsmodels' wrappers of likelihood results, made to call our ``conf_int``.

A stock wrapper calls the stock method, which knows only one number of degrees of freedom.
"""

from __future__ import annotations

from typing import Any

from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.discrete import discrete_model as discrete
from statsmodels.genmod import generalized_linear_model as glm

from .._saved import Saved


class _OwnIntervals(Saved, ResultsWrapper):
    def conf_int(self, *args: Any, **kwargs: Any) -> Any:
        """The coefficients' confidence intervals, labelled as the data were."""
        results = self._results
        return results.model.data.wrap_output(results.conf_int(*args, **kwargs), "columns")


class GLMResultsWrapper(_OwnIntervals, glm.GLMResultsWrapper):
    pass


class BinaryResultsWrapper(_OwnIntervals, discrete.BinaryResultsWrapper):
    pass


class PoissonResultsWrapper(_OwnIntervals, discrete.PoissonResultsWrapper):
    pass


WITH_OWN_INTERVALS: dict[type, type[ResultsWrapper]] = {
    each.__bases__[-1]: each
    for each in (GLMResultsWrapper, BinaryResultsWrapper, PoissonResultsWrapper)
}
"""Our subclass of each stock wrapper whose model takes Satterthwaite's degrees of freedom."""
