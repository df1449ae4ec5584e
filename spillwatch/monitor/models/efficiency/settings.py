"""The config's table ``[efficiency]``."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import Field

from spillwatch.monitor.models.efficiency.rules import Inefficiency
from spillwatch.monitor.models.periodic.settings import Periodic


class Efficiency(Periodic):
    """Ito, Noda and Wada (2014)."""

    rules = (Inefficiency,)
    question = "Have these markets become predictable from their own past?"
    headline = ("degree", "unit_root", "hansen_p")
    reading = (
        "The degree is 0 if returns cannot be predicted. Its band is what chance gives, so a value "
        "above the band is the warning. A small hansen_p says that the coefficients have changed."
    )
    fewest_markets, fewest_returns = 1, 37
    defining = ("groups", "lags", "most_lags", "smoothness", "bands", "coverage", "horizon")
    group_keys = ("groups",)

    lags: int = Field(default=0, ge=0, le=24, description="0 chooses them by Schwarz's criterion")
    most_lags: int = Field(default=6, ge=1, le=24, description="in that choice")
    smoothness: float = Field(
        default=1.0, ge=1e-4, le=1e6, description="1 is the paper's; more is stiffer"
    )
    bands: Literal["wild", "bootstrap", "monte_carlo"] = Field(
        default="wild", description='or the paper\'s "bootstrap" or "monte_carlo"'
    )
    coverage: float = Field(default=0.95, ge=0.5, le=0.999, description="of the bands")
    replications: int = Field(default=5000, ge=100, le=100_000)
    horizon: int = Field(default=3, ge=0, le=60, description="periods of impulse responses")
    groups: dict[str, Annotated[list[str], Field(min_length=1)]] = Field(default_factory=dict)

    def named_markets(self) -> Iterable[tuple[str, str]]:
        """The groups' members too."""
        yield from super().named_markets()
        yield from ((f"groups.{name}", one) for name, own in self.groups.items() for one in own)

    def own_names(self) -> Iterable[tuple[str, str]]:
        """The groups."""
        return (("groups", name) for name in self.groups)
