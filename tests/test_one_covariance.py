"""Every figure of a result comes from one covariance, whichever way it is asked for."""

import pickle
import re
import warnings
from contextlib import contextmanager

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_ccv as smc
from statsmodels_ccv import distributed
from statsmodels_ccv._estimators import COV_TYPES

from .families import LIKELIHOODS, PAIRS, fitted, types_of, with_outcomes
from .support import (
    ALL_DEPENDENT,
    CLUSTERED,
    OWN_DF,
    allow_few,
    allow_repair,
    fit,
    options_for,
    simulate,
)

pytestmark = pytest.mark.filterwarnings("ignore:using default log-link")


@pytest.fixture(scope="module")
def data():
    return with_outcomes(simulate())


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    g = np.repeat(range(60), rng.integers(4, 9, 60))
    frame = pd.DataFrame({"g": g, "s": g // 20, "pair": g // 2, "w": g % 2})
    frame["x"] = rng.normal(size=len(g))
    return frame.assign(y=2.5 * frame.s + rng.normal(size=60)[g] + rng.normal(size=len(g)))


def bare(res):
    return getattr(res, "_results", res)


def flat(report):
    return " ".join(str(report).split())


@contextmanager
def warns_if(expected):
    if expected:
        with pytest.warns(smc.CovarianceWarning, match="NaN"):
            yield
    else:
        yield


def assert_coefficient_agrees(res, name, label):
    """Every route gives the figures of ``t_test``, and NaN if that does."""
    names = list(res.model.data.param_names)
    j = names.index(name)
    row = np.eye(len(names))[[j]]
    test = res.t_test(row)
    error, pvalue, interval = test.sd.item(), float(test.pvalue), test.conf_int()[0]
    assert_allclose([res.bse[j], res.tvalues[j]], [error, res.params[j] / error])
    assert_allclose([res.pvalues[j], res.t_test(row, res.cov_params()).pvalue], pvalue, 1e-7)
    assert_allclose(res.conf_int()[j], interval)

    named = None if label != res.cov_type else [label]
    tables = [res.compare_se(named, use_t=res.use_t), smc.compare_models([res])]
    for table in tables:
        found = table.to_frame().set_index(["term", "type"]).loc[name, label]
        figures = found[["std_error", "p_value", "conf_low", "conf_high"]].tolist()
        assert_allclose(figures, [error, pvalue, *interval], 1e-7)

    summary = res.summary()
    printed = summary.tables[1].data
    assert printed[0][3] == ("t" if res.use_t else "z")
    assert printed[j + 1][4].strip() == f"{pvalue:.3f}"
    if "beside" in res._kept:
        assert_allclose(res._kept["beside"][0][label][j], error)
    if res.bootstrap is not None:
        drawn = [res.bootstrap.pvalues()[name], *res.bootstrap.conf_int().loc[name]]
        assert (np.isnan(drawn) == np.isnan(error)).all()
    assert_contrast_agrees(res, row)
    return summary


def assert_contrast_agrees(res, row):
    """Joint tests and predictions give the figures of ``t_test``."""
    test = res.t_test(row)
    error, withheld = test.sd.item(), np.isnan(test.sd).all()
    with warns_if(withheld):
        found = [res.wald_test(row, each, scalar=True).pvalue for each in (None, res.cov_params())]
        if res.use_t:
            found.append(res.f_test(row).pvalue)
    assert_allclose(np.array(found, dtype=float), float(test.pvalue), 1e-7)

    if hasattr(res, "get_margeff"):
        new = {"exog": row[:, : res.model.exog.shape[1]], "transform": False}
        with warns_if(withheld):
            linear = res.get_prediction(**new, which="linear")
            mean = res.get_prediction(**new)
        assert_allclose(linear.conf_int(), test.conf_int())
        assert np.isnan([mean.se.item(), *mean.conf_int()[0]]).tolist() == [withheld] * 3
        width = np.ptp(mean.conf_int(method="delta")) / mean.se
        assert_allclose(width, np.ptp(test.conf_int()) / error)
    elif hasattr(res, "ssr") and hasattr(res.model, "_absorption") and not res.model._absorption:
        with warns_if(withheld):
            predicted = res.get_prediction(row, transform=False)
        assert_allclose(predicted.se, error)
        if not (res.use_t and res._predicts_with_residual_df()):
            assert_allclose(predicted.conf_int(), test.conf_int())


def assert_margins_agree(res):
    """A marginal effect is tested as the contrast that is its Jacobian."""
    margins = res.get_margeff(at="zero")
    k, step = res.model.exog.shape[1], 1e-6

    def effects(params):
        return res.model._derivative_exog(params, np.eye(k)[:1], "dydx")[0, 1:k]

    steps = step * np.eye(len(res.params))
    jacobian = np.transpose([effects(res.params + h) - effects(res.params - h) for h in steps])
    test = res.t_test((jacobian / (2 * step), jacobian / (2 * step) @ res.params - margins.margeff))
    assert_allclose(margins.margeff_se, test.sd, 1e-6)
    assert_allclose(np.diag(margins.margeff_cov), margins.margeff_se**2)
    assert_allclose(margins.pvalues, test.pvalue, 1e-4, 1e-12)
    assert_allclose(np.ptp(margins.conf_int(), axis=1), np.ptp(test.conf_int(), axis=1), 1e-6)
    averaged = res.get_prediction(which="mean", average=True)
    width = np.ptp(test.conf_int()[0]) / test.sd[0]
    if res.cov_type in OWN_DF:  # The average is a contrast with degrees of freedom of its own.
        slopes = [
            np.mean(res.model.predict(res.params + h) - res.model.predict(res.params - h))
            for h in steps
        ]
        own = res.t_test(np.array(slopes) / (2 * step))
        width = np.ptp(own.conf_int()) / own.sd.item()
    assert_allclose(np.ptp(averaged.conf_int()) / averaged.se, width)


def assert_all_agree(res, label):
    res = bare(res)
    summary = assert_coefficient_agrees(res, "x", label)
    names = np.array(res.model.data.param_names)
    assert_contrast_agrees(res, np.array([0.5 * (names == "w") - 0.25 * (names == "x")]))
    if hasattr(res, "get_margeff"):
        assert_margins_agree(res)
    if hasattr(res, "f_pvalue") and hasattr(res, "ssr"):
        joint = res.f_test("w = 0, x = 0")
        assert_allclose([res.f_pvalue, res.fvalue], [joint.pvalue, joint.fvalue])
    return summary


def slow_unless_distinct(family, cov_type):
    """By default, every type meets four families, and every family two types."""
    distinct = family in ("ols", "absorbed ols", "iv2sls", "logit")
    marks = () if distinct or cov_type in ("cluster", "menzel") else pytest.mark.slow
    return pytest.param(family, cov_type, marks=marks)


@allow_repair
@pytest.mark.parametrize(("family", "cov_type"), [slow_unless_distinct(*pair) for pair in PAIRS])
def test_every_figure_agrees(data, family, cov_type):
    res = bare(fitted(family, data, cov_type))
    assert res.use_t == (
        not COV_TYPES[cov_type].stock
        or "iv2sls" in family
        or ("ols" not in family and cov_type != "cluster")
    )
    summary = assert_all_agree(res, cov_type)

    test = res.t_test("x = 0", use_t=True)
    if cov_type == "conley":
        df = res.df_resid_inference
        assert_allclose(test.pvalue, 2 * stats.t.sf(abs(test.tvalue.item()), df))
        assert re.search(f"t with {df} degrees.*worth {df + 1} independent regions", flat(summary))
        return
    df = r"[\d.]+ to [\d.]+" if cov_type in OWN_DF else np.min(res.n_groups) - 1
    if cov_type not in OWN_DF:
        assert_allclose(test.pvalue, 2 * stats.t.sf(abs(test.tvalue.item()), df))
    clusters = "pairs of 15 units of g and h" if cov_type == "dyadic" else "15 clusters of g"
    assert re.search(f"{cov_type}.*{clusters}.*t with {df} degrees of freedom", flat(summary))
    beside = [each for each in summary.tables if each.title == "Standard errors"]
    assert len(beside) == (cov_type != "cluster")


@allow_repair
@pytest.mark.parametrize(
    ("family", "cov_type"),
    [("ols", name) for name in ("cluster", "cluster-crv2", "cluster-hansen", "twoway-jk")]
    + [(family, name) for family in ("logit", "iv2sls") for name in ("cluster", "twoway-jk")],
)
def test_they_agree_under_the_other_distribution(data, family, cov_type):
    use_t = cov_type == "cluster" and family != "iv2sls"
    res = fitted(family, data, cov_type, use_t=use_t)
    assert res.use_t == use_t
    assert_all_agree(res, cov_type)
    assert re.search(f"{cov_type}.*15 .*t with [\\d. to]+ degrees", flat(res.summary2()))
    assert_allclose(res.wald_test_terms(scalar=True).table.loc["x", "pvalue"], res.pvalues["x"])
    if family in LIKELIHOODS:
        assert ("P>|t|" in str(res.get_margeff().summary())) == use_t


@allow_repair
@pytest.mark.parametrize("cov_type", CLUSTERED)
def test_they_agree_on_dask(data, cov_type):
    model = distributed.ols("y ~ w + x", dd.from_pandas(data, 1))
    assert_all_agree(model.fit(cov_type=cov_type, cov_kwds=options_for(cov_type)), cov_type)


# Scaling


@allow_repair
@pytest.mark.parametrize("cov_type", types_of("logit"))
def test_a_scaling_factor_scales_everything(data, cov_type):
    plain, res = (
        bare(fitted("logit", data, cov_type, **more)) for more in ({}, {"scaling_factor": 4})
    )
    label = f"{cov_type} scaled by 4"
    assert "multiplied by 4" in flat(assert_all_agree(res, label))
    assert_allclose(res.t_test("w = x").sd, 2 * plain.t_test("w = x").sd)
    assert_allclose(res.f_test("w = 0, x = 0").fvalue, plain.f_test("w = 0, x = 0").fvalue / 4)
    assert_allclose(res.get_margeff().margeff_se, 2 * plain.get_margeff().margeff_se)
    for heading, values in plain._covariance.components.items():
        factor = 1 if "shrinkage" in heading else 4
        assert_allclose(res._covariance.components[heading], factor * values)
    if res.bootstrap is not None:
        for method in ("basic", "symmetric"):
            widths = [np.ptp(each.bootstrap.conf_int(0.2, method), axis=1) for each in (res, plain)]
            assert_allclose(widths[0], 2 * widths[1])

    # The type's name still means the unscaled figures.
    again = res.get_robustcov_results(cov_type, **options_for(cov_type))
    tables = res.compare_se([cov_type]), smc.compare_models([res], cov_type, order="Intercept")
    for errors in (again.bse, *(table.bse for table in tables)):
        assert_allclose(np.ravel(errors), plain.bse)
    assert all(repr(label) in flat(table) for table in tables)
    assert_allclose(pickle.loads(pickle.dumps(res)).t_test("w = x").sd, res.t_test("w = x").sd)


@pytest.mark.parametrize("module", [smc, smf])
@pytest.mark.parametrize(("cov_type", "options"), [("HC0", {}), ("HAC", {"maxlags": 1})])
def test_statsmodels_own_types_say_that_they_are_scaled(data, module, cov_type, options):
    res = module.poisson("count ~ x", data).fit(
        disp=0, cov_type=cov_type, cov_kwds={**options, "scaling_factor": 4}
    )
    label = f"{cov_type} scaled by 4"
    assert_allclose(smc.compare_models([res]).bse.loc["x", label], res.bse["x"])
    assert_allclose(smc.compare_se(res, cov_type).bse[cov_type], res.bse / 2)


@pytest.mark.parametrize("factor", [0, -1, np.nan, "4"])
def test_a_scaling_factor_must_be_positive(data, factor):
    with pytest.raises(ValueError, match="scaling_factor"):
        fitted("logit", data, "cluster", scaling_factor=factor)


# Withheld figures


@allow_few
@pytest.mark.parametrize("cov_type", ["cluster-crv3", "twoway-jk"])
@pytest.mark.parametrize("family", ["ols", "glm", "logit", "negativebinomial"])
def test_what_one_cluster_identifies_is_withheld_everywhere(data, family, cov_type):
    with pytest.warns(smc.CovarianceWarning, match="NaN in part"):
        res = bare(fitted(family, data.assign(w=1.0 * (data.g == 1)), cov_type))
    assert np.isnan(res.bse[:3]).tolist() == [False, True, False]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The jackknife is NaN")
        assert_coefficient_agrees(res, "w", cov_type)
        assert_coefficient_agrees(res, "x", cov_type)
    with pytest.warns(smc.CovarianceWarning, match="1 of 2 predictions.*one cluster alone"):
        predicted = res.get_prediction(pd.DataFrame({"w": [0, 1], "x": 0.5}))
    assert np.isnan(predicted.se).tolist() == [False, True]
    if family in LIKELIHOODS:
        with pytest.warns(smc.CovarianceWarning, match="1 of 2 marginal effects"):
            margins = res.get_margeff(atexog={1: 0})
        assert np.isnan(margins.pvalues).tolist() == [True, False]
        with pytest.warns(smc.CovarianceWarning, match="2 of 2 marginal effects"):
            margins.get_margeff(at="mean")
        assert np.isnan(margins.margeff_se).all()
        with pytest.warns(smc.CovarianceWarning, match="1 of 1 predictions"):
            assert np.isnan(res.get_prediction(which="mean", average=True).se)
        row = pd.DataFrame({"w": [0], "x": 0.5})
        averaged = res.get_prediction(row, which="mean", average=True)
        assert_allclose(averaged.se, predicted.se[0], 1e-5)


@allow_few
@pytest.mark.parametrize("cov_type", ["cluster", "cluster-crv2", "multiway"])
def test_a_zero_variance_is_withheld_everywhere(data, cov_type):
    data = data.assign(first=1.0 * (data.g == 0), rest=1.0 * (data.g > 0))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The clustered variance|A joint test")
        res = bare(fit(data, cov_type, "y ~ 0 + first + rest", groups="g"))
        assert np.isnan(res.bse).tolist() == [True, False]
        assert_coefficient_agrees(res, "first", cov_type)
        res = bare(fit(data, cov_type, "y ~ rest", groups="g"))
        assert_contrast_agrees(res, np.array([[1.0, 1.0]]))
        res = bare(fit(data, cov_type, "y ~ first", groups="g"))
    assert np.isfinite(res.bse).all()
    assert np.isnan(res.t_test([1, 1]).sd)  # The first cluster's mean.
    assert_contrast_agrees(res, np.array([[1.0, 1.0]]))


@allow_few
@allow_repair
def test_a_withheld_coefficient_has_no_bootstrap_test(data):
    rows = data.assign(y=data.y.where(data.w == 0, 3.0))
    res = bare(fit(rows, "pigeonhole", "y ~ 0 + w + I(1 - w)"))
    assert np.isnan(res.bse).tolist() == [True, False]
    assert_coefficient_agrees(res, "w", "pigeonhole")


@allow_repair
@pytest.mark.parametrize("family", ["ols", "glm"])
def test_a_negative_variance_is_withheld_everywhere(family):
    g, h = np.divmod(np.arange(400), 20)
    rows = pd.DataFrame({"g": g, "h": h, "x": np.random.default_rng(0).normal(size=400)})
    rows["y"] = (g + h) % 2 + rows.x / 10 + np.linspace(5, 5.01, 400)  # A chessboard.
    model = getattr(smc, family)("y ~ x", rows)
    res = bare(model.fit(cov_type="twoway", cov_kwds={"groups": ["g", "h"], "psd_fix": False}))
    assert res.cov_params()[0, 0] < 0
    assert_coefficient_agrees(res, "Intercept", "twoway")
    res = bare(model.fit(cov_type="cluster", cov_kwds={"groups": ["g", "h"]}))
    assert np.isnan(res.t_test([1, 0]).pvalue)
    assert_contrast_agrees(res, np.array([[1.0, 0.0]]))


@allow_repair
@pytest.mark.filterwarnings("ignore::statsmodels_ccv.CollinearityWarning")
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "cluster", "cluster-crv2"])
def test_an_absorbed_column_is_withheld_everywhere(data, cov_type):
    options = {"groups": "g"} if COV_TYPES[cov_type].clustered else {}
    model = smc.ols("y ~ size + x", data.assign(size=data.h**2), absorb="h")
    res = bare(model.fit(cov_type=cov_type, cov_kwds=options, use_t=True))
    assert np.isnan(res.bse).tolist() == [True, False]
    assert_coefficient_agrees(res, "size", cov_type)
    assert_allclose(res.f_pvalue, res.pvalues[1])


