"""Reports that earlier releases saved still open. Their files are never rewritten.

``python -m tests.test_saved_reports`` adds the file for today's format and this statsmodels.
"""

import lzma
import pickle
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels
from numpy.testing import assert_allclose

import statsmodels_ccv as smc
from statsmodels_ccv._saved import FORMAT_VERSION

from .support import fit, simulate
from .test_conley_taber import panel

FOLDER = Path(__file__).parent / "data/saved/reports"
STATSMODELS = "statsmodels-" + ".".join(statsmodels.__version__.split(".")[:2])
PANDAS = int(pd.__version__.split(".")[0])
METHODS = ("conf_int", "summary_frame", "to_frame")
PRINTERS = ("summary", "as_text", "as_html", "as_latex", "_repr_html_")


def fit_iv(formula, data):
    return smc.iv2sls(formula, data).fit(cov_type="cluster", cov_kwds={"groups": "g"})


def one_of_each_report(data):
    res, draws = fit(data, "cluster-hansen"), {"n_boot": 99, "rng": 1}
    logit = smc.logit("I(1 * (y > 0)) ~ w + x", data).fit(
        disp=0, cov_type="cluster-crv3", cov_kwds={"groups": "g"}
    )
    law = fit(panel(), "cluster-hansen", "y ~ law | g + t")
    iv = fit_iv("y ~ [x ~ I(x**3) + wt]", data)
    return {
        "types": res.compare_se(rng=1),
        "models": smc.compare_models({"Linear": res, "Logit": logit}),
        "diagnosis": res.diagnose(),
        "wild test": res.wild_test("w = 0", **draws),
        "joint wild test": res.wild_test("w = 0, x = 0", **draws),
        "permutation test": res.permutation_test("w", n_resamples=99, rng=1),
        "bootstrap": fit(data, "menzel").bootstrap,
        "margins": logit.get_margeff(),
        "prediction": res.get_prediction(data[:3]),
        "summary": res.summary(),
        "summary2": res.summary2(),
        "score permutation test": logit.permutation_test("w", n_resamples=99, rng=1),
        "Conley-Taber test": law.conley_taber_test("law", rng=1),
        "diagnosis of a law": law.diagnose(),
        "Anderson-Rubin test": iv.anderson_rubin_test(**draws),
        "joint Anderson-Rubin test": fit_iv("y ~ [x + w ~ I(x**3) + wt]", data).anderson_rubin_test(
            **draws
        ),
        "overidentification test": iv.overid_test(),
        "diagnosis of instruments": iv.diagnose(),
    }


def figure(report, name):
    value = getattr(report, name)
    return np.asarray(value() if name in METHODS else value, dtype=float).tolist()


def figures(report):
    """Every public attribute that is a number or an array, and what the `METHODS` return."""
    found = {}
    for name in dir(report):
        with suppress(TypeError, ValueError, AttributeError, NotImplementedError):
            if not name.startswith("_") and getattr(report, name) is not None:
                found[name] = figure(report, name)
    return found


@pytest.mark.filterwarnings("ignore:numpy.core:DeprecationWarning")  # NumPy 1's own pickles.
@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob(f"*{STATSMODELS}-*")), ids=lambda path: path.name
)
def test_saved_reports_open_whole(path):
    if int(path.name.split("pandas-")[1].split(".")[0]) > PANDAS:
        pytest.skip("pandas cannot read a later version's pickles")
    reports, expected, printers = pickle.loads(lzma.decompress(path.read_bytes()))
    assert len(reports) >= 11
    for kind, saved in reports.items():
        for report in (saved, pickle.loads(pickle.dumps(saved))):
            for name, then in expected[kind].items():
                assert_allclose(figure(report, name), then, rtol=1e-9, err_msg=f"{kind}: {name}")
            assert all(str(getattr(report, name)()) for name in ["__str__", *printers[kind]])


@pytest.mark.parametrize("version", range(3, FORMAT_VERSION + 1))
def test_each_formats_reports_are_on_file(version):
    assert list(FOLDER.glob(f"format-{version}-{STATSMODELS}-*"))


if __name__ == "__main__":
    made = one_of_each_report(simulate(n=300, n_g=10, n_h=10))
    fresh = pickle.dumps(made)  # Before any figure is cached.
    numbers = {kind: figures(each) for kind, each in made.items()}
    texts = {kind: [n for n in PRINTERS if hasattr(each, n)] for kind, each in made.items()}
    target = FOLDER / f"format-{FORMAT_VERSION}-{STATSMODELS}-pandas-{PANDAS}.pickle.xz"
    with target.open("xb") as file:
        file.write(lzma.compress(pickle.dumps((pickle.loads(fresh), numbers, texts))))
