"""What the wild bootstrap and the permutation test share: a t statistic, and its inversion."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from statsmodels.iolib.table import SimpleTable

from ..._estimators.options import check
from ..._estimators.resampling.inversion import Replicates
from ..._typing import Floats
from ..._warnings import FewClustersWarning, warn
from ..tables import Report, format_row, table


class ResampledTest(Report):
    """A t test of one restriction, whose statistic is compared with those of replicates.

    Its interval holds every value of the restriction that the same replicates do not reject.
    """

    _title: ClassVar[str]
    _remedy: ClassVar[str]
    """What to tell a user whose interval is unbounded."""

    def __init__(
        self,
        name: str,
        effect: float,
        null: float,
        replicates: Replicates,
        seed: int | None,
        notes: list[str],
    ) -> None:
        """The hypothesis is ``name = null``, and ``effect`` is the estimate of its left side."""
        self._replicates = replicates
        self.seed = seed
        self.effect = effect
        self.statistic = float((effect - null) / replicates.standard_error)
        self.pvalue = replicates.pvalue(effect - null)
        self._name = name
        self._null = null
        self._notes = notes

    def __getattr__(self, name: str) -> object:
        # Inverting the test takes longer than running it, so the table waits until it is shown.
        if name not in ("tables", "extra_txt"):
            raise AttributeError(name)
        # It is built apart, so that another thread never sees it half made.
        self.__dict__.update(vars(Report([self._table()], self._notes)))
        return vars(self)[name]

    def _table(self) -> SimpleTable:
        """The one row of the report, with a 95% interval."""
        error = np.array([self._replicates.standard_error])
        effect, bse, low, high = format_row(np.r_[self.effect, error, self._interval(0.05)], error)
        cells = [[effect, bse, f"{self.statistic:.3f}", f"{self.pvalue:.4f}", low, high]]
        headers = ["estimate", "std err", "t", "p-value", "[0.025", "0.975]"]
        return table(cells, headers, [f"{self._name} = {self._null:g}"], self._title)

    def _interval(self, alpha: float) -> Floats:
        """The values farthest below and above the estimate that the test does not reject."""
        distances = [self._replicates.accepted_distance(alpha, sign) for sign in (1, -1)]
        return self.effect - np.array(distances)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return the confidence interval: the values that the same replicates do not reject.

        Parameters
        ----------
        alpha : float
            The confidence level is ``1 - alpha``.

        Returns
        -------
        ndarray
            The lower and the upper end. They are infinite, with a warning, if there are too few
            distinct replicates to reject at this level.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> res.wild_test("value = 0").conf_int().round(2)
        array([0.09, 0.23])
        """
        check("alpha", alpha)
        interval = self._interval(alpha)
        if np.isinf(interval).any():
            problem = (
                f"The interval is unbounded: too few distinct replicates to reject at {alpha:g}."
            )
            warn(FewClustersWarning(f"{problem} {self._remedy}"))
        return interval
