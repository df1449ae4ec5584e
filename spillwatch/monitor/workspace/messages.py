"""Addressing: the outbox's messages for a workspace's channels and Kafka streams."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from spillwatch.alerts import routing
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import Alert, Message, identifier, is_silenced
from spillwatch.storage.outbox import Standing


def to_channels(
    workspace: Workspace,
    day: date,
    alerts: Sequence[Alert],
    standing: Standing,
    replayed: bool = False,
) -> list[Message]:
    """One day's alerts: routed to those who want them, and all of them to the stream."""
    config, silences = workspace.config, standing.silences
    lasting = config.alerts.lasting(standing.firing)
    routed = routing.route(
        workspace.name, day, alerts, config.channels, standing.told, silences, replayed, lasting
    )
    flags = ({"replayed": replayed, "silenced": is_silenced(one, silences)} for one in alerts)
    items = [routing.as_item(alert) | own for alert, own in zip(alerts, flags, strict=True)]
    return routed + stream(workspace, "alerts", day, items)


def stream(
    workspace: Workspace, name: str, day: date, items: list[dict[str, Any]]
) -> list[Message]:
    """The message for one of Kafka's streams, if that is switched on."""
    channel = f"kafka.{name}"
    if not items or channel not in workspace.config.kafka.streams:
        return []
    return [Message(identifier(channel, *(item["id"] for item in items)), channel, day, items)]
