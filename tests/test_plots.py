"""The plots of intervals, and the Hill plot."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import patsy
import pytest
from numpy.testing import assert_allclose

import statsmodels_ccv as smc

from .support import event_study, fit

TYPES = ["HC1", "cluster"]


@pytest.fixture(autouse=True)
def no_window():
    matplotlib.use("agg")
    yield
    plt.close("all")


def ends(container):
    return np.array(container.lines[2][0].get_segments())


def test_each_coefficient_has_its_own_scale_and_a_zero_line(data):
    table = fit(data.assign(x=1e4 * data.x), "cluster").compare_se(TYPES)
    first, second = table.plot().figure.axes
    assert [each.get_title() for each in (first, second)] == ["w", "x"]
    assert np.ptp(first.get_xlim()) > 1000 * np.ptp(second.get_xlim())
    for ax in (first, second):
        assert ax.get_xlim()[0] < 0 < ax.get_xlim()[1]
        assert [0, 0] in [list(line.get_xdata()) for line in ax.lines]
    expected = table.to_frame().query("term == 'x'")[["conf_low", "conf_high"]]
    assert_allclose([ends(each)[0, :, 0] for each in second.containers], expected)


def test_a_choice_of_terms_and_of_axes(data):
    table = fit(data, "cluster", "y ~ x + C(h % 3)").compare_se(TYPES)
    assert len(table.plot("C(h % 3)").figure.axes) == 2
    axes = plt.subplots(3)[1]
    assert table.plot(ax=axes) is axes[0]
    assert len(table.plot(ax=plt.subplots()[1]).get_yticks()) == 3
    with pytest.raises(ValueError, match="one for each"):
        table.plot("x", ax=axes)


@pytest.mark.parametrize(
    ("formula", "term", "reference"),
    [
        ("C(rel, Treatment(-1))", None, -1),
        ("C(rel, Treatment(-1))", "rel", -1),
        ("ever:C(t, Treatment(7))", None, 7),
    ],
)
def test_an_event_study_has_time_along_the_axis(formula, term, reference):
    res = fit(event_study(), "cluster", f"y ~ {formula} + x", absorb=["g", "t"])
    table = res.compare_se(["cluster"])
    ax = table.plot_event_study(term)
    drawn, times = ends(ax.containers[0]), range(-7, 8) if reference < 0 else range(20)
    assert drawn[:, 0, 0].tolist() == [each for each in times if each != reference]
    assert_allclose(
        drawn[:, :, 1], table.to_frame().query("term != 'x'")[["conf_low", "conf_high"]]
    )
    (point,) = [line for line in ax.lines if line.get_label() == "reference"]
    assert point.get_xydata().tolist() == [[reference, 0]]


def test_hand_made_dummies_need_their_times():
    data = event_study().eval("lead = 1 * (rel < -1)").eval("lag = 1 * (rel >= 0)")
    fits = [fit(data, "cluster", "y ~ lead + lag", absorb=each) for each in ("g", ["g", "t"])]
    table = smc.compare_models(fits)
    with pytest.raises(ValueError, match="in a dict"):
        table.plot_event_study()
    ax = table.plot_event_study({"lag": 0, "lead": -2}, reference=-1)
    assert [each.get_label() for each in ax.containers] == ["(1)", "(2)"]
    assert [each.get_text() for each in table.plot().get_yticklabels()] == ["(1)", "(2)"]


@pytest.mark.parametrize("sizes", [np.full(40, 5), np.arange(200, 240), np.geomspace(2, 3000, 40)])
def test_the_hill_plot_shows_its_threshold(sizes):
    g = np.repeat(np.arange(40), sizes.astype(int))
    x, y = np.random.default_rng(0).normal(size=(2, len(g)))
    low, high = smc.OLS(y, x).fit().diagnose(g).plot_hill().get_ylim()
    assert 0.2 < (2 - low) / (high - low) < 0.8


def test_renaming_or_dropping_a_period_moves_no_other():
    res = fit(event_study().eval("rel = rel.clip(-2, 2)"), "cluster", "y ~ C(rel)")
    table = smc.compare_models([res], drop="C(rel)[T.1]", rename={"C(rel)[T.0]": "Impact"})
    ax = table.plot_event_study()
    assert ends(ax.containers[0])[:, 0, 0].tolist() == [-1, 0, 2]
    assert "reference" not in [line.get_label() for line in ax.lines]


def drawn_times(ax):
    """The periods that have an interval, and those that are marked as the reference."""
    references = [line.get_xdata()[0] for line in ax.lines if line.get_label() == "reference"]
    return ends(ax.containers[0])[:, 0, 0].tolist(), references


@pytest.mark.parametrize("position", [0, 3, -1])
def test_the_reference_is_where_the_formula_put_it(engine, position):
    data = event_study().query("t < 6").eval("year = t + 2000")
    years = list(range(2000, 2006))
    reference = years.pop(position)
    coding = f"Treatment({position})" if engine == "patsy" else f"contr.treatment({reference})"
    res = fit(data, "cluster", f"y ~ C(year, {coding})")
    for table in (res.compare_se("cluster"), smc.compare_models(res)):
        assert drawn_times(table.plot_event_study()) == (years, [reference])


def test_a_period_that_the_data_skip_is_no_reference():
    res = fit(event_study().query("t < 5 and t != 2"), "cluster", "y ~ 0 + C(t)")
    assert drawn_times(smc.compare_models(res).plot_event_study()) == ([0, 1, 3, 4], [])


@pytest.mark.parametrize("effects", [{"absorb": ["g", "t"]}, {}])
@pytest.mark.filterwarnings("ignore::statsmodels_ccv.CollinearityWarning")
def test_an_event_study_leaves_out_what_is_not_identified(engine, effects):
    data = event_study()
    data["rel"] = data.rel.clip(-2, 1).where(data.ever == 1, -1000)
    formula = "y ~ C(rel, Treatment(-1))" + ("" if effects else " + C(g) + C(t)")
    res = fit(data, "cluster", formula, **effects)
    for table in (res.compare_se("cluster"), smc.compare_models(res, "cluster")):
        assert drawn_times(table.plot_event_study()) == ([-2, 0, 1], [-1])


def test_the_names_of_an_array_still_give_an_event_study():
    data = event_study().eval("rel = rel.clip(-1, 2)")
    exog = patsy.dmatrix("C(rel, Treatment(-1))", data, return_type="dataframe")
    table = smc.compare_models(smc.OLS(data.y, exog).fit())
    assert drawn_times(table.plot_event_study("rel")) == ([0, 1, 2], [-1])


def test_plots_leave_out_the_constant_column_whatever_its_name(data):
    exog = data[["x"]].assign(one=1.0, const=data.w)[["one", "const", "x"]]
    res = smc.OLS(data.y, exog).fit(
        cov_type="tscb", cov_kwds={"groups": data.g, "treatment": "const", "n_boot": 20, "rng": 0}
    )
    assert res.bootstrap.plot().get_xlabel() == "const"
    for table in (res.compare_se("HC1"), smc.compare_models(res)):
        assert [ax.get_title() for ax in table.plot().figure.axes] == ["const", "x"]


def test_reports_that_were_saved_without_layouts_still_plot():
    data = event_study().eval("rel = rel.clip(-2, 1)")
    res = fit(data, "cluster", "y ~ C(rel, Treatment(-1))")
    for table in (res.compare_se("cluster"), smc.compare_models(res)):
        del table._layouts
        assert len(table.plot().figure.axes) == 3
        assert drawn_times(table.plot_event_study()) == ([-2, 0, 1], [-1])


def test_ratios_are_drawn_around_one():
    data = event_study().eval("rel = rel.clip(-2, 1)").eval("up = 1 * (y > y.median())")
    res = smc.logit("up ~ C(rel, Treatment(-1))", data).fit(disp=0)
    table = smc.compare_models(res, exponentiate=True)
    intervals = np.exp(res.conf_int()[1:])
    panel = table.plot()
    assert_allclose(ends(panel.containers[0])[0, :, 0], intervals.iloc[0])
    assert [1, 1] in [list(line.get_xdata()) for line in panel.lines]
    ax = table.plot_event_study()
    assert_allclose(ends(ax.containers[0])[:, :, 1], intervals)
    (point,) = [line for line in ax.lines if line.get_label() == "reference"]
    assert point.get_xydata().tolist() == [[-1, 1]]


@pytest.mark.filterwarnings("ignore:.*(rank|identified|collinear)")
def test_a_glm_without_clusters_leaves_out_what_is_not_identified():
    data = event_study(12)
    data["rel"] = data.rel.clip(-2, 1).where(data.ever == 1, -1000)
    table = smc.compare_models(smc.glm("y ~ C(rel, Treatment(-1)) + C(g)", data).fit())
    assert drawn_times(table.plot_event_study()) == ([-2, 0, 1], [-1])
