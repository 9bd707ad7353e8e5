"""Refits of absorbed effects that are too many to be columns equal those that make columns."""

import pickle
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv._estimators.many_effects import powers, residuals, wild
from statsmodels_ccv._sums.fixed_effects import effects, inverse
from statsmodels_ccv._sums.regression import downdate
from statsmodels_ccv._thresholds import methods, resources

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_ccv.FewClustersWarning")

TYPES = ["cluster-crv2", "cluster-hansen", "cluster-crv3"]
FORMULA = "y ~ x + w"


def careers(n_workers=120, n_firms=24, n_years=5, n_regions=8, seed=0):
    """Workers who move between firms, in two labour markets that no worker connects."""
    rng = np.random.default_rng(seed)
    worker = np.repeat(np.arange(n_workers), n_years)
    n, half = len(worker), n_firms // 2
    spell = np.cumsum((rng.random(n) < 0.3) | (np.arange(n) % n_years == 0))
    firm = rng.integers(half, size=n + 1)[spell] + half * (worker % 2)
    data = pd.DataFrame({"worker": worker, "firm": firm, "year": np.arange(n) % n_years})
    data["region"] = firm * n_regions // n_firms
    data["z"], data["z2"], data["w"], data["age"], noise = rng.standard_normal((5, n))
    data["x"] = data.z + data.z2 + noise + rng.standard_normal(n_firms)[firm]
    data["y"] = 0.1 * data.x + noise + rng.standard_normal(n) * (1 + firm % 3)
    data["count"] = 1 + rng.poisson(np.exp(1 + 0.2 * data.x))
    data["weight"] = rng.lognormal(size=n)
    return data.sample(frac=0.9, random_state=0).reset_index(drop=True)


@pytest.fixture(scope="module")
def data():
    return careers()


