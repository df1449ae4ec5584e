"""The regional model's alert rule."""

from spillwatch.alerts.measures import Figures, RegimeRule


class VolatileFactor(RegimeRule):
    """The world's or a region's factor is in its most volatile regime."""

    name, measure = "volatile_factor", "p_volatile"

    def judge(self, subject: str, figures: Figures) -> tuple[bool | None, str]:
        """The world's factor is the panel's."""
        chance, whose = figures[self.measure].value, "region's" if subject else "world"
        news = f"the {whose} factor is in its most volatile regime with probability {chance:.0%}"
        return self._holds(chance), news
