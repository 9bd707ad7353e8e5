"""From a type's name and the user's options to a covariance: the path that every caller takes."""

from __future__ import annotations

import copy
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._design.assumption_checks import fit_warnings
from .._design.causal_study import CausalStudy
from .._estimators import COV_TYPES, CovType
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
from .zero_variance import with_vanishing


class DimensionsError(ValueError, NotImplementedError):
    """A ValueError that code written for statsmodels' two-way jackknife error still catches."""


@dataclass(frozen=True)
class Inference(Saved):
    """A covariance and the settings that made it. Nothing here is as long as the data."""

    cov_type: str
    options: dict[str, Any]
    covariance: Covariance
    nobs: int
    clusters: tuple[tuple[str, int], ...]
    """Each dimension's name and its number of clusters."""

    @property
    def bse(self) -> Floats:
        variances = np.diag(self.covariance.matrix)
        usable = variances >= 0
        if self.covariance.vanishing is not None:
            usable &= ~self.covariance.vanishing
        if self.covariance.lost is not None:
            usable &= ~self.covariance.lost.any(axis=1)
        return np.sqrt(np.where(usable, variances, np.nan))

    @property
    def df(self) -> Floats:
        """Each coefficient's degrees of freedom."""
        k, satterthwaite = len(self.covariance.matrix), self.covariance.satterthwaite
        return (
            satterthwaite.each(np.eye(k))
            if satterthwaite
            else np.full(k, self.covariance.df, float)
        )

    @property
    def scales(self) -> Floats:
        """What each standard error is divided by in t tests and intervals."""
        k, satterthwaite = len(self.covariance.matrix), self.covariance.satterthwaite
        return satterthwaite.scales(np.eye(k)) if satterthwaite else np.ones(k)

    def warn(self) -> None:
        for warning in self.covariance.warnings:
            warn(warning)


def infer(fit: Fit, name: str, options: Keywords) -> tuple[Inference, Clusters | None]:
    """Estimate one covariance, keeping its warnings as data. Also return the resolved groups."""
    kind, owner = COV_TYPES[name], f"cov_type={name!r}"
    frozen = settled(name, options)
    if not fit.offers(name):
        offered = [each for each in COV_TYPES if fit.offers(each)]
        offered = [
            each for each in offered if COV_TYPES[each].treatment >= kind.treatment
        ] or offered
        raise ValueError(
            f"{owner} is not supported for {fit.estimates.model}. Use "
            f"{'one of ' * (len(offered) > 1)}{listing(offered, most=len(offered))}."
        )
    # A generator is recorded as it was before the draws, so that they can be repeated.
    recorded = {each.name: copy.deepcopy(getattr(frozen, each.name)) for each in fields(frozen)}
    if options.get("use_t") is not None:
        recorded["use_t"] = bool(options["use_t"])

    groups = options.get("groups")
    labels = cluster_labels(fit, groups, kind.dimensions, owner) if kind.clustered else None
    sample = fit.sample_for(name, labels)
    require_enough(sample)
    study = CausalStudy.of(name, fit, labels, options) if kind.treatment and labels else None
    estimated = study.sample if study else sample
    if kind.timed:
        first, second = sample.dimensions
        estimated = replace(sample, dimensions=(first, as_periods(second)))
    of_clusters, of_treatment, covariance = fit.in_one_pass(
        lambda: fit_warnings(fit, labels, sample, name),
        lambda: study.warnings() if study else [],
        lambda: _estimate(kind, estimated, frozen),
    )
    sample, warnings = estimated, [*of_clusters, *of_treatment]
    notes = study.notes if study else ()
    recorded |= study.options if study else {}
    if not np.isfinite(covariance.matrix).all():
        raise ValueError(
            f"the {name} covariance overflowed: rescale the outcome or the regressors."
        )
    covariance = with_vanishing(sample, covariance) if kind.clustered else covariance
    covariance = replace(
        covariance, notes=(*notes, *covariance.notes), warnings=(*warnings, *covariance.warnings)
    )
    return Inference(name, recorded, covariance, sample.nobs, sample.cluster_counts), labels


def _estimate(kind: CovType, sample: Sample, options: Options) -> Covariance:
    """A caller's generator moves on only once the estimate is made, since it may be begun anew."""
    if not (isinstance(options, RandomOptions) and isinstance(options.rng, np.random.Generator)):
        return kind.estimate(sample, options)
    generator = copy.deepcopy(options.rng)
    covariance = kind.estimate(sample, replace(options, rng=generator))
    options.rng.bit_generator.state = generator.bit_generator.state
    return covariance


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
        other_type = owner.startswith("cov_type") and most <= 2
        remedy = "cov_type='multiway' takes from 1 to 8." if other_type else "Pass fewer as groups."
        raise DimensionsError(
            f"{owner} takes {wanted} cluster column{'s' * (most > 1)}, but groups has "
            f"{len(labels.dimensions)}. {remedy}"
        )
    return labels


def require_enough(sample: Sample) -> None:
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
    if not 0 < sample.rank < sample.nobs - sample.n_effects:
        raise ValueError(
            f"no standard error can be estimated: {sample.nobs} rows identify {sample.rank} "
            f"coefficients beside {sample.n_effects} absorbed effects. Simplify the model."
        )