def two_scales(data, ratio):
    """The rows with w = 1 are on a scale ``ratio`` times the others'."""
    return data.assign(y=data.y * np.where(data.w == 1, ratio, 1), v=1 - data.w)


@allow_repair
@pytest.mark.parametrize("ratio", [1e4, 1e8, 1e12])
@pytest.mark.filterwarnings("ignore:'v' is 1 only where")
@pytest.mark.parametrize("cov_type", ALL_DEPENDENT)
def test_another_groups_scale_does_not_matter(data, cov_type, ratio):
    named = {"treatment": "w"} if COV_TYPES[cov_type].treatment else {}
    same, res = (
        bare(fit(two_scales(data, each), cov_type, "y ~ 0 + v + w", **named)) for each in (1, ratio)
    )
    tolerance = max(1e-7, 1e-14 * ratio)  # The estimates are no more precise.
    if cov_type in ("pigeonhole", "tscb", "ccv"):  # Their draws depend on the clusters' residuals.
        assert (abs(np.log(res.bse / [1, ratio] / same.bse)) < 0.5).all()
        return
    assert_allclose(res.bse / [1, ratio], same.bse, tolerance)
    assert_allclose(res.t_test([2, 0]).sd, 2 * same.bse[0], tolerance)
    assert_allclose(res.get_prediction(np.eye(2), transform=False).se, res.bse)
    assert_allclose(res.f_test(np.eye(2)).fvalue, same.f_test(np.eye(2)).fvalue, 10 * tolerance)


