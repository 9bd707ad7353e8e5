"""Carrying the advice out: computing its interval, and writing the line of code that gives it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._design.groupings import as_clusters
from ..._estimators import COV_TYPES
from ..._inference.infer import Inference
from .advice import Advice
from .by_test import by_test
from .code_line import call
from .examination import Examination
from .interval import MAY_NOT_COVER, AdvisedInterval, TTest
from .question import Question
from .trial_fits import infer_once


def advised_interval(question: Question, examined: Examination, q: float) -> AdvisedInterval:
    """Carry out the advice for the cluster fraction ``q``."""
    fit, advice = question.fit, examined.findings.advice(q)
    if advice.other_clusters:
        try:
            labels = as_clusters(fit, advice.other_clusters, question.labels)
        except ValueError as error:
            return _withheld(question, advice, str(error))
        examined = Examination.of(fit, labels, question.study)
        question, advice = replace(question, labels=labels), examined.findings.advice(q)
    interval = by_test(question, examined, advice)
    if interval is None:
        interval = _by_covariance(question, advice).doubted(examined.first_stage.warnings)
    return interval.doubted(map(str, fit.cautions))


def _by_covariance(question: Question, advice: Advice) -> AdvisedInterval:
    """Return the t interval of the advised covariance type, or NaN with the reason."""
    if advice.is_stratified and question.spec.inference:
        return _of_inference(question, advice, question.spec.inference, "res.diagnose().conf_int()")
    try:
        options = _options(question, advice)
        inference = infer_once(question.fit, advice.cov_type, options)
    except ValueError as error:
        return _withheld(question, advice, str(error))
    if COV_TYPES[advice.cov_type].stock:
        options["use_t"] = True  # statsmodels' default for its own types is the normal.
    results = call(question.fit, "get_robustcov_results", advice.cov_type, options)
    code = f"{results}.t_test({question.name!r}).conf_int()"
    return _of_inference(question, advice, inference, code)


def _options(question: Question, advice: Advice) -> dict[str, object]:
    """The options of the advised type: the clusters, the study, and what the advice adds."""
    fit, labels = question.fit, question.labels
    options = {"groups": question.clusters_for(advice), **question.study, **advice.options}
    if question.spec.options.get("unit_fraction", 1) < 1:
        options["unit_fraction"] = question.spec.options["unit_fraction"]
    if advice.units:
        options["units"] = as_clusters(fit, advice.units, labels)
    valid = COV_TYPES[advice.cov_type].option_names
    return {key: value for key, value in options.items() if key in valid and value is not None}


def _of_inference(
    question: Question, advice: Advice, inference: Inference, code: str
) -> AdvisedInterval:
    """The coefficient's interval under a covariance, which the line ``code`` gives too."""
    covariance = inference.covariance
    test = TTest.of(question.fit.estimates.params, covariance, question.coefficient)
    if np.isnan(test.standard_error):
        return _withheld(question, advice, "the data cannot support its standard error.")
    notes = tuple(map(str, covariance.warnings))
    return AdvisedInterval(
        test.estimate, inference.label, advice.reason, test, code, advice.flags, notes
    )


def _withheld(question: Question, advice: Advice, why: str) -> AdvisedInterval:
    """An interval of NaN, for advice that could not be carried out."""
    test = TTest(float(question.fit.estimates.params[question.coefficient]))
    flags = {MAY_NOT_COVER: f"No interval could be computed: {why}"}
    return AdvisedInterval(test.estimate, advice.cov_type, advice.reason, test, "", flags)
