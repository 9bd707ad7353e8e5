"""Every exported model uses each argument, or says that it does not."""

import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.gam.api import BSplines
from statsmodels.stats.diagnostic import linear_reset
from statsmodels.tools.sm_exceptions import ValueWarning

import statsmodels_ccv as smc
from statsmodels_ccv import distributed

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning",
    "ignore:Dropped .* groups",
)

GROUPED = {"groups": "g"}
MODELS = {
    "ols": ("y ~ x", {}),
    "wls": ("y ~ x", {}),
    "iv2sls": ("y ~ [x ~ z]", {}),
    "glm": ("y ~ x", {}),
    "logit": ("b ~ x", {}),
    "probit": ("b ~ x", {}),
    "poisson": ("count ~ x", {}),
    "negativebinomial": ("count ~ x", {}),
    "gls": ("y ~ x", {}),
    "glsar": ("y ~ x", {"rho": 0.3}),
    "glmgam": ("y ~ x", {}),
    "mnlogit": ("k ~ x", {}),
    "quantreg": ("y ~ x", {}),
    "rlm": ("y ~ x", {}),
    "phreg": ("w ~ x", {"status": "b"}),
    "mixedlm": ("y ~ x", GROUPED),
    "gee": ("y ~ x", GROUPED),
    "ordinal_gee": ("k ~ 0 + x", GROUPED),
    "nominal_gee": ("k ~ 0 + x", GROUPED),
    "conditional_logit": ("b ~ 0 + x", GROUPED),
    "conditional_poisson": ("count ~ 0 + x", GROUPED),
    "conditional_mnlogit": ("k ~ 0 + x", GROUPED),
}
HANDED_THROUGH = sorted(set(smf.__all__) - set(smc.__all__))
every_model = pytest.mark.parametrize("name", MODELS)
handed_through = pytest.mark.parametrize("name", HANDED_THROUGH)


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    n = 160
    g, z = np.arange(n) // 4, rng.normal(size=n)
    x = z + rng.normal(size=n)
    return pd.DataFrame({"g": g, "t": np.arange(n) % 4, "x": x, "z": z}).assign(
        y=x + rng.normal(size=n) + rng.normal(size=n)[g],
        b=1 * (x + 2 * rng.normal(size=n) > 0),
        k=rng.integers(0, 3, n),
        count=rng.negative_binomial(2, 0.4, n),
        w=rng.uniform(1, 3, n),
    )


def build(name, rows, module=smc, formula=None, smoothed=None, **more):
    usual, options = MODELS[name]
    if name == "glmgam":
        column = (rows if smoothed is None else smoothed)[["z"]]
        options = {"smoother": BSplines(column, df=[4], degree=[3]), "alpha": 1.0}
    return getattr(module, name)(formula or usual, data=rows, **options, **more)


def fitted(model, **more):
    if type(model).__name__ == "ConditionalMNLogit":  # It would start from random values.
        more["start_params"] = np.zeros(2)
    return model.fit(**more)


def numbers(res):
    return np.concatenate([np.ravel(res.params), np.ravel(res.bse)])


def test_the_walk_covers_every_exported_name():
    not_models = {"cluster_ate", "paired_ate", "compare_models", "compare_se"}
    functions = {name for name in [*smc.__all__, *smf.__all__] if name.islower()}
    assert functions - not_models - {"get_robustcov_results"} == set(MODELS)


@every_model
def test_no_argument_is_dropped_in_silence(rows, name):
    plain = numbers(fitted(build(name, rows)))
    per_row = ("weights", "freq_weights", "var_weights", "offset", "exposure")
    cluster = {"cov_type": "cluster", "cov_kwds": {"groups": rows.t}}
    requests = [
        *((key, {key: rows.w / 3}, {}) for key in per_row),
        ("cluster", {"cluster": "t"}, {}),
        ("cov_type", cluster, {}),
        ("absorb", {"absorb": "t"}, {}),
        ("cov_type", {}, cluster),
        ("cov_type", {}, {"cov_type": "HC1"}),
        ("cov_kwds", {}, {"cov_kwds": {"groups": rows.t}}),
        ("cluster", {}, {"cluster": rows.t}),
    ]
    for word, to_model, to_fit in requests:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                changed = not np.array_equal(
                    numbers(fitted(build(name, rows, **to_model), **to_fit)), plain
                )
                said = [str(each.message) for each in caught]
            except (TypeError, ValueError) as error:
                changed, said = False, [str(error)]
        assert changed or any(word in each for each in said), (word, said)


@every_model
def test_an_unknown_option_of_the_covariance_is_refused(rows, name):
    with pytest.raises((TypeError, ValueError), match=r"colour|cov_type"):
        build(name, rows).fit(cov_type="cluster", cov_kwds={"groups": "g", "colour": "red"})


@every_model
def test_subset_is_used(rows, name):
    chosen = rows.g >= 8
    res = fitted(build(name, rows, subset=chosen, smoothed=rows[chosen]))
    assert_allclose(numbers(res), numbers(fitted(build(name, rows[chosen]))))


