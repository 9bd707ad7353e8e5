"""What an editor and a type checker make of the package."""

import ast
import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path
from typing import get_args

import pytest
import statsmodels
import statsmodels.formula.api as smf

import statsmodels_ccv as smc
from statsmodels_ccv._inputs.keywords import TYPE_NAMES, option_names
from statsmodels_ccv._reports.resampling import for_tables

PACKAGE = Path(smc.__file__).parent
STUB = {
    node.name: node
    for node in ast.parse((PACKAGE / "_interface.pyi").read_text(encoding="utf-8")).body
    if isinstance(node, ast.ClassDef)
}

PROGRAM = """
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import statsmodels_ccv as smc
from statsmodels_ccv import typing as smt

data = pd.read_csv("study.csv")
model: smc.OLS = smc.ols("y ~ x", data, <absorb|absorbs>="firm")
model.<fit|fitt>()
res = model.fit(cov_type="cluster", cov_kwds={"groups": "state"})
model.fit(<cov_type|covtype>="HC1")
model.fit(cov_type=<"twoway"|"two-way">, cov_kwds=res.cov_kwds)
print(res.params["x"], res.bse, res.rsquared, res.conf_int().loc["x"], res.f_test("x = 0").pvalue)
print(res.<pvalues|p_values>)
print(res.<summary|sumary>().as_latex(), res.predict(data).mean(), res.model.exog_names)
report: smt.Diagnosis = res.<diagnose|diagnostics>("state")
res.diagnose(<groups|group>="state")
low, high = res.diagnose().<conf_int|confint>(alpha=0.1)
res.wild_test("x = 0", <n_boot|nboot>=999).conf_int()
res.get_robustcov_results("tscb", <rng|seed>=0).bootstrap.conf_int()
res.compare_se(["HC1", "cluster"], <groups|cluster>="state").to_frame()
res.compare_se().<as_latex|to_latex>()
smc.get_robustcov_results(res, "ccv", groups="state").<bse|se>
smc.get_robustcov_results(smf.ols("y ~ x", data).fit(), "ccv", groups="state").diagnose()
smc.<wls|ols>("y ~ x", data, weights="w").fit()
smc.OLS(np.ones(3), np.ones((3, 1)), absorb=[1, 1, 2]).fit().<nobs|n_obs>
smc.<mixedlm|mixedml>("y ~ x", data, groups="state").fit().params

logit = smc.logit("y ~ x", data).fit(disp=0, <maxiter|max_iter>=100, cov_type="HC0")
logit.get_margeff(dummy=True).<summary_frame|frame>()
counts = smc.poisson("y ~ x | firm", data, <exposure|exposures>="pop").fit()
counts.<fixed_effects|fixef>["firm"]
iv: smt.IVResults = smc.<iv2sls|ols>("y ~ [x ~ z]", data).fit()
iv.<anderson_rubin_test|anderson_rubin>(groups="state").conf_set()
smc.iv2sls("y ~ [x ~ z]", data).fit().overid_test().<pvalue|p_value>
smc.compare_models([res, logit, iv], tests="wild", <n_boot|reps>=999).as_latex()
smc.cluster_ate("y ~ x", data, groups="g", estimand="equal").<compare_estimands|estimands>()


def errors(res: smt.ClusteredResults, cov_type: smt.CovType) -> pd.Series:
    return res.get_robustcov_results(cov_type).bse


errors(<counts|model>, "cluster-crv3")
"""
"""A program in which ``<right|wrong>`` marks each slip."""
SLIP = re.compile(r"<(\S+)\|(\S+?)>")


def declared(name):
    """The names that a class of the stub declares or inherits."""
    names = set()
    for base in STUB[name].bases:
        names |= declared(base.id) if base.id in STUB else set()
    for node in STUB[name].body:
        match node:
            case (
                ast.AnnAssign(ast.Name(each)) | ast.Assign([ast.Name(each)]) | ast.FunctionDef(each)
            ):
                names.add(each)
    return names - {"__init__"}


def test_cov_type_is_the_table():
    assert sorted(get_args(smc.typing.CovType)) == sorted(TYPE_NAMES)


def test_the_declared_options_are_the_tables():
    of_types = {option for name in TYPE_NAMES for option in option_names(name)}
    assert declared("ComparisonOptions") == of_types | {"scaling_factor", "cov_kwds"}
    of_tests = {option for test in for_tables._TESTS.values() for option in test.options}
    assert declared("TableOptions") == declared("ComparisonOptions") | of_tests


def test_statsmodels_other_models_are_declared():
    source = (PACKAGE / "__init__.py").read_text(encoding="utf-8")
    assert set(re.findall(r"api import (\w+) as", source)) == set(smf.__all__) - set(smc.__all__)


