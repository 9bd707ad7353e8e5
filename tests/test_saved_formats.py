"""Results that earlier releases saved still load. The files in data/saved are never rewritten.

``python -m tests.test_saved_formats`` adds the file for today's format and this statsmodels.
"""

import importlib.util
import io
import lzma
import pickle
import re
import subprocess
import sys
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv import _saved, distributed
from statsmodels_ccv._saved import FORMAT_VERSION

from .support import CLUSTERED, allow_repair, fit, options_for, simulate

FOLDER = Path(__file__).parent / "data/saved"
STATSMODELS = "statsmodels-" + ".".join(statsmodels.__version__.split(".")[:2])
PANDAS = int(pd.__version__.split(".")[0])


def one_of_each_kind(data):
    results = {name: fit(data, name, "y ~ w + center(x)", weights="wt") for name in CLUSTERED}
    results["nonrobust"] = smc.ols("y ~ w + x", data).fit()
    results["absorbed"] = fit(data, "cluster-crv2", absorb=["g", "h"])
    results["data removed"] = fit(data, "tscb")
    results["data removed"].compare_se()
    results["data removed"].remove_data()
    results["stock"] = smc.get_robustcov_results(
        smf.ols("y ~ w + x", data).fit(), "ccv", **options_for("ccv")
    )
    results["glm"] = smc.get_robustcov_results(
        smf.glm("y ~ w + x", data).fit(), "menzel", **options_for("menzel")
    )
    counts = data.assign(y=np.round(np.exp(data.y / 2)))
    results["negative binomial"] = smc.negativebinomial("y ~ w + x", counts).fit(
        disp=0, maxiter=200, cov_type="cluster-crv3", cov_kwds={"groups": "g"}
    )
    results["scaled"] = smc.poisson("y ~ w + x", counts).fit(
        disp=0, cov_type="twoway-jk", cov_kwds={"groups": ["g", "h"], "scaling_factor": 4}
    )
    results["iv"] = smc.iv2sls("y ~ w + [x ~ I(x**3)]", data, absorb="h").fit(
        cov_type="cluster-crv3", cov_kwds={"groups": "g"}
    )
    results["dose"] = fit(data, "ccv-analytic", absorb="g:w", formula="y ~ x", treatment="x")
    results["trial"] = smc.cluster_ate(
        "y ~ w", data.assign(w=data.g % 2), groups="g", estimand="equal"
    )
    results["strata"] = smc.cluster_ate(
        "y ~ w",
        data.assign(g=data.index // 6).eval("w = g % 2").eval("s = g // 25"),
        groups="g",
        estimand="size",
        strata="s",
    )
    results["paired"] = smc.paired_ate("y ~ w", data, pairs="g", units="w", pair_effects=True)
    results["dask"] = distributed.ols("y ~ w + x", dd.from_pandas(data, 2)).fit(
        cov_type="ccv", cov_kwds=options_for("ccv")
    )
    return results


def figures(name, res, data):
    """All that a result offers, as plain arrays. SciPy's t quantiles vary by version."""
    found = [res.params, res.cov_params(), res.pvalues, res.predict(data[:3])]
    assert "Regression Results" in str(res.summary())
    if res.bootstrap is not None:
        found.append(res.bootstrap.conf_int())
    if name != "nonrobust":
        found.append(smc.compare_se(res, ["HC1"]).bse)
    if name == "trial":
        found.append(res.compare_estimands())
    if name == "paired":
        found.append(res.bse_units)
    return [np.asarray(each).tolist() for each in found]


@allow_repair
@pytest.mark.filterwarnings("ignore:numpy.core:DeprecationWarning")  # NumPy 1's own pickles.
@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob(f"*{STATSMODELS}-*")), ids=lambda path: path.name
)
def test_saved_results_load_whole(path):
    if int(re.search(r"pandas-(\d+)", path.name)[1]) > PANDAS:
        pytest.skip("pandas cannot read a later version's pickles")
    data, results, expected = pickle.loads(lzma.decompress(path.read_bytes()))
    assert len(results) >= 7
    for name, res in results.items():
        for now, then in zip(figures(name, res, data), expected[name], strict=True):
            assert_allclose(now, then, rtol=1e-9, err_msg=name)


