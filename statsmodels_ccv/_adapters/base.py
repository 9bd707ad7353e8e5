"""What the parts of our results class have in common."""

from __future__ import annotations

from typing import Any

from statsmodels.regression import linear_model as stock

from .inference import Inference

cache_readonly = stock.cache_readonly  # Its own module moved in statsmodels 0.15.


class BaseResults(stock.RegressionResults):
    _inference: Inference | None = None
    """The covariance, unless statsmodels computed it."""

    @property
    def _is_ours(self) -> bool:
        """Whether the covariance is one that statsmodels 0.14 lacks."""
        plain = ("nonrobust", "HC0", "HC1", "cluster")
        return self._inference is not None and self._inference.cov_type not in plain

    def _inherited(self, name: str) -> Any:
        """Compute one of statsmodels' cached attributes in statsmodels' way."""
        attribute = getattr(stock.RegressionResults, name)
        return (getattr(attribute, "func", None) or attribute.fget)(self)
