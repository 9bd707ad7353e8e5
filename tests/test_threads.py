"""Results may be used from several threads, and nothing of ours changes the warning filters."""

import re
import warnings
from concurrent.futures import ThreadPoolExecutor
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
