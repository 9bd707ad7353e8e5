"""Trying a covariance type before advising it, so that none is advised that would then fail."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._estimators import COV_TYPES
from ..._fits.fit import Fit
from ..._fits.variables import Clusters
from ..._inference.infer import Inference, infer
from ..._typing import Keywords
from ..slow_refits import is_slow


@dataclass(frozen=True)
class TrialFits:
    """The covariances that one coefficient could be given."""

    fit: Fit
    labels: Clusters
    coefficient: int
    study: Keywords
    """What the causal types need: ``treatment``, ``units`` and ``time``."""

    def __call__(self, cov_type: str, **options: object) -> bool:
        """Whether a type, with some options, gives the coefficient a standard error.

        A type that `is_slow` is not tried.
        """
        if self.is_slow(cov_type):
            return False
        study = self.study if COV_TYPES[cov_type].treatment else {}
        try:
            inference = infer_once(self.fit, cov_type, {"groups": self.labels, **study, **options})
        except ValueError:
            return False
        return bool(np.isfinite(inference.bse[self.coefficient]))

    def is_slow(self, cov_type: str) -> bool:
        """Whether the model offers a type, but its absorbed effects may take minutes to refit."""
        return self.fit.offers(cov_type) and is_slow(self.fit.sample(self.labels), cov_type)


def infer_once(fit: Fit, cov_type: str, options: Keywords) -> Inference:
    """A covariance, remembered so that a jackknife that was tried need not be computed again.

    The causal types are cheap, and their options may be arrays, so they are not remembered.
    """
    if COV_TYPES[cov_type].treatment:
        return infer(fit, cov_type, options)[0]
    key = cov_type, *options.items()
    if key not in fit.cache:
        fit.cache[key] = infer(fit, cov_type, options)[0]
    return fit.cache[key]
