"""What every weekly or monthly model's table of the config has."""

from collections.abc import Collection, Iterable
from typing import Any, ClassVar

from pydantic import Field

from spillwatch.errors import InputError
from spillwatch.monitor.config.model import ModelSettings, Sampled, UpdateSweeps
from spillwatch.records import Frequency


class Periodic(ModelSettings):
    """A model's settings."""

    question: ClassVar[str]
    headline: ClassVar[tuple[str, ...]]  # the measures that a summary shows, the main one first
    reading: ClassVar[str]  # what those mean
    digits: ClassVar[int] = 2  # after the point
    whole: ClassVar[str] = "(all markets)"  # what the empty subject is
    fewest_markets: ClassVar[int]
    fewest_returns: ClassVar[int]  # that a market needs
    defining: ClassVar[tuple[str, ...]]  # the keys whose change calls for a cold fit

    frequency: Frequency = "monthly"
    markets: list[str] = Field(default=[], description="[] for all")

    def definition(self) -> dict[str, Any]:
        """What a stored posterior must share with these settings."""
        return self.model_dump(mode="json", include={"frequency", *self.defining})

    def named_markets(self) -> Iterable[tuple[str, str]]:
        """Each key that names a market, and that name."""
        return (("markets", market) for market in self.markets)

    def check_names(self, model: str, stored: Collection[str]) -> None:
        """A mistyped market would change the figures without a sign, and so is refused."""
        for key, market in self.named_markets():
            if market not in stored:
                raise InputError(f"{model}.{key} names {market!r}, which has no data")
        for key, name in self.own_names():
            if not name or name in stored:
                raise InputError(f"{model}.{key}: the name {name!r} is empty, or a market's")


class SampledPeriodic(Sampled, Periodic):
    """And how hard an update works."""

    particles: int = Field(default=64, ge=8, le=4096, description="each is a whole history")
    update_sweeps: UpdateSweeps = Field(default=600, ge=1, description="a chain, in an update")
