"""The synchronization model's alert rule."""

from pydantic import Field

from spillwatch.alerts.events import Share
from spillwatch.alerts.measures import Figures, RegimeRule


class LeaderInCrisis(RegimeRule):
    """A market that tends to enter the crisis regime first has entered it."""

    name, measure = "leader_in_crisis", "p_crisis"
    lead: Share = Field(default=0.5, description="the probability that it leads into crises")

    def judge(self, subject: str, figures: Figures) -> tuple[bool | None, str]:
        """Only the regime resolves it."""
        chance, leads = figures[self.measure].value, figures["p_leads"].value
        holds = self._holds(chance)
        return None if holds and leads < self.lead else holds, (
            f"it is in the crisis regime with probability {chance:.0%}, and leads into crises "
            f"with probability {leads:.0%}"
        )
