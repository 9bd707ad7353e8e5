"""The classes of models, results and reports, and `CovType`, for use in annotations.

The package's functions return these objects; do not construct them yourself.

>>> from statsmodels_ccv.typing import CovType, RegressionResults
>>> def standard_error(res: RegressionResults, term: str, cov_type: CovType) -> float:
...     return res.compare_se(cov_type).bse.loc[term, cov_type]

As in statsmodels, ``fit`` returns its results inside a wrapper that attaches pandas labels. So
``isinstance`` recognises a model or a report, but not the results of a fit.
"""

from typing import TYPE_CHECKING

from ._reports.diagnosis.report import Diagnosis
from ._reports.instruments.anderson_rubin_test import AndersonRubinTest, JointAndersonRubinTest
from ._reports.instruments.specification_tests import SpecificationTest
from ._reports.resampling.bootstrap import Bootstrap
from ._reports.resampling.conley_taber_test import ConleyTaberTest
from ._reports.resampling.permutation_test import PermutationTest, ScorePermutationTest
from ._reports.resampling.wild_test import JointWildTest, WildTest
from ._reports.side_by_side.comparison import Comparison
from ._reports.side_by_side.model_comparison import ModelComparison
from ._typing import CovType

if TYPE_CHECKING:
    from ._interface import (
        IV2SLS,
        ClusteredResults,
        IVResults,
        LikelihoodModel,
        LikelihoodResults,
        Margins,
        PairedResults,
        RegressionResults,
        TrialResults,
    )
else:
    from ._adapters.models.iv import IV2SLS
    from ._adapters.models.likelihood import Likelihood as LikelihoodModel
    from ._adapters.results.clustered import ClusteredResults
    from ._adapters.results.iv import IVResults
    from ._adapters.results.linear import RegressionResults
    from ._adapters.results.margins import Margins
    from ._adapters.results.nonlinear import LikelihoodResults
    from ._experiments.pairs import PairedResults
    from ._experiments.trials import TrialResults

__all__ = [
    "IV2SLS",
    "AndersonRubinTest",
    "Bootstrap",
    "ClusteredResults",
    "Comparison",
    "ConleyTaberTest",
    "CovType",
    "Diagnosis",
    "IVResults",
    "JointAndersonRubinTest",
    "JointWildTest",
    "LikelihoodModel",
    "LikelihoodResults",
    "Margins",
    "ModelComparison",
    "PairedResults",
    "PermutationTest",
    "RegressionResults",
    "ScorePermutationTest",
    "SpecificationTest",
    "TrialResults",
    "WildTest",
]
