"""The table of covariance types. Each estimator is a function of a sample's sums and options."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from .._sums.sample import Sample
from .causal.ccv import CCVOptions, ccv
from .causal.ccv_analytic import AnalyticOptions, ccv_analytic
from .causal.tscb import TSCBOptions, tscb
from .covariance import Covariance
from .multiway.conley import ConleyOptions, conley
from .multiway.dyadic import DyadicOptions, dyadic
from .multiway.inclusion_exclusion import MultiwayOptions, multiway_cluster
from .multiway.menzel import MenzelOptions, menzel
from .multiway.pigeonhole import pigeonhole
from .multiway.twoway_hac import HACOptions, twoway_hac
from .multiway.twoway_jackknife import JackknifeOptions, twoway_jackknife
from .oneway.classical import ClusterOptions, cluster, hc0, hc1, nonrobust
from .oneway.crv2 import CRV2Options, crv2
from .oneway.hansen import hansen
from .oneway.jackknife import centred_jackknife, crv3
from .options import BootstrapOptions, Options

MAX_DIMENSIONS = 8
BINARY_TREATMENT_TYPES = ("ccv", "tscb")
"""They serve two arms, assigned row by row, in least squares."""
PLAIN_TYPES = ("nonrobust", "HC0", "HC1", "cluster")
"""Those that statsmodels 0.14 has too."""
JACKKNIVES = ("cluster-crv3", "cluster-jk", "twoway-jk")


@dataclass(frozen=True)
class CovType:
    """A covariance type: its estimator, its options, and what it needs of a fit."""

    estimate: Callable[[Sample, Any], Covariance]
    options: type[Options]
    dimensions: tuple[int, int] = (1, 1)
    """The fewest and the most cluster columns."""
    treatment: bool = False
    """Whether it needs to know what was assigned."""
    any_model: bool = False
    """Whether scores are enough, so that it also serves models other than least squares."""
    working: bool = False
    """Whether it serves a likelihood through the working regression."""
    stock: bool = False
    """Whether statsmodels has it too. It then keeps statsmodels' numbers and defaults."""
    shared_labels: bool = False
    """Whether the cluster columns name units of one population."""
    timed: bool = False
    """Whether the second of them is always time."""
    spatial: bool = False
    """Whether it takes the rows' coordinates in place of cluster columns."""

    @property
    def clustered(self) -> bool:
        return self.dimensions[0] > 0

    def reads_time(self, options: Options) -> bool:
        """Whether the second cluster column is time, always or because of these options."""
        return self.timed or (isinstance(options, JackknifeOptions) and options.blocks is not None)

    @property
    def option_names(self) -> list[str]:
        """All that ``cov_kwds`` may hold for this type."""
        data = ["groups"] if self.clustered else []
        if self.spatial:
            data.append("coordinates")
        if self.treatment:
            data += ["treatment", "units", "time"]
        return [*data, *(option.name for option in fields(self.options)), "use_t"]


COV_TYPES = {
    "nonrobust": CovType(nonrobust, Options, (0, 0), stock=True),
    "HC0": CovType(hc0, Options, (0, 0), any_model=True, stock=True),
    "HC1": CovType(hc1, Options, (0, 0), any_model=True, stock=True),
    "cluster": CovType(cluster, ClusterOptions, (1, 2), any_model=True, stock=True),
    "cluster-crv2": CovType(crv2, CRV2Options, working=True),
    "cluster-crv3": CovType(crv3, ClusterOptions, any_model=True, stock=True),
    "cluster-jk": CovType(centred_jackknife, ClusterOptions, any_model=True, stock=True),
    "cluster-hansen": CovType(hansen, Options, working=True),
    "ccv": CovType(ccv, CCVOptions, treatment=True),
    "ccv-analytic": CovType(ccv_analytic, AnalyticOptions, treatment=True, any_model=True),
    "tscb": CovType(tscb, TSCBOptions, treatment=True),
    "twoway": CovType(multiway_cluster, MultiwayOptions, (2, 2), any_model=True),
    "twoway-jk": CovType(twoway_jackknife, JackknifeOptions, (2, 2), any_model=True),
    "twoway-hac": CovType(twoway_hac, HACOptions, (2, 2), any_model=True, timed=True),
    "multiway": CovType(multiway_cluster, MultiwayOptions, (1, MAX_DIMENSIONS), any_model=True),
    "menzel": CovType(menzel, MenzelOptions, (2, 2), any_model=True),
    "pigeonhole": CovType(pigeonhole, BootstrapOptions, (1, MAX_DIMENSIONS)),
    "dyadic": CovType(dyadic, DyadicOptions, (2, 2), any_model=True, shared_labels=True),
    "conley": CovType(conley, ConleyOptions, (0, 0), any_model=True, spatial=True),
}
