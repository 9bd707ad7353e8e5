"""A formula's design specification, under either engine and any supported statsmodels."""

from __future__ import annotations

import copy
import importlib
import io
import pickle
from collections.abc import Collection, Mapping, Sequence, Set
from functools import lru_cache
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import patsy
import patsy.builtins
import statsmodels.formula
from statsmodels.base.model import Model

from ..._fits.layout import Layout
from ..._saved import filled
from ..._typing import Floats, Hypothesis, Keywords
from .levels import categories_and_levels

SPEC = "model_spec" if "model_spec" in Model._kwargs_allowed else "design_info"
"""The attribute of ``model.data`` that holds the specification."""

_PATSY_FUNCTIONS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


def uses_formulaic() -> bool:
    """Whether statsmodels is set to read formulas with formulaic, and not with patsy."""
    options = getattr(statsmodels.formula, "options", None)
    return getattr(options, "formula_engine", "patsy") == "formulaic"


def engine_settings() -> object:
    """Return statsmodels' settings that decide how a formula is coded, as a key for caches."""
    options = getattr(statsmodels.formula, "options", None)
    return uses_formulaic(), getattr(options, "ordering", None)


def engine_functions() -> Mapping[str, Any]:
    """Return the functions that the engine offers to every formula, by name."""
    if uses_formulaic():
        from formulaic.transforms import TRANSFORMS

        return TRANSFORMS
    return _PATSY_FUNCTIONS


def own_copy(spec: Any) -> Any:
    """A specification for one model alone. formulaic's learns from the rows that it is given."""
    if isinstance(spec, patsy.DesignInfo):
        return spec
    return spec.update(encoder_state=copy.deepcopy(spec.encoder_state))


def term_columns(model: Model) -> dict[str, tuple[int, ...]]:
    """Return the columns of each term of the model's formula, or nothing if it has none."""
    return spec_columns(getattr(model.data, SPEC, None))


def spec_columns(spec: Any) -> dict[str, tuple[int, ...]]:
    """Return the columns of each term of a specification, by the term's name."""
    if spec is None:
        return {}
    if isinstance(spec, patsy.DesignInfo):
        return {name: tuple(range(s.start, s.stop)) for name, s in spec.term_name_slices.items()}
    return {str(term): tuple(columns) for term, columns in spec.term_indices.items()}


def intercept_column(spec: Any) -> int | None:
    """Return the column of the formula's own intercept, the term that reads no data, or None."""
    if spec is None:
        return None
    if isinstance(spec, patsy.DesignInfo):
        constant = spec.term_slices.get(patsy.INTERCEPT)
        return None if constant is None else constant.start
    for term, columns in spec.term_indices.items():
        if [factor.eval_method.value for factor in term.factors] == ["literal"]:
            return columns[0]
    return None


def term_factors(model: Model) -> dict[str, dict[str, bool]]:
    """Return the factors of each term of the model's formula, and whether each is categorical."""
    return spec_factors(getattr(model.data, SPEC, None))


def spec_factors(spec: Any) -> dict[str, dict[str, bool]]:
    """Return the factors of each term of a specification, and whether each is categorical."""
    if spec is None:
        return {}
    if isinstance(spec, patsy.DesignInfo):
        kinds = {f.name(): info.type for f, info in spec.factor_infos.items()}
        terms = {term.name(): [each.name() for each in term.factors] for term in spec.terms}
    else:
        kinds = {name: state[0].value for name, state in spec.encoder_state.items()}
        terms = {str(term): [each.expr for each in term.factors] for term in spec.terms}
    return {name: {f: kinds.get(f) == "categorical" for f in each} for name, each in terms.items()}


def layout_of(model: Model) -> Layout:
    """Return the model's columns, with all that its formula's engine knows of them."""
    names = tuple(map(str, model.data.param_names))
    spec = getattr(model.data, SPEC, None)
    intercept = intercept_column(spec)
    if intercept is None and (constant := getattr(model.data, "const_idx", None)) is not None:
        intercept = int(constant)  # statsmodels found it from the values.
    if spec is None:
        return Layout(names, intercept=intercept)
    terms = spec_factors(spec)
    formula = getattr(model.data, "formula", "")
    categories, levels = categories_and_levels(spec)
    return Layout(
        names=names,
        terms=spec_columns(spec),
        factors=frozenset(term for term, each in terms.items() if each and all(each.values())),
        formula=formula if isinstance(formula, str) else "",
        intercept=intercept,
        variables={term: tuple(each) for term, each in terms.items()},
        categories=categories,
        levels=levels,
    )


