"""The two-way cluster jackknife (MacKinnon, Nielsen and Webb 2024)."""

from __future__ import annotations

import numpy as np

from ..._sums.sample import Sample
from ..._sums.transforms import by_intersection, one_way
from ..covariance import Covariance
from ..oneway.jackknife import without_lost
from ..oneway.leave_one_out import LeaveOneOut
from ..options import Options
from ..repair import nearest_with_variances


def twoway_jackknife(sample: Sample, options: Options) -> Covariance:
    """The two-way jackknife: a contrast's variance is the largest of V_G, V_H and V_G + V_H - V_I.

    These leave out the clusters of the first column, of the second, and their intersections. No one
    matrix gives all those variances, so the matrix has only the coefficients' own.
    """
    views = one_way(sample, 0), one_way(sample, 1), by_intersection(sample)
    left_out = [LeaveOneOut.of(view, sample) for view in views]
    first, second, cells = (each.covariance() for each in left_out)
    two_way = first + second - cells
    candidates = first, second, two_way
    variances = np.array([np.diag(each) for each in candidates])
    names = [*(f"by {each.name}" for each in sample.dimensions), "two-way"]
    covariance = Covariance(
        nearest_with_variances(two_way, variances.max(axis=0)),
        sample.n_clusters - 1,
        "Standard errors are the largest of three cluster jackknives: by each column, and two-way "
        "(MacKinnon, Nielsen and Webb 2024).",
        components=dict(zip(names, variances, strict=True)),
        candidates=candidates,
    )
    return without_lost(covariance, sample, left_out[:2])
