"""What users of reghdfe and fixest expect of absorbed effects."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv import distributed

from .support import assert_same_covariance

BY_G = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
ENGINES = pytest.mark.parametrize("where", ["memory", "dask"])


def ols(where, formula, data, **options):
    if where == "dask":
        return distributed.ols(formula, dd.from_pandas(data, 3), **options)
    return smc.ols(formula, data, **options)


@ENGINES
def test_intersections(data, where):
    data["s"], data["k"] = np.array([*"abc"])[data.g % 3], data.h.where(data.index > 4)
    data["cell"] = data.groupby(["s", "k"]).ngroup().where(data.k.notna())
    res, expected = (
        ols(where, "y ~ x", data, absorb=["g", name]).fit(
            cov_type="cluster", cov_kwds={"groups": name}
        )
        for name in ("s:k", "cell")
    )
    assert_same_covariance(res, expected)
    assert (res.nobs, res.n_groups) == (895, 36)
    assert_allclose(res.predict(data[5:9]), expected.predict(data[5:9]))
    assert res.fixed_effects["s:k"].index.names == ["s", "k"]
    assert "36 clusters of s:k" in str(res.summary())


def test_a_column_with_that_very_name_wins(data):
    res = smc.ols("y ~ x", data.assign(**{"g:h": data.g}), absorb="g:h").fit()
    assert_allclose(res.params, smc.ols("y ~ x", data, absorb="g").fit().params)


@ENGINES
@pytest.mark.parametrize("spelling", ["g+h", "g + h", "g^h", "g#h", "g*h", "g, h"])
def test_other_spellings_are_given_ours(data, spelling, where):
    with pytest.raises(ValueError, match=r"\['g', 'h'\].*'g:h'"):
        ols(where, "y ~ x", data, absorb=spelling)


def test_a_tuple_and_a_misspelt_part(data):
    with pytest.raises(TypeError, match="'g:h'"):
        smc.ols("y ~ x", data, absorb=["w", ("g", "h")])
    with pytest.raises(ValueError, match="'hh' is not a column"):
        smc.ols("y ~ x", data, absorb="g:hh")


def with_singletons(data):
    """Two rows are alone at once. Dropping the second leaves a third alone, and so on."""
    extra = data[:5].assign(g=[50, 51, 51, 52, 52], h=[0, 60, 61, 61, 1])
    return pd.concat([extra, data], ignore_index=True)


@ENGINES
def test_singletons_are_dropped_repeatedly(data, where):
    res = ols(where, "y ~ x", with_singletons(data), absorb=["g", "h"], drop_singletons=True)
    res, expected = res.fit(**BY_G), smc.ols("y ~ x", data, absorb=["g", "h"]).fit(**BY_G)
    assert_same_covariance(res, expected)
    assert (res.nobs, res.n_groups) == (900, 15)
    assert "5 singleton rows were dropped" in str(res.summary())


def test_singletons_leave_instruments_weights_and_full_length_groups(data):
    rows = with_singletons(data).assign(z=lambda d: d.x**3)
    rows.loc[9, "z"], chosen = np.nan, rows.index != 20
    options = {"weights": "wt", "absorb": [rows.g.to_numpy(), "h"], "drop_singletons": True}
    model = smc.iv2sls("y ~ [x ~ z]", rows, subset=chosen, **options)
    res = model.fit(cov_type="cluster", cov_kwds={"groups": rows.g.to_numpy()})
    expected = smc.iv2sls("y ~ [x ~ z]", rows[chosen][5:], weights="wt", absorb=["g", "h"])
    assert_same_covariance(res, expected.fit(**BY_G))


@ENGINES
def test_singletons_that_are_kept_are_counted_and_warn_if_they_inflate_g(data, where):
    model = ols(where, "y ~ x", with_singletons(data), absorb=["g", "h"])
    with pytest.warns(smc.FewClustersWarning, match="of the 18 clusters.*drop_singletons=True"):
        model.fit(**BY_G)
    assert "1 in g, 1 in h" in " ".join(str(model.fit().summary()).split())
    data.loc[0, "h"] = 99
    assert "1 in h" in " ".join(
        str(ols(where, "y ~ x", data, absorb="h").fit(**BY_G).summary()).split()
    )


@pytest.mark.parametrize("term", ["k", "C(n)", "stored"])
def test_a_reference_level_that_only_singletons_hold(data, term, engine):
    data["n"] = (1 + data.h % 3).where(data.index > 29, 0)
    data["k"] = data.n.map("k{}".format)
    data["g"] = np.where(data.index > 29, data.g, 99 + data.index)
    model = smc.ols(
        f"y ~ {term}", data.assign(stored=pd.Categorical(data.k)), absorb="g", drop_singletons=True
    )
    res = model.fit(cov_type="cluster", cov_kwds={"groups": data.g.to_numpy()})
    expected = smc.ols(f"y ~ {term}", data[30:].assign(stored=data.k), absorb="g").fit(**BY_G)
    pd.testing.assert_series_equal(res.bse, expected.bse)
    assert "30 singleton rows" in str(res.summary())


def test_bad_uses_of_drop_singletons(data):
    for options, message in [
        ({"drop_singletons": True}, "needs absorb"),
        ({"drop_singletons": "yes", "absorb": "g"}, "True or False"),
        ({"drop_singletons": True, "absorb": data.index}, "every row"),
    ]:
        with pytest.raises(ValueError, match=message):
            smc.ols("y ~ x", data, **options)


def test_the_within_r_squared_and_the_effects(data):
    res = smc.wls("y ~ w + x", data, weights="wt", absorb=["g", "h"]).fit()
    dummies, alone = (
        smc.wls(f"y ~ 0 + C(g) + C(h){f}", data, weights="wt").fit() for f in (" + w + x", "")
    )
    assert_allclose(res.rsquared_within, 1 - dummies.ssr / alone.ssr)
    g, h = res.fixed_effects.values()
    assert_allclose(h[1:] - h[0], dummies.params.filter(like="C(h)"))
    assert_allclose(g + h[0], dummies.params.filter(like="C(g)"))
    assert_allclose(np.average(h[data.h], weights=data.wt), 0, atol=1e-12)
    spread = distributed.wls("y ~ w + x", dd.from_pandas(data, 2), weights="wt", absorb=["g", "h"])
    res.remove_data()
    for other in (pickle.loads(pickle.dumps(res)), spread.fit()):
        assert_allclose(other.rsquared_within, 1 - dummies.ssr / alone.ssr)
        assert_allclose(other.fixed_effects["g"], g)
    assert not hasattr(dummies, "fixed_effects")


def test_effects_alone(data, engine):
    res, dummies = (
        smc.ols("y ~ 1", data, absorb=["g", "h"]).fit(),
        smc.ols("y ~ C(g) + C(h)", data).fit(),
    )
    for name in ("resid", "rsquared", "df_resid", "llf"):
        assert_allclose(getattr(res, name), getattr(dummies, name), atol=1e-9)
    assert_allclose(res.predict(data[:5]), dummies.predict(data[:5]))
    assert "Absorbed effects" in str(res.summary())
    assert res.model.fit(**BY_G).params.empty
    full = smc.ols("y ~ x", data, absorb=["g", "h"]).fit()
    assert_allclose(full.compare_f_test(res)[0], full.fvalue)


@pytest.mark.parametrize("where", ["memory", "dask", "iv2sls"])
@pytest.mark.parametrize(
    "terms", ["ever:C(h, Treatment(3))", "C(h, Treatment(3)):ever", "C(ever):C(h, Treatment(3))"]
)
def test_an_event_study_keeps_its_reference(data, terms, where, engine):
    if (where, engine) == ("dask", "formulaic"):
        pytest.skip("Dask has patsy only")
    data["ever"] = data.g % 2
    made = {f"d{h}": 1.0 * data.ever * (data.h == h) for h in range(12) if h != 3}
    expected = smc.ols(f"y ~ x + {'+'.join(made)}", data.assign(**made), absorb=["g", "h"]).fit(
        **BY_G
    )
    if where == "iv2sls":
        model = smc.iv2sls(f"y ~ {terms} + [x ~ I(2 * x)]", data, absorb=["g", "h"])
    else:
        model = ols(where, f"y ~ {terms} + x", data, absorb=["g", "h"])
    res = model.fit(**BY_G)
    assert_allclose(res.params.drop("x"), expected.params.drop("x"))
    assert_allclose(res.bse.drop("x"), expected.bse.drop("x"))
    assert_allclose(res.predict(data[:5]), expected.predict(data.assign(**made)[:5]))
    if (where, engine) == ("memory", "patsy"):  # As marginaleffects does.
        rebuilt = patsy.dmatrices(model.formula, data)[1]
        assert_allclose(model.predict(res.params, rebuilt), model.predict(res.params, model.exog))


def test_a_factor_without_an_intercept_keeps_its_reference(data):
    shift = 1  # noqa: F841
    res, expected = (
        smc.ols(
            f"y ~ {start} + C(h, Treatment(3)) + I(x + shift)", data, absorb="g", eval_env=2
        ).fit()
        for start in "01"
    )
    pd.testing.assert_series_equal(res.params, expected.params)
