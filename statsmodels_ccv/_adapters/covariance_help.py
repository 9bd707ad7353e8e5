"""The list of covariance types and their options, as ``help`` shows it.

Names, defaults, choices and rules are read from the tables that define them. Only the sentence that
says what each type or option means is written here.
"""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable
from dataclasses import Field, fields
from typing import Any, TypeVar

from .._estimators import COV_TYPES
from .._estimators.options import requirement
from .._inputs.keywords import TYPE_NAMES, option_names
from .._thresholds.display import HELP_WIDTH

Function = TypeVar("Function", bound=Callable[..., Any])

TYPES = {
    "nonrobust": "Assumes independent errors of one variance.",
    "fixed scale": "As nonrobust, with a known error variance. Linear models only.",
    "HC0": "Robust to unequal variances, with no small-sample factor.",
    "HC1": "HC0 times N/(N - K), as Stata's robust. For a likelihood model it equals HC0.",
    "HC2": "HC0 corrected for leverage. For a likelihood model it equals HC0.",
    "HC3": "HC0 with the larger, jackknife correction. For a likelihood model it equals HC0.",
    "HAC": "Newey and West's standard errors, for one time series in order.",
    "hac-panel": "Newey and West's within each unit of a panel that is sorted by unit and time.",
    "hac-groupsum": "Driscoll and Kraay's standard errors, for a long panel.",
    "cluster": "The usual clustered standard errors, with statsmodels' numbers.",
    "cluster-crv2": "Bell and McCaffrey's CR2, for few clusters, with Satterthwaite's degrees of "
    "freedom. Least squares, glm, logit, probit and poisson only.",
    "cluster-crv3": "The jackknife that leaves out each cluster in turn, for few or uneven ones.",
    "cluster-jk": "That jackknife, centred on the mean of its estimates.",
    "cluster-hansen": "Hansen's cluster jackknife, with its own scale and degrees of freedom. "
    "Least squares, glm, logit, probit and poisson only.",
    "ccv": "The causal cluster variance of Abadie, Athey, Imbens and Wooldridge (2023), for a "
    "treatment of 0 or 1 that varies within clusters.",
    "ccv-analytic": "Our form of that variance, which draws no random numbers. It also serves "
    "several arms, doses and instruments.",
    "tscb": "Their two-stage cluster bootstrap, for a treatment of 0 or 1.",
    "twoway": "Cameron, Gelbach and Miller's two-way clustering.",
    "twoway-jk": "The two-way cluster jackknife of MacKinnon, Nielsen and Webb.",
    "twoway-hac": "Two-way clustering by unit and then period, where the periods' shocks persist "
    "(Chiang, Hansen and Sasaki).",
    "multiway": "Cameron, Gelbach and Miller's clustering, in several dimensions.",
    "menzel": "Menzel's two-way bootstrap.",
    "pigeonhole": "The bootstrap that resamples each dimension's clusters independently.",
    "dyadic": "For rows that are pairs, such as exporter and importer. Rows that share either "
    "member may be correlated.",
    "conley": "Conley's spatial standard errors. Rows within a distance may be correlated.",
}
"""What each covariance type is."""