@pytest.fixture(scope="module")
def examples(grunfeld):
    """For each class of the stub, objects that between them have all of its attributes."""
    data = grunfeld.eval("high = 1 * (invest > 50)").assign(count=grunfeld.invest.round())
    models = {
        "WLS": [smc.ols("invest ~ value", data), smc.wls("invest ~ value | year", data)],
        "IV2SLS": [smc.iv2sls("invest ~ [value ~ capital]", data)],
        "LikelihoodModel": [
            smc.glm("invest ~ value", data),
            smc.logit("high ~ year", data),
            smc.poisson("count ~ value | year", data),
            smc.poisson("count ~ I(year - 1945)", data, exposure="value"),
            smc.negativebinomial("count ~ I(year - 1945)", data),
        ],
    }
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "year"}, "disp": 0}
    names = "RegressionResults", "IVResults", "LikelihoodResults"
    results = {
        name: [model.fit(**options) for model in each]
        for name, each in zip(names, models.values(), strict=True)
    }
    return {**models, **results, "Margins": [results["LikelihoodResults"][1].get_margeff()]}


@pytest.mark.skipif(statsmodels.__version__ < "0.15", reason="the stub follows the newest")
@pytest.mark.parametrize(
    "name",
    [
        "WLS",
        "IV2SLS",
        "LikelihoodModel",
        "RegressionResults",
        "IVResults",
        "LikelihoodResults",
        "Margins",
    ],
)
def test_the_stub_declares_what_dir_shows(name, examples):
    """So mypy passes all that a notebook completes, and nothing that the objects lack."""
    shown = {each for example in examples[name] for each in dir(example) if each[0] != "_"}
    left_out = {"of", "of_stock", "missing_idx", "from_formula", "disp"}
    if "IV" in name:  # These only raise.
        left_out |= {"compare_f_test", "compare_lm_test", "compare_lr_test", "fit_regularized"}
    assert declared(name) - left_out == shown - left_out


def test_reports_are_instances_of_the_exported_classes(examples):
    res, iv = examples["RegressionResults"][0], examples["IVResults"][0]
    assert isinstance(res.diagnose(), smc.typing.Diagnosis)
    assert isinstance(res.compare_se(), smc.typing.Comparison)
    assert isinstance(iv.endogeneity_test(), smc.typing.SpecificationTest)
    assert isinstance(iv.model, smc.typing.IV2SLS)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        'smc.ols("y ~ x", data)',
        'smc.logit("y ~ x", data)',
        'smc.poisson("y ~ x", data, absorb="firm")',
        'smc.iv2sls("y ~ [x ~ z]", data)',
    ],
)
def test_an_editor_completes_results_and_reports(model, tmp_path, monkeypatch):
    jedi = pytest.importorskip("jedi")
    # Parallel workers would read each other's half-written files in a shared cache.
    monkeypatch.setattr(jedi.settings, "cache_directory", str(tmp_path))
    project = jedi.Project(PACKAGE.parent)

    def script(line):
        code = f"import statsmodels_ccv as smc\nres = {model}.fit()\n{line}"
        return jedi.Script(code, project=project, environment=jedi.InterpreterEnvironment())

    assert {"params", "summary", "diagnose"} <= {each.name for each in script("res.").complete()}
    assert [each.name for each in script("res.diagnose().conf").complete()] == ["conf_int"]
    signature = script("res.diagnose(").get_signatures()[0]
    assert [each.name for each in signature.params][:2] == ["groups", "treatment"]
    assert "Choose the method of inference" in signature.docstring()
    assert "cov_type=" in {each.name for each in script(f"{model}.fit(cov").complete()}


@pytest.mark.slow
def test_mypy_catches_each_slip_and_nothing_else(tmp_path):
    """The package is copied to where pip would put it, so it counts as typed only by py.typed."""
    pytest.importorskip("mypy")
    venv.create(tmp_path / "env")
    site = next((tmp_path / "env").rglob("site-packages"))
    shutil.copytree(PACKAGE, site / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__"))
    (site / "others.pth").write_text(str(Path(statsmodels.__file__).parents[1]))
    (tmp_path / "right.py").write_text(SLIP.sub(r"\1", PROGRAM))
    (tmp_path / "wrong.py").write_text(SLIP.sub(r"\2", PROGRAM))

    python = venv.EnvBuilder().ensure_directories(tmp_path / "env").env_exe
    command = [sys.executable, "-m", "mypy", "--python-executable", python]
    command += ["--ignore-missing-imports", "right.py", "wrong.py"]
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    found = set(re.findall(r"^(\S+):(\d+): error", done.stdout, flags=re.M))
    lines = enumerate(PROGRAM.split("\n"), start=1)
    assert found == {("wrong.py", str(n)) for n, line in lines if SLIP.search(line)}, done
