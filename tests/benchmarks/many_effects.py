"""CPU seconds of the methods that refit absorbed effects, on panels with very many levels.

Run as ``python -m tests.benchmarks.many_effects [SCALE] [PATTERN]``. At a scale of 1 it takes about
a quarter of an hour. The pattern picks cases, as in ``"firm*crv3"``.
"""

import sys
import time
import warnings
from fnmatch import fnmatch
from functools import partial

import numpy as np
import pandas as pd

import statsmodels_ccv as smc


def with_outcome(data, rng):
    data["x"], data["w"], noise = rng.standard_normal((3, len(data)))
    return data.assign(y=0.1 * data.x + noise)


def firms_and_workers(scale, rng):
    """50,000 workers over 8 years in 5,000 firms of uneven size, which lie in 50 regions."""
    n_workers, n_firms, n_years = int(50_000 * scale), int(5000 * scale), 8
    n = n_workers * n_years
    sizes = rng.lognormal(size=n_firms)
    spell = np.cumsum((rng.random(n) < 0.15) | (np.arange(n) % n_years == 0))
    firm = rng.choice(n_firms, n + 1, p=sizes / sizes.sum())[spell]
    data = pd.DataFrame({"worker": np.arange(n) // n_years, "firm": firm, "region": firm % 50})
    return smc.ols("y ~ x + w | worker + firm", with_outcome(data, rng))


def gravity(scale, rng):
    """Trade between 100 countries over 25 years, with a tenth of the flows missing."""
    countries = range(int(100 * scale**0.5))
    index = pd.MultiIndex.from_product([countries, countries, range(25)], names=["i", "j", "t"])
    data = index.to_frame(index=False).query("i != j").sample(frac=0.9, random_state=0)
    data["pair"] = data.i * len(countries) + data.j
    return smc.ols("y ~ x + w | i:t + j:t + pair", with_outcome(data, rng))


def long_panel(scale, rng):
    """3,000 units over 200 periods, with a twentieth of the rows missing."""
    index = pd.MultiIndex.from_product([range(int(3000 * scale)), range(200)], names=["unit", "t"])
    data = index.to_frame(index=False).sample(frac=0.95, random_state=0)
    return smc.ols("y ~ x + w | unit + t", with_outcome(data, rng))


def pvalues(cov_type, res, groups, **options):
    return res.get_robustcov_results(cov_type, groups=groups, **options).pvalues


ONE_WAY = {
    **{name: partial(pvalues, f"cluster-{name}") for name in ("crv3", "crv2", "hansen")},
    "wild_test": lambda res, groups: res.wild_test("x", groups=groups, rng=0),
    "diagnose": lambda res, groups: res.diagnose(groups=groups).conf_int(),
}
TWO_WAY = {
    "twoway-jk": partial(pvalues, "twoway-jk"),
    "twoway-jk in 10 blocks": partial(pvalues, "twoway-jk", blocks=10),
    "diagnose": ONE_WAY["diagnose"],
}
CASES = [
    (firms_and_workers, "firm", ONE_WAY),
    (firms_and_workers, "region", ONE_WAY),
    (gravity, "pair", ONE_WAY),
    (long_panel, ["unit", "t"], TWO_WAY),
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", smc.FewClustersWarning)  # A few firms hold only singletons.
    scale = float(sys.argv[1]) if len(sys.argv) > 1 else 1
    pattern = sys.argv[2] if len(sys.argv) > 2 else "*"
    for model_of, groups, methods in CASES:
        for name, method in methods.items():
            label = f"{model_of.__name__} by {groups}: {name}"
            if fnmatch(label, pattern):
                res = model_of(scale, np.random.default_rng(0)).fit()
                start = time.process_time()
                method(res, groups)
                print(f"{label:<60}{time.process_time() - start:8.1f}", flush=True)
