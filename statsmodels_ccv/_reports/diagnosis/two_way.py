"""Which standard error to report, with two cluster columns."""

from __future__ import annotations

from dataclasses import dataclass

from ..._design.groupings import LabelColumn
from ..._design.persistence import advised_blocks, outlasts_blocks, time_column
from ..._estimators.multiway.twoway_hac import shocks_persist
from ..._fits.fit import Fit
from ..._fits.variables import Clusters
from ..._inputs.periods import as_periods
from ..slow_refits import untried
from .advice import Advice, Findings
from .trial_fits import TrialFits


@dataclass(frozen=True)
class PeriodShocks:
    """What the data say of the shocks along the cluster column that is time."""

    labels: Clusters
    """The two cluster columns, with time second."""
    is_second: bool
    """Whether the caller gave them in that order."""
    blocks: int | None
    """The number of blocks of periods to advise. None if the data speak against persistence."""
    persist: bool
    """Whether a test finds that they persist."""
    outlast_blocks: bool

    @classmethod
    def of(cls, fit: Fit, labels: Clusters, coefficient: int) -> PeriodShocks | None:
        """The findings, or None if neither column seems to be time."""
        position = time_column(fit.sample(labels), coefficient)
        if position is None:
            return None
        if position == 0:
            labels = labels.only(1).beside(labels.only(0))
        sample = fit.sample(labels)
        series = sample, as_periods(sample.dimensions[1]), coefficient
        blocks = advised_blocks(*series)
        return cls(labels, position == 1, blocks, shocks_persist(*series), outlasts_blocks(*series))

    @property
    def name(self) -> str:
        return self.labels.dimensions[1].name


@dataclass(frozen=True)
class TwoWayFindings:
    """The findings about each of two cluster columns, and the advice for both together."""

    each: tuple[Findings, ...]
    shocks: PeriodShocks | None
    can_fit: TrialFits

    @property
    def assignment(self) -> str | None:
        return self.each[0].assignment

    @property
    def flags(self) -> dict[str, str]:
        """Both columns' flags, each text headed by its column."""
        flags: dict[str, str] = {}
        for findings in self.each:
            for name, text in findings.flags.items():
                text = f"By {findings.design.sample.dimensions[0].name}: {text}"
                flags[name] = f"{flags.get(name, '')} {text}".lstrip()
        if self.shocks and self.shocks.persist:
            flags["persistent shocks"] = (
                "Different units' rows in adjacent periods are correlated, which 'twoway' ignores, "
                "so its standard errors can be too small."
            )
        return flags

    def advice(self, q: float) -> Advice:
        """Both columns count as small samples of their clusters, whatever ``q``."""
        return self._by_one_column() or self._in_blocks() or self._without_blocks()

    def _by_one_column(self) -> Advice | None:
        """The advice for a coefficient that rests on one or two clusters of either column."""
        for findings in self.each:
            if findings.coefficient in findings.design.few_treated.names:
                column = findings.design.sample.dimensions[0].name
                reason = (
                    "nothing better can be computed, but do not rely on it: this coefficient rests "
                    "on one or two clusters, and every two-way standard error is then far too "
                    "small"
                )
                after = f" Cluster by {column} alone, and call diagnose() on that fit."
                alone = LabelColumn.of_units(findings.design.fit, findings.design.labels)
                return Advice("twoway", reason, after=after, other_clusters=alone)
        return None

    def _in_blocks(self) -> Advice | None:
        """The advice if one column is time, and the data do not speak against persistence."""
        shocks = self.shocks
        if shocks is None or shocks.blocks is None:
            return None
        options = {"groups": shocks.labels, "blocks": shocks.blocks}
        if not self.can_fit("twoway-jk", **options):
            return self._without_blocks().falling_short(
                f"Shocks may persist from one {shocks.name} to the next, but the jackknife by "
                "blocks of periods, which allows for that, gives no standard error here or would "
                "take too long."
            )
        plain = self._without_blocks().cov_type
        advice = Advice(
            "twoway-jk",
            f"shocks may persist from one {shocks.name} to the next",
            f" with blocks={shocks.blocks} and {shocks.name} as the second column",
            f" Without blocks, {plain!r} is the next best.",
            options=options,
            without_options=plain,
        )
        if shocks.outlast_blocks:
            return advice.falling_short(
                "The shocks last so long that the periods are worth only a few independent ones. "
                "In simulations of such panels, the 95% interval covered the truth only 91% to 93% "
                "of the time."
            )
        return advice

    def _without_blocks(self) -> Advice:
        """The best of the types that need no option but the clusters."""
        shocks = self.shocks
        if shocks and shocks.persist and shocks.is_second and self.can_fit("twoway-hac"):
            return Advice("twoway-hac", "the periods' shocks persist").falling_short(
                "This type allows for that only in part: with under a hundred periods or so, its "
                "intervals are too short."
            )
        if all(each.has_many for each in self.each):
            return Advice("twoway", "both columns have many clusters")
        if self.can_fit("twoway-jk"):
            return Advice("twoway-jk", "one of the columns has few or uneven clusters")
        if self.can_fit.is_slow("twoway-jk"):
            return Advice("twoway", "it is quick to compute").falling_short(
                f"It may be too small. {untried('twoway-jk')}"
            )
        return Advice("twoway", "no jackknife can be computed").falling_short(
            "This standard error may be too small, since a column has few or uneven clusters."
        )
