"""The spillover model's alert rule."""

from pydantic import Field

from spillwatch.alerts.events import Share
from spillwatch.alerts.measures import Figures, MeasureRule


class SpilloverRise(MeasureRule):
    """The total has risen sharply. Near 100 it has little room, so the rise counts against that."""

    name, measure = "spillover_rise", "total_change"
    share: Share = Field(default=0.1, description="of what the total lacked to 100")
    min_change: float = Field(default=1.0, ge=0, description="in points")

    def judge(self, subject: str, figures: Figures) -> tuple[bool | None, str]:
        """It resolves at half of that."""
        change, total = figures[self.measure].value, figures["total"].value
        needed = max(self.share * (100 - total + change), self.min_change)
        news = f"the total spillover is {total:.1f}%, after a change of {change:+.1f} points"
        return change >= needed or (False if change < needed / 2 else None), news
