"""Sums by group are the same whichever algorithm the size of the data selects."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from statsmodels_ccv._sums.grouping import products_by
from statsmodels_ccv._thresholds.resources import FEW_COLUMNS, FEW_ROWS


@pytest.mark.parametrize("nobs", [FEW_ROWS, FEW_ROWS + 1])
@pytest.mark.parametrize("width", [0, 1, FEW_COLUMNS, FEW_COLUMNS + 1])
def test_products_by_group(nobs, width):
    rng = np.random.default_rng(0)
    codes, right = rng.integers(5, size=nobs), rng.random((nobs, width))
    for left in (right, rng.random((nobs, 2))):
        expected = [left[codes == group].T @ right[codes == group] for group in range(6)]
        assert_allclose(products_by(codes, 6, left, right), expected, rtol=1e-12)
