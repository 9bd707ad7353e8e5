"""What ``diagnose`` was asked."""

from __future__ import annotations

from dataclasses import dataclass

from ..._design.groupings import as_clusters
from ..._estimators.options import Seed
from ..._fits.fit import Fit
from ..._fits.variables import Clusters
from ..._inference.specification import CovarianceSpec
from ..._typing import Keywords
from .advice import Advice


@dataclass(frozen=True)
class Question:
    """The coefficient that needs an interval, with the fit, the clusters and the design."""

    fit: Fit
    spec: CovarianceSpec
    labels: Clusters
    coefficient: int
    study: Keywords
    """The options that describe the study: ``treatment``, ``units`` and ``time``."""
    rng: Seed

    @property
    def name(self) -> str:
        """The coefficient's name."""
        return self.fit.names[self.coefficient]

    def clusters_for(self, advice: Advice) -> Clusters:
        """The clusters to use, which are the strata if the advice says so."""
        if advice.strata:
            return as_clusters(self.fit, advice.strata, self.labels)
        return self.labels
