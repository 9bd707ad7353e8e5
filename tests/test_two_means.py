"""The short cut for ``y ~ w`` gives what the general sums give, and only where it applies."""

import pytest
from numpy.testing import assert_allclose

from statsmodels_ccv._sums.treatment.two_means import TwoMeans

from .support import fit, simulate


@pytest.mark.parametrize("cov_type", ["ccv-analytic", "tscb"])
@pytest.mark.parametrize(
    ("order", "odd_weight", "applies"),
    [("y", 1.0, {True}), ("w", 1.0, {True}), ("g", 1.0, {True}), ("y", 3.0, {True, False})],
)
def test_it_equals_the_general_sums(cov_type, order, odd_weight, applies, monkeypatch):
    """Sorting leaves some blocks without an arm or a cluster. One weight spoils only its block."""
    data = simulate(n=70_000).assign(wt=1.0).sort_values(order, ignore_index=True)
    data.loc[40_000, "wt"] = odd_weight
    short_cut, applied = TwoMeans.of, set()

    def recording(size, rows):
        sums = short_cut(size, rows)
        applied.add(sums is not None)
        return sums

    monkeypatch.setattr(TwoMeans, "of", recording)
    short = fit(data, cov_type, "y ~ w", weights="wt").cov_params()
    monkeypatch.setattr(TwoMeans, "of", lambda size, rows: None)
    assert applied == applies
    assert_allclose(short, fit(data, cov_type, "y ~ w", weights="wt").cov_params(), 1e-9)
