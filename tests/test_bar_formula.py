"""Fixed effects written after a bar, as in fixest."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv import distributed
from statsmodels_ccv._inputs.bar_formula import absorbed_names, split_at_bars


@pytest.mark.parametrize(
    ("formula", "parts"),
    [
        ("y ~ x", ["y ~ x"]),
        ("y ~ x|firm | w ~ z", ["y ~ x", "firm", "w ~ z"]),
        ("y ~ I(a | b) + (a | b) + {a | b} | f", ["y ~ I(a | b) + (a | b) + {a | b}", "f"]),
        ("y ~ Q('a|)') + `c|d` + [w ~ a | b] | f", ["y ~ Q('a|)') + `c|d` + [w ~ a | b]", "f"]),
    ],
)
def test_only_bars_outside_brackets_and_quotes_divide(formula, parts):
    assert split_at_bars(formula) == parts


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("firm + state^year", ["firm", "state:year"]),
        ('Q("a + b") ^ `c^d` + C(e) + f:g + e', ["a + b:c^d", "e", "f:g"]),
        ("0", []),
    ],
)
def test_effects_are_spelt_as_absorb_takes_them(text, names):
    assert absorbed_names(text) == names


@pytest.mark.parametrize("text", ["", "a +", "a*b", "a - 1", "np.log(a)", "w ~ z"])
def test_other_expressions_are_refused(text):
    with pytest.raises(ValueError, match="only columns of fixed effects"):
        absorbed_names(text)


def test_varying_slopes_are_spelt_as_absorb_takes_them():
    found = absorbed_names("C(firm)[t] + state^race[ year,Q('a b') ]")
    assert found == ["firm[t]", "state:race[year, a b]"]


@pytest.fixture
def panel(data):
    rng = np.random.default_rng(1)
    return data.assign(
        a=rng.integers(0, 2, len(data)), b=rng.integers(0, 2, len(data)), t=data.index % 3
    )


def on_dask(frame):
    return pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=2)


@pytest.mark.parametrize(("name", "more"), [("ols", {}), ("wls", {"weights": "wt"})])
def test_a_bar_absorbs(panel, engine, name, more):
    formula = "y ~ x + a | g + h^t"
    panel.loc[:4, "x"] = np.nan
    res = getattr(smc, name)(formula, panel, drop_singletons=True, **more).fit()
    expected = getattr(smc, name)("y ~ x + a", panel, absorb=["g", "h:t"], **more).fit()
    assert_allclose([res.params, res.bse], [expected.params, expected.bse])
    loaded = pickle.loads(pickle.dumps(res))
    assert loaded.model.formula == formula
    assert_allclose(loaded.predict(panel[5:9]), expected.fittedvalues[:4])


def test_a_bar_gives_the_slope_with_dummies_and_sees_local_variables(panel, engine):
    shift = 2  # noqa: F841
    expected = smf.ols("y ~ I(x * shift) + C(g)", panel).fit().params["I(x * shift)"]
    assert_allclose(smc.ols("y ~ I(x * shift) | g", panel).fit().params, [expected])
    assert list(smc.ols("y ~ x | 0", panel).fit().params.index) == ["Intercept", "x"]


def test_a_bar_on_dask(panel):
    formula = "y ~ x + a | g + h^t"
    res = distributed.wls(formula, on_dask(panel), weights="wt").fit()
    expected = smc.wls(formula, panel, weights="wt").fit()
    assert_allclose([res.params, res.bse], [expected.params, expected.bse])
    assert res.model.formula == formula
    with pytest.warns(smc.InputWarning, match="logical or"):
        either = distributed.ols("y ~ a | b", on_dask(panel)).fit()
    assert_allclose(either.params, smc.ols("y ~ I(a | b)", panel).fit().params)


@pytest.mark.parametrize("name", ["ols", "glm"])
@pytest.mark.parametrize("formula", ["y ~ a | b", "y ~ a | b + x", "y ~ x + a | b"])
def test_a_bar_between_indicators_stays_an_or(panel, engine, name, formula):
    with pytest.warns(smc.InputWarning, match=r"write I\(a \| b\)") as caught:
        res = getattr(smc, name)(formula, panel).fit()
    expected = smf.ols(formula.replace("a | b", "I(a | b)"), panel).fit()
    assert len(caught) == 1
    assert_allclose(res.params, expected.params)
    assert_allclose(res.predict(panel[:3]), expected.fittedvalues[:3])


@pytest.mark.parametrize("formula", ["y ~ I(a | t)", "y ~ x + (a | b)", "y ~ I(~(a > 0))"])
def test_bars_and_tildes_in_parentheses_are_untouched(panel, formula):
    assert_allclose(smc.ols(formula, panel).fit().params, smf.ols(formula, panel).fit().params)


@pytest.mark.parametrize(
    "formula", ["y ~ x | g | w ~ a", "y ~ a | b ~ x", "y ~ x | g | h", "y ~ x + [w ~ a]"]
)
def test_instruments_point_to_iv2sls(panel, formula):
    with pytest.raises(ValueError, match="iv2sls"):
        smc.ols(formula, panel)


def test_several_effects_are_absorbed_though_the_first_is_an_indicator(panel):
    expected = smc.ols("y ~ a", panel, absorb=["b", "t"]).fit().params
    with pytest.warns(smc.InputWarning, match="start the fixed effects 'b', 't'"):
        assert_allclose(smc.ols("y ~ a | b + t", panel).fit().params, expected)
    assert_allclose(smc.ols("y ~ a | C(b) + t", panel).fit().params, expected)


@pytest.mark.parametrize("formula", ["y ~ x + (1 | g)", "y ~ (a | g)"])
def test_a_random_effect_stays_an_or_with_a_warning(panel, formula):
    with pytest.warns(smc.InputWarning, match="not a random effect"):
        res = smc.ols(formula, panel).fit()
    assert_allclose(res.params, smf.ols(formula, panel).fit().params)


def test_effects_in_two_places_are_refused(panel):
    with pytest.raises(ValueError, match="both after the formula's bar and as absorb="):
        smc.ols("y ~ x | g", panel, absorb="h")


def test_experiments_refuse_a_bar(panel):
    dummies = r"'y ~ a \+ C\(h\):C\(t\)'"
    with pytest.raises(ValueError, match=dummies):
        smc.cluster_ate("y ~ a | h^t", panel, groups="g", estimand="equal")
    with pytest.raises(ValueError, match=dummies):
        smc.paired_ate("y ~ a | h^t", panel, pairs="g", units="a")


def test_a_column_named_intercept_is_not_the_constant(panel):
    named = panel.assign(Intercept=panel.a)
    res = distributed.ols("y ~ 0 + Intercept + x | g", on_dask(named)).fit()
    expected = smc.ols("y ~ a + x | g", panel).fit()
    assert_allclose(res.params, expected.params)
    assert_allclose(res.predict(named[:3]), expected.fittedvalues[:3])
    assert res.model._absorption.constant is None
    with pytest.raises(ValueError, match="must keep its intercept"):
        smc.cluster_ate("y ~ 0 + Intercept + b", named, groups="g", estimand="equal")


@pytest.mark.parametrize("call", ["h.isin([1, 2])", "x.between(0, 1)", "x.gt(0)"])
def test_a_bar_after_a_call_that_gives_booleans_stays_an_or(panel, call):
    with pytest.warns(smc.InputWarning, match="logical or"):
        res = smc.ols(f"y ~ {call} | b", panel).fit()
    assert_allclose(res.params, smc.ols(f"y ~ I({call} | b)", panel).fit().params)
