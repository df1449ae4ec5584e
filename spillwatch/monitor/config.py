"""``spillwatch.toml``: its keys, ``--set`` overrides, and the file that ``init`` writes."""

import difflib
import re
import tomllib
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomlkit
from pydantic import BaseModel, Field, ValidationError, model_validator

from spillwatch.alerts.events import Settings
from spillwatch.alerts.routing import Route
from spillwatch.alerts.rules import Rules
from spillwatch.errors import InputError
from spillwatch.ingest.options import Source
from spillwatch.ingest.text import decode, read_bytes
from spillwatch.monitor import presets
from spillwatch.monitor.books.settings import Book, Stress
from spillwatch.monitor.model_config import Contagion
from spillwatch.monitor.models.base import Model
from spillwatch.monitor.models.efficiency.settings import Efficiency
from spillwatch.monitor.models.integration.settings import Integration
from spillwatch.monitor.models.regional.settings import Regional
from spillwatch.monitor.models.synchronization.settings import Synchronization
from spillwatch.monitor.service_config import Cluster, Http, Kafka, Schedule
from spillwatch.records import DAILY_MODEL

_SECRET = {"url", "headers", "secret", "token", "client"}  # keys whose values no error repeats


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


_PLAIN_MARKET = Market()


class Config(Settings):
    """Everything that a workspace can set."""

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
    data: Data = Data()
    contagion: Contagion = Contagion()
    integration: Integration = Integration()
    efficiency: Efficiency = Efficiency()
    synchronization: Synchronization = Synchronization()
    regional: Regional = Regional()
    alerts: Rules = Rules()
    schedule: Schedule = Schedule()
    http: Http = Http()
    kafka: Kafka = Kafka()
    cluster: Cluster = Cluster()
    channels: dict[str, Route] = Field(default_factory=dict)
    books: dict[str, Book] = Field(default_factory=dict)
    stress: dict[str, Stress] = Field(default_factory=dict)
    markets: dict[str, Market] = Field(default_factory=dict)
    sources: dict[str, Source] = Field(default_factory=dict)

    def market(self, name: str) -> Market:
        """A market's settings, in whatever letter case the config names it."""
        return self._by_name.get(name.casefold(), _PLAIN_MARKET)

    @property
    def models(self) -> dict[str, Model]:
        """The weekly and monthly models, whether they are on or not."""
        return {name: settings for name, settings in self if isinstance(settings, Model)}

    @property
    def other_subjects(self) -> list[str]:
        """What an alert can be about, beside markets: books, groups and regions."""
        return [*self.books, *(name for one in self.models.values() for _, name in one.own_names())]

    def check_model(self, name: str) -> None:
        """Refuse a name that is no model's."""
        if name not in (names := [DAILY_MODEL, *self.models]):
            raise InputError(f"there is no model {name!r}; choose from {', '.join(names)}")

    @property
    def aliases(self) -> dict[str, list[str]]:
        """Each configured market, with its other names."""
        return {name: market.aliases for name, market in self.markets.items()}

    def for_worker(self) -> "Config":
        """Only what the models read, so that no secret leaves this machine."""
        return Config(seed=self.seed, threads=1, contagion=self.contagion)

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
    def _has_usable_channels(self) -> Self:
        for name, route in self.channels.items():
            if not re.fullmatch(r"[\w-]{1,50}", name):
                raise ValueError(f"channels: the name {name!r} should be letters, digits, - and _")
            if route.type == "kafka" and not self.kafka.brokers:
                raise ValueError(f"channels.{name}: needs kafka.brokers")
            if route.topic and route.topic == self.kafka.closes_topic:
                raise ValueError(f"channels.{name}.topic: is the topic of closes")
        return self


def load(path: Path, overrides: Sequence[str] = ()) -> Config:
    """The file's settings, with ``KEY=VALUE`` overrides on top."""
    try:
        settings = tomllib.loads(decode(str(path), read_bytes(path))[0])
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    validate(settings, str(path))
    return validate(_overridden(settings, overrides), "--set")


