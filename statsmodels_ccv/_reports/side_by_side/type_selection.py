"""Choosing and computing the columns of a comparison."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from ..._design.study_design import StudyDesign
from ..._design.treatment import NoTreatmentError, find_unambiguous
from ..._design.treatment_checks import assign
from ..._estimators import COV_TYPES, MAX_DIMENSIONS
from ..._fits.fit import Estimates, Fit
from ..._fits.variables import Clusters
from ..._inference.infer import Inference, cluster_labels, infer, require_enough, settled
from ..._inference.specification import CovarianceSpec
from ..._inputs.keywords import option_names, require_known
from ..._saved import Saved
from ..._typing import Floats, Keywords, Mask
from ..._warnings import warn
from ..notes import sample_note
from .columns import Column, SummaryColumns, shown_rows

_DESIGN_BASED = ["ccv", "ccv-analytic", "tscb"]

StockErrors = Callable[[str, Keywords], tuple[Floats, float] | None]
"""A type's standard errors and their df, where it is for statsmodels to compute them."""


@dataclass(frozen=True)
class ComparisonContents(Saved):
    columns: dict[str, Column]
    shown: Mask
    notes: tuple[str, ...]
    clusters: tuple[tuple[str, int], ...] = ()

    @classmethod
    def of_summary(
        cls, beside: SummaryColumns, estimates: Estimates, inference: Inference
    ) -> ComparisonContents:
        """What can be shown once the rows are gone."""
        errors, shown = beside
        columns = {"HC1": Column.plain(errors["HC1"], estimates.df_resid)}
        for name, size in inference.clusters:
            label = "cluster" if len(inference.clusters) == 1 else f"cluster {name}"
            if label in errors:
                columns[label] = Column.plain(errors[label], size - 1)
        columns[inference.cov_type] = Column.of(inference)
        gone = "The data were removed from this result, so the other types cannot be computed."
        return cls(
            columns,
            shown,
            (sample_note(inference.nobs, inference.clusters), gone),
            inference.clusters,
        )

    def only(self, names: list[str]) -> ComparisonContents:
        return replace(self, columns={name: self.columns[name] for name in names})


