"""One design for all partitions: the formula's levels and transforms are learnt from them all."""

from __future__ import annotations

import ast
import re
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from .._adapters.formula.design_info import written_terms
from .._inputs.frames import FormulaColumns, with_plain_columns
from .._thresholds.inputs import (
    ROWS_PROBED_PER_PARTITION,
    ROWS_TO_LEARN_TYPES,
    SAME_VALUE_TOLERANCE,
)
from .._typing import Ints
from .._warnings import InputWarning, warn
from ._dtypes import Dtypes
from ._partitions import Partitions
from ._row_by_row import dependence_of

if TYPE_CHECKING:
    import dask.dataframe as dd


_TYPE_DEPENDS_ON_ROWS = re.compile(r"\b(map|apply|replace|where|mask)\b")
"""The methods for which pandas infers the result's type from its values."""


class Factor:
    """A patsy factor that has already seen all the data, in patsy's public factor protocol.

    A factor is any expression in a formula, numeric or categorical. This one wraps patsy's own,
    ``inner``, with the ``state`` of its transforms, which take ``passes`` readings to learn, and
    with its ``levels`` in all partitions, or None if it is numeric.
    """

    def __init__(self, inner: patsy.EvalFactor, environment: patsy.EvalEnvironment) -> None:
        self.inner = inner
        self.origin = None
        self.state: dict[str, Any] = {}
        self.passes = inner.memorize_passes_needed(self.state, environment)
        self.levels: list[Any] | None = None

    def name(self) -> str:
        return self.inner.name()

    def memorize_passes_needed(self, state: object, environment: object) -> int:
        return 0

    def plain(self, data: Any) -> Any:
        """The data with the types that a model in memory would see."""
        if not isinstance(data, pd.DataFrame):
            return data
        name = self.name().removeprefix("C(").removesuffix(")")
        if name in data and isinstance(data[name].dtype, pd.StringDtype):
            return data  # `eval` codes a column of text as it is, which saves converting it.
        return with_plain_columns(data, self.name(), formulaic=False)

    def raw(self, data: Any) -> Any:
        """The value of the expression, as patsy's own factor gives it."""
        return self.inner.eval(self.state, self.plain(data))

    def values(self, data: Any) -> Any:
        """The value of the expression, taken out of any C(...)."""
        return _unboxed(self.raw(data))

    def eval(self, state: object, data: Any) -> Any:
        """The value for patsy: numbers, or a categorical with the levels of all partitions."""
        value = self.raw(data)
        if self.levels is None:
            return _as_numbers(value)
        index = getattr(_unboxed(value), "index", None)
        column = pd.Series(_unboxed(value))
        codes = pd.Index(self.levels).get_indexer(column)
        if ((codes < 0) & column.notna()).any():
            return value  # patsy then names the level that it does not know.
        coded = pd.Series(pd.Categorical.from_codes(codes, self.levels))
        if isinstance(index, pd.Index):
            coded.index = index
        return patsy.builtins.C(coded, value.contrast, self.levels) if _is_boxed(value) else coded


def _as_numbers(value: Any) -> Any:
    """A numeric factor's value, as floats if it is nullable or holds nothing but None."""
    dtype = getattr(value, "dtype", None)
    if isinstance(dtype, pd.api.extensions.ExtensionDtype):
        return value.astype(float)
    if isinstance(value, pd.Series) and value.dtype.kind == "O" and value.isna().all():
        return value.astype(float)
    return value


def _is_boxed(value: Any) -> bool:
    """Whether a value came from C(...), which patsy boxes up with its contrast and levels."""
    return not isinstance(value, pd.Series | pd.DataFrame) and hasattr(value, "contrast")


def _unboxed(value: Any) -> Any:
    return value.data if _is_boxed(value) else value


def learn(
    formula: str, frame: dd.DataFrame, dtypes: Dtypes, environment: patsy.EvalEnvironment
) -> tuple[list[patsy.DesignInfo], list[str]]:
    """The designs of the outcome and the regressors, and the columns that they read.

    ``dtypes`` take the place of those that the frame declares.
    """
    description = patsy.ModelDesc.from_formula(formula)
    sides = description.lhs_termlist, description.rhs_termlist
    if len(description.lhs_termlist) != 1:
        raise ValueError(f"formula={formula!r} must have one outcome, as in 'y ~ x'.")
    written = dict.fromkeys(factor for side in sides for term in side for factor in term.factors)
    wrapped = {each: Factor(each, environment) for each in written}
    factors = list(wrapped.values())
    columns = _columns_read(factors, frame)
    dtypes = {name: dtypes[name] for name in columns if name in dtypes}
    partitions = Partitions(frame, columns, dtypes)

    _learn_transforms(factors, partitions)
    expressions = [factor for factor in factors if factor.name() not in columns]
    _require_row_by_row(expressions, partitions, columns)
    head = _no_rows(factors, {**frame[columns].dtypes, **dtypes})
    if head is None:
        head = _first_rows(partitions)
    _learn_levels(factors, partitions, head)
    _check_text(FormulaColumns.of(formula, written_terms(formula)), factors, partitions, head)

    terms = [[patsy.Term([wrapped[f] for f in term.factors]) for term in side] for side in sides]
    designs = patsy.design_matrix_builders(terms, lambda: iter([head]), environment)
    if len(designs[0].column_names) != 1:
        raise ValueError(
            f"the outcome in formula={formula!r} must be one column of numbers. Convert it, coding "
            "a binary one as 0 and 1."
        )
    return designs, columns


