"""From a type's name and the user's options to a covariance: the path that every caller takes."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._design.assumption_checks import few_treated, fit_warnings, time_comes_first
from .._design.causal_study import CausalStudy
from .._design.study_design import StudyDesign
from .._estimators import COV_TYPES
from .._estimators.covariance import Covariance
from .._estimators.options import Options, RandomOptions, check
from .._fits.fit import Fit, Groups
from .._fits.variables import Clusters
from .._inputs.keywords import require_known, settle_seed
from .._inputs.periods import as_periods
from .._saved import Saved
from .._sums.sample import Sample
from .._typing import Floats, Keywords
from .._warnings import listing, warn
from .zero_variance import with_zero_variances


class DimensionsError(ValueError, NotImplementedError):
    """A ValueError that code written for statsmodels' two-way jackknife error still catches."""


Estimator = Callable[[Sample, Any], Covariance]


@dataclass(frozen=True)
class Variant:
    """An estimator that takes the place of a type's own, as an experiment's design calls for."""

    label: str | None
    """Its heading in tables. None if it gives the type's own numbers."""
    estimate: Estimator


@dataclass(frozen=True)
class Inference(Saved):
    """A covariance and the settings that made it. Nothing here is as long as the data."""

    cov_type: str
    options: dict[str, Any]
    covariance: Covariance
    nobs: int
    clusters: tuple[tuple[str, int], ...]
    """Each dimension's name and its number of clusters."""
    variant: str | None = None
    """The label of the `Variant` that made it, if one did."""

    @property
    def label(self) -> str:
        """Its heading in tables, which is the type's name only if it has that type's numbers."""
        options = {**self.options, "scaling_factor": self.covariance.scaling_factor}
        return self.variant or label_of(self.cov_type, options)

    @property
    def bse(self) -> Floats:
        """The coefficients' standard errors; NaN where one is withheld."""
        return self.covariance.of_coefficients().standard_errors

    @property
    def df(self) -> Floats:
        """Each coefficient's degrees of freedom."""
        return self.covariance.of_coefficients().df

    @property
    def scales(self) -> Floats:
        """What each standard error is divided by in t tests and intervals."""
        return self.covariance.of_coefficients().scales

    def warn(self) -> None:
        """Issue the covariance's warnings."""
        for warning in self.covariance.warnings:
            warn(warning)


_CORRECTION_LABELS = {
    "none": "uncorrected",
    "clusters": "G/(G-1)",
    "min": "min-G",
    "min-clusters": "min-G G/(G-1)",
}
"""What precedes "twoway" or "multiway" in a heading, for each ``correction`` but the default."""


def label_of(cov_type: str, options: Keywords) -> str:
    """The heading of a type's standard errors, which names any unusual factor in them."""
    label = cov_type
    if cov_type in COV_TYPES and not options.get("use_correction", True):
        label = f"uncorrected {label}"
    elif cov_type == "cluster" and options.get("use_correction") == "clusters":
        label = f"G/(G-1) {label}"
    elif options.get("correction") in _CORRECTION_LABELS:
        label = f"{_CORRECTION_LABELS[options['correction']]} {label}"
    factor = options.get("scaling_factor")
    if factor is not None and factor != 1:
        label = f"{label} scaled by {factor:g}"
    return label


def infer(
    fit: Fit, name: str, options: Keywords, variant: Variant | None = None
) -> tuple[Inference, Clusters | None]:
    """Estimate one covariance, keeping its warnings as data. Also return the resolved groups."""
    kind = COV_TYPES[name]
    variant = variant or Variant(None, kind.estimate)
    if name == "cluster-crv2" and fit.family == "likelihood":
        options = {"working_model": "whitened", **options}  # The model's own variances.
    frozen = settled(name, options)
    _require_offered(fit, name)
    recorded = _recorded_options(frozen, options.get("use_t"))

    labels = places = None
    if kind.clustered:
        labels = cluster_labels(fit, options.get("groups"), kind.dimensions, f"cov_type={name!r}")
    if kind.spatial:
        places = recorded["coordinates"] = _places(fit, options)
    clustered = fit.sample_for(name, places if kind.spatial else labels)
    require_enough(clustered)
    study = CausalStudy.of(name, fit, labels, options) if kind.treatment and labels else None
    sample = _sample_to_estimate(clustered, study, kind.reads_time(frozen))
    design = StudyDesign.of(fit, labels) if labels else None

    _, of_clusters, of_treatment, covariance = fit.in_one_pass(
        lambda: design.few_treated if design else None,
        lambda: fit_warnings(fit, labels, clustered, name),
        lambda: study.warnings() if study else [],
        lambda: _estimate(variant.estimate, sample, frozen),
    )
    _require_finite(covariance, name)
    covariance = with_zero_variances(covariance, sample, fit.solution)
    if recorded.get("blocks"):
        of_clusters += time_comes_first(sample)
    if design:
        of_clusters += few_treated(design, name, covariance)
    covariance = replace(covariance, warnings=(*of_clusters, *of_treatment, *covariance.warnings))
    if study:
        covariance = replace(covariance, notes=(*study.notes, *covariance.notes))
        recorded |= study.options
    counts = sample.cluster_counts if kind.clustered else ()
    return Inference(name, recorded, covariance, sample.nobs, counts, variant.label), labels


