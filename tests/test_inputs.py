"""Untidy input, for every type in the table and each way in."""

import copy
import inspect
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv._estimators import COV_TYPES

from .support import (
    DESIGN_BASED,
    NEW,
    allow_few,
    allow_repair,
    assert_same_covariance,
    columns_for,
    every_type,
    fit,
    options_for,
    with_labels,
)

FORMULA = "y ~ w + x"


@pytest.fixture(params=["fit", "method", "function"])
def way(request):
    """Estimate a covariance by one way in, from a formula or, given arrays=True, from arrays."""

    def estimate(data, cov_type, groups=None, arrays=False, **model_options):
        stock, options = request.param == "function", options_for(cov_type, groups)
        if arrays:
            x = sm.add_constant(data[["w", "x"]])
            model = (sm if stock else smc).WLS(data.y, x, missing="drop", **model_options)
        else:
            model = (smf if stock else smc).wls(FORMULA, data, **model_options)
        if request.param == "fit":
            return model.fit(cov_type=cov_type, cov_kwds=options)
        if stock:
            return smc.get_robustcov_results(model.fit(), cov_type, **options)
        return model.fit().get_robustcov_results(cov_type, **options)

    return estimate


INDEXES = {
    "duplicate": lambda n: np.arange(n) // 3,
    "shuffled": lambda n: np.random.default_rng(0).permutation(n),
    "string": lambda n: [f"row {i}" for i in range(n)],
    "date": lambda n: pd.date_range("2000", periods=n),
    "multi": lambda n: pd.MultiIndex.from_arrays([np.arange(n) % 5, np.arange(n) // 10]),
}


@every_type
@pytest.mark.parametrize("index", INDEXES)
def test_dropped_rows_leave_the_labels_too(data, cov_type, way, index):
    data.loc[::7, "x"], data.loc[3::11, "wt"] = np.nan, np.nan
    expected, columns = fit(data.dropna(), cov_type, weights="wt"), columns_for(cov_type)
    data.loc[7, "g"] = np.nan  # This row is dropped anyway.
    data.index = INDEXES[index](len(data))
    for groups in (columns, data[columns], data[columns].to_numpy(), data.dropna()[columns]):
        assert_same_covariance(way(data, cov_type, groups, weights=data.wt), expected)
    assert_same_covariance(way(data, cov_type, data[columns], True, weights=data.wt), expected)


@every_type
def test_subset(data, cov_type, way):
    data.loc[::7, "x"] = np.nan
    chosen, columns = data.index % 4 > 0, columns_for(cov_type)
    for groups in (columns, data[columns], data.loc[chosen, columns].to_numpy()):
        assert_same_covariance(
            way(data, cov_type, groups, subset=chosen), fit(data[chosen], cov_type)
        )


@every_type
def test_subset_trims_full_length_arrays_and_weights(data, cov_type, engine):
    data.index, chosen = np.arange(len(data)) // 3, np.arange(len(data)) % 4 > 0
    data.iloc[::7, 2] = np.nan
    expected = fit(data[chosen].dropna().reset_index(drop=True), cov_type, weights="wt")
    options = options_for(cov_type, data[columns_for(cov_type)].to_numpy())
    for weights in ("wt", data.wt, data.wt.to_numpy()):
        res = smc.wls(FORMULA, data, subset=chosen, weights=weights).fit(
            cov_type=cov_type, cov_kwds=options
        )
        assert_same_covariance(res, expected)
        assert res.resid.index.equals(data[chosen].dropna().index)


@every_type
@pytest.mark.parametrize("arrays", [False, True])
def test_misaligned_groups_are_refused(data, cov_type, way, arrays):
    data.loc[0, "x"], groups = np.nan, data[columns_for(cov_type)]
    with pytest.raises(ValueError, match=r"\.reindex.*\.to_numpy\(\)"):
        way(data, cov_type, groups.sample(frac=1, random_state=0), arrays)
    for wrong in (groups[:50], pd.concat([groups, groups[:1]], ignore_index=True)):
        with pytest.raises(ValueError, match=rf"length {len(wrong)}.*899 or 900"):
            way(data, cov_type, wrong, arrays)


def test_misaligned_weights_are_refused(data):
    with pytest.raises(ValueError, match=r"weights\.reindex"):
        smc.wls(FORMULA, data, weights=data.wt[::-1])
    with pytest.raises(ValueError, match=r"weights\.reindex"):
        smc.WLS(data.y, data[["x"]], weights=data.wt[::-1])


@pytest.mark.parametrize("ignore_index", [False, True])
def test_a_frame_sorted_in_place_is_noticed(data, ignore_index):
    res = fit(data, "ccv-analytic")
    before = str(res.compare_se(rng=0))
    data.sort_values("x", inplace=True, ignore_index=ignore_index)
    assert str(res.compare_se(rng=0)) == before
    with pytest.raises(ValueError, match="changed in place"):
        res.get_robustcov_results("cluster", groups="h")


LABELS = {
    "string": lambda s: "s" + s.astype(str),
    "float": lambda s: s / 7,
    "negative": lambda s: -s - 1,
    "huge": lambda s: s + 2**62,
    "date": lambda s: pd.Timestamp("2000") + pd.to_timedelta(s, "D"),
    "categorical": lambda s: pd.Categorical(s, range(40, -5, -1)),
    "Int64": lambda s: s.astype("Int64"),
    "arrow": lambda s: s.astype(str).astype("string[pyarrow]"),
    "mixed": lambda s: s.map(lambda v: v if v % 2 else f"s{v}"),
    "tuples": lambda s: s.map(lambda v: (v // 4, v % 4)),
}


@every_type
@pytest.mark.parametrize("labels", LABELS)
def test_any_labels(data, cov_type, way, labels):
    relabelled = with_labels(data, cov_type, LABELS[labels])
    assert_same_covariance(way(relabelled, cov_type), fit(data, cov_type))


@every_type
def test_a_different_dtype_in_each_column(data, cov_type, way):
    assert_same_covariance(
        way(data.assign(g=data.g * 1.0, h=data.h.astype(str)), cov_type), fit(data, cov_type)
    )


def test_joined_labels_are_not_confused(data):
    first, second = (
        data.g.astype(str).replace({"0": "a-b", "1": "a"}),
        data.h.astype(str).replace({"0": "c", "1": "b-c"}),
    )
    assert_same_covariance(fit(data, "twoway", groups=[first, second]), fit(data, "twoway"))


def test_every_container_of_groups(data):
    expected, indexed = fit(data, "cluster"), data.set_index(["g", "h"])
    for groups in (
        "g",
        ("g",),
        data.g.tolist(),
        data.g.astype(str).tolist(),
        data[["g"]],
        pd.Index(data.g),
        [data.g],
    ):
        assert_same_covariance(fit(data, "cluster", groups=groups), expected)
    for groups in (
        ["g", "h"],
        indexed.index,
        ["g", data.h.to_numpy()],
        [data.g.tolist(), data.h.tolist()],
    ):
        assert_same_covariance(fit(indexed, "twoway", groups=groups), fit(data, "twoway"))


@every_type
def test_lookalike_labels_are_kept_apart_with_a_warning(data, cov_type, way):
    names = {0: "Ohio", 1: "ohio "}
    with pytest.warns(smc.InputWarning, match="'Ohio' and 'ohio '|'ohio ' and 'Ohio'"):
        res = way(with_labels(data, cov_type, lambda column: column.replace(names)), cov_type)
    assert_same_covariance(res, fit(data, cov_type))


@every_type
@pytest.mark.parametrize("missing", [np.nan, None, pd.NA, pd.NaT])
def test_missing_labels_are_counted(data, cov_type, way, missing):
    data["g"] = pd.Series([missing] * 3 + data.g.tolist()[3:], dtype=object)
    with pytest.raises(ValueError, match="3 of the rows used have a missing label in 'g'"):
        way(data, cov_type)
    with pytest.raises(ValueError, match="absorb: 3 of the rows"):
        smc.ols(FORMULA, data, absorb="g", missing="raise")


TREATMENTS = {
    "bool": lambda w: w == 1,
    "int": lambda w: w.astype(int),
    "text": lambda w: w.map({0: "No", 1: "Yes"}),
    "1 and 2": lambda w: w + 1,
    "categorical": lambda w: pd.Categorical(w.map({0: "b", 1: "a"}), ["b", "a"]),
}


@pytest.mark.parametrize("cov_type", DESIGN_BASED)
@pytest.mark.parametrize("coding", TREATMENTS)
@pytest.mark.parametrize("term", ["w", "C(w)"])
def test_any_two_armed_treatment(data, cov_type, coding, term, engine):
    expected, recoded = fit(data, cov_type).bse["w"], data.assign(w=TREATMENTS[coding](data.w))
    coefficient = smc.ols(f"y ~ {term} + x", recoded).exog_names[1]
    for treatment in (None, "w", coefficient):
        res = fit(recoded, cov_type, f"y ~ {term} + x", treatment=treatment)
        assert_allclose(res.bse[coefficient], expected)


@pytest.mark.parametrize("cov_type", DESIGN_BASED)
@pytest.mark.parametrize(
    ("formula", "treatment", "message"),
    [
        ("y ~ x", None, "two arms"),
        ("y ~ w + I(1 * (x > 0))", None, r"candidates are 'w', 'I\("),
        ("y ~ x", "w", "not a regressor"),
        ("y ~ w", "ww", "Did you mean 'w'"),
    ],
)
def test_bad_treatments(data, cov_type, formula, treatment, message):
    with pytest.raises(ValueError, match=message):
        fit(data, cov_type, formula, treatment=treatment)


def test_a_second_two_valued_regressor_is_mentioned(data):
    with pytest.warns(smc.InputWarning, match="'sex' also takes two values"):
        fit(data.assign(sex=1 + data.h % 2), "ccv-analytic", "y ~ w + sex")


@every_type
@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_polars_and_arrow(data, cov_type, convert):
    expected, table, columns = (
        fit(data, cov_type, weights="wt"),
        convert(data),
        columns_for(cov_type),
    )
    assert_same_covariance(fit(table, cov_type, weights="wt"), expected)
    shuffled = data.set_axis(data.index[::-1])
    for groups in (table.select(columns), [table[name] for name in columns]):
        assert_same_covariance(
            fit(shuffled, cov_type, weights=table["wt"], groups=groups), expected
        )


def test_formulas_see_the_callers_variables(data, engine):
    def double(values):
        return 2 * values

    offset = 3  # noqa: F841
    expected = smf.ols("y ~ I(double(x) + offset)", data).fit().params
    for model in (
        smc.ols("y ~ I(double(x) + offset)", data),
        smc.WLS.from_formula("y ~ I(double(x) + offset)", data),
    ):
        assert_allclose(model.fit().params, expected)

    def one_deeper(function):
        return function("y ~ I(double(x) + offset)", data, eval_env=2).fit().params

    assert_allclose(one_deeper(smc.ols), one_deeper(smf.ols))
    ours, stock = (list(inspect.signature(each).parameters) for each in (smc.ols, smf.ols))
    assert ours[:4] == stock[:4] and stock[4:] == ["args", "kwargs"]


@pytest.mark.parametrize("cov_type", NEW)
@pytest.mark.parametrize("absorb", [None, "g"])
def test_zero_weights_are_absent_rows(data, cov_type, absorb):
    data.loc[(data.g == 14) | (data.index % 9 == 0), "wt"] = 0
    res, expected = (
        fit(each, cov_type, weights="wt", absorb=absorb) for each in (data, data[data.wt > 0])
    )
    assert_same_covariance(res, expected)
    assert (res.nobs, res.df_resid, res.n_groups) == (
        expected.nobs,
        expected.df_resid,
        expected.n_groups,
    )
    assert_allclose(res.pvalues, expected.pvalues)
    assert f"N = {expected.nobs:.0f} rows" in str(res.summary())


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "cluster"])
def test_zero_weights_keep_statsmodels_numbers_for_its_types(data, cov_type):
    data.loc[data.g == 14, "wt"] = 0
    options = {
        "cov_type": cov_type,
        "cov_kwds": {"groups": data.g} if cov_type == "cluster" else None,
    }
    with pytest.warns(smc.InputWarning, match="zero weight"):
        res = smc.wls(FORMULA, data, weights="wt").fit(**options)
    assert_same_covariance(res, smf.wls(FORMULA, data, weights=data.wt).fit(**options))


@pytest.mark.parametrize(
    ("column", "value"), [("wt", -1), ("wt", np.inf), ("y", np.inf), ("x", np.inf), ("x", -np.inf)]
)
def test_negative_weights_and_infinite_values(data, column, value):
    data.loc[5, column] = value
    with pytest.raises(ValueError, match=r"inf|negative"):
        smc.wls(FORMULA, data, weights="wt")


def test_an_infinite_outcome_in_a_stock_result(data):
    data.loc[5, "y"] = np.inf
    with pytest.raises(ValueError, match="holds inf in 1 rows"):
        smc.get_robustcov_results(smf.ols(FORMULA, data).fit(), "ccv", groups="g")


def test_nan_weights_that_are_not_dropped(data):
    with pytest.raises(ValueError, match="weights holds nan in 1 rows"):
        smc.WLS(data.y, data[["x"]], data.wt.where(data.index > 0)).fit()


def test_a_nan_outcome_is_not_clustered_silently(data):
    data.loc[5, "y"] = np.nan
    with pytest.raises(ValueError, match="missing='drop'"):
        smc.OLS(data.y, data[["x"]]).fit(cov_type="cluster", cov_kwds={"groups": data.g})


@every_type
@pytest.mark.parametrize("absorb", [None, ["g", "h"]], ids=str)
@pytest.mark.parametrize(
    ("y_shift", "y_scale", "x_shift", "x_scale"),
    [(1e8, 1, 0, 1), (0, 1, 2000, 1), (0, 1e6, 2000, 1e-6), (0, 1e-6, 2000, 1e6)],
)
def test_shifts_and_scales(data, cov_type, absorb, y_shift, y_scale, x_shift, x_scale):
    moved = data.assign(y=(data.y + y_shift) * y_scale, x=(data.x + x_shift) * x_scale)
    expected = fit(data, cov_type, absorb=absorb).bse[["w", "x"]] * y_scale / [1, x_scale]
    assert_allclose(fit(moved, cov_type, absorb=absorb).bse[["w", "x"]], expected, rtol=1e-6)


@every_type
def test_float32(data, cov_type, way):
    single = data.astype({"y": "float32", "w": "float32", "x": "float32"})
    assert_same_covariance(
        way(single, cov_type, data[columns_for(cov_type)], True), fit(data, cov_type), 1e-6
    )
    x = sm.add_constant(single[["w", "x"]].to_numpy()).astype("float32")
    res = smc.OLS(single.y.to_numpy(), x).fit(
        cov_type=cov_type, cov_kwds=options_for(cov_type, data[columns_for(cov_type)])
    )
    assert_same_covariance(res, fit(data, cov_type), 1e-6)


@every_type
def test_collinear_columns(data, cov_type):
    with pytest.warns(smc.CollinearityWarning, match="'x', 'twice'"):
        res = fit(data.assign(twice=2 * data.x), cov_type, "y ~ w + x + twice")
    # statsmodels' cluster factor charges for the redundant column.
    factor = np.sqrt(897 / 896) if cov_type == "cluster" else 1
    assert_allclose(res.bse["w"], factor * fit(data, cov_type).bse["w"])
    assert cov_type == "cluster" or "Not identified" in str(res.summary())


@allow_repair
@every_type
@pytest.mark.parametrize(("terms", "absorb"), [("", "g"), (" + C(g)", None)])
def test_a_regressor_constant_within_cluster_effects(data, cov_type, terms, absorb):
    data["z"] = np.sqrt(data.g)
    options = {"psd_fix": False} if "psd_fix" in COV_TYPES[cov_type].option_names else {}
    with pytest.warns(smc.CollinearityWarning, match="'z'"):
        res = fit(data, cov_type, f"y ~ w + z + x{terms}", absorb=absorb, **options)
    expected = fit(data, cov_type, f"y ~ w + x{terms}", absorb=absorb, **options)
    factor = 883 / 882 if cov_type == "cluster" and terms else 1
    assert_allclose(
        np.diag(res.cov_params().loc[["w", "x"], ["w", "x"]]),
        factor * np.diag(expected.cov_params())[-2:],
    )


@every_type
def test_one_cluster(data, cov_type, way):
    with pytest.raises(ValueError, match="only one cluster"):
        way(data.assign(g=1, h=1), cov_type)


@allow_repair
@every_type
def test_few_clusters_warn_at_the_users_line(data, cov_type, way):
    with pytest.warns(smc.FewClustersWarning, match="only 6 clusters.*wild_test") as caught:
        way(data.assign(g=data.g % 6, h=data.h % 6), cov_type)
    assert {warning.filename for warning in caught} == {__file__}


@allow_repair
@pytest.mark.parametrize(
    "cov_type", [name for name in COV_TYPES if COV_TYPES[name].clustered and name != "tscb"]
)
def test_two_treated_clusters(data, cov_type, way):
    with pytest.warns(smc.FewClustersWarning, match="one or two clusters are treated.*'w'"):
        way(data.assign(w=1.0 * (data.g < 2)), cov_type)


@pytest.mark.parametrize(("cov_type", "count"), [("ccv", 2), ("ccv-analytic", 3)])
def test_thin_clusters_are_counted(data, cov_type, count):
    data.loc[data.g == 0, "w"], data.loc[0, "g"] = 1, 50
    data.loc[1:2, ["g", "w"]] = [[51, 0], [51, 1]]
    assert f"{count} of 17 clusters have" in str(fit(data, cov_type).summary())


def test_one_row_per_cluster_is_hc1(data):
    assert_same_covariance(
        fit(data, "multiway", groups=data.index), smf.ols(FORMULA, data).fit(cov_type="HC1")
    )


@allow_repair
@pytest.mark.parametrize("cov_type", ["multiway", "cluster-crv2", "cluster-crv3", "cluster-jk"])
def test_more_restrictions_than_rank(data, cov_type):
    res = fit(data, cov_type, "y ~ w + x + C(g)", groups="g")
    assert np.isnan([res.f_pvalue, res.fvalue]).all()
    assert "covariance has rank 2" in " ".join(str(res.summary()).split())
    with pytest.warns(smc.CovarianceWarning, match="rank"):
        table = res.wald_test_terms(scalar=True).table
    assert table["pvalue"].astype(float).isna().to_dict() == {
        "Intercept": False,
        "C(g)": True,
        "w": False,
        "x": False,
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cluster": "g"}, "cov_kwds={'groups'"),
        ({"groups": "g"}, "cov_kwds={'groups'"),
        ({"covtype": "ccv"}, "cov_type="),
        ({"cov_type": "ccv", "cov_kwargs": {"groups": "g"}}, "cov_kwds"),
        ({"method": "ccv"}, "cov_type='ccv'"),
        ({"absorb": "g"}, "belongs to the model"),
        ({"cov_kwds": {"groups": "g"}}, "no cov_type"),
        ({"cov_type": "ccv_analytic"}, "Did you mean 'ccv-analytic'"),
        ({"cov_type": "ccv"}, "needs groups"),
        ({"cov_type": "ccv", "cov_kwds": "g"}, "must be a dict"),
        ({"cov_type": "HC1", "cov_kwds": {"groups": "g"}}, "not an option"),
    ],
)
def test_never_silently_unclustered(data, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        smc.ols(FORMULA, data).fit(**arguments)


def test_clusters_given_to_the_model_are_refused(data):
    with pytest.raises(TypeError, match="cov_kwds"):
        smc.ols(FORMULA, data, groups=data.g)


@every_type
def test_unknown_options_list_the_valid_ones(data, cov_type):
    with pytest.raises(
        ValueError, match=r"'group' is not an option.*Did you mean 'groups'.*'use_t'"
    ):
        fit(data, cov_type, group="g")
    with pytest.raises(ValueError, match="Did you mean 'g'"):
        fit(data, cov_type, groups="G")


BAD_VALUES = {
    "n_boot": [1, -5, 99.5, 10**12, True, "9"],
    "blocks": [0, 1, 2.5, True, "8", 13],
    "n_splits": [0, 2.5, 10**9],
    "cluster_fraction": [0, 1.5, np.nan, "all"],
    "unit_fraction": [-0.1, 2],
    "rng": [-1, "seed", 0.5],
    "kappa": [-1, (1, 2, 3)],
    **{
        name: ["bad"]
        for name in ["method", "variant", "correction", "working_model", "psd_fix", "progress"]
    },
}


@every_type
def test_values_out_of_range(data, cov_type):
    names = [name for name in COV_TYPES[cov_type].option_names if name in BAD_VALUES]
    cases = [(name, value) for name in names for value in BAD_VALUES[name]]
    for name, value in [("groups", 3), *cases]:
        with pytest.raises((ValueError, TypeError), match=name):
            fit(data, cov_type, **{name: value})


def test_limits_are_stated(data):
    with pytest.raises(ValueError, match="1 to 8"):
        fit(data, "multiway", groups=["g", "h"] * 5)
    with pytest.raises(ValueError, match="limit is 2 GB"):
        fit(data, "menzel", "y ~ w + C(g) + C(h)", n_boot=10**7)


@every_type
def test_nothing_of_the_callers_is_changed(data, cov_type):
    options, frame = options_for(cov_type, use_t=True), data.copy()
    before, state = copy.deepcopy(options), np.random.get_state()[1].copy()  # noqa: NPY002
    smc.ols(FORMULA, data, absorb="h").fit(cov_type=cov_type, cov_kwds=options).summary()
    assert options == before
    assert data.equals(frame)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


@allow_few
@pytest.mark.parametrize("cov_type", ["ccv", "tscb", "menzel", "pigeonhole"])
def test_an_interrupted_bootstrap_leaves_the_result_intact(data, cov_type, monkeypatch):
    def interrupt(self, count):
        raise KeyboardInterrupt

    res = fit(data, "cluster")
    before = res.cov_params().copy()
    monkeypatch.setattr("tqdm.tqdm.update", interrupt)
    with pytest.raises(KeyboardInterrupt):
        res.get_robustcov_results(cov_type, use_self=True, **options_for(cov_type))
    assert res.cov_type == "cluster"
    assert res.cov_params().equals(before)


@every_type
def test_an_ordinary_fit_is_silent(data, cov_type, way, capsys):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        way(data, cov_type).summary()
    assert [
        warning for warning in caught if issubclass(warning.category, UserWarning | RuntimeWarning)
    ] == []
    assert capsys.readouterr() == ("", "")


def test_a_series_of_other_rows_is_not_taken_silently(data):
    data.loc[:9, "x"] = np.nan
    with pytest.raises(ValueError, match="other rows of 'g'"):
        fit(data, "cluster", groups=data.g[:-10])
    with pytest.warns(smc.InputWarning, match="matched by position"):
        fit(data, "cluster", groups=data.g[:-10].rename("site"))
    for groups in (data.g[10:].reset_index(drop=True), pd.Series(data.g[10:].to_numpy())):
        assert_same_covariance(fit(data, "cluster", groups=groups), fit(data, "cluster"))


def test_a_subset_that_only_reorders_makes_arrays_ambiguous(data):
    model = smc.ols(FORMULA, data, subset=data.index[::-1])
    assert_same_covariance(
        model.fit(cov_type="cluster", cov_kwds={"groups": data.g}), fit(data, "cluster")
    )
    with pytest.raises(ValueError, match="order of the data or in that of subset"):
        model.fit(cov_type="cluster", cov_kwds={"groups": data.g.to_numpy()})


@pytest.mark.parametrize(("module", "formula"), [(smc, "np.exp(y) ~ C(w)"), (smf, FORMULA)])
def test_editing_the_frame_is_allowed_but_sorting_it_is_noticed(data, module, formula):
    res = module.ols(formula, data).fit()
    before = smc.get_robustcov_results(res, "cluster", groups="g")
    data["y"] *= 100
    data["site"] = data.g
    assert_same_covariance(smc.get_robustcov_results(res, "cluster", groups="site"), before)
    data.sort_values("h", inplace=True, ignore_index=True)
    for groups in ("g", data.g):
        with pytest.raises(ValueError, match="changed in place"):
            smc.get_robustcov_results(res, "cluster", groups=groups)


def test_rows_of_labels_are_ambiguous(data):
    with pytest.raises(TypeError, match="several labels for each row"):
        fit(data, "cluster", groups=list(zip(data.g, data.h, strict=True)))
