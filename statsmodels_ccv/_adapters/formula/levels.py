"""Which level of a categorical variable each dummy marks, as the formula's engine coded it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import patsy

from ..._typing import Floats

Categories = dict[str, tuple[Any, ...]]

Contrasts = dict[str, Floats]
"""For each categorical variable of a block of columns: its levels by the columns that code them."""


def categories_and_levels(spec: Any) -> tuple[Categories, dict[int, dict[str, Any]]]:
    """Each categorical variable's levels, and for each dummy column the levels that it marks.

    A column of another contrast, such as Helmert's, marks no level of that variable.
    """
    categories = spec_categories(spec)
    levels = {}
    for columns, blocks in spec_contrasts(spec):
        marked = [each for contrasts in blocks for each in _marked(contrasts, categories)]
        if len(marked) == len(columns):  # Not so beside a variable with several columns of its own.
            levels.update({j: each for j, each in zip(columns, marked, strict=True) if each})
    return categories, levels


def spec_categories(spec: Any) -> Categories:
    """Each categorical variable's levels, in the order of the rows of its contrasts."""
    is_patsy = isinstance(spec, patsy.DesignInfo)
    return _patsy_categories(spec) if is_patsy else _formulaic_categories(spec)


def spec_contrasts(spec: Any) -> Iterator[tuple[Sequence[int], list[Contrasts]]]:
    """Each term's columns, and the contrasts of the blocks that they fall into."""
    return _patsy_terms(spec) if isinstance(spec, patsy.DesignInfo) else _formulaic_terms(spec)


def _marked(contrasts: Contrasts, categories: Categories) -> Iterator[dict[str, Any]]:
    """The levels that a block's columns mark. Both engines vary the first variable fastest."""
    choices = []
    for variable, matrix in reversed(contrasts.items()):
        is_dummy = (np.count_nonzero(matrix, axis=0) == 1) & (matrix.sum(axis=0) == 1)
        rows = zip(matrix.argmax(axis=0), is_dummy, strict=True)
        choices.append([{variable: categories[variable][i]} if dummy else {} for i, dummy in rows])
    for combination in product(*choices):
        yield {variable: level for each in combination for variable, level in each.items()}


def _patsy_categories(spec: patsy.DesignInfo) -> Categories:
    infos = spec.factor_infos.items()
    return {factor.name(): info.categories for factor, info in infos if info.type == "categorical"}


def _patsy_terms(spec: patsy.DesignInfo) -> Iterator[tuple[Sequence[int], list[Contrasts]]]:
    for term, subterms in spec.term_codings.items():
        blocks = [
            {
                f.name(): each.contrast_matrices[f].matrix
                for f in each.factors
                if f in each.contrast_matrices
            }
            for each in subterms
        ]
        yield range(len(spec.column_names))[spec.term_slices[term]], blocks


def _formulaic_categories(spec: Any) -> Categories:
    states = {variable: state for variable, (_, state) in spec.encoder_state.items()}
    return {
        name: tuple(each["categories"]) for name, each in states.items() if "categories" in each
    }


def _formulaic_terms(spec: Any) -> Iterator[tuple[Sequence[int], list[Contrasts]]]:
    contrasts = {factor.expr: each for factor, each in spec.factor_contrasts.items()}
    for structure in spec.structure:
        blocks = [
            {
                each.factor.expr: np.asarray(
                    contrasts[each.factor.expr].get_coding_matrix(each.reduced)
                )
                for each in scoped.factors
                if each.factor.expr in contrasts
            }
            for scoped in structure.scoped_terms
        ]
        yield spec.term_indices[structure.term], blocks
