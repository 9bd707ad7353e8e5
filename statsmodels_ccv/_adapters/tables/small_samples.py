"""The residual diagnostics of a very small sample's summaries, made without a warning.

statsmodels' summaries run a test of normality that warns of a small sample, and the warning cannot
be held back without changing the process's filters. So a summary that nobody has asked for yet is
made from residuals padded with zeros, which leave their sum of squares as it is. The figures that
the zeros do change are then put right.
"""

from __future__ import annotations

import numpy as np
from scipy import stats
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.stats.stattools import durbin_watson, jarque_bera

from ..._thresholds.display import FEWEST_FOR_KURTOSIS_TEST, FEWEST_FOR_SKEWNESS_TEST
from ..._typing import Floats


def padded(residuals: Floats) -> Floats:
    """The residuals, followed by enough zeros for the test of normality not to warn."""
    return np.pad(residuals, (0, FEWEST_FOR_KURTOSIS_TEST))


def restore_diagnostics(summary: Summary | summary2.Summary, residuals: Floats) -> None:
    """Write the true residuals' diagnostics into a summary of the `padded` ones, if it has any."""
    if len(summary.tables) < 3:
        return
    jarque, jarque_pvalue, skew, kurtosis = jarque_bera(residuals)
    omnibus = _omnibus(residuals, kurtosis)
    left = [omnibus, stats.chi2.sf(omnibus, 2), skew, kurtosis]
    right = [durbin_watson(residuals), jarque, jarque_pvalue]
    table = summary.tables[2]
    if isinstance(summary, summary2.Summary):
        table.iloc[:, 1] = [f"{each:.3f}" for each in left]
        table.iloc[:3, 3] = [f"{each:.3f}" for each in right]
        return
    for row, figure in zip(table, left, strict=True):
        row[1].data = f"{figure:#6.3f}"
    for row, figure, pattern in zip(table, right, ("#8.3f", "#8.3f", "#8.3g"), strict=False):
        row[3].data = format(figure, pattern)
    table._colwidths = {}


def _omnibus(residuals: Floats, kurtosis: float) -> float:
    """The statistic of ``scipy.stats.normaltest``: the squared z of skewness plus that of kurtosis.

    The second is Anscombe and Glynn's, written as in ``scipy.stats.kurtosistest``.
    """
    n = len(residuals)
    if n < FEWEST_FOR_SKEWNESS_TEST:
        return np.nan
    mean = 3 * (n - 1) / (n + 1)
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    x = (kurtosis - mean) / np.sqrt(variance)
    skew = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9))
    skew *= np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    a = 6 + 8 / skew * (2 / skew + np.sqrt(1 + 4 / skew**2))
    root = np.cbrt((1 - 2 / a) / (1 + x * np.sqrt(2 / (a - 4))))
    z = (1 - 2 / (9 * a) - root) / np.sqrt(2 / (9 * a))
    return stats.skewtest(residuals).statistic ** 2 + z**2
