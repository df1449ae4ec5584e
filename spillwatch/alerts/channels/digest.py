"""Alerts as one text for people, within a service's limits."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from spillwatch.records import Message, printable

_PLAIN = re.compile(r"[\w .^-]+")  # a name that may stand in a title, which Teams reads as markup
_MOST_LINES = 60
_Items = Sequence[Mapping[str, Any]]


def worst(items: _Items) -> str:
    """The gravest severity that fires, or else how they end."""
    ending = "retracted" if any(item["state"] == "retracted" for item in items) else "resolved"
    return min((item["severity"] for item in items if item["state"] == "firing"), default=ending)


def title(panel: str, messages: Sequence[Message], items: _Items, length: int) -> str:
    """The severity, the day and the markets."""
    firing = [item for item in items if item["state"] == "firing"]
    names = dict.fromkeys(item["market"] or "the panel" for item in firing or items)
    plain = [name for name in names if _PLAIN.fullmatch(name)]
    markets = ", ".join(plain + ["see the message"] * (len(plain) < len(names)))
    return _cut(f"[{worst(items).upper()}] {panel}, {messages[-1].date}: {markets}", length)


def bodies(messages: Sequence[Message], items: _Items) -> list[str]:
    """From the fullest to the shortest. Each has the first items whole, and counts the rest."""
    lines = [
        f"[{(item['severity'] if item['state'] == 'firing' else item['state']).upper()}] "
        + printable(item["message"])
        for item in items[:_MOST_LINES]
    ]
    reference = f"Reference: {', '.join(message.id for message in messages[-10:])}"

    def body(first: list[str], *last: str) -> str:
        rest = len(items) - len(first)
        more = f"{rest} more {'are' if rest > 1 else 'is'} in the table of alerts."
        return "\n\n".join([*first, *[more] * bool(rest), *last])

    whole = [body(lines[:count], reference) for count in range(len(lines), 0, -1)]
    return whole + [body([_cut(lines[0], length)]) for length in range(1000, 0, -20)]


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."
