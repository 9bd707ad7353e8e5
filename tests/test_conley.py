"""Conley's standard errors, for rows that are correlated when they are near each other."""

import pickle
import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import statsmodels_ccv as smc
from statsmodels_ccv import distributed
from statsmodels_ccv._sums import neighbours

from . import literal
from .families import FAMILIES, fitted, with_outcomes
from .support import allow_few, allow_repair, assert_same_covariance, fit, load, simulate

PLACE = ["lat", "lon"]
KM_IN_A_DEGREE = 6371 * np.pi / 180
kernels = pytest.mark.parametrize("kernel", ["uniform", "bartlett"])


def on_the_globe(n=600, latitudes=(-90, 90), longitudes=(-180, 180)):
    """Rows at random places, of which a third repeat an earlier row's."""
    rng = np.random.default_rng(0)
    places = np.column_stack([rng.uniform(*latitudes, n), rng.uniform(*longitudes, n)])
    places[-n // 3 :] = places[: n // 3]
    return simulate(n=n).assign(lat=places[:, 0], lon=places[:, 1])


def conley(data, formula="y ~ w + x", cutoff=1000, kernel="uniform", **options):
    options = {"coordinates": PLACE, "psd_fix": False, **options}
    return fit(data, "conley", formula, cutoff=cutoff, kernel=kernel, **options)


def test_the_known_values_on_quakes():
    res = conley(
        load("rdatasets", "datasets/quakes"), "depth ~ mag", 100, coordinates=["lat", "long"]
    )
    assert_allclose(res.bse["mag"], 19.18779126, 1e-9)
    bartlett = res.get_robustcov_results("conley", cutoff=100, kernel="bartlett")
    assert_allclose(bartlett.bse["mag"], 18.69510699, 1e-9)


AREAS = {
    "the globe": ((-90, 90), (-180, 180), 1500),
    "most pairs": ((-90, 90), (-180, 180), 15_000),
    "the date line": ((-5, 5), (175, 185), 100),
    "the meridian, from 0 to 360": ((-1, 1), (0, 360), 500),
    "a pole": ((88, 90), (-180, 180), 30),
    "a field": ((50, 50.001), (8, 8.001), 0.01),
}


@allow_few
@allow_repair
@kernels
@pytest.mark.parametrize("area", AREAS)
def test_it_is_the_sum_over_all_pairs_of_rows(area, kernel, monkeypatch):
    monkeypatch.setattr(neighbours, "PLACES_IN_A_PATCH", 16)
    monkeypatch.setattr(neighbours, "NEIGHBOURS_IN_A_BATCH", 32)
    *ranges, cutoff = AREAS[area]
    data = on_the_globe(600, *ranges)
    x = np.asarray(patsy.dmatrix("C(h) + w + x", data))
    psi = literal.influence(x, data.y.values, data.wt.values)[:, -2:]
    expected = literal.conley(psi, data.lat.values, data.lon.values, cutoff, kernel)
    res = conley(data, cutoff=cutoff, kernel=kernel, weights="wt", absorb="h")
    assert_same_covariance(res, expected, 1e-7)


@kernels
def test_turning_the_globe_changes_nothing(kernel):
    data = on_the_globe(1500, (-10, 10), (-10, 10))
    lat, lon = np.radians(data[PLACE].to_numpy()).T
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    expected = conley(data, cutoff=150, kernel=kernel)
    for axis, angle in (("z", 180), ("y", 90), ("y", -90), ("xyz", (10, 50, 200))):
        x, y, z = Rotation.from_euler(axis, angle, degrees=True).apply(points).T
        turned = data.assign(lat=np.degrees(np.arcsin(z)), lon=np.degrees(np.arctan2(y, x)))
        for each in (turned, turned.assign(lon=turned.lon % 360)):
            res = conley(each, cutoff=150, kernel=kernel)
            assert_same_covariance(res, expected)
            assert_allclose(res.pvalues, expected.pvalues, 1e-6)


def test_places_exactly_the_cutoff_apart_are_within_it():
    data = simulate(n=300).assign(lat=0, lon=np.arange(300))
    assert_same_covariance(
        conley(data, cutoff=KM_IN_A_DEGREE), conley(data, cutoff=1.5 * KM_IN_A_DEGREE)
    )


def test_equal_clusters_that_are_far_apart_are_clusters():
    data = simulate(n=300).assign(g=np.arange(300) % 20)
    data = data.assign(lat=np.linspace(0, 1, 300), lon=10 * data.g)
    res, expected = conley(data, cutoff=300), fit(data, "multiway", groups="g", correction="none")
    assert_same_covariance(res, expected)
    assert_allclose(res.conf_int(), expected.conf_int())


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_clusters_by_place_under_a_short_cutoff(family):
    data = with_outcomes(simulate(n=400)).eval("zero = 0")
    res = fitted(family, data, "conley", coordinates=["g", "zero"], cutoff=1)
    expected = fitted(family, data, "multiway", groups=["g"], correction="none")
    assert_same_covariance(res, expected)
    assert_allclose(res.pvalues, expected.pvalues)
    if family.endswith("iv2sls"):
        assert_allclose([*res.first_stage_fvalue.values()], [*expected.first_stage_fvalue.values()])


def test_a_likelihood_with_absorbed_effects_is_the_sum_over_pairs():
    data = with_outcomes(on_the_globe())
    dummies = sm.Poisson(data["count"], patsy.dmatrix("C(h) + x", data)).fit(disp=0)
    psi = dummies.model.score_obs(dummies.params) @ dummies.cov_params().to_numpy()[:, -1:]
    options = {"coordinates": PLACE, "cutoff": 1000}
    res = smc.poisson("count ~ x | h", data).fit(cov_type="conley", cov_kwds=options)
    assert_same_covariance(
        res, literal.conley(psi, *data[PLACE].to_numpy().T, 1000, "uniform"), 1e-6
    )


def test_frequency_weights_are_repeated_rows():
    data = with_outcomes(on_the_globe()).eval("times = h % 3")
    options = {"cov_type": "conley", "cov_kwds": {"coordinates": PLACE, "cutoff": 1000}}
    family = sm.families.Poisson()
    res = smc.glm("count ~ x", data, family=family, freq_weights=data.times).fit(**options)
    repeated = smc.glm("count ~ x", data.loc[data.index.repeat(data.times)], family=family)
    assert_allclose(res.conf_int(), repeated.fit(**options).conf_int(), 1e-6)


def test_coordinates_are_lined_up_as_groups_are():
    data = on_the_globe().set_axis(np.arange(600)[::-1])
    data.loc[::7, ["x", "lat"]] = np.nan
    expected = conley(data.dropna())
    pairs = data[PLACE].to_numpy()
    forms = [PLACE, ("lat", "lon"), data[PLACE], pairs, [data.lat, data.lon], pairs.tolist()]
    forms += [data[PLACE].dropna(), data[PLACE].astype("Float64"), data[PLACE].astype("category")]
    for coordinates in forms:
        assert_same_covariance(conley(data, coordinates=coordinates), expected)
    with pytest.raises(ValueError, match="another order"):
        conley(data, coordinates=data[PLACE].sort_index())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coordinates": ["lon", "lat"]}, "latitude 'lon' runs from.*swapped"),
        ({"coordinates": ["lat", "metres"]}, "between -180 and 360"),
        ({"coordinates": ["gap", "lon"]}, "1 of the rows used have a missing value"),
        ({"coordinates": ["text", "lon"]}, "does not hold numbers"),
        ({"coordinates": ["lat", "long"]}, "Did you mean 'lon'"),
        ({"coordinates": ["zero", "zero"]}, "one place"),
        ({"coordinates": "lat"}, "two columns"),
        ({"coordinates": ["lat", "lon", "x"]}, "two columns"),
        ({"coordinates": None}, "needs coordinates"),
        ({"cutoff": None}, "cutoff in kilometres"),
        *(({"cutoff": each}, "kilometres") for each in (0, -1, np.inf, np.nan, "100km", True)),
        ({"kernel": "triangular"}, "'uniform', 'bartlett'"),
    ],
)
def test_bad_input_is_refused(options, message):
    data = on_the_globe(60).assign(metres=1e5, zero=0, text="51N")
    with pytest.raises(ValueError, match=message):
        conley(data.assign(gap=data.lat.shift()), **options)


