"""With a 0/1 outcome in a balanced design, clusters tie. A seed must still give one answer."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv import distributed
from statsmodels_ccv._sums.fingerprints import Fingerprints

from .support import allow_few, allow_repair, simulate

pytestmark = [
    allow_few,
    allow_repair,
    pytest.mark.filterwarnings("ignore::statsmodels_ccv.InputWarning"),
]
SEEDS = range(3)


def tied(seed):
    """A full 16 by 16 array with rare events. ``w`` varies by row, and ``whole`` by ``g``.

    With an odd seed, the second half of the clusters mirrors the first with the arms swapped. The
    effect of ``w`` is then 0, so that clusters tie although their treatments differ.
    """
    rng = np.random.default_rng(seed)
    g, h = np.divmod(np.arange(256), 16)
    w = np.concatenate([rng.permutation(16) < treated for treated in rng.choice([4, 8], 16)])
    y = rng.random(256) < 0.08
    if seed % 2:
        y[128:], w[128:] = y[127::-1], ~w[127::-1]
    columns = {"y": y, "w": w, "g": g, "h": h, "whole": g // 8, "pair": g % 8, "wt": 1 + g % 2}
    return pd.DataFrame(columns).astype(int)


def shuffled(data, seed):
    """The same data, in another order and with other labels."""
    labels = np.random.default_rng(seed).permutation(16)
    relabelled = data.assign(g=labels[data.g], h=labels[data.h], pair=labels[data.pair])
    return relabelled.sample(frac=1, random_state=seed).reset_index(drop=True)


def bootstrap(cov_type, groups, **options):
    def figures(model):
        cov_kwds = {"groups": groups, "rng": 0, "n_boot": 20, **options}
        res = model.fit(cov_type=cov_type, cov_kwds=cov_kwds)
        j = model.exog_names.index("w")
        if options.get("method") == "moments":  # Its draws add noise in the basis of the fit.
            return res.bse.iloc[j]
        return np.sort(abs(np.asarray(res.bootstrap.draws)[:, j] - res.params.iloc[j]))

    return figures


def wild(groups):
    def figures(model):
        test = model.fit().wild_test("w = 0", groups=groups, n_boot=99, rng=0)
        return np.append(np.ptp(test.conf_int(0.2)), test.pvalue)

    return figures


def permutation(treatment, **options):
    def figures(model):
        test = model.fit().permutation_test(treatment, groups="g", n_resamples=99, rng=0, **options)
        return np.sort(abs(test._replicates.statistics(test.effect)))

    return figures


METHODS = {
    "tscb": ("y ~ w", bootstrap("tscb", "g", method="moments")),
    "tscb, dummies": ("y ~ w + C(g)", bootstrap("tscb", "g", method="moments")),
    "pigeonhole": ("y ~ w", bootstrap("pigeonhole", ["g", "h"])),
    "menzel": ("y ~ w", bootstrap("menzel", ["g", "h"])),
    "dyadic pigeonhole": ("y ~ w", bootstrap("dyadic", ["g", "h"], method="pigeonhole")),
    "dyadic multiplier": ("y ~ w", bootstrap("dyadic", ["g", "h"], method="multiplier")),
    "wild": ("y ~ w", wild("g")),
    "wild, two-way": ("y ~ w", wild(["g", "h"])),
    "permuted clusters": ("y ~ whole", permutation("whole")),
    "permuted in pairs": ("y ~ whole", permutation("whole", strata="pair")),
}
BY_ROW = {
    "tscb rows": ("y ~ w", bootstrap("tscb", "g", method="rows")),
    "permuted rows": ("y ~ w", permutation("w")),
}


def assert_same(actual, expected):
    assert_allclose(actual, expected, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("absorb", [None, "h"])
@pytest.mark.parametrize("method", [*METHODS, *BY_ROW])
def test_order_and_labels(method, absorb):
    formula, figures = (METHODS | BY_ROW)[method]
    for seed in SEEDS:
        data = tied(seed)
        expected = figures(smc.ols(formula, data, absorb=absorb))
        assert_same(figures(smc.ols(formula, shuffled(data, seed), absorb=absorb)), expected)


@pytest.mark.parametrize("method", METHODS)
def test_sign_of_the_outcome_and_scale_of_the_weights(method):
    formula, figures = METHODS[method]
    data = tied(1)
    other = shuffled(data, 0).eval("y = -y").eval("wt = 7.3 * wt")
    assert_same(*(figures(smc.wls(formula, each, weights="wt")) for each in (other, data)))


@pytest.mark.parametrize("method", ["tscb", "pigeonhole", "wild", "permuted clusters"])
def test_partitions(method):
    formula, figures = METHODS[method]
    data = tied(1)
    with dask.config.set(scheduler="synchronous"):
        on_dask = figures(distributed.ols(formula, dd.from_pandas(shuffled(data, 1), 3)))
    assert_same(on_dask, figures(smc.ols(formula, data)))


def test_missing_periods_that_two_paths_could_fill():
    """Cluster 0 lacks the only two periods in which the others' equally common paths differ."""
    data = tied(0).query("g < 15 and (g > 0 or h < 14)")
    data = data.assign(year=data.h, law=1 * (data.h > 7) * (data.h != 14 + data.g % 2))
    figures = permutation("law", time="year")
    orders = data, data.sort_values("year", ascending=False)
    assert_same(*(figures(smc.ols("y ~ law", each, absorb=["g", "year"])) for each in orders))


def test_an_estimate_of_exactly_zero_has_a_pvalue_of_one():
    res = smc.ols("y ~ w", tied(1)).fit()
    assert res.wild_test("w = 0", groups="g", n_boot=999, rng=0).pvalue == 1
    assert res.permutation_test("w", groups="g", n_resamples=999, rng=0).pvalue == 1


def test_without_ties_the_rows_are_not_read_again(monkeypatch):
    monkeypatch.setattr(Fingerprints, "of", None)
    model = smc.ols("y ~ w", simulate())
    for method in ("tscb", "pigeonhole", "wild", "tscb rows", "permuted rows"):
        assert np.isfinite((METHODS | BY_ROW)[method][1](model)).all()
