"""Marginal effects whose standard errors and degrees of freedom are the covariance's."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.discrete.discrete_margins import DiscreteMargins, _get_const_index
from statsmodels.iolib.summary import Summary

from ..._estimators.wald import t_intervals, t_pvalues
from ..._reports.notes import df_text
from ..._saved import Saved
from ..._typing import Floats
from ..models.model_rows import shallow_copy
from .base import BaseResults
from .delta_method import contrasts_of


class Margins(Saved, DiscreteMargins):
    """statsmodels' marginal effects, each of which is tested as the contrast of its Jacobian."""

    df: float
    """The degrees of freedom of the tests, which are infinite for the normal distribution."""

    @classmethod
    def of(
        cls, stock: DiscreteMargins, jacobian: Floats | None, results: BaseResults, df: float
    ) -> Margins:
        """statsmodels' effects, with what the covariance of ``results`` says of their Jacobian."""
        margins = shallow_copy(stock, cls)
        margins.results, margins.df = results, df
        if jacobian is None or results._covariance.matrix_suffices():
            return margins
        varies, _ = _get_const_index(results.model.exog)  # The constant has no marginal effect.
        rows = np.atleast_2d(jacobian)[np.flatnonzero(varies)]
        margins.margeff_se = contrasts_of(results, rows, "marginal effects").standard_errors
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(margins.margeff_se == 0, 1, margins.margeff_se / stock.margeff_se)
        margins.margeff_cov = stock.margeff_cov * np.outer(ratios, ratios)
        return margins

    def get_margeff(self, *args: Any, **kwargs: Any) -> None:
        """Compute the effects anew in place, as in statsmodels."""
        self.__dict__ = vars(self.results.get_margeff(*args, **kwargs))

    @property
    def pvalues(self) -> Floats:
        """The two-sided p-values."""
        return t_pvalues(self.tvalues, self.df)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """The confidence intervals."""
        normal = super().conf_int(alpha)  # It refuses at="all", which has no standard errors.
        if np.isinf(self.df):
            return normal
        return t_intervals(self.margeff, self.margeff_se, self.df, alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """As in statsmodels."""
        summary = super().summary(alpha)
        if np.isinf(self.df):
            return summary
        for cell in summary.tables[1][0]:
            cell.data = {"z": "t", "P>|z|": "P>|t|"}.get(cell.data, cell.data)
        summary.add_extra_txt([f"Tests use t with {df_text(self.df)} degrees of freedom."])
        return summary
