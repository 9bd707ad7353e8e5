"""200 million rows of Parquet, on two 2 GB workers: ``python -m tests.benchmarks.out_of_core``."""

import argparse
import os
import resource
import tempfile
import time
from uuid import uuid4

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

from statsmodels_ccv import distributed

PARTITION_ROWS = 2_000_000
COLUMNS = {"cluster": "g", "ccv-analytic": "g", "tscb": "g", "twoway": ["g", "h"]}


def partition(number):
    """The same 52 by 200 clusters in every partition. The average effect is 0.5."""
    effects, shares = np.linspace(0.3, 0.7, 52), np.random.default_rng(0).uniform(0.4, 0.6, 52)
    rng = np.random.default_rng([1, number])
    g, h = rng.integers(52, size=PARTITION_ROWS), rng.integers(200, size=PARTITION_ROWS)
    w = 1.0 * (rng.random(PARTITION_ROWS) < shares[g])
    return pd.DataFrame(
        {"y": effects[g] * w + rng.normal(size=PARTITION_ROWS), "w": w, "g": g, "h": h}
    )


def timed(call, runs=2):
    """A call's result and its best time. A first run also pays for the workers' imports."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return result, min(times)


def column_sums(rows, token):
    return rows.sum()


def run(data):
    def read(groups):
        columns = data[["y", "w", *groups]]
        # Without a token of its own, a run may be served the last one's answer.
        return timed(lambda: columns.map_partitions(column_sums, uuid4()).compute(), runs=5)[1]

    once = {1: read("g"), 2: read("gh")}
    print(f"reading y, w, g once: {once[1]:.1f} s; with h: {once[2]:.1f} s")
    for cov_type, groups in COLUMNS.items():
        options = {"cov_type": cov_type, "cov_kwds": {"groups": groups}}
        res, seconds = timed(lambda o=options: distributed.ols("y ~ w", data).fit(**o))
        ratio, figures = seconds / once[len(groups)], f"{res.params['w']:.5f} ({res.bse['w']:.5f})"
        print(f"{cov_type:14} {seconds:6.1f} s {ratio:5.1f} readings  {figures}", flush=True)
        if cov_type == "cluster":
            # One run, since the result keeps its sums.
            seconds = timed(lambda res=res: res.compare_se(progress=False), runs=1)[1]
            print(
                f"{'compare_se':14} {seconds:6.1f} s {seconds / once[1]:5.1f} readings", flush=True
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000_000)
    count = parser.parse_args().rows // PARTITION_ROWS
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "memory_limit": "2GB"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(dashboard_address=None, **settings) as cluster,
        Client(cluster) as client,
    ):
        dd.from_map(partition, range(count)).to_parquet(folder, write_index=False)
        os.sync()  # Writing the files out would slow the first runs.
        run(dd.read_parquet(folder))
        peaks = client.run(lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
        print("Peak MB of each worker:", [round(peak) for peak in peaks.values()])


if __name__ == "__main__":
    main()
