"""The permutation score test of a likelihood, against statsmodels' refits and by enumeration."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.genmod import families

import statsmodels_ccv as smc

from . import literal
from .support import allow_few, assert_covers

pytestmark = allow_few

MODELS = {
    "poisson": ("count", families.Poisson()),
    "logit": ("binary", families.Binomial()),
    "probit": ("binary", families.Binomial(families.links.Probit())),
    "glm": ("positive", families.Gamma(families.links.Log())),
}
TRIPLES = list(combinations(range(8), 3))


def clusters(seed=0, n_clusters=8, treated=(0, 3, 5), effect=0.4):
    """Uneven clusters in four periods. Some have w throughout, and a law in the last two."""
    rng = np.random.default_rng(seed)
    g = np.repeat(range(n_clusters), 4 * rng.integers(4, 12, n_clusters))
    data = pd.DataFrame({"g": g, "t": np.arange(len(g)) % 4, "x": rng.normal(size=len(g))})
    data = assigned(data, treated).assign(size=rng.uniform(1, 2, len(g)))
    index = effect * data.w + 0.4 * data.x + 0.4 * rng.normal(size=n_clusters)[g]
    return data.assign(
        count=rng.poisson(np.exp(index)),
        binary=1.0 * (index + rng.logistic(size=len(g)) > 0),
        positive=rng.gamma(3, np.exp(index)),
    )


def assigned(data, treated):
    w = 1.0 * data.g.isin(treated)
    return data.assign(w=w, law=w * (data.t >= 2))


def fitted(name, terms, data, **options):
    outcome, family = MODELS[name]
    if name == "glm":
        options["family"] = family
    return getattr(smc, name)(f"{outcome} ~ {terms}", data, **options).fit(disp=0)


def by_refitting(name, treatment, controls, data, value=0, **options):
    """The p-value, from statsmodels' fit under the hypothesis and a regression for each triple."""
    outcome, family = MODELS[name]
    offset = value * data[treatment]
    model = smf.glm(f"{outcome} ~ {controls}", data, family=family, offset=offset, **options)
    null = model.fit(tol=1e-13)
    weights = np.asarray(model.var_weights * family.weights(null.mu))
    residuals = np.asarray((data[outcome] - null.mu) * family.link.deriv(null.mu))
    columns = [data[treatment], *(assigned(data, each)[treatment] for each in TRIPLES)]
    own, *others = (
        abs(literal.t_ratio(np.column_stack([model.exog, w]), residuals, weights, data.g.values))
        for w in columns
    )
    return np.mean(np.array(others) >= own * (1 - 1e-9))


@pytest.mark.parametrize(
    ("name", "treatment", "controls", "options"),
    [
        ("poisson", "w", "x", {"exposure": "size"}),
        ("poisson", "law", "x + C(g) + C(t)", {}),
        ("logit", "w", "1", {}),
        pytest.param("probit", "law", "x + C(g) + C(t)", {}, marks=pytest.mark.slow),
        ("glm", "w", "x", {"var_weights": "size"}),
    ],
)
def test_the_pvalue_and_the_interval_are_those_of_refits(name, treatment, controls, options):
    data = clusters()
    res = fitted(name, f"{treatment} + {controls}", data, **options)
    test = res.permutation_test(treatment, groups="g")
    arrays = {key: data[column].to_numpy() for key, column in options.items()}

    def pvalue(value):
        return by_refitting(name, treatment, controls, data, value, **arrays)

    assert (test.effect, test.n_resamples) == (res.params[treatment], 56)
    assert_allclose(test.pvalue, pvalue(0))
    low, high = test.conf_int(0.2)
    nudge = 1e-4 * (high - low)
    assert max(pvalue(low - nudge), pvalue(high + nudge)) <= 0.2
    assert min(pvalue(low + nudge), pvalue(high - nudge)) > 0.2


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
def test_a_link_that_can_leave_the_familys_range_has_an_interval(monkeypatch):
    monkeypatch.setitem(MODELS, "glm", ("binary", families.Binomial(families.links.Log())))
    data = clusters()
    ends = fitted("glm", "w", data).permutation_test("w", groups="g").conf_int(0.2)
    for end, outwards in zip(ends, (-1e-4, 1e-4), strict=True):
        inside, outside = (by_refitting("glm", "w", "1", data, end + s * outwards) for s in (-1, 1))
        assert outside <= 0.2 < inside


@pytest.mark.parametrize(("name", "terms"), [("logit", "w + x"), ("poisson", "law + x | g + t")])
def test_under_no_effect_each_pvalue_comes_once(name, terms):
    """So the test is exact. The outcomes stay, and each assignment in turn is the real one."""
    data, treatment = clusters(n_clusters=6), terms.split()[0]
    fits = [fitted(name, terms, assigned(data, pair)) for pair in combinations(range(6), 2)]
    pvalues = [res.permutation_test(treatment, groups="g").pvalue for res in fits]
    assert_allclose(np.sort(pvalues), np.arange(1, 16) / 15)


