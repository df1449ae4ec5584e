"""Addressing: the outbox's messages for a workspace's channels and Kafka streams."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from spillwatch.alerts import routing
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import Alert, Message, identifier
from spillwatch.storage.outbox import Standing


def to_channels(
    workspace: Workspace,
    day: date,
    alerts: Sequence[Alert],
    standing: Standing,
    replayed: bool = False,
) -> list[Message]:
    """One day's alerts: routed to those who want them, and all of them to the stream."""
    routes, items = workspace.config.channels, []
    for alert in alerts:
        silenced = any(silence.covers(alert, alert.date) for silence in standing.silences)
        items.append(routing.as_item(alert) | {"replayed": replayed, "silenced": silenced})
    return [
        *routing.route(
            workspace.name,
            day,
            alerts,
            routes,
            standing.told,
            standing.silences,
            replayed,
            standing.firing,
        ),
        *stream(workspace, "alerts", day, items),
    ]


def stream(
    workspace: Workspace, name: str, day: date, items: list[dict[str, Any]]
) -> list[Message]:
    """The message for one of Kafka's streams, if that is switched on."""
    channel = f"kafka.{name}"
    if not items or channel not in workspace.config.kafka.streams:
        return []
    return [Message(identifier(channel, *(item["id"] for item in items)), channel, day, items)]
