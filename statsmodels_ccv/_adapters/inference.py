"""From a type's name and the user's options to a covariance: the path that every caller takes."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._estimators import COV_TYPES, CovType
from .._estimators.covariance import Covariance
from .._estimators.options import RandomOptions, check
from .._inputs.keywords import option_names, require_known, settle_seed, type_name
from .._saved import Saved
from .._sums.cluster_effects import is_nuisance
from .._sums.sample import Sample
from .._typing import Floats
from .._warnings import CovarianceWarning, FewClustersWarning, InputWarning, listing, warn
from .design import Design
from .treatment import few_treated, find_treatment

FEW_CLUSTERS = 10

DESIGN_OPTIONS = ("treatment", "cluster_fraction", "unit_fraction")
"""The options that describe the study, not the method."""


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
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    @property
    def df(self) -> Floats:
        """Each coefficient's degrees of freedom."""
        k, satterthwaite = len(self.covariance.matrix), self.covariance.satterthwaite
        return (
            satterthwaite.each(np.eye(k))
            if satterthwaite
            else np.full(k, self.covariance.df, float)
        )

    def warn(self) -> None:
        for warning in self.covariance.warnings:
            warn(warning)


def infer(design: Design, name: str, options: Mapping[str, Any]) -> tuple[Inference, Any]:
    """Estimate one covariance, keeping its warnings as data. Also return the resolved groups."""
    kind = COV_TYPES[name]
    require_known(options, kind.option_names, f"cov_type={name!r}")
    if not (design.least_squares or kind.any_model):
        supported = [other for other, each in COV_TYPES.items() if each.any_model]
        raise ValueError(
            f"cov_type={name!r} is not supported for {type(design.model).__name__}, only for OLS "
            f"and WLS. Use one of {listing(supported)}."
        )
    check("use_t", options.get("use_t") if not kind.stock else None)
    settings = {key: options[key] for key in options if key not in ("groups", "treatment", "use_t")}
    if issubclass(kind.options, RandomOptions):
        settings["rng"] = settle_seed(settings.get("rng"))
    frozen = kind.options(**settings)
    # A generator is recorded as it was before the draws, so that they can be repeated.
    recorded = {each.name: copy.deepcopy(getattr(frozen, each.name)) for each in fields(frozen)}
    if options.get("use_t") is not None:
        recorded["use_t"] = bool(options["use_t"])

    labels = cluster_labels(design, options.get("groups"), kind.dimensions, f"cov_type={name!r}")
    sample = design.sample(labels, shared=kind.shared_labels, keep_weightless=kind.stock)
    require_enough(sample)
    warnings = _warnings(design, labels, sample, name, kind)
    if kind.treatment:
        coefficient = find_treatment(design, sample, options.get("treatment"))
        sample = design.with_treatment(sample, coefficient)
        recorded["treatment"] = design.names[coefficient]
    covariance = kind.estimate(sample, frozen)
    if not np.isfinite(covariance.matrix).all():
        raise ValueError(
            f"the {name} covariance overflowed: rescale the outcome or the regressors."
        )
    warnings += _vanishing(design, sample, covariance) if kind.clustered else []
    covariance = replace(covariance, warnings=(*warnings, *covariance.warnings))
    clusters = tuple((dimension.name, len(dimension)) for dimension in sample.dimensions)
    return Inference(name, recorded, covariance, sample.nobs, clusters), labels


def cluster_labels(design: Design, groups: Any, dimensions: tuple[int, int], owner: str) -> Any:
    """Resolve ``groups``, and check that it has as many columns as ``owner`` takes."""
    fewest, most = dimensions
    if not most:
        return None
    if groups is None:
        raise ValueError(f"{owner} needs groups: a column's name, or a cluster label for each row.")
    labels = design.labels(groups)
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
    if not 0 < sample.rank < sample.nobs - sample.n_effects:
        raise ValueError(
            f"no standard error can be estimated: {sample.nobs} rows identify {sample.rank} "
            f"coefficients beside {sample.n_effects} absorbed effects. Simplify the model."
        )


