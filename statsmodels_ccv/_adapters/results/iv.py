"""The results of two-stage least squares."""

from __future__ import annotations

from dataclasses import replace
from typing import NoReturn

import numpy as np
from statsmodels.iolib.summary import Summary, summary_params
from statsmodels.sandbox.regression import gmm

from ..._design.thresholds import WEAK_FIRST_STAGE
from ..._estimators import COV_TYPES
from ..._estimators.covariance import Covariance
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
        """The second stage's rows, whose ``y`` is the structural residual."""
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

    def _stock_covariance(self, name: str, options: Keywords) -> Covariance | None:
        return CovarianceMethods._stock_covariance(self, name, options)

    def _predicts_with_residual_df(self) -> bool:
        return False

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
            self._labels,
            classical=self._is_classical,
            dyads=self._labels is not None and COV_TYPES[self.cov_type].shared_labels,
        )

    @property
    def _is_classical(self) -> bool:
        """Whether the covariance assumes independent errors of one variance."""
        return self.cov_type == "nonrobust"

    def _remarks(self) -> list[str]:
        remarks = [
            f"Covariance type: {self._inference.label if self._inference else self.cov_type}."
        ]
        if self.first_stage_fvalue:
            remarks.append(self._first_stage_remark())
        return remarks + super()._remarks()

    def _first_stage_remark(self) -> str:
        """The summary's note of the first-stage F statistics, and of how to read them."""
        statistics = self.first_stage_fvalue
        if self._inference and self._inference.clusters:
            kind = "clustered"
        else:
            kind = "classical" if self._is_classical else "robust"
        figures = "; ".join(f"{value:.4g} for {name}" for name, value in statistics.items())
        remark = f"First-stage F of the excluded instruments, {kind}: {figures}."
        if np.isnan(list(statistics.values())).any():
            remark += " NaN means too few clusters for the instruments' covariance to be inverted."
        if any(value < WEAK_FIRST_STAGE for value in statistics.values()):
            remark += (
                f" Under about {WEAK_FIRST_STAGE} the instruments are weak, and the tests "
                "unreliable."
            )
        if len(statistics) > 1:
            remark += " Large ones do not show that they tell these regressors apart."
        return remark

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