@pytest.mark.parametrize("how", ["absorbed", "glm", "dask"])
def test_another_groups_scale_does_not_matter_in_other_models(data, how):
    def errors(ratio):
        rows = two_scales(data, ratio).eval("cell = 2 * h + w")
        if how == "absorbed":
            model = smc.ols("y ~ x:v + x:w", rows, absorb="cell")
        elif how == "glm":
            model = smc.glm("y ~ 0 + v + w", rows)
        else:
            model = distributed.ols("y ~ 0 + v + w", dd.from_pandas(rows, 2))
        return model.fit(cov_type="cluster", cov_kwds={"groups": "g"}).bse / [1, ratio]

    assert_allclose(errors(1e8), errors(1), 1e-5)


def test_a_variance_that_rounding_has_destroyed_is_withheld_aloud(data):
    with pytest.warns(smc.CovarianceWarning, match="'Intercept' cannot be told from rounding"):
        res = fit(two_scales(data, 1e10), "cluster", "y ~ w")
    assert res.bse.isna().tolist() == [True, False]


@pytest.mark.parametrize("cov_type", ["cluster", "twoway"])
def test_a_negative_variance_is_not_hidden_by_another_groups_scale(cov_type):
    g, h = np.divmod(np.arange(800), 20)
    chessboard = (g + h) % 2 + np.linspace(5, 5.01, 800)
    y = np.where(g < 20, chessboard, 1e8 * np.random.default_rng(0).normal(size=800))
    rows = pd.DataFrame({"g": g, "h": h, "w": 1.0 * (g < 20), "y": y})
    with pytest.warns(smc.CovarianceWarning, match="negative"):
        res = fit(rows, cov_type, "y ~ 0 + w + I(1 - w)", groups=["g", "h"])
    assert not res.bse["w"] > 1e-4  # Its size, without the sign, would give 0.025.


