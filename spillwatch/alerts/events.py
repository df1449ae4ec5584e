"""What all rules share: their settings' form, and the rows that they write."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar, cast

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from spillwatch.errors import InputError
from spillwatch.records import Alert, Severity, identifier


def _published(level: float) -> float:
    if level not in (0.95, 0.975, 0.99):
        raise ValueError("should be 0.95, 0.975 or 0.99")
    return level


PANEL = ""  # the market of an alert that concerns them all
Share = Annotated[float, Field(ge=0, le=1)]
Level = Annotated[float, AfterValidator(_published)]


class Settings(BaseModel):
    """A table of the config."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )
    # The keys that name markets, as a text, a list or a table's keys; and tables of such groups.
    market_keys: ClassVar[tuple[str, ...]] = ("markets",)
    group_keys: ClassVar[tuple[str, ...]] = ()

    def renamed(self, rename: Callable[[str], str]) -> Self:
        """With each market under another name, in the tables inside this one too."""

        def named(value: Any) -> Any:
            if isinstance(value, dict):
                return {rename(name): own for name, own in value.items()}
            return rename(value) if isinstance(value, str) else [rename(name) for name in value]

        def inner(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: inner(own) for name, own in value.items()}
            return value.renamed(rename) if isinstance(value, Settings) else value

        changes: dict[str, Any] = {}
        for key in type(self).model_fields:
            value = getattr(self, key)
            new = named(value) if key in self.market_keys else inner(value)
            if key in self.group_keys:
                new = {group: named(members) for group, members in value.items()}
            changes |= {key: new} if new != value else {}
        return self.model_copy(update=changes)


class Rule(Settings):
    """A rule's table."""

    name: ClassVar[str]  # of the table, and in the rule's rows
    lasting: ClassVar[bool] = False  # it gets one firing row when it begins, and not one a day

    enabled: bool = True


_Rule = TypeVar("_Rule", bound=Rule)


class Rules(Settings):
    """The config's ``[alerts]``, which gains a table for each rule that is registered."""

    replay_after: int = Field(
        default=4, ge=0, description="days behind the newest data; older alerts page nobody"
    )

    def __getitem__(self, kind: type[_Rule]) -> _Rule:
        return cast(_Rule, getattr(self, kind.name))

    @property
    def by_name(self) -> dict[str, Rule]:
        """Every rule."""
        return {name: rule for name, rule in self if isinstance(rule, Rule)}

    def lasting(self, firing: Iterable[Alert]) -> list[Alert]:
        """Those that get no further row while they stand."""
        return [one for one in firing if getattr(self.by_name.get(one.rule), "lasting", False)]

    def check_name(self, name: str, key: str) -> None:
        """Refuse a name that is no rule's."""
        if name not in (names := self.by_name):
            raise InputError(f"{key}: there is no rule {name!r}; choose from {', '.join(names)}")


def for_market(common: _Rule, exceptions: Mapping[str, _Rule], market: str) -> _Rule:
    """The common settings, under the keys that the market's own table names."""
    own = exceptions.get(market)
    return common.model_copy(update=own.model_dump(exclude_unset=True)) if own else common


class Events:
    """One rule's new rows for a day. An alert that is neither fired nor resolved stands."""

    def __init__(self, rule: Rule, day: date, firing: Iterable[Alert]) -> None:
        self._rule, self._day = rule.name, day
        self.standing = {alert.market: alert for alert in firing if alert.rule == rule.name}
        self.rows: list[Alert] = []

    def fire(self, market: str, severity: Severity, value: float, news: str) -> None:
        """Add a firing row, also if the alert stands: a second bad day is news too."""
        self._add(market, severity, "firing", value, news)

    def begin(self, market: str, severity: Severity, value: float, news: str) -> None:
        """Add a firing row for a lasting condition, unless it is known."""
        if market not in self.standing:
            self.fire(market, severity, value, news)

    def resolve(self, market: str, value: float | None, reason: str) -> None:
        """Add a resolved row if the alert stands. Without a value it keeps its last."""
        if earlier := self.standing.get(market):
            name = self._rule.replace("_", " ").replace("var ", "VaR ")
            news = f"the {name} alert of {earlier.date} is resolved; {reason}."
            value = earlier.value if value is None else value
            self._add(market, earlier.severity, "resolved", value, news)

    def switch_off(self, market: str) -> None:
        """Resolve, because the config says so."""
        self.resolve(market, None, "the rule is switched off")

    def keep_to(self, markets: Iterable[str]) -> list[Alert]:
        """Resolve the alerts of all other markets, and return the day's rows."""
        for market in sorted(self.standing.keys() - {*markets, PANEL}):
            self.resolve(market, None, "it is no longer monitored")
        return self.rows

    def _add(
        self,
        market: str,
        severity: Severity,
        state: Literal["firing", "resolved"],
        value: float,
        news: str,
    ) -> None:
        key = identifier(self._rule, self._day, market, state)
        message = f"{market or 'The panel'} on {self._day}: {news}"
        self.rows.append(
            Alert(key, self._day, self._rule, market, severity, state, float(value), message)
        )
