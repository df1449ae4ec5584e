from spillwatch.alerts.measures import MeasureRule


class Restless(MeasureRule):
    name, measure = "restless", "spread"
    above: float = 10.0

    def judge(self, subject, figures):
        spread = figures[self.measure].value
        return spread > self.above, f"its spread is {spread:.1f}%"
