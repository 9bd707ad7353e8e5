"""The fast path gives exactly what the formula engine gives."""

import contextlib
import pickle
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import lstsq

import statsmodels_ccv as smc
from statsmodels_ccv._adapters.formula.design_info import SPEC, spec_columns, spec_factors
from statsmodels_ccv._adapters.formula.direct_design import DirectDesign
from statsmodels_ccv._inputs.labels import factorize
from statsmodels_ccv._sums.regression.least_squares import RFactor
from statsmodels_ccv._sums.rows import Rows

FACTORS = [
    *("x", "z", "n", "single", "flag", "text", "things", "ordered", "Q('odd name')"),
    *("C(k)", "C(level)", "C(flag)", "C(text, Treatment('b'))", "C(k, Sum)", "C(ordered, Poly)"),
]
TRANSFORMS = [
    *("np.exp(x)", "I(x**2)", "I(n // 2)", "I(-x / 3 + np.pi * z)", "np.maximum(x, z)"),
    *("np.abs(Q('odd name'))", "I(level * k)", "np.sqrt(single**2)", "I(flag * 1)"),
    *("np.log(z + 1)", "np.sqrt(x)"),  # These make values missing,
    *("np.fmax(x, 0)", "I(x > 0.5)", "np.isnan(x)", "I(text != 'a')"),  # and these hide them.
    *("I(text > 'a')", "I(ordered > 'low')", "I((x > 0) & ~flag)", "I(n > 99)"),
]
FOR_THE_ENGINE = [
    *("center(x)", "standardize(z)", "scale(z)", "I(center(z)**2)", "I(z - z.mean())"),
    *("bs(z, df=4)", "cr(z, df=3)", "poly(z, 2)", "np.column_stack([x, z])", "np.modf(z)"),
    *("C(x > 0)", "pd.cut(z, [-9, 0, 9])", "I(text + 'a')", "I(ordered)", "I(2)"),
    *("np.log(text)", "np.log(absent)", "np.add(x, z, where=True)"),
    *("n + C(n)", "C(k, levels=[9, 10, -1])"),
]
CUTOFF = 0.5

expect_undefined_values = pytest.mark.filterwarnings(
    "ignore:(invalid value|divide by zero) encountered:RuntimeWarning"
)


def frame(seed, gaps):
    rng, n = np.random.default_rng(seed), 60
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["y", "x", "z", "odd name"]).assign(
        n=rng.integers(-5, 5, n),
        single=rng.normal(size=n).astype("float32"),
        flag=rng.random(n) < 0.5,
        text=rng.choice(list("bca"), n),
        things=pd.Series(rng.choice(["10", "9", "q", "r", "s", "t"], n), dtype=object) + "x",
        ordered=pd.Categorical(rng.choice(["low", "high"], n), ["low", "mid", "high"], True),
        k=rng.choice([10, 9, -1], n),
        level=rng.choice([0.5, 2.0], n),
    )
    data.loc[0, "things"] = "rare"
    for name in gaps:
        data.loc[[0, *rng.choice(n, 4)], name] = None
    return data.set_axis(rng.permutation(n) + 100)


terms = st.lists(
    st.sampled_from(FACTORS + TRANSFORMS), min_size=1, max_size=3, unique=True
).flatmap(lambda factors: st.sampled_from([":", "*"]).map(lambda sign: sign.join(factors)))
formulas = st.tuples(
    st.sampled_from(["y", "y", "np.log(y + 1)"]),
    st.sampled_from(["", "0 + "]),
    st.lists(terms, min_size=1, max_size=3),
).map(lambda parts: f"{parts[0]} ~ {parts[1]}{' + '.join(parts[2])}")
gaps = st.sets(st.sampled_from(["y", "x", "text", "things", "ordered", "level"]), max_size=2)


def is_direct(formula, data):
    return DirectDesign.of(formula, data, globals()) is not None


