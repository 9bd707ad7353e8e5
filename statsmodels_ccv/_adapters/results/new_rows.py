"""The rows of new data to predict: their design, their offsets and their absorbed effects."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Model, Results

from ..._inputs.alignment import Alignment, to_pandas
from ..._inputs.labels import crossed, encode, positions_in
from ..._inputs.slopes import slope_variable
from ..._sums.fixed_effects.absorption import Absorption
from ..._sums.fixed_effects.effects import look_up
from ..._sums.fixed_effects.slopes import columns_of_new_rows
from ..._sums.rows import SlopeColumns
from ..._thresholds.fitting import UNIDENTIFIED_EFFECT_TOLERANCE
from ..._typing import ColumnsLike, Floats, Ints, Keywords, Mask
from ..._warnings import InputWarning, listing, warn
from ..formula.design_info import SPEC
from ..formula.from_formula import for_prediction
from ..models.model_rows import alignment_of
from .base import BaseResults

NewRows: TypeAlias = pd.DataFrame | ArrayLike | None
"""Data for the formula, or rows of the design. None stands for the model's own."""


def require_design(model: Model, transform: bool) -> None:
    """Refuse to evaluate a formula on new data if its design was lost in saving."""
    if transform and hasattr(model, "formula") and getattr(model.data, SPEC, None) is None:
        raise ValueError(
            "this result was saved without its formula's design, which calls a function that could "
            "not be saved or found. Pass the design matrix with transform=False, or fit again."
        )


def with_named_offsets(model: Model, exog: Any, keywords: Keywords) -> dict[str, Any]:
    """A prediction's keywords, with an offset or exposure that names a column looked up."""
    keywords = dict(keywords)
    for keyword in ("offset", "exposure"):
        name = keywords.get(keyword)
        if not isinstance(name, str):
            continue
        if exog is None:
            keywords[keyword] = np.asarray(alignment_of(model).column(name, keyword), dtype=float)
        elif hasattr(exog, "keys") and name in exog:
            keywords[keyword] = np.asarray(exog[name], dtype=float)
        else:
            raise ValueError(f"{keyword}={name!r} is not a column of the rows to predict.")
    return keywords


def rows_with_regressors(results: BaseResults, exog: Any, keywords: Keywords) -> Any:
    """New data that hold a named offset or exposure, without the rows that miss a regressor.

    statsmodels' ``get_prediction`` drops such rows from the design, but not from the offsets.
    """
    is_named = any(isinstance(keywords.get(each), str) for each in ("offset", "exposure"))
    uses_formula = hasattr(results.model, "formula") and keywords.get("transform", True)
    if not (is_named and uses_formula and isinstance(exog, pd.DataFrame)):
        return exog
    numbered = for_prediction(results.model, exog.reset_index(drop=True))
    design, _ = Results._transform_predict_exog(results, numbered)
    return exog[~np.isnan(design).any(axis=1)]


def warn_of_omitted_offsets(model: Model, given: Keywords) -> None:
    """Warn if the model has an offset or an exposure, and a prediction was ``given`` none."""
    for name, neutral in (("offset", 0), ("exposure", 1)):
        if given.get(name) is None and _has_offset(model, name):
            warn(
                InputWarning(
                    f"These predictions are for an {name} of {neutral}, since statsmodels leaves "
                    f"the model's {name} out of them. Pass its column or values as {name}=, or "
                    f"{name}={neutral} if that is meant."
                )
            )


def _has_offset(model: Model, name: str) -> bool:
    """Whether a model's "offset", or the log of its "exposure", shifts its linear predictor."""
    if model.endog is None:  # remove_data leaves None in the attributes that there were.
        return getattr(model, f"_has_{name}", hasattr(model, name))
    values = getattr(model, name, None)
    return values is not None and bool(np.any(values))


def new_rows(
    results: BaseResults, exog: NewRows, transform: bool
) -> tuple[Floats, pd.Index | None]:
    """The design matrix of new data, and its row labels."""
    model = results.model
    require_design(model, transform)
    if model.exog is None and np.asarray(exog).ndim == 1 and not hasattr(model, "formula"):
        exog = np.asarray(exog).reshape(-1, len(results.params))
    exog = for_prediction(model, exog)
    if not len(results.params) and isinstance(exog, pd.DataFrame):
        return np.empty((len(exog), 0)), exog.index
    matrix, index = Results._transform_predict_exog(results, exog, transform)
    if model._absorption is not None:
        matrix = model._absorption.without_absorbed(matrix)
    return matrix, index


