"""Results may be used from several threads, and nothing of ours changes the warning filters."""

import pickle
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import statsmodels_ccv as smc
from statsmodels_ccv._warnings import quietly, warn


def test_the_source_never_touches_the_warning_filters():
    names = re.compile(
        r"catch_warnings|simplefilter|filterwarnings|resetwarnings|warnings\.filters"
    )
    paths = list(Path(smc.__file__).parent.rglob("*.py"))
    assert paths
    assert [path for path in paths if names.search(path.read_text(encoding="utf-8"))] == []


def test_quietly_holds_back_only_our_warnings_in_its_own_thread():
    with (
        ThreadPoolExecutor(1) as pool,
        pytest.warns(UserWarning) as shown,
    ):
        pool.submit(int).result()  # Started here, the thread cannot inherit the quiet context.
        with quietly() as held_back:
            warn(smc.InputWarning("ours"))
            np.log(np.zeros(1))
            warnings.warn("another library's", stacklevel=1)
            pool.submit(warn, smc.InputWarning("another thread's")).result()
        warn(smc.InputWarning("later"))
    assert [str(each) for each in held_back] == ["ours"]
    assert [str(each.message) for each in shown] == [
        "another library's",
        "another thread's",
        "later",
    ]


def test_quietly_nests_and_ends_with_an_error():
    with quietly() as outer:
        with pytest.raises(KeyError), quietly() as inner:
            warn(smc.InputWarning("inner"))
            raise KeyError
        warn(smc.InputWarning("outer"))
    assert [str(each) for each in inner + outer] == ["inner", "outer"]
    assert len(outer) == 1


CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
FITS = {
    "ols": lambda data: smc.ols("y ~ w + x", data).fit(
        cov_type="ccv", cov_kwds={"groups": "g", "rng": 1}
    ),
    "absorbed": lambda data: smc.ols("y ~ w + x", data, absorb="h").fit(**CLUSTER),
    "iv": lambda data: smc.iv2sls("y ~ w + [x ~ I(x**3)]", data).fit(**CLUSTER),
    "logit": lambda data: smc.logit("I(1 * (y > 0)) ~ w + x", data).fit(disp=0, **CLUSTER),
    "glm": lambda data: smc.glm("y ~ w + x", data).fit(**CLUSTER),
}
USES = [
    lambda res, data: res.summary().tables[1].as_text(),
    lambda res, data: str(res.compare_se(rng=1)),
    lambda res, data: str(res.diagnose("g", "w")),
    lambda res, data: res.get_robustcov_results("cluster-crv3", groups="g").bse.tolist(),
    lambda res, data: res.predict(data[:5]).tolist(),
]


def in_threads(jobs):
    """Each job's value. Afterwards the filters are as they were, and our warnings still show."""
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda job: job(), jobs))
    assert warnings.filters == before
    with pytest.raises(smc.InputWarning):  # The tests' own filter makes it an error.
        warn(smc.InputWarning("a later warning"))
    return values


def saved_without_data(res, data):
    res.remove_data()
    loaded = pickle.loads(pickle.dumps(res))
    return loaded.summary().tables[1].as_text(), loaded.predict(data[:5]).tolist()


@pytest.mark.parametrize("family", FITS)
def test_threads_may_share_one_result(data, family):
    alone, shared = FITS[family](data), FITS[family](data)
    uses = [use for use in USES for _ in range(2)]
    assert in_threads([partial(use, shared, data) for use in uses]) == [
        use(alone, data) for use in uses
    ]

    def from_a_saved_copy():
        return saved_without_data(pickle.loads(pickle.dumps(shared)), data)

    assert in_threads([from_a_saved_copy] * 4) == [saved_without_data(alone, data)] * 4


@pytest.mark.parametrize("family", FITS)
def test_threads_may_use_and_empty_separate_results_of_one_model(data, family):
    def use_and_empty(res):
        return [use(res, data) for use in USES], saved_without_data(res, data)

    fitted = FITS[family](data)
    alone, *separate = (smc.get_robustcov_results(fitted, "cluster", groups="g") for _ in range(5))
    assert (
        in_threads([partial(use_and_empty, res) for res in separate]) == [use_and_empty(alone)] * 4
    )


def test_threads_may_print_one_test_whose_table_is_made_on_demand(data):
    res = FITS["absorbed"](data)
    alone, shared = (res.wild_test("w = 0", n_boot=99, rng=1) for _ in range(2))
    assert (
        in_threads([shared.as_text, shared.as_html] * 2) == [alone.as_text(), alone.as_html()] * 2
    )


@pytest.mark.parametrize("family", FITS)
def test_a_result_may_be_saved_while_threads_fill_its_caches(data, family):
    shared = FITS[family](data)
    expected = FITS[family](data).bse.tolist()

    def save():
        return [pickle.dumps(shared) for _ in range(5)]

    jobs = [job for use in USES for job in (partial(use, shared, data), save)]
    for saved in in_threads(jobs)[1::2]:
        assert pickle.loads(saved[-1]).bse.tolist() == expected


def test_threads_may_summarise_glms_whose_null_models_need_a_fit(data):
    fits = [smc.glm("y ~ w", data, offset="x").fit(**CLUSTER) for _ in range(8)]
    assert (
        len(set(in_threads([lambda res=res: res.summary2().tables[1].to_csv() for res in fits])))
        == 1
    )


def untimed(summary):
    return re.sub(r"(Date|Time):.*?\d\d:\d\d(:\d\d)?", "", str(summary))


@pytest.mark.parametrize("n_rows", [7, 12, 19, 20])
@pytest.mark.parametrize("formula", ["y ~ x + I(x**2) + I(x**4)", "y ~ [x ~ I(x**3)]"])
def test_removing_the_data_of_a_tiny_sample_shows_no_warning(data, formula, n_rows):
    tiny = data[:n_rows].assign(g=np.arange(n_rows) % 3)
    model = smc.iv2sls if "[" in formula else smc.wls
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        whole, emptied = (model(formula, tiny, weights=1 + tiny.g).fit(**CLUSTER) for _ in range(2))
        expected = untimed(whole.summary()), untimed(whole.summary2())
    emptied.remove_data()  # The tests' own filter makes any warning an error.
    with quietly():
        assert (untimed(emptied.summary()), untimed(emptied.summary2())) == expected