def _places(fit: Fit, options: Keywords) -> Clusters:
    """Resolve the ``coordinates`` of Conley's standard errors, which also need a cutoff."""
    if options.get("coordinates") is None or options.get("cutoff") is None:
        raise ValueError(
            "cov_type='conley' needs coordinates, the columns of latitude and longitude, and a "
            "cutoff in kilometres: cov_kwds={'coordinates': ['lat', 'lon'], 'cutoff': 100}."
        )
    places = fit.places(options["coordinates"])
    if fit.sample(places).n_clusters < 2:
        raise ValueError("coordinates: all the rows are at one place. Use cov_type='HC1'.")
    return places


def _require_offered(fit: Fit, name: str) -> None:
    """Refuse a type that the model lacks, and name those of its kind that the model has."""
    if fit.offers(name):
        return
    offered = [each for each in COV_TYPES if fit.offers(each)]
    causal = [each for each in offered if COV_TYPES[each].treatment]
    if COV_TYPES[name].treatment and causal:
        offered = causal
    choice = listing(offered, most=len(offered))
    if len(offered) > 1:
        choice = f"one of {choice}"
    raise ValueError(f"cov_type={name!r} is not supported for {fit.estimates.model}. Use {choice}.")


def _recorded_options(frozen: Options, use_t: bool | None) -> dict[str, Any]:
    """The options to keep. A generator is copied before its draws, so that they can be repeated."""
    recorded = {each.name: copy.deepcopy(getattr(frozen, each.name)) for each in fields(frozen)}
    if use_t is not None:
        recorded["use_t"] = bool(use_t)
    return recorded


def _sample_to_estimate(sample: Sample, study: CausalStudy | None, timed: bool) -> Sample:
    """The sample with what the type needs beyond clusters: a treatment, or the order of time."""
    if study:
        return study.sample
    if timed:
        units, time = sample.dimensions
        return replace(sample, dimensions=(units, as_periods(time)))
    return sample


def _estimate(estimator: Estimator, sample: Sample, options: Options) -> Covariance:
    """Run an estimator. A caller's generator moves on only at the end, since Dask may rerun it."""
    if not (isinstance(options, RandomOptions) and isinstance(options.rng, np.random.Generator)):
        return estimator(sample, options)
    generator = copy.deepcopy(options.rng)
    covariance = estimator(sample, replace(options, rng=generator))
    options.rng.bit_generator.state = generator.bit_generator.state
    return covariance


def _require_finite(covariance: Covariance, name: str) -> None:
    if not np.isfinite(covariance.matrix).all():
        raise ValueError(
            f"the {name} covariance overflowed: rescale the outcome or the regressors."
        )


def settled(name: str, options: Keywords) -> Options:
    """Check a type's options, and freeze those that its estimator reads, with a seed if need be."""
    kind = COV_TYPES[name]
    require_known(options, kind.option_names, f"cov_type={name!r}")
    check("use_t", None if kind.stock else options.get("use_t"))
    settings = {key.name: options[key.name] for key in fields(kind.options) if key.name in options}
    if issubclass(kind.options, RandomOptions):
        settings["rng"] = settle_seed(settings.get("rng"))
    return kind.options(**settings)


def cluster_labels(
    fit: Fit, groups: Groups | None, dimensions: tuple[int, int], owner: str
) -> Clusters:
    """Resolve ``groups``, and check that it has as many columns as ``owner`` takes."""
    fewest, most = dimensions
    if groups is None:
        raise ValueError(f"{owner} needs groups: a column's name, or a cluster label for each row.")
    labels = fit.labels(groups)
    if not fewest <= len(labels.dimensions) <= most:
        wanted = str(most) if fewest == most else f"{fewest} to {most}"
        columns = "columns" if most > 1 else "column"
        other_type = owner.startswith("cov_type") and most <= 2
        remedy = (
            "cov_type='multiway' takes from 1 to 8 columns."
            if other_type
            else "Pass fewer as groups."
        )
        raise DimensionsError(
            f"{owner} takes {wanted} cluster {columns}, but groups has {len(labels.dimensions)}. "
            f"{remedy}"
        )
    return labels


def require_enough(sample: Sample) -> None:
    """Refuse a sample with too few clusters, rows or residuals for any standard error."""
    for dimension in sample.dimensions:
        if len(dimension) < 2:
            raise ValueError(
                f"groups: {dimension.name!r} has only one cluster, {listing(dimension.labels)}, "
                "and at least 2 clusters are needed. Cluster at a finer level, or use 'HC1'."
            )
    if sample.is_exact and sample.dimensions:
        raise ValueError(
            "the model explains the outcome wholly, so what is left is rounding error and no "
            "standard error exists. Drop the regressors or the effects that determine it."
        )
    if not sample.names:
        raise ValueError("the model has no coefficient to give a standard error: add a regressor.")
    if sample.rank == 0 and sample.nobs > sample.n_effects:
        raise ValueError(
            f"no standard error can be estimated: {listing(sample.names)} is not identified, since "
            "it is 0 in every row or any fixed effects explain it wholly. Check how it was made."
        )
    if not 0 < sample.rank < sample.nobs - sample.n_effects:
        raise ValueError(
            f"no standard error can be estimated: {sample.nobs} rows identify {sample.rank} "
            f"coefficients beside {sample.n_effects} absorbed effects. No degrees of freedom are "
            "left: drop some regressors or fixed effects."
        )
