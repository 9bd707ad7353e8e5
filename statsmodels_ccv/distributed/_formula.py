"""One design for all partitions: the formula's levels and transforms are learnt from them all."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy

from .._adapters.formula.design_info import written_terms
from .._inputs.frames import FormulaColumns, with_plain_columns
from .._warnings import InputWarning, quietly, warn
from ._partitions import Partitions
from ._row_by_row import verdict_on

if TYPE_CHECKING:
    import dask.dataframe as dd


class Factor:
    """A patsy factor that has already seen all the data, in patsy's public factor protocol."""

    def __init__(self, inner: patsy.EvalFactor, environment: patsy.EvalEnvironment) -> None:
        self.inner, self.origin = inner, None
        self.state: dict[str, Any] = {}
        self.passes = inner.memorize_passes_needed(self.state, environment)
        self.levels: list[Any] | None = None

    def name(self) -> str:
        return self.inner.name()

    def memorize_passes_needed(self, state: object, environment: object) -> int:
        return 0

    def plain(self, data: Any) -> Any:
        """The columns as a model in memory would see them. Text that is only a factor will do."""
        if not isinstance(data, pd.DataFrame):
            return data
        name = self.name().removeprefix("C(").removesuffix(")")
        is_text = name in data and isinstance(data[name].dtype, pd.StringDtype)
        return data if is_text else with_plain_columns(data, self.name(), False)

    def raw(self, data: Any) -> Any:
        return self.inner.eval(self.state, self.plain(data))

    def eval(self, state: object, data: Any) -> Any:
        value = self.raw(data)
        column = getattr(value, "data", None) if _is_boxed(value) else value
        if self.levels is None:
            nullable = isinstance(getattr(value, "dtype", None), pd.api.extensions.ExtensionDtype)
            return value.astype(float) if nullable else value
        index, column = getattr(column, "index", None), pd.Series(column)
        codes = pd.Index(self.levels).get_indexer(column)
        if ((codes < 0) & column.notna()).any():
            return value  # patsy then names the level that it does not know.
        coded = pd.Series(pd.Categorical.from_codes(codes, self.levels))
        coded.index = index if isinstance(index, pd.Index) else coded.index
        return patsy.builtins.C(coded, value.contrast, self.levels) if _is_boxed(value) else coded


def _is_boxed(value: Any) -> bool:
    """Whether a value came from C(...)."""
    return not isinstance(value, pd.Series | pd.DataFrame) and hasattr(value, "contrast")


def learn(
    formula: str, frame: dd.DataFrame, environment: patsy.EvalEnvironment
) -> tuple[list[patsy.DesignInfo], list[str]]:
    """The designs of the outcome and the regressors, and the columns that they read."""
    description = patsy.ModelDesc.from_formula(formula)
    sides = description.lhs_termlist, description.rhs_termlist
    if len(sides[0]) != 1:
        raise ValueError(f"formula={formula!r} must have one outcome, as in 'y ~ x'.")
    inner = dict.fromkeys(factor for side in sides for term in side for factor in term.factors)
    factors = {each: Factor(each, environment) for each in inner}
    mentioned = {word for factor in inner for word in _words(factor.code)}
    columns = [name for name in frame.columns if name in mentioned] or list(frame.columns[:1])
    partitions = Partitions(frame, columns)
    _learn_transforms(list(factors.values()), partitions)
    _require_row_by_row(
        [f for f in factors.values() if f.name() not in columns], partitions, columns
    )
    head = _no_rows(list(factors.values()), frame[columns].dtypes)
    if head is None:
        head = next((part.head(200) for part in partitions if len(part)), None)
    if head is None:
        raise ValueError("data has no rows.")
    _learn_levels(list(factors.values()), partitions, head)
    _check_text(
        FormulaColumns.of(formula, written_terms(formula)), factors.values(), partitions, head
    )
    terms = [[patsy.Term([factors[f] for f in term.factors]) for term in side] for side in sides]
    designs = patsy.design_matrix_builders(terms, lambda: iter([head]), environment)
    if len(designs[0].column_names) != 1:
        raise ValueError(f"the outcome in formula={formula!r} must be one column of numbers.")
    return designs, columns


def _no_rows(factors: list[Factor], dtypes: pd.Series) -> pd.DataFrame | None:
    """No rows at all, if that is enough to see each factor's type. It saves a reading."""
    empty = pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in dtypes.items()})
    if any(re.search(r"\b(map|apply|replace|where|mask)\b", factor.name()) for factor in factors):
        return None  # The type of what these give depends on the rows.
    with suppress(patsy.PatsyError), quietly():
        values = (_values(factor, empty) for factor in factors if not factor.passes)
        if sum(np.shape(each) == (0,) for each in values) == len(factors):
            return empty
    return None


def _check_text(
    roles: FormulaColumns, factors: Iterable[Factor], partitions: Partitions, head: pd.DataFrame
) -> None:
    for factor in factors:
        names = [name for name in head.columns if factor.name() in (name, f"C({name})")]
        if names and (levels := factor.levels):
            count = partial(_rows_with, partitions, names[0], levels)
            roles.check_text(names[0], levels, head[names[0]].dtype == "category", count)


