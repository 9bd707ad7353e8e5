"""Building the design of a simple formula straight from the frame's columns, with one copy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import numpy as np
import pandas as pd

from ..._inputs.labels import factorize
from ..._typing import Floats, Ints, Mask
from .design_info import engine_settings, uses_formulaic
from .term_coding import Block, ColumnType, TermCoding, cached_term_coding, uses_of

_REMEMBERED_LEVELS = 100


@dataclass(frozen=True)
class DirectDesign:
    """What the formula engine would have returned. Every number in it is finite."""

    endog: pd.DataFrame
    exog: pd.DataFrame
    missing: Mask | None
    spec: Any

    @classmethod
    def of(cls, formula: str, frame: pd.DataFrame) -> DirectDesign | None:
        """None if the formula, or a column, is one for the engine."""
        read = _Columns.of(formula, frame)
        if read is None:
            return None
        kinds = read.kinds()
        n_levels = sum(len(each.values) for each in kinds if each.is_factor)
        if n_levels <= _REMEMBERED_LEVELS:
            recipe = cached_term_coding(formula, kinds, engine_settings())
        else:  # Asking costs as much as building that many rows.
            recipe = TermCoding.of(formula, kinds) if 4 * n_levels < len(frame) else None
        if recipe is None or (uses_formulaic() and any(map(read.may_overflow, recipe.blocks))):
            return None
        index = frame.index if read.missing is None else frame.index[~read.missing]
        x = np.zeros((len(index), len(recipe.names)), order="F")
        for block in recipe.blocks:
            read.fill(block, x[:, block.columns])
        y = np.array(read.number(read.outcome), dtype=float)[:, None]
        frames = []
        for values, names, spec in zip(
            (y, x), (recipe.outcome, recipe.names), recipe.specs, strict=True
        ):
            frames.append(pd.DataFrame(values, index, names.copy(), copy=False))
            if not uses_formulaic():
                object.__setattr__(frames[-1], "design_info", spec)  # As patsy leaves it.
        return cls(frames[0], frames[1], read.missing, recipe.specs[1])


@dataclass
class _Columns:
    outcome: str
    numbers: Mapping[str, np.ndarray]
    factors: dict[str, tuple[Ints, pd.Series]]
    """Each one's codes in the rows that are kept, and its levels."""
    missing: Mask | None

    @classmethod
    def of(cls, formula: str, frame: pd.DataFrame) -> _Columns | None:
        uses, formulaic = uses_of(formula), uses_formulaic()
        if uses is None or not all(
            name in frame.columns for name in (uses.outcome, *uses.bare, *uses.declared)
        ):
            return None
        numbers, factors, gaps = {}, {}, []
        for name in dict.fromkeys([uses.outcome, *uses.bare, *uses.declared]):
            column = frame[name]
            if not isinstance(column, pd.Series):
                return None
            is_number = _is_number(column.dtype, formulaic)
            if is_number and name not in uses.declared:
                numbers[name] = column.to_numpy()
                gaps.append(_not_a_number(numbers[name]))
            elif name == uses.outcome or (is_number and name in uses.bare):
                return None
            else:
                factors[name] = column
        coded = {name: _coded(column) for name, column in factors.items()}
        gaps += [None if each is None else each[0] < 0 for each in coded.values()]
        if any(each is None for each in gaps) or (
            formulaic and numbers[uses.outcome].dtype != float
        ):
            return None
        masks = [each for each in gaps if each is not None and each.any()]
        missing = reduce(np.logical_or, masks) if masks else None
        if missing is not None and missing.all():
            return None
        kept = {name: _kept(*each, missing, formulaic) for name, each in coded.items() if each}
        return cls(uses.outcome, numbers, kept, missing)

    def kinds(self) -> tuple[ColumnType, ...]:
        numbers = (_number_kind(name, each.dtype) for name, each in self.numbers.items())
        factors = (
            ColumnType(name, repr((levels.tolist(), _in_full(levels.dtype))), levels, True)
            for name, (_, levels) in self.factors.items()
        )
        return (*numbers, *factors)

    def number(self, name: str) -> np.ndarray:
        return self.numbers[name] if self.missing is None else self.numbers[name][~self.missing]

    def may_overflow(self, block: Block) -> bool:
        """formulaic multiplies whole numbers as such."""
        return sum(self.numbers[name].dtype.kind == "i" for name in block.numbers) > 1

    def fill(self, block: Block, out: Floats) -> None:
        """``out`` is 0 on entry."""
        values = [self.number(name) for name in block.numbers] or [np.ones(1)]
        product = reduce(lambda left, right: np.multiply(left, right, dtype=float), values)
        if not block.factors:
            out[:, 0] = product
            return
        codes, sizes = zip(
            *((c, len(levels)) for c, levels in map(self.factors.__getitem__, block.factors)),
            strict=True,
        )
        cells = codes[0] if len(codes) == 1 else np.ravel_multi_index(codes, sizes)
        if block.dummies is None or out.shape[1] <= 4:
            for column, entries in zip(out.T, block.table.T, strict=True):
                np.multiply(entries.take(cells), product, out=column)
            return
        columns = block.dummies.take(cells)
        rows = np.flatnonzero(columns >= 0)
        out[rows, columns[rows]] = np.broadcast_to(product, len(out))[rows]


