import io
import os
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv import distributed

from .support import CLUSTERED, allow_repair, assert_same_covariance, fit, options_for, simulate


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def untidy():
    data = simulate()
    data.loc[::13, "x"], data.loc[5::17, "wt"], data.loc[7::19, "wt"] = np.nan, np.nan, 0
    data.loc[600:700, "y"] = np.nan
    data["g"], data["h"] = "c" + data.g.astype(str), "c" + data.h.astype(str)
    data["kind"] = np.array(["z", "m", "a", None])[np.where(data.index % 50, data.index // 300, 3)]
    return data


def partitioned(data):
    """Clusters span partitions; some partitions are empty, and one has only missing rows."""
    edges = [0, 0, 200, 200, 610, 690, len(data)]
    parts = [data.iloc[a:b] for a, b in pairwise(edges)]
    return dd.from_map(lambda i: parts[i], range(len(parts)), meta=data.iloc[:0])


def assert_same_fit(ours, expected):
    pd.testing.assert_series_equal(ours.params, expected.params, rtol=1e-9)
    assert_same_covariance(ours, expected)
    for name in ("pvalues", "nobs", "df_resid", "df_model", "rsquared", "scale", "fvalue"):
        assert_allclose(getattr(ours, name), getattr(expected, name), 1e-7, err_msg=name)


@cache
def both_models(weights, absorb, timed):
    """On Dask and in memory. Building one reads the data several times, so the types share it."""
    data = untidy()
    if timed:
        data["h"] = data.h.str[1:]
    name, weighting = ("wls", {"weights": weights}) if weights else ("ols", {})
    return [
        getattr(module, name)("y ~ w + x", rows, absorb=absorb, **weighting)
        for module, rows in [(distributed, partitioned(data)), (smc, data)]
    ]


@pytest.mark.filterwarnings("ignore:.*zero weight")
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", *CLUSTERED])
@pytest.mark.parametrize(("weights", "absorb"), [(None, None), ("wt", "g"), ("wt", "h")])
def test_equal_to_the_fit_in_memory(cov_type, weights, absorb):
    ours, expected = both_models(weights, absorb, cov_type == "twoway-hac")
    options = {
        "cov_type": cov_type,
        "cov_kwds": options_for(cov_type) if cov_type in CLUSTERED else {},
    }
    assert_same_fit(ours.fit(**options), expected.fit(**options))


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ kind * w",
        "y ~ 0 + C(kind) + x",
        "y ~ 0 + x",
        "y ~ C(kind, Treatment('m')) + C(w) + I(x > 0)",
        "np.exp(y / 9) ~ standardize(z) + center(z) : w + bs(z**2, df=4) + local(x)",
        "y ~ ordered + Q('odd name')",
    ],
)
def test_levels_and_transforms_agree_across_partitions(formula):
    def local(values):
        return values**2

    data = untidy().assign(z=np.linspace(0, 9, 900), **{"odd name": np.arange(900) % 7})
    data["ordered"] = pd.Categorical(data.kind, ["m", "z", "a"])
    options = {"cov_type": "cluster-crv2", "cov_kwds": {"groups": "g"}}
    ours, expected = (
        distributed.ols(formula, partitioned(data)).fit(**options),
        smc.ols(formula, data).fit(**options),
    )
    assert_same_fit(ours, expected)
    assert_allclose([ours.llf, ours.k_constant], [expected.llf, expected.k_constant])
    assert_allclose(ours.predict(data[1:9]), expected.predict(data[1:9]))


@allow_repair
def test_reports_and_saving():
    data = untidy()
    options = {"cov_type": "ccv", "cov_kwds": options_for("ccv", treatment="w")}
    with dask.config.set(scheduler="threads"):
        ours = distributed.ols("y ~ C(w) + x", partitioned(data)).fit(**options)
    expected = smc.ols("y ~ C(w) + x", data).fit(**options)
    assert str(ours.compare_se()) == str(expected.compare_se())
    assert str(ours.diagnose()) == str(expected.diagnose())
    assert str(ours.wild_test("x = 0", rng=0)) == str(expected.wild_test("x = 0", rng=0))
    assert (
        str(ours.summary()).split("Standard errors  ")[1]
        == str(expected.summary()).split("Standard errors  ")[1]
    )
    loaded = pickle.loads(pickle.dumps(ours))
    assert str(loaded.summary()) == str(ours.summary())
    assert loaded.compare_se().bse.equals(ours.compare_se().bse)
    assert_allclose(loaded.predict(data[1:9]), expected.predict(data[1:9]))


