"""Which terms of a formula with instruments are endogenous, which exogenous, and which excluded.

Terms are compared as the formula's engine has parsed them, since it may respell and reorder them.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

from ..._fits.layout import Layout
from ..._inputs.frames import words_in
from ..._inputs.iv_formula import IVFormula
from ..._warnings import InputWarning, listing
from .design_info import uses_formulaic, written_terms

Factors = frozenset[str]
"""The variables whose product is a term, in the engine's spelling."""


def parsed_terms(text: str) -> frozenset[Factors]:
    """The terms of a formula's right-hand side, the intercept aside."""
    return _by_formulaic(text) if uses_formulaic() else _by_patsy(text)


def _by_patsy(text: str) -> frozenset[Factors]:
    return frozenset(map(frozenset, written_terms(text)))


@lru_cache(maxsize=256)
def _by_formulaic(text: str) -> frozenset[Factors]:
    from formulaic import Formula

    terms = Formula(f"y ~ {text.strip()}").rhs
    found = frozenset(frozenset(factor.expr for factor in term.factors) for term in terms)
    return found - {frozenset({"1"})}


@dataclass(frozen=True)
class IVTerms:
    """The roles of the terms of two designs that were built from one formula."""

    parts: IVFormula
    structural: Layout
    """The regressors: the terms outside the brackets, and the endogenous ones."""
    reduced_form: Layout
    """The terms outside the brackets, and the instruments."""
    data_columns: Collection[object]
    """The names of the data's columns, as against the caller's variables."""

    @cached_property
    def endogenous(self) -> list[str]:
        """The structural terms that are written before the tilde in the brackets."""
        return _terms_among(self.structural, parsed_terms(self.parts.endogenous))

    @cached_property
    def exogenous(self) -> list[str]:
        """The other structural terms, the intercept aside."""
        endogenous = self.endogenous
        return [term for term in self.structural.written_order if term not in endogenous]

    @cached_property
    def instruments(self) -> list[str]:
        """The reduced form's terms that are written after that tilde, and are not regressors."""
        regressors = set(map(frozenset, self.structural.variables.values()))
        return _terms_among(self.reduced_form, parsed_terms(self.parts.instruments) - regressors)

    @cached_property
    def in_both_roles(self) -> list[str]:
        """The endogenous terms that are also written as exogenous, or as instruments."""
        return _terms_among(self.reduced_form, parsed_terms(self.parts.endogenous))

    @cached_property
    def recoded(self) -> list[str]:
        """The exogenous terms that have more columns in the reduced form than as regressors.

        In ``0 + [C(e) ~ z] + C(f)`` the dummies of e span the constant, so f loses a level among
        the regressors. That level is exogenous all the same, and is an instrument.
        """
        structural, reduced = self.structural, self.reduced_form
        widths = {
            frozenset(structural.variables[term]): len(columns)
            for term, columns in structural.terms.items()
        }
        doubtful = {frozenset(structural.variables[term]) for term in self.partly_endogenous}
        outside = {frozenset(structural.variables[term]) for term in self.exogenous} - doubtful
        return [
            term
            for term in _terms_among(reduced, outside)
            if len(reduced.terms[term]) > widths[frozenset(reduced.variables[term])]
        ]

    # Terms outside the brackets that seem to belong inside

    @cached_property
    def partly_endogenous(self) -> list[str]:
        """The terms outside the brackets that contain an endogenous variable."""
        suspects = self._endogenous_variables
        return [
            term
            for term in self.exogenous
            if any(each <= self._reads(self.structural.variables[term]) for each in suspects)
        ]

    @cached_property
    def _endogenous_variables(self) -> list[frozenset[str]]:
        """For each endogenous term, the data's columns that make it so.

        They are those that it reads, less any that the formula shows to be exogenous: in
        ``f + [x:f ~ z:f]`` only x. If that leaves none, they are all that it reads.
        """
        variables = self.structural.variables
        exogenous = self._reads(
            each for term in self.instruments for each in self.reduced_form.variables[term]
        )
        for term in self.exogenous:
            if len(alone := self._reads(variables[term])) == 1:
                exogenous |= alone
        read = [self._reads(variables[term]) for term in self.endogenous]
        return [each if each <= exogenous else each - exogenous for each in read if each]

    def _reads(self, variables: Iterable[str]) -> frozenset[str]:
        """The data's columns that some variables read; failing those, the caller's own objects."""
        names: set[str] = set()
        for variable in variables:
            words = {variable} if variable in self.data_columns else words_in(variable)
            columns = {word for word in words if word in self.data_columns}
            names |= columns if columns else words
        return frozenset(names)

    def warnings(self) -> list[Warning]:
        """Warn of `partly_endogenous` terms, with the formula that instruments them too."""
        terms = self.partly_endogenous
        if not terms:
            return []
        message = (
            f"Terms outside the brackets are taken as exogenous, but an endogenous variable is in "
            f"{listing(terms)}, which biases all the estimates. Unless that is meant, write "
            f"{self._instrumenting(terms)!r}."
        )
        return [InputWarning(message)]

    def _instrumenting(self, moved: list[str]) -> str:
        """The formula with some terms moved into the brackets, and instruments for them."""
        parts = self.parts
        outside = [term for term in self.exogenous if term not in moved]
        if self.reduced_form.intercept is None:
            outside.insert(0, "0")
        endogenous = " + ".join([parts.endogenous.strip(), *moved])
        added = dict.fromkeys(each for term in moved for each in self._instruments_for(term))
        instruments = " + ".join([parts.instruments.strip(), *added])
        outcome = parts.before.partition("~")[0].strip()
        formula = f"{outcome} ~ " + " + ".join([*outside, f"[{endogenous} ~ {instruments}]"])
        return formula if parts.effects is None else f"{formula} | {parts.effects}"

    def _instruments_for(self, term: str) -> list[str]:
        """The term with each instrument in the endogenous variables' place: z:f for x:f."""
        suspects = frozenset().union(*self._endogenous_variables)
        variables = self.structural.variables[term]
        others = [each for each in variables if not self._reads([each]) & suspects]
        if others:
            return [":".join([instrument, *others]) for instrument in self.instruments]
        pattern = re.compile("|".join(rf"\b{re.escape(name)}\b" for name in sorted(suspects)))
        return [
            instrument.replace(":", "*").join(pattern.split(term))
            for instrument in self.instruments
        ]


def columns_of(layout: Layout, terms: Iterable[str]) -> list[int]:
    """The columns of some of a design's terms."""
    return [j for term in terms for j in layout.terms[term]]


def _terms_among(layout: Layout, wanted: Collection[Factors]) -> list[str]:
    """The names of those of a design's terms that are wanted, in the order of its columns."""
    return [term for term in layout.terms if frozenset(layout.variables[term]) in wanted]
