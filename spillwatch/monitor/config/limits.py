"""The part of the config that says what a breach is, as it goes on record and comes back."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from spillwatch.alerts.books import BookData, BookLimit, Limits
from spillwatch.alerts.events import Rule
from spillwatch.alerts.risk import RiskLimit, VarBreach
from spillwatch.monitor.config.books import Book
from spillwatch.monitor.config.schema import Config

_RULES = BookLimit, BookData, RiskLimit, VarBreach
_KEYS = {*Limits.model_fields, "currency"}
_PLAIN = Limits()


def as_text(config: Config) -> str:
    """JSON, laid out like the config. An exception for a market has only the keys that it sets."""
    alerts = {kind.name: config.alerts[kind].model_dump(exclude_unset=True) for kind in _RULES}
    books = {name: book.model_dump(include=_KEYS) for name, book in config.books.items()}
    return json.dumps({"alerts": alerts, "books": books}, sort_keys=True)


def under(config: Config, text: str, whole: bool = True) -> Config:
    """With those limits in place of its own, and with any of their books that it has lost.

    If they are ``whole``, a book that they do not know had no limit.
    """
    record = json.loads(text)
    rules = {
        kind.name: kind.model_validate(_of_rule(record, config.alerts[kind])) for kind in _RULES
    }
    books = dict(config.books)
    for name in dict.fromkeys([*record["books"], *(config.books if whole else ())]):
        given, book = record["books"].get(name, {}), books.get(name)
        own = Limits.model_validate({key: given[key] for key in given.keys() & _PLAIN.__dict__})
        keys = dict(own) | {"groups": book.columns if book else []}
        if not book or any(own.pair) or own.limits:  # a limit is an amount of that currency
            keys["currency"] = given.get("currency", "")
        elif book:
            keys["level"] = book.level
        books[name] = (book or Book.model_construct()).model_copy(update=keys)
    alerts = config.alerts.model_copy(update=rules)
    return config.model_copy(update={"books": books, "alerts": alerts})


def _of_rule(record: Mapping[str, Any], today: Rule) -> dict[str, Any]:
    """The whole config that 0.2.0 recorded has every key of a market's exception, set or not.

    A key at its default counts as set just if today's config sets it.
    """
    keys: dict[str, Any] = record["alerts"].get(today.name, {})
    if "seed" not in record or not keys.get("markets"):
        return keys
    usual, found = type(today)().model_dump(), {}
    for market, given in keys["markets"].items():
        now = getattr(today, "markets", {}).get(market)
        is_set = now.model_fields_set if now else ()
        found[market] = {k: one for k, one in given.items() if one != usual[k] or k in is_set}
    return keys | {"markets": found}


def changes(before: Config, now: Config) -> list[str]:
    """Each key that differs, with both of its values."""
    was, new = (dict(_keys(one)) for one in (before, now))
    return [
        f"{key}: {_shown(was.get(key))} to {_shown(new.get(key))}"
        for key in sorted(was.keys() | new.keys())
        if was.get(key) != new.get(key)
    ]


def _keys(config: Config) -> Iterator[tuple[str, object]]:
    for kind in _RULES:
        rule = config.alerts[kind]
        yield from _flat(f"alerts.{kind.name}", rule.model_dump(exclude={"markets"}))
        for market, own in getattr(rule, "markets", {}).items():
            yield from _flat(
                f"alerts.{kind.name}.markets.{market}", own.model_dump(exclude_unset=True)
            )
    for name, book in config.books.items():
        if any(book.pair) or book.limits or book.max_age:
            keys = book.model_dump(include=_KEYS, exclude_defaults=True)
            yield from _flat(f"books.{name}", keys | {"level": book.level})


def _flat(path: str, value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, dict):
        yield from (pair for key, own in value.items() for pair in _flat(f"{path}.{key}", own))
    else:
        yield path, value


def _shown(value: object) -> str:
    return (
        f"{value:,.12g}" if isinstance(value, float) else json.dumps(value).replace("null", "none")
    )
