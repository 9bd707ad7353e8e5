"""``res.diagnose``: examine a fit, advise a method, and carry it out."""

from __future__ import annotations

from ..._estimators.options import Seed, check
from ..._fits.fit import Fit, Groups
from ..._inference.infer import cluster_labels
from ..._inference.specification import CovarianceSpec
from ..._typing import Keywords
from .carrying_out import advised_interval
from .examination import Examination
from .question import Question
from .report import Diagnosis


def diagnose(
    fit: Fit,
    spec: CovarianceSpec,
    groups: Groups | None,
    cluster_fraction: float | None,
    given: Keywords,
    rng: Seed,
) -> Diagnosis:
    """Describe a fit's clusters, advise a method, and carry it out.

    ``given`` holds ``treatment``, ``units`` and ``time``. Any argument that is None is taken from
    ``spec``, the fit's own covariance.
    """
    q = _cluster_fraction(cluster_fraction, spec, groups)
    if spec.groups_or(groups) is None:
        raise ValueError(
            "diagnose needs groups: a column's name, or a cluster label for each row. If the rows "
            "are independent, fit with cov_type='HC1', and with instruments report "
            "res.anderson_rubin_test()."
        )
    labels = cluster_labels(fit, spec.groups_or(groups), (1, 2), "diagnose")
    study = {key: spec.options.get(key) if each is None else each for key, each in given.items()}
    examined = Examination.of(fit, labels, study)
    fractions = (1, 0) if q is None else (q,)
    advice = {each: examined.findings.advice(each) for each in fractions}
    question = Question(fit, spec, labels, examined.target.coefficient, study, rng)
    return Diagnosis(examined, advice, advised_interval(question, examined, fractions[-1]))


def _cluster_fraction(
    given: float | None, spec: CovarianceSpec, groups: Groups | None
) -> float | None:
    """The cluster fraction that was given, or else the fit's if it is below 1.

    The fit's is a share of its own clusters, so it says nothing of other ``groups``.
    """
    if given is not None:
        check("cluster_fraction", given)
        return given
    if groups is None and spec.options.get("cluster_fraction", 1) < 1:
        return spec.options["cluster_fraction"]
    return None
