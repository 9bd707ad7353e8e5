"""What ``help`` shows, and that the formula functions' signatures lost nothing."""

import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import statsmodels_ccv as smc
from statsmodels_ccv import distributed, replication
from statsmodels_ccv._adapters import covariance_help
from statsmodels_ccv._adapters.absorbed.models import AbsorbedGLM
from statsmodels_ccv._adapters.absorbed.results import AbsorbedGLMResults
from statsmodels_ccv._estimators import COV_TYPES
from statsmodels_ccv._inputs.keywords import TYPE_NAMES, option_names

FORMULA_FUNCTIONS = ["ols", "wls", "glm", "logit", "probit", "poisson", "negativebinomial"]
INTERNAL = {"of", "of_stock", "initialize"}
"""Methods that only the package or statsmodels calls, though their names have no underscore."""
WITH_A_SOURCE = {
    *("diagnose", "wild_test", "permutation_test", "conley_taber_test", "anderson_rubin_test"),
    *("overid_test", "endogeneity_test", "cluster_ate", "paired_ate"),
}


def only_raises(function):
    return function.__annotations__.get("return") == "NoReturn" or "so this raises" in (
        function.__doc__ or ""
    )


def public_callables():
    """The public functions, and the methods that we define on the public classes."""
    exported = [
        getattr(module, name)
        for module in (smc, smc.typing, distributed, replication)
        for name in module.__all__
    ]
    found = set(filter(inspect.isfunction, exported))
    for cls in [*filter(inspect.isclass, exported), AbsorbedGLM, AbsorbedGLMResults]:
        for name in set(dir(cls)) - INTERNAL:
            method = inspect.getattr_static(cls, name)
            method = getattr(method, "__func__", method)
            if not name.startswith("_") and inspect.isfunction(method):
                found.add(inspect.unwrap(method))
    ours = [each for each in found if each.__module__.startswith("statsmodels_ccv")]
    return sorted((each for each in ours if not only_raises(each)), key=lambda f: f.__qualname__)


def sections(function):
    summary, *rest = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(function) or "", flags=re.M)
    return {"Summary": summary, **dict(zip(rest[::2], rest[1::2], strict=True))}


def documented_parameters(section):
    """The names that head an entry which has a description."""
    headings = re.findall(r"^(\S.*)\n +\S", section, flags=re.M)
    return {name.lstrip("*") for each in headings for name in each.split(" : ")[0].split(", ")}


@pytest.mark.parametrize("function", public_callables(), ids=lambda f: f.__qualname__)
def test_each_public_callable_is_documented(function):
    found, signature = sections(function), inspect.signature(function)
    assert found["Summary"].strip()
    parameters = signature.parameters.keys() - {"self", "cls"}
    assert documented_parameters(found.get("Parameters", "")) == parameters
    assert "Returns" in found or signature.return_annotation == "None"
    assert ">>>" in found["Examples"]
    assert "References" in found or function.__name__ not in WITH_A_SOURCE


def test_the_search_finds_functions_and_methods():
    names = {each.__name__ for each in public_callables()}
    assert names >= {*FORMULA_FUNCTIONS, *WITH_A_SOURCE, "fit", "as_latex", "from_formula"}


def test_no_type_or_option_lacks_a_description():
    assert covariance_help.TYPES.keys() == set(TYPE_NAMES)
    assert covariance_help.OPTIONS.keys() == {o for name in TYPE_NAMES for o in option_names(name)}


