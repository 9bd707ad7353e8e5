"""Columns as people save them."""

import warnings
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv import distributed

from .support import assert_same_covariance, fit

BY_G = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
MODELS = {
    "ols": lambda data: smc.ols("y ~ w + np.log(n) + k + t + x", data, absorb="h"),
    "glm": lambda data: smc.glm("y ~ w + np.log(n) + k + t + x", data),
    "iv2sls": lambda data: smc.iv2sls("y ~ w + k + t + [x ~ np.log(n)]", data),
}
STORAGE = {
    "nullable": lambda data: data.convert_dtypes(),
    "arrow": lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    "decimal": lambda data: data.assign(x=[None if v != v else Decimal(str(v)) for v in data.x]),
    "arrow decimal": lambda data: data.assign(
        x=STORAGE["decimal"](data).x.astype(pd.ArrowDtype(pa.decimal128(9, 2)))
    ),
    "NA in objects": lambda data: data.assign(k=data.k.astype(object).where(data.k.notna(), pd.NA)),
    "polars decimal": lambda data: pl.from_pandas(data).cast({"x": pl.Decimal(9, 2)}),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("storage", STORAGE)
def test_nullable_and_decimal_columns(data, storage, model, engine):
    data = data.assign(
        x=data.x.round(2), n=np.round(20 + data.x + data.wt), k=data.index % 2, t=data.wt > 2
    )
    data = data.assign(k=data.k.map({0: "a", 1: "b"}), t=data.t.astype(object))
    for start, name in enumerate(["y", "x", "n", "k", "w", "t"]):
        data.loc[start::50, name] = None
    complete = data.dropna().astype({"t": bool})
    stored = STORAGE[storage](data)
    res, expected = (MODELS[model](rows).fit(**BY_G) for rows in (stored, complete))
    order = [res.params.index.get_loc(name) for name in ("x", "w")]
    assert_allclose(res.bse.iloc[order], expected.bse[["x", "w"]])
    assert len(res.params) == len(expected.params)
    assert_allclose(res.predict(stored[6:9]), expected.predict(complete[:3]))


def test_decimals_on_dask(data):
    data["x"] = data.x.round(2)
    frame = dd.from_pandas(STORAGE["arrow decimal"](data), 2)
    assert_same_covariance(
        distributed.ols("y ~ x", frame).fit(**BY_G), fit(data, "cluster", "y ~ x")
    )


def on_dask(formula, data):
    return distributed.ols(formula, dd.from_pandas(data, 3))


def test_a_regressors_marks_are_counted_on_dask_and_an_empty_file_is_named(data):
    with pytest.warns(smc.InputWarning, match=f"'.' in {np.sum(data.h == 0)} rows"):
        on_dask("y ~ t", data.assign(t=np.array([*".abcdefghijk"])[data.h]))
    with pytest.raises(ValueError, match="no rows"):
        smc.ols("y ~ x", data[:0])


TEXTS = {
    "'.'": lambda x: x.astype(str).mask(x.index == 3, "."),
    "'1O'": lambda x: x.astype(str).mask(x.index == 3, "1O"),
    r"'\d+,5'": lambda x: x.astype(str) + ",5",
    r"'\d+,000'": lambda x: x.astype(str) + ",000",
    r"'\d+'": lambda x: x.astype(str),
}


@pytest.mark.parametrize("cell", TEXTS)
def test_numbers_stored_as_text(data, cell, engine):
    data["t"] = TEXTS[cell](data.h + 1)
    for build in (smc.ols, smc.glm, on_dask):
        with pytest.warns(smc.InputWarning, match=f"'t' is text.* holds {cell}.*to_numeric"):
            build("y ~ t", data)
        with pytest.raises(ValueError, match=f"the outcome 't' is text.* holds {cell}"):
            build("t ~ x", data)
    with (
        pytest.warns(smc.InputWarning, match=f"holds {cell}"),
        pytest.raises(Exception, match="log"),
    ):
        smc.ols("y ~ np.log(t)", data)


def test_text_that_is_meant_as_a_factor_is_silent(data):
    data = data.assign(
        code=data.h.map("{:02d}".format), two=data.w.astype(str), k=data.g.map("r{}".format)
    )
    smc.ols("y ~ C(code) + two + k", data)
    smc.ols("y ~ code", data.astype({"code": "category"}))


@pytest.mark.parametrize(
    "pair",
    [
        ("Ohio", "OHIO"),
        ("New York", "New  York"),
        ("New York", "New\u00a0York "),
        ("Bogot\u00e1", "Bogota\u0301"),
        ("Acme Inc", "Acme Inc."),
        ("Ohio", "Ohio\u200b"),
        ("01", "1"),
        ("1", "1.0"),
        (1, "1"),
    ],
)
@pytest.mark.parametrize("role", ["groups", "absorb", "intersection", "regressor", "factor"])
def test_one_value_typed_two_ways(data, pair, role):
    names = np.array([*pair, *"abcdefghij"], dtype=object)
    if role in ("regressor", "factor") and pair[0] == 1:
        pytest.skip("the engines cannot sort such levels")
    with pytest.warns(smc.InputWarning, match="kept apart") as seen:
        use(data.assign(t=names[data.h]), role)
    assert all(repr(each) in str(seen[0].message) for each in pair)


def use(data, role):
    formula = {"regressor": "y ~ t", "factor": "y ~ C(t)"}.get(role, "y ~ x")
    absorb = {"absorb": "t", "intersection": "w:t"}.get(role)
    model = smc.ols(formula, data, absorb=absorb)
    if role == "dask":
        model = distributed.ols(formula, dd.from_pandas(data, 3))
    groups = "t" if role in ("groups", "dask") else "g"
    return model.fit(cov_type="cluster", cov_kwds={"groups": groups})


@pytest.mark.parametrize("mark", [".", ".a", "._", "", " ", "#N/A", "N/A", "#VALUE!", "NULL", "-"])
@pytest.mark.parametrize("role", ["groups", "absorb", "regressor", "dask"])
def test_missing_value_marks_are_counted(data, mark, role):
    names = np.array([mark, *"abcdefghijk"], dtype=object)
    with pytest.warns(smc.InputWarning, match=f"in {np.sum(data.h == 0)} rows.*missing-value"):
        use(data.assign(t=names[data.h]), role)


def test_long_identifiers_are_not_taken_for_one_number(data):
    use(data.assign(t=[f"{10**20 + h}" for h in data.h]), "groups")


@pytest.mark.parametrize("term", ["C(person)", "name", "x:C(person)", "C(a):C(b)"])
def test_a_design_too_large_for_memory(term, engine):
    rows = np.arange(2_000_000)
    data = pd.DataFrame(
        {"y": 0.0, "x": 1.0, "person": rows // 2, "a": rows % 1000, "b": rows // 2000}
    )
    data["name"] = pd.Categorical(data.person)
    with pytest.raises(ValueError, match=r"1,000,000 dummies.*absorb=") as error:
        smc.ols(f"y ~ {term}", data)
    assert all(part in str(error.value) for part in term.split(":"))


def test_a_category_that_no_row_has_is_not_an_arm(data):
    data["arm"] = pd.Categorical(np.array([*"abc"])[data.g % 3])
    rows = data[data.arm != "a"].assign(pair=lambda d: d.g // 3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.FewClustersWarning)
        for estimate in (
            lambda d: smc.cluster_ate("y ~ arm", d, groups="g", estimand="equal"),
            lambda d: smc.paired_ate("y ~ arm", d, pairs="pair", units="g"),
        ):
            assert_allclose(estimate(rows).bse, estimate(rows.astype({"arm": str})).bse)
    assert len(rows.arm.cat.categories) == 3


def test_options_may_be_gathered_in_cov_kwds(data):
    res, options = smc.ols("y ~ x", data).fit(), {"groups": "g", "use_t": False}
    expected = res.model.fit(cov_type="multiway", cov_kwds=options)
    for new in (
        res.get_robustcov_results("multiway", cov_kwds=options),
        smc.get_robustcov_results(res, "multiway", cov_kwds=options),
    ):
        assert_allclose(new.pvalues, expected.pvalues)
    assert_allclose(res.compare_se("multiway", cov_kwds=options).bse["multiway"], expected.bse)
    with pytest.raises(TypeError, match="both in cov_kwds"):
        res.get_robustcov_results("cluster", groups="h", cov_kwds=options)


def test_the_lm_test_takes_labelled_results(data):
    big, small = (smc.ols(formula, data).fit() for formula in ("y ~ w + x", "y ~ x"))
    auxiliary = smc.ols("u ~ w + x", data.assign(u=small.resid)).fit()
    assert_allclose(big.compare_lm_test(small)[0], 900 * auxiliary.rsquared)