def test_groups_and_dask_are_refused(data):
    options = {"coordinates": ["g", "h"], "cutoff": 100}
    with pytest.raises(ValueError, match="'groups' is not an option"):
        smc.ols("y ~ x", data).fit(cov_type="conley", cov_kwds={"groups": "g", **options})
    with pytest.raises(ValueError, match=r"conley.*data\.compute\(\)"):
        distributed.ols("y ~ x", dd.from_pandas(data, 2)).fit(cov_type="conley", cov_kwds=options)


@allow_repair
@kernels
@pytest.mark.parametrize("cutoff", [6000, 19_000, 1e5])
def test_a_long_cutoff_warns(cutoff, kernel):
    with pytest.warns(smc.FewClustersWarning, match="independent regions.*shorter cutoff"):
        conley(on_the_globe(300, (-45, 45), (0, 90)), cutoff=cutoff, kernel=kernel)


@allow_few
def test_a_cutoff_that_joins_all_pairs_gives_no_standard_error():
    model = smc.logit("binary ~ x", with_outcomes(on_the_globe(300)))
    options = {"coordinates": PLACE, "cutoff": 20_100}
    with pytest.warns(smc.CovarianceWarning, match="Use a shorter cutoff"):
        res = model.fit(method="nm", disp=0, maxiter=500, cov_type="conley", cov_kwds=options)
    assert res.bse.isna().all()


