"""A covariance of the coefficients: what an estimator returns, and what every figure comes from.

Standard errors, tests, predictions, marginal effects and tables all ask a `Covariance` about
contrasts, the combinations R b of the coefficients. None of them reads its matrix, which does not
tell the whole story: some types choose among several matrices, some have degrees of freedom for
each contrast, and some contrasts have no variance that can be trusted.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np

from .._saved import Saved
from .._thresholds.inference import NEGLIGIBLE_LOADING, ZERO_VARIANCE
from .._typing import Floats, Mask
from .satterthwaite import Satterthwaite
from .wald import JointTest, wald_test

_FORMER_NAMES = {"rivals": "candidates", "lost": "nonestimable", "vanishing": "zero_variance"}
"""What formats 1 to 3 called some fields of a `Covariance`."""


class Withheld(Enum):
    """Why a contrast has no standard error. Each value completes the words "it tests ..."."""

    ZERO_VARIANCE = "a coefficient or contrast whose variance is rounding error"
    NONESTIMABLE = "a quantity that one cluster alone identifies"
    NEGATIVE_VARIANCE = "a coefficient or contrast whose variance is negative"
    UNIDENTIFIED = "a quantity that the model does not identify"


@dataclass(frozen=True)
class Draws(Saved):
    """Bootstrap replicates of the estimation error, one row each.

    ``studentized`` holds each replicate over its own standard error, and ``scale`` that standard
    error in the sample. Both are None where the method does not studentise.
    """

    errors: Floats
    studentized: Floats | None = None
    scale: Floats | None = None

    def stretched(self, factor: float) -> Draws:
        """Return the draws of an error that is ``factor`` times as large."""
        return replace(self, errors=factor * self.errors, scale=_times(factor, self.scale))


@dataclass(frozen=True)
class Covariance(Saved):
    """A covariance of the coefficients, with what a reader must know to use it.

    An estimator fills in the fields down to ``details``, and `infer` the rest.
    """

    matrix: Floats
    """What ``cov_params()`` returns. It stays finite where a standard error is withheld."""
    df: float
    """The degrees of freedom of t and F tests."""
    description: str
    """The sentence in which a summary says how the standard errors were found."""
    notes: tuple[str, ...] = ()
    warnings: tuple[Warning, ...] = ()
    monte_carlo_error: Floats | None = None
    """The standard error of each simulated standard error."""
    draws: Draws | None = None
    """The replicates, if the type is a bootstrap."""
    satterthwaite: Satterthwaite | None = None
    """Degrees of freedom that depend on the contrast. They take the place of ``df``."""
    components: dict[str, Floats] = field(default_factory=dict)
    """Parts of each coefficient's variance, by their headings in the summary."""
    ratios: tuple[str, ...] = ()
    """The headings of the components that are ratios of variances, which scaling leaves alone."""
    nonestimable: Floats | None = None
    """Columns along which the coefficients are free to move once some cluster is left out."""
    candidates: tuple[Floats, ...] = ()
    """Matrices that take the place of ``matrix``: each test uses the most cautious of them."""
    details: tuple[str, ...] = ()
    """How it was simulated. A summary prints these; a table of types only keeps them."""
    yardstick: Floats | None = None
    """A covariance that ignores the clusters, as large as the terms that ``matrix`` adds up.

    Rounding error is judged against it. Results saved in formats 1 to 3 lack it.
    """
    clustered: bool = False
    """Whether scores were summed in clusters, where they can cancel and leave only rounding."""
    zero_variance: Mask | None = None
    """The coefficients whose variance is 0 but for rounding, if there are any."""
    unidentified: Mask | None = None
    """The coefficients that are fixed at 0, since their columns are empty or wholly absorbed."""
    scaling_factor: float = 1
    """What the estimator's variances have been multiplied by."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({_FORMER_NAMES.get(name, name): each for name, each in state.items()})
        if "ratios" not in state and self.draws is not None:
            # Menzel's was the only bootstrap with components: its two ratios came last.
            vars(self)["ratios"] = tuple(state.get("components", ()))[-2:]

    # What it can be asked

    def of_contrasts(self, rows: Floats) -> Contrasts:
        """Return the variance and degrees of freedom of each row of R, taken alone."""
        return Contrasts(self, np.asarray(rows, dtype=float))

    def of_coefficients(self) -> Contrasts:
        """Return the variance and degrees of freedom of each coefficient."""
        return _Coefficients(self, np.eye(len(self.matrix)))

    def joint_test(self, rows: Floats, distances: Floats, use_f: bool = True) -> JointTest:
        """Return the F or chi-squared test that ``distances``, R b - r, are all 0.

        It is withheld if the test of any one row is. Rows that the model does not identify are
        dropped instead, as redundant ones are.
        """
        assert self.yardstick is not None
        df = self.df if self.satterthwaite is None else self.satterthwaite
        test = wald_test(rows, distances, self.matrices, self.yardstick, df, use_f)
        for reason in self.of_contrasts(rows).reasons:
            if reason is not Withheld.UNIDENTIFIED:
                why = f"A joint test is NaN: it tests {reason.value}."
                return replace(test, statistic=np.nan, n_restrictions=len(rows), reason=why)
        return test

    def scaled(self, factor: float) -> Covariance:
        """Return the covariance whose every variance is ``factor`` times this one's."""
        root = np.sqrt(factor)
        return replace(
            self,
            matrix=factor * self.matrix,
            candidates=tuple(factor * each for each in self.candidates),
            yardstick=_times(factor, self.yardstick),
            monte_carlo_error=_times(root, self.monte_carlo_error),
            draws=None if self.draws is None else self.draws.stretched(root),
            components={
                heading: values if heading in self.ratios else factor * values
                for heading, values in self.components.items()
            },
            scaling_factor=factor * self.scaling_factor,
        )

    @property
    def matrices(self) -> tuple[Floats, ...]:
        """The matrices among which a test chooses: the candidates, or else the one matrix."""
        if self.candidates:
            return self.candidates
        return (self.matrix,)

    def matrix_suffices(self) -> bool:
        """Whether r'Vr is the variance of every contrast r, so that none can be withheld.

        This spares a prediction of millions of rows from asking about each of them.
        """
        special = (self.nonestimable, self.zero_variance, self.unidentified)
        if self.candidates or any(each is not None for each in special):
            return False
        margin = self.matrix
        if self.clustered and self.yardstick is not None:
            margin = margin - ZERO_VARIANCE * self.yardstick
        try:
            np.linalg.cholesky(margin)
        except np.linalg.LinAlgError:
            return False
        return True


