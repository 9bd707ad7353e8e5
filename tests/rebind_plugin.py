"""A pytest plugin that runs statsmodels' own tests on our OLS and WLS, and counts their fits."""

from statsmodels.regression import linear_model

import statsmodels_ccv as smc

fits = 0
_fit = smc.WLS.fit


def _counted(self, *args, **kwargs):
    global fits
    fits += 1
    return _fit(self, *args, **kwargs)


def pytest_collection_finish(session):
    smc.WLS.fit = _counted
    for module in {item.module for item in session.items}:
        for name in ("OLS", "WLS"):
            if getattr(module, name, None) is getattr(linear_model, name):
                setattr(module, name, getattr(smc, name))


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"{fits} fits went through statsmodels_ccv")
