"""Stopping those of statsmodels' functions that would take an IV result for least squares.

They call no method that could be overridden, and only read attributes. So an attribute that they
need asks who is reading it.
"""

from __future__ import annotations

import inspect

_SEQUENTIAL_ANOVA = ("anova_lm", "anova1_lm_single")
"""The functions that compare sums of squares. Types 2 and 3 are Wald tests, which hold."""

_DIAGNOSTICS = ("statsmodels.stats.diagnostic", "statsmodels.stats.outliers_influence")
"""The modules whose functions refit a result's design, or read its leverage."""

_GO_BETWEENS = (__name__, f"{__package__}.results.iv", "statsmodels.base.wrapper")
"""The modules through which an attribute is read on another's behalf."""


def refuse_sequential_anova() -> None:
    """Raise if the attribute is being read for ``anova_lm`` of type 1, or of several models."""
    module, function = _reader()
    if module == "statsmodels.stats.anova" and function in _SEQUENTIAL_ANOVA:
        raise ValueError(
            "anova_lm compares sums of squares, which gives no F test after instrumenting. Pass "
            "the larger model alone with typ=2, or use its f_test."
        )


def refuse_least_squares_diagnostics() -> None:
    """Raise if the attribute is being read for one of statsmodels' regression diagnostics."""
    module, _ = _reader()
    if module in _DIAGNOSTICS:
        raise ValueError(
            f"{module} would treat this fit as least squares, and ignore its instruments. Apply it "
            "to the first stage or the reduced form. For influence, use res.diagnose()."
        )


def _reader() -> tuple[str, str]:
    """The module and the name of the function that is reading an attribute of an IV result."""
    frame = inspect.currentframe()
    while frame:
        module, function = frame.f_globals.get("__name__", ""), frame.f_code.co_name
        if module not in _GO_BETWEENS and function != "<listcomp>":
            return module, function
        frame = frame.f_back
    return "", ""
