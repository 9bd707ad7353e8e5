"""Marginal effects whose tests have the covariance's degrees of freedom."""

from __future__ import annotations

from statsmodels.discrete.discrete_margins import DiscreteMargins
from statsmodels.iolib.summary import Summary

from ..._inference.wald import t_intervals, t_pvalues
from ..._reports.notes import df_text
from ..._saved import Saved
from ..._typing import Floats


class Margins(Saved, DiscreteMargins):
    """statsmodels' marginal effects, with t in place of the normal distribution."""

    df: float

    @property
    def pvalues(self) -> Floats:
        """The two-sided p-values."""
        return t_pvalues(self.tvalues, self.df)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """The confidence intervals."""
        super().conf_int(alpha)  # It refuses at="all", which has no standard errors.
        return t_intervals(self.margeff, self.margeff_se, self.df, alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """As in statsmodels."""
        summary = super().summary(alpha)
        for cell in summary.tables[1][0]:
            cell.data = {"z": "t", "P>|z|": "P>|t|"}.get(cell.data, cell.data)
        summary.add_extra_txt([f"Tests use t with {df_text(self.df)} degrees of freedom."])
        return summary