@allow_repair
@pytest.mark.parametrize("level", [3.0, 1e6 / 7])
@pytest.mark.parametrize("family", ["ols", "poisson", "absorbed"])
def test_rows_that_are_fitted_exactly_have_no_variance(data, family, level):
    rows = data.assign(y=data["count"].where(data.w == 0, level), v=1 - data.w)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
    if family == "absorbed":
        model = smc.ols("y ~ x:v + x:w", rows.eval("cell = 2 * h + w"), absorb="cell")
    elif family == "poisson":
        model = smc.glm("y ~ 0 + v + w", rows, family=sm.families.Poisson())
    else:
        model = smc.ols("y ~ 0 + v + w", rows)
    assert model.fit(**options).bse.isna().tolist() == [False, True]


# Labels


OWN = {
    "stratified": {"strata": "s"},
    "known chances": {"assignment_probability": 0.4},
    "uncorrected cluster": {},
}


def own_fit(trial, label):
    if label == "by pair":
        return smc.paired_ate("y ~ w + x", trial, pairs="pair", units="g")
    return smc.cluster_ate("y ~ w + x", trial, groups="g", estimand="equal", **OWN[label])


@allow_repair
@pytest.mark.parametrize("label", [*OWN, "by pair"])
def test_an_experiments_covariance_has_its_own_name(trial, label):
    res = bare(own_fit(trial, label))
    assert res.cov_type == "cluster"
    assert_all_agree(res, label)
    stock = sm.WLS(res.model.endog, res.model.exog, res.model.weights).fit(
        cov_type="cluster", cov_kwds={"groups": trial["pair" if label == "by pair" else "g"]}
    )
    assert not np.allclose(res.bse, stock.bse)
    assert_allclose(res.get_robustcov_results("cluster").bse, stock.bse)
    assert_allclose(smc.compare_models([res], "cluster").bse.loc["w", "cluster"], stock.bse[1])
    before = res.compare_se().to_frame().set_index(["type", "term"])
    assert_allclose(before.loc["cluster", "std_error"], stock.bse)

    emptied = own_fit(trial, label)
    emptied.remove_data()
    after = pickle.loads(pickle.dumps(emptied)).compare_se().to_frame().set_index(["type", "term"])
    assert label in after.index
    assert_allclose(after, before.loc[after.index])