@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster", "ccv-analytic"])
@pytest.mark.parametrize("absorb", [None, "h"])
def test_removing_the_data_keeps_the_tables_and_spares_the_model(data, cov_type, absorb):
    def tables(res):
        return [str(res.summary()), str(smc.compare_models(res)), str(res.predict(data[:3]))]

    model = distributed.ols("y ~ w", partitioned(data), absorb=absorb)
    options = {} if cov_type == "nonrobust" else options_for(cov_type)
    res, other = (model.fit(cov_type=cov_type, cov_kwds=options) for _ in range(2))
    res.save(saved := io.BytesIO(), remove_data=True)
    for each in (res, pickle.loads(saved.getvalue())):
        each.remove_data()
        assert tables(each) == tables(other)
        with pytest.raises(ValueError, match="data were removed"):
            each.get_robustcov_results("cluster", groups="h")
    assert other.get_robustcov_results("cluster", groups="h").n_groups == 12


@pytest.mark.parametrize("absorb", [None, "h"])
def test_what_needs_the_rows_says_so(data, absorb):
    res = distributed.ols("y ~ w", partitioned(data), absorb=absorb).fit()
    for use in [
        lambda: res.resid,
        lambda: res.fittedvalues,
        lambda: res.HC3_se,
        res.predict,
        res.get_prediction,
        res.summary2,
        lambda: res.get_robustcov_results("HC3"),
        lambda: res.get_robustcov_results("tscb", groups="g", method="rows"),
    ]:
        with pytest.raises(ValueError, match="needs the rows in memory"):
            use()


def test_bad_input(data):
    frame = partitioned(
        data.assign(
            gap=data.g.where(data.index > 2), big=np.inf, year=data.index // 200, minus=-1.0
        )
    )
    res = distributed.ols("y ~ w", frame).fit()
    for use, message in [
        (lambda: distributed.ols("y ~ w", data), "must be a Dask DataFrame"),
        (lambda: distributed.ols("y ~ I(x - x.mean())", frame), "depends on other rows"),
        (lambda: distributed.ols("y ~ I(year - year.min())", frame), "depends on other rows"),
        (lambda: distributed.ols("y ~ big", frame), "'big' holds infinite"),
        (lambda: distributed.wls("y ~ w", frame, weights="minus"), "non-negative"),
        (lambda: distributed.ols("y ~ w", frame[frame.w > 5]), "no rows"),
        (lambda: res.get_robustcov_results("cluster", groups=frame.g), "by column name"),
        (lambda: res.get_robustcov_results("cluster", groups="gap"), "3 of the rows used"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            use()


def test_data_that_change_between_passes_are_refused(data):
    rng, options = np.random.default_rng(0), {"cov_kwds": {"groups": "g"}}
    noisy = dd.from_map(lambda _: data.assign(y=rng.normal(size=900)), [0], meta=data.iloc[:0])
    with pytest.raises(ValueError, match="other rows"):
        distributed.ols("y ~ w", noisy).fit(cov_type="cluster", **options)
    shuffled = distributed.ols(
        "y ~ w",
        dd.from_map(lambda _: data.sample(frac=1, random_state=rng), [0], meta=data.iloc[:0]),
    )
    assert_same_covariance(
        shuffled.fit(cov_type="cluster", **options), fit(data, "cluster", "y ~ w")
    )
    with pytest.raises(ValueError, match="order changed"):
        shuffled.fit(cov_type="ccv", **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_two_worker_processes_with_one_killed_mid_run(tmp_path):
    data, armed = simulate(n=4000), str(tmp_path / "armed")

    def partition(number):
        if number == 5 and os.path.exists(armed):
            os.remove(armed)
            os.kill(os.getpid(), signal.SIGTERM)
        return data.iloc[500 * number : 500 * (number + 1)]

    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
        "local_directory": tmp_path,
        "silence_logs": 50,
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        workers = set(client.run(os.getpid).values())
        model = distributed.ols(
            "y ~ w + np.sin(x)", dd.from_map(partition, range(8), meta=data.iloc[:0]), absorb="h"
        )
        open(armed, "w").close()
        for cov_type in ("ccv", "tscb", "menzel"):
            ours = model.fit(cov_type=cov_type, cov_kwds=options_for(cov_type))
            assert_same_fit(ours, fit(data, cov_type, "y ~ w + np.sin(x)", absorb="h"))
        assert not os.path.exists(armed)
        assert len(workers - set(client.run(os.getpid).values())) == 1


def test_threads_may_share_a_model():
    data = untidy()
    model = distributed.ols("y ~ w + x", partitioned(data))
    columns = ["g", "h", "g", "h"]

    def clustered(model, groups):
        return model.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse

    with ThreadPoolExecutor(len(columns)) as pool:
        found = list(pool.map(partial(clustered, model), columns))
    for groups, bse in zip(columns, found, strict=True):
        assert_allclose(bse, clustered(smc.ols("y ~ w + x", data), groups), 1e-9)
