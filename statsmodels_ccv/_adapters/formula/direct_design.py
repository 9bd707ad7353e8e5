"""Building the design of a simple formula straight from the frame's columns, with one copy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._inputs.labels import factorize
from ..._thresholds.inputs import MOST_CACHED_LEVELS, MOST_COLUMNS_FILLED_IN_TURN, ROWS_PER_LEVEL
from ..._typing import Floats, Ints, Mask
from .design_info import engine_settings, own_copy, uses_formulaic
from .term_coding import (
    CodedTerm,
    ColumnType,
    SimpleFormula,
    TermCoding,
    cached_term_coding,
    parse_simple,
)
from .transforms import Transforms, Variables


@dataclass(frozen=True)
class DirectDesign:
    """What the formula engine would have returned. Every number in it is finite."""

    endog: pd.DataFrame
    exog: pd.DataFrame
    missing: Mask | None
    """The frame's rows that were dropped for a missing value, if there are any."""
    spec: Any
    """The engine's specification of ``exog``."""

    @classmethod
    def of(
        cls, formula: str, frame: pd.DataFrame, callers: Mapping[str, Any]
    ) -> DirectDesign | None:
        """The design, or None if the formula or one of its columns must be left to the engine.

        ``callers`` holds the variables that the formula can see.
        """
        simple = parse_simple(formula)
        if simple is None:
            return None
        transforms = Transforms.of(simple.calls, frame, callers)
        if transforms is None:
            return None
        columns = _Columns.of(simple, frame, transforms.values)
        if columns is None:
            return None
        coding = _term_coding(
            formula, columns.types(transforms.columns), transforms.variables, len(frame)
        )
        if coding is None:
            return None
        if uses_formulaic() and any(map(columns.multiplies_integers, coding.terms)):
            return None  # formulaic's product may overflow, and ours would not.

        index = frame.index if columns.missing is None else frame.index[~columns.missing]
        x = np.zeros((len(index), len(coding.names)), order="F")
        for term in coding.terms:
            columns.fill(term, x[:, term.columns])
        y = np.array(columns.kept_values(simple.outcome), dtype=float)[:, None]
        endog = _labelled(y, index, coding.outcome_names, coding.outcome_spec)
        spec = own_copy(coding.spec)
        return cls(endog, _labelled(x, index, coding.names, spec), columns.missing, spec)

    def in_engines_order(self) -> DirectDesign:
        """This design, laid out in memory as the engine's would be, so that sums round alike.

        patsy stores its matrix by rows, and pandas leaves it so before version 3.
        """
        pandas_keeps_rows = pd.DataFrame(np.zeros((2, 2))).to_numpy().flags.c_contiguous
        if uses_formulaic() or not pandas_keeps_rows:
            return self
        values = np.ascontiguousarray(self.exog)
        return replace(self, exog=_labelled(values, self.exog.index, self.exog.columns, self.spec))


def _term_coding(
    formula: str, types: tuple[ColumnType, ...], variables: Variables, nobs: int
) -> TermCoding | None:
    """The engine's coding of the formula, or None if asking for it would save no time."""
    n_levels = sum(len(each.values) for each in types if each.is_categorical)
    if n_levels <= MOST_CACHED_LEVELS:
        return cached_term_coding(formula, types, variables, engine_settings())
    if ROWS_PER_LEVEL * n_levels < nobs:
        return TermCoding.of(formula, types, variables)
    return None


def _labelled(values: Floats, index: pd.Index, names: pd.Index, spec: Any) -> pd.DataFrame:
    """A matrix as the data frame that the engine would return."""
    frame = pd.DataFrame(values, index, names.copy(), copy=False)
    if not uses_formulaic():
        object.__setattr__(frame, "design_info", spec)
    return frame


class _Categorical(NamedTuple):
    """A categorical column, as each row's position among its levels: -1 for a missing value."""

    codes: Ints
    levels: pd.Series

    @classmethod
    def of(cls, column: pd.Series) -> _Categorical | None:
        """The column coded with its levels in a fixed order, so that a cached coding applies.

        None for a type, or a kind of missing value, that the engines might read otherwise.
        """
        dtype = column.dtype
        is_text = isinstance(dtype, pd.StringDtype) and dtype.na_value is not pd.NA
        is_numpy = isinstance(dtype, np.dtype) and (dtype.kind in "biuO" or dtype == np.float64)
        if not (is_numpy or is_text or dtype == "category"):
            return None
        try:
            codes, labels = factorize(column)
        except TypeError:
            return None
        if is_numpy and dtype.kind == "O" and not all(map(_is_none_or_float, column[codes < 0])):
            return None
        order = np.argsort([repr(each) for each in labels.tolist()])
        return cls(np.append(order.argsort(), -1)[codes], pd.Series(labels[order], dtype=dtype))

    def without(self, missing: Mask) -> _Categorical:
        """The column in the other rows. patsy keeps a level that they lack; formulaic drops it."""
        codes = self.codes[~missing]
        if not uses_formulaic():
            return _Categorical(codes, self.levels)
        occurs = np.bincount(codes, minlength=len(self.levels)) > 0
        return _Categorical((np.cumsum(occurs) - 1).take(codes), self.levels[occurs])

    def key(self) -> str:
        """The levels and the dtype as text. A categorical dtype's own text is abridged."""
        dtype = self.levels.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            dtype = dtype.categories.tolist(), dtype.categories.dtype, dtype.ordered
        return repr((self.levels.tolist(), dtype))