@pytest.mark.parametrize("module", [smc, smf])
def test_a_fit_without_the_factor_does_not_change_what_cluster_means(data, module):
    model = module.ols("y ~ w + x", data)
    plain, res = (
        model.fit(cov_type="cluster", cov_kwds={"groups": data.g, "use_correction": each})
        for each in (True, False)
    )
    table = smc.compare_se(res, rng=0).bse
    assert_allclose(table[["cluster", "uncorrected cluster"]].T, [plain.bse, res.bse])
    assert smc.compare_models([res]).statistics.loc["Standard errors"].item() == table.columns[-1]
    assert_allclose(smc.compare_se(res, "cluster", use_correction=False).bse["cluster"], res.bse)


@pytest.mark.parametrize("cov_type", ["twoway", "multiway"])
@pytest.mark.parametrize(
    ("correction", "prefix"),
    [
        ("none", "uncorrected"),
        ("min", "min-G"),
        ("clusters", "G/(G-1)"),
        ("min-clusters", "min-G G/(G-1)"),
    ],
)
def test_a_correction_does_not_change_what_twoway_means(data, cov_type, correction, prefix):
    plain = fit(data, cov_type, groups=["g", "h"])
    res = fit(data, cov_type, groups=["g", "h"], correction=correction)
    label = f"{prefix} {cov_type}"
    table = res.compare_se(rng=0).bse
    assert_allclose(table[[cov_type, "twoway", label]].T, [plain.bse, plain.bse, res.bse])
    assert smc.compare_models([res]).statistics.loc["Standard errors"].item() == label
    asked = plain.compare_se(cov_type, correction=correction)
    assert_allclose(asked.bse[cov_type], res.bse)
    assert label in flat(asked) + str(asked.details)


