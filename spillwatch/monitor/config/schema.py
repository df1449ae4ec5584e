"""All the keys. The models' tables, and those of their rules, come from the registry."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, create_model, model_validator

from spillwatch.alerts.assurance import ReplacedFigure, UncheckedLimit
from spillwatch.alerts.books import BookData, BookLimit
from spillwatch.alerts.events import Rules, Settings
from spillwatch.alerts.routing import Route
from spillwatch.errors import InputError
from spillwatch.ingest.options import Source
from spillwatch.monitor import registry
from spillwatch.monitor.config.books import Book, Stress
from spillwatch.monitor.config.holidays import Holidays
from spillwatch.monitor.config.model import ModelSettings
from spillwatch.monitor.config.service import Cluster, Http, Kafka, Network, Schedule
from spillwatch.monitor.config.systemic import Systemic
from spillwatch.records import LONGEST_HORIZON

_Own = TypeVar("_Own", bound=ModelSettings)


class Data(Settings):
    """How stored values become returns."""

    currency: str = Field(
        default="", pattern="^([A-Z]{3})?$", description='such as "USD"; needs the ECB\'s rates'
    )
    excess_over: str = Field(default="", description='a stored bill rate, such as "DTB3"')
    stale_after: int = Field(
        default=3, ge=0, description="unchanged closes in a row that count as missing; 0 for never"
    )
    returns_after_gap: Literal["span", "one_day"] = Field(
        default="span", description="what a return that is given after a gap covers"
    )


class Market(Settings):
    """What is known of one market."""

    exchange: str | None = None
    currency: str | None = Field(default=None, pattern="^[A-Z]{3}$")
    aliases: list[Annotated[str, Field(pattern=r"[^\W_]")]] = Field(default_factory=list)
    enabled: bool = True


def checked_horizons(days: Iterable[int]) -> list[int]:
    """Each once, the shortest first."""
    for one in (found := sorted(set(days))):
        if not 1 <= one <= LONGEST_HORIZON:
            raise InputError(
                f"a horizon of {one} days is outside the limit of 1 to {LONGEST_HORIZON}"
            )
    return found


class _General(Settings):
    name: str = Field(default="", description="of the panel, in messages; by default the folder's")
    seed: int = Field(
        default=0, ge=0, description="same data, config and seed give the same numbers"
    )
    threads: int = Field(default=0, ge=0, description="0 for one a core; changes no number")
    lock_timeout: float = Field(
        default=300.0, ge=0, description="seconds to wait for another process"
    )
    log_format: Literal["auto", "text", "json"] = Field(
        default="auto", description="auto is JSON for serve, off a terminal"
    )
    horizons: Annotated[list[int], AfterValidator(checked_horizons)] = Field(
        default=[1, 10],
        description=f"days of VaR and ES in the table horizons, up to {LONGEST_HORIZON}",
    )
    data: Data = Data()
    systemic: Systemic = Systemic()


def _with_tables(name: str, base: type[Settings], tables: dict[str, Any]) -> Any:
    fields: dict[str, Any] = {key: (kind, kind()) for key, kind in tables.items()}
    return create_model(name, __base__=base, __module__=__name__, **fields)


# The keys that say where things come from and go to. No figure depends on them, they may hold
# secrets, and a running service is built on them.
WIRING = (
    *("name", "lock_timeout", "log_format", "schedule"),
    *("network", "http", "kafka", "channels", "sources"),
)
DAILY_RULES = BookLimit, BookData, UncheckedLimit, ReplacedFigure  # beside the daily model's own
_PLAIN_MARKET = Market()
_MODELS = {name: getattr(registry.part(name, "settings"), name.title()) for name in registry.MODELS}
_RULES = [*(rule for model in _MODELS.values() for rule in model.rules), *DAILY_RULES]
if TYPE_CHECKING:
    Alerts = Rules
    _WithModels = _General
else:
    Alerts = _with_tables("Alerts", Rules, {rule.name: rule for rule in _RULES})
    _WithModels = _with_tables("_WithModels", _General, _MODELS)


class Config(_WithModels):
    """Everything that a workspace can set."""

    alerts: Alerts = Alerts()
    schedule: Schedule = Schedule()
    network: Network = Network()
    http: Http = Http()
    kafka: Kafka = Kafka()
    cluster: Cluster = Cluster()
    channels: dict[str, Route] = Field(default_factory=dict)
    books: dict[str, Book] = Field(default_factory=dict)
    stress: dict[str, Stress] = Field(default_factory=dict)
    markets: dict[str, Market] = Field(default_factory=dict)
    calendars: dict[str, Holidays] = Field(default_factory=dict)
    sources: dict[str, Source] = Field(default_factory=dict)

    def market(self, name: str) -> Market:
        """A market's settings, in whatever letter case the config names it."""
        return self._by_name.get(name.casefold(), _PLAIN_MARKET)

    @property
    def models(self) -> dict[str, ModelSettings]:
        """All of them, whether they are on or not."""
        return {name: getattr(self, name) for name in _MODELS}

    def __getitem__(self, kind: type[_Own]) -> _Own:
        return next(one for one in self.models.values() if isinstance(one, kind))

    def with_keys(self, model: str, **keys: object) -> Self:
        """The same, but for these keys of one model."""
        return self.model_copy(update={model: self.models[model].model_copy(update=keys)})

    @property
    def other_subjects(self) -> list[str]:
        """What an alert can be about, beside markets: books, groups and regions."""
        groups = (one for name, book in self.books.items() for one in book.subjects(name).values())
        others = (name for one in self.models.values() for _, name in one.own_names())
        return [*self.books, *groups, *others]

    def check_model(self, name: str) -> None:
        """Refuse a name that is no model's."""
        if name not in _MODELS:
            raise InputError(f"there is no model {name!r}; choose from {', '.join(_MODELS)}")

    @property
    def aliases(self) -> dict[str, list[str]]:
        """Each configured market, with its other names."""
        return {name: market.aliases for name, market in self.markets.items()}

    def after_renames(self, former: Mapping[str, str]) -> Self:
        """With today's name for each ``former`` one, and that as an alias."""
        if not former:
            return self
        names = {name.casefold(): market for name, market in former.items()}
        config = self.renamed(lambda name: names.get(name.casefold(), name))
        markets = dict(config.markets)
        for name, market in former.items():
            key = next((one for one in markets if one.casefold() == market.casefold()), market)
            own = markets.pop(key, _PLAIN_MARKET)
            markets[market] = own.model_copy(update={"aliases": sorted({*own.aliases, name})})
        config = config.model_copy(update={"markets": markets})
        vars(config).pop("_by_name", None)
        return config

    def on_record(self) -> dict[str, Any]:
        """The keys that figures and alerts depend on, defaults too, but for the positions."""
        apart: dict[str, Any] = dict.fromkeys((*WIRING, "threads", "cluster"), True)
        apart["books"] = {"__all__": {"positions"}}
        found = self.model_dump(mode="json", exclude=apart, warnings=False)
        return found | {"schedule": {"days": self.schedule.days}}

    def for_worker(self) -> "Config":
        """Only what the models read, so that no secret leaves this machine."""
        return Config().model_copy(update={"seed": self.seed, "threads": 1, **self.models})

    def unknown_markets(self, known: Collection[str]) -> Iterator[tuple[str, str]]:
        """Each key of an alert, channel or stress that names another market, and that name."""
        for rule, own in self.alerts:
            others = getattr(own, "markets", {}).keys() - known
            yield from ((f"alerts.{rule}.markets", market) for market in sorted(others))
        folded = {name.casefold() for name in (*known, *self.other_subjects)}
        lists = {f"channels.{name}.markets": one.markets for name, one in self.channels.items()}
        lists |= {
            f"stress.{n}.high": one.high for n, one in self.stress.items() if one.high != "all"
        }
        for key, names in lists.items():
            yield from ((key, name) for name in names if name.casefold() not in folded)

    @cached_property
    def _by_name(self) -> dict[str, Market]:
        return {name.casefold(): market for name, market in self.markets.items()}

    @model_validator(mode="after")
    def _has_each_name_once(self) -> Self:
        owners: dict[str, str] = {}
        for market, own in self.markets.items():
            for name in market, *own.aliases:
                if (owner := owners.setdefault(name.casefold(), market)) != market:
                    raise ValueError(f"markets: {name!r} names both {owner} and {market}")
        if "" in self.books:
            raise ValueError("books: a book needs a name")
        return self

    @model_validator(mode="after")
    def _amends_only_its_exchanges(self) -> Self:
        named = sorted({market.exchange for market in self.markets.values() if market.exchange})
        for exchange in sorted(self.calendars.keys() - named):
            others = f"; those named are {', '.join(named)}" * bool(named)
            raise ValueError(f"calendars.{exchange}: no market names that exchange{others}")
        return self

    @model_validator(mode="after")
    def _has_usable_channels(self) -> Self:
        for name, route in self.channels.items():
            if not re.fullmatch(r"[\w-]{1,50}", name):
                raise ValueError(f"channels: the name {name!r} should be letters, digits, - and _")
            for index, rule in enumerate(route.rules):
                self.alerts.check_name(rule, f"channels.{name}.rules.{index}")
            if route.type == "kafka" and not self.kafka.brokers:
                raise ValueError(f"channels.{name}: needs kafka.brokers")
            if route.topic and route.topic == self.kafka.closes_topic:
                raise ValueError(f"channels.{name}.topic: is the topic of closes")
        return self