ABSORBING = {"ols", "wls", "iv2sls", "glm", "logit", "probit", "poisson"}


@pytest.mark.parametrize("name", sorted(set(MODELS) - ABSORBING))
def test_a_bar_is_refused_with_the_formula_to_write(rows, name):
    with pytest.raises(ValueError, match=r"x \+ C\(t\) \+ C\(g\):C\(k\)'"):
        build(name, rows, formula=f"{MODELS[name][0]} | t + g^k")


@handed_through
def test_statsmodels_numbers_are_kept_and_saved(rows, name):
    res, expected = (fitted(build(name, rows, module)) for module in (smc, smf))
    assert isinstance(res.model, type(expected.model))
    assert type(res) is type(expected)
    assert np.array_equal(numbers(res), numbers(expected), equal_nan=True)
    assert type(res.model).__name__ == type(expected.model).__name__
    assert_allclose(numbers(pickle.loads(pickle.dumps(res))), numbers(res))


@handed_through
def test_formulas_see_the_callers_variables(rows, name, engine):
    formula, options = MODELS[name]
    if name == "glmgam":
        options = {"smoother": BSplines(rows[["z"]], df=[4], degree=[3])}
    doubled = 2  # noqa: F841
    model = getattr(smc, name)(formula.replace("x", "I(doubled * x)"), data=rows, **options)
    assert np.isclose(model.exog, 2 * rows.x[0]).any()


@pytest.mark.parametrize("name", ["gls", "glsar", "mnlogit", "phreg"])
@pytest.mark.parametrize("groups", ["label", "series", "array"])
def test_groups_lose_the_dropped_rows(rows, name, groups):
    rows = rows.assign(label="g" + rows.g.astype(str), x=rows.x.mask(rows.index % 7 == 0))
    chosen = rows.g >= 3
    used = rows[chosen].dropna()
    given = {"label": "label", "series": rows.label, "array": rows.label.to_numpy()}[groups]

    def clustered(model, groups):
        if name == "phreg":
            return model.fit(groups=groups)
        return model.fit(cov_type="cluster", cov_kwds={"groups": groups})

    stock_groups = used.g.to_numpy()[1:] if name == "glsar" else used.g.to_numpy()
    expected = clustered(build(name, used, smf), stock_groups)
    assert_allclose(clustered(build(name, rows, subset=chosen), given).bse, expected.bse)
    assert_allclose(clustered(build(name, used), stock_groups).bse, expected.bse)


@pytest.mark.parametrize("name", [each for each in MODELS if "gee" in each or "cond" in each])
def test_a_models_own_groups_lose_the_dropped_rows(rows, name):
    rows = rows.assign(x=rows.x.mask(rows.index % 7 == 0))
    expected = fitted(build(name, rows.dropna(), smf))
    assert_allclose(numbers(fitted(build(name, rows))), numbers(expected))


def test_arguments_keep_their_positions_and_may_name_columns(rows):
    chosen = rows.g >= 8
    res = smc.gee("y ~ x", rows.g, rows, chosen, weights="w").fit()
    used = rows[chosen]
    assert_allclose(numbers(res), numbers(smf.gee("y ~ x", "g", used, weights=used.w).fit()))
    assert_allclose(*(each.quantreg("y ~ x", rows).fit(0.8, "iid").bse for each in (smc, smf)))


def test_statsmodels_own_refits_still_work(rows):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": rows.g.to_numpy()[1:]}}
    for refit in (
        lambda module: module.glsar("y ~ x", rows).iterative_fit(**options).bse,
        lambda module: linear_reset(module.gls("y ~ x", rows).fit(), use_f=True).fvalue,
        lambda module: module.mnlogit("k ~ x", rows).fit().llnull,
        lambda module: module.mnlogit("k ~ x", rows).fit_regularized(alpha=0.1).params,
        lambda module: module.gls("y ~ x", rows).fit_regularized(alpha=0.1, maxiter=9).params,
        lambda module: module.phreg("w ~ x", rows).fit_regularized(alpha=0.01, L1_wt=0.5).params,
        lambda module: module.gee("y ~ x", "g", rows).fit().predict(rows[:3]),
        lambda module: module.mixedlm("y ~ x", rows, groups="g").fit().predict(rows[:3]),
    ):
        assert_allclose(refit(smc), refit(smf))


