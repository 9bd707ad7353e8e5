"""Time us and our peers in one run: ``python -m tests.benchmarks.speed [--grid]``. Linux only.

It needs pyfixest and wildboottest. Each call runs in a forked process, after a warm-up on a few
rows. Time is the best of the runs that fit in two seconds; memory is the peak resident size above
the data's.
"""

import argparse
import multiprocessing
import re
import resource
import time
import warnings
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from .cases import (
    CALLS,
    GRID_CALLS,
    GRID_SIZES,
    LIKELIHOODS,
    PAIRS,
    AfterFit,
    binary,
    counts,
    gravity,
    make_data,
    places,
    transforms,
    workers_and_firms,
)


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
        prepared(CALLS[name], data[:5000].eval("g = g % 20").eval("h = h % 200"), formula)()
        pipe.send("warm")
        call, times, peaks = prepared(CALLS[name], data, formula), [], []
        Path("/proc/self/clear_refs").write_text("5")
        before = resident("VmRSS")
        while len(times) < 200 and sum(times) < 2:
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


def report(title, data, formula, pairs, patience):
    @cache
    def measured(name):
        return measure(name, data, formula, patience) if name else ""

    print(f"\n{title}\n{'ours':20} {'s':>8} {'MB':>6}  {'peer':20} {'s':>8} {'MB':>6}   ratio")
    for name, peer in pairs:
        pair = measured(name), measured(peer)
        cells = [f"{e:>15}" if isinstance(e, str) else f"{e[0]:8.4f} {e[1]:6.0f}" for e in pair]
        line = f"{name:20} {cells[0]}  {peer or '':20} {cells[1]}"
        if not any(isinstance(each, str) for each in pair):
            line += f" {pair[1][0] / pair[0][0]:7.2f}"
        print(line, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--grid", action="store_true", help="our calls alone, at larger sizes")
    parser.add_argument("--patience", type=float, default=60, help="seconds to wait for a call")
    options = parser.parse_args()
    import pyfixest  # noqa: F401 (once, before the forks)

    print(
        ", ".join(
            f"{name} {version(name)}"
            for name in ("statsmodels", "pyfixest", "wildboottest", "numpy", "pandas")
        )
    )
    alone = {size: [(name, None) for name in GRID_CALLS] for size in GRID_SIZES}
    for size, pairs in (alone if options.grid else PAIRS).items():
        title = "{:,} rows, {} regressors, {:,} clusters".format(*size)
        report(title, *make_data(*size), pairs, options.patience)
    if not options.grid:
        made = [("transforms", "columns made first"), ("transforms", "columns at hand")]
        report("y ~ w + np.log(a) + I(x**2), clustered", *transforms(), made, options.patience)
        report(
            "Workers and firms", *workers_and_firms(), [("absorb three", None)], options.patience
        )
        likelihoods = [(name, f"statsmodels {name}") for name in LIKELIHOODS]
        report("A million binary outcomes, clustered", *binary(), likelihoods, options.patience)
        poissons = [("absorbed poisson", "pyfixest fepois")]
        report("Poisson, a million rows and two sets", *counts(), poissons, options.patience)
        report("Poisson, a gravity model", *gravity(), poissons, options.patience)
        spatial = [(name, None) for name in CALLS if name.startswith("conley")]
        report("200,000 places", *places(), spatial, options.patience)
        g, h = np.indices((1000, 1000)).reshape(2, -1)
        data, formula = make_data(10**6, 1, 52)
        report("A 1,000 by 1,000 array", data.assign(g=g, h=h), formula, [("menzel", None)], 60)


if __name__ == "__main__":
    main()
