"""Coverage and width of twoway-jk by single periods, and by the advised blocks.

Run as ``python -m tests.benchmarks.blocks``.
"""

import numpy as np

import statsmodels_ccv as smc

from ..test_persistence import advice, panel

DRAWS = 500


def error_and_half_widths(data):
    res = smc.OLS(data.y, data[["x"]].assign(one=1)).fit()
    groups = data[["g", "t"]]
    fits = [
        res.get_robustcov_results("twoway-jk", groups=groups, blocks=blocks)
        for blocks in (None, advice(data))
    ]
    return [abs(res.params["x"]), *(each.conf_int().loc["x", 1] - res.params["x"] for each in fits)]


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    for n_periods in (10, 20, 40, 100):
        for rho in (0, 0.5, 0.9):
            draws = np.array(
                [error_and_half_widths(panel(rng, n_periods, rho)) for _ in range(DRAWS)]
            )
            errors, half_widths = draws[:, :1], draws[:, 1:]
            coverage = np.mean(errors <= half_widths, axis=0)
            width = np.median(half_widths, axis=0) / np.quantile(errors, 0.95)
            print(
                n_periods,
                rho,
                *(f"{c:.2f} ({w:.1f})" for c, w in zip(coverage, width, strict=True)),
            )