@expect_undefined_values
@settings(max_examples=60, suppress_health_check=list(HealthCheck))
@given(formulas, st.integers(0, 99), gaps)
def test_the_design_is_the_engines(engine, formula, seed, gaps):
    assert_is_the_engines(formula, frame(seed, sorted(gaps)))


def assert_is_the_engines(formula, data):
    try:
        expected = smf.ols(formula, data)
    except Exception as error:
        with pytest.raises(type(error)):
            smc.ols(formula, data)
        return
    model = smc.ols(formula, data)
    assert (model.exog_names, model.endog_names) == (expected.exog_names, expected.endog_names)
    assert_allclose(model.exog, expected.exog, 1e-15)
    assert_array_equal(model.endog, expected.endog)
    pd.testing.assert_index_equal(model.data.row_labels, expected.data.row_labels)
    for name in ("missing_row_idx", "k_constant", "const_idx", "formula"):
        assert getattr(model.data, name) == getattr(expected.data, name), name
    assert model._get_init_kwds().keys() == expected._get_init_kwds().keys()
    for describe in (spec_columns, spec_factors):
        assert describe(getattr(model.data, SPEC)) == describe(getattr(expected.data, SPEC))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        new, res, stock = data[5:15].dropna(), model.fit(), expected.fit()
        stock._results.params = res.params.to_numpy()
        assert_allclose(res.predict(new), stock.predict(new), atol=1e-9)


@pytest.mark.parametrize("term", [*FACTORS, "x:C(k)", "text * flag", "things:z"])
def test_common_terms_take_the_fast_path(term, engine):
    left_to_formulaic = engine == "formulaic" and ("single" in term or "Poly" in term)
    assert left_to_formulaic or is_direct(f"y ~ {term}", frame(0, ["x", "text"]))


@expect_undefined_values
@pytest.mark.parametrize("term", TRANSFORMS)
def test_arithmetic_is_built_directly_and_is_the_engines(term, engine):
    data, formula = frame(0, ["x", "text"]), f"np.exp(y) ~ {term} * things"
    assert is_direct(formula, data) or (engine == "formulaic" and "single" in term)
    assert_is_the_engines(formula, data)


@expect_undefined_values
@pytest.mark.parametrize("term", FOR_THE_ENGINE)
def test_other_terms_are_left_to_the_engine(term, engine):
    data, formula = frame(0, ["y"]), f"y ~ np.exp(x) + {term}"
    assert not is_direct(formula, data)
    assert_is_the_engines(formula, data)


@expect_undefined_values
@pytest.mark.parametrize("term", ["C(k) + C(text):I(k**2)", "C(k) + np.log(k)", "x + np.sqrt(x)"])
def test_a_column_may_be_both_a_factor_and_transformed(term, engine):
    assert_is_the_engines(f"y ~ {term}", frame(0, []))


def test_a_column_named_like_a_transform_is_not_that_transform(engine):
    data = frame(0, []).rename(columns={"z": "np.exp(x)"})
    assert_is_the_engines("y ~ np.exp(x) + Q('np.exp(x)')", data)


@expect_undefined_values
def test_a_value_that_a_transform_makes_missing_can_be_refused(engine):
    with pytest.raises(Exception, match=r"missing values|null values"):
        smc.ols("y ~ np.log(x)", frame(0, []), missing="raise")


@expect_undefined_values
def test_an_infinite_transform_is_refused_by_name(engine):
    with pytest.raises(ValueError, match=r"'np.log\(n \* n\)' holds -inf"):
        smc.ols("y ~ np.log(n * n)", frame(0, []))


