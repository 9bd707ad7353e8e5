"""Extra memory, in design matrices: ``python -m tests.benchmarks.memory``."""

import tracemalloc
import warnings
from itertools import product

import pandas as pd

import statsmodels_ccv as smc

from .cases import HEADLINE, make_data

TYPES = {
    **{
        name: (name, {"groups": "g"})
        for name in ("cluster", "cluster-crv2", "cluster-crv3", "ccv", "ccv-analytic", "tscb")
    },
    "tscb, 99,999 replicates": ("tscb", {"groups": "g", "n_boot": 99_999}),
    **{name: (name, {"groups": ["g", "h"]}) for name in ("twoway", "menzel")},
}


def main():
    warnings.simplefilter("ignore")
    ratios = {}
    for regressors, clusters in product([1, 10], [52, 100_000]):
        data, formula = make_data(HEADLINE[0], regressors, clusters)
        res, column = smc.ols(formula, data).fit(), {}
        for name, (cov_type, options) in TYPES.items():
            if clusters > 52 and "n_boot" in options:
                continue
            few = {"n_boot": 19} if cov_type in ("tscb", "menzel") and clusters > 52 else {}
            tracemalloc.start()
            try:
                res.get_robustcov_results(cov_type, **options, **few)
                column[name] = tracemalloc.get_traced_memory()[1] / res.model.exog.nbytes
            except ValueError:  # tscb, where a cluster lacks an arm.
                pass
            tracemalloc.stop()
        ratios[regressors, clusters] = column
    print(pd.DataFrame(ratios).rename_axis(columns=["regressors", "clusters"]).round(1))


if __name__ == "__main__":
    main()