@dataclass
class _Columns:
    """The columns that a simple formula's factors stand for: the data's, and its transforms."""

    numeric: dict[str, np.ndarray]
    """The numeric columns, in all rows."""
    categorical: dict[str, _Categorical]
    """The categorical columns, in the rows that are kept."""
    missing: Mask | None
    """The rows in which some column is missing, if there are any."""

    @classmethod
    def of(
        cls, formula: SimpleFormula, frame: pd.DataFrame, transforms: dict[str, pd.Series]
    ) -> _Columns | None:
        """None if any column is absent, or is one that only the engine can be trusted to read."""
        numeric, categorical = {}, {}
        for name in dict.fromkeys([formula.outcome, *formula.bare, *formula.categorical]):
            column = transforms[name] if name in transforms else frame.get(name)
            if not isinstance(column, pd.Series):
                return None
            is_number = _is_number(column.dtype)
            if is_number and name not in formula.categorical:
                numeric[name] = column.to_numpy()
            elif name == formula.outcome or (is_number and name in formula.bare):
                return None  # An outcome that is no number, or both x and C(x).
            elif (coded := _Categorical.of(column)) is not None:
                categorical[name] = coded
            else:
                return None
        if uses_formulaic() and numeric[formula.outcome].dtype != float:
            return None

        suspect = [values for values in numeric.values() if not _has_finite_sum(values)]
        if any(np.isinf(values).any() for values in suspect):
            return None  # It is for statsmodels to refuse these.
        gaps = [np.isnan(values) for values in suspect]
        gaps += [each.codes < 0 for each in categorical.values()]
        gaps = [rows for rows in gaps if rows.any()]
        if not gaps:
            return cls(numeric, categorical, None)
        missing = reduce(np.logical_or, gaps)
        if missing.all():
            return None
        kept = {name: each.without(missing) for name, each in categorical.items()}
        return cls(numeric, kept, missing)

    def types(self, transformed: dict[str, pd.Series]) -> tuple[ColumnType, ...]:
        """What the engine needs to know of each column, and of those that are ``transformed``.

        The latter take their values from a row that is kept, where every transform is defined.
        """
        types = {}
        for name, values in self.numeric.items():
            types[name] = ColumnType(name, values.dtype.str, _one(values.dtype), False)
        row = 0 if self.missing is None else int(self.missing.argmin())
        for name, source in transformed.items():
            types[name] = ColumnType(name, source.dtype.name, source.take([row]), False)
        for name, column in self.categorical.items():
            types[name] = ColumnType(name, column.key(), column.levels, True)
        return tuple(types.values())

    def kept_values(self, name: str) -> np.ndarray:
        """A numeric column, in the rows that are kept."""
        return self.numeric[name] if self.missing is None else self.numeric[name][~self.missing]

    def multiplies_integers(self, term: CodedTerm) -> bool:
        return sum(self.numeric[name].dtype.kind == "i" for name in term.numeric) > 1

    def fill(self, term: CodedTerm, out: Floats) -> None:
        """Write a term's columns of the design into ``out``, which is 0 on entry."""
        product = self._product(term.numeric)
        if not term.categorical:
            out[:, 0] = product
            return
        cells = self._cells(term.categorical)
        if term.dummy_of_cell is None or out.shape[1] <= MOST_COLUMNS_FILLED_IN_TURN:
            for column, contrast in zip(out.T, term.table.T, strict=True):
                np.multiply(contrast.take(cells), product, out=column)
        else:
            dummies = term.dummy_of_cell.take(cells)
            rows = np.flatnonzero(dummies >= 0)
            out[rows, dummies[rows]] = np.broadcast_to(product, len(out))[rows]

    def _product(self, names: tuple[str, ...]) -> np.ndarray:
        """The product of some numeric columns; of none, a single 1."""
        if not names:
            return np.ones(1)
        return reduce(partial(np.multiply, dtype=float), map(self.kept_values, names))

    def _cells(self, names: tuple[str, ...]) -> Ints:
        """Each row's combination of some columns' levels, numbered as a term's table has them."""
        columns = [self.categorical[name] for name in names]
        if len(columns) == 1:
            return columns[0].codes
        codes = [each.codes for each in columns]
        return np.ravel_multi_index(codes, [len(each.levels) for each in columns])


def _is_number(dtype: object) -> bool:
    """Whether the engine takes a column of this type as a number, and computes with it as we do.

    formulaic computes in a column's own type, so short types are left to it.
    """
    if not isinstance(dtype, np.dtype):
        return False
    return dtype in (np.float64, np.int64, np.bool_) if uses_formulaic() else dtype.kind in "iuf"


def _is_none_or_float(value: object) -> bool:
    """Whether a missing value is None or NaN, as opposed to pandas' NA or NaT."""
    return value is None or isinstance(value, float)


def _has_finite_sum(values: np.ndarray) -> bool:
    """A quick proof that no value is NaN or infinite."""
    with np.errstate(all="ignore"):
        return values.dtype.kind != "f" or bool(np.isfinite(values.sum()))


@cache
def _one(dtype: np.dtype) -> pd.Series:
    """A single 1 of some type. It is shared, and only ever read."""
    return pd.Series(np.ones(1, dtype))
