"""The config's tables for running unattended: the schedule, the network, Kafka, HTTP and Dask."""

import re
from datetime import time
from typing import Annotated, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from spillwatch.alerts.events import Settings
from spillwatch.alerts.routing import TOPIC

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_WORKDAYS: list[Weekday] = ["mon", "tue", "wed", "thu", "fri"]
_WEEKEND: list[Weekday] = ["sat"]


def _time_of_day(value: object) -> str:
    try:
        moment = value if isinstance(value, time) else time.fromisoformat(str(value).zfill(5))
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo or ":" not in str(value):
        raise ValueError(f'should be a time such as "18:30", not {value!r}')
    return moment.isoformat("seconds" if moment.second else "minutes")


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'should be a zone such as "Europe/London", not {name!r}') from None
    return name


def _addresses(value: object) -> object:
    found = re.findall(r"[^,\s]+", value) if isinstance(value, str) else value
    for address in found if isinstance(found, list) else ():
        match = re.fullmatch(r"(?:[\w.-]+|\[[\da-fA-F:]+\]):(\d{1,5})", str(address))
        if not (match and 0 < int(match[1]) < 65536):
            raise ValueError('each should be a host and a port, such as "kafka:9092"')
    return found


_Time = Annotated[str, BeforeValidator(_time_of_day)]
_Topic = Annotated[str, Field(pattern=f"^$|{TOPIC}")]


class Schedule(Settings):
    """When a day is due."""

    timezone: Annotated[str, AfterValidator(_zone)] = Field(
        default="UTC", description="of the times below"
    )
    at: _Time = Field(default="21:30", description="the closes are final; collect the sources")
    cutoff: _Time = Field(default="23:30", description="go on without late markets")
    days: list[Weekday] = Field(default=_WORKDAYS, description="without an exchange")
    poll: float = Field(default=120.0, gt=0, le=86400, description="seconds between collections")
    settle: float = Field(
        default=30.0, ge=0, le=86400, description="seconds of quiet before going on without"
    )
    refit_days: list[Weekday] = Field(default=_WEEKEND, description="[] for no scheduled refit")
    refit_at: _Time = "06:00"
    refit_when_unhealthy: bool = True

    @property
    def weekdays(self) -> list[int]:
        """``days`` as numbers, from 0 for Monday."""
        return [get_args(Weekday).index(name) for name in self.days]


class Network(Settings):
    """For a company's own certificate authority and proxy."""

    ca_file: str = Field(
        default="", pattern=r"^[^\x00]*$", description="a PEM file, trusted beside the system's"
    )
    proxy: str = Field(default="", description='such as "http://proxy:3128"; or else HTTPS_PROXY')
    no_proxy: list[str] = Field(default=[], description="hosts and domains that go without it")


class Kafka(Settings):
    """An empty topic switches that stream off."""

    brokers: Annotated[list[str], BeforeValidator(_addresses)] = Field(
        default=[], description='such as ["kafka:9092"]; [] for no Kafka'
    )
    closes_topic: _Topic = "spillwatch.closes"
    dead_letters_topic: _Topic = "spillwatch.dead-letters"
    signals_topic: _Topic = "spillwatch.signals"
    forecasts_topic: _Topic = "spillwatch.forecasts"
    alerts_topic: _Topic = "spillwatch.alerts"
    new_markets: Literal["accept", "refuse", "ignore"] = Field(
        default="accept", description='or "refuse" or "ignore" those neither stored nor configured'
    )
    group: str = Field(default="spillwatch", pattern=TOPIC, description="gets the offsets")
    timeout: float = Field(
        default=10.0, gt=0, le=300, description="seconds until a broker is silent"
    )
    client: dict[str, object] = Field(default_factory=dict)  # kafka-python's own settings

    @property
    def reads(self) -> bool:
        """Whether closes come from Kafka."""
        return bool(self.brokers and self.closes_topic)

    @property
    def streams(self) -> dict[str, str]:
        """The topics that are written, by the name of their channel in the outbox."""
        names = ("signals", "forecasts", "alerts", *["dead_letters"] * self.reads)
        topics = {f"kafka.{name}": getattr(self, f"{name}_topic") for name in names}
        return {name: topic for name, topic in topics.items() if topic and self.brokers}

    @model_validator(mode="after")
    def _reads_nothing_that_it_writes(self) -> Self:
        if self.closes_topic in self.streams.values():
            raise ValueError("closes_topic is also one of the topics that are written")
        return self


class Http(Settings):
    """Where ``serve`` listens."""

    host: str = Field(default="127.0.0.1", min_length=1, description="any other needs a token")
    port: int = Field(default=9787, ge=0, le=65535, description="0 for any free one")
    token: str = Field(default="", description='such as "${SPILLWATCH_TOKEN}"')
    allow_unauthenticated: bool = Field(default=False, description="do without that token")


class Cluster(Settings):
    """A Dask cluster that does the sampling."""

    address: str = Field(default="", description='of its scheduler, such as "tcp://dask:8786"')
    timeout: float = Field(
        default=15.0, gt=0, le=86400, description="seconds to wait for it, or for a worker"
    )

    @field_validator("address")
    @classmethod
    def _is_an_address(cls, address: str) -> str:
        found = re.fullmatch(r"((tcp|tls)://)?([\w.-]+|\[[\da-fA-F:]+\]):(\d{1,5})", address, re.A)
        if address and not (found and 0 < int(found[4]) < 65536):
            raise ValueError("should be tcp://HOST:PORT or tls://HOST:PORT")
        return address