class Contrasts:
    """What a covariance says of the combinations R b, each taken alone.

    The test of a contrast refers ``scale * estimate / standard error`` to t with its ``df``.

    Attributes
    ----------
    variances : array
        NaN where one is withheld.
    reasons : dict
        For each reason that applies, the rows that it withholds.
    """

    def __init__(self, covariance: Covariance, rows: Floats) -> None:
        self.covariance = covariance
        self.rows = rows
        variances = np.max([self._variances_under(each) for each in covariance.matrices], axis=0)
        found = {
            Withheld.ZERO_VARIANCE: self._are_rounding_error(variances),
            Withheld.NONESTIMABLE: self._are_nonestimable(),
            Withheld.NEGATIVE_VARIANCE: variances < 0,
            Withheld.UNIDENTIFIED: self._involve_only(covariance.unidentified),
        }
        self.reasons = {reason: mask for reason, mask in found.items() if mask.any()}
        self.withheld = np.any(list(found.values()), axis=0)
        self.variances = np.where(self.withheld, np.nan, variances)

    @property
    def standard_errors(self) -> Floats:
        return np.sqrt(self.variances)

    @property
    def df(self) -> Floats:
        """Each contrast's degrees of freedom."""
        satterthwaite = self.covariance.satterthwaite
        if satterthwaite is None:
            return np.full(len(self.rows), self.covariance.df, dtype=float)
        return satterthwaite.each(np.nan_to_num(self.rows))

    @property
    def scales(self) -> Floats:
        """What each standard error is divided by in t tests and intervals."""
        satterthwaite = self.covariance.satterthwaite
        if satterthwaite is None:
            return np.ones(len(self.rows))
        return satterthwaite.scales(self.rows)

    def _variances_under(self, matrix: Floats) -> Floats:
        """Return r'Vr for each row r."""
        return np.einsum("ij,ij->i", self.rows @ matrix, self.rows)

    def _are_rounding_error(self, variances: Floats) -> Mask:
        """Find the rows whose variance is 0 but for rounding."""
        covariance = self.covariance
        known = self._involve_only(covariance.zero_variance)
        if not covariance.clustered or covariance.yardstick is None:
            return known
        return known | is_rounding_error(variances, self._variances_under(covariance.yardstick))

    def _are_nonestimable(self) -> Mask:
        """Find the rows that move along a direction that one cluster alone identifies."""
        directions = self.covariance.nonestimable
        if directions is None:
            return np.zeros(len(self.rows), dtype=bool)
        sizes = abs(self.rows) @ abs(directions)
        return np.count_nonzero(abs(self.rows @ directions) > NEGLIGIBLE_LOADING * sizes, 1) > 0

    def _involve_only(self, coefficients: Mask | None) -> Mask:
        """Find the rows that involve some of these coefficients, and no other."""
        if coefficients is None:
            return np.zeros(len(self.rows), dtype=bool)
        n_involved = np.count_nonzero(self.rows, axis=1)
        return (n_involved > 0) & (np.count_nonzero(self.rows[:, coefficients], 1) == n_involved)


class _Coefficients(Contrasts):
    """The contrasts whose R is the identity, which need no product of matrices."""

    def _variances_under(self, matrix: Floats) -> Floats:
        return np.diag(matrix)


def is_rounding_error(variances: Floats, yardsticks: Floats) -> Mask:
    """Find the variances that are 0 but for rounding, given those under `Covariance.yardstick`."""
    return np.abs(variances) < ZERO_VARIANCE * yardsticks


def _times(factor: float, values: Floats | None) -> Floats | None:
    return None if values is None else factor * values