@pytest.mark.parametrize(
    ("name", "to_model", "to_fit", "message"),
    [
        ("quantreg", {}, {"cov_type": "cluster"}, "resamples of whole clusters"),
        ("quantreg", {}, {"tau": 0.9}, r"fit\(q="),
        ("quantreg", {}, {"maxiter": 5}, "Did you mean 'max_iter'"),
        ("conditional_logit", {}, {"cov_type": "cluster"}, "no clustered standard errors"),
        ("phreg", {}, {"cov_type": "cluster"}, r"fit\(groups="),
        ("gee", {}, {"cov_type": "cluster"}, "clustered by the model's groups"),
        ("mnlogit", {}, {"cov_type": "HC3"}, "does not compute cov_type='HC3'"),
        ("gls", {}, {"cov_type": "ccv"}, "does not compute cov_type='ccv'"),
        ("gls", {}, {"cov_type": "cluster"}, "needs groups"),
        ("glmgam", {"var_weights": np.arange(1.0, 161)}, {}, "method='newton'"),
        ("ordinal_gee", {"constraint": (np.eye(3)[:1], [0])}, {}, "ignore constraint="),
        ("mixedlm", {"formula": "y ~ x + (1 | g)"}, {}, "re_formula"),
        ("ols", {"offset": np.ones(160)}, {}, r"I\(y - offset\)"),
        ("wls", {"freq_weights": np.ones(160)}, {}, "weights= of wls"),
        ("ols", {}, {"weights": np.ones(160)}, "weights= of wls"),
        ("wls", {}, {"scale": 2.0}, "fixed scale"),
        ("ols", {}, {"robust": True}, "cov_type='HC1'"),
    ],
)
def test_a_refusal_says_what_to_write(rows, name, to_model, to_fit, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build(name, rows, **to_model).fit(**to_fit)


@pytest.mark.parametrize("name", ["ols", "wls", "gls"])
def test_least_squares_accepts_harmless_keywords_but_no_penalised_covariance(rows, name):
    model = build(name, rows)
    assert_allclose(model.fit(disp=0, maxiter=5).bse, model.fit().bse)
    with pytest.raises(TypeError, match="cov_type"):
        model.fit_regularized(L1_wt=0, cov_type="HC1")


def test_least_squares_warns_of_what_it_ignores(rows):
    with pytest.warns(smc.InputWarning, match="ignores colour="):
        smc.ols("y ~ x", rows).fit(colour="red")
    with pytest.warns(ValueWarning) as caught:
        smc.ols("y ~ x", rows, weights="w")
    assert any("call wls" in str(each.message) for each in caught)
    options = {"groups": "g", "time": "t", "maxlags": 1}
    smc.ols("y ~ x", rows).fit(cov_type="hac-panel", cov_kwds=options)
    for unsorted in (rows[::-1], pd.concat([rows[rows.t < 2], rows[rows.t >= 2]])):
        with pytest.warns(smc.InputWarning, match="ignores time"):
            smc.ols("y ~ x", unsorted).fit(cov_type="hac-panel", cov_kwds=options)


def test_the_other_functions_refuse_what_they_do_not_take(rows):
    frame = pytest.importorskip("dask.dataframe").from_pandas(rows, npartitions=2)
    res = smc.ols("y ~ x", rows).fit()
    for call in (
        lambda **more: smc.cluster_ate("y ~ b", rows, groups="g", estimand="equal", **more),
        lambda **more: smc.paired_ate("y ~ b", rows, pairs="g", units="t", **more),
        lambda **more: smc.get_robustcov_results(res, "cluster", groups="g", **more),
        lambda **more: smc.get_robustcov_results(res, "HC1", **more),
        lambda **more: smc.compare_se(res, groups="g", **more),
        lambda **more: smc.OLS(rows.y, rows.x).fit(**more),
        lambda **more: smc.WLS(rows.y, rows.x).fit(**more),
        lambda **more: distributed.ols("y ~ x", frame, **more),
        lambda **more: distributed.wls("y ~ x", frame).fit(**more),
    ):
        with pytest.raises((TypeError, ValueError), match="weights"):
            call(weights="w")


def test_importing_loads_none_of_the_other_models():
    code = "import sys, statsmodels_ccv; sys.exit('statsmodels.formula.api' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_quantile_regression_refuses_the_sandwich_of_least_squares(data):
    res = smc.quantreg("y ~ x", data).fit()
    for each in (res, pickle.loads(pickle.dumps(res))):
        with pytest.raises(TypeError, match="resamples of whole clusters"):
            each.get_robustcov_results("cluster", groups=data.g)


@pytest.mark.parametrize("name", ["gls", "glsar", "mnlogit"])
def test_a_factor_that_statsmodels_lacks_is_refused(data, name):
    options = {"groups": "g", "use_correction": "clusters"}
    with pytest.raises(ValueError, match="has no use_correction='clusters'"):
        getattr(smc, name)("w ~ x", data).fit(cov_type="cluster", cov_kwds=options)


@pytest.mark.parametrize(
    ("cov_type", "options"), [("HAC", {}), ("hac-panel", {"groups": "g"})], ids=["HAC", "panel"]
)
def test_the_factor_of_clusters_alone_is_refused_for_lags(rows, cov_type, options):
    options = {"maxlags": 1, "use_correction": "clusters", **options}
    with pytest.raises(ValueError, match="no use_correction='clusters'"):
        smc.ols("y ~ x", rows).fit(cov_type=cov_type, cov_kwds=options)
