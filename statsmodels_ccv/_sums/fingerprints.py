"""A number for each row that depends on its data, but not on its position or its labels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._thresholds.rounding import NO_SIGN
from .._typing import Floats, Mask
from .rows import Rows
from .sample import Sample


@dataclass(frozen=True)
class Fingerprints:
    """Gives each row two numbers between 1 and 3, as arbitrary wavy functions of its data.

    Two sets of rows have the same sums of them only if they hold the same data, barring a
    coincidence. The scale and sign of the outcome, and the scale of the weights, do not matter.

    The first number leaves out dummies and the intercept, which change when levels are relabelled.
    The second has them too, for the ties that the first leaves.
    """

    residual_scale: float
    """What a residual is divided by. Its sign reverses with the outcome's."""
    weight_scale: float
    """What the root of a weight is divided by."""
    directions: Floats
    """Two columns that take ``x`` to an arbitrary mix of the row's influences on coefficients.

    The columns of ``x`` itself will not do, as their signs depend on the order of the rows.
    """

    @classmethod
    def of(cls, sample: Sample) -> Fingerprints:
        """Find the scales, in one reading of the rows."""
        squares, cubes, weight, x_sums = sample.total(_moments)
        rms = np.sqrt(squares / sample.nobs) if squares > 0 else 1
        lengths = np.linalg.norm(sample.basis, axis=1)
        unit_basis = sample.basis / np.where(lengths > 0, lengths, 1)[:, None]

        # Regressing a constant on the design picks out the intercept.
        is_slope = abs(unit_basis @ x_sums) <= NO_SIGN * np.sqrt(weight)
        is_slope &= ~_is_dummy(sample)
        mix = np.random.default_rng(0).standard_normal((len(lengths), 2))
        mix[~is_slope, 0] = 0
        directions = np.sqrt(sample.nobs) * unit_basis.T @ mix

        t_ratios = sample.params / np.where(lengths > 0, rms * lengths, np.inf)
        skewness = cubes / sample.nobs / rms**3
        sign = _first_sign(np.concatenate([t_ratios[is_slope], [skewness], t_ratios]))
        weight_scale = np.sqrt(weight / sample.nobs)
        if sample.least_squares:
            return cls(sign * rms, weight_scale, directions)
        return cls(rms, weight_scale, sign * directions)  # Other models' ``x`` carries the sign.

    def __call__(self, rows: Rows) -> Floats:
        features = [rows.y / self.residual_scale]
        if rows.root_weights is not None:
            features.append(rows.root_weights / self.weight_scale)
        if rows.assigned is not None and rows.assigned.doses is not None:
            features.extend(rows.assigned.doses.T)
        # arcsinh keeps a large value from drowning the digits of the others.
        mix = np.random.default_rng(1).uniform(1, 2, (len(features), 2))
        phases = np.arcsinh(features).T @ mix + np.arcsinh(rows.x @ self.directions)
        if rows.assigned is not None:
            phases[:, 1] += rows.assigned.arms
        return 2 + np.sin(1 + phases)  # Without the 1, opposite rows would cancel in a sum.


def _moments(rows: Rows) -> tuple[float, float, float, Floats]:
    """Sum the residuals' squares and cubes, the weights, and the weighted regressors."""
    ones = rows.whiten(np.ones((len(rows), 1)))[:, 0]
    squares = rows.y**2
    return squares.sum(), float(squares @ rows.y), float(ones @ ones), ones @ rows.x


def _is_dummy(sample: Sample) -> Mask:
    """Find the coefficients of terms that have several columns, as a factor has."""
    is_dummy = np.zeros(len(sample.basis), dtype=bool)
    for columns in sample.terms:
        is_dummy[list(columns)] = len(columns) > 1
    return is_dummy


def _first_sign(statistics: Floats) -> float:
    """Return the sign of the first of these that is not 0, or 1 if they all are."""
    clear = statistics[abs(statistics) > NO_SIGN]
    return np.sign(clear[0]) if len(clear) else 1
