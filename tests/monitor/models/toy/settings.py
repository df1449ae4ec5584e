from pydantic import Field

from spillwatch.monitor.models.periodic.settings import Periodic

from .rules import Restless


class Toy(Periodic):
    rules = (Restless,)
    question = "How widely have returns been spread?"
    headline = ("spread",)
    reading = "The standard deviation of the last returns, in percent."
    fewest_markets, fewest_returns, defining = 1, 10, ("window",)

    window: int = Field(default=8, ge=2, description="periods")