def test_a_transform_reads_columns_then_locals_then_globals(engine):
    data = frame(0, [])
    assert_array_equal(smc.ols("y ~ I(x - CUTOFF)", data).exog[:, 1], data.x - 0.5)

    def fit(CUTOFF, x=None, **options):
        return smc.ols("y ~ I(x - CUTOFF)", data, **options).fit()

    for cutoff in (1, 2.5, data.z.to_numpy()):
        assert_array_equal(fit(cutoff).model.exog[:, 1], data.x - cutoff)
    assert_array_equal(fit(7, eval_env=2).model.exog[:, 1], data.x - 0.5)
    assert_array_equal(fit(7, absorb="k").model.exog[:, 0], data.x - 7)
    given = {"CUTOFF": 3} if SPEC == "model_spec" else patsy.EvalEnvironment([{"CUTOFF": 3}])
    assert_array_equal(fit(7, eval_env=given).model.exog[:, 1], data.x - 3)


def test_a_prediction_uses_the_constants_of_its_own_fit():
    data = frame(0, [])

    def fit(knot):
        return smc.ols("y ~ np.abs(x - knot)", data).fit()

    for res in [fit(0), fit(1)]:
        for each in (res, pickle.loads(pickle.dumps(res))):
            assert_allclose(each.predict(data[:9]), res.fittedvalues[:9])


def test_the_callers_own_numpy_and_identity_are_used(engine):
    np, I = SimpleNamespace(exp=lambda x: 2 * x), lambda x: 3 * x  # noqa: E741, F841
    data = frame(0, [])
    assert_array_equal(smc.ols("y ~ np.exp(x)", data).exog[:, 1], 2 * data.x)
    assert_array_equal(smc.ols("y ~ I(x)", data).exog[:, 1], 3 * data.x)


@pytest.mark.parametrize("term", ["rng.permutation(x)", "I(x + rng.normal())", "noisy(x)"])
def test_random_terms_draw_what_they_draw_in_statsmodels(term, engine):
    def design(ols):
        rng = np.random.default_rng(0)
        noisy = lambda x: x + rng.normal()  # noqa: E731, F841
        return ols(f"y ~ np.exp(z) + {term}", frame(0, [])).exog, rng.random()

    for ours, expected in zip(design(smc.ols), design(smf.ols), strict=True):
        assert_array_equal(ours, expected)


@expect_undefined_values
@pytest.mark.parametrize("name", ["wls", "logit", "probit", "poisson", "glm"])
def test_other_models_give_statsmodels_estimates_with_transforms(name, engine):
    data, formula = frame(1, ["x"]), "I(1.0 * flag) ~ np.log(z + 1) + I(x**2) + I(n > 0)"
    options = {"weights": data.level} if name == "wls" else {}
    quiet = {} if name in ("wls", "glm") else {"disp": 0}
    assert is_direct(formula, data)
    res = getattr(smc, name)(formula, data, **options).fit(**quiet)
    expected = getattr(smf, name)(formula, data, **options).fit(**quiet)
    pd.testing.assert_series_equal(res.params, expected.params, rtol=1e-7)
    saved = pickle.loads(pickle.dumps(res))
    assert_allclose(saved.predict(data[5:25]), expected.predict(data[5:25]), 1e-7)


@expect_undefined_values
def test_instruments_may_be_transforms(engine):
    data = frame(1, []).eval("n = z + n / 50")
    made = data.assign(a=data.x**2, b=np.exp(data.n), c=np.log(data.z + 1))
    res = smc.iv2sls("y ~ I(x**2) + [np.exp(n) ~ np.log(z + 1)]", data).fit()
    assert_allclose(res.params, smc.iv2sls("y ~ a + [b ~ c]", made).fit().params, 1e-10)


def test_a_factor_named_like_the_intercept_leaves_it_whole(engine):
    assert_is_the_engines("y ~ Intercept + x", frame(0, []).rename(columns={"text": "Intercept"}))


def test_a_remembered_recipe_does_not_outlive_its_levels_or_types():
    data = frame(0, [])
    reordered = data.assign(k=pd.Categorical(data.k, [10, -1, 9]))
    other = data.assign(k=pd.Categorical(data.k, [9, 10, -1]))
    for each in (data, data[data.k > 0], data.astype({"k": float}), reordered, other):
        assert smc.ols("y ~ C(k)", each).exog_names == smf.ols("y ~ C(k)", each).exog_names