@lru_cache(maxsize=256)
def written_terms(formula: str) -> Set[tuple[str, ...]]:
    """Return the factors of a formula's right-hand terms, however they are ordered or spaced."""
    try:
        terms = patsy.ModelDesc.from_formula(formula).rhs_termlist
        return {tuple(sorted(each.name() for each in term.factors)) for term in terms} - {()}
    except patsy.PatsyError:  # It may be formulaic's syntax.
        parts = {each.strip() for each in formula.rpartition("~")[2].split("+")}
        return {tuple(sorted(each.split(":"))) for each in parts - {"", "1", "(1)"}}


def without_terms(spec: Any, names: Collection[str]) -> Any:
    """Drop the intercept and some terms, keeping the coding that the others had beside them."""
    if isinstance(spec, patsy.DesignInfo):
        return spec.subset(
            [term for term in spec.terms if term.factors and term.name() not in names]
        )
    constant = [intercept_column(spec)]
    terms = spec.term_indices.items()
    kept = [term for term, columns in terms if columns != constant and str(term) not in names]
    return spec.subset(kept, ordering="none")


def linear_constraints(hypothesis: Hypothesis, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Return R and r of the hypothesis R b = r, written as for ``t_test``."""
    if uses_formulaic():
        from statsmodels.formula._manager import FormulaManager

        parsed = FormulaManager().get_linear_constraints(hypothesis, list(names))
        return np.asarray(parsed.constraint_matrix, float), np.ravel(parsed.constraint_values)
    constraint = patsy.DesignInfo([str(name) for name in names]).linear_constraint(hypothesis)
    return constraint.coefs, constraint.constants.ravel()


def freeze(
    spec: object,
    columns: Collection[object],
    pickler: type[pickle.Pickler] = pickle.Pickler,
    too_long: int = 0,
) -> bytes:
    """Pickle a specification, with the levels and the transforms' state that it has learnt.

    patsy refuses to be pickled, so statsmodels evaluates the formula again on loading. That needs
    the whole frame and the caller's functions; this needs neither. Of the caller's variables it
    leaves out those that ``columns`` of the data hide, and those with ``too_long`` rows or more.
    """

    class SpecPickler(pickler):  # type: ignore[misc, valid-type]
        def reducer_override(self, obj: Any) -> Any:
            if isinstance(obj, ModuleType):
                return importlib.import_module, (obj.__name__,)
            if isinstance(obj, FunctionType) and hasattr(obj, "__patsy_stateful_transform__"):
                return patsy.stateful_transform, (obj.__patsy_stateful_transform__,)
            if isinstance(obj, patsy.EvalEnvironment):
                spaces = [_needed(space, columns, too_long) for space in obj._namespaces]
                return patsy.EvalEnvironment, (spaces, obj.flags)
            if type(obj).__module__.startswith("patsy.") and not isinstance(obj, type):
                return filled, (type(obj), vars(obj))
            inherited = getattr(super(), "reducer_override", None)
            return inherited(obj) if inherited else NotImplemented

    buffer = io.BytesIO()
    SpecPickler(buffer, protocol=5).dump(spec)
    return buffer.getvalue()


def _needed(space: Keywords, columns: Collection[object], too_long: int) -> Keywords:
    """Return the caller's variables, but for those that a column hides or that are too long."""
    return {
        name: value
        for name, value in space.items()
        if name not in columns and not 0 < too_long <= _n_rows(value)
    }


def _n_rows(value: object) -> int:
    """Return the length of a list, array or frame, and 0 for anything else."""
    if isinstance(value, list):
        return len(value)
    shape = getattr(value, "shape", ())
    return shape[0] if isinstance(shape, tuple) and shape else 0
