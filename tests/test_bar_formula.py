"""Fixed effects written after a bar, as in fixest."""

import pytest

from statsmodels_ccv._inputs.bar_formula import absorbed_names, split_at_bars


@pytest.mark.parametrize(
    ("formula", "parts"),
    [
        ("y ~ x", ["y ~ x"]),
        ("y ~ x|firm | w ~ z", ["y ~ x", "firm", "w ~ z"]),
        ("y ~ I(a | b) + (a | b) + {a | b} | f", ["y ~ I(a | b) + (a | b) + {a | b}", "f"]),
        ("y ~ Q('a|)') + `c|d` + [w ~ a | b] | f", ["y ~ Q('a|)') + `c|d` + [w ~ a | b]", "f"]),
    ],
)
def test_only_bars_outside_brackets_and_quotes_divide(formula, parts):
    assert split_at_bars(formula) == parts


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("firm + state^year", ["firm", "state:year"]),
        ('Q("a + b") ^ `c^d` + C(e) + f:g + e', ["a + b:c^d", "e", "f:g"]),
        ("0", []),
    ],
)
def test_effects_are_spelt_as_absorb_takes_them(text, names):
    assert absorbed_names(text) == names


@pytest.mark.parametrize("text", ["", "a +", "a*b", "a - 1", "np.log(a)", "w ~ z"])
def test_other_expressions_are_refused(text):
    with pytest.raises(ValueError, match="only columns of fixed effects"):
        absorbed_names(text)


def test_varying_slopes_are_refused_with_the_term_to_write():
    with pytest.raises(ValueError, match=r"varying slopes.*C\(state\):\(year\)"):
        absorbed_names("firm + state[year]")
