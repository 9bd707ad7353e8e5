"""Coverage with weak instruments: ``python -m tests.benchmarks.weak_instruments``, in two minutes.

For speed the statistics come from cluster sums in plain NumPy. Each design's first study is also
fitted by the package, which must agree.
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_ccv as smc

REPS, N_BOOT, CORRELATION = 2000, 399, 0.8
STRENGTHS = (0, 0.15, 0.3, 0.6, 1.2)
F_BINS = (0, 10, 20, 50, 100, np.inf)


def draw(rng, n_clusters, k, strength):
    """Lognormal clusters of about 30 rows. Half of each variable's variance is the cluster's."""
    sizes = np.ceil(22 * rng.lognormal(0, 0.8, n_clusters)).astype(int)
    g = np.repeat(range(n_clusters), sizes)
    shocks = rng.normal(size=(len(g), k + 2)) + rng.normal(size=(n_clusters, k + 2))[g]
    z, u, other = shocks[:, :k], shocks[:, k], shocks[:, k + 1]
    x = strength * z.sum(axis=1) / np.sqrt(k) + CORRELATION * u
    return g, z, x + np.sqrt(1 - CORRELATION**2) * other, u  # The true coefficient is 0.


def analyse(rng, g, z, x, y):
    """The first-stage F, two t ratios, and the Anderson-Rubin F with its bootstrap p-value."""
    n, k, count = len(g), z.shape[1], g[-1] + 1
    columns = np.column_stack([np.ones(n), z, x - x.mean(), y - y.mean()])
    starts = np.searchsorted(g, range(count))
    sums = np.add.reduceat(columns[:, : k + 1, None] * columns[:, None, :], starts)
    zz, zx, zy = sums[:, :, : k + 1], sums[:, :, [0, k + 1]], sums[:, :, -1]
    inverse, factor = np.linalg.inv(zz.sum(axis=0)), count / (count - 1) * (n - 1)

    def f_statistics(scores, signs):
        slopes = signs @ scores @ inverse
        rest = (signs[:, :, None] * scores - np.tensordot(slopes, zz, (1, 2))) @ inverse[:, 1:]
        solved = np.linalg.solve(rest.swapaxes(1, 2) @ rest, slopes[:, 1:, None])[:, :, 0]
        return np.sum(solved * slopes[:, 1:], axis=1) / k / factor * (n - k - 1)

    def projection(zz, zx):
        fitted = np.linalg.solve(zz, zx).swapaxes(-1, -2)
        return np.linalg.solve(fitted @ zx, fitted)

    whole = projection(zz.sum(axis=0), zx.sum(axis=0))
    b = whole @ zy.sum(axis=0)
    cluster = np.sqrt(factor / (n - 2) * np.sum(((zy - zx @ b) @ whole[1]) ** 2))
    without = projection(zz.sum(axis=0) - zz, zx.sum(axis=0) - zx)[:, 1]
    changes = np.sum(without * (zy.sum(axis=0) - zy), axis=1) - b[1]
    jackknife = np.sqrt((count - 1) / count * changes @ changes)
    signs = np.vstack([np.ones(count), rng.choice([-1.0, 1.0], (N_BOOT, count))])
    drawn = f_statistics(zy, signs)
    first = f_statistics(zx[:, :, 1], signs[:1])[0]
    return first, b[1] / cluster, b[1] / jackknife, drawn[0], np.mean(drawn >= drawn[0])


def by_package(g, z, x, y):
    model = smc.iv2sls("y ~ [x ~ z]", pd.DataFrame({"g": g, "x": x, "y": y}))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.ClusterWarning)
        res, jackknife = (
            model.fit(cov_type=name, cov_kwds={"groups": "g"})
            for name in ("cluster", "cluster-crv3")
        )
        test = res.anderson_rubin_test(rng=0)
    ratios = res.tvalues["x"], jackknife.tvalues["x"]
    return res.first_stage_fvalue["x"], *ratios, test.statistic


def simulate(rng, n_clusters, k, strength):
    study = draw(rng, n_clusters, k, strength)
    assert_allclose(analyse(rng, *study)[:4], by_package(*study), rtol=1e-6)
    studies = [analyse(rng, *draw(rng, n_clusters, k, strength)) for _ in range(REPS)]
    first, cluster, jackknife, statistic, pvalue = np.transpose(studies)
    critical = stats.t.isf(0.025, n_clusters - 1)
    design = {"clusters": n_clusters, "instruments": k, "strength": strength, "F": first}
    covers = {
        "cluster": abs(cluster) < critical,
        "cluster-crv3": abs(jackknife) < critical,
        "no bootstrap": statistic < stats.f.isf(0.05, k, n_clusters - 1),
        "Anderson-Rubin": pvalue > 0.05,
    }
    return pd.DataFrame(design | covers)


def main():
    rng = np.random.default_rng(0)
    found = pd.concat(simulate(rng, *each) for each in product((20, 50), (1, 3), STRENGTHS))
    methods = dict.fromkeys(found.columns[4:], "mean")
    designs = found.groupby(["clusters", "instruments", "strength"])
    print(designs.agg({"F": "median", **methods}).round(3).to_string())
    by_f = found.groupby(["clusters", "instruments", pd.cut(found.F, F_BINS)], observed=True)
    print(by_f.agg({"F": "size", **methods}).round(3).to_string())


if __name__ == "__main__":
    main()
