"""Giving a result a covariance, through the attributes that statsmodels' tests and tables read."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from statsmodels.base.wrapper import ResultsWrapper

from ..._estimators import COV_TYPES
from ..._estimators.covariance import Covariance
from ..._fits.fit import Groups
from ..._inference.infer import Inference, Variant, infer
from ..._inputs.keywords import DELEGATED_OPTIONS, type_name, without_use_t
from ..._inputs.labels import Labels
from ..._typing import CovType, Keywords
from ..covariance_help import lists_covariance_types
from .base import BaseResults

if TYPE_CHECKING:
    pass

Results = TypeVar("Results", bound="CovarianceMethods")


class CovarianceMethods(BaseResults):
    """The part of a result that gives it a covariance, or makes a copy with another."""

    n_groups: int | tuple[int, ...]
    use_t: bool

    @lists_covariance_types
    def get_robustcov_results(
        self, cov_type: CovType = "HC1", use_t: bool | None = None, **kwargs: object
    ) -> CovarianceMethods | ResultsWrapper:
        """Give the same fit another covariance, without refitting. This result stays as it is.

        Parameters
        ----------
        cov_type : str
            The covariance type. ``help`` lists them all, with their options, under Notes.
        use_t : bool, optional
            Whether tests and intervals use the t distribution.
        **kwargs
            The type's options. Without ``groups``, the fit's clusters are used, with its
            ``treatment``, ``units``, ``time``, ``cluster_fraction`` and ``unit_fraction``. Without
            ``coordinates``, the fit's are used.

        Returns
        -------
        results
            Labelled like the results of ``fit``. For OLS and WLS with a type that statsmodels has
            too, the attributes are plain arrays, as they are there.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> print(f"{res.get_robustcov_results('cluster-crv2').bse['capital']:.3f}")
        0.111
        """
        in_place = kwargs.pop("use_self", False)
        results = self._with_covariance(cov_type, use_t, kwargs)
        if in_place:
            self.__dict__.clear()
            self.__dict__.update(vars(results))
            return self
        return self._handed_over(results)

    def _with_covariance(
        self: Results, cov_type: str, use_t: bool | None, options: Keywords
    ) -> Results:
        """A copy of the result with another covariance."""
        name = type_name(cov_type)
        options, use_t = without_use_t(options, use_t)
        if name in COV_TYPES:
            options = self._specification().with_study(name, options)
        results = self._fresh()
        results._set_covariance(cov_type, use_t, self.use_t, options)
        return results

    def _set_covariance(
        self, cov_type: str, use_t: bool | None, stock_use_t: bool, options: Keywords
    ) -> None:
        """Give a fresh result its covariance. ``stock_use_t`` is statsmodels' default for it."""
        name = type_name(cov_type)
        if not len(self.params):  # A model of absorbed effects alone has nothing to cover.
            self.cov_type = name
            return
        if self._delegates(name):
            self._delegate(cov_type, stock_use_t if use_t is None else use_t, options)
            return
        default_use_t = stock_use_t if COV_TYPES[name].stock else True
        self._estimate_covariance(name, use_t, default_use_t, options)

    def _estimate_covariance(
        self,
        name: str,
        use_t: bool | None,
        default_use_t: bool,
        options: Keywords,
        variant: Variant | None = None,
    ) -> None:
        """Give a fresh result a covariance of ours, and issue its warnings."""
        inference, self._labels = infer(self._fit(), name, {**options, "use_t": use_t}, variant)
        inference.warn()
        rest = dict(inference.options)  # Codes are as long as the data, so are kept apart.
        self._units, self._time = rest.pop("units", None), rest.pop("time", None)
        self._places = rest.pop("coordinates", None)
        groups = self._reported_groups(options.get("groups"), COV_TYPES[name].stock)
        use_t = default_use_t if use_t is None else use_t
        self._record(replace(inference, options=rest), bool(use_t), groups)
        columns = ("units", "time", "coordinates")
        self.cov_kwds |= {key: options[key] for key in columns if options.get(key) is not None}

    def _record(self, inference: Inference, use_t: bool, groups: Groups | None) -> None:
        """Keep an inference, and set the attributes in which statsmodels looks for one."""
        covariance = inference.covariance
        self._inference, self.cov_type, self.use_t = inference, inference.cov_type, use_t
        self.cov_params_default = covariance.matrix
        self.cov_kwds = {**inference.options, "use_t": use_t, "description": covariance.description}
        if COV_TYPES[inference.cov_type].spatial:
            self.df_resid_inference = covariance.df
        if inference.clusters:
            sizes = tuple(size for _, size in inference.clusters)
            self.n_groups = sizes[0] if len(sizes) == 1 else sizes
            adjust_df = inference.options.get("df_correction") is not False
            self.cov_kwds.update(groups=groups, adjust_df=adjust_df)
            if adjust_df:
                self.df_resid_inference = covariance.df

    def _reported_groups(self, groups: Groups | None, stock_type: bool) -> Groups | None:
        """The ``groups`` of ``cov_kwds``: for statsmodels' types, the array that it expects."""
        labels = self._labels
        as_array = getattr(groups, "shape", (0,))[0] == len(self.model.endog)
        if as_array or not (stock_type or groups is labels) or not isinstance(labels, Labels):
            return groups
        return labels.codes[0] if len(labels.codes) == 1 else np.column_stack(labels.codes)

    def _stock_covariance(self, name: str, options: Keywords) -> Covariance | None:
        """A type's covariance for a table, if it is one that statsmodels must compute."""
        if not self._delegates(name):
            return None
        options, _ = without_use_t(options, None)
        return self._with_covariance(name, None, options)._covariance

    # What each family supplies

    def _fresh(self: Results) -> Results:
        """The same estimates, with the nonrobust covariance and nothing cached of another."""
        raise NotImplementedError

    def _wrapped(self) -> CovarianceMethods | ResultsWrapper:
        """The result as ``fit`` returns it, with pandas labels."""
        raise NotImplementedError

    def _handed_over(self: Results, results: Results) -> CovarianceMethods | ResultsWrapper:
        """What `get_robustcov_results` returns."""
        return results._wrapped()

    def _delegates(self, name: str) -> bool:
        """Whether statsmodels computes the type."""
        return name in DELEGATED_OPTIONS

    def _delegate(self, cov_type: str, use_t: bool, options: Keywords) -> None:
        """Have statsmodels give this fresh result one of its own covariances."""
        raise NotImplementedError
