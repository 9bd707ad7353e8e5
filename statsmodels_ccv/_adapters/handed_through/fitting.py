"""Fitting one of statsmodels' own models, without losing an argument."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._inputs.keywords import (
    DELEGATED_OPTIONS,
    fit_options,
    is_about_covariance,
    require_known,
    type_name,
)
from ..._inputs.labels import encode
from ..._inputs.unused_keywords import DISPLAY, REMEDIES
from ..._typing import Keywords
from ..._warnings import listing
from ..models.model_rows import alignment_of, spot_checks_from_frame
from ..results.delegated import aligned_options
from .building import CheckedFormula, by_name, parameter_names

_CLUSTER_OPTIONS = ["groups", "use_correction", "df_correction", "use_t"]


class CheckedFit(CheckedFormula):
    """Gives one of statsmodels' models a ``fit`` that uses or refuses each argument."""

    _fit_also_takes: tuple[str, ...] = ()
    """The keywords that ``fit`` uses or can do without, though its signature lacks them."""
    _has_optimiser = False
    """Whether ``fit`` passes other keywords to an optimiser, which warns of those it ignores."""
    _unnamed_cov_type = "nonrobust"
    """The ``cov_type`` that describes what ``fit`` gives, for a model without that argument."""

    def fit(self, *args: Any, **kwargs: Any) -> Any:
        """Fit the model as statsmodels does, but refuse any argument that it would ignore.

        Parameters
        ----------
        *args, **kwargs
            The arguments of statsmodels' ``fit`` for this model. Only statsmodels' own covariance
            types can be used, and only where it has them.

        Returns
        -------
        results
            statsmodels' results for this model.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.gls("invest ~ value", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> res.n_groups
        11
        """
        return self._call(super().fit, args, kwargs, self._has_optimiser)  # type: ignore[misc]

    def _call(
        self, method: Callable[..., Any], args: Sequence[object], kwargs: Keywords, is_open: bool
    ) -> Any:
        """Check and call a fitting method. One that ``is_open`` takes settings it does not name."""
        names = parameter_names(method)
        keywords = self._with_covariance(by_name(names, args, kwargs), names)
        for keyword in keywords:
            if keyword in (*names, *self._fit_also_takes, *DISPLAY):
                continue
            if not is_open or self._asks_for_other_numbers(keyword):
                raise self._unused(keyword, f"{type(self).__name__}.{method.__name__}()", names)
        return method(**keywords)

    @staticmethod
    def _asks_for_other_numbers(keyword: str) -> bool:
        """Whether a keyword is about the model or its covariance, and so is not an optimiser's."""
        if keyword in ("rng", "seed", "L1_wt"):  # Random searches and the elastic net take these.
            return False
        return keyword in (*REMEDIES, "use_t", "use_correction") or is_about_covariance(keyword)

    def _with_covariance(self, keywords: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
        """The keywords with those about the covariance settled. ``names`` are the method's own.

        Here that is to remove those that only spell out what is done anyway.
        """
        if "cov_type" not in names and keywords.get("cov_type") == self._unnamed_cov_type:
            del keywords["cov_type"]
        for options in ("cov_kwds", "cov_kwargs"):  # statsmodels 0.14's linear_reset passes this.
            if not keywords.get(options):
                keywords.pop(options, None)
        if keywords.get("use_t") is None:
            keywords.pop("use_t", None)
        return keywords


class Regularizable(CheckedFit):
    """A model that statsmodels can also fit with a penalty."""

    def fit_regularized(self, *args: Any, **kwargs: Any) -> Any:
        """As in statsmodels, but any covariance that it would ignore is refused."""
        return self._call(super().fit_regularized, args, kwargs, True)  # type: ignore[misc]


class WithSandwich(Regularizable):
    """A model for which statsmodels does compute robust covariances, given aligned arrays."""

    _clustering = "Write fit(cov_type='cluster', cov_kwds={'groups': ...})."
    _cov_types: tuple[str, ...]
    """The types that statsmodels computes for this model."""
    _takes_scaling_factor = False

    def _remember_rows(self) -> None:
        self._witnesses = spot_checks_from_frame(self)

    def _with_covariance(self, keywords: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
        """The keywords with the type checked, and its columns as arrays of the model's rows."""
        keywords = super()._with_covariance(keywords, names)
        if "cov_type" not in (*names, *self._fit_also_takes):
            return keywords
        cov_type = keywords.get("cov_type", "nonrobust")
        options, use_t = fit_options(cov_type, keywords.get("cov_kwds"), keywords.get("use_t"))
        name = type_name(cov_type)
        if name not in self._cov_types:
            raise ValueError(
                f"statsmodels does not compute cov_type={name!r} for {type(self).__name__}. Use "
                f"one of {listing(self._cov_types, most=len(self._cov_types))}."
            )
        if use_t is not None:
            keywords["use_t"] = use_t
        keywords.pop("cov_kwds", None)
        if name == "nonrobust":
            return keywords
        options = dict(options)
        factor = {}
        if self._takes_scaling_factor and "scaling_factor" in options:
            factor["scaling_factor"] = options.pop("scaling_factor")
        options = {**self._aligned(name, options), **factor}
        keywords["cov_type"] = name
        return {**keywords, "cov_kwds": options} if options else keywords

    def _aligned(self, name: str, options: Keywords) -> Keywords:
        """A type's options, checked, with ``groups`` and ``time`` as arrays of the model's rows."""
        if options.get("use_correction") == "clusters":  # statsmodels would read it as True.
            raise ValueError(
                f"{type(self).__name__} has no use_correction='clusters'. For G/(G - 1) alone, "
                "pass use_correction=False and multiply the covariance by that factor."
            )
        if name in DELEGATED_OPTIONS:
            return aligned_options(self, name, options)
        require_known(options, _CLUSTER_OPTIONS, f"cov_type={name!r}")
        if options.get("groups") is None:
            raise ValueError(f"cov_type={name!r} needs groups. {self._clustering}")
        codes = encode(options["groups"], alignment_of(self), "groups").codes
        return {**options, "groups": np.column_stack(codes).squeeze()}