def _rows_with(partitions: Partitions, name: str, levels: list[Any], positions: list[int]) -> int:
    wanted = [levels[each] for each in positions]
    return partitions.total(lambda partition, _: int(partition[name].isin(wanted).sum()))


def _words(code: str) -> Iterable[Any]:
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Name | ast.Constant):  # Q("a name") gives its column as a string.
            yield node.id if isinstance(node, ast.Name) else node.value


def _learn_transforms(factors: list[Factor], partitions: Partitions) -> None:
    """patsy's transforms cannot be merged, so they see the partitions one after another."""
    for number in range(max(factor.passes for factor in factors)):
        learning = [factor for factor in factors if factor.passes > number]
        for partition in partitions:
            for factor in learning if len(partition) else ():
                factor.inner.memorize_chunk(factor.state, number, factor.plain(partition))
        for factor in learning:
            factor.inner.memorize_finish(factor.state, number)


def _values(factor: Factor, data: pd.DataFrame) -> Any:
    value = factor.raw(data)
    return value.data if _is_boxed(value) else value


def _require_row_by_row(factors: list[Factor], partitions: Partitions, columns: list[str]) -> None:
    """Refuse a term such as ``x - x.mean()``, which would mean something else in each partition."""
    verdicts = {each: verdict_on(each.inner, each.state, columns) for each in factors}
    unknown = [each for each in factors if verdicts[each] == "unknown"]
    failed = [each for each in factors if verdicts[each] == "other rows"]
    if not failed and unknown:
        found = [each for each in partitions.each(partial(_probe, unknown)) if each]
        failed = [f for position, f in enumerate(unknown) if not _agrees(f, position, found)]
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
                "did on these data, when they were cut in other ways. If it reads other rows, the "
                "fit is wrong: add the column to the frame first."
            )
        )


def _probe(factors: list[Factor], partition: pd.DataFrame, number: int) -> tuple[Any, ...]:
    """Some rows; each factor's values for them; and whether all rows keep theirs when cut anew.

    Cutting at each column's median moves any statistic of it that the factor could be using.
    """
    if not len(partition):
        return ()
    rows = np.unique(np.linspace(0, len(partition) - 1, 25).astype(int))
    values = [pd.DataFrame(_values(factor, partition)) for factor in factors]
    orders = (
        np.argsort(pd.factorize(column, sort=True)[0], kind="stable")
        for _, column in partition.items()
    )
    cuts = [cut for order in orders for cut in np.array_split(order, 2) if len(cut)]
    stable = [
        all(
            _same(pd.DataFrame(_values(factor, partition.iloc[cut])), whole.iloc[cut])
            for cut in cuts
        )
        for factor, whole in zip(factors, values, strict=True)
    ]
    return partition.iloc[rows], [each.iloc[rows] for each in values], stable


def _agrees(factor: Factor, position: int, found: list[tuple[Any, ...]]) -> bool:
    """Rows from every partition must also get the same values together as they did apart."""
    if not found:
        return True
    rows, values, stable = zip(*found, strict=True)
    apart = pd.concat([each[position] for each in values])
    together = pd.DataFrame(_values(factor, pd.concat(rows)))
    return all(each[position] for each in stable) and _same(together, apart)


def _same(left: pd.DataFrame, right: pd.DataFrame) -> bool:
    if left.shape != right.shape:
        return False
    if all(dtype.kind in "fiub" for dtype in (*left.dtypes, *right.dtypes)):
        return np.allclose(left.astype(float), right.astype(float), 1e-9, 0, equal_nan=True)
    texts = (each.astype(object).where(each.notna(), "").astype(str) for each in (left, right))
    return np.array_equal(*texts)


def _learn_levels(factors: list[Factor], partitions: Partitions, head: pd.DataFrame) -> None:
    unknown = []
    for factor in factors:
        value = factor.raw(head)
        column = _values(factor, head)
        kind = pd.DataFrame(column).dtypes.iloc[0].kind
        if _is_boxed(value) and value.levels is not None:
            factor.levels = list(value.levels)
        elif kind == "b":
            factor.levels = [False, True]
        elif _is_boxed(value) or kind not in "fiu":
            unknown.append(factor)
    found = partitions.each(partial(_levels, unknown)) if unknown else []
    for position, factor in enumerate(unknown):
        each = [levels[position] for levels in found if levels]
        levels = [level for some, _ in each for level in some]
        if any(isinstance(level, float) for level in levels):  # A gap makes a partition's floats.
            levels = [float(level) if isinstance(level, int) else level for level in levels]
        is_declared = each and all(own == (each[0][0], True) for own in each)
        factor.levels = each[0][0] if is_declared else sorted({*levels})
        if not factor.levels:
            raise ValueError(f"data has no rows with a value of {factor.name()!r}.")


def _levels(factors: list[Factor], partition: pd.DataFrame, number: int) -> list[tuple[list, bool]]:
    """Each factor's levels here, and whether its dtype declares their order."""
    found = []
    for factor in factors if len(partition) else ():
        column = pd.Series(_values(factor, partition))
        declared = isinstance(column.dtype, pd.CategoricalDtype)
        found.append(
            ((column.cat.categories if declared else column.dropna().unique()).tolist(), declared)
        )
    return found
