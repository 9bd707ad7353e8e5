"""A large likelihood is fitted in blocks of rows, and must give what statsmodels gives."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.base._penalized import PenalizedMixin

import statsmodels_ccv as smc
from statsmodels_ccv._adapters.models import likelihood, row_blocks
from statsmodels_ccv._thresholds.fitting import FEWEST_ROWS_TO_DIVIDE

families, links = sm.families, sm.families.links


def simulate(nobs):
    rng = np.random.default_rng(0)
    g = rng.integers(30, size=nobs)
    x, noise = rng.normal(size=(2, nobs))
    index = 0.5 * x + rng.normal(0, 0.3, 30)[g]
    data = pd.DataFrame({"g": g, "x": x, "w": 1.0 * (rng.random(nobs) < 0.3 + g / 100)})
    return data.assign(
        year=rng.integers(1990, 2020, nobs),
        y=1.0 * (index + noise > 0),
        count=rng.poisson(np.exp(index)),
        amount=rng.gamma(3, np.exp(index)),
        shift=rng.normal(0, 0.2, nobs),
        size=1.0 * rng.integers(1, 4, nobs),
    )


@pytest.fixture(scope="module")
def data():
    return simulate(2500)


@pytest.fixture
def in_blocks(monkeypatch):
    """Makes 2,500 rows a large sample, and lists whether each fit was done in blocks."""
    monkeypatch.setattr(row_blocks, "FEWEST_ROWS_TO_DIVIDE", 2000)
    monkeypatch.setattr("statsmodels_ccv._sums.rows.BLOCK_ROWS", 700)
    done, fit = [], likelihood.fit_in_blocks

    def recording(model, kwargs):
        fitted = fit(model, kwargs)
        done.append(fitted is not None)
        return fitted

    monkeypatch.setattr(likelihood, "fit_in_blocks", recording)
    return done


def model_of(package, name, formula, data, **keywords):
    columns = {key: data[value] for key, value in keywords.items() if isinstance(value, str)}
    return getattr(package, name)(formula, data, **keywords | columns)


def assert_same(ours, theirs):
    """Two attributes are equal but for rounding, and of one type."""
    assert type(ours) is type(theirs)
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key in theirs:
            assert_same(ours[key], theirs[key])
    elif isinstance(theirs, list):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    elif isinstance(theirs, float | np.ndarray | pd.Series | pd.DataFrame):
        size = np.abs(np.nan_to_num(theirs, posinf=0)).max(initial=1)  # Rounding grows with it.
        assert_allclose(ours, theirs, rtol=1e-8, atol=1e-11 * size)
    elif callable(theirs):
        assert ours.__name__ == theirs.__name__
    else:
        assert ours == theirs


def assert_same_fit(ours, theirs):
    assert vars(theirs._results).keys() <= vars(ours._results).keys()
    of_results = ("params", "bse", "llf", "scale", "converged", "method", "fittedvalues")
    for name in (*of_results, "df_resid", "mle_retvals", "mle_settings", "fit_history"):
        assert_same(getattr(ours, name, None), getattr(theirs, name, None))
    for name in ("df_model", "df_resid", "wnobs", "mu", "weights", "scale", "scaletype"):
        assert_same(getattr(ours.model, name, None), getattr(theirs.model, name, None))


MODELS = [
    ("logit", "y", {}),
    ("logit", "y", {"offset": "shift"}),
    ("probit", "y", {"offset": "shift"}),
    ("poisson", "count", {"offset": "shift", "exposure": "size"}),
    ("glm", "y", {"family": families.Binomial(), "freq_weights": "size"}),
    ("glm", "y", {"family": families.Binomial(links.CLogLog()), "offset": "shift"}),
    ("glm", "count", {"family": families.Poisson(), "offset": "shift", "exposure": "size"}),
    ("glm", "count", {"family": families.NegativeBinomial(alpha=0.5)}),
    ("glm", "count", {"family": families.Tweedie(var_power=1.5)}),
    ("glm", "amount", {"family": families.Gamma(links.Log()), "var_weights": "size"}),
    ("glm", "amount", {}),
]


@pytest.mark.parametrize(("name", "outcome", "keywords"), MODELS)
def test_every_attribute_is_statsmodels(data, in_blocks, capsys, name, outcome, keywords):
    formula = f"{outcome} ~ w + x + year"
    theirs = model_of(smf, name, formula, data, **keywords).fit()
    printed = capsys.readouterr().out
    model = model_of(smc, name, formula, data, **keywords)
    ours = model.fit()
    assert in_blocks == [True]
    assert capsys.readouterr().out == printed
    assert ours.model is model
    assert_same_fit(ours, theirs)
    assert_same(pickle.loads(pickle.dumps(ours)).bse, theirs.bse)


@pytest.mark.parametrize(("name", "outcome", "keywords"), [MODELS[i] for i in (1, 2, 3, 5, 6)])
@pytest.mark.parametrize("cov_type", ["cluster", "cluster-crv3"])
def test_covariances_are_those_of_a_small_fit(
    data, in_blocks, monkeypatch, name, outcome, keywords, cov_type
):
    def covariance():
        model = model_of(smc, name, f"{outcome} ~ w + x", data, **keywords)
        return model.fit(cov_type=cov_type, cov_kwds={"groups": "g"}, disp=0).cov_params()

    large = covariance()
    monkeypatch.undo()
    assert in_blocks == [True]
    assert_same(large, covariance())


@pytest.mark.parametrize(("name", "keywords"), [("logit", {}), ("glm", MODELS[5][2])])
def test_at_the_real_size_of_the_blocks(name, keywords):
    data = simulate(FEWEST_ROWS_TO_DIVIDE + 1)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": data["g"]}, "disp": 0}
    ours = model_of(smc, name, "y ~ w + x", data, **keywords).fit(**options)
    theirs = model_of(smf, name, "y ~ w + x", data, **keywords).fit(**options)
    assert ours.model._has_clear_rank
    assert_same(ours.params, theirs.params)
    assert_same(ours.cov_params(), theirs.cov_params())


@pytest.mark.parametrize(
    ("name", "options", "is_ours"),
    [
        ("logit", {"start_params": [0.1, 0, 1], "tol": 1e-3, "retall": True}, True),
        ("logit", {"method": "bfgs"}, False),
        ("glm", {"start_params": np.array([0.1, 0, 1]), "tol": 1e-2}, True),
        ("glm", {"start_params": np.array([0.1, 0, 1]), "maxiter": 0}, False),
        ("glm", {"scale": "X2"}, False),
        ("glm", {"wls_method": "qr"}, False),
    ],
)
def test_the_optimisers_arguments_are_honoured(data, in_blocks, name, options, is_ours):
    keywords = {"family": families.Binomial()} if name == "glm" else {}
    ours, theirs = (
        model_of(package, name, "y ~ w + x", data, **keywords).fit(disp=0, **options)
        for package in (smc, smf)
    )
    assert in_blocks == [is_ours]
    for attribute in ("params", "mle_retvals", "mle_settings", "fit_history", "scale"):
        assert_same(getattr(ours, attribute, None), getattr(theirs, attribute, None))


def test_a_callback_sees_statsmodels_steps(data, in_blocks):
    ours, theirs = [], []
    smc.logit("y ~ x", data).fit(callback=ours.append, disp=0)
    smf.logit("y ~ x", data).fit(callback=theirs.append, disp=0)
    assert in_blocks == [True]
    assert_same(ours, theirs)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize("name", ["logit", "probit", "glm"])
@pytest.mark.parametrize(
    ("formula", "maxiter"),
    [
        ("y ~ x", 2),
        ("y ~ x + I(y * (g == 0))", 35),
        ("I(1 * (x > 0)) ~ np.sign(x)", 35),
        ("y ~ x + I(2 * x)", 35),
    ],
    ids=["stopped early", "some rows separated", "all rows separated", "collinear"],
)
def test_trouble_is_reported_as_in_a_small_fit(
    data, in_blocks, monkeypatch, name, formula, maxiter, cov_type
):
    keywords = {"family": families.Binomial()} if name == "glm" else {}

    def reports():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                model = model_of(smc, name, formula, data, **keywords)
                model.fit(maxiter=maxiter, cov_type=cov_type, disp=0)
            except ValueError as error:
                return {str(error)}
        return {str(each.message) for each in caught}

    large = reports()
    monkeypatch.undo()
    assert large
    assert large == reports()


def test_a_likelihood_that_is_not_a_sum_of_blocks_is_left_to_statsmodels(data, in_blocks):
    class Ours(PenalizedMixin, likelihood.Logit):
        pass

    class Theirs(PenalizedMixin, sm.Logit):
        pass

    ours, theirs = (
        cls.from_formula("y ~ x", data).fit(method="newton", disp=0) for cls in (Ours, Theirs)
    )
    assert_same(ours.params, theirs.params)
    ours, theirs = (
        package.glm("count + size ~ x", data, family=families.Binomial()).fit()
        for package in (smc, smf)
    )
    assert_same_fit(ours, theirs)
    assert in_blocks == [False, False]
