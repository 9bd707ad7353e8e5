import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_ccv as smc

from . import literal
from .support import load


def trial(n_arms=2, n_clusters=60):
    rng = np.random.default_rng(0)
    clusters = pd.DataFrame(
        {"size": rng.integers(20, 200, n_clusters), "a": rng.integers(n_arms, size=n_clusters)}
    )
    data = clusters.loc[clusters.index.repeat(rng.integers(3, 20, n_clusters))].reset_index(
        names="g"
    )
    data["x"] = rng.normal(size=len(data))
    data["y"] = (
        data.a * data["size"] / 100
        + data.x
        + rng.normal(size=n_clusters)[data.g]
        + rng.normal(size=len(data))
    )
    return data


def means(data):
    return data.groupby("g").agg(y=("y", "mean"), a=("a", "first"), size=("size", "first"))


@pytest.mark.parametrize("chance", [None, 0.4])
def test_equations_6_and_8_and_remark_3_2(chance):
    data = trial()
    control, treated = (arm.y for _, arm in means(data).groupby("a"))
    pi = len(treated) / 60 if chance is None else chance
    error = np.sqrt((treated.var(ddof=0) / pi + control.var(ddof=0) / (1 - pi)) / 60)
    res = smc.cluster_ate(
        "y ~ a", data, groups="g", estimand="equal", assignment_probability=chance
    )
    assert_allclose([res.params["a"], res.bse["a"]], [treated.mean() - control.mean(), error])
    assert_allclose(res.conf_int().loc["a", 1], res.params["a"] + stats.norm.ppf(0.975) * error)
    assert "equally-weighted" in str(res.summary())


def test_equations_5_9_10_and_11():
    data = trial()
    clusters, estimate, variance, alternative = means(data), 0, 0, 0
    for a, arm in clusters.groupby("a"):
        mean = np.average(arm.y, weights=arm["size"])
        estimate += (2 * a - 1) * mean
        variance += np.sum((arm["size"] * (arm.y - mean)) ** 2) / 60 / (arm["size"].sum() / 60) ** 2
        alternative += (
            (2 * a - 1)
            * np.sum(arm.y * arm["size"])
            / 60
            / (clusters["size"].mean() * len(arm) / 60)
        )
    res = smc.cluster_ate("y ~ a", data, groups="g", estimand="size", cluster_sizes="size")
    assert_allclose([res.params["a"], res.bse["a"]], [estimate, np.sqrt(variance / 60)])
    table = res.compare_estimands().loc["a", "estimate"]
    difference = data.groupby("a").y.mean().diff()[1]
    assert_allclose(
        table[["size", "sample", "size (unnormalised)"]], [estimate, difference, alternative]
    )


def test_examples_2_1_and_3_1():
    rooms = pd.DataFrame({"size": [40, 10] * 10, "a": [0, 0, 1, 1] * 5})
    data = rooms.loc[rooms.index.repeat(rooms["size"].map({40: 10, 10: 5}))].reset_index(names="g")
    data["y"] = data.a * data["size"].map({40: 1, 10: -2})
    res = smc.cluster_ate("y ~ a", data, groups="g", estimand="sample", cluster_sizes="size")
    assert_allclose(res.compare_estimands()["estimate"][:3], [-1 / 2, 2 / 5, 0], atol=1e-12)


@pytest.mark.parametrize("estimand", ["equal", "size", "sample"])
def test_several_arms_are_each_compared_with_control(estimand, engine):
    data, options = trial(3), {"groups": "g", "estimand": estimand, "cluster_sizes": "size"}
    res = smc.cluster_ate("y ~ C(a)", data, **options)
    for arm in (1, 2):
        alone = smc.cluster_ate("y ~ C(a)", data[data.a.isin([0, arm])], **options)
        assert_allclose(
            [res.params.iloc[arm], res.bse.iloc[arm]], [alone.params.iloc[1], alone.bse.iloc[1]]
        )


