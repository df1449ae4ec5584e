"""The rules on the weekly and monthly models' measures. Each is off until it is switched on."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from datetime import date
from typing import ClassVar, NamedTuple

from pydantic import Field

from spillwatch.alerts.events import Events, Rule, RuleName, Share
from spillwatch.records import Alert


class Figure(NamedTuple):
    """A published row of ``measures``. A band that it lacks is NaN."""

    value: float
    low: float
    high: float


Figures = Mapping[str, Figure]  # one subject's, by measure


class MeasureRule(Rule):
    """A lasting condition of each subject that has the ``measure``, whose value the alert takes."""

    enabled: bool = False
    name: ClassVar[RuleName]
    model: ClassVar[str]
    measure: ClassVar[str]

    @abstractmethod
    def judge(self, subject: str, figures: Figures) -> tuple[bool | None, str]:
        """Whether the condition holds, or None between firing and resolving; and the news."""

    def evaluate(
        self, day: date, subjects: Mapping[str, Figures], firing: Iterable[Alert]
    ) -> list[Alert]:
        """The period's new rows."""
        events = Events(self.name, day, firing)
        for subject in sorted(events.standing):
            if not self.enabled:
                events.switch_off(subject)
            elif self.measure not in subjects.get(subject, ()):
                events.resolve(subject, None, "it has no figure for this period")
        for subject, figures in subjects.items():
            if self.enabled and self.measure in figures:
                (holds, news), value = self.judge(subject, figures), figures[self.measure].value
                if holds:
                    events.begin(subject, "warning", value, f"{news}.")
                elif holds is not None:
                    events.resolve(subject, value, news)
        return events.rows


class IntegrationChange(MeasureRule):
    """The credible band of the change in trend integration leaves out 0."""

    name, model, measure = "integration_change", "integration", "fmi_trend_change"
    min_change: Share = Field(default=0.05, description="over integration.horizon")

    def judge(self, subject: str, figures: Figures) -> tuple[bool | None, str]:
        """It resolves when 0 is well inside the band, whose ends have Monte Carlo noise."""
        change, low, high = figures[self.measure]
        news = (
            f"trend integration is {figures['fmi_trend'].value:.2f}, after a change of "
            f"{change:+.2f} (90% band {low:+.2f} to {high:+.2f})"
        )
        if min(-low, high) > 0.1 * (high - low):
            return False, news
        return (low * high > 0 and abs(change) >= self.min_change) or None, news


class Inefficiency(MeasureRule):
    """The degree lies above its band under efficiency."""

    name, model, measure = "inefficiency", "efficiency", "degree"

    def judge(self, subject: str, figures: Figures) -> tuple[bool | None, str]:
        """A degree below the band shows no predictability, and is no cause for an alert."""
        degree, _, high = figures[self.measure]
        look = "look predictable" if degree > high else "do not look predictable"
        return degree > high, (
            f"returns {look}: the degree of inefficiency is {degree:.2f}, and chance gives up to "
            f"{high:.2f}"
        )


class _Regime(MeasureRule):
    probability: Share = Field(default=0.8, description="of the regime")
    resolve: Share = Field(default=0.5, description="it ends under this probability")

    def _holds(self, chance: float) -> bool | None:
        return chance >= self.probability or (False if chance < self.resolve else None)


class LeaderInCrisis(_Regime):
    """A market that tends to enter the crisis regime first has entered it."""

    name, model, measure = "leader_in_crisis", "synchronization", "p_crisis"
    lead: Share = Field(default=0.5, description="the probability that it leads into crises")

    def judge(self, subject: str, figures: Figures) -> tuple[bool | None, str]:
        """Only the regime resolves it."""
        chance, leads = figures[self.measure].value, figures["p_leads"].value
        holds = self._holds(chance)
        return None if holds and leads < self.lead else holds, (
            f"it is in the crisis regime with probability {chance:.0%}, and leads into crises "
            f"with probability {leads:.0%}"
        )


class VolatileFactor(_Regime):
    """The world's or a region's factor is in its most volatile regime."""

    name, model, measure = "volatile_factor", "regional", "p_volatile"

    def judge(self, subject: str, figures: Figures) -> tuple[bool | None, str]:
        """The world's factor is the panel's."""
        chance, whose = figures[self.measure].value, "region's" if subject else "world"
        news = f"the {whose} factor is in its most volatile regime with probability {chance:.0%}"
        return self._holds(chance), news
