"""Choosing and computing the columns of a comparison."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from ..._design.study_design import StudyDesign
from ..._design.treatment import NoTreatmentError, find_unambiguous
from ..._design.treatment_checks import assign
from ..._estimators import COV_TYPES, MAX_DIMENSIONS
from ..._estimators.covariance import Covariance
from ..._fits.fit import Estimates, Fit
from ..._fits.scores import ScoreFit
from ..._fits.variables import Clusters
from ..._inference.infer import cluster_labels, infer, label_of, require_enough, settled
from ..._inference.specification import CovarianceSpec
from ..._inputs.keywords import option_names, require_known
from ..._saved import Saved
from ..._typing import Keywords, Mask
from ..._warnings import warn
from ..notes import frequency_total, sample_note
from ..slow_refits import is_slow
from .columns import Column, SummaryColumns, one_way_columns, one_way_heading, shown_rows

_DESIGN_BASED = ["ccv", "ccv-analytic", "tscb"]
_NOT_TRIED = "refitting so many absorbed effects may take minutes. Name the type to compute it."

StockCovariance = Callable[[str, Keywords], Covariance | None]
"""Gives a type's covariance from its name and options, if it is for statsmodels to compute."""


@dataclass(frozen=True)
class ComparisonContents(Saved):
    """The figures of a comparison, before they are laid out. They outlive the data."""

    columns: dict[str, Column]
    shown: Mask
    """The coefficients that are shown unless fixed effects are asked for."""
    notes: tuple[str, ...]
    """The size of the sample, and then any notes that belong to no one column."""
    clusters: tuple[tuple[str, int], ...] = ()

    @classmethod
    def of_summary(
        cls,
        beside: SummaryColumns,
        estimates: Estimates,
        spec: CovarianceSpec,
        total: int | None = None,
    ) -> ComparisonContents:
        """The comparison that the summary's columns allow, once the rows are gone.

        ``total`` is the sum of any frequency weights.
        """
        errors, shown = beside
        inference = spec.inference
        assert inference is not None
        columns = {"HC1": Column.plain(errors["HC1"], estimates.df_resid)}
        for name, size in inference.clusters:
            heading = one_way_heading(name, len(inference.clusters))
            if heading in errors:
                columns[heading] = Column.plain(errors[heading], size - 1)
        columns[spec.label] = Column.of(inference)
        columns = _as_tested(columns, spec, spec.options.get("use_t"))
        gone = "The data were removed from this result, so the other types cannot be computed."
        notes = sample_note(inference.nobs, inference.clusters, total=total), gone
        return cls(columns, shown, notes, inference.clusters)

    def only(self, names: list[str]) -> ComparisonContents:
        """The same table with these columns alone."""
        return replace(self, columns={name: self.columns[name] for name in names})


