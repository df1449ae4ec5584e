"""The integration model's alert rule."""

from pydantic import Field

from spillwatch.alerts.events import Share
from spillwatch.alerts.measures import Figures, MeasureRule


class IntegrationChange(MeasureRule):
    """The credible band of the change in trend integration leaves out 0."""

    name, measure = "integration_change", "fmi_trend_change"
    min_change: Share = Field(default=0.05, description="over integration.horizon")

    def judge(self, subject: str, figures: Figures) -> tuple[bool | None, str]:
        """It resolves when 0 is well inside the band, whose ends have Monte Carlo noise."""
        change, low, high = figures[self.measure]
        news = (
            f"trend integration is {figures['fmi_trend'].value:.2f}, after a change of "
            f"{change:+.2f} (90% band {low:+.2f} to {high:+.2f})"
        )
        if (burst := figures.get("p_burst")) and burst.value > 0.5:
            news += ", not counting a burst of volatility that is under way"
        if min(-low, high) > 0.1 * (high - low):
            return False, news
        return (low * high > 0 and abs(change) >= self.min_change) or None, news