@pytest.mark.filterwarnings("ignore:The estimates of", "ignore:Maximum Likelihood optimization")
@pytest.mark.parametrize(
    ("name", "absorbed", "dummies"),
    [
        ("poisson", "g + t", "C(g) + C(t)"),
        pytest.param("logit", "g[x] + t", "C(g) * x + C(t)", marks=pytest.mark.slow),
    ],
)
def test_absorbed_effects_give_what_dummies_do(name, absorbed, dummies):
    """A cluster of zeros is separated, and so is left out of both."""
    data = clusters(n_clusters=14, treated=range(5))
    data.loc[data.g == 9, "count"] = 0
    ours, theirs = (
        fitted(name, terms, data).permutation_test("law", groups="g", n_resamples=199, rng=1)
        for terms in (f"law | {absorbed}", f"law + {dummies}")
    )
    assert ours.pvalue == theirs.pvalue
    assert_allclose(ours.conf_int(), theirs.conf_int(), 1e-4)


def test_every_value_is_tested_on_the_same_draws():
    """The interval then leaves out 0 just where the p-value says, also with a generator."""
    data = clusters(n_clusters=20, treated=range(8))
    data["coin"] = np.random.default_rng(0).integers(2, size=len(data))
    res = fitted("poisson", "w + coin + x", data)
    for treatment in ("w", "coin"):
        rng = np.random.default_rng(3)
        test = res.permutation_test(treatment, groups="g", n_resamples=199, rng=rng)
        wider, narrower = (test.conf_int(test.pvalue + each) for each in (-0.001, 0.001))
        assert wider.prod() < 0 < narrower.prod()


def test_rows_are_reassigned_whatever_their_order():
    data = clusters().assign(coin=lambda rows: 1.0 * (rows["size"] > 1.5))
    first, second = (
        fitted("logit", "coin + x", rows).permutation_test("coin", n_resamples=99, rng=1)
        for rows in (data, data.sample(frac=1, random_state=0))
    )
    assert first.pvalue == second.pvalue
    assert_allclose(first.conf_int(), second.conf_int(), 1e-4)


def test_frequency_weights_are_repeated_rows_of_whole_clusters():
    data = clusters().assign(n=lambda rows: rows.index % 3, coin=lambda rows: 1.0 * (rows.x > 0))
    merged = fitted("glm", "w + coin", data, freq_weights="n")
    repeated = fitted("glm", "w + coin", data.loc[data.index.repeat(data.n)])
    ours, theirs = (res.permutation_test("w", groups="g") for res in (merged, repeated))
    assert_allclose(
        [ours.pvalue, *ours.conf_int(0.2)], [theirs.pvalue, *theirs.conf_int(0.2)], 1e-4
    )
    with pytest.raises(ValueError, match="freq_weights merge"):
        merged.permutation_test("coin", groups="g", time=False)


def test_the_geometric_model_is_its_glm():
    data = clusters()
    geometric = smc.negativebinomial("count ~ w + x", data, loglike_method="geometric").fit(disp=0)
    glm = smc.glm("count ~ w + x", data, family=sm.families.NegativeBinomial(alpha=1)).fit()
    ours, theirs = (res.permutation_test("w", groups="g") for res in (geometric, glm))
    assert_allclose(ours.statistic, theirs.statistic)


@pytest.mark.filterwarnings("ignore:The estimates of", "ignore:Maximum Likelihood optimization")
def test_a_treatment_without_events_has_a_pvalue_but_no_interval():
    data = clusters().assign(count=lambda rows: rows["count"] * (1 - rows.w))
    test = fitted("poisson", "w + x", data).permutation_test("w", groups="g")
    assert test.pvalue == by_refitting("poisson", "w", "x", data) == 1 / 56
    assert "n/a" in str(test)
    with pytest.warns(smc.CovarianceWarning, match="Report the p-value alone"):
        assert np.isnan(test.conf_int()).all()


def test_too_few_assignments_leave_the_interval_unbounded():
    test = fitted("poisson", "w + x", clusters()).permutation_test("w", groups="g")
    with pytest.warns(smc.FewClustersWarning, match="unbounded"):
        assert_allclose(test.conf_int(0.01), [-np.inf, np.inf])


def test_it_outlives_the_rows_and_is_saved_without_them():
    res = fitted("poisson", "law + x | g + t", clusters())
    test = res.permutation_test("law", groups="g")
    res.remove_data()
    loaded = pickle.loads(pickle.dumps(test))
    assert str(loaded) == str(test)
    assert f"{test.statistic:.3g}" in loaded.plot().get_legend().get_texts()[-1].get_text()
    assert np.ptp(test.conf_int(0.2)) < np.ptp(loaded.conf_int())
    with pytest.raises(ValueError, match="saved without its rows"):
        loaded.conf_int(0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["poisson", "logit"])
def test_the_true_coefficient_is_rejected_at_the_nominal_rate(name):
    """With the effect as an offset, the test of 0 is the one that the interval inverts."""
    effect = 0.7
    accepted = []
    for seed in range(400):
        rng = np.random.default_rng([seed, 1])
        data = clusters(seed, 20, rng.permutation(20)[:5], effect)
        res = fitted(name, "w + x", data, offset=effect * data.w)
        test = res.permutation_test("w", groups="g", n_resamples=99, rng=seed)
        accepted.append(test.pvalue > 0.05)
    assert_covers(accepted)