def _is_number(dtype: object, formulaic: bool) -> bool:
    """formulaic computes in a column's own type, and takes booleans as numbers."""
    if not isinstance(dtype, np.dtype):
        return False
    return dtype in (np.float64, np.int64, np.bool_) if formulaic else dtype.kind in "iuf"


@cache
def _one(dtype: np.dtype) -> pd.Series:
    return pd.Series(np.ones(1, dtype))


def _number_kind(name: str, dtype: np.dtype) -> ColumnType:
    return ColumnType(name, dtype.str, _one(dtype), False)


def _in_full(dtype: Any) -> object:
    if not isinstance(dtype, pd.CategoricalDtype):
        return dtype
    return dtype.categories.tolist(), dtype.categories.dtype, dtype.ordered


def _not_a_number(values: np.ndarray) -> Mask | None:
    """None if some are infinite, which is for statsmodels to refuse."""
    with np.errstate(all="ignore"):
        if values.dtype.kind != "f" or np.isfinite(values.sum()):
            return np.zeros(1, dtype=bool)
    return None if np.isinf(values).any() else np.isnan(values)


def _coded(column: pd.Series) -> tuple[Ints, pd.Series] | None:
    """Codes, with -1 for what the engines take as missing, and the levels in a fixed order."""
    dtype = column.dtype
    is_text = isinstance(dtype, pd.StringDtype) and dtype.na_value is not pd.NA
    is_plain = isinstance(dtype, np.dtype) and (dtype.kind in "biuO" or dtype == np.float64)
    if not (is_plain or is_text or dtype == "category"):
        return None
    try:
        codes, labels = factorize(column)
    except TypeError:
        return None
    if (
        is_plain
        and dtype.kind == "O"
        and not all(each is None or isinstance(each, float) for each in column[codes < 0])
    ):
        return None
    order = np.argsort([repr(each) for each in labels.tolist()])
    return np.append(order.argsort(), -1)[codes], pd.Series(labels[order], dtype=dtype)


def _kept(
    codes: Ints, levels: pd.Series, missing: Mask | None, formulaic: bool
) -> tuple[Ints, pd.Series]:
    """patsy learns the levels from all rows, and formulaic from those that are kept."""
    if missing is None:
        return codes, levels
    codes = codes[~missing]
    if not formulaic:
        return codes, levels
    seen = np.bincount(codes, minlength=len(levels)) > 0
    return (np.cumsum(seen) - 1).take(codes), levels[seen]
