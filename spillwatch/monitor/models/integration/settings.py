"""The config's table ``[integration]``."""

import calendar
import re
from collections.abc import Iterable
from datetime import date
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from spillwatch.alerts.events import Settings
from spillwatch.monitor.config.model import Normal, Positive
from spillwatch.monitor.models.integration.rules import IntegrationChange
from spillwatch.monitor.models.periodic.settings import SampledPeriodic

_BELIEF = "belief, and strength as a share of the periods"


def spans(text: str) -> list[tuple[date, date]]:
    """The first and last days of such as "1973-01..2020-01, 2024-06-15.."; "" is all time."""

    def day(part: str, last: bool) -> date:
        if not re.fullmatch(r"\d{4}-\d\d", part):
            return date.fromisoformat(part) if part else date.max if last else date.min
        year, month = map(int, part.split("-"))
        return date(year, month, calendar.monthrange(year, month)[1] if last else 1)

    try:
        ends = (part.split("..") for part in (text or "..").split(","))
        found = [(day(first.strip(), False), day(last.strip(), True)) for first, last in ends]
    except ValueError:
        raise ValueError(f'{text!r} should be a span such as "1999-01..2010-03"') from None
    if any(first > last for first, last in found):
        raise ValueError(f"{text!r} ends before it begins")
    return found


def _for_all_time(members: object) -> object:
    listed = isinstance(members, list) and all(isinstance(one, str) for one in members)
    return dict.fromkeys(members, "") if isinstance(members, list) and listed else members


_Span = Annotated[str, AfterValidator(lambda text: spans(text) and text)]
_Group = Annotated[dict[str, _Span], BeforeValidator(_for_all_time), Field(min_length=1)]


class Priors(Settings):
    """The defaults are the paper's Table 1, for monthly returns in percent."""

    ar: Normal = Field(default=[0.0, 0.0625], description="normal: mean, variance")
    persistence: Normal = Field(
        default=[0.8, 0.25], description="the same, in units of the shocks' variance"
    )
    sigma: Positive = Field(default=[3.0, 0.01], description=_BELIEF)
    sigma_factor: Positive = Field(default=[1.0, 0.01])
    sigma_trend: Positive = Field(default=[0.01, 0.1])
    sigma_transitory: Positive = Field(default=[0.05, 0.1])
    sigma_loading: Positive = Field(default=[0.01, 0.1])


class Integration(SampledPeriodic):
    """Everaert and Pozzi (2016)."""

    rules = (IntegrationChange,)
    question = "Is diversification between these markets fading, or is this only a volatile spell?"
    headline = ("fmi_trend", "fmi", "fmi_trend_change")
    reading = (
        "fmi is the share of a market's variance that is common, and fmi_trend the same without "
        "passing volatility. The change is over the horizon. The bands are 90% credible."
    )
    fewest_markets, fewest_returns, defining = 3, 36, ("priors",)
    group_keys = ("groups",)

    horizon: int = Field(default=60, ge=1, description="periods over which a change is taken")
    longest_burst: int = Field(
        default=24, ge=0, le=26, description="periods; 0 gives the paper's model, which has none"
    )
    groups: dict[str, _Group] = Field(default_factory=dict)
    periods: dict[str, _Span] = Field(default_factory=dict)
    differences: list[Annotated[list[str], Field(min_length=2, max_length=2)]] = Field(
        default=[], description='of two groups or two periods, such as [["core", "rest"]]'
    )
    priors: Priors = Priors()

    def definition(self) -> dict[str, Any]:
        """A posterior of 0.1.0 has no bursts yet, and its chains go on to find the usual ones."""
        own = self.model_dump(include={"longest_burst"}, exclude_defaults=True)
        return super().definition() | own

    def named_markets(self) -> Iterable[tuple[str, str]]:
        """The groups' members too."""
        yield from super().named_markets()
        yield from ((f"groups.{name}", one) for name, own in self.groups.items() for one in own)

    def own_names(self) -> Iterable[tuple[str, str]]:
        """The groups, and their differences."""
        yield from (("groups", name) for name in self.groups)
        yield from (("differences", " - ".join(pair)) for pair in self.differences)

    @model_validator(mode="after")
    def _compares_like_with_like(self) -> Self:
        if self.longest_burst == 1:
            raise ValueError("longest_burst should be 0, or 2 or more")
        if "" in self.periods or self.periods.keys() & self.groups.keys():
            raise ValueError("periods: each needs a name, and not a group's")
        for pair in self.differences:
            if not any(set(pair) <= names.keys() for names in (self.groups, self.periods)):
                raise ValueError(f"differences: {pair} should be two groups or two periods")
        return self
