"""Today's figures are those of the release. The calls are in released.py."""

import json

import pytest
from numpy.testing import assert_allclose

from statsmodels_ccv._estimators.oneway import leave_one_out
from statsmodels_ccv._fits.fit import Fit

from .released import CATALOGUE, FORMER_ADVICE, ITERATED, ONE_STEP_JACKKNIFE, RECORD, figures

RECORDED = json.loads(RECORD.read_text(encoding="utf-8"))


def test_the_record_and_the_catalogue_have_the_same_names():
    assert RECORDED.keys() == CATALOGUE.keys()


@pytest.mark.parametrize("name", CATALOGUE)
def test_figures_are_as_released(name, monkeypatch):
    """An optimiser stops near its answer, not at it, so its models have more room."""
    if name in ONE_STEP_JACKKNIFE:
        monkeypatch.setattr(leave_one_out, "refit_influential", lambda _, steps, *__: (steps, None))
    if name in FORMER_ADVICE:
        monkeypatch.setattr(Fit, "is_regression", False)
    rtol = 1e-5 if name.partition(":")[0] in ITERATED else 1e-7
    assert_allclose(figures(name), RECORDED[name], rtol, atol=1e-11, equal_nan=True, err_msg=name)
