"""Record wildboottest's results for the test suite: ``python -m tests.benchmarks.wild_peer``."""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from wildboottest.wildboottest import WildboottestCL


def main():
    data = sm.datasets.grunfeld.load_pandas().data
    x, firms = sm.add_constant(data[["value", "capital"]]), data.firm.factorize()[0]
    cases = {}
    for name, restriction in zip(x, np.eye(3), strict=True):
        boot = WildboottestCL(
            X=x.to_numpy(), Y=data.invest.to_numpy(), cluster=firms, R=restriction, B=9999, seed=0
        )
        boot.get_scores(bootstrap_type="11", impose_null=True, adj=True, cluster_adj=True)
        boot.get_weights(weights_type="rademacher")
        for step in (boot.get_numer, boot.get_denom, boot.get_tboot, boot.get_vcov, boot.get_tstat):
            step()
        boot.get_pvalue(pval_type="two-tailed")
        quantiles = np.quantile(np.abs(boot.t_boot), [0.25, 0.5, 0.9, 0.99]).tolist()
        cases[name] = {
            "statistic": float(np.squeeze(boot.t_stat)),
            "pvalue": float(boot.pvalue),
            "quantiles": quantiles,
        }
    path = Path(__file__).parents[1] / "data/wildboottest_values.json"
    path.write_text(
        json.dumps({"version": version("wildboottest"), "cases": cases}, indent=1) + "\n"
    )


if __name__ == "__main__":
    main()
