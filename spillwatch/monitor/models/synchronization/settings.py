"""The config's table ``[synchronization]``."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from spillwatch.monitor.config.model import UpdateSweeps
from spillwatch.monitor.models.periodic.settings import SampledPeriodic
from spillwatch.monitor.models.synchronization.rules import LeaderInCrisis

_MOST_WINDOWS = 4096  # of regimes, that the filter follows
_Option = TypeVar("_Option")
_Options = Annotated[
    list[_Option],
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
    Field(min_length=1),
]


class Synchronization(SampledPeriodic):
    """Çakmaklı, Paap and van Dijk (2011). Among several options, predictive likelihood chooses."""

    rules = (LeaderInCrisis,)
    question = "Which markets enter bull, bear and crisis regimes before the others?"
    headline = ("p_crisis", "p_leads", "p_lags", "reference")
    most_sweeps = 120_000  # they are cheap, and a chain can stay thousands of them in one mode
    reading = (
        "The probabilities that a market is in the crisis regime, and that it enters that regime "
        "before or after the reference."
    )
    fewest_markets, fewest_returns = 2, 60
    defining = ("reference", "regimes", "cycle", "covariance", "ar", "most_shift", "most_spread")
    market_keys = "markets", "reference"

    update_sweeps: UpdateSweeps = Field(default=2500, ge=1, description="a chain, in an update")
    reference: str = Field(default="", description="by default the market that begins first")
    regimes: _Options[Annotated[int, Field(ge=2, le=6)]] = Field(default=[3])
    cycle: _Options[Literal["perfect", "symmetric", "asymmetric", "independent"]] = Field(
        default=["asymmetric"], description='or "perfect", "symmetric", "independent"; or several'
    )
    covariance: _Options[Literal["own", "reference"]] = Field(
        default=["own"], description='whose regime sets a market\'s volatility: or "reference"'
    )
    ar: _Options[bool] = Field(default=[False])
    most_shift: int = Field(default=2, ge=1, le=6, description="the longest lead or lag")
    most_spread: int = Field(default=1, ge=1, le=12, description="between two regimes' leads")
    held_out: float = Field(
        default=0.5, ge=0.05, le=0.75, description="share of the periods that a choice is made on"
    )

    @property
    def has_a_choice(self) -> bool:
        """Whether it names several forms."""
        return any(len({*one}) > 1 for one in (self.regimes, self.cycle, self.covariance, self.ar))

    def named_markets(self) -> Iterable[tuple[str, str]]:
        """The reference too."""
        return [*super().named_markets(), *[("reference", self.reference)] * bool(self.reference)]

    @model_validator(mode="after")
    def _can_be_filtered(self) -> Self:
        shift, regimes = self.most_shift, max(self.regimes)
        reach = min(2 * shift, max(shift, self.most_spread)) + 1 + any(self.ar)
        shifted = {"symmetric", "asymmetric"} & set(self.cycle)
        if shifted and (regimes**reach > _MOST_WINDOWS or (2 * shift + 1) ** regimes > 200_000):
            raise ValueError("too many paths to follow; lower regimes, most_shift or most_spread")
        return self
