"""Dask on files, on data that change, and how often it reads them."""

import uuid
from decimal import Decimal
from functools import partial

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from scipy import special, stats

import statsmodels_ccv as smc
from statsmodels_ccv import distributed

from .support import allow_repair, assert_same_covariance, fit, options_for, simulate

HTTP = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
FUSED = ["cluster", "ccv-analytic", "tscb", "twoway"]
BY_G = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="module")
def wide():
    """Dask joins more files into a partition, the smaller the share of their columns it reads."""
    data = simulate(n=2400)
    data = data.assign(**{f"other {j}": data.x * j for j in range(8)}, g="c" + data.g.astype(str))
    data["status"] = np.where(data.x > 1, "large", np.where(data.x < -1, "small", None))
    data["count"] = (data.h % 3).where(data.index > 5)
    return data


@pytest.fixture(scope="module", params=["parquet", "csv"])
def files(request, wide, tmp_path_factory):
    folder, frame = tmp_path_factory.mktemp("files"), dd.from_pandas(wide, npartitions=12)
    if request.param == "parquet":
        frame.to_parquet(folder)
        return dd.read_parquet(folder)
    frame.to_csv(folder / "part-*.csv", index=False, float_format="%.17g")
    return dd.read_csv(folder / "part-*.csv", assume_missing=True, float_precision="round_trip")


@allow_repair
@pytest.mark.parametrize("cov_type", [*FUSED, "ccv", "cluster-crv3", "menzel"])
def test_files_give_the_fit_in_memory(files, wide, cov_type):
    res = distributed.ols("y ~ w + x", files).fit(cov_type=cov_type, cov_kwds=options_for(cov_type))
    assert_same_covariance(res, fit(wide, cov_type))


@pytest.mark.parametrize(
    "formula",
    ["I(status == 'large')", "I(status != 'large') + x", "status", "C(count)", "status.isna()"],
)
def test_missing_text_is_as_in_memory(files, wide, formula):
    ours, expected = (
        m.ols(f"y ~ {formula}", d).fit(**BY_G) for m, d in ((distributed, files), (smc, wide))
    )
    assert ours.nobs == expected.nobs
    pd.testing.assert_series_equal(ours.bse, expected.bse)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_files_on_a_local_cluster(files, wide, tmp_path):
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": HTTP,
        "local_directory": tmp_path,
    }
    with (
        dask.config.set(scheduler=None),
        LocalCluster(
            n_workers=2, processes=False, protocol="tcp", silence_logs=50, **settings
        ) as cluster,
        Client(cluster),
    ):
        table = distributed.ols("y ~ w", files).fit(**BY_G).compare_se(rng=0)
    assert_allclose(table.bse, fit(wide, "cluster", "y ~ w").compare_se(rng=0).bse)


