"""200 million rows on two workers of 2 GB: ``python -m tests.benchmarks.out_of_core``."""

import argparse
import resource
import time

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

from statsmodels_ccv import distributed

PARTITION_ROWS = 2_000_000


def partition(number):
    """The same 52 by 200 clusters in every partition. The average effect is 0.5."""
    effects, shares = np.linspace(0.3, 0.7, 52), np.random.default_rng(0).uniform(0.4, 0.6, 52)
    rng = np.random.default_rng([1, number])
    g, h = rng.integers(52, size=PARTITION_ROWS), rng.integers(200, size=PARTITION_ROWS)
    w = 1.0 * (rng.random(PARTITION_ROWS) < shares[g])
    return pd.DataFrame(
        {"y": effects[g] * w + rng.normal(size=PARTITION_ROWS), "w": w, "g": g, "h": h}
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000_000)
    count = parser.parse_args().rows // PARTITION_ROWS
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(memory_limit="2GB", **settings) as cluster, Client(cluster) as client:
        data, start = dd.from_map(partition, range(count)), time.perf_counter()

        def lap(name, figure=""):
            nonlocal start
            print(f"{name:16} {time.perf_counter() - start:6.1f} s  {figure}", flush=True)
            start = time.perf_counter()

        data.map_partitions(lambda rows: rows.y.sum()).compute()
        lap("generating once")
        model = distributed.ols("y ~ w", data)
        lap("fit", f"{model.nobs:,.0f} rows")
        for cov_type in (
            "HC1",
            "cluster",
            "cluster-crv3",
            "ccv",
            "ccv-analytic",
            "tscb",
            "twoway",
            "menzel",
        ):
            groups = {"groups": ["g", "h"] if cov_type in ("twoway", "menzel") else "g"}
            res = model.fit(cov_type=cov_type, cov_kwds={} if cov_type == "HC1" else groups)
            lap(cov_type, f"{res.params['w']:.5f} ({res.bse['w']:.5f})")
        res = distributed.ols("y ~ w", data, absorb="g").fit(
            cov_type="cluster", cov_kwds={"groups": "g"}
        )
        lap("absorb, cluster", f"{res.params['w']:.5f} ({res.bse['w']:.5f})")
        peaks = client.run(lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
        print("Peak MB of each worker:", [round(peak) for peak in peaks.values()])


if __name__ == "__main__":
    main()
