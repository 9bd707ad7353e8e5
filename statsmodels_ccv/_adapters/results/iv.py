"""The results of two-stage least squares."""

from __future__ import annotations

from dataclasses import replace
from typing import NoReturn

import numpy as np
from statsmodels.iolib.summary import Summary, summary_params
from statsmodels.sandbox.regression import gmm

from ..._fits.fit import Fit
from ..._fits.scores import ScoreFit, Scores, WorkingRegression
from ..._inference.first_stage import first_stage_f
from ..._sums.rows import Rows
from ..._typing import Floats, Keywords
from ..models.model_rows import alignment_of, require_rows, rows_of, weights_of
from .base import cache_readonly
from .covariances import CovarianceMethods
from .linear import LinearResults


class IVResults(LinearResults, gmm.IVRegressionResults):
    """statsmodels' results of two-stage least squares, with more covariance types."""

    @cache_readonly
    def wresid(self) -> Floats:
        """The weighted residuals of the structural equation."""
        return self.model._structural_residuals(self.params)

    @property
    def exog_hat(self) -> Floats:
        """The regressors of the second stage, weighted and free of any absorbed effects."""
        return self.model.wexog

    @cache_readonly
    def exog_hat_params(self) -> Floats:
        """The coefficients of the regressors on ``model.instrument``."""
        self.model._refuse_absorbed("exog_hat_params")
        return np.linalg.lstsq(self.model.whiten(self.model.instrument), self.exog_hat, None)[0]

    def _rows(self) -> Rows:
        require_rows(self.model)
        return replace(rows_of(self.model), y=self.wresid, effects=self.model._absorbed_codes)

    def _fit(self) -> Fit:
        rows, model = self._rows(), self.model
        stage, solution = model._first_stage, model._solution
        rows = replace(rows, first_stage=stage.columns)
        scores = Scores(
            "two stages",
            rows.x * rows.y[:, None],
            self.normalized_cov_params,
            solution.rank,
            WorkingRegression(rows, solution, model._absorption, stage.endogenous),
            weights=weights_of(model),
        )
        layout, excluded = model._excluded
        instruments = layout, np.asarray(model.instrument, dtype=float)[:, excluded]
        return ScoreFit(self._estimates(), alignment_of(model), model.exog, scores, instruments)

    def _stock_errors(self, name: str, options: Keywords) -> tuple[Floats, float] | None:
        return CovarianceMethods._stock_errors(self, name, options)

    def _predicts_with_own_df(self) -> bool:
        return True

    def _has_stock_f(self) -> bool:
        return False  # Its p-value has the residual degrees of freedom, whatever the covariance.

    @cache_readonly
    def first_stage_fvalue(self) -> dict[str, float]:
        """For each endogenous regressor, the F statistic of the excluded instruments.

        It is clustered as the fit is, with Stata's small-sample factor. If the fit is not, it is
        classical for "nonrobust", and otherwise HC1.
        """
        rows, model = self._rows(), self.model
        return first_stage_f(
            self._estimates(),
            alignment_of(model),
            rows,
            model._first_stage,
            model._absorption,
            self.cov_type,
            self._labels,
        )

    def _remarks(self) -> list[str]:
        kind = "classical" if self.cov_type == "nonrobust" else "robust"
        kind = "clustered" if self._inference and self._inference.clusters else kind
        statistics = self.first_stage_fvalue
        figures = "; ".join(f"{value:.4g} for {name}" for name, value in statistics.items())
        remarks = [f"First-stage F of the excluded instruments, {kind}: {figures}."]
        if np.isnan(list(statistics.values())).any():
            remarks[0] += (
                " NaN means too few clusters for the instruments' covariance to be inverted."
            )
        if any(value < 10 for value in statistics.values()):
            remarks[0] += " Under about 10 the instruments are weak, and the tests unreliable."
        if len(statistics) > 1:
            remarks[0] += " Large ones do not show that they tell these regressors apart."
        return [
            f"Covariance type: {self.cov_type}.",
            *remarks * bool(statistics),
            *super()._remarks(),
        ]

    def _stock_summary(  # type: ignore[override]
        self, yname: str | None, xname: list[str] | None, title: str | None, alpha: float
    ) -> Summary:
        with np.errstate(invalid="ignore"):  # The condition number of a collinear design.
            summary = super()._stock_summary(yname, xname, title, alpha)
        # statsmodels heads this table with t, whichever distribution the tests use.
        summary.tables[1] = summary_params(self, yname, xname, alpha, use_t=self.use_t)
        return summary

    def spec_hausman(self, dof: int | None = None) -> tuple[float, float, int]:
        """As in statsmodels: it assumes independent errors, no weights and no absorbed effects."""
        self.model._refuse_absorbed("spec_hausman")
        if weights_of(self.model) is not None:
            raise ValueError("spec_hausman would ignore the weights: fit without them.")
        return super().spec_hausman(dof)

    def _refuse_comparison(self, *args: object, **kwargs: object) -> NoReturn:
        raise ValueError(
            "tests that compare residuals do not hold after instrumenting: use f_test."
        )

    compare_f_test = compare_lr_test = compare_lm_test = _refuse_comparison