def _columns_read(factors: list[Factor], frame: dd.DataFrame) -> list[str]:
    """The columns that the factors name. If they name none, the first, to count rows by."""
    mentioned: set[object] = set()
    for factor in factors:
        for node in ast.walk(ast.parse(factor.inner.code)):
            if isinstance(node, ast.Name):
                mentioned.add(node.id)
            elif isinstance(node, ast.Constant):  # Q("a name") gives its column as a string.
                mentioned.add(node.value)
    columns = [name for name in frame.columns if name in mentioned]
    return columns if columns else list(frame.columns[:1])


def _learn_transforms(factors: list[Factor], partitions: Partitions) -> None:
    """Let stateful transforms, such as ``center``, learn from all rows.

    patsy cannot merge what two of them have learnt, so they see the partitions one after another.
    """
    for reading in range(max(factor.passes for factor in factors)):
        learning = [factor for factor in factors if factor.passes > reading]
        for partition in filter(len, partitions):
            for factor in learning:
                factor.inner.memorize_chunk(factor.state, reading, factor.plain(partition))
        for factor in learning:
            factor.inner.memorize_finish(factor.state, reading)


def _no_rows(factors: list[Factor], dtypes: Dtypes) -> pd.DataFrame | None:
    """A frame without rows, if that shows each factor's type and so saves a reading; else None."""
    if any(each.passes or _TYPE_DEPENDS_ON_ROWS.search(each.name()) for each in factors):
        return None
    empty = pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in dtypes.items()})
    with suppress(patsy.PatsyError), np.errstate(all="ignore"):
        if all(np.shape(factor.values(empty)) == (0,) for factor in factors):
            return empty
    return None


def _first_rows(partitions: Partitions) -> pd.DataFrame:
    """Some rows of the first partition that has any."""
    for partition in filter(len, partitions):
        return partition.head(ROWS_TO_LEARN_TYPES)
    raise ValueError("data has no rows. Check the files, and any filter.")


class _Levels(NamedTuple):
    """A factor's levels in one partition."""

    values: list[Any]
    is_ordered_by_dtype: bool
    """Whether they are the categories of a categorical dtype, and not just those that occur."""


def _learn_levels(factors: list[Factor], partitions: Partitions, head: pd.DataFrame) -> None:
    """Give each categorical factor its levels. The data are read only for those not stated."""
    unknown = []
    for factor in factors:
        value = factor.raw(head)
        kind = pd.DataFrame(_unboxed(value)).dtypes.iloc[0].kind
        if _is_boxed(value) and value.levels is not None:
            factor.levels = list(value.levels)
        elif kind == "b":
            factor.levels = [False, True]
        elif _is_boxed(value) or kind not in "fiu":
            unknown.append(factor)
    if not unknown:
        return
    by_partition = [each for each in partitions.each(partial(_levels_in, unknown)) if each]
    for position, factor in enumerate(unknown):
        factor.levels = _merged([levels[position] for levels in by_partition])
        if not factor.levels:
            raise ValueError(f"data has no rows with a value of {factor.name()!r}.")


def _levels_in(factors: list[Factor], partition: pd.DataFrame, number: int) -> list[_Levels]:
    """Each factor's levels in a partition; nothing if it has no rows."""
    if not len(partition):
        return []
    found = []
    for factor in factors:
        column = pd.Series(factor.values(partition))
        if isinstance(column.dtype, pd.CategoricalDtype):
            found.append(_Levels(column.cat.categories.tolist(), True))
        else:
            found.append(_Levels(column.dropna().unique().tolist(), False))
    return found


def _merged(found: list[_Levels]) -> list[Any]:
    """A factor's levels in all partitions: sorted, unless all have the same categorical dtype."""
    if found and all(each.is_ordered_by_dtype and each == found[0] for each in found):
        return found[0].values
    levels = [level for each in found for level in each.values]
    if any(isinstance(level, float) for level in levels):  # A gap turns integers into floats.
        levels = [float(level) if isinstance(level, int) else level for level in levels]
    return sorted(set(levels), key=lambda level: (isinstance(level, str), level))


