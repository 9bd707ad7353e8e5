"""Which rows are separated. The oracle is a linear programme on the design with dummies."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_array_equal
from scipy.optimize import linprog
from scipy.special import expit

import statsmodels_ccv as smc
from statsmodels_ccv._adapters.absorbed.separation import separated_rows, separation_in
from statsmodels_ccv._thresholds import fitting


def separated_by_programming(design, y, binary):
    """The rows in which some separating combination is not 0, by a linear programme."""
    signs = np.where(y == 0, -1, 1 if binary else 0)
    at_bound, k = signs != 0, design.shape[1]
    n = at_bound.sum()
    solution = linprog(
        np.r_[np.zeros(k), -np.ones(n)],
        A_ub=np.hstack([-design[at_bound] * signs[at_bound, None], np.eye(n)]),
        b_ub=np.zeros(n),
        A_eq=np.hstack([design[~at_bound], np.zeros((len(y) - n, n))]),
        b_eq=np.zeros(len(y) - n),
        bounds=[(None, None)] * k + [(0, 1)] * n,
    )
    separated = np.zeros(len(y), dtype=bool)
    separated[at_bound] = solution.x[k:] > 0.5
    return separated


def sparse_study(seed, binary):
    rng = np.random.default_rng(seed)
    n = 70 if binary else 45
    frame = pd.DataFrame({"g": rng.integers(9, size=n), "h": rng.integers(6, size=n)})
    frame = frame.assign(x=rng.normal(size=n), a=rng.poisson(0.15, n), b=rng.poisson(0.15, n))
    counts = rng.poisson(np.exp(frame.x / 2 - 0.8))
    return frame.assign(t=rng.integers(5, size=n), y=np.minimum(counts, 1) if binary else counts)


@pytest.mark.filterwarnings("ignore::statsmodels_ccv.ClusterWarning")
@pytest.mark.parametrize(
    ("name", "slope"), [("poisson", ""), ("logit", ""), ("probit", ""), ("poisson", "t")]
)
def test_separated_rows_are_those_of_a_linear_programme(name, slope):
    beyond_levels = 0
    for seed in range(8):
        frame = sparse_study(seed, name != "poisson")
        design = smf.ols(f"y ~ x + a + b + C(g) + C(h) + C(h):{slope or 'h'}", frame).exog
        separated = separated_by_programming(design, frame.y, name != "poisson")
        model = getattr(smc, name)("y ~ x + a + b", frame, absorb=["g", "h[t]" if slope else "h"])
        if separated.all():
            with pytest.raises(ValueError, match="every outcome perfectly"):
                model.fit()
            continue
        assert list(model.fit().fittedvalues.index) == list(frame.index[~separated])
        kept = frame[~separated]
        beyond_levels += (frame.g.isin(kept.g) & frame.h.isin(kept.h) & separated).any()
    assert beyond_levels


def awkward_study(seed):
    """A model with rare, heavy-tailed and nearly collinear regressors, and its separated rows."""
    rng = np.random.default_rng(seed)
    binary, n, sets = rng.random() < 0.5, rng.integers(15, 160), list("ghf"[: rng.integers(1, 4)])
    most_levels = max(3, n // (4 * len(sets)))
    frame = pd.DataFrame({k: rng.integers(rng.integers(1, most_levels), size=n) for k in sets})
    plain = rng.normal(size=n)
    kinds = [
        plain,
        plain + frame.g + (rng.random(n) < 0.05),
        rng.poisson(0.1, n),
        rng.integers(-1, 2, n) * (rng.random(n) < 0.15),
        rng.lognormal(0, 3, n) * (rng.random(n) < 0.1),
        rng.standard_cauchy(n),
    ]
    x = rng.permutation(kinds)[: rng.integers(1, 7)].T
    index = np.clip(x[:, 0] * rng.choice([0, 1, 4]), -5, 3) + rng.normal(-0.5)
    y = rng.binomial(1, expit(index)) if binary else rng.poisson(np.exp(index))
    dummies = [pd.get_dummies(frame[each]).to_numpy(float) for each in sets]
    periods = rng.integers(4, size=n)
    if rng.random() < 0.3:
        dummies.append(dummies[0] * periods[:, None])
        sets[0] = "g[year]"
    names = [f"x{j}" for j in range(x.shape[1])]
    frame[names] = x * 10.0 ** rng.integers(-6, 7, len(names))
    function = smc.logit if binary else smc.poisson
    model = function(f"y ~ {'+'.join(names)}", frame.assign(y=y, year=2000 + periods), absorb=sets)
    return model, separated_by_programming(np.hstack([x, *dummies]), y, binary)


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 200), marks=pytest.mark.slow)])
def test_awkward_designs(seeds, sampled, monkeypatch):
    if sampled:  # As if they were large.
        monkeypatch.setattr(fitting, "FEWEST_ROWS_TO_SAMPLE", 20)
        monkeypatch.setattr(fitting, "FEWEST_SAMPLED_ROWS", 15)
        monkeypatch.setattr(fitting, "SAMPLED_ROWS_PER_LEVEL", 8)
    n_partly = 0
    for seed in seeds:
        model, expected = awkward_study(seed)
        assert_array_equal(separated_rows(model._problem()), expected, err_msg=str(seed))
        n_partly += expected.any() and not expected.all()
    assert n_partly > len(seeds) / 4


def test_the_examples_of_ppmlhdfes_primer():
    frame = pd.DataFrame({"y": [0, 0, 0, 1, 2, 3], "a": [2, -1, 0, 0, 5, 6]})
    frame["b"] = [-1, 2, 0, 0, -10, -12]
    separated, names = separation_in(smc.poisson("y ~ a + b", frame))
    assert (np.flatnonzero(separated).tolist(), names) == ([0], ["a", "b"])

    frame = pd.DataFrame({"y": [0, 1, 0, 0, 1], "g": [1, 1, 2, 2, 2], "h": [1, 1, 1, 2, 2], "x": 0})
    tiny = pd.concat([frame, frame.iloc[[2]].assign(y=1e-6)], ignore_index=True)
    for each, expected in [(frame, [2]), (tiny, [])]:
        problem = smc.poisson("y ~ x | g + h", each)._problem()
        assert np.flatnonzero(separated_rows(problem)).tolist() == expected


@pytest.mark.parametrize("closed", [False, True])
def test_a_long_chain_of_effects_is_separated_unless_it_is_a_circle(closed):
    blocks = np.arange(40)
    links = blocks if closed else blocks[:-1]
    frame = pd.DataFrame({"g": np.r_[blocks, links], "h": np.r_[blocks, (links + 1) % 40], "x": 0})
    frame["y"] = 1 * (frame.g == frame.h)
    separated = separated_rows(smc.poisson("y ~ x | g + h", frame)._problem())
    assert_array_equal(separated, False if closed else frame.y == 0)


@pytest.mark.parametrize("fourth", [1e-12, 1e-7, 1, 1e7, 5e8, 1e9, 1e12, -1e-7, -1, -1e7, -5e8])
def test_one_row_of_very_different_size_decides(fourth):
    """A regressor is 1 in three zeros. A fourth joins them if it is positive, and else stops it.

    A value under a billionth of the largest counts as 0, so a negative one must be within that.
    """
    frame = pd.DataFrame({"y": [0, 0, 0, 0, 0, 1, 2, 3], "x": [1, 1, 1, fourth, 0, 0, 0, 0]})
    model = smc.poisson("y ~ x", frame.assign(g=0), absorb="g")
    assert separated_rows(model._problem()).sum() == (4 if fourth > 0 else 0)


@pytest.mark.parametrize("name", ["poisson", "logit"])
def test_a_few_rows_are_found_among_many(name):
    rng, n = np.random.default_rng(0), 12_000
    frame = pd.DataFrame({"g": np.arange(n) // 60, "h": np.arange(n) % 7, "x": rng.normal(size=n)})
    hidden = frame.index.isin([5, 7000, 7001])
    frame = frame.assign(y=rng.binomial(1, 0.5, n) * ~hidden, z=frame.x + frame.h + hidden)
    for formula, expected in [("y ~ x + z | g + h", hidden), ("y ~ z | g + h", False)]:
        assert_array_equal(separated_rows(getattr(smc, name)(formula, frame)._problem()), expected)


def test_a_row_without_weight_does_not_stop_separation():
    frame = pd.DataFrame({"y": [0, 0, 5, 1, 2, 0], "x": [1, 1, 1, 0, 0, 0], "g": "a"})
    for weight, expected in [(1, 0), (0, 2)]:
        weights = [1, 1, weight, 1, 1, 1]
        model = smc.glm("y ~ x | g", frame, family=sm.families.Poisson(), var_weights=weights)
        assert separated_rows(model._problem()).sum() == expected


def test_a_search_that_does_not_end_is_an_error(monkeypatch):
    monkeypatch.setattr(fitting, "MOST_SEPARATION_STEPS", 1)
    with pytest.raises(np.linalg.LinAlgError, match="not known whether the estimates exist"):
        smc.logit("y ~ x | g + h", sparse_study(0, binary=True)).fit()


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (smc.negativebinomial, {}),
        (smc.poisson, {"method": "lbfgs"}),
        (partial(smc.glm, family=sm.families.Poisson()), {"method": "lbfgs"}),
    ],
)
def test_an_optimiser_that_stops_early_names_separation_too(function, options):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=3000), "rare": 1 * (np.arange(3000) < 3)})
    frame["y"] = rng.negative_binomial(3, 0.5, 3000) * (1 - frame.rare)
    with pytest.warns(smc.CovarianceWarning, match="of 'rare' do not converge.* in 3 rows"):
        function("y ~ x + rare", frame).fit(disp=0, **options)
    function("y ~ x", frame).fit(disp=0, **options)