def test_the_order_of_the_partitions_does_not_matter(wide):
    frame = dd.from_pandas(wide.sort_values("h").astype({"count": "Int64"}), 6, sort=False)
    frame["kind"] = (frame.h // 3).astype("category")
    options = {"cov_type": "tscb", "cov_kwds": options_for("tscb", treatment="w")}
    first, second = (
        distributed.ols("y ~ w + kind + C(count)", each).fit(**options).bse
        for each in (frame, frame.partitions[::-1])
    )
    pd.testing.assert_series_equal(first, second)


def test_the_model_holds_the_frame_as_it_was(data):
    frame = dd.from_pandas(data, 3)
    res = distributed.ols("y ~ w + x", frame).fit()
    frame["x"], frame["g"] = frame.x / 1000, frame.h
    assert_allclose(res.get_robustcov_results("cluster", groups="g").bse, fit(data, "cluster").bse)


class Store:
    """Three partitions of data that may change, and a count of their readings."""

    def __init__(self, data):
        self.data, self.reads, self.token = data.copy(), 0, uuid.uuid4().hex

    def __call__(self, number):
        self.reads += 1
        return self.data[300 * number : 300 * number + 300].copy()

    def __dask_tokenize__(self):
        return self.token

    def frame(self):
        return dd.from_map(self, range(3), meta=self.data[:0])

    def passes(self):
        """Since this was last asked."""
        count, self.reads = self.reads / 3, 0
        return count


@pytest.mark.parametrize("column", ["y", "x", "wt", "g", "h"])
def test_any_column_that_changes_is_noticed(data, column):
    store = Store(data)
    current, frame = store.data, store.frame()
    res = distributed.wls("y ~ w + x", frame, weights="wt", absorb="h").fit(**BY_G)
    rows = [0, int((data[column] != data[column][0]).argmax())]
    current.loc[rows, column] = current.loc[rows[::-1], column].to_numpy()
    with pytest.raises(ValueError, match="on a later pass"):
        res.get_robustcov_results("cluster-crv3")


CHANGES = {
    "y ~ rule(x)": (lambda x: 1 * (x > 0), lambda x: 1 * (x > 1.5)),
    "rule(y) ~ x": (lambda y: y, lambda y: -y),
    "y ~ w:center(rule(x))": (np.sin, lambda x: np.sin(x) + 1e-6),
    "y ~ I(rule(x) > 0)": (np.sin, np.cos),
    "y ~ C(rule(h))": (lambda h: h // 4, lambda h: h % 3),  # Each level keeps about its size.
    "y ~ w + C(rule(h))": (lambda h: h // 4, lambda h: h // 3),  # A new level.
    "y ~ w + rule(x)": (np.sin, lambda x: np.sin(x).where(x > -1)),
}


@pytest.mark.parametrize("formula", CHANGES)
def test_a_function_that_changes_its_answer_is_noticed(data, formula):
    def rule(column):
        return current(column)

    first, later = CHANGES[formula]
    current = first
    res = distributed.ols(formula, dd.from_pandas(data, 3)).fit()
    current = later
    for use in (lambda: res.get_robustcov_results("HC1"), lambda: res.compare_se(groups="g")):
        with pytest.raises(ValueError, match=r"formula.* on a later pass"):
            use()
    current = first
    expected = smf.ols(formula, data).fit(cov_type="HC1").bse
    assert_allclose(res.get_robustcov_results("HC1").bse, expected)


def test_a_change_in_the_last_digit_is_not_a_change(data):
    """Workers on different processors may round a function differently."""
    factor = [1.0]
    formula = "y ~ I(np.sin(x) * factor[0])"
    model, expected = distributed.ols(formula, dd.from_pandas(data, 3)), smc.ols(formula, data)
    factor[0] += 4e-16
    assert_allclose(model.fit(**BY_G).bse, expected.fit(**BY_G).bse)


VALUES = {
    "integers": lambda h: h % 4,
    "text": lambda h: (h % 4).map("abcd".__getitem__),
    "booleans": lambda h: h > 5,
    "categories": lambda h: (h % 4).astype(pd.CategoricalDtype([3, 1, 0, 2])),
}


def declared_as(parts, dtype):
    """A Dask DataFrame of some pandas ones, whose column ``dose`` is said to have a dtype."""
    meta = parts[0][:0].astype({"dose": dtype})
    return dd.from_map(lambda i: parts[i], range(len(parts)), meta=meta, enforce_metadata=False)


@pytest.fixture
def objects_kept():
    """Dask would otherwise turn columns of objects into text."""
    with dask.config.set({"dataframe.convert-string": False}):
        yield


@pytest.mark.parametrize("declared", [object, float, bool, "category"])
@pytest.mark.parametrize("values", VALUES)
def test_the_real_dtype_wins_over_the_metadata(data, objects_kept, values, declared):
    data["dose"] = VALUES[values](data.h)
    frame = declared_as([data[:0], data[:400], data[400:]], declared)
    ours = distributed.ols("y ~ dose * w", frame).fit(cov_type="HC1")
    pd.testing.assert_series_equal(ours.bse, smf.ols("y ~ dose * w", data).fit(cov_type="HC1").bse)


def test_decimals_and_an_empty_column_declared_as_objects_are_numbers(data, objects_kept):
    data["dose"] = data.h.map(Decimal)
    frame = declared_as([data[:100].assign(dose=None), data[100:]], object)
    expected = smf.ols("y ~ h", data[100:]).fit().params
    assert_allclose(distributed.ols("y ~ dose", frame).fit().params, expected)


def test_partitions_of_different_dtypes(data, objects_kept):
    data["dose"] = data.h % 4
    parts = [data[:400], data[400:].astype({"dose": object})]
    ours = distributed.ols("y ~ dose", declared_as(parts, object)).fit()
    pd.testing.assert_series_equal(ours.params, smf.ols("y ~ dose", pd.concat(parts)).fit().params)
    with pytest.raises(ValueError, match=r"'dose' has the dtype .* in some partitions"):
        distributed.ols("y ~ dose", declared_as(parts, float))


def test_models_in_memory_say_where_a_dask_frame_belongs(data):
    frame = dd.from_pandas(data, 3)
    names = ["ols", "wls", "glm", "logit", "probit", "poisson", "negativebinomial", "quantreg"]
    for build in [
        *(partial(getattr(smc, name), "w ~ x", frame) for name in names),
        lambda: smc.ols("y ~ x | g", frame),
        lambda: smc.poisson("w ~ x", frame, absorb="g"),
        lambda: smc.iv2sls("y ~ 1 + [x ~ w]", frame),
        lambda: smc.mixedlm("y ~ x", frame, groups="g"),
        lambda: smc.cluster_ate("y ~ w", frame, groups="g", estimand="equal"),
        lambda: smc.paired_ate("y ~ w", frame, pairs="h", units="g"),
        lambda: smc.ols("y ~ x", data, absorb=frame.g),
        lambda: smc.ols("y ~ x", data, subset=frame.g > 3),
        lambda: smc.ols("y ~ x", data).fit(cov_type="cluster", cov_kwds={"groups": frame.g}),
        lambda: smc.compare_se(smf.ols("y ~ x", frame).fit(), groups="g"),
        lambda: smc.OLS(frame.y, frame[["x"]]),
        lambda: smc.WLS(data.y, frame[["x"]].values),
    ]:
        with pytest.raises(TypeError, match=r"Dask.*compute\(\).*statsmodels_ccv.distributed"):
            build()
    res = smc.ols("y ~ x", data).fit()
    assert_allclose(res.predict(frame), res.fittedvalues)


@pytest.mark.parametrize("cov_type", FUSED)
@pytest.mark.parametrize("formula", ["y ~ w", "y ~ I(w > 0) + np.sin(x) + h + I(h > 5)"])
def test_a_fit_reads_the_data_three_times_and_a_table_twice_more(data, cov_type, formula):
    store = Store(data)
    frame, passes = store.frame(), store.passes
    named = {"treatment": "I(w > 0)"} if "I(" in formula else {}
    options = options_for(cov_type, **(named if cov_type in ("ccv-analytic", "tscb") else {}))
    res = distributed.wls(formula, frame, weights="wt").fit(cov_type=cov_type, cov_kwds=options)
    assert passes() <= 3
    more = named if cov_type != "twoway" else {}
    table = res.compare_se(rng=1, **more)
    assert passes() <= 2
    expected = smc.wls(formula, data, weights="wt").fit(cov_type=cov_type, cov_kwds=options)
    assert_allclose(table.bse, expected.compare_se(rng=1, **more).bse)


@allow_repair
@pytest.mark.parametrize(
    ("formula", "absorb", "cov_type", "treatment", "most"),
    [
        *(("y ~ w + x", "g", each, None, 4) for each in [*FUSED, "ccv", "cluster-crv2"]),
        *(("y ~ w + x", "h", each, None, 4) for each in [*FUSED, "ccv", "cluster-crv2"]),
        ("y ~ w + x", "many", "cluster", None, 4),
        ("y ~ w + x", "many", "cluster-crv2", None, 5),
        ("y ~ w + x", "many", "ccv-analytic", None, 5),
        ("y ~ w + x", ["g", "h"], "cluster", None, 7),
        ("y ~ C(arm)", None, "ccv-analytic", "arm", 5),
        ("y ~ x", None, "ccv-analytic", "x", 5),
        ("y ~ x + I(x**2)", None, "ccv-analytic", "x", 5),
        ("y ~ x", "g", "ccv-analytic", "x", 6),
        ("y ~ C(arm)", "g", "ccv-analytic", "arm", 7),
    ],
)
def test_readings_with_effects_arms_and_doses(data, formula, absorb, cov_type, treatment, most):
    rng = np.random.default_rng(0)
    data["arm"], data["many"] = rng.integers(3, size=900), rng.integers(60, size=900)
    store, named = Store(data), {"treatment": treatment} if treatment else {}
    options = {"cov_type": cov_type, "cov_kwds": options_for(cov_type, **named)}
    res = distributed.ols(formula, store.frame(), absorb=absorb).fit(**options)
    assert store.passes() <= most
    assert_same_covariance(res, smc.ols(formula, data, absorb=absorb).fit(**options))


def test_a_dose_that_is_fitted_exactly_in_one_cluster(data):
    """The noise was summed before that was known, so it must be summed again."""
    rows = data.index[data.g == data.g[0]]
    data.loc[rows, "x"] = [2, *np.arange(len(rows) - 1) % 2]
    options = {"cov_type": "ccv-analytic", "cov_kwds": {"groups": "g", "treatment": "x"}}
    res = distributed.ols("y ~ x", dd.from_pandas(data, 3)).fit(**options)
    assert "too few distinct doses" in " ".join(str(res.summary()).split())
    assert_same_covariance(res, smc.ols("y ~ x", data).fit(**options))


@pytest.mark.filterwarnings("ignore:.*zero weight")
@pytest.mark.parametrize("stray", ["none", "weightless", "with weight"])
@pytest.mark.parametrize("cov_type", ["cluster", "cluster-crv3"])
def test_nesting_is_judged_across_partitions(data, stray, cov_type):
    """Each partition alone has its firms nested in the clusters, even if one firm strays."""
    data["firm"] = 2 * data.g + data.w
    if stray != "none":
        data.loc[600:, "firm"] = data.firm[600:].replace(data.firm[0], -1)
        data.loc[899, ["firm", "g", "wt"]] = (
            data.firm[0],
            data.g[0] + 1,
            1 * (stray != "weightless"),
        )
    ours, expected = (
        module.wls("y ~ x", rows, weights="wt", absorb="firm").fit(
            cov_type=cov_type, cov_kwds={"groups": "g"}
        )
        for module, rows in [(distributed, Store(data).frame()), (smc, data)]
    )
    assert_same_covariance(ours, expected)


def test_a_generator_moves_on_as_it_does_in_memory(data):
    generators = np.random.default_rng(5), np.random.default_rng(5)
    ours, expected = (
        module.ols("y ~ w", each).fit(
            cov_type="ccv", cov_kwds={"groups": "g", "rng": rng, "n_splits": 70}
        )
        for module, each, rng in zip(
            (distributed, smc), (dd.from_pandas(data, 3), data), generators, strict=True
        )
    )
    assert_same_covariance(ours, expected)
    assert generators[0].random() == generators[1].random()


def squared(values):
    return values**2


def above_median(values):
    return values > values.median()


def hidden_median(values):
    return np.asarray(values) > np.median(np.asarray(values))


@pytest.mark.parametrize(
    "term",
    [
        *("I(x > x.median())", "above_median(x)", "I(x - np.mean(x))", "x.rank()", "x.shift()"),
        *("I(x > np.nanquantile(x, 0.999))", "pd.cut(x, 3)", "pd.qcut(x, 2)", "center(x.cumsum())"),
        *("I(x / x.abs().max())", "I(x * outside)", "x.groupby(g).transform('mean')"),
        *("pd.cut(x, np.int64(4), labels=False)", "x.apply('rank')", "x.fillna(0, limit=3)"),
        *("hidden_median(x)", "stats.zscore(x)", "I(x.values - x.values.min())"),
    ],
)
def test_a_term_that_reads_other_rows_is_refused(data, term):
    outside = np.arange(300)  # noqa: F841
    with pytest.raises(ValueError, match="depends on other rows"):
        distributed.ols(f"y ~ {term}", dd.from_pandas(data, 3))


@pytest.mark.parametrize(
    "term",
    [
        *("squared(x)", "special.expit(x)", "np.where(x > 0, x, cutoff)", "x.clip(-1, 1)"),
        *("g.isin([1, 2])", "pd.cut(x, [-9, 0, 9])", "C(g // 5, Sum)", "bs(np.exp(x / 9), df=4)"),
        *("g.map(squared)", "I((x > 0) & (w == 0))", "name.str[1].astype(int)"),
        *("day.dt.month", "name.str.len()", "abs(round(x))", "np.column_stack([x, w])"),
    ],
)
def test_a_term_that_reads_its_own_row_is_accepted(data, term):
    cutoff = 0.5  # noqa: F841
    data = data.assign(name="c" + data.g.astype(str), day=pd.to_datetime(20 * data.g, unit="D"))
    res = distributed.ols(f"y ~ {term}", dd.from_pandas(data, 3)).fit()
    pd.testing.assert_series_equal(res.params, smc.ols(f"y ~ {term}", data).fit().params)


def test_code_that_cannot_be_seen_into_is_tried_on_all_rows(data):
    with pytest.warns(smc.InputWarning, match="cannot be seen to work row by row"):
        res = distributed.ols("y ~ stats.norm.cdf(x)", dd.from_pandas(data, 3)).fit()
    assert_allclose(res.params, smc.ols("y ~ I(special.ndtr(x))", data).fit().params)
    assert_allclose(stats.norm.cdf(data.x), special.ndtr(data.x))


def test_booleans_whose_type_depends_on_how_the_files_are_joined(wide, tmp_path):
    data = wide.assign(flag=(wide.x > 0).astype(object))
    data.loc[2390:, "flag"] = None
    for i in range(3):
        data[800 * i : 800 * i + 800].to_parquet(tmp_path / f"part{i}.parquet")
    res = distributed.ols("y ~ flag", dd.read_parquet(tmp_path)).fit(**BY_G)
    assert_allclose(res.bse, smc.ols("y ~ flag", data).fit(**BY_G).bse)
