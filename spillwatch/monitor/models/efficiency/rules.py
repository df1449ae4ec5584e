"""The efficiency model's alert rule."""

from spillwatch.alerts.measures import Figures, MeasureRule


class Inefficiency(MeasureRule):
    """The degree lies above its band under efficiency."""

    name, measure = "inefficiency", "degree"

    def judge(self, subject: str, figures: Figures) -> tuple[bool | None, str]:
        """A degree below the band shows no predictability, and is no cause for an alert."""
        degree, _, high = figures[self.measure]
        look = "look predictable" if degree > high else "do not look predictable"
        return degree > high, (
            f"returns {look}: the degree of inefficiency is {degree:.2f}, and chance gives up to "
            f"{high:.2f}"
        )
