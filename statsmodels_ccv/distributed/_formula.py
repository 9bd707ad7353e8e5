"""One design for all partitions: the formula's levels and transforms are learnt from them all."""

from __future__ import annotations

import ast
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy

from .._adapters.specs import written_terms
from .._inputs.frames import Roles
from ._partitions import Partitions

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

    def eval(self, state: object, data: Any) -> Any:
        value = self.inner.eval(self.state, data)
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

    head = next((part.head(200) for part in partitions if len(part)), None)
    if head is None:
        raise ValueError("data has no rows.")
    _require_row_by_row([f for f in factors.values() if f.name() not in columns], partitions)
    _learn_levels(list(factors.values()), partitions, head)
    _check_text(Roles.of(formula, written_terms(formula)), factors.values(), partitions, head)
    terms = [[patsy.Term([factors[f] for f in term.factors]) for term in side] for side in sides]
    designs = patsy.design_matrix_builders(terms, lambda: iter([head]), environment)
    if len(designs[0].column_names) != 1:
        raise ValueError(f"the outcome in formula={formula!r} must be one column of numbers.")
    return designs, columns


def _check_text(
    roles: Roles, factors: Iterable[Factor], partitions: Partitions, head: pd.DataFrame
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
                factor.inner.memorize_chunk(factor.state, number, partition)
        for factor in learning:
            factor.inner.memorize_finish(factor.state, number)


def _values(factor: Factor, data: pd.DataFrame) -> Any:
    value = factor.inner.eval(factor.state, data)
    return value.data if _is_boxed(value) else value


def _require_row_by_row(factors: list[Factor], partitions: Partitions) -> None:
    """Refuse a term such as ``x - x.mean()``, which would mean something else in each partition.

    A few rows from every partition must get the same values together as they did apart.
    """
    found = [each for each in partitions.each(partial(_probe, factors)) if each] if factors else []
    for position, factor in enumerate(factors, start=1):
        together = pd.DataFrame(_values(factor, pd.concat([each[0] for each in found])))
        apart = pd.concat([each[position] for each in found])
        same = together.shape == apart.shape
        if same and all(dtype.kind in "fiu" for dtype in together.dtypes):
            same = np.allclose(together.astype(float), apart.astype(float), 1e-9, 0, equal_nan=True)
        elif same:
            same = _as_text(together) == _as_text(apart)
        if not same:
            raise ValueError(
                f"the term {factor.name()!r} depends on other rows than its own, so would differ "
                "between partitions. Use a stateful transform such as center(x) or standardize(x), "
                "or add the column to the frame first."
            )


def _as_text(values: pd.DataFrame) -> list[str]:
    return ["" if pd.isna(value) else str(value) for value in values.to_numpy().ravel()]


def _probe(factors: list[Factor], partition: pd.DataFrame, number: int) -> list[pd.DataFrame]:
    """Some rows of the partition, then each factor's values for them."""
    if not len(partition):
        return []
    rows = np.unique(np.linspace(0, len(partition) - 1, 25).astype(int))
    values = [pd.DataFrame(_values(factor, partition)) for factor in factors]
    return [each.iloc[rows] for each in (partition, *values)]


def _learn_levels(factors: list[Factor], partitions: Partitions, head: pd.DataFrame) -> None:
    unknown = []
    for factor in factors:
        value = factor.inner.eval(factor.state, head)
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
        levels = list(dict.fromkeys(level for some, _ in each for level in some))
        factor.levels = levels if all(declared for _, declared in each) else sorted(levels)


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