def validate(settings: dict[str, Any], source: str) -> Config:
    """Check nested settings; an error names ``source``, the key and the cause."""
    try:
        return Config.model_validate(settings)
    except ValidationError as error:
        problem = error.errors()[0]
    key, value = ".".join(map(str, problem["loc"])), problem["input"]
    if problem["type"] == "value_error":
        raise InputError(": ".join(filter(None, [source, key, str(problem["ctx"]["error"])])))
    if problem["type"] != "extra_forbidden":
        cause = "should be a table of keys" if problem["type"] == "model_type" else problem["msg"]
        # A table, or what stands in a table's place, may hold a secret too.
        table = problem["type"] in ("model_type", "dict_type") or isinstance(value, dict)
        given = "" if table or _SECRET & set(problem["loc"]) else f", not {value!r}"
        raise InputError(f"{source}: {key}: {cause.removeprefix('Input ')}{given}")
    while isinstance(value, dict) and value:
        name, value = next(iter(value.items()))
        key += f".{name}"
    keys, (top, *rest) = _keys(Config()), problem["loc"]
    entries: dict[str, type[BaseModel]] = {
        "markets": Market,
        "sources": Source,
        "channels": Route,
        "books": Book,
        "stress": Stress,
    }
    if top in entries:
        keys = [f"{top}.{rest[0]}.{name}" for name in entries[top].model_fields]
    near = difflib.get_close_matches(key.lower(), keys, n=1)
    hint = f"; did you mean {near[0]}?" if near else ""
    raise InputError(f"{source}: unknown config key {key}{hint}")


def new_file(overrides: Sequence[str], preset: str | None = None) -> str:
    """A config with the preset and overrides set, and each other key's default as a comment."""
    config = validate(_overridden(presets.settings(preset) if preset else {}, overrides), "--set")
    for name, market in config.markets.items():
        if market.exchange:
            from spillwatch.ingest.calendars import check_exchange

            check_exchange(market.exchange, f"--set: markets.{name}.exchange")
    lines = ["# Spillwatch workspace. A commented key shows its default; remove the # to set it."]
    return "\n".join(lines + _render(config, ())) + "\n"


def _render(section: BaseModel, path: tuple[str, ...]) -> list[str]:
    keys, tables = [], []
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if isinstance(value, BaseModel):
            tables += _render(value, (*path, name))
        elif isinstance(value, dict) and all(isinstance(own, BaseModel) for own in value.values()):
            for entry, own in value.items():
                tables += ["", f"[{tomlkit.key([*path, name, entry]).as_string()}]"]
                tables += [_line(*item) for item in own.model_dump(exclude_unset=True).items()]
        else:
            line = _line(name, value)
            line = line if name in section.model_fields_set else f"# {line}"
            keys.append(f"{line:<25} # {field.description}" if field.description else line)
    return (["", f"[{'.'.join(path)}]"] if path and keys else []) + keys + tables


def _line(name: str, value: object) -> str:
    if isinstance(value, dict):
        inline = tomlkit.inline_table()
        inline.update(value)
        value = inline
    return tomlkit.dumps({name: value}).strip()


def _keys(section: BaseModel) -> list[str]:
    keys = []
    for name in type(section).model_fields:
        value = getattr(section, name)
        inner = _keys(value) if isinstance(value, BaseModel) else []
        keys += [f"{name}.{key}" for key in inner] or [name]
    return keys


def _overridden(settings: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    for override in overrides:
        key, equals, text = override.partition("=")
        for value in (text, tomlkit.string(text).as_string()) if equals else ():
            try:  # a bare word is a string
                settings = _merged(settings, tomllib.loads(f"{key} = {value}"))
                break
            except tomllib.TOMLDecodeError:
                continue
        else:
            raise InputError(f"--set {key!r}: expected KEY=VALUE, such as contagion.chains=2")
    return settings


def _merged(base: Any, change: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(change, dict)):
        return change
    return base | {key: _merged(base.get(key), value) for key, value in change.items()}