def test_help_lists_each_type_with_its_options(grunfeld):
    formula = "invest ~ value"
    res = smc.ols(formula, grunfeld).fit()
    models = [
        res.model,
        smc.glm(formula, grunfeld),
        smc.poisson(formula, grunfeld, absorb="firm"),
        smc.iv2sls("invest ~ [value ~ capital]", grunfeld),
    ]
    methods = [res.get_robustcov_results, res.compare_se, *(model.fit for model in models)]
    for function in [smc.get_robustcov_results, smc.compare_se, *methods]:
        entries = dict(re.findall(r"^``(.*)``\n((?: .*\n)+)", sections(function)["Notes"], re.M))
        for name in TYPE_NAMES:
            for option in option_names(name):
                assert option in entries
                assert option == "use_t" or f"``{option}" in entries[f'"{name}"']
        assert f"``n_boot={COV_TYPES['menzel'].options.n_boot}``" in entries['"menzel"']
        assert "in (0, 1]" in " ".join(entries["cluster_fraction"].split())


def test_the_api_page_has_each_public_name_and_no_private_module():
    page = (Path(__file__).parents[1] / "docs" / "api.rst").read_text(encoding="utf-8")
    assert not re.search(r"statsmodels_ccv[\w.]*\._", page)
    listed = set(re.findall(r"^\.\. \w+:: (?:[\w.]+\.)?(\w+)", page, flags=re.M))
    assert listed >= {*smc.__all__, *smc.typing.__all__}


@pytest.fixture
def counts():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=200), "g": np.arange(200) % 20})
    frame["n"] = rng.negative_binomial(3, 0.5, 200)
    frame["y"] = 1 * (frame.n > 2)
    frame["w"] = rng.integers(1, 4, 200).astype(float)
    frame.loc[3, "x"] = np.nan
    return frame


def positional_arguments(name, frame):
    """All that statsmodels' model takes by position, after the outcome and the design."""
    w = frame.w.to_numpy()
    return {
        "ols": (),
        "wls": (w,),
        "glm": (sm.families.Poisson(), w / 10, w + 1, w, 1 / w),
        "logit": (w / 10, False),
        "probit": (w / 10, False),
        "poisson": (w / 10, w + 1),
        "negativebinomial": ("nb1", w / 10, w + 1),
    }[name]


@pytest.mark.parametrize("name", FORMULA_FUNCTIONS)
def test_positional_arguments_are_statsmodels(name, counts):
    formula = "y ~ x" if name in ("logit", "probit") else "n ~ x"
    arguments = (formula, counts, None, None, *positional_arguments(name, counts))
    quiet = {} if name in ("ols", "wls") else {"disp": 0}
    ours, stock = (getattr(each, name)(*arguments).fit(**quiet) for each in (smc, smf))
    assert_allclose(ours.params, stock.params)
    assert_allclose(ours.bse, stock.bse)


@pytest.mark.parametrize("name", FORMULA_FUNCTIONS)
@pytest.mark.parametrize("effects", ["", " + C(w) | g"])
def test_a_formula_sees_the_callers_variables(name, effects, counts, engine):
    def double(x):
        return 2 * x

    def one_deeper():
        return getattr(smc, name)(formula, counts, eval_env=2)

    formula = "y ~ double(x)" + ("" if name == "negativebinomial" else effects)
    for model in getattr(smc, name)(formula, counts), one_deeper():
        column = model.exog[:, model.exog_names.index("double(x)")]
        assert_allclose(column, double(counts.x.dropna()))


@pytest.mark.parametrize("name", FORMULA_FUNCTIONS)
def test_a_warning_points_at_the_callers_line(name, counts):
    with pytest.warns((smc.InputWarning, ValueWarning)) as caught:
        getattr(smc, name)("y ~ x", counts, use_correction=True)
    assert {each.filename for each in caught if each.category is smc.InputWarning} == {__file__}


def test_a_glm_still_takes_its_covariance_by_position(counts):
    model = smc.glm("n ~ x", counts)
    before = (None, 100, "IRLS", 1e-8, None)
    res = model.fit(*before, "cluster", {"groups": "g"}, True)
    assert (res.cov_type, res.n_groups, res.use_t) == ("cluster", 20, True)
    with pytest.raises(TypeError, match="both by position and by name"):
        model.fit(*before, "HC0", cov_type="cluster")
