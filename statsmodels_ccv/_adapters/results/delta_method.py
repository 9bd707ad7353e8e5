"""Asking the covariance about the contrasts behind statsmodels' predictions and marginal effects.

statsmodels finds the variance of each as J V J', where J is the design or a Jacobian. It keeps
only the product, but a `Covariance` must see the rows of J. To find J again would double the cost,
and copy rules that differ by model and by version. So statsmodels is handed a stand-in for V that
notes what it is multiplied by.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._estimators.covariance import Contrasts
from ..._typing import Floats, Ints, Keywords
from ..._warnings import CovarianceWarning, warn
from ..models.model_rows import shallow_copy
from .base import BaseResults


class JacobianRecorder:
    """Stands for ``cov_params()`` in ``np.dot``, and keeps the other factor.

    Attributes
    ----------
    stand_in
        A copy of the results whose ``cov_params()`` is this recorder, for statsmodels to work on.
    jacobian : array or None
        J, once statsmodels has used it. Its last axis is the coefficients', and may stop short of a
        dispersion, which comes last.
    """

    def __init__(self, results: BaseResults) -> None:
        self.results = results
        self.jacobian: Floats | None = None

    @property
    def stand_in(self) -> Any:
        stand_in = shallow_copy(self.results)
        stand_in.cov_params = self._cov_params
        stand_in._cache = self.results._cache  # What it works out from the rows is worth keeping.
        return stand_in

    def _cov_params(self, column: Ints | None = None) -> JacobianRecorder:
        self.matrix = self.results.cov_params(column=column)
        return self

    def __array_function__(
        self, function: object, types: object, factors: tuple[Any, Any], options: Keywords
    ) -> Floats:
        if function is not np.dot:
            return NotImplemented
        left, right = factors
        if left is self:
            self.jacobian = np.transpose(right)
            return np.dot(self.matrix, right)
        self.jacobian = left
        return np.dot(left, self.matrix)


def contrasts_of(results: BaseResults, jacobian: Floats, what: str) -> Contrasts:
    """The covariance's answer for each row of a Jacobian, with a warning if any is withheld.

    ``what`` names the rows in that warning.
    """
    rows = np.reshape(jacobian, (-1, np.shape(jacobian)[-1]))
    if rows.shape[1] < len(results.params):
        rows = np.pad(rows, [(0, 0), (0, len(results.params) - rows.shape[1])])
    contrasts = results._covariance.of_contrasts(rows)
    if contrasts.reasons:
        reasons = ", or ".join(reason.value for reason in contrasts.reasons)
        warn(
            CovarianceWarning(
                f"The standard error is NaN for {contrasts.withheld.sum():,} of {len(rows):,} "
                f"{what}, since each involves {reasons}."
            )
        )
    return contrasts