def test_covariates_missing_rows_and_other_standard_errors():
    def shifted(values):
        return values + 1

    data = trial()
    data.loc[::11, "x"] = np.nan
    res = smc.cluster_ate("y ~ a + shifted(x)", data, groups="g", estimand="equal")
    used = data.dropna()
    # Sasaki and Wang's regression, as the manual writes it.
    weighted = smc.wls(
        "y ~ a + shifted(x)", used, weights=1 / used.groupby("g")["g"].transform("size")
    )
    x, weights = weighted.exog, weighted.weights
    sums = (
        pd.DataFrame(literal.influence(x, used.y.to_numpy(), weights))
        .groupby(used.g.to_numpy())
        .sum()
    )
    assert_allclose(res.cov_params(), sums.T @ sums)
    other = res.get_robustcov_results("cluster-crv2")
    assert_allclose(other.bse, weighted.fit(cov_type="cluster-crv2", cov_kwds={"groups": "g"}).bse)
    assert "equally-weighted" in str(other.summary())
    table = other.compare_estimands()
    other.remove_data()
    assert pickle.loads(pickle.dumps(other)).compare_estimands().equals(table)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda d: d.assign(a=d.a.where(d.index > 0, 1 - d.a)),
            {},
            "treatment 'a' varies within 1 of",
        ),
        (lambda d: d.assign(size=d["size"] + (d.index == 0)), {}, "cluster_sizes varies within"),
        (lambda d: d.assign(size=2), {}, "below the number of rows"),
        (lambda d: d.assign(size=np.nan), {}, "cluster_sizes is missing"),
        (lambda d: d.assign(a=1 * (d.g == 0)), {}, "at least two clusters"),
        (lambda d: d.assign(a=d.g % 3), {}, r"C\(a\)"),
        (lambda d: d.assign(a=2 * d.a - 1), {}, "not coded one apart"),
        (lambda d: d, {"estimand": "mean"}, "'equal', 'size', 'sample'"),
        (lambda d: d, {"assignment_probability": 1}, "strictly between"),
    ],
)
def test_trial_errors(change, options, message):
    with pytest.raises(ValueError, match=message):
        smc.cluster_ate(
            "y ~ a",
            change(trial()),
            **{"groups": "g", "estimand": "equal", "cluster_sizes": "size", **options},
        )


def test_a_real_trial():
    """Cai, de Janvry and Sadoulet (2015) randomised the default option by village."""
    data = load("causaldata", "social_insure")
    res = smc.cluster_ate("takeup_survey ~ default", data, groups="address", estimand="equal")
    villages = data.groupby("address")[["takeup_survey", "default"]].mean()
    by_village = smc.ols("takeup_survey ~ default", villages).fit(cov_type="HC0")
    assert_allclose([res.params, res.bse], [by_village.params, by_village.bse])


def paired(rng, n_pairs, sizes):
    treated = rng.integers(2, size=n_pairs)
    index = np.arange(2 * n_pairs).repeat(sizes)
    pair, unit = np.divmod(index, 2)
    y = rng.normal(size=n_pairs)[pair] + rng.normal(size=2 * n_pairs)[index]
    y += rng.normal(size=len(y))
    return pd.DataFrame(
        {"pair": pair, "unit": unit, "w": 1 * (unit == treated[pair]), "y": y}, index
    )


def test_the_four_variance_formulas():
    rng = np.random.default_rng(0)
    data = paired(rng, 25, rng.integers(1, 9, 50))
    n, mean = (data.pivot_table("y", "pair", "w", how).to_numpy() for how in ("count", "mean"))
    residual_sums = n * (mean - (n * mean).sum(0) / n.sum(0)) / n.sum(0)
    omega = 1 / (1 / n).sum(1) / np.sum(1 / (1 / n).sum(1))
    effects = mean[:, 1] - mean[:, 0]
    terms = omega**2 * (effects - omega @ effects) ** 2
    expected = {
        False: [np.sum(np.diff(residual_sums) ** 2), np.sum(residual_sums**2)],
        True: [terms.sum(), terms @ ((n / n.sum(1, keepdims=True)) ** 2).sum(1)],
    }
    for pair_effects, variances in expected.items():
        res = smc.paired_ate("y ~ w", data, pairs="pair", units="unit", pair_effects=pair_effects)
        assert_allclose([res.bse["w"] ** 2, res.bse_units["w"] ** 2], variances)
        assert all(
            text in str(res.summary())
            for text in ("by unit", f"{res.bse_units['w']:.4f}", "misleads")
        )


@pytest.mark.slow
def test_clustering_by_unit_over_rejects_with_pair_effects():
    rng, by_pair, by_unit = np.random.default_rng(0), [], []
    for _ in range(1000):
        res = smc.paired_ate(
            "y ~ w", paired(rng, 100, 5), pairs="pair", units="unit", pair_effects=True
        )
        by_pair.append(res.pvalues["w"] < 0.05)
        by_unit.append(abs(res.params["w"] / res.bse_units["w"]) > 1.96)
    assert abs(np.mean(by_pair) - 0.05) < 3 * np.sqrt(0.05 * 0.95 / 1000)
    assert abs(np.mean(by_unit) - 0.165) < 3 * np.sqrt(0.165 * 0.835 / 1000)


def test_small_strata_and_pair_errors():
    data = paired(np.random.default_rng(0), 30, 3)
    strata = data.assign(unit=2 * data.pair + data.unit, pair=data.pair // 2)
    assert smc.paired_ate("y ~ w", strata, pairs="pair", units="unit").n_groups == 15
    with pytest.raises(ValueError, match="1 of 30 lack an arm among the rows used: 4"):
        smc.paired_ate("y ~ w", data.query("pair != 4 or w == 0"), pairs="pair", units="unit")
    with pytest.raises(ValueError, match="varies within"):
        smc.paired_ate("y ~ w", data, pairs="pair", units="pair")
