"""What every weekly or monthly model's table of the config has."""

from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import Field

from spillwatch.alerts.events import Settings
from spillwatch.errors import InputError
from spillwatch.monitor.health import convergence_problem
from spillwatch.monitor.model_config import MOST_SWEEPS, Sweeps, Switch
from spillwatch.records import Frequency

if TYPE_CHECKING:
    import pandas as pd


class Model(Settings):
    """A model's settings."""

    question: ClassVar[str]
    headline: ClassVar[tuple[str, ...]]  # the measures that a summary shows, the main one first
    reading: ClassVar[str]  # what those mean
    whole: ClassVar[str] = "(all markets)"  # what the empty subject is
    fewest_markets: ClassVar[int]
    fewest_returns: ClassVar[int]  # that a market needs
    defining: ClassVar[tuple[str, ...]]  # the keys whose change calls for a cold fit

    enabled: Switch = Field(default="auto", description="auto is on, once it has been fitted")
    frequency: Frequency = "monthly"
    markets: list[str] = Field(default=[], description="[] for all")

    def definition(self) -> dict[str, Any]:
        """What a stored posterior must share with these settings."""
        return self.model_dump(mode="json", include={"frequency", *self.defining})

    def problem(self, parameters: "pd.DataFrame") -> str | None:
        """What is wrong with the chains behind its parameters, if it has any."""
        return None

    def named_markets(self) -> Iterable[tuple[str, str]]:
        """Each key that names a market, and that name."""
        return (("markets", market) for market in self.markets)

    def own_names(self) -> Iterable[tuple[str, str]]:
        """Each key that names a subject other than a market, and that name."""
        return ()

    def check_names(self, model: str, stored: Collection[str]) -> None:
        """A mistyped market would change the figures without a sign, and so is refused."""
        for key, market in self.named_markets():
            if market not in stored:
                raise InputError(f"{model}.{key} names {market!r}, which has no data")
        for key, name in self.own_names():
            if not name or name in stored:
                raise InputError(f"{model}.{key}: the name {name!r} is empty, or a market's")


class Sampled(Model):
    """And how hard its sampler works."""

    most_sweeps: ClassVar[int] = MOST_SWEEPS

    chains: int = Field(default=4, ge=1, le=256, description="chains in a cold fit")
    burn: int = Field(default=1000, ge=0, description="sweeps a chain that a cold fit discards")
    draws: Sweeps = Field(
        default="auto", description="sweeps a chain after those; auto is until they converge"
    )
    time_budget: float = Field(default=600.0, gt=0, description="seconds for a fit with auto draws")
    particles: int = Field(default=64, ge=8, le=4096, description="each is a whole history")
    update_sweeps: int = Field(default=600, ge=1, description="a chain, in an update")

    def problem(self, parameters: "pd.DataFrame") -> str | None:
        """See `Model`."""
        return convergence_problem(parameters)
