"""Hansen's (1982) and Sargan's (1958) statistics of the over-identifying restrictions.

The *spare* instruments are the combinations of them that are orthogonal to the fitted regressors.
No choice of coefficients moves their moments, and any other moments can be given any values. So the
minimum of the two-step GMM criterion is the quadratic form of the spare moments alone.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..._sums.rows import Rows, TransformedSource
from ..._sums.sample import Sample
from ..._thresholds.rounding import SINGULAR, ZERO_JOINT_VARIANCE
from ..._typing import Floats
from ..multiway.inclusion_exclusion import inclusion_exclusion


def spare_moments(second_stage: Sample, n_spare: int) -> Sample:
    """Return the sample whose scores are the spare instruments times the structural residuals."""
    source = TransformedSource(second_stage.source, partial(_spare_instruments, n_spare))
    return replace(second_stage, source=source, basis=np.eye(n_spare))


def sargan(moments: Sample) -> float:
    """Return N times the share of the residuals' sum of squares that the instruments explain."""
    totals = _totals(moments)
    squares = moments.total(lambda rows: rows.y @ rows.y)
    return float(moments.nobs * (totals @ totals) / squares)


def hansen_j(moments: Sample) -> float:
    """Return g'S^-1 g, where g adds up the moments and S is their uncentred covariance.

    S has no small-sample factor. The statistic is NaN if S is not positive definite.
    """
    meat = inclusion_exclusion(moments, "none") if moments.dimensions else moments.robust_meat
    values, vectors = np.linalg.eigh(meat)
    if values[0] < max(SINGULAR * values[-1], ZERO_JOINT_VARIANCE * moments.mean_square):
        return np.nan
    return float(np.sum((_totals(moments) @ vectors) ** 2 / values))


def _totals(moments: Sample) -> Floats:
    return moments.total(lambda rows: rows.y @ rows.x)


def _spare_instruments(n_spare: int, rows: Rows) -> Rows:
    assert rows.first_stage is not None
    return replace(rows, x=rows.first_stage[:, :n_spare])
