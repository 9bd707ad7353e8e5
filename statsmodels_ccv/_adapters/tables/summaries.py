"""statsmodels' summaries with our additions, also after a result has lost its rows."""

from __future__ import annotations

import copy
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from statsmodels.base.model import Model
from statsmodels.iolib import summary2 as stock_summary2
from statsmodels.iolib.summary import Summary, summary_params
from statsmodels.regression.linear_model import RegressionResults
from statsmodels.sandbox.regression.gmm import IVRegressionResults, LinearIVGMM

from ..._reports.side_by_side.columns import SummaryColumns
from ..._reports.summary import Additions, usual_errors
from ..._thresholds.display import FEWEST_FOR_KURTOSIS_TEST
from ..._typing import Floats
from ..._warnings import is_quiet, quietly
from ..models.model_rows import detached, shallow_copy
from ..results.base import BaseResults
from ..results.saving import remove_rows
from .fit_statistics import FILTERS_LOCK, weighted_count
from .small_samples import padded, restore_diagnostics


class Summaries(BaseResults):
    """The part of a result that summarises it, and keeps its summaries when the data go."""

    model: Any

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *args: object,
        **kwargs: object,
    ) -> Summary:
        """Return statsmodels' summary, with the clusters and the degrees of freedom beneath it.

        A type that statsmodels lacks adds the usual standard errors beside its own, and says what
        it assumes.

        Parameters
        ----------
        yname : str, optional
            A name for the outcome.
        xname : list of str, optional
            Names for the coefficients.
        title : str, optional
            A title for the first table.
        alpha : float
            The confidence level is ``1 - alpha``.
        *args, **kwargs
            Other arguments of statsmodels' summary for this model.

        Returns
        -------
        Summary
            It prints as text, displays as HTML in a notebook, and has ``as_latex()``.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> "firm" in res.summary().as_text()
        True
        """
        kept = self._kept.get("slim summary") if kwargs.get("slim") else self._kept.get("summary")
        if kept is None:
            with np.errstate(divide="ignore"):  # A log-likelihood may take the log of zero weights.
                plain = self._stock_summary(yname, xname, title, alpha, *args, **kwargs)
        else:
            plain = copy.deepcopy(kept)
            plain.tables[1] = summary_params(self, yname, xname, alpha, use_t=self.use_t)
            top = plain.tables[0]
            if title:
                top.title = title
            if yname:
                top[0][1].data = yname
            top._colwidths = {}
        described = isinstance(self, RegressionResults) and not isinstance(
            self, IVRegressionResults
        )
        return self._additions(described).to_summary(plain, yname, xname)

    def summary2(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> stock_summary2.Summary:
        """Return statsmodels' second kind of summary, with the same notes as the first.

        Parameters
        ----------
        yname : str, optional
            A name for the outcome.
        xname : list of str, optional
            Names for the coefficients.
        title : str, optional
            A title for the first table.
        alpha : float
            The confidence level is ``1 - alpha``.
        float_format : str
            How to write the numbers in the table of coefficients.

        Returns
        -------
        Summary
            It prints as text, and its ``tables`` are data frames.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> res.summary2().tables[1]["Std.Err."].round(3).tolist()
        [18.136, 0.016, 0.085]
        """
        if not len(self.params):
            raise ValueError("summary2 needs a coefficient, and this model has none: use summary.")
        if "summary2" not in self._kept:
            with np.errstate(divide="ignore"):
                plain = self._stock_summary2(yname, xname, title, alpha, float_format)
        else:
            plain = copy.deepcopy(self._kept["summary2"])
            coefficients = stock_summary2.summary_params(self, alpha=alpha, use_t=self.use_t)
            plain.tables[1] = coefficients if xname is None else coefficients.set_axis(xname)
            plain.settings[1]["float_format"] = float_format
            if title:
                plain.title = title
            if yname:
                plain.tables[0] = plain.tables[0].replace(self.model.endog_names, yname)
        return self._additions(isinstance(self, RegressionResults)).to_summary2(plain, yname, xname)

    def remove_data(self) -> None:
        """Drop everything that is as long as the data, so that the result is small when saved.

        Standard errors, tests and summaries remain, but no new covariance can be computed. Other
        results of the same model keep their data.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_ccv as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = smc.ols("invest ~ value + capital", data)
        >>> res = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
        >>> res.remove_data()
        >>> print(f"{res.bse['capital']:.3f}", res.model.endog)
        0.085 None
        """
        if self.model.endog is not None:
            self.model = _with_plain_instruments(self.model)
            self._keep_summaries()
            remove_rows(self, self._stock_removal)

    def _additions(self, described: bool) -> Additions:
        """What we add to a summary of statsmodels', which may have ``described`` the covariance."""
        beside = None
        if self._inference and (self._is_ours or self._notes):
            beside = self._side_by_side()
        return Additions(
            self._estimates(),
            self._inference,
            self.use_t,
            beside,
            self._remarks(),
            described,
            weighted_count(self),
        )

    def _side_by_side(self) -> SummaryColumns | None:
        """The summary's table of standard errors, made once; None without clusters or places."""
        if "beside" not in self._kept and (self._labels is not None or self._places is not None):
            usual, shown = usual_errors(self._fit(), self._labels)
            self._kept["beside"] = self._beside(usual), shown
        return self._kept.get("beside")

    def _keep_summaries(self) -> None:
        """Keep what the summaries read from the rows, for a result about to lose them."""
        # Some fits, as of two outcomes, have none.
        with quietly(), suppress(ValueError, TypeError, IndexError):
            self._side_by_side()
            self._remarks()
            self._kept["summary"] = self._stock_summary(None, None, None, 0.05)
            with suppress(AttributeError):  # Nor does every model have a second one.
                self._kept["summary2"] = self._stock_summary2()

    def _made_by_statsmodels(self, summarise: Callable[[Any], Any]) -> Any:
        """One of statsmodels' summaries. Under `quietly`, its test of normality does not warn."""
        with FILTERS_LOCK:
            is_tiny = isinstance(self, RegressionResults) and self.nobs < FEWEST_FOR_KURTOSIS_TEST
            if not (is_tiny and is_quiet()):
                return summarise(self)
            residuals = np.asarray(self.wresid)
            stand_in = shallow_copy(self)
            stand_in._cache["wresid"] = padded(residuals)
            stand_in._summary_statistics_cache = {}
            summary = summarise(stand_in)
        self._cache.update(stand_in._cache, wresid=residuals)
        restore_diagnostics(summary, residuals)
        return summary

    # What a family may change

    def _stock_summary(self, *args: object, **kwargs: object) -> Summary:
        return self._made_by_statsmodels(lambda own: super().summary(*args, **kwargs))

    def _stock_summary2(self, *args: object) -> stock_summary2.Summary:
        return self._made_by_statsmodels(lambda own: super().summary2(*args))

    def _stock_removal(self) -> None:
        super().remove_data()

    def _beside(self, usual: dict[str, Floats]) -> dict[str, Floats]:
        """The columns of the summary's second table, given the robust and the cluster ones."""
        return {**usual, self._specification().label: self.bse}

    def _remarks(self) -> list[str]:
        """Notes on the summary's other figures."""
        return []


def _with_plain_instruments(model: Model) -> Model:
    """The model, or for linear GMM a copy with its instruments in an array: a frame would warn."""
    if type(model) is not LinearIVGMM:
        return model
    model = detached(model)
    model.instrument = np.asarray(model.instrument)
    return model