@dataclass(frozen=True)
class AbsorbedRows:
    """Rows predicted by a model with absorbed effects."""

    means: Floats
    """The predictions; NaN where the fit does not determine one."""
    within: Floats
    """The regressors, net of the effects; NaN where the prediction is."""
    index: pd.Index | None
    """The labels of new rows."""

    @classmethod
    def of(
        cls, results: BaseResults, exog: NewRows, transform: bool, absorb: ColumnsLike | None
    ) -> AbsorbedRows:
        """Predict new rows, whose levels are in ``absorb`` or in ``exog``; or the model's own."""
        model, absorption = results.model, results.model._absorption
        if exog is None:
            if model.exog is None:
                raise ValueError(
                    "the data were removed from this result: pass the rows to predict."
                )
            matrix, index = np.asarray(model.exog), None
            codes = model._absorbed_codes
            slopes = model._slope_columns if absorption.slopes else ()
        else:
            matrix, index = new_rows(results, exog, transform)
            codes = _codes_in(absorption, exog, absorb, len(matrix))
            variables = _slope_variables(absorption, exog, len(matrix))
            slopes, has_slopes = columns_of_new_rows(absorption.slopes, variables, codes)
        within = matrix - absorption.of_regressors(codes, slopes)
        means = matrix @ results.params + absorption.fitted(results.params, codes, slopes)
        if exog is not None:
            # Rounding in the difference is in proportion to the sizes of its two parts.
            sizes = abs(matrix) + abs(absorption.table[:, :-1]).max(axis=0)
            estimable = model._solution.estimable(within, sizes) & has_slopes
            means[_undetermined(absorption, codes, estimable | np.isnan(means), slopes)] = np.nan
        within[~np.isfinite(means)] = np.nan
        return cls(means, within, index)


def _codes_in(
    absorption: Absorption, exog: NewRows, absorb: ColumnsLike | None, nobs: int
) -> tuple[Ints, ...]:
    """The fitted levels' codes in new data, or -1: from ``absorb``, or else from its columns."""
    frame = to_pandas(exog)
    alignment = Alignment(nobs, frame=frame if hasattr(frame, "keys") else None)
    names = list(absorption.effects.names)
    needed = [part for name in names for part in crossed(name, alignment.has_column)]
    if absorb is None and not all(map(alignment.has_column, needed)):
        raise ValueError(
            f"predictions need each row's level of {listing(names)}: include those columns in the "
            "new data, or pass their values as absorb=."
        )
    labels = encode(names if absorb is None else absorb, alignment, "absorb", keep_missing=True)
    if len(labels.codes) != len(names):
        raise ValueError(f"absorb must hold one column for each of {listing(names)}.")
    codes = []
    for fitted, new, code in zip(
        absorption.dimensions, labels.dimensions, labels.codes, strict=True
    ):
        positions = positions_in(fitted.labels, new.labels)
        if (positions < 0).any():
            warn(
                InputWarning(
                    f"{fitted.name!r} has levels that the fit did not see: "
                    f"{listing(new.labels[positions < 0])}. Their rows are NaN, since no fixed "
                    "effect was estimated for them."
                )
            )
        codes.append(np.append(positions, -1)[code])  # A missing label's -1 stays -1.
    return tuple(codes)


def _slope_variables(absorption: Absorption, exog: NewRows, nobs: int) -> list[Floats]:
    """The variables of the varying slopes, read from new data."""
    frame = to_pandas(exog)
    alignment = Alignment(nobs, frame=frame if hasattr(frame, "keys") else None)
    names = [each.variable for each in absorption.slopes]
    if not all(map(alignment.has_column, names)):
        raise ValueError(
            f"predictions need each row's {listing(names)}, for the varying slopes: include those "
            "columns in the new data."
        )
    return [slope_variable(name, alignment) for name in names]


def _undetermined(
    absorption: Absorption, codes: tuple[Ints, ...], estimable: Mask, slopes: SlopeColumns = ()
) -> Mask:
    """The rows that cannot be predicted: those with an unknown level, and those unidentified.

    A row is unidentified, which warns, if its sum of effects would change with their arbitrary
    normalisation, or if its regressors are not ``estimable``.
    """
    effects = absorption.effects
    unknown = np.min(codes, axis=0) < 0
    arbitrary_part = look_up(effects.sizes, effects.unidentified(), codes, slopes)[:, 0]
    is_arbitrary = abs(arbitrary_part) > UNIDENTIFIED_EFFECT_TOLERANCE
    unidentified = (is_arbitrary | ~estimable) & ~unknown
    if unidentified.any():
        warn(
            InputWarning(
                f"{unidentified.sum():,} predictions are NaN, since the fit does not identify "
                "them: no chain of its rows links their levels, or they give a collinear regressor "
                "or slope a value that it could not have there."
            )
        )
    return unknown | unidentified