def _check_text(
    used: FormulaColumns, factors: list[Factor], partitions: Partitions, head: pd.DataFrame
) -> None:
    """Check the levels of the factors that are columns, as a model in memory does."""
    for factor in factors:
        names = [name for name in head.columns if factor.name() in (name, f"C({name})")]
        if names and factor.levels:
            name = names[0]
            count = partial(_count_rows, partitions, name, factor.levels)
            used.check_text(name, factor.levels, head[name].dtype == "category", count)


def _count_rows(partitions: Partitions, name: str, levels: list[Any], positions: list[int]) -> int:
    """How many rows of a column hold the levels at some positions."""
    wanted = [levels[each] for each in positions]
    return partitions.total(lambda partition, _: int(partition[name].isin(wanted).sum()))


def _require_row_by_row(factors: list[Factor], partitions: Partitions, columns: list[str]) -> None:
    """Refuse a term such as ``x - x.mean()``, which would mean something else in each partition.

    A term whose code does not settle the matter is tried on the data, and warned of if it passes.
    """
    dependence = {each: dependence_of(each.inner, each.state, columns) for each in factors}
    unknown = [each for each in factors if dependence[each] == "unknown"]
    failed = [each for each in factors if dependence[each] == "other rows"]
    if unknown and not failed:
        probes = [each for each in partitions.each(partial(_probe, unknown)) if each is not None]
        failed = [each for j, each in enumerate(unknown) if not _passes(each, j, probes)]
    if failed:
        raise ValueError(
            f"the term {failed[0].name()!r} depends on other rows than its own, so would differ "
            "between partitions. Use a stateful transform such as center(x) or standardize(x), "
            "or add the column to the frame first."
        )
    for factor in unknown:
        warn(
            InputWarning(
                f"The term {factor.name()!r} calls code that cannot be seen to work row by row. It "
                "gave the same values when these data were partitioned in other ways. If it reads "
                "other rows, the fit is wrong: add the column to the frame first."
            )
        )


class _Probe(NamedTuple):
    """What one partition shows of whether some factors work row by row."""

    rows: pd.DataFrame
    """A few of its rows."""
    values: list[pd.DataFrame]
    """Each factor's values in those rows, when evaluated on the whole partition."""
    same_in_halves: list[bool]
    """For each factor, whether every row keeps its value when the partition is halved."""


def _probe(factors: list[Factor], partition: pd.DataFrame, number: int) -> _Probe | None:
    """Evaluate the factors on a partition and on its halves. None if it has no rows."""
    if not len(partition):
        return None
    rows = np.unique(np.linspace(0, len(partition) - 1, ROWS_PROBED_PER_PARTITION).astype(int))
    halves = _halves(partition)
    probe = _Probe(partition.iloc[rows], [], [])
    for factor in factors:
        whole = pd.DataFrame(factor.values(partition))
        probe.values.append(whole.iloc[rows])
        probe.same_in_halves.append(
            all(_gives(factor, partition.iloc[half], whole.iloc[half]) for half in halves)
        )
    return probe


def _halves(partition: pd.DataFrame) -> list[Ints]:
    """The rows below and above each column's median. A statistic of it differs between them."""
    halves = []
    for _, column in partition.items():
        order = np.argsort(pd.factorize(column, sort=True)[0], kind="stable")
        halves += [half for half in np.array_split(order, 2) if len(half)]
    return halves


def _passes(factor: Factor, position: int, probes: list[_Probe]) -> bool:
    """Whether a factor keeps its values when partitions are halved, and when they are pooled."""
    if not probes:
        return True
    if not all(probe.same_in_halves[position] for probe in probes):
        return False
    pooled_rows = pd.concat([probe.rows for probe in probes])
    return _gives(factor, pooled_rows, pd.concat([probe.values[position] for probe in probes]))


def _gives(factor: Factor, rows: pd.DataFrame, expected: pd.DataFrame) -> bool:
    """Whether a factor has the expected values, but for rounding, when it sees only these rows."""
    found = pd.DataFrame(factor.values(rows))
    if found.shape != expected.shape:
        return False
    if all(dtype.kind in "fiub" for dtype in (*found.dtypes, *expected.dtypes)):
        found, expected = found.astype(float), expected.astype(float)
        return np.allclose(found, expected, rtol=SAME_VALUE_TOLERANCE, atol=0, equal_nan=True)
    return np.array_equal(_as_text(found), _as_text(expected))


def _as_text(values: pd.DataFrame) -> pd.DataFrame:
    return values.astype(object).where(values.notna(), "").astype(str)