@allow_repair
@pytest.mark.filterwarnings("ignore:numpy.core:DeprecationWarning")
def test_format_3_gains_todays_headings_and_scales_its_candidates():
    """The file has results of the last release whose covariance is not its type's own."""
    (path,) = (FOLDER / "variants").glob(f"format-3-{STATSMODELS}-*")
    if int(re.search(r"pandas-(\d+)", path.name)[1]) > PANDAS:
        pytest.skip("pandas cannot read a later version's pickles")
    results = pickle.loads(lzma.decompress(path.read_bytes()))
    assert len(results) == 5
    for label, saved in results.items():
        for res in (saved, pickle.loads(pickle.dumps(saved))):
            assert_allclose(res.t_test(np.eye(len(res.params))).pvalue, res.pvalues)
            assert_allclose(res.compare_se().bse[label], res.bse)
            assert label in str(res.summary())


@pytest.mark.filterwarnings("ignore:numpy.core:DeprecationWarning")
@pytest.mark.parametrize("version", [2, 3, 4])
def test_a_saved_menzel_knows_which_components_are_ratios(version):
    (path,) = FOLDER.glob(f"format-{version}-{STATSMODELS}-pandas-?.pickle.xz")
    if int(re.search(r"pandas-(\d+)", path.name)[1]) > PANDAS:
        pytest.skip("pandas cannot read a later version's pickles")
    results = pickle.loads(lzma.decompress(path.read_bytes()))[1]
    assert results["menzel"]._covariance.ratios == ("shrinkage g", "shrinkage h")
    assert results["tscb"]._covariance.ratios == ()


@allow_repair
def test_a_saved_result_names_one_private_module():
    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    modules, data = set(), simulate(n=300, n_g=10, n_h=10)
    results = one_of_each_kind(data)
    res = results["tscb"]
    reports = res.compare_se(), res.diagnose(), res.wild_test("w = 0"), res.summary(), res.bootstrap
    reports += res.wild_test("w = 0, Intercept = 0"), res.permutation_test("w", n_resamples=99)
    reports += (smc.compare_models(results),)
    Recorder(io.BytesIO(pickle.dumps((results, reports)))).load()
    assert {each for each in modules if each.startswith("statsmodels_ccv.")} == {_saved.__name__}


@pytest.mark.parametrize("name", _saved._PLACES)
def test_every_stable_name_has_its_class(name):
    assert isinstance(_saved.blank(name, FORMAT_VERSION), _saved.Saved)


def test_format_1_opens_in_a_process_that_has_imported_nothing():
    path = min(FOLDER.glob(f"format-1-{STATSMODELS}-*"), key=lambda each: len(each.name))
    if int(re.search(r"pandas-(\d+)", path.name)[1]) > PANDAS:
        pytest.skip("pandas cannot read a later version's pickles")
    code = "import lzma, pickle, sys; print(pickle.load(lzma.open(sys.argv[1]))[1]['ccv'].cov_type)"
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True).strip() == "ccv"


def test_importing_the_package_plants_no_module():
    code = (
        "import sys, statsmodels_ccv; "
        "print([n for n, m in sys.modules.items() if 'ccv' in n and '__file__' not in vars(m)])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_real_module_wins_over_a_former_one(monkeypatch):
    name = "statsmodels_ccv._typing"
    monkeypatch.setattr(_saved, "_FORMER_MODULES", {name})
    monkeypatch.delitem(sys.modules, name)
    assert importlib.util.find_spec(name).origin.endswith("_typing.py")


def test_todays_format_is_on_file():
    assert list(FOLDER.glob(f"format-{FORMAT_VERSION}-{STATSMODELS}-*"))


if __name__ == "__main__":
    frame = simulate(n=300, n_g=10, n_h=10)
    fits = one_of_each_kind(frame)
    saved = pickle.dumps(
        (frame, fits, {name: figures(name, res, frame) for name, res in fits.items()})
    )
    with (FOLDER / f"format-{FORMAT_VERSION}-{STATSMODELS}-pandas-{PANDAS}.pickle.xz").open(
        "xb"
    ) as file:
        file.write(lzma.compress(saved))
