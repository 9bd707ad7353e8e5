"""The plots of intervals, and the Hill plot."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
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
