"""Time us and our peers in one run: ``python -m tests.benchmarks.speed [--grid]``. Linux only.

It needs pyfixest and wildboottest. Each call runs in a forked process, after a warm-up on a few
rows. Time is the best of up to five runs; memory is the peak resident size above the data's.
"""

import argparse
import multiprocessing
import re
import resource
import time
import warnings
from functools import cache
from importlib.metadata import version
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from .cases import CALLS, TARGETS, AfterFit, make_data

HEADLINE = (2_632_838, 1, 52)


def resident(field):
    return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def prepared(call, data, formula):
    if isinstance(call, AfterFit):
        fit = call.fit(data, formula)
        return lambda: call.call(fit)
    return lambda: call(data, formula)


def child(name, data, formula, pipe):
    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_AS, (20 * 2**30,) * 2)
    try:
        if name != "literal menzel":
            prepared(CALLS[name], *make_data(5000, formula.count("+") + 1, 20))()
        pipe.send("warm")
        call, times, peaks = prepared(CALLS[name], data, formula), [], []
        Path("/proc/self/clear_refs").write_text("5")
        before = resident("VmRSS")
        while len(times) < 5 and sum(times) < 3:
            start = time.perf_counter()
            call()
            times.append(time.perf_counter() - start)
            peaks.append(resident("VmHWM") - before)
        pipe.send((min(times), peaks[0]))
    except (MemoryError, ValueError) as error:
        pipe.send("memory" if isinstance(error, MemoryError) else "n/a")


def measure(name, data, formula, patience):
    """Seconds and megabytes, or a word for why there are none."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(
        target=child, args=(name, data, formula, theirs)
    )
    process.start()
    theirs.close()
    try:
        result = ours.recv()
        if result == "warm":
            result = ours.recv() if ours.poll(patience) else f"over {patience:g} s"
    except EOFError:
        result = "failed"
    process.kill()
    process.join()
    return result


def report(title, data, formula, targets, patience, judged):
    @cache
    def measured(name):
        return measure(name, data, formula, patience)

    print(f"\n{title}\n{'ours':20} {'s':>7} {'MB':>6}  {'peer':20} {'s':>7} {'MB':>6}   ratio")
    for name, peer, target in targets:
        pair = measured(name), measured(peer)
        cells = [
            f"{each:>14}" if isinstance(each, str) else f"{each[0]:7.3f} {each[1]:6.0f}"
            for each in pair
        ]
        line = f"{name:20} {cells[0]}  {peer:20} {cells[1]}"
        if not any(isinstance(each, str) for each in pair):
            ratio = pair[1][0] / pair[0][0]
            line += f" {ratio:7.2f}"
            if judged and target:
                line += f"  target {target:.2g}: {'met' if ratio >= target else 'MISSED'}"
        print(line, flush=True)


def arrays(patience):
    rng = np.random.default_rng(0)
    g, h = np.indices((1000, 1000)).reshape(2, -1)
    full = pd.DataFrame({"g": g, "h": h, "w": rng.normal(size=10**6), "y": rng.normal(size=10**6)})
    report(
        "1,000 by 1,000 array",
        full,
        "y ~ w",
        [("menzel", "literal menzel", 20)],
        10 * patience,
        True,
    )
    sparse = full.assign(g=rng.integers(100_000, size=10**6), h=rng.integers(10_000, size=10**6))
    targets = [("menzel", "statsmodels plain", None)]
    report("100,000 by 10,000 array, a million rows", sparse, "y ~ w", targets, patience, False)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--grid", action="store_true", help="every size, not only the targets'")
    parser.add_argument("--patience", type=float, default=60, help="seconds to wait for a call")
    options = parser.parse_args()
    import pyfixest  # noqa: F401 (once, before the forks)

    print(
        ", ".join(
            f"{name} {version(name)}"
            for name in ("statsmodels", "pyfixest", "wildboottest", "numpy", "pandas")
        )
    )
    sizes = (
        product([10_000, HEADLINE[0], 26_328_380], [1, 10], [52, 100_000])
        if options.grid
        else [HEADLINE]
    )
    for size in (size for size in sizes if size[2] < size[0]):
        # These peers build a column or run a Python loop for each cluster.
        hopeless = {"statsmodels dummies", "pyfixest ccv"} if size[2] > 52 else set()
        targets = [
            (name, "statsmodels plain" if peer in hopeless else peer, target)
            for name, peer, target in TARGETS
        ]
        title = "{:,} rows, {} regressors, {:,} clusters".format(*size)
        report(title, *make_data(*size), targets, options.patience, size == HEADLINE)
    arrays(options.patience)


if __name__ == "__main__":
    main()
