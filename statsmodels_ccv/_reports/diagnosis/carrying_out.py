"""Carrying the advice out: computing its interval, and writing the line of code that gives it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._design.groupings import as_clusters
from ..._estimators import COV_TYPES
from ..._estimators.options import Seed
from ..._fits.fit import Fit
from ..._fits.variables import Clusters
from ..._inference.infer import Inference, infer
from ..._inference.specification import CovarianceSpec
from ..._typing import Keywords
from .advice import Advice
from .code_line import call
from .examination import Examination
from .interval import MAY_NOT_COVER, AdvisedInterval, TTest


@dataclass(frozen=True)
class Question:
    """What ``diagnose`` was asked: about which coefficient, under which clusters and design."""

    fit: Fit
    spec: CovarianceSpec
    labels: Clusters
    coefficient: int
    study: Keywords
    """The options that describe the study: ``treatment``, ``units`` and ``time``."""
    rng: Seed

    @property
    def name(self) -> str:
        """The coefficient's name."""
        return self.fit.names[self.coefficient]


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
    interval = _by_covariance(question, advice)
    return _with_doubts(interval, [str(each) for each in fit.cautions])


def _by_covariance(question: Question, advice: Advice) -> AdvisedInterval:
    """Return the t interval of the advised covariance type, or NaN with the reason."""
    if advice.as_fitted and question.spec.inference:
        return _of_inference(question, advice, question.spec.inference, "res")
    try:
        options = _options(question, advice)
        inference, _ = infer(question.fit, advice.cov_type, options)
    except ValueError as error:
        return _withheld(question, advice, str(error))
    if COV_TYPES[advice.cov_type].stock:
        options["use_t"] = True  # statsmodels' default for its own types is the normal.
    results = call(question.fit, "get_robustcov_results", advice.cov_type, options)
    return _of_inference(question, advice, inference, results)


def _options(question: Question, advice: Advice) -> dict[str, object]:
    """The options of the advised type: the clusters, the study, and what the advice adds."""
    fit, labels = question.fit, question.labels
    options = {"groups": labels, **question.study, **advice.options}
    if question.spec.options.get("unit_fraction", 1) < 1:
        options["unit_fraction"] = question.spec.options["unit_fraction"]
    if advice.strata:
        options["groups"] = as_clusters(fit, advice.strata, labels)
    if advice.units:
        options["units"] = as_clusters(fit, advice.units, labels)
    valid = COV_TYPES[advice.cov_type].option_names
    return {key: value for key, value in options.items() if key in valid and value is not None}


def _of_inference(
    question: Question, advice: Advice, inference: Inference, results: str
) -> AdvisedInterval:
    """The coefficient's interval under a covariance, which the code ``results`` gives."""
    covariance = inference.covariance
    test = TTest.of(question.fit.estimates.params, covariance, question.coefficient)
    if np.isnan(test.standard_error):
        return _withheld(question, advice, "the data cannot support its standard error.")
    code = f"{results}.t_test({question.name!r}).conf_int()"
    notes = tuple(map(str, covariance.warnings))
    return AdvisedInterval(
        test.estimate, advice.cov_type, advice.reason, test, code, advice.flags, notes
    )


def _withheld(question: Question, advice: Advice, why: str) -> AdvisedInterval:
    """An interval of NaN, for advice that could not be carried out."""
    test = TTest(float(question.fit.estimates.params[question.coefficient]))
    flags = {MAY_NOT_COVER: f"No interval could be computed: {why}"}
    return AdvisedInterval(test.estimate, advice.cov_type, advice.reason, test, "", flags)


def _with_doubts(interval: AdvisedInterval, doubts: list[str]) -> AdvisedInterval:
    """The interval, with further reasons why it may not cover."""
    if not doubts:
        return interval
    text = " ".join(filter(None, [interval.flags.get(MAY_NOT_COVER), *doubts]))
    return replace(interval, flags=interval.flags | {MAY_NOT_COVER: text})