OPTIONS = {
    "groups": "The clusters: a column's name, a list of names, an array, a Series or a DataFrame. "
    '``"state:year"`` is the intersection of two columns.',
    "treatment": "What was assigned: a column or a coefficient, or a list of them. By default it "
    "is the only regressor of 0 and 1, or the factor that starts the formula.",
    "units": "The groups of rows inside the clusters that were assigned together, such as "
    'households. Only "ccv-analytic" allows for them.',
    "time": "The column of periods. The types that take a treatment use it to recognise a panel, "
    "and False tells them that there are no periods.",
    "cluster_fraction": "How many of the population's clusters were sampled: q in the paper of "
    "Abadie, Athey, Imbens and Wooldridge. The data cannot tell it.",
    "unit_fraction": "How many of each cluster's units were sampled: p in that paper.",
    "coordinates": "The columns of latitude and of longitude, in degrees. They must be given.",
    "cutoff": "The distance beyond which rows are independent. It must be given.",
    "kernel": "How the weight of a pair of rows falls with their distance, or with their lag.",
    "rng": "The seed, as an integer or a ``numpy.random.Generator``. Without it, one is drawn and "
    'kept in ``res.cov_kwds["rng"]``.',
    "progress": "Whether to show a progress bar. With None, one appears after two seconds.",
    "n_boot": "The number of bootstrap replicates.",
    "n_splits": "The number of random splits into halves over which the variance is averaged.",
    "repeat_sampling_term": "Whether the last term of the paper's equation 13 is added once for "
    "each cluster, and not once in all.",
    "method": 'For "tscb", whether the second stage is integrated out ("moments") or resamples '
    '("rows"). For "dyadic", the formula ("analytic") or one of two bootstraps.',
    "use_correction": "Whether to apply the small-sample factor. The HAC types take statsmodels' "
    "own values. The following is for the others.",
    "df_correction": "Unless it is False, t tests have G - 1 degrees of freedom, for G clusters.",
    "working_model": 'Whether a weighted fit takes the errors\' variances as equal ("identity"), '
    'or as inverse to the weights ("whitened").',
    "correction": 'The small-sample factors. With "each", each term has its own G/(G - 1), and '
    'with "min" the smallest dimension\'s, both times (N - 1)/(N - K). "clusters" and '
    '"min-clusters" leave that last factor out.',
    "psd_fix": "Whether to set the covariance's negative eigenvalues to 0.",
    "blocks": "How many blocks of consecutive periods replace the second column, which is time.",
    "lags": "The most periods apart that shocks are correlated. With None, the data choose it.",
    "bias_correction": "Whether to apply Chen and Vogelsang's correction.",
    "variant": "Whether clustering below the threshold ``kappa`` is kept, set to 0, or raised.",
    "kappa": "That threshold. With None it is the log of the other dimension's size.",
    "maxlags": "The number of lags to allow for. It must be given.",
    "weights_func": "Another name for the ``kernel`` of statsmodels' HAC types.",
    "scale": "The errors' known variance.",
    "use_t": "Whether tests and intervals use the t distribution. Every type takes it. With None, "
    "statsmodels' own types keep its default, and the others use t.",
}
"""What each option means."""


def _entry(term: str, *paragraphs: str) -> str:
    """One entry of a definition list."""
    indent = " " * 4
    lines = [
        textwrap.fill(
            each,
            HELP_WIDTH,
            initial_indent=indent,
            subsequent_indent=indent,
            break_on_hyphens=False,
        )
        for each in paragraphs
    ]
    return "\n".join([term, *lines])


def _with_default(name: str, field: Field[Any] | None) -> str:
    """An option's name, with its default and any other choices."""
    if field is None or name in ("rng", "cutoff"):  # Their fields' defaults are never used.
        return f"``{name}``"
    if "choices" not in field.metadata:
        return f"``{name}={field.default}``"
    default, *others = (f'"{choice}"' for choice in field.metadata["choices"])
    return f"``{name}={default}`` (or {', '.join(others)})"


def _type_entry(name: str) -> str:
    """What a type is, what it needs, and its options."""
    sentences, declared = [TYPES[name]], {}
    if name in COV_TYPES:
        kind = COV_TYPES[name]
        declared = {field.name: field for field in fields(kind.options)}
        fewest, most = kind.dimensions
        if most > 1:
            count = most if fewest == most else f"{fewest} to {most}"
            sentences.append(f"It takes {count} cluster columns.")
        if not (kind.any_model or kind.working or kind.stock):
            sentences.append("Least squares only.")
    names = [each for each in option_names(name) if each != "use_t"]
    options = ", ".join(_with_default(each, declared.get(each)) for each in names)
    listed = [f"Options: {options}."] if options else []
    return _entry(f'``"{name}"``', " ".join(sentences), *listed)


def _option_entry(name: str) -> str:
    """What an option means, and which values it takes."""
    wanted = requirement(name)
    return _entry(
        f"``{name}``", f"{OPTIONS[name]} It must be {wanted}." if wanted else OPTIONS[name]
    )


COVARIANCE_HELP = "\n".join(
    [
        "These are the covariance types, each with its options and their defaults.\n",
        *map(_type_entry, TYPE_NAMES),
        "\nThe options have these meanings. One that the type does not take raises an error.\n",
        *map(_option_entry, OPTIONS),
    ]
)
"""The text that `lists_covariance_types` adds."""


def lists_covariance_types(function: Function) -> Function:
    """Add the types and their options to a function's docstring, as Notes before its Examples."""
    if function.__doc__:  # python -OO leaves none.
        notes = f"\nNotes\n-----\n{COVARIANCE_HELP}\n\nExamples\n"
        function.__doc__ = inspect.cleandoc(function.__doc__).replace("\nExamples\n", notes)
    return function