class ComparisonBuilder:
    """Computes the columns of one table, sharing the labels and the sums between them."""

    def __init__(self, fit: Fit, spec: CovarianceSpec, stock: StockErrors, given: Keywords) -> None:
        self.fit, self.spec, self.stock, self.given = fit, spec, stock, given
        groups = spec.groups_or(given.get("groups"))
        self.labels: Clusters | None = None
        if groups is not None:
            self.labels = cluster_labels(fit, groups, (1, MAX_DIMENSIONS), "compare_se")
            require_enough(fit.sample(self.labels))
        self.options: Keywords = spec.with_one_seed(given)
        self.notes: list[str] = []
        self.objection: Callable[[], None] = lambda: None
        """Raises if the causal types, as defaults, do not suit the study."""

    def contents(self, named: list[str] | None, strict: bool = True) -> ComparisonContents:
        """A type that does not apply is n/a, unless it was named and this is ``strict``."""
        names = named or self._defaults()
        valid = dict.fromkeys(option for name in names for option in option_names(name))
        if not named:  # Which defaults apply depends on the data, so a seed must never be refused.
            valid |= {"rng": None, "progress": None}
        require_known(self.given, ["groups", *valid.keys() - {"groups"}], f"{', '.join(names)}")
        for name in COV_TYPES.keys() & names:  # A bad value is the caller's error, not an n/a.
            settled(name, self._options_for(name))
        plan = list(self._plan(names))
        jobs = (partial(self._column_or_reason, *each[1:], bool(named) and strict) for each in plan)
        columns = {
            label: column
            for (label, *_), column in zip(plan, self.fit.in_one_pass(*jobs), strict=True)
        }
        for warning in {str(w): w for each in columns.values() for w in each.warnings}.values():
            warn(warning)
        sample = self.fit.sample(self.labels)
        size = sample_note(sample.nobs, sample.cluster_counts)
        return ComparisonContents(
            columns, self._shown(), (size, *self.notes), sample.cluster_counts
        )

    def _shown(self) -> Mask:
        """A treatment is shown however many levels it has."""
        shown, treatment = shown_rows(self.fit, self.labels), self.options.get("treatment")
        if isinstance(treatment, str):
            for term in {
                treatment,
                *self.fit.regressors.terms_in(treatment),
            } & self.fit.terms.keys():
                shown[list(self.fit.terms[term])] = True
        return shown

    def _defaults(self) -> list[str]:
        if self.labels is None:
            raise ValueError(
                "compare_se needs groups, since the fit is not clustered: "
                "compare_se(groups='state')."
            )
        n_dimensions = len(self.labels.dimensions)
        several = {1: ["cluster-crv3"], 2: ["twoway", "menzel"]}
        names = ["nonrobust", "HC1", "cluster", *several.get(n_dimensions, ["multiway"])]
        if n_dimensions == 1 and self.fit.offers("ccv-analytic"):
            names += self._causal_types(self.labels)
        own = self.spec.inference is not None and "groups" not in self.given
        return list(dict.fromkeys(names + [self.spec.cov_type] * own))

    def _causal_types(self, labels: Clusters) -> list[str]:
        """Those that the study could have. With no clear treatment they show as n/a."""
        fit, offered = self.fit, [name for name in _DESIGN_BASED if self.fit.offers(name)]
        try:
            named = find_unambiguous(fit, fit.sample(labels), self.options.get("treatment"))
            treatment = assign(
                fit, labels, fit.sample(labels), named, self.options.get("units")
            ).treatment
        except ValueError as reason:
            if self.given.keys() & {"treatment", "units"}:
                raise
            if isinstance(reason, NoTreatmentError):
                self.notes.append("The causal types need a treatment: name a dose with treatment=.")
                return []
            self.objection = partial(_raise, reason)
            return offered
        two_arms = treatment.has_two_arms or named.dummy is not None
        offered = offered if two_arms and not treatment.units else ["ccv-analytic"]
        design = StudyDesign.of(
            fit, labels, named, self.options.get("units"), self.options.get("time")
        )
        self.objection = partial(_require_by_row, design)
        return offered

    def _plan(self, names: list[str]) -> Iterator[tuple[str, str, Clusters | None]]:
        """Each column's label, type and clusters."""
        for name in names:
            if name == "cluster" and self.labels and len(self.labels.dimensions) > 1:
                for index, dimension in enumerate(self.labels.dimensions):
                    yield f"cluster {dimension.name}", name, self.labels.only(index)
            else:
                yield name, name, self.labels

    def _options_for(self, name: str) -> Keywords:
        return self.spec.for_type(name, self.options, self.given)

    def _column_or_reason(self, name: str, labels: Clusters | None, strict: bool) -> Column:
        try:
            return self._column(name, labels)
        except ValueError as reason:
            if strict:
                raise
            return Column.missing(len(self.fit.names), reason)

    def _column(self, name: str, labels: Clusters | None) -> Column:
        own, options = self.spec.inference, self._options_for(name)
        if "groups" in option_names(name):
            options = {**options, "groups": labels}
        unchanged = not self.given.keys() & {*option_names(name)} - {"use_t"}
        if own and own.cov_type == name and labels is self.labels and unchanged:
            column = Column.of(own)
        elif name in _DESIGN_BASED:
            _, (inference, _) = self.fit.in_one_pass(
                self.objection, lambda: infer(self.fit, name, options)
            )
            column = Column.of(inference)
        elif errors := self.stock(name, options):
            column = Column.plain(*errors)
        else:
            column = Column.of(infer(self.fit, name, options)[0])
        if name == "cluster" and options.get("use_correction") is False:
            column = replace(column, notes=(*column.notes, "It has no small-sample factor."))
        return column.with_normal_tests() if self.options.get("use_t") is False else column


def _raise(reason: ValueError) -> None:
    raise reason


def _require_by_row(design: StudyDesign) -> None:
    if why := design.why_not_by_row:
        raise ValueError(f"{why}.")