@allow_repair
def test_a_treatment_of_one_region_warns():
    data = on_the_globe(900, (0, 20), (0, 20)).eval("zone = 1 * (lat < 2) * (lon < 2)")
    with pytest.warns(smc.FewClustersWarning, match="variation in 'zone' lies in one or two"):
        conley(data, "y ~ zone + x", 300)


def test_negative_eigenvalues_are_set_to_zero():
    data, formula = on_the_globe(), "y ~ x + C(g) + C(h)"
    with pytest.warns(smc.CovarianceWarning, match="negative eigenvalues"):
        res = conley(data, formula, 2000, psd_fix=True)
    psi = literal.influence(np.asarray(patsy.dmatrix("x + C(g) + C(h)", data)), data.y.values)
    values, vectors = np.linalg.eigh(
        literal.conley(psi, *data[PLACE].to_numpy().T, 2000, "uniform")
    )
    assert_same_covariance(res, vectors * np.maximum(values, 0) @ vectors.T)


def test_tables_take_the_fits_options_or_those_given():
    data = on_the_globe()
    res, plain = conley(data), smc.ols("y ~ w + x", data).fit()
    assert res.compare_se().bse.columns.tolist() == ["nonrobust", "HC1", "conley"]
    options = {"coordinates": PLACE, "cutoff": 1000}
    for table in (res.compare_se(groups="g"), plain.compare_se(**options)):
        assert_allclose(table.bse["conley"], res.bse)
    assert_allclose(res.compare_se(cutoff=500).bse["conley"], conley(data, cutoff=500).bse)
    over_time = [each.compare_se("HAC", maxlags=3).bse for each in (res, plain)]
    pd.testing.assert_frame_equal(*over_time)  # Its kernel is not Conley's.
    table = smc.compare_models([res, plain], "conley", **options)
    assert_allclose(table.bse.loc["x"], res.bse["x"])
    assert "n/a" in str(smc.compare_models([res, plain], "conley"))
    assert_same_covariance(plain.get_robustcov_results("conley", **res.cov_kwds), res)


def test_nothing_as_long_as_the_data_remains():
    def size(nobs):
        data = on_the_globe(nobs)
        res = conley(data, coordinates=data[PLACE])
        summary = str(res.summary().tables[-1])
        res.remove_data()
        saved = pickle.dumps(res)
        assert str(pickle.loads(saved).summary().tables[-1]) == summary
        return len(saved)

    assert size(3000) - size(900) < 1000


@allow_few
@allow_repair
@kernels
def test_memory_does_not_grow_with_the_pairs(kernel):
    data = on_the_globe(6000)
    tracemalloc.start()
    conley(data, cutoff=15_000, kernel=kernel)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6  # The distances of 4,000 places would take 128 MB.


def covering(cutoff, draws):
    """How often HC1 and each kernel cover a slope, if errors are correlated up to 150 km."""
    rng = np.random.default_rng(0)
    places = rng.uniform(-7, 7, (1000, 2))
    nearby = 1.0 * (literal.great_circle(*places.T) < 75)
    hits = []
    for _ in range(draws):
        x, y = rng.normal(size=(2, 1000)) @ nearby
        res = smc.OLS(y, sm.add_constant(x)).fit(cov_type="HC1")
        options = {"coordinates": places, "cutoff": cutoff}
        spatial = [
            res.get_robustcov_results("conley", kernel=k, **options)
            for k in ("uniform", "bartlett")
        ]
        hits.append([each.pvalues[1] > 0.05 for each in (res, *spatial)])
    return np.mean(hits, axis=0)


@pytest.mark.slow
@allow_repair
def test_it_covers_where_hc1_does_not():
    robust, uniform, bartlett = covering(150, 400)
    assert robust < 0.75 < bartlett < uniform
    assert 0.91 < uniform < 0.98
