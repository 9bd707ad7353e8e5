"""Seeded Hypothesis tests, over the table of types."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from statsmodels_ccv._estimators import COV_TYPES

from .support import (
    NEW,
    assert_same_covariance,
    every_type,
    every_type_and_conley,
    fit,
    simulate,
    with_labels,
)

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_ccv.CovarianceWarning")
seeds = st.integers(0, 2**32 - 1)
frames = st.builds(
    simulate, seeds, st.integers(900, 1200), st.integers(10, 14), st.integers(10, 14)
)
effects = st.sampled_from([None, "g", "h", ["g", "h"]])
scales = st.floats(-6, 6).map(lambda power: 10**power)


@every_type_and_conley
@given(frames, effects, seeds)
def test_row_order(cov_type, data, absorb, seed):
    options = {"n_splits": 200} if cov_type == "ccv" else {}
    shuffled = data.sample(frac=1, random_state=seed)
    res, other = (
        fit(each, cov_type, weights="wt", absorb=absorb, **options) for each in (data, shuffled)
    )
    error = res._inference.covariance.monte_carlo_error
    if cov_type == "ccv" and error is not None:  # Its halves are drawn by position.
        assert (abs(res.bse - other.bse) < 5 * np.sqrt(2) * error).all()
    else:
        assert_same_covariance(other, res, 1e-7)


@every_type
@given(frames, effects, st.permutations(range(14)))
def test_relabelled_clusters(cov_type, data, absorb, order):
    names = np.array([f"c{number}" for number in order])
    relabelled = with_labels(data, cov_type, names.take)
    assert_same_covariance(
        fit(relabelled, cov_type, absorb=absorb), fit(data, cov_type, absorb=absorb)
    )


@every_type_and_conley
@given(frames, effects, scales, scales)
def test_scale_of_the_outcome_and_of_the_weights(cov_type, data, absorb, outcome, weights):
    scaled = fit(
        data.assign(y=-outcome * data.y, wt=weights * data.wt),
        cov_type,
        weights="wt",
        absorb=absorb,
    )
    expected = outcome**2 * fit(data, cov_type, weights="wt", absorb=absorb).cov_params()
    assert_same_covariance(scaled, expected, 1e-7)


@pytest.mark.parametrize("cov_type", [*NEW, "conley"])
@given(frames, effects, seeds)
def test_rows_with_zero_weight(cov_type, data, absorb, seed):
    extra = simulate(seed, n=60, n_g=20, n_h=20).assign(wt=0.0)
    padded = pd.concat([extra[:30], data, extra[30:]], ignore_index=True)
    res, expected = (fit(each, cov_type, weights="wt", absorb=absorb) for each in (padded, data))
    assert_same_covariance(res, expected, 1e-7)
    assert_allclose(res.conf_int(), expected.conf_int(), 1e-6)


@every_type_and_conley
@given(frames, st.sampled_from(["y ~ w", "y ~ w * x", "y ~ w + x + C(g)"]))
def test_a_symmetric_finite_semidefinite_covariance(cov_type, data, formula):
    matrix = fit(data, cov_type, formula, weights="wt").cov_params().to_numpy()
    assert np.isfinite(matrix).all()
    assert_array_equal(matrix, matrix.T)
    assert np.linalg.eigvalsh(matrix)[0] >= -1e-10 * matrix.max(), COV_TYPES[cov_type]