def test_the_callers_own_functions_are_used():
    def C(column):
        return 2 * column

    data = frame(0, [])
    assert_array_equal(smc.ols("y ~ C(k)", data).exog[:, 1], 2 * data.k)
    assert_array_equal(smc.ols("y ~ C(k)", data, absorb="text").exog[:, 0], 2 * data.k)


def test_the_model_keeps_its_own_copy_and_can_be_saved():
    data = frame(0, [])
    model = smc.ols("y ~ x + C(k)", data)
    assert not any(np.shares_memory(a, data[b]) for a, b in ((model.exog, "x"), (model.endog, "y")))
    res = model.fit()
    assert_allclose(pickle.loads(pickle.dumps(res)).predict(data), res.fittedvalues)


@pytest.mark.parametrize("shift", [0, 30, 1e4, 1e7])
@pytest.mark.parametrize("n", [70_000, 100_000])
def test_many_rows_keep_the_accuracy_and_the_signs_of_qr(shift, n):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(n), shift + rng.normal(size=(n, 5))])
    y = x @ np.arange(6) + rng.normal(size=n)
    centred = lstsq(x - [0, *[shift] * 5], y - 15 * shift)[0]
    assert_allclose(smc.OLS(y, x).fit().params[1:], centred[1:], 1e-11 + 1e-15 * shift)
    rows = Rows(x, y)
    assert_allclose(np.diag(RFactor.of_all(rows).r), np.diag(rows.total(RFactor.of).r), 1e-10)


@pytest.mark.parametrize("dtype", ["int8", "int16", "int64"])
@pytest.mark.parametrize("late", [127, -3, 5])
def test_many_small_labels_are_coded_as_pandas_codes_them(dtype, late):
    column = pd.Series([*np.random.default_rng(0).choice([127, 0, 9], 40_000), late], dtype=dtype)
    for ours, expected in zip(factorize(column), pd.factorize(column), strict=True):
        assert_array_equal(ours, expected)


@pytest.mark.parametrize("name", ["Intercept", "const"])
@pytest.mark.parametrize("absorb", [None, "k"])
@pytest.mark.parametrize("other", ["z", "center(z)"], ids=["direct", "by the engine"])
def test_a_column_named_like_the_constant_is_just_a_column(engine, name, absorb, other):
    data = frame(0, [])
    expected = smc.ols(f"y ~ 0 + x + {other}", data, absorb=absorb).fit()
    renamed = data.rename(columns={"x": name})
    found = smc.ols(f"y ~ 0 + {name} + {other}", renamed, absorb=absorb).fit()
    for figure in ("params", "bse", "rsquared", "df_model"):
        assert_allclose(getattr(found, figure), getattr(expected, figure), 1e-12)


def test_a_column_cannot_overwrite_the_intercept(engine):
    data = frame(0, []).rename(columns={"x": "Intercept"})
    message = "two columns the name 'Intercept'" if engine == "formulaic" else "column_names"
    with pytest.raises(ValueError, match=message):
        smc.ols("y ~ Intercept + z", data)


def test_a_missing_regressor_is_predicted_as_nan(data, engine):
    res = smc.ols("y ~ x", data).fit()
    predicted = res.predict(data.assign(x=data.x.mask(data.index == 1))[:3])
    assert predicted.isna().tolist() == [False, True, False]


def test_a_failed_prediction_does_not_reach_a_later_fit(data, engine):
    data = data.assign(flag=data.w == 1, text="a")
    with contextlib.suppress(Exception):
        smc.ols("y ~ x + flag", data).fit().predict(data.iloc[0])
    res = smc.ols("y ~ x + flag", data).fit()
    np.testing.assert_allclose(res.predict(data[:2]), res.fittedvalues[:2])
