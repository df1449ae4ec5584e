"""Rules on a model's published measures. Each is off until it is switched on."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from datetime import date
from typing import ClassVar, NamedTuple

from pydantic import Field

from spillwatch.alerts.events import Events, Rule, Share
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
    lasting = True
    measure: ClassVar[str]

    @abstractmethod
    def judge(self, subject: str, figures: Figures) -> tuple[bool | None, str]:
        """Whether the condition holds, or None between firing and resolving; and the news."""

    def evaluate(
        self, day: date, subjects: Mapping[str, Figures], firing: Iterable[Alert]
    ) -> list[Alert]:
        """The period's new rows."""
        events = Events(self, day, firing)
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


class RegimeRule(MeasureRule):
    """The measure is the probability of a regime."""

    probability: Share = Field(default=0.8, description="of the regime")
    resolve: Share = Field(default=0.5, description="it ends under this probability")

    def _holds(self, chance: float) -> bool | None:
        return chance >= self.probability or (False if chance < self.resolve else None)