def _warnings(
    design: Design, labels: Any, sample: Sample, name: str, kind: CovType
) -> list[Warning]:
    warnings: list[Warning] = []
    if kind.stock and design.n_weightless:
        warnings.append(weightless_rows(design.n_weightless))
    if not kind.clustered:
        return warnings
    fewest = min(sample.dimensions, key=len)
    if len(fewest) < FEW_CLUSTERS:
        remedy = "res.wild_test(..., weights='webb')"
        if len(sample.dimensions) == 1 and name != "cluster-crv2":
            remedy += " or cov_type='cluster-crv2'"
        warnings.append(
            FewClustersWarning(
                f"{fewest.name!r} has only {len(fewest)} clusters, so tests may reject too often. "
                f"Check them with {remedy}."
            )
        )
    return warnings + few_treated(design, labels, sample)


def _vanishing(design: Design, sample: Sample, covariance: Covariance) -> list[Warning]:
    """Warn of a variance that is only rounding error, as when each cluster has its own slope."""
    iid = np.sum(sample.basis**2, axis=1) * sample.mean_square
    vanishes = np.abs(np.diag(covariance.matrix)) < 1e-14 * iid
    if vanishes.any():
        vanishes &= ~is_nuisance(sample) & (sample.variances(sample.robust_meat) > 1e-6 * iid)
    if not vanishes.any():
        return []
    names = listing(design.names[j] for j in np.flatnonzero(vanishes))
    return [
        CovarianceWarning(
            f"The clustered variance of {names} is zero by construction, since the model fits it "
            "separately in each cluster. Its tests mean nothing: use cov_type='HC1' for it."
        )
    ]


def weightless_rows(count: int) -> Warning:
    return InputWarning(
        f"{count:,} rows have zero weight. statsmodels' own covariance types count them in N, in G "
        "and in the degrees of freedom. Drop those rows if they are not observations."
    )


def record(results: Any, inference: Inference, use_t: bool, groups: Any) -> None:
    """Set the attributes through which statsmodels' tests and tables read a covariance."""
    covariance = inference.covariance
    results.cov_type, results.use_t = inference.cov_type, use_t
    results.cov_params_default = covariance.matrix
    results.cov_kwds = {**inference.options, "use_t": use_t, "description": covariance.description}
    vars(results).pop("df_resid_inference", None)
    if inference.clusters:
        sizes = tuple(size for _, size in inference.clusters)
        results.n_groups = sizes[0] if len(sizes) == 1 else sizes
        adjust_df = inference.options.get("df_correction") is not False
        results.cov_kwds.update(groups=groups, adjust_df=adjust_df)
        if adjust_df:
            results.df_resid_inference = covariance.df
    results._inference = inference


def with_inherited(results: Any, name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Options with no ``groups`` take the result's, and its description of the study with them."""
    valid, options = COV_TYPES[name].option_names, dict(options)
    if "groups" in valid and options.get("groups") is None:
        _, fitted = fitted_with(results)
        study = {k: v for k, v in fitted.items() if k in (*DESIGN_OPTIONS, "groups") and k in valid}
        options.pop("groups", None)
        return {**study, **options}
    return options


def fitted_with(results: Any) -> tuple[str, dict[str, Any]]:
    """The type and the options of a result's covariance, whether we or statsmodels computed it."""
    inference = getattr(results, "_inference", None)
    if inference is not None:
        return inference.cov_type, {**inference.options, "groups": results._labels}
    if getattr(results, "_adopted_from", None):
        return results._adopted_from
    try:
        name = type_name(getattr(results, "cov_type", "nonrobust"))
    except ValueError:
        return "nonrobust", {}
    valid = set(option_names(name)) - {"use_t"}
    return name, {k: v for k, v in getattr(results, "cov_kwds", {}).items() if k in valid}