@contextmanager
def without_columns(way="stacked"):
    """Allow no effects as columns, and choose among the ways to do without them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(effects.Effects, "fit_as_columns", lambda self, kept: not self.others(kept))
        if way == "touched":
            patch.setattr(residuals, "FEW_INVERTED_LEVELS", -1)
            patch.setattr(powers, "MAX_STACKED_FLOATS", 2000)
            patch.setattr(downdate, "MAX_BATCH_GRAMS", 400)
        if way == "iterated":
            patch.setattr(powers, "LARGEST_DECOMPOSED_CLUSTER", 0)
            patch.setattr(wild, "LEVELS_WORTH_A_SOLVE", 0)
        if way == "by replicate":
            patch.setattr(wild, "MAX_PROJECTED_CLUSTERS", 0)
            patch.setattr(wild, "MAX_STACKED_FLOATS", 5000)
        yield


def figures(res, cov_type, groups, **options):
    """The covariance, the p-values and a joint test of x and w, which need every kind of df."""
    res = res.get_robustcov_results(cov_type, groups=groups, **options)
    positions = [res.model.exog_names.index(name) for name in ("x", "w")]
    joint = res.f_test("x = 0, w = 0")
    covariance = np.asarray(res.cov_params())[np.ix_(positions, positions)]
    pvalues = np.asarray(res.pvalues)[positions]
    return np.hstack([np.ravel(covariance), pvalues, joint.fvalue, joint.df_denom])


def assert_same(compute, way="stacked"):
    expected = compute()
    assert np.isfinite(expected).all()
    with without_columns(way):
        assert_allclose(compute(), expected, rtol=1e-7)


@pytest.mark.parametrize("cov_type", TYPES)
@pytest.mark.parametrize(
    ("weighted", "way"), [(False, "stacked"), (True, "touched"), (True, "iterated")]
)
def test_types_equal_those_of_a_fit_with_dummies(data, cov_type, weighted, way):
    model, weights = (smc.wls, {"weights": data.weight}) if weighted else (smc.ols, {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The dummies are collinear, and lost with their region.
        dummies = model(f"{FORMULA} + C(worker) + C(firm)", data, **weights).fit()
        expected = figures(dummies, cov_type, "region")
    with without_columns(way):
        res = model(f"{FORMULA} | worker + firm", data, **weights).fit()
        assert_allclose(figures(res, cov_type, "region"), expected, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("cov_type", TYPES)
@pytest.mark.parametrize(
    ("absorb", "groups", "way"),
    [
        ("worker[age]", "firm", "stacked"),
        ("worker[age]", "region", "iterated"),
        ("worker + firm + year", "firm", "touched"),
        ("worker + firm", "worker", "touched"),
        ("worker[age] + firm[age] + year", "region", "iterated"),
    ],
)
def test_other_effects_and_clusters(data, cov_type, absorb, groups, way):
    model = smc.wls(f"{FORMULA} | {absorb}", data, weights=data.weight)
    assert_same(lambda: figures(model.fit(), cov_type, groups), way)


@pytest.mark.parametrize("way", ["stacked", "iterated"])
@pytest.mark.parametrize("cov_type", TYPES)
def test_a_regressor_that_one_cluster_identifies(data, cov_type, way):
    model = smc.ols(f"{FORMULA} + I(age * (region == 3)) | worker + firm", data)

    def compute():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            res = model.fit(cov_type=cov_type, cov_kwds={"groups": "region"})
        return np.nan_to_num([*res.bse, *res.pvalues, len(caught)])

    assert_same(compute, way)


@pytest.mark.parametrize("cov_type", TYPES)
def test_firms_that_are_linked_only_in_a_long_chain(cov_type):
    data = careers(n_workers=600, n_years=3)
    data["firm"] = data.worker // 3 + (data.year == 2) * (data.worker % 3 > 0)
    data["part"] = data.worker // 2 % 4
    model = smc.ols(f"{FORMULA} | worker + firm", data)
    assert_same(lambda: figures(model.fit(), cov_type, "part"))


@pytest.mark.parametrize(
    ("groups", "options"),
    [(["worker", "year"], {}), (["worker", "year"], {"blocks": 3}), (["worker", "firm"], {})],
)
def test_two_way_jackknife(data, groups, options):
    model = smc.ols(f"{FORMULA} | worker + firm + year", data)
    assert_same(lambda: figures(model.fit(), "twoway-jk", groups, **options), "touched")


@pytest.mark.parametrize("cov_type", ["cluster-crv2", "cluster-crv3"])
def test_poisson(data, cov_type, monkeypatch):
    monkeypatch.setattr(methods, "MOST_DENSE_EFFECTS", 0)
    model = smc.poisson("count ~ x + w | worker + firm", data)
    assert_same(lambda: figures(model.fit(disp=0), cov_type, "region"))


@pytest.mark.parametrize("way", ["stacked", "iterated", "by replicate"])
@pytest.mark.parametrize("groups", ["region", ["firm", "worker"]])
def test_wild_tests(data, groups, way):
    model = smc.wls(f"{FORMULA} | worker + firm", data, weights=data.weight)

    def compute():
        res, options = model.fit(), {"groups": groups, "n_boot": 199, "rng": 0, "weights": "webb"}
        one, joint = res.wild_test("x = 0.1", **options), res.wild_test("x = 0, w = 0", **options)
        return [one.statistic, one.pvalue, *np.ravel(one.conf_int()), joint.statistic, joint.pvalue]

    assert_same(compute, way)


@pytest.mark.parametrize("way", ["stacked", "by replicate"])
def test_instruments(data, way):
    model = smc.iv2sls("y ~ w | worker + firm | x ~ z + z2", data)

    def compute():
        res = model.fit()
        test = res.anderson_rubin_test(groups="firm", n_boot=199, rng=0)
        return [test.pvalue, *np.ravel(test.conf_int()), *figures(res, "cluster-crv3", "firm")]

    assert_same(compute, way)


@pytest.mark.parametrize("cov_type", ["cluster-crv2", "cluster-hansen"])
def test_saved_results_keep_their_degrees_of_freedom(data, cov_type):
    with without_columns():
        res = smc.ols(f"{FORMULA} | worker + firm", data).fit(
            cov_type=cov_type, cov_kwds={"groups": "region"}
        )
    opened = pickle.loads(pickle.dumps(res))
    assert_allclose(opened.t_test("x = w").pvalue, res.t_test("x = w").pvalue)


def test_weighted_crv2_refuses_what_rounding_would_spoil():
    data = careers(n_workers=900, n_years=4)
    data["firm"] = data.worker // 3 + (data.year >= 2) * (data.worker % 3 > 0)
    data["part"] = data.firm // 8
    res = smc.wls(f"{FORMULA} | worker + firm", data, weights=data.weight**3).fit()
    with without_columns(), pytest.raises(ValueError, match=r"accurately.*'whitened'"):
        res.get_robustcov_results("cluster-crv2", groups="part")


def test_beyond_the_real_limit_the_jackknife_equals_refits():
    data = careers(n_workers=2100, n_years=4)
    model = f"{FORMULA} | worker + firm"
    res = smc.ols(model, data).fit(cov_type="cluster-hansen", cov_kwds={"groups": "region"})
    refits = [smc.ols(model, data[data.region != g]).fit().params for g in range(8)]
    changes = np.array(refits) - res.params.to_numpy()
    assert_allclose(res.cov_params(), changes.T @ changes, rtol=1e-7)


def test_diagnose_advises_the_correction_but_no_test_that_cannot_run(data):
    treated = data.assign(d=data.region % 2 * (data.year > 2) * 1.0)
    model = smc.ols("y ~ d | worker + firm", treated)
    expected = model.fit().diagnose(groups="region")
    assert "permutation_test" in str(expected)
    with without_columns():
        report = model.fit().diagnose(groups="region")
        with pytest.raises(ValueError, match=r"too many.*wild_test"):
            model.fit().permutation_test("d", groups="region", rng=0)
    assert "permutation_test" not in str(report)
    assert report.recommendation == expected.recommendation.replace(
        " If treatment was randomised, res.permutation_test() is exact.", ""
    )


def test_beyond_the_limit_of_the_inverse(data, monkeypatch):
    for module in (inverse, wild, resources):
        monkeypatch.setattr(module, "MAX_INVERTED_LEVELS", 10)
    res = smc.ols(f"{FORMULA} | worker + firm", data).fit()
    options = {"groups": "region", "weights": "webb", "n_boot": 199, "rng": 0}
    assert_same(lambda: res.wild_test("x", **options).conf_int())
    with without_columns("by replicate"):
        for cov_type in TYPES:
            with pytest.raises(ValueError, match="24 levels of firm are too many"):
                res.get_robustcov_results(cov_type, groups="region")
        with pytest.raises(ValueError, match=r"too many.*pass groups of at most"):
            res.wild_test("x", **options)
        report = res.diagnose(groups="region")
    assert "no better type can be computed" in report.flags["may not cover"]


def test_reports_do_not_start_slow_refits_unasked(data, monkeypatch):
    monkeypatch.setattr(resources, "UNASKED_INVERTED_LEVELS", 10)
    res = smc.ols(f"{FORMULA} | worker + firm", data).fit()
    with without_columns(), monkeypatch.context() as patch:
        patch.delattr(inverse.EffectsInverse, "of")
        one_way = res.diagnose(groups="region")
        two_way = res.diagnose(groups=["region", "worker"])
        table = res.compare_se(groups="region")
    assert "Ask for cov_type='cluster-" in one_way.flags["may not cover"]
    assert "Ask for cov_type='twoway-jk'" in two_way.flags["may not cover"]
    assert one_way.clusters["leave_one_out"].isna().all()
    assert "Name the type" in " ".join(str(table).split())