def test_a_table_says_where_the_result_follows_statsmodels(data):
    normal, with_t = fit(data, "cluster"), fit(data, "cluster", use_t=True)
    for table in (normal.compare_se("cluster"), smc.compare_models([normal], "cluster")):
        assert "own p-values are normal" in flat(table)
    assert "get_prediction uses the residual degrees" in flat(with_t.compare_se("cluster"))
    for table in (
        normal.compare_se("cluster", use_t=False),
        fit(data, "cluster-crv2").compare_se(),
    ):
        assert "as in statsmodels" not in flat(table)


def test_a_covariance_that_is_set_by_hand_is_used(data):
    res = bare(fit(data, "cluster", use_t=True))
    res.cov_params_default, res.df_resid_inference = np.eye(3), 5
    assert_allclose(res.pvalues, 2 * stats.t.sf(abs(res.params), 5))
    assert_allclose(res.t_test(np.eye(3)).pvalue, res.pvalues)


# Analysis of variance


@allow_repair
@pytest.mark.parametrize("cov_type", ALL_DEPENDENT)
def test_anova_has_the_covariances_degrees_of_freedom(data, cov_type):
    res = fit(data, cov_type, use_t=True)
    for typ in (2, 3):
        table = sm.stats.anova_lm(res, typ=typ)
        assert_allclose(table.loc[["w", "x"], "PR(>F)"], res.pvalues[1:])


