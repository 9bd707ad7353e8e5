import copy
import io
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv import _saved
from statsmodels_ccv._estimators import COV_TYPES

from .support import allow_repair, every_type, every_type_and_conley, fit, simulate


def tables(res):
    texts = [res.summary(), res.summary(alpha=0.1, slim=True), res.summary2(), res.compare_se()]
    return [
        [line for line in str(text).splitlines() if "Time:" not in line and "Date:" not in line]
        for text in texts
    ]


def reloaded(res, **options):
    buffer = io.BytesIO()
    res.save(buffer, **options)
    buffer.seek(0)
    return res.load(buffer)


@every_type_and_conley
@pytest.mark.parametrize("absorb", [None, "h"])
def test_standard_errors_and_tables_survive(data, cov_type, absorb):
    res = fit(data, cov_type, "y ~ w + np.exp(x / 9)", weights="wt", absorb=absorb)
    expected, predicted, test = (
        tables(res),
        res.predict(data[:5]),
        res.f_test(np.eye(len(res.params))[-2:]),
    )
    for other in (reloaded(res), copy.deepcopy(res), reloaded(res, remove_data=True), res):
        assert other.bse.equals(res.bse)
        assert tables(other) == expected
        assert other.f_test(np.eye(len(res.params))[-2:]).pvalue == test.pvalue
        assert_allclose(other.predict(data[:5]), predicted)
        assert (other.bootstrap is None) or other.bootstrap.conf_int().equals(
            res.bootstrap.conf_int()
        )


@allow_repair
@every_type
def test_nothing_as_long_as_the_data_remains(cov_type, engine):
    def size(nobs):
        data = simulate(n=nobs).set_axis([f"row {i}" for i in range(nobs)])
        data.iloc[::5, 2] = np.nan
        outside = np.arange(nobs) % 3  # noqa: F841
        groups = data[["g", "h"]] if COV_TYPES[cov_type].dimensions[0] == 2 else data.g
        chosen = smc.wls(
            "y ~ w + x", data, weights="wt", subset=np.arange(nobs) % 9 > 0, absorb=data.h
        )
        sizes = []
        for model in (chosen, smc.ols("y ~ w + x + outside", data), smc.OLS(data.y, data[["w"]])):
            res = model.fit(cov_type=cov_type, cov_kwds={"groups": groups})
            _ = res.resid, res.HC3_se, res.resid_pearson, res.summary()
            res.remove_data()
            sizes.append(len(pickle.dumps(res)))
        return np.array(sizes)

    assert (size(9000) - size(3000) < 1000).all()


def test_removal_spares_other_results_and_explains_itself(data):
    first = fit(data, "cluster")
    second = first.get_robustcov_results("ccv-analytic")
    second.remove_data()
    assert len(first.resid) == len(data)
    assert_allclose(
        second.compare_se().bse[["cluster", "ccv-analytic"]],
        np.column_stack([first.bse, second.bse]),
    )
    for method in (
        lambda: second.get_robustcov_results("ccv", groups="g"),
        lambda: second.wild_test("w = 0"),
        second.diagnose,
    ):
        with pytest.raises(ValueError, match="data were removed"):
            method()


def test_learnt_transforms_and_levels_are_saved_without_the_data(data, engine):
    res = fit(data, "cluster", "y ~ center(x) + C(h)")
    expected = res.predict(data[:3])
    assert_allclose(reloaded(res, remove_data=True).predict(data[:3]), expected)


def test_a_formula_with_a_local_function_can_be_saved(data):
    def double(values):
        return 2 * values

    res = smc.ols("y ~ w + double(x)", data).fit(cov_type="ccv-analytic", cov_kwds={"groups": "g"})
    assert_allclose(copy.deepcopy(res).predict(data[:2]), res.predict(data[:2]))
    loaded = reloaded(res)
    assert loaded.get_robustcov_results("cluster-crv2").bse.equals(
        res.get_robustcov_results("cluster-crv2").bse
    )
    with pytest.raises(ValueError, match="transform=False"):
        loaded.predict(data[:2])


def test_reports_pickle(data):
    res = fit(data, "tscb")
    for report in (res.compare_se(), res.diagnose(), res.wild_test("w = 0"), res.summary()):
        assert str(pickle.loads(pickle.dumps(report))) == str(report)
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(res.bootstrap)).draws, res.bootstrap.draws
    )


def test_a_later_format_is_refused(data, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(_saved, "FORMAT_VERSION", _saved.FORMAT_VERSION + 1)
        saved = pickle.dumps(fit(data, "ccv"))
    with pytest.raises(ValueError, match="Upgrade"):
        pickle.loads(saved)


def test_a_logit_and_a_robust_fit_lose_their_rows_too():
    data = simulate(n=20_000)
    logit = smc.get_robustcov_results(
        smf.logit("w ~ center(x)", data).fit(disp=0), "twoway", groups=["g", "h"]
    )
    robust = smc.ols("y ~ x", data).fit(cov_type="HC1")
    text = str(robust.summary().tables[2])
    for res in (logit, robust):
        predicted, _ = res.predict(data[:3]), res.fittedvalues
        assert_allclose(reloaded(res, remove_data=True).predict(data[:3]), predicted)
        assert len(pickle.dumps(res)) < len(data) * 2
    assert str(robust.summary().tables[2]) == text


def test_a_variable_that_a_column_hides_is_not_saved(data, engine):
    x = threading.Lock()  # noqa: F841 It cannot be pickled, and the formula never reads it.
    for res in (smc.ols("y ~ center(x)", data).fit(), smc.glm("y ~ center(x)", data).fit()):
        expected = res.predict(data[:2])
        assert_allclose(reloaded(res).predict(data[:2]), expected)
        assert_allclose(reloaded(res, remove_data=True).predict(data[:2]), expected)


class Subclass(smc.OLS):
    pass


def test_a_users_subclass_keeps_its_class(data):
    assert type(reloaded(Subclass.from_formula("y ~ x", data).fit()).model) is Subclass
