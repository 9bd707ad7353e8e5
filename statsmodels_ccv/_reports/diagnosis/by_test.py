"""The designs in which the interval of a test does better than that of any standard error."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._design.thresholds import (
    CONLEY_TABER_UP_TO,
    FEW_EFFECTIVE,
    STRONG_FIRST_STAGE,
    UNEVEN_SHARE,
)
from ..._estimators import COV_TYPES
from ..._estimators.options import RandomOptions
from ..._estimators.resampling.wild_bootstrap import WildOptions
from ..._inputs.keywords import whole_seed
from ..._thresholds.instruments import NEARLY_EMPTY
from ..._warnings import quietly
from ..instruments.anderson_rubin_test import AndersonRubinTest, anderson_rubin_test
from ..resampling.conley_taber_test import SHARED_TREND, conley_taber_test
from ..resampling.wild_test import WildTest, wild_test
from ..slow_refits import anderson_rubin_is_slow
from .advice import Advice, Findings
from .code_line import call
from .examination import Examination
from .interval import MAY_BE_TOO_WIDE, AdvisedInterval
from .question import Question

_SEVERAL_INSTRUMENTS = (
    "With several instruments, the test also checks that they agree, and that costs precision. In "
    "our simulations with three, the set was up to three times as wide as it needed to be."
)


def by_test(question: Question, examined: Examination, advice: Advice) -> AdvisedInterval | None:
    """Return a test's interval, or None if the design calls for none or the test cannot serve."""
    try:
        if _instruments_may_be_weak(examined, advice):
            if anderson_rubin_is_slow(question.fit.sample(question.labels).regression):
                return None
            return _anderson_rubin(question, examined, advice)
        if most_treated := _most_treated_for_conley_taber(examined):
            return _conley_taber(question, most_treated)
        if _uneven_clusters_were_assigned(examined, advice):
            return _wild_bootstrap(question)
    except ValueError:
        return None
    return None


def _instruments_may_be_weak(examined: Examination, advice: Advice) -> bool:
    """Whether the one endogenous regressor's first stage is too weak for a t interval.

    The test allows for clusters and for nothing else. So where the advice is more than a cluster
    type with its defaults, only plain weakness overrules it.
    """
    first_stage = examined.first_stage
    if len(first_stage.statistics) != 1:
        return False
    (statistic,) = first_stage.statistics.values()
    if first_stage.warnings:
        return True
    is_cluster_type = COV_TYPES[advice.cov_type].clustered and not advice.options
    return is_cluster_type and statistic < STRONG_FIRST_STAGE


def _anderson_rubin(question: Question, examined: Examination, advice: Advice) -> AdvisedInterval:
    """The hull of the Anderson-Rubin confidence set."""
    fit, groups, seed = question.fit, question.clusters_for(advice), whole_seed(question.rng)
    with quietly() as warnings:
        test = anderson_rubin_test(fit, 0, groups, WildOptions(seed))
    assert isinstance(test, AndersonRubinTest)
    (statistic,) = examined.first_stage.statistics.values()
    reason = (
        f"the first-stage F, {statistic:.3g}, does not rule out that the instruments are weak. A t "
        f"interval is safe only with a trustworthy clustered F of {STRONG_FIRST_STAGE} or more"
    )
    code = call(fit, "anderson_rubin_test", None, {"groups": groups, "rng": seed})
    interval = AdvisedInterval(test.effect, "anderson-rubin", reason, test, f"{code}.conf_int()")
    pieces = test.conf_set()
    if not len(test.conf_set(NEARLY_EMPTY)):
        interval = interval.doubted([test.describe()])
    elif len(pieces) > 1 or np.isinf(pieces).any():
        interval = replace(interval, shape=test.describe())
    elif test.df_num > 1:
        interval = replace(interval, flags={MAY_BE_TOO_WIDE: _SEVERAL_INSTRUMENTS})
    return interval.doubted(map(str, warnings))


def _most_treated_for_conley_taber(examined: Examination) -> int:
    """Up to how many treated clusters that test is the better. It is 0 unless this is a panel."""
    findings = examined.findings
    if not isinstance(findings, Findings) or findings.design.periods is None:
        return 0
    if findings.figures["effective_clusters"] >= FEW_EFFECTIVE:
        return 0
    n_periods = findings.design.periods.n_levels
    return max(most for fewest, most in CONLEY_TABER_UP_TO if n_periods >= fewest)


def _conley_taber(question: Question, most_treated: int) -> AdvisedInterval | None:
    """The Conley-Taber interval, unless more clusters are treated or the test has doubts."""
    fit, seed = question.fit, whole_seed(question.rng)
    groups, time = question.labels, question.study["time"]
    with quietly():
        test = conley_taber_test(
            fit, question.spec, question.name, groups, time, RandomOptions(seed)
        )
    has_doubts = any(each not in fit.cautions for each in test.warnings)
    if has_doubts or test.n_treated > most_treated:
        return None
    reason = (
        f"the treatment changes in only {test.n_treated} of the clusters. That is too few for a "
        "clustered standard error, so this test measures the noise in the untreated clusters"
    )
    options = {"groups": groups, "time": time, "rng": seed}
    code = call(fit, "conley_taber_test", question.name, options)
    notes = (SHARED_TREND,) if test.n_treated > 1 else ()
    code += ".conf_int()"
    return AdvisedInterval(test.effect, "conley-taber", reason, test, code, notes=notes)


def _uneven_clusters_were_assigned(examined: Examination, advice: Advice) -> bool:
    """Whether CR2 is advised for least squares, with whole clusters of uneven size assigned.

    CR2's degrees of freedom suppose independent rows. Shocks that a cluster's rows share give the
    large clusters more weight than that, which the bootstrap allows for.
    """
    findings = examined.findings
    if not isinstance(findings, Findings) or advice.cov_type != "cluster-crv2" or advice.strata:
        return False
    design, figures = findings.design, findings.figures
    is_uneven = figures["effective_clusters"] < UNEVEN_SHARE * figures["n_clusters"]
    return design.fit.least_squares and design.is_by_cluster and is_uneven


def _wild_bootstrap(question: Question) -> AdvisedInterval:
    """The interval of the restricted wild cluster bootstrap."""
    fit, groups, seed = question.fit, question.labels, whole_seed(question.rng)
    restriction = np.eye(1, len(fit.names), question.coefficient)
    with quietly() as warnings:
        test = wild_test(fit, restriction, np.zeros(1), groups, WildOptions(seed))
    assert isinstance(test, WildTest)
    reason = "whole clusters of uneven size were assigned, and the bootstrap then covers best"
    code = call(fit, "wild_test", question.name, {"groups": groups, "rng": seed}) + ".conf_int()"
    return AdvisedInterval(test.effect, "wild", reason, test, code, notes=tuple(map(str, warnings)))
