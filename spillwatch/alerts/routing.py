"""Which alerts go to which channel."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from datetime import date
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from spillwatch.alerts.events import PANEL, Settings
from spillwatch.records import OF_BOOK, Alert, Message, Severity, Silence, identifier, is_silenced

TOPIC = r"^[A-Za-z0-9._-]{1,249}$"
_KEYS = {
    "webhook": ("url", "secret", "headers"),
    "alertmanager": ("url", "headers"),
    "apprise": ("url",),
    "kafka": ("topic",),
}


class Route(Settings):
    """A table under ``[channels]``: where alerts go, and which."""

    type: Literal["webhook", "alertmanager", "apprise", "kafka"]
    url: str = ""
    secret: str = ""
    headers: dict[str, str] = Field(default_factory=dict)
    topic: str = Field(default="", pattern=TOPIC)
    timeout: float = Field(default=10.0, gt=0, le=600)  # seconds for one try

    markets: list[str] = Field(default_factory=list)  # empty for all
    rules: list[str] = Field(default_factory=list)
    severity: Severity = "warning"  # the least that is sent
    resolved: bool = True

    @model_validator(mode="after")
    def _has_its_types_keys(self) -> Self:
        needed, *optional = _KEYS[self.type]
        if not getattr(self, needed):
            raise ValueError(f"the type {self.type} needs a {needed}")
        for key in "url", "secret", "headers", "topic":
            if getattr(self, key) and key not in (needed, *optional):
                raise ValueError(f"the type {self.type} takes no {key}")
        return self

    def wants(self, alert: Alert) -> bool:
        """An alert about the whole panel concerns every market."""
        markets = {market.casefold() for market in self.markets}
        names = {alert.market.casefold(), alert.market.partition(OF_BOOK)[0].casefold()}
        return (
            (not markets or bool(names & (markets | {PANEL})))
            and (not self.rules or alert.rule in self.rules)
            and self.severity in ("warning", alert.severity)
        )


def as_item(alert: Alert) -> dict[str, Any]:
    """An alert as JSON."""
    return asdict(alert) | {"date": alert.date.isoformat(), "message": alert.text}


def message(panel: str, channel: str, day: date, alerts: Sequence[Alert]) -> Message:
    """One day's alerts for one channel, the gravest first."""
    ranked = sorted(alerts, key=lambda alert: (alert.state, alert.severity))
    key = identifier(panel, channel, day, *sorted(alert.id for alert in alerts))
    return Message(key, channel, day, [as_item(alert) for alert in ranked])


def route(
    panel: str,
    day: date,
    alerts: Sequence[Alert],
    routes: Mapping[str, Route],
    told: Collection[tuple[str, str, str]],
    silences: Sequence[Silence],
    replayed: bool,
    lasting: Sequence[Alert] = (),
) -> list[Message]:
    """At most one message a channel. ``told`` has channel, rule and market of each open page.

    A channel hears of an alert's end just if it heard of its start, whatever has changed since.
    Each of the ``lasting`` alerts stands on one firing row. If that was held back, it is sent now.
    """
    renewed = {(alert.rule, alert.market) for alert in alerts}
    lasting = [alert for alert in lasting if (alert.rule, alert.market) not in renewed]

    def goes(alert: Alert, channel: str, own: Route) -> bool:
        if alert.state == "resolved":
            return own.resolved and (channel, alert.rule, alert.market) in told
        return not replayed and not is_silenced(alert, silences, day) and own.wants(alert)

    return [
        message(panel, channel, day, chosen)
        for channel, own in routes.items()
        for untold in [[a for a in lasting if (channel, a.rule, a.market) not in told]]
        if (chosen := [alert for alert in (*alerts, *untold) if goes(alert, channel, own)])
    ]