@allow_repair
@pytest.mark.filterwarnings("ignore::statsmodels_ccv.CollinearityWarning")
@pytest.mark.parametrize("typ", [1, 2, 3])
@pytest.mark.parametrize("position", [0, 1, 2])
def test_anova_is_not_disturbed_by_an_absorbed_column(data, position, typ):
    terms = ["w", "x"]
    terms.insert(position, "size")
    found, expected = (
        sm.stats.anova_lm(smc.ols(formula, data.assign(size=data.h**2), absorb="h").fit(), typ=typ)
        for formula in ("y ~ " + " + ".join(terms), "y ~ w + x")
    )
    assert_allclose(found.loc[expected.index], expected)
    assert not found.loc["size", "sum_sq"] > 0


@pytest.mark.filterwarnings("ignore:The design matrix:statsmodels_ccv.CollinearityWarning")
@pytest.mark.parametrize("absorb", [None, "h"])
@pytest.mark.parametrize(
    ("terms", "redundant"),
    [("w + twice + x + wt", "twice"), ("twice + x + w + wt", "w"), ("w + x + total + wt", "total")],
)
def test_sequential_anova_gives_a_collinear_column_nothing(data, terms, redundant, absorb):
    rows = data.assign(twice=2e6 * data.w, total=data.w + data.x / 1000)
    found, expected = (
        sm.stats.anova_lm(smc.ols(formula, rows, absorb=absorb).fit())
        for formula in (f"y ~ {terms}", f"y ~ {terms} - {redundant}")
    )
    assert_allclose(found.loc[expected.index], expected, 1e-6)
    assert found.loc[redundant, "sum_sq"] == 0


def test_sequential_anova_warns_of_a_term_that_is_partly_redundant(data):
    with pytest.warns(smc.CollinearityWarning):
        res = smc.ols("y ~ C(g % 3) + C(g % 6)", data).fit()
    with pytest.warns(smc.CollinearityWarning, match=r"redundant columns of 'C\(g % 6\)'"):
        table = sm.stats.anova_lm(res)
    assert_allclose(table["sum_sq"].sum(), res.centered_tss)
