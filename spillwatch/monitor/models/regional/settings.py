"""The config's table ``[regional]``."""

from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from spillwatch.monitor.config.model import UpdateSweeps
from spillwatch.monitor.models.periodic.settings import SampledPeriodic
from spillwatch.monitor.models.regional.rules import VolatileFactor
from spillwatch.records import Frequency

_Orders = Annotated[list[Literal[1, 2]], Field(min_length=2, max_length=2)]


class Regional(SampledPeriodic):
    """Tsiaplias (2007)."""

    rules = (VolatileFactor,)
    question = "Is today's risk global, regional or local?"
    headline = ("p_volatile", "share_world", "share_region", "share_country")
    reading = (
        "p_volatile is the probability that a factor is in its most volatile regime. The shares "
        "are of each market's variance, with 90% credible bands."
    )
    whole = "(world)"
    fewest_markets, fewest_returns = 3, 100
    defining = (
        *("regions", "anchor", "world_regimes", "region_regimes"),
        *("order", "lagged", "garch", "garch_by_market", "factor_draw"),
    )
    market_keys, group_keys = ("markets", "anchor", "garch_by_market"), ("regions",)

    frequency: Frequency = "weekly"
    update_sweeps: UpdateSweeps = Field(default=200, ge=1, description="a chain, in an update")
    anchor: str = Field(default="", description="its world loading is 1; by default in no region")
    world_regimes: int = Field(default=3, ge=2, le=6)
    region_regimes: int = Field(default=2, ge=2, le=3)
    order: int = Field(default=3, ge=1, le=3, description="of the factors' autoregressions")
    lagged: bool = Field(default=True, description="loadings on the last period's factors")
    garch: _Orders = Field(default=[1, 1], description="P and Q")
    factor_draw: Literal["exact", "h1", "h2"] = "exact"
    drivers: list[str] = Field(
        default=[], max_length=8, description="stored indicators, for the factors' means"
    )
    driver_lag: int = Field(default=0, ge=0, le=365, description="days until a value is known")
    garch_by_market: dict[str, _Orders] = Field(default_factory=dict)
    regions: dict[str, list[str]] = Field(default_factory=dict, max_length=8)

    def definition(self) -> dict[str, Any]:
        """The drivers too, if there are any."""
        own = self.model_dump(include={"drivers", "driver_lag"}) if self.drivers else {}
        return super().definition() | own

    def named_markets(self) -> Iterable[tuple[str, str]]:
        """The regions' members, the anchor, and those with their own GARCH too."""
        yield from super().named_markets()
        yield from ((f"regions.{name}", one) for name, own in self.regions.items() for one in own)
        yield from (("garch_by_market", market) for market in self.garch_by_market)
        yield from [("anchor", self.anchor)] * bool(self.anchor)

    def own_names(self) -> Iterable[tuple[str, str]]:
        """The regions."""
        return (("regions", name) for name in self.regions)

    @model_validator(mode="after")
    def _has_each_market_once(self) -> Self:
        counts = Counter(market for members in self.regions.values() for market in members)
        for market in (market for market, count in counts.items() if count > 1):
            raise ValueError(f"regions: {market!r} is listed twice")
        if len({name.casefold() for name in self.drivers}) < len(self.drivers):
            raise ValueError("drivers: one is listed twice")
        if self.driver_lag and not self.drivers:
            raise ValueError("driver_lag needs drivers")
        return self