class ComparisonBuilder:
    """Computes the columns of one table, sharing the labels and the sums between them."""

    def __init__(
        self, fit: Fit, spec: CovarianceSpec, stock: StockCovariance, given: Keywords
    ) -> None:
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
        """The table of the named types, or of the default ones.

        A type that does not apply is n/a, unless it was named and this is ``strict``.
        """
        names = named or self._defaults()
        self._check_options(names, are_defaults=not named)
        jobs = self._jobs(names, strict=strict and bool(named))
        if not named and self._jackknife_is_slow():
            jobs["cluster-crv3"] = partial(Column.missing, len(self.fit.names), _NOT_TRIED)
        differs = self.spec.label != self.spec.cov_type and "groups" not in self.given
        if differs and not named:
            jobs[self.spec.label] = self._own_column
        columns = dict(zip(jobs, self.fit.in_one_pass(*jobs.values()), strict=True))
        if differs and named and self.spec.cov_type in columns:
            note = f"The result's own standard errors are not these, but {self.spec.label!r}."
            columns[self.spec.cov_type] = columns[self.spec.cov_type].with_notes(note)
        columns = _as_tested(columns, self.spec, self.options.get("use_t"))

        warnings = {str(each): each for column in columns.values() for each in column.warnings}
        for warning in warnings.values():
            warn(warning)
        sample = self.fit.sample(self.labels)
        frequencies = self.fit.scores.frequencies if isinstance(self.fit, ScoreFit) else None
        total = frequency_total(frequencies, sample.nobs)
        notes = sample_note(sample.nobs, sample.cluster_counts, total=total), *self.notes
        return ComparisonContents(columns, self._shown(), notes, sample.cluster_counts)

    def _jackknife_is_slow(self) -> bool:
        """Whether the default "cluster-crv3" is still to be computed, and may take minutes."""
        if self.labels is None or len(self.labels.dimensions) > 1:
            return False
        is_wanted = self.spec.cov_type != "cluster-crv3" and self.fit.offers("cluster-crv3")
        return is_wanted and is_slow(self.fit.sample(self.labels), "cluster-crv3")

    def _check_options(self, names: list[str], are_defaults: bool) -> None:
        """Refuse an option that no type takes, or a bad value: the caller's slip is not an n/a."""
        valid = ["groups", *(option for name in names for option in option_names(name))]
        if are_defaults:  # Which of them apply depends on the data, so a seed is never refused.
            valid += ["rng", "progress"]
        require_known(self.given, dict.fromkeys(valid), ", ".join(names))
        for name in names:
            if name in COV_TYPES:
                settled(name, self._options_for(name))

    def _shown(self) -> Mask:
        """Which coefficients to show: no fixed effects, but a treatment however many its levels."""
        shown, treatment = shown_rows(self.fit, self.labels), self.options.get("treatment")
        if isinstance(treatment, str):
            terms = {treatment, *self.fit.regressors.terms_in(treatment)}
            for term in terms & self.fit.terms.keys():
                shown[list(self.fit.terms[term])] = True
        return shown

    def _defaults(self) -> list[str]:
        """The types to show when none is named, which depend on the clusters and the study."""
        spatial = [] if self.options.get("coordinates") is None else ["conley"]
        if self.labels is None and spatial:
            return ["nonrobust", "HC1", *spatial]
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
        if self.spec.inference is not None and "groups" not in self.given:
            names.append(self.spec.cov_type)
        return list(dict.fromkeys(names + spatial))

    def _causal_types(self, labels: Clusters) -> list[str]:
        """The causal types that the study could have. With no clear treatment they show as n/a."""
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
                self.notes.append(
                    "The causal types need a treatment: name a dose (a continuous treatment) with "
                    "treatment=."
                )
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

    def _jobs(self, names: list[str], strict: bool) -> dict[str, Callable[[], Column]]:
        """What computes each column, by its heading. "cluster" has one for each cluster column."""
        jobs: dict[str, Callable[[], Column]] = {}
        for name in names:
            if name == "cluster" and self.labels:
                for heading, labels in one_way_columns(self.labels).items():
                    jobs[heading] = partial(self._column_or_reason, name, labels, strict)
            else:
                jobs[name] = partial(self._column_or_reason, name, self.labels, strict)
        return jobs

    def _options_for(self, name: str) -> Keywords:
        return self.spec.for_type(name, self.options, self.given)

    def _column_or_reason(self, name: str, labels: Clusters | None, strict: bool) -> Column:
        """One type's column. If it does not apply, that is an error only if ``strict``."""
        try:
            return self._column(name, labels)
        except ValueError as reason:
            if strict:
                raise
            return Column.missing(len(self.fit.names), reason)

    def _column(self, name: str, labels: Clusters | None) -> Column:
        """One type's column, which is the result's own if it would come out the same."""
        changed = self.given.keys() & (set(option_names(name)) - {"use_t"})
        if (
            self.spec.inference
            and self.spec.label == name
            and labels is self.labels
            and not changed
        ):
            return Column.of(self.spec.inference)
        options = self._options_for(name)
        if "groups" in option_names(name):
            options = {**options, "groups": labels}
        if name in _DESIGN_BASED:
            _, (inference, _) = self.fit.in_one_pass(
                self.objection, lambda: infer(self.fit, name, options)
            )
            return Column.of(inference)
        if covariance := self.stock(name, options):
            return Column.of_covariance(covariance)
        column = Column.of(infer(self.fit, name, options)[0])
        if not options.get("use_correction", True):
            return column.with_notes("It has no small-sample factor.")
        if (label := label_of(name, options)) != name:
            return column.with_notes(f"With the options given, it is {label!r}.")
        return column

    def _own_column(self) -> Column:
        """The result's own standard errors, where they are not those that its type's name means."""
        if self.spec.inference:
            return Column.of(self.spec.inference)
        name, options = self.spec.cov_type, dict(self.spec.options)
        factor = options.pop("scaling_factor", None)
        if "groups" in options:
            options["groups"] = self.labels
        covariance = self.stock(name, options) or infer(self.fit, name, options)[0].covariance
        return Column.of_covariance(covariance if factor is None else covariance.scaled(factor))


def _as_tested(
    columns: dict[str, Column], spec: CovarianceSpec, use_t: bool | None
) -> dict[str, Column]:
    """The columns with normal tests if ``use_t`` is False, and otherwise with t.

    In that case the result's own column says where the result follows another convention.
    """
    if use_t is False:
        return {label: column.with_normal_tests() for label, column in columns.items()}
    if spec.label not in columns:
        return columns
    return columns | {spec.label: columns[spec.label].with_notes(*spec.conventions)}


def _raise(reason: ValueError) -> None:
    raise reason


def _require_by_row(design: StudyDesign) -> None:
    """Refuse the causal types as defaults if the treatment was not assigned row by row."""
    if why := design.why_not_by_row:
        raise ValueError(f"{why}.")
