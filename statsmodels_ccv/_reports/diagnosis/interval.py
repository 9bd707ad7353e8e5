"""The interval that ``diagnose`` advises, kept without the rows that it came from."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from ..._estimators.covariance import Covariance
from ..._estimators.wald import t_intervals, t_pvalues
from ..._saved import Saved
from ..._typing import Floats

MAY_NOT_COVER = "may not cover"
"""The flag of an interval that covered too seldom in simulations of designs like this one."""
MAY_BE_TOO_WIDE = "may be too wide"
"""The flag of one that covered, but was far wider than it needed to be."""


class TestOfZero(Protocol):
    """A test that one coefficient is zero, with the interval of the values that it accepts."""

    @property
    def pvalue(self) -> float: ...

    def conf_int(self, alpha: float = 0.05) -> Floats: ...


@dataclass(frozen=True)
class TTest(Saved):
    """The t test of one coefficient. It is NaN throughout if the standard error is withheld."""

    estimate: float
    standard_error: float = np.nan
    """It has been divided by the covariance's scale, if that has one."""
    df: float = np.inf

    @classmethod
    def of(cls, params: Floats, covariance: Covariance, j: int) -> TTest:
        """The test of coefficient ``j`` under a covariance."""
        coefficients = covariance.of_coefficients()
        standard_error = coefficients.standard_errors[j] / coefficients.scales[j]
        return cls(float(params[j]), float(standard_error), float(coefficients.df[j]))

    @property
    def pvalue(self) -> float:
        return float(t_pvalues(np.divide(self.estimate, self.standard_error), self.df))

    def conf_int(self, alpha: float = 0.05) -> Floats:
        estimate, standard_error = np.array([[self.estimate], [self.standard_error]])
        return t_intervals(estimate, standard_error, self.df, alpha)[0]


@dataclass(frozen=True)
class AdvisedInterval(Saved):
    """The advised method, carried out for one coefficient."""

    estimate: float
    method: str
    """The name of a covariance type, or of a test."""
    reason: str
    """Why it is advised, in words that follow "because"."""
    test: TestOfZero
    code: str
    """The line that gives the same interval. It is empty if there is no interval."""
    flags: dict[str, str] = field(default_factory=dict)
    """The explanations of `MAY_NOT_COVER` and `MAY_BE_TOO_WIDE`, where they apply."""
    notes: tuple[str, ...] = ()
    """What the method warned of."""
    shape: str = ""
    """The confidence set in words, if it is not a bounded interval."""

    def doubted(self, reasons: Iterable[str]) -> AdvisedInterval:
        """The same interval, with further reasons why it may not cover."""
        known = self.flags.get(MAY_NOT_COVER, "")
        text = " ".join([known, *(each for each in reasons if each not in known)]).strip()
        return replace(self, flags=self.flags | {MAY_NOT_COVER: text}) if text else self
