"""Intervals and p-values from a bootstrap's draws."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._estimators.covariance import Draws
from ..._estimators.options import check
from ..._fits.fit import Estimates
from ..._fits.layout import Layout
from ..._inference.infer import Inference
from ..._saved import Saved
from ..._typing import Floats, Mask
from ..plots import distribution
from ..side_by_side.guessed_layout import guessed_layout
from ..side_by_side.terms import coefficients_of, to_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = ("basic", "percentile", "pivotal", "symmetric")


class Bootstrap(Saved):
    """The draws of a resampling covariance.

    The ``method`` of an interval or a p-value is one of:

    - "basic": the estimate less the quantiles of the bootstrap error;
    - "percentile": the quantiles of the draws;
    - "pivotal": from the quantiles of the studentised error ("menzel" only);
    - "symmetric": from the quantile of its absolute value ("menzel" only).

    A coefficient whose standard error is NaN has no interval or p-value here either.
    """

    _withheld: Mask | bool = False
    """The coefficients that have no standard error. Formats 1 to 3 did not keep them."""
    _layout: Layout | None = None
    """The coefficients' terms. Nor did they keep these."""

    def __init__(self, estimates: Estimates, draws: Draws, cov_type: str, withheld: Mask) -> None:
        self._params = pd.Series(estimates.params, list(estimates.names))
        self._layout = estimates.layout
        self._draws = draws
        self._cov_type = cov_type
        self._withheld = withheld

    @classmethod
    def of(cls, estimates: Estimates, inference: Inference | None) -> Bootstrap | None:
        """The draws of a covariance, or None if it made none."""
        if inference is None or inference.covariance.draws is None:
            return None
        withheld = inference.covariance.of_coefficients().withheld
        return cls(estimates, inference.covariance.draws, inference.cov_type, withheld)

    def __repr__(self) -> str:
        n_boot, n_params = self._draws.errors.shape
        return f"<{n_boot:,} {self._cov_type} draws of {n_params} coefficients>"

    @property
    def draws(self) -> pd.DataFrame:
        """The replicates of the coefficients, one row each."""
        return pd.DataFrame(
            self._params.to_numpy() + self._draws.errors, columns=self._params.index
        )

    def _errors(self, method: str) -> Floats:
        """Draws of the estimate less the truth, in the coefficients' units."""
        check("method", method, _METHODS)
        draws = self._draws
        if method in ("basic", "percentile"):
            return draws.errors if method == "basic" else -draws.errors
        if draws.studentized is None:
            raise ValueError(
                f"method={method!r} needs studentised draws, which only cov_type='menzel' makes. "
                "Use 'basic' or 'percentile'."
            )
        return draws.studentized * draws.scale

    def conf_int(self, alpha: float = 0.05, method: str = "basic") -> pd.DataFrame:
        """Return the coefficients' confidence intervals, from the quantiles of the draws.

        Parameters
        ----------
        alpha : float
            The confidence level is ``1 - alpha``.
        method : {"basic", "percentile", "pivotal", "symmetric"}
            How the draws are used, as `Bootstrap` explains. The last two are for "menzel" only.

        Returns
        -------
        DataFrame
            A row for each coefficient, with the lower end in column 0 and the upper in column 1.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> options = {"groups": ["firm", "year"], "n_boot": 199, "rng": 0}
        >>> res = smc.ols("invest ~ value", data).fit(cov_type="pigeonhole", cov_kwds=options)
        >>> res.bootstrap.conf_int(method="percentile").loc["value"].round(2).tolist()
        [0.04, 0.21]
        """
        check("alpha", alpha)
        errors = self._errors(method)
        # Weibull's positions put the p quantile at order statistic p (B + 1), as the tests do.
        if method == "symmetric":
            half = np.quantile(np.abs(errors), 1 - alpha, axis=0, method="weibull")
            above, below = half, -half
        else:
            above, below = np.quantile(errors, [1 - alpha / 2, alpha / 2], axis=0, method="weibull")
        params = self._params + np.where(self._withheld, np.nan, 0)
        return pd.DataFrame({0: params - above, 1: params - below})

    def pvalues(self, method: str = "basic") -> pd.Series:
        """Return the two-sided p-values of the coefficients being zero, from the draws.

        Parameters
        ----------
        method : {"basic", "percentile", "pivotal", "symmetric"}
            How the draws are used, as `Bootstrap` explains. The last two are for "menzel" only.

        Returns
        -------
        Series
            A p-value for each coefficient.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> options = {"groups": ["firm", "year"], "n_boot": 199, "rng": 0}
        >>> res = smc.ols("invest ~ value", data).fit(cov_type="pigeonhole", cov_kwds=options)
        >>> print(res.bootstrap.pvalues()["value"])
        0.01
        """
        errors, params = self._errors(method), self._params.to_numpy()
        if method == "symmetric":
            extreme = 1 + np.sum(np.abs(errors) >= np.abs(params), axis=0)
        else:
            tails = np.sum(errors >= params, axis=0), np.sum(errors <= params, axis=0)
            extreme = 2 * (1 + np.minimum(*tails))
        pvalues = np.minimum(extreme / (len(errors) + 1), 1)
        return pd.Series(np.where(self._withheld, np.nan, pvalues), self._params.index)

    def plot(self, term: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the distribution of one coefficient's draws beside the normal one.

        Parameters
        ----------
        term : str, optional
            The coefficient. By default, the first other than the intercept.
        ax : Axes, optional
            The matplotlib axes to draw on. By default a new figure is made.

        Returns
        -------
        Axes
            The axes that hold the plot.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> options = {"groups": ["firm", "year"], "n_boot": 199, "rng": 0}
        >>> res = smc.ols("invest ~ value", data).fit(cov_type="pigeonhole", cov_kwds=options)
        >>> ax = res.bootstrap.plot("value")
        >>> plt.close(ax.figure)
        """
        layout = self._layout or guessed_layout(list(self._params.index))
        name = to_plot(term, coefficients_of(layout))[0]
        draws = self.draws[name].to_numpy()
        return distribution(draws, self._params[name], name, self._cov_type, ax)
